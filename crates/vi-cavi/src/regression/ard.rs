//! Linear regression with automatic relevance determination.

use vi_stats::simd::dot;
use vi_stats::special::LN_SQRT_2PI;
use vi_stats::{CoefficientPrior, Family, RegressionData, Rng};

use super::design::{Design, Expansion};
use super::terms::Terms;
use super::{RegressionPosterior, gaussian};
use crate::factors::{Factor, Gamma, MultivariateNormal};
use crate::snapshot::{checkpoint_methods, snapshot_fields};
use crate::{Cavi, CoordinateAscent, Error, Fitted};

/// The shape of the default priors.
const VAGUE: f64 = 0.01;
/// By default the intercept, at the columns' means, has this α: an sd of ten times the noise's.
const INTERCEPT: f64 = 0.01;

/// Linear regression in which each coefficient's prior has its own precision, so that columns that
/// do not matter are shrunk to zero (Blei, Kucukelbir and McAuliffe 2017, Appendix A).
///
/// With noise precision τ, coefficient d is Normal with precision τ α_d; τ and each α_d are gamma.
/// The fit has the coefficients, `sigma` and `alpha[column]`. By default the priors are on
/// standardised data and the intercept is not shrunk, so units and shifts do not matter. They are
/// vague, and favour sparsity as the number of columns nears that of the rows.
///
/// ```
/// use vi_cavi::{Ard, RegressionData};
///
/// let data = RegressionData::new("y", [2.1, 3.9, 6.2, 7.8, 10.1]).column("x", [1, 2, 3, 4, 5]);
/// let fit = Ard::new().fit(&data)?;
/// assert!((fit.posterior().predict(&data)?[4].mean - 10.0).abs() < 0.1);
/// # Ok::<(), vi_cavi::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Ard {
    priors: Option<(Gamma, Gamma)>,
}

impl Ard {
    /// With the default priors.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the priors of τ and of every α. As in the paper, they are then in the data's own units,
    /// and an intercept is a column like any other.
    pub fn priors(mut self, noise_precision: Gamma, alpha: Gamma) -> Self {
        self.priors = Some((noise_precision, alpha));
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
        let scaling = self.priors.is_none().then_some(CoefficientPrior::Standardised);
        let design = Design::new(data, Family::Gaussian, scaling)?;
        let design = design.without_groups("use `LinearMixed`")?;
        let unit = design.units.response.powi(2);
        let alpha = default_alpha(&design, unit);
        let (noise, alpha) = self.priors.unwrap_or((Gamma::new(VAGUE, 1e-8 * unit), alpha));
        noise.validate("noise_precision")?;
        alpha.validate("alpha")?;
        let inferred = |column| Some(alpha).filter(|_| design.units.intercept != Some(column));
        let prior = (noise, (0..design.width).map(inferred).collect());
        cavi.fit(&Model {
            equations: design.normal_equations(),
            fixed: INTERCEPT * unit,
            prior,
            design,
        })
    }
}

/// A vague prior lets a third of the null columns stay on, and with about as many columns as rows
/// those explain the noise away. So the shape, which raises the evidence that a column needs, grows
/// with the columns per row. The rate lets a column shrink to a tenth of its standard error.
fn default_alpha(design: &Design, unit: f64) -> Gamma {
    let rows = design.len() as f64;
    let columns = design.width - usize::from(design.units.intercept.is_some());
    let shape = (0.5 * (columns as f64 / rows).powi(2)).clamp(VAGUE, 1.0);
    Gamma::new(shape, (shape + 0.5) / (100.0 * rows * unit))
}

/// τ, and each α unless it is fixed.
type Precisions = (Gamma, Vec<Option<Gamma>>);

struct Model<'a> {
    design: Design<'a>,
    equations: Expansion,
    prior: Precisions,
    fixed: f64,
}

#[derive(Clone)]
struct State {
    /// Given τ = 1.
    coefficients: MultivariateNormal,
    precisions: Precisions,
}

snapshot_fields!(State: coefficients, precisions);

