//! The conditional Gaussian as a differentiable map.

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, Par};
use vi_core::math::RowFunction;
use vi_stats::simd::dot;

use super::conditional::{Blocks, Conditional, Factored, precision};

/// How g·x + λ ln |det ∂x/∂u| falls as an entry of P grows.
///
/// With v = F⁻¹g, m the mean of x, and wⱼ column j of F⁻¹, the fall for the entry (j, k) is
/// (F⁻ᵀv)ⱼ mₖ + Σ uₐ wⱼₐ wₖᵦ vᵦ + λ wⱼ·wₖ / 2, where the sum is over a ≥ b and counts a = b half.
struct Sensitivity<'a> {
    factored: &'a Factored,
    /// u and v, each as its diagonal block and its rest.
    noise: (Vec<f64>, Vec<f64>),
    pulled: (Vec<f64>, Vec<f64>),
    /// F⁻ᵀv.
    response: Vec<f64>,
    mean: Vec<f64>,
    in_jacobian: f64,
    /// lower⁻¹ [cross, I], which holds the rest's part of each w.
    columns: Mat<f64>,
}

impl<'a> Sensitivity<'a> {
    fn new(factored: &'a Factored, noise: &[f64], pulled: &[f64], in_jacobian: f64) -> Self {
        let (levels, rest) = (factored.roots.len(), factored.lower.nrows());
        let mut columns = Mat::zeros(rest, levels + rest);
        columns.subcols_mut(0, levels).copy_from(&factored.cross);
        columns.subcols_mut(levels, rest).diagonal_mut().fill(1.0);
        solve_lower_triangular_in_place(factored.lower.as_ref(), columns.as_mut(), Par::Seq);
        let [response, mean] = [pulled, &factored.centre].map(|vector| {
            let mut solved = vector.to_vec();
            factored.solve_transposed(&mut solved);
            solved
        });
        let [noise, pulled] = [noise, pulled].map(|vector| factored.blocks.split(vector));
        Self { factored, noise, pulled, response, mean, in_jacobian, columns }
    }

    fn within_rest(&self, left: &[f64], right: &[f64]) -> f64 {
        let (mut total, mut before) = (0.0, 0.0);
        for ((left, right), (noise, pulled)) in
            left.iter().zip(right).zip(self.noise.1.iter().zip(&self.pulled.1))
        {
            total += noise * left * (before + 0.5 * right * pulled);
            before += right * pulled;
        }
        total + 0.5 * self.in_jacobian * dot(left, right)
    }

    /// The fall for two terms of the rest, or for one term of the diagonal block taken twice.
    fn fall(&self, j: usize, k: usize) -> f64 {
        let (blocks, levels) = (&self.factored.blocks, self.factored.blocks.diagonal());
        let through_mean = self.response[j] * self.mean[k];
        if !levels.contains(&j) {
            let [left, right] =
                [j, k].map(|term| self.columns.col_as_slice(levels.len() + blocks.in_rest(term)));
            return through_mean + self.within_rest(left, right);
        }
        let level = j - levels.start;
        let (column, pulled) = (self.columns.col_as_slice(level), self.pulled.0[level]);
        let own = 0.5 * (self.noise.0[level] * pulled + self.in_jacobian)
            - dot(&self.noise.1, column) * pulled;
        through_mean + (own + self.within_rest(column, column)) / self.factored.roots[level].powi(2)
    }
}

/// From the noise and then the log sds, to x and then the log Jacobian.
impl RowFunction for Conditional {
    type Saved = Option<Factored>;

    fn output_size(&self) -> usize {
        self.blocks.width() + 1
    }

    fn forward(&self, input: &[f64], output: &mut [f64]) -> Option<Factored> {
        let (noise, log_sds) = input.split_at(self.blocks.width());
        output.fill(f64::NAN);
        let factored = self.factor(log_sds)?;
        factored.transport(noise, &mut output[..noise.len()]);
        output[noise.len()] = factored.log_jacobian();
        Some(factored)
    }

    fn backward(
        &self,
        input: &[f64],
        factored: Option<Factored>,
        upstream: &[f64],
        gradient: &mut [f64],
    ) {
        let Some(factored) = factored else {
            return gradient.fill(f64::NAN);
        };
        let Blocks { columns, groups, .. } = &self.blocks;
        let (noise, log_sds) = input.split_at(self.blocks.width());
        let (in_noise, in_log_sds) = gradient.split_at_mut(noise.len());
        let in_jacobian = upstream[noise.len()];
        in_noise.copy_from_slice(&upstream[..noise.len()]);
        factored.solve(in_noise);
        let sensitivity = Sensitivity::new(&factored, noise, in_noise, in_jacobian);
        for ((slope, &log_sd), terms) in in_log_sds.iter_mut().zip(log_sds).zip(groups) {
            *slope = 2.0
                * precision(log_sd)
                * terms.clone().map(|term| sensitivity.fall(term, term)).sum::<f64>();
        }
        // Widening σ and every prior together only stretches the noise, so σ gets what the priors do not.
        if let (of_groups, [in_sigma]) = in_log_sds.split_at_mut(groups.len()) {
            let entries = self.prior.0.iter().enumerate().filter(|(_, entry)| **entry != 0.0);
            let fall: f64 = entries
                .map(|(at, entry)| entry * sensitivity.fall(at / columns, at % columns))
                .sum();
            let of_coefficients =
                2.0 * (fall - dot(&sensitivity.response[..*columns], &self.prior.1));
            let stretch = dot(noise, in_noise) + in_jacobian * noise.len() as f64;
            *in_sigma = stretch - of_coefficients - of_groups.iter().sum::<f64>();
        }
    }
}
