//! Uncorrelated columns: the Q of the design's QR factorisation.
//!
//! Independent normals of one sd on Q's coefficients depend only on the space that the columns
//! span, so no shift, unit or baseline can change a prediction. R comes from Householder's method
//! on blocks of rows, since XᵀX would lose the square of a year to rounding.

use rayon::prelude::*;
use vi_math::dense::{self, matrix, matrix_mut};
use vi_runtime::{InputError, Share};

use super::summary::DesignSummary;
use super::transform::Units;
use crate::{AnyFamily, RegressionData};

/// The earlier columns determine one when they leave less than this share of its spread, as eight
/// digits of a copy do, or than this share of its size, which is the rounding of a product.
const LEAST_OF_SPREAD: f64 = 1e-8;
const LEAST_OF_SIZE: f64 = 1e-13;
/// A block has this many rows, and as many more for each column as make carrying R along cheap.
const BLOCK: usize = 1024;
const ROWS_PER_COLUMN: usize = 2;
const BLOCKS_PER_TASK: usize = 16;

/// A design's columns, made uncorrelated.
#[derive(Clone, Debug)]
pub struct Orthogonal {
    /// A column that the earlier ones determine is only standardised. With more columns than rows,
    /// all are.
    pub units: Units,
    /// The first such column, and the standardised earlier ones' weights in it.
    pub dependent: Option<(usize, Vec<f64>)>,
    pub(super) family: AnyFamily,
}

impl Orthogonal {
    /// Of the rows of all ranks, which gave `summary`.
    pub fn of(share: &Share<RegressionData>, summary: &DesignSummary) -> Result<Self, InputError> {
        let Units { response, intercept, columns, .. } = &summary.units;
        // One column more than there are rows is sure to include one that is dependent.
        let rows = share.rows().max(summary.rows as usize);
        let order = columns.len().min(rows.saturating_add(1));
        let mut upper = triangle(share, &Units::new(1.0, 0.0, None, columns[..order].to_vec()))?;
        upper.iter_mut().for_each(|entry| *entry /= summary.rows.sqrt());

        let mut dependent = None;
        for (column, (centre, spread)) in columns[..order].iter().enumerate() {
            let left = upper[column * order + column];
            if left.abs() <= LEAST_OF_SPREAD.max(LEAST_OF_SIZE * centre.abs() / spread) {
                dependent.get_or_insert_with(|| (column, weights_in(&upper, order, column)));
                set_aside(&mut upper, order, column);
            } else if left < 0.0 {
                upper[column * order..][..order].iter_mut().for_each(|entry| *entry = -*entry);
            }
        }
        let mut units = Units::new(*response, summary.null_intercept, *intercept, columns.clone());
        if order > 1 && order <= rows {
            let mut inverse = dense::identity(order);
            let lower = matrix(&upper, order).transpose();
            dense::solve_lower_transposed(lower, matrix_mut(&mut inverse, order));
            units = units.decorrelated(inverse);
        }
        Ok(Self { units, dependent, family: summary.family.clone() })
    }
}

/// R of the regressors in `units`, row-major. Its blocks depend on the shape alone.
fn triangle(share: &Share<RegressionData>, units: &Units) -> Result<Vec<f64>, InputError> {
    let order = units.columns.len();
    let (zeros, block) = (vec![0.0; order * order], BLOCK + ROWS_PER_COLUMN * order);
    if order == 0 {
        return Ok(zeros);
    }
    let joined =
        |upper: Vec<f64>, more: Vec<f64>| dense::qr_triangle(&[upper, more].concat(), order);
    let mut own = zeros.clone();
    share.check(|data| {
        let counts = data.counts();
        let weighted = |&first: &usize| {
            let mut rows = units.regressors(data, first..data.rows().min(first + block));
            for (row, count) in rows.chunks_exact_mut(order).zip(&counts[first..]) {
                row.iter_mut().for_each(|x| *x *= count.sqrt());
            }
            rows
        };
        let firsts = Vec::from_iter((0..data.rows()).step_by(block));
        let task = |firsts: &[usize]| firsts.iter().map(weighted).fold(zeros.clone(), joined);
        let parts: Vec<Vec<f64>> = firsts.par_chunks(BLOCKS_PER_TASK).map(task).collect();
        own = parts.into_iter().fold(std::mem::take(&mut own), joined);
        Ok(())
    })?;
    Ok(share.team().gather(own)?.into_iter().reduce(joined).unwrap_or(zeros))
}

