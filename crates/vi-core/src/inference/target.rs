//! The log density that is being fitted.

use vi_stats::Draws;

use super::LogDensity;
use crate::error::require_positive;
use crate::guides::{Gaussian, Scale, Transport};
use crate::start::{Setback, Sites, search};
use crate::{Error, LogJoint};

/// A [`LogDensity`] whose answers are checked for their size, since it may be anyone's.
pub(crate) struct Target<'a> {
    pub density: &'a dyn LogDensity,
    pub model: Option<&'a LogJoint<'a>>,
    pub start: Vec<f64>,
    /// From an earlier fit, and with a density at its centre.
    pub warm: Option<Gaussian>,
    /// See [`LogDensity::reach`].
    pub reach: Option<f64>,
    /// Whether each evaluation is a sum over ranks or windows, or a device's, which must come in one order.
    is_spread: bool,
}

impl<'a> Target<'a> {
    pub fn new(density: &'a dyn LogDensity) -> Result<Self, Error> {
        let (model, start) = (density.as_model(), density.start());
        let is_spread = model.is_some_and(|model| model.is_spread() || model.is_placed());
        let mut target =
            Self { density, model, start, warm: None, reach: density.reach(), is_spread };
        if model.is_some() && target.start.is_empty() {
            return Err(Error::NO_LATENTS);
        }
        if model.is_none() {
            require_positive("dimension", density.dimension() as f64)?;
            require_length("numbers in its start", target.start.len(), density.dimension())?;
            target.start = target.finite_start()?;
            target.constrain(&target.start)?;
        }
        Ok(target)
    }

    /// The density's own start, or else a point found from it.
    fn finite_start(&self) -> Result<Vec<f64>, Error> {
        /// Tries of one kind that may bring no progress. Chosen.
        const PATIENCE: usize = 2000;
        let evaluate = |point: &Sites| {
            let flat = point.concat();
            let (value, gradient) = match self.values_and_gradients(&flat) {
                Ok(both) => both,
                Err(error) => return Ok(Err(error)),
            };
            // Its only signs of progress: a value, and slopes that are finite further along.
            let element = gradient.iter().position(|slope| !slope.is_finite());
            if value[0].is_finite() && element.is_none() {
                return Ok(Ok(flat));
            }
            let progress = (usize::from(value[0].is_finite()), element.unwrap_or(0));
            Err(Setback { progress, datum: None, point: point.clone() })
        };
        evaluate(&vec![self.start.clone()]).unwrap_or_else(|whole| {
            let mut numbers = self.start.iter().map(|&x| if x.is_finite() { x } else { 0.0 });
            let names = self.names();
            let site = |site: &[String]| numbers.by_ref().take(site.len()).collect();
            let sites = names.chunk_by(|a, b| a == b).map(site).collect();
            // Moves of whole sites first, then of the elements of the whole point.
            let found = search(Setback { point: sites, ..whole }, PATIENCE, evaluate);
            let found = found.or_else(|| search(whole, PATIENCE, evaluate));
            let cause = "or its gradient is not finite at its start, nor at any other point tried; \
                give `LogDensity::start`";
            found.unwrap_or_else(|| Err(Error::argument("density", cause)))
        })
    }

    pub fn starting_at(&self, start: &[f64]) -> Self {
        Self { start: start.to_vec(), warm: None, ..*self }
    }

    /// Whether some coordinate moves by over half of the reach and of itself. A climb that turns such steps
    /// down unseen can still go any distance.
    pub fn is_leap(&self, from: &[f64], to: &[f64]) -> bool {
        self.reach.is_some_and(|reach| {
            from.iter().zip(to).any(|(from, to)| (to - from).abs() > 0.5 * reach.max(from.abs()))
        })
    }

    pub fn is_warm_and_correlated(&self) -> bool {
        self.warm.as_ref().is_some_and(|warm| matches!(warm.scale, Scale::Lower(_)))
    }

    /// The same, starting at the centre of its warm start.
    pub fn at_warm_start(&self) -> Self {
        self.starting_at(self.warm.as_ref().map_or(&self.start, |warm| &warm.shift))
    }

