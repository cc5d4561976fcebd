//! The priors of a mixed model.

use std::f64::consts::LN_2;

use vi_core::prelude::*;
use vi_core::{Error, Problem};
use vi_design::internal::Units;
use vi_math::lanes::Lanes;

/// The prior of each group's sd, and of a Gaussian response's `sigma`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum ScalePrior {
    /// Half-normal with a scale of 2.5 units; see [`CoefficientPrior::WeaklyInformative`](crate::CoefficientPrior).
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
    pub(super) fn declared(self, unit: f64) -> Box<dyn Distribution<Event = Scalar>> {
        match self {
            Self::WeaklyInformative => Box::new(HalfNormal::new(Units::WEAK * unit)),
            Self::Flat => Box::new(Flat::positive()),
            Self::Uniform(lower, upper) => Box::new(Uniform::new(lower, upper)),
            Self::HalfNormal(scale) => Box::new(HalfNormal::new(scale)),
            Self::HalfCauchy(scale) => Box::new(HalfCauchy::new(scale)),
            Self::InverseGamma(shape, scale) => Box::new(InverseGamma::new(shape, scale)),
        }
    }

    /// The power of the sd that it is stated on.
    fn power(self) -> i32 {
        if matches!(self, Self::InverseGamma(..)) { 2 } else { 1 }
    }

    /// The log density of each ln sd, up to a constant.
    pub(super) fn log_densities_of_logs(self, log_sds: Lanes, unit: f64) -> Lanes {
        let densities = self.log_densities(&log_sds.map(f64::exp).0, unit);
        let densities = densities.ok().and_then(|densities| densities.try_into().ok());
        densities.map_or(f64::NAN.into(), Lanes) + log_sds * f64::from(self.power())
    }

    /// Whether it has too much mass near zero to stop an exact fit from taking `sigma` there.
    pub(super) fn reaches_zero(self) -> bool {
        match self {
            Self::Uniform(lower, _) => lower == 0.0,
            Self::InverseGamma(..) => false,
            Self::WeaklyInformative | Self::Flat | Self::HalfNormal(_) | Self::HalfCauchy(_) => {
                true
            }
        }
    }

    /// The log density of each of `sds`, up to a constant.
    pub(super) fn log_densities(self, sds: &[f64], unit: f64) -> Result<Vec<f64>, Problem> {
        let stated = Vec::from_iter(sds.iter().map(|sd| sd.powi(self.power())));
        Ok(Data::from(&self.declared(unit).log_prob(&stated.into())?).to_vec())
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
        if self.power() == 1 {
            return m.sample(name, self.declared(unit));
        }
        let sd = m.sample(name, Flat::positive());
        let of_square = m.log_prob(name, self.declared(unit), sd.clone().square());
        m.factor(&format!("prior of {name}"), of_square + sd.clone().log() + LN_2);
        sd
    }
}
