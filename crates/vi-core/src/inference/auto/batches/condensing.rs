//! From batches of rows to a quadratic that stands for all of them.
//!
//! Each stretch of an epoch is expanded about the posterior of the rows before it. The stretches grow
//! fourfold, so each centre is a few of its own sds off, and the sum of the expansions is good enough
//! for Newton's method on all the rows to end in one step (Mokhtari and others, arXiv 1605.07659).

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use vi_math::mean_and_sd;
use vi_runtime::Rng;

use super::expansion::{Expansion, Layout};
use super::rows::{OfBatch, Sums};
use crate::guides::Gaussian;
use crate::inference::ascent::FixedDraws;
use crate::inference::search::Landscape;
use crate::inference::tuning::NEGLIGIBLE_LOG_MASS;
use crate::inference::{Budget, Target};
use crate::model::{Portion, Quadratic};
use crate::{Error, LogJoint};

const GROWTH: usize = 4;
/// Each coupled coordinate costs two gradients of every row, and a column of the expansion.
const MOST_COUPLED: usize = 1000;
const MOST_NUMBERS: usize = 1 << 22;
/// An expansion is final if the move from its centre to the posterior's changes no slope by more than
/// this many sds. That change is half the skew times the square of the move.
const SLOPE_ERROR: f64 = 0.025;
/// Whatever the skews, a move of the first number of sds is allowed, and none beyond the second.
const LEEWAY: (f64, f64) = (0.5, 3.0);
/// That of a level is at least this, since its skew is allowed for.
const LEVELS_LEEWAY: f64 = 1.5;
/// Two centres this near in every direction are of one mode.
const SAME_MODE: f64 = 3.0;
const MOST_PASSES: usize = 10;

/// A mode of the first batch, as it is followed through the rows.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Mode {
    /// The mean-field fit so far.
    pub around: Gaussian,
    pub elbo: f64,
    pub expansion: Option<Expansion>,
    /// Whether the expansion's centre is near enough to the fit's.
    is_settled: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Condensed {
    pub layout: Layout,
    /// The best first.
    pub modes: Vec<Mode>,
    pub passes: usize,
    pub trace: Vec<f64>,
    /// What was seen, if no one quadratic can stand for the rows.
    pub fault: Option<String>,
}

pub(super) struct Condenser<'a> {
    pub model: &'a LogJoint<'a>,
    pub target: &'a Target<'a>,
    pub budget: &'a mut Budget,
}

const NO_EXPANSION: &str = "The rows' log density has no finite slope and curvature near the \
    posterior of the first batches.";

impl Condensed {
    pub fn is_too_wide(&self) -> bool {
        let Layout { apart, coupled } = &self.layout;
        coupled.len() > MOST_COUPLED || coupled.len() * (coupled.len() + apart.len()) > MOST_NUMBERS
    }

    pub fn quadratic(&self, mode: &Mode) -> Option<Quadratic> {
        mode.expansion.as_ref()?.quadratic(&self.layout, &mode.around.sds())
    }

    fn probes(&self) -> Vec<f64> {
        self.modes.iter().flat_map(|mode| self.layout.probes(&mode.around)).collect()
    }
}

