//! From a structure to checked draws.

use std::sync::Arc;

use vi_math::lanes::Lanes;
use vi_runtime::Rng;
use vi_stats::Verdict;

use super::chains::{Ended, Sampled, Sampler, draws_to_check};
use super::fitting::{Aim, fit, gentle};
use super::guide::Guide;
use super::mixing_modes::combined;
use super::posterior::{Posterior, Section};
use super::reach::Reach;
use super::ridges;
use super::rivals::{Home, search};
use crate::Error;
use crate::guides::Transport;
use crate::inference::sampling::LogMass;
use crate::inference::tuning::{DRAWS_WHEN_STOPPED, NARROW_START};
use crate::inference::{Budget, Outcome, Target};
use crate::structure::Structure;

/// A mode is weighed unless its ELBO is this far below the best, beyond what the guides' misfit could
/// hide: it then has 1% of a variance only if it is 300 sds away.
const NEGLIGIBLE_LOG_MASS: f64 = 16.0;
/// The draws visit a mode if this share of them is nearer to it, in the coordinate that parts them most.
const VISITED: f64 = 0.01;
/// Searches from each of two modes that must find no third.
const CLOSING_SEARCHES: usize = 2;

pub(crate) struct Structured {
    pub outcome: Outcome,
    pub guide: Arc<dyn Transport>,
    pub elbo: f64,
    pub trace: Vec<f64>,
    /// Whether the general fit might mend its fault.
    pub is_mendable: bool,
    /// Whether it is that modes could not be combined.
    pub has_modes: bool,
}

/// None if no guide could be fitted.
pub(crate) fn run(
    target: &Target,
    structure: &Arc<dyn Structure>,
    kept: usize,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Option<Structured>, Error> {
    let posterior = Posterior { target, structure };
    budget.announce("fitting the guide", None);
    // Off the start itself, which is a saddle wherever two coordinates are multiplied.
    let noise = Vec::from_iter(target.start.iter().map(|_| rng.normal()));
    let latent =
        Vec::from_iter(structure.pattern().coordinates().iter().map(|&at| noise[at as usize]));
    let sd = gentle(posterior, &target.start, &latent, NARROW_START)?;
    let beside = Vec::from_iter(target.start.iter().zip(noise).map(|(x, noise)| x + sd * noise));
    let is_finite = posterior.density(&Lanes::repeated(&beside), &mut [])?.0[0].is_finite();
    let start = if is_finite { beside } else { target.start.clone() };
    let Some(fitted) = fit(posterior, start, Aim::Mode, budget, rng)? else {
        return Ok(None);
    };
    let mut guides = vec![Guide::new(posterior, fitted, rng)?];
    let count = draws_to_check(kept, target.dimension());
    let mut check = Check { posterior, count, budget, rng, is_mendable: false, has_modes: false };
    let outcome = match check.budget.is_exhausted() {
        true => None,
        false => check.all_modes(&mut guides)?,
    };
    let (is_mendable, has_modes, guide) =
        (check.is_mendable, check.has_modes, guides.swap_remove(0));
    let mut outcome = match outcome {
        Some(outcome) if !budget.is_interrupted() => outcome,
        _ if !budget.is_exhausted() => return Ok(None),
        _ => {
            let ending = budget.ending();
            let mut outcome = Outcome::new(String::new(), ending.verdict());
            outcome.reasons.extend(ending.complaint().map(String::from));
            let count = if budget.is_interrupted() {
                DRAWS_WHEN_STOPPED
            } else {
                kept.max(DRAWS_WHEN_STOPPED)
            };
            outcome.points = guide.apply(&guide.noise(count, rng));
            outcome
        }
    };
    outcome.method = guide.name() + &outcome.method;
    if outcome.verdict == Verdict::Reliable {
        outcome.evidence =
            Some(LogMass::by_few_draws(target, &guide, &outcome.points, &mut rng.clone().fork())?);
    }
    let (elbo, trace) = (guide.elbo, guide.trace.clone());
    Ok(Some(Structured { outcome, guide: Arc::new(guide), elbo, trace, is_mendable, has_modes }))
}

struct Check<'a> {
    posterior: Posterior<'a>,
    count: usize,
    budget: &'a mut Budget,
    rng: &'a mut Rng,
    is_mendable: bool,
    has_modes: bool,
}

