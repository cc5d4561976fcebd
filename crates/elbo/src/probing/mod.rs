//! The sparse structure of a density that has no trace to read, found from its gradients alone.
//!
//! It only shapes the default fit's proposals, so a wrong guess costs time and never correctness.

mod colouring;
mod density;
mod governing;
mod gradients;
mod powers;
mod structure;

pub use density::Probed;
