//! The equal bins of a histogram.

use serde::{Deserialize, Serialize};

use crate::chart::Scale;
use crate::sample::rounded;

const MOST_BINS: usize = 40;
/// Settles a value on an edge, whichever way the edge was rounded.
const NUDGE: f64 = 1e-9;

/// Bins of equal width. Their number is that of the shares stored beside them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bins {
    start: f64,
    width: f64,
    /// Each bin holds the same number of whole numbers, and its edges lie between them.
    whole: bool,
}

impl Bins {
    /// Bins over `range` that suit a sample of `size`, and their number.
    pub fn over([low, high]: [f64; 2], size: usize, whole: bool) -> (Self, usize) {
        // Rice's rule.
        let wanted = (2.0 * (size as f64).cbrt()).ceil().clamp(8.0, MOST_BINS as f64);
        if whole {
            let (low, values) = (low.round(), high.round() - low.round() + 1.0);
            let width = if values <= MOST_BINS as f64 { 1.0 } else { (values / wanted).ceil() };
            return (Self { start: low - 0.5, width, whole }, (values / width).ceil() as usize);
        }
        // Round edges, so that rounded data fall evenly.
        let scale = Scale::spanning([low, high]);
        let width = scale.round_step(1.4 * wanted);
        let start = (scale.low() / width).floor() * width;
        (Self { start, width, whole }, ((high - start) / width + NUDGE) as usize + 1)
    }

    /// How many of `values` fall in each of the first `count` bins.
    pub fn counts(&self, count: usize, values: &[f64]) -> Vec<usize> {
        let mut counts = vec![0; count];
        for value in values {
            let position = (value - self.start) / self.width + NUDGE;
            if (0.0..count as f64).contains(&position) {
                counts[position as usize] += 1;
            }
        }
        counts
    }

    /// The share of `values` in each of the first `count` bins.
    pub fn shares(&self, count: usize, values: &[f64]) -> Vec<f64> {
        let share = |inside: usize| rounded(inside as f64 / values.len() as f64, 0.1);
        self.counts(count, values).into_iter().map(share).collect()
    }

    /// The edges of a bin.
    pub fn edges(&self, bin: usize) -> [f64; 2] {
        [bin, bin + 1].map(|edge| self.start + edge as f64 * self.width)
    }

    pub fn width(&self) -> f64 {
        self.width
    }

    /// The axis under `count` bins.
    pub fn scale(&self, count: usize) -> Scale {
        let scale = Scale::spanning([self.start, self.edges(count)[0]]);
        if self.whole { scale.whole() } else { scale }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_numbers_are_never_split_unevenly() {
        for greatest in [1, 7, 39, 40, 333] {
            let values: Vec<f64> = (0..=greatest).map(f64::from).collect();
            let (bins, count) = Bins::over([0.0, greatest.into()], values.len(), true);
            let counts = bins.counts(count, &values);
            assert_eq!(counts.iter().sum::<usize>(), values.len());
            assert!(counts[..count - 1].iter().all(|&inside| inside as f64 == bins.width()));
        }
    }

    #[test]
    fn both_ends_of_the_range_are_inside() {
        for range in [[0.0, 1.0], [0.1, 0.7], [-3.3, 12.9], [2.5, 2.5], [-1e300, 1e300]] {
            let (bins, count) = Bins::over(range, 100, false);
            assert_eq!(bins.counts(count, &range).iter().sum::<usize>(), 2, "{range:?}");
        }
    }
}
