//! Indexing and broadcasting of sites, with the axis of the draws left out.

use std::ops::{Range, RangeFrom, RangeFull, RangeTo};

use burn::tensor::Tensor;

use crate::arrays::indices;

/// Elements of a site, by positions from 0. It borrows, so the site needs no `clone`.
///
/// | A site that is | Call | Gives |
/// |---|---|---|
/// | A vector | `x.at(2)`, `x.at(1..)`, `x.at(&group)` | An element; a stretch; the element of each row's group |
/// | A matrix | `a.at((1, 0))`, `a.at(1)`, `a.at((.., 0))` | An element; a row; a column |
/// | | `a.at((&group, 0))`, `a.at(&group)` | For each row, its group's first element, or all of them |
/// | Several matrices | `a.at(1)` | One of them |
///
/// ```
/// use vi_core::prelude::*;
///
/// let effects = Data::from([[1.0, 2.0], [3.0, 4.0]]).to_tensor::<3>()?;
/// assert_eq!(Data::from(&effects.at((&[1, 1, 0], 1))).to_vec(), [4.0, 4.0, 2.0]);
/// # Ok::<(), vi_core::Problem>(())
/// ```
pub trait At<const D: usize> {
    /// The elements at `place`.
    fn at<P: Place<D>>(&self, place: P) -> P::Elements;
}

impl<const D: usize> At<D> for Tensor<D> {
    fn at<P: Place<D>>(&self, place: P) -> P::Elements {
        place.of(self.clone())
    }
}

/// What [`At::at`] takes for a tensor of rank `D`.
pub trait Place<const D: usize> {
    /// The tensor that it picks out.
    type Elements;

    #[doc(hidden)]
    fn of(self, site: Tensor<D>) -> Self::Elements;
}

/// Several positions on one axis: a range, or a list in any order and with repeats.
pub trait Positions {
    #[doc(hidden)]
    fn along<const D: usize>(self, site: Tensor<D>, axis: usize) -> Tensor<D>;
}

fn require_within(position: usize, length: usize) {
    assert!(
        position < length,
        "at: an axis of length {length} has no position {position}; count from 0"
    );
}

fn one<const D: usize>(site: Tensor<D>, axis: usize, position: usize) -> Tensor<D> {
    require_within(position, site.dims()[axis]);
    site.narrow(axis, position, 1)
}

macro_rules! positions {
    ($($kind:ty => |$own:ident, $site:ident, $axis:ident| $picked:expr;)+) => {$(
        impl Positions for $kind {
            fn along<const D: usize>(self, $site: Tensor<D>, $axis: usize) -> Tensor<D> {
                let $own = self;
                $picked
            }
        }
    )+};
}

positions! {
    Range<usize> => |range, site, axis| {
        require_within(range.end.saturating_sub(1), site.dims()[axis]);
        site.narrow(axis, range.start, range.len())
    };
    RangeFrom<usize> => |range, site, axis| (range.start..site.dims()[axis]).along(site, axis);
    RangeTo<usize> => |range, site, axis| (0..range.end).along(site, axis);
    RangeFull => |_all, site, _axis| site;
    &[usize] => |list, site, axis| {
        require_within(list.iter().copied().max().unwrap_or(0), site.dims()[axis]);
        site.select(axis, indices(list))
    };
    &Vec<usize> => |list, site, axis| list.as_slice().along(site, axis);
    &&[usize] => |list, site, axis| (*list).along(site, axis);
}

impl<const N: usize> Positions for &[usize; N] {
    fn along<const D: usize>(self, site: Tensor<D>, axis: usize) -> Tensor<D> {
        self.as_slice().along(site, axis)
    }
}

macro_rules! places {
    ($([$($kind:ident),*] $place:ty: $rank:literal => $result:literal, |$own:pat_param, $site:ident| $picked:expr;)+) => {$(
        impl<$($kind: Positions),*> Place<$rank> for $place {
            type Elements = Tensor<$result>;

            fn of(self, $site: Tensor<$rank>) -> Tensor<$result> {
                let $own = self;
                $picked
            }
        }
    )+};
}

places! {
    [] usize: 2 => 2, |i, site| one(site, 1, i);
    [] usize: 3 => 2, |i, site| one(site, 1, i).squeeze_dim(1);
    [] usize: 4 => 3, |i, site| one(site, 1, i).squeeze_dim(1);
    [P] P: 2 => 2, |rows, site| rows.along(site, 1);
    [P] P: 3 => 3, |rows, site| rows.along(site, 1);
    [P] P: 4 => 4, |rows, site| rows.along(site, 1);
    [] (usize, usize): 3 => 2, |(i, j), site| one(one(site, 1, i), 2, j).squeeze_dim(2);
    [P] (P, usize): 3 => 2, |(rows, j), site| rows.along(one(site, 2, j).squeeze_dim(2), 1);
    [Q] (usize, Q): 3 => 2, |(i, columns), site| columns.along(one(site, 1, i).squeeze_dim(1), 1);
    [P, Q] (P, Q): 3 => 3, |(rows, columns), site| columns.along(rows.along(site, 1), 2);
}

/// What a site that is a vector can become. Each borrows it.
pub trait Vectors {
    /// A matrix that has it in each of `count` rows. With one row, it broadcasts in arithmetic.
    fn as_rows(&self, count: usize) -> Tensor<3>;

    /// A matrix that has it in each of `count` columns.
    fn as_columns(&self, count: usize) -> Tensor<3>;

    /// Its elements, in turn.
    fn elements(&self) -> impl Iterator<Item = Tensor<2>>;

    /// The sum of its elements.
    fn total(&self) -> Tensor<2>;
}

impl Vectors for Tensor<2> {
    fn as_rows(&self, count: usize) -> Tensor<3> {
        let [draws, length] = self.dims();
        self.clone().reshape([draws, 1, length]).expand([draws, count, length])
    }

    fn as_columns(&self, count: usize) -> Tensor<3> {
        let [draws, length] = self.dims();
        self.clone().reshape([draws, length, 1]).expand([draws, length, count])
    }

    fn elements(&self) -> impl Iterator<Item = Tensor<2>> {
        self.clone().iter_dim(1)
    }

    fn total(&self) -> Tensor<2> {
        self.clone().sum_dim(1)
    }
}

/// The vectors end to end. Those that are the same in every draw are repeated.
pub fn join(vectors: impl IntoIterator<Item = Tensor<2>>) -> Tensor<2> {
    Tensor::cat(with_same_draws(vectors), 1)
}

/// The matrix that has these `rows`.
pub fn stack(rows: impl IntoIterator<Item = Tensor<2>>) -> Tensor<3> {
    Tensor::stack(with_same_draws(rows), 1)
}

fn with_same_draws(parts: impl IntoIterator<Item = Tensor<2>>) -> Vec<Tensor<2>> {
    let parts = Vec::from_iter(parts);
    let draws = parts.iter().map(|part| part.dims()[0]).max().unwrap_or(1);
    let widened = |part: Tensor<2>| match part.dims() {
        [1, length] if draws > 1 => part.expand([draws, length]),
        _ => part,
    };
    parts.into_iter().map(widened).collect()
}
