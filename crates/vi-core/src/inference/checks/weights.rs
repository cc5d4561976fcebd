//! Whether importance weights are even enough, and worth enough draws.

use vi_stats::ImportanceWeights;

/// The k-hat above which the weights' own error cannot be estimated: the threshold of Stan's `loo`
/// package for 2,200 draws or more.
const MAX_K_HAT: f64 = 0.7;
/// Above this share of effective draws no weight is large, whatever shape their tail has. Chosen on
/// the benchmark posteriors.
const NEARLY_EXACT: f64 = 0.7;

/// What is wrong with importance weights that should be worth `wanted` draws, if anything.
pub(crate) fn fault(weights: &ImportanceWeights, wanted: f64) -> Option<String> {
    let (effective, count) = (weights.effective_draws(), weights.weights().len());
    if effective < wanted {
        Some(format!(
            "The guide's {count} draws are worth {effective:.0} exact ones, and {wanted:.0} are needed."
        ))
    } else if weights.k_hat() > MAX_K_HAT && effective < NEARLY_EXACT * count as f64 {
        Some(format!(
            "The posterior has heavier tails than the guide (k-hat is {:.2}).",
            weights.k_hat()
        ))
    } else {
        None
    }
}

/// An exact guide's draws carry four fifths of the weight, and the Student-t's the rest. With less than
/// this, it is the Student-t that has fitted the posterior. Chosen.
const MIN_SHARE_OF_GUIDE: f64 = 0.55;

/// What is wrong with a researcher's guide whose draws account for this `share` of the posterior.
pub(crate) fn of_own_guide(share: f64) -> Option<String> {
    (!share.ge(&MIN_SHARE_OF_GUIDE)).then(|| {
        format!("The guide misses much of the posterior: its draws carry {:.0}% of the weight, where a good one's carry 80%.", 100.0 * share)
    })
}

/// Why a fit that has passed may show a high `k_hat`.
pub(crate) fn note(k_hat: f64) -> Option<String> {
    (k_hat > MAX_K_HAT).then(|| {
        format!(
            "A k-hat of {k_hat:.2} does no harm here: the importance weights are so nearly equal \
             that the shape of their tail does not matter."
        )
    })
}
