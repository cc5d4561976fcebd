//! Importance sampling from a guide mixed with a Student-t, whose tails keep the weights bounded
//! wherever the posterior's own fall off exponentially, and wherever the guide never goes.

use std::sync::Arc;

use vi_math::log_sum_exp;
use vi_math::simd::{add_scaled, vectorized};
use vi_math::special::{ln_1p, softplus};
use vi_runtime::Rng;
use vi_stats::ImportanceWeights;

use super::{LogMass, Run, Sample, Warp, wanted_effective_draws};
use crate::Error;
use crate::guides::{Gaussian, MultivariateT, Scale, Transport};
use crate::inference::Target;
use crate::inference::tuning::*;

#[derive(Clone)]
pub(crate) struct Proposal<'g> {
    /// It places the Student-t, and is the guide unless there is another.
    pub gaussian: Gaussian,
    pub guide: Option<Arc<dyn Transport + 'g>>,
    /// It bends the noise on its way to the Gaussian. No proposal has both this and a guide.
    pub warp: Option<Warp>,
    /// One draw in this many is from the Student-t.
    period: usize,
}

impl<'g> Proposal<'g> {
    pub fn new(gaussian: &Gaussian, guide: Option<Arc<dyn Transport + 'g>>) -> Self {
        Self { gaussian: gaussian.clone(), guide, warp: None, period: 5 }
    }

    /// The log density of the guide, and of the mixture, at `points`.
    pub fn log_densities(&self, points: &[f64]) -> [Vec<f64>; 2] {
        let mut noise = self.gaussian.whiten(points);
        let stretches = self.warp.as_ref().map(|warp| warp.inverse(&mut noise));
        // Outside its support a guide may well give NaN.
        let of_guide = self.guide.as_ref().map(|guide| guide.log_densities(points));
        let of_guide = of_guide.map(|all| all.iter().map(|x| x.max(-1e300)).collect());
        self.mixed(self.gaussian.whitened_log_densities(&noise), of_guide, stretches)
    }

    /// The same, from the Gaussian's log densities of the noise and the warp's log determinants.
    fn mixed(
        &self,
        mut mixed: Vec<f64>,
        of_guide: Option<Vec<f64>>,
        stretches: Option<Vec<f64>>,
    ) -> [Vec<f64>; 2] {
        let Self { gaussian, period, .. } = self;
        let mut of_guide = of_guide.unwrap_or_else(|| mixed.clone());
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
        if let Some(stretches) = stretches {
            add_scaled(&mut of_guide, -1.0, &stretches);
            add_scaled(&mut mixed, -1.0, &stretches);
        }
        [of_guide, mixed]
    }

    /// `count` draws, and their [`log_densities`](Self::log_densities).
    fn draw(&self, count: usize, rng: &mut Rng) -> (Vec<f64>, [Vec<f64>; 2]) {
        let (dimension, tails) = (self.gaussian.dimension(), MultivariateT::new(DEFENSIVE_DF));
        let mut noise = Vec::with_capacity(count * dimension);
        for position in 0..count {
            let stretch = if self.is_heavy(position) { tails.stretch(rng) } else { 1.0 };
            noise.extend((0..dimension).map(|_| stretch * rng.normal()));
        }
        let Some(guide) = &self.guide else {
            let plain = self.gaussian.whitened_log_densities(&noise);
            let stretches = self.warp.as_ref().map(|warp| warp.forward(&mut noise));
            return (self.gaussian.apply(&noise), self.mixed(plain, None, stretches));
        };
        let (heavy, mut points) =
            (self.gaussian.apply(&noise), guide.apply(&guide.noise(count, rng)));
        let rows = points.chunks_exact_mut(dimension).zip(heavy.chunks_exact(dimension));
        rows.step_by(self.period).for_each(|(to, from)| to.copy_from_slice(from));
        let densities = self.log_densities(&points);
        (points, densities)
    }

    fn is_heavy(&self, position: usize) -> bool {
        position.is_multiple_of(self.period)
    }
}

#[derive(Clone)]
pub(crate) struct Weighted<'g> {
    pub proposal: Proposal<'g>,
    pub sample: Sample,
    pub weights: ImportanceWeights,
    /// One batch's worth of the points, equally weighted, once it is [completed](Self::completed).
    pub resampled: Vec<f64>,
    /// The effective size that this posterior's tails call for.
    pub wanted: f64,
    /// The log ratios of the proposal's guide alone.
    of_guide: Sample,
    /// For each draw, the log of the chance that the guide made it, and not the Student-t.
    credits: Vec<f64>,
}

impl<'g> Weighted<'g> {
    /// Batches of `count` draws, until they are worth enough.
    pub fn draw(
        target: &Target,
        proposal: Proposal<'g>,
        count: usize,
        rng: &mut Rng,
    ) -> Result<Self, Error> {
        Self::batch(target, proposal, count, rng)?.completed(target, count, rng)
    }

    /// One batch, which shows how good the proposal is.
    pub fn batch(
        target: &Target,
        proposal: Proposal<'g>,
        count: usize,
        rng: &mut Rng,
    ) -> Result<Self, Error> {
        let (sample, of_guide, resampled, credits) = Default::default();
        let (weights, wanted) = (ImportanceWeights::smoothed(&[]), MIN_EFFECTIVE);
        let mut weighted = Self { proposal, sample, weights, resampled, wanted, of_guide, credits };
        weighted.add(target, count, rng).map(|()| weighted)
    }

