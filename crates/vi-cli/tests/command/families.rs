//! Every family, with all that a regression can have.

use elbo::design::{AnyFamily, Given};
use serde_json::json;
use vi_stats::Rng;

use crate::harness::*;

const SITES: usize = 12;

/// Each family's response in a formula, and its parameters.
const FAMILIES: [(&str, &str, &[f64]); 11] = [
    ("binomial", "cbind(y,n-y)", &[]),
    ("negative-binomial", "y", &[3.0]),
    ("zero-inflated-poisson", "y", &[0.3]),
    ("zero-inflated-negative-binomial", "y", &[0.25, 4.0]),
    ("student", "y", &[0.7, 4.0]),
    ("gamma", "y", &[6.0]),
    ("lognormal", "y", &[0.5]),
    ("beta", "y", &[20.0]),
    ("ordinal", "y", &[-0.5, 1.5]),
    ("categorical", "y", &[]),
    ("weibull", "Surv(y,seen)", &[1.6]),
];

#[derive(Clone, Copy)]
struct Row {
    y: f64,
    trials: f64,
    is_seen: bool,
    x: f64,
    offset: f64,
    kind: usize,
    site: usize,
    /// The true expected value; for categories, the chance of the first.
    mean: f64,
}

/// The predictor is 0.8 + 0.4 x + 0.3 x for one kind, with an offset, and an intercept and a slope for each site.
fn simulate(name: &str, parameters: &[f64], rows: usize, rng: &mut Rng) -> Vec<Row> {
    let family = AnyFamily::named(name).unwrap().on_levels(&["0", "1", "2"].map(String::from));
    let effects = rng.normals(2 * SITES);
    let row = |at: usize| {
        let (x, offset, kind, site) =
            (3.0 * (rng.uniform() - 0.5), 0.4 * rng.uniform(), at % 3, at / 3 % SITES);
        let slope = 0.4 + 0.3 * f64::from(kind == 1) + 0.25 * effects[SITES + site];
        let predictors = [0.8 + offset + 0.5 * effects[site] + slope * x, offset - 0.5 * x];
        let trials = if name == "binomial" { (2 + at % 5) as f64 } else { 1.0 };
        let given = Given::of_all(&predictors[..family.suffixes().len()], parameters)
            .with_companion(trials);
        let (y, end) = (
            family.sample(given, rng),
            if name == "weibull" { 8.0 * rng.uniform() } else { f64::MAX },
        );
        let mean =
            if name == "categorical" { family.probabilities(given)[0] } else { family.mean(given) };
        Row { y: y.min(end), trials, is_seen: y <= end, x, offset, kind, site, mean }
    };
    (0..rows).map(row).collect()
}

/// With `x` in this `unit` and about this `origin`, and these labels for the kinds.
fn write(
    desk: &Desk,
    file: &str,
    rows: &[(Row, usize)],
    (unit, origin, kinds): (f64, f64, [&str; 3]),
) {
    let line = |&(Row { y, trials, is_seen, x, offset, kind, site, .. }, weight): &(Row, usize)| {
        format!(
            "{y},{trials},{},{},{offset},{},s{site},{weight}\n",
            u8::from(is_seen),
            unit * (x + origin),
            kinds[kind]
        )
    };
    desk.write(
        file,
        "y,n,seen,x,offset,kind,site,w\n".to_owned() + &String::from_iter(rows.iter().map(line)),
    );
}

const AS_SIMULATED: (f64, f64, [&str; 3]) = (1.0, 0.0, ["a", "b", "c"]);

