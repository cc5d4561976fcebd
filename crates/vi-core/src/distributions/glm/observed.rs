//! A regression with its response: a function of the coefficients and the sd alone.

use std::sync::Arc;

use vi_stats::simd::sum;

use super::design::Design;
use super::lanes::{Likelihood, Totals};
use super::links::Link;
use super::response::Response;
use super::rows::Rows;
use super::summary::Summary;
use crate::arrays::Values;
use crate::device::capturing;
use crate::distributions::Normal;
use crate::distributions::scalar::Normaliser;
use crate::fused::elementwise::chain;
use crate::fused::tiles::{Kernel, TileFn};
use crate::fused::{fold_draws, node, weighted};
use crate::trace::{self, Pullback};
use crate::{Batch, Problem};

pub(super) struct Observed {
    design: Design,
    kernel: TileFn,
    response: Values,
    counts: Option<Values>,
    summary: Option<Arc<Summary>>,
    /// The part of the log likelihood that no parameter changes.
    constant: f64,
}

impl Observed {
    pub fn new(
        design: &Design,
        family: &Response,
        counts: Option<&Batch>,
        value: &Batch,
    ) -> Result<Self, Problem> {
        let (rows, response, counts) = (&*design.rows, value.values(), counts.map(Batch::values));
        // The data's own sums are no part of a trace.
        capturing(None, || {
            let summaries = design.summaries.as_ref();
            let summary =
                summaries.and_then(|all| all.of(rows, family, &response, counts.as_ref()));
            let constant = match summary.as_deref() {
                Some(Summary::Logit(cells) | Summary::Poisson(cells)) => cells.constant,
                Some(Summary::Gaussian(_)) => 0.0,
                None => family.constant(value, counts.as_deref())?,
            };
            let (design, kernel) = (design.clone(), family.kernel());
            Ok(Self { design, kernel, response, counts, summary, constant })
        })
    }

    /// The log density of each draw, as a node of Burn's graph.
    pub fn node(&self, coefficients: &Batch, sd: Option<&Batch>) -> Batch {
        let (draws, sd_draws) = (coefficients.draws(), sd.map_or(1, Batch::draws));
        let sds = sd.map(|sd| sd.values().repeat(draws / sd_draws.max(1)));
        let with_gradient = coefficients.is_tracked() || sd.is_some_and(Batch::is_tracked);
        let Totals { values, in_coefficients, in_sd } =
            self.totals(&coefficients.values(), sds.as_deref(), with_gradient);
        let pullback = move |upstream: &[f64]| {
            [chain(in_coefficients, upstream), fold_draws(chain(in_sd, upstream), sd_draws)]
        };
        node([coefficients, sd.unwrap_or(&Batch::from(1.0))], values, &[draws, 1], pullback)
    }

    /// The log density of the one draw of a trace, as a step of its program.
    pub fn call(self, coefficients: &Batch, sd: Option<&Batch>) -> Batch {
        let (width, has_sd, nanoseconds) = (self.design.width(), sd.is_some(), self.nanoseconds());
        let kernel = move |inputs: Vec<f64>, with_gradient| -> (Vec<f64>, Pullback) {
            let rows = inputs.chunks_exact(width + usize::from(has_sd));
            let sds = has_sd.then(|| Vec::from_iter(rows.clone().map(|row| row[width])));
            let coefficients = Vec::from_iter(rows.map(|row| &row[..width])).concat();
            let Totals { values, in_coefficients, in_sd } =
                self.totals(&coefficients, sds.as_deref(), with_gradient);
            let pullback = move |upstream: &[f64]| {
                let mut gradients = Vec::with_capacity(upstream.len() * (width + 1));
                for ((own, in_sd), &weight) in
                    in_coefficients.chunks_exact(width).zip(&in_sd).zip(upstream)
                {
                    let slopes = own.iter().chain(has_sd.then_some(in_sd));
                    gradients.extend(slopes.map(|&slope| weighted(weight, slope)));
                }
                gradients
            };
            (values, Box::new(pullback))
        };
        let inputs = Vec::from_iter([coefficients].into_iter().chain(sd));
        trace::call(&inputs, [1, 1], nanoseconds, kernel)
    }

    /// The rows that are visited.
    fn rows(&self) -> &Rows {
        match self.summary.as_deref() {
            Some(Summary::Logit(cells) | Summary::Poisson(cells)) => cells.rows.as_ref(),
            _ => None,
        }
        .unwrap_or(&self.design.rows)
    }

    /// Roughly, for one draw.
    fn nanoseconds(&self) -> usize {
        let Rows { count, columns, groups, .. } = *self.rows();
        match self.summary.as_deref() {
            Some(Summary::Gaussian(_)) => columns * columns / 8,
            _ => count * (4 + groups + columns / 4),
        }
    }

    /// The log density of each draw and its gradients, by the quickest way that applies.
    fn totals(&self, coefficients: &[f64], sds: Option<&[f64]>, with_gradient: bool) -> Totals {
        let (rows, counts) = (self.rows(), self.counts.as_deref());
        let over = |link| Likelihood { rows, link, coefficients, sds, with_gradient }.evaluate();
        let mut totals = match self.summary.as_deref() {
            Some(Summary::Logit(cells)) => over(Link::Logit(&cells.totals)),
            Some(Summary::Poisson(cells)) => over(Link::Poisson(&cells.totals)),
            Some(Summary::Gaussian(squares)) => {
                squares.evaluate(coefficients, sds.unwrap_or_default())
            }
            None => over(Link::Rows { kernel: self.kernel, response: &self.response, counts }),
        };
        totals.values.iter_mut().for_each(|value| *value += self.constant);
        if let Some(sds) = sds {
            let rows = counts.map_or(rows.count as f64, sum);
            for ((value, slope), &sd) in totals.values.iter_mut().zip(&mut totals.in_sd).zip(sds) {
                let (constant, [_, _, in_sd]) = Normaliser::<Normal, 2>::eval([0.0, 0.0, sd]);
                *value += rows * constant;
                *slope += rows * in_sd;
            }
        }
        totals
    }
}
