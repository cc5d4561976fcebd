//! The `elbo` command, run as users run it.

mod analysis;
mod default_priors;
mod families;
mod harness;
mod latent;
mod launchers;
#[cfg(target_os = "linux")]
mod library;
mod memory;
mod models;
#[cfg(all(feature = "mpi", target_os = "linux"))]
mod ranks;
mod reading;
mod refusals;
mod regress;
mod saved;
#[cfg(unix)]
mod stan;
mod streaming;
#[cfg(target_os = "linux")]
mod trouble;
mod warnings;
