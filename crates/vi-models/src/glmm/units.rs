//! The scales of the data, in which coefficients are sampled and default priors are stated.

use super::Family;
use super::data::RegressionData;

/// coefficients = standardised × `matrix` + `shift`.
#[derive(Clone, Debug)]
pub(super) struct Units {
    /// The predictor's unit: the response's sd if it is Gaussian, and otherwise 1.
    pub response: f64,
    /// Square, row-major.
    pub matrix: Vec<f64>,
    pub shift: Vec<f64>,
    pub log_determinant: f64,
}

impl Units {
    /// From distinct rows and their counts.
    pub fn of(data: &RegressionData, counts: &[f64], family: Family) -> Self {
        let total: f64 = counts.iter().sum();
        let average = |values: &[f64], of: &dyn Fn(f64) -> f64| {
            values.iter().zip(counts).map(|(&x, count)| count * of(x)).sum::<f64>() / total
        };
        // Without an intercept nothing may be centred.
        let intercept =
            data.columns.iter().position(|column| column.values.iter().all(|&x| x == 1.0));
        let centre_and_spread = |values: &[f64]| {
            let constant = values.iter().all(|&x| x == values[0]);
            let centre =
                if intercept.is_some() && !constant { average(values, &|x| x) } else { 0.0 };
            let spread = average(values, &|x| (x - centre).powi(2)).sqrt();
            (centre, if spread > 0.0 { spread } else { 1.0 })
        };
        let offset = |row: usize| data.offset.as_ref().map_or(0.0, |offset| offset[row]);
        let y = &data.response.values;
        let (level, response) = match family {
            Family::Gaussian => centre_and_spread(
                &y.iter().enumerate().map(|(row, y)| y - offset(row)).collect::<Vec<_>>(),
            ),
            Family::Poisson => {
                let exposure = average(&(0..y.len()).map(offset).collect::<Vec<_>>(), &f64::exp);
                (((average(y, &|y| y) + 0.5 / total) / exposure).ln(), 1.0)
            }
            Family::Logit | Family::Probit => (0.0, 1.0),
        };

        let order = data.columns.len();
        let (mut matrix, mut shift, mut log_determinant) =
            (vec![0.0; order * order], vec![0.0; order], 0.0);
        for (j, column) in data.columns.iter().enumerate() {
            let (centre, spread) = centre_and_spread(&column.values);
            matrix[j * order + j] = response / spread;
            log_determinant += (response / spread).ln();
            if let Some(intercept) = intercept {
                matrix[j * order + intercept] -= centre * response / spread;
                shift[intercept] = level;
            }
        }
        Self { response, matrix, shift, log_determinant }
    }
}
