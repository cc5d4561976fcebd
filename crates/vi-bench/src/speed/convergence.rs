//! The paper's five models to one held-out score, beside NumPyro's SVI and Stan's ADVI.

use std::cell::RefCell;

use serde_json::json;

use super::paper_models;
use super::python::Python;
use super::race::{Contender, HEADER, Leg, Race};
use super::session::Session;
use super::stan::Stan;
use super::timing::{Bounded, Trial, timed};
use crate::Failure;

const STEP_SIZES: [f64; 3] = [0.1, 0.01, 0.001];
/// Behind every score. More would raise both sides' scores alike.
const DRAWS: usize = 50;
const LIMIT: f64 = 10.0;
const FIRST_STEPS: usize = 100;

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("Time to the same held-out score", HEADER);
    let (mut ratios, mut right) = (Vec::new(), 0);
    for (name, load) in paper_models::ALL {
        if !session.wants(name) {
            continue;
        }
        let paper = &load()?;
        let advi = paper.advi.clone().draws(DRAWS);
        let converged = (paper.score)(&(paper.fit)(advi.clone())?)?;
        let ours = Contender::new("elbo ADVI", 1, f64::NAN, |leg| {
            let (seconds, fit) = timed(|| (paper.fit)(advi.clone().max_iterations(leg.steps)))?;
            Ok(Trial::Done(seconds, (paper.score)(&fit)?))
        });

        let arguments = json!({"program": paper.program, "data": paper.data, "step_sizes": STEP_SIZES, "draws": DRAWS});
        let numpyro = &RefCell::new(Python::start(["jax_peers", "Svi"], arguments)?);
        let stan = Stan::new(paper.program, &serde_json::to_vec(&paper.data)?, &session.folder)?;
        let mut peers = Vec::from(STEP_SIZES.map(|step_size| {
            let (name, compile) =
                (format!("NumPyro SVI at {step_size}"), numpyro.borrow().compile_seconds);
            Contender::new(&name, FIRST_STEPS, compile, move |Leg { steps, resume, .. }| {
                let arguments = json!({"step_size": step_size, "steps": steps, "resume": resume});
                let reply = numpyro.borrow_mut().call("run", arguments)?;
                Ok(Trial::Done(reply.seconds, paper.score_peer(reply.into_draws()?)?))
            })
        }));
        peers.push(Contender::new("Stan ADVI", FIRST_STEPS, stan.compile_seconds, |leg| {
            // It neither stops early nor spends time on deciding whether to.
            let steps = leg.steps;
            let settings = format!("iter={steps} eval_elbo={} output_samples={DRAWS}", steps + 1);
            stan.advi(&settings, 0, leg.limit)?.scored(|draws| paper.score_peer(draws))
        }));

        let race = Race { model: name, converged, tolerance: paper.tolerance, limit: LIMIT };
        let (ratio, is_right) = race.run(&mut table, &mut [ours], &mut peers)?;
        ratios.push(ratio);
        right += usize::from(is_right);
    }
    if !ratios.is_empty() {
        let (all_right, mean) = (right == ratios.len(), Bounded::geometric_mean(&ratios));
        session.target(
            "no whole fit far below a peer's score",
            format!("{right} of {}", ratios.len()),
            all_right,
        );
        let met = all_right && mean.value >= 5.0;
        session.overall_target("5 times the faster peer (geometric mean)", mean.to_string(), met);
    }
    Ok(())
}
