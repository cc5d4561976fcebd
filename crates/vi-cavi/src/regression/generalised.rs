//! Binary and count regressions with a Gaussian factor for the coefficients.
//!
//! The three algorithms are one update. If each row's term in the bound has slope g and weight w
//! (see `Term`), the new precision is the prior's plus XᵀWX, and the mean moves by its inverse
//! times the bound's gradient.

use vi_design::internal::Probit;
use vi_stats::simd::{add_scaled, dot};
use vi_stats::special::{exp, softplus_and_sigmoid};
use vi_stats::{Family, RegressionData, Rng, dense};

use super::design::{Design, Expansion, Term};
use super::prior::{Prior, Stated, prior_settings};
use super::terms::Terms;
use super::{RegressionPosterior, gaussian};
use crate::factors::{Factor, MultivariateNormal};
use crate::snapshot::{checkpoint_methods, snapshot_fields};
use crate::{Cavi, CoordinateAscent, Error, Fitted};

const HALVINGS: i32 = 60;
const NEWTON_STEPS: usize = 20;

/// A regression for a binary or count response, without group effects.
///
/// ```
/// use vi_cavi::{Regression, RegressionData};
///
/// let data = RegressionData::new("y", [0, 0, 1, 0, 1, 1]).column("x", [1, 2, 3, 4, 5, 6]);
/// let fit = Regression::logistic().fit(&data)?;
/// assert!(fit.summary("x")?.mean > 0.0);
/// assert!(fit.posterior().predict(&data)?[5].mean > 0.5);
/// # Ok::<(), vi_cavi::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Regression {
    bound: Bound,
    prior: Stated,
}

/// What stands for each row's expected log likelihood.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Bound {
    LatentNormal,
    JaakkolaJordan,
    ExactPoisson,
}

impl Regression {
    /// Probit regression, with a latent normal for each row (Ormerod and Wand 2010, Algorithm 4).
    pub fn probit() -> Self {
        Self { bound: Bound::LatentNormal, prior: Stated::default() }
    }

    /// Logistic regression by the Jaakkola-Jordan bound (Ormerod and Wand 2010, Algorithm 6). The
    /// fit's ELBO is that bound, which lies below the ELBO proper.
    pub fn logistic() -> Self {
        Self { bound: Bound::JaakkolaJordan, prior: Stated::default() }
    }

    /// Poisson regression by the Gaussian with the highest ELBO (Ormerod and Wand 2010, section 2.3.1).
    pub fn poisson() -> Self {
        Self { bound: Bound::ExactPoisson, prior: Stated::default() }
    }

    prior_settings!();

    /// Fits the rows.
    pub fn fit(&self, data: &RegressionData) -> Result<Fitted<RegressionPosterior>, Error> {
        self.fit_with(data, Cavi::new())
    }

    /// Fits the rows with these settings.
    pub fn fit_with(
        &self,
        data: &RegressionData,
        cavi: Cavi,
    ) -> Result<Fitted<RegressionPosterior>, Error> {
        let (family, with_groups) = match self.bound {
            Bound::LatentNormal => (Family::Probit, "use `Glmm` of vi-models"),
            Bound::JaakkolaJordan => (Family::Logit, "use `Glmm` of vi-models"),
            Bound::ExactPoisson => (Family::Poisson, "use `PoissonMixed`"),
        };
        let design = self.prior.design(data, family)?.without_groups(with_groups)?;
        let (prior, constant) = (Prior::new(&self.prior, &design)?, design.log_normaliser());
        let gram = design.normal_equations().curvature;
        cavi.fit(&Model { bound: self.bound, design, prior, gram, constant })
    }
}

struct Model<'a> {
    bound: Bound,
    design: Design<'a>,
    prior: Prior,
    gram: Vec<f64>,
    constant: f64,
}

#[derive(Clone)]
struct State {
    coefficients: MultivariateNormal,
    likelihood: Expansion,
    elbo: f64,
}

snapshot_fields!(State: coefficients, likelihood, elbo);

