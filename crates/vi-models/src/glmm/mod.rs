//! Generalised linear mixed models.

mod data;
mod predict;
mod priors;
mod units;

use vi_core::prelude::*;
use vi_core::{Batch, Draws, Method, Support};

pub use data::RegressionData;
pub use priors::{CoefficientPrior, ScalePrior};
use units::Units;

const COEFFICIENTS: &str = "coefficients";
const SIGMA: &str = "sigma";
/// Starts the name of each site that is only a means of sampling another, and is left out of fits.
const STANDARDISED: &str = "standardised ";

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

    /// Fits the model with the defaults.
    pub fn fit(&self, data: &RegressionData) -> Result<Fit, Error> {
        without_standardised(self.model(data)?.fit()?)
    }

    /// Fits the model by `method`.
    pub fn fit_with(&self, data: &RegressionData, method: impl Method) -> Result<Fit, Error> {
        without_standardised(self.model(data)?.fit_with(method)?)
    }

    /// The model as a closure, on standardised coefficients and non-centred effects, with equal
    /// rows counted once.
    pub fn model(&self, data: &RegressionData) -> Result<Model<'static>, Error> {
        self.coefficient_prior.validate()?;
        self.scale_prior.validate()?;
        data.check_predictors()?;
        data.check_response(&self.family.support())?;
        let (data, counts) = data.distinct();
        let units = Units::of(&data, &counts, self.family);
        let (design, response) = (data.design()?, Data::from(&data.response.values));
        let counts = (counts.iter().any(|&count| count > 1.0)).then(|| Data::from(counts));

        let mut labels: Vec<(String, Vec<String>)> =
            data.groups.iter().map(|group| (group.name.clone(), group.effect_names())).collect();
        if !data.columns.is_empty() {
            labels.push((
                COEFFICIENTS.to_owned(),
                data.columns.iter().map(|column| column.name.clone()).collect(),
            ));
        }
        let settings = *self;
        let model = Model::new(move |m| {
            let mut terms: Vec<Tensor<2>> = settings.coefficients(m, &units).into_iter().collect();
            let scale = |name: &str| settings.scale_prior.sample(m, name, units.response);
            let sigma = (settings.family == Family::Gaussian).then(|| scale(SIGMA));
            let sds: Vec<Tensor<2>> =
                data.groups.iter().map(|group| scale(&group.sd_name())).collect();
            for (group, sd) in data.groups.iter().zip(sds) {
                let z = m.sample_n(
                    &format!("{STANDARDISED}{}", group.name),
                    group.levels.len(),
                    Normal::new(0.0, 1.0),
                );
                terms.push(m.derived(&group.name, sd * z));
            }
            let likelihood = settings.family.likelihood(&design, Tensor::cat(terms, 1), sigma);
            let likelihood = counts.iter().fold(likelihood, Glm::with_counts);
            m.observe(&data.response.name, likelihood, &response);
        });
        Ok(labels.into_iter().fold(model, |model, (site, labels)| model.with_labels(&site, labels)))
    }

    fn coefficients(&self, m: &Context, units: &Units) -> Option<Tensor<2>> {
        let count = std::num::NonZero::new(units.shift.len())?.get();
        let name = format!("{STANDARDISED}{COEFFICIENTS}");
        let standardised = match self.coefficient_prior {
            CoefficientPrior::WeaklyInformative => {
                m.sample_n(&name, count, Normal::new(0.0, priors::WEAK))
            }
            _ => m.sample_n(&name, count, Flat::real()),
        };
        let matrix = m.constant(&units.matrix).reshape([count, count]);
        let coefficients =
            m.derived(COEFFICIENTS, standardised.matmul(matrix) + m.constant(&units.shift));
        if self.coefficient_prior != CoefficientPrior::WeaklyInformative {
            m.factor("Jacobian of the coefficients", m.constant(units.log_determinant));
        }
        if let CoefficientPrior::Normal(mean, sd) = self.coefficient_prior {
            m.factor(
                "prior of the coefficients",
                m.log_prob(COEFFICIENTS, Normal::new(mean, sd), &coefficients),
            );
        }
        Some(coefficients)
    }
}

fn without_standardised(fit: Fit) -> Result<Fit, Error> {
    let variables = fit.draws().variables();
    let is_means = |name: &str| {
        name.strip_prefix(STANDARDISED)
            .is_some_and(|rest| variables.iter().any(|other| other.name() == rest))
    };
    let kept = variables.iter().filter(|variable| !is_means(variable.name())).cloned().collect();
    let draws = Draws::new(fit.draws().count(), kept)?;
    Ok(fit.into_builder().draws(draws).build())
}
