//! The default fit: a guide, importance sampling, the checks, and a repair if they fail.

mod batches;
mod chains;
mod checked;
mod device;
mod modes;

use std::any::Any;
use std::sync::Arc;

use vi_runtime::Rng;
use vi_stats::{Fit, Verdict};

use crate::guides::{Guide, Transport, kept};
use crate::inference::ascent::{FixedDraws, GaussianFit};
use crate::inference::empirical_bayes::learnt_first;
use crate::inference::sampling::{Sample, draws_to_make};
use crate::inference::search::Landscape;
use crate::inference::structured::{self, Structured};
use crate::inference::tuning::{DRAWS, MAX_CHECKED, MAX_SECOND_TRY, MIN_STRUCTURED};
use crate::inference::{
    Budget, Ending, LogDensity, Method, Outcome, Settings, Target, common_methods, in_pool,
};
use crate::{Device, Error, LogJoint};
use checked::{Checked, OwnGuide, Used};

/// The default fit. It has nothing to tune, and checks its own result against the exact density.
///
/// ```
/// use vi_core::prelude::*;
///
/// let model = Model::new(|m| {
///     m.sample("rate", Gamma::new(3.0, 1.0));
/// });
/// let fit = model.fit_with(Auto::new().seed(3).repair(false))?;
/// assert_eq!(fit.verdict(), Verdict::Reliable);
/// assert!((fit.summary("rate")?.sd - 3f64.sqrt()).abs() < 0.1);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Auto {
    repair: bool,
    guide: Option<OwnGuide<'static>>,
    device: Device,
    batches: Option<Batches>,
    settings: Settings,
}

#[derive(Clone, Copy, Debug)]
struct Batches {
    size: usize,
    fallback: Fallback,
}

/// What can follow a fit on batches that fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fallback {
    /// The rows have yet to be measured.
    Unknown,
    AllRows,
    Nothing,
}

/// A fit, with the transport whose draws were reweighted or started the chains.
#[non_exhaustive]
pub struct Approximation<'a> {
    /// The checked result.
    pub fit: Fit,
    /// Its own draws are not corrected. They are points of [`density`](Self::density).
    pub transport: Arc<dyn Transport>,
    density: &'a dyn LogDensity,
    recentred: Option<LogJoint<'a>>,
}

impl Approximation<'_> {
    /// The density that was fitted: the one given, or a hierarchical model's once recentred.
    pub fn density(&self) -> &dyn LogDensity {
        self.recentred.as_ref().map_or(self.density, |recentred| recentred)
    }
}

/// What one way of fitting gave.
struct Tried<'g> {
    fit: Fit,
    transport: Arc<dyn Transport + 'g>,
    /// Whether the other way might mend its fault.
    is_mendable: bool,
    /// Whether it has seen several modes that matter.
    has_modes: bool,
}

impl Tried<'_> {
    fn is_reliable(&self) -> bool {
        self.fit.verdict() == Verdict::Reliable
    }

    /// With the time that has been spent by now.
    fn after(self, budget: &Budget) -> Self {
        Self { fit: self.fit.into_builder().seconds(budget.seconds()).build(), ..self }
    }
}

impl Auto {
    /// The most parameters that are checked. Not part of the stable API.
    #[doc(hidden)]
    pub const LARGEST_CHECKED: usize = MAX_CHECKED;

    /// What [`Model::fit`](crate::Model::fit) runs.
    pub fn new() -> Self {
        Self {
            repair: true,
            guide: None,
            device: Device::Cpu,
            batches: None,
            settings: Settings::default(),
        }
    }

    /// Whether a failed check leads to a heavier-tailed guide and then to Hamiltonian chains (yes).
    /// Without the repair such a fit is quicker, and [`Unreliable`](crate::Verdict::Unreliable).
    pub fn repair(mut self, on: bool) -> Self {
        self.repair = on;
        self
    }

    /// Multiplies the work that the chains may do (1). Raise it if a reason says that they ran out, or
    /// lower it to cap the time. It never changes a check, so a capped fit may be
    /// [`Unreliable`](crate::Verdict::Unreliable).
    pub fn effort(mut self, effort: f64) -> Self {
        self.settings.effort = Some(effort);
        self
    }

    /// Fits `guide` as [`Advi`](crate::Advi) would, from the best mode, and reweights its draws in
    /// place of the Gaussian's.
    ///
    /// They must pass every check that those do, and one of the guide's stated density. If they fail,
    /// the repair sets the guide aside, says why, and goes on as if none had been given.
    pub fn guide(mut self, guide: impl Guide + 'static) -> Self {
        self.guide = Some(OwnGuide::Family(Arc::new(guide)));
        self
    }

