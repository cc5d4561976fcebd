//! From a guide to checked draws: by importance sampling if that passes, and otherwise by chains.

use std::fmt;
use std::sync::Arc;

use vi_runtime::Rng;
use vi_stats::Verdict;

use super::chains;
use crate::Error;
use crate::guides::{Gaussian, Guide, Scale, Transport};
use crate::inference::advi::plan::{Choices, Plan};
use crate::inference::ascent::GaussianFit;
use crate::inference::checks::mixing::Chains;
use crate::inference::checks::{Evidence, OF_CHAINS, far_tails, of_weights, weights};
use crate::inference::sampling::{Proposal, Weighted};
use crate::inference::search::{Ray, scan};
use crate::inference::tuning::*;
use crate::inference::{Budget, Outcome, Target};

const HARD_LIMIT: &str = "Some of the guide's draws have no density: if a parameter has a hard \
    limit, state it in its prior's support.";
/// The shares of draws with no density above which their cause is worth naming: in any fit, and in one
/// that has failed.
const COMMON: f64 = 0.01;
const RARE: f64 = 0.001;

/// A researcher's guide.
#[derive(Clone)]
pub(crate) enum OwnGuide<'g> {
    Family(Arc<dyn Guide>),
    Fitted(Arc<dyn Transport + 'g>),
}

impl OwnGuide<'_> {
    pub fn validate(&self, dimension: usize) -> Result<(), Error> {
        let transport = match self {
            Self::Family(guide) => return guide.validate(),
            Self::Fitted(transport) => transport,
        };
        let points = transport.apply(&transport.noise(2, &mut Rng::new(0)));
        let sizes = (transport.dimension(), points.len());
        if sizes != (dimension, 2 * dimension) || transport.log_densities(&points).len() != 2 {
            let cause =
                format!("must give points of {dimension} numbers, and one density for each");
            return Err(Error::argument("transport", cause));
        }
        Ok(())
    }
}

impl fmt::Debug for OwnGuide<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Family(guide) => guide.name(),
            Self::Fitted(transport) => transport.name(),
        })
    }
}

/// The guide behind a fit, its ELBO, and how that rose.
pub(crate) struct Used<'g> {
    pub transport: Arc<dyn Transport + 'g>,
    pub elbo: f64,
    pub trace: Vec<f64>,
}

/// A guide's weighted draws, and the first fault that the checks found in them.
type Attempt<'g> = (Used<'g>, Weighted<'g>, Option<String>);

pub(crate) struct Checked<'a> {
    pub target: &'a Target<'a>,
    pub count: usize,
    pub repair: bool,
    pub budget: &'a mut Budget,
    pub rng: &'a mut Rng,
}

/// Draws about one Gaussian, and what the checks found in them.
pub(super) struct Sampled<'g> {
    /// Its method has only the steps after the guide, and no fault is recorded yet.
    pub outcome: Outcome,
    pub weighted: Weighted<'g>,
    pub chains: Option<Chains>,
    used: Used<'g>,
    far_tail: Option<String>,
    /// What was seen, and a remedy.
    fault: Option<(String, &'static str)>,
}

