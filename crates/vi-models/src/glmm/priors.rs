//! The priors of a mixed model.

use std::f64::consts::LN_2;

use vi_core::Error;
use vi_core::prelude::*;
use vi_stats::simd::dot;

use super::units::Units;

/// The width of the default priors, in units of the data.
pub(super) const WEAK: f64 = 2.5;

/// The prior of every coefficient, the intercept included.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum CoefficientPrior {
    /// Normal with sd 2.5 on standardised data: a change of one sd in a column moves the predictor
    /// by about 2.5 units at most. A unit is the response's sd if it is Gaussian, and otherwise 1.
    #[default]
    WeaklyInformative,
    /// Flat.
    Flat,
    /// Normal, by its mean and sd in the data's own units.
    Normal(f64, f64),
}

/// The prior of each group's sd, and of a Gaussian response's `sigma`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum ScalePrior {
    /// Half-normal with a scale of 2.5 units; see [`CoefficientPrior::WeaklyInformative`].
    #[default]
    WeaklyInformative,
    /// Flat above zero.
    Flat,
    /// Uniform, by its lower and upper bound.
    Uniform(f64, f64),
    /// Half-normal, by its scale.
    HalfNormal(f64),
    /// Half-Cauchy, by its scale.
    HalfCauchy(f64),
    /// Inverse-gamma on the square, by its shape and scale.
    InverseGamma(f64, f64),
}

impl CoefficientPrior {
    /// The prior of the standardised coefficients as -xᵀQx / 2 + bᵀx: Q, row-major, and b.
    pub(super) fn quadratic(self, units: &Units) -> (Vec<f64>, Vec<f64>) {
        // Keeps a flat prior on collinear columns from making Q + CᵀWC singular.
        const NEARLY_FLAT: f64 = 1e-6;
        let order = units.shift.len();
        let cells = (0..order * order).map(|at| (at / order, at % order));
        let Self::Normal(mean, sd) = self else {
            let precision = if self == Self::Flat { NEARLY_FLAT } else { WEAK.powi(-2) };
            return (
                cells.map(|(i, j)| if i == j { precision } else { 0.0 }).collect(),
                vec![0.0; order],
            );
        };
        let row = |i: usize| &units.matrix[i * order..][..order];
        let offsets: Vec<f64> = units.shift.iter().map(|shift| mean - shift).collect();
        let pulls = (0..order).map(|i| dot(row(i), &offsets) / (sd * sd));
        (cells.map(|(i, j)| dot(row(i), row(j)) / (sd * sd)).collect(), pulls.collect())
    }

    pub(super) fn validate(self) -> Result<(), Error> {
        match self {
            Self::Normal(mean, sd) => {
                Normal::new(mean, sd).validate().map_err(|problem| problem.at("coefficient_prior"))
            }
            _ => Ok(()),
        }
    }
}

impl ScalePrior {
    pub(super) fn validate(self) -> Result<(), Error> {
        if matches!(self, Self::Uniform(lower, _) if lower < 0.0) {
            return Err(Error::argument(
                "scale_prior",
                "reaches below 0, where no sd lies; start it at 0",
            ));
        }
        self.declared(1.0).validate().map_err(|problem| problem.at("scale_prior"))
    }

    /// The distribution as stated: of the sd, or for [`Self::InverseGamma`] of its square.
    fn declared(self, unit: f64) -> Box<dyn Distribution<Event = Scalar>> {
        match self {
            Self::WeaklyInformative => Box::new(HalfNormal::new(WEAK * unit)),
            Self::Flat => Box::new(Flat::positive()),
            Self::Uniform(lower, upper) => Box::new(Uniform::new(lower, upper)),
            Self::HalfNormal(scale) => Box::new(HalfNormal::new(scale)),
            Self::HalfCauchy(scale) => Box::new(HalfCauchy::new(scale)),
            Self::InverseGamma(shape, scale) => Box::new(InverseGamma::new(shape, scale)),
        }
    }

    /// The log density of ln sd.
    pub(super) fn log_density_of_log(self, log_sd: f64, unit: f64) -> f64 {
        let log_value = if matches!(self, Self::InverseGamma(..)) { 2.0 * log_sd } else { log_sd };
        let density = self.declared(unit).log_prob(&log_value.exp().into());
        density.map_or(f64::NAN, |density| density.into_scalar::<f64>() + log_value)
    }

    /// An sd that the prior allows.
    pub(super) fn plausible(self, unit: f64) -> f64 {
        match self {
            Self::Uniform(lower, upper) if !(lower < unit && unit < upper) => 0.5 * (lower + upper),
            _ => unit,
        }
    }

    /// Declares one sd.
    pub(super) fn sample(self, m: &Context, name: &str, unit: f64) -> Tensor<2> {
        if !matches!(self, Self::InverseGamma(..)) {
            return m.sample(name, self.declared(unit));
        }
        let sd = m.sample(name, Flat::positive());
        let of_square = m.log_prob(name, self.declared(unit), sd.clone().square());
        m.factor(&format!("prior of {name}"), of_square + sd.clone().log() + LN_2);
        sd
    }
}
