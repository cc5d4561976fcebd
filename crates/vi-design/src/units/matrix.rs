//! The design matrix that every method fits.

use std::ops::Range;

use vi_math::dense::{add_product, matrix, matrix_mut};
use vi_math::simd::{add_scaled, dot};

use super::transform::Units;
use crate::{Observed, RegressionData};

/// A row's predictor is `known` + its `cells` · the standardised coefficients + its effects.
pub struct DesignMatrix<'a> {
    /// The response.
    pub y: &'a [f64],
    /// Each row's trials or status.
    pub companions: Vec<f64>,
    /// The level of the units, plus the offset.
    pub known: Vec<f64>,
    /// Row-major.
    pub cells: Vec<f64>,
    /// The number of columns.
    pub width: usize,
}

impl<'a> DesignMatrix<'a> {
    /// Of all the rows.
    pub fn new(data: &'a RegressionData, units: &Units) -> Self {
        Self::of_rows(data, units, 0..data.rows())
    }

    /// Of these `rows`, which it counts from 0.
    pub fn of_rows(data: &'a RegressionData, units: &Units, rows: Range<usize>) -> Self {
        Self {
            y: &data.response().values[rows.clone()],
            companions: rows.clone().map(|row| data.companion_at(row)).collect(),
            known: rows.clone().map(|row| units.level + data.offset_at(row)).collect(),
            cells: units.regressors(data, rows),
            width: units.columns.len(),
        }
    }

    /// The responses.
    pub fn observed(&self) -> Observed<'_> {
        Observed::new(self.y, &self.companions)
    }

    /// With the columns of the smooths of `data`, which has all these rows, after the others.
    #[must_use]
    pub fn with_smooths(mut self, data: &RegressionData) -> Self {
        let added = Vec::from_iter(data.smooth_columns());
        if !added.is_empty() {
            let smooths = |row: usize| added.iter().map(move |column| column[row]);
            let cells =
                (0..data.rows()).flat_map(|row| self.row(row).iter().copied().chain(smooths(row)));
            self.cells = cells.collect();
            self.width += added.len();
        }
        self
    }

    /// One row's cells.
    #[inline(always)]
    pub fn row(&self, row: usize) -> &[f64] {
        &self.cells[row * self.width..][..self.width]
    }

    /// One row's predictor, without its effects.
    #[inline(always)]
    pub fn predictor(&self, row: usize, coefficients: &[f64]) -> f64 {
        self.known[row] + dot(self.row(row), coefficients)
    }

    /// Adds XᵀWX to `square` and Xᵀz to `vector`, where `term` gives each row's w and z.
    pub fn add_normal_equations(
        &self,
        square: &mut [f64],
        vector: &mut [f64],
        term: impl Fn(usize) -> (f64, f64),
    ) {
        let mut weighted = vec![0.0; self.cells.len()];
        for (row, weighted) in weighted.chunks_exact_mut(self.width.max(1)).enumerate() {
            let (weight, pull) = term(row);
            add_scaled(vector, pull, self.row(row));
            add_scaled(weighted, weight.max(0.0).sqrt(), self.row(row));
        }
        let weighted = matrix(&weighted, self.y.len());
        add_product(matrix_mut(square, self.width), 1.0, weighted.transpose(), weighted);
    }
}
