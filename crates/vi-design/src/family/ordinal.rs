//! Levels that have an order, such as ratings.

use vi_math::simd::{dot, vectorized};
use vi_math::special::{sigmoid, softplus_and_sigmoid};
use vi_runtime::Rng;

use super::categorical::pick;
use super::definition::{ResponseFamily, Responses};
use super::link::Link;
use super::parameter::Parameter;
use super::rows::{Given, Observed};

/// Beyond any predictor: the cut below the first level, and above the last.
const FAR: f64 = 1e100;

/// Ordered levels, with P(y ≤ k) = logistic(`cut[k]` - predictor). The cuts stand for the intercept.
///
/// A response is its level's position, from 0. Its *value* in predictions is its label if all are numbers,
/// and otherwise its position from 1.
#[derive(Clone, Debug, Default)]
pub struct Ordinal {
    levels: Vec<String>,
    values: Vec<f64>,
}

impl Ordinal {
    /// With these levels, lowest first. The `default()` takes those of a table's column, sorted.
    pub fn new(levels: impl IntoIterator<Item = impl ToString>) -> Self {
        let levels = Vec::from_iter(levels.into_iter().map(|level| level.to_string()));
        let number = |level: &String| level.parse().ok().filter(|x: &f64| x.is_finite());
        let values: Option<Vec<f64>> = levels.iter().map(number).collect();
        let positions = || (1..=levels.len()).map(|position| position as f64).collect();
        Self { values: values.unwrap_or_else(positions), levels }
    }
}

/// The cuts below and above a level.
#[inline(always)]
fn about(level: usize, cuts: &[f64]) -> [f64; 2] {
    [*cuts.get(level.wrapping_sub(1)).unwrap_or(&-FAR), *cuts.get(level).unwrap_or(&FAR)]
}

/// The chance of a level is this, times those of being above its lower cut and below its upper one.
fn log_gap([lower, upper]: [f64; 2]) -> f64 {
    (-(lower - upper).exp_m1()).ln()
}

#[inline(always)]
fn between([lower, upper]: [f64; 2], predictor: f64) -> [f64; 3] {
    let (first, below) = softplus_and_sigmoid(lower - predictor);
    let (second, above) = softplus_and_sigmoid(predictor - upper);
    [-first - second, below - above, below * (1.0 - below) + above * (1.0 - above)]
}

impl ResponseFamily for Ordinal {
    fn name(&self) -> &str {
        "ordinal"
    }

    fn responses(&self) -> Responses {
        Responses::Ordered
    }

    fn link(&self) -> Link {
        Link::Logit
    }

    fn parameters(&self) -> Vec<Parameter> {
        Parameter::cuts(self.levels.len().saturating_sub(1))
    }

    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        let cuts = about(y as usize, given.parameters);
        let [value, slope, curvature] = between(cuts, given.predictor);
        [value + log_gap(cuts), slope, curvature]
    }

    fn log_likelihoods(
        &self,
        rows: Observed,
        predictors: &[f64],
        cuts: &[f64],
        [values, slopes, curvatures]: [&mut [f64]; 3],
    ) {
        let gaps = Vec::from_iter((0..=cuts.len()).map(|level| log_gap(about(level, cuts))));
        for (row, &y) in rows.y.iter().enumerate() {
            values[row] = gaps[y as usize];
            [slopes[row], curvatures[row]] = about(y as usize, cuts);
        }
        vectorized(
            #[inline(always)]
            || {
                let parts = values.iter_mut().zip(slopes).zip(curvatures);
                for (((value, slope), curvature), &at) in parts.zip(predictors) {
                    let own = between([*slope, *curvature], at);
                    (*value, *slope, *curvature) = (*value + own[0], own[1], own[2]);
                }
            },
        );
    }

    fn parameter_slopes(&self, y: f64, given: Given, slopes: &mut [f64]) {
        let (level, [lower, upper]) = (y as usize, about(y as usize, given.parameters));
        let of_gap = 1.0 / (upper - lower).exp_m1();
        slopes.fill(0.0);
        if level > 0 {
            slopes[level - 1] = -sigmoid(lower - given.predictor) - of_gap;
        }
        if level < slopes.len() {
            slopes[level] = sigmoid(given.predictor - upper) + of_gap;
        }
    }

    fn mean(&self, given: Given) -> f64 {
        dot(&self.probabilities(given), &self.values)
    }

    fn variance(&self, given: Given) -> f64 {
        let (mean, chances) = (self.mean(given), self.probabilities(given));
        chances.iter().zip(&self.values).map(|(chance, x)| chance * (x - mean).powi(2)).sum()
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
        let mut below = 0.0;
        let chance = |level: usize| {
            let up_to = sigmoid(about(level, given.parameters)[1] - given.predictor);
            up_to - std::mem::replace(&mut below, up_to)
        };
        (0..self.levels.len()).map(chance).collect()
    }

    fn value(&self, y: f64) -> f64 {
        self.values[y as usize]
    }
}
