//! A posterior with its structure, and views of a few of its coordinates.

use std::sync::Arc;

use vi_math::lanes::{LANES, Lanes};

use crate::Error;
use crate::inference::{LogDensity, Target};
use crate::structure::Structure;
use crate::trace::is_declined;

#[derive(Clone, Copy)]
pub(super) struct Posterior<'a> {
    pub target: &'a Target<'a>,
    pub structure: &'a Arc<dyn Structure>,
}

impl Posterior<'_> {
    /// As [`Structure::density`], but -∞ wherever it is not finite.
    pub fn density(&self, point: &[Lanes], gradient: &mut [Lanes]) -> Result<Lanes, Error> {
        let mut values = self.structure.density(point, gradient);
        if values.0.into_iter().any(is_declined) {
            let mut rows = vec![0.0; LANES * point.len()];
            Lanes::to_rows(point, &mut rows);
            let (exact, slopes) = self.target.values_and_gradients(&rows)?;
            values.0.copy_from_slice(&exact);
            let slopes = Lanes::from_rows(&slopes, point.len());
            gradient.iter_mut().zip(slopes).for_each(|(to, from)| *to = from);
        }
        Ok(values.map(|x| if x.is_finite() { x } else { f64::NEG_INFINITY }))
    }
}

type Evaluate<'a> = dyn Fn(&[f64], bool) -> Result<(Vec<f64>, Vec<f64>), Error> + Sync + 'a;

/// Some log density of some of a posterior's coordinates, for the searches and checks that take any.
pub(super) struct Section<'a> {
    pub posterior: &'a Target<'a>,
    pub coordinates: &'a [usize],
    /// Takes rows, and whether their gradients are wanted.
    pub evaluate: &'a Evaluate<'a>,
}

impl Section<'_> {
    pub fn target(&self) -> Target<'_> {
        self.posterior.viewed_as(self)
    }
}

impl LogDensity for Section<'_> {
    fn dimension(&self) -> usize {
        self.coordinates.len()
    }

    fn name(&self, coordinate: usize) -> String {
        self.posterior.name(self.coordinates[coordinate])
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        (self.evaluate)(points, true)
    }

    fn values(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        Ok((self.evaluate)(points, false)?.0)
    }
}
