//! A density's gradients, for callers that cannot fail.

use std::sync::{Arc, OnceLock};

use vi_core::{Error, LogDensity};
use vi_math::simd::add_scaled;

/// Gradients that differ by less than this share of their size differ only by rounding.
pub const ROUNDING: f64 = 1e-9;

/// After an error every answer is NaN, and the error is kept for the fit to end with.
pub struct Gradients {
    pub density: Arc<dyn LogDensity + Send>,
    pub failure: OnceLock<Error>,
}

impl Gradients {
    pub fn values(&self, points: &[f64]) -> Vec<f64> {
        let count = points.len() / self.density.dimension();
        let values = self.kept(|| self.density.values(points));
        values.filter(|values| values.len() == count).unwrap_or_else(|| vec![f64::NAN; count])
    }

    /// The gradient is NaN where there is no density.
    pub fn both(&self, points: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (dimension, size) = (self.density.dimension(), points.len());
        let both = self.kept(|| self.density.values_and_gradients(points));
        let both = both.filter(|both| (both.0.len(), both.1.len()) == (size / dimension, size));
        let (values, mut gradients) =
            both.unwrap_or_else(|| (vec![f64::NAN; size / dimension], vec![f64::NAN; size]));
        let rows = gradients.chunks_exact_mut(dimension).zip(&values);
        rows.filter(|row| !row.1.is_finite()).for_each(|row| row.0.fill(f64::NAN));
        (values, gradients)
    }

    pub fn at(&self, points: &[f64]) -> Vec<f64> {
        self.both(points).1
    }

    /// At `point` plus each of these `multiples` of `direction`.
    pub fn along<const N: usize>(
        &self,
        point: &[f64],
        direction: &[f64],
        multiples: [f64; N],
    ) -> [Vec<f64>; N] {
        let mut points = point.repeat(N);
        let rows = points.chunks_exact_mut(point.len()).zip(multiples);
        rows.for_each(|(row, multiple)| add_scaled(row, multiple, direction));
        let gradients = self.at(&points);
        std::array::from_fn(|row| gradients[row * point.len()..][..point.len()].to_vec())
    }

    /// Whether the gradient in the `coordinates` is linear in them, as a Gaussian's is, from `point`
    /// to far along `direction` either way.
    pub fn is_linear(&self, point: &[f64], direction: &[f64], coordinates: &[usize]) -> bool {
        const FAR: f64 = 30.0;
        let [home, near, ahead, behind] = self.along(point, direction, [0.0, 1.0, FAR, -FAR]);
        coordinates.iter().all(|&at| {
            let allowed = FAR * ROUNDING * (home[at].abs() + ahead[at].abs() + behind[at].abs());
            let due = FAR * (near[at] - home[at]);
            (ahead[at] - home[at] - due).abs() + (behind[at] - home[at] + due).abs() <= allowed
        })
    }

    fn kept<T>(&self, evaluate: impl FnOnce() -> Result<T, Error>) -> Option<T> {
        self.failure.get().is_none().then_some(())?;
        evaluate().map_err(|error| self.failure.set(error)).ok()
    }
}
