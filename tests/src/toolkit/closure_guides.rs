use vi_core::GuideContext;
use vi_core::bijectors::{Lower, Ordered};

use super::*;
use crate::common::*;

fn conjugate() -> Model<'static> {
    Model::new(|m| {
        m.observe("counts", Poisson::new(m.sample("rate", Gamma::new(2.0, 1.0))), [3, 1, 4, 1, 5]);
        m.observe("flips", Bernoulli::new(m.sample("heads", Beta::new(1.0, 1.0))), [1, 1, 0, 1]);
        let shares = m.sample("shares", Dirichlet::new([1.0; 3]));
        m.observe("votes", Multinomial::new(9, shares), [2, 6, 1]);
    })
}

#[test]
fn a_conjugate_guide_becomes_exact_and_is_reliable() {
    let guide = CustomGuide::new(|g| {
        let [a, b] = ["a", "b"].map(|name| g.param_in(name, [2.0; 2], Support::Positive));
        g.sample("shares", Dirichlet::new(g.param_in("alpha", [1.0; 3], Support::Positive)));
        g.sample("rate", Gamma::new(a.at(0), b.at(0)));
        g.sample("heads", Beta::new(a.at(1), b.at(1)));
    });
    let fit = conjugate().fit_with(Train::new(&guide).gradient_draws(4)).unwrap();
    let [a, b, alpha] = ["a", "b", "alpha"].map(|name| fit.learnt(name).unwrap());
    assert_all_close(
        &[a[0] / b[0], a[0].sqrt() / b[0]],
        &[16.0 / 6.0, 4.0 / 6.0],
        0.03,
        "Gamma(16, 6)",
    );
    assert_all_close(
        &[a[1], b[1], alpha[0], alpha[1], alpha[2]],
        &[4.0, 2.0, 3.0, 7.0, 2.0],
        0.05,
        "others",
    );
    let restored = conjugate().custom_guide(&guide, &reopened(&fit)).unwrap();
    let checked = restored.check().unwrap();
    assert_eq!(
        (checked.verdict(), checked.method()),
        (Verdict::Reliable, "custom guide + importance sampling"),
        "{checked}"
    );
    assert_near(checked.log_evidence().unwrap().value, fit.elbo(), 0.03);
    assert!(conjugate().guide(&fit).err().unwrap().to_string().contains("custom_guide"));
}

#[test]
fn a_guide_that_follows_a_funnel_is_reliable_and_one_that_does_not_is_not() {
    let case = hard("Neal's funnel, in a factor");
    let model = case.model.as_ref().unwrap();
    for follows in [true, false] {
        let guide = CustomGuide::new(move |g| {
            let v = g.sample(
                "v",
                Normal::new(g.param("mean", 0.0), g.param_in("sd", 1.0, Support::Positive)),
            );
            let log_sd = g.param("level", 0.0) + g.param("slope", 0.0) * v * f64::from(follows);
            g.sample_n("x", 9, Normal::new(0.0, log_sd.exp()));
        });
        let fit = model.fit_with(Train::new(&guide)).unwrap();
        let checked = model.custom_guide(&guide, &fit).unwrap().check().unwrap();
        assert_eq!(checked.verdict() == Verdict::Reliable, follows, "{checked}");
        assert!(!follows || case.truth.score(&checked).unwrap().matches(), "{checked}");
    }
}

#[test]
fn a_poor_guide_is_not_saved_by_the_draws_that_defend_against_it() {
    let model = Model::new(|m| drop(m.sample_n("x", 2, Normal::new(0.0, 1.0))));
    let guide =
        CustomGuide::new(|g| drop(g.sample_n("x", 2, Normal::new(g.param("mean", 0.0), 0.2))));
    let fit = model.fit_with(Train::new(&guide).epochs(50)).unwrap();
    let checked = model.custom_guide(&guide, &fit).unwrap().check().unwrap();
    assert_eq!(checked.verdict(), Verdict::Unreliable, "{checked}");
    assert!(checked.log_evidence().is_none());
}

#[test]
fn a_guides_density_is_on_the_sites_own_scale() {
    let model = Model::new(|m| drop(m.sample_via("cuts", 2, Normal::new(0.0, 1.0), Ordered)));
    let guide = CustomGuide::new(|g| {
        drop(g.sample_through("cuts", 2, Normal::new(g.param("mean", [0.0; 2]), 0.7), Ordered))
    });
    let fit = model.fit_with(Train::new(&guide).epochs(20)).unwrap();
    let (guide, mean) = (model.custom_guide(&guide, &fit).unwrap(), fit.learnt("mean").unwrap());
    let draws = guide.sample(5, 1).unwrap();
    let exact = draws.variable("cuts").unwrap().values().chunks(2).map(|cuts| {
        let log_gap = (cuts[1] - cuts[0]).ln();
        normal_log_density(cuts[0], mean[0], 0.7) + normal_log_density(log_gap, mean[1], 0.7)
            - log_gap
    });
    assert_all_close(
        &guide.log_densities(&draws).unwrap(),
        &Vec::from_iter(exact),
        1e-9,
        "densities",
    );
}

#[test]
fn a_guide_that_does_not_suit_the_model_is_an_error_at_its_site() {
    let model = Model::new(|m| {
        m.sample_n("mu", 2, Normal::new(0.0, 1.0));
        m.sample("tau", HalfNormal::new(1.0));
    });
    let with = |rest: fn(&GuideContext)| {
        model.fit_with(
            Train::new(&CustomGuide::new(move |g| {
                g.sample_n("mu", 2, Normal::new(g.param("mean", 0.0), 1.0));
                rest(g);
            }))
            .epochs(1),
        )
    };
    with(|g| drop(g.sample_through("tau", 1, Normal::new(0.0, 1.0), Lower::new(0.0)))).unwrap();
    with(|g| drop(g.sample("tau", Normal::new(1.0, 1.0).truncated(0.0, f64::INFINITY)))).unwrap();
    assert_names(with(|_| {}), "tau", "does not draw");
    assert_names(
        with(|g| {
            drop((g.sample("tau", Exponential::new(1.0)), g.sample("nu", Normal::new(0.0, 1.0))))
        }),
        "nu",
        "no latent site",
    );
    assert_names(
        with(|g| drop(g.sample("tau", Normal::new(100.0, 0.1)))),
        "tau",
        "the model does not allow",
    );
    assert_names(with(|g| drop(g.sample("tau", Beta::new(2.0, 2.0)))), "tau", "never draws");
    assert_names(
        with(|g| drop(g.sample_through("tau", 1, Normal::new(0.0, 1.0), Lower::new(1.0)))),
        "tau",
        "never draws",
    );
    assert_names(with(|g| drop(g.sample_n("tau", 3, Exponential::new(1.0)))), "tau", "shape");
    assert_names(with(|g| drop(g.sample("tau", Flat::positive()))), "tau", "sample_through");
    assert_names(with(|g| drop(g.sample("tau", Exponential::new(-1.0)))), "tau", "rate");
    assert_names(with(|g| drop(g.sample("mu", Exponential::new(1.0)))), "mu", "used twice");
}
