//! A normalising constant from chains, by bridge sampling with Meng and Wong's optimal bridge.

use vi_math::special::sigmoid;
use vi_math::{mean_and_sd, quantile};
use vi_runtime::Rng;

use super::{Metric, Run, Sample};
use crate::Error;
use crate::arrays::pick;
use crate::guides::{Gaussian, Transport};
use crate::inference::Target;
use crate::inference::tuning::CHAINS;

/// The iteration converges in a few rounds wherever the two samples overlap.
const ROUNDS: usize = 20;
/// At this many, the proposal's draws cost about as much as the chains did.
const MAX_DRAWS_PER_STATE: f64 = 16.0;

/// The log of a density's integral, and its standard error.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LogMass {
    pub value: f64,
    pub error: f64,
}

impl LogMass {
    /// The first half of `run` refits the `guide`, and the second is compared with its draws: as many
    /// at first, and more while the error is above `wanted`. One state in `time` is independent.
    pub fn by_bridge(
        target: &Target,
        guide: &Gaussian,
        (run, time): (&Run, f64),
        wanted: f64,
        rng: &mut Rng,
    ) -> Result<Self, Error> {
        let first = run.values.len() / CHAINS / 2 * CHAINS;
        let (early, late) = run.points.split_at(first * target.dimension());
        let guide = Metric::from(guide.clone());
        let proposal = guide.refitted(target, early, time)?.unwrap_or(guide);
        let states = run.values[first..].iter().zip(proposal.log_densities(late));
        let (of_chains, mut of_proposal) = (Vec::from_iter(states.map(|(p, q)| p - q)), Vec::new());
        loop {
            let points = proposal.apply(rng.normals(late.len()));
            let densities = proposal.log_densities(&points);
            of_proposal.extend(Sample::new(target, points, &densities)?.log_ratios);
            let mass = Self::between(&of_chains, &of_proposal, time);
            // The error falls no faster than the root of the draws.
            let left = MAX_DRAWS_PER_STATE * of_chains.len() as f64 / of_proposal.len() as f64;
            if !(wanted < mass.error && mass.error < wanted * left.sqrt()) {
                return Ok(mass);
            }
        }
    }

    /// From some of a posterior's `points`, taken to be nearly independent, and as many draws of a
    /// `guide` whose densities are costly.
    pub fn by_few_draws(
        target: &Target,
        guide: &dyn Transport,
        points: &[f64],
        rng: &mut Rng,
    ) -> Result<Self, Error> {
        const DRAWS: usize = 128;
        /// Above this error the two samples hardly overlap.
        const VAGUE: f64 = 0.3;
        let count = points.len() / target.dimension();
        let states = pick(
            points,
            target.dimension(),
            &Vec::from_iter((0..count).step_by(count.div_ceil(DRAWS).max(1))),
        );
        let [states, drawn] = [states, guide.apply(&guide.noise(DRAWS, rng))].map(|points| {
            let densities = guide.log_densities(&points);
            Sample::new(target, points, &densities)
        });
        let (states, drawn) = (states?.log_ratios, drawn?);
        let mass = Self::between(&states, &drawn.log_ratios, 1.0);
        // The two mean ratios bound it, and where the ratios are normal it lies halfway.
        let (lower, upper) = (drawn.elbo(), mean_and_sd(&states).0);
        let halfway =
            Self { value: lower.midpoint(upper), error: (0.25 * (upper - lower)).max(VAGUE) };
        Ok(if mass.error < VAGUE { mass } else { halfway })
    }

    /// That of a density whose parts have these.
    pub fn of_all(parts: &[Self]) -> Self {
        let value = vi_math::log_sum_exp(&Vec::from_iter(parts.iter().map(|part| part.value)));
        Self {
            value,
            error: parts
                .iter()
                .map(|part| part.error * (part.value - value).exp())
                .fold(0.0, f64::hypot),
        }
    }

    /// From ln(target / proposal) at draws of each.
    fn between(of_chains: &[f64], of_proposal: &[f64], time: f64) -> Self {
        let counts = [of_chains, of_proposal].map(|ratios| ratios.len() as f64);
        // The chance that each draw came from the other sample.
        let strays = |even: f64| {
            let stray = |ratio: &f64| if ratio.is_finite() { sigmoid(ratio - even) } else { 0.0 };
            let of_chains = Vec::from_iter(of_chains.iter().map(|ratio| sigmoid(even - ratio)));
            [mean_and_sd(&of_chains), mean_and_sd(&Vec::from_iter(of_proposal.iter().map(stray)))]
        };
        let surplus = (counts[1] / counts[0]).ln();
        let (mut value, mut step) = (quantile(&mut of_chains.to_vec(), 0.5), 0.0);
        for _ in 0..ROUNDS {
            let [(first, _), (second, _)] = strays(value + surplus);
            step = (second / first).ln() + surplus;
            // Half steps, since whole ones swing where the overlap is poor.
            value += 0.5 * step;
        }
        let [first, second] = strays(value + surplus).map(|(mean, sd)| (sd / mean).powi(2));
        let variance = time.max(1.0) * first / counts[0] + second / counts[1];
        Self { value, error: variance.sqrt() + step.abs() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The target is e³ times a normal that lies `gap` from the proposal.
    #[test]
    fn the_error_is_honest_and_grows_as_the_overlap_fails() {
        let mut rng = Rng::new(0);
        let mut estimate = |gap: f64| {
            let [of_chains, of_proposal] = [(gap, 1000), (0.0, 3000)].map(|(mean, count)| {
                let ratio = |z: &f64| 3.0 + gap * (mean + z) - 0.5 * gap * gap;
                Vec::from_iter(rng.normals(count).iter().map(ratio))
            });
            LogMass::between(&of_chains, &of_proposal, 1.0)
        };
        let scores = (0..60).map(|_| estimate(3.0)).map(|mass| (mass.value - 3.0) / mass.error);
        let (mean, sd) = mean_and_sd(&Vec::from_iter(scores));
        assert!(mean.abs() < 0.4 && (sd - 1.0).abs() < 0.25, "{mean} {sd}");
        assert!(estimate(12.0).error > 0.3);
    }
}
