//! Leave-one-out cross-validation by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry, 2017).

use vi_math::log_mean_exp;
use vi_math::simd::vectorized;
use vi_math::special::exp;

use super::ImportanceWeights;

/// How well a posterior would have predicted one of its own rows without it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LeftOut {
    /// The row's log predictive density without it.
    pub elpd: f64,
    /// The same with it.
    pub fitted: f64,
    /// That of the weights; see [`is_doubtful`](Self::is_doubtful).
    pub k_hat: f64,
    draws: usize,
}

impl LeftOut {
    /// From the row's log density under each draw. This `share` of it, usually 1, is left out.
    pub fn of(log_densities: &[f64], share: f64) -> Self {
        let smoothed =
            ImportanceWeights::smoothed(&Vec::from_iter(log_densities.iter().map(|x| -share * x)));
        let (fitted, mut relative) = (log_mean_exp(log_densities), log_densities.to_vec());
        vectorized(
            #[inline(always)]
            || relative.iter_mut().for_each(|x| *x = exp(*x - fitted)),
        );
        let elpd =
            fitted + vi_math::simd::dot(smoothed.weights(), &relative).max(f64::MIN_POSITIVE).ln();
        let k_hat = if log_densities.iter().all(|x| x.is_finite()) {
            smoothed.k_hat()
        } else {
            f64::INFINITY
        };
        Self { elpd, fitted, k_hat, draws: log_densities.len() }
    }

    /// Whether k-hat is too high for the estimate to be trusted: above 0.7, or less with under 2,200 draws.
    pub fn is_doubtful(&self) -> bool {
        self.k_hat > (1.0 - 1.0 / (self.draws as f64).log10()).min(0.7)
    }
}

#[cfg(test)]
mod tests {
    use vi_math::special::LN_SQRT_2PI;

    use super::*;

    /// Ten rows of sd 1 about an unknown mean, and their own mean is 0.
    #[test]
    fn a_normal_row_gets_its_closed_form_and_a_wild_one_is_doubted() {
        let means = vi_runtime::Rng::new(0).normals(20_000);
        let of = |y: f64| {
            let densities =
                means.iter().map(|z| -0.5 * (y - z / 10_f64.sqrt()).powi(2) - LN_SQRT_2PI);
            LeftOut::of(&Vec::from_iter(densities), 1.0)
        };
        let (near, variance) = (of(1.5), 10.0_f64 / 9.0);
        let exact = -0.5 * (1.5 * variance).powi(2) / variance - 0.5 * variance.ln() - LN_SQRT_2PI;
        assert!((near.elpd - exact).abs() < 0.01 && !near.is_doubtful() && of(15.0).is_doubtful());
    }
}
