//! Value and gradient of the paper's five models, beside JAX.

use serde_json::{Value, json};
use vi_core::Rng;
use vi_stats::simd::{dot, squared_distance};

use super::paper_models;
use super::python::Python;
use super::session::Session;
use super::table::figure;
use super::timing::{Bounded, Trial, alternate, seconds_per_call};
use crate::Failure;

const DRAWS: [usize; 2] = [1, 32];
/// Each timing is the mean of the calls that fill this many seconds.
const WINDOW: f64 = 0.3;
/// The sd of the points about the model's start.
const SCATTER: f64 = 0.1;
/// The largest relative difference between the two sides' answers.
const AGREEMENT: f64 = 1e-8;
const HEADER: &[&str] = &[
    "model",
    "draws",
    "elbo ms",
    "JAX ms",
    "times elbo's",
    "difference in value",
    "difference in gradient",
    "compile seconds",
];

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("Value and gradient", HEADER);
    let (mut ratios, mut right) = (Vec::new(), true);
    for (name, load) in paper_models::ALL {
        if !session.wants(name) {
            continue;
        }
        let paper = load()?;
        let target = paper.model.log_joint()?;
        for draws in DRAWS {
            let mut rng = Rng::new(0);
            let starts = target.start().repeat(draws);
            let points = Vec::from_iter(starts.iter().map(|x| x + SCATTER * rng.normal()));
            let (values, gradients) = target.values_and_gradients(&points)?;
            let peer_points = Vec::from_iter(points.chunks(target.dimension()));
            let arguments =
                json!({"program": paper.program, "data": paper.data, "points": peer_points});
            let mut jax = Python::start(["jax_peers", "Gradient"], arguments)?;
            let answer = jax.call("evaluate", Value::Object(Default::default()))?;
            let value_gap = difference(&values, answer.array("values")?);
            let gradient_gap = difference(&gradients, answer.array("gradients")?);
            let agree = value_gap <= AGREEMENT && gradient_gap <= AGREEMENT;

            // On a thread of the pool, as in a fit.
            let time = || {
                rayon::scope(|_| seconds_per_call(WINDOW, || target.values_and_gradients(&points)))
            };
            time()?;
            let [ours, peer] = alternate([&mut |_| Ok(Trial::Done(time()?, ())), &mut |_| {
                Ok(Trial::Done(jax.call("run", json!({"seconds": WINDOW}))?.seconds, ()))
            }])?;
            let ratio = peer.over(&ours);
            table.row(&[
                name.into(),
                draws.to_string(),
                ours.time_in(1e-3),
                peer.time_in(1e-3),
                ratio.to_string(),
                format!("{value_gap:.0e}"),
                format!("{gradient_gap:.0e}"),
                figure(jax.compile_seconds),
            ])?;
            if (name, draws) == ("election88", 32) {
                let met = agree && ratio.value >= 3.0;
                session.target("3 times JAX on election88 with 32 draws", ratio.to_string(), met);
            }
            right &= agree;
            ratios.push(ratio);
        }
    }
    if !ratios.is_empty() {
        let (least, mean) = (Bounded::least(&ratios), Bounded::geometric_mean(&ratios));
        let found = if right { "yes" } else { "no" };
        session.target("the same density as JAX, to 1e-8", found.into(), right);
        session.target("none slower than JAX", least.to_string(), right && least.value >= 1.0);
        let met = right && mean.value >= 2.0;
        session.overall_target("2 times JAX (geometric mean)", mean.to_string(), met);
    }
    Ok(())
}

fn difference(ours: &[f64], theirs: &[f64]) -> f64 {
    if ours.len() != theirs.len() {
        return f64::INFINITY;
    }
    (squared_distance(ours, theirs) / dot(theirs, theirs)).sqrt()
}
