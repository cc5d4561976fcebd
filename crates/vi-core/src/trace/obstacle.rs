//! Why a closure was not traced.

use std::any::Any;
use std::fmt;

use crate::device::is_recording;
use crate::error::panic_message;

/// With more operations than this, a closure that is too large to trace is a long loop over small
/// tensors, and not a short one over large tensors, which Burn runs as fast.
const LONG_LOOP: usize = 1000;

/// Why a model's closure runs in Burn for every batch of draws; see
/// [`LogJoint::tracing`](crate::LogJoint::tracing). It prints as the cause and a remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Untraced {
    /// What stopped the tracer.
    pub obstacle: Obstacle,
    /// The site nearest to it, if that is known.
    pub site: Option<String>,
    /// How many of Burn's operations one run takes, if the closure was recorded to its end.
    pub operations: Option<usize>,
}

/// What stops the tracer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Obstacle {
    /// An operation, by its name, that the tracer lacks.
    #[error(
        "the tracer lacks the operation `{0}`; use a function of `math`, such as `log_phi`, or \
         write that step with `math::map_rows`"
    )]
    Operation(String),
    /// The closure reads the numbers in a tensor.
    #[error("it reads a tensor's values, as `into_scalar` and `to_data` do; branch with masks")]
    ReadsValues,
    /// The closure uses a tensor that it did not make.
    #[error("it uses a tensor made outside it; hold a `Data`, and call `m.constant(&data)`")]
    OutsideTensor,
    /// The closure computes in floats narrower than f64.
    #[error("it computes in floats narrower than f64; leave out the cast")]
    NarrowFloats,
    /// The trace does not give the values or gradients that Burn does.
    #[error(
        "its trace does not give what Burn does; remove any `detach`, randomness or state that \
         changes between runs"
    )]
    Disagreement,
    /// The closure failed, with this message, only while it was recorded.
    #[error("it failed while it was recorded ({0}); have it do the same on every run")]
    Failure(String),
    /// The model has too many parameters or scalar operations, or too large a site.
    #[error("it is too large; replace a long loop with a fused likelihood or `math::map_rows`")]
    TooLarge,
    /// One fused kernel takes most of the time, so a trace would gain nothing.
    #[error("one of its kernels outweighs Burn's overhead, so nothing is lost")]
    LongKernel,
    /// The rows are streamed, or this rank has none.
    #[error("it does not hold its rows; use `Model::new` if they fit in memory")]
    RowsNotHeld,
    /// A recording cannot be ended early, since this build or thread cannot unwind.
    #[error("a recording must be able to unwind; build with `panic = \"unwind\"`")]
    CannotUnwind,
    /// The model has [`with_tracing(false)`](crate::Model::with_tracing).
    #[error("tracing is turned off; leave out `with_tracing(false)`")]
    TurnedOff,
}

impl Obstacle {
    /// What a recording that unwound with this `payload` met. Burn, which is pinned to one
    /// version, tells only by its message.
    pub(crate) fn of_panic(payload: &(dyn Any + Send)) -> Self {
        payload.downcast_ref().cloned().unwrap_or_else(|| match panic_message(payload) {
            said if said.contains("has no concrete value") => Self::ReadsValues,
            said if said.contains("the same device") || said.contains("the wrong backend") => {
                Self::OutsideTensor
            }
            said => Self::Failure(said),
        })
    }

    pub(crate) fn near(self, site: Option<&str>) -> Untraced {
        Untraced { obstacle: self, site: site.map(str::to_owned), operations: None }
    }
}

impl Untraced {
    /// For a fit: the reason and the cost, unless the user chose it or loses little.
    pub(crate) fn note(&self) -> Option<String> {
        match self.obstacle {
            Obstacle::TurnedOff | Obstacle::RowsNotHeld | Obstacle::LongKernel => return None,
            Obstacle::TooLarge if self.operations <= Some(LONG_LOOP) => return None,
            _ => {}
        }
        let count = self.operations.map_or(String::new(), |count| format!("{count} "));
        Some(format!(
            "{self}. Its {count}operations ran in Burn for every batch of draws, which gives the \
             same answer, but makes a small model's gradients 10 times slower or more."
        ))
    }
}

impl fmt::Display for Untraced {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = self.site.as_ref().map_or(String::new(), |site| format!(" near site `{site}`"));
        write!(f, "The closure could not be traced{place}: {}", self.obstacle)
    }
}

impl std::error::Error for Untraced {}

/// Ends the recording, if there is one. Unlike a panic, it prints nothing.
pub(crate) fn abandon(obstacle: Obstacle) {
    if is_recording() {
        std::panic::resume_unwind(Box::new(obstacle));
    }
}
