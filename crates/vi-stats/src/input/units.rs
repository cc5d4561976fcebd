//! The scales of the data, in which coefficients are fitted and default priors are stated.

use serde::{Deserialize, Serialize};

use super::{CoefficientPrior, Family, InputError, RegressionData};
use crate::Share;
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

    /// From the rows of all ranks, which have been checked.
    pub fn of(share: &Share<RegressionData>, family: Family) -> Result<Self, InputError> {
        let width = share.source().read(&[])?.columns().len();
        let mut own = vec![Tally::NONE; width + 2];
        each_series(share, family, |at, values, counts| own[at] = own[at].and(values, counts))?;
        let by_rank = share.team().gather(own)?;
        let pooled = |at| by_rank.iter().fold(Tally::NONE, |all, own: &Vec<Tally>| all + own[at]);
        let tallies: Vec<Tally> = (0..width + 2).map(pooled).collect();

        // Without an intercept nothing may be centred.
        let intercept = tallies[..width].iter().position(|tally| tally.constant() == Some(1.0));
        let centre = |tally: &Tally| match intercept.is_some() && tally.constant().is_none() {
            true => tally.mean(),
            false => 0.0,
        };
        let (centres, mut squares) =
            (Vec::from_iter(tallies.iter().map(centre)), vec![0.0; width + 2]);
        each_series(share, family, |at, values, counts| {
            let terms = values.iter().zip(counts);
            squares[at] += terms.map(|(x, count)| count * (x - centres[at]).powi(2)).sum::<f64>();
        })?;
        share.team().sum(&mut squares)?;
        let (y, exposure) = (tallies[width], tallies[width + 1]);
        let spread =
            |at: usize| if squares[at] > 0.0 { (squares[at] / y.rows).sqrt() } else { 1.0 };

        let (level, response) = match family {
            Family::Gaussian => (y.constant().unwrap_or(centres[width]), spread(width)),
            Family::Poisson => (((y.mean() + 0.5 / y.rows) / exposure.mean()).ln(), 1.0),
            Family::Logit | Family::Probit => (0.0, 1.0),
        };
        let columns = (0..width).map(|at| (centres[at], spread(at)));
        Ok(Self::new(response, level, intercept, columns.collect()))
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

/// Visits each batch's columns, then its response, then its exposure, with the rows' counts. A
/// Gaussian response comes less its offset.
fn each_series(
    share: &Share<RegressionData>,
    family: Family,
    mut visit: impl FnMut(usize, &[f64], &[f64]),
) -> Result<(), InputError> {
    share.check(|data| {
        let (counts, mut y) = (data.counts(), data.response().values.clone());
        let mut exposures = Vec::new();
        match family {
            Family::Gaussian => {
                y.iter_mut().zip(0..).for_each(|(y, row)| *y -= data.offset_at(row))
            }
            Family::Poisson => exposures.extend((0..y.len()).map(|row| data.offset_at(row).exp())),
            Family::Logit | Family::Probit => {}
        }
        let series = data.columns().iter().map(|column| &column.values).chain([&y, &exposures]);
        series.enumerate().for_each(|(at, values)| visit(at, values, &counts));
        Ok(())
    })
}

/// What is known of a series after one pass.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Tally {
    rows: f64,
    total: f64,
    least: f64,
    most: f64,
}

impl Tally {
    const NONE: Self = Self { rows: 0.0, total: 0.0, least: f64::MAX, most: f64::MIN };

    fn and(self, values: &[f64], counts: &[f64]) -> Self {
        let one = |(&x, &rows): (&f64, &f64)| Self { rows, total: rows * x, least: x, most: x };
        values.iter().zip(counts).map(one).fold(self, |all, one| all + one)
    }

    fn mean(&self) -> f64 {
        self.total / self.rows
    }

    fn constant(&self) -> Option<f64> {
        (self.least == self.most).then_some(self.least)
    }
}

impl std::ops::Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            rows: self.rows + other.rows,
            total: self.total + other.total,
            least: self.least.min(other.least),
            most: self.most.max(other.most),
        }
    }
}
