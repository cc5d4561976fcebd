//! The linear mixed model.

use vi_stats::simd::{add_scaled, dot};
use vi_stats::{Family, Group, RegressionData, Rng, dense};

use super::design::Design;
use super::posterior::{Grouping, Spread};
use super::prior::{Prior, Stated, prior_settings};
use super::scatter::{LevelMeans, Scatter};
use super::terms::{Level, Terms, add_outer, covariance, sparse_dot};
use super::{RegressionPosterior, gaussian};
use crate::factors::{Factor, Gamma, MultivariateNormal, Normal};
use crate::snapshot::{checkpoint_methods, snapshot_fields};
use crate::{Cavi, CoordinateAscent, Error, Fitted};

/// The shape of the default priors.
const VAGUE: f64 = 0.01;

/// Linear regression with any number of crossed or nested group effects, or none (Ormerod and Wand
/// 2010, Algorithm 3). Coefficients and effects share one Gaussian factor.
///
/// Time and memory are linear in the levels of the largest grouping factor. The columns and all
/// other levels are dense, and may number 8,000.
///
/// ```
/// use vi_cavi::{LinearMixed, RegressionData};
///
/// let data = RegressionData::new("y", [1.0, 2.1, 5.0, 5.9, 9.1, 10.0])
///     .column("x", [0, 1, 0, 1, 0, 1])
///     .group("g", ["a", "a", "b", "b", "c", "c"]);
/// let fit = LinearMixed::new().fit(&data)?;
/// assert!((fit.summary("x")?.mean - 1.0).abs() < 0.1);
/// # Ok::<(), vi_cavi::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct LinearMixed {
    prior: Stated,
    noise_prior: Option<Gamma>,
    group_prior: Option<Gamma>,
    named_priors: Vec<(String, Gamma)>,
}

impl LinearMixed {
    /// With the default priors, which are scaled to the data.
    pub fn new() -> Self {
        Self::default()
    }

    prior_settings!();

    /// Sets the prior of 1 / `sigma`². The default is Gamma(0.01, 1e-8 s²), s² being the variance
    /// that least squares on the columns and the groups leaves unexplained.
    pub fn noise_prior(mut self, precision: Gamma) -> Self {
        self.noise_prior = Some(precision);
        self
    }

    /// Sets the prior of every group's precision. The default is Gamma(0.01, 0.01 s² / n), n being
    /// the mean number of rows in a level: s² / n is the least variance that the data could show.
    pub fn group_prior(mut self, precision: Gamma) -> Self {
        self.group_prior = Some(precision);
        self
    }

    /// Sets the prior of one group's precision.
    pub fn prior_of_group(mut self, group: &str, precision: Gamma) -> Self {
        self.named_priors.push((group.to_owned(), precision));
        self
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
        let design = self.prior.design(data, Family::Gaussian)?;
        let prior = Prior::new(&self.prior, &design)?;
        let (unexplained, least_rate) = unexplained(&design)?;
        let scatter = Scatter::new(&design)?;
        let within = scatter.variance_within(&design).unwrap_or(unexplained);
        let noise = Gamma::new(VAGUE, least_rate.max(1e-8 * within));
        let noise = self.noise_prior.unwrap_or(noise);
        let of_group = |group: &Group| {
            let of_a_mean = within * group.levels.len() as f64 / data.rows() as f64;
            self.group_prior.unwrap_or(Gamma::new(VAGUE, VAGUE * of_a_mean))
        };
        let mut groups: Vec<Gamma> = data.groups().iter().map(of_group).collect();
        for (name, precision) in &self.named_priors {
            let position = data.groups().iter().position(|group| group.name == *name);
            let unknown = || {
                Error::argument(name, "has a prior but is not a grouping factor; check its name")
            };
            groups[position.ok_or_else(unknown)?] = *precision;
        }
        noise.validate("noise_prior")?;
        groups.validate("group_prior")?;
        cavi.fit(&Model { design, scatter, prior, precision_prior: (noise, groups), unexplained })
    }
}

