//! When the ascent stops, and what it returns.

use burn::tensor::Tensor;
use vi_stats::Rng;

use super::approximation::Approximation;
use crate::Error;
use crate::arrays::to_vec;

pub(super) trait Stopping {
    /// Sees each step's new parameters and the gradient that led there.
    fn has_converged(&mut self, parameters: &Tensor<1>, gradient: Tensor<1>)
    -> Result<bool, Error>;

    /// What the optimiser's step is multiplied by.
    fn step_multiplier(&self) -> f64 {
        1.0
    }

    /// The best parameters, given the last.
    fn result(&self, last: Tensor<1>) -> Tensor<1> {
        last
    }
}

/// The paper's rule: go on while the change in the ELBO is above a threshold.
///
/// The paper does not say how the change is measured. Here the ELBO is estimated every 100 steps
/// from the same 100 draws, and the change is relative to its size, or to 1 if that is smaller:
/// otherwise an ELBO near zero would never stop.
pub(super) struct ElboChange<'a> {
    approximation: &'a Approximation<'a>,
    threshold: f64,
    noise: Tensor<2>,
    steps: usize,
    previous: f64,
}

impl<'a> ElboChange<'a> {
    const INTERVAL: usize = 100;
    const DRAWS: usize = 100;

    pub fn new(approximation: &'a Approximation<'a>, threshold: f64, rng: &mut Rng) -> Self {
        let noise = approximation.noise(Self::DRAWS, rng);
        Self { approximation, threshold, noise, steps: 0, previous: f64::NAN }
    }
}

impl Stopping for ElboChange<'_> {
    fn has_converged(&mut self, parameters: &Tensor<1>, _: Tensor<1>) -> Result<bool, Error> {
        self.steps += 1;
        if !self.steps.is_multiple_of(Self::INTERVAL) {
            return Ok(false);
        }
        let elbo = self.approximation.sample(parameters, self.noise.clone())?.elbo();
        let change = (elbo - std::mem::replace(&mut self.previous, elbo)).abs();
        Ok(change < self.threshold * elbo.abs().max(1.0))
    }
}

/// Averages the iterates over windows. After a window in which the gradient averaged to zero, the
/// step halves and the window grows; two such windows in a row whose averages agree end the ascent.
pub(super) struct Averaging<'a> {
    approximation: &'a Approximation<'a>,
    tolerance: f64,
    noise: Tensor<2>,
    multiplier: f64,
    length: usize,
    window: Option<Window>,
    /// The last whole window's average, and whether its gradient had averaged to zero.
    previous: Option<(Tensor<1>, bool)>,
}

/// Sums over the steps of one window.
struct Window {
    steps: usize,
    parameters: Tensor<1>,
    gradients: Tensor<1>,
    squares: Tensor<1>,
}

impl Window {
    fn average(&self) -> Tensor<1> {
        self.parameters.clone() / self.steps as f64
    }

    /// Each mean gradient, with its standard error.
    fn mean_gradients(&self) -> impl Iterator<Item = (f64, f64)> {
        let steps = self.steps as f64;
        let sums = to_vec(&self.gradients).into_iter().zip(to_vec(&self.squares));
        sums.map(move |(sum, squares)| {
            (sum / steps, (squares - sum * sum / steps).max(0.0).sqrt() / steps)
        })
    }

    /// Whether every mean gradient is within its noise, or below `negligible`.
    fn is_stationary(&self, negligible: f64) -> bool {
        // The largest of this many standard normals seldom passes it.
        let threshold = 1.0 + (2.0 * (2.0 * self.gradients.dims()[0] as f64).ln()).sqrt();
        self.mean_gradients().all(|(mean, error)| mean.abs() <= threshold * error + negligible)
    }

    /// The typical error of the average: in these coordinates, about that of the mean gradient.
    fn noise(&self) -> f64 {
        let squares: f64 = self.mean_gradients().map(|(_, error)| error * error).sum();
        (squares / self.gradients.dims()[0] as f64).sqrt()
    }
}

impl<'a> Averaging<'a> {
    const FIRST_WINDOW: usize = 100;
    /// Draws through which two members of any guide are compared.
    const DRAWS: usize = 128;

    pub fn new(approximation: &'a Approximation<'a>, tolerance: f64, rng: &mut Rng) -> Self {
        let noise = approximation.noise(Self::DRAWS, rng);
        Self {
            approximation,
            tolerance,
            noise,
            multiplier: 1.0,
            length: Self::FIRST_WINDOW,
            window: None,
            previous: None,
        }
    }

    /// Whether the means, in sds, and the log sds differ by less than the tolerance in root mean
    /// square, and by less than five times that anywhere.
    fn agree(&self, members: [&Tensor<1>; 2]) -> bool {
        let Approximation { guide, .. } = self.approximation;
        let [(variance, mean), (other_variance, other_mean)] = members.map(|parameters| {
            guide
                .draw(self.approximation.dimension(), parameters.clone(), self.noise.clone())
                .var_mean(0)
        });
        let shifts = (mean - other_mean) / variance.clone().sqrt();
        [shifts, (variance / other_variance).log() * 0.5].iter().map(to_vec).all(|changes| {
            let mean_square = changes.iter().map(|x| x * x).sum::<f64>() / changes.len() as f64;
            mean_square.sqrt() < self.tolerance
                && changes.iter().all(|x| x.abs() < 5.0 * self.tolerance)
        })
    }
}

impl Stopping for Averaging<'_> {
    fn has_converged(
        &mut self,
        parameters: &Tensor<1>,
        gradient: Tensor<1>,
    ) -> Result<bool, Error> {
        let (parameters, squares) = (parameters.clone(), gradient.clone().square());
        let window = match self.window.take() {
            None => Window { steps: 1, parameters, gradients: gradient, squares },
            Some(window) => Window {
                steps: window.steps + 1,
                parameters: window.parameters + parameters,
                gradients: window.gradients + gradient,
                squares: window.squares + squares,
            },
        };
        if window.steps < self.length {
            self.window = Some(window);
            return Ok(false);
        }
        let (average, stationary) = (window.average(), window.is_stationary(0.5 * self.tolerance));
        // Two noisy averages can agree by luck.
        let converged = stationary
            && window.noise() < 0.5 * self.tolerance
            && matches!(&self.previous, Some((earlier, true)) if self.agree([&average, earlier]));
        if stationary {
            self.multiplier *= 0.5;
            self.length *= 2;
        }
        self.previous = Some((average, stationary));
        Ok(converged)
    }

    fn step_multiplier(&self) -> f64 {
        self.multiplier
    }

    fn result(&self, last: Tensor<1>) -> Tensor<1> {
        match (&self.window, &self.previous) {
            (Some(window), _) if 2 * window.steps >= self.length => window.average(),
            (_, Some((average, _))) => average.clone(),
            _ => last,
        }
    }
}
