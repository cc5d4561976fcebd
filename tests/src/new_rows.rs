//! Prediction by models with latents in their rows, against closed forms.

use std::f64::consts::TAU;

use vi_core::bijectors::{Lower, Ordered};
use vi_core::prelude::*;
use vi_core::{Draws, Rng, Rows, Variable};
use vi_stats::special::ln_gamma;
use vi_stats::{log_mean_exp, mean_and_sd};

use crate::common::*;

fn log_normal(y: f64, mean: f64, sd: f64) -> f64 {
    -0.5 * (((y - mean) / sd).powi(2) + TAU.ln()) - sd.ln()
}

/// Draws of `mu` and `tau`, as a fit to few rows would leave them.
fn posterior() -> Draws {
    let mut rng = Rng::new(1);
    let mu = rng.normals(600).iter().map(|e| 1.0 + 0.2 * e).collect();
    let tau = rng.normals(600).iter().map(|e| 2.0 * (0.15 * e).exp()).collect();
    Draws::new(600, vec![Variable::new("mu", vec![], mu), Variable::new("tau", vec![], tau)])
        .unwrap()
}

/// The log of the average of exp `log_density(mu, tau)`.
fn averaged(posterior: &Draws, log_density: impl Fn(f64, f64) -> f64) -> f64 {
    let [mu, tau] = ["mu", "tau"].map(|name| posterior.column(name).unwrap());
    log_mean_exp(&Vec::from_iter(mu.into_iter().zip(tau).map(|(mu, tau)| log_density(mu, tau))))
}

/// Takes `mu`, `tau` and the rows' data.
type Body = fn(&Context, &Rows, Tensor<2>, Tensor<2>, Data);

fn model_of(y: impl Into<Data>, body: Body) -> Model<'static> {
    let y: Data = y.into();
    Model::new(move |m| {
        let (mu, tau) =
            (m.sample("mu", Normal::new(0.0, 5.0)), m.sample("tau", HalfNormal::new(5.0)));
        m.rows(y.shape()[0], |rows| body(m, rows, mu, tau, rows.select(&y)));
    })
}

/// By the midpoint rule, on a grid far finer than any of these integrands.
fn log_integral(from: f64, to: f64, log_density: impl Fn(f64) -> f64) -> f64 {
    let values = Vec::from_iter(
        (0..2000).map(|i| log_density(from + (to - from) * (f64::from(i) + 0.5) / 2000.0)),
    );
    log_mean_exp(&values) + (to - from).ln()
}

