//! Importance sampling from a Gaussian mixed with a Student-t, whose tails keep the weights bounded
//! wherever the posterior's own fall off exponentially.

use vi_stats::simd::vectorized;
use vi_stats::special::{ln_1p, softplus};
use vi_stats::{ImportanceWeights, Rng};

use super::precision::{ENOUGH, wanted_effective_draws};
use crate::guides::MultivariateT;
use crate::inference::frame::Frame;
use crate::inference::sample::{FEWEST_TO_RESAMPLE, Sample, fault_of};
use crate::{Error, LogJoint};

const DF: f64 = 4.0;
/// Batches drawn, at most, to reach the effective size that is wanted.
const MOST_BATCHES: usize = 4;

#[derive(Clone)]
pub(super) struct Proposal {
    pub frame: Frame,
    /// One draw in this many is from the Student-t.
    period: usize,
}

impl Proposal {
    /// The log density at each of the whitened `rows`.
    pub fn log_densities(&self, rows: &[f64]) -> Vec<f64> {
        self.mixed(&self.frame.log_densities(rows))
    }

    /// The same, from the log densities of the Gaussian part.
    fn mixed(&self, gaussian: &[f64]) -> Vec<f64> {
        let (dimension, tails, share) =
            (self.frame.dimension(), MultivariateT::new(DF), 1.0 / self.period as f64);
        let heavy_peak = share.ln() + tails.log_peak(dimension) - self.frame.log_determinant();
        let light_share = (1.0 - share).ln();
        let (power, mut densities) = (tails.power(dimension), gaussian.to_vec());
        let peak = self.frame.log_peak();
        vectorized(
            #[inline(always)]
            || {
                for density in &mut densities {
                    let square = 2.0 * (peak - *density);
                    let heavy = heavy_peak - power * ln_1p(square / DF);
                    *density = heavy + softplus(light_share + *density - heavy);
                }
            },
        );
        densities
    }

    /// `count` whitened draws.
    fn noise(&self, count: usize, rng: &mut Rng) -> Vec<f64> {
        let (dimension, tails) = (self.frame.dimension(), MultivariateT::new(DF));
        let mut noise = Vec::with_capacity(count * dimension);
        for position in 0..count {
            let stretch = if self.is_heavy(position) { tails.stretch(rng) } else { 1.0 };
            noise.extend((0..dimension).map(|_| stretch * rng.normal()));
        }
        noise
    }

    fn is_heavy(&self, position: usize) -> bool {
        position.is_multiple_of(self.period)
    }
}

pub(super) struct Weighted {
    pub proposal: Proposal,
    pub sample: Sample,
    pub weights: ImportanceWeights,
    /// One batch's worth of the points, equally weighted.
    pub resampled: Vec<f64>,
    /// The effective size that this posterior's tails call for.
    wanted: f64,
    /// Of the proposal's Gaussian part alone.
    pub elbo: f64,
}

impl Weighted {
    pub fn of_guide(
        target: &LogJoint,
        guide: &Frame,
        count: usize,
        rng: &mut Rng,
    ) -> Result<Self, Error> {
        Self::draw(target, Proposal { frame: guide.clone(), period: 5 }, count, rng)
    }

    fn draw(
        target: &LogJoint,
        proposal: Proposal,
        count: usize,
        rng: &mut Rng,
    ) -> Result<Self, Error> {
        let mut sample = Sample { points: Vec::new(), log_ratios: Vec::new() };
        let (mut gaussian, mut wanted) = (sample.clone(), ENOUGH);
        loop {
            let noise = proposal.noise(count, rng);
            let light = proposal.frame.log_densities(&noise);
            let mixed = proposal.mixed(&light);
            let fresh = Sample::new(target, proposal.frame.apply(&noise), &mixed)?;
            let from_gaussian = (0..count).filter(|&position| !proposal.is_heavy(position));
            gaussian
                .log_ratios
                .extend(from_gaussian.map(|at| fresh.log_ratios[at] + mixed[at] - light[at]));
            sample.append(fresh);
            let weights = ImportanceWeights::smoothed(&sample.log_ratios);
            let batch = sample.count() / count;
            let is_hopeless = weights.effective_draws() < FEWEST_TO_RESAMPLE * batch as f64;
            let resampled = sample.pick(weights.resample(count, rng));
            if batch == 1 && !is_hopeless {
                wanted = wanted_effective_draws(target, &resampled)?;
            }
            if weights.effective_draws() >= wanted.max(2.0 * ENOUGH)
                || is_hopeless
                || batch == MOST_BATCHES
            {
                return Ok(Self {
                    proposal,
                    sample,
                    weights,
                    resampled,
                    wanted,
                    elbo: gaussian.elbo(),
                });
            }
        }
    }

    /// The frame with the weighted draws' moments, if there are enough of them to tell.
    pub fn refitted(&self) -> Option<Frame> {
        let (frame, effective) = (&self.proposal.frame, self.weights.effective_draws());
        let enough = effective > FEWEST_TO_RESAMPLE + 10.0 * frame.dimension() as f64;
        enough
            .then(|| frame.refitted(&self.sample.points, self.weights.weights(), effective))
            .flatten()
    }

    /// A sample from a proposal with these draws' moments, and half its mass in heavy tails.
    pub fn heavier(
        &self,
        target: &LogJoint,
        count: usize,
        rng: &mut Rng,
    ) -> Result<Option<Self>, Error> {
        self.refitted()
            .map(|frame| Self::draw(target, Proposal { frame, period: 2 }, count, rng))
            .transpose()
    }

    /// What is wrong with the weights themselves, if anything.
    pub fn fault(&self) -> Option<String> {
        fault_of(&self.weights, self.wanted)
    }
}
