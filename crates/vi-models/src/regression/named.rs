//! Priors that are given by a parameter's name.

use vi_core::Error;
use vi_core::prelude::*;
use vi_design::internal::{INTERCEPT, ParameterPrior};
use vi_design::{AnyFamily, Group, Parameter, RegressionData};

use super::priors::ScalePrior;

/// The name under which every correlation matrix takes its prior.
pub(super) const CORRELATIONS: &str = "cor";
/// An error lists at most this many names.
const MOST_LISTED: usize = 12;

/// The prior of one parameter of a regression, in the data's units; see [`Glmm::prior`](crate::Glmm::prior).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Prior {
    /// Over all the values that the parameter can take.
    Flat,
    /// Of a coefficient, by its mean and sd.
    Normal(f64, f64),
    /// Of a positive parameter, by the mean and sd of its logarithm.
    LogNormal(f64, f64),
    /// Of a positive parameter, by its shape and rate.
    Gamma(f64, f64),
    /// Of a probability.
    Beta(f64, f64),
    /// Of `cor`, which stands for every correlation matrix, by its concentration.
    Lkj(f64),
    /// Of a positive parameter.
    Scale(ScalePrior),
}

impl From<ScalePrior> for Prior {
    fn from(prior: ScalePrior) -> Self {
        Self::Scale(prior)
    }
}

/// The values that a parameter can take.
#[derive(Clone, Copy, PartialEq)]
enum Range {
    Real,
    Positive,
    Probability,
    Correlation,
}

impl Prior {
    /// The default of one of a family's parameters. None for a cut.
    pub(super) fn of(own: &Parameter, of_scales: ScalePrior) -> Option<Self> {
        Some(match own.prior {
            ParameterPrior::Scale => Self::Scale(of_scales),
            ParameterPrior::Normal(mean, sd) => Self::Normal(mean, sd),
            ParameterPrior::LogNormal(mean, sd) => Self::LogNormal(mean, sd),
            ParameterPrior::Gamma(shape, rate) => Self::Gamma(shape, rate),
            ParameterPrior::Beta(a, b) => Self::Beta(a, b),
            ParameterPrior::Cut(_) => return None,
        })
    }

    fn range(self) -> Range {
        match self {
            Self::Flat | Self::Normal(..) => Range::Real,
            Self::LogNormal(..) | Self::Gamma(..) | Self::Scale(_) => Range::Positive,
            Self::Beta(..) => Range::Probability,
            Self::Lkj(_) => Range::Correlation,
        }
    }

    /// The distribution as stated. That of a correlation is of its share of the way from -1 to 1.
    fn declared(self, unit: f64) -> Box<dyn Distribution<Event = Scalar>> {
        match self {
            Self::Flat => Box::new(Flat::real()),
            Self::Normal(mean, sd) => Box::new(Normal::new(mean, sd)),
            Self::LogNormal(mean, sd) => Box::new(LogNormal::new(mean, sd)),
            Self::Gamma(shape, rate) => Box::new(Gamma::new(shape, rate)),
            Self::Beta(a, b) => Box::new(Beta::new(a, b)),
            Self::Lkj(concentration) => Box::new(Beta::new(concentration, concentration)),
            Self::Scale(prior) => prior.declared(unit),
        }
    }

    /// Declares one parameter. `unit` is that of a default prior of sds.
    pub(super) fn sample(self, m: &Context, name: &str, unit: f64) -> Tensor<2> {
        match self {
            Self::Scale(prior) => prior.sample(m, name, unit),
            _ => m.sample(name, self.declared(unit)),
        }
    }

    /// The log density of each of `draws`, up to a constant.
    pub(super) fn log_densities(self, draws: &[f64], unit: f64) -> Result<Vec<f64>, Error> {
        let stated = |draws: &[f64]| {
            Ok(Data::from(&self.declared(unit).log_prob(&draws.to_vec().into())?).to_vec())
        };
        match self {
            Self::Scale(prior) => prior.log_densities(draws, unit),
            _ => stated(draws),
        }
        .map_err(|problem| problem.at("prior"))
    }
}

