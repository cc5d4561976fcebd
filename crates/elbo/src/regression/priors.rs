//! Priors with the words that state them, from values or from text such as `normal:0,1`.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;
use vi_models::{CoefficientPrior, Prior, ScalePrior};

use crate::error::{Error, Result};
use crate::wording::spelling;

/// A [`CoefficientPrior`], or one parsed from `flat`, `normal:MEAN,SD` or `ard`.
#[derive(Clone, Debug, Serialize)]
pub struct CoefficientChoice {
    /// As the output states it.
    pub(super) text: String,
    /// None for ARD, which is a model of its own.
    #[serde(skip)]
    pub(super) prior: Option<CoefficientPrior>,
}

/// A [`ScalePrior`], or one parsed from `flat`, `uniform:LO,HI`, `half-normal:SD`,
/// `half-cauchy:SCALE` or `inv-gamma:A,B`.
#[derive(Clone, Debug, Serialize)]
pub struct ScaleChoice {
    /// As the output states it.
    pub(super) text: String,
    #[serde(skip)]
    pub(super) prior: ScalePrior,
}

/// A parameter's name and its [`Prior`], parsed from such as `age=normal:0,1`, `shape=gamma:2,0.1` or `cor=lkj:2`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NamedPrior {
    /// As the fit has it.
    pub name: String,
    /// In the data's units.
    pub prior: Prior,
}

/// As the output states it.
impl fmt::Display for NamedPrior {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.prior {
            Prior::Scale(prior @ ScalePrior::InverseGamma(..)) => {
                write!(f, "{}^2 ~ {}", self.name, in_words(&prior))
            }
            Prior::Scale(prior) => write!(f, "{} ~ {}", self.name, in_words(&prior)),
            prior => write!(f, "{} ~ {}", self.name, in_words(&prior)),
        }
    }
}

impl Serialize for NamedPrior {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

impl FromStr for NamedPrior {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        const CHOICES: &str = "give NAME=DIST, where DIST is flat, normal:MEAN,SD, gamma:SHAPE,RATE, exponential:RATE, \
            log-normal:MEAN,SD, beta:A,B, lkj:ETA, or any that `--prior-scale` takes; an SD, a shape or a rate is above 0";
        let (name, stated) = text.rsplit_once('=').ok_or_else(|| Error::usage(CHOICES))?;
        let (kind, numbers, _) = parts(stated.trim())?;
        let prior = match (kind, &numbers[..]) {
            ("flat", []) => Prior::Flat,
            ("normal", &[mean, sd]) if sd > 0.0 => Prior::Normal(mean, sd),
            ("log-normal" | "lognormal", &[mean, sd]) if sd > 0.0 => Prior::LogNormal(mean, sd),
            ("gamma", &[shape, rate]) if shape > 0.0 && rate > 0.0 => Prior::Gamma(shape, rate),
            ("exponential", &[rate]) if rate > 0.0 => Prior::Gamma(1.0, rate),
            ("beta", &[a, b]) if a > 0.0 && b > 0.0 => Prior::Beta(a, b),
            ("lkj", &[concentration]) if concentration > 0.0 => Prior::Lkj(concentration),
            _ => stated
                .trim()
                .parse::<ScaleChoice>()
                .map_err(|_| Error::usage(CHOICES))?
                .prior
                .into(),
        };
        Ok(Self { name: name.trim().to_owned(), prior })
    }
}

impl CoefficientChoice {
    pub(super) fn ard() -> Self {
        Self { text: "ard".into(), prior: None }
    }

    pub(super) fn unless_default(self) -> Option<Self> {
        (self.prior != Some(CoefficientPrior::default())).then_some(self)
    }
}

impl ScaleChoice {
    pub(super) fn unless_default(self) -> Option<Self> {
        (self.prior != ScalePrior::default()).then_some(self)
    }
}

impl From<CoefficientPrior> for CoefficientChoice {
    fn from(prior: CoefficientPrior) -> Self {
        Self { text: in_words(&prior), prior: Some(prior) }
    }
}

impl From<ScalePrior> for ScaleChoice {
    fn from(prior: ScalePrior) -> Self {
        Self { text: in_words(&prior), prior }
    }
}

/// `HalfNormal(2.0)` gives `half-normal(2)`.
fn in_words(prior: &impl std::fmt::Debug) -> String {
    spelling(prior).replace("inverse", "inv").replace(".0,", ",").replace(".0)", ")")
}

impl FromStr for CoefficientChoice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, numbers, text) = parts(text)?;
        let prior = match (name, &numbers[..]) {
            ("flat", []) => Some(CoefficientPrior::Flat),
            ("normal", &[mean, sd]) if sd > 0.0 => Some(CoefficientPrior::Normal(mean, sd)),
            ("ard", []) => None,
            _ => return Err(Error::usage("give flat, ard, or normal:MEAN,SD with an SD above 0")),
        };
        Ok(Self { text, prior })
    }
}

impl FromStr for ScaleChoice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, numbers, text) = parts(text)?;
        let prior = match (name, &numbers[..]) {
            ("flat", []) => ScalePrior::Flat,
            ("uniform", &[low, high]) if 0.0 <= low && low < high => ScalePrior::Uniform(low, high),
            ("uniform", _) => return Err(Error::usage("give uniform:LO,HI with 0 <= LO < HI")),
            ("half-normal", &[sd]) if sd > 0.0 => ScalePrior::HalfNormal(sd),
            ("half-cauchy", &[scale]) if scale > 0.0 => ScalePrior::HalfCauchy(scale),
            ("inv-gamma", &[a, b]) if a > 0.0 && b > 0.0 => ScalePrior::InverseGamma(a, b),
            _ => {
                return Err(Error::usage(
                    "give flat, uniform:LO,HI, half-normal:SD, half-cauchy:SCALE or inv-gamma:A,B, \
                     with numbers above 0",
                ));
            }
        };
        Ok(Self { text, prior })
    }
}

/// The name, the numbers, and both in the usual notation.
fn parts(text: &str) -> Result<(&str, Vec<f64>, String)> {
    let Some((name, list)) = text.split_once(':') else {
        return Ok((text, Vec::new(), text.to_owned()));
    };
    let words: Vec<&str> = list.split(',').map(str::trim).collect();
    // Their squares must be within the range of f64.
    let is_usable = |x: &f64| *x == 0.0 || (1e-100..=1e100).contains(&x.abs());
    let numbers = words.iter().map(|word| word.parse().ok().filter(is_usable));
    let numbers = numbers.collect::<Option<_>>().ok_or_else(|| {
        Error::usage(
            "after the colon give numbers, separated by commas, of a size from 1e-100 to 1e100",
        )
    })?;
    Ok((name, numbers, format!("{name}({})", words.join(", "))))
}
