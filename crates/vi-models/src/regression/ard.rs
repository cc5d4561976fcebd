//! Linear regression with automatic relevance determination.

use rayon::prelude::*;
use vi_core::prelude::*;
use vi_core::{Draws, InputError, LogPredictive, Method, Share};
use vi_design::internal::{DesignMatrix, DesignSummary, Units};
use vi_design::{Family, RegressionData};

use super::glmm::Glmm;
use super::terms::{ALPHA, COEFFICIENTS, SIGMA, response_site, unusable};
use crate::recipe::Recipe;
use crate::results::fitted;

/// Sites in the units of the standardised data.
const VARIANCE: &str = "standardised noise variance";
const WEIGHTS: &str = "standardised weights";
const LEVEL: &str = "standardised intercept";
/// The intercept is not shrunk: its prior has this sd, in sds of the response.
const LEVEL_SD: f64 = 10.0;

/// Linear regression in which each coefficient's prior has a precision of its own, so that columns
/// that do not matter are shrunk (Kucukelbir et al. 2015, Figure 6).
///
/// σ² is inverse gamma, each α is gamma, and a coefficient is Normal(0, σ / √α). The priors are on
/// standardised data, so units and shifts do not matter. The fit has the coefficients by their
/// columns' names, `sigma` and `alpha[column]`.
///
/// ```
/// use vi_models::{ArdRegression, RegressionData};
///
/// let x: Vec<f64> = (0..200).map(f64::from).collect();
/// let data = RegressionData::new("y", x.iter().map(|x| 0.5 * x + 20.0 * x.sin()))
///     .column("x", x.clone())
///     .column("parity", x.iter().map(|x| x % 2.0));
/// let fit = ArdRegression::new().fit(&data)?;
/// assert!((fit.summary("x")?.mean - 0.5).abs() < 0.02);
/// assert!(fit.summary("parity")?.lower < 0.0 && fit.summary("parity")?.upper > 0.0);
/// # Ok::<(), vi_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct ArdRegression {
    variance_prior: [f64; 2],
    alpha_prior: [f64; 2],
}

impl ArdRegression {
    /// With the paper's priors, all of whose parameters are 1.
    pub fn new() -> Self {
        Self { variance_prior: [1.0; 2], alpha_prior: [1.0; 2] }
    }

    /// Sets the inverse gamma prior of σ² (a₀ and b₀).
    pub fn variance_prior(mut self, shape: f64, scale: f64) -> Self {
        self.variance_prior = [shape, scale];
        self
    }

    /// Sets the gamma prior of each α (c₀ and d₀). A smaller rate lets columns shrink further.
    pub fn alpha_prior(mut self, shape: f64, rate: f64) -> Self {
        self.alpha_prior = [shape, rate];
        self
    }

    /// Fits the model and checks the result; see [`Auto`].
    pub fn fit(&self, data: &RegressionData) -> Result<Fit, Error> {
        self.fit_with(data, Auto::new())
    }

    /// Fits the model by `method`.
    pub fn fit_with(&self, data: &RegressionData, method: impl Method) -> Result<Fit, Error> {
        self.fit_share(&Share::new(data), method)
    }

    /// Fits rows that are streamed, or spread over processes, each of which gets the result.
    pub fn fit_share(
        &self,
        data: &Share<RegressionData>,
        method: impl Method,
    ) -> Result<Fit, Error> {
        fitted(
            data.team(),
            || self.standardised(data)?.over(data),
            method,
            &[VARIANCE, WEIGHTS, LEVEL],
        )
    }

    /// Scores rows, usually held-out ones, under `fit`. Columns are matched by name.
    pub fn log_predictive(&self, fit: &Fit, data: &RegressionData) -> Result<LogPredictive, Error> {
        Glmm::new(Family::Gaussian).log_predictive(fit, data)
    }

    /// Draws a new response for each row, whose own response is not read.
    pub fn posterior_predictive(
        &self,
        fit: &Fit,
        data: &RegressionData,
        seed: u64,
    ) -> Result<Draws, Error> {
        Glmm::new(Family::Gaussian).posterior_predictive(fit, data, seed)
    }

