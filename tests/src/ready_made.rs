//! ARD, the factorisations and the log-normal mixture, against planted answers and their formulas.

use vi_core::prelude::*;
use vi_core::{Method, Rng};
use vi_examples::simulated::{PlantedClusters, SparseRegression, adjusted_rand_index};
use vi_models::{
    ArdRegression, FactorPrior, Factorisation, LogNormalMixture, Matrix, RegressionData,
};
use vi_stats::special::{LN_SQRT_2PI, ln_gamma};

use crate::common::*;

const WEAK_DIRICHLET: FactorPrior =
    FactorPrior::DirichletExponential { concentration: 1.0, rate: 0.01 };

pub fn check_ard(method: impl Method) {
    let mut rng = Rng::new(1);
    let truth = SparseRegression::new(4, &mut rng);
    let (train, test) = (truth.rows(400, &mut rng), truth.rows(200, &mut rng));
    let fit = ArdRegression::new().fit_with(&train, method).unwrap();
    let closed_form = vi_cavi::Ard::new().fit(&train).unwrap();
    for (column, &coefficient) in (1..).zip(&truth.coefficients) {
        assert_near(fit.summary(&format!("x{column}")).unwrap().mean, coefficient, 0.15);
    }
    let exact = closed_form.summary("x1").unwrap();
    assert_moments(&fit, "x1", (exact.mean, exact.sd), 0.25);
    let score = ArdRegression::new().log_predictive(&fit, &test).unwrap().mean();
    assert_near(score, closed_form.posterior().score(&test).unwrap(), 0.02);
}

/// Counts of rank 2 that either prior can express, and their rates.
fn planted_counts(rows: usize, columns: usize) -> (Matrix, Vec<f64>) {
    let mut rng = Rng::new(2);
    let beta: Vec<[f64; 2]> =
        (0..columns).map(|_| [120.0 * rng.uniform(), 5.0 + 30.0 * rng.uniform()]).collect();
    let shares = Vec::from_iter((0..rows).map(|_| 0.05 + 0.4 * rng.uniform()));
    let rates = Vec::from_iter(
        shares
            .iter()
            .flat_map(|share| beta.iter().map(move |[a, b]| share * a + (1.0 - share) * b)),
    );
    let counts = Poisson::new(&rates).sample(1, rates.len(), &mut rng).unwrap();
    (Matrix::new(counts, columns).unwrap(), rates)
}

pub fn check_factorisations(method: impl Method) {
    let (counts, rates) = planted_counts(40, 30);
    let (train, test) = Factorisation::hold_out(&counts, 0.2, 0).unwrap();
    let held_out = || test.values().iter().zip(&rates).filter(|(count, _)| !count.is_nan());
    let oracle: f64 =
        held_out().map(|(count, rate)| count * rate.ln() - rate - ln_gamma(count + 1.0)).sum();
    for model in [
        Factorisation::gamma_poisson(2),
        Factorisation::gamma_poisson(2).paper_priors(),
        Factorisation::dirichlet_exponential(2),
        Factorisation::new(2, WEAK_DIRICHLET),
    ] {
        let fit = model.fit_with(&train, &method).unwrap();
        let scores = model.log_predictive(&fit, &test).unwrap();
        assert_eq!(scores.pointwise("counts").unwrap().len(), held_out().count());
        assert_near(scores.mean(), oracle / held_out().count() as f64, 0.12);
        let predicted = model.predict(&fit).unwrap();
        let errors =
            predicted.values().iter().zip(&rates).map(|(found, rate)| (found / rate).ln().powi(2));
        assert!(errors.sum::<f64>() / 1200.0 < 0.09 * 0.09, "{model:?}");
    }
}

pub fn check_mixture(method: impl Method) {
    let mut rng = Rng::new(3);
    let (points, planted) = PlantedClusters::new(3, 5, 4.0, &mut rng).rows(300, &mut rng).unwrap();
    let model = LogNormalMixture::new(3).mean_prior(3.0).weight_prior(1.0);
    let fit = model.fit_with(&points, method).unwrap();
    let found = model.predict(&fit, &points).unwrap();
    assert_eq!(adjusted_rand_index(&found, &planted), 1.0);
    for k in 0..3 {
        let members =
            Vec::from_iter((0..300).filter(|&row| found[row] == k).map(|row| points.row(row)[1]));
        let ((mean, sd), size) = (vi_stats::mean_and_sd(&members), members.len() as f64);
        assert_moments(&fit, &format!("mean[{},2]", k + 1), (mean, sd / size.sqrt()), 0.25);
        assert_near(fit.summary(&format!("sd[{},2]", k + 1)).unwrap().mean, sd, 0.05 * sd);
        assert_near(fit.summary(&format!("weight[{}]", k + 1)).unwrap().mean, size / 300.0, 0.01);
    }
}

