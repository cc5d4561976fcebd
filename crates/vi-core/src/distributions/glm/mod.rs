//! Regression likelihoods, fused from the coefficients to the summed log density.

mod cells;
mod design;
mod lanes;
mod least_squares;
mod links;
mod summary;

use burn::tensor::Tensor;
use vi_stats::Rng;
use vi_stats::simd::{dot, sum};

pub use design::Design;
use lanes::{Likelihood, Totals};
use links::Link;
use summary::Summary;

use super::scalar::{Density, Domain, Guarded};
use super::{BernoulliLogit, BernoulliProbit, Distribution, Normal, Poisson, PoissonLog, Scalar};
use crate::composed::sums::row_sums;
use crate::device::is_remote;
use crate::fused::elementwise::chain;
use crate::fused::node;
use crate::fused::tiles::{TileFn, tile_fn};
use crate::{Batch, Data, Problem, Support};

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
    family: Family,
    counts: Option<Batch>,
}

#[derive(Clone, Debug)]
enum Family {
    Gaussian { sd: Box<Batch> },
    Logit,
    Probit,
    Poisson,
}

impl Family {
    fn kernel(&self) -> TileFn {
        match self {
            Self::Gaussian { .. } => tile_fn::<Guarded<Normal>, 3>,
            Self::Logit => tile_fn::<Guarded<BernoulliLogit>, 2>,
            Self::Probit => tile_fn::<Guarded<BernoulliProbit>, 2>,
            Self::Poisson => tile_fn::<Guarded<PoissonLog>, 2>,
        }
    }

    /// The terms of the response alone, which the kernel leaves out.
    fn constant(&self, response: &Batch, counts: Option<&[f64]>) -> Result<f64, Problem> {
        if !matches!(self, Self::Poisson) {
            return Ok(0.0);
        }
        // ln(1 / y!) is one more than the log density of y under a rate of 1.
        let terms = Batch::from(Poisson::new(1.0).log_prob(response)? + 1.0).values();
        Ok(counts.map_or_else(|| sum(&terms), |counts| dot(&terms, counts)))
    }
}

impl Glm {
    fn new(design: &Design, coefficients: Batch, family: Family) -> Self {
        Self { design: design.clone(), coefficients, family, counts: None }
    }

    /// Normal responses around the predictor.
    pub fn gaussian(design: &Design, coefficients: impl Into<Batch>, sd: impl Into<Batch>) -> Self {
        Self::new(design, coefficients.into(), Family::Gaussian { sd: Box::new(sd.into()) })
    }

    /// Responses of 0 or 1, with the logit link.
    pub fn logit(design: &Design, coefficients: impl Into<Batch>) -> Self {
        Self::new(design, coefficients.into(), Family::Logit)
    }

    /// Responses of 0 or 1, with the probit link.
    pub fn probit(design: &Design, coefficients: impl Into<Batch>) -> Self {
        Self::new(design, coefficients.into(), Family::Probit)
    }

    /// Counts, with the log link.
    pub fn poisson(design: &Design, coefficients: impl Into<Batch>) -> Self {
        Self::new(design, coefficients.into(), Family::Poisson)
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
            Family::Gaussian { sd } => Box::new(Normal::new(predictor, &**sd)),
            Family::Logit => Box::new(BernoulliLogit::new(predictor)),
            Family::Probit => Box::new(BernoulliProbit::new(predictor)),
            Family::Poisson => Box::new(PoissonLog::new(predictor)),
        })
    }

    fn check_shapes(&self, value: &Batch) -> Result<(), Problem> {
        self.batch_shape()?;
        self.design.require_one_per_row("the response", value.layout("the response", 0)?.items)
    }

    /// The log density of each draw and its gradients, by the quickest way that applies.
    fn totals(
        &self,
        value: &Batch,
        sds: Option<&[f64]>,
        with_gradient: bool,
    ) -> Result<Totals, Problem> {
        let (rows, coefficients) = (&*self.design.0, self.coefficients.values());
        let (response, counts) = (value.values(), self.counts.as_ref().map(Batch::values));
        let summary = rows.summaries.as_ref();
        let summary =
            summary.and_then(|all| all.of(rows, &self.family, &response, counts.as_ref()));
        let over = |rows: Option<_>, link| {
            let rows = rows.unwrap_or(&*self.design.0);
            Likelihood { rows, link, coefficients: &coefficients, sds, with_gradient }.evaluate()
        };
        let (mut totals, constant) = match summary.as_deref() {
            Some(Summary::Logit(cells)) => {
                (over(cells.rows.as_ref(), Link::Logit(&cells.totals)), cells.constant)
            }
            Some(Summary::Poisson(cells)) => {
                (over(cells.rows.as_ref(), Link::Poisson(&cells.totals)), cells.constant)
            }
            Some(Summary::Gaussian(squares)) => {
                (squares.evaluate(&coefficients, sds.unwrap_or_default()), 0.0)
            }
            None => {
                let (kernel, counts) = (self.family.kernel(), counts.as_deref());
                let link = Link::Rows { kernel, response: &response, counts };
                (over(None, link), self.family.constant(value, counts)?)
            }
        };
        totals.values.iter_mut().for_each(|value| *value += constant);
        if let Some(sds) = sds {
            let rows = counts.as_deref().map_or(rows.count as f64, sum);
            for ((value, slope), &sd) in totals.values.iter_mut().zip(&mut totals.in_sd).zip(sds) {
                let (constant, [_, _, in_sd]) = Normal::normaliser([0.0, 0.0, sd]);
                *value += rows * constant;
                *slope += rows * in_sd;
            }
        }
        Ok(totals)
    }
}

impl Distribution for Glm {
    type Event = Scalar;

    fn support(&self) -> Support {
        match self.family {
            Family::Gaussian { .. } => Support::Real,
            Family::Logit | Family::Probit => Domain::Binary.support(),
            Family::Poisson => Support::Counts,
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
            Family::Gaussian { sd } => Some(&**sd),
            _ => None,
        };
        let sd_layout = sd.map(|sd| sd.layout("sd", 0)).transpose()?;
        let one_sd_a_draw =
            sd_layout.is_none_or(|sd| sd.items == 1 && [1, draws].contains(&sd.draws));
        if value.draws() != 1 || value.is_tracked() || !one_sd_a_draw || is_remote() {
            return Ok(row_sums(self.log_prob(value)?));
        }
        let sds = sd.map(|sd| sd.values().repeat(draws / sd.draws().max(1)));
        let with_gradient = self.coefficients.is_tracked() || sd.is_some_and(Batch::is_tracked);
        let Totals { values, in_coefficients, in_sd } =
            self.totals(value, sds.as_deref(), with_gradient)?;
        let sd_draws = sd.map_or(1, Batch::draws);
        let no_sd = Batch::from(1.0);
        let pullback = move |upstream: &[f64]| {
            [
                chain(in_coefficients, upstream),
                crate::fused::fold_draws(chain(in_sd, upstream), sd_draws),
            ]
        };
        Ok(node([&self.coefficients, sd.unwrap_or(&no_sd)], values, &[draws, 1], pullback)
            .into_tensor())
    }

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        self.unfused()?.sample(draws, items, rng)
    }

    fn validate(&self) -> Result<(), Problem> {
        Support::Real.require_parameter("coefficients", &self.coefficients)?;
        self.unfused()?.validate()
    }
}
