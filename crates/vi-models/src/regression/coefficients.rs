//! The sites of a mixed model's coefficients.

use vi_core::prelude::*;
use vi_design::internal::{INTERCEPT, Units};
use vi_design::{CoefficientPrior, RegressionData};

use super::glmm::Settings;
use super::named::Prior;
use super::penalty::Penalty;
use super::terms::{COEFFICIENTS, CUTS};

/// A site that is only a means of sampling others, and is left out of fits.
pub(super) const STANDARDISED_COEFFICIENTS: &str = "standardised coefficients";

/// Those of one predictor.
pub(super) struct Coefficients {
    pub site: String,
    pub names: Vec<String>,
    /// Each one's own prior, if it has one.
    pub own: Vec<Option<Prior>>,
    common: CoefficientPrior,
}

impl Coefficients {
    /// Of each predictor.
    pub fn all(settings: &Settings, outline: &RegressionData) -> Vec<Self> {
        let (family, common) = (&settings.family, settings.coefficient_prior);
        let of_intercept = match common {
            CoefficientPrior::Normal(mean, sd) if family.has_cuts() => {
                Some(Prior::Normal(-mean, sd / (family.parameters().len() as f64).sqrt()))
            }
            _ => None,
        };
        let own =
            |name: &String| settings.named.get(name).or(of_intercept.filter(|_| name == INTERCEPT));
        let of_predictor = |suffix: String| {
            let names =
                Vec::from_iter(outline.columns().iter().map(|own| format!("{}{suffix}", own.name)));
            let site = format!("{STANDARDISED_COEFFICIENTS}{suffix}");
            Self { site, own: names.iter().map(own).collect(), names, common }
        };
        family.suffixes().into_iter().map(of_predictor).collect()
    }

    pub fn penalty(&self, units: &Units) -> Penalty {
        Penalty::new(self.common, units, &self.own)
    }

    /// The same, where the common prior would not do as well.
    pub fn special_penalty(&self, units: &Units) -> Option<Penalty> {
        self.own.iter().any(Option::is_some).then(|| self.penalty(units))
    }

    /// Adds the prior of the `standardised` ones, and gives them in the data's units.
    pub fn declare(
        &self,
        m: &Context,
        units: &Units,
        special: Option<&Penalty>,
        standardised: Tensor<2>,
    ) -> Tensor<2> {
        let (Units { matrix, shift, .. }, order) = (units, self.names.len());
        let matrix = m.constant(matrix).reshape([order, order]);
        let coefficients = standardised.clone().matmul(matrix) + m.constant(shift);
        let density = match special {
            Some(Penalty { rows, .. }) if rows.is_empty() => return coefficients,
            Some(Penalty { rows, targets, log_peak }) => {
                let rows = m.constant(rows.concat()).reshape([rows.len(), order]);
                let gaps = standardised.matmul(rows.transpose()) - m.constant(targets);
                gaps.square().sum_dim(1) * -0.5 + *log_peak
            }
            None => {
                let prior = self.common.in_units(units);
                let stated =
                    if prior.is_standardised { standardised } else { coefficients.clone() };
                let gaps = stated - prior.mean;
                (gaps.clone() * (-0.5 * prior.precision) * gaps).sum_dim(1) + prior.log_peak
            }
        };
        m.factor(&format!("prior of the{}", self.site.trim_start_matches("standardised")), density);
        coefficients
    }
}

/// Reports the coefficients of `all` predictors. Any centred `cuts` take up the intercept, which is first.
pub(super) fn report(m: &Context, all: Vec<Tensor<2>>, cuts: &[Tensor<2>]) {
    let mut all = match <[_; 1]>::try_from(all) {
        Ok([only]) => only,
        Err(all) if all.is_empty() => return,
        Err(all) => Tensor::cat(all, 1),
    };
    if !cuts.is_empty() {
        m.derived(CUTS, Tensor::cat(cuts.to_vec(), 1) - all.clone().narrow(1, 0, 1));
        let others = all.dims()[1] - 1;
        if others == 0 {
            return;
        }
        all = all.narrow(1, 1, others);
    }
    m.derived(COEFFICIENTS, all);
}