impl Model<'_> {
    fn alphas<'s>(&self, alphas: &'s [Option<Gamma>]) -> impl Iterator<Item = f64> + use<'s> {
        let fixed = self.fixed;
        alphas.iter().map(move |alpha| alpha.map_or(fixed, |alpha| alpha.mean()))
    }

    fn coefficients(&self, alphas: &[Option<Gamma>]) -> Result<MultivariateNormal, Error> {
        let mut precision = self.equations.curvature.clone();
        let diagonal = precision.iter_mut().step_by(alphas.len() + 1);
        diagonal.zip(self.alphas(alphas)).for_each(|(entry, alpha)| *entry += alpha);
        gaussian(self.equations.gradient.clone(), precision)
    }
}

impl CoordinateAscent for Model<'_> {
    type State = State;
    type Posterior = RegressionPosterior;

    checkpoint_methods!();

    /// With little shrinkage, since a column that starts switched off tends to stay so.
    fn start(&self, _: &mut Rng) -> Result<State, Error> {
        let squares = vi_stats::dense::diagonal(&self.equations.curvature, self.design.width);
        let loose = |(prior, squares): (&Option<Gamma>, f64)| {
            let alpha = if squares > 0.0 { 0.01 * squares / self.design.len() as f64 } else { 1.0 };
            prior.map(|prior| Gamma::new(prior.shape + 0.5, (prior.shape + 0.5) / alpha))
        };
        let alphas: Vec<_> = self.prior.1.iter().zip(squares).map(loose).collect();
        Ok(State { coefficients: self.coefficients(&alphas)?, precisions: (self.prior.0, alphas) })
    }

    fn sweep(&self, state: &mut State) -> Result<f64, Error> {
        let (count, (noise, alphas)) = (self.design.len() as f64, &mut state.precisions);
        state.coefficients = self.coefficients(alphas)?;
        let (mean, covariance) = (state.coefficients.mean(), state.coefficients.covariance());
        let residuals = self.design.least_squares(mean, false).value;
        let penalty: f64 = self.alphas(alphas).zip(mean).map(|(alpha, m)| alpha * m * m).sum();
        *noise = self.prior.0.updated_by_errors(count, residuals + penalty);

        // The ln τ of the coefficients' prior cancels that of their entropy.
        let mut elbo = noise.mean_ln_density_of_errors(count, residuals)
            - 0.5 * dot(&self.equations.curvature, covariance)
            + state.coefficients.entropy();
        let squares =
            mean.iter().zip(state.coefficients.variances()).map(|(m, v)| noise.mean() * m * m + v);
        for ((alpha, prior), square) in alphas.iter_mut().zip(&self.prior.1).zip(squares) {
            *alpha = prior.map(|prior| prior.updated_by_errors(1.0, square));
            elbo += match alpha {
                Some(alpha) => alpha.mean_ln_density_of_errors(1.0, square),
                None => 0.5 * (self.fixed.ln() - self.fixed * square) - LN_SQRT_2PI,
            };
        }
        Ok(elbo - state.precisions.divergence(&self.prior))
    }

    fn posterior(
        &self,
        State { coefficients, precisions: (noise, alphas) }: State,
    ) -> RegressionPosterior {
        let units = &self.design.units;
        let in_units = |(alpha, (_, spread)): (Option<Gamma>, &(f64, f64))| {
            alpha.map(|alpha| {
                Gamma::new(alpha.shape, alpha.rate * (units.response / spread).powi(2))
            })
        };
        RegressionPosterior {
            noise: Some(noise),
            relevances: Some(alphas.into_iter().zip(&units.columns).map(in_units).collect()),
            ..RegressionPosterior::new(&self.design, Terms::dense(coefficients))
        }
    }

    fn tolerance(&self) -> f64 {
        1e-7 * self.design.width as f64
    }

    fn coordinates(&self, state: &State) -> Vec<f64> {
        state.precisions.1.iter().flatten().map(|alpha| alpha.rate.ln()).collect()
    }

    fn move_to(&self, state: &mut State, logs: &[f64]) {
        state
            .precisions
            .1
            .iter_mut()
            .flatten()
            .zip(logs)
            .for_each(|(alpha, log)| alpha.rate = log.exp());
    }
}
