//! The best Gaussian, and any others that fit a separate part of the posterior.

use vi_stats::Rng;
use vi_stats::simd::dot;

use super::LARGEST_CHECKED;
use crate::inference::Budget;
use crate::inference::fixed_draws::{Ascent, FixedDraws, LARGEST_DENSE};
use crate::inference::frame::Frame;
use crate::inference::modes::{find_modes, scattered_starts};
use crate::{Error, LogJoint};

/// A mode with less than e to the minus this of the best one's mass cannot move any summary.
const NEGLIGIBLE: f64 = 25.0;
/// Where the ELBO is climbed from when no mode will do.
const RADII: [f64; 3] = [0.0, 2.0, 2.0];

pub(super) struct Landscape {
    pub best: Ascent,
    rivals: Vec<Ascent>,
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
        if !is_explained {
            let diagonal = FixedDraws::new(target, if dense.is_some() { 16 } else { 32 }, rng);
            let starts = if dimension > LARGEST_CHECKED { 1 } else { RADII.len() };
            for start in scattered_starts(target, &RADII[..starts], rng).chunks_exact(dimension) {
                let rough = diagonal.maximise_from(start, budget)?;
                if found.iter().all(|other| {
                    are_apart(&other.frame, &rough.frame) || other.elbo < rough.elbo - 1.0
                }) {
                    found.push(match &dense {
                        Some(dense) => dense.correlate(rough, budget)?,
                        None => rough,
                    });
                }
            }
        }
        found.sort_by(|a, b| b.elbo.total_cmp(&a.elbo));
        let best = found.remove(0);
        found.retain(|other| {
            other.elbo > best.elbo - NEGLIGIBLE && are_apart(&best.frame, &other.frame)
        });
        Ok(Self { best, rivals: found })
    }

    /// A reason to distrust `points`, if a rival matters and they do not visit it.
    pub fn missed_mode(&self, target: &LogJoint, points: &[f64]) -> Option<String> {
        let weighted = |ascent: &Ascent| {
            let densities = ascent.frame.log_densities(&ascent.frame.whiten(points));
            densities.into_iter().map(|density| density + ascent.elbo).collect::<Vec<_>>()
        };
        let Frame { shift, .. } = &self.best.frame;
        self.rivals.iter().find_map(|rival| {
            // Each ELBO bounds the log of the mass that its Gaussian covers.
            let share = 1.0 / (1.0 + (self.best.elbo - rival.elbo).exp());
            let gaps = shift.iter().zip(&rival.frame.shift).zip(self.best.frame.sds());
            let gaps = gaps.map(|((here, there), sd)| ((here - there) / sd).abs());
            let (coordinate, gap) = gaps.enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
            let matters = share > 0.01 || share * gap * gap > 0.1;
            let nearer = weighted(rival).into_iter().zip(weighted(&self.best)).filter(|(rival, best)| rival > best);
            let visited = nearer.count() as f64 * shift.len() as f64 / points.len() as f64;
            (matters && visited < 0.5 * share).then(|| {
                format!(
                    "The posterior has another mode, {gap:.0} sds away in `{}`, that the draws miss; its \
                     share of the mass is about {:.2}. If the modes mirror each other, order the \
                     components or fix a sign.",
                    target.site_of(coordinate),
                    share.max(0.01)
                )
            })
        })
    }
}

/// Whether the second Gaussian's centre lies outside the bulk of the first.
fn are_apart(first: &Frame, second: &Frame) -> bool {
    let offset = first.whiten(&second.shift);
    dot(&offset, &offset) > 4.0 + 0.1 * offset.len() as f64
}