/// The residual variance of least squares on the columns, kept off zero, and the least rate for the
/// noise's prior. Collinear columns need one, or an exact fit would round their prior away.
fn unexplained(design: &Design) -> Result<(f64, f64), Error> {
    let (mut equations, unit) = (design.normal_equations(), design.units.response.powi(2));
    let (rows, width) = (design.len() as f64, design.width);
    if rows <= width as f64 {
        return Ok((unit, 0.0));
    }
    let ridge = 1e-9 * rows * unit;
    equations.curvature.iter_mut().step_by(width + 1).for_each(|entry| *entry += ridge);
    let fit = gaussian(equations.gradient, equations.curvature)?;
    let variance = design.least_squares(fit.mean(), false).value / (rows - width as f64);
    let collinear = fit.variances().into_iter().any(|variance| variance * ridge > 0.01);
    Ok((variance.max(1e-12 * unit), if collinear { 1e-12 * rows * rows * unit } else { 0.0 }))
}

/// Of the noise, and of each group.
type Precisions = (Gamma, Vec<Gamma>);

struct Model<'a> {
    design: Design<'a>,
    scatter: Scatter,
    prior: Prior,
    precision_prior: Precisions,
    unexplained: f64,
}

#[derive(Clone)]
struct State {
    dense: MultivariateNormal,
    /// The precisions that the Gaussian factor was computed from.
    pooling: Pooling,
    precisions: Precisions,
}

snapshot_fields!(State: dense, pooling, precisions);

/// The expected precisions of the noise and of the largest factor.
#[derive(Clone, Copy)]
struct Pooling {
    noise: f64,
    effects: f64,
}

snapshot_fields!(Pooling: noise, effects);

impl Pooling {
    /// The variance of a level's effect given the dense terms, and the share of the level's mean
    /// residual that the effect takes up.
    fn of(self, level: &LevelMeans) -> (f64, f64) {
        let variance = 1.0 / (self.noise * level.count + self.effects);
        (variance, self.noise * level.count * variance)
    }
}

impl Model<'_> {
    /// The Gaussian factor that is optimal for `precisions`.
    fn given(&self, precisions: Precisions) -> Result<State, Error> {
        let (scatter, order, width) = (&self.scatter, self.scatter.order, self.design.width);
        let largest = scatter.starts.iter().position(Option::is_none);
        let effects = largest.map_or(0.0, |group| precisions.1[group].mean());
        let pooling = Pooling { noise: precisions.0.mean(), effects };
        let between = scatter.by_level(order + order * order).sum(|levels, sums| {
            let (pull, precision) = sums.split_at_mut(order);
            for level in &scatter.levels[levels] {
                let (weight, means) = (pooling.of(level).1 * effects, scatter.means_of(level));
                add_outer(precision, order, weight, means);
                means.iter().for_each(|&(at, x)| pull[at] += weight * x * level.response);
            }
            0.0
        });
        let mut pull = between.array;
        let mut precision = pull.split_off(order);
        add_scaled(&mut pull, pooling.noise, &scatter.with_response);
        add_scaled(&mut precision, pooling.noise, &scatter.within);
        add_scaled(&mut pull[..width], 1.0, &self.prior.pull());
        for (row, prior) in self.prior.precision.chunks_exact(width.max(1)).enumerate() {
            add_scaled(&mut precision[row * order..][..width], 1.0, prior);
        }
        for ((group, start), own) in
            self.design.data.groups().iter().zip(&scatter.starts).zip(&precisions.1)
        {
            for at in start.iter().flat_map(|&start| start..start + group.levels.len()) {
                precision[at * (order + 1)] += own.mean();
            }
        }
        dense::symmetrise(&mut precision, order);
        Ok(State { dense: gaussian(pull, precision)?, pooling, precisions })
    }

    fn effect(&self, state: &State, level: &LevelMeans) -> f64 {
        let residual =
            level.response - sparse_dot(self.scatter.means_of(level), state.dense.mean());
        state.pooling.of(level).1 * residual
    }
}