impl Checked<'_> {
    /// `rays` are the Gaussian's, if they are known. A `guide` comes with the modes that it must span.
    pub(super) fn sampled<'g>(
        &mut self,
        GaussianFit { gaussian, trace, .. }: &GaussianFit,
        rays: Option<Vec<Ray>>,
        guide: Option<(&OwnGuide<'g>, &[(Gaussian, f64)])>,
    ) -> Result<Sampled<'g>, Error> {
        let (target, count) = (self.target, self.count);
        let rays = || rays.map_or_else(|| scan(target, gaussian), Ok);
        let (first, (far_tail, rays)) = target
            .both(|| self.first_batch(gaussian), || (far_tails::fault(target, gaussian), rays()));
        let (mut far_tail, first) = (far_tail?, first?);
        let evidence = Evidence {
            target,
            gaussian,
            rays: rays?,
            count,
            modes: guide.map_or(&[], |own| own.1),
        };
        let mut outcome = Outcome::new(String::new(), Verdict::Reliable);

        let own = guide.map(|(guide, _)| self.try_guide(guide, &evidence)).transpose()?;
        let (used, mut weighted, fault) = match own {
            Some(attempt) if attempt.2.is_none() || !self.repair => attempt,
            failed => {
                if let Some((Used { transport, .. }, _, Some(fault))) = failed {
                    let name = transport.name();
                    outcome.reasons.push(format!("The guide \"{name}\" was set aside. {fault}"));
                }
                self.try_gaussian(first, trace.clone(), &evidence, &mut outcome)?
            }
        };
        weighted.resampled = Vec::new();

        let Self { repair, budget, rng, .. } = self;
        let chains = match *repair && fault.is_some() {
            true => chains::run(target, &weighted, count, far_tail.is_none(), budget, rng)?,
            false => None,
        };
        let mut fault = if let Some(chains) = &chains {
            outcome.method += " + Hamiltonian chains";
            outcome.diagnostics = chains.diagnostics();
            let fault = evidence.first_fault(&OF_CHAINS, chains, budget, rng)?;
            outcome.points = chains.thinned(count);
            fault
        } else {
            outcome.take_weighted(&weighted.sample, &weighted.weights, count, rng);
            let remedy = match repair {
                true => "Check for hard limits that no prior states.",
                false if guide.is_some() => "Use a richer guide, or turn the repair on.",
                false => "Turn the repair on.",
            };
            fault.map(|fault| (fault, remedy))
        };
        // A hard limit keeps the guide narrow, so that even a light tail reaches many of its sds.
        if let (Some(_), Some((_, remedy))) = (&far_tail, &mut fault)
            && !weighted.sample.impossible(RARE).is_empty()
        {
            (far_tail, *remedy) = (far_tails::fault_far_beyond(target, gaussian)?, HARD_LIMIT);
        }
        Ok(Sampled { outcome, weighted, chains, used, far_tail, fault })
    }

    /// A mean-field Gaussian's weights are mostly hopeless, and a few draws show that.
    fn first_batch(&mut self, gaussian: &Gaussian) -> Result<Weighted<'static>, Error> {
        let mut batch =
            |count| Weighted::batch(self.target, Proposal::new(gaussian, None), count, self.rng);
        if self.repair && matches!(gaussian.scale, Scale::Diagonal(_)) {
            let few = batch(FEW_DRAWS)?;
            if few.efficiency() < HOPELESS_EFFICIENCY {
                return Ok(few);
            }
        }
        batch(self.count)
    }

    /// It has a random stream of its own and saves nothing, so the rest of the fit is as without it.
    fn try_guide<'g>(
        &mut self,
        guide: &OwnGuide<'g>,
        evidence: &Evidence,
    ) -> Result<Attempt<'g>, Error> {
        let (target, rng) = (self.target, &mut self.rng.clone().fork());
        self.budget.unsaved(|budget| {
            let (transport, trace): (Arc<dyn Transport + 'g>, _) = match guide {
                OwnGuide::Fitted(transport) => (Arc::clone(transport), Vec::new()),
                OwnGuide::Family(guide) => {
                    // At the mode that the checks look at. Whether it settled is for them to say.
                    let target = &target.starting_at(&evidence.gaussian.shift);
                    let only = vec![(evidence.gaussian.clone(), 0.0)];
                    let modes = Some(if evidence.modes.is_empty() {
                        only
                    } else {
                        evidence.modes.to_vec()
                    });
                    let choices = Choices {
                        modes,
                        earlier: budget.earlier(),
                        ..Choices::new(Arc::clone(guide))
                    };
                    let (optimum, _) = Plan::new(&choices, target)?.run(budget, rng)?;
                    (Arc::new(optimum.shared), optimum.trace)
                }
            };
            let proposal = Proposal::new(evidence.gaussian, Some(Arc::clone(&transport)));
            let weighted = Weighted::draw(target, proposal, evidence.count, rng)?;
            let fault = evidence.first_fault(&of_weights(), &weighted, budget, rng)?;
            let elbo = weighted.elbo();
            let trace = if trace.is_empty() { vec![elbo] } else { trace };
            Ok((Used { transport, elbo, trace }, weighted, fault))
        })
    }

    /// Only poor weights get another proposal. What the later checks find, no refit to the same draws
    /// could learn, and a second look would be a second chance to miss it.
    fn try_gaussian(
        &mut self,
        first: Weighted<'static>,
        trace: Vec<f64>,
        evidence: &Evidence,
        outcome: &mut Outcome,
    ) -> Result<Attempt<'static>, Error> {
        let (target, count) = (self.target, self.count);
        let (transport, elbo) = (Arc::new(evidence.gaussian.clone()), first.elbo());
        let mut weighted = match self.warped(&first)? {
            Some(proposal) => {
                outcome.method += " + warp";
                Weighted::draw(target, proposal, count, self.rng)?
            }
            None if first.sample.count() < count => first,
            None => first.completed(target, count, self.rng)?,
        };
        if self.repair
            && weights::fault(&weighted.weights, weighted.wanted).is_some()
            && let Some(heavier) = weighted.heavier()
        {
            outcome.method += " + Student-t";
            weighted = Weighted::draw(target, heavier, count, self.rng)?;
        }
        let fault = evidence.first_fault(&of_weights(), &weighted, self.budget, self.rng)?;
        Ok((Used { transport, elbo, trace }, weighted, fault))
    }

    /// A warped proposal, if the `first` weights are uneven and a trial of it does no harm. It is fitted twice,
    /// since the Gaussian's draws show too little of a long tail.
    fn warped(&mut self, first: &Weighted) -> Result<Option<Proposal<'static>>, Error> {
        let is_uneven = self.repair && first.efficiency() < EVEN_EFFICIENCY;
        let Some(rough) = is_uneven.then(|| first.warped()).flatten() else { return Ok(None) };
        let trial = Weighted::batch(self.target, rough, TRIAL_DRAWS, self.rng)?;
        // A trial that finds more of a tail can look worse than the draws that missed it.
        let is_better = trial.efficiency() > (0.5 * first.efficiency()).min(FAIR_EFFICIENCY);
        Ok(is_better.then(|| trial.warped()).flatten())
    }
}

impl<'g> Sampled<'g> {
    pub fn has_passed(&self) -> bool {
        self.fault.is_none() && self.far_tail.is_none()
    }

    /// Records the faults. A cause that is known, such as mass `elsewhere`, stands in for the remedy.
    pub fn explained(self, elsewhere: Option<String>, budget: &Budget) -> (Outcome, Used<'g>) {
        let Self { mut outcome, weighted: Weighted { sample, .. }, used, far_tail, fault, .. } =
            self;
        if budget.is_interrupted() {
            outcome.interrupt();
            return (outcome, used);
        }
        let (common, elsewhere) = (sample.impossible(COMMON), far_tail.or(elsewhere));
        let (seen, remedy) = fault.unzip();
        let remedy = remedy.map(|remedy| if common.is_empty() { remedy } else { HARD_LIMIT });
        outcome.remedy = remedy.filter(|_| elsewhere.is_none());
        outcome.suspects = if seen.is_some() { sample.impossible(RARE) } else { common };
        elsewhere.into_iter().chain(seen).for_each(|reason| outcome.fail(reason));
        (outcome, used)
    }
}
