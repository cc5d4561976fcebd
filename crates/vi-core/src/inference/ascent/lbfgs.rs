//! L-BFGS ascent. The caller does the evaluating, so that several searches can share one batch, and
//! a trial that is not finite only shortens the step.

use std::collections::VecDeque;

use vi_math::simd::{add_scaled, dot};

use super::{Driver, Minibatch, StepRule, Stop};
use crate::Error;
use crate::arrays::{to_vec, vector};
use crate::inference::tuning::*;
use crate::inference::{Budget, Ending};

/// A point with its value and gradient.
#[derive(Clone, Debug)]
pub(crate) struct Evaluated {
    pub point: Vec<f64>,
    pub value: f64,
    pub gradient: Vec<f64>,
}

impl Evaluated {
    pub fn is_finite(&self) -> bool {
        self.value.is_finite() && dot(&self.gradient, &self.gradient).is_finite()
    }
}

/// What an evaluation led to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trial {
    /// The line search goes on.
    Searching,
    /// A step was taken.
    Stepped,
    /// No step along the gradient gains anything.
    Stuck,
}

/// A step, the fall in the gradient over it, and the inverse of their inner product.
struct Curvature {
    step: Vec<f64>,
    change: Vec<f64>,
    inverse: f64,
}

pub(crate) struct Lbfgs {
    current: Evaluated,
    /// The value after each step.
    pub trace: Vec<f64>,
    history: VecDeque<Curvature>,
    direction: Vec<f64>,
    length: f64,
    trials: usize,
    /// The longest trial so far that gained enough but was still steep.
    too_short: Option<Evaluated>,
    overshot: bool,
}

impl Lbfgs {
    /// `start` must be finite.
    pub fn new(start: Evaluated) -> Self {
        let mut search = Self {
            current: start,
            trace: Vec::new(),
            history: VecDeque::new(),
            direction: Vec::new(),
            length: 1.0,
            trials: 0,
            too_short: None,
            overshot: false,
        };
        search.aim();
        search
    }

    pub fn current(&self) -> &Evaluated {
        &self.current
    }

    /// What the quadratic model expects is left to gain, in the objective's own units.
    pub fn expected_gain(&self) -> f64 {
        0.5 * dot(&self.direction, &self.current.gradient)
    }

    /// The point to evaluate next.
    pub fn trial(&self) -> impl Iterator<Item = f64> {
        self.current.point.iter().zip(&self.direction).map(|(x, way)| x + self.length * way)
    }

    /// Takes the evaluation of [`trial`](Self::trial).
    pub fn tell(&mut self, trial: Evaluated) -> Trial {
        self.trials += 1;
        let slope = 2.0 * self.expected_gain();
        let (gain, linear_gain) = (trial.value - self.current.value, self.length * slope);
        if trial.is_finite() && gain > WOLFE_GAIN * linear_gain {
            let steep = dot(&trial.gradient, &self.direction) > WOLFE_CURVATURE * slope;
            if !steep || self.overshot || self.trials >= MAX_TRIALS {
                return self.accept(trial);
            }
            self.too_short = Some(trial);
            self.length *= 4.0;
            return Trial::Searching;
        }
        if let Some(shorter) = self.too_short.take() {
            return self.accept(shorter);
        }
        let lost_in_rounding = linear_gain <= f64::EPSILON * self.current.value.abs();
        if self.trials >= MAX_TRIALS || lost_in_rounding {
            if self.history.is_empty() {
                return Trial::Stuck;
            }
            self.history.clear();
            self.aim();
            return Trial::Searching;
        }
        // The top of the parabola through what is known, within safe limits.
        let parabola = 0.5 * linear_gain / (linear_gain - gain);
        self.length *= if trial.is_finite() { parabola.clamp(0.1, 0.5) } else { 0.2 };
        self.overshot = true;
        Trial::Searching
    }

    fn accept(&mut self, next: Evaluated) -> Trial {
        let Evaluated { point: mut step, gradient: mut change, .. } =
            std::mem::replace(&mut self.current, next);
        step.iter_mut().zip(&self.current.point).for_each(|(x, next)| *x = next - *x);
        add_scaled(&mut change, -1.0, &self.current.gradient);
        let product = dot(&step, &change);
        if product > 1e-12 * (dot(&step, &step) * dot(&change, &change)).sqrt() {
            if self.history.len() == LBFGS_MEMORY.min(2 * step.len()) {
                self.history.pop_front();
            }
            self.history.push_back(Curvature { step, change, inverse: product.recip() });
        }
        self.trace.push(self.current.value);
        self.aim();
        Trial::Stepped
    }

