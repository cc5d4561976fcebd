//! The default fit of very many rows, in a few passes over them.
//!
//! The rows' log density is condensed into a quadratic, while the priors stay as they are. The default
//! fit of that small model brings all its checks, and the exact density of every row then checks it.

mod condensing;
mod exact;
mod expansion;
mod rows;

use serde::{Deserialize, Serialize};
use vi_runtime::Share;
use vi_stats::{Diagnostics, Fit, Verdict};

use super::{Auto, Batches, Fallback};
use crate::error::require_positive;
use crate::guides::{MeanField, Transport};
use crate::inference::sampling::LogMass;
use crate::inference::tuning::{DRAWS, DRAWS_WHEN_STOPPED, MAX_SECOND_TRY};
use crate::inference::{Advi, Budget, Ending, Method, Outcome, Target, in_pool};
use crate::{Device, Error, LogJoint};
use condensing::{Condensed, Condenser};
use exact::Comparison;

/// The first batch is searched for modes, so it must be large enough to show them, and small enough
/// for that to be quick. Up to the larger size, a fit on all the rows costs no more.
const SMALLEST_BATCH: usize = 1 << 12;
const LARGEST_BATCH: usize = 1 << 14;
/// Rows that are streamed may be taken into memory if they fill no more windows than this.
const HELD_WINDOWS: usize = 8;
const REMEDY: &str = "Leave out `batch_size`, to fit all the rows at once.";

/// The default fit of a condensed model, as the first rank tells it to the others.
#[derive(Serialize, Deserialize)]
struct Drawn {
    method: String,
    verdict: Verdict,
    reasons: Vec<String>,
    diagnostics: Diagnostics,
    elbo: f64,
    evidence: Option<(f64, f64)>,
    points: Vec<f64>,
}

impl Auto {
    /// `method`, if it is this one on batches. Not part of the stable API.
    #[doc(hidden)]
    pub fn on_batches(method: &dyn Method) -> Option<&Self> {
        method.as_any()?.downcast_ref().filter(|auto: &&Self| auto.batches.is_some())
    }

    /// Calls `fit` with this method on batches of `rows`, and if that fails or they are few, on all of
    /// them, which it should then hold in memory. Not part of the stable API.
    #[doc(hidden)]
    pub fn by_size<B: Send + Sync>(
        &self,
        rows: &Share<B>,
        fit: impl Fn(&Self) -> Result<Fit, Error>,
    ) -> Result<Fit, Error> {
        let Some(Batches { size, fallback: Fallback::Unknown }) = self.batches else {
            return fit(self);
        };
        require_positive("batch_size", size as f64)?;
        let source = rows.source();
        let fits =
            source.whole().is_some() || source.rows() / HELD_WINDOWS <= source.rows_at_once();
        let may_hold = !rows.team().any(!fits)?;
        let on_all_rows = || fit(&self.with_batches(None));
        if may_hold && rows.rows() <= LARGEST_BATCH {
            return on_all_rows();
        }
        let clock = std::time::Instant::now();
        let fallback = if may_hold { Fallback::AllRows } else { Fallback::Nothing };
        let cause = match fit(&self.with_batches(Some(Batches { size, fallback }))) {
            Ok(first) if may_hold && first.verdict() == Verdict::Unreliable => {
                first.reasons().join(" ")
            }
            Err(Error::Input(vi_runtime::InputError::Argument { name, cause, .. }))
                if may_hold && name == "batch_size" =>
            {
                format!("It {cause}.")
            }
            first => return first,
        };
        let note = format!("The fit on batches was set aside for one on all the rows. {cause}");
        Ok(on_all_rows()?
            .into_builder()
            .notes([note])
            .seconds(clock.elapsed().as_secs_f64())
            .build())
    }

    pub(super) fn fit_batches(&self, model: &LogJoint, batches: Batches) -> Result<Fit, Error> {
        let rows = model.require_rows()?;
        if batches.fallback == Fallback::Unknown {
            return self.by_size(&model.share(), |method| match method.batches {
                Some(_) => method.fit(model),
                None => method.fit(&model.held()?),
            });
        } else if model.split(true).width > 0 {
            return self.unchecked(
                model,
                batches,
                "cannot check rows that have latents of their own",
            );
        } else if !model.to_learn().is_empty() {
            return self.unchecked(
                model,
                batches,
                "cannot check a model that learns point parameters",
            );
        }
        let size = batches.size.clamp(SMALLEST_BATCH, LARGEST_BATCH).min(rows.div_ceil(4));
        in_pool(|| {
            let target = &self.settings.warmed(Target::new(model)?)?;
            let (budget, rng) = &mut self.settings.begin(Some(model))?;
            let condensed = budget
                .within("batches", |budget| Condenser { model, target, budget }.run(size, rng))?;
            if condensed.is_too_wide() {
                return self.unchecked(
                    model,
                    batches,
                    "cannot check so many parameters that share rows",
                );
            }
            let (mut outcome, elbo) = self.checked(model, &condensed, budget)?;
            if budget.is_interrupted() && outcome.verdict != Verdict::NotConverged {
                outcome.interrupt();
            }
            let trace = [&condensed.trace[..], &[elbo]].concat();
            let fit = outcome.into_fit(target, self.settings.draws(), elbo, trace, budget)?;
            let note = (self.device != Device::Cpu).then(|| {
                format!("The rows were condensed on the CPU and not on `{}`, since that takes differences in f64.", self.device)
            });
            Ok(fit.into_builder().notes(note).build())
        })
    }

