//! Hamiltonian Monte Carlo on many chains at once, with one batched gradient for each leapfrog step.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use vi_math::simd::{dot, vectorized};
use vi_runtime::Rng;

use super::Metric;
use crate::Error;
use crate::guides::Gaussian;
use crate::inference::tuning::*;
use crate::inference::{Budget, Target};

#[derive(Serialize, Deserialize)]
pub(crate) struct Hamiltonian {
    /// Its covariance is the inverse of the mass matrix. A state that was saved without this field
    /// may belong to other chains, and is computed again.
    pub metric: Metric,
    /// Transitions for each state that is kept.
    pub thinning: usize,
    pub step: f64,
    /// A path's length, in the metric's units.
    pub length: f64,
    /// Batched gradients so far.
    pub calls: usize,
    points: Vec<f64>,
    values: Vec<f64>,
    gradients: Vec<f64>,
}

/// A number of transitions.
#[derive(Clone, Copy)]
pub(crate) enum Phase {
    /// While the step size is tuned, the states are only roughly from the posterior.
    Adapt(usize),
    Sample(usize),
}

/// The states of a stretch of transitions, as `[transitions, chains, ...]`.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Run {
    pub points: Vec<f64>,
    pub values: Vec<f64>,
    pub divergences: usize,
    /// Those of them that ended where there is no density.
    #[serde(default)]
    pub beyond_limits: usize,
}

impl Run {
    pub fn append(&mut self, more: Self) {
        self.points.reserve_exact(more.points.len());
        self.points.extend(more.points);
        self.values.extend(more.values);
        self.divergences += more.divergences;
        self.beyond_limits += more.beyond_limits;
    }

    /// Keeps the room that the states took.
    pub fn clear(&mut self) {
        self.points.clear();
        self.values.clear();
        (self.divergences, self.beyond_limits) = (0, 0);
    }

    /// Keeps every second state of these many `chains`, and the count of all divergences.
    pub fn halve(&mut self, chains: usize) {
        let transitions = self.values.len() / chains;
        for numbers in [&mut self.points, &mut self.values] {
            let width = numbers.len() / transitions;
            for kept in 0..transitions / 2 {
                numbers.copy_within((2 * kept + 1) * width..(2 * kept + 2) * width, kept * width);
            }
            numbers.truncate(transitions / 2 * width);
        }
    }
}

impl Hamiltonian {
    /// A chain for each of `points`, which must have finite densities.
    pub fn new(target: &Target, metric: Gaussian, points: Vec<f64>) -> Result<Self, Error> {
        let (values, gradients) = target.values_and_gradients(&points)?;
        let (step, metric) = (Self::first_step(target), metric.into());
        Ok(Self { metric, thinning: 1, step, length: 2.0, calls: 0, points, values, gradients })
    }

    /// One that suits a Gaussian posterior.
    pub fn first_step(target: &Target) -> f64 {
        (target.dimension() as f64).powf(-0.25)
    }

    /// Leapfrog steps in a path.
    pub fn steps(&self) -> usize {
        ((self.length / self.step).ceil() as usize).clamp(2, MAX_LEAPFROGS)
    }

    /// The batched gradients in all, once this many more states are kept.
    pub fn calls_after(&self, transitions: usize) -> usize {
        self.calls + self.steps() * self.thinning * transitions
    }