impl Check<'_> {
    /// Leaves the best of the `guides` first. None if there are no chains.
    fn all_modes(&mut self, guides: &mut Vec<Guide>) -> Result<Option<Outcome>, Error> {
        self.budget.announce("looking for other modes", None);
        if self.budget.is_stopped_now() {
            return Ok(None);
        }
        let mut reach = Reach::new(self.posterior, &guides[0], false)?;
        let starts = std::mem::take(&mut reach.rises);
        guides.extend(search(self.posterior, &[&guides[0]], starts, self.budget, self.rng)?);
        if self.budget.is_stopped_now() {
            return Ok(None);
        }
        guides.sort_by(|a, b| b.elbo.total_cmp(&a.elbo));
        if guides.len() > 1 {
            let has_rivals =
                guides[1..].iter().any(|rival| rival.has_settled && matters(rival, &guides[0]));
            reach = Reach::new(self.posterior, &guides[0], has_rivals)?;
        }
        let Some(mut outcome) = self.one_mode(&guides[0], &reach)? else { return Ok(None) };
        if guides.len() == 1 {
            return Ok(Some(outcome));
        }
        let (best, home) = (&guides[0], Home::new(&guides[0], self.rng));
        let is_missed =
            |rival: &&Guide| matters(rival, best) && !is_visited(&home, rival, &outcome.points);
        let missed = Vec::from_iter(guides[1..].iter().filter(is_missed));
        let Some(rival) = missed.first() else { return Ok(Some(outcome)) };
        if missed.len() == 1
            && outcome.verdict == Verdict::Reliable
            && let Some(points) = self.with_rival([best, rival], guides, &outcome.points)?
        {
            outcome.method += " + two modes by their mass";
            return Ok(Some(Outcome { points, draws: None, ..outcome }));
        }
        let (gap, coordinate) = home.gap(rival.conditional.centre());
        outcome.fail(format!(
            "The posterior has another mode, {gap:.0} sds away in `{}`, that the draws miss, and its \
             share of the mass is not known. If the modes mirror each other, order the components or \
             fix a sign; if not, give it a prior that rules one out.",
            self.posterior.target.name(coordinate),
        ));
        (self.is_mendable, self.has_modes) = (reach.far_tail.is_none(), true);
        Ok(Some(outcome))
    }

    fn one_mode(&mut self, guide: &Guide, reach: &Reach) -> Result<Option<Outcome>, Error> {
        let (posterior, target) = (self.posterior, self.posterior.target);
        let (persists, may_move) =
            (reach.far_tail.is_none(), !guide.conditional.responses.is_empty());
        let bent = ridges::bent(posterior, guide, self.rng)?;
        let sampler = Sampler { posterior, guide: &bent, count: self.count, persists, may_move };
        let mut ended = sampler.run(self.budget, self.rng)?;
        if let Ended::Drifted(governing) = ended {
            let moved = guide.moved(posterior, governing, self.budget, self.rng)?;
            let guide = &*ridges::bent(posterior, moved.as_ref().unwrap_or(guide), self.rng)?;
            ended = Sampler { guide, may_move: false, ..sampler }.run(self.budget, self.rng)?;
        }
        let Ended::Sampled(sampled) = ended else { return Ok(None) };
        let Sampled { points, draws, chains, columns, runaway, is_cut_short } = *sampled;
        let steps = if guide.is_exact { " + Metropolis chains" } else { " + Hamiltonian chains" };
        let mut outcome = Outcome::new(steps.into(), Verdict::Reliable);
        let evaluate = &|_: &[f64], _| Ok(Default::default());
        let fault =
            chains.fault(&Section { posterior: target, coordinates: &columns, evaluate }.target());
        let fault = fault.or(runaway.map(|at| {
            let seen =
                format!("The chains wander off along `{}`, far beyond the guide.", target.name(at));
            (seen, "Give it a proper prior, or a tighter one.")
        }));
        self.is_mendable = fault.is_some() && reach.far_tail.is_none();
        reach.far_tail.iter().for_each(|reason| outcome.fail(reason.clone()));
        if let Some((seen, remedy)) = fault {
            let more =
                if is_cut_short { " Or raise `effort`, which stopped the chains." } else { "" };
            outcome.fail(if self.is_mendable { format!("{seen} {remedy}{more}") } else { seen });
        } else if let Some(seen) = reach.fault(posterior, &points) {
            outcome.fail(format!("{seen} Give it a prior with a lighter tail, or with one peak."));
        }
        Ok(Some(Outcome { points, draws, diagnostics: chains.diagnostics(), ..outcome }))
    }

    /// The draws of both modes, if the rival's pass the checks, no third turns up, and the odds are known.
    fn with_rival(
        &mut self,
        [best, rival]: [&Guide; 2],
        known: &[Guide],
        points: &[f64],
    ) -> Result<Option<Vec<f64>>, Error> {
        let reach = Reach::new(self.posterior, rival, true)?;
        for from in [best, rival].repeat(CLOSING_SEARCHES) {
            let known = Vec::from_iter([from].into_iter().chain(known));
            let found = search(self.posterior, &known, reach.rises.clone(), self.budget, self.rng)?;
            if found.iter().any(|third| matters(third, best)) {
                return Ok(None);
            }
        }
        let (theirs, home) = (self.one_mode(rival, &reach)?, Home::new(rival, self.rng));
        let is_sound = |own: &Outcome| {
            own.verdict == Verdict::Reliable && !is_visited(&home, best, &own.points)
        };
        let Some(theirs) = theirs.filter(is_sound) else { return Ok(None) };
        combined(self.posterior, [points, &theirs.points], self.rng)
    }
}

/// A guide's ELBO is short of its mode's log mass by about half the variance of its log weights.
fn matters(rival: &Guide, best: &Guide) -> bool {
    !(rival.elbo + rival.misfit * (1.0 + rival.misfit)).lt(&(best.elbo - NEGLIGIBLE_LOG_MASS))
}

fn is_visited(home: &Home, rival: &Guide, points: &[f64]) -> bool {
    let (there, dimension) = (rival.conditional.centre(), home.centre.len());
    let at = home.gap(there).1;
    let column = points[at..].iter().step_by(dimension);
    let nearer = column.filter(|&&x| (x - there[at]).abs() < (x - home.centre[at]).abs());
    nearer.count() as f64 > VISITED * (points.len() / dimension) as f64
}
