//! Generalised linear mixed models.

mod closure;
mod conditional;
mod data;
mod predict;
mod priors;
mod surrogate;
mod transport;
mod units;

use std::time::Instant;

use vi_core::prelude::*;
use vi_core::{Batch, Draws, Method, Support};

pub use data::RegressionData;
pub use priors::{CoefficientPrior, ScalePrior};

const COEFFICIENTS: &str = "coefficients";
const SIGMA: &str = "sigma";
/// Sites that are only a means of sampling others, and are left out of fits.
const STANDARDISED_COEFFICIENTS: &str = "standardised coefficients";
const STANDARDISED_TERMS: &str = "coefficients and effects";

/// The distribution of the response, with its link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Family {
    /// Normal, with an sd called `sigma`.
    Gaussian,
    /// 0 or 1, with the logit link.
    Logit,
    /// 0 or 1, with the probit link.
    Probit,
    /// Counts, with the log link.
    Poisson,
}

impl Family {
    fn support(self) -> Support {
        match self {
            Self::Gaussian => Support::Real,
            Self::Logit | Self::Probit => Support::CountsUpTo(1.0.into()),
            Self::Poisson => Support::Counts,
        }
    }

    /// There is a `sigma` exactly when the family is Gaussian.
    fn likelihood(
        self,
        design: &Design,
        coefficients: impl Into<Batch>,
        sigma: Option<Tensor<2>>,
    ) -> Glm {
        match (self, sigma) {
            (_, Some(sigma)) => Glm::gaussian(design, coefficients, sigma),
            (Self::Probit, _) => Glm::probit(design, coefficients),
            (Self::Poisson, _) => Glm::poisson(design, coefficients),
            _ => Glm::logit(design, coefficients),
        }
    }
}

/// A regression with any number of crossed or nested group effects.
///
/// Names in the fit follow R: `(Intercept)`, each column's, `sigma`, `sd(group)` and `group[level]`.
///
/// ```
/// use vi_models::{Family, Glmm, RegressionData};
///
/// let data = RegressionData::new("visits", [1, 3, 8, 2, 5, 14, 0, 2, 6])
///     .column("dose", [0.0, 1.0, 2.0].repeat(3))
///     .group("clinic", ["a", "a", "a", "b", "b", "b", "c", "c", "c"]);
/// let fit = Glmm::new(Family::Poisson).fit(&data)?;
/// assert!(fit.summary("dose")?.lower > 0.0);
/// assert!(fit.summary("clinic[b]")?.mean > fit.summary("clinic[c]")?.mean);
/// # Ok::<(), vi_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Glmm {
    family: Family,
    coefficient_prior: CoefficientPrior,
    scale_prior: ScalePrior,
}

impl Glmm {
    /// With weakly informative priors that are scaled to the data.
    pub fn new(family: Family) -> Self {
        Self {
            family,
            coefficient_prior: CoefficientPrior::default(),
            scale_prior: ScalePrior::default(),
        }
    }

    /// Sets the prior of the coefficients.
    pub fn coefficient_prior(mut self, prior: CoefficientPrior) -> Self {
        self.coefficient_prior = prior;
        self
    }

    /// Sets the prior of `sigma` and of each group's sd.
    pub fn scale_prior(mut self, prior: ScalePrior) -> Self {
        self.scale_prior = prior;
        self
    }

    /// Fits the model and checks the result; see [`Auto`].
    pub fn fit(&self, data: &RegressionData) -> Result<Fit, Error> {
        self.fit_with(data, Auto::new())
    }

    /// Fits the model by `method`.
    pub fn fit_with(&self, data: &RegressionData, method: impl Method) -> Result<Fit, Error> {
        let clock = Instant::now();
        let closure = self.closure(data)?;
        let kind = if closure.is_structured() { "structured " } else { "" };
        let fit = without_standardised(closure.into_model().fit_with(method)?)?;
        let method = format!("{kind}{}", fit.method());
        Ok(fit.into_builder().method(method).seconds(clock.elapsed().as_secs_f64()).build())
    }

    /// The model as a closure, with equal rows counted once. Its latent sites are the sds and
    /// standardised forms of the other parameters, which are derived sites.
    pub fn model(&self, data: &RegressionData) -> Result<Model<'static>, Error> {
        Ok(self.closure(data)?.into_model())
    }

    fn closure(&self, data: &RegressionData) -> Result<closure::Closure, Error> {
        self.coefficient_prior.validate()?;
        self.scale_prior.validate()?;
        data.check_predictors()?;
        data.check_response(&self.family.support())?;
        if self.family == Family::Gaussian && data.columns.iter().any(|column| column.name == SIGMA)
        {
            return Err(Error::argument(
                SIGMA,
                "names the noise's sd; give the column another name",
            ));
        }
        closure::Closure::new(*self, data)
    }
}

fn without_standardised(fit: Fit) -> Result<Fit, Error> {
    let variables = fit.draws().variables();
    let is_means = |name: &str| [STANDARDISED_COEFFICIENTS, STANDARDISED_TERMS].contains(&name);
    let kept = variables.iter().filter(|variable| !is_means(variable.name())).cloned().collect();
    let draws = Draws::new(fit.draws().count(), kept)?;
    Ok(fit.into_builder().draws(draws).build())
}
