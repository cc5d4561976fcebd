//! Importance sampling from a guide mixed with a Student-t, whose tails keep the weights bounded
//! wherever the posterior's own fall off exponentially, and wherever the guide never goes.

use std::sync::Arc;

use vi_math::simd::vectorized;
use vi_math::special::{ln_1p, softplus};
use vi_runtime::Rng;
use vi_stats::ImportanceWeights;

use super::{Sample, wanted_effective_draws};
use crate::Error;
use crate::guides::{Gaussian, MultivariateT, Transport};
use crate::inference::Target;
use crate::inference::tuning::*;

pub(crate) struct Proposal {
    /// It places the Student-t, and is the guide unless there is another.
    pub gaussian: Gaussian,
    pub guide: Option<Arc<dyn Transport>>,
    /// One draw in this many is from the Student-t.
    period: usize,
}

impl Proposal {
    pub fn new(gaussian: &Gaussian, guide: Option<Arc<dyn Transport>>) -> Self {
        Self { gaussian: gaussian.clone(), guide, period: 5 }
    }

    /// The log density of the guide, and of the mixture, at `points`. The Gaussian has `whitened` them.
    pub fn log_densities(&self, points: &[f64], whitened: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let Self { gaussian, guide, period } = self;
        let mut mixed = gaussian.whitened_log_densities(whitened);
        // Outside its support a guide may well give NaN.
        let of_guide = guide.as_ref().map_or_else(
            || mixed.clone(),
            |guide| guide.log_densities(points).iter().map(|x| x.max(-1e300)).collect(),
        );
        let (tails, share) = (MultivariateT::new(DEFENSIVE_DF), 1.0 / *period as f64);
        let (dimension, peak) = (gaussian.dimension(), gaussian.log_peak());
        let heavy_peak = share.ln() + tails.log_peak(dimension) - gaussian.log_determinant();
        let (power, light_share) = (tails.power(dimension), (1.0 - share).ln());
        vectorized(
            #[inline(always)]
            || {
                for (density, light) in mixed.iter_mut().zip(&of_guide) {
                    let square = 2.0 * (peak - *density);
                    let heavy = heavy_peak - power * ln_1p(square / DEFENSIVE_DF);
                    *density = heavy + softplus(light_share + light - heavy);
                }
            },
        );
        (of_guide, mixed)
    }

    /// `count` draws, and the same whitened.
    fn draw(&self, count: usize, rng: &mut Rng) -> (Vec<f64>, Vec<f64>) {
        let (dimension, tails) = (self.gaussian.dimension(), MultivariateT::new(DEFENSIVE_DF));
        let mut noise = Vec::with_capacity(count * dimension);
        for position in 0..count {
            let stretch = if self.is_heavy(position) { tails.stretch(rng) } else { 1.0 };
            noise.extend((0..dimension).map(|_| stretch * rng.normal()));
        }
        let heavy = self.gaussian.apply(&noise);
        let Some(guide) = &self.guide else { return (heavy, noise) };
        let mut points = guide.apply(&guide.noise(count, rng));
        let rows = points.chunks_exact_mut(dimension).zip(heavy.chunks_exact(dimension));
        rows.step_by(self.period).for_each(|(to, from)| to.copy_from_slice(from));
        let whitened = self.gaussian.whiten(&points);
        (points, whitened)
    }

    fn is_heavy(&self, position: usize) -> bool {
        position.is_multiple_of(self.period)
    }
}

pub(crate) struct Weighted {
    pub proposal: Proposal,
    pub sample: Sample,
    pub weights: ImportanceWeights,
    /// One batch's worth of the points, equally weighted.
    pub resampled: Vec<f64>,
    /// The effective size that this posterior's tails call for.
    pub wanted: f64,
    /// Of the proposal's guide alone.
    pub elbo: f64,
}

impl Weighted {
    /// Batches of `count` draws, until they are worth enough.
    pub fn draw(
        target: &Target,
        proposal: Proposal,
        count: usize,
        rng: &mut Rng,
    ) -> Result<Self, Error> {
        let (mut sample, mut of_guide) = (Sample::default(), Sample::default());
        let mut wanted = MIN_EFFECTIVE;
        loop {
            let (points, whitened) = proposal.draw(count, rng);
            let (light, mixed) = proposal.log_densities(&points, &whitened);
            let fresh = Sample::new(target, points, &mixed)?;
            let own = (0..count).filter(|&position| !proposal.is_heavy(position));
            of_guide.log_ratios.extend(own.map(|at| fresh.log_ratios[at] + mixed[at] - light[at]));
            sample.append(fresh);
            let weights = ImportanceWeights::smoothed(&sample.log_ratios);
            let batch = sample.count() / count;
            let is_hopeless = weights.effective_draws() < MIN_TO_RESAMPLE * batch as f64;
            let resampled = sample.pick(weights.resample(count, rng));
            if batch == 1 && !is_hopeless {
                wanted = wanted_effective_draws(target, &resampled)?;
            }
            if weights.effective_draws() >= wanted.max(2.0 * MIN_EFFECTIVE)
                || is_hopeless
                || batch == MAX_BATCHES
            {
                let elbo = of_guide.elbo();
                return Ok(Self { proposal, sample, weights, resampled, wanted, elbo });
            }
        }
    }

    /// The Gaussian with the weighted draws' moments, if there are enough of them to tell.
    pub fn refitted(&self) -> Option<Gaussian> {
        let (gaussian, effective) = (&self.proposal.gaussian, self.weights.effective_draws());
        let enough = effective > MIN_TO_RESAMPLE + 10.0 * gaussian.dimension() as f64;
        enough
            .then(|| gaussian.refitted(&self.sample.points, self.weights.weights(), effective))
            .flatten()
    }

    /// A sample from a proposal with these draws' moments, and half its mass in heavy tails.
    pub fn heavier(
        &self,
        target: &Target,
        count: usize,
        rng: &mut Rng,
    ) -> Result<Option<Self>, Error> {
        let proposal =
            self.refitted().map(|gaussian| Proposal { gaussian, guide: None, period: 2 });
        proposal.map(|proposal| Self::draw(target, proposal, count, rng)).transpose()
    }
}
