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
            &["--method cavi", "--batch-size 50"],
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
