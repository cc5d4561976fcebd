//! From a method's last points to a [`Fit`].

use vi_stats::{Diagnostics, Draws, Fit, ImportanceWeights, Rng, Verdict};

use super::sample::{FEWEST_TO_RESAMPLE, LARGEST_K_HAT, Sample, fault_of};
use super::{Budget, tails};
use crate::{Error, LogJoint};

/// Where only the ELBO shows that some draws are impossible, one is looked for among this many.
const SUSPECTS: usize = 1000;

/// Why an optimisation ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    Converged,
    OutOfIterations,
    /// A stochastic ascent used up its own, generous limit on steps.
    Unsettled,
    /// The caller asked it to stop.
    Interrupted,
    /// Step after step was not finite.
    Stalled,
    /// It settled, but some of its draws had no finite density.
    PastALimit,
    /// The device's floats cannot resolve the posterior.
    TooCoarse,
    /// There is no optimum that curves downwards in every direction.
    NoCurvature,
}

impl Ending {
    fn complaint(self) -> Option<&'static str> {
        match self {
            Self::Converged => None,
            Self::OutOfIterations => Some(
                "Still moving when the iterations ran out. Raise `max_iterations`, and check that \
                 the data or a proper prior pin down every parameter.",
            ),
            Self::Unsettled => Some(
                "Still moving when the iterations ran out: the gradients are too noisy for these \
                 steps to settle. Use the default fit.",
            ),
            Self::Interrupted => {
                Some("Stopped on request, so this is the best state so far. Let it run to the end.")
            }
            Self::Stalled => Some(
                "Step after step met a density or gradient that is not finite. Lower the step \
                 size, or use the default fit.",
            ),
            Self::PastALimit => Some(
                "Some of the guide's draws have no finite density. If a parameter has a hard limit, \
                 state it in its prior's support.",
            ),
            Self::TooCoarse => Some(
                "A parameter is known to more digits than the device's numbers have. Centre the \
                 data, or use `cpu`.",
            ),
            Self::NoCurvature => Some(
                "No optimum was found that curves downwards in every direction, and this method \
                 needs one. Use the default fit.",
            ),
        }
    }
}

pub(super) struct Outcome {
    pub method: String,
    /// Equally weighted.
    pub points: Vec<f64>,
    /// Points that may show where the model has no density.
    pub suspects: Vec<f64>,
    pub verdict: Verdict,
    pub reasons: Vec<String>,
    pub diagnostics: Diagnostics,
}

impl Outcome {
    /// A guide's draws, reweighted if asked. Nothing looks beyond them, so they are never reliable.
    pub fn of_guide(
        method: String,
        sample: Sample,
        ending: Ending,
        reweight: bool,
        rng: &mut Rng,
    ) -> Self {
        let mut outcome = Self {
            method,
            points: sample.pick(sample.usable()),
            suspects: sample.impossible(0.0),
            verdict: match ending {
                Ending::Converged => Verdict::Unchecked,
                Ending::PastALimit | Ending::TooCoarse => Verdict::Unreliable,
                _ => Verdict::NotConverged,
            },
            reasons: ending.complaint().map(String::from).into_iter().collect(),
            diagnostics: Diagnostics::default(),
        };
        let (count, failed) = (sample.count(), sample.count() - sample.usable().count());
        if reweight {
            let weights = ImportanceWeights::smoothed(&sample.log_ratios);
            outcome.take_weighted(&sample, &weights, count, rng);
            if let Some(fault) = fault_of(&weights, 0.1 * count as f64) {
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
        self.points = if weights.effective_draws() < FEWEST_TO_RESAMPLE {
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
        target: &LogJoint,
        kept: usize,
        elbo: f64,
        trace: Vec<f64>,
        budget: &Budget,
    ) -> Result<Fit, Error> {
        if self.points.is_empty() {
            self.points = target.start().to_vec();
            self.fail(
                "No draw had a finite density, so the only one shown is the starting point.".into(),
            );
        }
        if !elbo.is_finite() && self.suspects.is_empty() {
            self.suspects =
                self.points.iter().take(SUSPECTS * target.dimension()).copied().collect();
        }
        if let Some(violation) = target.violation_among(&self.suspects)? {
            self.reasons.insert(0, violation);
        }
        let mut draws = target.constrain(&self.points)?;
        self.require_finite(&draws);
        if self.verdict == Verdict::Reliable {
            let notes;
            (draws, notes) = tails::marked(target, &self.points, draws)?;
            self.reasons.extend(notes);
            self.explain_k_hat();
        }
        if kept < draws.count() {
            let (all, are_chains) = (draws.summarised(), self.diagnostics.r_hat.is_some());
            draws = if are_chains { all.thinned(kept) } else { all.first(kept) };
        }
        Ok(Fit::builder(self.method, draws, elbo)
            .verdict(self.verdict)
            .reasons(self.reasons)
            .diagnostics(self.diagnostics)
            .elbo_trace(trace)
            .iterations(budget.iterations)
            .seconds(budget.clock.elapsed().as_secs_f64())
            .build())
    }

    /// Even exact draws give no summary of a quantity that overflows.
    fn require_finite(&mut self, draws: &Draws) {
        for variable in draws.variables() {
            if let Some(at) = variable.values().iter().position(|x| !x.is_finite()) {
                let names = variable.element_names();
                let (name, value) = (&names[at % variable.size()], variable.values()[at]);
                self.fail(format!("`{name}` is {value} in some draws, so it has no summary. Check how it is computed."));
            }
        }
    }

    fn explain_k_hat(&mut self) {
        if let Some(k_hat) = self.diagnostics.k_hat.filter(|&k_hat| k_hat > LARGEST_K_HAT) {
            self.reasons.push(format!(
                "A k-hat of {k_hat:.2} does no harm here: the importance weights are so nearly equal \
                 that the shape of their tail does not matter."
            ));
        }
    }
}