    /// As [`guide`](Self::guide), for one that is fitted already. It gives points of the density
    /// itself, so a model is not recentred.
    pub fn transport(mut self, transport: Arc<dyn Transport>) -> Self {
        self.guide = Some(OwnGuide::Fitted(transport));
        self
    }

    /// Fits the rows that the model declares with [`Context::rows`](crate::Context::rows) in batches,
    /// and checks the result on all of them, in about three passes.
    ///
    /// A batch has this many rows, but at least 4,096 and at most 16,384. If the check fails, or the rows
    /// are that few, rows that fit in memory get the fit that they would without this.
    pub fn batch_size(self, rows: usize) -> Self {
        self.with_batches(Some(Batches { size: rows, fallback: Fallback::Unknown }))
    }

    fn with_batches(&self, batches: Option<Batches>) -> Self {
        Self { batches, ..self.clone() }
    }

    /// Evaluates the model's densities on `device`; the algorithm and its checks stay the same.
    ///
    /// A device that has only f32 is compared with the CPU before, during and after the fit. If it is too
    /// coarse, the fit is finished in f64 on the CPU. [`Fit::method`] and [`Fit::notes`] say which.
    pub fn device(mut self, device: Device) -> Self {
        self.device = device;
        self
    }

    common_methods!();

    /// [`fit_density`](Self::fit_density), keeping the transport.
    pub fn approximate<'a>(&self, density: &'a dyn LogDensity) -> Result<Approximation<'a>, Error> {
        if self.batches.is_some() {
            let cause = "needs a model that declares its rows, and keeps no transport; drop it, or use `Model::fit_with`";
            return Err(Error::argument("batch_size", cause));
        }
        if self.device != Device::Cpu {
            return self.approximate_on_device(density);
        }
        in_pool(|| {
            let given = self.settings.warmed(Target::new(density)?)?;
            let (budget, rng) = &mut self.settings.begin(given.model)?;
            self.guide.iter().try_for_each(|guide| guide.validate(given.dimension()))?;
            let fewest = self.takes_structure_from();
            let is_stated = given.model.is_some_and(LogJoint::states_structure)
                || (fewest.is_some() && density.probed_structure().is_some());
            let is_large = fewest.is_some_and(|fewest| is_stated || given.dimension() >= fewest);
            let sparse_rng = &mut rng.clone().fork();
            let mut sparse = |budget: &mut Budget| {
                budget.within("sparse", |budget| {
                    self.by_structure(&given, is_large, budget, sparse_rng)
                })
            };
            let finished = |Tried { fit, transport, .. }: Tried<'static>,
                            recentred: Option<LogJoint<'a>>| {
                let model = recentred.as_ref().or(given.model);
                let guide = model.iter().fold(kept(&transport), |guide, model| model.placed(guide));
                Ok(Approximation {
                    fit: fit.with_guide(Some(guide)),
                    transport,
                    density,
                    recentred,
                })
            };
            // Each way is the other's last resort.
            if is_large && let Some(tried) = sparse(budget)? {
                if !tried.is_mendable || given.dimension() > MAX_SECOND_TRY || budget.effort() < 1.0
                {
                    return finished(tried, None);
                }
                let (second, recentred) =
                    budget.within("general", |budget| self.in_general(&given, budget, rng))?;
                return if second.is_reliable() && (second.has_modes || !tried.has_modes) {
                    finished(second, recentred)
                } else {
                    finished(tried.after(budget), None)
                };
            }
            let (tried, recentred) = self.in_general(&given, budget, rng)?;
            let may_mend = tried.is_mendable && !is_large && self.may_repair();
            match may_mend.then(|| sparse(budget)).transpose()?.flatten() {
                Some(second) if second.is_reliable() => finished(second, None),
                Some(_) => finished(tried.after(budget), recentred),
                None => finished(tried, recentred),
            }
        })
    }

    fn may_repair(&self) -> bool {
        self.repair && self.guide.is_none()
    }

    /// None unless a model has a structure. A small one's is of use only if something governs.
    fn by_structure(
        &self,
        given: &Target,
        is_large: bool,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<Option<Tried<'static>>, Error> {
        budget.announce("reading the model", None);
        let traced = given.model.and_then(LogJoint::structured);
        let found = match &traced {
            Some((model, structure)) => Some((model as &dyn LogDensity, Arc::clone(structure))),
            None => given.density.probed_structure().map(|probed| (given.density, probed)),
        };
        let Some((model, structure)) =
            found.filter(|found| is_large || !found.1.governing().is_empty())
        else {
            return Ok(None);
        };
        let (target, kept) =
            (Target::new(model)?.starting_at(&given.at_warm_start().start), self.settings.draws());
        let finish = |Structured { outcome, guide, elbo, trace, is_mendable, has_modes },
                      budget: &Budget| {
            let fit = outcome.into_fit(&target, kept, elbo, trace, budget)?;
            Ok(Tried { fit, transport: guide, is_mendable, has_modes })
        };
        structured::run(&target, &structure, kept, budget, rng)?
            .map(|found| finish(found, budget))
            .transpose()
    }

    /// With the recentred model, if that is what was fitted.
    fn in_general<'a>(
        &self,
        given: &Target<'a>,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<(Tried<'static>, Option<LogJoint<'a>>), Error> {
        budget.announce("fitting the guide", None);
        let mut recentred = None;
        if let Some(model) = given.model.filter(|model| model.is_hierarchical())
            && !matches!(self.guide, Some(OwnGuide::Fitted(_)))
        {
            let rough = FixedDraws::rough(given, false, budget, rng)?;
            recentred = model.recentred(&rough.gaussian.shift, &rough.gaussian.sds(), rng)?;
        }
        let tried = match &recentred {
            Some(model) => self.fit_target(
                &self.settings.warmed(Target::new(model)?)?,
                ("recentred ", self.guide.as_ref()),
                budget,
                rng,
            )?,
            None => self.fit_target(given, ("", self.guide.as_ref()), budget, rng)?,
        };
        Ok((tried, recentred))
    }

    fn run(&self, density: &dyn LogDensity) -> Result<Fit, Error> {
        match self.batches.zip(density.as_model()) {
            Some((batches, model)) => self.fit_batches(model, batches),
            None => Ok(self.approximate(density)?.fit),
        }
    }

    /// Reweights and checks a `transport` of `model`'s points that may borrow.
    pub(crate) fn check<'g>(
        &self,
        model: &LogJoint,
        transport: Arc<dyn Transport + 'g>,
    ) -> Result<Fit, Error> {
        if self.device != Device::Cpu {
            let check = |auto: &Self, model: &LogJoint| {
                Ok((auto.check(model, Arc::clone(&transport))?, ()))
            };
            return Ok(self.on_device(model, check)?.0);
        }
        in_pool(|| {
            let (target, guide) = (Target::new(model)?, OwnGuide::Fitted(transport));
            let (budget, rng) = &mut self.settings.begin(target.model)?;
            guide.validate(target.dimension())?;
            Ok(self.fit_target(&target, ("", Some(&guide)), budget, rng)?.fit)
        })
    }

    fn fit_target<'g>(
        &self,
        target: &Target,
        (prefix, guide): (&str, Option<&OwnGuide<'g>>),
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<Tried<'g>, Error> {
        let (kept, landscape) = (self.settings.draws(), Landscape::explore(target, budget, rng)?);
        let (mut outcome, used) = if budget.is_exhausted() {
            let GaussianFit { gaussian, converged, trace, .. } = landscape.best.fit;
            let settled = converged && !budget.is_exhausted();
            let ending = if settled { Ending::Converged } else { budget.ending() };
            let count = draws_to_make(kept, target.dimension());
            let sample = Sample::of_gaussian(target, &gaussian, count, rng)?;
            let used = Used { elbo: sample.elbo(), transport: Arc::new(gaussian), trace };
            (Outcome::of_guide(String::new(), sample, ending, false, rng), used)
        } else {
            let count = kept.max(DRAWS);
            Checked { target, count, repair: self.repair, budget, rng }.run(landscape, guide)?
        };
        outcome.method = format!("{prefix}{}{}", used.transport.name(), outcome.method);
        let has_modes = outcome.modes > 1;
        let is_mendable = outcome.remedy.is_some() && outcome.diagnostics.r_hat.is_some();
        let fit = outcome.into_fit(target, kept, used.elbo, used.trace, budget)?;
        Ok(Tried { fit, transport: used.transport, is_mendable, has_modes })
    }
}

impl Default for Auto {
    fn default() -> Self {
        Self::new()
    }
}

impl Method for Auto {
    fn fit(&self, target: &LogJoint) -> Result<Fit, Error> {
        match self.batches {
            Some(batches) => self.fit_batches(target, batches),
            None => learnt_first(target, &self.settings, true, &|given| self.fit_density(given)),
        }
    }

    fn takes_minibatches(&self) -> bool {
        self.batches.is_some()
    }

    fn as_any(&self) -> Option<&dyn Any> {
        Some(self)
    }

    /// A checkpoint that the general fit began is finished by it.
    fn takes_structure_from(&self) -> Option<usize> {
        let is_free =
            self.may_repair() && self.batches.is_none() && !self.settings.resumes_plain_stages();
        is_free.then_some(MIN_STRUCTURED)
    }
}
