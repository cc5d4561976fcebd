//! Variational families over the unconstrained numbers, and the transports that their members are.

mod blocks;
mod flow;
mod full_rank;
mod gaussian;
mod guide;
mod low_rank;
mod mean_field;
mod member;
mod mixture;
mod of_closure;
mod product;
mod restoring;
mod student_t;
mod transport;

pub use blocks::Blocks;
pub use flow::Flow;
pub use full_rank::FullRank;
pub use gaussian::Gaussian;
pub(crate) use gaussian::Scale;
pub use guide::Guide;
pub use low_rank::LowRank;
pub use mean_field::MeanField;
pub(crate) use member::{Member, noise_of, require_usable};
pub use mixture::GaussianMixture;
use product::Product;
pub(crate) use restoring::{for_sites, kept, restored};
pub use student_t::MultivariateT;
pub use transport::Transport;
