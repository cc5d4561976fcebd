//! Faults that users of other libraries have met. Trap 16 is with the bijectors.

use vi_core::estimators::Reparameterized;
use vi_core::optimizers::{Adam, WindowedAdaGrad};
use vi_core::prelude::*;
use vi_core::{Method, Problem};

use crate::common::*;

fn normal_mean(y: Vec<f64>) -> Model<'static> {
    Model::new(move |m| {
        let mu = m.sample("mu", Normal::new(0.0, 1.0));
        m.observe("y", Normal::new(mu, 1.0), &y);
    })
}

fn methods() -> [Box<dyn Method>; 2] {
    [Box::new(Advi::new(MeanField)), Box::new(Advi::new(FullRank))]
}

#[test]
fn trap_1_adaptive_steps_leave_scales_unbiased() {
    let model = normal_mean(vec![0.3; 10]);
    let noisy = Advi::new(MeanField).estimator(Reparameterized).gradient_draws(1).tolerance(0.05);
    let mean_sd = |advi: Advi| {
        let sds = (0..12)
            .map(|seed| model.fit_with(advi.clone().seed(seed)).unwrap().summary("mu").unwrap().sd);
        sds.sum::<f64>() / 12.0
    };
    assert_near(mean_sd(noisy.clone().optimizer(WindowedAdaGrad::new())), 0.30151, 0.02 * 0.30151);
    assert_near(mean_sd(noisy.clone().optimizer(Adam::new())), 0.30151, 0.02 * 0.30151);
    // The published rule has the fault, which shows that this test can see it.
    assert!(
        mean_sd(noisy.optimizer(WindowedAdaGrad::paper()).max_iterations(3000)) > 1.02 * 0.30151
    );
}

#[test]
fn trap_3_quantiles_use_marginal_sds() {
    let model = Model::new(|m| {
        m.sample("x", MultivariateNormal::new([0.0, 0.0], [[1.0, 0.9], [0.9, 1.0]]));
    });
    let fit = model.fit_with(Advi::new(FullRank).draws(100_000)).unwrap();
    for name in ["x[1]", "x[2]"] {
        assert_near(fit.summary(name).unwrap().upper, 1.96, 0.03);
    }
}

#[test]
fn trap_4_a_masked_nan_leaves_gradients_finite() {
    let y = [f64::NAN, 1.0];
    let masked = Model::new(|m| {
        let mu = m.sample("mu", Normal::new(0.0, 1.0));
        // A missing value's standard error is often missing too.
        m.observe_masked("y", Normal::new(mu, [f64::NAN, 1.0]), y, &[false, true]);
    });
    assert_eq!(masked.log_joint().unwrap().values_and_gradients(&[2.0]).unwrap().1, [-3.0]);
    assert_moments(&masked.fit().unwrap(), "mu", (0.5, 0.5_f64.sqrt()), 0.04);

    let error = normal_mean(y.to_vec()).fit().unwrap_err();
    assert!(
        matches!(&error, Error::Site { site, problem: Problem::NotFinite { index: 0, .. }, .. } if site == "y")
    );
}

#[test]
fn trap_4_for_vectors() {
    let model = Model::new(|m| {
        let mu = m.sample_n("mu", 2, Normal::new(0.0, 1.0));
        let noise = MultivariateNormal::new(mu, [[1.0, 0.0], [0.0, 1.0]]);
        m.observe_masked("y", noise, [[1.0, 3.0], [f64::NAN, 0.0]], &[true, false]);
    });
    assert_eq!(model.log_joint().unwrap().values_and_gradients(&[0.0, 0.0]).unwrap().1, [1.0, 3.0]);
}

