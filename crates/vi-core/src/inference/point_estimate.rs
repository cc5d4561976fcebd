//! The posterior's mode.

use vi_stats::{Fit, Verdict};

use super::ascent::{Evaluated, Lbfgs};
use super::{Budget, Ending, LogDensity, Method, Settings, Target, common_methods, in_pool};
use crate::model::weights::flattened;
use crate::{Error, LogJoint};

/// The expected gain, in nats, at which the search ends. It is then 10⁻⁵ sds from the top.
const TOLERANCE: f64 = 1e-10;

/// The maximum a posteriori estimate, by L-BFGS, of the latent sites and of all that is learnt. With
/// only point parameters it is the maximum likelihood estimate.
///
/// The fit has one draw, and its [`elbo`](Fit::elbo) is the log density there.
///
/// ```
/// use vi_core::prelude::*;
///
/// let model = Model::new(|m| drop(m.sample("rate", Gamma::new(3.0, 1.0))));
/// assert!((model.fit_with(Map::new())?.summary("rate")?.mean - 2.0).abs() < 1e-4);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Map {
    has_jacobians: bool,
    settings: Settings,
}

impl Map {
    /// The mode on the sites' own scales, as Stan's `optimize` finds.
    pub fn new() -> Self {
        Self::default()
    }

    /// Finds the mode on the unconstrained scale instead (no).
    pub fn jacobian(mut self, on: bool) -> Self {
        self.has_jacobians = on;
        self
    }

    common_methods!();

    pub(super) fn with(settings: &Settings) -> Self {
        Self { has_jacobians: false, settings: settings.clone() }
    }

    fn run(&self, density: &dyn LogDensity) -> Result<Fit, Error> {
        let plain =
            density.as_model().filter(|_| !self.has_jacobians).map(LogJoint::without_jacobians);
        let model = plain.as_ref().or(density.as_model());
        let density = model.map_or(density, |model| model);
        let (budget, _) = &mut self.settings.begin(model)?;
        let layout = self.settings.first_learnt(model.map(LogJoint::to_learn).unwrap_or_default());
        let has_latents = density.dimension() > 0 || model.is_none();
        let target =
            has_latents.then(|| self.settings.warmed(Target::new(density)?)).transpose()?;
        let start = target.as_ref().map_or_else(Vec::new, |target| target.at_warm_start().start);
        let dimension = start.len();
        let evaluate = |point: Vec<f64>| {
            let (latents, numbers) = point.split_at(dimension);
            let (values, gradient, in_numbers) =
                match (model.filter(|_| !layout.is_empty()), &target) {
                    (Some(model), _) => model.slopes((&layout, numbers), latents, &[1.0])?,
                    (None, Some(target)) => {
                        target.values_and_gradients(latents).map(|(a, b)| (a, b, Vec::new()))?
                    }
                    (None, None) => return Err(Error::NO_LATENTS),
                };
            Ok(Evaluated { value: values[0], gradient: [gradient, in_numbers].concat(), point })
        };
        let (top, trace, ending) = summit([start, flattened(&layout)].concat(), budget, evaluate)?;
        let (latents, numbers) = top.point.split_at(dimension);
        let given = model.map(|model| model.given(&layout, numbers)).transpose()?;
        let draws = match &given {
            Some(given) if dimension == 0 => given.only_draw()?,
            Some(given) => given.constrain(latents)?,
            None => density.constrain(latents)?,
        };
        let reason = ending.complaint().unwrap_or("This is one point, so it shows no uncertainty.");
        let verdict =
            if ending == Ending::Converged { Verdict::Unchecked } else { Verdict::NotConverged };
        let fit = Fit::builder("MAP", draws, top.value).verdict(verdict).reasons([reason.into()]);
        let fit =
            fit.elbo_trace(trace).iterations(budget.iterations).seconds(budget.seconds()).build();
        Ok(fit.with_learnt(given.map(|given| given.learnt().to_vec()).unwrap_or_default()))
    }
}

/// Curvature that was learnt far away can mislead, so the search begins again until that gains nothing.
fn summit(
    mut point: Vec<f64>,
    budget: &mut Budget,
    evaluate: impl Fn(Vec<f64>) -> Result<Evaluated, Error>,
) -> Result<(Evaluated, Vec<f64>, Ending), Error> {
    /// A search that can go no further, but expects to gain this much, has met an edge or a spike.
    const UNREACHED: f64 = 1e-3;
    let (mut trace, mut expected) = (Vec::new(), 0.0_f64);
    loop {
        let search = Lbfgs::climb(point, (usize::MAX, TOLERANCE), budget, &evaluate)?;
        let cause = "has no finite density at its start; give `Model::with_start`";
        let search = search.ok_or_else(|| Error::argument("model", cause))?;
        let (top, before) = (search.current().clone(), trace.last().copied());
        trace.extend(search.trace.iter().chain([&top.value]));
        if budget.is_exhausted() {
            return Ok((top, trace, budget.ending()));
        } else if before.is_some_and(|before| top.value - before < 1e4 * TOLERANCE) {
            let is_level = expected.min(search.expected_gain()) < UNREACHED;
            return Ok((
                top,
                trace,
                if is_level { Ending::Converged } else { Ending::NoCurvature },
            ));
        }
        (point, expected) = (top.point, search.expected_gain());
    }
}

impl Method for Map {
    fn fit(&self, target: &LogJoint) -> Result<Fit, Error> {
        self.fit_density(target)
    }
}
