//! The search for modes, among few parameters and among many.

use vi_core::Rng;
use vi_core::prelude::*;

use crate::common::*;

#[track_caller]
fn assert_mode_is_found(model: &Model, site: &str, seeds: u64) {
    for seed in 0..seeds {
        let fit = model.fit_with(Auto::new().seed(seed).repair(false)).unwrap();
        let words = format!("sds away in `{site}");
        let is_found = fit.reasons().iter().any(|reason| reason.contains(&words));
        assert!(
            fit.verdict() == Verdict::Unreliable && is_found,
            "seed {seed}: {:?}",
            fit.reasons()
        );
    }
}

/// 62% of the mass is at +2, and 38% at -2.
fn root_beside(bystanders: usize, is_positive: bool) -> Model<'static> {
    Model::new(move |m| {
        let x = match is_positive {
            true => m.sample("x", HalfNormal::new(2.0)),
            false => m.sample("x", Normal::new(0.5, 2.0)),
        };
        m.observe("y", Normal::new(x.square(), 0.5), [4.1, 3.8, 4.3]);
        m.sample_n("z", bystanders, Normal::new(0.0, 1.0));
    })
}

#[test]
fn a_mirrored_root_is_found_beside_any_number_of_others() {
    for bystanders in [5, 250, 500] {
        assert_mode_is_found(&root_beside(bystanders, false), "x", 5);
    }
    let unrepaired = root_beside(250, false).fit_with(Auto::new().repair(false));
    let reasons = unrepaired.unwrap().reasons().concat();
    assert!(reasons.contains("about 0.38") && reasons.contains("fix a sign"), "{reasons}");
    let fixed = root_beside(250, true).fit().unwrap();
    assert_eq!(fixed.verdict(), Verdict::Reliable);
    assert_moments(&fixed, "x", (2.011, 0.072), 0.1);
}

/// The share of the draws in which `name` is positive.
fn positive_share(fit: &Fit, name: &str) -> f64 {
    assert_eq!(fit.verdict(), Verdict::Reliable, "{fit}");
    let draws = fit.draws().column(name).unwrap();
    draws.iter().filter(|&&x| x > 0.0).count() as f64 / draws.len() as f64
}

#[test]
fn modes_are_combined_by_their_mass_on_any_number_of_threads() {
    for bystanders in [5, 250] {
        let fit = || root_beside(bystanders, false).fit().unwrap();
        let [one, three] = [1, 3].map(|threads| on_threads(threads, fit));
        assert!(one.method().contains(" modes") && one.draws() == three.draws(), "{one}");
        assert_near(positive_share(&one, "x"), 0.623, 0.015);
    }
}

/// Neither mode is near enough to a Gaussian for weights, and one is e times as wide as the other.
#[test]
fn so_are_modes_that_need_chains() {
    let model = Model::new(|m| {
        let x = m.sample("x", Mixture::new([0.3, 0.7], [-8.0, 8.0].map(|at| Normal::new(at, 1.0))));
        let width = ((x * 2.0).tanh() * 0.5).exp();
        let stretched = m.sample("w", Flat::real()) / width.clone();
        m.factor("w.prior", stretched.square() * -0.5 - width.log());
        m.sample_n("skewed", 210, Gamma::new(8.0, 1.0));
    });
    // With no trace there is no structure to take.
    for (is_traced, method) in [(false, "at 2 modes + Hamiltonian"), (true, "two modes")] {
        let fit = model.clone().with_tracing(is_traced).fit().unwrap();
        assert!(fit.method().contains(method), "{fit}");
        assert_near(positive_share(&fit, "x"), 0.7, 0.04);
    }
}

/// It doubles the variance, with a fifth of one draw.
#[test]
fn a_faint_mode_that_the_draws_cannot_show_is_reported() {
    let model = Model::new(|m| {
        let modes = [0.0, 140.0].map(|at| Normal::new(at, 1.0));
        m.sample("x", Mixture::new([1.0 - 5e-5, 5e-5], modes));
    });
    let fit = model.fit().unwrap();
    let is_named = fit.reasons().concat().contains("Ask for more draws");
    assert!(fit.verdict() == Verdict::Unreliable && is_named, "{fit}");
}

