//! Against quadrature and dense algebra.

use vi_core::Rng;
use vi_core::prelude::*;
use vi_models::{CoefficientPrior, Family, Glmm, RegressionData, ScalePrior};
use vi_stats::dense;
use vi_stats::special::{LN_SQRT_2PI, sigmoid};

use super::*;
use crate::common::*;

fn log_normal(x: f64, variance: f64) -> f64 {
    -0.5 * (x * x / variance + variance.ln()) - LN_SQRT_2PI
}

/// Measurements with a known sd of 1 about effects of mean 0: the effects' sd, the first effect, and the
/// log evidence, under a half-normal prior.
fn shrinkage(y: &[f64]) -> ((f64, f64), (f64, f64), f64) {
    let log_weight = |sd: f64| {
        2_f64.ln()
            + log_normal(sd, 1.0)
            + y.iter().map(|&y| log_normal(y, 1.0 + sd * sd)).sum::<f64>()
    };
    let (sds, share) = (grid(0.0, 6.0, 3000), |sd: f64| sd * sd / (1.0 + sd * sd));
    let weights = Vec::from_iter(sds.clone().map(log_weight));
    (
        on_grid(sds.clone().map(|sd| (log_weight(sd), sd, 0.0))),
        on_grid(sds.map(|sd| (log_weight(sd), share(sd) * y[0], share(sd)))),
        vi_stats::log_mean_exp(&weights) + 6_f64.ln(),
    )
}

#[test]
fn gaussian_effects_are_integrated_out_however_they_are_written() {
    // With a true sd of 0 the posterior is a long funnel.
    for (groups, true_sd) in [(150, 0.0), (6000, 0.7_f64)] {
        let y = Vec::from_iter(Rng::new(1).normals(groups).iter().map(|z| z * true_sd.hypot(1.0)));
        let (sd, effect, evidence) = shrinkage(&y);
        for form in if groups < 1000 { 0..3 } else { 0..1 } {
            let model = Model::new(|m| {
                let sd = m.sample("sd", HalfNormal::new(1.0));
                let effects = match form {
                    0 => m.sample_n("x", groups, Normal::new(0.0, sd)),
                    1 => m.derived("x", sd * m.sample_n("z", groups, Normal::new(0.0, 1.0))),
                    _ => {
                        let x = m.sample_n("x", groups, Flat::real());
                        m.factor("prior", m.log_prob("x", Normal::new(0.0, sd), x.clone()));
                        x
                    }
                };
                m.observe("y", Normal::new(effects, 1.0), &y);
            });
            let fit = model.fit().unwrap();
            assert_reliable(&fit, "integrated out", &[("sd", sd), ("x[1]", effect)]);
            assert_near(fit.elbo(), evidence, 0.15);
        }
    }
}

#[test]
fn levels_of_two_binary_rows_match_quadrature() {
    let (codes, y) = pairs(200);
    let successes = Vec::from_iter(y.chunks(2).map(|pair| (pair[0] + pair[1]) as i32));
    // For each number of successes: the log likelihood, and the effect's mean and variance.
    let given = |level: f64, sd: f64| {
        [0, 1, 2].map(|k| {
            let weight = |z: f64| {
                let chance = sigmoid(level + sd * z);
                (-0.5 * z * z).exp() * chance.powi(k) * (1.0 - chance).powi(2 - k)
            };
            let [total, first, second] = [0, 1, 2].map(|power| {
                grid(-6.0, 6.0, 60).map(|z| weight(z) * (sd * z).powi(power)).sum::<f64>()
            });
            (total.ln(), first / total, second / total - (first / total).powi(2))
        })
    };
    let points =
        grid(-1.0, 2.0, 40).flat_map(|level| grid(0.3, 5.0, 50).map(move |sd| (level, sd)));
    let points = Vec::from_iter(points.map(|(level, sd)| {
        let own = given(level, sd);
        let likelihood: f64 = successes.iter().map(|&k| own[k as usize].0).sum();
        (
            likelihood + log_normal(level, 4.0) + log_normal(sd, 4.0),
            level,
            sd,
            own[successes[0] as usize],
        )
    }));
    let level = on_grid(points.iter().map(|point| (point.0, point.1, 0.0)));
    let sd = on_grid(points.iter().map(|point| (point.0, point.2, 0.0)));
    let effect = on_grid(points.iter().map(|point| (point.0, point.3.1, point.3.2)));

    let closure = model_of_pairs(200).fit().unwrap();
    assert_reliable(&closure, "sparse", &[("level", level), ("sd", sd), ("g[1]", effect)]);
    let glmm = Glmm::new(Family::Logit).coefficient_prior(CoefficientPrior::Normal(0.0, 2.0));
    let data = RegressionData::new("y", y).group("g", codes);
    let formula = glmm.scale_prior(ScalePrior::HalfNormal(2.0)).fit(&data).unwrap();
    assert_reliable(&formula, "sparse", &[("(Intercept)", level), ("sd(g)", sd), ("g[0]", effect)]);
    assert_near(formula.elbo(), closure.elbo(), 3.0);
}

