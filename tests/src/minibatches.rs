//! Subsampled rows, against closed forms.

use std::sync::atomic::{AtomicUsize, Ordering};

use proptest::prelude::*;
use vi_core::estimators::{ImportanceWeighted, Reparameterized};
use vi_core::guides::{LowRank, MultivariateT};
use vi_core::optimizers::{DistanceOverGradients, WindowedAdaGrad};
use vi_core::prelude::*;
use vi_core::{Problem, Rng};

use crate::common::*;

fn batches(size: usize) -> Advi {
    Advi::new(MeanField).batch_size(size)
}

/// A flat prior, so the posterior is the sample mean ± sd / √n.
fn mean_of(y: &[f64], sd: f64) -> Model<'static> {
    let (count, y) = (y.len(), Data::from(y));
    Model::new(move |m| {
        let mu = m.sample("mu", Flat::real());
        m.rows(count, |rows| m.observe("y", Normal::new(mu, sd), rows.select(&y)));
    })
}

fn average(values: &[f64]) -> f64 {
    vi_stats::mean_and_sd(values).0
}

/// Every way that rows enter a model.
pub fn of_every_kind(count: usize, rng: &mut Rng) -> Model<'static> {
    let groups: Vec<usize> = (0..count).map(|row| row % 3).collect();
    let keep: Vec<bool> = (0..count).map(|row| row % 4 != 1).collect();
    let design = Design::new(Data::new(rng.normals(2 * count), &[count, 2]).unwrap()).unwrap();
    let design = design.with_group(&groups, 3).unwrap();
    let y = Data::from(rng.normals(count));
    let flips = Data::from(Vec::from_iter((0..count).map(|_| rng.uniform() < 0.4)));
    Model::new(move |m| {
        let beta = m.sample_n("beta", 5, Normal::new(0.0, 1.0));
        let shares =
            m.rows(count, |rows| m.sample_n("shares", rows.len(), Dirichlet::new([2.0, 3.0, 4.0])));
        let sd = m.sample("sd", HalfNormal::new(1.0));
        m.rows(count, |rows| {
            let effects = beta.clone().select(1, m.indices(&rows.pick(&groups)));
            let z = m.sample_n("z", rows.len(), Normal::new(effects, &sd));
            let mean =
                m.derived("mean", z * shares.narrow(2, 0, 1).reshape([m.draws(), rows.len()]));
            m.observe_masked("y", Normal::new(&mean, 1.0), rows.select(&y), &rows.pick(&keep));
            m.observe("flips", Glm::logit(&rows.design(&design), beta), rows.select(&flips));
            m.factor("penalty", -mean.square());
        });
    })
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn minibatch_gradients_average_to_the_full_one(size in 1..6usize, count in 1..6usize, draws in 1..4usize, seed: u64) {
        let mut rng = Rng::new(seed);
        let target = of_every_kind(size * count, &mut rng).log_joint().unwrap();
        let points = rng.normals(draws * target.dimension());
        let (values, gradients) = target.values_and_gradients(&points).unwrap();
        let mut mean = vec![0.0; values.len() + gradients.len()];
        for first in 0..count {
            let rows: Vec<usize> = (first..size * count).step_by(count).rev().collect();
            let (values, gradients) = target.minibatch(&points, &rows).unwrap();
            mean.iter_mut().zip([values, gradients].concat()).for_each(|(mean, x)| *mean += x / count as f64);
        }
        assert_all_close(&mean, &[values, gradients].concat(), 1e-10, "values and gradients");
    }
}

#[test]
fn trap_2_the_minibatch_factor_stays_out_of_pointwise_scores() {
    let y = Data::from(vec![0.0; 1000]);
    let model = Model::new(|m| {
        let mu = m.sample("mu", Normal::new(0.0, 1e-4));
        m.rows(1000, |rows| m.observe("y", Normal::new(mu, 1.0), rows.select(&y)));
    });
    let fit = model.fit_with(batches(100)).unwrap();
    let scores = model.log_predictive(&fit).unwrap();
    assert_all_close(scores.pointwise("y").unwrap(), &[-0.918_938_5; 1000], 1e-6, "scores");
    assert_near(fit.elbo(), -918.9385, 0.01);
}

#[test]
fn any_units_and_any_order_of_rows_give_the_exact_posterior() {
    for (shift, sd) in [(0.0, 1.0), (1e6, 1.0), (-3e4, 1e5), (5.0, 1e-4), (1e-7, 1e-7)] {
        let mut y = Rng::new(1).normals(2003);
        y.iter_mut().for_each(|y| *y = shift + sd * *y);
        y.sort_by(f64::total_cmp);
        let fit = mean_of(&y, sd).fit_with(batches(50)).unwrap();
        assert_eq!(fit.verdict(), Verdict::Unchecked, "{fit}");
        assert_moments(&fit, "mu", (average(&y), sd / 2003f64.sqrt()), 0.08);
    }
}

