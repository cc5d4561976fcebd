use rand_distr::{Distribution, Poisson};
use vi_cavi::factors::{Factor, Gamma};
use vi_cavi::*;
use vi_stats::Family;
use vi_stats::special::{ln_phi, softplus};

use super::simulated::*;
use crate::common::{assert_all_close, assert_near};

#[test]
fn trap_12_ard_does_not_depend_on_units() {
    let last = |scale: f64, y: [f64; 5]| {
        let data =
            RegressionData::new("y", y).column("x", [1.0, 2.0, 3.0, 4.0, 5.0].map(|x| scale * x));
        let fit = Ard::new().fit(&data).unwrap();
        assert_eq!(fit.verdict(), Verdict::Unchecked);
        fit.posterior().predict(&data).unwrap()[4]
    };
    let y = [2.1, 3.9, 6.2, 7.8, 10.1];
    let (plain, scaled) = (last(1.0, y), last(1000.0, y));
    assert_near(plain.mean, 10.0, 0.05);
    assert_all_close(&[scaled.mean, scaled.sd], &[plain.mean, plain.sd], 1e-6, "rescaled");
    assert_near(last(1.0, [3.0; 5]).mean, 3.0, 1e-9);
}

#[test]
fn ard_switches_off_null_columns_even_with_more_columns_than_rows() {
    for (rows, columns) in [(200, 30), (40, 60)] {
        let mut rng = Rng::new(1);
        let x: Vec<Vec<f64>> = (0..columns).map(|_| rng.normals(rows)).collect();
        let y = (0..rows).map(|row| 5.0 + 2.0 * x[0][row] - x[1][row] + 0.3 * rng.normal());
        let data = x.iter().zip(0..).fold(RegressionData::new("y", y), |data, (x, j)| {
            data.column(&format!("x{j}"), x.clone())
        });
        let fit = Ard::new().fit(&data).unwrap();
        assert_eq!(fit.verdict(), Verdict::Unchecked);
        let means: Vec<f64> =
            (0..columns).map(|j| fit.summary(&format!("x{j}")).unwrap().mean).collect();
        assert_all_close(&means[..2], &[2.0, -1.0], 0.08, "real columns");
        assert!(means[2..].iter().all(|mean| mean.abs() < 0.2), "{fit:#}");
        let alpha = |j: usize| fit.summary(&format!("alpha[x{j}]")).unwrap().mean;
        assert!((2..columns).all(|j| alpha(j) > 10.0 * alpha(1)));
    }
}

type Fitter = fn(&RegressionData, Cavi) -> Result<Fitted<RegressionPosterior>, Error>;

const MODELS: [(Family, &[usize], Fitter); 6] = [
    (Family::Gaussian, &[], |data, cavi| Ard::new().fit_with(data, cavi)),
    (Family::Gaussian, &[9, 14], |data, cavi| LinearMixed::new().fit_with(data, cavi)),
    (Family::Probit, &[], |data, cavi| Regression::probit().fit_with(data, cavi)),
    (Family::Logit, &[], |data, cavi| Regression::logistic().fit_with(data, cavi)),
    (Family::Poisson, &[], |data, cavi| Regression::poisson().fit_with(data, cavi)),
    (Family::Poisson, &[12], |data, cavi| PoissonMixed::new().fit_with(data, cavi)),
];

