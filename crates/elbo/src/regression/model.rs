//! A regression and its settings.

use vi_design::{AnyFamily, Family};
use vi_models::Prior;

use super::priors::{CoefficientChoice, NamedPrior, ScaleChoice};
use crate::settings::{Algorithm, GuideKind, Settings, common_setters, setters};

/// A regression, with or without group effects, from a formula as in R and lme4.
///
/// ```no_run
/// use elbo::prelude::*;
///
/// let model = Regression::new("use ~ age + urban + (1|district)").family(Family::Logit);
/// let fit = model.fit("contraception.csv")?;
/// fit.save("contraception")?;
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Regression {
    pub(super) formula: String,
    pub(super) family: AnyFamily,
    pub(super) method: Algorithm,
    pub(super) coefficient_prior: Option<CoefficientChoice>,
    pub(super) scale_prior: Option<ScaleChoice>,
    pub(super) priors: Vec<NamedPrior>,
    pub(super) weights: Option<String>,
    pub(super) levels: Vec<String>,
    pub(super) loo: bool,
    pub(super) check: bool,
    pub(super) guide: Option<GuideKind>,
    pub(super) allow_collinear: bool,
    pub(super) settings: Settings,
}

impl Regression {
    /// A Gaussian one, with weak priors that are scaled to the data.
    pub fn new(formula: impl Into<String>) -> Self {
        Self {
            formula: formula.into(),
            family: Family::Gaussian.into(),
            method: Algorithm::Auto,
            coefficient_prior: None,
            scale_prior: None,
            priors: Vec::new(),
            weights: None,
            levels: Vec::new(),
            loo: false,
            check: false,
            guide: None,
            allow_collinear: false,
            settings: Settings::default(),
        }
    }

    setters! {
        /// Sets the distribution of the response: a [`Family`], one of the [`families`](crate::families), or a
        /// [`ResponseFamily`](vi_design::ResponseFamily) of your own.
        family(family: impl Into<AnyFamily>) => family = family.into();
        /// Sets the algorithm.
        method(method: Algorithm) => method = method;
        /// Sets the prior of every coefficient, the intercept included, in the data's units.
        coefficient_prior(prior: impl Into<CoefficientChoice>) => coefficient_prior = prior.into().unless_default();
        /// Sets the prior of `sigma` and of each group's sd.
        scale_prior(prior: impl Into<ScaleChoice>) => scale_prior = prior.into().unless_default();
        /// Has each row count as many times as this column says.
        weights(column: &str) => weights = Some(column.to_owned());
        /// Sets the order of the response's levels, which are otherwise sorted. The first is the lowest, or the baseline.
        levels(levels: impl IntoIterator<Item = impl ToString>) => levels = levels.into_iter().map(|level| level.to_string()).collect();
        /// Whether to score each row as if it had been left out, for [`Fitted::loo`](crate::Fitted::loo) and [`compare`](crate::compare).
        loo(loo: bool) => loo = loo;
        /// Whether to check a fit in closed form or by ADVI, by comparing it with the default fit.
        check(check: bool) => check = check;
        /// Fits by ADVI, with this guide.
        guide(guide: impl Into<Option<GuideKind>>) => guide = guide.into();
        /// Multiplies the work that the default fit's chains may do; see [`Auto::effort`](vi_core::Auto::effort).
        effort(effort: impl Into<Option<f64>>) => settings.effort = effort.into();
        /// Whether to fit even if some columns determine another, so that only the prior tells them apart.
        allow_collinear(allow: bool) => allow_collinear = allow;
    }

    /// Sets the prior of one coefficient, sd or parameter of the family, by its name in the fit; or under the
    /// name `cor`, that of every correlation matrix.
    pub fn prior(mut self, name: &str, prior: impl Into<Prior>) -> Self {
        self.priors.push(NamedPrior { name: name.to_owned(), prior: prior.into() });
        self
    }

    pub(super) fn has_prior(&self, name: &str) -> bool {
        self.priors.iter().any(|own| own.name == name)
    }

    /// Gives each coefficient a prior of its own width, by automatic relevance determination.
    pub fn ard(self) -> Self {
        self.coefficient_prior(CoefficientChoice::ard())
    }

    common_setters!();
}
