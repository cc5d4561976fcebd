//! Stein variational gradient descent (Liu and Wang, 2016).

use std::sync::Arc;

use vi_math::dense::{self, matrix};
use vi_math::simd::{add_scaled, dot, sum, vectorized};
use vi_math::special::exp;
use vi_runtime::Rng;

use super::Stepwise;
use crate::error::require_positive;
use crate::guides::{Gaussian, Transport};
use crate::inference::tuning::{MAX_DENSE, NARROW_START};
use crate::{Error, LogDensity};

/// The particles have settled when, over this many steps, their means and sds change by less than this
/// many sds.
const WINDOW: usize = 50;
const TOLERANCE: f64 = 0.01;
/// The share of the last step that carries on, and the longest move, in the rough fit's sds.
const MOMENTUM: f64 = 0.9;
const LONGEST: f64 = 0.3;

/// Moves particles up the posterior while they repel each other. They are the fit's draws, and its guide
/// is the Gaussian that has their moments. In many dimensions they spread too little.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Stein {
    particles: usize,
    step_size: f64,
}

/// The state of [`Stein`].
#[derive(Clone, Debug)]
pub struct Particles {
    /// The particles move in its coordinates.
    rough: Gaussian,
    rows: Vec<f64>,
    velocities: Vec<f64>,
    steps: usize,
    /// Their moments when the window began.
    earlier: Gaussian,
    has_settled: bool,
}

impl Particles {
    /// The particles, end to end.
    pub fn points(&self) -> Vec<f64> {
        self.rough.apply(&self.rows)
    }
}

impl Stein {
    /// With 200 particles, and a Gaussian kernel as wide as the median distance between them.
    pub fn new() -> Self {
        Self { particles: 200, step_size: 0.2 }
    }

    /// Sets the particles. A step's cost grows with their square.
    pub fn particles(self, particles: usize) -> Self {
        Self { particles, ..self }
    }

    /// Sets the step size (0.2).
    pub fn step_size(self, step_size: f64) -> Self {
        Self { step_size, ..self }
    }
}

impl Default for Stein {
    fn default() -> Self {
        Self::new()
    }
}

/// The direction of each of the `rows`: the mean of k(j, i) score(j) + ∇ⱼ k(j, i).
fn directions(rows: &[f64], mut scores: Vec<f64>, count: usize) -> Vec<f64> {
    let order = rows.len() / count;
    let mut kernel = dense::product(matrix(rows, count), matrix(rows, count).transpose());
    let norms = Vec::from_iter(dense::diagonal(&kernel, count));
    for (row, own) in kernel.chunks_exact_mut(count).zip(&norms) {
        row.iter_mut().zip(&norms).for_each(|(x, other)| *x = own + other - 2.0 * *x);
    }
    let mut some = Vec::from_iter(kernel[1..].iter().step_by(count / 4 + 1).copied());
    let width = vi_math::quantile(&mut some, 0.5).max(f64::MIN_POSITIVE);
    vectorized(
        #[inline(always)]
        || kernel.iter_mut().for_each(|x| *x = exp(-*x / width) / count as f64),
    );
    add_scaled(&mut scores, -2.0 / width, rows);
    let mut directions = dense::product(matrix(&kernel, count), matrix(&scores, count));
    for ((direction, row), weights) in directions
        .chunks_exact_mut(order)
        .zip(rows.chunks_exact(order))
        .zip(kernel.chunks_exact(count))
    {
        add_scaled(direction, 2.0 * sum(weights) / width, row);
    }
    directions
}

impl Stepwise for Stein {
    type State = Particles;

    fn name(&self) -> String {
        format!("Stein variational gradient descent ({} particles)", self.particles)
    }

    fn wants_correlations(&self) -> bool {
        true
    }

    fn begin(&self, rough: &Gaussian, rng: &mut Rng) -> Result<Particles, Error> {
        require_positive("step_size", self.step_size)?;
        (self.particles > 1)
            .then_some(())
            .ok_or_else(|| Error::argument("particles", "must be at least 2"))?;
        let (rows, earlier) = (
            rng.normals(self.particles * rough.dimension()),
            Gaussian::standard(rough.dimension()),
        );
        Ok(Particles {
            rough: rough.clone(),
            velocities: vec![0.0; rows.len()],
            rows,
            steps: 0,
            earlier,
            has_settled: false,
        })
    }

    fn step(
        &self,
        state: &mut Particles,
        density: &dyn LogDensity,
        _: &mut Rng,
    ) -> Result<f64, Error> {
        let (order, (values, gradients)) =
            (density.dimension(), density.values_and_gradients(&state.points())?);
        let mut scores = state.rough.whiten_gradients(&gradients);
        for ((score, row), value) in
            scores.chunks_exact_mut(order).zip(state.rows.chunks_exact(order)).zip(values)
        {
            // A particle that has no density heads for the rough fit's centre.
            if !(value + dot(score, score)).is_finite() {
                score.iter_mut().zip(row).for_each(|(slope, x)| *slope = -10.0 * x);
            }
        }
        let moves = directions(&state.rows, scores, self.particles);
        for ((x, velocity), direction) in
            state.rows.iter_mut().zip(&mut state.velocities).zip(moves)
        {
            *velocity =
                (MOMENTUM * *velocity + self.step_size * direction).clamp(-LONGEST, LONGEST);
            *x += *velocity;
        }
        state.steps += 1;
        if state.steps.is_multiple_of(WINDOW) {
            let now = Gaussian::of_points(&state.rows, order, false, NARROW_START);
            let logs =
                now.sds().into_iter().zip(state.earlier.sds()).map(|(now, then)| (now / then).ln());
            state.has_settled =
                logs.chain(state.earlier.whiten(&now.shift)).all(|change| change.abs() < TOLERANCE);
            state.earlier = now;
        }
        Ok(f64::NAN)
    }

    fn has_converged(&self, state: &Particles) -> bool {
        state.has_settled
    }

    fn guide(&self, state: &Particles) -> Result<Arc<dyn Transport>, Error> {
        let order = state.rough.dimension();
        Ok(Arc::new(state.rough.after(&Gaussian::of_points(
            &state.rows,
            order,
            order <= MAX_DENSE,
            NARROW_START,
        ))))
    }

    fn particles(&self, state: &Particles) -> Option<Vec<f64>> {
        Some(state.points())
    }
}
