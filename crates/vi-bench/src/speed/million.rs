//! A logistic regression of a million rows on two large crossed factors, beside GPBoost.

use std::collections::HashMap;
use std::process::Command;

use serde::{Deserialize, Serialize};
use vi_core::{Rng, Verdict};
use vi_models::Family;

use super::command::{self, Printed};
use super::contest::contest;
use super::cpu::{self, Usage};
use super::session::{Session, cores};
use super::table::figure;
use super::timing::{Runs, Trial};
use crate::Failure;
use crate::simulated::{DATA_SEED, Grouped, Layout, Setting};

const NAME: &str = "million";
const ROWS: usize = 1_000_000;
const LEVELS: [usize; 2] = [50_000, 5_000];
/// In CPU seconds: half as much again as two cores have in the time allowed.
const LIMIT: f64 = 1800.0;
/// The normal's 95% quantile.
const HALF_WIDTH: f64 = 1.644_853_6;
const HEADER: &[&str] = &[
    "method",
    "CPU seconds",
    "runs",
    "cores",
    "wall seconds",
    "peak GB",
    "verdict",
    "% covered, of 50,000",
    "% covered, of 5,000",
];

#[derive(Deserialize)]
struct Effect {
    name: String,
    mean: Option<f64>,
    sd: Option<f64>,
}

#[derive(Serialize, Deserialize)]
struct Outcome {
    cores: usize,
    usage: Usage,
    verdict: Option<Verdict>,
    /// Of each factor's true effects, by the 90% intervals.
    coverage: Vec<f64>,
}

impl Outcome {
    fn of(mut command: Command, rows: &Grouped) -> Result<Trial<Self>, Failure> {
        cpu::run(&mut command, LIMIT)?.scored(|(usage, output)| {
            let Printed::<Effect> { verdict, parameters } = serde_json::from_slice(&output)?;
            let by_name = HashMap::<_, _>::from_iter(parameters.iter().map(|own| (&own.name, own)));
            let holds = |name: String, truth: f64| {
                let estimate = by_name.get(&name)?;
                Some((estimate.mean? - truth).abs() <= HALF_WIDTH * estimate.sd?)
            };
            let coverage = rows.named_effects().map(|(factor, effects)| {
                let held =
                    (1..).zip(effects).map(|(at, &truth)| holds(format!("{factor}[{at}]"), truth));
                held.map(|held| held.map_or(f64::NAN, f64::from)).sum::<f64>()
                    / effects.len() as f64
            });
            Ok(Self { cores: cores(), usage, verdict, coverage: coverage.collect() })
        })
    }

    fn meets_target(&self) -> bool {
        self.usage.wall_seconds < 600.0
            && self.usage.peak_bytes < 4e9
            && self.verdict == Some(Verdict::Reliable)
            && self.coverage.iter().all(|share| (0.88..=0.92).contains(share))
    }
}

/// All but the CPU seconds are of the first run.
fn row(method: &str, runs: &Runs<Outcome>) -> Vec<String> {
    let mut cells = vec![method.into(), runs.time_in(1.0), runs.count()];
    if let Some(Outcome { cores, usage, verdict, coverage }) = runs.accuracies.first() {
        cells.extend([
            cores.to_string(),
            figure(usage.wall_seconds),
            figure(usage.peak_bytes / 1e9),
        ]);
        cells.push(verdict.map_or("-".into(), |verdict| verdict.to_string()));
        cells.extend(coverage.iter().map(|share| figure(100.0 * share)));
    }
    cells.resize(HEADER.len(), "-".into());
    cells
}

pub fn section(session: &mut Session) -> Result<(), Failure> {
    if !session.wants(NAME) {
        return Ok(());
    }
    let (file, rng) = (session.folder.join("million.rows.csv"), &mut Rng::new(DATA_SEED));
    let rows =
        Grouped::draw(Family::Logit, Layout::crossed(LEVELS, ROWS, rng), Setting::USUAL, rng)?;
    rows.write_csv(&file)?;
    let formula = "y ~ x + (1|a) + (1|b)";
    let (ours, [gpboost]) = contest(
        session,
        NAME,
        &mut |seed| Outcome::of(command::elbo_regress(formula, Family::Logit, &file, seed)?, &rows),
        [("GPBoost", &mut |_| Outcome::of(command::gpboost(&file)?, &rows))],
    )?;
    let (mut table, our_row) = (session.table("A million rows", HEADER), row("elbo", &ours));
    table.row(&our_row)?;
    table.row(&row("GPBoost", &gpboost))?;
    let met = !ours.accuracies.is_empty() && ours.accuracies.iter().all(Outcome::meets_target);
    let target = "under 600 seconds and 4 GB, reliable, and covering 88% to 92%";
    session.target(target, our_row[4..].join(", "), met);
    Ok(())
}