#[test]
fn predictions_match_simulation_from_the_draws() {
    for (family, levels, fit) in MODELS {
        let data = regression(family, 40, 2, levels, &mut Rng::new(2));
        let fit = fit(&data, Cavi::new().draws(20_000)).unwrap();
        let blocks = ["coefficients", "g1", "g2"].map(|name| fit.draws().variable(name).ok());
        let terms = |draw: usize| {
            Vec::from_iter(
                blocks
                    .iter()
                    .flatten()
                    .flat_map(|v| &v.values()[draw * v.size()..][..v.size()])
                    .copied(),
            )
        };
        let means: Vec<Vec<f64>> =
            (0..20_000).map(|draw| predictors(&data, &terms(draw))).collect();
        let (sigmas, mut rng) =
            (fit.draws().column("sigma").unwrap_or(vec![1.0; 20_000]), Rng::new(3));
        let (predictions, scores) = (
            fit.posterior().predict(&data).unwrap(),
            fit.posterior().log_predictive(&data).unwrap(),
        );

        for row in (0..40).step_by(5) {
            let y = data.response().values[row];
            let (densities, replicates): (Vec<f64>, Vec<f64>) = means
                .iter()
                .zip(&sigmas)
                .map(|(means, sigma)| {
                    let x = means[row];
                    match family {
                        Family::Gaussian => {
                            (ln_normal(y, x, sigma.powi(-2)), x + sigma * rng.normal())
                        }
                        Family::Poisson => {
                            (ln_poisson(y, x), Poisson::new(x.exp()).unwrap().sample(&mut rng))
                        }
                        Family::Probit => {
                            (ln_phi((2.0 * y - 1.0) * x).0, f64::from(x + rng.normal() > 0.0))
                        }
                        _ => (y * x - softplus(x), f64::from(rng.uniform().ln() < -softplus(-x))),
                    }
                })
                .unzip();
            assert_near(scores[row], vi_stats::log_mean_exp(&densities), 0.03);
            let (exact, drawn) = (predictions[row], Summary::of("", replicates.clone()));
            assert_near(exact.mean, drawn.mean, 0.04 * exact.sd);
            assert_near(exact.sd / drawn.sd, 1.0, 0.08);
            for (quantile, level) in
                [exact.lower, exact.median, exact.upper].into_iter().zip(Marginal::LEVELS)
            {
                let share = |limit: f64| {
                    replicates.iter().filter(|&&x| x <= limit).count() as f64 / 20_000.0
                };
                let slack = 4.5 * (level * (1.0 - level) / 20_000.0).sqrt();
                assert!(
                    share(quantile) > level - slack && share(quantile - 1e-9) < level + slack,
                    "{exact:?}"
                );
            }
        }
    }
}

#[test]
fn unseen_levels_come_from_their_group() {
    let data = regression(Family::Gaussian, 60, 0, &[8, 6], &mut Rng::new(5));
    let fit = LinearMixed::new().fit(&data).unwrap();
    let new = RegressionData::new("y", [2.5]).group("g2", ["new"]).group("g1", ["new"]);
    let (q, intercept) = (fit.posterior(), fit.summary("(Intercept)").unwrap());
    let precisions = vec![
        q.noise_precision().unwrap(),
        q.group_precision("g1").unwrap(),
        q.group_precision("g2").unwrap(),
    ];
    let variance = |rng: &mut Rng| {
        intercept.sd.powi(2) + precisions.draw(rng).iter().map(|p| 1.0 / p).sum::<f64>()
    };
    let (density, error) =
        monte_carlo(50_000, |rng| ln_normal(2.5, intercept.mean, 1.0 / variance(rng)).exp());
    assert_near(q.score(&new).unwrap().exp(), density, 4.5 * error);
    let mean_variance =
        precisions.iter().map(|Gamma { shape, rate, .. }| rate / (shape - 1.0)).sum::<f64>();
    assert_near(q.predict(&new).unwrap()[0].sd.powi(2), intercept.sd.powi(2) + mean_variance, 1e-9);

    let fit = PoissonMixed::new()
        .fit(&regression(Family::Poisson, 60, 0, &[8], &mut Rng::new(5)))
        .unwrap();
    let (intercept, sd) =
        (fit.summary("(Intercept)").unwrap(), fit.summary("sd(g1)").unwrap().mean);
    let new = fit
        .posterior()
        .predict(&RegressionData::new("y", [f64::NAN]).group("g1", ["new"]))
        .unwrap();
    assert_near(new[0].mean.ln(), intercept.mean + 0.5 * (intercept.sd.powi(2) + sd * sd), 1e-9);
}

