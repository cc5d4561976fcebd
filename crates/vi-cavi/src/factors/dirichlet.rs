use serde::{Deserialize, Serialize};
use vi_math::log_sum_exp;
use vi_math::simd::{self, vectorized};
use vi_math::special::{digamma, ln_gamma, sigmoid, x_ln_y};
use vi_runtime::internal::require;
use vi_runtime::{InputError, Rng};
use vi_stats::Marginal;

use super::gamma::ln_draw;
use super::{Factor, blend, is_positive};
use crate::quadrature::Table;

/// The Dirichlet distribution.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Dirichlet {
    /// One for each category.
    pub concentrations: Vec<f64>,
}

impl Dirichlet {
    /// By its concentrations.
    pub fn new(concentrations: impl Into<Vec<f64>>) -> Self {
        Self { concentrations: concentrations.into() }
    }

    /// With one concentration for all categories.
    pub fn symmetric(categories: usize, concentration: f64) -> Self {
        Self::new(vec![concentration; categories])
    }

    /// The sum of the concentrations.
    pub fn total(&self) -> f64 {
        simd::sum(&self.concentrations)
    }

    /// The mean of each proportion.
    pub fn means(&self) -> Vec<f64> {
        let total = self.total();
        self.concentrations.iter().map(|concentration| concentration / total).collect()
    }

    /// The mean of each proportion's log.
    pub fn mean_lns(&self) -> Vec<f64> {
        let (mut logs, whole) = (self.concentrations.clone(), digamma(self.total()));
        vectorized(
            #[inline(always)]
            || {
                for log in &mut logs {
                    *log = digamma(*log) - whole;
                }
            },
        );
        logs
    }

    /// The posterior after these counts, one for each category.
    #[must_use]
    pub fn updated(&self, counts: &[f64]) -> Self {
        Self::new(self.concentrations.iter().zip(counts).map(|(a, n)| a + n).collect::<Vec<_>>())
    }

    /// The marginal of each proportion, a beta.
    pub fn marginals(&self) -> Vec<Marginal> {
        let total = self.total();
        let marginal = |&own: &f64| {
            let (rest, mean) = (total - own, own / total);
            if rest <= 0.0 {
                return Marginal::normal(1.0, 0.0);
            }
            let table = Table::logit_beta(own, rest);
            let quantiles = Marginal::LEVELS.map(|level| sigmoid(table.quantile(level)));
            Marginal::new(mean, (mean * (rest / total) / (total + 1.0)).sqrt(), quantiles)
        };
        self.concentrations.iter().map(marginal).collect()
    }
}

/// KL(Dirichlet(`own`) ‖ Dirichlet(`prior`)).
pub(crate) fn divergence(own: &[f64], prior: &[f64]) -> f64 {
    let total = simd::sum(own);
    let (mut terms, whole) = (own.to_vec(), digamma(total));
    vectorized(
        #[inline(always)]
        || {
            for (term, &prior) in terms.iter_mut().zip(prior) {
                *term = (*term - prior) * (digamma(*term) - whole) - ln_gamma(*term);
            }
            match prior {
                // A symmetric prior needs its ln Γ only once.
                [first, rest @ ..] if rest.iter().all(|other| other == first) => {
                    let shared = ln_gamma(*first);
                    terms.iter_mut().for_each(|term| *term += shared);
                }
                _ => {
                    for (term, &prior) in terms.iter_mut().zip(prior) {
                        *term += ln_gamma(prior);
                    }
                }
            }
        },
    );
    simd::sum(&terms) + ln_gamma(total) - ln_gamma(simd::sum(prior))
}

impl Factor for Dirichlet {
    type Value = Vec<f64>;

    fn validate(&self, name: &str) -> Result<(), InputError> {
        require(!self.concentrations.is_empty(), name, "has no categories; give one")?;
        self.concentrations.iter().try_for_each(|&value| {
            let cause = format_args!("has the concentration {value}; give finite ones above 0");
            require(is_positive(value), name, cause)
        })
    }

    fn divergence(&self, prior: &Self) -> f64 {
        divergence(&self.concentrations, &prior.concentrations)
    }

    fn step_toward(&mut self, target: &Self, step: f64) {
        for (own, &target) in self.concentrations.iter_mut().zip(&target.concentrations) {
            *own = blend(*own, target, step);
        }
    }

    fn ln_density(&self, value: &Vec<f64>) -> f64 {
        let terms = self.concentrations.iter().zip(value);
        ln_gamma(self.total()) + terms.map(|(&a, &x)| x_ln_y(a - 1.0, x) - ln_gamma(a)).sum::<f64>()
    }

    fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        let logs: Vec<f64> = self.concentrations.iter().map(|&shape| ln_draw(shape, rng)).collect();
        let total = log_sum_exp(&logs);
        logs.iter().map(|log| (log - total).exp().max(f64::MIN_POSITIVE)).collect()
    }

    fn size(&self) -> usize {
        self.concentrations.len()
    }
}
