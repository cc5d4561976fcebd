//! The drift diffusion model of a choice between two answers, and of the time that it takes.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use burn::tensor::Tensor;
use vi_runtime::Rng;

use super::bounded::require_inside_unit;
use super::distribution::{Distribution, Scalar, batch_shape_of};
use super::sampling::sample_items;
use crate::arrays::{Argument, laid_out};
use crate::formula::{Number, Real, tails};
use crate::math::{RowFunction, map_rows};
use crate::{Batch, Problem, Support};

const NAMES: [&str; 7] =
    ["separation", "delay", "start", "drift", "drift_sd", "start_range", "delay_range"];

/// The time at which a Wiener process first meets one of two boundaries, after a delay. A time at the
/// upper boundary is positive, and one at the lower is given as negative.
#[derive(Clone, Debug)]
pub struct Wiener([Batch; 7]);

impl Wiener {
    /// The boundaries are `separation` apart, and the process starts this share of the way up.
    pub fn new(
        separation: impl Into<Batch>,
        delay: impl Into<Batch>,
        start: impl Into<Batch>,
        drift: impl Into<Batch>,
    ) -> Self {
        let [a, b, c] = [0.0; 3].map(Batch::from);
        Self([separation.into(), delay.into(), start.into(), drift.into(), a, b, c])
    }

    /// Lets the process vary between trials: the drift normally with this sd, the start evenly in a
    /// range about its own, and the delay evenly in a range above its own. The ranges cost a quadrature.
    #[must_use]
    pub fn varying(
        mut self,
        drift_sd: impl Into<Batch>,
        start_range: impl Into<Batch>,
        delay_range: impl Into<Batch>,
    ) -> Self {
        self.0[4..].clone_from_slice(&[drift_sd.into(), start_range.into(), delay_range.into()]);
        self
    }

    fn named(&self) -> [Argument<'_>; 7] {
        std::array::from_fn(|a| (NAMES[a], &self.0[a], 0))
    }
}

/// At the lower boundary, `time` after the delay. The first series converges quickly for short
/// times, and the second for long ones (Navarro and Fuss, 2009).
fn ln_passage(time: Number, [separation, start, drift, drift_sd]: [Number; 4]) -> Number {
    let scaled = time / separation.square();
    let standard = if scaled.value() < 0.5 {
        let term = |k: f64| (start + 2.0 * k) * (-2.0 * k * (start + k) / scaled).exp();
        let series = (-3..=3).map(f64::from).fold(0.0.into(), |all: Number, k| all + term(k));
        series.ln() - start.square() / (2.0 * scaled) - 1.5 * scaled.ln() - 0.5 * TAU.ln()
    } else {
        let decay = -0.5 * PI * PI * scaled;
        let term = |k: f64| k * ((k * k - 1.0) * decay).exp() * (k * PI * start).sin();
        (1..=5).map(f64::from).fold(0.0.into(), |all: Number, k| all + term(k)).ln()
            + decay
            + PI.ln()
    };
    let (distance, spread) = (separation * start, 1.0 + drift_sd.square() * time);
    let pull = (distance * drift_sd).square() - 2.0 * distance * drift - drift.square() * time;
    standard + pull / (2.0 * spread) - 0.5 * spread.ln() - 2.0 * separation.ln()
}

