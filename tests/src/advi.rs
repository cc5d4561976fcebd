use vi_core::Rng;
use vi_core::estimators::{Reparameterized, StickingTheLanding};
use vi_core::optimizers::{Adam, WindowedAdaGrad};
use vi_core::prelude::*;

use crate::common::*;

pub fn correlated_pair() -> Model<'static> {
    Model::new(|m| {
        m.sample("x", MultivariateNormal::new([1.0, -2.0], [[4.0, 1.8], [1.8, 1.0]]));
    })
}

fn every_combination(advi: Advi) -> [Advi; 4] {
    [
        advi.clone().estimator(Reparameterized).optimizer(Adam::new()),
        advi.clone().estimator(Reparameterized).optimizer(WindowedAdaGrad::new()),
        advi.clone().estimator(StickingTheLanding).optimizer(Adam::new()),
        advi.estimator(StickingTheLanding).optimizer(WindowedAdaGrad::new()),
    ]
}

#[test]
fn mean_field_gives_the_conditional_variances() {
    let shrink = (1.0 - 0.81_f64).sqrt();
    for advi in every_combination(Advi::new(MeanField)) {
        let fit = correlated_pair().fit_with(advi.draws(20_000)).unwrap();
        assert_eq!(fit.verdict(), Verdict::Unchecked, "{fit}");
        assert_moments(&fit, "x[1]", (1.0, 2.0 * shrink), 0.06);
        assert_moments(&fit, "x[2]", (-2.0, shrink), 0.06);
        assert_near(fit.elbo(), shrink.ln(), 0.03);
    }
}

#[test]
fn full_rank_gives_the_true_variances() {
    for advi in every_combination(Advi::new(FullRank)) {
        let fit = correlated_pair().fit_with(advi.draws(20_000)).unwrap();
        assert_eq!(fit.verdict(), Verdict::Unchecked, "{fit}");
        assert_moments(&fit, "x[1]", (1.0, 2.0), 0.04);
        assert_moments(&fit, "x[2]", (-2.0, 1.0), 0.04);
        assert_near(fit.elbo(), 0.0, 0.005);
    }
}

/// The best Gaussian for u = ln x under Gamma(a, 1) has variance 1/a and mean ln a - 1/(2a). The
/// fixed draws of the start miss it, so this checks the stochastic steps.
#[test]
fn the_ascent_reaches_the_optimum_of_a_skewed_target() {
    let model = Model::new(|m| {
        m.derived("u", m.sample("x", Gamma::new(0.8, 1.0)).log());
    });
    for advi in every_combination(Advi::new(MeanField)) {
        let fit = model.fit_with(advi.draws(40_000)).unwrap();
        assert_moments(&fit, "u", (0.8_f64.ln() - 0.625, 1.25_f64.sqrt()), 0.04);
    }
}

/// Algorithm 1 with equations 5 and 6 and Appendix E, on plain numbers and from the same noise.
#[test]
fn the_paper_preset_is_the_papers_algorithm() {
    let model = Model::new(|m| {
        let rate = m.sample("rate", Exponential::new(1.0));
        m.observe("x", Poisson::new(&rate), [4, 7]);
        m.derived("zeta", rate.log());
    });
    let fit = model.fit_with(Advi::paper().seed(9).max_iterations(60).draws(2)).unwrap();

    let mut rng = Rng::new(9);
    let [_, mut steps] = [rng.fork(), rng.fork()];
    let (mut parameters, mut gradients) = ([0.0_f64; 2], Vec::new());
    for i in 0..60_usize {
        let ([mu, omega], eta) = (parameters, steps.normal());
        let slope = 12.0 - 3.0 * (mu + omega.exp() * eta).exp();
        gradients.push([slope, slope * eta * omega.exp() + 1.0]);
        for k in 0..2 {
            let s: f64 = gradients[i.saturating_sub(10)..].iter().map(|g| g[k] * g[k]).sum();
            parameters[k] += 0.1 / (1.0 + s.sqrt()) * gradients[i][k];
        }
    }
    let expected =
        [rng.normal(), rng.normal()].map(|eta| parameters[0] + parameters[1].exp() * eta);
    assert_all_close(&fit.draws().column("zeta").unwrap(), &expected, 1e-10, "draws");
}

#[test]
fn the_paper_preset_stops_when_the_elbo_stops_changing() {
    let model = Model::new(|m| {
        let rate = m.sample("rate", Exponential::new(1.0));
        m.observe("x", Poisson::new(rate), [4, 7, 5, 6]);
    });
    let [loose, strict] =
        [0.01, 1e-5].map(|threshold| model.fit_with(Advi::paper().tolerance(threshold)).unwrap());
    assert_eq!(loose.verdict(), Verdict::Unchecked);
    assert!(loose.iterations() % 100 == 0 && loose.iterations() < strict.iterations());
    assert_moments(&loose, "rate", (23.0 / 5.0, 23_f64.sqrt() / 5.0), 0.5);
    assert!(loose.elbo_trace()[0] < loose.elbo());
}

#[test]
fn a_seed_gives_one_result_on_any_number_of_threads() {
    let y = Rng::new(1).normals(5000);
    let model = Model::new(|m| {
        let (mu, sd) =
            (m.sample("mu", Normal::new(0.0, 1.0)), m.sample("sd", HalfNormal::new(1.0)));
        m.observe("y", StudentT::new(5.0, mu, sd), &y);
    });
    let fit = |threads, seed| {
        on_threads(threads, || model.fit_with(Advi::new(FullRank).seed(seed).draws(200)).unwrap())
    };
    let (one, four) = (fit(1, 5), fit(4, 5));
    assert_eq!(
        (one.draws(), one.elbo(), one.elbo_trace()),
        (four.draws(), four.elbo(), four.elbo_trace())
    );
    assert_ne!(one.draws(), fit(1, 6).draws());
}

#[test]
fn an_improper_posterior_is_not_called_converged() {
    let model = Model::new(|m| {
        let logit = m.sample("logit", Flat::real());
        m.observe("y", BernoulliLogit::new(logit), [1, 1, 1]);
    });
    let fit = model.fit_with(Advi::new(MeanField).max_iterations(3000)).unwrap();
    assert_eq!(fit.verdict(), Verdict::NotConverged, "{fit}");
}

#[test]
fn draws_beyond_a_hidden_limit_are_reported() {
    let model = Model::new(|m| {
        let top = m.sample("top", Exponential::new(1.0));
        m.observe("y", Uniform::new(0.0, top), [0.4, 2.0, 1.1]);
    });
    let fit = model.fit_with(Advi::new(MeanField).max_iterations(3000)).unwrap();
    assert!(matches!(fit.verdict(), Verdict::Unreliable | Verdict::NotConverged), "{fit}");
    assert!(fit.reasons().iter().any(|reason| reason.contains("no finite density")), "{fit}");
    assert!(fit.draws().column("top").unwrap().iter().all(|&top| top >= 2.0));
}