    fn add(&mut self, target: &Target, count: usize, rng: &mut Rng) -> Result<(), Error> {
        let (points, [light, mixed]) = self.proposal.draw(count, rng);
        let fresh = Sample::new(target, points, &mixed)?;
        let own = (0..count).filter(|&position| !self.proposal.is_heavy(position));
        self.of_guide.log_ratios.extend(own.map(|at| fresh.log_ratios[at] + mixed[at] - light[at]));
        let share = (1.0 - 1.0 / self.proposal.period as f64).ln();
        self.credits.extend(light.iter().zip(&mixed).map(|(light, mixed)| share + light - mixed));
        self.sample.append(fresh);
        self.weights = ImportanceWeights::smoothed(&self.sample.log_ratios);
        Ok(())
    }

    /// With further batches of `count` draws, until they are worth enough.
    pub fn completed(
        mut self,
        target: &Target,
        count: usize,
        rng: &mut Rng,
    ) -> Result<Self, Error> {
        for batch in 1..=MAX_BATCHES {
            let effective = self.weights.effective_draws();
            let is_hopeless = effective < MIN_TO_RESAMPLE * batch as f64;
            self.resampled = self.sample.pick(self.weights.resample(count, rng));
            if batch == 1 && !is_hopeless {
                self.wanted = wanted_effective_draws(target, &self.resampled)?;
            }
            let is_enough = effective >= self.wanted.max(2.0 * MIN_EFFECTIVE);
            if is_enough || is_hopeless || batch == MAX_BATCHES {
                break;
            }
            self.add(target, count, rng)?;
        }
        Ok(self)
    }

    /// Of the proposal's guide alone.
    pub fn elbo(&self) -> f64 {
        self.of_guide.elbo()
    }

    /// The share of the posterior that the guide's own draws account for.
    pub fn share_of_guide(&self) -> f64 {
        let shares = self.weights.weights().iter().zip(&self.credits);
        shares.filter(|pair| *pair.0 > 0.0).map(|(weight, credit)| weight * credit.exp()).sum()
    }

    /// For each draw, the log of the target's density over the guide's alone, up to a constant.
    pub fn surprises(&self) -> Vec<f64> {
        self.sample
            .log_ratios
            .iter()
            .zip(&self.credits)
            .map(|(ratio, credit)| ratio - credit)
            .collect()
    }

    /// Whether each state of a `run` would weigh a tenth more than any of these draws.
    pub fn are_outweighed_by(&self, run: &Run) -> Vec<bool> {
        let (least, [_, mixed]) =
            (self.sample.heaviest() + 0.1, self.proposal.log_densities(&run.points));
        run.values.iter().zip(mixed).map(|(p, q)| p - q > least).collect()
    }

    /// The same draws, for a target that has been multiplied by these factors.
    pub fn tilted(&self, log_factors: &[f64]) -> Self {
        let mut tilted = self.clone();
        add_scaled(&mut tilted.sample.log_ratios, 1.0, log_factors);
        Self { weights: ImportanceWeights::smoothed(&tilted.sample.log_ratios), ..tilted }
    }

    /// The effective size, as a share of the draws.
    pub fn efficiency(&self) -> f64 {
        self.weights.effective_draws() / self.sample.count() as f64
    }

    /// The target's normalising constant is the mean weight.
    pub fn log_mass(&self) -> LogMass {
        let ratios = Vec::from_iter(self.sample.usable().map(|at| self.sample.log_ratios[at]));
        let (total, count) = (log_sum_exp(&ratios), self.sample.count() as f64);
        let squares: f64 = ratios.iter().map(|ratio| (2.0 * (ratio - total)).exp()).sum();
        LogMass { value: total - count.ln(), error: (squares - 1.0 / count).abs().sqrt() }
    }

    /// The Gaussian with the weighted draws' moments, if there are enough of them to tell.
    pub fn refitted(&self) -> Option<Gaussian> {
        let (gaussian, effective) = (&self.proposal.gaussian, self.weights.effective_draws());
        let enough = effective > MIN_TO_RESAMPLE + 10.0 * gaussian.dimension() as f64;
        enough
            .then(|| gaussian.refitted(&self.sample.points, self.weights.weights(), effective))
            .flatten()
    }

    /// The proposal with a warp fitted to these draws, if there are enough of them. Its cost grows
    /// with the square of the dimension, so a mean-field Gaussian gets none.
    pub fn warped(&self) -> Option<Proposal<'static>> {
        let (gaussian, effective) = (&self.proposal.gaussian, self.weights.effective_draws());
        let enough = effective > MIN_TO_RESAMPLE + 5.0 * gaussian.dimension() as f64;
        (enough && matches!(gaussian.scale, Scale::Lower(_))).then_some(())?;
        let rows = gaussian.whiten(&self.sample.points);
        let warp = Warp::fitted(&rows, self.weights.weights(), effective)?;
        Some(Proposal { warp: Some(warp), ..Proposal::new(gaussian, None) })
    }

    /// A proposal of the same kind that is fitted to these draws, with half its mass in heavy tails.
    pub fn heavier(&self) -> Option<Proposal<'static>> {
        let refitted = match self.proposal.warp {
            Some(_) => self.warped(),
            None => self.refitted().map(|gaussian| Proposal::new(&gaussian, None)),
        };
        refitted.map(|proposal| Proposal { period: 2, ..proposal })
    }
}
