//! The linear map from standardised coefficients to those in the data's units.

use std::ops::Range;

use rayon::prelude::*;
use vi_math::dense::{self, matrix, matrix_mut};
use vi_math::simd::add_scaled;

use crate::RegressionData;

/// Columns become rows in blocks that stay in cache.
const BLOCK: usize = 256;

/// coefficients = standardised × `matrix` + `shift`.
#[derive(Clone, Debug, PartialEq)]
pub struct Units {
    /// The predictor's unit: the response's sd if it is Gaussian, and otherwise 1 or a power of 2.
    pub response: f64,
    /// The predictor when every standardised coefficient is 0.
    pub level: f64,
    /// The position of the column of ones.
    pub intercept: Option<usize>,
    /// Each column's centre and spread.
    pub columns: Vec<(f64, f64)>,
    /// Square, row-major and upper triangular. A row of the centred and scaled columns is multiplied
    /// by it, which makes them uncorrelated.
    pub decorrelation: Option<Vec<f64>>,
    /// Square, row-major.
    pub matrix: Vec<f64>,
    /// `level` at the intercept, and 0 elsewhere.
    pub shift: Vec<f64>,
    /// Of `matrix`.
    pub log_determinant: f64,
}

impl Units {
    /// The sd of the default priors, in these units.
    pub const WEAK: f64 = 2.5;

    /// The data's own units, for this many columns.
    pub fn raw(columns: usize) -> Self {
        Self::new(1.0, 0.0, None, vec![(0.0, 1.0); columns])
    }

    /// From the fields of those names.
    pub fn new(
        response: f64,
        level: f64,
        intercept: Option<usize>,
        columns: Vec<(f64, f64)>,
    ) -> Self {
        let (order, level) = (columns.len(), if intercept.is_some() { level } else { 0.0 });
        let (mut matrix, mut shift, mut log_determinant) =
            (vec![0.0; order * order], vec![0.0; order], 0.0);
        for (j, (centre, spread)) in columns.iter().enumerate() {
            matrix[j * order + j] = response / spread;
            log_determinant += (response / spread).ln();
            if let Some(intercept) = intercept {
                matrix[j * order + intercept] -= centre * response / spread;
                shift[intercept] = level;
            }
        }
        Self {
            response,
            level,
            intercept,
            columns,
            decorrelation: None,
            matrix,
            shift,
            log_determinant,
        }
    }

    /// These units, which have none yet, with this `decorrelation`.
    pub fn decorrelated(mut self, upper: Vec<f64>) -> Self {
        let order = self.columns.len();
        self.matrix =
            dense::product(matrix(&upper, order).transpose(), matrix(&self.matrix, order));
        self.log_determinant += dense::log_determinant(&upper, order);
        Self { decorrelation: Some(upper), ..self }
    }

    pub(super) fn with_response(self, response: f64) -> Self {
        let units = Self::new(response, self.level, self.intercept, self.columns);
        self.decorrelation.into_iter().fold(units, Self::decorrelated)
    }

    /// The precision matrix of the standardised coefficients, from that of the coefficients.
    pub fn standardised_precision(&self, precision: &[f64]) -> Vec<f64> {
        let order = self.columns.len();
        let map = matrix(&self.matrix, order);
        let half = dense::product(map, matrix(precision, order));
        let mut precision = dense::product(matrix(&half, order), map.transpose());
        dense::symmetrise(&mut precision, order);
        precision
    }

    /// The coefficients in the data's units.
    pub fn coefficients(&self, standardised: &[f64]) -> Vec<f64> {
        let mut coefficients = self.shift.clone();
        let rows = self.matrix.chunks_exact(standardised.len().max(1));
        rows.zip(standardised).for_each(|(row, &x)| add_scaled(&mut coefficients, x, row));
        coefficients
    }

    /// The inverse of [`coefficients`](Self::coefficients), for any number of sets end to end.
    pub fn standardised(&self, coefficients: &[f64]) -> Vec<f64> {
        let (order, mut sets) = (self.columns.len(), coefficients.to_vec());
        for set in sets.chunks_exact_mut(order.max(1)) {
            let at_centres: f64 = set.iter().zip(&self.columns).map(|(b, own)| b * own.0).sum();
            set.iter_mut().zip(&self.columns).for_each(|(b, own)| *b *= own.1 / self.response);
            if let Some(intercept) = self.intercept {
                set[intercept] += (at_centres - self.level) / self.response;
            }
        }
        if let Some(upper) = &self.decorrelation {
            let columns = matrix_mut(&mut sets, coefficients.len() / order).transpose_mut();
            dense::solve_lower_transposed(matrix(upper, order).transpose(), columns);
        }
        sets
    }

    /// A column's value, centred and scaled but not decorrelated.
    #[inline]
    fn scaled(&self, column: usize, value: f64) -> f64 {
        let (centre, spread) = self.columns[column];
        (value - centre) * (self.response / spread)
    }

    /// What the standardised coefficients multiply in a row that has these `values`.
    pub fn regressors_of(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let scaled = Vec::from_iter(values.enumerate().map(|(j, value)| self.scaled(j, value)));
        let Some(upper) = &self.decorrelation else { return scaled };
        dense::product(matrix(&scaled, 1), matrix(upper, scaled.len()))
    }

    /// The same for these `rows` of `data`, row-major.
    pub fn regressors(&self, data: &RegressionData, rows: Range<usize>) -> Vec<f64> {
        let order = self.columns.len();
        let mut cells = vec![0.0; rows.len() * order];
        cells.par_chunks_mut(BLOCK * order.max(1)).enumerate().for_each(|(block, cells)| {
            let first = rows.start + block * BLOCK;
            for (j, column) in data.columns()[..order].iter().enumerate() {
                let own = cells[j..].iter_mut().step_by(order).zip(&column.values[first..]);
                own.for_each(|(cell, &value)| *cell = self.scaled(j, value));
            }
            if let Some(upper) = &self.decorrelation {
                let mixed =
                    dense::product(matrix(cells, cells.len() / order), matrix(upper, order));
                cells.copy_from_slice(&mixed);
            }
        });
        cells
    }
}
