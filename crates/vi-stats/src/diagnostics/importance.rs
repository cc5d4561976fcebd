//! Pareto-smoothed importance sampling.

use rand::seq::SliceRandom;
use vi_math::log_sum_exp;
use vi_math::simd::{dot, sum, vectorized};
use vi_math::special::{exp, ln_1p};
use vi_runtime::Rng;

/// Normalised importance weights whose largest are replaced by quantiles of a generalised Pareto
/// distribution fitted to them.
#[derive(Clone, Debug)]
pub struct ImportanceWeights {
    weights: Vec<f64>,
    k_hat: f64,
}

impl ImportanceWeights {
    /// From ln(target / proposal), up to a constant. One that is not finite gets no weight.
    pub fn smoothed(log_ratios: &[f64]) -> Self {
        let finite =
            || log_ratios.iter().map(|&x| if x.is_finite() { x } else { f64::NEG_INFINITY });
        let largest = finite().fold(f64::MIN, f64::max);
        let mut weights: Vec<f64> = finite().collect();
        vectorized(
            #[inline(always)]
            || {
                for weight in &mut weights {
                    *weight = exp(*weight - largest);
                }
            },
        );
        let k_hat = smooth_tail(&mut weights);
        let total = sum(&weights).max(f64::MIN_POSITIVE);
        weights.iter_mut().for_each(|weight| *weight /= total);
        Self { weights, k_hat }
    }

    /// The weights: they sum to 1, or are all zero if no ratio was finite.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The tail's shape. The weights have a variance if it is below 0.5, and a mean if below 1.
    pub fn k_hat(&self) -> f64 {
        self.k_hat
    }

    /// 1 / Σ weight².
    pub fn effective_draws(&self) -> f64 {
        let squares = dot(&self.weights, &self.weights);
        if squares > 0.0 { 1.0 / squares } else { 0.0 }
    }

    /// `count` positions, each in proportion to its weight (systematic resampling), shuffled.
    pub fn resample(&self, count: usize, rng: &mut Rng) -> Vec<usize> {
        // Each marks its first place, and the places between follow: no branch to mispredict.
        let (mut positions, mut due) = (vec![0; count + 1], rng.uniform());
        for (position, weight) in self.weights.iter().enumerate() {
            positions[(due as usize).min(count)] = position;
            due += weight * count as f64;
        }
        positions.truncate((due as usize).min(count));
        let mut latest = 0;
        for position in &mut positions {
            latest = latest.max(*position);
            *position = latest;
        }
        positions.shuffle(rng);
        positions
    }
}

/// Smooths weights of at most 1 in place, and returns k-hat.
fn smooth_tail(weights: &mut [f64]) -> f64 {
    let count = weights.len() as f64;
    let length = (0.2 * count).min(3.0 * count.sqrt()).ceil() as usize;
    if length < 5 {
        return f64::INFINITY;
    }
    let mut order: Vec<usize> = (0..weights.len()).collect();
    let by_weight = |a: &usize, b: &usize| weights[*a].total_cmp(&weights[*b]).then(a.cmp(b));
    let (_, cutoff, tail) = order.select_nth_unstable_by(weights.len() - length - 1, by_weight);
    tail.sort_unstable_by(by_weight);
    let cutoff = weights[*cutoff];
    let excesses: Vec<f64> = tail.iter().map(|&position| weights[position] - cutoff).collect();
    if cutoff > 0.999 {
        // A flat top has no tail to fit; -1 is the shape of a uniform distribution.
        return -1.0;
    }
    let (shape, scale) = fit_pareto(&excesses);
    if !(shape.is_finite() && scale > 0.0) {
        return f64::INFINITY;
    }
    for (rank, &position) in tail.iter().enumerate() {
        let log_survival = (-(rank as f64 + 0.5) / length as f64).ln_1p();
        weights[position] = (cutoff + scale * (-shape * log_survival).exp_m1() / shape).min(1.0);
    }
    shape
}

/// The shape and scale of a generalised Pareto distribution, from sorted `excesses`: the posterior
/// mean of θ = -shape / scale over a grid, with the shape then drawn a little towards 0.5.
fn fit_pareto(excesses: &[f64]) -> (f64, f64) {
    let count = excesses.len() as f64;
    let (quartile, largest) =
        (excesses[(0.25 * count + 0.5) as usize - 1], excesses[excesses.len() - 1]);
    let shape_given = |theta: f64| {
        let mut logs = excesses.to_vec();
        vectorized(
            #[inline(always)]
            || {
                for x in &mut logs {
                    *x = ln_1p(-theta * *x);
                }
            },
        );
        sum(&logs) / count
    };
    let points = 30 + count.sqrt() as usize;
    let grid = (0..points).map(|j| {
        1.0 / largest + (1.0 - (points as f64 / (j as f64 + 0.5)).sqrt()) / (3.0 * quartile)
    });
    let profile = grid.clone().map(|theta| {
        let shape = shape_given(theta);
        count * ((-theta / shape).ln() - shape - 1.0)
    });
    let profile: Vec<f64> = profile.collect();
    let total = log_sum_exp(&profile);
    let theta: f64 = grid
        .zip(profile)
        .map(|(theta, log_likelihood)| theta * (log_likelihood - total).exp())
        .sum();
    let shape = shape_given(theta);
    ((count * shape + 5.0) / (count + 10.0), -shape / theta)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn k_hat_finds_the_shape_of_pareto_weights() {
        let mut rng = Rng::new(1);
        for shape in [0.1, 0.5, 0.9, 1.5] {
            let ratios: Vec<f64> = (0..200_000).map(|_| -shape * rng.uniform().ln()).collect();
            let k_hat = ImportanceWeights::smoothed(&ratios).k_hat();
            assert!((k_hat - shape).abs() < 0.08 * (1.0 + shape), "{k_hat} is not {shape}");
        }
    }

    #[test]
    fn a_shifted_normal_is_recovered_with_the_known_effective_size() {
        let mut rng = Rng::new(2);
        let points = rng.normals(100_000);
        let weights =
            ImportanceWeights::smoothed(&points.iter().map(|x| 0.7 * x).collect::<Vec<_>>());
        assert!((weights.effective_draws() / 1e5 - (-0.49_f64).exp()).abs() < 0.01);
        let chosen = weights.resample(50_000, &mut rng);
        assert_eq!(chosen.len(), 50_000);
        assert!((chosen.iter().map(|&i| points[i]).sum::<f64>() / 5e4 - 0.7).abs() < 0.02);
    }

    #[test]
    fn degenerate_ratios_give_no_nan() {
        let flat = ImportanceWeights::smoothed(&[3.0; 100]);
        assert!(flat.k_hat() < 0.0 && (flat.effective_draws() - 100.0).abs() < 1e-9);
        let mut ratios = [f64::NAN; 100];
        let none = ImportanceWeights::smoothed(&ratios);
        assert!(none.effective_draws() == 0.0 && none.resample(5, &mut Rng::new(0)).is_empty());
        ratios[7] = -1e9;
        let one = ImportanceWeights::smoothed(&ratios);
        assert_eq!((one.k_hat(), one.resample(2, &mut Rng::new(0))), (f64::INFINITY, vec![7, 7]));
    }
}