#[test]
fn long_epochs_of_noisy_batches_settle_in_a_few_passes() {
    const STEPS: usize = 400;
    let y = Rng::new(1).normals(10 * STEPS);
    for seed in 0..3 {
        let fit = mean_of(&y, 1.0).fit_with(batches(10).seed(seed)).unwrap();
        assert!(fit.iterations() <= 12 * STEPS, "{} steps", fit.iterations());
        assert_moments(&fit, "mu", (average(&y), (y.len() as f64).powf(-0.5)), 0.08);
    }
}

#[test]
fn the_rows_own_latents_are_subsampled_with_them() {
    let mut rng = Rng::new(2);
    let y = Vec::from_iter((0..300).map(|_| 3.0 + 2f64.sqrt() * rng.normal()));
    let (data, widest) = (Data::from(&y), AtomicUsize::new(0));
    let model = Model::new(|m| {
        let mu = m.sample("mu", Flat::real());
        m.rows(300, |rows| {
            // Only steps have 6 draws.
            widest.fetch_max(if m.draws() == 6 { rows.len() } else { 0 }, Ordering::Relaxed);
            let z = m.sample_n("z", rows.len(), Normal::new(mu, 1.0));
            m.observe("y", Normal::new(z, 1.0), rows.select(&data));
        });
    });
    let fit = model.fit_with(batches(32).gradient_draws(6)).unwrap();
    assert_eq!((fit.verdict(), widest.load(Ordering::Relaxed)), (Verdict::Unchecked, 30));
    // Mean-field has the exact means, and each coordinate's conditional sd.
    assert_moments(&fit, "mu", (average(&y), 300f64.sqrt().recip()), 0.1);
    for (row, value) in (1..).zip(&y) {
        assert_moments(
            &fit,
            &format!("z[{row}]"),
            (0.5 * (value + average(&y)), 0.5f64.sqrt()),
            0.1,
        );
    }
}

#[test]
fn every_guide_and_optimiser_takes_minibatches() {
    let mut rng = Rng::new(3);
    let x = Vec::from_iter((0..500).map(|_| 20.0 + 10.0 * rng.normal()));
    let y = Vec::from_iter(x.iter().map(|x| 4.0 - 0.3 * x + rng.normal()));
    let squares: f64 = x.iter().map(|one| (one - average(&x)).powi(2)).sum();
    let slope = x.iter().zip(&y).map(|(one, y)| (one - average(&x)) * y).sum::<f64>() / squares;
    let conditional_sd = x.iter().map(|x| x * x).sum::<f64>().sqrt().recip();
    let design = Design::new(Vec::from_iter(x.iter().map(|&x| [1.0, x]))).unwrap();
    let y = Data::from(y);
    let model = Model::new(|m| {
        let beta = m.sample_n("beta", 2, Flat::real());
        m.rows(500, |rows| {
            m.observe("y", Glm::gaussian(&rows.design(&design), beta, 1.0), rows.select(&y))
        });
    });
    let exact_sd = squares.sqrt().recip();
    for (advi, sd) in [
        (Advi::new(FullRank), exact_sd),
        (Advi::new(LowRank::new(1)), exact_sd),
        (Advi::new(MultivariateT::new(50.0)), exact_sd),
        (Advi::new(FullRank).importance_sampling(true), exact_sd),
        (Advi::new(MeanField).linear_response(true), exact_sd),
        (Advi::new(MeanField).estimator(Reparameterized), conditional_sd),
        (Advi::new(MeanField).optimizer(WindowedAdaGrad::new()), conditional_sd),
        (Advi::new(MeanField).optimizer(DistanceOverGradients), conditional_sd),
    ] {
        let fit = model.fit_with(advi.batch_size(100)).unwrap();
        let found = fit.summary("beta[2]").unwrap();
        assert_eq!(fit.verdict(), Verdict::Unchecked, "{fit}");
        assert!(
            (found.mean - slope).abs() < 0.1 * exact_sd && (found.sd / sd).ln().abs() < 0.1,
            "{slope} ± {sd}\n{fit}"
        );
    }
}

#[test]
fn the_papers_algorithm_takes_minibatches() {
    let y = Vec::from_iter(Rng::new(4).normals(1000).into_iter().map(|y| y + 2.0));
    let fit = mean_of(&y, 1.0).fit_with(Advi::paper().batch_size(100)).unwrap();
    assert_near(fit.summary("mu").unwrap().mean, average(&y), 0.15);
}

#[test]
fn one_seed_gives_one_result_on_any_number_of_threads() {
    let model = of_every_kind(40, &mut Rng::new(5));
    let fit = |threads, seed| {
        on_threads(threads, || model.fit_with(batches(8).max_iterations(200).seed(seed)).unwrap())
    };
    assert_eq!(fit(1, 0).draws(), fit(3, 0).draws());
    assert_ne!(fit(1, 0).draws(), fit(1, 1).draws());
}