#[test]
fn default_priors_find_the_truth_whatever_the_origin_unit_or_baseline() {
    const NEW: usize = 12;
    let (desk, mut rng) = (Desk::new(), Rng::new(5));
    for (name, response, parameters) in FAMILIES {
        let rows = Vec::from_iter(
            simulate(name, parameters, 900, &mut rng).into_iter().map(|row| (row, 1)),
        );
        let line = format!(
            "regress {response}~x*kind+offset(offset)+(x|site) rows.csv --family {name} --out fit"
        );
        let [plain, moved] = [AS_SIMULATED, (-250.0, 2000.0, ["c", "a", "b"])].map(|form| {
            write(&desk, "rows.csv", &rows, form);
            write(&desk, "new.csv", &rows[..NEW], form);
            let fit = desk.json(&line);
            assert_eq!(
                (&fit["verdict"], &fit["warnings"]),
                (&json!("reliable"), &json!([])),
                "{line}"
            );
            let names =
                AnyFamily::named(name).unwrap().parameters().into_iter().map(|own| own.name);
            for (own, &truth) in names.zip(parameters) {
                assert_near(figure(&fit, &own, "q50"), truth, 3.5 * figure(&fit, &own, "sd"));
            }
            desk.predict("fit new.csv --type mean").1
        });
        for ((plain, moved), (row, _)) in plain.iter().zip(moved).zip(&rows) {
            let [change, error] =
                [moved[0], row.mean].map(|mean| (mean - plain[0]).abs() / plain[1]);
            assert!(change < 0.2 && error < 3.5, "{name}: {change}, {error}");
        }
    }
}

#[test]
fn weights_count_rows_and_every_output_works() {
    let (desk, mut rng) = (Desk::new(), Rng::new(6));
    for (name, response, parameters) in FAMILIES {
        let rows = Vec::from_iter(
            simulate(name, parameters, 240, &mut rng).into_iter().zip((0..5).cycle()),
        );
        let repeated =
            Vec::from_iter(rows.iter().flat_map(|&(row, weight)| vec![(row, 1); weight]));
        write(&desk, "weighted.csv", &rows, AS_SIMULATED);
        write(&desk, "repeated.csv", &repeated, AS_SIMULATED);
        let [weighted, repeated] = ["weighted", "repeated"].map(|file| {
            let model =
                format!("{response}~x+kind+offset(offset)+(1|site) {file}.csv --family {name}");
            desk.json(&format!(
                "regress {model} --weights w --holdout {file}.csv --loo --out {file}"
            ))
        });
        assert_means_agree(&weighted, &repeated, 0.2);
        let scores = |fit: &serde_json::Value| {
            [&fit["heldout_log_predictive"], &fit["loo"]["elpd"]].map(|x| x.as_f64().unwrap())
        };
        assert_near(scores(&weighted)[0], scores(&repeated)[0], 0.002);
        assert_near(scores(&weighted)[1], scores(&repeated)[1], 1.0);
        // Without a row, its score falls by about the effective number of parameters in all.
        assert_near(
            480.0 * scores(&weighted)[0] - scores(&weighted)[1],
            weighted["loo"]["p"].as_f64().unwrap(),
            1e-6,
        );

        let (header, predicted) = desk.predict("weighted weighted.csv");
        let expected = match name {
            "categorical" => "P[0],P[1],P[2]",
            "ordinal" => "mean,sd,q2.5,q97.5,P[0],P[1],P[2]",
            _ => "mean,sd,q2.5,q97.5",
        };
        assert!(
            header == expected
                && predicted.len() == 240
                && predicted.concat().iter().all(|x| x.is_finite())
        );
        let page = desk.run("report weighted -o -").0;
        let headings =
            ["Verdict", "Intervals", "Fitted curves", "Groups", "Predictive check", "Diagnostics"];
        assert!(
            headings.map(|heading| page.find(&format!("<h2>{heading}")).unwrap()).is_sorted(),
            "{name}"
        );
    }
}

/// Minibatches take each row's own density, where the default fit takes a kernel of all the rows.
#[test]
fn streamed_batches_find_the_same() {
    let (desk, mut rng) = (Desk::new(), Rng::new(7));
    for (name, response, parameters) in [FAMILIES[0], FAMILIES[8], FAMILIES[9], FAMILIES[10]] {
        let rows = Vec::from_iter(
            simulate(name, parameters, 600, &mut rng).into_iter().zip((0..3).cycle()),
        );
        write(&desk, "rows.csv", &rows, AS_SIMULATED);
        let line = format!(
            "regress {response}~poly(x,2)+scale(offset) rows.csv --family {name} --weights w"
        );
        let (whole, streamed) = (
            desk.json(&line),
            desk.json(&format!("{line} --method advi --batch-size 200 --stream-above 0")),
        );
        assert_means_agree(&streamed, &whole, 0.3);
    }
}