impl CoordinateAscent for Model<'_> {
    type State = State;
    type Posterior = RegressionPosterior;

    checkpoint_methods!();

    fn start(&self, _: &mut Rng) -> Result<State, Error> {
        let start = |prior: &Gamma, count: usize| {
            prior.updated_by_errors(count as f64, count as f64 * self.unexplained)
        };
        let groups = self.precision_prior.1.iter().zip(self.design.data.groups());
        let groups = groups.map(|(prior, group)| start(prior, group.levels.len())).collect();
        self.given((start(&self.precision_prior.0, self.design.len()), groups))
    }

    fn sweep(&self, state: &mut State) -> Result<f64, Error> {
        *state = self.given(state.precisions.clone())?;
        let (scatter, dense, pooling) = (&self.scatter, &state.dense, state.pooling);
        let effects: Vec<f64> =
            scatter.levels.iter().map(|level| self.effect(state, level)).collect();
        // The effects' entropy, and the variances that add to the errors' and the effects' squares.
        let spread = scatter.by_level(2).sum(|levels, sums| {
            let entropies = scatter.levels[levels].iter().map(|level| {
                let ((variance, share), means) = (pooling.of(level), scatter.means_of(level));
                let of_mean = covariance(dense, means, means);
                sums[0] +=
                    level.count * (variance + (pooling.effects * variance).powi(2) * of_mean);
                sums[1] += variance + share * share * of_mean;
                0.5 - Normal::new(0.0, variance.sqrt()).ln_density(&0.0)
            });
            entropies.sum()
        });
        let errors = scatter.squared_residuals(&self.design, dense.mean(), &effects)
            + dot(&scatter.within, dense.covariance())
            + spread.array[0];

        let mut elbo = dense.entropy() + spread.value + self.prior.mean_ln_density(dense);
        let mut update = |prior: &Gamma, count: usize, squares: f64| {
            let precision = prior.updated_by_errors(count as f64, squares);
            elbo += precision.mean_ln_density_of_errors(count as f64, squares)
                - precision.divergence(prior);
            precision
        };
        state.precisions.0 = update(&self.precision_prior.0, self.design.len(), errors);
        for (at, group) in self.design.data.groups().iter().enumerate() {
            let squares =
                scatter.starts[at].map_or(dot(&effects, &effects) + spread.array[1], |start| {
                    let moments = dense.mean().iter().zip(dense.variances()).skip(start);
                    moments
                        .take(group.levels.len())
                        .map(|(mean, variance)| mean * mean + variance)
                        .sum()
                });
            state.precisions.1[at] =
                update(&self.precision_prior.1[at], group.levels.len(), squares);
        }
        Ok(elbo)
    }

    fn posterior(&self, state: State) -> RegressionPosterior {
        let mut slopes = self.scatter.means.clone();
        let level = |level: &LevelMeans| {
            let (variance, share) = state.pooling.of(level);
            slopes[level.entries.clone()].iter_mut().for_each(|entry| entry.1 *= -share);
            Level { mean: self.effect(&state, level), variance, slopes: level.entries.clone() }
        };
        let levels = self.scatter.levels.iter().map(level).collect();
        let groups =
            self.design.data.groups().iter().zip(&self.scatter.starts).zip(state.precisions.1);
        RegressionPosterior {
            noise: Some(state.precisions.0),
            groups: groups
                .map(|((group, &start), own)| Grouping::new(group, Spread::Precision(own), start))
                .collect(),
            ..RegressionPosterior::new(&self.design, Terms { dense: state.dense, levels, slopes })
        }
    }

    fn coordinates(&self, state: &State) -> Vec<f64> {
        state.precisions.1.iter().chain([&state.precisions.0]).map(|own| own.rate.ln()).collect()
    }

    fn move_to(&self, state: &mut State, logs: &[f64]) {
        let all = state.precisions.1.iter_mut().chain([&mut state.precisions.0]);
        all.zip(logs).for_each(|(own, log)| own.rate = log.exp());
    }
}
