//! Ordinary differential equations, by the Runge-Kutta pair of Dormand and Prince (1980).

use std::sync::Arc;

use burn::tensor::Tensor;
use vi_math::simd::{dot, vectorized};

use super::{RowFunction, join, map_rows};
use crate::formula::Number;

/// Each stage's share of the step, and its weights on the earlier ones. The last is the solution.
const STAGES: [(f64, &[f64]); 6] = [
    (0.2, &[0.2]),
    (0.3, &[3.0 / 40.0, 9.0 / 40.0]),
    (0.8, &[44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0]),
    (8.0 / 9.0, &[19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0]),
    (1.0, &[9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0]),
    (1.0, &[35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0]),
];
/// The fifth-order weights less the fourth-order ones.
const ERRORS: [f64; 7] = [
    71.0 / 57600.0,
    0.0,
    -71.0 / 16695.0,
    71.0 / 1920.0,
    -17253.0 / 339_200.0,
    22.0 / 525.0,
    -1.0 / 40.0,
];

/// A system of `N` differential equations with `P` parameters. Each draw takes steps of its own, as
/// long as its error allows, and a traced model keeps the solver as one step.
///
/// It is not for stiff systems: a draw that runs out of steps has no density.
///
/// ```
/// use vi_core::math::Ode;
/// use vi_core::prelude::*;
///
/// let decay = Ode::new(|_time, [amount], [rate]| [-rate * amount]);
/// let [first, rate] = [8.0, 2f64.ln()].map(|x| Data::from(x).to_tensor::<2>().unwrap());
/// let [amounts] = decay.solve([first], [rate], &[1.0, 3.0]);
/// assert!((amounts.at(1).into_scalar::<f64>() - 1.0).abs() < 1e-5);
/// ```
#[derive(Debug)]
pub struct Ode<F, const N: usize, const P: usize> {
    slopes: Arc<F>,
    start_time: f64,
    tolerances: [f64; 2],
    max_steps: usize,
}

impl<F, const N: usize, const P: usize> Ode<F, N, P>
where
    F: Fn(f64, [Number; N], [Number; P]) -> [Number; N] + Send + Sync + 'static,
{
    /// `slopes` gives the rate of change of each state from the time, the states and the parameters.
    pub fn new(slopes: F) -> Self {
        Self { slopes: Arc::new(slopes), start_time: 0.0, tolerances: [1e-6; 2], max_steps: 1000 }
    }

    /// Sets the time of the first state (0).
    #[must_use]
    pub fn start_time(self, start_time: f64) -> Self {
        Self { start_time, ..self }
    }

    /// Sets the error allowed in a step: as a share of each state (10⁻⁶), and besides that (10⁻⁶).
    #[must_use]
    pub fn tolerances(self, relative: f64, absolute: f64) -> Self {
        Self { tolerances: [relative, absolute], ..self }
    }

    /// Sets the most steps between two times (1,000). The search for modes visits wild parameters,
    /// which use them all, so a fit is much faster if this is not far above what the posterior needs.
    #[must_use]
    pub fn max_steps(self, max_steps: usize) -> Self {
        Self { max_steps, ..self }
    }

    /// Each state at the `times`, `[draws, times]`, from its `first` value. Those, and the
    /// `parameters`, are one number each.
    pub fn solve(
        &self,
        first: [Tensor<2>; N],
        parameters: [Tensor<2>; P],
        times: &[f64],
    ) -> [Tensor<2>; N] {
        let is_in_order = [self.start_time].iter().chain(times).is_sorted();
        assert!(
            is_in_order && !times.is_empty() && times.iter().all(|time| time.is_finite()),
            "solve: give finite times, in order, from the start time of {} on",
            self.start_time
        );
        assert!(self.tolerances.iter().all(|&x| x > 0.0), "solve: give tolerances above zero");
        let rows = join(first.into_iter().chain(parameters));
        assert!(
            rows.dims()[1] == N + P,
            "solve: give one number for each state and each parameter"
        );
        let ode = Self { slopes: Arc::clone(&self.slopes), ..*self };
        let paths = map_rows(&Arc::new(Solver { ode, times: times.to_vec() }), rows);
        std::array::from_fn(|state| paths.clone().narrow(1, state * times.len(), times.len()))
    }

    /// The states at each of the `times`; none if the steps run out.
    #[inline(always)]
    fn path(
        &self,
        mut state: [Number; N],
        parameters: [Number; P],
        times: &[f64],
    ) -> Option<Vec<[Number; N]>> {
        let ([relative, absolute], mut time) = (self.tolerances, self.start_time);
        let mut rates = [(self.slopes)(time, state, parameters); 7];
        let allowed = |x: Number| absolute + relative * x.value().abs();
        let pace =
            state.iter().zip(rates[0]).map(|(&x, rate)| rate.value().abs() * relative / allowed(x));
        let span = times[times.len() - 1] - time;
        let mut length = (0.01 / pace.fold(0.0, f64::max)).clamp(1e-9 * span, 0.01 * span);
        let mut path = Vec::with_capacity(times.len());
        for &end in times {
            let mut steps = 0..self.max_steps;
            while time < end {
                steps.next()?;
                let (is_last, mut next) = (time + length >= end, state);
                let step = if is_last { end - time } else { length };
                for (stage, (share, weights)) in STAGES.into_iter().enumerate() {
                    next = state;
                    for (rate, weight) in rates.iter().zip(weights) {
                        next = std::array::from_fn(|i| next[i] + rate[i] * (step * weight));
                    }
                    rates[stage + 1] = (self.slopes)(time + share * step, next, parameters);
                }
                let square = |i: usize| {
                    let error = step * dot(&ERRORS, &rates.each_ref().map(|rate| rate[i].value()));
                    (error / allowed(state[i]).max(allowed(next[i]))).powi(2)
                };
                let error = ((0..N).map(square).sum::<f64>() / N as f64).sqrt();
                let fitting = step
                    * if error.is_nan() { 0.2 } else { (0.9 * error.powf(-0.2)).clamp(0.2, 5.0) };
                if error <= 1.0 {
                    (state, rates[0], time) =
                        (next, rates[6], if is_last { end } else { time + step });
                }
                // A step that was cut short says nothing against the longer one.
                length = if is_last && error <= 1.0 { length.max(fitting) } else { fitting };
                (time + length > time).then_some(())?;
            }
            path.push(state);
        }
        Some(path)
    }
}

