//! Checked draws from all the modes that matter: each mode's on its own, then combined by mass.

use rand::seq::SliceRandom;
use vi_math::{log_sum_exp, mean_and_sd};
use vi_stats::{Diagnostics, Verdict};

use super::checked::{Checked, OwnGuide, Sampled, Used};
use crate::Error;
use crate::arrays::pick;
use crate::inference::checks::combination::{self, Moments};
use crate::inference::checks::{far_tails, other_modes};
use crate::inference::sampling::{LogMass, ModeShare};
use crate::inference::search::Landscape;
use crate::inference::{Outcome, modes_of_guide};

/// What came of an attempt to combine modes.
#[allow(clippy::large_enum_variant, reason = "there is one for a whole fit")]
enum Combined {
    Drawn(Outcome, Used<'static>),
    /// There are too many to be sure of having found them all.
    Uncounted,
    /// Only one matters.
    Single,
}

impl Checked<'_> {
    /// The outcome's method has only the steps after the guide.
    pub fn run<'g>(
        mut self,
        mut landscape: Landscape,
        guide: Option<&OwnGuide<'g>>,
    ) -> Result<(Outcome, Used<'g>), Error> {
        let (target, rays) = (self.target, landscape.rays.take());
        let (has_rivals, is_parted) = match self.repair || guide.is_some() {
            true => modes_of_guide::rivalry(target, &landscape, self.rng)?,
            false => (false, false),
        };
        let (mut modes, mut are_all_known) = (Vec::new(), true);
        if is_parted && guide.is_some() {
            (modes, are_all_known) = modes_of_guide::counted(
                target,
                &mut landscape,
                self.budget,
                &mut self.rng.clone().fork(),
            )?;
        }
        // Chains may cross a shallow valley by themselves, and a researcher's guide may span any.
        let mut combined = None;
        if is_parted && guide.is_none() {
            match self.combined(&mut landscape)? {
                Combined::Drawn(outcome, used) if outcome.verdict != Verdict::Unreliable => {
                    return Ok((outcome, used));
                }
                failed => combined = Some(failed),
            }
        }

        let mut sampled = self.sampled(
            &landscape.best.fit,
            rays,
            guide.zip(Some(&modes_of_guide::outlined(&modes)[..])),
        )?;
        let missed = match self.budget.is_interrupted() {
            true => None,
            false => other_modes::fault(target, &landscape, &sampled.outcome.points)?,
        };
        let uncounted = format!(
            "The search kept finding modes, so the draws may miss some. {}",
            combination::REMEDY
        );
        let missed = missed.or((!are_all_known).then_some(uncounted));
        let is_missed = missed.is_some();
        if !is_missed && sampled.has_passed() && !self.budget.is_interrupted() {
            let rng = &mut self.rng.clone().fork();
            let mut apart =
                Checked { target, count: self.count, repair: false, budget: self.budget, rng };
            sampled.outcome.evidence = Some(apart.log_mass(&mut sampled)?);
        }
        let (mut outcome, used) = sampled.explained(missed, self.budget);
        if outcome.verdict == Verdict::Unreliable && has_rivals && self.repair {
            match combined.map_or_else(|| self.combined(&mut landscape), Ok)? {
                Combined::Drawn(mut all, used)
                    if is_missed || all.verdict != Verdict::Unreliable =>
                {
                    let note = |guide| {
                        format!(
                            "The guide \"{guide:?}\" was set aside. It does not fit all the modes."
                        )
                    };
                    all.reasons.splice(0..0, guide.map(note));
                    return Ok((all, used));
                }
                _ if self.budget.is_interrupted() => outcome.interrupt(),
                Combined::Uncounted if is_missed => outcome
                    .reasons
                    .insert(0, "The search kept finding modes, so they were not combined.".into()),
                _ => {}
            }
        }
        Ok((outcome, used))
    }

    /// It has a random stream of its own, so that whether it is tried changes nothing else. The
    /// modes that it finds join the `landscape`, since no other draws may miss them either.
    fn combined(&mut self, landscape: &mut Landscape) -> Result<Combined, Error> {
        let (target, count, rng) = (self.target, self.count, &mut self.rng.clone().fork());
        let (modes, is_complete) = modes_of_guide::counted(target, landscape, self.budget, rng)?;
        if !is_complete {
            return Ok(Combined::Uncounted);
        } else if modes.len() == 1 {
            return Ok(Combined::Single);
        }
        let gaussians = Vec::from_iter(modes.iter().map(|mode| mode.fit.gaussian.clone()));
        let (mut parts, mut masses, mut moments) = (Vec::new(), Vec::new(), Vec::new());
        let mut faults = Vec::new();
        for (own, mode) in modes.iter().enumerate() {
            let share = ModeShare { posterior: target, gaussians: &gaussians, own };
            let (part, home) = (&target.with_density(&share), &gaussians[own]);
            // Once one mode has failed, no repair of another can save the fit.
            let repair = faults.is_empty();
            let mut checked = Checked { target: part, count, repair, budget: self.budget, rng };
            let mut sampled = checked.sampled(&mode.fit, None, None)?;
            masses.push(checked.log_mass(&mut sampled)?);
            moments.push(moments_of(&sampled.outcome.points, target.dimension()));
            // A share is blind to the tails that fall to other modes.
            let gaps = gaussians.iter().map(|other| other_modes::gap(home, other).1);
            let far_tail = far_tails::fault_beyond(target, home, 2.0 * gaps.fold(0.0, f64::max))?;
            let overlap = combination::overlap(&share, &sampled.outcome.points, &moments[own]);
            let (mut outcome, used) = sampled.explained(far_tail.or(overlap), self.budget);
            if outcome.verdict == Verdict::NotConverged {
                return Ok(Combined::Drawn(outcome, used));
            } else if outcome.verdict == Verdict::Unreliable && repair {
                faults = std::mem::take(&mut outcome.reasons);
                faults.last_mut().into_iter().zip(outcome.remedy).for_each(|(reason, remedy)| {
                    *reason += &format!(" {remedy}");
                });
            }
            parts.push((outcome, used));
        }
        if masses.iter().any(|mass| !mass.value.is_finite()) {
            return Ok(Combined::Single);
        }

        let logs = Vec::from_iter(masses.iter().map(|mass| mass.value));
        let shares = Vec::from_iter(logs.iter().map(|log| (log - log_sum_exp(&logs)).exp()));
        let counts = apportioned(&shares, count);
        if faults.is_empty() {
            let vague = combination::vague_mass(&masses);
            faults.extend(vague.or_else(|| combination::rounding(&moments, &shares, &counts)));
        }
        let outcomes = Vec::from_iter(parts.iter().map(|part| &part.0));
        let mut outcome = pooled(&outcomes, &counts, target.dimension(), rng);
        outcome.evidence = Some(LogMass::of_all(&masses));
        if !faults.is_empty() {
            let (coordinate, gap) = other_modes::gap(&gaussians[0], &gaussians[1]);
            let (count, site) = (modes.len(), target.name(coordinate));
            let seen =
                format!("The posterior has {count} modes, one {gap:.0} sds away in `{site}`.");
            outcome.fail(format!("{seen} {}", faults.join(" ")));
        }
        Ok(Combined::Drawn(outcome, parts.swap_remove(0).1))
    }

    /// That of the target which `sampled` is of.
    fn log_mass(&mut self, sampled: &mut Sampled) -> Result<LogMass, Error> {
        let Some(chains) = sampled.chains.take() else { return Ok(sampled.weighted.log_mass()) };
        let (guide, time) = (&sampled.weighted.proposal.gaussian, chains.autocorrelation_time());
        LogMass::by_bridge(
            self.target,
            guide,
            (&chains.run, time),
            combination::MAX_MASS_ERROR,
            self.rng,
        )
    }
}

