//! A fitted mixture: its factors, and what it says of new rows.

use rayon::prelude::*;
use vi_design::internal::tied_note;
use vi_math::simd::vectorized;
use vi_math::special::LN_SQRT_2PI;
use vi_runtime::{Matrix, Rng};
use vi_stats::{Marginal, Summary};

use super::cells::{Cell, QuantileCache};
use super::kernel::{Kernel, TILE, softmax, transpose};
use crate::error::require_some;
use crate::factors::{Dirichlet, Factor};
use crate::{Approximation, Error, Quantity};

const ROWS_PER_TASK: usize = 16 * TILE;
/// With fewer, it is no surprise that a component's prior matters.
const MANY_ROWS: f64 = 10.0;

/// The factors of a [`GaussianMixture`](crate::GaussianMixture).
#[derive(Clone, Debug, PartialEq)]
pub struct MixturePosterior<C> {
    pub(super) global: Global<C>,
    pub(super) known_ln_weights: Vec<f64>,
    pub(super) names: Vec<String>,
    pub(super) origin: Vec<f64>,
    pub(super) constant_columns: Vec<String>,
}

/// What a mixture says of one row.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Assignment {
    /// The log posterior predictive density.
    pub log_density: f64,
    /// The most probable component, from 0.
    pub component: usize,
    /// Its probability.
    pub probability: f64,
}

impl<C: Cell> MixturePosterior<C> {
    /// The factor of the weights, unless they were known.
    pub fn weights(&self) -> Option<&Dirichlet> {
        self.global.0.as_ref()
    }

    /// The expected weight of each component.
    pub fn mean_weights(&self) -> Vec<f64> {
        let known = || self.known_ln_weights.iter().map(|log| log.exp()).collect();
        self.weights().map_or_else(known, Dirichlet::means)
    }

    /// For each component, the factor of each column.
    pub fn components(&self) -> impl ExactSizeIterator<Item = &[C]> {
        self.global.1.chunks_exact(self.names.len())
    }

    /// The optimal factor of each row's component: a row of K probabilities for each row of `data`.
    pub fn responsibilities(&self, data: &Matrix) -> Result<Matrix, Error> {
        let kernel = kernel(self.origin.clone(), &self.known_ln_weights, &self.global);
        let values = by_rows(&self.names, data, |rows| {
            let mut values = Vec::new();
            kernel.each_tile(data, rows, |rows, _, probabilities| {
                let row = |lane| probabilities.iter().map(move |component| component[lane]);
                values.extend((0..rows.len()).flat_map(row));
            });
            values
        })?;
        Ok(Matrix::new(values, self.components().len())?)
    }

    /// Each row's density, averaged over the posterior, and its most probable component.
    pub fn predict(&self, data: &Matrix) -> Result<Vec<Assignment>, Error> {
        let predictive = |cell: &C| (cell.centre(), cell.predictive());
        let cells: Vec<_> = self.global.1.par_iter().with_min_len(256).map(predictive).collect();
        let ln_weights: Vec<f64> = self.mean_weights().into_iter().map(f64::ln).collect();
        let zeros = vec![0.0; self.names.len()];
        by_rows(&self.names, data, |rows| {
            let (mut tile, mut assignments) = (vec![[0.0; TILE]; zeros.len()], Vec::new());
            let mut logits = vec![[0.0; TILE]; ln_weights.len()];
            for rows in rows.chunks(TILE) {
                let densities = vectorized(
                    #[inline(always)]
                    || {
                        transpose(data, rows, &zeros, &mut tile);
                        for (k, cells) in cells.chunks_exact(tile.len()).enumerate() {
                            logits[k] = [ln_weights[k]; TILE];
                            for ((centre, cell), mut errors) in
                                cells.iter().zip(tile.iter().copied())
                            {
                                errors.iter_mut().for_each(|x| *x -= centre);
                                C::add_ln_predictive(cell, &errors, &mut logits[k]);
                            }
                        }
                        softmax(&mut logits)
                    },
                );
                assignments.extend((0..rows.len()).map(|lane| {
                    let probabilities = logits.iter().map(|component| component[lane]).enumerate();
                    let (component, probability) = probabilities
                        .fold((0, 0.0), |best, next| if next.1 > best.1 { next } else { best });
                    Assignment { log_density: densities[lane], component, probability }
                }));
            }
            assignments
        })
    }

    /// The mean log predictive density of the rows, usually held-out ones.
    pub fn score(&self, data: &Matrix) -> Result<f64, Error> {
        Ok(self.predict(data)?.iter().map(|row| row.log_density).sum::<f64>() / data.rows() as f64)
    }

