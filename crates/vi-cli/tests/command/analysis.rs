//! What follows a regression: priors by name, kinds of prediction, effects and comparisons.

use serde_json::Value;
use vi_stats::special::{LN_SQRT_2PI, ln_gamma};
use vi_stats::{Rng, mean_and_sd};

use crate::harness::*;

/// Each term of `elbo effects`, with its mean and sd.
fn effects(desk: &Desk, arguments: &str) -> Vec<(String, f64, f64)> {
    let out = desk.run(&format!("effects {arguments}")).0;
    assert!(out.starts_with("term,mean,sd,q2.5,q97.5\n"));
    let row = |line: &str| {
        let cells = Vec::from_iter(line.split(','));
        (cells[0].to_owned(), cells[1].parse().unwrap(), cells[2].parse().unwrap())
    };
    out.lines().skip(1).map(row).collect()
}

fn column(desk: &Desk, file: &str, name: &str) -> Vec<f64> {
    elbo::Table::open(desk.path(file)).unwrap().numbers(name).unwrap()
}

#[test]
fn effects_of_a_linear_model_are_its_coefficients() {
    let desk = Desk::new();
    desk.run("regress distance~age*Sex+(age|Subject) orthodont.csv --out fit");
    let [age, male, both] =
        ["age", "SexMale", "age:SexMale"].map(|name| column(&desk, "fit/draws.csv", name));
    let check = |(term, mean, sd): &(String, f64, f64), name: &str, of: &dyn Fn(usize) -> f64| {
        let exact = mean_and_sd(&Vec::from_iter((0..age.len()).map(of)));
        assert!(
            term == name && (mean - exact.0).abs() < 1e-6 && (sd - exact.1).abs() < 1e-6,
            "{term}"
        );
    };
    // 64 of the 108 rows are boys', and the mean age is 11.
    check(&effects(&desk, "fit orthodont.csv --of age --population")[0], "age", &|at| {
        age[at] + both[at] * 64.0 / 108.0
    });
    check(&effects(&desk, "fit orthodont.csv --of Sex")[0], "SexMale", &|at| {
        male[at] + 11.0 * both[at]
    });
    check(&effects(&desk, "fit orthodont.csv --of Sex --weights age")[0], "SexMale", &|at| {
        male[at] + 126.0 / 11.0 * both[at]
    });
    let by_sex = effects(&desk, "fit orthodont.csv --of age --by Sex --population");
    check(&by_sex[0], "age[Sex=Female]", &|at| age[at]);
    check(&by_sex[1], "age[Sex=Male]", &|at| age[at] + both[at]);
    desk.refuses("effects fit orthodont.csv --of Subject", &["`Subject`", "predictor", "`age`"]);
}

#[test]
fn other_effects_are_differences_of_the_predicted_mean() {
    let desk = Desk::new();
    for (model, file, name, outcome) in [
        ("y~log(base)+poly(base,2)+(1|subject) --family negative-binomial", "epil.csv", "base", 0),
        ("Surv(time,status)~s(karno)+celltype --family weibull", "veteran.csv", "karno", 0),
        ("partic~hincome+children --family categorical", "womenlf.csv", "hincome", 2),
    ] {
        desk.run(&format!("regress {model} {file} --draws 200 --out fit"));
        let text = desk.read(file);
        let at = text
            .lines()
            .next()
            .unwrap()
            .split(',')
            .position(|cell| cell.trim_matches('"') == name)
            .unwrap();
        let [below, above] = [-0.01, 0.01].map(|step| {
            let moved = |line: &str| {
                let mut cells = Vec::from_iter(line.split(',').map(String::from));
                cells[at] =
                    cells[at].parse().map_or(cells[at].clone(), |x: f64| (x + step).to_string());
                cells.join(",") + "\n"
            };
            desk.write("moved.csv", String::from_iter(text.lines().map(moved)));
            let rows = desk.predict("fit moved.csv --type mean").1;
            mean_and_sd(&Vec::from_iter(rows.iter().map(|row| row[4 * outcome]))).0
        });
        let (_, mean, sd) = effects(&desk, &format!("fit {file} --of {name}"))[outcome];
        assert_near(mean, (above - below) / 0.02, 1e-3 * sd);
    }
}

