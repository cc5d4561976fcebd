//! One number for each of several draws. Small matrices are too small for SIMD, but their draws are
//! not. Everything here must be inlined into `vectorized`.

use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};

use crate::simd::vectorized;

pub const LANES: usize = 8;

#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
pub struct Lanes(pub [f64; LANES]);

/// Emits nothing, but stops a loop over lanes' values from being vectorised across its steps. With AVX-512
/// the compiler would do that by gathers and scatters, several times slower than one vector a step.
#[inline(always)]
fn keep_lanes_together() {
    std::hint::black_box(());
}

impl Lanes {
    pub const ZERO: Self = Self([0.0; LANES]);
    pub const ONE: Self = Self([1.0; LANES]);

    /// The columns of up to [`LANES`] rows. Spare lanes repeat the last row.
    pub fn from_rows(rows: &[f64], width: usize) -> Vec<Self> {
        let mut columns = vec![Self::ZERO; width];
        for lane in 0..LANES {
            let row = &rows[(lane * width).min(rows.len() - width)..][..width];
            columns.iter_mut().zip(row).for_each(|(column, &x)| column.0[lane] = x);
        }
        columns
    }

    /// Writes as many lanes as `rows` has room for.
    pub fn to_rows(columns: &[Self], rows: &mut [f64]) {
        for (row, lane) in rows.chunks_exact_mut(columns.len()).zip(0..LANES) {
            row.iter_mut().zip(columns).for_each(|(x, column)| *x = column.0[lane]);
        }
    }

    #[inline(always)]
    pub fn map(mut self, function: impl Fn(f64) -> f64) -> Self {
        keep_lanes_together();
        for lane in 0..LANES {
            self.0[lane] = function(self.0[lane]);
        }
        self
    }

    /// The same number in every lane, for each of `values`.
    pub fn repeated(values: &[f64]) -> Vec<Self> {
        values.iter().map(|&value| value.into()).collect()
    }

    /// One lane of each of `columns`.
    pub fn row(columns: &[Self], lane: usize) -> Vec<f64> {
        columns.iter().map(|column| column.0[lane]).collect()
    }

    /// Copies the `chosen` lanes of `from`.
    pub fn take_lanes(to: &mut [Self], from: &[Self], chosen: [bool; LANES]) {
        let masks = chosen.map(|is_chosen| if is_chosen { u64::MAX } else { 0 });
        vectorized(
            #[inline(always)]
            || {
                for (Self(to), Self(from)) in to.iter_mut().zip(from) {
                    keep_lanes_together();
                    for lane in 0..LANES {
                        let (old, new) = (to[lane].to_bits(), from[lane].to_bits());
                        to[lane] = f64::from_bits(old ^ ((old ^ new) & masks[lane]));
                    }
                }
            },
        );
    }

    /// As [`map`](Self::map), of two arguments.
    #[inline(always)]
    pub fn zip(mut self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        keep_lanes_together();
        for lane in 0..LANES {
            self.0[lane] = function(self.0[lane], other.0[lane]);
        }
        self
    }

    /// `self` - `left` × `right`, rounded once.
    #[inline(always)]
    pub fn minus_product(mut self, left: Self, right: Self) -> Self {
        keep_lanes_together();
        for lane in 0..LANES {
            self.0[lane] = (-left.0[lane]).mul_add(right.0[lane], self.0[lane]);
        }
        self
    }

    /// `self` + `left` × `right`, rounded once.
    #[inline(always)]
    pub fn plus_product(mut self, left: Self, right: impl Into<Self>) -> Self {
        let right = right.into();
        keep_lanes_together();
        for lane in 0..LANES {
            self.0[lane] = left.0[lane].mul_add(right.0[lane], self.0[lane]);
        }
        self
    }

    /// The inner product, as far as the shorter goes.
    #[inline(always)]
    pub fn dot(left: &[Self], right: &[Self]) -> Self {
        let mut total = Self::ZERO;
        for (&left, &right) in left.iter().zip(right) {
            total = total.plus_product(left, right);
        }
        total
    }
}

impl From<f64> for Lanes {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self([value; LANES])
    }
}

macro_rules! lane_by_lane {
    ($($operator:ident $method:ident),*) => {$(
        impl<T: Into<Self>> $operator<T> for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: T) -> Self {
                let other = other.into();
                keep_lanes_together();
                for lane in 0..LANES {
                    self.0[lane] = self.0[lane].$method(other.0[lane]);
                }
                self
            }
        }
    )*};
}
lane_by_lane!(Add add, Sub sub, Mul mul, Div div);

impl AddAssign for Lanes {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Lanes {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}