/// A family, and the priors that were given by name; what [`Glmm::prior`](crate::Glmm::prior) makes of a family.
#[derive(Clone, Debug)]
pub struct Specification {
    pub(super) family: AnyFamily,
    pub(super) named: Named,
}

impl<F: Into<AnyFamily>> From<F> for Specification {
    fn from(family: F) -> Self {
        Self { family: family.into(), named: Named::default() }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Named(pub Vec<(String, Prior)>);

impl Named {
    pub fn get(&self, name: &str) -> Option<Prior> {
        self.0.iter().find(|own| own.0 == name).map(|own| own.1)
    }

    /// With each `Flat` as the prior that it means. An error unless each name is one parameter's of the
    /// model, and its prior is over that parameter's values.
    pub fn resolved(&self, family: &AnyFamily, outline: &RegressionData) -> Result<Self, Error> {
        let (known, mut resolved) = (parameters(family, outline), Self::default());
        for (name, prior) in &self.0 {
            let refuse =
                |cause: String| Err(Error::argument("prior", format!("names `{name}`{cause}")));
            let Some(&(_, range)) = known.iter().find(|own| own.0 == *name) else {
                return refuse(unknown(name, &known));
            };
            let (flat, what) = match range {
                Range::Real => (Prior::Flat, "can be any number; give it a normal or a flat prior"),
                Range::Positive => (
                    Prior::Scale(ScalePrior::Flat),
                    "is positive; give it a gamma, log-normal, half-normal, half-Cauchy or uniform prior",
                ),
                Range::Probability => {
                    (Prior::Beta(1.0, 1.0), "is a probability; give it a beta prior")
                }
                Range::Correlation => {
                    (Prior::Lkj(1.0), "stands for correlation matrices; give it an LKJ prior")
                }
            };
            let prior = if *prior == Prior::Flat { flat } else { *prior };
            if resolved.get(name).is_some() {
                return refuse(" twice; give it one prior".into());
            } else if prior.range() != range {
                return refuse(format!(", which {what}"));
            } else if let Prior::Scale(prior) = prior {
                prior.validate()?;
            }
            prior
                .declared(1.0)
                .validate()
                .map_err(|problem| problem.at(format!("prior of {name}")))?;
            resolved.0.push((name.clone(), prior));
        }
        Ok(resolved)
    }
}

/// Those that can take a prior by name.
fn parameters(family: &AnyFamily, outline: &RegressionData) -> Vec<(String, Range)> {
    let own = family.parameters().into_iter();
    let mut known =
        Vec::from_iter(own.filter_map(|own| {
            Some((own.name.clone(), Prior::of(&own, ScalePrior::Flat)?.range()))
        }));
    if Group::blocks(outline.groups()).any(|block| block.len() > 1) {
        known.push((CORRELATIONS.into(), Range::Correlation));
    }
    for suffix in family.suffixes() {
        let groups = outline.groups().iter().map(|group| &group.name);
        let scaled = groups.chain(outline.smooths().iter().map(|smooth| &smooth.name));
        known.extend(scaled.map(|name| (format!("sd({name}{suffix})"), Range::Positive)));
        let columns = outline.columns().iter().map(|column| &column.name);
        let columns = columns.filter(|name| !family.has_cuts() || *name != INTERCEPT);
        known.extend(columns.map(|name| (format!("{name}{suffix}"), Range::Real)));
    }
    known
}

fn unknown(name: &str, known: &[(String, Range)]) -> String {
    let remedy = if name.starts_with("cut[") {
        "cuts take the prior of the coefficients".into()
    } else if name.starts_with("cor(") {
        format!("`{CORRELATIONS}` stands for every correlation matrix")
    } else {
        let listed = Vec::from_iter(known.iter().take(MOST_LISTED).map(|own| own.0.as_str()));
        let more = if known.len() > MOST_LISTED { " and so on" } else { "" };
        format!("choose from `{}`{more}", listed.join("`, `"))
    };
    format!(", which is no parameter that can take one; {remedy}")
}
