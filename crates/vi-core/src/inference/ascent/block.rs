//! Parameters with their optimiser and their running average. Nothing here leaves the device.

use burn::tensor::{Bool, Tensor};
use serde::{Deserialize, Serialize};

use crate::Device;
use crate::arrays::{stored, to_vec};
use crate::inference::tuning::*;
use crate::optimizers::Optimizer;

#[derive(Serialize, Deserialize)]
pub(crate) struct Block {
    #[serde(with = "stored")]
    pub parameters: Tensor<1>,
    #[serde(with = "stored")]
    last_finite: Tensor<1>,
    rule: Memory,
    pace: Option<Pace>,
    /// Deviations from `origin` are summed, since in f32 a sum of the iterates would round them away.
    #[serde(with = "stored")]
    origin: Tensor<1>,
    #[serde(with = "stored")]
    deviations: Tensor<1>,
    averaged: usize,
}

/// An optimiser's memory, and where it believes the parameters are.
#[derive(Serialize, Deserialize)]
struct Memory {
    #[serde(with = "stored")]
    memory: Vec<Tensor<1>>,
    count: usize,
    #[serde(with = "stored")]
    position: Tensor<1>,
}

impl Memory {
    fn new(parameters: &Tensor<1>) -> Self {
        Self { memory: Vec::new(), count: 0, position: parameters.zeros_like() }
    }

    fn step(
        &mut self,
        optimizer: &dyn Optimizer,
        gradient: Tensor<1>,
        multiplier: f64,
    ) -> Tensor<1> {
        let step = optimizer.step(&mut self.memory, self.count, &self.position, gradient);
        // In sds, or in the log of an sd.
        let step = (step * multiplier).clamp(-1.0, 1.0);
        // A rule that grows with the distance travelled would feed on a multiplier above 1.
        self.position = self.position.clone() + step.clone() / multiplier.max(1.0);
        self.count += 1;
        step
    }
}

/// Frees a mean-field guide's steps from the data's units. A mean moves in units of its sd, and
/// faster while its gradient keeps one sign: it may start a million sds from where it belongs.
#[derive(Serialize, Deserialize)]
struct Pace {
    /// The sds, then ones for the log sds.
    #[serde(with = "stored")]
    units: Tensor<1>,
    /// For each mean; at least 1.
    #[serde(with = "stored")]
    boosts: Tensor<1>,
    #[serde(with = "stored")]
    strides: Tensor<1>,
    /// Over this window.
    #[serde(with = "stored")]
    gradients: Tensor<1>,
    #[serde(with = "stored")]
    squares: Tensor<1>,
    steps: usize,
    /// Before this window.
    earlier: usize,
}

impl Pace {
    fn new(parameters: &Tensor<1>, boosts: Tensor<1>, earlier: usize) -> Self {
        let means = boosts.dims()[0];
        let sds = parameters.clone().narrow(0, means, means).exp();
        let padded = |means: Tensor<1>| Tensor::cat(vec![means, boosts.ones_like()], 0);
        let (units, strides) = (padded(sds.clone()), padded(sds * boosts.clone()));
        let (gradients, squares) = (boosts.zeros_like(), boosts.zeros_like());
        Self { units, boosts, strides, gradients, squares, steps: 0, earlier }
    }

    /// Sees a step, and says whether it ended a window.
    fn observe(&mut self, gradient: Tensor<1>, parameters: &Tensor<1>) -> bool {
        let gradient = gradient.narrow(0, 0, self.boosts.dims()[0]);
        self.squares = self.squares.clone() + gradient.clone().square();
        (self.gradients, self.steps) = (self.gradients.clone() + gradient, self.steps + 1);
        if self.steps < MIN_WINDOW.max(self.earlier / 16) {
            return false;
        }
        let scatter = self.squares.clone() - self.gradients.clone().square() / self.steps as f64;
        let errors =
            self.gradients.clone().abs() / scatter.clamp_min(Device::current().tiny()).sqrt();
        let factors = (errors / TREND_THRESHOLD).clamp(1.0 / MAX_SPEED_UP, MAX_SPEED_UP);
        let boosts = (self.boosts.clone() * factors).clamp(1.0, MAX_GRADIENT);
        *self = Self::new(parameters, boosts, self.earlier + self.steps);
        true
    }
}

