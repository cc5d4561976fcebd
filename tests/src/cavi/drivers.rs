use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use proptest::prelude::*;
use vi_cavi::{Rng, *};
use vi_stats::Family;

use super::simulated::*;
use crate::common::{assert_all_close, assert_near, on_threads, seeded};

fn figures(fit: &Fit) -> Vec<f64> {
    fit.summaries()
        .iter()
        .flat_map(|summary| [summary.mean, summary.sd])
        .chain([fit.elbo()])
        .collect()
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn svi_on_the_whole_data_with_step_one_is_cavi(seed: u64, k in 1..5_usize, steps in 1..6_usize) {
        let data = points(60, 2, 3, 1.0, &mut Rng::new(seed));
        let corpus = corpus(12, 9, 3, 10, &mut Rng::new(seed));
        let cavi = || Cavi::new().seed(seed).max_iterations(steps).draws(1);
        let svi = |cavi: &Fit| Svi::new().seed(seed).batch_size(60).kappa(0.0).max_iterations(cavi.iterations()).draws(1);
        macro_rules! compare {
            ($model:expr, $data:expr) => {
                let batch = $model.fit_with($data, cavi()).unwrap();
                assert_all_close(&figures(&$model.fit_with($data, svi(&batch)).unwrap()), &figures(&batch), 1e-9, stringify!($model));
            };
        }
        compare!(GaussianMixture::unit(k), &data);
        compare!(GaussianMixture::diagonal(k), &data);
        compare!(GaussianMixture::normal(k), &data);
        compare!(Lda::new(k), &corpus);
    }
}

#[test]
fn minibatches_of_sorted_rows_reach_the_batch_optimum() {
    let data = points(6000, 3, 4, 4.0, &mut Rng::new(2));
    let data = data.select((0..6000).map(|at| at % 1500 * 4 + at / 1500)).unwrap();
    let model = GaussianMixture::diagonal(4);
    let (batch, stochastic) =
        (model.fit(&data).unwrap(), model.fit_with(&data, Svi::new().batch_size(128)).unwrap());
    assert_eq!(stochastic.verdict(), Verdict::Unchecked);
    assert!((0.0..10.0).contains(&(batch.elbo() - stochastic.elbo())), "{batch}\n{stochastic}");
    for (batch, stochastic) in batch.summaries().iter().zip(stochastic.summaries()) {
        assert_near(stochastic.mean, batch.mean, 1.5 * batch.sd);
        assert_near(stochastic.sd / batch.sd, 1.0, 0.05);
    }
}

#[test]
fn trap_11_restarts_keep_the_best_run_and_its_bound() {
    let mut improved = 0;
    for seed in 0..12 {
        let mut rng = Rng::new(seed);
        let data = Matrix::new((0..200).map(|_| rng.uniform()).collect(), 2).unwrap();
        let fit = |restarts| {
            let finals = Arc::new(Mutex::new(vec![0.0; restarts]));
            let record = finals.clone();
            let cavi =
                Cavi::new().seed(seed).restarts(restarts).draws(1).on_progress(move |progress| {
                    record.lock().unwrap()[progress.restart] = progress.elbo;
                    ControlFlow::Continue(())
                });
            let prior = factors::NormalGamma::new(0.5, 0.1, factors::Gamma::new(5.0, 0.1));
            let fit = GaussianMixture::diagonal(2)
                .concentration(5.0)
                .prior(prior)
                .fit_with(&data, cavi)
                .unwrap();
            assert_eq!(fit.elbo(), finals.lock().unwrap().iter().copied().fold(f64::MIN, f64::max));

            // The bound, again from the returned factors alone.
            use factors::Factor;
            let (weights, components) =
                (fit.posterior().weights().unwrap(), || fit.posterior().components());
            let row = |row: usize| {
                let cells = |cells: &[factors::NormalGamma]| {
                    cells.iter().zip(data.row(row)).map(|(c, &x)| c.mean_ln_density(x)).sum::<f64>()
                };
                vi_stats::log_sum_exp(&Vec::from_iter(
                    components().zip(weights.mean_lns()).map(|(c, w)| w + cells(c)),
                ))
            };
            let divergence = weights.divergence(&factors::Dirichlet::symmetric(2, 5.0))
                + components().flatten().map(|cell| cell.divergence(&prior)).sum::<f64>();
            assert_near(fit.elbo(), (0..100).map(row).sum::<f64>() - divergence, 1e-9);
            fit.elbo()
        };
        let (one, ten) = (fit(1), fit(10));
        assert!(ten >= one);
        improved += usize::from(ten > one + 0.01);
    }
    assert!(improved > 0, "no case had several optima");
}