#[test]
fn each_model_finds_its_planted_answer_with_and_without_minibatches() {
    check_ard(Auto::new());
    for size in [20, 1000] {
        let advi = Advi::new(MeanField).batch_size(size);
        check_ard(&advi);
        check_factorisations(&advi);
        check_mixture(&advi);
    }
}

#[test]
fn the_start_finds_every_cluster_when_rows_are_further_apart_than_clusters() {
    for seed in 0..4 {
        let mut rng = Rng::new(seed);
        let (points, planted) =
            PlantedClusters::new(16, 300, 0.42, &mut rng).rows(2000, &mut rng).unwrap();
        let default = LogNormalMixture::new(16).seed(seed);
        for model in [default, default.paper_priors()] {
            let start = model
                .fit_with(
                    &points,
                    Advi::new(MeanField).batch_size(1000).max_iterations(0).draws(10),
                )
                .unwrap();
            let agreement = adjusted_rand_index(&model.predict(&start, &points).unwrap(), &planted);
            assert!(agreement > 0.98, "{agreement} on seed {seed}");
        }
    }
}

#[test]
fn the_adjusted_rand_index_is_scikit_learns() {
    assert_near(adjusted_rand_index(&[0, 0, 1, 2], &[0, 0, 1, 1]), 4.0 / 7.0, 1e-12);
    assert_near(adjusted_rand_index(&[0, 0, 1, 1], &[0, 1, 0, 1]), -0.5, 1e-12);
}

#[test]
fn the_log_joints_are_the_papers() {
    let at_zero = |model: Result<Model, Error>| {
        let target = model.unwrap().log_joint().unwrap();
        target.values(&vec![0.0; target.dimension()]).unwrap()[0]
    };
    // Both columns are standardised already, and at zero σ = α = 1 and w = 0.
    let data = RegressionData::new("y", [1.0, -1.0]).without_intercept().column("x", [1.0, -1.0]);
    assert_near(
        at_zero(ArdRegression::new().model(&data)),
        -1.0 - 1.0 - 3.0 * LN_SQRT_2PI - 1.0,
        1e-12,
    );

    // θ's rows are (1, 2) or (½, ½), and β is 1.
    let counts = Matrix::from_rows([[2.0, f64::NAN], [0.0, 1.0]]).unwrap();
    let poisson = |rate: f64| 3.0 * rate.ln() - 3.0 * rate - 2f64.ln();
    assert_near(
        at_zero(Factorisation::gamma_poisson(2).paper_priors().model(&counts)),
        -6.0 - 4.0 + poisson(3.0),
        1e-12,
    );
    let dirichlet = ln_gamma(2000.0) - 2.0 * ln_gamma(1000.0) + 2000.0 * 0.5f64.ln();
    let expected = 2.0 * dirichlet + 4.0 * (0.1f64.ln() - 0.1) + poisson(1.0);
    assert_near(
        at_zero(Factorisation::dirichlet_exponential(2).paper_priors().model(&counts)),
        expected,
        1e-9,
    );

    let log_sd = 1.001f64.ln();
    let priors = -0.1f64.ln() - 0.5 * log_sd * log_sd - log_sd - 2.0 * LN_SQRT_2PI;
    let likelihood = -(1.001f64.powi(-2)) - 2.0 * (log_sd + LN_SQRT_2PI);
    assert_near(
        at_zero(
            LogNormalMixture::new(1)
                .paper_priors()
                .model(&Matrix::column("x", [1.0, -1.0]).unwrap()),
        ),
        priors + likelihood,
        1e-12,
    );
}

#[test]
fn units_and_shifts_change_only_the_units() {
    let mut rng = Rng::new(4);
    let (x, noise) = (rng.normals(60), rng.normals(60));
    let fits = [(1.0, 0.0), (1000.0, 5e4)].map(|(scale, shift)| {
        let moved = || x.iter().map(move |x| scale * x + shift);
        let y = x.iter().zip(&noise).map(|(x, noise)| scale * (2.0 * x + noise) + shift);
        let data = RegressionData::new("y", y).column("x", moved());
        let line = ArdRegression::new().fit(&data).unwrap();
        let points = Matrix::column("x", moved()).unwrap();
        let mixture = LogNormalMixture::new(2).paper_priors().fit(&points).unwrap();
        let single = LogNormalMixture::new(1).fit(&points).unwrap();
        let mean = |fit: &Fit, name| fit.summary(name).unwrap().mean;
        let at_shift = mean(&line, "(Intercept)") + shift * mean(&line, "x");
        [
            mean(&line, "x"),
            (at_shift - shift) / scale,
            mean(&line, "sigma") / scale,
            mean(&mixture, "sd[1,x]") / scale,
            mean(&single, "sd[1,x]") / scale,
        ]
    });
    assert_all_close(&fits[0], &fits[1], 0.02, "after a change of units");
}