    /// Starts a line search along the two-loop recursion's direction.
    fn aim(&mut self) {
        let (mut direction, mut weights) =
            (std::mem::take(&mut self.direction), [0.0; LBFGS_MEMORY]);
        direction.clone_from(&self.current.gradient);
        for (pair, weight) in self.history.iter().zip(&mut weights).rev() {
            *weight = dot(&pair.step, &direction) * pair.inverse;
            add_scaled(&mut direction, -*weight, &pair.change);
        }
        if let Some(latest) = self.history.back() {
            let scale = (latest.inverse * dot(&latest.change, &latest.change)).recip();
            direction.iter_mut().for_each(|x| *x *= scale);
        }
        for (pair, weight) in self.history.iter().zip(weights) {
            let correction = weight - dot(&pair.change, &direction) * pair.inverse;
            add_scaled(&mut direction, correction, &pair.step);
        }
        // With no curvature known, no coordinate moves by more than 1 at first.
        let largest = direction.iter().fold(1.0, |largest: f64, x| largest.max(x.abs()));
        self.length = if self.history.is_empty() { 1.0 / largest } else { 1.0 };
        (self.direction, self.trials, self.too_short, self.overshot) = (direction, 0, None, false);
    }
}

impl Lbfgs {
    /// Climbs `function` from `start` for at most this many `steps`, or until it expects to gain less
    /// than `tolerance`. None if the start is not finite.
    pub fn climb(
        start: Vec<f64>,
        (steps, tolerance): (usize, f64),
        budget: &mut Budget,
        function: impl Fn(Vec<f64>) -> Result<Evaluated, Error>,
    ) -> Result<Option<Self>, Error> {
        let Some(mut search) = Some(function(start)?).filter(Evaluated::is_finite).map(Self::new)
        else {
            return Ok(None);
        };
        while search.expected_gain() > tolerance
            && search.trace.len() < steps
            && !budget.is_exhausted()
        {
            match search.tell(function(search.trial().collect())?) {
                Trial::Searching => {}
                Trial::Stepped => budget.spend(Some(search.current.value)),
                Trial::Stuck => break,
            }
        }
        Ok(Some(search))
    }
}

/// The step rule of [`Lbfgs`], for an objective that has no noise.
pub(crate) struct LineSearch;

impl StepRule for LineSearch {
    type State = Lbfgs;

    fn step(&self, search: &mut Lbfgs, driver: &mut Driver, batch: Minibatch) -> Stop {
        let point = Vec::from_iter(search.trial());
        let at = vector(point.clone()).into();
        let (value, gradient) = driver.objective.value_and_gradient(&at, batch, driver.rng)?;
        let (value, gradient) = (to_vec(&value)[0], to_vec(&gradient.shared));
        match search.tell(Evaluated { point, value, gradient }) {
            Trial::Searching => {}
            Trial::Stepped => driver.budget.spend(Some(search.current.value)),
            Trial::Stuck => return Ok(Some(Ending::Stalled)),
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn climb(start: Vec<f64>, function: impl Fn(&[f64]) -> (f64, Vec<f64>)) -> Vec<f64> {
        let evaluate = |point: Vec<f64>| {
            let (value, gradient) = function(&point);
            Evaluated { point, value, gradient }
        };
        let mut search = Lbfgs::new(evaluate(start));
        for _ in 0..200 {
            if search.expected_gain() < 1e-18
                || search.tell(evaluate(search.trial().collect())) == Trial::Stuck
            {
                break;
            }
        }
        search.current().point.clone()
    }

    #[test]
    fn finds_the_top_of_rosenbrocks_valley() {
        let top = climb(vec![-1.2, 1.0], |p| {
            let (a, b) = (1.0 - p[0], p[1] - p[0] * p[0]);
            (-a * a - 100.0 * b * b, vec![2.0 * a + 400.0 * p[0] * b, -200.0 * b])
        });
        assert!(top.iter().all(|x| (x - 1.0).abs() < 1e-6), "{top:?}");
    }

    #[test]
    fn backs_out_of_a_region_of_nan() {
        let top = climb(vec![0.5], |p| (p[0].ln() - 1000.0 * p[0], vec![1.0 / p[0] - 1000.0]));
        assert!((top[0] - 1e-3).abs() < 1e-8, "{top:?}");
    }
}
