//! Wider intervals for mixtures by linear response (Giordano, Broderick and Jordan 2015).
//!
//! The mean field takes each row's component for known. Letting the responsibilities follow the
//! components gives back the uncertainty that overlapping ones have.

mod coordinates;
mod covariance;

use std::time::Instant;

use vi_math::special::sigmoid;
use vi_runtime::{Matrix, Rng, Share};
use vi_stats::{Draws, Fit, Marginal, Summary, Variable};

pub use coordinates::{Gaussian, Spread};

use crate::Error;
use crate::factors::Dirichlet;
use covariance::{Covariance, Part};

/// The correction inverts a matrix of this order at most.
const MOST_COORDINATES: usize = 1000;
/// It sums over this many rows at most, and fewer where each costs more than this many products.
const MOST_ROWS: usize = 50_000;
const PRODUCTS: usize = 1 << 29;
/// A component with fewer rows is as good as empty, and keeps its prior's intervals.
const FEWEST_ROWS: f64 = 2.0;
/// Beyond this, the posterior is nearly flat along some direction, and far from normal.
const WIDEST: f64 = 20.0;

pub struct Mixture<'a> {
    pub gaussians: Vec<Gaussian>,
    pub weights: Option<&'a Dirichlet>,
    pub responsibilities: &'a dyn Fn(&Matrix) -> Result<Matrix, Error>,
}

/// Corrects `fit` and returns true, or notes why it cannot.
pub fn widen(fit: &mut Fit, mixture: &Mixture, data: &Share<Matrix>) -> Result<bool, Error> {
    let (began, width) = (Instant::now(), mixture.gaussians[0].size());
    let is_used = |(_, gaussian): &(usize, &Gaussian)| {
        gaussian.counts.iter().all(|&count| count >= FEWEST_ROWS)
    };
    let part = |(at, (number, gaussian)): (usize, (usize, _))| {
        let weight_sd =
            mixture.weights.map_or(0.0, |own| own.concentrations[number].sqrt().recip());
        Part { number, gaussian, weight_sd, first: at * width }
    };
    let parts =
        Vec::from_iter(mixture.gaussians.iter().enumerate().filter(is_used).enumerate().map(part));
    let outcome = if parts.len() * width > MOST_COORDINATES {
        Err(format!(
            "its {} parameters are beyond the {MOST_COORDINATES} of linear response",
            parts.len() * width
        ))
    } else {
        let size = data.rows().min(MOST_ROWS).min(PRODUCTS / (width * width));
        let mut chosen = rand::seq::index::sample(&mut Rng::new(0), data.rows(), size).into_vec();
        chosen.sort_unstable();
        let rows = data.select(&chosen)?;
        let scale = data.rows() as f64 / size as f64;
        let covariance = Covariance::of(&parts, &rows, &(mixture.responsibilities)(&rows)?, scale);
        let widened =
            covariance.and_then(|covariance| widened(fit.draws(), mixture, &parts, &covariance));
        widened.ok_or_else(|| "linear response needs a clear optimum, and these components are too small or overlap too much".into())
    };
    let (is_widened, seconds) = (outcome.is_ok(), fit.seconds() + began.elapsed().as_secs_f64());
    let blank = Fit::builder("", Draws::new(1, Vec::new())?, 0.0).build();
    let builder = std::mem::replace(fit, blank).into_builder().seconds(seconds);
    *fit = match outcome {
        Ok((draws, most)) => builder.draws(draws).notes([format!(
            "linear response has widened the mean-field intervals, by up to {most:.2} times"
        )]),
        Err(cause) => builder.notes([format!(
            "the intervals are mean-field ones, too narrow where components overlap: {cause}"
        )]),
    }
    .build();
    Ok(is_widened)
}

