//! What a person sees of a fit: a [`ProgressBar`] while it runs, then CSV files
//! ([`write_draws`], [`write_elbo`]) and a [`Report`] in one HTML file.
//!
//! A report can also show a [`Check`] of the model against the data, and the model's own
//! [`Picture`]. Both are small summaries that can be saved beside the fit, so that the report can
//! be written later without the data.

mod bins;
mod chart;
mod check;
mod csv_files;
mod picture;
mod progress;
mod report;
mod sample;
#[cfg(test)]
mod tests;
mod text;

pub use check::{Check, Misfit, Miss};
pub use csv_files::{csv_text, write_draws, write_elbo};
pub use picture::{Curve, Picture, Series};
pub use progress::ProgressBar;
pub use report::Report;
