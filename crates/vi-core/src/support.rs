//! The sets on which distributions live.

use crate::Problem;
use crate::arrays::{Batch, Layout, common_extent};
use crate::bijectors::{self, Bijector};
use crate::dense::{self, TOLERANCE};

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
        matches!(self, Self::Counts | Self::CountsUpTo(_) | Self::CountVector(..))
    }

    /// The map onto this set from unconstrained numbers; none where nothing is constrained.
    pub(crate) fn bijector(&self) -> Result<Option<Box<dyn Bijector>>, Problem> {
        Ok(Some(match self {
            Self::Real | Self::RealVector(_) => return Ok(None),
            Self::Counts | Self::CountsUpTo(_) | Self::CountVector(..) => {
                return Err(Problem::DiscreteLatent);
            }
            Self::Positive | Self::NonNegative => Box::new(bijectors::Lower::new(0.0)),
            Self::Above(lower) => Box::new(bijectors::Lower::new(lower)),
            Self::Below(upper) => Box::new(bijectors::Upper::new(upper)),
            Self::Between(lower, upper) => Box::new(bijectors::Interval::new(lower, upper)),
            Self::Simplex(_) => Box::new(bijectors::Simplex),
            Self::Ordered(_) => Box::new(bijectors::Ordered),
            Self::PositiveOrdered(_) => Box::new(bijectors::PositiveOrdered),
            Self::Covariance(_) => Box::new(bijectors::Covariance),
            Self::Correlation(_) => Box::new(bijectors::Correlation),
            Self::CholeskyCovariance(_) => Box::new(bijectors::CholeskyCovariance),
            Self::CholeskyCorrelation(_) => Box::new(bijectors::CholeskyCorrelation),
        }))
    }

    /// The lower and upper bound where they are arrays; a total counts as an upper bound.
    pub(crate) fn bounds(&self) -> [Option<&Batch>; 2] {
        match self {
            Self::Above(lower) => [Some(lower), None],
            Self::Below(upper) | Self::CountsUpTo(upper) | Self::CountVector(_, upper) => {
                [None, Some(upper)]
            }
            Self::Between(lower, upper) => [Some(lower), Some(upper)],
            _ => [None, None],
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

    /// Pairs each item of `value` with its bounds.
    pub(crate) fn members<'a>(&'a self, value: &Batch) -> Result<Members<'a>, Problem> {
        let event = self.event_shape();
        require_event_shape("the value", value, &event)?;
        let mut layouts = vec![value.layout("the value", event.len())?];
        let mut bounds = [None, None];
        for (slot, bound) in bounds.iter_mut().zip(self.bounds()) {
            if let Some(bound) = bound {
                let layout = bound.layout("a bound", 0)?;
                layouts.push(layout);
                *slot = Some((bound.to_vec(), layout));
            }
        }
        let extent = common_extent(&layouts)?;
        Ok(Members { support: self, value: (Cells::of(value), layouts[0]), bounds, extent })
    }

    /// An error unless every item of `value` is in the set.
    pub fn require(&self, value: &Batch) -> Result<(), Problem> {
        let members = self.members(value)?;
        members
            .first_outside()
            .map_or(Ok(()), |(draw, index)| Err(members.datum_problem(draw, index)))
    }

    /// An error unless every item of the parameter `name` is in the set.
    pub(crate) fn require_parameter(
        &self,
        name: &'static str,
        value: &Batch,
    ) -> Result<(), Problem> {
        let members = self.members(value)?;
        members.first_outside().map_or(Ok(()), |(draw, index)| {
            let (item, bounds) = members.at(draw, index);
            Err(Problem::invalid_parameter(name, index, item, self.describe(bounds)))
        })
    }
}

/// A copy is far quicker to index than a tensor is, but one of a large data set would double it.
enum Cells {
    Copied(Vec<f64>),
    Shared(crate::arrays::Values),
}

impl Cells {
    const MOST_COPIED: usize = 1 << 20;

    fn of(array: &Batch) -> Self {
        let values = array.values();
        if values.len() > Self::MOST_COPIED {
            Self::Shared(values)
        } else {
            Self::Copied(values.to_vec())
        }
    }

    fn at(&self, range: std::ops::Range<usize>) -> &[f64] {
        match self {
            Self::Copied(values) => &values[range],
            Self::Shared(values) => &values[range],
        }
    }
}

/// The items of an array, each with the bounds that a support gives it.
pub(crate) struct Members<'a> {
    support: &'a Support,
    value: (Cells, Layout),
    bounds: [Option<(Vec<f64>, Layout)>; 2],
    /// Draws and items.
    pub extent: (usize, usize),
}

impl Members<'_> {
    fn at(&self, draw: usize, index: usize) -> (&[f64], [f64; 2]) {
        let bound = |side: usize, open: f64| {
            let bound = self.bounds[side].as_ref();
            bound.map_or(open, |(values, layout)| values[layout.range(draw, index).start])
        };
        let (values, layout) = &self.value;
        (
            values.at(layout.range(draw, index)),
            [bound(0, f64::NEG_INFINITY), bound(1, f64::INFINITY)],
        )
    }

    pub fn contains(&self, draw: usize, index: usize) -> bool {
        let (item, bounds) = self.at(draw, index);
        self.support.contains(item, bounds)
    }

    fn first_outside(&self) -> Option<(usize, usize)> {
        let (draws, items) = self.extent;
        let mut all = (0..draws).flat_map(|draw| (0..items).map(move |index| (draw, index)));
        all.find(|&(draw, index)| !self.contains(draw, index))
    }

    /// What is wrong with an item outside the support.
    pub fn datum_problem(&self, draw: usize, index: usize) -> Problem {
        let (item, bounds) = self.at(draw, index);
        match item.iter().position(|x| !x.is_finite()) {
            Some(at) => Problem::NotFinite { index: index * item.len() + at, value: item[at] },
            None => Problem::outside_support(index, item, self.support.describe(bounds)),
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
