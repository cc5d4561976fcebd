//! Non-negative factorisations of a matrix of counts.

mod exposures;
mod lines;
mod new_rows;
mod priors;
mod start;

use std::borrow::Cow;

use vi_core::bijectors::PositiveOrdered;
use vi_core::prelude::*;
use vi_core::{Batch, Draws, InputError, LogPredictive, Method, Rng, Variable};
use vi_stats::Matrix;
use vi_stats::dense::{self, add_product, matrix_mut};

pub use priors::FactorPrior;
use priors::{BETA, Priors, Sizes, THETA, WEAK_SHAPE, Weights};

use crate::results::{fitted, matrix_shape};

const SIZE: &str = "size";
const COUNTS: &str = "counts";

/// Poisson counts whose rate in row u and column i is Σₖ θ\[u, k\] β\[i, k\] (Kucukelbir et al.
/// 2015). NaN marks a cell that is missing or held out.
///
/// The fit has `theta[row,k]` and `beta[column,k]`, counted from 1, and describes one of the
/// posterior's many modes. With minibatches, a row's θ is subsampled with it. The default priors are
/// scaled to each row's and each column's total.
///
/// ```
/// use vi_models::{Factorisation, Matrix};
///
/// let counts = Matrix::from_rows([[10.0, 20.0, 30.0], [20.0, 40.0, 60.0], [30.0, 60.0, f64::NAN]])?;
/// let model = Factorisation::gamma_poisson(1);
/// let guess = model.predict(&model.fit(&counts)?)?.row(2)[2];
/// assert!((80.0..105.0).contains(&guess));
/// # Ok::<(), vi_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Factorisation {
    rank: usize,
    priors: Priors,
    seed: u64,
}

impl Factorisation {
    /// With `rank` factors and these priors.
    pub fn new(rank: usize, prior: FactorPrior) -> Self {
        Self { rank, priors: Priors::Given(prior), seed: 0 }
    }

    /// Weak gamma priors on θ and β.
    pub fn gamma_poisson(rank: usize) -> Self {
        Self { rank, priors: Priors::Scaled(Weights::Gamma), seed: 0 }
    }

    /// Weak Dirichlet priors on the rows of θ, and exponential ones on β. Each row's rates are
    /// multiplied by its `size[row]`, which the fit has too.
    pub fn dirichlet_exponential(rank: usize) -> Self {
        Self { rank, priors: Priors::Scaled(Weights::Dirichlet), seed: 0 }
    }

    /// Sets the paper's priors, which are strong. In its Gamma-Poisson model each row of θ
    /// increases, and every shape and rate is 1. Its Dirichlet-Exponential model has no sizes, a
    /// concentration of 1,000, which holds every row near the average one, and a rate of 0.1.
    pub fn paper_priors(mut self) -> Self {
        self.priors = Priors::Given(match self.priors {
            Priors::Scaled(Weights::Gamma) | Priors::Given(FactorPrior::GammaPoisson { .. }) => {
                FactorPrior::GammaPoisson { theta: (1.0, 1.0), beta: (1.0, 1.0) }
            }
            Priors::Scaled(Weights::Dirichlet)
            | Priors::Given(FactorPrior::DirichletExponential { .. }) => {
                FactorPrior::DirichletExponential { concentration: 1000.0, rate: 0.1 }
            }
        });
        self
    }

    /// Sets the seed of the start, and of the default fit (0).
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// The counts to train on, and those to score: each cell goes to the second with probability
    /// `share`, and is NaN in the other.
    pub fn hold_out(counts: &Matrix, share: f64, seed: u64) -> Result<(Matrix, Matrix), Error> {
        if !(share > 0.0 && share < 1.0) {
            return Err(Error::argument("share", format!("is {share}; give it between 0 and 1")));
        }
        let mut rng = Rng::new(seed);
        let split = |&count: &f64| {
            if rng.uniform() < share { (f64::NAN, count) } else { (count, f64::NAN) }
        };
        let (train, test) = counts.values().iter().map(split).unzip();
        let named = |values| Matrix::new(values, counts.columns())?.with_names(counts.names());
        Ok((named(train)?, named(test)?))
    }

    /// Fits the counts by mean-field [`Advi`].
    pub fn fit(&self, counts: &Matrix) -> Result<Fit, Error> {
        self.fit_with(counts, Advi::new(MeanField).in_stages().seed(self.seed))
    }

    /// Fits the counts by `method`.
    pub fn fit_with(&self, counts: &Matrix, method: impl Method) -> Result<Fit, Error> {
        fitted(&Team::default(), || self.model(counts), method, &[])
    }

