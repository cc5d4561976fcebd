//! The search for a posterior's modes, and for the Gaussians that fit them.

pub(crate) mod landscape;
pub(crate) mod mass;
pub(crate) mod modes;
pub(crate) mod peaks;
pub(crate) mod rays;
pub(crate) mod surface;
