//! Changes of variables under which a regression's posterior is nearly standard normal.

mod conditional;
mod gradient;
mod outer_products;
mod reparameterisation;
mod row_terms;
mod surrogate;
mod whitening;

pub(super) use reparameterisation::Reparameterisation;
pub(super) use surrogate::conditional;
pub(super) use whitening::Whitening;
