//! A Gaussian response with no noise. The likelihood then grows without bound as `sigma` shrinks.

use vi_core::prelude::{Error, Fit, Verdict};
use vi_design::RegressionData;
use vi_design::internal::DesignSummary;

use super::glmm::Settings;
use super::terms::SIGMA;

/// A `sigma` below this share of the response's size measures only its rounding.
const ROUNDING: f64 = 1e-14;

/// Refuses a constant response, which an intercept fits exactly.
pub(super) fn require_noise(
    settings: &Settings,
    outline: &RegressionData,
    rows: usize,
    summary: &DesignSummary,
) -> Result<(), Error> {
    let collapses = settings.family.noise_scale().is_some()
        && settings.scale_prior.reaches_zero()
        && rows > outline.columns().len();
    match summary.constant {
        Some(value) if collapses && (value == 0.0 || summary.units.intercept.is_some()) => {
            let cause = format!(
                "is constant, {value} in every row, so there is nothing to explain and `sigma` \
                     would be 0; choose a response that varies"
            );
            Err(Error::argument(&outline.response().name, cause))
        }
        _ => Ok(()),
    }
}

/// `fit`, with the true reason if its terms determine a response of this `size`.
pub(super) fn explained(fit: Fit, size: f64) -> Fit {
    let sigma = fit.draws().variable(SIGMA).map(|sigma| sigma.summaries());
    if !sigma.is_ok_and(|sigma| sigma.iter().any(|sigma| sigma.median < ROUNDING * size)) {
        return fit;
    }
    let reason = "The terms determine the response exactly, so `sigma` falls to 0 and the intervals \
                  mean nothing. Drop the term that repeats the response.";
    fit.into_builder().verdict(Verdict::Unreliable).only_reasons(vec![reason.into()]).build()
}
