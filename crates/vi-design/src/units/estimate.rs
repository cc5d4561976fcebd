//! What a regression's rows say with no prior: maximum likelihood, without the groups.

use vi_math::dense::{self, matrix};
use vi_math::simd::{add_scaled, dot};
use vi_runtime::{InputError, Rng, Share};

use super::{DesignSummary, Orthogonal, Units};
use crate::{Family, RegressionData};

/// More rows would only sharpen an answer that is wanted roughly.
const MOST_ROWS: usize = 20_000;
const MOST_STEPS: usize = 60;
const HALVINGS: i32 = 30;
/// Twice the gain that a step promises. On separated rows it is about all that is left to gain, so
/// by then their estimate is well within its error.
const SETTLED: f64 = 1e-3;
/// Added to the information, so that collinear or separated columns can still be solved for.
const RIDGE: f64 = 1e-9;
/// What is within this many standard errors of zero is not plainly there.
const PLAIN: f64 = 2.0;

/// The maximum-likelihood coefficients, with their information.
#[derive(Clone, Debug)]
pub struct Estimate {
    family: Family,
    units: Units,
    standardised: Vec<f64>,
    information: Vec<f64>,
    predictors: Vec<f64>,
}

impl Estimate {
    /// As many of the rows as an estimate needs, the same on every rank.
    pub fn sample_of(share: &Share<RegressionData>) -> Result<RegressionData, InputError> {
        let count = share.rows().min(MOST_ROWS);
        let mut rows = rand::seq::index::sample(&mut Rng::new(0), share.rows(), count).into_vec();
        rows.sort_unstable();
        RegressionData::selected(share, &rows)
    }

    /// By Newton's method. None unless there are more rows than columns.
    pub fn of(data: &RegressionData, family: Family) -> Result<Option<Self>, InputError> {
        let (share, rows, order) = (Share::new(data), data.rows(), data.columns().len());
        if rows <= order {
            return Ok(None);
        }
        let units = Orthogonal::of(&share, &DesignSummary::of(&share, family)?)?.units;
        let (x, y) = (units.regressors(data, 0..rows), &data.response().values);
        let row = |row: usize| &x[row * order..][..order];
        let expanded = |at: Vec<f64>| {
            let predictor = |i| units.level + data.offset_at(i) + dot(row(i), &at);
            let predictors = Vec::from_iter((0..rows).map(predictor));
            let terms = y.iter().zip(&predictors).map(|(&y, &x)| family.log_likelihood(y, x));
            let terms: Vec<[f64; 3]> = terms.collect();
            (terms.iter().map(|term| term[0]).sum::<f64>(), at, predictors, terms)
        };

        let (mut here, mut information) = (expanded(vec![0.0; order]), Vec::new());
        for _ in 0..MOST_STEPS {
            let (mut gradient, mut weighted) = (vec![0.0; order], vec![0.0; x.len()]);
            for (i, &[_, slope, curvature]) in here.3.iter().enumerate() {
                add_scaled(&mut gradient, slope, row(i));
                add_scaled(&mut weighted[i * order..][..order], curvature.sqrt(), row(i));
            }
            let weighted = matrix(&weighted, rows);
            information = dense::product(weighted.transpose(), weighted);
            let ridge = RIDGE * units.response.powi(2);
            information.iter_mut().step_by(order + 1).for_each(|entry| *entry += ridge);
            let Some(lower) = dense::cholesky(&information, order) else { break };
            let step = dense::solve_factored(&lower, gradient.clone());
            let mut trials = (0..HALVINGS).map(|halvings| {
                let mut moved = here.1.clone();
                add_scaled(&mut moved, 0.5_f64.powi(halvings), &step);
                expanded(moved)
            });
            let Some(better) = trials.find(|trial| trial.0 > here.0) else { break };
            here = better;
            if family == Family::Gaussian || dot(&step, &gradient) < SETTLED {
                break;
            }
        }
        let (value, standardised, predictors, _) = here;
        if family == Family::Gaussian {
            let variance = -2.0 * value / (rows - order) as f64;
            information.iter_mut().for_each(|entry| *entry /= variance);
        }
        Ok(Some(Self { family, units, standardised, information, predictors }))
    }

    /// Each coefficient in the data's units, with its standard error.
    pub fn coefficients(&self) -> Option<Vec<(f64, f64)>> {
        let (order, mut map) = (self.standardised.len(), self.units.matrix.clone());
        let lower = dense::cholesky(&self.information, order)?;
        dense::solve_lower(matrix(&lower, order), dense::matrix_mut(&mut map, order));
        let error = |j: usize| map[j..].iter().step_by(order).map(|x| x * x).sum::<f64>().sqrt();
        let estimates = self.units.coefficients(&self.standardised);
        Some(estimates.into_iter().zip((0..order).map(error)).collect())
    }

    /// The root mean square of the predictor about its level, counting only the directions and the
    /// groups' levels that the rows pin down. Separation runs off, and so adds nothing.
    pub(super) fn plain_spread(&self, data: &RegressionData) -> f64 {
        let beyond_error =
            |size: f64, information: f64| (size * size - PLAIN * PLAIN / information).max(0.0);
        let order = self.standardised.len();
        let (values, vectors) = dense::eigen(&self.information, order).unwrap_or_default();
        let directions = vectors.chunks_exact(order.max(1)).zip(values).filter(|pair| pair.1 > 0.0);
        let mut squares: f64 =
            directions.map(|(way, value)| beyond_error(dot(way, &self.standardised), value)).sum();
        for group in data.groups() {
            let mut levels = vec![[0.0; 4]; group.levels.len()];
            let rows = data.response().values.iter().zip(&self.predictors);
            for (&code, (&y, &predictor)) in group.codes.iter().zip(rows) {
                let curvature = self.family.log_likelihood(y, predictor)[2];
                add_scaled(
                    &mut levels[code],
                    1.0,
                    &[1.0, y, self.family.mean(predictor), curvature],
                );
            }
            levels.retain(|level| level[0] > 0.0);
            for &[rows, observed, expected, information] in &levels {
                let link = |total| self.family.link_of_total(total, rows);
                let effect = link(observed) - link(expected);
                squares += beyond_error(effect, information) / levels.len() as f64;
            }
        }
        squares.sqrt()
    }
}
