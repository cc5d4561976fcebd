//! The default fit: what it reports, and what must not change it.

use vi_core::Rng;
use vi_core::prelude::*;

use crate::common::*;

#[track_caller]
fn assert_unreliable(fit: Result<Fit, Error>, words: &str) {
    let fit = fit.unwrap();
    assert!(
        fit.verdict() == Verdict::Unreliable && fit.reasons().concat().contains(words),
        "{fit}"
    );
}

/// A curved posterior in forty dimensions, which importance sampling cannot follow.
fn bananas() -> Model<'static> {
    Model::new(|m| {
        let x = m.sample_n("x", 20, Normal::new(0.0, 1.0));
        m.sample("y", Normal::new(x.square() * 0.6, 1.0));
    })
}

#[test]
fn a_reliable_fit_shows_its_diagnostics() {
    let fit = crate::advi::correlated_pair().fit().unwrap();
    let diagnostics = fit.diagnostics();
    assert_eq!(
        (fit.verdict(), fit.method()),
        (Verdict::Reliable, "full-rank + importance sampling")
    );
    assert!(
        diagnostics.effective_draws.unwrap() > 3000.0
            && diagnostics.k_hat.is_some()
            && diagnostics.r_hat.is_none()
    );
    assert!(fit.reasons().is_empty() && fit.to_string().contains("effective sample size"));
}

#[test]
fn the_repair_mends_what_the_check_refuses() {
    assert_unreliable(bananas().fit_with(Auto::new().repair(false)), "Turn the repair on");
    let fit = bananas().fit().unwrap();
    assert!(
        fit.verdict() == Verdict::Reliable && fit.method().ends_with("Hamiltonian chains"),
        "{fit}"
    );
    assert!(fit.diagnostics().r_hat.unwrap() < 1.02 && fit.draws().count() == 4000);
    assert_moments(&fit, "y[3]", (0.6, 1.72_f64.sqrt()), 0.12);
}

/// The log of an exponential variable has an exponential tail itself, and here governs a scale.
#[test]
fn a_warp_spares_a_skewed_posterior_the_chains() {
    let model = Model::new(|m| {
        let rate = m.sample_n("rate", 3, Exponential::new(1.0));
        let (x, sd) = (m.sample_n("x", 3, Flat::real()), (rate + 1.0).sqrt());
        m.factor("x.prior", m.log_prob("x", Normal::new(0.0, sd), x));
    });
    let fit = model.fit().unwrap();
    let expected = (Verdict::Reliable, "full-rank + warp + importance sampling");
    assert_eq!((fit.verdict(), fit.method()), expected, "{fit}");
    assert_moments(&fit, "rate[2]", (1.0, 1.0), 0.08);
    assert_moments(&fit, "x[2]", (0.0, 2_f64.sqrt()), 0.08);
}

/// One direction is 40 times as narrow as the coordinates, and another 30 times as wide.
#[test]
fn chains_follow_correlations_among_many_parameters() {
    let model = Model::new(|m| {
        m.observe(
            "y",
            Normal::new(m.sample_n("x", 400, Normal::new(0.0, 1.0)).sum_dim(1), 0.5),
            0.0,
        );
        let level = m.sample("level", Normal::new(0.0, 1.0));
        m.sample_n("copies", 80, Normal::new(level, 0.3));
    });
    let fit = model.fit().unwrap();
    assert_eq!(fit.verdict(), Verdict::Reliable, "{fit}");
    assert_moments(&fit, "level", (0.0, 1.0), 0.1);
    assert_moments(&fit, "copies[5]", (0.0, 1.09_f64.sqrt()), 0.1);
}

#[test]
fn reasons_name_the_site_and_a_remedy() {
    let mirrored = Model::new(|m| {
        m.sample("calm", Normal::new(0.0, 1.0));
        m.observe("y", Normal::new(m.sample("root", Normal::new(0.0, 5.0)).square(), 0.5), 9.0);
    });
    assert_unreliable(mirrored.fit_with(Auto::new().repair(false)), "sds away in `root`");
    let unused = Model::new(|m| {
        m.sample("calm", Normal::new(0.0, 1.0));
        m.sample("forgotten", Flat::real());
    });
    assert_unreliable(unused.fit(), "Far out in `forgotten`");
    let root = Model::new(|m| drop(m.derived("root", m.sample("x", Normal::new(1.0, 1.0)).sqrt())));
    assert_unreliable(root.fit(), "`root` is NaN");
}

