//! The two loops that fit every model, and what they ask of one.

mod cavi;
mod coordinate_ascent;
mod local_global;
mod restarts;
mod squarem;
mod svi;

pub use cavi::Cavi;
pub use coordinate_ascent::CoordinateAscent;
pub use local_global::LocalGlobal;
pub use svi::Svi;

use crate::{Error, Fitted};

/// [`Cavi`] or [`Svi`], for the models that either can fit.
pub trait Method: sealed::Sealed {
    /// Fits `model`.
    fn run<M: LocalGlobal>(&self, model: &M) -> Result<Fitted<M::Posterior>, Error>;
}

impl Method for Cavi {
    fn run<M: LocalGlobal>(&self, model: &M) -> Result<Fitted<M::Posterior>, Error> {
        self.fit(model)
    }
}

impl Method for Svi {
    fn run<M: LocalGlobal>(&self, model: &M) -> Result<Fitted<M::Posterior>, Error> {
        self.fit(model)
    }
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::Cavi {}
    impl Sealed for super::Svi {}
}
