//! Observations that are known only to lie in an interval.

use burn::tensor::Tensor;
use vi_runtime::Rng;

use super::distribution::{Distribution, Scalar};
use super::sampling::sample_items;
use super::truncated::{Truncated, ln_mass};
use crate::arrays::{Argument, common_batch_shape, laid_out, tensor};
use crate::{Batch, Data, Problem, Support};

const OPEN: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// Truncation and censoring, for any distribution over numbers that has a distribution function.
/// Bounds are inclusive, and may be infinite.
///
/// ```
/// use vi_core::prelude::*;
///
/// let (weeks, is_alive) = ([2.0, 5.0, 8.0, 8.0], [false, false, true, true]);
/// let model = Model::new(|m| {
///     let rate = m.sample("rate", Gamma::new(1.0, 1.0).truncated(0.0, 10.0));
///     m.observe("weeks", Exponential::new(rate).right_censored(is_alive), weeks);
/// });
/// assert!((model.fit()?.summary("rate")?.mean - 3.0 / 24.0).abs() < 0.01);
/// # Ok::<(), Error>(())
/// ```
pub trait Limited: Distribution<Event = Scalar> + Sized {
    /// Values outside the bounds never occur. The bounds may depend on other sites.
    fn truncated(self, lower: impl Into<Batch>, upper: impl Into<Batch>) -> Truncated<Self> {
        Truncated::new(self, lower.into(), upper.into())
    }

    /// Values beyond a limit are recorded as that limit, as in a tobit model.
    fn censored(self, lower: impl Into<Data>, upper: impl Into<Data>) -> Censored<Self> {
        Censored {
            whole: self,
            kind: Kind::Clamped,
            given: vec![lower.into().into(), upper.into().into()],
        }
    }

    /// Where `is_censored` is true, the true value is at least the one observed.
    fn right_censored(self, is_censored: impl Into<Data>) -> Censored<Self> {
        Censored { whole: self, kind: Kind::Right, given: vec![is_censored.into().into()] }
    }

    /// Where `is_censored` is true, the true value is at most the one observed.
    fn left_censored(self, is_censored: impl Into<Data>) -> Censored<Self> {
        Censored { whole: self, kind: Kind::Left, given: vec![is_censored.into().into()] }
    }

    /// The true value is from the one observed to `upper`, and exact where they are equal.
    fn interval_censored(self, upper: impl Into<Data>) -> Censored<Self> {
        Censored { whole: self, kind: Kind::Interval, given: vec![upper.into().into()] }
    }
}

impl<D: Distribution<Event = Scalar>> Limited for D {}

/// A distribution of observations that may be censored; see [`Limited`]. Its draws are the true
/// values, unless it has fixed limits.
#[derive(Clone, Debug)]
pub struct Censored<D> {
    whole: D,
    kind: Kind,
    given: Vec<Batch>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Clamped,
    Right,
    Left,
    Interval,
}

impl<D> Censored<D> {
    fn named(&self) -> Vec<Argument<'_>> {
        let names: &[_] = match self.kind {
            Kind::Clamped => &["lower", "upper"],
            Kind::Right | Kind::Left => &["is_censored"],
            Kind::Interval => &["upper"],
        };
        names.iter().zip(&self.given).map(|(&name, given)| (name, given, 0)).collect()
    }

    /// Where the true value behind `x` lies; open at both ends if `x` is exact, and NaN if that cannot be.
    fn interval(&self, x: f64, given: &[&[f64]]) -> [f64; 2] {
        match (self.kind, given[0][0], given[given.len() - 1][0]) {
            (Kind::Clamped, lower, upper) if !lower.lt(&upper) => [f64::NAN; 2],
            (Kind::Clamped, lower, _) if x <= lower => [OPEN[0], lower],
            (Kind::Clamped, _, upper) if x >= upper => [upper, OPEN[1]],
            (Kind::Clamped, ..) | (Kind::Right | Kind::Left, 0.0, _) => OPEN,
            (Kind::Right, 1.0, _) => [x, OPEN[1]],
            (Kind::Left, 1.0, _) => [OPEN[0], x],
            (Kind::Interval, upper, _) if upper == x => OPEN,
            (Kind::Interval, upper, _) if upper > x => [x, upper],
            _ => [f64::NAN; 2],
        }
    }
}

impl<D: Distribution<Event = Scalar>> Distribution for Censored<D> {
    type Event = Scalar;

    fn support(&self) -> Support {
        match self.whole.support() {
            // An interval may begin at zero.
            Support::Positive if self.kind == Kind::Interval => Support::NonNegative,
            support => support,
        }
    }

    fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
        let whole = self.whole.batch_shape()?;
        let mut shapes = vec![("the distribution", &whole[..])];
        for (name, given, _) in self.named() {
            shapes.push((name, given.batch_shape(name, 0)?));
        }
        common_batch_shape(&shapes)
    }

    fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        let all = [vec![("the value", value, 0)], self.named()].concat();
        let extent = laid_out(&all)?.1;
        let ends = sample_items(&all, extent, |item, out| {
            out.extend(self.interval(item[0][0], &item[1..]))
        })?;
        let (intervals, shape) = (ends.as_chunks::<2>().0, <[usize; 2]>::from(extent));
        let bounds = [0, 1].map(|side| {
            let ends = Vec::from_iter(intervals.iter().map(|interval| interval[side]));
            ends.iter().any(|&end| end != OPEN[side]).then(|| Batch::from_host(ends, &shape))
        });
        let (masses, densities) = (ln_mass(&self.whole, &bounds)?, self.whole.log_prob(value)?);
        let whole = [0, 1].map(|axis| densities.dims()[axis].max(shape[axis]));
        let flags = intervals.iter().map(|&interval| f64::from(interval != OPEN)).collect();
        let is_censored = tensor(flags, shape).expand(whole).greater_elem(0.0);
        Ok(densities.expand(whole).mask_fill(is_censored, 0.0) + masses)
    }

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        self.validate()?;
        let values = self.whole.sample(draws, items, rng)?;
        if self.kind != Kind::Clamped {
            return Ok(values);
        }
        sample_items(&self.named(), (draws, items), |limits, out| {
            out.push(values[out.len()].clamp(limits[0][0], limits[1][0]));
        })
    }

    fn validate(&self) -> Result<(), Problem> {
        self.whole.validate()?;
        let named = self.named();
        let extent = laid_out(&named)?.1;
        let given = sample_items(&named, extent, |item, out| out.extend(item.concat()))?;
        let mut items = given.chunks_exact(named.len()).enumerate();
        let (failed, requirement) = match self.kind {
            Kind::Clamped => (items.find(|(_, own)| !own[0].lt(&own[1])), "below the upper limit"),
            Kind::Interval => (items.find(|(_, own)| own[0].is_nan()), "a number, or infinite"),
            _ => (items.find(|(_, own)| ![0.0, 1.0].contains(&own[0])), "true or false"),
        };
        failed.map_or(Ok(()), |(at, own)| {
            Err(Problem::invalid_parameter(named[0].0, at, &own[..1], requirement))
        })
    }
}
