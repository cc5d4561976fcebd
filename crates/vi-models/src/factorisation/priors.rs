//! The priors of a factorisation: those that are given, and the default ones.

use vi_core::InputError;
use vi_stats::Matrix;

pub(super) const THETA: &str = "theta";
pub(super) const BETA: &str = "beta";
/// The shape of the default gammas, and the default concentration. A factor adds this many counts
/// to a row or a column that has none of it.
pub(super) const WEAK_SHAPE: f64 = 0.5;
/// Added to a line's total and to what is expected of it, so that no size is 0 or undefined.
const HALF_COUNT: f64 = 0.5;
/// With missing cells, the sizes of rows and of columns depend on each other.
const ROUNDS: usize = 20;

/// Priors for a [`Factorisation`](super::Factorisation), in the units of the counts.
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
    /// The shape and rate of β's entries.
    pub(super) fn beta(self) -> (f64, f64) {
        match self {
            Self::GammaPoisson { beta, .. } => beta,
            Self::DirichletExponential { rate, .. } => (1.0, rate),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Priors {
    Given(FactorPrior),
    /// Each row and column has a prior of its own [`Sizes`]. One for all would shrink the large
    /// ones toward the rest.
    Scaled(Weights),
}

/// What a row of θ is under the default priors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Weights {
    Gamma,
    /// Shares, which the row's size multiplies.
    Dirichlet,
}

impl Weights {
    /// The shape of β's entries.
    pub fn beta_shape(self) -> f64 {
        match self {
            Self::Gamma => WEAK_SHAPE,
            Self::Dirichlet => 1.0,
        }
    }

    /// The sum of θ in a row of size 1, on average.
    pub fn total(self, rank: usize) -> f64 {
        match self {
            Self::Gamma => rank as f64,
            Self::Dirichlet => 1.0,
        }
    }
}

impl Priors {
    pub fn validate(self) -> Result<(), InputError> {
        let parameters = match self {
            Self::Given(FactorPrior::GammaPoisson { theta, beta }) => {
                vec![(THETA, theta.0), (THETA, theta.1), (BETA, beta.0), (BETA, beta.1)]
            }
            Self::Given(FactorPrior::DirichletExponential { concentration, rate }) => {
                vec![("concentration", concentration), ("rate", rate)]
            }
            Self::Scaled(_) => Vec::new(),
        };
        parameters
            .into_iter()
            .try_for_each(|(name, value)| InputError::require_positive(name, value))
    }
}

/// The best single factor: a cell's count is about its row's size times its column's.
pub(super) struct Sizes {
    /// 1 for an average row.
    pub rows: Vec<f64>,
    /// The mean counts in such a row.
    pub columns: Vec<f64>,
}

impl Sizes {
    pub fn of(counts: &Matrix) -> Self {
        let mut sizes = Self { rows: vec![1.0; counts.rows()], columns: Vec::new() };
        let has_gaps = counts.values().iter().any(|count| count.is_nan());
        for _ in 0..if has_gaps { ROUNDS } else { 1 } {
            let mut sums = vec![(HALF_COUNT, HALF_COUNT); counts.columns()];
            for (row, size) in sizes.rows.iter().enumerate() {
                for (sum, count) in sums.iter_mut().zip(counts.row(row)) {
                    *sum = if count.is_nan() { *sum } else { (sum.0 + count, sum.1 + size) };
                }
            }
            sizes = Self::given(sums.iter().map(|sum| sum.0 / sum.1).collect(), counts);
        }
        sizes
    }

    /// For columns of known sizes.
    pub fn given(columns: Vec<f64>, counts: &Matrix) -> Self {
        let size = |row: usize| {
            let cells = counts.row(row).iter().zip(&columns).filter(|cell| !cell.0.is_nan());
            let (total, expected) = cells
                .fold((HALF_COUNT, HALF_COUNT), |sum, (count, size)| (sum.0 + count, sum.1 + size));
            total / expected
        };
        Self { rows: (0..counts.rows()).map(size).collect(), columns }
    }

    /// The rate of the gamma on each row's θ, or on its size.
    pub fn row_rates(&self) -> Vec<f64> {
        self.rows.iter().map(|size| WEAK_SHAPE / size).collect()
    }

    /// The rate of the gamma on each column's β.
    pub fn column_rates(&self, weights: Weights, rank: usize) -> Vec<f64> {
        self.columns.iter().map(|size| weights.beta_shape() * weights.total(rank) / size).collect()
    }
}
