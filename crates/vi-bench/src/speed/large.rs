//! The eight large posteriors on one thread, beside the NUTS of nutpie, NumPyro and Stan.

use std::cell::Cell;

use serde_json::{Value, json};
use vi_core::{Auto, Draws, Verdict};
use vi_models::{RegressionData, ScalePrior};

use super::contest::contest;
use super::posteriors::{HEADER, as_fit, report};
use super::python::Python;
use super::session::{Session, data_file};
use super::stan::{Clock, Stan};
use super::timing::{Bounded, Trial};
use super::{cpu, mixed};
use crate::large::{COEFFICIENT_SD, FORMULAS, SCALE};
use crate::{Case, Failure, Score};

const TARGET_ON_EACH: f64 = 5.0;
const TARGET_MEAN: f64 = 20.0;
/// The CPU seconds that a sampler gets until one has finished.
const CAP: f64 = 120.0;
const PEERS: [&str; 3] = ["nutpie", "NumPyro NUTS", "Stan NUTS"];
/// The sizes that Stan must be told, each with the array of which it is the length.
const SIZES: [(&str, &str); 4] =
    [("N", "/y"), ("items", "/y/0"), ("columns", "/X/0"), ("edges", "/node1")];

/// A posterior as the peers take it.
struct Twin {
    program: String,
    data: Value,
    /// A regression's rows, which name its draws.
    rows: Option<RegressionData>,
}

impl Twin {
    fn of(name: &str) -> Result<Self, Failure> {
        if let Some(formula) = FORMULAS.iter().find(|formula| formula.name == name) {
            let (rows, priors) = (formula.data()?, (COEFFICIENT_SD, ScalePrior::HalfNormal(SCALE)));
            let mut data = mixed::peer_data_of(&rows, formula.family, priors)?;
            // Only there do the levels have a row or two each.
            data["centred"] = u8::from(name != "immunisation").into();
            return Ok(Self { program: "mixed".into(), data, rows: Some(rows) });
        }
        let file = std::fs::read(data_file(&format!("large/{name}.data.json")))?;
        let mut data: Value = serde_json::from_slice(&file)?;
        for (size, array) in SIZES {
            if let Some(length) = data.pointer(array).and_then(Value::as_array).map(Vec::len) {
                data[size] = length.into();
            }
        }
        Ok(Self { program: name.into(), data, rows: None })
    }

    fn in_python(&self, class: &str, seed: u64, limit: f64) -> Result<Trial<Draws>, Failure> {
        let arguments = json!({"program": self.program, "data": self.data});
        let mut peer = Python::start(["one_core_peers", class], arguments)?;
        Ok(match peer.call_within_cpu(limit, "run", json!({"seed": seed}))? {
            Some(reply) => Trial::Done(reply.seconds, reply.into_draws()?),
            None => Trial::Stopped(limit),
        })
    }

    fn score(&self, case: &Case, draws: Draws) -> Result<Score, Failure> {
        let draws = match &self.rows {
            Some(rows) => mixed::renamed(&draws, rows)?,
            None => draws,
        };
        Ok(case.truth.score(&as_fit(draws))?)
    }
}

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("The large posteriors, in CPU seconds on one thread", HEADER);
    let (mut ratios, mut all_right) = (Vec::new(), true);
    for case in crate::large::cases()? {
        if !session.wants(&case.name) {
            continue;
        }
        let (twin, limit, mut right) = (Twin::of(&case.name)?, Cell::new(CAP), 0);
        let scored = |trial: Trial<Draws>| {
            // Only the fastest counts, so none runs for longer than that.
            if let Trial::Done(seconds, _) = trial {
                limit.set(limit.get().min(seconds));
            }
            trial.scored(|draws| twin.score(&case, draws))
        };
        let (ours, peers) = contest(
            session,
            &case.name,
            &mut |seed| {
                let (seconds, fit) = cpu::on_one_thread(|| (case.fitter)(&Auto::new().seed(seed)))?;
                let score = case.truth.score(&fit)?;
                right += usize::from(score.matches() && fit.verdict() == Verdict::Reliable);
                Ok(Trial::Done(seconds, score))
            },
            [
                (PEERS[0], &mut |seed| scored(twin.in_python("Nutpie", seed, limit.get())?)),
                (PEERS[1], &mut |seed| scored(twin.in_python("NumPyro", seed, limit.get())?)),
                (PEERS[2], &mut |seed| {
                    let data = serde_json::to_vec(&twin.data)?;
                    let stan = Stan::timed_by(Clock::Cpu, &twin.program, &data, &session.folder)?;
                    scored(stan.nuts(seed, limit.get())?)
                }),
            ],
        )?;
        for (method, runs) in [("elbo", &ours)].into_iter().chain(PEERS.into_iter().zip(&peers)) {
            report(&mut table, [&case.name, method], runs, &ours, f64::NAN)?;
        }
        let (ratio, fits) =
            (Bounded::least(&peers.map(|runs| runs.over(&ours))), ours.accuracies.len());
        session.target(
            &format!("{}: {TARGET_ON_EACH} times the fastest NUTS", case.name),
            format!("{ratio}; {right} of {fits} match and are reliable"),
            right == fits && ratio.value >= TARGET_ON_EACH,
        );
        all_right &= right == fits;
        ratios.push(ratio);
    }
    if !ratios.is_empty() {
        let mean = Bounded::geometric_mean(&ratios);
        let target = format!("{TARGET_MEAN} times the fastest NUTS (geometric mean)");
        session.overall_target(&target, mean.to_string(), all_right && mean.value >= TARGET_MEAN);
    }
    Ok(())
}