/// The corrected draws and summaries, and the largest factor.
fn widened(
    draws: &Draws,
    mixture: &Mixture,
    parts: &[Part],
    covariance: &Covariance,
) -> Option<(Draws, f64)> {
    let (count, order, width) =
        (mixture.gaussians.len(), mixture.gaussians[0].mean.len(), mixture.gaussians[0].size());
    let factor = |name: &str, part: &Part, at: usize| {
        let (first, slopes) = match name {
            "mean" => part.gaussian.of_mean(at),
            "sd" => part.gaussian.of_covariance(at, at),
            "cov" => part.gaussian.of_covariance(at / order, at % order),
            _ => {
                let (means, mut slopes) =
                    (mixture.weights.map(Dirichlet::means), vec![0.0; parts.len() * width]);
                for other in parts.iter().filter(|_| parts.len() > 1) {
                    let mean = means.as_ref().map_or(0.0, |means| means[other.number]);
                    slopes[other.first] =
                        other.weight_sd * (f64::from(other.first == part.first) - mean);
                }
                return covariance.widening(0, &slopes);
            }
        };
        covariance.widening(part.first + first, &slopes)
    };

    let mut values = ["weight", "mean", "sd", "cov"]
        .map(|name| draws.variable(name).map_or(Vec::new(), |own| own.values().to_vec()));
    // The noise follows the fit's own draws, and so its seed.
    let noise = Rng::new(values[1].first()?.to_bits()).normals(draws.count() * parts.len() * width);
    for (draw, steps) in covariance.excess(&noise)?.chunks_exact(parts.len() * width).enumerate() {
        let [weights, means, sds, covariances] = values.each_mut().map(|all| {
            let size = all.len() / draws.count();
            &mut all[draw * size..][..size]
        });
        for (part, steps) in parts.iter().zip(steps.chunks_exact(width)) {
            let [mean, sds, covariance] = [&mut *means, &mut *sds, &mut *covariances].map(|all| {
                let size = all.len() / count;
                &mut all[part.number * size..][..size]
            });
            part.gaussian.shift(steps, mean, sds, covariance);
            weights
                .get_mut(part.number)
                .into_iter()
                .for_each(|weight| *weight *= (part.weight_sd * steps[0]).exp());
        }
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
    }

    let (mut most, mut values) = (1.0_f64, values.into_iter().filter(|values| !values.is_empty()));
    let variable = |old: &Variable| {
        let (name, size) = (old.name(), old.size() / count);
        let mut factors = vec![1.0; old.size()];
        for (part, at) in parts.iter().flat_map(|part| (0..size).map(move |at| (part, at))) {
            factors[part.number * size + at] = factor(name, part, at);
        }
        most = factors.iter().fold(most, |most, &factor| most.max(factor));
        let is_positive =
            |at: usize| name == "sd" || (name == "cov" && (at % size).is_multiple_of(order + 1));
        let stretch = |(at, (summary, factor)): (usize, (&Summary, f64))| match name {
            "weight" if factor > 1.0 => {
                stretched(summary, factor, |p| (p / (1.0 - p)).ln(), sigmoid)
            }
            _ if is_positive(at) => stretched(summary, factor, f64::ln, f64::exp),
            _ => stretched(summary, factor, |x| x, |x| x),
        };
        let marginals = old.summaries().iter().zip(factors).enumerate().map(stretch).collect();
        let variable = Variable::new(name, old.shape().to_vec(), values.next().unwrap_or_default());
        variable.with_labels(old.element_names()).with_marginals(marginals)
    };
    let draws = Draws::new(draws.count(), draws.variables().iter().map(variable).collect()).ok()?;
    (most <= WIDEST).then_some((draws, most))
}

/// About the median, on a scale without bounds.
fn stretched(summary: &Summary, factor: f64, to: fn(f64) -> f64, back: fn(f64) -> f64) -> Marginal {
    let end = |end: f64| back(to(summary.median) + factor * (to(end) - to(summary.median)));
    Marginal::new(
        summary.mean,
        factor * summary.sd,
        [end(summary.lower), summary.median, end(summary.upper)],
    )
}
