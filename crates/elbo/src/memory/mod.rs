//! Refusing work that would not fit in memory, before it starts.
//!
//! Sizes are in numbers of 8 bytes, beyond the data that are already held. Their multiples are
//! those of measured peaks, which `docs/scaling.md` lists.

pub mod fits;
mod need;
pub mod predictions;
