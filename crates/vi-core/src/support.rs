//! The sets on which distributions live.

use vi_math::dense::{self, TOLERANCE};

use crate::Problem;
use crate::arrays::{Batch, Layout, Values, laid_out};

/// The set of values that one item of a distribution can take.
///
/// It picks the bijector of a latent site, and is what observations are checked against.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "with the feature `wgpu`, any tensor is large")]
pub enum Support {
    /// Any finite number.
    Real,
    /// Numbers above zero.
    Positive,
    /// Zero and above.
    NonNegative,
    /// Numbers from a lower bound up.
    Above(Batch),
    /// Numbers up to an upper bound.
    Below(Batch),
    /// Numbers from a lower to an upper bound.
    Between(Batch, Batch),
    /// Whole numbers from zero up.
    Counts,
    /// Whole numbers from zero to a largest.
    CountsUpTo(Batch),
    /// Whole numbers from a lower to an upper bound, either of which may be infinite.
    Integers(Batch, Batch),
    /// Vectors of this length.
    RealVector(usize),
    /// Vectors of this length whose entries are not negative and sum to 1.
    Simplex(usize),
    /// Increasing vectors of this length.
    Ordered(usize),
    /// Positive, increasing vectors of this length.
    PositiveOrdered(usize),
    /// Vectors of this many whole numbers that sum to a total.
    CountVector(usize, Batch),
    /// Symmetric positive definite matrices of this order.
    Covariance(usize),
    /// Covariance matrices of this order with a unit diagonal.
    Correlation(usize),
    /// Lower triangular matrices of this order with a positive diagonal.
    CholeskyCovariance(usize),
    /// Lower Cholesky factors of correlation matrices of this order.
    CholeskyCorrelation(usize),
}

impl Support {
    /// The shape of one item: empty for a scalar.
    pub fn event_shape(&self) -> Vec<usize> {
        match *self {
            Self::RealVector(k)
            | Self::Simplex(k)
            | Self::Ordered(k)
            | Self::PositiveOrdered(k)
            | Self::CountVector(k, _) => vec![k],
            Self::Covariance(k)
            | Self::Correlation(k)
            | Self::CholeskyCovariance(k)
            | Self::CholeskyCorrelation(k) => vec![k, k],
            _ => Vec::new(),
        }
    }

    /// Whether the set is one of whole numbers.
    pub fn is_discrete(&self) -> bool {
        matches!(
            self,
            Self::Counts | Self::CountsUpTo(_) | Self::Integers(..) | Self::CountVector(..)
        )
    }

    /// The lower and upper bound where they are arrays; a total counts as an upper bound.
    pub(crate) fn bounds(&self) -> [Option<&Batch>; 2] {
        match self {
            Self::Above(lower) => [Some(lower), None],
            Self::Below(upper) | Self::CountsUpTo(upper) | Self::CountVector(_, upper) => {
                [None, Some(upper)]
            }
            Self::Between(lower, upper) | Self::Integers(lower, upper) => {
                [Some(lower), Some(upper)]
            }
            _ => [None, None],
        }
    }

    /// The [`bounds`](Self::bounds) of a set of numbers, with the zero that some only imply.
    pub(crate) fn limits(&self) -> [Option<Batch>; 2] {
        let [lower, upper] = self.bounds().map(|bound| bound.cloned());
        let from_zero =
            matches!(self, Self::Positive | Self::NonNegative | Self::Counts | Self::CountsUpTo(_));
        [lower.or_else(|| from_zero.then(|| 0.0.into())), upper]
    }

    /// The numbers, or the whole numbers, within these limits.
    pub(crate) fn within([lower, upper]: [Option<Batch>; 2], is_discrete: bool) -> Self {
        match (lower, upper) {
            (lower, upper)
                if is_discrete && lower.as_ref().and_then(Batch::constant) == Some(0.0) =>
            {
                upper.map_or(Self::Counts, Self::CountsUpTo)
            }
            (lower, upper) if is_discrete => Self::Integers(
                lower.unwrap_or_else(|| f64::NEG_INFINITY.into()),
                upper.unwrap_or_else(|| f64::INFINITY.into()),
            ),
            (Some(lower), Some(upper)) => Self::Between(lower, upper),
            (Some(lower), None) => Self::Above(lower),
            (None, Some(upper)) => Self::Below(upper),
            (None, None) => Self::Real,
        }
    }

