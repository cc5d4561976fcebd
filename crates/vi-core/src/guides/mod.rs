//! Variational families over the unconstrained numbers, and the transports that their members are.

pub(crate) mod fitted;
mod full_rank;
pub(crate) mod gaussian;
mod guide;
mod low_rank;
mod mean_field;
mod student_t;
mod transport;

pub use full_rank::FullRank;
pub use guide::Guide;
pub use low_rank::LowRank;
pub use mean_field::MeanField;
pub use student_t::MultivariateT;
pub use transport::Transport;
