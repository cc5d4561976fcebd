//! From a guide to checked draws: by importance sampling if that passes, and otherwise by chains.

use std::fmt;
use std::sync::Arc;

use vi_runtime::Rng;
use vi_stats::Verdict;

use super::chains;
use crate::Error;
use crate::guides::{Guide, Transport};
use crate::inference::advi::plan::{Choices, Plan};
use crate::inference::ascent::GaussianFit;
use crate::inference::checks::{Evidence, OF_CHAINS, OF_WEIGHTS, far_tails, other_modes, weights};
use crate::inference::sampling::{Proposal, Sample, Weighted};
use crate::inference::search::{Landscape, scan};
use crate::inference::tuning::MAX_CHECKED;
use crate::inference::{Budget, Outcome, Target};

/// A researcher's guide.
#[derive(Clone)]
pub(crate) enum OwnGuide {
    Family(Arc<dyn Guide>),
    Fitted(Arc<dyn Transport>),
}

impl OwnGuide {
    pub fn validate(&self, dimension: usize) -> Result<(), Error> {
        if dimension > MAX_CHECKED {
            let cause = format!("can be checked on at most {MAX_CHECKED} parameters; use `Advi`");
            return Err(Error::argument("guide", cause));
        }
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

impl fmt::Debug for OwnGuide {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Family(guide) => guide.name(),
            Self::Fitted(transport) => transport.name(),
        })
    }
}

/// The guide behind a fit, its ELBO, and how that rose.
pub(crate) struct Used {
    pub transport: Arc<dyn Transport>,
    pub elbo: f64,
    pub trace: Vec<f64>,
}

/// A guide's weighted draws, and the first fault that the checks found in them.
type Attempt = (Used, Weighted, Option<String>);

pub(crate) struct Checked<'a> {
    pub target: &'a Target<'a>,
    pub count: usize,
    pub repair: bool,
    pub budget: &'a mut Budget,
    pub rng: &'a mut Rng,
}

impl Checked<'_> {
    /// The outcome's method has only the steps after the guide.
    pub fn run(
        mut self,
        mut landscape: Landscape,
        guide: Option<&OwnGuide>,
    ) -> Result<(Outcome, Used), Error> {
        let (target, count, rays) = (self.target, self.count, landscape.rays.take());
        let GaussianFit { gaussian, trace, .. } = &landscape.best.fit;
        let rays = || rays.map_or_else(|| scan(target, gaussian), Ok);
        let (weighted, (far_tail, rays)) = target.both(
            || Weighted::draw(target, Proposal::new(gaussian, None), count, self.rng),
            || (far_tails::fault(target, gaussian), rays()),
        );
        let (far_tail, weighted) = (far_tail?, weighted?);
        let evidence = Evidence { target, gaussian, rays: rays?, count };
        let mut outcome = Outcome::new(String::new(), Verdict::Reliable);

        let own = guide.map(|guide| self.try_guide(guide, &evidence)).transpose()?;
        let (used, weighted, fault) = match own {
            Some(attempt) if attempt.2.is_none() || !self.repair => attempt,
            failed => {
                if let Some((Used { transport, .. }, _, Some(fault))) = failed {
                    let name = transport.name();
                    outcome.reasons.push(format!("The guide \"{name}\" was set aside. {fault}"));
                }
                self.try_gaussian(weighted, trace.clone(), &evidence, &mut outcome)?
            }
        };

        let Self { repair, budget, rng, .. } = self;
        let fault = if repair
            && fault.is_some()
            && let Some(chains) =
                chains::run(target, &weighted, count, far_tail.is_none(), budget, rng)?
        {
            outcome.method += " + Hamiltonian chains";
            (outcome.diagnostics, outcome.points) = (chains.diagnostics(), chains.thinned(count));
            evidence.first_fault(&OF_CHAINS, &chains, budget, rng)?
        } else {
            outcome.take_weighted(&weighted.sample, &weighted.weights, count, rng);
            let remedy = match repair {
                true => "Check for hard limits that no prior states.",
                false => "Turn the repair on.",
            };
            fault.map(|fault| (fault, remedy))
        };
        if budget.is_interrupted() {
            outcome.interrupt();
            return Ok((outcome, used));
        }
        let elsewhere = match far_tail {
            None => other_modes::fault(target, &landscape, &outcome.points)?,
            far_tail => far_tail,
        };
        explain(&mut outcome, &weighted.sample, elsewhere, fault);
        Ok((outcome, used))
    }

    /// It has a random stream of its own and saves nothing, so the rest of the fit is as without it.
    fn try_guide(&mut self, guide: &OwnGuide, evidence: &Evidence) -> Result<Attempt, Error> {
        let (target, rng) = (self.target, &mut self.rng.clone().fork());
        self.budget.unsaved(|budget| {
            let (transport, trace): (Arc<dyn Transport>, _) = match guide {
                OwnGuide::Fitted(transport) => (Arc::clone(transport), Vec::new()),
                OwnGuide::Family(guide) => {
                    // At the mode that the checks look at. Whether it settled is for them to say.
                    let target = &target.starting_at(&evidence.gaussian.shift);
                    let choices = Choices::new(Arc::clone(guide));
                    let (optimum, _) = Plan::new(&choices, target)?.run(budget, rng)?;
                    (Arc::new(optimum.shared), optimum.trace)
                }
            };
            let proposal = Proposal::new(evidence.gaussian, Some(Arc::clone(&transport)));
            let weighted = Weighted::draw(target, proposal, evidence.count, rng)?;
            let fault = evidence.first_fault(&OF_WEIGHTS, &weighted, budget, rng)?;
            let trace = if trace.is_empty() { vec![weighted.elbo] } else { trace };
            Ok((Used { transport, elbo: weighted.elbo, trace }, weighted, fault))
        })
    }

    /// Only poor weights get a second proposal. What the later checks find, no refit to the same draws
    /// could learn, and a second look would be a second chance to miss it.
    fn try_gaussian(
        &mut self,
        mut weighted: Weighted,
        trace: Vec<f64>,
        evidence: &Evidence,
        outcome: &mut Outcome,
    ) -> Result<Attempt, Error> {
        let transport = Arc::new(evidence.gaussian.clone());
        let used = Used { transport, elbo: weighted.elbo, trace };
        if self.repair
            && weights::fault(&weighted.weights, weighted.wanted).is_some()
            && let Some(heavier) = weighted.heavier(self.target, self.count, self.rng)?
        {
            outcome.method += " + Student-t";
            weighted = heavier;
        }
        let fault = evidence.first_fault(&OF_WEIGHTS, &weighted, self.budget, self.rng)?;
        Ok((used, weighted, fault))
    }
}

/// Records the faults. A cause that is known, such as mass `elsewhere`, stands in for the remedy.
fn explain(
    outcome: &mut Outcome,
    sample: &Sample,
    elsewhere: Option<String>,
    fault: Option<(String, &'static str)>,
) {
    const HARD_LIMIT: &str = "Some of the guide's draws have no density: if a parameter has a hard \
        limit, state it in its prior's support.";
    // The shares of draws with no density above which their cause is worth naming.
    let common = sample.impossible(0.01);
    let (seen, remedy) = fault.unzip();
    let remedy = remedy.map(|remedy| if common.is_empty() { remedy } else { HARD_LIMIT });
    outcome.remedy = remedy.filter(|_| elsewhere.is_none());
    outcome.suspects = if seen.is_some() { sample.impossible(0.001) } else { common };
    elsewhere.into_iter().chain(seen).for_each(|reason| outcome.fail(reason));
}
