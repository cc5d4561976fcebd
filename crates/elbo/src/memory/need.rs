//! Uses of memory, and the check that they fit.

use vi_stats::internal::Shortage;

use crate::error::{Error, Result};

/// The estimates are raised by this factor, and by this many numbers for buffers and samples.
const MARGIN: f64 = 1.1;
const BUFFERS: f64 = 3e6;

/// One use of memory, and what lessens it.
pub struct Need {
    pub numbers: f64,
    pub purpose: String,
    pub remedy: &'static str,
}

/// Refuses `work` unless all its `needs` fit, and names the largest.
pub fn require(work: &str, needs: &[Need]) -> Result<()> {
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