/// Every element of `x` against the Gaussian whose log density is -xᵀAx / 2 + bᵀx.
fn assert_is_gaussian(fit: &Fit, precision: &[f64], pulls: Vec<f64>) {
    let order = pulls.len();
    let lower = dense::cholesky(precision, order).unwrap();
    let (means, covariance) =
        (dense::solve_factored(&lower, pulls), dense::invert_factored(&lower, order));
    let summaries = fit.draws().variable("x").unwrap().summaries();
    for ((summary, mean), variance) in
        summaries.iter().zip(means).zip(dense::diagonal(&covariance, order))
    {
        let errors = [(summary.mean - mean) / variance.sqrt(), (summary.sd / variance.sqrt()).ln()];
        assert!(
            errors.iter().all(|error| error.abs() < 0.14),
            "{summary:?} is not {mean}, {variance}"
        );
    }
}

#[test]
fn crossed_factors_too_dense_to_factor_match_dense_algebra() {
    const LEVELS: usize = 400;
    const ORDER: usize = 1 + 2 * LEVELS;
    let mut rng = Rng::new(2);
    let [first, second] = [(); 2]
        .map(|()| Vec::from_iter((0..4000).map(|_| (rng.uniform() * LEVELS as f64) as usize)));
    let (y, mut precision, mut pulls) =
        (rng.normals(4000), dense::identity(ORDER), vec![0.0; ORDER]);
    for row in 0..y.len() {
        let terms = [0, 1 + first[row], 1 + LEVELS + second[row]];
        for a in terms {
            pulls[a] += y[row];
            terms.iter().for_each(|b| precision[a * ORDER + b] += 1.0);
        }
    }
    let design = Design::new(vec![[1.0]; y.len()]).unwrap();
    let design = design.with_group(&first, LEVELS).unwrap().with_group(&second, LEVELS).unwrap();
    let model = Model::new(|m| {
        let x = m.sample_n("x", ORDER, Normal::new(0.0, 1.0));
        m.observe("y", Glm::gaussian(&design, x, 1.0), &y);
    });
    let fit = model.fit().unwrap();
    assert_reliable(&fit, "sparse Gaussian + Hamiltonian", &[]);
    assert_is_gaussian(&fit, &precision, pulls);
}

#[test]
fn a_random_walk_that_only_its_sum_holds_matches_dense_algebra() {
    const STEPS: usize = 120;
    let mut precision = vec![100.0; STEPS * STEPS];
    for (a, b) in (1..STEPS).flat_map(|at| [(at, at - 1), (at - 1, at)]) {
        precision[a * STEPS + a] += 1.0;
        precision[a * STEPS + b] -= 1.0;
    }
    let model = Model::new(|m| {
        let x = m.sample_n("x", STEPS, Flat::real());
        let rises = x.clone().narrow(1, 1, STEPS - 1) - x.clone().narrow(1, 0, STEPS - 1);
        m.factor("walk", rises.square() * -0.5);
        m.observe("sum", Normal::new(x.sum_dim(1), 0.1), 300.0);
    });
    let fit = model.fit().unwrap();
    assert_reliable(&fit, "integrated out", &[]);
    assert_is_gaussian(&fit, &precision, vec![30_000.0; STEPS]);
}

#[test]
fn an_autoregression_of_scalar_sites_matches_the_kalman_filter() {
    let (mut rng, mut state) = (Rng::new(5), 0.0);
    let y = Vec::from_iter((0..150).map(|_| {
        state = 0.8 * state + 0.6 * rng.normal();
        state + 0.5 * rng.normal()
    }));
    let filtered = |phi: f64, sd: f64| {
        let (mut total, mut mean, mut variance) = (log_normal(sd, 1.0), 0.0, 0.0);
        for y in &y {
            (mean, variance) = (phi * mean, phi * phi * variance + sd * sd);
            total += log_normal(y - mean, variance + 0.25);
            let gain = variance / (variance + 0.25);
            (mean, variance) = (mean + gain * (y - mean), (1.0 - gain) * variance);
        }
        (total, [(phi, 0.0), (sd, 0.0), (mean, variance)])
    };
    let points = grid(0.0, 1.0, 80).flat_map(|phi| grid(0.2, 1.2, 60).map(move |sd| (phi, sd)));
    let points = Vec::from_iter(points.map(|(phi, sd)| filtered(phi, sd)));
    let truth = |at: usize| on_grid(points.iter().map(|(log, own)| (*log, own[at].0, own[at].1)));
    let model = Model::new(|m| {
        let (phi, sd) =
            (m.sample("phi", Uniform::new(-1.0, 1.0)), m.sample("sd", HalfNormal::new(1.0)));
        let mut state = phi.zeros_like();
        for (time, &y) in y.iter().enumerate() {
            state = m.sample(&format!("x{time}"), Normal::new(phi.clone() * state, &sd));
            m.observe(&format!("y{time}"), Normal::new(&state, 0.5), y);
        }
    });
    let truths = [("phi", truth(0)), ("sd", truth(1)), ("x149", truth(2))];
    assert_reliable(&model.fit().unwrap(), "integrated out", &truths);
}

