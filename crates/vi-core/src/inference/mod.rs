//! The drivers that turn a log joint density into a [`Fit`].

mod advi;
mod fixed_draws;
mod frame;
mod lbfgs;

use vi_stats::Fit;

pub use advi::Advi;

use crate::guides::{FullRank, MeanField};
use crate::{Error, LogJoint};

/// A way to fit a model; see [`Model::fit_with`](crate::Model::fit_with).
pub trait Method {
    /// Approximates the posterior of `target`.
    fn fit(&self, target: &LogJoint) -> Result<Fit, Error>;
}

impl<M: Method + ?Sized> Method for &M {
    fn fit(&self, target: &LogJoint) -> Result<Fit, Error> {
        M::fit(self, target)
    }
}

pub(crate) fn default_fit(target: &LogJoint) -> Result<Fit, Error> {
    if target.dimension() <= fixed_draws::LARGEST_DENSE {
        Advi::new(FullRank)
    } else {
        Advi::new(MeanField)
    }
    .fit(target)
}
