//! Discrete sites beside sums by hand; and the autoencoder, the flow and enumeration beside NumPyro.

use serde_json::json;
use vi_core::guides::Flow;
use vi_core::prelude::*;
use vi_data::StanData;
use vi_examples::autoencoder::Autoencoder;
use vi_examples::{faces, shared_file};

use super::cpu::on_one_thread;
use super::methods::named;
use super::python::Python;
use super::session::Session;
use super::table::figure;
use super::timing::median;
use crate::{Case, Failure, hard, posteriors};

const MODULE: &str = "numpyro_toolkit";
const HIDDEN: usize = 64;
const BATCH: usize = 131;
const EPOCHS: usize = 60;
/// An ELBO this near the peer's, in nats, is within the noise of both.
const NOISE: f64 = 0.02;

pub fn discrete(session: &mut Session) -> Result<(), Failure> {
    const REPEATS: u64 = 9;
    let header =
        &["Model", "By hand, ms", "Discrete sites, ms", "Ratio", "Matches and is reliable"];
    let (mut table, mut by_hand) = (session.table("Discrete sites", header), posteriors::cases()?);
    for declared in posteriors::with_discrete_sites()? {
        if !session.wants(&declared.name) {
            continue;
        }
        let (cases, mut times, mut right) =
            ([named(&mut by_hand, &declared.name)?, declared], [vec![], vec![]], 0);
        for seed in 0..REPEATS {
            for (side, case) in cases.iter().enumerate() {
                let (seconds, fit) = on_one_thread(|| (case.fitter)(&Auto::new().seed(seed)))?;
                times[side].push(seconds);
                right += side
                    * usize::from(
                        case.truth.score(&fit)?.matches() && fit.verdict() == Verdict::Reliable,
                    );
            }
        }
        let ([summed, declared], name) = (times.map(median), &cases[0].name);
        table.row(&[
            name.clone(),
            figure(1e3 * summed),
            figure(1e3 * declared),
            figure(declared / summed),
            format!("{right}/{REPEATS}"),
        ])?;
        let is_met = declared <= 1.5 * summed && right as u64 == REPEATS;
        session.target(
            &format!("{name}: at most 1.5 times the sum by hand"),
            figure(declared / summed),
            is_met,
        );
    }
    Ok(())
}

/// Trains until an epoch's mean ELBO passes `goal`, and returns the last.
fn train_to(autoencoder: &Autoencoder, goal: f64) -> Result<f64, Error> {
    let mut training = Train::new(&autoencoder.guide())
        .batch_size(BATCH)
        .begin(&autoencoder.model().log_joint()?)?;
    let (steps, mut elbo) = (autoencoder.images.shape()[0].div_ceil(BATCH), f64::MIN);
    for _ in 0..3 * EPOCHS {
        elbo = (0..steps).map(|_| training.step()).sum::<Result<f64, Error>>()? / steps as f64;
        if elbo >= goal {
            break;
        }
    }
    Ok(elbo)
}

/// Fits afresh with twice the iterations until the ELBO passes `goal`, and returns the last.
fn flow_to(case: &Case, goal: f64) -> Result<f64, Error> {
    let mut elbo = f64::MIN;
    for iterations in (0..8).map(|doublings| 250 << doublings) {
        elbo = (case.fitter)(&Advi::new(Flow::new()).max_iterations(iterations))?.elbo();
        if elbo >= goal - NOISE {
            break;
        }
    }
    Ok(elbo)
}

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let header = &[
        "Work",
        "NumPyro's ELBO",
        "CPU s",
        "And to compile",
        "elbo's ELBO",
        "CPU s",
        "Times as fast",
    ];
    let mut table = session.table("The toolkit beside NumPyro", header);
    let mut race = |session: &mut Session,
                    work: &str,
                    class: &str,
                    arguments,
                    ours: &(dyn Fn(f64) -> Result<f64, Error> + Sync)| {
        if !session.wants(work) {
            return Ok::<_, Failure>(());
        }
        let reply = Python::start([MODULE, class], arguments)?.call("fit", json!({}))?;
        let (goal, compiling) = (reply.array("elbo")?[0], reply.array("compiling")?[0]);
        let (seconds, elbo) = on_one_thread(|| ours(goal))?;
        let ratio = figure(reply.seconds / seconds);
        table.row(&[
            work.into(),
            format!("{goal:.2}"),
            figure(reply.seconds),
            figure(compiling),
            format!("{elbo:.2}"),
            figure(seconds),
            ratio.clone(),
        ])?;
        session.target(
            &format!("{work}: NumPyro's ELBO in no more time"),
            ratio,
            elbo >= goal - NOISE && seconds <= reply.seconds,
        );
        Ok(())
    };
    let autoencoder = Autoencoder::new(&faces::frey()?, &[HIDDEN])?;
    let arguments = json!({"images": autoencoder.images.to_vec(), "pixels": autoencoder.mean.len(), "hidden": HIDDEN, "batch": BATCH, "epochs": EPOCHS});
    race(session, "autoencoder", "Autoencoder", arguments, &|goal| train_to(&autoencoder, goal))?;

    let mut targets = hard::cases();
    for (work, name) in [("funnel", "Neal's funnel, in a factor"), ("banana", "banana")] {
        let case = named(&mut targets, name)?;
        race(session, work, "Flow", json!({"target": work}), &|goal| flow_to(&case, goal))?;
    }

    let y = StanData::read(&shared_file("posteriors/mixture.data.json")?)?.values("y")?;
    let case = named(&mut posteriors::with_discrete_sites()?, "mixture")?;
    race(session, "enumeration", "Enumeration", json!({"y": y}), &|_| {
        Ok((case.fitter)(&Auto::new())?.elbo())
    })
}
