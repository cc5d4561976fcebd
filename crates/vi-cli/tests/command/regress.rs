use crate::harness::*;

/// The reference is a long NUTS run with these priors.
#[test]
fn orthodont_matches_its_reference() {
    let desk = Desk::new();
    let line = format!(
        "regress {GROWTH} orthodont.csv --prior-coef normal:0,100 --prior-scale half-normal:10"
    );
    let fit = desk.json(&format!("{line} --threads 1"));
    for (name, mean, sd) in [
        ("(Intercept)", 15.3879, 0.936644),
        ("SexMale", 2.32023, 0.813218),
        ("age", 0.659716, 0.0627468),
        ("sd(Subject)", 1.89195, 0.330009),
    ] {
        assert_near(figure(&fit, name, "mean"), mean, 0.15 * sd);
        assert_near(figure(&fit, name, "sd"), sd, 0.1 * sd);
    }
    assert_eq!((&fit["verdict"], &fit["rows_used"]), (&"reliable".into(), &108.into()));
    assert!(fit["heldout_log_predictive"].is_null() && fit["elbo_trace"][0].is_number());
    assert!(figure(&fit, "Subject[M01]", "q2.5") < figure(&fit, "Subject[M01]", "q50"));
    assert_eq!(fit["parameters"], desk.json(&format!("{line} --threads 3"))["parameters"]);

    let (table, warnings) = desk.run(&line);
    assert!(table.contains("half-normal(10)") && !table.contains("M01") && warnings.is_empty());
    assert!(desk.run(&format!("{line} --all")).0.contains("Subject[M01]"));
}

/// Each method against the checked fit of the same model, and the closed form's score against the draws'.
#[test]
fn every_method_agrees_with_the_checked_fit() {
    let desk = Desk::new();
    for (model, term, methods) in [
        (
            format!("{GROWTH} orthodont.csv --prior-scale inv-gamma:1,1"),
            "age",
            &["--method cavi", "--method advi"][..],
        ),
        ("distance~1 orthodont.csv".into(), "(Intercept)", &["--method cavi", "--guide full-rank"]),
        (
            "distance~age+Sex orthodont.csv --prior-coef ard".into(),
            "age",
            &["--method cavi", "--method advi --batch-size 50"],
        ),
        ("use~age+urban contraception.csv --family bernoulli".into(), "urbanY", &["--method cavi"]),
        (
            "use~age+urban contraception.csv --family probit".into(),
            "urbanY",
            &["--method cavi", "--guide low-rank"],
        ),
        ("y~lbase*trt epil.csv --family poisson".into(), "lbase:trtprogabide", &["--method gva"]),
        ("y~lbase+V4+(1|subject) epil.csv --family poisson".into(), "V4", &["--method gva"]),
    ] {
        let line = format!("regress {model} --holdout {}", model.split(' ').nth(1).unwrap());
        let checked = desk.json(&line);
        assert_eq!(checked["verdict"], "reliable", "{line}");
        for method in methods {
            let fit = desk.json(&format!("{line} {method}"));
            assert_eq!(fit["verdict"], "unchecked", "{line} {method}");
            let (mean, sd) = (figure(&checked, term, "mean"), figure(&checked, term, "sd"));
            assert_near(figure(&fit, term, "mean"), mean, 0.3 * sd);
            let score = |fit: &serde_json::Value| fit["heldout_log_predictive"].as_f64().unwrap();
            assert_near(score(&fit), score(&checked), 0.03);
        }
    }
}

/// The bound of Jaakkola and Jordan is tight for even odds, and mean-field sds of scales are too small.
#[test]
fn a_closed_form_can_be_checked() {
    let desk = Desk::new();
    let checked = |model: &str| desk.json(&format!("regress {model} --method cavi --check"));
    assert_eq!(checked("distance~age orthodont.csv")["verdict"], "reliable");
    assert_eq!(
        checked("use~age+urban contraception.csv --family bernoulli")["verdict"],
        "reliable"
    );
    let mixed = checked("age~use+(1|district) contraception.csv");
    assert_eq!(mixed["verdict"], "unreliable");
    assert!(mixed["reasons"].to_string().contains("`sd(district)` is 0."), "{}", mixed["reasons"]);
    desk.refuses(
        "regress y~V4+(1|subject) epil.csv --family poisson --method gva --check",
        &["`--check`"],
    );
}

#[test]
fn predictions_cover_unseen_levels_and_missing_values() {
    let desk = Desk::new();
    desk.write("new.csv", "Sex,Subject,age\nMale,M01,16\nMale,M02,\nFemale,stranger,10\n");
    for method in ["auto", "cavi"] {
        let fit = desk.json(&format!("regress {GROWTH} orthodont.csv --method {method} --out fit"));
        let mean = |name| figure(&fit, name, "mean");
        let (header, rows) = desk.predict("fit/fit.json new.csv");
        assert_eq!((header.as_str(), rows.len()), ("mean,sd,q2.5,q97.5", 3));
        let seen =
            mean("(Intercept)") + 16.0 * mean("age") + mean("SexMale") + mean("Subject[M01]");
        assert_near(rows[0][0], seen, 1e-6);
        assert!(rows[1].iter().all(|x| x.is_nan()));
        assert_near(rows[2][0], mean("(Intercept)") + 10.0 * mean("age"), 0.03);
        let spread = mean("sigma").hypot(mean("sd(Subject)"));
        assert!(spread < rows[2][1] && rows[2][1] < 1.12 * spread);
        assert_near(rows[2][3] - rows[2][2], 3.95 * rows[2][1], 0.5);
    }
}