#[test]
fn awkward_data_stay_finite() {
    let is_sound = |fit: Result<Fit, Error>| {
        let fit = fit.unwrap();
        assert!(fit.elbo().is_finite() && fit.verdict() != Verdict::NotConverged, "{fit}");
    };
    let ties = Matrix::from_rows((0..40).map(|row| [7.0, f64::from(row % 2)])).unwrap();
    is_sound(LogNormalMixture::new(3).fit(&ties));
    is_sound(LogNormalMixture::new(3).paper_priors().fit(&ties));
    let gaps =
        Matrix::from_rows([[f64::NAN; 3], [0.0, f64::NAN, 0.0], [0.0, f64::NAN, 1e6]]).unwrap();
    for rank in [1, 3] {
        for model in
            [Factorisation::gamma_poisson(rank), Factorisation::dirichlet_exponential(rank)]
        {
            let fit = model.fit_with(&gaps, Advi::new(MeanField).max_iterations(1000)).unwrap();
            assert_near(model.predict(&fit).unwrap().row(2)[2], 1e6, 1e3);
            is_sound(model.paper_priors().fit(&gaps));
        }
    }
    is_sound(
        ArdRegression::new().fit(
            &RegressionData::new("y", [3.0; 5]).column("x", [1, 2, 3, 4, 5]).column("c", [2; 5]),
        ),
    );
}

#[test]
fn bad_input_names_its_cause() {
    #[track_caller]
    fn says<T: std::fmt::Debug>(result: Result<T, Error>, words: &str) {
        let message = result.unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
    let with = |cell: f64| {
        Matrix::from_rows([[1.0, 2.0], [3.0, cell]]).unwrap().with_names(["a", "b"]).unwrap()
    };
    let (factors, mixture, good) =
        (Factorisation::gamma_poisson(1), LogNormalMixture::new(1), with(4.0));
    for cell in [-1.0, 0.5, f64::INFINITY] {
        says(factors.fit(&with(cell)), "`column b` is");
    }
    says(factors.fit(&Matrix::column("a", [f64::NAN]).unwrap()), "not missing");
    says(Factorisation::gamma_poisson(3).fit(&good), "`K` is 3");
    says(
        Factorisation::new(1, FactorPrior::DirichletExponential { concentration: 0.0, rate: 1.0 })
            .fit(&good),
        "`concentration`",
    );
    says(Factorisation::hold_out(&good, 1.0, 0), "`share`");
    says(mixture.fit(&with(f64::NAN)), "`column b` is NaN at index 1");
    says(LogNormalMixture::new(0).fit(&good), "`K` is 0");
    says(mixture.sd_prior(-1.0).fit(&good), "`sd_prior`");

    let (factored, clustered) = (factors.fit(&good).unwrap(), mixture.fit(&good).unwrap());
    says(factors.log_predictive(&factored, &good.select([0]).unwrap()), "1 x 2");
    says(factors.predict(&clustered), "theta");
    says(mixture.predict(&clustered, &good.clone().with_names(["b", "a"]).unwrap()), "column `b`");

    let line = || RegressionData::new("y", [1.0, 2.0]);
    says(ArdRegression::new().fit(&line()), "besides the intercept");
    says(ArdRegression::new().fit(&line().group("g", ["a", "b"])), "Glmm");
    says(
        ArdRegression::new().alpha_prior(1.0, f64::NAN).fit(&line().column("x", [0, 1])),
        "`alpha_prior`",
    );
}

#[test]
fn fitted_factors_predict_new_rows() {
    let (counts, rates) = planted_counts(60, 30);
    let (old, new) = (counts.select(0..40).unwrap(), counts.select(40..60).unwrap());
    let (seen, hidden) = Factorisation::hold_out(&new, 0.5, 0).unwrap();
    let model = Factorisation::new(2, WEAK_DIRICHLET);
    let method = Advi::new(MeanField).in_stages().draws(200);
    let rows = model.fit_rows(&model.fit(&old).unwrap(), &seen, method).unwrap();
    let predicted = model.predict(&rows).unwrap();
    let errors = predicted.values().iter().zip(&rates[1200..]).map(|(a, b)| (a / b).ln().powi(2));
    assert!(errors.sum::<f64>() / 600.0 < 0.1 * 0.1);
    assert!(model.log_predictive(&rows, &hidden).unwrap().mean() > -3.3);
}
