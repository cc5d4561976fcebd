//! Response families: the trait, the built-in ones, and the handle that holds any of them.

pub(crate) mod any;
pub(crate) mod beta;
pub(crate) mod binomial;
pub(crate) mod categorical;
pub(crate) mod definition;
pub(crate) mod gamma;
pub(crate) mod gaussian;
pub(crate) mod link;
pub(crate) mod log_normal;
pub(crate) mod logit;
mod loops;
pub(crate) mod negative_binomial;
pub(crate) mod ordinal;
pub(crate) mod parameter;
pub(crate) mod poisson;
pub(crate) mod probit;
pub(crate) mod rows;
pub(crate) mod saved;
pub(crate) mod student;
#[cfg(test)]
mod tests;
pub(crate) mod weibull;
pub(crate) mod zero_inflated;

use std::sync::Arc;

/// The families that are known by name.
fn built_in() -> Vec<Arc<dyn definition::ResponseFamily>> {
    vec![
        Arc::new(gaussian::Gaussian),
        Arc::new(logit::Logit),
        Arc::new(probit::Probit),
        Arc::new(poisson::Poisson),
        Arc::new(binomial::Binomial),
        Arc::new(negative_binomial::NegativeBinomial),
        Arc::new(zero_inflated::ZeroInflated::poisson()),
        Arc::new(zero_inflated::ZeroInflated::negative_binomial()),
        Arc::new(student::Student),
        Arc::new(gamma::Gamma),
        Arc::new(log_normal::LogNormal),
        Arc::new(beta::Beta),
        Arc::new(ordinal::Ordinal::default()),
        Arc::new(categorical::Categorical::default()),
        Arc::new(weibull::Weibull),
    ]
}
