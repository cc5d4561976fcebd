//! Generalised linear mixed models.

mod closure;
mod conditional;
mod conflict;
mod exact_fit;
mod lanes;
mod marginals;
mod outers;
mod predict;
mod priors;
mod row_terms;
mod sensitivity;
mod surrogate;
mod transport;
mod triangle;
mod whitening;

use vi_core::prelude::*;
use vi_core::{Batch, InputError, Method, Problem, Share};
use vi_stats::{CoefficientPrior, Family, RegressionData};

use crate::ard::ALPHA;
use crate::recipe::Recipe;
use crate::results::fitted;
use closure::{Closure, Form};
pub use conflict::{Conflict, Sign};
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

/// Rows are checked before they become a design, so only a source that changes gives this.
pub(crate) fn unusable(problem: Problem) -> InputError {
    InputError::argument("data", format!("make no design: {problem}"))
}

/// The predictor is `level` + the offset + `cells` × the coefficients + the effects.
fn design(data: &RegressionData, cells: Vec<f64>, level: f64) -> Result<Design, InputError> {
    let build = || {
        let mut design = Design::new(Data::new(cells, &[data.rows(), data.columns().len()])?)?;
        for group in data.groups() {
            design = design.with_group(&group.codes, group.levels.len())?;
        }
        design.with_offset(&Vec::from_iter((0..data.rows()).map(|row| level + data.offset_at(row))))
    };
    build().map_err(unusable)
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
        self.fit_share(&Share::new(data), method)
    }

    /// Fits rows that are streamed, or spread over processes, each of which gets the result. The
    /// levels of a grouping factor are those of all batches on all ranks.
    pub fn fit_share(
        &self,
        data: &Share<RegressionData>,
        method: impl Method,
    ) -> Result<Fit, Error> {
        // The structured form solves on the host, which would cost a device a read-back each step.
        let form = Form {
            structured: method.runs_on() == Device::Cpu,
            whitened: method.takes_minibatches(),
        };
        let (mut kind, mut size) = ("", 0.0);
        let build = || {
            let (closure, distinct) = Closure::new(*self, data, form)?;
            (kind, size) = (closure.kind(), closure.size_of_response());
            match distinct {
                Some(rows) => Ok(closure.holding(&rows)?.among(data.team())),
                None => closure.over(data),
            }
        };
        let hidden = [STANDARDISED_COEFFICIENTS, STANDARDISED_TERMS];
        let fit = exact_fit::explained(fitted(data.team(), build, method, &hidden)?, size);
        let method = format!("{kind}{}", fit.method());
        Ok(fit.into_builder().method(method).build())
    }

    /// The model as a closure, with equal rows counted once. Its latent sites are the sds and
    /// standardised forms of the other parameters, which are derived sites.
    pub fn model(&self, data: &RegressionData) -> Result<Model<'static>, Error> {
        let form = Form { structured: true, whitened: false };
        let (closure, distinct) = Closure::new(*self, &Share::new(data), form)?;
        closure.holding(distinct.as_ref().unwrap_or(data))
    }
}