#[test]
fn a_limit_on_iterations_gives_a_result_and_says_so() {
    let fit = Desk::new().json(&format!("regress {GROWTH} orthodont.csv --max-iterations 2"));
    assert_eq!(fit["verdict"], "not-converged");
    assert!(fit["reasons"][0].as_str().unwrap().contains("--max-iterations"));
}

#[test]
fn a_response_may_have_a_parameters_name() {
    let desk = Desk::new();
    // Least squares, and ARD's posterior mean by quadrature over α.
    for (name, prior, slope) in [("sigma", "flat", 0.6602), ("alpha", "ard", 0.6206)] {
        desk.write("renamed.csv", desk.read("orthodont.csv").replace("distance", name));
        let flags = format!("--prior-coef {prior} --holdout renamed.csv --out fit");
        let fit = desk.json(&format!("regress {name}~age renamed.csv {flags}"));
        assert_near(figure(&fit, "age", "mean"), slope, 0.01);
        assert_eq!(fit["warnings"], serde_json::json!([]));
    }
}

/// On this seed one start ends where `sd(a)` is near 0, which has the highest mean-field ELBO.
#[test]
fn nested_groups_with_few_rows_are_reliable() {
    let fit = Desk::with_faults().json("regress y~(1|a/b) nested.csv --seed 1");
    assert_eq!(fit["verdict"], "reliable", "{}", fit["reasons"]);
    assert!(fit["diagnostics"]["k_hat"].is_null() && fit["diagnostics"]["r_hat"].is_number());
    // The rows are balanced, so these are the estimates of the analysis of variance.
    for (name, estimate) in [("sigma", 0.9900), ("sd(b:a)", 1.4716), ("sd(a)", 2.0528)] {
        assert_near(figure(&fit, name, "q50"), estimate, 0.2 * figure(&fit, name, "sd"));
    }
}

#[test]
fn few_draws_limit_only_what_is_kept() {
    let desk = Desk::new();
    for model in [
        "regress distance~age orthodont.csv --holdout orthodont.csv",
        "regress distance~age orthodont.csv --holdout orthodont.csv --method advi",
        "mixture geyser.csv -k 2 --method advi --holdout geyser.csv",
    ] {
        let (all, one) = (desk.json(model), desk.json(&format!("{model} --draws 1 --out fit")));
        for field in ["parameters", "verdict", "heldout_log_predictive", "checks"] {
            assert_eq!(one[field], all[field], "{model}");
        }
        assert_eq!(desk.read("fit/draws.csv").lines().count(), 2);
        let file = model.split(' ').find(|word| word.ends_with(".csv")).unwrap();
        assert!(
            desk.run(&format!("predict fit {file}")).1.contains("keeps only 1 draw"),
            "{model}"
        );
    }
}

/// The evidence is the prior mean of the chance of 30 zeros: its log is -1.537, from 10⁷ draws.
#[test]
fn the_elbo_is_a_steady_bound_when_every_count_is_zero() {
    let desk = Desk::with_faults();
    for seed in 0..4 {
        let fit =
            desk.json(&format!("regress y~x+(1|g) zero-counts.csv --family poisson --seed {seed}"));
        let gap = -1.537 - fit["elbo"].as_f64().unwrap();
        assert!((0.0..1.0).contains(&gap), "{gap}");
    }
}

#[test]
fn a_transformed_response_is_scored_in_its_own_units() {
    let desk = Desk::new();
    let rows =
        Vec::from_iter((1..=40).map(|x| (f64::from(x), 50.0 + 30.0 * f64::from(x * x).sin())));
    let line = |&(x, y): &(f64, f64)| {
        format!("{x},{y},{},{},{}\n", y.ln(), 1.0 / y.sqrt(), (y - 50.0).powi(2))
    };
    desk.write("rows.csv", "x,y,a,b,c\n".to_owned() + &String::from_iter(rows.iter().map(line)));
    let mean_log = rows.iter().map(|row| row.1.ln()).sum::<f64>() / 40.0;
    for (response, column, log_slope) in [
        ("log(y)", "a", -mean_log),
        ("I(1/sqrt(y))", "b", 0.5f64.ln() - 1.5 * mean_log),
        ("I((y-50)^2)", "c", 0.0),
    ] {
        let fit = |response| {
            desk.json(&format!(
                "regress {response}~x rows.csv --method cavi --holdout rows.csv --out fit"
            ))
        };
        let (stored, computed) = (fit(column), fit(response));
        let score = |fit: &serde_json::Value| fit["heldout_log_predictive"].as_f64().unwrap();
        assert_near(score(&computed), score(&stored) + log_slope, 1e-6);
        assert_eq!(computed["warnings"].to_string().contains("one-to-one"), log_slope == 0.0);
        assert!(desk.run("predict fit rows.csv").1.contains("not of `y`"));
    }
}
