//! From a method's last points to a [`Fit`].

use vi_runtime::Rng;
use vi_stats::internal::KeptGuide;
use vi_stats::{Diagnostics, Draws, Fit, ImportanceWeights, LogEvidence, Verdict};

use super::checks::{heavy_tails, weights};
use super::sampling::{LogMass, Sample};
use super::tuning::MIN_TO_RESAMPLE;
use super::{Budget, Ending, Target};
use crate::Error;

pub(crate) struct Outcome {
    pub method: String,
    /// Equally weighted.
    pub points: Vec<f64>,
    /// Those of the points, if they have been made.
    pub draws: Option<Draws>,
    /// Points that may show where the model has no density.
    pub suspects: Vec<f64>,
    /// A guess at the last reason's remedy, which is dropped if the suspects show its cause.
    pub remedy: Option<&'static str>,
    /// How many the points combine.
    pub modes: usize,
    pub verdict: Verdict,
    pub reasons: Vec<String>,
    pub diagnostics: Diagnostics,
    pub guide: Option<KeptGuide>,
    /// Reported only if the fit is reliable.
    pub evidence: Option<LogMass>,
}

impl Outcome {
    /// With no points yet.
    pub fn new(method: String, verdict: Verdict) -> Self {
        let (points, suspects, reasons, diagnostics) = Default::default();
        Self {
            method,
            points,
            draws: None,
            modes: 1,
            suspects,
            remedy: None,
            verdict,
            reasons,
            diagnostics,
            guide: None,
            evidence: None,
        }
    }

    /// A guide's draws, reweighted if asked. Nothing looks beyond them, so they are never reliable.
    pub fn of_guide(
        method: String,
        sample: Sample,
        ending: Ending,
        reweight: bool,
        rng: &mut Rng,
    ) -> Self {
        let mut outcome = Self {
            points: sample.pick(sample.usable()),
            suspects: sample.impossible(0.0),
            reasons: ending.complaint().map(String::from).into_iter().collect(),
            ..Self::new(method, ending.verdict())
        };
        let (count, failed) = (sample.count(), sample.count() - sample.usable().count());
        if reweight {
            let weights = ImportanceWeights::smoothed(&sample.log_ratios);
            outcome.take_weighted(&sample, &weights, count, rng);
            if let Some(fault) = weights::fault(&weights, 0.1 * count as f64) {
                outcome.fail(format!("{fault} Use a richer guide, or the default fit."));
            }
        } else if failed > 0 {
            outcome.fail(format!(
                "{failed} of {count} draws have no finite density and were left out. If a parameter \
                 has a hard limit, state it in its prior's support."
            ));
        }
        if outcome.verdict == Verdict::Unchecked {
            outcome.reasons.push(String::from(if reweight {
                "The importance weights look sound, but no search was made for modes or tails that \
                 the guide never visits."
            } else {
                "Converged, but not checked against the exact posterior: intervals may be too narrow."
            }));
        }
        outcome
    }

    /// Takes `count` points of `sample`, by their `weights` unless those are useless.
    pub fn take_weighted(
        &mut self,
        sample: &Sample,
        weights: &ImportanceWeights,
        count: usize,
        rng: &mut Rng,
    ) {
        self.diagnostics.k_hat = Some(weights.k_hat());
        self.diagnostics.effective_draws = Some(weights.effective_draws());
        self.points = if weights.effective_draws() < MIN_TO_RESAMPLE {
            sample.pick(sample.usable().take(count))
        } else {
            self.method += " + importance sampling";
            sample.pick(weights.resample(count, rng))
        };
    }

    /// Records a failed check.
    pub fn fail(&mut self, reason: String) {
        if self.verdict != Verdict::NotConverged {
            self.verdict = Verdict::Unreliable;
        }
        self.reasons.push(reason);
    }

    /// Records that the checks were cut short.
    pub fn interrupt(&mut self) {
        self.verdict = Verdict::NotConverged;
        self.reasons.extend(Ending::Interrupted.complaint().map(String::from));
    }

    pub fn into_fit(
        mut self,
        target: &Target,
        kept: usize,
        elbo: f64,
        trace: Vec<f64>,
        budget: &Budget,
    ) -> Result<Fit, Error> {
        if !elbo.is_finite() && self.suspects.is_empty() {
            self.suspects = self.points.iter().take(1000 * target.dimension()).copied().collect();
        }
        let violation = target.model.map(|model| model.violation_among(&self.suspects));
        if let Some(violation) = violation.transpose()?.flatten() {
            self.reasons.insert(0, violation);
        } else if let Some((reason, remedy)) = self.reasons.last_mut().zip(self.remedy) {
            *reason += &format!(" {remedy}");
        }
        if self.points.is_empty() {
            self.points = target.start.clone();
            self.fail(
                "No draw had a finite density, so the only one shown is the starting point.".into(),
            );
        }
        if let Some(model) = target.model.filter(|_| self.verdict != Verdict::NotConverged) {
            model.audit(&self.points)?;
        }
        let mut draws = self.draws.take().map_or_else(|| target.constrain(&self.points), Ok)?;
        self.require_finite(&draws);
        if self.verdict == Verdict::Reliable {
            let notes;
            (draws, notes) = heavy_tails::marked(target, &self.points, draws)?;
            self.reasons.extend(notes);
            self.reasons.extend(self.diagnostics.k_hat.and_then(weights::note));
        }
        drop(self.points);
        if kept < draws.count() {
            let (all, are_chains) = (draws.summarised(), self.diagnostics.r_hat.is_some());
            draws = if are_chains { all.thinned(kept) } else { all.first(kept) };
        }
        let is_known = |mass: &LogMass| self.verdict == Verdict::Reliable && mass.value.is_finite();
        let evidence =
            self.evidence.filter(is_known).map(|mass| LogEvidence::new(mass.value, mass.error));
        let guide = self
            .guide
            .map(|guide| target.model.iter().fold(guide, |guide, model| model.placed(guide)));
        Ok(Fit::builder(self.method, draws, elbo)
            .log_evidence(evidence)
            .verdict(self.verdict)
            .reasons(self.reasons)
            .diagnostics(self.diagnostics)
            .elbo_trace(trace)
            .iterations(budget.iterations)
            .seconds(budget.clock.elapsed().as_secs_f64())
            .build()
            .with_guide(guide))
    }

    /// Even exact draws give no summary of a quantity that overflows.
    fn require_finite(&mut self, draws: &Draws) {
        for variable in draws.variables() {
            if !vi_math::simd::sum(variable.values()).is_finite()
                && let Some(at) = variable.values().iter().position(|x| !x.is_finite())
            {
                let names = variable.element_names();
                let (name, value) = (&names[at % variable.size()], variable.values()[at]);
                self.fail(format!("`{name}` is {value} in some draws, so it has no summary. Check how it is computed."));
            }
        }
    }
}
