//! What a regression's rows say with no prior: maximum likelihood, without the groups.

use vi_math::dense::{self, matrix};
use vi_math::simd::{add_scaled, dot, sum};
use vi_runtime::{InputError, Rng, Share};

use super::matrix::DesignMatrix;
use super::orthogonal::Orthogonal;
use super::summary::DesignSummary;
use super::transform::Units;
use crate::{AnyFamily, CoefficientPrior, Family, Given, Link, RegressionData, Responses};

/// More rows would only sharpen an answer that is wanted roughly.
const MOST_ROWS: usize = 20_000;
const MOST_LEVELS: usize = 10;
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
    family: AnyFamily,
    units: Units,
    standardised: Vec<f64>,
    information: Vec<f64>,
    predictors: Vec<f64>,
    curvatures: Vec<f64>,
}

/// The rows' log likelihood at some standardised coefficients.
struct Expansion {
    at: Vec<f64>,
    predictors: Vec<f64>,
    /// Each row's value, slope and curvature.
    terms: [Vec<f64>; 3],
}

impl DesignSummary {
    /// With the units in which `prior` is stated. Equal `rows` may be merged, but not in `all`.
    pub fn for_prior(
        mut self,
        prior: CoefficientPrior,
        rows: &Share<RegressionData>,
        all: &Share<RegressionData>,
    ) -> Result<Self, InputError> {
        if prior == CoefficientPrior::WeaklyInformative {
            self.units = Orthogonal::of(rows, &self)?.weak_units(all)?;
        }
        Ok(self)
    }
}

impl Orthogonal {
    /// The units of the default priors. A Gaussian response's sd bounds the spread of its predictor.
    /// Nothing does on a link's scale, so there the unit doubles until it covers the spread that the
    /// rows plainly show.
    pub fn weak_units(self, share: &Share<RegressionData>) -> Result<Units, InputError> {
        if self.family.link() == Link::Identity {
            return Ok(self.units);
        }
        let rows = Estimate::sample_of(share)?;
        let spread_of = |rows: &RegressionData, family: &AnyFamily| {
            Ok::<_, InputError>(
                Estimate::of(rows, family)?.map_or(0.0, |fit| fit.plain_spread(rows)),
            )
        };
        let (levels, mut spread) = (self.family.levels().len(), 0.0_f64);
        if levels == 0 {
            spread = spread_of(&rows, &self.family)?;
        }
        // Levels are judged one at a time, or by those on either side of a cut.
        for level in (1..levels).step_by(levels.div_ceil(MOST_LEVELS).max(1)).map(|at| at as f64) {
            let is_ordered = self.family.responses() == Responses::Ordered;
            let binary = rows.recoded(|y| f64::from(y == level || (is_ordered && y > level)));
            spread = spread.max(spread_of(&binary, &Family::Logit.into())?);
        }
        Ok(self.units.with_response(spread.max(1.0).log2().ceil().exp2()))
    }
}

impl Estimate {
    /// As many of the rows as an estimate needs, the same on every rank.
    fn sample_of(share: &Share<RegressionData>) -> Result<RegressionData, InputError> {
        let count = share.rows().min(MOST_ROWS);
        let mut rows = rand::seq::index::sample(&mut Rng::new(0), share.rows(), count).into_vec();
        rows.sort_unstable();
        RegressionData::selected(share, &rows)
    }