struct Solver<F, const N: usize, const P: usize> {
    ode: Ode<F, N, P>,
    times: Vec<f64>,
}

impl<F, const N: usize, const P: usize> Solver<F, N, P>
where
    F: Fn(f64, [Number; N], [Number; P]) -> [Number; N] + Send + Sync + 'static,
{
    /// The outputs, with their slopes in the inputs from `first` on. The steps depend on the values
    /// alone, so every pass takes the same.
    fn pass(&self, input: &[f64], first: usize, output: &mut [f64]) -> Vec<Number> {
        let variable = |at: usize| Number::variable(input[at], at.wrapping_sub(first));
        let (state, parameters) =
            (std::array::from_fn(variable), std::array::from_fn(|at| variable(N + at)));
        let path = vectorized(
            #[inline(always)]
            || self.ode.path(state, parameters, &self.times),
        );
        let path = path.unwrap_or_else(|| vec![[f64::NAN.into(); N]; self.times.len()]);
        let numbers = Vec::from_iter((0..N).flat_map(|i| path.iter().map(move |state| state[i])));
        output.iter_mut().zip(&numbers).for_each(|(to, from)| *to = from.value());
        numbers
    }
}

impl<F, const N: usize, const P: usize> RowFunction for Solver<F, N, P>
where
    F: Fn(f64, [Number; N], [Number; P]) -> [Number; N] + Send + Sync + 'static,
{
    type Saved = Vec<Vec<Number>>;

    fn output_size(&self) -> usize {
        N * self.times.len()
    }

    /// A few steps for each time. It is capped, so that the rest of a model is still traced.
    fn cost(&self) -> Option<usize> {
        Some((500 * self.output_size()).min(100_000))
    }

    fn forward(&self, input: &[f64], output: &mut [f64]) -> Self::Saved {
        (0..N + P).step_by(Number::SLOPES).map(|first| self.pass(input, first, output)).collect()
    }

    fn forward_only(&self, input: &[f64], output: &mut [f64]) {
        self.pass(input, 0, output);
    }

    fn backward(&self, _: &[f64], passes: Self::Saved, upstream: &[f64], gradient: &mut [f64]) {
        for (numbers, gradient) in passes.iter().zip(gradient.chunks_mut(Number::SLOPES)) {
            for (number, weight) in numbers.iter().zip(upstream) {
                gradient
                    .iter_mut()
                    .zip(number.slopes())
                    .for_each(|(to, slope)| *to += weight * slope);
            }
        }
    }
}
