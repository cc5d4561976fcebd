//! The Poisson mixed model, by Gaussian variational approximation.
//!
//! Given the coefficients and σ, each level's two variational parameters follow from one equation.
//! What remains is a smooth function of a few numbers, climbed by Newton's method, whose Hessian
//! gives the standard errors. It is even in σ, so σ = 0 is an ordinary point.

use std::ops::Range;

use vi_stats::simd::add_scaled;
use vi_stats::{Family, RegressionData, Rng, dense, log_sum_exp};

use super::design::{Design, Members};
use super::posterior::{Grouping, Spread};
use super::terms::{Level, Terms};
use super::{RegressionPosterior, gaussian, identified};
use crate::factors::{MultivariateNormal, Normal};
use crate::parallel::{Split, Sums, rows_per_task};
use crate::quadrature::root;
use crate::snapshot::{checkpoint_methods, snapshot_fields};
use crate::{Cavi, CoordinateAscent, Error, Fitted};

const HALVINGS: i32 = 50;
/// An sd below this many of its standard errors is reported as zero.
const BOUNDARY: f64 = 0.01;

/// Poisson regression with one grouping factor and no priors (Ormerod and Wand 2010, section 4.1).
///
/// It maximises a lower bound on the likelihood, which is the fit's ELBO. As with lme4's `glmer`,
/// a mean in the fit is an estimate, an sd its standard error, and an interval Wald's.
///
/// ```
/// use vi_cavi::{PoissonMixed, RegressionData};
///
/// let data = RegressionData::new("y", [1, 2, 9, 12, 30, 25, 4, 6]).group("g", [1, 1, 2, 2, 3, 3, 4, 4]);
/// let fit = PoissonMixed::new().fit(&data)?;
/// assert!((fit.summary("sd(g)")?.mean - 1.0).abs() < 0.2);
/// # Ok::<(), vi_cavi::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
#[non_exhaustive]
pub struct PoissonMixed;

impl PoissonMixed {
    /// The model.
    pub fn new() -> Self {
        Self
    }

    /// Fits the rows.
    pub fn fit(&self, data: &RegressionData) -> Result<Fitted<RegressionPosterior>, Error> {
        self.fit_with(data, Cavi::new())
    }

    /// Fits the rows with these settings.
    pub fn fit_with(
        &self,
        data: &RegressionData,
        cavi: Cavi,
    ) -> Result<Fitted<RegressionPosterior>, Error> {
        data.check(Family::Poisson)?;
        let [group] = data.groups() else {
            let cause = format!(
                "has {} grouping factors; give one, or use `Regression::poisson` for none and `Glmm` \
                 of vi-models for several",
                data.groups().len()
            );
            return Err(Error::argument("data", cause));
        };
        if group.levels.len() < 2 {
            return Err(Error::argument(
                &group.name,
                "has one level, so its sd has no estimate; drop it",
            ));
        }
        let design = identified::design(data, Family::Poisson)?;
        cavi.fit(&Model { members: Members::of(group), constant: design.log_normaliser(), design })
    }
}

struct Model<'a> {
    design: Design<'a>,
    members: Members,
    constant: f64,
}

#[derive(Clone)]
struct State {
    /// The standardised coefficients, and then σ.
    point: Vec<f64>,
    /// The bound, with its gradient and then minus its Hessian.
    sums: Sums,
    /// About `point`, with the inverse of that Hessian as its covariance.
    errors: MultivariateNormal,
    concave: bool,
}

snapshot_fields!(State: point, sums, errors, concave);

/// One level at its optimum: its effect has mean σ² `surplus` and variance σ² `shrinkage`.
struct Solved {
    /// The expected total count.
    rate: f64,
    /// The observed total, less that.
    surplus: f64,
    shrinkage: f64,
    /// The slope of ln `rate` in a shift of the level's predictors.
    response: f64,
    value: f64,
    /// Each row's share of `rate`, and the mean row under those.
    shares: Vec<f64>,
    centre: Vec<f64>,
}