/// With no data, the scales keep their priors.
#[test]
fn funnels_through_a_factor_or_a_correlation_matrix_are_followed() {
    for count in [5, 60] {
        let by_factor = Model::new(|m| {
            let prior = Normal::new(0.0, (m.sample("v", Normal::new(0.0, 3.0)) * 0.5).exp());
            m.factor("prior", m.log_prob("x", prior, m.sample_n("x", 2 * count, Flat::real())));
        });
        assert_reliable(&by_factor.fit().unwrap(), "", &[("v", (0.0, 3.0))]);

        let by_matrix = Model::new(|m| {
            let sds = m.sample_n("sd", 2, HalfNormal::new(1.0));
            let covariance = m.sample("cor", Lkj::new(2, 2.0))
                * sds.clone().unsqueeze_dim::<3>(2)
                * sds.unsqueeze_dim::<3>(1);
            m.sample_n("x", count, MultivariateNormal::new([0.0, 0.0], covariance));
        });
        let mean = std::f64::consts::FRAC_2_PI.sqrt();
        let truths =
            [("sd[2]", (mean, (1.0 - mean * mean).sqrt())), ("cor[1,2]", (0.0, 0.2_f64.sqrt()))];
        assert_reliable(&by_matrix.fit().unwrap(), "", &truths);
    }
}

#[test]
fn the_units_of_the_data_do_not_matter() {
    let z = Rng::new(6).normals(600);
    let sds = [1e-4, 1.0, 1e5].map(|unit| {
        let y = Vec::from_iter((0..450).map(|row| unit * (40.0 + z[row] + z[450 + row / 3])));
        let model = Model::new(|m| {
            let [sigma, sd] = ["sigma", "sd"].map(|name| m.sample(name, Flat::positive()));
            let effects = m.sample_n("x", 150, Normal::new(m.sample("mu", Flat::real()), sd));
            let rows = m.indices(&Vec::from_iter((0..450).map(|row| row / 3)));
            m.observe("y", Normal::new(effects.select(1, rows), sigma), &y);
        });
        let fit = model.fit().unwrap();
        assert_reliable(&fit, "integrated out", &[]);
        fit.summary("sd").unwrap().mean / unit
    });
    assert_all_close(&sds, &[sds[1]; 3], 0.01, "sds");
}

/// Only each product is measured, so each pair lies along a hyperbola.
#[test]
fn pairs_on_curved_ridges_match_quadrature() {
    const PAIRS: usize = 60;
    let model = Model::new(|m| {
        let slope = m.sample_n("slope", PAIRS, LogNormal::new(0.0, 0.4));
        let place = m.sample_n("place", PAIRS, Normal::new(0.0, 3.0));
        m.observe("y", Normal::new(slope * place, 0.3), [3.0; PAIRS]);
    });
    let log_density = |u: f64, x: f64| {
        log_normal(u, 0.16) + log_normal(x, 9.0) + log_normal(3.0 - u.exp() * x, 0.09)
    };
    let points = || grid(-2.0, 2.5, 400).flat_map(|u| grid(0.0, 16.0, 800).map(move |x| (u, x)));
    let slope = on_grid(points().map(|(u, x)| (log_density(u, x), u.exp(), 0.0)));
    let place = on_grid(points().map(|(u, x)| (log_density(u, x), x, 0.0)));
    let fit = model.fit().unwrap();
    assert_reliable(&fit, "sparse Gaussian", &[("slope[7]", slope), ("place[60]", place)]);
}

#[test]
fn a_column_of_large_numbers_inside_an_exponential_changes_nothing() {
    const GROUPS: usize = 120;
    let (mut rng, codes) = (Rng::new(8), Vec::from_iter((0..8 * GROUPS).map(|row| row / 8)));
    let (slopes, x) = (rng.normals(GROUPS), rng.normals(codes.len()));
    let count = |(&group, x): (&usize, &f64)| {
        let rate = (1.0 + 0.4 * slopes[group] * x).exp();
        (0..1000).filter(|_| rng.uniform() < rate / 1e3).count() as f64
    };
    let y = Vec::from_iter(codes.iter().zip(&x).map(count));
    let [plain, large] = [1.0, 1e6].map(|unit| {
        let model = Model::new(|m| {
            let (level, sd) =
                (m.sample("level", Normal::new(0.0, 2.0)), m.sample("sd", HalfNormal::new(1.0)));
            let slopes = m.sample_n("slope", GROUPS, Normal::new(0.0, sd / unit));
            let terms = slopes.select(1, m.indices(&codes)) * m.constant(&x) * unit;
            m.observe("y", Poisson::new((level + terms).exp()), &y);
        });
        model.fit().unwrap()
    });
    let truth = |name| plain.summary(name).map(|own| (name, (own.mean, own.sd))).unwrap();
    assert_reliable(&large, "sparse", &[truth("level"), truth("sd")]);
}
