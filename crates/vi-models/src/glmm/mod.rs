//! Generalised linear mixed models.

mod closure;
mod conditional;
mod lanes;
mod marginals;
mod outers;
mod predict;
mod priors;
mod sensitivity;
mod surrogate;
mod transport;
mod triangle;

use vi_core::prelude::*;
use vi_core::{Batch, Method};
use vi_stats::{CoefficientPrior, Family, RegressionData};

use crate::ard::ALPHA;
use crate::results::fitted;
pub use priors::ScalePrior;

pub(crate) const COEFFICIENTS: &str = "coefficients";
pub(crate) const SIGMA: &str = "sigma";
/// Sites that are only a means of sampling others, and are left out of fits.
const STANDARDISED_COEFFICIENTS: &str = "standardised coefficients";
const STANDARDISED_TERMS: &str = "coefficients and effects";

/// There is a `sigma` exactly when the family is Gaussian.
fn likelihood(
    family: Family,
    design: &Design,
    coefficients: impl Into<Batch>,
    sigma: Option<Tensor<2>>,
) -> Glm {
    match (family, sigma) {
        (_, Some(sigma)) => Glm::gaussian(design, coefficients, sigma),
        (Family::Probit, _) => Glm::probit(design, coefficients),
        (Family::Poisson, _) => Glm::poisson(design, coefficients),
        _ => Glm::logit(design, coefficients),
    }
}

/// The name of the observed site: the response's own, unless a parameter has that.
pub(crate) fn response_site(data: &RegressionData) -> String {
    match data.response().name.as_str() {
        name @ (COEFFICIENTS | SIGMA | ALPHA) => format!("observed {name}"),
        name => name.to_owned(),
    }
}

fn design(data: &RegressionData) -> Result<Design, Error> {
    let build = || {
        let mut design =
            Design::new(Data::new(data.matrix(), &[data.rows(), data.columns().len()])?)?;
        for group in data.groups() {
            design = design.with_group(&group.codes, group.levels.len())?;
        }
        data.offsets().into_iter().try_fold(design, |design, offset| design.with_offset(offset))
    };
    build().map_err(|problem| problem.at(&data.response().name))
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
        // The structured form solves on the host, which would cost a device a read-back each step.
        let (on_host, mut kind) = (method.runs_on() == Device::Cpu, "");
        let build = || {
            let closure = self.closure(data, on_host)?;
            kind = if closure.is_structured() { "structured " } else { "" };
            Ok(closure.into_model())
        };
        let fit = fitted(build, method, &[STANDARDISED_COEFFICIENTS, STANDARDISED_TERMS])?;
        let method = format!("{kind}{}", fit.method());
        Ok(fit.into_builder().method(method).build())
    }

    /// The model as a closure, with equal rows counted once. Its latent sites are the sds and
    /// standardised forms of the other parameters, which are derived sites.
    pub fn model(&self, data: &RegressionData) -> Result<Model<'static>, Error> {
        Ok(self.closure(data, true)?.into_model())
    }

    fn closure(&self, data: &RegressionData, structured: bool) -> Result<closure::Closure, Error> {
        self.coefficient_prior.validate()?;
        self.scale_prior.validate()?;
        data.check(self.family)?;
        closure::Closure::new(*self, data, structured)
    }
}