impl Model<'_> {
    fn solve(&self, point: &[f64], rows: &[usize]) -> Solved {
        let (design, width) = (&self.design, self.design.width);
        let variance = point[width] * point[width];
        let predictor = |&row: &usize| design.predictor(row, &point[..width]);
        let mut shares: Vec<f64> = rows.iter().map(predictor).collect();
        let linear: f64 = rows.iter().zip(&shares).map(|(&row, x)| design.y[row] * x).sum();
        let (total, base) =
            (rows.iter().map(|&row| design.y[row]).sum::<f64>(), log_sum_exp(&shares));
        let mut centre = vec![0.0; width];
        for (share, &row) in shares.iter_mut().zip(rows) {
            *share = (*share - base).exp();
            add_scaled(&mut centre, *share, design.row(row));
        }

        // ln rate = base + the effect's mean + half its variance.
        let equation = |log: f64| {
            let (rate, shrinkage) = (log.exp(), 1.0 / (1.0 + variance * log.exp()));
            let slope = 1.0 / shrinkage + 0.5 * (variance * shrinkage).powi(2) * rate;
            (log - base - variance * (total - rate + 0.5 * shrinkage), slope)
        };
        let own = (total + 0.5).ln();
        let log = root(base.min(own) - variance, base.max(own), equation);
        let (rate, response) = (log.exp(), 1.0 / equation(log).1);
        let (surplus, shrinkage) = (total - rate, 1.0 / (1.0 + variance * rate));
        // From the equation, since the surplus of a large count has few correct digits.
        let mean = if variance * rate > 1.0 {
            log - base - 0.5 * variance * shrinkage
        } else {
            variance * surplus
        };
        let surplus = if variance > 0.0 { mean / variance } else { surplus };
        let value = linear + total * mean - rate
            + 0.5 * (1.0 + shrinkage.ln() - shrinkage - mean * surplus);
        Solved { rate, surplus, shrinkage, response, value, shares, centre }
    }

    fn add_levels(&self, point: &[f64], levels: Range<usize>, sums: &mut [f64]) -> f64 {
        let (width, order, sd) = (self.design.width, point.len(), point[point.len() - 1]);
        let (gradient, curvature) = sums.split_at_mut(order);
        let mut add_outer = |weight: f64, x: &[f64]| {
            for (row, left) in curvature.chunks_exact_mut(order).zip(x) {
                add_scaled(&mut row[..x.len()], weight * left, x);
            }
        };
        let (mut value, mut of_sd, mut vector) = (0.0, 0.0, Vec::new());
        for rows in levels.map(|level| self.members.rows(level)) {
            let Solved { rate, surplus, shrinkage, response, value: own, shares, centre } =
                self.solve(point, rows);
            for (&row, share) in rows.iter().zip(shares) {
                vector.clear();
                vector
                    .extend(self.design.row(row).iter().zip(&centre).map(|(x, centre)| x - centre));
                add_scaled(&mut gradient[..width], self.design.y[row], &vector);
                add_outer(rate * share, &vector);
            }
            add_scaled(&mut gradient[..width], surplus, &centre);
            let in_variance = surplus * surplus - rate * shrinkage;
            gradient[width] += sd * in_variance;
            vector.clone_from(&centre);
            vector.push(2.0 * sd * (surplus + 0.5 * shrinkage * shrinkage));
            add_outer(rate * response, &vector);
            of_sd -= in_variance + 2.0 * (sd * rate * shrinkage).powi(2);
            value += own;
        }
        curvature[order * order - 1] += of_sd;
        value
    }

    fn expand(&self, point: &[f64]) -> Sums {
        let (order, levels) = (point.len(), self.members.levels());
        let cost = self.design.len().div_ceil(levels) * (order * order + 32) + 256;
        Split { rows: levels, rows_per_task: rows_per_task(cost), width: order + order * order }
            .sum(|levels, sums| self.add_levels(point, levels, sums))
    }

    /// Where the bound is not concave, each curvature is replaced by its size.
    fn state(&self, point: Vec<f64>, sums: Sums) -> Result<State, Error> {
        let (order, mut curvature) = (point.len(), sums.array[point.len()..].to_vec());
        dense::symmetrise(&mut curvature, order);
        let (errors, concave) = match gaussian(vec![0.0; order], curvature.clone()) {
            Ok(errors) => (errors.moved_to(point.clone()), true),
            Err(error) => {
                let (inverse, _) =
                    dense::absolute_inverse(&curvature, order, 1e-6).ok_or(error.clone())?;
                (MultivariateNormal::new(point.clone(), &inverse).map_err(|_| error)?, false)
            }
        };
        Ok(State { point, sums, errors, concave })
    }
}

impl CoordinateAscent for Model<'_> {
    type State = State;
    type Posterior = RegressionPosterior;

    checkpoint_methods!();

    fn start(&self, _: &mut Rng) -> Result<State, Error> {
        let point = [vec![0.0; self.design.width], vec![1.0]].concat();
        let sums = self.expand(&point);
        self.state(point, sums)
    }

    fn sweep(&self, state: &mut State) -> Result<f64, Error> {
        let step = state.errors.solve(state.sums.array[..state.point.len()].to_vec());
        let trials = (0..HALVINGS).map(|halvings| {
            let mut point = state.point.clone();
            add_scaled(&mut point, 0.5_f64.powi(halvings), &step);
            (self.expand(&point), point)
        });
        let rounding = 1e-15 * state.sums.value.abs();
        let found = { trials }.find(|trial| trial.0.value >= state.sums.value - rounding);
        if let Some((sums, point)) = found.filter(|trial| trial.0.value >= state.sums.value) {
            *state = self.state(point, sums)?;
        }
        Ok(state.sums.value + self.constant)
    }

    fn posterior(&self, State { point, errors, concave, .. }: State) -> RegressionPosterior {
        let (width, group) = (self.design.width, &self.design.data.groups()[0]);
        let sd = Normal::new(point[width].abs(), errors.variances().last().unwrap_or(0.0).sqrt());
        let (variance, mut slopes) = (sd.mean * sd.mean, Vec::new());
        let level = |level: usize| {
            let solved = self.solve(&point, self.members.rows(level));
            let pull = variance * solved.rate * solved.response;
            slopes.extend(solved.centre.iter().map(|x| -pull * x).enumerate());
            let (mean, variance) = (variance * solved.surplus, variance * solved.shrinkage);
            Level { mean, variance, slopes: level * width..(level + 1) * width }
        };
        let levels = (0..self.members.levels()).map(level).collect();

        let mut notes = vec![
            "this model has no priors: means are estimates, and sds their standard errors"
                .to_owned(),
        ];
        if !concave {
            notes.push("the bound is not at a peak, so the standard errors cannot be used; use `Glmm` of vi-models".into());
        } else if sd.mean < BOUNDARY * sd.sd {
            notes.push(format!(
                "the estimate of `{}` is 0: its levels differ no more than chance would have them",
                group.sd_name()
            ));
        }
        RegressionPosterior {
            groups: vec![Grouping::new(group, Spread::Estimate(sd), None)],
            notes,
            // σ stays as a last dense term that nothing reads.
            ..RegressionPosterior::new(&self.design, Terms { dense: errors, levels, slopes })
        }
    }

    fn method(&self) -> &str {
        "Gaussian variational approximation"
    }
}
