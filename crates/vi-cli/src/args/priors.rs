//! Priors as they are typed: a name, then perhaps a colon and numbers.

use serde::Serialize;
use vi_models::{CoefficientPrior, ScalePrior};

#[derive(Clone, Serialize)]
pub struct CoefficientChoice {
    /// As the output states it.
    pub text: String,
    /// None for ARD, which is a model of its own.
    #[serde(skip)]
    pub prior: Option<CoefficientPrior>,
}

#[derive(Clone, Serialize)]
pub struct ScaleChoice {
    /// As the output states it.
    pub text: String,
    #[serde(skip)]
    pub prior: ScalePrior,
}

pub(super) fn coefficients(text: &str) -> Result<CoefficientChoice, &'static str> {
    let (name, numbers, text) = parts(text)?;
    let prior = match (name, &numbers[..]) {
        ("flat", []) => Some(CoefficientPrior::Flat),
        ("normal", &[mean, sd]) if sd > 0.0 => Some(CoefficientPrior::Normal(mean, sd)),
        ("ard", []) => None,
        _ => return Err("give flat, ard, or normal:MEAN,SD with an SD above 0"),
    };
    Ok(CoefficientChoice { text, prior })
}

pub(super) fn scales(text: &str) -> Result<ScaleChoice, &'static str> {
    let (name, numbers, text) = parts(text)?;
    let prior = match (name, &numbers[..]) {
        ("flat", []) => ScalePrior::Flat,
        ("uniform", &[low, high]) if 0.0 <= low && low < high => ScalePrior::Uniform(low, high),
        ("uniform", _) => return Err("give uniform:LO,HI with 0 <= LO < HI"),
        ("half-normal", &[sd]) if sd > 0.0 => ScalePrior::HalfNormal(sd),
        ("half-cauchy", &[scale]) if scale > 0.0 => ScalePrior::HalfCauchy(scale),
        ("inv-gamma", &[a, b]) if a > 0.0 && b > 0.0 => ScalePrior::InverseGamma(a, b),
        _ => {
            return Err("give flat, uniform:LO,HI, half-normal:SD, half-cauchy:SCALE or \
                        inv-gamma:A,B, with numbers above 0");
        }
    };
    Ok(ScaleChoice { text, prior })
}

/// The name, the numbers, and both in the usual notation.
fn parts(text: &str) -> Result<(&str, Vec<f64>, String), &'static str> {
    let Some((name, list)) = text.split_once(':') else {
        return Ok((text, Vec::new(), text.to_owned()));
    };
    let words: Vec<&str> = list.split(',').map(str::trim).collect();
    // Their squares must be within the range of f64.
    let is_usable = |x: &f64| *x == 0.0 || (1e-100..=1e100).contains(&x.abs());
    let numbers = words.iter().map(|word| word.parse().ok().filter(is_usable));
    let numbers = numbers.collect::<Option<_>>().ok_or(
        "after the colon give numbers, separated by commas, of a size from 1e-100 to 1e100",
    )?;
    Ok((name, numbers, format!("{name}({})", words.join(", "))))
}
