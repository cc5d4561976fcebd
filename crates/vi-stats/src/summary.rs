//! Summaries of a sample.

use serde::{Deserialize, Serialize};
use vi_math::{mean_and_sd, quantiles};

use crate::json::numbers;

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
}