    /// The run is short if the caller stops the fit.
    pub fn run(
        &mut self,
        target: &Target,
        phase: Phase,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<Run, Error> {
        let (Phase::Adapt(transitions) | Phase::Sample(transitions)) = phase;
        let ((stage, saved), mut run) = (budget.stage(), Run::default());
        if let Some(saved) = saved {
            (*self, run, *rng) = saved;
        }
        run.points
            .reserve_exact((transitions * self.points.len()).saturating_sub(run.points.len()));
        for done in run.values.len() / self.values.len()..transitions {
            if budget.is_interrupted() {
                break;
            }
            let mut acceptance = 0.0;
            for _ in 0..self.thinning {
                acceptance += self.transition(target, &mut run, rng)? / self.thinning as f64;
            }
            run.points.extend(&self.points);
            run.values.extend(&self.values);
            if let Phase::Adapt(_) = phase {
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

    /// Moves every chain once, counts divergences in `run`, and returns the mean acceptance.
    fn transition(&mut self, target: &Target, run: &mut Run, rng: &mut Rng) -> Result<f64, Error> {
        let (dimension, chains) = (target.dimension(), self.values.len());
        let steps: Vec<f64> = (0..chains)
            .map(|_| self.step * (STEP_JITTER.0 + (STEP_JITTER.1 - STEP_JITTER.0) * rng.uniform()))
            .collect();
        let momenta = rng.normals(chains * dimension);
        // A thread for each half's whole path, rather than a fork and a join in every step.
        let half = |chains: Range<usize>| self.paths(target, chains, &steps, &momenta);
        let (first, second) = target.both(|| half(0..chains / 2), || half(chains / 2..chains));
        self.calls += self.steps();

        let mut total = 0.0;
        for Ends { chains, points, values, gradients, acceptances, beyond_limits } in
            [first?, second?]
        {
            run.beyond_limits += beyond_limits;
            for (end, (chain, acceptance)) in chains.zip(acceptances).enumerate() {
                let Some(acceptance) = acceptance else {
                    run.divergences += 1;
                    continue;
                };
                total += acceptance;
                if rng.uniform() < acceptance {
                    let [to, from] = [chain, end].map(|row| row * dimension..(row + 1) * dimension);
                    self.points[to.clone()].copy_from_slice(&points[from.clone()]);
                    self.gradients[to].copy_from_slice(&gradients[from]);
                    self.values[chain] = values[end];
                }
            }
        }
        Ok(total / chains as f64)
    }

    /// Follows some of the `chains`, given the step and the first momentum of every one.
    fn paths(
        &self,
        target: &Target,
        chains: Range<usize>,
        steps: &[f64],
        momenta: &[f64],
    ) -> Result<Ends, Error> {
        let (dimension, count) = (target.dimension(), chains.len());
        let row = |chain: usize| chain * dimension..(chain + 1) * dimension;
        let rows = chains.start * dimension..chains.end * dimension;
        let (mut steps, mut momenta) =
            (steps[chains.clone()].to_vec(), momenta[rows.clone()].to_vec());
        let starts = &self.points[rows.clone()];
        let energy = |momenta: &[f64], value: f64| 0.5 * dot(momenta, momenta) - value;
        let before = momenta.chunks_exact(dimension).zip(&self.values[chains.clone()]);
        let before: Vec<f64> = before.map(|(momenta, &value)| energy(momenta, value)).collect();
        let mut strides = Vec::with_capacity(momenta.len());
        steps.iter().for_each(|&step| strides.resize(strides.len() + dimension, step));

        let (mut points, mut values, mut gradients) = (starts.to_vec(), Vec::new(), Vec::new());
        let (mut forces, mut errors) =
            (self.metric.whiten_gradients(&self.gradients[rows]), vec![0.0; count]);
        let mut beyond_limits = 0;
        for _ in 0..self.steps() {
            advance(&mut momenta, &forces, &strides, 0.5);
            advance(&mut points, &self.metric.push_forward(&momenta), &strides, 1.0);
            (values, gradients) = target.values_and_gradients(&points)?;
            forces = self.metric.whiten_gradients(&gradients);
            advance(&mut momenta, &forces, &strides, 0.5);
            for (chain, error) in errors.iter_mut().enumerate() {
                // A chain that diverged waits at its start, marked by a step of zero.
                *error = energy(&momenta[row(chain)], values[chain]) - before[chain];
                if !(error.is_finite() && *error < DIVERGENT_ENERGY) {
                    beyond_limits += usize::from(steps[chain] > 0.0 && !values[chain].is_finite());
                    steps[chain] = 0.0;
                    points[row(chain)].copy_from_slice(&starts[row(chain)]);
                    for numbers in [&mut strides, &mut momenta, &mut forces] {
                        numbers[row(chain)].fill(0.0);
                    }
                }
            }
        }
        let acceptance = |(step, error): (f64, f64)| (step > 0.0).then(|| (-error).exp().min(1.0));
        let acceptances = steps.into_iter().zip(errors).map(acceptance).collect();
        Ok(Ends { chains, points, values, gradients, acceptances, beyond_limits })
    }
}

fn advance(numbers: &mut [f64], rates: &[f64], strides: &[f64], fraction: f64) {
    vectorized(
        #[inline(always)]
        || {
            for ((x, rate), stride) in numbers.iter_mut().zip(rates).zip(strides) {
                *x += fraction * stride * rate;
            }
        },
    );
}

/// Where some chains' paths ended.
struct Ends {
    chains: Range<usize>,
    points: Vec<f64>,
    values: Vec<f64>,
    gradients: Vec<f64>,
    /// None for a path that diverged.
    acceptances: Vec<Option<f64>>,
    beyond_limits: usize,
}
