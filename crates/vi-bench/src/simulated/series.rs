//! Models with a latent state for each step in time.

use vi_core::Rng;
use vi_core::prelude::*;

use super::noise;
use super::simulation::Simulation;
use crate::Failure;

/// Log rates that follow a stationary AR(1) process.
#[derive(Clone, Copy)]
struct Process {
    mu: f64,
    phi: f64,
    sigma: f64,
}

impl Process {
    const USUAL: Self = Self { mu: 1.0, phi: 0.9, sigma: 0.25 };

    /// The prior is that of [`parameters`].
    fn from_prior(rng: &mut Rng) -> Self {
        let (mu, phi) = (1.0 + 0.5 * rng.normal(), 0.5 + 0.45 * rng.uniform());
        Self { mu, phi, sigma: 0.3 * rng.normal().abs() }
    }

    fn simulate(
        self,
        steps: usize,
        model: fn(Data) -> Model<'static>,
        rng: &mut Rng,
    ) -> Result<Simulation, Failure> {
        let Self { mu, phi, sigma } = self;
        let mut h = vec![mu + sigma / (1.0 - phi * phi).sqrt() * rng.normal()];
        for step in 1..steps {
            h.push(mu + phi * (h[step - 1] - mu) + sigma * rng.normal());
        }
        let y = h.iter().map(|&h| noise::poisson_log(h, rng)).collect::<Result<Vec<_>, _>>()?;
        let simulation = Simulation::new(model(y.into()));
        Ok(simulation.knowing("sigma", [sigma]).knowing("phi", [phi]).knowing("h", h))
    }
}

/// The distribution of the first state, and that of a state given the one before.
fn parameters(m: &Context) -> (Normal, impl Fn(Tensor<2>) -> Normal) {
    let mu = m.sample("mu", Normal::new(1.0, 0.5));
    let phi = m.sample("phi", Uniform::new(0.5, 0.95));
    let sigma = m.sample("sigma", HalfNormal::new(0.3));
    let first = Normal::new(&mu, sigma.clone() / (-phi.clone().square() + 1.0).sqrt());
    (first, move |before| Normal::new(mu.clone() + phi.clone() * (before - mu.clone()), &sigma))
}

/// All but the last step, and all but the first.
fn shifted(states: &Tensor<2>) -> [Tensor<2>; 2] {
    [0, 1].map(|first| states.clone().narrow(1, first, states.dims()[1] - 1))
}

fn as_one_site(y: Data) -> Model<'static> {
    Model::new(move |m| {
        let (first, next) = parameters(m);
        let h = m.sample_n("h", y.shape()[0], Flat::real());
        let [before, after] = shifted(&h);
        m.factor("first", m.log_prob("first", first, h.clone().narrow(1, 0, 1)));
        m.factor("steps", m.log_prob("steps", next(before), after));
        m.observe("y", PoissonLog::new(h), &y);
    })
}

fn as_a_loop(y: Data) -> Model<'static> {
    Model::new(move |m| {
        let (first, next) = parameters(m);
        let mut h = vec![m.sample("state 0", first)];
        for step in 1..y.shape()[0] {
            h.push(m.sample(&format!("state {step}"), next(h[step - 1].clone())));
        }
        m.observe("y", PoissonLog::new(m.derived("h", Tensor::cat(h, 1))), &y);
    })
}

pub fn counts(steps: usize, rng: &mut Rng) -> Result<Simulation, Failure> {
    Process::USUAL.simulate(steps, as_one_site, rng)
}

pub fn counts_from_prior(steps: usize, rng: &mut Rng) -> Result<Simulation, Failure> {
    Process::from_prior(rng).simulate(steps, as_one_site, rng)
}

pub fn counts_in_a_loop(steps: usize, rng: &mut Rng) -> Result<Simulation, Failure> {
    Process::USUAL.simulate(steps, as_a_loop, rng)
}

/// A level and its slope both wander, and the level is seen with noise.
pub fn local_linear_trend(steps: usize, rng: &mut Rng) -> Result<Simulation, Failure> {
    let (mut levels, mut slopes) = (vec![10.0], vec![0.0]);
    for before in 0..steps - 1 {
        levels.push(levels[before] + slopes[before] + 0.5 * rng.normal());
        slopes.push(slopes[before] + 0.05 * rng.normal());
    }
    let y = Data::from(Vec::from_iter(levels.iter().map(|level| level + rng.normal())));
    let model = Model::new(move |m| {
        let [sd_level, sd_slope, sigma] =
            ["sd(level)", "sd(slope)", "sigma"].map(|name| m.sample(name, HalfNormal::new(1.0)));
        let [level, slope] = ["level", "slope"].map(|name| m.sample_n(name, steps, Flat::real()));
        let starts = [&level, &slope].map(|states| states.clone().narrow(1, 0, 1));
        let start = Normal::new(0.0, [20.0, 1.0]);
        m.factor("start", m.log_prob("start", start, Tensor::cat(starts.into(), 1)));
        let ([level_before, level_after], [slope_before, slope_after]) =
            (shifted(&level), shifted(&slope));
        let next_level = Normal::new(level_before + slope_before.clone(), sd_level);
        m.factor("levels", m.log_prob("levels", next_level, level_after));
        m.factor("slopes", m.log_prob("slopes", Normal::new(slope_before, sd_slope), slope_after));
        m.observe("y", Normal::new(level, sigma), &y);
    });
    Ok(Simulation::new(model).knowing("level", levels).knowing("slope", slopes))
}