    /// With its ELBO.
    fn checked(
        &self,
        model: &LogJoint,
        condensed: &Condensed,
        budget: &mut Budget,
    ) -> Result<(Outcome, f64), Error> {
        let (best, rng) =
            (&condensed.modes[0], &mut vi_runtime::Rng::new(self.settings.seed).fork());
        let quadratic = condensed
            .quadratic(best)
            .filter(|_| condensed.fault.is_none() && !budget.is_exhausted());
        let (Some(quadratic), Some(expansion)) = (quadratic, &best.expansion) else {
            let ending = if budget.is_exhausted() { budget.ending() } else { Ending::Converged };
            let mut outcome =
                Outcome::new("mean-field Gaussian on batches".into(), ending.verdict());
            outcome.points = best.around.apply(
                &best
                    .around
                    .noise(DRAWS_WHEN_STOPPED.max(self.settings.draws().min(DRAWS / 4)), rng),
            );
            match ending.complaint() {
                Some(complaint) => outcome.reasons.push(complaint.into()),
                None => {
                    outcome.fail(self.with_remedy(condensed.fault.as_deref().unwrap_or_default()))
                }
            }
            return Ok((outcome, best.elbo));
        };

        let Drawn { method, verdict, reasons, diagnostics, elbo, evidence, points } = budget
            .on_first_rank(|budget| {
                let small = model.condensed(quadratic.clone(), &best.around.shift)?;
                let mut method = self.with_batches(None).device(Device::Cpu);
                // Weights need their draws, however few are kept.
                let fewest = if model.dimension() <= MAX_SECOND_TRY { DRAWS } else { DRAWS / 4 };
                method.settings.draws = Some(self.settings.draws().max(fewest));
                method.settings.checkpoint = self.settings.checkpoint.part("condensed");
                method.settings.earlier = None;
                let fit = method.fit_density(&small)?;
                budget.iterations += fit.iterations();
                let points = fit.draws().variable(LogJoint::POINT)?.values().to_vec();

                Ok(Drawn {
                    method: fit.method().into(),
                    verdict: fit.verdict(),
                    reasons: fit.reasons().to_vec(),
                    diagnostics: fit.diagnostics().clone(),
                    elbo: fit.elbo(),
                    evidence: fit.log_evidence().map(|own| (own.value, own.standard_error)),
                    points,
                })
            })?;
        let evidence = evidence.map(|(value, error)| LogMass { value, error });
        let method = format!("{method} on condensed rows");
        let mut outcome =
            Outcome { points, diagnostics, evidence, ..Outcome::new(method, verdict) };
        if verdict != Verdict::Reliable {
            outcome.reasons = reasons;
            return Ok((outcome, elbo));
        }
        let mut comparison = Comparison {
            model,
            quadratic: &quadratic,
            skews: &expansion.skews,
            budget,
            passes: condensed.passes,
        };
        if let Some(fault) = comparison.correct(&mut outcome, rng)? {
            outcome.fail(self.with_remedy(&fault));
        }
        outcome.method += &format!(" ({} passes)", comparison.passes);
        Ok((outcome, elbo))
    }

    /// A fault needs none if a fit on all the rows is about to follow.
    fn with_remedy(&self, fault: &str) -> String {
        match self.batches {
            Some(Batches { fallback: Fallback::AllRows, .. }) => fault.into(),
            _ => format!("{fault} {REMEDY}").trim().into(),
        }
    }

    /// Mean-field ADVI, for a model whose rows cannot be condensed and cannot be held.
    fn unchecked(&self, model: &LogJoint, batches: Batches, cause: &str) -> Result<Fit, Error> {
        if batches.fallback == Fallback::AllRows {
            return Err(Error::argument("batch_size", cause));
        }
        let mut advi = Advi::new(MeanField).batch_size(batches.size).device(self.device);
        advi.settings = self.settings.clone();
        advi.settings.checkpoint = self.settings.checkpoint.part("advi");
        let reason = format!("A fit on batches {cause}. {REMEDY}");
        Ok(advi.fit(model)?.into_builder().reasons([reason]).build())
    }
}
