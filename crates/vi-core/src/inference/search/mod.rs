//! The search for a posterior's modes, and for the Gaussians that fit them.

mod census;
mod landscape;
mod mass;
mod modes;
mod peaks;
mod rays;
mod screen;
mod surface;

pub(crate) use census::census;
pub(crate) use landscape::{Candidate, Landscape};
pub(crate) use mass::Shortfall;
pub(crate) use modes::{find_modes, scattered_starts};
pub(crate) use peaks::Peaks;
pub(crate) use rays::{Ray, distances, rises, scan};
pub(crate) use screen::most_suspect;
pub(crate) use surface::Surface;