    /// The model as a closure, with its start. It shares the memory of `counts`.
    pub fn model(&self, counts: &Matrix) -> Result<Model<'static>, Error> {
        self.priors.validate()?;
        InputError::require_components(self.rank, counts.rows().min(counts.columns()))?;
        require_counts(counts)?;
        let (sizes, mut rng) = (Sizes::of(counts), Rng::new(self.seed));
        let (theta, beta) = start::factors(counts, self.rank, self.priors, &sizes, &mut rng);
        Ok(self.starting(self.closure(counts, &sizes, None), theta).with_start(BETA, beta))
    }

    /// Starts the rows at these `weights`, which include their sizes.
    fn starting(&self, model: Model<'static>, mut weights: Vec<f64>) -> Model<'static> {
        if !matches!(self.priors, Priors::Scaled(Weights::Dirichlet)) {
            return model.with_start(THETA, weights);
        }
        let sizes = Vec::from_iter(weights.chunks(self.rank).map(|row| row.iter().sum::<f64>()));
        weights.iter_mut().enumerate().for_each(|(at, weight)| *weight /= sizes[at / self.rank]);
        model.with_start(THETA, weights).with_start(SIZE, sizes)
    }

    /// The draws of what multiplies the factors in each row: θ, times the row's size if it has one.
    #[doc(hidden)]
    pub fn weights(draws: &Draws) -> Result<Cow<'_, Variable>, Error> {
        let theta = draws.variable(THETA)?;
        let Ok(sizes) = draws.variable(SIZE) else { return Ok(Cow::Borrowed(theta)) };
        let [rows, rank] = matrix_shape(theta)?;
        if sizes.size() != rows {
            return Err(Error::argument(
                "fit",
                "has sizes of other rows; give a fit of this model",
            ));
        }
        let values = theta.values().iter().enumerate().map(|(at, x)| x * sizes.values()[at / rank]);
        Ok(Cow::Owned(Variable::new(THETA, vec![rows, rank], values.collect())))
    }

    /// Scores the cells that are not NaN, in a matrix with the fitted one's rows and columns.
    pub fn log_predictive(&self, fit: &Fit, counts: &Matrix) -> Result<LogPredictive, Error> {
        let [rows, rank] = matrix_shape(fit.draws().variable(THETA)?)?;
        let [columns, _] = matrix_shape(fit.draws().variable(BETA)?)?;
        if [rows, columns] != [counts.rows(), counts.columns()] {
            let cause = format!(
                "is {} x {} but the fit is of {rows} x {columns}; keep that shape, with NaN in the \
                 cells that are not to be scored",
                counts.rows(),
                counts.columns()
            );
            return Err(Error::argument(COUNTS, cause));
        }
        require_counts(counts)?;
        // The draws take the place of the priors, which then only say what sites there are.
        let has_sizes = fit.draws().variable(SIZE).is_ok();
        let priors = Priors::Scaled(if has_sizes { Weights::Dirichlet } else { Weights::Gamma });
        let sizes = Sizes { rows: vec![1.0; rows], columns: vec![1.0; columns] };
        Self { rank, priors, ..*self }
            .closure(counts, &sizes, None)
            .with_new_rows(false)
            .log_predictive(fit)
    }

    /// The posterior mean of every cell's rate, the missing ones' too.
    pub fn predict(&self, fit: &Fit) -> Result<Matrix, Error> {
        let (theta, beta) = (Self::weights(fit.draws())?, fit.draws().variable(BETA)?);
        let ([rows, rank], [columns, other]) = (matrix_shape(&theta)?, matrix_shape(beta)?);
        if rank != other {
            return Err(Error::argument(
                "fit",
                "has factors of two ranks; give a fit of this model",
            ));
        }
        let (mut rates, weight) = (vec![0.0; rows * columns], 1.0 / fit.draws().count() as f64);
        for (theta, beta) in
            theta.values().chunks(theta.size()).zip(beta.values().chunks(beta.size()))
        {
            let (theta, beta) = (dense::matrix(theta, rows), dense::matrix(beta, columns));
            add_product(matrix_mut(&mut rates, rows), weight, theta, beta.transpose());
        }
        Ok(Matrix::new(rates, columns)?)
    }

    /// With `known` factors, only the rows are latent.
    fn closure(&self, counts: &Matrix, sizes: &Sizes, known: Option<Data>) -> Model<'static> {
        let (Self { rank, priors, .. }, count, columns) = (*self, counts.rows(), counts.columns());
        let by_factor = |rates: Vec<f64>| {
            Data::from(Vec::from_iter(rates.iter().map(|&rate| vec![rate; rank])))
        };
        let (shape, rates) = match priors {
            Priors::Given(prior) => (prior.beta().0, Data::from(prior.beta().1)),
            Priors::Scaled(weights) => {
                (weights.beta_shape(), by_factor(sizes.column_rates(weights, rank)))
            }
        };
        let row_rates = match priors {
            Priors::Scaled(Weights::Gamma) => by_factor(sizes.row_rates()),
            _ => Data::from(sizes.row_rates()),
        };
        let counts = Data::from(counts);
        Model::new(move |m| {
            let beta: Batch = match &known {
                Some(factors) => factors.into(),
                None => m.sample_n(BETA, [columns, rank], Gamma::new(shape, &rates)).into(),
            };
            m.rows(count, |rows| {
                let table = [rows.len(), rank];
                let scaled = || Gamma::new(WEAK_SHAPE, rows.select(&row_rates));
                let shares = |each| m.sample_n(THETA, rows.len(), Dirichlet::new(vec![each; rank]));
                let weights = match priors {
                    Priors::Given(FactorPrior::GammaPoisson { theta: (shape, rate), .. }) => {
                        m.sample_via(THETA, table, Gamma::new(shape, rate), PositiveOrdered)
                    }
                    Priors::Given(FactorPrior::DirichletExponential { concentration, .. }) => {
                        shares(concentration)
                    }
                    Priors::Scaled(Weights::Gamma) => m.sample_n(THETA, table, scaled()),
                    Priors::Scaled(Weights::Dirichlet) => {
                        shares(WEAK_SHAPE) * m.sample_n(SIZE, rows.len(), scaled()).unsqueeze_dim(2)
                    }
                };
                m.observe_present(COUNTS, PoissonProduct::new(weights, beta), rows.select(&counts));
            });
        })
    }
}

fn require_counts(counts: &Matrix) -> Result<(), InputError> {
    counts.require_counts_or_missing()?;
    if counts.values().iter().all(|count| count.is_nan()) {
        return Err(InputError::empty(COUNTS, "cells that are not missing"));
    }
    Ok(())
}
