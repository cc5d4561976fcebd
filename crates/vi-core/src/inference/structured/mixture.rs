//! A proposal for governing scores whose posterior no single ellipse suits, such as two sds that trade off.

use serde::{Deserialize, Serialize};
use vi_math::log_sum_exp;
use vi_math::simd::{dot, sum};
use vi_runtime::Rng;

use crate::guides::Gaussian;

/// All chosen on the benchmark posteriors.
const COMPONENTS: usize = 10;
const STATES: usize = 1500;
const SWEEPS: usize = 10;
/// The degrees of freedom of each component, and the share of one that spans them all.
const DF: usize = 7;
const DEFENSIVE_SHARE: f64 = 0.1;

/// Student-t components, each with its share.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Mixture(Vec<(f64, Gaussian)>);

impl Mixture {
    /// By expectation-maximisation on `scores`, which `whole` spans and which are worth this many
    /// `effective` ones.
    pub fn fitted(whole: &Gaussian, scores: &[f64], effective: f64) -> Self {
        let order = whole.dimension();
        // Odd, so that it passes through all the chains.
        let stride = (scores.len() / order / STATES) | 1;
        let states = Vec::from_iter(scores.chunks(order).step_by(stride).flatten().copied());
        let count = states.len() / order;
        let starts = states.chunks(order).step_by(count.div_ceil(COMPONENTS) | 1);
        let mut mixture = Self(
            starts.map(|at| (1.0, Gaussian { shift: at.to_vec(), ..whole.clone() })).collect(),
        );
        for _ in 0..SWEEPS {
            let (parts, totals) = mixture.parts(&states);
            let refitted = |((_, own), parts): (&(f64, Gaussian), Vec<f64>)| {
                let mut weights = Vec::from_iter(
                    parts.iter().zip(&totals).map(|(part, total)| (part - total).exp()),
                );
                let mass = sum(&weights);
                weights.iter_mut().for_each(|weight| *weight /= mass);
                let share = mass / count as f64;
                Some((share, own.refitted(&states, &weights, share * effective)?))
            };
            mixture = Self(mixture.0.iter().zip(parts).filter_map(refitted).collect());
        }
        mixture.0.push((DEFENSIVE_SHARE, whole.clone()));
        mixture
    }

    /// Each component's log share of the density at each row, and their totals; all up to one constant.
    fn parts(&self, rows: &[f64]) -> (Vec<Vec<f64>>, Vec<f64>) {
        let of_component = |(share, own): &(f64, Gaussian)| {
            let (order, peak) = (own.dimension(), share.ln() - own.log_determinant());
            let density =
                |z: &[f64]| peak - 0.5 * (DF + order) as f64 * (dot(z, z) / DF as f64).ln_1p();
            Vec::from_iter(own.whiten(rows).chunks(order).map(density))
        };
        let parts = Vec::from_iter(self.0.iter().map(of_component));
        let total = |row: usize| log_sum_exp(&Vec::from_iter(parts.iter().map(|own| own[row])));
        let totals = (0..parts.first().map_or(0, Vec::len)).map(total).collect();
        (parts, totals)
    }

    /// Of each row, up to a constant.
    pub fn log_densities(&self, rows: &[f64]) -> Vec<f64> {
        self.parts(rows).1
    }

    pub fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        let mut left = rng.uniform() * self.0.iter().map(|own| own.0).sum::<f64>();
        let reached = self.0.iter().position(|own| {
            left -= own.0;
            left < 0.0
        });
        let (own, normals) = (&self.0[reached.unwrap_or(0)].1, rng.normals(DF));
        let stretch = (DF as f64 / dot(&normals, &normals)).sqrt();
        own.apply(&Vec::from_iter((0..own.dimension()).map(|_| stretch * rng.normal())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Weights of a known density over the proposal's give its moments only if the draws have that density.
    #[test]
    fn it_follows_a_banana_and_draws_what_its_density_says() {
        let mut rng = Rng::new(0);
        let bent = |z: &[f64]| [z[0], z[0] * z[0] + 0.2 * z[1]];
        let states = Vec::from_iter(rng.normals(6000).chunks(2).flat_map(bent));
        let mixture = Mixture::fitted(&Gaussian::standard(2).into_lower(), &states, 3000.0);
        let draws = Vec::from_iter((0..20_000).flat_map(|_| mixture.draw(&mut rng)));
        let ratio = |(x, own): (&[f64], f64)| {
            (-0.5 * (x[0] * x[0] + ((x[1] - x[0] * x[0]) / 0.2).powi(2)) - own).exp()
        };
        let weights = Vec::from_iter(draws.chunks(2).zip(mixture.log_densities(&draws)).map(ratio));
        let heights = Vec::from_iter(draws[1..].iter().step_by(2).copied());
        assert!((dot(&weights, &heights) / sum(&weights) - 1.0).abs() < 0.05);
        assert!(sum(&weights).powi(2) / dot(&weights, &weights) > 0.4 * 20_000.0);
    }
}