#[test]
fn predictions_of_each_kind_follow_from_the_draws() {
    let desk = Desk::new();
    desk.run(
        "regress use~age+urban+(urban|district) contraception.csv --family bernoulli --out fit",
    );
    let draws = |name: &str| column(&desk, "fit/draws.csv", name);
    let [level, age, urban] = ["(Intercept)", "age", "urbanY"].map(draws);
    let [own, slope] = ["district[1]", "urbanY|district[1]"].map(draws);
    desk.write("new.csv", "age,urban,district\n5,Y,1\n5,Y,elsewhere\n");
    desk.write("anywhere.csv", "age,urban\n5,Y\n");
    let (link, common) = (
        desk.predict("fit new.csv --type link --all-draws"),
        desk.predict("fit anywhere.csv --type link --all-draws --population"),
    );
    assert!(link.0.starts_with("draw1,draw2,") && link.1[0].len() == level.len());
    for at in 0..level.len() {
        assert_near(common.1[0][at], level[at] + 5.0 * age[at] + urban[at], 1e-9);
        assert_near(link.1[0][at], common.1[0][at] + own[at] + slope[at], 1e-9);
    }
    // A new district's intercept and slope are correlated as the others' are.
    let [first, second, correlation] =
        ["sd(district)", "sd(urbanY|district)", "cor(1,urbanY|district)"].map(draws);
    let score = |at: usize| {
        let variance =
            first[at].powi(2) + second[at].powi(2) + 2.0 * correlation[at] * first[at] * second[at];
        (link.1[1][at] - common.1[0][at]) / variance.sqrt()
    };
    assert_near(mean_and_sd(&Vec::from_iter((0..level.len()).map(score))).1, 1.0, 0.05);
    let chance =
        mean_and_sd(&Vec::from_iter(link.1[0].iter().map(|&x| vi_stats::special::sigmoid(x))));
    let (mean, responses) =
        (desk.predict("fit new.csv --type mean").1, desk.predict("fit new.csv --all-draws").1);
    assert_near(mean[0][0], chance.0, 1e-9);
    assert_near(mean[0][1], chance.1, 1e-9);
    assert_near(mean_and_sd(&responses[0]).0, chance.0, 0.03);
}

/// With no information in the rows, the posterior is the prior.
#[test]
fn priors_by_name_are_the_ones_that_were_given() {
    let desk = Desk::new();
    let row = |at: usize| format!("{},{},{},g{},1e-9\n", at % 4, at % 7, at % 5, at % 3);
    desk.write("rows.csv", "y,x,z,g,w\n".to_owned() + &String::from_iter((0..60).map(row)));
    let priors = ["x=normal:3,0.5", "shape=gamma:8,2", "sd(g)=log-normal:-1,0.3", "cor=lkj:3"]
        .map(|prior| format!(" --prior {prior}"));
    let model = "y~x+(x+z|g) rows.csv --family negative-binomial --weights w --prior-coef normal:0,1 --prior-scale half-normal:0.2";
    let fit = desk.json(&format!("regress {model}{}", priors.concat()));
    // A correlation of three columns under LKJ(3) has a variance of 1/8.
    let of_correlation = 8_f64.powf(-0.5);
    for (name, mean, sd) in [
        ("x", 3.0, 0.5),
        ("(Intercept)", 0.0, 1.0),
        ("shape", 4.0, 2_f64.sqrt()),
        ("sd(g)", 0.385, 0.118),
        ("sd(z|g)", 0.160, 0.121),
        ("cor(1,x|g)", 0.0, of_correlation),
        ("cor(x,z|g)", 0.0, of_correlation),
    ] {
        assert_near(figure(&fit, name, "mean"), mean, 0.1 * sd);
        assert_near(figure(&fit, name, "sd"), sd, 0.08 * sd);
    }
    assert!(fit["priors"].to_string().contains("x ~ normal(3, 0.5)"));
    let conflict = desk.run("regress distance~age orthodont.csv --prior age=normal:0,0.02").1;
    assert!(
        conflict.contains("conflict about `age`") && conflict.contains("`--prior`"),
        "{conflict}"
    );
}

