//! Rows that are not all in this process's memory. `docs/scaling.md` describes the scheme.

mod cores;
mod epoch;
mod launcher;
mod share;
mod source;
mod team;
#[cfg(test)]
mod tests;
mod threads;

pub use cores::threads_of_rank;
pub use epoch::{Epoch, Minibatch};
pub use launcher::Launcher;
pub use share::{Extent, Share};
pub use source::{BatchSource, Mapped, positions, read_first, require_runs};
pub use team::{AllReduce, Team};
pub use threads::on_threads;
