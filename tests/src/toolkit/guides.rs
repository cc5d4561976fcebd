use vi_core::guides::{Blocks, Flow, GaussianMixture, Guide, LowRank};
use vi_core::{Method, Rng};

use super::*;
use crate::common::*;

#[test]
fn the_flow_and_the_mixture_are_reliable_with_no_chains() {
    let cases: [(&str, Auto, &str); 4] = [
        ("Neal's funnel, in a factor", Auto::new().guide(Flow::new()), "flow"),
        ("banana", Auto::new().guide(Flow::new()), "flow"),
        ("two modes", Auto::new().guide(GaussianMixture::new(2)), "mixture of 2"),
        (
            "two modes, one far and narrow",
            Auto::new().guide(GaussianMixture::new(2)),
            "mixture of 2",
        ),
    ];
    for (name, method, guide) in cases {
        let (fit, score) = hard(name).run(&method).unwrap();
        assert!(
            fit.method() == format!("{guide} + importance sampling")
                && fit.verdict() == Verdict::Reliable
                && score.matches(),
            "{name}\n{fit}"
        );
        assert_near(fit.log_evidence().unwrap().value, 0.0, 0.05);
    }
}

#[test]
fn a_guide_that_spans_only_some_modes_is_not_reliable() {
    for (name, components) in [("two modes", 1), ("three free signs", 4)] {
        let (fit, _) = hard(name)
            .run(&Auto::new().guide(GaussianMixture::new(components)).repair(false))
            .unwrap();
        assert_eq!(fit.verdict(), Verdict::Unreliable, "{fit}");
    }
}

#[test]
fn a_mixtures_weights_follow_their_gradient() {
    // The modes overlap, so their Gaussians alone do not give the weights.
    let prior = || Mixture::new([0.8, 0.2], [Normal::new(0.0, 1.0), Normal::new(2.0, 3.0)]);
    let fit = Model::new(|m| drop(m.sample("x", prior())))
        .fit_with(Advi::new(GaussianMixture::new(2)))
        .unwrap();
    assert_near(fit.elbo(), 0.0, 0.005);
    assert_moments(&fit, "x", (0.4, 1.8), 0.07);
}

#[test]
fn a_flow_has_the_density_of_its_draws_and_the_gradients_of_both() {
    let (flow, rng) = (Flow::new().layers(2).hidden(4), &mut Rng::new(1));
    let size = flow.initial(3).len();
    let (parameters, noise) = (random([1, size], rng) * 0.3, random([11, 3], rng));
    let draw = |all: &[Tensor<2>]| flow.draw(3, all[0].clone().reshape([size]), all[1].clone());
    let density =
        |all: &[Tensor<2>]| flow.log_prob(3, all[0].clone().reshape([size]), all[1].clone());
    assert_gradients(&[parameters.clone(), noise.clone()], "draws", draw);
    let points = draw(&[parameters.clone(), noise.clone()]);
    assert_gradients(&[parameters.clone(), points.clone()], "densities", density);

    let first = noise.narrow(0, 0, 1);
    let steps = tensor(vi_stats::dense::identity(3), [3, 3]) * 1e-5;
    let rise = draw(&[parameters.clone(), first.clone() + steps.clone()])
        - draw(&[parameters.clone(), first.clone() - steps]);
    let rise = rise / 2e-5;
    let root = values(&math::cholesky(rise.clone().matmul(rise.transpose())));
    let normal: f64 = values(&first).iter().map(|&x| normal_log_density(x, 0.0, 1.0)).sum();
    assert_near(
        values(&density(&[parameters, points]))[0],
        normal - vi_stats::dense::log_determinant(&root, 3),
        1e-6,
    );
}

#[test]
fn blocks_keep_the_dependence_within_each_and_name_a_wrong_site() {
    let model = Model::new(|m| {
        let a = m.sample("a", Normal::new(0.0, 1.0));
        let c = m.sample("c", Normal::new(0.0, 1.0));
        m.sample("b", Normal::new(a, 0.5));
        m.sample("d", Normal::new(c, 0.5));
    });
    let fit =
        model.fit_with(Advi::new(Blocks::new(MeanField).block(["a", "b"], FullRank))).unwrap();
    assert_moments(&fit, "a", (0.0, 1.0), 0.06);
    assert_moments(&fit, "c", (0.0, 0.2_f64.sqrt()), 0.06);
    assert_names(
        model.fit_with(Advi::new(Blocks::new(MeanField).block(["e"], FullRank))),
        "e",
        "no latent site",
    );
    let twice = Blocks::new(MeanField).block(["a"], FullRank).block(["a"], FullRank);
    assert_names(model.fit_with(Advi::new(twice)), "a", "two blocks");
}

