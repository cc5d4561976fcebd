//! The methods that turn a log density into a [`Fit`](crate::Fit).

mod advi;
pub mod ascent;
mod auto;
mod budget;
mod checks;
mod density;
mod earlier;
mod empirical_bayes;
mod ending;
mod fitted_guide;
mod fitting;
mod laplace;
mod method;
mod modes_of_guide;
mod outcome;
mod point_estimate;
mod sampling;
mod search;
pub mod stepwise;
mod structured;
mod target;
mod train;
mod tuning;

pub use advi::Advi;
pub use auto::{Approximation, Auto};
pub(crate) use budget::{Budget, Settings};
pub use density::LogDensity;
pub(crate) use ending::Ending;
pub use fitted_guide::FittedGuide;
pub use laplace::LaplaceApproximation;
pub use method::Method;
pub(crate) use method::{common_methods, in_pool};
pub(crate) use outcome::Outcome;
pub use point_estimate::Map;
pub(crate) use target::{Pullback, Target};
pub use train::{Train, Training};
