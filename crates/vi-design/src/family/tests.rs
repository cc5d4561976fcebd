use vi_math::mean_and_sd;
use vi_runtime::Rng;

use crate::{AnyFamily, Given, Observed, Responses};

/// Each built-in family, with parameters and a companion that suit it.
fn cases() -> impl Iterator<Item = (AnyFamily, Vec<f64>, f64)> {
    super::built_in().into_iter().map(|family| {
        let family =
            AnyFamily::named(family.name()).unwrap().on_levels(&["1", "2", "5"].map(String::from));
        let trials = if family.responses() == Responses::Successes { 7.0 } else { 1.0 };
        (family.clone(), family.typical_parameters(0.6), trials)
    })
}

/// The score has mean 0 and the curvature as its variance only if the sampler has the density.
#[test]
fn each_familys_density_slopes_moments_and_sampler_agree() {
    for (family, parameters, trials) in cases() {
        let predictors = &[0.6, -0.3][..family.suffixes().len()];
        let (given, mut rng) =
            (Given::of_all(predictors, &parameters).with_companion(trials), Rng::new(0));
        let draws = Vec::from_iter((0..100_000).map(|_| family.sample(given, &mut rng)));
        let moments =
            |of: &dyn Fn(f64) -> f64| mean_and_sd(&Vec::from_iter(draws.iter().map(|&y| of(y))));
        let part = |at: usize| moments(&|y| family.log_likelihood(y, given)[at]);
        let ((mean, sd), (score, spread)) = (moments(&|y| family.value(y)), part(1));
        assert!((mean - family.mean(given)).abs() < 0.02 * sd, "{family:?}");
        assert!((sd * sd / family.variance(given) - 1.0).abs() < 0.03, "{family:?}");
        assert!(score.abs() < 0.02 * spread, "{family:?}");
        assert!((spread * spread / part(2).0 - 1.0).abs() < 0.03, "{family:?}");
        if predictors.len() == 1 {
            draws[..20].iter().for_each(|&y| family.check_slopes(y, 0.6, 0.6).unwrap());
        }
    }
}

#[test]
fn the_loops_over_rows_give_what_one_row_does() {
    const ROWS: usize = 77;
    for (family, parameters, trials) in cases() {
        let (width, mut rng) = (family.suffixes().len(), Rng::new(1));
        let (predictors, weights) = (rng.normals(width * ROWS), rng.normals(ROWS));
        let of_rows = Vec::from_iter(
            (0..ROWS).map(|row| Vec::from_iter(predictors[row..].iter().step_by(ROWS).copied())),
        );
        let given = |row: usize| Given::of_all(&of_rows[row], &parameters).with_companion(trials);
        let y = Vec::from_iter((0..ROWS).map(|row| family.sample(given(row), &mut rng)));
        let mut parts = [ROWS, width * ROWS, width * ROWS].map(|length| vec![0.0; length]);
        let companions = [trials; ROWS];
        let (rows, mut totals) = (Observed::new(&y, &companions), vec![0.0; parameters.len()]);
        family.log_likelihoods(
            rows,
            &predictors,
            &parameters,
            parts.each_mut().map(|part| &mut part[..]),
        );
        family.add_parameter_slopes(rows, [&predictors, &weights], &parameters, &mut totals);
        for row in 0..ROWS {
            let (alone, mut slopes) = (family.log_likelihood(y[row], given(row)), totals.clone());
            assert!((0..3).all(|at| (parts[at][row] - alone[at]).abs() < 1e-10), "{family:?}");
            family.parameter_slopes(y[row], given(row), &mut slopes);
            vi_math::simd::add_scaled(&mut totals, -weights[row], &slopes);
        }
        assert!(totals.iter().all(|left| left.abs() < 1e-9), "{family:?}");
    }
}

/// From SciPy 1.17's `logpdf`, `logpmf` and `logsf`, at a predictor of 0.6.
#[test]
fn the_densities_are_scipys() {
    for (name, y, companion, parameters, expected) in [
        ("binomial", 3.0, 7.0, &[][..], -1.907067591912),
        ("negative-binomial", 4.0, 1.0, &[2.5], -2.623795154244),
        ("zero-inflated-poisson", 0.0, 1.0, &[0.2], -1.110645646028),
        ("zero-inflated-poisson", 3.0, 1.0, &[0.2], -2.037021820933),
        ("zero-inflated-negative-binomial", 0.0, 1.0, &[0.2, 2.5], -0.907423347870),
        ("student", -2.0, 1.0, &[1.5, 3.5], -2.789314854090),
        ("gamma", 0.7, 1.0, &[2.5], -0.989388819860),
        ("lognormal", 0.7, 1.0, &[0.8], -1.054141091358),
        ("beta", 0.3, 1.0, &[5.0], -0.614941557486),
        ("ordinal", 1.0, 1.0, &[-0.5, 1.0], -1.052833036441),
        ("ordinal", 2.0, 1.0, &[-0.5, 1.0], -0.913015252400),
        ("weibull", 2.2, 1.0, &[1.4], -1.490065088137),
        ("weibull", 2.2, 0.0, &[1.4], -1.301920268903),
    ] {
        let family = AnyFamily::named(name).unwrap().on_levels(&["a", "b", "c"].map(String::from));
        let given = Given::new(0.6, parameters).with_companion(companion);
        let found = family.log_likelihood(y, given)[0] + family.log_normaliser(y, companion);
        assert!((found - expected).abs() < 1e-10, "{name}: {found}, not {expected}");
    }
}
