//! From a method's last points to a [`Fit`].

use rayon::prelude::*;
use vi_stats::simd::dot;
use vi_stats::{Diagnostics, Draws, Fit, ImportanceWeights, Rng, Verdict, quantile};

use super::Budget;
use super::sample::{FEWEST_TO_RESAMPLE, Sample, fault_of};
use crate::{Error, LogJoint};

/// Why an optimisation ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    Converged,
    OutOfIterations,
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
            Self::Interrupted => {
                Some("Stopped on request, so this is the best state so far. Let it run to the end.")
            }
            Self::Stalled => Some(
                "Step after step met a density or gradient that is not finite. Check for an \
                 improper posterior, or lower the step size.",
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
    /// How many of them the fit holds; all are reviewed.
    pub kept: usize,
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
            kept: sample.count(),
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
        let mut draws = target.constrain(&self.points)?;
        self.review(&draws);
        if self.kept < draws.count() {
            let point = |draw: usize| {
                &self.points[draw * draws.count() / self.kept * target.dimension()..]
                    [..target.dimension()]
            };
            draws =
                target.constrain(&(0..self.kept).flat_map(point).copied().collect::<Vec<_>>())?;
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

    /// Even exact draws give a useless mean if a quantity overflows or has a very heavy tail.
    fn review(&mut self, draws: &Draws) {
        let (mut meanless, mut unstable) = (Vec::new(), Vec::new());
        for variable in draws.variables() {
            if let Some(at) = variable.values().iter().position(|x| !x.is_finite()) {
                let names = variable.element_names();
                let (name, value) = (&names[at % variable.size()], variable.values()[at]);
                self.fail(format!("`{name}` is {value} in some draws, so it has no summary. Check how it is computed."));
            } else if self.verdict == Verdict::Reliable {
                let elements = (0..variable.size()).into_par_iter();
                let tails: Vec<Tail> =
                    elements.map(|element| tail_of(variable.column(element))).collect();
                for (tail, name) in tails.into_iter().zip(variable.element_names()) {
                    match tail {
                        Tail::NoMean => meanless.push(name),
                        Tail::UnstableSd => unstable.push(name),
                        Tail::Light => {}
                    }
                }
            }
        }
        if !meanless.is_empty() {
            self.fail(format!(
                "The tail of {} is so heavy that the mean and sd may not exist. Read the \
                 quantiles, or use a prior with a lighter tail.",
                listed(&meanless)
            ));
        }
        if !unstable.is_empty() {
            let names = listed(&unstable);
            self.reasons
                .push(format!("A heavy tail makes the sd of {names} unstable: use the interval."));
        }
    }
}

fn listed(names: &[String]) -> String {
    const SHOWN: usize = 12;
    let shown = format!("`{}`", names[..names.len().min(SHOWN)].join("`, `"));
    if names.len() > SHOWN { format!("{shown} and {} more", names.len() - SHOWN) } else { shown }
}

enum Tail {
    NoMean,
    UnstableSd,
    Light,
}

fn tail_of(mut draws: Vec<f64>) -> Tail {
    /// Hill's estimate is 1 for a Cauchy tail, and 0.5 where the variance ceases to exist.
    const HEAVIEST: f64 = 0.78;
    let (median, count) = (quantile(&mut draws, 0.5), draws.len());
    draws.iter_mut().for_each(|x| *x = (*x - median).abs());
    let squares = |distances: &[f64]| dot(distances, distances);
    let total = squares(&draws);
    // Distances are in the order of their bits.
    let (tail, &mut edge, _) =
        draws.select_nth_unstable_by(count / 20, |a, b| b.to_bits().cmp(&a.to_bits()));
    let hill = tail.iter().map(|x| (x / edge).ln()).sum::<f64>() / tail.len() as f64;
    let (extremes, ..) = tail.select_nth_unstable_by(count / 400, |a, b| b.total_cmp(a));
    // The sd is unstable when one draw in 400 makes half of the variance.
    match squares(extremes) > 0.5 * total {
        true if edge > 0.0 && hill > HEAVIEST => Tail::NoMean,
        true => Tail::UnstableSd,
        false => Tail::Light,
    }
}