#[test]
fn the_latents_of_new_rows_are_integrated_out() {
    type Exact = fn(f64, f64, f64) -> f64;
    let (numbers, counts) = ([1.3, -2.0, 12.0], [0.0, 3.0, 400.0]);
    let cases: [(&str, [f64; 3], Body, Exact); 12] = [
        (
            "wide noise",
            numbers,
            |m, rows, mu, tau, y| {
                m.observe(
                    "y",
                    Normal::new(m.sample_n("z", rows.len(), Normal::new(mu, tau)), 3.0),
                    y,
                );
            },
            |y, mu, tau| log_normal(y, mu, tau.hypot(3.0)),
        ),
        (
            "narrow noise, not centred",
            numbers,
            |m, rows, mu, tau, y| {
                let z = m.sample_n("z", rows.len(), Normal::new(0.0, 1.0));
                m.observe("y", Normal::new(mu + tau * z, 1e-6), y);
            },
            log_normal,
        ),
        (
            "other units",
            numbers,
            |m, rows, mu, tau, y| {
                let z = m.sample_n("z", rows.len(), Normal::new(mu * 1e6 + 1e9, tau * 1e6));
                m.observe("y", Normal::new((z - 1e9) * 1e-6, 0.01), y);
            },
            |y, mu, tau| log_normal(y, mu, tau.hypot(0.01)),
        ),
        (
            "a sum of three",
            numbers,
            |m, rows, mu, tau, y| {
                let z = m.sample_n("z", rows.len(), Normal::new(mu, tau));
                let pair = m.sample_n("pair", [rows.len(), 2], Normal::new(0.0, 1.0));
                m.observe("y", Normal::new(z + pair.sum_dim(2).squeeze_dim(2), 1e-3), y);
            },
            |y, mu, tau| log_normal(y, mu, (tau * tau + 2.0).sqrt()),
        ),
        (
            "counts",
            counts,
            |m, rows, _, tau, y| {
                m.observe(
                    "y",
                    Poisson::new(m.sample_n("z", rows.len(), Gamma::new(tau * 0.2, 0.05))),
                    y,
                );
            },
            |y, _, tau| {
                let shape = 0.2 * tau;
                ln_gamma(y + shape) - ln_gamma(shape) - ln_gamma(y + 1.0) + shape * 0.05_f64.ln()
                    - (y + shape) * 1.05_f64.ln()
            },
        ),
        (
            "two modes",
            [0.5, 4.0, 20.0],
            |m, rows, mu, tau, y| {
                let z = m.sample_n("z", rows.len(), Normal::new(mu, tau));
                m.observe("y", Normal::new(z.square(), 1e-3), y);
            },
            |y, mu, tau| {
                log_mean_exp(&[-y.sqrt(), y.sqrt()].map(|z| log_normal(z, mu, tau))) - 0.5 * y.ln()
            },
        ),
        (
            "a kink",
            numbers,
            |m, rows, mu, tau, y| {
                m.observe(
                    "y",
                    Laplace::new(m.sample_n("z", rows.len(), Normal::new(mu, tau)), 1e-3),
                    y,
                );
            },
            log_normal,
        ),
        (
            "a plateau",
            [1.3, -2.0, 4.0],
            |m, rows, mu, tau, y| {
                let z = m.sample_n("z", rows.len(), Normal::new(mu, tau));
                m.observe("y", Uniform::new(z.clone() - 0.1, z + 0.1), y);
            },
            |y, mu, tau| log_mean_exp(&[-0.0577, 0.0577].map(|gap| log_normal(y + gap, mu, tau))),
        ),
        (
            "a latent scale",
            numbers,
            |m, rows, mu, _, y| {
                let z = m.sample_n("z", rows.len(), InverseGamma::new(0.5, 0.5));
                m.observe("y", Normal::new(mu, z.sqrt()), y);
            },
            |y, mu, _| -(0.5 * TAU * (1.0 + (y - mu).powi(2))).ln(),
        ),
        (
            "a prior in a factor",
            numbers,
            |m, rows, mu, tau, y| {
                let z = m.sample_n("z", rows.len(), Flat::real());
                m.factor("prior", ((z.clone() - mu) / tau).square() * -0.5);
                m.observe("y", Normal::new(z, 0.01), y);
            },
            |y, mu, tau| log_normal(y, mu, tau.hypot(0.01)),
        ),
        (
            "a cut prior",
            [0.5, 2.0, 7.0],
            |m, rows, _, tau, y| {
                let z = m.sample_via("z", [rows.len(), 1], Normal::new(0.0, 2.0), Lower::new(0.0));
                m.observe("y", Normal::new(z.squeeze_dim::<2>(2) * tau, 0.01), y);
            },
            |y, _, tau| log_normal(y, 0.0, 2.0 * tau) + 2f64.ln(),
        ),
        (
            "a flat prior with bounds",
            [0.5, 2.0, 3.5],
            |m, rows, _, _, y| {
                m.observe(
                    "y",
                    Normal::new(m.sample_n("z", rows.len(), Flat::between(0.0, 4.0)), 0.01),
                    y,
                );
            },
            |_, _, _| -(4f64.ln()),
        ),
    ];
    let posterior = posterior();
    for (name, y, body, exact) in cases {
        let scores = model_of(y, body)
            .log_predictive(&posterior)
            .unwrap_or_else(|error| panic!("{name}: {error}"));
        let (found, exact) = (
            scores.pointwise("y").unwrap(),
            y.map(|y| averaged(&posterior, |mu, tau| exact(y, mu, tau))),
        );
        let is_near = found.iter().zip(exact).all(|(found, exact)| (found - exact).abs() < 0.025);
        assert!(found.len() == 3 && is_near, "{name}: {found:?}, not {exact:?}");
    }
}