    /// Whether `item` is in the set, given the values that [`bounds`](Self::bounds) take for it.
    fn contains(&self, item: &[f64], [lower, upper]: [f64; 2]) -> bool {
        let whole = || item.iter().all(|&x| x >= 0.0 && x.fract() == 0.0);
        let increasing = || item.is_sorted_by(|a, b| a < b);
        let finite = item.iter().all(|x| x.is_finite());
        finite
            && match *self {
                Self::Real | Self::RealVector(_) => true,
                Self::Positive => item[0] > 0.0,
                Self::NonNegative => item[0] >= 0.0,
                Self::Above(_) | Self::Below(_) | Self::Between(..) => {
                    lower <= item[0] && item[0] <= upper
                }
                Self::Counts | Self::CountsUpTo(_) => whole() && item[0] <= upper,
                Self::Integers(..) => item[0].fract() == 0.0 && (lower..=upper).contains(&item[0]),
                Self::CountVector(..) => whole() && item.iter().sum::<f64>() == upper,
                Self::Simplex(_) => is_simplex(item),
                Self::Ordered(_) => increasing(),
                Self::PositiveOrdered(_) => item[0] > 0.0 && increasing(),
                Self::Covariance(k) => dense::cholesky(item, k).is_some(),
                Self::Correlation(k) => {
                    dense::diagonal(item, k).all(near_one) && dense::cholesky(item, k).is_some()
                }
                Self::CholeskyCovariance(k) => is_cholesky_factor(item, k),
                Self::CholeskyCorrelation(k) => {
                    is_cholesky_factor(item, k) && has_unit_rows(item, k)
                }
            }
    }

    fn describe(&self, [lower, upper]: [f64; 2]) -> String {
        match self {
            Self::Real => "a finite number".into(),
            Self::Positive => "a finite number above 0".into(),
            Self::NonNegative => "a finite number from 0 up".into(),
            Self::Above(_) => format!("a number from {lower} up"),
            Self::Below(_) => format!("a number up to {upper}"),
            Self::Between(..) => format!("a number from {lower} to {upper}"),
            Self::Counts => "a whole number from 0 up".into(),
            Self::CountsUpTo(_) => format!("a whole number from 0 to {upper}"),
            Self::Integers(..) => format!("a whole number from {lower} to {upper}"),
            Self::RealVector(_) => "a vector of finite numbers".into(),
            Self::Simplex(_) => "a vector of probabilities that sum to 1".into(),
            Self::Ordered(_) => "an increasing vector".into(),
            Self::PositiveOrdered(_) => "a positive, increasing vector".into(),
            Self::CountVector(..) => format!("a vector of counts that sum to {upper}"),
            Self::Covariance(_) => "a symmetric positive definite matrix".into(),
            Self::Correlation(_) => "a positive definite matrix with a unit diagonal".into(),
            Self::CholeskyCovariance(_) => "lower triangular with a positive diagonal".into(),
            Self::CholeskyCorrelation(_) => "the Cholesky factor of a correlation matrix".into(),
        }
    }

