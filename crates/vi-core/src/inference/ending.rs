//! How an optimisation can end, and what the user is then told.

use vi_stats::Verdict;

/// Why an optimisation ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Converged,
    OutOfIterations,
    /// It made the passes that were asked for, and was still rising.
    OutOfEpochs,
    /// A stochastic ascent used up its own, generous limit on steps.
    Unsettled,
    /// The caller asked it to stop.
    Interrupted,
    /// Step after step was not finite.
    Stalled,
    /// It settled, but some of its draws had no finite density.
    PastALimit,
    /// The device's floats cannot resolve the posterior.
    TooCoarse,
    /// There is no optimum that curves downwards in every direction.
    NoCurvature,
}

impl Ending {
    /// That of a fit which nothing has checked.
    pub fn verdict(self) -> Verdict {
        match self {
            Self::Converged => Verdict::Unchecked,
            Self::PastALimit | Self::TooCoarse => Verdict::Unreliable,
            _ => Verdict::NotConverged,
        }
    }

    pub fn complaint(self) -> Option<&'static str> {
        match self {
            Self::Converged => None,
            Self::OutOfIterations => Some(
                "Still moving when the iterations ran out. Raise `max_iterations`, and check that \
                 the data or a proper prior pin down every parameter.",
            ),
            Self::OutOfEpochs => Some(
                "The ELBO was still rising after the last epoch. Ask for more, or leave `epochs` out.",
            ),
            Self::Unsettled => Some(
                "Still moving when the iterations ran out: the gradients are too noisy for these \
                 steps to settle. Use the default fit.",
            ),
            Self::Interrupted => {
                Some("Stopped on request, so this is the best state so far. Let it run to the end.")
            }
            Self::Stalled => Some(
                "Step after step met a density or gradient that is not finite. Lower the step \
                 size, or use the default fit.",
            ),
            Self::PastALimit => Some(
                "Some of the guide's draws have no finite density. If a parameter has a hard limit, \
                 state it in its prior's support.",
            ),
            Self::TooCoarse => Some(
                "A parameter is known to more digits than the device's numbers have. Centre the \
                 data, or use `cpu`.",
            ),
            Self::NoCurvature => Some(
                "No optimum was found that curves downwards in every direction, and this method \
                 needs one. Use the default fit.",
            ),
        }
    }
}
