//! Regression likelihoods, fused from the coefficients to the summed log density.

mod cells;
mod design;
mod lanes;
mod least_squares;
mod links;
mod observed;
#[cfg(feature = "wgpu")]
mod on_gpu;
mod response;
mod rows;
mod summary;

use burn::tensor::Tensor;
use vi_stats::Rng;

pub use design::Design;
use observed::Observed;
use response::Response;

use super::density::Domain;
use super::{BernoulliLogit, BernoulliProbit, Distribution, Normal, PoissonLog, Scalar};
use crate::composed::sums::row_sums;
use crate::device::{is_recording, is_remote};
use crate::trace::takes_kernels;
use crate::{Batch, Data, Problem, Support};

/// Up to this many rows, a trace spells out the likelihood rather than call its kernel.
const TRACED_ROWS: usize = 100;

/// The response of a generalised linear model, with or without group effects.
///
/// Its summed log density and gradient take one pass over the rows, and never store the linear
/// predictor. Logit and Poisson rows with the same predictors count as one, and a Gaussian response
/// with no groups, counts or nearly collinear columns needs only XᵀX.
///
/// `coefficients` is `[draws, width]`: the [`Design`]'s columns, then each of its
/// factors' levels.
///
/// ```
/// use vi_core::prelude::*;
///
/// let design = Design::new([[1.0, -1.0], [1.0, 0.0], [1.0, 1.0], [1.0, 2.0]])?;
/// let model = Model::new(|m| {
///     let beta = m.sample_n("beta", 2, Normal::new(0.0, 2.5));
///     m.observe("y", Glm::poisson(&design, beta), [1, 3, 7, 20]);
/// });
/// assert!(model.fit()?.summary("beta[2]")?.lower > 0.0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Glm {
    design: Design,
    coefficients: Batch,
    family: Response,
    counts: Option<Batch>,
}

impl Glm {
    fn new(design: &Design, coefficients: Batch, family: Response) -> Self {
        Self { design: design.clone(), coefficients, family, counts: None }
    }

    /// Normal responses around the predictor.
    pub fn gaussian(design: &Design, coefficients: impl Into<Batch>, sd: impl Into<Batch>) -> Self {
        Self::new(design, coefficients.into(), Response::Gaussian { sd: Box::new(sd.into()) })
    }

    /// Responses of 0 or 1, with the logit link.
    pub fn logit(design: &Design, coefficients: impl Into<Batch>) -> Self {
        Self::new(design, coefficients.into(), Response::Logit)
    }

    /// Responses of 0 or 1, with the probit link.
    pub fn probit(design: &Design, coefficients: impl Into<Batch>) -> Self {
        Self::new(design, coefficients.into(), Response::Probit)
    }

    /// Counts, with the log link.
    pub fn poisson(design: &Design, coefficients: impl Into<Batch>) -> Self {
        Self::new(design, coefficients.into(), Response::Poisson)
    }

    /// Counts each row's log density this many times, so that equal rows are computed once.
    #[must_use]
    pub fn with_counts(mut self, counts: impl Into<Data>) -> Self {
        self.counts = Some(counts.into().into());
        self
    }

    /// The same distribution, from a stored predictor.
    fn unfused(&self) -> Result<Box<dyn Distribution<Event = Scalar>>, Problem> {
        let predictor = self.design.predictor(&self.coefficients)?;
        Ok(match &self.family {
            Response::Gaussian { sd } => Box::new(Normal::new(predictor, &**sd)),
            Response::Logit => Box::new(BernoulliLogit::new(predictor)),
            Response::Probit => Box::new(BernoulliProbit::new(predictor)),
            Response::Poisson => Box::new(PoissonLog::new(predictor)),
        })
    }

    fn check_shapes(&self, value: &Batch) -> Result<(), Problem> {
        self.batch_shape()?;
        self.design.require_one_per_row("the response", value.layout("the response", 0)?.items)
    }
}

impl Distribution for Glm {
    type Event = Scalar;

    fn support(&self) -> Support {
        match self.family {
            Response::Gaussian { .. } => Support::Real,
            Response::Logit | Response::Probit => Domain::Binary.support(),
            Response::Poisson => Support::Counts,
        }
    }

    fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
        self.design.draws_of(&self.coefficients)?;
        if let Some(counts) = &self.counts {
            self.design.require_one_per_row("`counts`", counts.layout("counts", 0)?.items)?;
            if !counts.values().iter().fold(true, |valid, &count| valid & (count > 0.0)) {
                Support::Positive.require_parameter("counts", counts)?;
            }
        }
        Ok(vec![self.design.rows()])
    }

    fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        self.check_shapes(value)?;
        let densities = self.unfused()?.log_prob(value)?;
        Ok(match &self.counts {
            Some(counts) => densities * counts.scalars()?,
            None => densities,
        })
    }

    fn log_prob_sum(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        self.check_shapes(value)?;
        let draws = self.coefficients.draws();
        let sd = match &self.family {
            Response::Gaussian { sd } => Some(&**sd),
            _ => None,
        };
        let sd_layout = sd.map(|sd| sd.layout("sd", 0)).transpose()?;
        let one_sd_a_draw =
            sd_layout.is_none_or(|sd| sd.items == 1 && [1, draws].contains(&sd.draws));
        if value.draws() == 1 && !value.is_tracked() && one_sd_a_draw {
            let observed =
                || Observed::new(&self.design, &self.family, self.counts.as_ref(), value);
            if !is_remote() {
                return Ok(observed()?.node(&self.coefficients, sd).into_tensor());
            }
            #[cfg(feature = "wgpu")]
            if crate::device::has_kernels() && draws * self.design.rows() > 0 {
                let (rows, given) = (&self.design.rows, [&self.coefficients, value]);
                return Ok(on_gpu::log_likelihood(rows, &self.family, given, self.counts.as_ref()));
            }
            if is_recording() && takes_kernels() && draws == 1 && self.design.rows() > TRACED_ROWS {
                return Ok(observed()?.call(&self.coefficients, sd).into_tensor());
            }
        }
        Ok(row_sums(self.log_prob(value)?))
    }

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        self.unfused()?.sample(draws, items, rng)
    }

    fn validate(&self) -> Result<(), Problem> {
        Support::Real.require_parameter("coefficients", &self.coefficients)?;
        self.unfused()?.validate()
    }
}