/// The least-squares weights of the columns before this one.
fn weights_in(upper: &[f64], order: usize, column: usize) -> Vec<f64> {
    let mut weights = Vec::from_iter((0..column).map(|row| upper[row * order + column]));
    let lower = matrix(upper, order).submatrix(0, 0, column, column).transpose();
    if column > 0 {
        dense::solve_lower_transposed(lower, matrix_mut(&mut weights, column));
    }
    weights
}

/// Makes `upper` the R of the other columns, by Givens rotations, with a lone 1 for this one.
fn set_aside(upper: &mut [f64], order: usize, column: usize) {
    let mut spare = upper[column * order..][..order].to_vec();
    for (at, row) in upper.chunks_exact_mut(order).enumerate().skip(column + 1) {
        let length = row[at].hypot(spare[at]);
        if length > 0.0 {
            let (cosine, sine) = (row[at] / length, spare[at] / length);
            for (kept, left) in row[at..].iter_mut().zip(&mut spare[at..]) {
                (*kept, *left) = (cosine * *kept + sine * *left, cosine * *left - sine * *kept);
            }
        }
    }
    upper[column * order..][..order].fill(0.0);
    upper[column..].iter_mut().step_by(order).for_each(|entry| *entry = 0.0);
    upper[column * order + column] = 1.0;
}

#[cfg(test)]
mod tests {
    use super::*;
    use vi_runtime::Rng;

    fn of(data: &RegressionData) -> Orthogonal {
        let share = Share::new(data);
        Orthogonal::of(&share, &DesignSummary::of(&share, &crate::Family::Logit.into()).unwrap())
            .unwrap()
    }

    #[test]
    fn powers_of_a_year_become_orthonormal_and_a_copy_is_set_aside() {
        let (rows, mut rng) = (40_000, Rng::new(0));
        let year = Vec::from_iter((0..rows).map(|row| f64::from(2000 + row % 21)));
        let power = |power| year.iter().map(move |year: &f64| year.powi(power));
        let data = RegressionData::new("y", (0..rows).map(|row| row % 2))
            .column("year", power(1))
            .column("age", year.iter().map(|year| 2.0 * (year - 1990.0)))
            .column("square", power(2))
            .column("none", vec![0; year.len()])
            .column("cube", power(3))
            .column("noise", rng.normals(year.len()));
        let Orthogonal { units, dependent, .. } = of(&data);
        let (column, weights) = dependent.unwrap();
        assert!(column == 2 && weights[0].abs() < 1e-9 && (weights[1] - 1.0).abs() < 1e-9);

        let cells = units.regressors(&data, 0..year.len());
        let q = matrix(&cells, year.len());
        let products = dense::product(q.transpose(), q);
        for (i, j) in [0, 1, 3, 5, 6].into_iter().flat_map(|i| [0, 1, 3, 5, 6].map(|j| (i, j))) {
            let error = products[i * 7 + j] / f64::from(rows) - f64::from(i == j);
            assert!(error.abs() < 1e-7, "{i}, {j}: {error}");
        }
        let standardised = rng.normals(7);
        let back = units.standardised(&units.coefficients(&standardised));
        assert!(back.iter().zip(&standardised).all(|(a, b)| (a - b).abs() < 1e-5), "{back:?}");
    }
}
