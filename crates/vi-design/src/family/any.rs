//! The handle in which models hold a family.

use std::any::Any;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::{fmt, ops};

use vi_runtime::InputError;

use super::definition::{Family, ResponseFamily, Responses};
use super::link::Link;
use super::parameter::ParameterPrior;
use super::rows::Given;
use super::{gaussian, logit, poisson, probit};

/// A [`Family`] or any [`ResponseFamily`], by `into()`. Clones share it.
#[derive(Clone)]
pub struct AnyFamily(Arc<dyn ResponseFamily>);

impl AnyFamily {
    /// The built-in family that has this [`name`](ResponseFamily::name).
    pub fn named(name: &str) -> Result<Self, InputError> {
        let found = super::built_in().into_iter().find(|known| known.name() == name);
        found.map(Self).ok_or_else(|| {
            let cause = format!(
                "is `{name}`, which is not built in; a program that defines it can give it to a \
                 reopened fit with `with_family`"
            );
            InputError::argument("family", cause)
        })
    }

    /// With these [`levels`](ResponseFamily::levels), if it is a family that has any.
    #[must_use]
    pub fn on_levels(&self, levels: &[String]) -> Self {
        self.with_levels(levels).map_or_else(|| self.clone(), |family| Self(family.into()))
    }

    /// What follows the name of a coefficient or a group, for each of a row's predictors.
    #[doc(hidden)]
    pub fn suffixes(&self) -> Vec<String> {
        match self.responses() == Responses::Categories {
            true => self.levels().iter().skip(1).map(|level| format!("[{level}]")).collect(),
            false => vec![String::new()],
        }
    }

    /// Whether its parameters are [cuts](crate::Parameter::cuts).
    #[doc(hidden)]
    pub fn has_cuts(&self) -> bool {
        self.parameters().iter().any(|own| matches!(own.prior, ParameterPrior::Cut(_)))
    }

    /// Refuses a finite response, with the words for those that it allows beside this `companion`.
    #[doc(hidden)]
    pub fn check_row(&self, y: f64, companion: f64) -> Result<(), &'static str> {
        self.check(y)?;
        if self.responses() == Responses::Successes && y > companion {
            return Err("no more successes than trials");
        } else if self.responses().has_levels() && y >= self.levels().len() as f64 {
            return Err("the position of one of the family's levels, from 0");
        }
        Ok(())
    }

    /// Whether it is one of elbo's own.
    #[doc(hidden)]
    pub fn is_built_in(&self) -> bool {
        let kind = |family: &dyn Any| family.type_id();
        super::built_in().iter().any(|known| kind(&**known) == kind(&*self.0))
    }

    /// Whether the log density is quadratic in the predictor, with one sd.
    #[doc(hidden)]
    pub fn is_gaussian(&self) -> bool {
        self.kernel() == Some(Family::Gaussian)
    }

    /// The names of those of its parameters that take the model's prior of sds.
    #[doc(hidden)]
    pub fn scales(&self) -> Vec<String> {
        let scales = self.parameters().into_iter().filter(|own| own.prior == ParameterPrior::Scale);
        scales.map(|own| own.name).collect()
    }

    /// The position of the parameter that is the scale of noise about the predictor, if one is.
    #[doc(hidden)]
    pub fn noise_scale(&self) -> Option<usize> {
        let scale = self.parameters().iter().position(|own| own.prior == ParameterPrior::Scale);
        scale.filter(|_| self.link() == Link::Identity)
    }

    /// Values of its parameters to assume before any fit, where the predictor has this `unit`.
    #[doc(hidden)]
    pub fn typical_parameters(&self, unit: f64) -> Vec<f64> {
        self.parameters().iter().map(|parameter| parameter.typical(unit)).collect()
    }

    /// A predictor about which to expand a row's likelihood, before anything is known.
    #[doc(hidden)]
    pub fn starting_predictor(&self, y: f64) -> f64 {
        match self.link() {
            Link::Identity | Link::Log => self.link().predictor(y + self.pseudocount()),
            Link::Logit | Link::Probit => 0.0,
        }
    }

    /// What is added to a discrete total, so that its link is finite.
    pub(crate) fn pseudocount(&self) -> f64 {
        if self.responses().is_continuous() { 0.0 } else { 0.5 }
    }

    /// The predictor that gives about this total over these rows.
    pub(crate) fn link_of_total(&self, total: f64, rows: f64) -> f64 {
        self.link().predictor((total + self.pseudocount()) / (rows + 2.0 * self.pseudocount()))
    }

    /// An error if a slope disagrees with central differences of the density, at `y` and near this
    /// `predictor`. A fit would otherwise only fail to converge, with no word of why.
    #[doc(hidden)]
    pub fn check_slopes(&self, y: f64, predictor: f64, unit: f64) -> Result<(), InputError> {
        /// A share of each argument's size; and the agreement asked for, far above its error.
        const STEP: f64 = 1e-5;
        const TOLERANCE: f64 = 1e-3;
        let point = [vec![predictor], self.typical_parameters(unit)].concat();
        let terms = |at: &[f64]| self.log_likelihood(y, Given::new(at[0], &at[1..]));
        let ([value, slope, _], mut slopes) = (terms(&point), vec![0.0; point.len()]);
        slopes[0] = slope;
        self.parameter_slopes(y, Given::new(predictor, &point[1..]), &mut slopes[1..]);
        let names = self.parameters().into_iter().map(|own| format!("`{}`", own.name));
        for (at, name) in ["the predictor".to_owned()].into_iter().chain(names).enumerate() {
            let size = if at == 0 || point[at] == 0.0 { unit } else { point[at].abs() };
            let (mut above, mut below) = (point.clone(), point.clone());
            (above[at], below[at]) = (point[at] + STEP * size, point[at] - STEP * size);
            let found = (terms(&above)[0] - terms(&below)[0]) / (above[at] - below[at]);
            let allowed = TOLERANCE * (found.abs() + (1.0 + STEP * value.abs()) / size);
            if (found - slopes[at]).abs() > allowed {
                let cause = format!(
                    "gives a slope of {} in {name} for a response of {y}, where its log density has \
                     {found}; correct `log_likelihood` or `parameter_slopes`",
                    slopes[at]
                );
                return Err(InputError::argument(self.name(), cause));
            }
        }
        Ok(())
    }
}

impl<F: ResponseFamily> From<F> for AnyFamily {
    fn from(family: F) -> Self {
        Self(Arc::new(family))
    }
}

impl From<Family> for AnyFamily {
    fn from(family: Family) -> Self {
        match family {
            Family::Gaussian => gaussian::Gaussian.into(),
            Family::Logit => logit::Logit.into(),
            Family::Probit => probit::Probit.into(),
            Family::Poisson => poisson::Poisson.into(),
        }
    }
}

impl ops::Deref for AnyFamily {
    type Target = dyn ResponseFamily;

    fn deref(&self) -> &Self::Target {
        &*self.0
    }
}

impl fmt::Debug for AnyFamily {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

// A family is a set of formulas, with no state that a panic could leave half changed.
impl UnwindSafe for AnyFamily {}
impl RefUnwindSafe for AnyFamily {}
