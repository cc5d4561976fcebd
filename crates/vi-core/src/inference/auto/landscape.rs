//! The best Gaussian, and any others that fit a separate part of the posterior.

use vi_stats::simd::dot;
use vi_stats::{Rng, quantiles};

use super::LARGEST_CHECKED;
use super::mass::Shortfall;
use super::peaks::Peaks;
use crate::inference::Budget;
use crate::inference::fixed_draws::{Ascent, FixedDraws, LARGEST_DENSE};
use crate::inference::frame::{Frame, Scale};
use crate::inference::modes::{MOST_OTHERS, find_modes, scattered_starts};
use crate::inference::rays::{Ray, scan};
use crate::inference::sample::Sample;
use crate::{Error, LogJoint};

/// A mode with less than e to the minus this of the best one's mass cannot move any summary.
const NEGLIGIBLE: f64 = 25.0;
/// Where the ELBO is climbed from when no mode will do.
const RADII: [f64; 3] = [0.0, 2.0, 2.0];
/// The ascent from another peak starts with this share of the guide's sds.
const NARROWED: f64 = 0.1;
/// An ELBO over the fewest fixed draws has three standard errors of about this many interquartile
/// ranges of the log ratios.
const ELBO_ERROR: f64 = 0.4;

pub(super) struct Landscape {
    pub best: Ascent,
    /// Those of the best Gaussian, if the search for its rivals needed them.
    pub rays: Option<Vec<Ray>>,
    shortfall: Shortfall,
    rivals: Vec<Candidate>,
}

/// A Gaussian, with what its ELBO lacks of the log of the mass about it.
struct Candidate {
    ascent: Ascent,
    shortfall: Shortfall,
}

impl Candidate {
    fn log_mass(&self) -> f64 {
        self.ascent.elbo + self.shortfall.nats
    }
}

impl Landscape {
    pub fn explore(target: &LogJoint, budget: &mut Budget, rng: &mut Rng) -> Result<Self, Error> {
        let dimension = target.dimension();
        let dense = (dimension <= LARGEST_DENSE).then(|| FixedDraws::dense(target, rng));
        let mut found: Vec<Ascent> = Vec::new();
        let mut is_explained = false;
        if let Some(dense) = &dense {
            let modes = find_modes(target, budget, rng)?;
            let greatest = modes[0].log_mass();
            for mode in modes
                .iter()
                .filter(|mode| mode.is_regular && mode.log_mass() > greatest - NEGLIGIBLE)
            {
                // A hierarchical model's mode is a spike or a ridge, far from where the mass is: the
                // Gaussian there has a much lower ELBO than its curvature promises.
                let promised = mode.log_mass() - (5.0 + 0.5 * dimension as f64);
                if dense.elbo(&mode.frame)? > promised {
                    is_explained |= mode.log_mass() == greatest;
                    found.push(dense.maximise(mode.frame.clone(), budget)?);
                } else {
                    let rough = FixedDraws::diagonal(target, rng)
                        .maximise_from(&mode.frame.shift, budget)?;
                    found.push(dense.correlate(rough, budget)?);
                }
            }
        }
        if is_explained {
            return Self::of(target, found, budget, |best, other| Ok(are_apart(best, other)));
        }

        let diagonal = FixedDraws::new(target, if dense.is_some() { 16 } else { 32 }, rng);
        let correlated = |rough: Ascent, budget: &mut Budget| match &dense {
            Some(dense) => dense.correlate(rough, budget),
            None => Ok(rough),
        };
        let starts = if dimension > LARGEST_CHECKED { 1 } else { RADII.len() };
        for start in scattered_starts(target, &RADII[..starts], rng).chunks_exact(dimension) {
            let rough = diagonal.maximise_from(start, budget)?;
            if found
                .iter()
                .all(|other| are_apart(&other.frame, &rough.frame) || other.elbo < rough.elbo - 1.0)
            {
                found.push(correlated(rough, budget)?);
            }
        }
        if dimension > LARGEST_CHECKED || budget.is_exhausted() {
            return Self::of(target, found, budget, |best, other| Ok(are_apart(best, other)));
        }

        found.sort_by(|a, b| b.elbo.total_cmp(&a.elbo));
        let guide = found[0].frame.clone();
        let (rays, known) = (scan(target, &guide)?, found.len());
        let mut peaks = Peaks::around(target, &guide, rng.clone().fork());
        let ends = peaks.climb(&rays, budget)?;
        // A Gaussian that sits in the valley between two modes stands for neither.
        let mut centres = vec![guide.shift.clone()];
        for other in &found[1..] {
            let is_a_mode = peaks.are_parted(&guide.shift, &other.frame.shift)?;
            centres.extend(is_a_mode.then(|| other.frame.shift.clone()));
        }
        for peak in ends {
            let mut is_new = found.len() < known + MOST_OTHERS;
            for centre in &centres {
                is_new = is_new && peaks.are_parted(centre, &peak)?;
            }
            if is_new {
                centres.push(peak.clone());
                let start = Frame { shift: peak, scale: Scale::Diagonal(guide.sds()) };
                found.push(budget.unsaved(|budget| {
                    correlated(diagonal.maximise(start.scaled(NARROWED), budget)?, budget)
                })?);
            }
        }
        let landscape = Self::of(target, found, budget, |best, other| {
            Ok(are_apart(best, other) || peaks.are_parted(&best.shift, &other.shift)?)
        })?;
        let rays = (landscape.best.frame.shift == guide.shift).then_some(rays);
        Ok(Self { rays, ..landscape })
    }

