//! A density that offers the default fit its structure.

use std::sync::{Arc, OnceLock};

use vi_core::structure::Structure;
use vi_core::{Error, LogDensity};
use vi_stats::{Draws, Rng};

use super::colouring::Colouring;
use super::governing::split;
use super::gradients::Gradients;
use super::powers::Powers;
use super::structure::ByDifferences;

/// How far from the start a density is probed, so that no product is hidden by a zero.
const SPREAD: f64 = 0.2;
/// Each coordinate costs a gradient, so the whole costs their square.
const MOST_COORDINATES: usize = 30_000;

pub struct Probed {
    gradients: Arc<Gradients>,
    structure: OnceLock<Option<Arc<dyn Structure>>>,
}

impl Probed {
    pub fn new(density: Arc<dyn LogDensity + Send>) -> Self {
        let gradients = Arc::new(Gradients { density, failure: OnceLock::new() });
        Self { gradients, structure: OnceLock::new() }
    }

    /// The density, unless it has failed where that could not be reported.
    pub fn density(&self) -> Result<&dyn LogDensity, Error> {
        self.gradients.failure.get().cloned().map_or(Ok(&*self.gradients.density), Err)
    }

    fn probe(&self) -> Option<Arc<dyn Structure>> {
        let (gradients, mut rng) = (Arc::clone(&self.gradients), Rng::new(0));
        (self.dimension() <= MOST_COORDINATES).then_some(())?;
        let point = Vec::from_iter(self.start().iter().map(|x| x + SPREAD * rng.normal()));
        let direction = Vec::from_iter(point.iter().map(|_| SPREAD * rng.normal()));
        let split = split(&gradients, &point, &direction)?;
        let colouring = Colouring::find(&gradients, &point, &split.latent)?;
        let powers = Powers::find(&gradients, &point, &split);
        Some(Arc::new(ByDifferences { gradients, split, colouring, powers }))
    }
}

impl LogDensity for Probed {
    fn dimension(&self) -> usize {
        self.gradients.density.dimension()
    }

    fn name(&self, coordinate: usize) -> String {
        self.gradients.density.name(coordinate)
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        self.density()?.values_and_gradients(points)
    }

    fn values(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        self.density()?.values(points)
    }

    fn start(&self) -> Vec<f64> {
        self.gradients.density.start()
    }

    fn reach(&self) -> Option<f64> {
        self.gradients.density.reach()
    }

    fn constrain(&self, points: &[f64]) -> Result<Draws, Error> {
        self.density()?.constrain(points)
    }

    fn probed_structure(&self) -> Option<Arc<dyn Structure>> {
        self.structure.get_or_init(|| self.probe()).clone()
    }
}
