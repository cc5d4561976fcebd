//! Maps from noise to parameters.

use vi_math::simd::dot;
use vi_math::special::LN_SQRT_2PI;
use vi_runtime::Rng;
use vi_stats::internal::KeptGuide;

/// A map from standard normal noise to points, and the distribution that it gives them.
///
/// The default fit's Gaussian is one, and so is every fitted [`Guide`](crate::guides::Guide).
/// [`Auto::transport`](crate::Auto::transport) reweights and checks any, and
/// [`Auto::approximate`](crate::Auto::approximate) returns the one that it used. Methods take and
/// give rows, end to end.
pub trait Transport: Send + Sync {
    /// A few words for [`Fit::method`](crate::Fit::method).
    fn name(&self) -> String;

    /// The length of a point.
    fn dimension(&self) -> usize;

    /// The point of each row of noise.
    fn apply(&self, noise: &[f64]) -> Vec<f64>;

    /// The normalised log density of each of any `points`; -∞ where the map never goes.
    fn log_densities(&self, points: &[f64]) -> Vec<f64>;

    /// The gradient in `noise` of the log determinant plus a function of the point, given that
    /// function's `gradients`. With it, chains can run in the noise.
    fn pull_back(&self, noise: &[f64], gradients: &[f64]) -> Vec<f64>;

    /// The noise of `count` draws. It may be of another kind, or longer than a point, at the price of
    /// having no log determinant.
    fn noise(&self, count: usize, rng: &mut Rng) -> Vec<f64> {
        rng.normals(count * self.dimension())
    }

    /// Numbers from which it can be made again. Not part of the stable API.
    #[doc(hidden)]
    fn kept(&self) -> Option<KeptGuide> {
        None
    }

    /// The log of the Jacobian's absolute determinant at each row of standard normal noise.
    fn log_determinants(&self, noise: &[f64]) -> Option<Vec<f64>> {
        let dimension = self.dimension();
        (self.noise(1, &mut Rng::new(0)) == Rng::new(0).normals(dimension)).then(|| {
            let rows = noise.chunks_exact(dimension).zip(self.log_densities(&self.apply(noise)));
            let peak = -(dimension as f64) * LN_SQRT_2PI;
            rows.map(|(row, density)| peak - 0.5 * dot(row, row) - density).collect()
        })
    }
}
