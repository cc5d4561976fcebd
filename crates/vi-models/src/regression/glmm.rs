//! The settings of a generalised linear mixed model.

use vi_design::{AnyFamily, CoefficientPrior, Family};

use super::named::{Named, Prior, Specification};
use super::priors::ScalePrior;

/// A regression with any number of crossed or nested group effects, of a [`Family`] or of any
/// [`ResponseFamily`](crate::ResponseFamily).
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
pub struct Glmm<F = Family> {
    pub(super) family: F,
    pub(super) coefficient_prior: CoefficientPrior,
    pub(super) scale_prior: ScalePrior,
}

/// The one type that the model's parts see.
pub(super) struct Settings {
    pub family: AnyFamily,
    pub coefficient_prior: CoefficientPrior,
    pub scale_prior: ScalePrior,
    pub named: Named,
}

impl<F: Clone + Into<Specification>> Glmm<F> {
    /// With weakly informative priors that are scaled to the data.
    pub fn new(family: F) -> Self {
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

    /// Sets the prior of one coefficient, sd or parameter of the family, by its name in the fit; or under
    /// the name `cor`, that of every correlation matrix.
    pub fn prior(self, name: &str, prior: impl Into<Prior>) -> Glmm<Specification> {
        let Self { family, coefficient_prior, scale_prior } = self;
        let mut family: Specification = family.into();
        family.named.0.push((name.to_owned(), prior.into()));
        Glmm { family, coefficient_prior, scale_prior }
    }

    pub(super) fn settings(&self) -> Settings {
        let Self { coefficient_prior, scale_prior, .. } = *self;
        let Specification { family, named } = self.family.clone().into();
        Settings { family, coefficient_prior, scale_prior, named }
    }
}