#[test]
fn failed_draws_are_survived() {
    // The density is NaN below zero, where the guide puts a few draws. It is Gamma(6, 1).
    let model = Model::new(|m| {
        let x = m.sample("x", Flat::real());
        m.factor("density", x.clone().log() * 5.0 - x);
    });
    assert_moments(&model.fit().unwrap(), "x", (6.0, 6_f64.sqrt()), 0.08);
}

#[test]
fn a_seed_gives_one_result_on_any_number_of_threads() {
    let [one, three] = [1, 3].map(|threads| {
        on_threads(threads, || bananas().fit_with(Auto::new().seed(4).draws(101)).unwrap())
    });
    assert_eq!(
        (one.draws(), one.diagnostics(), one.draws().count()),
        (three.draws(), three.diagnostics(), 101)
    );
}

#[test]
fn units_and_the_order_of_rows_change_nothing_else() {
    let mut rng = Rng::new(1);
    let x = rng.normals(80);
    let y: Vec<f64> = x.iter().map(|x| 1.0 + 2.0 * x + rng.normal()).collect();
    let fit = |x: Vec<f64>, y: Vec<f64>| {
        let model = Model::new(|m| {
            let (a, b) = (m.sample("a", Flat::real()), m.sample("b", Flat::real()));
            m.observe(
                "y",
                StudentT::new(6.0, a + b * m.constant(&x), m.sample("sigma", Flat::positive())),
                &y,
            );
        });
        model.fit().unwrap()
    };
    let original = fit(x.clone(), y.clone());
    for (x_unit, x_shift, y_unit) in
        [(1e-6, 0.0, 1e6), (1e6, 0.0, 1e-4), (1.0, 1e4, 1.0), (1e3, 1e6, 1e5)]
    {
        let changed = fit(
            x.iter().rev().map(|x| x_unit * x + x_shift).collect(),
            y.iter().rev().map(|y| y_unit * y).collect(),
        );
        assert_eq!(changed.verdict(), Verdict::Reliable, "{x_unit} {x_shift} {y_unit}\n{changed}");
        for (name, factor) in [("b", y_unit / x_unit), ("sigma", y_unit)] {
            let expected = original.summary(name).unwrap();
            assert_moments(&changed, name, (factor * expected.mean, factor * expected.sd), 0.08);
        }
    }
}

#[test]
fn a_mean_field_guide_is_checked_at_any_size() {
    for size in [300, 5500] {
        let model = Model::new(|m| drop(m.sample_n("x", size, Normal::new(2.0, 3.0))));
        let fit = model.with_tracing(false).fit_with(Auto::new().draws(1000)).unwrap();
        assert!(
            fit.method().starts_with("mean-field") && fit.verdict() == Verdict::Reliable,
            "{fit}"
        );
        assert_moments(&fit, "x[7]", (2.0, 3.0), 0.1);
    }
}

#[test]
fn every_unstable_sd_is_named() {
    let model = Model::new(|m| {
        drop(
            m.derived(
                "twice",
                m.sample("x", Normal::new(0.0, 1.0))
                    .repeat_dim(1, 2)
                    .powi_scalar(2)
                    .mul_scalar(0.3)
                    .exp(),
            ),
        )
    });
    let fit = model.fit().unwrap();
    assert!(fit.reasons().concat().contains("`twice[1]`, `twice[2]`"), "{fit}");
}

#[test]
fn a_long_recursion_does_not_overflow_the_stack() {
    let model = Model::new(|m| {
        let x = m.sample("x", Normal::new(0.0, 1.0));
        m.observe("y", Normal::new((0..30_000).fold(x, |x, _| x + 1e-4), 1.0), 3.0);
    });
    let fit = model.fit_with(Advi::paper().max_iterations(2).draws(2)).unwrap();
    assert_eq!(fit.iterations(), 2);
}
