//! Covariances from how a mean-field optimum answers a perturbation.
//!
//! Tilting the log density by tᵀz moves the posterior mean by Σt. It moves the mean-field means by
//! the means' block of the inverse of the ELBO's negative Hessian, which therefore estimates Σ.

use vi_math::dense;
use vi_runtime::Rng;

use crate::Error;
use crate::guides::{Gaussian, Guide, Scale};
use crate::inference::ascent::FixedDraws;
use crate::inference::tuning::{DIFFERENCE_STEP, MAX_LINEAR_RESPONSE};
use crate::inference::{Budget, Target};

/// The Gaussian with the mean-field means and the corrected covariance, if the optimum near
/// `fitted` has curvature.
pub(crate) fn corrected(
    target: &Target,
    fitted: Gaussian,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Option<Gaussian>, Error> {
    const STEP: f64 = 0.1 * DIFFERENCE_STEP;
    let objective = FixedDraws::dense(target, rng);
    let optimum = objective.maximise(fitted, budget)?;
    let (order, size) = (target.dimension(), 2 * target.dimension());
    let mut curvature = Vec::with_capacity(size * size);
    for axis in 0..size {
        let gradient_at = |step: f64| {
            let parameters = (0..size).map(|other| if other == axis { step } else { 0.0 });
            objective
                .evaluate(&optimum.gaussian, parameters.collect())
                .map(|evaluated| evaluated.gradient)
        };
        curvature.extend(
            gradient_at(-STEP)?
                .iter()
                .zip(gradient_at(STEP)?)
                .map(|(below, above)| (below - above) / (2.0 * STEP)),
        );
    }
    dense::symmetrise(&mut curvature, size);
    let Some(factor) = dense::cholesky(&curvature, size).filter(|_| optimum.converged) else {
        return Ok(None);
    };
    let mut root = dense::identity(order);
    root.resize(size * order, 0.0);
    dense::solve_lower(dense::matrix(&factor, size), dense::matrix_mut(&mut root, size));
    let root = dense::matrix(&root, size);
    // One Newton step finishes the means, which the ELBO hardly constrains along a correlation.
    let mut pull = objective.evaluate(&optimum.gaussian, vec![0.0; size])?.gradient;
    dense::solve_lower(dense::matrix(&factor, size), dense::matrix_mut(&mut pull, size));
    let shift = dense::product(dense::matrix(&pull, 1), root);
    let lower = dense::cholesky(&dense::product(root.transpose(), root), order);
    Ok(lower.map(|lower| optimum.gaussian.after(&Gaussian { shift, scale: Scale::Lower(lower) })))
}

/// Refuses a guide or a model that the correction is not for.
pub(crate) fn validate(guide: &dyn Guide, dimension: usize) -> Result<(), Error> {
    let cause = if !guide.is_mean_field() {
        "corrects a mean-field fit; use it with `MeanField`".to_owned()
    } else if dimension > MAX_LINEAR_RESPONSE {
        format!(
            "takes at most {MAX_LINEAR_RESPONSE} parameters, and the model has {dimension}; use a `LowRank` guide"
        )
    } else {
        return Ok(());
    };
    Err(Error::argument("linear_response", cause))
}
