//! Rows that are not all in this process's memory. `docs/scaling.md` describes the scheme.

mod epoch;
mod launch;
mod share;
mod source;
mod team;
#[cfg(test)]
mod tests;
mod threads;

pub use epoch::{Epoch, Minibatch};
pub use share::{Extent, Share};
pub use source::{BatchSource, Mapped};
pub use team::{AllReduce, Team};
pub use threads::on_threads;