impl Model<'_> {
    /// The bound at `coefficients`, with each row's own variational parameters at their optimum.
    fn evaluate(&self, coefficients: MultivariateNormal) -> State {
        let moments = (coefficients.mean(), Some(coefficients.covariance()));
        let likelihood = match self.bound {
            Bound::LatentNormal => {
                // Every weight is 1, so the variances enter only through their sum.
                let means = self.design.expand((moments.0, None), false, probit);
                let value = means.value - 0.5 * dot(&self.gram, coefficients.covariance());
                Expansion { value, curvature: self.gram.clone(), ..means }
            }
            Bound::ExactPoisson => self.design.expand(moments, true, poisson),
            Bound::JaakkolaJordan => self.design.expand(moments, true, jaakkola_jordan),
        };
        let rest =
            self.constant + self.prior.mean_ln_density(&coefficients) + coefficients.entropy();
        State { elbo: likelihood.value + rest, coefficients, likelihood }
    }

    /// Newton steps of the mean alone, until the bound reaches `wanted`. Where counts are zero and
    /// the prior is wide, the variance can grow only as fast as the mean falls.
    fn recentred(&self, mut state: State, wanted: f64) -> State {
        for _ in 0..NEWTON_STEPS {
            let Expansion { gradient, curvature, .. } = &state.likelihood;
            let moved = (state.elbo < wanted && state.elbo.is_finite())
                .then(|| self.update(state.coefficients.mean(), gradient, curvature).ok())
                .flatten()
                .map(|target| self.evaluate(state.coefficients.moved_to(target.mean().to_vec())));
            match moved {
                Some(moved) if moved.elbo > state.elbo => state = moved,
                _ => break,
            }
        }
        state
    }

    /// The prior, times a Gaussian with this gradient and curvature at `mean`.
    fn update(
        &self,
        mean: &[f64],
        gradient: &[f64],
        curvature: &[f64],
    ) -> Result<MultivariateNormal, Error> {
        let (mut pull, mut precision) = (self.prior.pull(), self.prior.precision.clone());
        add_scaled(&mut pull, 1.0, gradient);
        add_scaled(&mut pull, 1.0, &dense::apply(curvature, mean));
        add_scaled(&mut precision, 1.0, curvature);
        dense::symmetrise(&mut precision, mean.len());
        gaussian(pull, precision)
    }
}

/// The slope is the latent normal's mean, less m.
#[inline(always)]
fn probit(y: f64, m: f64, _: f64) -> Term {
    Term { weight: 1.0, ..Term::of(Probit, y, m) }
}

/// The quadratic that touches the log likelihood at ±ξ, with ξ² = m² + v.
#[inline(always)]
fn jaakkola_jordan(y: f64, m: f64, v: f64) -> Term {
    let xi = m.mul_add(m, v).sqrt();
    let (loss, miss) = softplus_and_sigmoid(-xi);
    let weight = if xi < 1e-4 { 0.25 } else { (0.5 - miss) / xi };
    Term { value: (y - 0.5) * m - 0.5 * xi - loss, slope: y - 0.5 - weight * m, weight }
}

#[inline(always)]
fn poisson(y: f64, m: f64, v: f64) -> Term {
    let rate = exp(m + 0.5 * v);
    Term { value: y * m - rate, slope: y - rate, weight: rate }
}

impl CoordinateAscent for Model<'_> {
    type State = State;
    type Posterior = RegressionPosterior;

    checkpoint_methods!();

    /// At the null model, and narrow enough that no row's predictor has a variance above 1.
    fn start(&self, _: &mut Rng) -> Result<State, Error> {
        let zeros = vec![0.0; self.design.width];
        Ok(self.evaluate(self.update(&zeros, &zeros, &self.gram)?.moved_to(zeros)))
    }

    fn sweep(&self, state: &mut State) -> Result<f64, Error> {
        let Expansion { gradient, curvature, .. } = &state.likelihood;
        let target = self.update(state.coefficients.mean(), gradient, curvature)?;
        if self.bound != Bound::ExactPoisson {
            *state = self.evaluate(target);
            return Ok(state.elbo);
        }
        // Here the update is a natural-gradient step rather than a maximum, and may overshoot.
        let trials = (0..HALVINGS).map(|halvings| {
            let mut moved = state.coefficients.clone();
            moved.step_toward(&target, 0.5_f64.powi(halvings));
            self.recentred(self.evaluate(moved), state.elbo)
        });
        let rounding = 1e-15 * state.likelihood.value.abs();
        if let Some(better) = { trials }.find(|trial| trial.elbo >= state.elbo - rounding)
            && better.elbo >= state.elbo
        {
            *state = better;
        }
        Ok(state.elbo)
    }

    fn posterior(&self, state: State) -> RegressionPosterior {
        RegressionPosterior::new(&self.design, Terms::dense(state.coefficients))
    }

    fn method(&self) -> &str {
        match self.bound {
            Bound::LatentNormal => "CAVI",
            Bound::ExactPoisson => "Gaussian variational approximation",
            Bound::JaakkolaJordan => "CAVI on the Jaakkola-Jordan bound",
        }
    }

    fn coordinates(&self, state: &State) -> Vec<f64> {
        state.coefficients.mean().to_vec()
    }

    fn move_to(&self, state: &mut State, mean: &[f64]) {
        *state = self.evaluate(state.coefficients.moved_to(mean.to_vec()));
    }
}
