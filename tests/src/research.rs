//! The guides, estimators, optimisers and corrections beyond the defaults.

use vi_core::estimators::{
    ImportanceWeighted, Renyi, Reparameterized, ScoreFunction, StickingTheLanding,
};
use vi_core::guides::{Guide, LowRank, MultivariateT};
use vi_core::optimizers::{Adam, DistanceOverGradients};
use vi_core::prelude::*;
use vi_core::{LaplaceApproximation, Rng};

use crate::advi::correlated_pair;
use crate::common::*;

#[test]
fn each_guides_density_is_normalised_and_agrees_with_its_draws_and_entropy() {
    let guides: [&dyn Guide; 4] =
        [&MeanField, &FullRank, &LowRank::new(1), &MultivariateT::new(6.0)];
    let mut rng = Rng::new(1);
    for guide in guides {
        let parameters = random([guide.initial(2).len()], &mut rng) * 0.5;
        let grid = (0..400 * 400)
            .flat_map(|at| [at / 400, at % 400])
            .map(|step| f64::from(step) * 0.2 - 40.0);
        let grid = tensor(grid.collect(), [400 * 400, 2]);
        let log_density = guide.log_prob(2, parameters.clone(), grid.clone());
        let mass = log_density.clone().exp() * 0.04;
        assert_near(mass.clone().sum().into_scalar(), 1.0, 1e-4);
        let entropy: f64 = guide.entropy(2, parameters.clone()).unwrap().into_scalar();
        assert_near(-(mass.clone() * log_density).sum().into_scalar::<f64>(), entropy, 1e-3);

        let noise: Vec<Vec<f64>> = (0..100_000).map(|_| guide.noise(2, &mut rng)).collect();
        let draws = guide.draw(2, parameters, Data::from(noise).to_tensor().unwrap());
        let second_moments = values(&(grid.clone() * mass).transpose().matmul(grid));
        assert_all_close(
            &values(&(draws.clone().transpose().matmul(draws) / 1e5)),
            &second_moments,
            0.03,
            &guide.name(),
        );
    }
}

#[test]
fn every_guide_estimator_and_optimiser_work_together() {
    let guides =
        [Advi::new(FullRank), Advi::new(LowRank::new(1)), Advi::new(MultivariateT::new(10.0))];
    let with_estimators = guides.into_iter().flat_map(|advi| {
        [
            advi.clone().estimator(Reparameterized),
            advi.clone().estimator(StickingTheLanding),
            advi.clone().estimator(ImportanceWeighted),
            advi.clone().estimator(Renyi::new(0.5)),
            advi.estimator(ScoreFunction),
        ]
    });
    for advi in with_estimators.flat_map(|advi| {
        [advi.clone().optimizer(Adam::new()), advi.optimizer(DistanceOverGradients)]
    }) {
        let fit = correlated_pair()
            .fit_with(advi.tolerance(0.05).importance_sampling(true).draws(10_000))
            .unwrap();
        assert_eq!(fit.verdict(), Verdict::Unchecked, "{fit}");
        // Each objective peaks at 0. A tighter bound does not maximise the ELBO, so read its trace.
        let traced = fit.elbo_trace().iter().rev().take(5).sum::<f64>() / 5.0;
        let objective = if fit.method().contains("bound") { traced } else { fit.elbo() };
        assert!(objective > -0.1, "{fit}");
        assert_moments(&fit, "x[1]", (1.0, 2.0), 0.05);
    }
}

#[test]
fn tighter_bounds_lie_above_the_elbo_and_widen_the_guide() {
    let advi = Advi::new(MeanField).tolerance(0.05);
    let fits =
        [advi.clone(), advi.clone().estimator(Renyi::new(0.5)), advi.estimator(ImportanceWeighted)];
    let fits = fits.map(|advi| correlated_pair().fit_with(advi).unwrap());
    let bound = |fit: &Fit| fit.elbo_trace().iter().rev().take(5).sum::<f64>() / 5.0;
    assert!(fits.iter().map(bound).chain([0.0]).is_sorted(), "{:?}", fits.each_ref().map(bound));
    assert!(fits.iter().map(|fit| fit.summary("x[1]").unwrap().sd).is_sorted());
}

