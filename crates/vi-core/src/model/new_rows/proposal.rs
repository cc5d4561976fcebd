//! Importance sampling of one row's latents, from Student's t distributions at their modes.

use std::f64::consts::PI;

use vi_stats::special::ln_gamma;
use vi_stats::{Rng, log_sum_exp};

use super::modes::{Density, Mode, newton_ascent};
use crate::Error;

/// Modes are sought from the best few of these random points, and from the first few.
const CANDIDATES: usize = 512;
const STARTS: [usize; 2] = [4, 20];
/// Of those points, in the prior's sds.
const REACH: f64 = 1.5;
const MOST_MODES: usize = 8;
/// A mode whose log mass is this far below the largest is dropped.
const NEGLIGIBLE: f64 = 10.0;
/// Modes within two sds are one.
const SAME_MODE: f64 = 4.0;
/// Of the samples, which come from the prior's spread and so reach what the modes miss
/// (Hesterberg 1995, defensive mixtures).
const DEFENSIVE_SHARE: f64 = 0.125;
const DF: f64 = 4.0;

/// What one posterior draw shows of a density's shape, from which the others' modes are climbed.
pub(super) struct Proposal<'a> {
    density: Density<'a>,
    prior: &'a Mode,
    modes: Vec<Mode>,
}

/// As many for each posterior draw, end to end.
pub(super) struct Samples {
    pub points: Vec<f64>,
    pub log_weights: Vec<f64>,
}

impl<'a> Proposal<'a> {
    pub fn new(density: Density<'a>, prior: &'a Mode, rng: &mut Rng) -> Result<Self, Error> {
        let (width, mut points) = (prior.centre.len(), Vec::new());
        (0..CANDIDATES).for_each(|_| prior.push_point(&mut points, |_| REACH * rng.normal()));
        let values = density(&[prior.draw; CANDIDATES], &points, false)?.0;
        let mut finite = Vec::from_iter((0..CANDIDATES).filter(|&at| values[at].is_finite()));
        let mut starts = Vec::from_iter(finite.drain(..STARTS[1].min(finite.len())));
        finite.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
        starts.extend(finite.iter().take(STARTS[0]));
        let start =
            |at: usize| Mode { centre: points[at * width..][..width].to_vec(), ..prior.clone() };
        let mut found = Vec::from_iter(starts.into_iter().map(start));
        newton_ascent(density, &mut found)?;

        found.retain(|mode| mode.log_mass().is_finite());
        found.sort_by(|a, b| b.log_density.total_cmp(&a.log_density));
        let largest = found.iter().map(Mode::log_mass).fold(f64::NEG_INFINITY, f64::max);
        let (mut modes, mut gap) = (Vec::<Mode>::new(), Vec::new());
        for mode in found.into_iter().filter(|mode| mode.log_mass() > largest - NEGLIGIBLE) {
            let is_known =
                |known: &Mode| known.squared_distance(&mode.centre, &mut gap) < SAME_MODE;
            if modes.len() < MOST_MODES && !modes.iter().any(is_known) {
                modes.push(mode);
            }
        }
        Ok(Self { density, prior, modes })
    }

    /// `count` samples for each of the posterior's `draws`.
    pub fn sample(&self, draws: &[usize], count: usize, rng: &mut Rng) -> Result<Samples, Error> {
        let of_draw =
            |&draw: &usize| self.modes.iter().map(move |mode| Mode { draw, ..mode.clone() });
        let mut modes = Vec::from_iter(draws.iter().flat_map(of_draw));
        newton_ascent(self.density, &mut modes)?;
        let (mut points, mut log_proposals) = (Vec::new(), Vec::new());
        for at in 0..draws.len() {
            let own = &modes[at * self.modes.len()..][..self.modes.len()];
            self.sample_mixture(own, count, rng, &mut points, &mut log_proposals);
        }
        let draws = Vec::from_iter(draws.iter().flat_map(|&draw| std::iter::repeat_n(draw, count)));
        let mut log_weights = (self.density)(&draws, &points, false)?.0;
        log_weights
            .iter_mut()
            .zip(log_proposals)
            .for_each(|(weight, proposal)| *weight -= proposal);
        Ok(Samples { points, log_weights })
    }

    /// Appends `count` points, and the log density of each.
    fn sample_mixture(
        &self,
        modes: &[Mode],
        count: usize,
        rng: &mut Rng,
        points: &mut Vec<f64>,
        log_densities: &mut Vec<f64>,
    ) {
        let modes = Vec::from_iter(modes.iter().filter(|mode| mode.log_mass().is_finite()));
        let total = log_sum_exp(&Vec::from_iter(modes.iter().map(|mode| mode.log_mass())));
        let share = |mode: &Mode| (1.0 - DEFENSIVE_SHARE) * (mode.log_mass() - total).exp();
        let mut parts = vec![(self.prior, if modes.is_empty() { 1.0 } else { DEFENSIVE_SHARE })];
        parts.extend(modes.iter().map(|&mode| (mode, share(mode))));

        let width = self.prior.centre.len();
        let power = 0.5 * (DF + width as f64);
        let constant = ln_gamma(power) - ln_gamma(0.5 * DF) - 0.5 * width as f64 * (DF * PI).ln();
        let levels = Vec::from_iter(
            parts.iter().map(|(mode, share)| constant + share.ln() - mode.log_volume()),
        );
        let (offset, mut gap, mut terms) = (rng.uniform(), Vec::new(), Vec::new());
        for index in 0..count {
            // Evenly spaced, so that each part has its share of the points.
            let mut left = (index as f64 + offset) / count as f64;
            let chosen = parts.iter().find(|part| {
                left -= part.1;
                left < 0.0
            });
            // χ² with 4 degrees of freedom is -2 ln of the product of two uniforms.
            let stretch = (DF / (-2.0 * (rng.uniform() * rng.uniform()).ln())).sqrt();
            chosen.unwrap_or(&parts[0]).0.push_point(points, |_| stretch * rng.normal());
            let point = &points[points.len() - width..];
            terms.clear();
            terms.extend(parts.iter().zip(&levels).map(|((mode, _), level)| {
                level - power * (1.0 + mode.squared_distance(point, &mut gap) / DF).ln()
            }));
            log_densities.push(log_sum_exp(&terms));
        }
    }
}