impl Condenser<'_> {
    /// It ends early if the budget does, or if the result `is_too_wide`.
    pub fn run(&mut self, batch_size: usize, rng: &mut Rng) -> Result<Condensed, Error> {
        let (stage, saved) = self.budget.stage();
        let mut state =
            saved.map_or_else(|| self.epoch(batch_size, &mut rng.clone().fork()), Ok)?;
        rng.fork();
        let is_settled =
            |state: &Condensed| state.passes > 1 && state.modes.iter().all(|mode| mode.is_settled);
        while !(is_settled(&state) || self.has_ended(&state)) {
            self.budget.offer(&stage, &state);
            if state.passes >= MOST_PASSES {
                state.fault = Some(format!(
                    "The posterior had not settled after {MOST_PASSES} passes over the rows."
                ));
                break;
            }
            self.budget.announce("passing over the rows", None);
            let Some(sums) =
                Sums::new(self.model, state.probes(), true).of_all_rows(self.budget)?
            else {
                break;
            };
            state.passes += 1;
            self.update(&mut state, &sums, true)?;
        }
        if !self.has_ended(&state) {
            self.budget.close(&stage, &state);
            let count = state.modes.len();
            state.fault = (count > 1)
                .then(|| format!("The rows' likelihood has {count} or more modes that matter."));
        }
        Ok(state)
    }

    fn has_ended(&self, state: &Condensed) -> bool {
        self.budget.is_exhausted() || state.fault.is_some() || state.is_too_wide()
    }

    fn epoch(&mut self, batch_size: usize, rng: &mut Rng) -> Result<Condensed, Error> {
        let (model, shuffle) = (&self.model.for_batches(), rng.fork());
        let (epoch, mut step, mut end) = (model.share().epoch(batch_size), 0, GROWTH);
        let (mut state, mut sums) = (None, None);
        let _ = model.minibatches(epoch, &shuffle, |batch| {
            let state = match &mut state {
                Some(state) => state,
                none => none.insert(self.first_modes(model, batch, rng)?),
            };
            if !self.has_ended(state) {
                self.budget.announce("fitting on batches", None);
                sums.get_or_insert_with(|| Sums::new(model, state.probes(), true)).add(batch)?;
                step += 1;
                self.budget.count_transition();
                if let Some(sums) = sums.take_if(|_| step == end.min(epoch.steps())) {
                    self.update(state, &sums.pooled()?, false)?;
                    end *= GROWTH;
                }
            }
            Ok(if self.has_ended(state) {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            })
        })?;
        Ok(state.expect("an epoch has a step"))
    }

    /// Every mode is kept, however poor: one batch cannot tell which of them all the rows prefer.
    fn first_modes(
        &mut self,
        model: &LogJoint,
        batch: Portion,
        rng: &mut Rng,
    ) -> Result<Condensed, Error> {
        self.budget.announce("fitting the first batch", None);
        let density = OfBatch { model, batch };
        let mut target = self.target.with_density(&density);
        target.warm.clone_from(&self.target.warm);
        let Landscape { best, rivals, .. } = self
            .budget
            .unsaved(|budget| Landscape::down_to(f64::INFINITY, &target, budget, rng))?;
        let modes = Vec::from_iter([best].into_iter().chain(rivals).map(|found| Mode {
            around: found.fit.gaussian.mean_field(),
            elbo: found.fit.elbo,
            expansion: None,
            is_settled: false,
        }));
        let gradients = |points: &[f64]| density.gradients_of_rows(points);
        let layout = Layout::find(model.coordinates_by_site(), &modes[0].around, gradients)?;
        Ok(Condensed { layout, modes, passes: 1, trace: Vec::new(), fault: None })
    }

    /// Takes in the `sums` at the probes: of all the rows, or else of some further ones.
    fn update(&mut self, state: &mut Condensed, sums: &[f64], is_whole: bool) -> Result<(), Error> {
        let (model, dimension) = (self.model, self.model.dimension());
        let (values, gradients) = sums.split_at(sums.len() / (dimension + 1));
        let probes = values.len() / state.modes.len();
        let parts = values.chunks_exact(probes).zip(gradients.chunks_exact(probes * dimension));
        let mut modes = self.budget.on_first_rank(|budget| {
            let mut modes: Vec<Mode> = Vec::new();
            for (mode, (values, gradients)) in state.modes.iter().zip(parts) {
                let sums = [values, gradients].concat();
                let Some(mut expansion) =
                    Expansion::new(&state.layout, &mode.around, &sums, is_whole)
                else {
                    continue;
                };
                if let Some(earlier) = mode.expansion.as_ref().filter(|_| !is_whole) {
                    expansion.add(earlier, &state.layout);
                }
                modes.extend(refitted(model, &state.layout, mode, expansion, budget)?);
            }
            Ok(modes)
        })?;
        modes.sort_by(|a, b| b.elbo.total_cmp(&a.elbo));
        let Some(best) = modes.first().map(|mode| mode.elbo) else {
            state.fault = Some(NO_EXPANSION.into());
            return Ok(());
        };
        // A mean-field ELBO can fall short of the mass by about this much more at one mode than another.
        let least = best - NEGLIGIBLE_LOG_MASS - 0.5 * dimension as f64;
        state.trace.extend(is_whole.then_some(best));
        state.modes.clear();
        for mode in modes.into_iter().filter(|mode| !is_whole || mode.elbo >= least) {
            let is_same = |other: &Mode| {
                let residuals =
                    |own: Quadratic| [&mode, other].map(|at| own.residuals(&at.around.shift));
                let pair = state.quadratic(other).map(residuals);
                pair.is_some_and(|[a, b]| a.iter().zip(b).all(|(a, b)| (a - b).abs() < SAME_MODE))
            };
            if !state.modes.iter().any(is_same) {
                state.modes.push(mode);
            }
        }
        Ok(())
    }
}

/// `mode` under a new `expansion`, unless that has no posterior.
fn refitted(
    model: &LogJoint,
    layout: &Layout,
    Mode { around, .. }: &Mode,
    expansion: Expansion,
    budget: &mut Budget,
) -> Result<Option<Mode>, Error> {
    let start = Gaussian::diagonal(around.shift.clone(), expansion.narrowed(layout, around.sds()));
    let Some(quadratic) = expansion.quadratic(layout, &start.sds()) else { return Ok(None) };
    let condensed = model.condensed(quadratic.clone(), &start.shift)?;
    let target = Target::new(&condensed)?;
    let mut fit = FixedDraws::diagonal(&target, &mut Rng::new(0)).maximise(start, budget)?;

    // A level that is first seen in a late batch can be far out, and Newton's step from there
    // overshoots an exponential. No level moves by more than they all differ.
    let (apart, sds) = (layout.apart.clone(), around.sds());
    if !apart.is_empty() {
        let spread = mean_and_sd(&around.shift[apart.clone()]).1;
        for at in apart {
            let (from, reach) = (around.shift[at], spread + 3.0 * sds[at]);
            fit.gaussian.shift[at] = fit.gaussian.shift[at].min(from + reach).max(from - reach);
        }
    }
    let residuals = quadratic.residuals(&fit.gaussian.shift);
    let (of_levels, others) = residuals.split_at(layout.apart.len());
    let skew = expansion.skews.iter().fold(0.0, |most, skew| skew.abs().max(most));
    let leeway = (2.0 * SLOPE_ERROR / skew).sqrt().clamp(LEEWAY.0, LEEWAY.1);
    let is_settled = of_levels.iter().all(|own| own.abs() <= leeway.max(LEVELS_LEEWAY))
        && others.iter().all(|own| own.abs() <= leeway);
    let mode =
        Mode { around: fit.gaussian, elbo: fit.elbo, expansion: Some(expansion), is_settled };
    Ok(fit.elbo.is_finite().then_some(mode))
}
