use vi_cavi::factors::*;
use vi_cavi::*;

use super::simulated::*;
use crate::common::{assert_all_close, assert_near};

fn six() -> Matrix {
    Matrix::column("x", [-1.0, 0.0, 1.0, 9.0, 10.0, 11.0]).unwrap()
}

macro_rules! each_mixture {
    ($components:expr, |$model:ident| $body:block) => {
        let $model = GaussianMixture::unit($components);
        $body
        let $model = GaussianMixture::diagonal($components);
        $body
        let $model = GaussianMixture::normal($components);
        $body
    };
}

#[test]
fn trap_10_the_predictive_integrates_to_one() {
    let grid = Matrix::column("x", (-10_000..10_000).map(|at| 0.05 * f64::from(at))).unwrap();
    each_mixture!(2, |model| {
        let densities = model.fit(&six()).unwrap().posterior().predict(&grid).unwrap();
        assert_near(densities.iter().map(|at| 0.05 * at.log_density.exp()).sum(), 1.0, 1e-6);
    });
}

#[test]
fn the_predictive_is_the_mean_of_the_band() {
    let data = points(40, 2, 2, 4.0, &mut Rng::new(3));
    each_mixture!(2, |model| {
        let fit = model.fit(&data).unwrap();
        let band = fit.posterior().density_band(&data, 5000, 1).unwrap();
        for (exact, drawn) in fit.posterior().predict(&data).unwrap().iter().zip(band) {
            assert_near(exact.log_density.exp(), drawn.mean, 4.5 * drawn.sd / 5000_f64.sqrt());
            assert!(drawn.lower < drawn.mean && drawn.mean < drawn.upper);
        }
    });
}

#[test]
fn one_start_finds_planted_clusters() {
    for seed in 0..5 {
        let data = points(1200, 20, 12, 2.0, &mut Rng::new(seed));
        each_mixture!(12, |model| {
            let fit = model.fit_with(&data, Cavi::new().seed(seed).draws(1)).unwrap();
            let first = data.select(0..48).unwrap();
            let labels: Vec<usize> =
                fit.posterior().predict(&first).unwrap().iter().map(|a| a.component).collect();
            assert!(labels.chunks(12).all(|period| period == &labels[..12]));
            assert!((0..12).all(|component| labels.contains(&component)));
        });
    }
}

#[test]
fn degenerate_data_stay_finite() {
    let with_constant =
        (0..40).map(|row| [f64::from(row % 2 * 10) + 0.01 * f64::from(row), 7.0, 0.0]);
    let cases = [
        Matrix::from_rows(with_constant).unwrap(),
        Matrix::from_rows([[1.0, 2.0]; 30]).unwrap(),
        Matrix::from_rows([[1.0; 9], [5.0; 9]].repeat(20)).unwrap(),
        six(),
    ];
    for data in &cases {
        each_mixture!(6, |model| {
            for fit in
                [model.fit(data).unwrap(), model.fit_with(data, Svi::new().batch_size(5)).unwrap()]
            {
                assert_eq!(fit.verdict(), Verdict::Unchecked, "{fit}");
                let summaries = fit.summaries();
                assert!(
                    summaries.iter().all(|s| (s.mean + s.sd + s.lower + s.upper).is_finite()),
                    "{fit:#}"
                );
                assert!(
                    fit.draws().variables().iter().flat_map(|v| v.values()).all(|x| x.is_finite())
                );
                assert!(fit.posterior().score(data).unwrap().is_finite());
            }
        });
    }
    let fit = GaussianMixture::diagonal(2).fit(&cases[0]).unwrap();
    assert_near(fit.summary("weight[1]").unwrap().mean, 0.5, 1e-6);
    assert!(fit.reasons()[1].contains("2 columns, the first being `2`, are constant"));
}

#[test]
fn default_priors_follow_the_units() {
    let data = points(200, 2, 3, 3.0, &mut Rng::new(6));
    let moved = data.values().chunks(2).map(|row| [1e-6 * row[0], 1e9 + 1e3 * row[1]]);
    let moved = Matrix::from_rows(moved).unwrap();
    let fit = |data| GaussianMixture::diagonal(3).fit(data).unwrap();
    let (plain, scaled) = (fit(&data), fit(&moved));
    assert_all_close(
        &scaled.posterior().mean_weights(),
        &plain.posterior().mean_weights(),
        1e-6,
        "weights",
    );
    assert_near(scaled.elbo(), plain.elbo() + 200.0 * 1e3_f64.ln(), 1e-5);
    assert_near(
        scaled.summary("sd[2,2]").unwrap().mean / plain.summary("sd[2,2]").unwrap().mean,
        1e3,
        1e-3,
    );
}

#[test]
fn components_keep_their_own_priors_and_weights() {
    let priors = [Normal::new(10.0, 1.0), Normal::new(-1.0, 1.0)];
    let fit = GaussianMixture::unit(2).component_priors(priors).fit(&six()).unwrap();
    assert_near(fit.summary("mean[1,x]").unwrap().mean, 10.0, 1e-9);
    assert_near(fit.summary("mean[2,x]").unwrap().mean, -0.25, 1e-9);
    assert_near(fit.summary("mean[2,x]").unwrap().sd, 0.5, 1e-9);

    let lopsided = Matrix::column("x", [-1.0, 9.0, 10.0, 11.0, 10.5]).unwrap();
    let fit = GaussianMixture::unit(2).weights([0.8, 0.2]).fit(&lopsided).unwrap();
    assert!(fit.summary("mean[1,x]").unwrap().mean > 9.0);
}
