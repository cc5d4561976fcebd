//! `elbo._elbo`, which the package in `python/elbo` wraps.
//!
//! Settings arrive as JSON and arrays as the bytes of native doubles, so it needs no NumPy to build.

mod arrays;
mod data;
mod density;
mod errors;
mod fitted;
mod models;
mod options;
mod worker;

#[pyo3::pymodule]
mod _elbo {
    #[pymodule_export]
    use super::data::Data;
    #[pymodule_export]
    use super::errors::{FitError, InputError};
    #[pymodule_export]
    use super::fitted::{Fitted, compare};
    #[pymodule_export]
    use super::models::{adapters, density, factor, mixture, regress, stan, topics};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