#[test]
fn acceleration_and_units_do_not_change_the_answer() {
    for (family, levels, fit) in MODELS {
        let data = regression(family, 150, 2, levels, &mut Rng::new(7));
        let x = |j: usize| data.columns()[j].values.iter();
        let moved = RegressionData::new("y", data.response().values.clone())
            .offset(data.offsets().unwrap().to_vec())
            .column("x2", x(2).map(|x| 1e-7 * x))
            .column("x1", x(1).map(|x| 2e9 + 1e4 * x));
        let moved =
            data.groups().iter().fold(moved, |moved, group| moved.group(&group.name, &group.codes));
        let scores =
            |data, cavi| fit(data, cavi).unwrap().posterior().log_predictive(data).unwrap();
        let plain = scores(&data, Cavi::new());
        assert_all_close(
            &scores(&data, Cavi::new().accelerate(false)),
            &plain,
            1e-3,
            "not accelerated",
        );
        assert_all_close(&scores(&moved, Cavi::new()), &plain, 1e-3, "in other units");
    }
}

#[test]
fn extreme_responses_converge() {
    let x = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];
    let rows = |y: [f64; 6]| RegressionData::new("y", y).column("x", x);
    let grouped = |y| rows(y).group("g", [1, 1, 2, 2, 3, 3]);
    let wide = CoefficientPrior::Normal(0.0, 100.0);
    let fits = [
        Regression::probit().fit(&rows([0.0, 0.0, 0.0, 1.0, 1.0, 1.0])),
        Regression::probit().coefficient_prior(wide).fit(&rows([0.0, 0.0, 0.0, 1.0, 1.0, 1.0])),
        Regression::logistic().coefficient_prior(wide).fit(&rows([0.0, 0.0, 0.0, 1.0, 1.0, 1.0])),
        Regression::logistic().fit(&rows([1.0; 6])),
        Regression::poisson().fit(&rows([0.0; 6])),
        Regression::poisson().coefficient_prior(wide).fit(&rows([0.0; 6])),
        Regression::poisson().fit(&rows([1.0, 0.0, 30.0, 4e3, 5e6, 2e9])),
        PoissonMixed::new().fit(&grouped([0.0, 0.0, 1e6, 1e6 + 900.0, 3.0, 5.0])),
        LinearMixed::new().fit(&grouped([3.0; 6])),
        LinearMixed::new().fit(&grouped(x)),
        LinearMixed::new().fit(&grouped([1e6, 1e6 + 0.01, -2e6, -2e6 - 0.01, 0.02, 0.0])),
        LinearMixed::new().fit(&rows(x).column("again", x)),
        Ard::new().fit(&rows(x).column("again", x).column("constant", [2.0; 6])),
    ];
    for fit in fits {
        let fit = fit.unwrap();
        assert_eq!(fit.verdict(), Verdict::Unchecked, "{fit}");
        assert!(fit.summaries().iter().all(|s| (s.mean + s.sd).is_finite()), "{fit}");
    }
}

#[test]
fn equal_levels_give_the_plain_poisson_estimates() {
    let data = RegressionData::new("y", [3, 5].repeat(4))
        .column("x", [0, 1].repeat(4))
        .group("g", [1, 1, 2, 2, 3, 3, 4, 4]);
    let fit = PoissonMixed::new().fit(&data).unwrap();
    let slope = fit.summary("x").unwrap();
    assert_all_close(
        &[slope.mean, slope.sd],
        &[(5.0_f64 / 3.0).ln(), (1.0_f64 / 12.0 + 1.0 / 20.0).sqrt()],
        1e-5,
        "slope",
    );
    assert!(fit.reasons().iter().any(|reason| reason.contains("`sd(g)` is 0")), "{fit}");
}

#[test]
fn a_hundred_thousand_groups_fit() {
    let data = regression(Family::Gaussian, 300_000, 2, &[100_000, 20], &mut Rng::new(1));
    let fit = LinearMixed::new().fit(&data).unwrap();
    assert_eq!(fit.verdict(), Verdict::Unchecked);
    assert_near(fit.summary("sigma").unwrap().mean, 0.6, 0.005);
    assert_near(fit.summary("sd(g1)").unwrap().mean, 0.7, 0.01);
    assert!(fit.posterior().joint().unwrap_err().to_string().contains("limit of 8000"));
}
