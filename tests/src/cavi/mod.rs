//! The closed-form algorithms.

mod bad_input;
mod bounds;
mod closures;
mod drivers;
mod factors;
mod mixtures;
mod regressions;
mod simulated;
mod studies;
mod topics;