    fn of(
        target: &LogJoint,
        mut found: Vec<Ascent>,
        budget: &mut Budget,
        are_separate: impl Fn(&Frame, &Frame) -> Result<bool, Error>,
    ) -> Result<Self, Error> {
        found.sort_by(|a, b| b.elbo.total_cmp(&a.elbo));
        let mut rivals: Vec<Candidate> = Vec::new();
        for ascent in found {
            let mut is_new = true;
            for higher in &rivals {
                is_new = is_new && are_separate(&higher.ascent.frame, &ascent.frame)?;
            }
            rivals.extend(is_new.then(|| Candidate { ascent, shortfall: Shortfall::default() }));
        }
        if rivals.len() > 1 && !budget.is_exhausted() {
            for candidate in &mut rivals {
                candidate.shortfall = Shortfall::of(target, &candidate.ascent, budget)?;
            }
            rivals.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
        }
        let best = rivals.remove(0);
        rivals.retain(|other| {
            let error = best.shortfall.standard_error.hypot(other.shortfall.standard_error);
            other.log_mass() > best.log_mass() - NEGLIGIBLE - 3.0 * error
        });
        Ok(Self { best: best.ascent, rays: None, shortfall: best.shortfall, rivals })
    }

    /// A reason to distrust `points`, if there are two modes that matter and they miss one.
    pub fn missed_mode(&self, target: &LogJoint, points: &[f64]) -> Result<Option<String>, Error> {
        let weighted = |ascent: &Ascent| {
            let densities = ascent.frame.log_densities(&ascent.frame.whiten(points));
            densities.into_iter().map(|density| density + ascent.elbo).collect::<Vec<_>>()
        };
        let Frame { shift, .. } = &self.best.frame;
        for Candidate { ascent: rival, shortfall } in &self.rivals {
            let error = elbo_error(target, &self.best)?.hypot(elbo_error(target, rival)?)
                + 3.0 * self.shortfall.standard_error.hypot(shortfall.standard_error);
            let lead = self.best.elbo + self.shortfall.nats - rival.elbo - shortfall.nats;
            let [least, share, most] =
                [error, 0.0, -error].map(|error| 1.0 / (1.0 + (lead + error).exp()));
            let gaps = shift.iter().zip(&rival.frame.shift).zip(self.best.frame.sds());
            let gaps = gaps.map(|((here, there), sd)| ((here - there) / sd).abs());
            let (coordinate, gap) =
                gaps.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
            let matters = most > 0.01 || most * gap * gap > 0.1;
            let pairs = weighted(rival).into_iter().zip(weighted(&self.best));
            let nearer = pairs.filter(|(rival, best)| rival > best).count();
            let visited = nearer as f64 * shift.len() as f64 / points.len() as f64;
            let missed = match visited {
                _ if matters && visited <= 0.5 * least => share.max(0.01),
                1.0 => 1.0 - share,
                _ => continue,
            };
            return Ok(Some(format!(
                "The posterior has another mode, {gap:.0} sds away in `{}`, that the draws miss; its \
                 share of the mass is about {missed:.2}. If the modes mirror each other, order the \
                 components or fix a sign; if not, give it a prior that rules one out.",
                target.site_of(coordinate),
            )));
        }
        Ok(None)
    }
}

/// How far noise could have moved an ascent's ELBO. It grows with the size of a model.
fn elbo_error(target: &LogJoint, ascent: &Ascent) -> Result<f64, Error> {
    let sample = Sample::of_gaussian(target, &ascent.frame, 128, &mut Rng::new(0))?;
    let mut ratios = Vec::from_iter(sample.usable().map(|at| sample.log_ratios[at]));
    let [lower, upper] = quantiles(&mut ratios, [0.25, 0.75]);
    Ok((ELBO_ERROR * (upper - lower)).max(0.0))
}

/// Whether the second Gaussian's centre lies outside the bulk of the first.
fn are_apart(first: &Frame, second: &Frame) -> bool {
    let offset = first.whiten(&second.shift);
    dot(&offset, &offset) > 4.0 + 0.1 * offset.len() as f64
}
