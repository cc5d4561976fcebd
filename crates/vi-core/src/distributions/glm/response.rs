//! The distributions of a response for which a regression is fused.

use vi_math::simd::{dot, sum};

use crate::distributions::scalar::Guarded;
use crate::distributions::{
    BernoulliLogit, BernoulliProbit, Distribution, Normal, Poisson, PoissonLog,
};
use crate::fused::tiles::{TileFn, tile_fn};
use crate::{Batch, Problem};

#[derive(Clone, Debug)]
pub(super) enum Response {
    Gaussian { sd: Box<Batch> },
    Logit,
    Probit,
    Poisson,
}

impl Response {
    pub fn kernel(&self) -> TileFn {
        match self {
            Self::Gaussian { .. } => tile_fn::<Guarded<Normal, 2>, 3>,
            Self::Logit => tile_fn::<Guarded<BernoulliLogit, 1>, 2>,
            Self::Probit => tile_fn::<Guarded<BernoulliProbit, 1>, 2>,
            Self::Poisson => tile_fn::<Guarded<PoissonLog, 1>, 2>,
        }
    }

    /// The terms of the response alone, which the kernel leaves out.
    pub fn constant(&self, response: &Batch, counts: Option<&[f64]>) -> Result<f64, Problem> {
        if !matches!(self, Self::Poisson) {
            return Ok(0.0);
        }
        // ln(1 / y!) is one more than the log density of y under a rate of 1.
        let terms = Batch::from(Poisson::new(1.0).log_prob(response)? + 1.0).values();
        Ok(counts.map_or_else(|| sum(&terms), |counts| dot(&terms, counts)))
    }
}