#[test]
fn trap_5_zero_log_zero_is_zero() {
    let at = |density: Result<Tensor<2>, Problem>| density.unwrap().into_scalar::<f64>();
    let (zero, one) = (&0.0.into(), &1.0.into());
    assert_near(at(Beta::new(1.0, 8.0).log_prob(zero)), 2.07944, 1e-5);
    assert_near(at(Beta::new(8.0, 1.0).log_prob(one)), 2.07944, 1e-5);
    assert_eq!(at(Poisson::new(0.0).log_prob(zero)), 0.0);
    for density in [
        Gamma::new(1.0, 1.0).log_prob(zero),
        Weibull::new(1.0, 1.0).log_prob(zero),
        Bernoulli::new(0.0).log_prob(zero),
        Bernoulli::new(1.0).log_prob(one),
        Binomial::new(1, 1.0).log_prob(one),
        Binomial::new(0, 0.0).log_prob(zero),
        NegativeBinomial::new(0.0, 2.0).log_prob(zero),
        Categorical::new([0.0, 1.0]).log_prob(one),
        Dirichlet::new([1.0, 1.0]).log_prob(&[0.0, 1.0].into()),
        Multinomial::new(3, [0.0, 1.0]).log_prob(&[0, 3].into()),
        Mixture::new([0.0, 1.0], [Poisson::new(5.0), Poisson::new(0.0)]).log_prob(zero),
    ] {
        assert_near(at(density), 0.0, 1e-14);
    }
    let origin = [tensor(vec![0.0], [1, 1])];
    let (_, in_rate) =
        value_and_gradients(&origin, &|x| Poisson::new(&x[0]).log_prob(zero).unwrap());
    let (_, in_value) = value_and_gradients(&origin, &|x| {
        Beta::new(1.0, 8.0).log_prob(&x[0].clone().into()).unwrap()
    });
    assert_near(in_value[0][0] / in_rate[0][0], 7.0, 1e-14);
}

#[test]
fn trap_6_log_phi_does_not_underflow() {
    let x = tensor(vec![-40.0], [1, 1]).autodiff().require_grad();
    for density in [math::log_phi(x.clone()), BernoulliProbit::new(&x).log_prob(&1.into()).unwrap()]
    {
        assert_near(density.clone().into_scalar(), -804.6084, 1e-4);
        assert_near(x.grad(&density.backward()).unwrap().into_scalar(), 40.02497, 1e-5);
    }
}

#[test]
fn trap_7_summaries_are_on_the_constrained_scale() {
    let model = Model::new(|m| {
        m.sample("sigma", LogNormal::new(0.0, 1.0));
    });
    let sigma =
        model.fit_with(Advi::new(MeanField).draws(200_000)).unwrap().summary("sigma").unwrap();
    assert_near(sigma.mean, 1.6487, 0.02);
    assert_near(sigma.median, 1.0, 0.01);
}

#[test]
fn trap_8_easy_problems_converge_and_say_so() {
    let standard = Model::new(|m| {
        m.sample_n("x", 3, Normal::new(0.0, 1.0));
    });
    for model in [standard, normal_mean(vec![1.0])] {
        let fits = methods().map(|method| model.fit_with(&*method));
        for fit in
            fits.into_iter().chain([model.fit(), model.fit_with(Advi::paper())]).map(Result::unwrap)
        {
            assert!(matches!(fit.verdict(), Verdict::Reliable | Verdict::Unchecked), "{fit}");
            assert!(fit.iterations() < 5000, "{fit}");
        }
    }
}

#[test]
fn trap_9_a_fit_cut_short_is_returned() {
    let advis = [Advi::new(MeanField), Advi::new(FullRank), Advi::paper()]
        .map(|advi| advi.max_iterations(3));
    let others: [&dyn Method; 2] =
        [&Auto::new().max_iterations(3), &vi_core::LaplaceApproximation::new().max_iterations(3)];
    for method in advis.iter().map(|advi| advi as &dyn Method).chain(others) {
        let fit = crate::advi::correlated_pair().fit_with(method).unwrap();
        assert_eq!((fit.verdict(), fit.iterations()), (Verdict::NotConverged, 3));
        assert!(
            fit.summary("x[1]").unwrap().sd > 0.0
                && fit.elbo().is_finite()
                && !fit.elbo_trace().is_empty()
        );
        assert!(fit.reasons()[0].contains("max_iterations"));
    }
}

#[test]
fn trap_15_precision_ignores_the_first_tensor() {
    let single = Tensor::<1>::from_floats([0.5_f32], &Default::default());
    assert_eq!(single.dtype(), vi_core::burn::tensor::DType::F32);
    let model = Model::new(|m| {
        let x = m.sample("x", Normal::new(0.0, 1.0));
        m.derived("constant", m.constant(1.0 + 1e-12));
        m.derived("scaled", x * (1.0 + 1e-12));
        m.sample("half", Normal::new(&single, 1.0));
    });
    let draws = model.log_joint().unwrap().constrain(&[1.0, 0.0]).unwrap();
    assert_eq!(draws.column("constant").unwrap(), [1.0 + 1e-12]);
    assert_eq!(draws.column("scaled").unwrap(), [1.0 + 1e-12]);
    let precise = Model::new(|m| {
        m.sample("x", Normal::new(1.0 + 1e-12, 1e-13));
    });
    assert_near(precise.fit().unwrap().summary("x").unwrap().median, 1.0 + 1e-12, 1e-13);
}
