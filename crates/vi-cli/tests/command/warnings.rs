//! What is said beside a regression's verdict, and whether its advice works.

use serde_json::Value;
use vi_stats::Rng;

use crate::harness::*;

/// The fit must warn with all of `words`. With none, it must not warn.
#[track_caller]
fn fit_warning(desk: &Desk, line: &str, words: &[&str]) -> Value {
    let (out, said) = desk.run(&format!("regress {line} --json"));
    let fit: Value = serde_json::from_str(&out).unwrap();
    let kept = fit["warnings"].to_string();
    assert!(words.iter().all(|word| said.contains(word) && kept.contains(word)), "{line}: {said}");
    assert!(!words.is_empty() || said.is_empty(), "{line}: {said}");
    fit
}

/// 300 rows, with x standard normal.
fn write_rows(desk: &Desk, mut y: impl FnMut(f64, &mut Rng) -> f64) {
    let mut rng = Rng::new(5);
    let row = |id: usize| {
        let x = rng.normal();
        format!("{},{x},{id},g{}\n", y(x, &mut rng), id % 10)
    };
    desk.write("rows.csv", "y,x,id,g\n".to_owned() + &String::from_iter((0..300).map(row)));
}

#[test]
fn sound_regressions_get_no_warning() {
    let desk = Desk::new();
    for (model, priors) in [
        (format!("{GROWTH} orthodont.csv"), "normal:0,100 --prior-scale half-normal:10"),
        (
            "y~lbase*trt+lage+V4+(1|subject) epil.csv --family poisson".into(),
            "normal:0,10 --prior-scale half-normal:2.5",
        ),
        (
            "use~age+urban+livch+(1|district) contraception.csv --family bernoulli".into(),
            "normal:0,10 --prior-scale uniform:0,100",
        ),
    ] {
        fit_warning(&desk, &model, &[]);
        fit_warning(&desk, &format!("{model} --prior-coef {priors} --seed 1"), &[]);
    }
}

#[test]
fn a_prior_in_conflict_is_named_with_its_flag() {
    let desk = Desk::new();
    write_rows(&desk, |x, rng| 2.0 * x + rng.normal());
    let conflict = |flags: &str, parameter: &str| {
        let words = ["conflict about", parameter, flags.split(' ').next().unwrap()];
        fit_warning(&desk, &format!("y~x+(1|g) rows.csv {flags}"), &words);
    };
    for sd in ["0.1", "0.01", "1e-6", "0.1 --method cavi", "0.1 --method advi --draws 5"] {
        conflict(&format!("--prior-coef normal:0,{sd}"), "`x`");
    }
    for prior in ["half-normal:0.05", "uniform:0,0.8", "uniform:2,9", "inv-gamma:100,1"] {
        conflict(&format!("--prior-scale {prior}"), "`sigma`");
    }
    // Wider ones work, and so does a narrow one that the data agree with.
    fit_warning(&desk, "y~x rows.csv --prior-coef normal:0,2 --prior-scale half-normal:1", &[]);
    fit_warning(&desk, "y~0+x rows.csv --prior-coef normal:2,0.01 --prior-scale uniform:0,2", &[]);
}

#[test]
fn separated_rows_leave_it_to_the_default_prior_and_say_so() {
    let desk = Desk::new();
    write_rows(&desk, |x, _| f64::from(x > 0.0));
    let line = "y~x rows.csv --family bernoulli";
    let fit = fit_warning(&desk, line, &["do not bound `x`", "--prior-coef"]);
    assert!(fit["priors"][0].as_str().unwrap().contains("normal(0, 2.5)"));
    fit_warning(&desk, &format!("{line} --prior-coef normal:0,50"), &[]);
}

#[test]
fn a_model_that_misses_the_data_names_one_that_does_not() {
    let desk = Desk::new();
    write_rows(&desk, |x, rng| (0.5 * x + rng.normal()).exp());
    fit_warning(&desk, "y~x rows.csv", &["misses `y`", "maximum", "`log(y)`"]);
    fit_warning(&desk, "log(y)~x rows.csv", &[]);

    write_rows(&desk, |x, rng| f64::from(x + 3.0 * rng.normal() > 0.0));
    fit_warning(&desk, "y~x rows.csv --method cavi", &["`--family bernoulli`"]);
    fit_warning(&desk, "y~x rows.csv --family bernoulli", &[]);

    let poisson =
        |rate: f64, rng: &mut Rng| (0..2000).filter(|_| rng.uniform() < rate / 2e3).count();
    write_rows(&desk, |x, rng| poisson((0.8 * x).exp(), rng) as f64);
    fit_warning(&desk, "y~x rows.csv", &["`--family poisson`"]);
    fit_warning(&desk, "y~x rows.csv --family poisson", &[]);

    write_rows(&desk, |x, rng| poisson((1.0 + 0.3 * x + rng.normal()).exp(), rng) as f64);
    let fit = fit_warning(
        &desk,
        "y~x rows.csv --family poisson",
        &["the sd", "zeros", "`--family negative-binomial`"],
    );
    let sd = &fit["checks"][0]["statistics"][1];
    assert!(sd["name"] == "sd" && sd["observed"].as_f64() > sd["replicated"][2].as_f64());
    fit_warning(&desk, "y~x+(1|id) rows.csv --family poisson --method gva", &[]);

    write_rows(&desk, |_, rng| (20.0 + rng.normal()).round());
    fit_warning(&desk, "y~x rows.csv --family poisson", &["`--family gaussian`"]);
    fit_warning(&desk, "y~x rows.csv", &[]);
}

#[test]
fn a_response_with_no_noise_is_called_that() {
    let desk = Desk::new();
    write_rows(&desk, |_, _| 3.0);
    for method in ["auto", "advi"] {
        desk.refuses(
            &format!("regress y~x+(1|g) rows.csv --method {method}"),
            &["`y` is constant"],
        );
    }
    for flags in ["--method cavi", "--prior-coef ard", "--family poisson"] {
        fit_warning(&desk, &format!("y~x rows.csv {flags}"), &["`y` is constant"]);
    }
    write_rows(&desk, |x, _| 1.0 + 2.0 * x);
    let fit = desk.json("regress y~x rows.csv");
    assert_eq!(fit["verdict"], "unreliable");
    assert!(
        fit["reasons"][0].as_str().unwrap().contains("determine the response exactly"),
        "{fit}"
    );
}

#[test]
fn mixtures_and_factorisations_are_checked_too() {
    let desk = Desk::with_faults();
    desk.write_clusters("clusters.csv", 0);
    for (line, words, mended) in [
        ("factor rank-two.csv -k 1", "a larger `-k`", "factor rank-two.csv -k 2"),
        ("mixture far-clusters.csv -k 1", "a larger `-k`", "mixture far-clusters.csv -k 2"),
        (
            "mixture clusters.csv -k 1 --model unit",
            "`--model diagonal`",
            "mixture clusters.csv -k 2",
        ),
        (
            "mixture clusters.csv -k 2 --method advi --paper-priors",
            "leave out `--paper-priors`",
            "mixture clusters.csv -k 2 --method advi",
        ),
    ] {
        let fit = desk.json(line);
        assert!(fit["warnings"].to_string().contains(words), "{line}: {}", fit["warnings"]);
        assert!(fit["checks"][0]["statistics"][0]["observed"].is_number());
        assert_eq!(desk.json(mended)["warnings"], serde_json::json!([]), "{mended}");
    }
}
