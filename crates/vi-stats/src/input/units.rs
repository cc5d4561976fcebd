//! The scales of the data, in which coefficients are fitted and default priors are stated.

use super::{CoefficientPrior, Family, RegressionData};
use crate::simd::dot;

/// coefficients = standardised × `matrix` + `shift`.
#[derive(Clone, Debug, PartialEq)]
pub struct Units {
    /// The predictor's unit: the response's sd if it is Gaussian, and otherwise 1.
    pub response: f64,
    /// The predictor when every standardised coefficient is 0.
    pub level: f64,
    /// The position of the column of ones.
    pub intercept: Option<usize>,
    /// Each column's centre and spread.
    pub columns: Vec<(f64, f64)>,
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

    /// From rows and how often each counts.
    pub fn of(data: &RegressionData, counts: &[f64], family: Family) -> Self {
        let total: f64 = counts.iter().sum();
        let average = |values: &[f64], of: &dyn Fn(f64) -> f64| {
            values.iter().zip(counts).map(|(&x, count)| count * of(x)).sum::<f64>() / total
        };
        // Without an intercept nothing may be centred.
        let intercept =
            data.columns().iter().position(|column| column.values.iter().all(|&x| x == 1.0));
        let is_constant = |values: &[f64]| values.iter().all(|&x| x == values[0]);
        let centre_and_spread = |values: &[f64]| {
            let centre = if intercept.is_some() && !is_constant(values) {
                average(values, &|x| x)
            } else {
                0.0
            };
            let spread = average(values, &|x| (x - centre).powi(2)).sqrt();
            (centre, if spread > 0.0 { spread } else { 1.0 })
        };
        let y = &data.response().values;
        let offsets: Vec<f64> = (0..y.len()).map(|row| data.offset_at(row)).collect();
        let (level, response) = match family {
            Family::Gaussian => {
                let y: Vec<f64> = y.iter().zip(&offsets).map(|(y, o)| y - o).collect();
                let (centre, spread) = centre_and_spread(&y);
                (if is_constant(&y) { y[0] } else { centre }, spread)
            }
            Family::Poisson => {
                (((average(y, &|y| y) + 0.5 / total) / average(&offsets, &f64::exp)).ln(), 1.0)
            }
            Family::Logit | Family::Probit => (0.0, 1.0),
        };
        let columns = data.columns().iter().map(|column| centre_and_spread(&column.values));
        Self::new(response, level, intercept, columns.collect())
    }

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
        Self { response, level, intercept, columns, matrix, shift, log_determinant }
    }

    /// `prior` on the standardised coefficients as -xᵀQx / 2 + bᵀx: Q, row-major, and b. A flat
    /// prior gets the precision `flat`.
    pub fn quadratic(&self, prior: CoefficientPrior, flat: f64) -> (Vec<f64>, Vec<f64>) {
        let order = self.shift.len();
        let CoefficientPrior::Normal(mean, sd) = prior else {
            let precision =
                if prior == CoefficientPrior::Flat { flat } else { Self::WEAK.powi(-2) };
            let diagonal = std::iter::repeat_n(precision, order);
            return (crate::dense::diagonal_matrix(diagonal), vec![0.0; order]);
        };
        let row = |i: usize| &self.matrix[i * order..][..order];
        let offsets: Vec<f64> = self.shift.iter().map(|shift| mean - shift).collect();
        let pulls = (0..order).map(|i| dot(row(i), &offsets) / (sd * sd));
        let cells = (0..order * order).map(|at| dot(row(at / order), row(at % order)) / (sd * sd));
        (cells.collect(), pulls.collect())
    }

    /// What a standardised coefficient multiplies, where its column is `value`.
    #[inline]
    pub fn regressor(&self, column: usize, value: f64) -> f64 {
        let (centre, spread) = self.columns[column];
        (value - centre) * (self.response / spread)
    }
}