fn schools() -> Model<'static> {
    Model::new(|m| {
        let (mu, tau) =
            (m.sample("mu", Normal::new(0.0, 5.0)), m.sample("tau", HalfNormal::new(5.0)));
        m.rows(8, |rows| {
            let theta = m.sample_n("theta", rows.len(), Normal::new(mu, tau));
            m.observe("y", Normal::new(theta, rows.pick(&SIGMA)), rows.pick(&Y));
        });
    })
}

#[test]
fn a_saved_guide_draws_and_scores_as_it_did() {
    let brief = |advi: Advi| advi.max_iterations(150).draws(50);
    let methods: [&dyn Method; 7] = [
        &Auto::new().draws(50),
        &vi_core::LaplaceApproximation::new().draws(50),
        &brief(Advi::new(LowRank::new(2))),
        &brief(Advi::new(Flow::new())),
        &brief(Advi::new(GaussianMixture::new(2))),
        &brief(Advi::new(Blocks::new(MeanField).block(["mu", "tau"], Flow::new()))),
        &brief(Advi::new(FullRank).batch_size(4)),
    ];
    for method in methods {
        let fit = schools().fit_with(method).unwrap();
        let [live, saved] = [&fit, &reopened(&fit)].map(|fit| schools().guide(fit).unwrap());
        let draws = live.sample(20, 1).unwrap();
        assert_eq!(draws, saved.sample(20, 1).unwrap(), "{}", fit.method());
        assert_eq!(live.log_densities(&draws), saved.log_densities(&draws), "{}", fit.method());
        assert!(
            correlated()
                .guide(&fit)
                .err()
                .unwrap()
                .to_string()
                .contains("the model that was fitted")
        );
    }
    // The default fit's guide is in recentred coordinates, and its ELBO is the mean of ln p - ln q.
    let fit = schools().fit().unwrap();
    let guide = schools().guide(&reopened(&fit)).unwrap();
    let draws = guide.sample(4000, 2).unwrap();
    let [mu, tau, theta] =
        ["mu", "tau", "theta"].map(|name| draws.variable(name).unwrap().values());
    let ratios =
        guide.log_densities(&draws).unwrap().into_iter().enumerate().map(|(at, log_guide)| {
            let school = |j: usize| {
                normal_log_density(theta[8 * at + j], mu[at], tau[at])
                    + normal_log_density(Y[j], theta[8 * at + j], SIGMA[j])
            };
            let priors = normal_log_density(mu[at], 0.0, 5.0)
                + normal_log_density(tau[at], 0.0, 5.0)
                + 2_f64.ln();
            priors + (0..8).map(school).sum::<f64>() - log_guide
        });
    assert_near(ratios.sum::<f64>() / 4000.0, fit.elbo(), 0.06);
}

#[test]
fn the_first_saved_guide_still_opens() {
    let fit: Fit = serde_json::from_str(include_str!("../../fixtures/guide-1.json")).unwrap();
    let model = Model::new(|m| drop(m.sample("x", LogNormal::new(m.param("centre", 0.0), 0.5))));
    let guide = model.guide(&fit).unwrap();
    let at_e = vi_core::Draws::new(1, vec![vi_core::Variable::new("x", vec![], vec![1_f64.exp()])])
        .unwrap();
    assert_near(
        guide.log_densities(&at_e).unwrap()[0],
        normal_log_density(1.0, 1.0, 0.5) - 1.0,
        1e-12,
    );
    assert_eq!(guide.check().unwrap().verdict(), Verdict::Reliable);
    assert_eq!(
        (fit.learnt("centre").unwrap(), fit.probabilities("k").unwrap().likeliest()),
        (&[1.0][..], vec![1])
    );
}