    /// The posterior of the mixture's density at each point, from `draws` draws: its mean, and its
    /// pointwise 95% credible band.
    pub fn density_band(
        &self,
        points: &Matrix,
        draws: usize,
        seed: u64,
    ) -> Result<Vec<Marginal>, Error> {
        require_some("draws", draws)?;
        let mut rng = Rng::new(seed);
        let mixtures: Vec<_> = (0..draws).map(|_| self.draw_mixture(&mut rng)).collect();
        let band = |&row: &usize| {
            let point = points.row(row);
            let component = |(weight, cells): (&f64, &[[f64; 2]])| {
                let term = |(x, [mean, sd]): (&f64, &[f64; 2])| {
                    -0.5 * ((x - mean) / sd).powi(2) - sd.ln() - LN_SQRT_2PI
                };
                weight * point.iter().zip(cells).map(term).sum::<f64>().exp()
            };
            let densities = mixtures.iter().map(|(weights, cells)| {
                weights.iter().zip(cells.chunks_exact(point.len())).map(component).sum()
            });
            let Summary { mean, sd, lower, median, upper, .. } =
                Summary::of("", densities.collect());
            Marginal::new(mean, sd, [lower, median, upper])
        };
        by_rows(&self.names, points, |rows| rows.par_iter().map(band).collect())
    }

    /// A note on the sds that owe more to their `priors` than to their components' many rows.
    pub(super) fn prior_bound_sds(&self, priors: &[C]) -> Option<String> {
        let is_bound = |&at: &usize| {
            let factors = self.global.1[at].precision().zip(priors[at].precision());
            factors.is_some_and(|(own, prior)| {
                2.0 * (own.shape - prior.shape) >= MANY_ROWS && own.rate < 2.0 * prior.rate
            })
        };
        let name = |at: usize| (at / self.names.len() + 1, &self.names[at % self.names.len()]);
        let bound = (0..priors.len()).filter(is_bound).map(name);
        let varying = bound.filter(|(_, column)| !self.constant_columns.contains(column));
        tied_note(varying.map(|(k, column)| format!("sd[{k},{column}]")))
    }

    /// A draw of the weights, and of each cell's mean and sd.
    fn draw_mixture(&self, rng: &mut Rng) -> (Vec<f64>, Vec<[f64; 2]>) {
        let (weights, cells) = self.global.draw(rng);
        let weights = weights.unwrap_or_else(|| self.mean_weights());
        (weights, cells.into_iter().map(C::mean_and_sd).collect())
    }
}

/// What `work` gives for all the rows of `data`, which must be finite and have these `columns`.
pub(super) fn by_rows<T: Send>(
    columns: &[String],
    data: &Matrix,
    work: impl Fn(&[usize]) -> Vec<T> + Send + Sync,
) -> Result<Vec<T>, Error> {
    data.require_columns(columns)?;
    data.require_finite()?;
    Ok(Vec::from_iter(0..data.rows()).par_chunks(ROWS_PER_TASK).flat_map_iter(work).collect())
}

impl<C: Cell> Approximation for MixturePosterior<C> {
    fn quantities(&self) -> Vec<Quantity> {
        let (components, mut shapes) = (self.components().len(), QuantileCache::default());
        let cells: Vec<_> = self.global.1.iter().map(|cell| cell.marginals(&mut shapes)).collect();
        let table = |(part, name): (usize, &str)| {
            let labels = |k| self.names.iter().map(move |column| format!("{name}[{k},{column}]"));
            let marginals: Vec<Marginal> = cells.iter().map(|cell| cell[part]).collect();
            Quantity::array(name, [components, self.names.len()], marginals)
                .with_labels((1..=components).flat_map(labels))
        };
        let weights = self.weights().map(|weights| Quantity::vector("weight", weights.marginals()));
        let tables = ["mean", "sd"].into_iter().enumerate().take(1 + usize::from(C::HAS_SD));
        weights.into_iter().chain(tables.map(table)).collect()
    }

    fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        let (mut values, cells) = self.draw_mixture(rng);
        if self.weights().is_none() {
            values.clear();
        }
        for part in 0..1 + usize::from(C::HAS_SD) {
            values.extend(cells.iter().map(|cell| cell[part]));
        }
        values
    }

    fn notes(&self) -> Vec<String> {
        let Some(first) = self.constant_columns.first().filter(|_| C::HAS_SD) else {
            return Vec::new();
        };
        let which = match self.constant_columns.len() {
            1 => format!("column `{first}` is"),
            count => format!("{count} columns, the first being `{first}`, are"),
        };
        vec![format!(
            "{which} constant, so the prior sets the sd there; such columns can be dropped"
        )]
    }
}

/// The weights, unless they are known, and the cells by component and column.
pub(super) type Global<C> = (Option<Dirichlet>, Vec<C>);

pub(super) fn kernel<C: Cell>(origin: Vec<f64>, known_logs: &[f64], global: &Global<C>) -> Kernel {
    let ln_weights = global.0.as_ref().map_or(known_logs.to_vec(), Dirichlet::mean_lns);
    Kernel::new(origin, ln_weights, global.1.iter().map(C::quadratic))
}
