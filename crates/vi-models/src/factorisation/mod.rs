//! Non-negative factorisations of a matrix of counts.

mod exposures;
mod lines;
mod new_rows;
mod start;

use vi_core::bijectors::PositiveOrdered;
use vi_core::prelude::*;
use vi_core::{Batch, InputError, LogPredictive, Method, Rng};
use vi_stats::Matrix;
use vi_stats::dense::{self, add_product, matrix_mut};

use crate::results::{fitted, matrix_shape};

const THETA: &str = "theta";
const BETA: &str = "beta";
const COUNTS: &str = "counts";

/// The priors of a [`Factorisation`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum FactorPrior {
    /// Each row of θ is increasing, and the entries of θ and β are gamma (Figure 8).
    GammaPoisson {
        /// The shape and rate of θ's entries.
        theta: (f64, f64),
        /// The shape and rate of β's entries.
        beta: (f64, f64),
    },
    /// Each row of θ is Dirichlet, and the entries of β are exponential (Figure 9).
    DirichletExponential {
        /// On each entry of θ.
        concentration: f64,
        /// Of β's entries.
        rate: f64,
    },
}

impl FactorPrior {
    fn validate(self) -> Result<(), InputError> {
        let parameters = match self {
            Self::GammaPoisson { theta, beta } => {
                vec![(THETA, theta.0), (THETA, theta.1), (BETA, beta.0), (BETA, beta.1)]
            }
            Self::DirichletExponential { concentration, rate } => {
                vec![("concentration", concentration), ("rate", rate)]
            }
        };
        parameters
            .into_iter()
            .try_for_each(|(name, value)| InputError::require_positive(name, value))
    }

    /// The shape and rate of β's entries.
    fn beta(self) -> (f64, f64) {
        match self {
            Self::GammaPoisson { beta, .. } => beta,
            Self::DirichletExponential { rate, .. } => (1.0, rate),
        }
    }
}

/// Poisson counts whose rate in row u and column i is Σₖ θ\[u, k\] β\[i, k\] (Kucukelbir et al.
/// 2015). NaN marks a cell that is missing or held out.
///
/// The fit has `theta[row,k]` and `beta[column,k]`, counted from 1, and describes one of the
/// posterior's many modes. With minibatches, a row's θ is subsampled with it.
///
/// ```
/// use vi_models::{Factorisation, Matrix};
///
/// let counts = Matrix::from_rows([[10.0, 20.0, 30.0], [20.0, 40.0, 60.0], [30.0, 60.0, f64::NAN]])?;
/// let model = Factorisation::gamma_poisson(1);
/// let guess = model.predict(&model.fit(&counts)?)?.row(2)[2];
/// assert!((65.0..100.0).contains(&guess));
/// # Ok::<(), vi_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Factorisation {
    rank: usize,
    prior: FactorPrior,
    seed: u64,
}

impl Factorisation {
    /// With `rank` factors and these priors.
    pub fn new(rank: usize, prior: FactorPrior) -> Self {
        Self { rank, prior, seed: 0 }
    }

    /// The paper's constrained Gamma-Poisson model: every shape and rate is 1.
    pub fn gamma_poisson(rank: usize) -> Self {
        Self::new(rank, FactorPrior::GammaPoisson { theta: (1.0, 1.0), beta: (1.0, 1.0) })
    }

    /// The paper's Dirichlet-Exponential model: a concentration of 1,000, which holds every row
    /// near the average one, and a rate of 0.1.
    pub fn dirichlet_exponential(rank: usize) -> Self {
        Self::new(rank, FactorPrior::DirichletExponential { concentration: 1000.0, rate: 0.1 })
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
        self.fit_with(counts, Advi::new(MeanField).device(Device::Cpu).seed(self.seed))
    }

    /// Fits the counts by `method`.
    pub fn fit_with(&self, counts: &Matrix, method: impl Method) -> Result<Fit, Error> {
        fitted(&Team::default(), || self.model(counts), method, &[])
    }

    /// The model as a closure, with its start. It shares the memory of `counts`.
    pub fn model(&self, counts: &Matrix) -> Result<Model<'static>, Error> {
        self.prior.validate()?;
        InputError::require_components(self.rank, counts.rows().min(counts.columns()))?;
        require_counts(counts)?;
        let (theta, beta) = start::factors(counts, self.rank, self.prior, &mut Rng::new(self.seed));
        Ok(self.closure(counts, None).with_start(THETA, theta).with_start(BETA, beta))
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
        Self { rank, ..*self }.closure(counts, None).log_predictive(fit)
    }

    /// The posterior mean of every cell's rate, the missing ones' too.
    pub fn predict(&self, fit: &Fit) -> Result<Matrix, Error> {
        let (theta, beta) = (fit.draws().variable(THETA)?, fit.draws().variable(BETA)?);
        let ([rows, rank], [columns, other]) = (matrix_shape(theta)?, matrix_shape(beta)?);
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
    fn closure(&self, counts: &Matrix, known: Option<Data>) -> Model<'static> {
        let (Self { rank, prior, .. }, count, columns) = (*self, counts.rows(), counts.columns());
        let (counts, (shape, rate)) = (Data::from(counts), prior.beta());
        Model::new(move |m| {
            let beta: Batch = match &known {
                Some(factors) => factors.into(),
                None => m.sample_n(BETA, [columns, rank], Gamma::new(shape, rate)).into(),
            };
            m.rows(count, |rows| {
                let theta = match prior {
                    FactorPrior::GammaPoisson { theta: (shape, rate), .. } => m.sample_via(
                        THETA,
                        [rows.len(), rank],
                        Gamma::new(shape, rate),
                        PositiveOrdered,
                    ),
                    FactorPrior::DirichletExponential { concentration, .. } => {
                        m.sample_n(THETA, rows.len(), Dirichlet::new(vec![concentration; rank]))
                    }
                };
                m.observe_present(COUNTS, PoissonProduct::new(theta, beta), rows.select(&counts));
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