    /// The model as a closure, whose latent sites and response are standardised.
    pub fn model(&self, data: &RegressionData) -> Result<Model<'static>, Error> {
        self.standardised(&Share::new(data))?.holding(data)
    }

    fn standardised(&self, data: &Share<RegressionData>) -> Result<Standardised, Error> {
        for (name, prior) in
            [("variance_prior", self.variance_prior), ("alpha_prior", self.alpha_prior)]
        {
            prior.into_iter().try_for_each(|value| InputError::require_positive(name, value))?;
        }
        let family = Family::Gaussian.into();
        let outline = RegressionData::outline(data, &family)?;
        if let Some(group) = outline.groups().first() {
            return Err(Error::argument(&group.name, "is a grouping factor; use `Glmm`"));
        } else if outline.is_weighted() || !outline.smooths().is_empty() {
            return Err(Error::argument("data", "has weights or a smooth; use `Glmm`"));
        }
        let (units, columns) = (DesignSummary::of(data, &family)?.units, outline.columns().len());
        let shrunk = Vec::from_iter((0..columns).filter(|&column| Some(column) != units.intercept));
        if shrunk.is_empty() {
            return Err(InputError::empty("data", "columns besides the intercept").into());
        }
        // Only the intercept is mixed with other columns, so no product of matrices is needed.
        let entry = |from: usize, to: usize| units.matrix[from * columns + to];
        let scales = Data::from(Vec::from_iter(shrunk.iter().map(|&at| entry(at, at))));
        let shares = |to| Data::from(Vec::from_iter((0..columns).map(|at| [entry(at, to)])));
        let intercept = units.intercept.map(|to| (to, shares(to)));
        let (priors, count) = (*self, data.rows());
        Ok(Standardised { priors, count, outline, shrunk, scales, intercept, units })
    }
}

struct Standardised {
    priors: ArdRegression,
    /// The rows of the whole data, and their names.
    count: usize,
    outline: RegressionData,
    units: Units,
    /// The columns that are shrunk.
    shrunk: Vec<usize>,
    /// From standardised weights to coefficients; and the intercept's place and its part in each.
    scales: Data,
    intercept: Option<(usize, Data)>,
}

impl Recipe for Standardised {
    type Batch = RegressionData;
    type Rows = (Design, Data);

    fn prepare(&self, data: &RegressionData) -> Result<(Design, Data), InputError> {
        let DesignMatrix { y, known, mut cells, width, .. } = DesignMatrix::new(data, &self.units);
        let unit = self.units.response;
        cells.par_iter_mut().with_min_len(1 << 16).for_each(|cell| *cell /= unit);
        let design = Data::new(cells, &[data.rows(), width]).and_then(Design::new);
        let response = Vec::from_iter(y.iter().zip(known).map(|(y, known)| (y - known) / unit));
        Ok((design.map_err(unusable)?, Data::from(response)))
    }

    fn declare(&self, m: &Context, (design, response): &(Design, Data)) {
        let ArdRegression { variance_prior: [shape, scale], alpha_prior } = self.priors;
        let (width, unit) = (self.shrunk.len(), self.units.response);
        let sigma = m.sample(VARIANCE, InverseGamma::new(shape, scale)).sqrt();
        let alpha = m.sample_n(ALPHA, width, Gamma::new(alpha_prior[0], alpha_prior[1]));
        let mut terms = m.sample_n(WEIGHTS, width, Normal::new(0.0, sigma.clone() / alpha.sqrt()));
        let mut coefficients = terms.clone().without_autodiff() * m.constant(&self.scales);
        if let Some((at, shares)) = &self.intercept {
            terms = inserted(terms, *at, m.sample(LEVEL, Normal::new(0.0, LEVEL_SD)));
            let level = terms.clone().without_autodiff().matmul(m.constant(shares));
            coefficients = inserted(coefficients, *at, level + self.units.shift[*at]);
        }
        m.derived(COEFFICIENTS, coefficients);
        m.derived(SIGMA, sigma.clone().without_autodiff() * unit);
        m.factor("units of the response", m.constant(-(self.count as f64) * unit.ln()));
        m.rows(design.rows(), |rows| {
            let likelihood = Glm::gaussian(&rows.design(design), terms, sigma);
            let site = response_site(&self.outline, &Family::Gaussian.into());
            m.observe(&site, likelihood, rows.select(response));
        });
    }

    fn finish<'a>(&self, model: Model<'a>) -> Model<'a> {
        let columns = self.outline.columns();
        let alphas = self.shrunk.iter().map(|&at| format!("{ALPHA}[{}]", columns[at].name));
        let names = columns.iter().map(|column| &column.name);
        model.with_labels(ALPHA, alphas).with_labels(COEFFICIENTS, names)
    }
}

/// `columns`, with `column` put at position `at`.
fn inserted(columns: Tensor<2>, at: usize, column: Tensor<2>) -> Tensor<2> {
    let part = |first, length| (length > 0).then(|| columns.clone().narrow(1, first, length));
    let parts = [part(0, at), Some(column), part(at, columns.dims()[1] - at)];
    Tensor::cat(parts.into_iter().flatten().collect(), 1)
}

impl Default for ArdRegression {
    fn default() -> Self {
        Self::new()
    }
}