/// The estimates are those of maximum likelihood, in R.
#[test]
fn published_models_give_the_published_estimates() {
    let desk = Desk::new();
    for (line, estimates) in [
        // MASS::polr and nnet::multinom.
        ("rating~temp+contact wine.csv --family ordinal", [("tempwarm", 2.503), ("cut[2]", 1.251)]),
        (
            "partic~hincome+children womenlf.csv --family categorical --levels not.work,parttime,fulltime",
            [("hincome[fulltime]", -0.0972), ("childrenpresent[fulltime]", -2.559)],
        ),
        // lme4::glmer and lme4::lmer.
        (
            "cbind(incidence,size-incidence)~factor(period)+(1|herd) cbpp.csv --family binomial",
            [("(Intercept)", -1.398), ("factor(period)4", -1.580)],
        ),
        ("distance~age+(age|Subject) orthodont.csv", [("age", 0.660), ("(Intercept)", 16.76)]),
    ] {
        let fit = desk.json(&format!("regress {line}"));
        assert_eq!(fit["verdict"], "reliable", "{line}");
        for (name, estimate) in estimates {
            assert_near(figure(&fit, name, "mean"), estimate, 0.3 * figure(&fit, name, "sd"));
        }
    }
}

#[test]
fn a_smooth_lies_within_a_standard_error_of_mgcvs() {
    let desk = Desk::new();
    assert_eq!(desk.json("regress accel~s(times) mcycle.csv --out fit")["verdict"], "reliable");
    let theirs = elbo::Table::open(desk.path("mcycle-mgcv.csv")).unwrap();
    let [curve, errors] = ["fit", "se.fit"].map(|name| theirs.numbers(name).unwrap());
    let ours = desk.predict("fit mcycle.csv --type mean").1;
    assert!((0..curve.len()).all(|row| (ours[row][0] - curve[row]).abs() < errors[row]));
    // New rows are coded with the fit's own basis, and the curve goes on straight beyond it.
    desk.write("new.csv", "times\n2.4\n60\n70\n80\n");
    let new = desk.predict("fit new.csv --type mean").1;
    assert_near(new[0][0], ours[0][0], 1e-8);
    assert_near(new[1][0] + new[3][0], 2.0 * new[2][0], 1e-6);
}

#[test]
fn bad_rows_and_priors_are_named() {
    let desk = Desk::new();
    desk.write("bad.csv", "y,n,w,p,x,g,word\n1,3,1,0.5,1,a,low\n4,3,1,1,1,a,high\n0,2,-1,0.2,2,b,mid\n2,2,1,0.3,2,b,low\n");
    for (line, words) in [
        ("cbind(y,n-y)~x --family binomial", &["line 3", "more successes"][..]),
        ("cbind(y,n)~x", &["`--family binomial`"]),
        ("Surv(n,y)~x --family weibull", &["line 3", "`y`", "status"]),
        ("y~x --weights w", &["line 4", "`w`", "negative"]),
        ("p~x --family beta", &["line 3", "between 0 and 1"]),
        ("y~x --family gamma", &["line 4", "above 0"]),
        ("word~x --family ordinal --levels low,high", &["line 4", "`mid`", "`--levels`"]),
        ("y~x --levels 0,1", &["`--levels`", "numbers"]),
        ("y~x --prior z=normal:0,1", &["`--prior`", "`z`", "`x`"]),
        ("y~x --prior sigma=normal:0,1", &["`sigma`", "positive"]),
        ("y~x --prior cor=lkj:2", &["`cor`"]),
        ("y~x --prior x", &["NAME=DIST"]),
        ("y~(1|g)+(p|g)", &["repeats", "`g`"]),
        ("y~poly(x,2)", &["`poly(x, 2)`", "2 distinct values"]),
        ("y~(p|g) --method cavi", &["slopes", "`--method auto`"]),
    ] {
        desk.refuses(&format!("regress {line} bad.csv"), words);
    }
    for (line, words) in [
        ("y~(x|g)", "`x` is constant within every level of `g`"),
        ("word~1 --family ordinal", "`--levels`"),
    ] {
        assert!(desk.run(&format!("regress {line} bad.csv")).1.contains(words), "{line}");
    }
}
