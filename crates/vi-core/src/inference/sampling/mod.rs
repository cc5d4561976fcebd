//! Draws that are corrected by the exact density.

mod hamiltonian;
mod importance;
mod precision;
mod sample;

pub(crate) use hamiltonian::{Hamiltonian, Phase, Run};
pub(crate) use importance::{Proposal, Weighted};
pub(crate) use precision::wanted_effective_draws;
pub(crate) use sample::{Sample, draws_to_make};
