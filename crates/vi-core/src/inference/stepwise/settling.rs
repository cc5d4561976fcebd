//! What the methods that move a Gaussian share: its draws, its averages, and when to stop.

use vi_math::dense::{self, matrix};
use vi_math::simd::{add_scaled, dot};
use vi_runtime::Rng;

use crate::guides::{Gaussian, Scale};
use crate::{Error, LogDensity};

/// The change between two windows' averages, in sds, below which the Gaussian has settled.
const TOLERANCE: f64 = 0.03;
const FIRST_WINDOW: usize = 8;
/// The most dimensions for a step whose cost is cubic.
const MOST_DENSE: usize = 1000;

/// A Gaussian that moves by noisy steps. They are averaged over windows that double, until two agree.
#[derive(Clone, Debug)]
pub struct Settling {
    current: Gaussian,
    /// This window's mean so far, and its count of steps.
    window: (Gaussian, usize),
    previous: Option<Gaussian>,
    windows: usize,
    steps: usize,
    has_settled: bool,
}

/// Draws of a Gaussian in its own coordinates, where it is a standard normal.
pub(super) struct Scores {
    pub noise: Vec<f64>,
    pub gradients: Vec<f64>,
    pub count: usize,
    pub elbo: f64,
}

impl Settling {
    /// At `first`.
    pub fn new(first: Gaussian) -> Self {
        Self {
            window: (first.clone(), 0),
            current: first,
            previous: None,
            windows: 0,
            steps: 0,
            has_settled: false,
        }
    }

    /// The latest Gaussian.
    pub fn current(&self) -> &Gaussian {
        &self.current
    }

    /// The best estimate: the mean of the last long window.
    pub fn average(&self) -> &Gaussian {
        let is_long = 2 * self.window.1 >= FIRST_WINDOW << self.windows;
        self.previous.as_ref().filter(|_| !is_long).unwrap_or(&self.window.0)
    }

    /// The steps so far.
    pub fn steps(&self) -> usize {
        self.steps
    }

    /// Whether the last two windows' means and sds agree to 0.03 sds.
    pub fn has_settled(&self) -> bool {
        self.has_settled
    }

    /// Takes a step to `next`, which has the same dimension.
    pub fn move_to(&mut self, mut next: Gaussian) {
        let (mean, count) = &mut self.window;
        if matches!(mean.scale, Scale::Lower(_)) || matches!(next.scale, Scale::Lower(_)) {
            (*mean, next) = (mean.clone().into_lower(), next.into_lower());
        }
        (*count, self.steps) = (*count + 1, self.steps + 1);
        let (Scale::Diagonal(own) | Scale::Lower(own)) = &mut mean.scale;
        let (Scale::Diagonal(new) | Scale::Lower(new)) = &next.scale;
        let pairs = mean.shift.iter_mut().zip(&next.shift).chain(own.iter_mut().zip(new));
        pairs.for_each(|(mean, new)| *mean += (new - *mean) / *count as f64);
        if *count == FIRST_WINDOW << self.windows {
            self.has_settled =
                self.previous.as_ref().is_some_and(|earlier| distance(earlier, mean) < TOLERANCE);
            (self.previous, *count, self.windows) = (Some(mean.clone()), 0, self.windows + 1);
        }
        self.current = next;
    }

    /// `count` draws in opposite pairs. If some have no density there are none, and the Gaussian narrows.
    pub(super) fn scores(
        &mut self,
        density: &dyn LogDensity,
        count: usize,
        rng: &mut Rng,
    ) -> Result<Option<Scores>, Error> {
        let gaussian = &self.current;
        let mut noise = rng.normals(count.div_ceil(2) * gaussian.dimension());
        noise.extend(noise.clone().iter().map(|x| -x));
        let (mut ratios, gradients) = density.values_and_gradients(&gaussian.apply(&noise))?;
        add_scaled(&mut ratios, -1.0, &gaussian.whitened_log_densities(&noise));
        let (gradients, elbo) =
            (gaussian.whiten_gradients(&gradients), vi_math::mean_and_sd(&ratios).0);
        if !(elbo + dot(&gradients, &gradients)).is_finite() {
            self.current = gaussian.clone().scaled(0.8);
            return Ok(None);
        }
        Ok(Some(Scores { noise, gradients, count: ratios.len(), elbo }))
    }
}

/// The root mean square, over the coordinates, of the changes in the mean, in sds, and in the log sd.
fn distance(from: &Gaussian, to: &Gaussian) -> f64 {
    let logs = Vec::from_iter(from.sds().iter().zip(to.sds()).map(|(from, to)| (to / from).ln()));
    let squares = [from.whiten(&to.shift), logs].map(|changes| dot(&changes, &changes));
    ((squares[0] + squares[1]) / from.dimension() as f64).sqrt()
}

pub(super) fn require_dense(rough: &Gaussian) -> Result<Gaussian, Error> {
    let cause = format!(
        "has {} parameters, and a full covariance takes {MOST_DENSE}; use a mean-field method",
        rough.dimension()
    );
    (rough.dimension() <= MOST_DENSE)
        .then(|| rough.clone().into_lower())
        .ok_or_else(|| Error::argument("model", cause))
}

/// The mean of some `rows`.
pub(super) fn mean_row(rows: &[f64], count: usize) -> Vec<f64> {
    dense::product(matrix(&vec![1.0 / count as f64; count], 1), matrix(rows, count))
}

/// A symmetric matrix with `function` applied to its eigenvalues.
pub(super) fn spectral(
    symmetric: &[f64],
    order: usize,
    function: impl Fn(f64) -> f64,
) -> Option<Vec<f64>> {
    let (values, vectors) = dense::eigen(symmetric, order)?;
    let mut scaled = vectors.clone();
    for (row, value) in scaled.chunks_exact_mut(order).zip(values) {
        let factor = function(value);
        row.iter_mut().for_each(|x| *x *= factor);
    }
    let mut result = dense::product(matrix(&vectors, order).transpose(), matrix(&scaled, order));
    dense::symmetrise(&mut result, order);
    Some(result)
}