#[test]
fn an_improper_tail_is_seen_beside_two_modes() {
    let model = Model::new(|m| {
        m.observe("y", Normal::new(m.sample("x", Normal::new(0.0, 5.0)).square(), 0.5), 9.0);
        let bump = (m.sample("flat", Flat::real()).square() * -0.5).exp();
        m.factor("plateau", (bump + 1e-9).log());
    });
    let fit = model.fit().unwrap();
    assert!(fit.verdict() == Verdict::Unreliable, "{fit}");
    assert!(fit.reasons().concat().contains("improper"), "{fit}");
}

/// Only some of these coordinates are followed outwards, and a screen must pick the right one.
#[test]
fn one_odd_coordinate_is_found_among_thousands() {
    const SIZE: usize = 2500;
    let among = |odd: fn(Tensor<2>) -> Tensor<2>| {
        let model = Model::new(move |m| {
            let x = m.sample_n("x", SIZE, Flat::real());
            m.factor("others", x.clone().narrow(1, 0, SIZE - 1).square() * -0.5);
            m.factor("odd", odd(x.narrow(1, SIZE - 1, 1)));
        });
        model.fit_with(Auto::new().repair(false).draws(10)).unwrap().reasons().concat()
    };
    let two_modes = among(|x| {
        let bumps = [0.0, 25.0].map(|at| (x.clone() - at).square() * -0.5);
        math::logsumexp(Tensor::cat(bumps.into(), 1), 1)
    });
    assert!(two_modes.contains("another mode"), "{two_modes}");
    let plateau = among(|x| ((x.square() * -0.5).exp() + 1e-12).log());
    assert!(plateau.contains("improper"), "{plateau}");
}

#[test]
fn modes_that_are_no_mirror_images_are_found() {
    for (means, sds) in
        [([20.0, 60.0], [1.0, 1.0]), ([0.0, 40.0], [1.0, 0.3]), ([1.0, 13.0], [1.0; 2])]
    {
        let model = Model::new(move |m| {
            m.sample_n("skewed", 500, Gamma::new(20.0, 1.0));
            m.sample("x", Mixture::new([0.6, 0.4], [0, 1].map(|k| Normal::new(means[k], sds[k]))));
        });
        assert_mode_is_found(&model, "x", 2);
    }
}

#[test]
fn so_is_the_sign_of_a_factor() {
    for (rows, is_hierarchical) in [(250, false), (250, true), (30, true)] {
        let mut rng = Rng::new(1);
        let row = |_| {
            let score = rng.normal();
            [1.0, 0.8, -0.6, 1.2].map(|loading| loading * score + 0.5 * rng.normal())
        };
        let y = Data::from(Vec::from_iter((0..rows).map(row)));
        let model = Model::new(|m| {
            let prior = match is_hierarchical {
                true => Normal::new(0.0, m.sample("spread", HalfNormal::new(1.0))),
                false => Normal::new(0.0, 1.0),
            };
            let loadings = m.sample_n("sign.loadings", 4, prior).unsqueeze_dim::<3>(1);
            let scores = m.sample_n("sign.scores", rows, Normal::new(0.0, 1.0));
            m.observe("y", Normal::new(scores.unsqueeze_dim::<3>(2) * loadings, 0.5), &y);
        });
        println!("{rows} rows, hierarchical: {is_hierarchical}");
        assert_mode_is_found(&model, "sign.", 3);
    }
}

/// The sd is 5.44, and the spike alone has 1.
#[test]
fn a_slab_under_a_spike_is_not_lost_among_many_others() {
    let model = Model::new(|m| {
        m.sample_n("z", 300, Normal::new(0.0, 1.0));
        m.sample("x", Mixture::new([0.8, 0.2], [1.0, 12.0].map(|sd| Normal::new(0.0, sd))));
    });
    let fit = model.fit().unwrap();
    if fit.verdict() == Verdict::Reliable {
        assert_moments(&fit, "x", (0.0, 29.6_f64.sqrt()), 0.22);
    } else {
        assert!(fit.reasons().concat().contains("`x`"), "{:?}", fit.reasons());
    }
}
