//! Variational families over the unconstrained numbers, and the transports that their members are.

mod fitted;
mod full_rank;
mod gaussian;
mod guide;
mod low_rank;
mod mean_field;
mod student_t;
mod transport;

pub(crate) use fitted::{FittedGuide, noise_of, require_usable};
pub use full_rank::FullRank;
pub(crate) use gaussian::{Gaussian, Scale};
pub use guide::Guide;
pub use low_rank::LowRank;
pub use mean_field::MeanField;
pub use student_t::MultivariateT;
pub use transport::Transport;
