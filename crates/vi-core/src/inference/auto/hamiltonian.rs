//! Hamiltonian Monte Carlo on many chains at once, with one batched gradient for each leapfrog step.

use serde::{Deserialize, Serialize};
use vi_stats::Rng;
use vi_stats::simd::{add_scaled, dot};

use crate::inference::Budget;
use crate::inference::frame::Frame;
use crate::{Error, LogJoint};

const TARGET_ACCEPTANCE: f64 = 0.88;
/// An error in the energy that only an unstable integration gives.
const DIVERGENT: f64 = 1000.0;
const MOST_STEPS: usize = 128;
/// Each chain's step is the common one times a fresh factor in this range. That varies the paths'
/// lengths, and lets a chain through a narrow place now and then.
const JITTER: (f64, f64) = (0.3, 1.3);

#[derive(Serialize, Deserialize)]
pub(super) struct Hamiltonian {
    /// Its covariance is the inverse of the mass matrix.
    pub frame: Frame,
    pub step: f64,
    /// A path's length, in the frame's units.
    pub length: f64,
    /// Batched gradients so far.
    pub calls: usize,
    points: Vec<f64>,
    values: Vec<f64>,
    gradients: Vec<f64>,
}

/// The states of a stretch of transitions, as `[transitions, chains, ...]`.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Run {
    pub points: Vec<f64>,
    pub values: Vec<f64>,
    pub divergences: usize,
}

impl Run {
    pub fn append(&mut self, more: Self) {
        self.points.extend(more.points);
        self.values.extend(more.values);
        self.divergences += more.divergences;
    }
}

impl Hamiltonian {
    /// A chain for each of `points`, which must have finite densities.
    pub fn new(target: &LogJoint, frame: Frame, points: Vec<f64>) -> Result<Self, Error> {
        let (values, gradients) = target.values_and_gradients(&points)?;
        let step = (target.dimension() as f64).powf(-0.25);
        Ok(Self { frame, step, length: 2.0, calls: 0, points, values, gradients })
    }

    /// Leapfrog steps in a path.
    pub fn steps(&self) -> usize {
        ((self.length / self.step).ceil() as usize).clamp(2, MOST_STEPS)
    }

    /// Runs while tuning the step size, so the states are only roughly from the posterior.
    pub fn adapt(
        &mut self,
        target: &LogJoint,
        transitions: usize,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<Run, Error> {
        self.stretch(target, transitions, true, budget, rng)
    }

    /// Runs with the step size fixed.
    pub fn sample(
        &mut self,
        target: &LogJoint,
        transitions: usize,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<Run, Error> {
        self.stretch(target, transitions, false, budget, rng)
    }

    /// The run is short if the caller stops the fit.
    fn stretch(
        &mut self,
        target: &LogJoint,
        transitions: usize,
        tune: bool,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<Run, Error> {
        let ((stage, saved), mut run) = (budget.stage(), Run::default());
        if let Some(saved) = saved {
            (*self, run, *rng) = saved;
        }
        for done in run.values.len() / self.values.len()..transitions {
            if budget.is_interrupted() {
                break;
            }
            let acceptance = self.transition(target, &mut run, rng)?;
            if tune {
                let damping = (1.0 + 0.2 * done as f64).sqrt();
                self.step *= ((acceptance - TARGET_ACCEPTANCE) * 2.0 / damping).exp();
                self.step = self.step.min(0.6 * self.length);
            }
            budget.count_transition();
            budget.offer(&stage, (&*self, &run, &*rng));
        }
        budget.close(&stage, (&*self, &run, &*rng));
        Ok(run)
    }

    /// Moves every chain once, appends the states to `run`, and returns the mean acceptance.
    fn transition(
        &mut self,
        target: &LogJoint,
        run: &mut Run,
        rng: &mut Rng,
    ) -> Result<f64, Error> {
        let (dimension, chains) = (self.frame.dimension(), self.values.len());
        let row = |chain: usize| chain * dimension..(chain + 1) * dimension;
        let energy = |momenta: &[f64], value: f64| 0.5 * dot(momenta, momenta) - value;
        let mut steps: Vec<f64> = (0..chains)
            .map(|_| self.step * (JITTER.0 + (JITTER.1 - JITTER.0) * rng.uniform()))
            .collect();
        let mut momenta = rng.normals(chains * dimension);
        let before: Vec<f64> =
            (0..chains).map(|chain| energy(&momenta[row(chain)], self.values[chain])).collect();
        let advance = |rows: &mut [f64], rates: &[f64], steps: &[f64], fraction: f64| {
            for chain in (0..chains).filter(|&chain| steps[chain] > 0.0) {
                add_scaled(&mut rows[row(chain)], fraction * steps[chain], &rates[row(chain)]);
            }
        };

        let (mut points, mut values, mut gradients) = (self.points.clone(), Vec::new(), Vec::new());
        let mut forces = self.frame.pull_back(&self.gradients);
        for _ in 0..self.steps() {
            advance(&mut momenta, &forces, &steps, 0.5);
            advance(&mut points, &self.frame.push_forward(&momenta), &steps, 1.0);
            (values, gradients) = target.values_and_gradients(&points)?;
            forces = self.frame.pull_back(&gradients);
            advance(&mut momenta, &forces, &steps, 0.5);
            for chain in 0..chains {
                // A chain that diverged waits at its start, marked by a step of zero.
                let error = energy(&momenta[row(chain)], values[chain]) - before[chain];
                if steps[chain] > 0.0 && !(error.is_finite() && error < DIVERGENT) {
                    steps[chain] = 0.0;
                    points[row(chain)].copy_from_slice(&self.points[row(chain)]);
                    run.divergences += 1;
                }
            }
            self.calls += 1;
        }

        let mut total = 0.0;
        for chain in (0..chains).filter(|&chain| steps[chain] > 0.0) {
            let acceptance =
                (before[chain] - energy(&momenta[row(chain)], values[chain])).exp().min(1.0);
            total += acceptance;
            if rng.uniform() < acceptance {
                self.points[row(chain)].copy_from_slice(&points[row(chain)]);
                self.gradients[row(chain)].copy_from_slice(&gradients[row(chain)]);
                self.values[chain] = values[chain];
            }
        }
        run.points.extend(&self.points);
        run.values.extend(&self.values);
        Ok(total / chains as f64)
    }
}