#[test]
fn the_score_function_and_the_step_size_free_rule_find_a_skewed_optimum() {
    let model = Model::new(|m| drop(m.derived("u", m.sample("x", Gamma::new(0.8, 1.0)).log())));
    let advi = Advi::new(MeanField).draws(40_000);
    for advi in [advi.clone().estimator(ScoreFunction), advi.optimizer(DistanceOverGradients)] {
        assert_moments(
            &model.fit_with(advi).unwrap(),
            "u",
            (0.8_f64.ln() - 0.625, 1.25_f64.sqrt()),
            0.04,
        );
    }
}

#[test]
fn a_student_t_guide_is_exact_for_its_own_kind() {
    let model = Model::new(|m| drop(m.sample("x", StudentT::new(3.0, 5.0, 2.0))));
    let fit = model.fit_with(Advi::new(MultivariateT::new(3.0)).draws(100_000)).unwrap();
    assert_near(fit.elbo(), 0.0, 1e-3);
    assert_near(fit.summary("x").unwrap().upper, 5.0 + 2.0 * 3.182446, 0.15);
}

#[test]
fn laplace_has_the_mode_and_its_curvature() {
    // In u = ln x, Gamma(4, 2) peaks at ln 2 with curvature 4.
    let model = Model::new(|m| drop(m.derived("u", m.sample("x", Gamma::new(4.0, 2.0)).log())));
    let laplace = LaplaceApproximation::new().draws(40_000);
    assert_moments(&model.fit_with(&laplace).unwrap(), "u", (2_f64.ln(), 0.5), 0.015);
    assert_moments(
        &model.fit_with(laplace.importance_sampling(true)).unwrap(),
        "x",
        (2.0, 1.0),
        0.03,
    );
    let flat = Model::new(|m| drop(m.sample("x", Flat::real())));
    assert_eq!(
        flat.fit_with(LaplaceApproximation::new()).unwrap().verdict(),
        Verdict::NotConverged
    );
}

#[test]
fn linear_response_restores_a_gaussians_covariance() {
    for advi in [Advi::new(MeanField), Advi::paper()] {
        let fit = correlated_pair().fit_with(advi.linear_response(true).draws(40_000)).unwrap();
        assert_moments(&fit, "x[1]", (1.0, 2.0), 0.015);
        let [x, y] = ["x[1]", "x[2]"].map(|name| fit.draws().column(name).unwrap());
        assert_near(
            x.iter().zip(y).map(|(x, y)| (x - 1.0) * (y + 2.0)).sum::<f64>() / 4e4,
            1.8,
            0.04,
        );
    }
}

#[test]
fn importance_sampling_exposes_a_poor_guide() {
    let model = Model::new(|m| {
        let shared = m.sample("shared", Normal::new(0.0, 1.0));
        m.sample_n("x", 5, Normal::new(shared, 0.05));
    });
    assert_eq!(
        model.fit_with(Advi::new(MeanField).importance_sampling(true)).unwrap().verdict(),
        Verdict::Unreliable
    );
}

#[test]
fn settings_that_cannot_work_are_named() {
    for (advi, setting) in [
        (Advi::new(LowRank::new(0)), "rank"),
        (Advi::new(MultivariateT::new(-1.0)), "df"),
        (Advi::new(MeanField).estimator(Renyi::new(1.0)), "alpha"),
        (Advi::new(MeanField).estimator(ScoreFunction).gradient_draws(1), "gradient_draws"),
        (Advi::new(FullRank).linear_response(true), "linear_response"),
    ] {
        assert!(
            matches!(correlated_pair().fit_with(advi), Err(Error::Input(vi_core::InputError::Argument { name, .. })) if name == setting)
        );
    }
}