fn moments_of(points: &[f64], dimension: usize) -> Moments {
    let column = |j: usize| Vec::from_iter(points.chunks_exact(dimension).map(|point| point[j]));
    (0..dimension).map(|j| mean_and_sd(&column(j))).map(|(mean, sd)| (mean, sd * sd)).collect()
}

/// Whole numbers in these `shares` that add up to `total`.
fn apportioned(shares: &[f64], total: usize) -> Vec<usize> {
    let (mut due, mut given) = (0.0, 0);
    let count = |share: &f64| {
        due += share * total as f64;
        let before = std::mem::replace(&mut given, due.round() as usize);
        given - before
    };
    shares.iter().map(count).collect()
}

/// These `counts` of each mode's points, in a random order, with the worst of their diagnostics.
fn pooled(
    parts: &[&Outcome],
    counts: &[usize],
    dimension: usize,
    rng: &mut vi_runtime::Rng,
) -> Outcome {
    let longest = parts.iter().map(|part| &part.method).max_by_key(|method| method.len());
    let chains = parts.iter().find(|part| part.diagnostics.r_hat.is_some());
    let steps = chains.map(|part| &part.method).or(longest).map_or("", String::as_str);
    let mut outcome = Outcome::new(format!(" at {} modes{steps}", parts.len()), Verdict::Reliable);
    outcome.modes = parts.len();
    let mut points = Vec::new();
    for (part, &count) in parts.iter().zip(counts) {
        let mut positions = Vec::from_iter(0..part.points.len() / dimension);
        positions.shuffle(rng);
        positions.truncate(count);
        points.extend(pick(&part.points, dimension, &positions));
    }
    let mut order = Vec::from_iter(0..points.len() / dimension);
    order.shuffle(rng);
    outcome.points = pick(&points, dimension, &order);

    let all = |of: fn(&Diagnostics) -> Option<f64>| {
        parts.iter().filter_map(move |part| of(&part.diagnostics))
    };
    let worst = &mut outcome.diagnostics;
    worst.effective_draws = all(|own| own.effective_draws).reduce(f64::min);
    worst.r_hat = all(|own| own.r_hat).reduce(f64::max);
    worst.k_hat = all(|own| own.k_hat).reduce(f64::max).filter(|_| chains.is_none());
    let divergences = parts.iter().filter_map(|part| part.diagnostics.divergences);
    worst.divergences = divergences.reduce(|a, b| a + b);
    outcome
}
