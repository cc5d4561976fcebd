//! What the spacing of one column's values says: where they part, and how narrow a peak they have.

use vi_math::special::ln;

/// The fewest values that can show a peak.
const SMALLEST_PEAK: usize = 16;
/// By how many Poisson sds the values beside a peak must be fewer than those in it.
const PEAK_CONTRAST: f64 = 3.5;

/// A division of values into those within bounds and the rest.
#[derive(Clone, Copy)]
pub(super) struct Cut {
    pub within: (f64, f64),
    /// The rise in the log likelihood when each side has its own weight, mean and sd. It is
    /// negative for any cut through one Gaussian.
    pub gain: f64,
}

pub(super) struct Spacing {
    sorted: Vec<f64>,
    distinct: Vec<f64>,
}

impl Spacing {
    /// Values within `rounding` of each other are tied.
    pub fn of(mut values: Vec<f64>, rounding: f64) -> Self {
        values.sort_unstable_by(f64::total_cmp);
        let mut distinct = values.clone();
        distinct.dedup_by(|next, kept| *next - *kept <= rounding);
        Self { sorted: values, distinct }
    }

    /// The sd of the error of rounding to the finest step between values, unless all are tied.
    pub fn resolution(&self) -> Option<f64> {
        let steps = self.distinct.windows(2).map(|pair| pair[1] - pair[0]);
        steps.reduce(f64::min).map(|step| step / 12_f64.sqrt())
    }

    /// The best cut at a gap that is wider than the average one.
    pub fn best_cut(&self) -> Option<Cut> {
        let (values, count) = (&self.sorted, self.sorted.len());
        let (blur, range) = (self.resolution()?.powi(2), values[count - 1] - values[0]);
        let (below, above) = (variances(values.iter()), variances(values.iter().rev()));
        let (second, last) = (self.distinct[1], self.distinct[self.distinct.len() - 1]);
        let cut = |lower: usize| {
            let (left, right) = (below[lower - 1], above[count - lower - 1]);
            // Tied values have no spread to judge by, so they borrow the other side's.
            let sides = [
                (lower, if values[lower - 1] < second { right } else { left }),
                (count - lower, if values[lower] >= last { left } else { right }),
            ];
            let gain = |(size, variance): (usize, f64)| {
                let (size, narrowing) = (size as f64, below[count - 1] / (variance + blur));
                0.5 * (size - 1.0) * ln(narrowing) + size * ln(size / count as f64)
            };
            Cut { within: (values[0], values[lower - 1]), gain: sides.map(gain).iter().sum() }
        };
        let is_wide = |&at: &usize| values[at] - values[at - 1] > range / count as f64;
        (1..count).filter(is_wide).map(cut).max_by(|a, b| a.gain.total_cmp(&b.gain))
    }

    /// About the centre and the sd of the narrowest peak: a stretch that has clearly more distinct
    /// values than the two like stretches beside it have together.
    pub fn peak(&self) -> Option<(f64, f64)> {
        let values = &self.distinct;
        let sizes = std::iter::successors(Some(SMALLEST_PEAK), |size| Some(size + size / 3));
        sizes.take_while(|&size| size <= values.len()).find_map(|size| {
            let stretches = values.windows(size).map(|run| (run[size - 1] - run[0], run[0]));
            let (width, start) = stretches.min_by(|a, b| a.0.total_cmp(&b.0))?;
            let below = |edge: f64| values.partition_point(|&value| value < edge) as f64;
            let size = size as f64;
            let beside = below(start + 2.0 * width) - below(start - width) - size;
            (beside < size - PEAK_CONTRAST * size.sqrt())
                .then_some((start + 0.5 * width, 0.5 * width))
        })
    }
}

/// The variance (divisor n - 1) of the first value, of the first two, and so on. They are measured
/// from the first, so that values far from the rest cancel nothing before they are reached.
fn variances<'a>(values: impl Iterator<Item = &'a f64>) -> Vec<f64> {
    let (mut origin, mut count, mut sum, mut squares) = (None, 0.0, 0.0, 0.0);
    let variance = |&value: &f64| {
        let offset = value - *origin.get_or_insert(value);
        (count, sum, squares) = (count + 1.0, sum + offset, squares + offset * offset);
        (squares - sum * (sum / count)).max(0.0) / f64::max(count - 1.0, 1.0)
    };
    values.map(variance).collect()
}