    /// Another density of the same parameters.
    pub fn with_density(&self, density: &'a dyn LogDensity) -> Self {
        Self { density, start: self.start.clone(), warm: None, ..*self }
    }

    /// Another `density` that evaluates this one.
    pub fn viewed_as<'b>(&self, density: &'b dyn LogDensity) -> Target<'b> {
        Target {
            density,
            model: None,
            start: density.start(),
            warm: None,
            reach: self.reach,
            is_spread: self.is_spread,
        }
    }

    pub fn dimension(&self) -> usize {
        self.start.len()
    }

    pub fn name(&self, coordinate: usize) -> String {
        self.density.name(coordinate)
    }

    /// That of each coordinate's site.
    pub fn names(&self) -> Vec<String> {
        let own = || (0..self.dimension()).map(|coordinate| self.name(coordinate)).collect();
        self.model.map_or_else(own, LogJoint::sites_of_coordinates)
    }

    /// For each coordinate, whether the density is known to be concave in it.
    pub fn concave_coordinates(&self) -> Vec<bool> {
        self.model.map_or(vec![false; self.dimension()], LogJoint::concave_coordinates)
    }

    pub fn values(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        let values = self.density.values(points)?;
        require_length("values", values.len(), points.len() / self.dimension()).map(|()| values)
    }

    pub fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let both = self.density.values_and_gradients(points)?;
        require_length("values", both.0.len(), points.len() / self.dimension())?;
        require_length("numbers in its gradients", both.1.len(), points.len()).map(|()| both)
    }

    pub fn constrain(&self, points: &[f64]) -> Result<Draws, Error> {
        let draws = self.density.constrain(points)?;
        require_length("draws", draws.count(), points.len() / self.dimension()).map(|()| draws)
    }

    /// The point at which every parameter on the whole real line has the opposite sign.
    pub fn mirrored(&self, point: &[f64]) -> Result<Vec<f64>, Error> {
        let negated = || Ok(point.iter().map(|x| -x).collect());
        self.model.map_or_else(negated, |model| model.mirrored(point))
    }

    /// Runs two tasks that evaluate the density, side by side if they may be.
    pub fn both<A: Send, B: Send>(
        &self,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        if self.is_spread { (first(), second()) } else { rayon::join(first, second) }
    }
}

fn require_length(what: &str, found: usize, wanted: usize) -> Result<(), Error> {
    let cause = || format!("gave {found} {what} where {wanted} were due; answer for every point");
    if found == wanted { Ok(()) } else { Err(Error::argument("density", cause())) }
}

/// A posterior as a density of a transport's noise. The better the transport, the nearer that is to
/// a standard normal; whatever takes a [`Target`] can then work in its coordinates.
pub(crate) struct Pullback<'a> {
    pub posterior: &'a Target<'a>,
    pub transport: &'a dyn Transport,
}

impl Pullback<'_> {
    /// None unless the transport has a log determinant.
    pub fn target(&self) -> Option<Target<'_>> {
        self.transport.log_determinants(&self.start()).map(|_| self.posterior.viewed_as(self))
    }
}

impl LogDensity for Pullback<'_> {
    fn dimension(&self) -> usize {
        self.posterior.dimension()
    }

    fn name(&self, coordinate: usize) -> String {
        self.posterior.name(coordinate)
    }

    fn values_and_gradients(&self, noise: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let Self { posterior, transport } = self;
        let (values, gradients) = posterior.values_and_gradients(&transport.apply(noise))?;
        let terms = values.iter().zip(transport.log_determinants(noise).unwrap_or_default());
        Ok((terms.map(|(a, b)| a + b).collect(), transport.pull_back(noise, &gradients)))
    }

    fn constrain(&self, noise: &[f64]) -> Result<Draws, Error> {
        self.posterior.constrain(&self.transport.apply(noise))
    }
}

impl LogDensity for Target<'_> {
    fn dimension(&self) -> usize {
        Target::dimension(self)
    }

    fn name(&self, coordinate: usize) -> String {
        Target::name(self, coordinate)
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        Target::values_and_gradients(self, points)
    }

    fn values(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        Target::values(self, points)
    }

    fn start(&self) -> Vec<f64> {
        self.start.clone()
    }
}
