//! Summaries of a sample.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::fit::numbers;
use crate::simd;

/// The marginal posterior of one scalar, on its own, constrained scale.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The element's name, such as `tau` or `theta[3]`.
    pub name: String,
    /// The mean.
    pub mean: f64,
    /// The standard deviation.
    pub sd: f64,
    /// The 2.5% quantile.
    #[serde(rename = "q2.5")]
    pub lower: f64,
    /// The median.
    #[serde(rename = "q50")]
    pub median: f64,
    /// The 97.5% quantile.
    #[serde(rename = "q97.5")]
    pub upper: f64,
    /// Set where a checked fit found a tail too heavy for the draws to give a moment.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heavy_tail: Option<HeavyTail>,
}

/// The moments that a heavy tail makes useless. The quantiles are not affected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum HeavyTail {
    /// A few draws decide the sd.
    UnstableSd,
    /// They decide the mean too, and neither may exist.
    NoMean,
}

impl Summary {
    /// Summarises `draws`.
    pub fn of(name: impl Into<String>, draws: Vec<f64>) -> Self {
        Marginal::of(draws).named(name)
    }

    /// What a table prints after the mean and after the sd. Not part of the stable API.
    #[doc(hidden)]
    pub fn marks(&self) -> [&'static str; 2] {
        match self.heavy_tail {
            None => ["", ""],
            Some(HeavyTail::UnstableSd) => ["", "*"],
            Some(HeavyTail::NoMean) => ["*", "*"],
        }
    }
}

/// The mean, sd and central 95% interval of a distribution that is known exactly. A moment that
/// does not exist is infinite.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "SavedMarginal", try_from = "SavedMarginal")]
#[non_exhaustive]
pub struct Marginal {
    /// The mean.
    pub mean: f64,
    /// The standard deviation.
    pub sd: f64,
    /// The 2.5% quantile.
    pub lower: f64,
    /// The median.
    pub median: f64,
    /// The 97.5% quantile.
    pub upper: f64,
}

impl Marginal {
    /// The levels of the three quantiles.
    pub const LEVELS: [f64; 3] = [0.025, 0.5, 0.975];

    /// From the moments and the quantiles at [`LEVELS`](Self::LEVELS).
    pub fn new(mean: f64, sd: f64, [lower, median, upper]: [f64; 3]) -> Self {
        Self { mean, sd, lower, median, upper }
    }

    /// That of a normal distribution.
    pub fn normal(mean: f64, sd: f64) -> Self {
        const QUANTILE: f64 = 1.959_963_984_540_054;
        Self::new(mean, sd, [mean - QUANTILE * sd, mean, mean + QUANTILE * sd])
    }

    pub(crate) fn of(mut draws: Vec<f64>) -> Self {
        let (mean, sd) = mean_and_sd(&draws);
        Self::new(mean, sd, quantiles(&mut draws, Self::LEVELS))
    }

    pub(crate) fn named(self, name: impl Into<String>) -> Summary {
        let Self { mean, sd, lower, median, upper } = self;
        Summary { name: name.into(), mean, sd, lower, median, upper, heavy_tail: None }
    }
}

