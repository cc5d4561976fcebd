//! A quick, seeded part of `vi-bench accuracy`.

use vi_bench::{calibration, hard, hidden, posteriors, regressions};
use vi_core::prelude::*;

#[test]
fn hard_targets_match_or_are_not_called_reliable() {
    let must_match = [
        "Neal's funnel",
        "centred eight schools",
        "banana",
        "more columns than rows",
        "two modes",
        "two modes, both to one side",
        "two modes, one far and narrow",
        "two modes, among 500 others",
        "three free signs",
        "three labels that switch",
    ];
    for case in hard::cases() {
        let (fit, score) = case.run(&Auto::new()).unwrap();
        if fit.verdict() == Verdict::Reliable {
            assert!(score.matches(), "{}: {score:?}\n{fit}", case.name);
        } else {
            assert!(
                !must_match.contains(&case.name.as_str()) && !fit.reasons().is_empty(),
                "{}\n{fit}",
                case.name
            );
        }
    }
}

/// Chains from typical draws alone let a fifth of these through.
#[test]
fn most_mass_that_lies_along_no_coordinate_is_found() {
    let wrong = [hidden::Shape::Ridge, hidden::Shape::Arm]
        .map(|shape| hidden::run(shape, 80, &Auto::new().repair(false)).unwrap().wrong);
    assert!(wrong[0] + wrong[1] <= 22, "{wrong:?}");
}

#[test]
fn intervals_are_calibrated() {
    let result = calibration::run(200).unwrap();
    // Three binomial standard errors of the 800 intervals.
    crate::common::assert_near(result.coverage.iter().sum::<f64>() / 4.0, 0.9, 0.032);
    assert!(result.reliable >= 190, "{result:?}");
}

#[test]
#[ignore = "needs ELBO_DATA"]
fn the_twelve_posteriors_match_without_the_repair() {
    for case in posteriors::cases().unwrap() {
        let (fit, score) = case.run(&Auto::new().repair(false)).unwrap();
        assert!(score.matches(), "{}: {score:?}\n{fit}", case.name);
    }
}

#[test]
#[ignore = "needs ELBO_DATA"]
fn hierarchical_regressions_match_and_are_reliable() {
    let cases = [regressions::cases, regressions::closures].map(|load| load().unwrap());
    for case in cases.into_iter().flatten() {
        let (fit, score) = case.run(&Auto::new()).unwrap();
        assert!(
            score.matches() && fit.verdict() == Verdict::Reliable,
            "{}: {score:?}\n{fit}",
            case.name
        );
    }
}
