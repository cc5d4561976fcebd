//! Draws that are corrected by the exact density.

mod bridge;
mod hamiltonian;
mod importance;
mod metric;
mod precision;
mod sample;
mod share;
mod warp;

pub(crate) use bridge::LogMass;
pub(crate) use hamiltonian::{Hamiltonian, Phase, Run};
pub(crate) use importance::{Proposal, Weighted};
pub(crate) use metric::Metric;
pub(crate) use precision::{wanted_effective_draws, wanted_of};
pub(crate) use sample::{Sample, draws_to_make};
pub(crate) use share::ModeShare;
use warp::Warp;
