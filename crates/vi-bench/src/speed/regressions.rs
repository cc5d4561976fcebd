//! The four hierarchical regressions, beside the NUTS of Stan and of NumPyro.

use std::cell::Cell;

use serde_json::json;

use super::mixed;
use super::posteriors::{HEADER, LIMIT, always_matches, as_fit, default_fit, report};
use super::python::Python;
use super::session::Session;
use super::stan::Stan;
use super::timing::{Bounded, Trial, alternate};
use crate::Failure;

const TARGET: f64 = 20.0;
/// Only the faster sampler counts, so the second gets the first one's time and this many seconds.
const GRACE: f64 = 20.0;

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("The hierarchical regressions", HEADER);
    let (mut ratios, mut matching) = (Vec::new(), 0);
    for regression in crate::regressions::all()? {
        let name = regression.name;
        if !session.wants(name) {
            continue;
        }
        let (case, rows) = (regression.ready_made()?, regression.data()?);
        let data = mixed::peer_data(&regression)?;
        let stan = Stan::new("mixed", &serde_json::to_vec(&data)?, &session.folder)?;
        let mut numpyro =
            Python::start(["jax_peers", "Nuts"], json!({"program": "mixed", "data": data}))?;
        let score = |draws| Ok(case.truth.score(&as_fit(mixed::renamed(&draws, &rows)?))?);
        let limit = Cell::new(LIMIT);
        let [ours, by_stan, by_numpyro] = alternate([
            &mut |seed| default_fit(&case, seed),
            &mut |seed| {
                let trial = stan.nuts(seed, LIMIT)?;
                if let Trial::Done(seconds, _) = trial {
                    limit.set(LIMIT.min(seconds + GRACE));
                }
                trial.scored(score)
            },
            &mut |seed| match numpyro.call_within(limit.get(), "run", json!({"seed": seed}))? {
                Some(reply) => Trial::Done(reply.seconds, reply.into_draws()?).scored(score),
                None => Ok(Trial::Stopped(limit.get())),
            },
        ])?;
        report(&mut table, [name, "elbo"], &ours, &ours, f64::NAN)?;
        report(&mut table, [name, "Stan NUTS"], &by_stan, &ours, stan.compile_seconds)?;
        report(&mut table, [name, "NumPyro NUTS"], &by_numpyro, &ours, numpyro.compile_seconds)?;

        let ratio = Bounded::least(&[by_stan.over(&ours), by_numpyro.over(&ours)]);
        if name == "election88" {
            let met = always_matches(&ours) && ratio.value >= TARGET;
            session.target("20 times the faster NUTS on election88", ratio.to_string(), met);
        }
        matching += usize::from(always_matches(&ours));
        ratios.push(ratio);
    }
    if !ratios.is_empty() {
        let (right, mean) = (matching == ratios.len(), Bounded::geometric_mean(&ratios));
        session.target("every fit matches", format!("{matching} of {}", ratios.len()), right);
        let met = right && mean.value >= TARGET;
        session.overall_target("20 times the faster NUTS (geometric mean)", mean.to_string(), met);
    }
    Ok(())
}
