//! The sums that a linear mixed model needs, within and between the levels of its largest factor.
//!
//! Eliminating that factor from CᵀC directly subtracts nearly equal matrices when the noise is small.
//! From the scatter within levels and the levels' means, it only adds.

use std::ops::Range;

use vi_stats::dense;
use vi_stats::simd::dot;

use super::design::{Design, Members};
use super::terms::{Sparse, add_outer, sparse_dot};
use super::{gaussian, require_dense};
use crate::Error;
use crate::parallel::{Split, rows_per_task};

pub struct Scatter {
    /// For each grouping factor, where its effects start among the dense terms; none for the largest.
    pub starts: Vec<Option<usize>>,
    /// The number of dense terms.
    pub order: usize,
    /// The dense terms' products with the response and with each other, about the levels' means.
    pub with_response: Vec<f64>,
    pub within: Vec<f64>,
    pub levels: Vec<LevelMeans>,
    /// Level after level, the mean of each dense term's regressor that is not zero.
    pub means: Vec<(usize, f64)>,
}

pub struct LevelMeans {
    pub count: f64,
    pub response: f64,
    pub entries: Range<usize>,
}

impl Scatter {
    pub fn new(design: &Design) -> Result<Self, Error> {
        let groups = design.data.groups();
        let Some(largest) = (0..groups.len()).max_by_key(|&group| groups[group].levels.len())
        else {
            let (equations, starts) = (design.normal_equations(), Vec::new());
            let (with_response, within) = (equations.gradient, equations.curvature);
            return Ok(Self {
                starts,
                order: design.width,
                with_response,
                within,
                levels: Vec::new(),
                means: Vec::new(),
            });
        };
        let mut order = design.width;
        let start = |group: usize| {
            (group != largest).then(|| {
                order += groups[group].levels.len();
                order - groups[group].levels.len()
            })
        };
        let starts = (0..groups.len()).map(start).collect();
        require_dense(
            "columns and levels outside the largest grouping factor",
            order,
            "merge levels, or use `Glmm` of vi-models",
        )?;
        let (with_response, within) = (vec![0.0; order], vec![0.0; order * order]);
        let mut scatter =
            Self { starts, order, with_response, within, levels: Vec::new(), means: Vec::new() };
        let members = Members::of(&groups[largest]);
        (0..members.levels()).for_each(|level| scatter.add_level(design, members.rows(level)));
        Ok(scatter)
    }

    pub fn means_of(&self, level: &LevelMeans) -> &Sparse {
        &self.means[level.entries.clone()]
    }

    /// How to divide a sum over the levels whose terms are squares of their entries.
    pub fn by_level(&self, width: usize) -> Split {
        let cost = (self.means.len() / self.levels.len().max(1) + 4).pow(2);
        Split {
            rows: self.levels.len(),
            rows_per_task: rows_per_task(cost).max(8 * width / cost),
            width,
        }
    }

    /// The squared residuals, for these dense terms and effects of the largest factor.
    pub fn squared_residuals(&self, design: &Design, dense: &[f64], effects: &[f64]) -> f64 {
        let residual = |row: usize| {
            let groups = design.data.groups().iter().zip(&self.starts);
            let effect = groups.map(|(group, start)| match start {
                Some(start) => dense[start + group.codes[row]],
                None => effects[group.codes[row]],
            });
            centred(design, row)
                - dot(design.row(row), &dense[..design.width])
                - effect.sum::<f64>()
        };
        let split =
            Split { rows: design.len(), rows_per_task: rows_per_task(design.width + 16), width: 0 };
        split.sum(|rows, _| rows.map(|row| residual(row).powi(2)).sum()).value
    }

    /// The residual variance of least squares with a free effect for every level. None if there are no
    /// groups, or if that fits every row.
    pub fn variance_within(&self, design: &Design) -> Option<f64> {
        /// Of a term's squares: nested levels, and columns that are constant in a level, have none left.
        const RIDGE: f64 = 1e-11;
        self.levels.first()?;
        let (rows, unit) = (design.len() as f64, design.units.response.powi(2));
        let ridge = |at: usize| RIDGE * rows * if at < design.width { unit } else { 1.0 };
        let mut squares = self.within.clone();
        (0..self.order).for_each(|at| squares[at * (self.order + 1)] += ridge(at));
        dense::symmetrise(&mut squares, self.order);
        let fit = gaussian(self.with_response.clone(), squares).ok()?;
        let shares = fit.variances().zip(0..).map(|(variance, at)| variance * ridge(at));
        let freedom = rows - (self.levels.len() + self.order) as f64 + shares.sum::<f64>();
        let effect = |level| sparse_dot(self.means_of(level), fit.mean());
        let effects =
            Vec::from_iter(self.levels.iter().map(|level| level.response - effect(level)));
        let variance = self.squared_residuals(design, fit.mean(), &effects) / freedom;
        (freedom > 0.5).then(|| variance.max(1e-16 * unit))
    }

    fn add_level(&mut self, design: &Design, rows: &[usize]) {
        let (count, starts) = (rows.len() as f64, &self.starts);
        let indicators = |row: usize| {
            let groups = design.data.groups().iter().zip(starts);
            groups.filter_map(move |(group, start)| Some((*start)? + group.codes[row]))
        };
        // Means about the first row, so that a column that is constant here leaves exactly nothing.
        let mean = |of: &dyn Fn(usize) -> f64| {
            of(rows[0]) + rows.iter().map(|&row| of(row) - of(rows[0])).sum::<f64>() / count
        };
        let response = mean(&|row| centred(design, row));
        let mut means: Vec<_> =
            (0..design.width).map(|j| (j, mean(&|row| design.row(row)[j]))).collect();
        let mut seen: Vec<usize> = rows.iter().flat_map(|&row| indicators(row)).collect();
        seen.sort_unstable();
        means.extend(seen.chunk_by(|a, b| a == b).map(|same| (same[0], same.len() as f64 / count)));

        // Indicators stay sparse: their means are taken out of the products afterwards.
        let (columns, others) = means.split_at(design.width);
        let mut entries = Vec::new();
        for &row in rows {
            entries.clear();
            entries
                .extend(columns.iter().zip(design.row(row)).map(|(&(j, mean), x)| (j, x - mean)));
            entries.extend(indicators(row).map(|at| (at, 1.0)));
            add_outer(&mut self.within, self.order, 1.0, &entries);
            let y = centred(design, row) - response;
            entries.iter().for_each(|&(at, x)| self.with_response[at] += x * y);
        }
        add_outer(&mut self.within, self.order, -count, others);
        let entries = self.means.len()..self.means.len() + means.len();
        self.levels.push(LevelMeans { count, response, entries });
        self.means.extend(means);
    }
}

fn centred(design: &Design, row: usize) -> f64 {
    design.y[row] - design.known[row]
}
