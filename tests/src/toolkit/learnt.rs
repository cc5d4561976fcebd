use elbo::burn::lr_scheduler::cosine::CosineAnnealingLrSchedulerConfig;
use elbo::burn::optim::{AdamWConfig, RmsPropConfig};
use vi_core::optimizers::{Adam, Adjust, BurnOptimizer, Optimizer};
use vi_core::{Method, Rng};
use vi_examples::autoencoder::Autoencoder;

use super::*;
use crate::common::*;

/// Marginally y ~ N(centre, spread² + 1).
fn noisy(y: &Data) -> Model<'_> {
    Model::new(move |m| {
        let (centre, spread) =
            (m.param("centre", 0.0), m.param_in("spread", 1.0, Support::Positive));
        m.rows(y.shape()[0], |rows| {
            let truth = m.sample_n("truth", rows.len(), Normal::new(centre, spread));
            m.observe("y", Normal::new(truth, 1.0), rows.select(y));
        });
        m.sample("other", Normal::new(0.0, 1.0));
    })
}

#[test]
fn every_method_learns_the_marginal_maximum() {
    let y = Vec::from_iter(Rng::new(1).normals(24).iter().map(|z| 7.0 + 3.0 * z));
    let (mean, sd) = vi_stats::mean_and_sd(&y);
    let (spread, y) = ((sd * sd * 23.0 / 24.0 - 1.0).sqrt(), Data::from(y));
    let methods: [(&dyn Method, f64); 4] = [
        (&Auto::new(), 0.01),
        (&vi_core::LaplaceApproximation::new(), 0.01),
        (&Advi::new(MeanField), 0.1),
        (&Advi::new(MeanField).batch_size(8), 0.1),
    ];
    for (method, tolerance) in methods {
        let fit = noisy(&y).fit_with(method).unwrap();
        let found = ["centre", "spread"].map(|name| fit.learnt(name).unwrap()[0]);
        assert!(
            (found[0] - mean).abs() + (found[1] - spread).abs() < tolerance,
            "{mean} {spread}\n{fit}"
        );
        assert_eq!(reopened(&fit), fit);
    }
    // A new row is predicted under what was learnt.
    let fit = noisy(&y).fit().unwrap();
    assert_eq!(fit.verdict(), Verdict::Reliable, "{fit}");
    let score = noisy(&Data::from([9.0])).log_predictive(&reopened(&fit)).unwrap().mean();
    assert_near(score, normal_log_density(9.0, mean, spread.hypot(1.0)), 0.03);
}

#[test]
fn empirical_bayes_passes_the_elbos_maximum_where_the_posterior_is_skewed() {
    // Marginally negative binomial, and likeliest where shape / rate is the mean.
    let y = [0.0, 0.0, 1.0, 0.0, 9.0, 0.0, 2.0, 0.0];
    let model = Model::new(|m| {
        let shape = m.param_in("shape", 1.0, Support::Positive);
        m.observe("y", Poisson::new(m.sample_n("rate", 8, Gamma::new(shape, 0.25))), y);
    });
    let likelihood =
        |shape: f64| values(&GammaPoisson::new(shape, 0.25).log_prob_sum(&y.into()).unwrap())[0];
    let best = (1..1000).map(|step| likelihood(f64::from(step) / 500.0)).fold(f64::MIN, f64::max);
    let fit = model.fit().unwrap();
    assert!(best - likelihood(fit.learnt("shape").unwrap()[0]) < 0.02, "{fit}");
}

#[test]
fn map_finds_the_mode_on_either_scale_and_maximum_likelihood_with_no_latents() {
    let model = Model::new(|m| drop(m.sample("rate", Gamma::new(3.0, 0.01))));
    assert_near(model.fit_with(Map::new()).unwrap().summary("rate").unwrap().mean, 200.0, 1e-2);
    assert_near(
        model.fit_with(Map::new().jacobian(true)).unwrap().summary("rate").unwrap().mean,
        300.0,
        1e-2,
    );

    let model = Model::new(|m| {
        let sd = m.derived("sd", m.param_in("variance", 1.0, Support::Positive).sqrt());
        m.observe("y", Normal::new(m.param("mean", 0.0), sd), Y);
    });
    let (mean, sd) = vi_stats::mean_and_sd(&Y);
    for fit in [model.fit().unwrap(), model.fit_with(Map::new()).unwrap()] {
        assert_near(fit.learnt("mean").unwrap()[0], mean, 1e-3);
        assert_near(fit.summary("sd").unwrap().mean, sd * (7.0_f64 / 8.0).sqrt(), 1e-3);
        assert_eq!(fit.verdict(), Verdict::Unchecked);
    }
    let spike = Model::new(|m| drop(m.sample("x", Gamma::new(0.5, 1.0))));
    assert_eq!(spike.fit_with(Map::new()).unwrap().verdict(), Verdict::NotConverged);
}

