//! The methods that turn a log density into a [`Fit`](crate::Fit).

mod advi;
pub mod ascent;
mod auto;
mod budget;
mod checks;
mod density;
mod ending;
mod fitting;
mod laplace;
mod method;
mod outcome;
mod sampling;
mod search;
mod structured;
mod target;
mod tuning;

pub use advi::Advi;
pub use auto::{Approximation, Auto};
pub(crate) use budget::{Budget, Settings};
pub use density::LogDensity;
pub(crate) use ending::Ending;
pub use laplace::LaplaceApproximation;
pub use method::Method;
pub(crate) use method::{common_methods, in_pool};
pub(crate) use outcome::Outcome;
pub(crate) use target::{Pullback, Target};