#[test]
fn a_curved_ridge_is_scored_well_or_refused() {
    let product: Body = |m, rows, _, tau, y| {
        let [a, b] = ["a", "b"].map(|name| m.sample_n(name, rows.len(), Normal::new(0.0, 1.0)));
        m.observe("y", Normal::new(a * b, tau), y);
    };
    for (sd, must_score) in [(0.3, true), (0.03, true), (1e-6, false)] {
        let variables =
            [("mu", 0.0), ("tau", sd)].map(|(name, x)| Variable::new(name, vec![], vec![x]));
        let exact = log_integral(-8.0, 8.0, |a| {
            log_normal(a, 0.0, 1.0) + log_normal(1.0, 0.0, a.hypot(sd))
        });
        match model_of([1.0], product).log_predictive(&Draws::new(1, variables.into()).unwrap()) {
            Ok(score) => assert_near(score.mean(), exact, 0.1),
            Err(error) => {
                assert!(!must_score && error.to_string().contains("row 0 is new"), "{error}")
            }
        }
    }
}

/// Each row has two measurements, in which NaN is missing, and a covariate.
fn measured(y: &[[f64; 2]], x: &[f64]) -> Model<'static> {
    let (y, x) = (Data::from(y), Data::from(x));
    Model::new(move |m| {
        let (mu, tau) =
            (m.sample("mu", Normal::new(0.0, 5.0)), m.sample("tau", HalfNormal::new(5.0)));
        m.observe("outside", Normal::new(&mu, 10.0), 0.0);
        m.rows(x.shape()[0], |rows| {
            let z = m.sample_n("z", rows.len(), Normal::new(mu, tau)) + m.constant(rows.select(&x));
            let means = z.unsqueeze_dim::<3>(2).repeat_dim(2, 2);
            m.observe_present("y", Normal::new(means, 0.2), rows.select(&y));
        });
    })
}

fn measurements(count: usize, seed: u64) -> Vec<[f64; 2]> {
    let mut rng = Rng::new(seed);
    rng.normals(count).iter().map(|z| [0, 1].map(|_| 1.0 + 2.0 * z + 0.2 * rng.normal())).collect()
}