#[test]
fn a_fit_that_is_cut_off_or_stopped_returns_its_state() {
    let (data, model) = (points(300, 2, 3, 0.7, &mut Rng::new(1)), GaussianMixture::diagonal(3));
    let stop = |progress: &Progress| match progress.iteration {
        3 => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    for (fit, words) in [
        (model.fit_with(&data, Cavi::new().max_iterations(3)), "max_iterations"),
        (model.fit_with(&data, Svi::new().max_iterations(3)), "max_iterations"),
        (model.fit_with(&data, Cavi::new().on_progress(stop)), "on request"),
        (model.fit_with(&data, Svi::new().on_progress(stop)), "on request"),
    ] {
        let fit = fit.unwrap();
        assert_eq!((fit.verdict(), fit.iterations()), (Verdict::NotConverged, 3));
        assert!(
            fit.reasons()[0].contains(words) && fit.posterior().score(&data).unwrap().is_finite()
        );
    }
}

/// A model whose sweeps report these ELBOs.
struct Scripted(&'static [f64]);

impl CoordinateAscent for Scripted {
    type State = usize;
    type Posterior = SamplePosterior;

    fn start(&self, _: &mut Rng) -> Result<usize, Error> {
        Ok(0)
    }

    fn sweep(&self, sweeps: &mut usize) -> Result<f64, Error> {
        *sweeps += 1;
        Ok(self.0[*sweeps - 1])
    }

    fn posterior(&self, _: usize) -> SamplePosterior {
        *NormalSample::new().fit(&[1.0, 2.0]).unwrap().posterior()
    }
}

#[test]
fn a_wrong_update_is_not_taken_for_convergence() {
    let fit = Cavi::new().fit(&Scripted(&[-9.0, -5.0, -5.5])).unwrap();
    assert!(
        fit.verdict() == Verdict::Unreliable && fit.reasons()[0].contains("fell by 5.0e-1"),
        "{fit}"
    );
    let error = Cavi::new().fit(&Scripted(&[-9.0, f64::NAN])).unwrap_err();
    assert!(matches!(error, Error::Breakdown { .. }) && error.to_string().contains("iteration 2"));
}

#[test]
fn one_seed_gives_one_result_on_any_number_of_threads() {
    let mut rng = Rng::new(3);
    let (data, corpus) = (points(5000, 12, 5, 1.0, &mut rng), corpus(150, 400, 4, 60, &mut rng));
    let mut rows = |family, levels: &[usize]| regression(family, 20_000, 3, levels, &mut rng);
    let (linear, binary) = (rows(Family::Gaussian, &[8000, 5]), rows(Family::Logit, &[]));
    let counts = rows(Family::Poisson, &[2000]);
    let cavi = || Cavi::new().seed(5).restarts(2).max_iterations(4).draws(5);
    let svi = || Svi::new().seed(5).batch_size(3000).max_iterations(5).draws(5);
    let fits = || -> [Fit; 7] {
        [
            GaussianMixture::diagonal(9).fit_with(&data, cavi()).unwrap().into(),
            GaussianMixture::normal(9).fit_with(&data, svi()).unwrap().into(),
            Lda::new(12).fit_with(&corpus, cavi()).unwrap().into(),
            Lda::new(12).fit_with(&corpus, svi().batch_size(50)).unwrap().into(),
            LinearMixed::new().fit_with(&linear, cavi()).unwrap().into(),
            Regression::logistic().fit_with(&binary, cavi()).unwrap().into(),
            PoissonMixed::new().fit_with(&counts, cavi()).unwrap().into(),
        ]
    };
    for (one, three) in on_threads(1, fits).iter().zip(on_threads(3, fits)) {
        assert!(one.elbo_trace() == three.elbo_trace() && one.draws() == three.draws(), "{one}");
    }
}

#[test]
fn draws_agree_with_the_exact_summaries_and_both_survive_saving() {
    let mut rng = Rng::new(8);
    let (data, corpus) = (points(90, 2, 3, 5.0, &mut rng), corpus(20, 12, 2, 40, &mut rng));
    let mut rows = |family, levels: &[usize]| regression(family, 120, 2, levels, &mut rng);
    let fits: [Fit; 9] = [
        GaussianMixture::unit(3).fit(&data).unwrap().into(),
        GaussianMixture::diagonal(3).fit(&data).unwrap().into(),
        GaussianMixture::normal(3).concentration(2.0).fit(&data).unwrap().into(),
        Lda::new(2).topic_concentration(2.0).fit(&corpus).unwrap().into(),
        NormalSample::new().fit(data.values()).unwrap().into(),
        Ard::new().fit(&rows(Family::Gaussian, &[])).unwrap().into(),
        LinearMixed::new().fit(&rows(Family::Gaussian, &[12, 20])).unwrap().into(),
        Regression::probit().fit(&rows(Family::Probit, &[])).unwrap().into(),
        PoissonMixed::new().fit(&rows(Family::Poisson, &[20])).unwrap().into(),
    ];
    for fit in fits {
        for exact in fit.summaries() {
            let drawn = Summary::of("", fit.draws().column(&exact.name).unwrap());
            let gaps = [
                drawn.mean - exact.mean,
                drawn.sd - exact.sd,
                drawn.median - exact.median,
                (drawn.upper - exact.upper) / 4.0,
            ];
            assert!(gaps.iter().all(|gap| gap.abs() < 0.12 * exact.sd), "{exact:?}\n{drawn:?}");
        }
        assert_eq!(
            serde_json::from_str::<Fit>(&serde_json::to_string(&fit).unwrap()).unwrap(),
            fit
        );
    }
}
