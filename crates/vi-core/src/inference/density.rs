//! What inference needs of a posterior.

use std::sync::Arc;

use vi_stats::{Draws, Variable};

use crate::structure::Structure;
use crate::{Error, LogJoint};

/// A log density on unconstrained numbers, up to a constant. A model's [`LogJoint`] is one, and
/// every method fits any through `fit_density`, such as [`Auto::fit_density`](crate::Auto::fit_density).
///
/// A *point* is [`dimension`](Self::dimension) numbers, and methods take any number of points, end
/// to end. Points may be far out, or not finite. Where there is no density, give -∞ or NaN: an error
/// ends the fit.
pub trait LogDensity: Sync {
    /// The length of a point.
    fn dimension(&self) -> usize;

    /// What results and reasons call a coordinate. Neighbours of one name make up a vector.
    fn name(&self, coordinate: usize) -> String;

    /// The log density at each point, and the gradients, laid out like the points.
    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error>;

    /// The log density alone, if that is quicker.
    fn values(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.values_and_gradients(points)?.0)
    }

    /// A point at which the density and its gradient are finite; by default the origin. If they are
    /// not, a fit searches for one.
    fn start(&self) -> Vec<f64> {
        vec![0.0; self.dimension()]
    }

    /// The quantities that a fit reports at each point; by default the coordinates.
    fn constrain(&self, points: &[f64]) -> Result<Draws, Error> {
        let names = Vec::from_iter((0..self.dimension()).map(|at| self.name(at)));
        let (mut variables, mut first) = (Vec::new(), 0);
        for run in names.chunk_by(|a, b| a == b) {
            let parts = points.chunks_exact(names.len()).flat_map(|x| &x[first..][..run.len()]);
            let shape = if run.len() == 1 { Vec::new() } else { vec![run.len()] };
            variables.push(Variable::new(&run[0], shape, parts.copied().collect()));
            first += run.len();
        }
        Ok(Draws::new(points.len() / names.len().max(1), variables)?)
    }

    /// The model behind it, whose sites allow recentring and minibatches. Not part of the stable API.
    #[doc(hidden)]
    fn as_model(&self) -> Option<&LogJoint<'_>> {
        None
    }

    /// The structure of a density that is no model, if that is the best way to fit it. Not part of the
    /// stable API.
    #[doc(hidden)]
    fn probed_structure(&self) -> Option<Arc<dyn Structure>> {
        None
    }

    /// How far from a fit, in any coordinate, searches may look unprompted. An ODE solver can take
    /// seconds over one absurd point. Not part of the stable API.
    #[doc(hidden)]
    fn reach(&self) -> Option<f64> {
        None
    }
}

impl LogDensity for LogJoint<'_> {
    fn dimension(&self) -> usize {
        LogJoint::dimension(self)
    }

    fn name(&self, coordinate: usize) -> String {
        self.site_of(coordinate).into()
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        LogJoint::values_and_gradients(self, points)
    }

    fn values(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        LogJoint::values(self, points)
    }

    fn start(&self) -> Vec<f64> {
        LogJoint::start(self).to_vec()
    }

    fn constrain(&self, points: &[f64]) -> Result<Draws, Error> {
        LogJoint::constrain(self, points)
    }

    fn as_model(&self) -> Option<&LogJoint<'_>> {
        Some(self)
    }
}
