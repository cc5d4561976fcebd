//! Whether draws of a condensed model are those of the model itself, by the exact density of every row.

use vi_math::simd::{add_scaled, dot};
use vi_math::{log_sum_exp, mean_and_sd};
use vi_runtime::Rng;
use vi_stats::ImportanceWeights;

use super::rows::Sums;
use crate::arrays::pick;
use crate::inference::checks::weights;
use crate::inference::sampling::LogMass;
use crate::inference::tuning::MIN_EFFECTIVE;
use crate::inference::{Budget, Outcome};
use crate::model::Quadratic;
use crate::{Error, LogJoint};

/// The draws at which the two are first compared. They give the weights' sd to about a tenth.
const COMPARED: usize = 256;
/// If the weights' sd is at most this share of their mean, so is the error of every quantity's mean a
/// share of its sd, by the inequality of Cauchy and Schwarz. The draws then need no weights.
const EXACT_ENOUGH: f64 = 0.1;
/// Beyond this sd, the weights of 4,000 draws could not be worth `MIN_EFFECTIVE`.
const HOPELESS: f64 = 2.0;
/// Draws show nothing beyond 4 sds, so the most skewed coordinates are followed out to these distances.
const RAYS: usize = 16;
const DISTANCES: [f64; 8] = [-300.0, -30.0, -8.0, -4.0, 4.0, 8.0, 30.0, 300.0];
/// A ray's density, as a share of the centre's, times the cube of the distance. At this size the tail has
/// about a tenth of the variance.
const HEAVY_TAIL: f64 = 0.5;

/// Points far out along the regressions of all coordinates on some, and the centre last.
fn rays(points: &[f64], skews: &[f64]) -> (Vec<usize>, Vec<f64>) {
    let (dimension, draws) = (skews.len(), || points.chunks_exact(skews.len()));
    let (weight, mut centre) = (1.0 / draws().len() as f64, vec![0.0; dimension]);
    draws().for_each(|point| add_scaled(&mut centre, weight, point));
    let mut followed = Vec::from_iter(0..dimension);
    followed.sort_by(|&a, &b| skews[b].abs().total_cmp(&skews[a].abs()));
    followed.truncate(RAYS);
    let mut rays = Vec::new();
    for &at in &followed {
        let (mut covariances, mut total) = (vec![0.0; dimension], 0.0);
        for point in draws() {
            add_scaled(&mut covariances, weight * (point[at] - centre[at]), point);
            total += weight * (point[at] - centre[at]);
        }
        add_scaled(&mut covariances, -total, &centre);
        let sd = covariances[at].sqrt();
        for distance in DISTANCES {
            rays.extend(centre.iter().zip(&covariances).map(|(x, own)| x + distance * own / sd));
        }
    }
    rays.extend(centre);
    (followed, rays)
}

pub(super) struct Comparison<'a> {
    pub model: &'a LogJoint<'a>,
    pub quadratic: &'a Quadratic,
    /// Of each coordinate.
    pub skews: &'a [f64],
    pub budget: &'a mut Budget,
    pub passes: usize,
}

