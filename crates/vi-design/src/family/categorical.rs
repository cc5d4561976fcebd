//! Levels that have no order.

use vi_math::simd::vectorized;
use vi_math::special::{exp, ln};
use vi_runtime::Rng;

use super::definition::{ResponseFamily, Responses};
use super::link::Link;
use super::rows::{Given, Observed};

/// Unordered levels. Each but the first has a predictor of its own: its log odds against the first.
///
/// A response is its level's position, from 0.
#[derive(Clone, Debug, Default)]
pub struct Categorical {
    levels: Vec<String>,
}

impl Categorical {
    /// With these levels, the baseline first. The `default()` takes those of a table's column, sorted.
    pub fn new(levels: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { levels: levels.into_iter().map(|level| level.to_string()).collect() }
    }

    fn moment(&self, given: Given, power: i32) -> f64 {
        let chances = self.probabilities(given).into_iter().zip(1..);
        chances.map(|(chance, value)| chance * f64::from(value).powi(power)).sum()
    }
}

/// A position, with these `chances`.
pub(super) fn pick(chances: &[f64], rng: &mut Rng) -> f64 {
    let mut left = rng.uniform();
    let reached = chances.iter().position(|chance| {
        left -= chance;
        left < 0.0
    });
    reached.unwrap_or(chances.len() - 1) as f64
}

impl ResponseFamily for Categorical {
    fn name(&self) -> &str {
        "categorical"
    }

    fn responses(&self) -> Responses {
        Responses::Categories
    }

    fn link(&self) -> Link {
        Link::Logit
    }

    /// The slope and the curvature are in the first predictor.
    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        let chances = self.probabilities(given);
        [
            chances[y as usize].ln(),
            f64::from(y == 1.0) - chances[1],
            chances[1] * (1.0 - chances[1]),
        ]
    }

    fn log_likelihoods(
        &self,
        Observed { y, .. }: Observed,
        predictors: &[f64],
        _: &[f64],
        [values, slopes, curvatures]: [&mut [f64]; 3],
    ) {
        let rows = y.len().max(1);
        vectorized(
            #[inline(always)]
            || {
                let (largest, totals) = (&mut values[..y.len()], &mut curvatures[..y.len()]);
                largest.fill(0.0);
                for own in predictors.chunks(rows) {
                    largest.iter_mut().zip(own).for_each(|(top, &x)| *top = top.max(x));
                }
                totals.iter_mut().zip(&*largest).for_each(|(total, top)| *total = exp(-top));
                for (odds, own) in slopes.chunks_mut(rows).zip(predictors.chunks(rows)) {
                    for (((odds, x), top), total) in
                        odds.iter_mut().zip(own).zip(&*largest).zip(&mut *totals)
                    {
                        *odds = exp(x - top);
                        *total += *odds;
                    }
                }
                largest.iter_mut().zip(&*totals).for_each(|(top, &total)| *top = -*top - ln(total));
                let levels = slopes.chunks_mut(rows).zip(predictors.chunks(rows)).zip(1..);
                for ((odds, own), level) in levels {
                    for ((((slope, &x), value), total), &y) in
                        odds.iter_mut().zip(own).zip(&mut *largest).zip(&*totals).zip(y)
                    {
                        let is_seen = y == f64::from(level);
                        *slope = f64::from(is_seen) - *slope / total;
                        *value += if is_seen { x } else { 0.0 };
                    }
                }
                for (curvature, slope) in curvatures.iter_mut().zip(&*slopes) {
                    *curvature = slope.abs() * (1.0 - slope.abs());
                }
            },
        );
    }

    fn mean(&self, given: Given) -> f64 {
        self.moment(given, 1)
    }

    fn variance(&self, given: Given) -> f64 {
        self.moment(given, 2) - self.mean(given).powi(2)
    }

    fn sample(&self, given: Given, rng: &mut Rng) -> f64 {
        pick(&self.probabilities(given), rng)
    }

    fn is_log_concave(&self) -> bool {
        true
    }

    fn levels(&self) -> &[String] {
        &self.levels
    }

    fn with_levels(&self, levels: &[String]) -> Option<Box<dyn ResponseFamily>> {
        Some(Box::new(Self::new(levels)))
    }

    fn probabilities(&self, given: Given) -> Vec<f64> {
        let mut odds = [&[0.0, given.predictor], given.further_predictors].concat();
        let total = vi_math::log_sum_exp(&odds);
        odds.iter_mut().for_each(|odds| *odds = (*odds - total).exp());
        odds
    }

    fn value(&self, y: f64) -> f64 {
        y + 1.0
    }
}
