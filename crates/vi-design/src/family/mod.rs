//! Response families: the trait, the built-in ones, and the handle that holds any of them.

pub(crate) mod any;
pub(crate) mod definition;
pub(crate) mod gaussian;
pub(crate) mod link;
pub(crate) mod logit;
pub(crate) mod parameter;
pub(crate) mod poisson;
pub(crate) mod probit;
pub(crate) mod saved;

use std::sync::Arc;

/// The families that are known by name.
fn built_in() -> Vec<Arc<dyn definition::ResponseFamily>> {
    vec![
        Arc::new(gaussian::Gaussian),
        Arc::new(logit::Logit),
        Arc::new(probit::Probit),
        Arc::new(poisson::Poisson),
    ]
}
