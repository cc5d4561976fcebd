//! The `elbo` command, run as users run it.

mod harness;
mod models;
mod reading;
mod refusals;
mod regress;
mod saved;
#[cfg(target_os = "linux")]
mod trouble;