impl Block {
    /// Only a mean-field guide's parameters can be `paced`.
    pub fn new(parameters: Tensor<1>, paced: bool) -> Self {
        let ones = || parameters.clone().narrow(0, 0, parameters.dims()[0] / 2).ones_like();
        Self {
            last_finite: parameters.clone(),
            rule: Memory::new(&parameters),
            pace: paced.then(|| Pace::new(&parameters, ones(), 0)),
            origin: parameters.clone(),
            deviations: parameters.zeros_like(),
            averaged: 0,
            parameters,
        }
    }

    pub fn is_paced(&self) -> bool {
        self.pace.is_some()
    }

    /// Climbs `gradient`, or if the estimate `failed`, goes back to the last parameters that worked.
    /// While `far` from the top the optimiser forgets often, or old gradients would dwarf new ones.
    pub fn step(
        &mut self,
        optimizer: &dyn Optimizer,
        gradient: Tensor<1>,
        failed: Option<Tensor<1, Bool>>,
        multiplier: f64,
        far: bool,
    ) {
        let failed = failed.map(|failed| failed.expand(gradient.dims()));
        let mut gradient =
            failed.iter().cloned().fold(gradient, |g, failed| g.mask_fill(failed, 0.0));
        if let Some(pace) = &self.pace {
            gradient = gradient * pace.units.clone();
        }
        let gradient = gradient.clamp(-MAX_GRADIENT, MAX_GRADIENT);
        let step = self.rule.step(optimizer, gradient.clone(), multiplier);
        let step = self.pace.iter().fold(step, |step, pace| step * pace.strides.clone());
        let mut moved = self.parameters.clone() + step;
        if let Some(failed) = failed {
            moved = moved.mask_where(failed.clone(), self.last_finite.clone());
            self.last_finite = self.parameters.clone().mask_where(failed, self.last_finite.clone());
        }
        self.move_to(moved);
        if self.pace.as_mut().is_some_and(|pace| pace.observe(gradient, &self.parameters)) && far {
            self.rule = Memory::new(&self.parameters);
        }
    }

    /// Takes the optimiser's step as it is, or with no `gradient` goes back to what last worked.
    pub fn plain_step(
        &mut self,
        optimizer: &dyn Optimizer,
        gradient: Option<Tensor<1>>,
        multiplier: f64,
    ) {
        let Some(gradient) = gradient else { return self.parameters = self.last_finite.clone() };
        let Memory { memory, count, .. } = &mut self.rule;
        let step = optimizer.step(memory, *count, &self.parameters, gradient);
        (*count, self.last_finite) = (*count + 1, self.parameters.clone());
        self.move_to(self.parameters.clone() + step * multiplier);
    }

    fn move_to(&mut self, parameters: Tensor<1>) {
        self.deviations = self.deviations.clone() + (parameters.clone() - self.origin.clone());
        (self.parameters, self.averaged) = (parameters, self.averaged + 1);
    }

    /// The root mean square difference of two sets of these parameters, in sds.
    pub fn distance(&self, from: &Tensor<1>, to: &Tensor<1>) -> f64 {
        let moves = self
            .pace
            .iter()
            .fold(to.clone() - from.clone(), |moves, pace| moves / pace.units.clone());
        to_vec(&moves.square().mean())[0].sqrt()
    }

    /// The mean of the iterates since the last call.
    pub fn take_average(&mut self) -> Tensor<1> {
        let deviations = std::mem::replace(&mut self.deviations, self.parameters.zeros_like());
        let origin = std::mem::replace(&mut self.origin, self.parameters.clone());
        origin + deviations / std::mem::take(&mut self.averaged).max(1) as f64
    }
}
