//! Standardised rows, and the passes over them.

use std::ops::{Deref, Range};

use vi_design::internal::{DesignMatrix, DesignSummary, Units};
use vi_design::{
    AnyFamily, CoefficientPrior, Family, Given, Group, RegressionData, ResponseFamily,
};
use vi_math::dense::{add_product, matrix, matrix_mut};
use vi_math::simd::{add_scaled, dot, sum, vectorized};
use vi_runtime::Share;

use super::require_dense;
use crate::Error;
use crate::parallel::{Split, Sums, rows_per_task};
use crate::snapshot::snapshot_fields;

/// Rows that go through a matrix product together.
const BLOCK: usize = 256;

/// A design matrix, with what it was made from.
pub struct Design<'a> {
    pub data: &'a RegressionData,
    pub family: Family,
    pub units: Units,
    matrix: DesignMatrix<'a>,
}

impl<'a> Deref for Design<'a> {
    type Target = DesignMatrix<'a>;

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.matrix
    }
}

/// A row's term in a bound, from its predictor's mean m and variance v.
#[derive(Clone, Copy, Default)]
pub struct Term {
    pub value: f64,
    /// ∂/∂m.
    pub slope: f64,
    /// -2 ∂/∂v.
    pub weight: f64,
}

impl Term {
    /// The log likelihood itself, of a family with no parameters.
    #[inline(always)]
    pub fn of(family: impl ResponseFamily, y: f64, predictor: f64) -> Self {
        let [value, slope, weight] = family.log_likelihood(y, Given::new(predictor, &[]));
        Self { value, slope, weight }
    }
}

/// Those terms, summed.
#[derive(Clone)]
pub struct Expansion {
    pub value: f64,
    pub gradient: Vec<f64>,
    /// Xᵀ diag(weight) X; empty unless it was asked for.
    pub curvature: Vec<f64>,
}

snapshot_fields!(Expansion: value, gradient, curvature);

impl<'a> Design<'a> {
    /// Checks the data, and puts its columns in the units of `prior`, or else leaves them as they are.
    pub fn new(
        data: &'a RegressionData,
        family: Family,
        prior: Option<CoefficientPrior>,
    ) -> Result<Self, Error> {
        data.check(family)?;
        require_dense("columns", data.columns().len(), "drop some")?;
        if let Some(group) = data.groups().iter().find(|group| group.slope.is_some()) {
            let cause = "is a slope by group, which has no closed form; use `Glmm` of vi-models";
            return Err(Error::argument(&group.name, cause));
        }
        if data.is_weighted() || !data.smooths().is_empty() {
            let cause =
                "has weights or a smooth, which have no closed form; use `Glmm` of vi-models";
            return Err(Error::argument("data", cause));
        }
        let share = Share::new(data);
        let units = match prior {
            Some(prior) => {
                DesignSummary::of(&share, &family.into())?.for_prior(prior, &share, &share)?.units
            }
            None => Units::raw(data.columns().len()),
        };
        Ok(Self::in_units(data, family, units))
    }

    /// Of data that have been checked.
    pub fn in_units(data: &'a RegressionData, family: Family, units: Units) -> Self {
        Self { data, family, matrix: DesignMatrix::new(data, &units), units }
    }

    /// An error if there are grouping factors, or no columns.
    pub fn without_groups(self, remedy: &str) -> Result<Self, Error> {
        match self.data.groups().first() {
            Some(group) => Err(Error::argument(
                &group.name,
                format!("is a grouping factor, which this model cannot have; {remedy}"),
            )),
            None => Ok(self),
        }
    }

    pub fn len(&self) -> usize {
        self.known.len()
    }

