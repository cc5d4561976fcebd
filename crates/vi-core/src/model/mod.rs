//! Models: closures that declare sites, and what can be computed from them.

mod agreement;
mod checks;
mod compiled;
mod context;
mod definition;
mod fitted_rows;
mod latent;
mod log_joint;
mod minibatch;
mod new_rows;
mod observed;
mod predictive;
mod probes;
mod recentring;
mod rows;
mod run;
mod site;
mod source;
mod spread;
mod structured;
mod task;
mod violation;

pub use context::Context;
pub use definition::Model;
pub use latent::SiteShape;
pub use log_joint::LogJoint;
pub(crate) use minibatch::Split;
pub use predictive::LogPredictive;
pub use rows::Rows;
pub(crate) use source::Portion;
pub(crate) use task::Parts;
