//! Learnt parameters, guides, stepwise methods, discrete sites and the mathematics of closures.

mod closure_guides;
mod discrete;
mod evidence;
mod guides;
mod learnt;
mod mathematics;
mod methods;
mod simulation;

use vi_core::prelude::*;

const Y: [f64; 8] = [28.0, 8.0, -3.0, 7.0, -1.0, 1.0, 18.0, 12.0];
const SIGMA: [f64; 8] = [15.0, 10.0, 16.0, 11.0, 9.0, 11.0, 10.0, 18.0];

fn reopened(fit: &Fit) -> Fit {
    serde_json::from_str(&serde_json::to_string(fit).unwrap()).unwrap()
}

fn hard(name: &str) -> vi_bench::Case {
    vi_bench::hard::cases().into_iter().find(|case| case.name == name).unwrap()
}

/// In raw units, with a correlation of 0.9.
fn correlated() -> Model<'static> {
    Model::new(|m| {
        drop(
            m.sample(
                "x",
                MultivariateNormal::new([1000.0, -0.02], [[400.0, 0.018], [0.018, 1e-6]]),
            ),
        )
    })
}

fn normal_log_density(x: f64, mean: f64, sd: f64) -> f64 {
    -0.5 * ((x - mean) / sd).powi(2) - sd.ln() - 0.5 * std::f64::consts::TAU.ln()
}

#[track_caller]
fn assert_names<T>(result: Result<T, Error>, site: &str, words: &str) {
    let error = result.err().expect("an error");
    assert!(error.site() == Some(site) && error.to_string().contains(words), "{error}");
}
