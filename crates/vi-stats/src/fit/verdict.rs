//! How far a fit can be trusted.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How far a fit can be trusted. [`Fit::reasons`](crate::Fit::reasons) says why.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Verdict {
    /// Converged, and checked against the exact posterior density: means and intervals can be used.
    Reliable,
    /// Converged, with no such check; intervals are often too narrow.
    Unchecked,
    /// A check failed.
    Unreliable,
    /// Stopped early; the fit holds the best state so far.
    NotConverged,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Reliable => "reliable",
            Self::Unchecked => "unchecked",
            Self::Unreliable => "unreliable",
            Self::NotConverged => "not-converged",
        })
    }
}
