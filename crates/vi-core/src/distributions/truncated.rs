//! A distribution that is cut to an interval.

use burn::tensor::Tensor;
use vi_runtime::Rng;

use super::distribution::{Distribution, Scalar};
use super::quantile::quantiles;
use super::sampling::sample_items;
use super::scalar::on_host;
use crate::arrays::{common_batch_shape, laid_out};
use crate::formula::Number;
use crate::fused::tiles::Kernel;
use crate::{Batch, Problem, Support};

/// Draws of the whole distribution that are tried before a quantile is sought.
const REJECTIONS: usize = 16;

/// A distribution given that its value is within bounds; see [`Limited`](super::Limited).
#[derive(Clone, Debug)]
pub struct Truncated<D> {
    whole: D,
    bounds: [Option<Batch>; 2],
}

/// ln P(a < X ≤ b) from the lower tails at a and b, and then the upper ones.
struct Between;

impl Kernel<4> for Between {
    #[inline(never)]
    fn eval(tails: [f64; 4]) -> (f64, [f64; 4]) {
        Number::differentiate(tails, |[below_a, below_b, above_a, above_b]| {
            let (larger, smaller) = if below_b.value() < above_a.value() {
                (below_b, below_a)
            } else {
                (above_a, above_b)
            };
            match larger.value() {
                f64::NEG_INFINITY => larger,
                _ => larger + (smaller - larger).ln_1m_exp(),
            }
        })
    }
}

/// A log density less a log mass, or -∞ for a value outside two bounds.
struct Renormalised;

impl Kernel<5> for Renormalised {
    #[inline(never)]
    fn eval([density, mass, x, lower, upper]: [f64; 5]) -> (f64, [f64; 5]) {
        match () {
            () if !mass.is_finite() => (f64::NAN, [0.0; 5]),
            () if x < lower || x > upper => (f64::NEG_INFINITY, [0.0; 5]),
            () => (density - mass, [1.0, -1.0, 0.0, 0.0, 0.0]),
        }
    }
}

/// ln P(after < X ≤ upper).
fn ln_mass_after<D: Distribution + ?Sized>(
    whole: &D,
    after: Option<&Batch>,
    upper: Option<&Batch>,
) -> Result<Tensor<2>, Problem> {
    match (after, upper) {
        (Some(after), None) => whole.log_ccdf(after),
        (None, upper) => whole.log_cdf(upper.unwrap_or(&f64::INFINITY.into())),
        (Some(a), Some(b)) => {
            let tails =
                [whole.log_cdf(a)?, whole.log_cdf(b)?, whole.log_ccdf(a)?, whole.log_ccdf(b)?];
            on_host::<Between, 4>(
                tails.map(Batch::from).each_ref().map(|tail| ("a bound", tail, 0)),
            )
        }
    }
}

/// The largest value that a `lower` bound leaves out.
fn just_below<D: Distribution + ?Sized>(
    whole: &D,
    lower: Option<&Batch>,
) -> Result<Option<Batch>, Problem> {
    match lower {
        Some(lower) if whole.support().is_discrete() => {
            Ok(Some((lower.scalars()?.ceil() - 1.0).into()))
        }
        _ => Ok(lower.cloned()),
    }
}

/// ln P(lower ≤ X ≤ upper).
pub(super) fn ln_mass<D: Distribution + ?Sized>(
    whole: &D,
    [lower, upper]: &[Option<Batch>; 2],
) -> Result<Tensor<2>, Problem> {
    ln_mass_after(whole, just_below(whole, lower.as_ref())?.as_ref(), upper.as_ref())
}

impl<D: Distribution<Event = Scalar>> Truncated<D> {
    pub(super) fn new(whole: D, lower: Batch, upper: Batch) -> Self {
        let unless = |bound: Batch, open: f64| (bound.constant() != Some(open)).then_some(bound);
        Self { whole, bounds: [unless(lower, f64::NEG_INFINITY), unless(upper, f64::INFINITY)] }
    }

    fn closed_bounds(&self) -> [Batch; 2] {
        let open = [f64::NEG_INFINITY, f64::INFINITY];
        [0, 1].map(|side| self.bounds[side].clone().unwrap_or_else(|| open[side].into()))
    }

