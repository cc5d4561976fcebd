//! Curves of the held-out score against CPU seconds on one thread, for elbo and for NUTS.

use serde_json::{Value, json};
use vi_core::Draws;

use super::study::{Curve, Study};
use crate::Failure;
use crate::speed::cpu;
use crate::speed::python::Python;

/// Quicker work is repeated, so that a tick of the clock is a small part of it.
const SHORTEST: f64 = 0.1;
/// The CPU seconds after which NUTS takes no new transition, unless `ELBO_SECONDS` gives others.
const MOST_SECONDS: f64 = 10.0;
const FIRST_READING: f64 = 0.02;

/// Runs `work` in a pool of one thread.
pub fn on_one_thread(work: impl FnOnce() -> Result<(), Failure> + Send) -> Result<(), Failure> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    Ok(pool.install(|| work().map_err(|error| error.to_string()))?)
}

fn timed<T>(work: impl Fn() -> Result<T, Failure>) -> Result<(f64, T), Failure> {
    let now = || cpu::seconds_of(std::process::id());
    let (start, mut calls) = (now()?, 0.0);
    loop {
        let (result, seconds) = (work()?, now()? - start);
        calls += 1.0;
        if seconds >= SHORTEST {
            return Ok((seconds / calls, result));
        }
    }
}

fn most_seconds() -> Result<f64, Failure> {
    Ok(std::env::var("ELBO_SECONDS").map_or(Ok(MOST_SECONDS), |text| text.parse())?)
}

/// Whole fits that may take 1, 4, 16 steps and so on, until one stops by itself or the next could
/// take longer than NUTS may. `read` gives a fit's steps and its score.
pub fn ladder<T>(
    name: &str,
    fit: impl Fn(usize) -> Result<T, Failure>,
    read: impl Fn(&T) -> Result<(usize, f64), Failure>,
) -> Result<Curve, Failure> {
    let (mut points, most) = (Vec::<(usize, f64, f64)>::new(), most_seconds()?);
    for limit in (0..).map(|rung| 1 << (2 * rung)) {
        let (seconds, fitted) = timed(|| fit(limit))?;
        let (steps, score) = read(&fitted)?;
        points.push((steps, seconds, score));
        // Only the steps' part of the time grows.
        if steps < limit || seconds + 3.0 * (seconds - points[0].1) > most {
            break;
        }
    }
    Ok(Curve { name: name.into(), points })
}

/// One chain on the peers' `program`, scored each time that its seconds have doubled.
pub fn nuts(
    program: &str,
    data: &Value,
    score: impl Fn(Draws) -> Result<f64, Failure>,
) -> Result<Curve, Failure> {
    let most = most_seconds()?;
    let mut chain =
        Python::start(["nuts_course", "Chain"], json!({"program": program, "data": data}))?;
    let (mut points, mut seconds) = (Vec::new(), 0.0_f64);
    while seconds < most {
        let reply =
            chain.call("run", json!({"seconds": (2.0 * seconds).max(FIRST_READING).min(most)}))?;
        seconds = reply.seconds;
        let transitions = chain.call("transitions", json!({}))?.array("count")?[0];
        points.push((transitions as usize, seconds, score(reply.into_draws()?)?));
    }
    Ok(Curve { name: "NUTS".into(), points })
}

/// Adds the `curves`, and says when each first came within `tolerance` of the best last score.
pub fn compare(study: &mut Study, curves: Vec<Curve>, tolerance: f64) {
    let last = |curve: &Curve| curve.points.last().copied().unwrap_or((0, f64::NAN, f64::NAN));
    let level = curves.iter().map(|curve| last(curve).2).fold(f64::MIN, f64::max) - tolerance;
    for curve in &curves {
        let (steps, seconds, score) = last(curve);
        let arrival = curve.points.iter().find(|point| point.2 >= level);
        let arrival = arrival.map_or("never".into(), |point| format!("after {:.3} s", point.1));
        study.note(format!(
            "{}: {score:.4} in {seconds:.2} s and {steps} steps; at {level:.4} {arrival}",
            curve.name
        ));
    }
    study.curves.extend(curves);
    study.axes[0] = "CPU seconds";
}