#[test]
fn a_linear_autoencoder_reaches_probabilistic_pca() {
    let mut rng = Rng::new(2);
    let signal = random([120, 2], &mut rng).matmul(random([2, 6], &mut rng));
    let images =
        vi_stats::Matrix::new(values(&(signal + random([120, 6], &mut rng) * 0.5)), 6).unwrap();
    let autoencoder = Autoencoder::new(&images, &[]).unwrap();
    let (model, guide) = (autoencoder.model(), autoencoder.guide());
    let train = || Train::new(&guide).batch_size(40).optimizer(Adam::new().step_size(0.02));
    let (fit, exact) =
        (model.fit_with(train()).unwrap(), autoencoder.pca_log_likelihood().unwrap());
    assert!((-0.001..0.01).contains(&(1.0 - exact / fit.elbo())), "{exact}\n{fit}");

    // The saved encoder gives the draws' means.
    let encoder = reopened(&fit).module("encoder", &autoencoder.encoder).unwrap();
    let code = values(&encoder.forward(autoencoder.images.to_tensor().unwrap()).at(0));
    assert_moments(&fit, "z[1,1]", (code[0], code[2].exp()), 0.06);

    let warm = model.fit_with(train().start_from(&fit)).unwrap();
    assert!(
        3 * warm.iterations() <= fit.iterations() && warm.elbo() > fit.elbo() - 2.0,
        "{fit}\n{warm}"
    );
    let short = |threads| on_threads(threads, || model.fit_with(train().epochs(3)).unwrap());
    assert_eq!(short(1).draws(), short(3).draws());
    assert_eq!(short(1).verdict(), Verdict::NotConverged);
    let steps = |device| {
        model
            .fit_with(train().epochs(1).device(device))
            .unwrap()
            .learnt("decoder")
            .unwrap()
            .to_vec()
    };
    assert_all_close(&steps(Device::Composed), &steps(Device::Cpu), 1e-6, "weights");
}

#[test]
fn burns_optimisers_schedules_and_clipping_take_their_steps() {
    let steps = |rule: &dyn Optimizer| {
        let (mut memory, at) = (Vec::new(), tensor(vec![0.5, -1.0], [2]));
        let step = |(count, slope): (usize, f64)| {
            values(&rule.step(&mut memory, count, &at, tensor(vec![slope, 4.0], [2])))
        };
        [3.0, -1.0, 2.0].into_iter().enumerate().flat_map(step).collect::<Vec<_>>()
    };
    let theirs = BurnOptimizer::new(
        AdamWConfig::new().with_weight_decay(0.0).with_epsilon(1e-8).init(),
        0.03,
    );
    let ours = steps(&Adam::new());
    assert_all_close(&steps(&theirs), &ours, 1e-5, "Adam");
    assert_all_close(&steps(&theirs), &ours, 1e-5, "Adam, in a second ascent");
    assert_near(
        steps(&Adam::new().scheduled(|count| 1.0 / (1 + count) as f64))[5],
        ours[5] / 3.0,
        1e-12,
    );
    let plain = BurnOptimizer::new(elbo::burn::optim::SgdConfig::new().init(), 1.0);
    assert_all_close(&steps(&plain.clipped(1.0))[..2], &[0.6, 0.8], 1e-9, "clipped");

    let annealed = || {
        BurnOptimizer::new(
            RmsPropConfig::new().init(),
            CosineAnnealingLrSchedulerConfig::new(0.02, 400).init().unwrap(),
        )
    };
    let model = Model::new(|m| drop(m.sample("x", Normal::new(2.0, 0.5))));
    let guide = CustomGuide::new(|g| {
        drop(g.sample(
            "x",
            Normal::new(g.param("mean", 0.0), g.param_in("sd", 1.0, Support::Positive)),
        ))
    });
    assert_moments(
        &model.fit_with(Train::new(&guide).optimizer(annealed()).epochs(400)).unwrap(),
        "x",
        (2.0, 0.5),
        0.06,
    );
}

#[test]
fn a_bad_point_parameter_is_named() {
    let with = |declare: fn(&Context)| {
        Model::new(move |m| (declare(m), m.sample("x", Normal::new(0.0, 1.0))).0).fit()
    };
    assert_names(
        with(|m| drop(m.param_in("sd", -1.0, Support::Positive))),
        "sd",
        "must be a finite number above 0",
    );
    assert_names(with(|m| drop(m.param_in("sd", 0.0, Support::NonNegative))), "sd", "edge");
    assert_names(with(|m| drop(m.param("w", [[1.0, 2.0], [3.0, 4.0]]))), "w", "matrix_param");
    assert_names(with(|m| drop((m.param("w", 1.0), m.param("w", [1.0, 2.0])))), "w", "used twice");
}
