//! Pathwise estimates of the ELBO.

use burn::tensor::Tensor;

use super::estimator::{Estimator, Step};
use crate::Error;

/// The mean log joint plus the entropy in closed form: equations 5 and 6 of Kucukelbir et al.
/// (2015). For a guide with no such form the entropy is estimated from the same draws.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reparameterized;

impl Estimator for Reparameterized {
    fn name(&self) -> String {
        "closed-form entropy".into()
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn objective(&self, step: &Step) -> Result<Tensor<1>, Error> {
        let points = step.points();
        let entropy = step.entropy().unwrap_or_else(|| -step.log_guide(points.clone()).mean());
        Ok(step.log_joint(points)?.mean() + entropy)
    }
}

/// The mean of log p - log q with q's own parameters held still. The term so dropped has mean
/// zero, and without it the gradient has no noise at all when the guide is exact.
#[derive(Clone, Copy, Debug, Default)]
pub struct StickingTheLanding;

impl Estimator for StickingTheLanding {
    fn name(&self) -> String {
        "sticking the landing".into()
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn objective(&self, step: &Step) -> Result<Tensor<1>, Error> {
        let points = step.points();
        Ok((step.log_joint(points.clone())? - step.log_guide_frozen(points)).mean())
    }
}