    /// Checks each item of `value` against its bounds.
    pub(crate) fn members(&self, value: &Batch) -> Result<Members<'_>, Problem> {
        let event = self.event_shape();
        require_event_shape("the value", value, &event)?;
        let open = [f64::NEG_INFINITY, f64::INFINITY].map(Batch::from);
        let [lower, upper] = [0, 1].map(|side| self.bounds()[side].unwrap_or(&open[side]));
        let arguments =
            [("the value", value, event.len()), ("a bound", lower, 0), ("a bound", upper, 0)];
        let (layouts, (draws, items)) = laid_out(&arguments)?;
        let arrays = [value, lower, upper].map(Batch::values);
        let (slices, mut inside) = (arrays.each_ref().map(|array| &**array), Vec::new());
        for draw in 0..draws {
            inside.extend((0..items).map(|index| {
                let (item, bounds) = item_and_bounds(slices, &layouts, draw, index);
                self.contains(item, bounds)
            }));
        }
        Ok(Members { support: self, arrays, layouts, inside, extent: (draws, items) })
    }

    /// An error unless every item of `value` is in the set.
    pub fn require(&self, value: &Batch) -> Result<(), Problem> {
        let members = self.members(value)?;
        members.first_outside().map_or(Ok(()), |at| Err(members.datum_problem(at)))
    }

    /// An error unless every item of the parameter `name` is in the set.
    pub(crate) fn require_parameter(
        &self,
        name: &'static str,
        value: &Batch,
    ) -> Result<(), Problem> {
        let members = self.members(value)?;
        members.first_outside().map_or(Ok(()), |at| {
            let (index, item, allowed) = members.describe(at);
            Err(Problem::invalid_parameter(name, index, item, allowed))
        })
    }
}

/// Which items of an array are in a support.
pub(crate) struct Members<'a> {
    support: &'a Support,
    /// The array and its two bounds.
    arrays: [Values; 3],
    layouts: Vec<Layout>,
    /// Row-major in `extent`, which is the draws and the items.
    pub inside: Vec<bool>,
    pub extent: (usize, usize),
}

#[inline]
fn item_and_bounds<'a>(
    arrays: [&'a [f64]; 3],
    layouts: &[Layout],
    draw: usize,
    index: usize,
) -> (&'a [f64], [f64; 2]) {
    let of = |a: usize| &arrays[a][layouts[a].range(draw, index)];
    (of(0), [of(1)[0], of(2)[0]])
}

impl Members<'_> {
    fn first_outside(&self) -> Option<usize> {
        self.inside.iter().position(|&inside| !inside)
    }

    /// The index within its draw of the item `at`, that item, and what it may be.
    fn describe(&self, at: usize) -> (usize, &[f64], String) {
        let (draw, index) = (at / self.extent.1, at % self.extent.1);
        let slices = self.arrays.each_ref().map(|array| &**array);
        let (item, bounds) = item_and_bounds(slices, &self.layouts, draw, index);
        (index, item, self.support.describe(bounds))
    }

    /// What is wrong with an item outside the support.
    pub fn datum_problem(&self, at: usize) -> Problem {
        let (index, item, allowed) = self.describe(at);
        match item.iter().position(|x| !x.is_finite()) {
            Some(at) => Problem::NotFinite { index: index * item.len() + at, value: item[at] },
            None => Problem::outside_support(index, item, allowed),
        }
    }
}

/// An error unless the last axes of `value` are `event`.
pub(crate) fn require_event_shape(
    name: &str,
    value: &Batch,
    event: &[usize],
) -> Result<(), Problem> {
    value.require_rectangular(name)?;
    let shape = &value.shape()[1..];
    if shape.ends_with(event) {
        return Ok(());
    }
    Err(Problem::Shape(format!(
        "{name} has shape {shape:?}, but the distribution needs items of shape {event:?}; put them \
         in the last axes"
    )))
}

fn near_one(x: f64) -> bool {
    (x - 1.0).abs() <= TOLERANCE
}

pub(crate) fn is_simplex(item: &[f64]) -> bool {
    item.iter().all(|&x| x >= 0.0) && near_one(item.iter().sum())
}

pub(crate) fn is_cholesky_factor(item: &[f64], order: usize) -> bool {
    let mut rows = item.chunks_exact(order).enumerate();
    rows.all(|(i, row)| row[i] > 0.0 && row[i + 1..].iter().all(|&x| x == 0.0))
}

pub(crate) fn has_unit_rows(item: &[f64], order: usize) -> bool {
    item.chunks_exact(order).all(|row| near_one(row.iter().map(|x| x * x).sum()))
}