    /// The log of a `part` of the whole distribution as a share of what is kept.
    fn share(&self, part: Tensor<2>) -> Result<Tensor<2>, Problem> {
        Ok((part - ln_mass(&self.whole, &self.bounds)?).clamp_max(0.0))
    }
}

impl<D: Distribution<Event = Scalar>> Distribution for Truncated<D> {
    type Event = Scalar;

    fn support(&self) -> Support {
        let whole = self.whole.support();
        let limits = whole.limits();
        let narrowed = [0, 1].map(|side| match (&limits[side], &self.bounds[side]) {
            // `batch_shape` reports an error.
            (Some(own), Some(bound)) => own.extreme(bound, side == 0).ok(),
            (own, bound) => own.as_ref().or(bound.as_ref()).cloned(),
        });
        Support::within(narrowed, whole.is_discrete())
    }

    fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
        let (whole, [lower, upper]) = (self.whole.batch_shape()?, self.closed_bounds());
        let (lower, upper) = (lower.batch_shape("lower", 0)?, upper.batch_shape("upper", 0)?);
        common_batch_shape(&[("the distribution", &whole), ("lower", lower), ("upper", upper)])
    }

    fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        let mass = ln_mass(&self.whole, &self.bounds)?.into();
        let (density, [lower, upper]) = (self.whole.log_prob(value)?.into(), self.closed_bounds());
        on_host::<Renormalised, 5>([
            ("the distribution", &density, 0),
            ("the distribution", &mass, 0),
            ("the value", value, 0),
            ("lower", &lower, 0),
            ("upper", &upper, 0),
        ])
    }

    fn log_cdf(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        self.share(ln_mass(&self.whole, &[self.bounds[0].clone(), Some(value.clone())])?)
    }

    fn log_ccdf(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        self.share(ln_mass_after(&self.whole, Some(value), self.bounds[1].as_ref())?)
    }

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        self.validate()?;
        let [lower, upper] = self.closed_bounds();
        let bounds = sample_items(
            &[("lower", &lower, 0), ("upper", &upper, 0)],
            (draws, items),
            |pair, out| {
                out.extend([pair[0][0], pair[1][0]]);
            },
        )?;
        let (bounds, mut values) = (bounds.as_chunks::<2>().0, vec![f64::NAN; draws * items]);
        for _ in 0..REJECTIONS {
            let fresh = self.whole.sample(draws, items, rng)?;
            for ((value, x), [lower, upper]) in values.iter_mut().zip(fresh).zip(bounds) {
                if value.is_nan() && *lower <= x && x <= *upper {
                    *value = x;
                }
            }
            if !values.iter().any(|value| value.is_nan()) {
                return Ok(values);
            }
        }
        let scores =
            Vec::from_iter(values.iter().map(|x| if x.is_nan() { rng.normal() } else { f64::NAN }));
        let guesses =
            bounds.iter().map(|&[lower, upper]| if lower.is_finite() { lower } else { upper });
        let found = quantiles(self, &scores, [draws, items], guesses.collect())?;
        Ok(values
            .into_iter()
            .zip(found)
            .map(|(kept, x)| if kept.is_nan() { x } else { kept })
            .collect())
    }

    fn validate(&self) -> Result<(), Problem> {
        self.whole.validate()?;
        let ([lower, upper], mass) =
            (self.closed_bounds(), ln_mass(&self.whole, &self.bounds)?.into());
        let all = [("lower", &lower, 0), ("upper", &upper, 0), ("the distribution", &mass, 0)];
        let extent = laid_out(&all)?.1;
        let rows = sample_items(&all, extent, |item, out| out.extend(item.concat()))?;
        let Some(at) = rows.chunks_exact(3).position(|row| !row[2].is_finite()) else {
            return Ok(());
        };
        let requirement = "bounds that have some of the distribution between them";
        Err(Problem::invalid_parameter(
            "lower and upper",
            at % extent.1,
            &rows[3 * at..][..2],
            requirement,
        ))
    }
}