    /// Sums `term(y, m, v)` over the rows, for coefficients with this mean and covariance. Without a
    /// covariance, v is 0.
    #[inline(always)]
    pub fn expand(
        &self,
        (mean, covariance): (&[f64], Option<&[f64]>),
        with_curvature: bool,
        term: impl Fn(f64, f64, f64) -> Term + Sync,
    ) -> Expansion {
        let order = self.width;
        let square = if with_curvature { order * order } else { 0 };
        let block = |rows: Range<usize>, sums: &mut [f64]| {
            let (count, x) = (rows.len(), &self.cells[rows.start * order..rows.end * order]);
            let mut scratch =
                vec![0.0; if with_curvature || covariance.is_some() { x.len() } else { 0 }];
            if let Some(covariance) = covariance {
                add_product(
                    matrix_mut(&mut scratch, count),
                    1.0,
                    matrix(x, count),
                    matrix(covariance, order),
                );
            }
            let (gradient, curvature) = sums.split_at_mut(order);
            let value = vectorized(
                #[inline(always)]
                || {
                    // These hold m and v, and then the slope and the weight.
                    let [mut firsts, mut seconds, mut values] = [[0.0; BLOCK]; 3];
                    for (at, row) in rows.clone().enumerate() {
                        firsts[at] = self.predictor(row, mean);
                        if covariance.is_some() {
                            seconds[at] =
                                dot(self.row(row), &scratch[at * order..][..order]).max(0.0);
                        }
                    }
                    for (at, &y) in self.y[rows.clone()].iter().take(BLOCK).enumerate() {
                        let Term { value, slope, weight } = term(y, firsts[at], seconds[at]);
                        (values[at], firsts[at], seconds[at]) = (value, slope, weight);
                    }
                    for (at, row) in rows.clone().enumerate() {
                        add_scaled(gradient, firsts[at], self.row(row));
                        if with_curvature {
                            let weighted = scratch[at * order..].iter_mut().zip(self.row(row));
                            weighted.for_each(|(cell, x)| *cell = seconds[at] * x);
                        }
                    }
                    sum(&values)
                },
            );
            if with_curvature {
                add_product(
                    matrix_mut(curvature, order),
                    1.0,
                    matrix(x, count).transpose(),
                    matrix(&scratch, count),
                );
            }
            value
        };
        let rows_per_task = rows_per_task(order + square + 32).max(BLOCK);
        let split = Split { rows: self.len(), rows_per_task, width: order + square };
        let Sums { value, array: mut gradient } = split.sum(|rows, sums| {
            rows.clone()
                .step_by(BLOCK)
                .map(|start| block(start..rows.end.min(start + BLOCK), sums))
                .sum()
        });
        let curvature = gradient.split_off(order);
        Expansion { value, gradient, curvature }
    }

    /// The squared residuals at `mean`, with Xᵀ residuals and, if asked for, XᵀX.
    pub fn least_squares(&self, mean: &[f64], with_gram: bool) -> Expansion {
        self.expand(
            (mean, None),
            with_gram,
            #[inline(always)]
            |y, m, _| Term { value: (y - m) * (y - m), slope: y - m, weight: 1.0 },
        )
    }

    /// [`least_squares`](Self::least_squares) at zero: yᵀy, Xᵀy and XᵀX.
    pub fn normal_equations(&self) -> Expansion {
        self.least_squares(&vec![0.0; self.width], true)
    }

    /// The terms of the log likelihood that are in the responses alone.
    pub fn log_normaliser(&self) -> f64 {
        let family = AnyFamily::from(self.family);
        self.y.iter().map(|&y| family.log_normaliser(y, 1.0)).sum()
    }
}

/// The rows of each level of a grouping factor.
pub struct Members {
    rows: Vec<usize>,
    starts: Vec<usize>,
}

impl Members {
    pub fn of(group: &Group) -> Self {
        let mut rows = Vec::from_iter(0..group.codes.len());
        rows.sort_by_key(|&row| group.codes[row]);
        let start = |level| rows.partition_point(|&row| group.codes[row] < level);
        Self { starts: (0..=group.levels.len()).map(start).collect(), rows }
    }

    pub fn levels(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn rows(&self, level: usize) -> &[usize] {
        &self.rows[self.starts[level]..self.starts[level + 1]]
    }
}