#[derive(Serialize, Deserialize)]
struct SavedMarginal(#[serde(with = "numbers")] Vec<f64>);

impl From<Marginal> for SavedMarginal {
    fn from(Marginal { mean, sd, lower, median, upper }: Marginal) -> Self {
        Self(vec![mean, sd, lower, median, upper])
    }
}

impl TryFrom<SavedMarginal> for Marginal {
    type Error = &'static str;

    fn try_from(saved: SavedMarginal) -> Result<Self, Self::Error> {
        match saved.0[..] {
            [mean, sd, lower, median, upper] => Ok(Self::new(mean, sd, [lower, median, upper])),
            _ => Err("a marginal needs five numbers: mean, sd and three quantiles"),
        }
    }
}

/// The mean and the standard deviation (divisor n - 1; zero for one value).
pub fn mean_and_sd(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = simd::sum(values) / count;
    let squares: f64 = values.iter().map(|x| (x - mean) * (x - mean)).sum();
    (mean, (squares / (count - 1.0).max(1.0)).sqrt())
}

/// The quantile at `probability`, interpolated as in R and NumPy. Reorders `values`.
///
/// NaN when `values` is empty or holds a NaN, or `probability` is outside 0 to 1.
pub fn quantile(values: &mut [f64], probability: f64) -> f64 {
    quantiles(values, [probability])[0]
}

/// [`quantile`] at several probabilities, which share the work.
pub fn quantiles<const N: usize>(values: &mut [f64], probabilities: [f64; N]) -> [f64; N] {
    if values.is_empty() || values.iter().fold(false, |found, x| found | x.is_nan()) {
        return [f64::NAN; N];
    }
    let last = values.len() - 1;
    let positions = probabilities.map(|p| (0.0..=1.0).contains(&p).then_some(p * last as f64));
    let mut ranks: Vec<usize> = positions.iter().flatten().map(|&at| at as usize).collect();
    ranks.sort_unstable();
    ranks.dedup();
    place_ranks(values, 0, &ranks);
    let interpolated = |position: f64| {
        let (rank, fraction) = (position as usize, position.fract());
        let end = ranks.iter().copied().find(|&later| later > rank).unwrap_or(last);
        let (below, next) = (values[rank], smallest(&values[rank + 1..=end]));
        if fraction == 0.0 || next == below {
            below
        } else {
            (1.0 - fraction) * below + fraction * next
        }
    };
    positions.map(|position| position.map_or(f64::NAN, interpolated))
}

/// Puts the values of these sorted `ranks` where a sort would. `values` starts at the rank `first`.
fn place_ranks(values: &mut [f64], first: usize, ranks: &[usize]) {
    let middle = first + values.len() / 2;
    if let Some(split) = (0..ranks.len()).min_by_key(|&at| ranks[at].abs_diff(middle)) {
        // With no NaN the plain comparison is a total order, and the faster one.
        let order = |a: &f64, b: &f64| if a < b { Ordering::Less } else { (a > b).cmp(&false) };
        let (below, _, above) = values.select_nth_unstable_by(ranks[split] - first, order);
        place_ranks(below, first, &ranks[..split]);
        place_ranks(above, ranks[split] + 1, &ranks[split + 1..]);
    }
}

/// Of values with no NaN; infinite if there are none.
fn smallest(values: &[f64]) -> f64 {
    let mut lanes = [f64::INFINITY; 8];
    for block in values.chunks(8) {
        lanes
            .iter_mut()
            .zip(block)
            .for_each(|(least, &x)| *least = if x < *least { x } else { *least });
    }
    lanes.into_iter().fold(f64::INFINITY, f64::min)
}

/// ln Σ exp(values), without overflow.
pub fn log_sum_exp(values: &[f64]) -> f64 {
    let largest = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let shift = if largest.is_finite() { largest } else { 0.0 };
    shift + values.iter().map(|x| (x - shift).exp()).sum::<f64>().ln()
}

/// The log of the mean of exp(values).
pub fn log_mean_exp(values: &[f64]) -> f64 {
    log_sum_exp(values) - (values.len() as f64).ln()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn summary_matches_numpy() {
        let summary = Summary::of("x", vec![4.0, 1.0, 10.0, 2.0, 3.0]);
        let actual = [summary.mean, summary.sd, summary.lower, summary.median, summary.upper];
        for (actual, expected) in actual.into_iter().zip([4.0, 12.5_f64.sqrt(), 1.1, 3.0, 9.4]) {
            assert!((actual - expected).abs() < 1e-12, "{actual} is not {expected}");
        }
    }

    #[test]
    fn log_sum_exp_survives_extremes() {
        assert!((log_sum_exp(&[1000.0, 1000.0]) - 1000.0 - 2f64.ln()).abs() < 1e-12);
        assert_eq!(log_sum_exp(&[f64::NEG_INFINITY; 2]), f64::NEG_INFINITY);
        assert!(log_sum_exp(&[0.0, f64::NAN]).is_nan());
    }
}