/// Under flat priors, a Gaussian row's density without it is Student's t with n - 4 degrees of freedom.
#[test]
fn loo_is_that_of_exact_refits_even_for_a_far_row() {
    let (desk, mut rng) = (Desk::new(), Rng::new(1));
    let mut rows = Vec::from_iter(
        (0..24)
            .map(|_| rng.normal())
            .collect::<Vec<_>>()
            .into_iter()
            .map(|x| [x, 1.0 + 2.0 * x + rng.normal()]),
    );
    rows.push([8.0, 10.0]);
    desk.write(
        "rows.csv",
        "x,y\n".to_owned() + &String::from_iter(rows.iter().map(|[x, y]| format!("{x},{y}\n"))),
    );
    let without = |left: usize| {
        let others = |of: &dyn Fn([f64; 2]) -> f64| {
            rows.iter().map(|&row| of(row)).sum::<f64>() - of(rows[left])
        };
        let (n, [x, y]) = (rows.len() as f64 - 1.0, rows[left]);
        let [mid_x, mid_y] = [0, 1].map(|at| others(&|row| row[at]) / n);
        let spread = others(&|row| (row[0] - mid_x).powi(2));
        let slope = others(&|row| (row[0] - mid_x) * row[1]) / spread;
        let residual = |[x, y]: [f64; 2]| y - mid_y - slope * (x - mid_x);
        let (df, leverage) = (n - 3.0, 1.0 + 1.0 / n + (x - mid_x).powi(2) / spread);
        let squares = others(&|row| residual(row).powi(2)) * leverage;
        ln_gamma(0.5 * (df + 1.0))
            - ln_gamma(0.5 * df)
            - LN_SQRT_2PI
            - 0.5 * (0.5 * squares).ln()
            - 0.5 * (df + 1.0) * (residual([x, y]).powi(2) / squares).ln_1p()
    };
    let loo = &desk.json("regress y~x rows.csv --prior-coef flat --prior-scale flat --loo")["loo"];
    assert_near(loo["elpd"].as_f64().unwrap(), (0..rows.len()).map(without).sum(), 0.3);
    assert!(
        loo["high_k"] == 1
            && loo["repaired"] == 1
            && loo["high_k_rows"][0] == "line 26 of rows.csv",
        "{loo}"
    );
    let unrepaired = desk.run("regress y~x rows.csv --method cavi --loo").1;
    assert!(
        unrepaired.contains("k-hat") && unrepaired.contains("line 26 of rows.csv"),
        "{unrepaired}"
    );
}

#[test]
fn compare_ranks_fits_of_the_same_rows_and_refuses_others() {
    let desk = Desk::new();
    for (folder, model) in [
        ("plain", "Volume~Girth trees.csv --loo"),
        ("logs", "log(Volume)~log(Girth)+log(Height) trees.csv --loo"),
        ("same", "Volume~log(Girth)+log(Height) trees.csv --family lognormal --loo"),
        ("heights", "Height~Girth trees.csv --loo"),
        ("stack", "loss~air stackloss.csv --loo"),
        ("unscored", "Volume~Girth trees.csv"),
    ] {
        desk.run(&format!("regress {model} --out {folder}"));
    }
    let ranked: Value = desk.json("compare plain logs same");
    let figure = |at: usize, field: &str| ranked["fits"][at][field].as_f64().unwrap();
    // The log of the response is scored in its own units, so those two are one model.
    assert!(
        figure(0, "difference") == 0.0
            && figure(1, "difference") > -0.5
            && figure(1, "difference_se") < 0.3
    );
    assert!(
        ranked["fits"][2]["fit"] == "plain"
            && figure(2, "difference") < -3.0 * figure(2, "difference_se")
    );
    assert_near(figure(2, "difference"), figure(2, "elpd") - figure(0, "elpd"), 1e-9);
    assert!(desk.run("compare plain logs").0.lines().nth(1).unwrap().starts_with("logs "));
    desk.refuses("compare plain heights", &["different rows", "responses"]);
    desk.refuses("compare plain stack", &["31 rows", "21"]);
    desk.refuses("compare plain unscored", &["unscored", "`--loo`"]);
}
