//! Whole commands on one thread: elbo's posterior beside lme4's point estimate.

use std::path::PathBuf;

use vi_core::{Rng, Verdict};
use vi_models::Family;

use super::command::{self, Printed};
use super::contest::contest;
use super::cpu;
use super::session::{Session, data_file};
use super::table::{Table, figure};
use super::timing::{Bounded, median};
use crate::estimate::Estimate;
use crate::large::{COEFFICIENT_SD, FORMULAS, SCALE};
use crate::simulated::{DATA_SEED, Grouped, Layout, Setting};
use crate::{Failure, Truth};

const LIMIT: f64 = 600.0;
const NESTED: [(&str, Family); 2] =
    [("nested_gaussian", Family::Gaussian), ("nested_binary", Family::Logit)];
const HEADER: &[&str] = &[
    "model",
    "elbo",
    "right",
    "lme4",
    "its runs",
    "times elbo's",
    "lme4's fit alone",
    "that, times elbo's",
];

struct Job {
    name: &'static str,
    formula: &'static str,
    family: Family,
    file: PathBuf,
    /// With a reference, elbo takes its priors; without, the default ones.
    truth: Option<Truth>,
}

impl Job {
    /// Adds a row. Gives how many times as fast elbo is, and whether each of its fits is right:
    /// reliable, and a match if there is a reference.
    fn compare(&self, session: &Session, table: &mut Table) -> Result<(Bounded, bool), Failure> {
        let (mut fits, mut right) = (0, 0);
        let (ours, [lme4]) = contest(
            session,
            self.name,
            &mut |seed| {
                let mut elbo = command::elbo_regress(self.formula, self.family, &self.file, seed)?;
                elbo.args(["--threads", "1"]);
                if self.truth.is_some() {
                    elbo.arg(format!("--prior-coef=normal:0,{COEFFICIENT_SD}"));
                    elbo.arg(format!("--prior-scale=half-normal:{SCALE}"));
                }
                fits += 1;
                cpu::run(&mut elbo, LIMIT)?.scored(|(_, output)| {
                    let fit: Printed<Estimate> = serde_json::from_slice(&output)?;
                    let matches = match &self.truth {
                        Some(truth) => truth.score_summaries(&fit.parameters)?.matches(),
                        None => true,
                    };
                    right += usize::from(matches && fit.verdict == Some(Verdict::Reliable));
                    Ok(f64::NAN)
                })
            },
            [("lme4", &mut |_| {
                cpu::run(&mut command::lme4(self.formula, self.family, &self.file)?, LIMIT)?
                    .scored(|(_, fit_seconds)| Ok(serde_json::from_slice(&fit_seconds)?))
            })],
        )?;
        let (ratio, fit_alone) = (lme4.over(&ours), median(lme4.accuracies.clone()));
        table.row(&[
            self.name.into(),
            ours.time_in(1.0),
            format!("{right} of {fits}"),
            lme4.time_in(1.0),
            lme4.count(),
            ratio.to_string(),
            figure(fit_alone),
            figure(fit_alone / ours.seconds()),
        ])?;
        Ok((ratio, right == fits))
    }
}

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("Whole commands, in CPU seconds on one thread", HEADER);
    let (mut ratios, mut all_right) = (Vec::new(), true);
    for formula in &FORMULAS {
        if session.wants(formula.name) {
            let (file, truth) = (data_file(&formula.file()), Some(formula.truth()?));
            let job = Job {
                name: formula.name,
                formula: formula.text,
                family: formula.family,
                file,
                truth,
            };
            let (ratio, right) = job.compare(session, &mut table)?;
            ratios.push(ratio);
            all_right &= right;
        }
    }
    if !ratios.is_empty() {
        let mean = Bounded::geometric_mean(&ratios);
        let target = "the regressions are right, and as fast as lme4 (geometric mean)";
        session.overall_target(target, mean.to_string(), all_right && mean.value >= 1.0);
    }
    for (name, family) in NESTED {
        if session.wants(name) {
            let (file, rng) =
                (session.folder.join(format!("{name}.rows.csv")), &mut Rng::new(DATA_SEED));
            Grouped::draw(family, Layout::nested(1500, 5), Setting::USUAL, rng)?
                .write_csv(&file)?;
            let job = Job { name, formula: "y ~ x + (1|a/b)", family, file, truth: None };
            let (ratio, right) = job.compare(session, &mut table)?;
            let target = format!("{name} is reliable, and as fast as lme4");
            session.target(&target, ratio.to_string(), right && ratio.value >= 1.0);
        }
    }
    Ok(())
}