#[test]
fn trap_21_only_the_fitted_rows_have_the_fitted_latents() {
    const ROWS: usize = 12;
    let (all, x) = (measurements(ROWS, 2), [0.0; ROWS]);
    let half = |column: usize| {
        Vec::from_iter(
            all.iter().map(|row| [0, 1].map(|k| if k == column { row[k] } else { f64::NAN })),
        )
    };
    let fit = measured(&half(0), &x).fit_with(Advi::new(MeanField).draws(500)).unwrap();
    let opened: Fit = serde_json::from_str(&serde_json::to_string(&fit).unwrap()).unwrap();
    assert_eq!(opened, fit);
    let unrecorded = Draws::new(500, fit.draws().variables().to_vec()).unwrap();

    let exact = |y: &[[f64; 2]], x: f64, are_new: bool| {
        let score = |row: usize, y: f64| match are_new {
            true => averaged(fit.draws(), |mu, tau| log_normal(y, mu + x, tau.hypot(0.2))),
            false => {
                let z = fit.draws().variable("z").unwrap().column(row);
                log_mean_exp(&Vec::from_iter(z.iter().map(|z| log_normal(y, z + x, 0.2))))
            }
        };
        let cells = y.iter().flatten().enumerate().filter(|(_, y)| !y.is_nan());
        Vec::from_iter(cells.map(|(at, &y)| score(at / 2, y)))
    };
    let outside = averaged(fit.draws(), |mu, _| log_normal(0.0, mu, 10.0));
    let check = |what: &str, model: Model, posterior: &Draws, exact: Vec<f64>, tolerance: f64| {
        let scores = model.log_predictive(posterior).unwrap();
        assert_all_close(scores.pointwise("y").unwrap(), &exact, tolerance, what);
        assert_all_close(scores.pointwise("outside").unwrap(), &[outside], 1e-9, what);
    };
    let reversed = Vec::from_iter(all.iter().rev().copied());
    for posterior in [opened.draws(), &unrecorded] {
        for (what, y) in [("fitted", half(0)), ("held out", half(1)), ("both", all.clone())] {
            check(what, measured(&y, &x), posterior, exact(&y, 0.0, false), 1e-9);
        }
        for y in [measurements(ROWS, 3), measurements(1, 4), measurements(17, 5), reversed.clone()]
        {
            check("new", measured(&y, &vec![0.0; y.len()]), posterior, exact(&y, 0.0, true), 0.01);
        }
        check("moved", measured(&all, &[1.5; ROWS]), posterior, exact(&all, 1.5, true), 0.01);
    }
    let mut changed = all.clone();
    changed[7][0] += 0.01;
    check("one changed", measured(&changed, &x), fit.draws(), exact(&changed, 0.0, true), 0.01);
    for are_new in [false, true] {
        let y = if are_new { &all } else { &changed };
        check(
            "told",
            measured(y, &x).with_new_rows(are_new),
            fit.draws(),
            exact(y, 0.0, are_new),
            0.01,
        );
    }
    let score = || measured(&reversed, &x).log_predictive(&fit).unwrap();
    assert_eq!(on_threads(1, score), on_threads(3, score));

    let first = |y: &[[f64; 2]]| {
        measured(y, &x).posterior_predictive(&fit, 1).unwrap().summary("y[1,2]").unwrap()
    };
    assert_near(first(&half(0)).mean, all[0][0], 0.1);
    assert_near(first(&half(0)).sd, 0.08_f64.sqrt(), 0.05);
    let [mu, tau] = ["mu", "tau"].map(|name| fit.summary(name).unwrap());
    for placeholder in [0.0, f64::NAN] {
        let new = first(&[[placeholder; 2]; ROWS]);
        assert_near(new.mean, mu.mean, 0.3);
        assert_near(new.sd, tau.mean.hypot(tau.sd).hypot(mu.sd), 0.25);
    }
}

#[test]
fn new_rows_are_predicted_from_a_prior_that_is_cut() {
    // The larger of two standard normals has the mean 1 / √π and the variance 1 - 1 / π.
    let larger: Body = |m, rows, _, _, y| {
        let shift = m.sample_n("shift", rows.len(), Normal::new(10.0, 1e-3));
        let pair = m.sample_via("pair", [rows.len(), 2], Normal::new(0.0, 1.0), Ordered);
        m.observe("y", Normal::new(shift + pair.narrow(2, 1, 1).squeeze_dim(2), 1e-3), y);
    };
    let draws = model_of([0.0; 8], larger).posterior_predictive(&posterior(), 1).unwrap();
    let (mean, sd) = mean_and_sd(draws.variable("y").unwrap().values());
    assert_near(mean, 10.0 + (2.0 / TAU).sqrt(), 0.04);
    assert_near(sd, (1.0 - 2.0 / TAU).sqrt(), 0.04);
}

#[test]
fn new_rows_that_have_no_score_are_refused_by_name() {
    let flat: Body = |m, rows, _, _, y| {
        m.observe("y", Normal::new(m.sample_n("z", rows.len(), Flat::positive()), 1.0), y);
    };
    let counts: Body = |m, rows, _, tau, y| {
        m.observe("y", Poisson::new(m.sample_n("z", rows.len(), Exponential::new(tau))), y);
    };
    for (y, body, site, says) in [
        ([1.0, 2.0], flat, "z", "proper prior"),
        ([1.0, f64::NAN], counts, "y", "index 1 is NaN"),
        ([1.0, -2.0], counts, "y", "index 1 is -2"),
    ] {
        let error = model_of(y, body).log_predictive(&posterior()).unwrap_err();
        assert!(error.site() == Some(site) && error.to_string().contains(says), "{error}");
    }
    assert_eq!(
        model_of([0.0], flat).posterior_predictive(&posterior(), 1).unwrap_err().site(),
        Some("z")
    );
}