fn ln_density(
    all @ [y, separation, delay, start, drift, sd, start_range, delay_range]: [Number; 8],
) -> Number {
    let room = start.value().min(1.0 - start.value());
    let is_valid = all.iter().all(|x| x.value().is_finite())
        && [separation.value(), room - 0.5 * start_range.value()].iter().all(|&x| x > 0.0)
        && [delay, sd, start_range, delay_range].iter().all(|x| x.value() >= 0.0);
    let (start, drift) = if y.value() > 0.0 { (1.0 - start, -drift) } else { (start, drift) };
    let longest = y.abs() - delay;
    if !is_valid || longest.value() <= 0.0 {
        return if is_valid { f64::NEG_INFINITY } else { f64::NAN }.into();
    }
    let at = |time: Number| {
        let from = |start: Number| ln_passage(time, [separation, start, drift, sd]);
        match start_range.value() > 0.0 {
            true => tails::ln_mean(&from, start - 0.5 * start_range, start + 0.5 * start_range),
            false => from(start),
        }
    };
    let shortest = (longest - delay_range).if_positive(longest - delay_range, 0.0.into());
    match shortest.value() < longest.value() {
        true => tails::ln_integral(&at, shortest, longest) - delay_range.ln(),
        false => at(longest),
    }
}

/// Of a row that holds each of this many items' eight numbers.
struct Densities(usize);

impl RowFunction for Densities {
    type Saved = Vec<[f64; 8]>;

    fn output_size(&self) -> usize {
        self.0
    }

    fn forward(&self, input: &[f64], output: &mut [f64]) -> Self::Saved {
        let item = |(numbers, density): (&[f64; 8], &mut f64)| {
            let slopes;
            (*density, slopes) = Number::differentiate(*numbers, ln_density);
            slopes
        };
        input.as_chunks().0.iter().zip(output).map(item).collect()
    }

    fn backward(&self, _: &[f64], slopes: Self::Saved, upstream: &[f64], gradient: &mut [f64]) {
        for ((to, slopes), weight) in
            gradient.as_chunks_mut().0.iter_mut().zip(slopes).zip(upstream)
        {
            *to = slopes.map(|slope| slope * weight);
        }
    }
}

/// By steps of a thousandth of the usual time, with the chance of a crossing between them.
fn passage(
    [separation, delay, start, drift, sd, start_range, delay_range]: [f64; 7],
    rng: &mut Rng,
) -> f64 {
    let drift = drift + sd * rng.normal();
    let mut position = separation * (start + start_range * (rng.uniform() - 0.5));
    let step = 1e-3 * separation * separation.min(1.0 / drift.abs());
    let mut time = delay + delay_range * rng.uniform() + step * rng.uniform();
    loop {
        let next = position + drift * step + step.sqrt() * rng.normal();
        for (boundary, sign) in [(0.0, -1.0), (separation, 1.0)] {
            let gaps = 2.0 * (boundary - position) * (boundary - next) / step;
            if gaps < 40.0 && rng.uniform() < (-gaps).exp() {
                return sign * time;
            }
        }
        (position, time) = (next, time + step);
    }
}

impl Distribution for Wiener {
    type Event = Scalar;

    fn support(&self) -> Support {
        Support::Real
    }

    fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
        batch_shape_of(&self.named())
    }

    fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        let all = [&[("the value", value, 0)], &self.named()[..]].concat();
        let (draws, items) = laid_out(&all)?.1;
        let columns = all.iter().map(|(_, batch, _)| Ok(batch.scalars()?.expand([draws, items])));
        let rows = Tensor::stack::<3>(columns.collect::<Result<_, Problem>>()?, 2);
        Ok(map_rows(&Arc::new(Densities(items)), rows.reshape([draws, 8 * items])))
    }

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        self.validate()?;
        sample_items(&self.named(), (draws, items), |item, out| {
            out.push(passage(std::array::from_fn(|a| item[a][0]), rng));
        })
    }

    fn validate(&self) -> Result<(), Problem> {
        for (name, parameter, _) in self.named() {
            let support = match name {
                "separation" => Support::Positive,
                "start" => Support::Between(0.0.into(), 1.0.into()),
                "drift" => Support::Real,
                "start_range" => {
                    let room = -(self.0[2].scalars()? * 2.0 - 1.0).abs() + 1.0;
                    Support::Between(0.0.into(), room.into())
                }
                _ => Support::NonNegative,
            };
            support.require_parameter(name, parameter)?;
        }
        require_inside_unit("start", &self.0[2])
    }
}
