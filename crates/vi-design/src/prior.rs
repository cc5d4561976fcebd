//! The prior of a regression's coefficients, for every method.

use vi_math::dense;
use vi_math::special::LN_SQRT_2PI;
use vi_runtime::InputError;

use crate::units::transform::Units;

/// The prior of every coefficient, the intercept included.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum CoefficientPrior {
    /// Normal with sd 2.5 on columns that are centred, uncorrelated and of sd 1, so that no shift, unit
    /// or baseline of a column changes a prediction. The predictor's unit is the response's sd if that
    /// is Gaussian. Otherwise it is 1, doubled until it covers the spread that the rows plainly show.
    #[default]
    WeaklyInformative,
    /// Flat.
    Flat,
    /// Normal, by its mean and sd in the data's own units.
    Normal(f64, f64),
    /// Normal with sd 2.5 on each standardised column. Checkpoints of format version 1 have it as their
    /// default. Not part of the stable API.
    #[doc(hidden)]
    Standardised,
}

impl CoefficientPrior {
    /// An error unless the prior's numbers make a distribution.
    pub fn validate(self) -> Result<(), InputError> {
        match self {
            Self::Normal(mean, sd) if !(mean.is_finite() && sd.is_finite() && sd > 0.0) => {
                let cause =
                    format!("has mean {mean} and sd {sd}; give finite ones, the sd above 0");
                Err(InputError::argument("coefficient_prior", cause))
            }
            _ => Ok(()),
        }
    }

    /// What it says of the coefficients in these `units`.
    #[doc(hidden)]
    pub fn in_units(self, units: &Units) -> NormalPrior {
        let (mean, sd, is_standardised) = match self {
            Self::WeaklyInformative | Self::Standardised => (0.0, Units::WEAK, true),
            Self::Flat => (0.0, f64::INFINITY, false),
            Self::Normal(mean, sd) => (mean, sd, false),
        };
        let each = if sd.is_finite() { sd.ln() + LN_SQRT_2PI } else { 0.0 };
        let log_jacobian = if is_standardised { 0.0 } else { units.log_determinant };
        let log_peak = log_jacobian - units.columns.len() as f64 * each;
        NormalPrior { mean, precision: sd.powi(-2), is_standardised, log_peak }
    }
}

/// Independent normals, on the coefficients or on their standardised forms.
#[derive(Clone, Copy, Debug)]
pub struct NormalPrior {
    /// Of each.
    pub mean: f64,
    /// Of each; 0 if the prior is flat.
    pub precision: f64,
    /// Which of the two they are on.
    pub is_standardised: bool,
    /// The highest log density of the standardised coefficients.
    pub log_peak: f64,
}

impl NormalPrior {
    /// The precision matrix of the standardised coefficients, row-major, and their mean. If the
    /// prior is flat, each gets the precision `flat`.
    pub fn standardised(&self, units: &Units, flat: f64) -> (Vec<f64>, Vec<f64>) {
        let order = units.columns.len();
        let diagonal = |precision| dense::diagonal_matrix(std::iter::repeat_n(precision, order));
        match (self.precision > 0.0, self.is_standardised) {
            (false, _) => (diagonal(flat), vec![0.0; order]),
            (true, true) => (diagonal(self.precision), vec![self.mean; order]),
            (true, false) => {
                let mean = units.standardised(&vec![self.mean; order]);
                (units.standardised_precision(&diagonal(self.precision)), mean)
            }
        }
    }
}