    /// By Newton's method, at typical values of the family's parameters. None unless there are more
    /// rows than columns, and a row has one predictor.
    pub fn of(data: &RegressionData, family: &AnyFamily) -> Result<Option<Self>, InputError> {
        let (share, rows, order) = (Share::new(data), data.rows(), data.columns().len());
        let counts = data.counts();
        let total = sum(&counts);
        if total <= order as f64 || family.responses() == Responses::Categories {
            return Ok(None);
        }
        let units = Orthogonal::of(&share, &DesignSummary::of(&share, family)?)?.units;
        let (x, parameters) =
            (DesignMatrix::new(data, &units), family.typical_parameters(units.response));
        let expanded = |at: Vec<f64>| {
            let predictors = Vec::from_iter((0..rows).map(|row| x.predictor(row, &at)));
            let mut terms = [(); 3].map(|()| vec![0.0; rows]);
            family.log_likelihoods(
                x.observed(),
                &predictors,
                &parameters,
                terms.each_mut().map(|part| &mut part[..]),
            );
            for part in &mut terms {
                part.iter_mut().zip(&counts).for_each(|(term, count)| *term *= count);
            }
            Expansion { at, predictors, terms }
        };

        let (mut here, mut information) = (expanded(vec![0.0; order]), Vec::new());
        for _ in 0..MOST_STEPS {
            let ([values, slopes, curvatures], mut gradient) = (&here.terms, vec![0.0; order]);
            information = dense::diagonal_matrix(std::iter::repeat_n(RIDGE, order));
            x.add_normal_equations(&mut information, &mut gradient, |row| {
                (curvatures[row], slopes[row])
            });
            let Some(lower) = dense::cholesky(&information, order) else { break };
            let step = dense::solve_factored(&lower, gradient.clone());
            let mut trials = (0..HALVINGS).map(|halvings| {
                let mut moved = here.at.clone();
                add_scaled(&mut moved, 0.5_f64.powi(halvings), &step);
                expanded(moved)
            });
            let Some(better) = trials.find(|trial| sum(&trial.terms[0]) > sum(values)) else {
                break;
            };
            here = better;
            if family.is_gaussian() || dot(&step, &gradient) < SETTLED {
                break;
            }
        }
        let Expansion { at: standardised, predictors, terms: [_, slopes, curvatures] } = here;
        if family.is_gaussian() {
            let weighted = slopes.iter().zip(&curvatures).filter(|pair| *pair.1 > 0.0);
            let squares: f64 = weighted.map(|(slope, curvature)| slope * slope / curvature).sum();
            let dispersion = squares / (total - order as f64);
            information.iter_mut().for_each(|entry| *entry /= dispersion);
        }
        Ok(Some(Self {
            family: family.clone(),
            units,
            standardised,
            information,
            predictors,
            curvatures,
        }))
    }

    /// Each coefficient in the data's units, with its standard error. None if that rests on a guess
    /// of the family's parameters.
    pub fn coefficients(&self) -> Option<Vec<(f64, f64)>> {
        if !self.family.is_gaussian() && !self.family.parameters().is_empty() {
            return None;
        }
        let (order, mut map) = (self.standardised.len(), self.units.matrix.clone());
        let lower = dense::cholesky(&self.information, order)?;
        dense::solve_lower(matrix(&lower, order), dense::matrix_mut(&mut map, order));
        let error = |j: usize| map[j..].iter().step_by(order).map(|x| x * x).sum::<f64>().sqrt();
        let estimates = self.units.coefficients(&self.standardised);
        Some(estimates.into_iter().zip((0..order).map(error)).collect())
    }

    /// The root mean square of the predictor about its level, counting only the directions and the
    /// groups' levels that the rows pin down. Separation runs off, and so adds nothing.
    fn plain_spread(&self, data: &RegressionData) -> f64 {
        let beyond_error =
            |size: f64, information: f64| (size * size - PLAIN * PLAIN / information).max(0.0);
        let order = self.standardised.len();
        let (values, vectors) = dense::eigen(&self.information, order).unwrap_or_default();
        let directions = vectors.chunks_exact(order.max(1)).zip(values).filter(|pair| pair.1 > 0.0);
        let mut squares: f64 =
            directions.map(|(way, value)| beyond_error(dot(way, &self.standardised), value)).sum();
        let (parameters, counts) =
            (self.family.typical_parameters(self.units.response), data.counts());
        let has_trials = self.family.responses() == Responses::Successes;
        for group in data.groups().iter().filter(|group| group.slope.is_none()) {
            let mut levels = vec![[0.0; 4]; group.levels.len()];
            for (row, (&code, &y)) in group.codes.iter().zip(&data.response().values).enumerate() {
                let trials = if has_trials { data.companion_at(row) } else { 1.0 };
                let mean = self.family.mean(Given::new(self.predictors[row], &parameters));
                add_scaled(&mut levels[code][..3], counts[row], &[trials, y, trials * mean]);
                levels[code][3] += self.curvatures[row].max(0.0);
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
