//! The scales of the data, in which coefficients are fitted and default priors are stated.

pub(crate) mod estimate;
pub(crate) mod matrix;
pub(crate) mod orthogonal;
pub(crate) mod summary;
pub(crate) mod transform;