impl Comparison<'_> {
    /// The rows' exact log density, unless the fit is stopped.
    fn exact(&mut self, points: &[f64]) -> Result<Option<Vec<f64>>, Error> {
        self.passes += 1;
        Sums::new(self.model, points.to_vec(), false).of_all_rows(self.budget)
    }

    /// The logs of the `exact` density over the condensed one. NaN becomes -∞.
    fn log_ratios(&self, exact: &[f64], points: &[f64]) -> Vec<f64> {
        let pairs = exact.iter().zip(points.chunks_exact(self.model.dimension()));
        pairs
            .map(|(exact, point)| (exact - self.quadratic.value(point)).max(f64::NEG_INFINITY))
            .collect()
    }

    /// Reweights the `outcome` if it needs that, and says what is wrong with it.
    pub fn correct(
        &mut self,
        outcome: &mut Outcome,
        rng: &mut Rng,
    ) -> Result<Option<String>, Error> {
        let dimension = self.model.dimension();
        let count = outcome.points.len() / dimension;
        let compared = Vec::from_iter((0..count).step_by((count / COMPARED).max(1)).take(COMPARED));
        let (compared, (followed, rays)) =
            (pick(&outcome.points, dimension, &compared), rays(&outcome.points, self.skews));
        self.budget.announce("checking on all the rows", None);
        let Some(exact) = self.exact(&[&rays[..], &compared].concat())? else { return Ok(None) };
        let (along, exact) = exact.split_at(rays.len() / dimension);
        let mut joint = self.model.without_rows(&rays)?;
        add_scaled(&mut joint, 1.0, along);
        if let Some((coordinate, distance)) =
            heavy_tail(&followed, &joint, &self.log_ratios(along, &rays))
        {
            let name = self.model.site_of(coordinate);
            return Ok(Some(format!(
                "The posterior of `{name}` has much more mass {distance:.0} sds out than a quadratic for the rows allows."
            )));
        }

        let mut log_ratios = self.log_ratios(exact, &compared);
        let unevenness = relative_sd(&log_ratios);
        if !unevenness.le(&HOPELESS) {
            let sd = mean_and_sd(&log_ratios).1;
            return Ok(Some(format!(
                "The rows' log density is far from quadratic: over the posterior, the two differ by an sd of {sd:.1}."
            )));
        } else if unevenness > EXACT_ENOUGH {
            self.budget.announce("reweighting on all the rows", None);
            let Some(exact) = self.exact(&outcome.points)? else { return Ok(None) };
            log_ratios = self.log_ratios(&exact, &outcome.points);
            let weights = ImportanceWeights::smoothed(&log_ratios);
            if let Some(fault) = weights::fault(&weights, MIN_EFFECTIVE.min(0.5 * count as f64)) {
                return Ok(Some(format!("The rows' log density is not nearly quadratic. {fault}")));
            }
            let efficiency = weights.effective_draws() / count as f64;
            let diagnostics = &mut outcome.diagnostics;
            diagnostics.effective_draws = diagnostics.effective_draws.map(|own| own * efficiency);
            diagnostics.k_hat = Some(weights.k_hat()).filter(|_| diagnostics.r_hat.is_none());
            outcome.points = pick(&outcome.points, dimension, &weights.resample(count, rng));
            outcome.method += ", reweighted";
        }
        let draws = log_ratios.len() as f64;
        outcome.evidence = outcome.evidence.take().map(|LogMass { value, error }| LogMass {
            value: value + log_sum_exp(&log_ratios) - draws.ln(),
            error: error.hypot(relative_sd(&log_ratios) / draws.sqrt()),
        });
        Ok(None)
    }
}

/// The sd of weights over their mean.
fn relative_sd(log_ratios: &[f64]) -> f64 {
    let total = log_sum_exp(log_ratios);
    let weights = Vec::from_iter(log_ratios.iter().map(|ratio| (ratio - total).exp()));
    (weights.len() as f64 * dot(&weights, &weights) - 1.0).clamp(0.0, f64::MAX).sqrt()
}

/// A coordinate and a distance at which the exact `values` show mass that the condensed model does not know of.
fn heavy_tail(followed: &[usize], values: &[f64], log_ratios: &[f64]) -> Option<(usize, f64)> {
    let centre = values.len() - 1;
    let places = followed.iter().flat_map(|&at| DISTANCES.map(|distance| (at, distance.abs())));
    let mut places = places.enumerate().filter(|&(at, (_, distance))| {
        let excess = log_ratios[at] - log_ratios[centre];
        excess > 1.0 && values[at] - values[centre] + 3.0 * distance.ln() > HEAVY_TAIL.ln()
    });
    places.next().map(|(_, place)| place)
}
