//! Refusing work that would not fit in memory, before it starts.
//!
//! Sizes are in numbers of 8 bytes, beyond the data that are already held. Their multiples are
//! those of measured peaks, which `docs/scaling.md` lists.

pub mod fits;
pub mod predictions;

use vi_stats::internal::Shortage;

use crate::error::{Error, Result};

/// The estimates are raised by this factor, and by this many numbers for buffers and samples.
const MARGIN: f64 = 1.1;
const BUFFERS: f64 = 3e6;

/// One use of memory, and what lessens it.
struct Need {
    numbers: f64,
    purpose: String,
    remedy: &'static str,
}

/// Refuses `work` unless all its `needs` fit, and names the largest.
fn require(work: &str, needs: &[Need]) -> Result<()> {
    let numbers: f64 = needs.iter().map(|need| need.numbers).sum();
    let shortage = Shortage::of(MARGIN * numbers + BUFFERS);
    let largest = needs.iter().max_by(|a, b| a.numbers.total_cmp(&b.numbers));
    let Some((shortage, Need { purpose, remedy, .. })) = shortage.zip(largest) else {
        return Ok(());
    };
    Err(Error::usage(format!(
        "{work} needs {shortage}; the largest part is for {purpose}, so {remedy}"
    )))
}