#[test]
fn a_fit_that_is_cut_off_or_cannot_settle_says_so() {
    let y = Rng::new(6).normals(100);
    for steps in [0, 3, 130] {
        let fit = mean_of(&y, 1.0).fit_with(batches(10).max_iterations(steps)).unwrap();
        assert_eq!((fit.verdict(), fit.iterations()), (Verdict::NotConverged, steps));
    }
    let y = Data::from(y);
    let with = |term: fn(Tensor<2>) -> Tensor<2>| {
        let model = Model::new(|m| {
            m.factor("term", term(m.sample("x", Flat::real())));
            m.rows(100, |rows| m.observe("y", Normal::new(0.0, 1.0), rows.select(&y)));
        });
        model.fit_with(batches(10).max_iterations(5000)).unwrap().verdict()
    };
    assert_eq!(with(|x| x * 0.0), Verdict::NotConverged, "an improper posterior");
    assert_ne!(
        with(|x| (x.clone() + 1.0).sqrt() * 0.0 - x.square()),
        Verdict::Unchecked,
        "a hard limit"
    );
}

#[test]
fn rows_that_are_not_independent_are_refused_by_name() {
    let y = Data::from(Rng::new(7).normals(20));
    let fault = |body: &(dyn Fn(&Context, &vi_core::Rows, Tensor<2>) + Sync)| {
        let model = Model::new(|m| {
            let mu = m.sample("mu", Normal::new(0.0, 1.0));
            m.rows(20, |rows| body(m, rows, mu));
        });
        match model.fit_with(batches(5)).unwrap_err() {
            Error::Site { site, problem, .. } => (site, problem),
            other => panic!("{other}"),
        }
    };
    let mixes = ("y".to_owned(), Problem::MixesRows);
    assert_eq!(fault(&|m, _, mu| m.observe("y", Normal::new(mu, 1.0), &y)), mixes);
    let centred = |y: Tensor<2>| y.clone() - y.mean_dim(1);
    assert_eq!(
        fault(&|m, rows, mu| m
            .factor("y", (centred(m.constant(rows.select(&y))) - mu).square().neg())),
        mixes
    );
    let (site, problem) = fault(&|m, _, _| drop(m.sample("sd", HalfNormal::new(1.0))));
    assert!(site == "sd" && problem.to_string().contains("before the rows"));
    assert!(fault(&|_, rows, _| drop(rows.pick(&[1, 2]))).1.to_string().contains("data with 2"));
    assert!(fault(&|m, _, _| m.rows(20, |_| ())).1.to_string().contains("one set of rows"));

    let leak = Model::new(|m| {
        let z = m.rows(20, |rows| m.sample_n("z", rows.len(), Normal::new(0.0, 1.0)));
        m.derived("total", z.sum_dim(1));
    });
    assert_eq!(leak.fit().unwrap_err().site(), Some("total"));
}

#[test]
fn unusable_settings_name_their_remedy() {
    let message = |model: &Model, advi: Advi| model.fit_with(advi).unwrap_err().to_string();
    let (with_rows, without) =
        (mean_of(&[1.0, 2.0], 1.0), Model::new(|m| drop(m.sample("x", Normal::new(0.0, 1.0)))));
    assert!(message(&without, batches(5)).contains("m.rows"));
    assert!(message(&with_rows, batches(0)).contains("`batch_size` is 0"));
    assert!(message(&with_rows, batches(1).estimator(ImportanceWeighted)).contains("bias"));
    assert!(with_rows.log_joint().unwrap().minibatch(&[0.0], &[2]).is_err());
    for size in [1, 2, usize::MAX] {
        assert_moments(
            &with_rows.fit_with(batches(size)).unwrap(),
            "mu",
            (1.5, 0.5f64.sqrt()),
            0.08,
        );
    }
}

#[test]
fn a_start_picks_the_mode_and_is_checked() {
    let model = Model::new(|m| {
        m.sample(
            "x",
            Mixture::new([0.5, 0.5], [LogNormal::new(0.0, 0.1), LogNormal::new(5.0, 0.1)]),
        );
    });
    let fit = |site, start: &[f64]| {
        model.clone().with_start(site, start).fit_with(Advi::new(MeanField).in_stages())
    };
    assert_near(fit("x", &[100.0]).unwrap().summary("x").unwrap().mean, 5.005f64.exp(), 1.5);
    assert_near(fit("x", &[2.0]).unwrap().summary("x").unwrap().mean, 1.005, 0.01);
    for (site, start) in [("x", &[-1.0][..]), ("x", &[1.0, 2.0]), ("x", &[f64::NAN]), ("z", &[1.0])]
    {
        assert_eq!(fit(site, start).unwrap_err().site(), Some(site));
    }
}
