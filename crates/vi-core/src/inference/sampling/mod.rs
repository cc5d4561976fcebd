//! Draws that are corrected by the exact density.

pub(crate) mod hamiltonian;
pub(crate) mod importance;
pub(crate) mod precision;
pub(crate) mod sample;
