//! The closed-form algorithms.

mod bad_input;
mod bounds;
mod closures;
mod collapsed;
mod drivers;
mod factors;
mod full;
mod mixtures;
mod poisson;
mod regressions;
mod simulated;
mod studies;
mod topics;
