//! The loop around a stepwise algorithm.

use std::sync::Arc;

use vi_runtime::Rng;
use vi_stats::Fit;

use super::Stepwise;
use crate::guides::{Transport, kept};
use crate::inference::ascent::FixedDraws;
use crate::inference::empirical_bayes::learnt_first;
use crate::inference::sampling::{Sample, draws_to_make};
use crate::inference::{
    Budget, Ending, LogDensity, Method, Outcome, Settings, Target, common_methods, in_pool,
};
use crate::{Error, LogJoint};

/// A [`Stepwise`] algorithm as a method. Its fits are at best [`Unchecked`](crate::Verdict::Unchecked)
/// until [`FittedGuide::check`](crate::FittedGuide::check).
#[derive(Clone, Debug)]
#[must_use]
pub struct Steps<A> {
    algorithm: A,
    settings: Settings,
}

impl<A: Stepwise> Steps<A> {
    /// With at most 10,000 steps, and seed 0.
    pub fn new(algorithm: A) -> Self {
        Self { algorithm, settings: Settings::default() }
    }

    common_methods!();

    /// Begins a fit whose loop you write.
    pub fn begin<'a>(&'a self, density: &'a dyn LogDensity) -> Result<Run<'a, A>, Error> {
        let target = self.settings.warmed(Target::new(density)?)?;
        let (mut budget, mut rng) = self.settings.begin(target.model)?;
        let rough = FixedDraws::rough(
            &target,
            self.algorithm.wants_correlations() || target.is_warm_and_correlated(),
            &mut budget,
            &mut rng,
        )?;
        let state = self.algorithm.begin(&rough.gaussian, &mut rng)?;
        Ok(Run { steps: self, target, state, trace: rough.trace, budget, rng })
    }

    fn run(&self, density: &dyn LogDensity) -> Result<Fit, Error> {
        let mut run = self.begin(density)?;
        while !run.has_ended() {
            run.step()?;
        }
        run.fit()
    }
}

impl<A: Stepwise> Method for Steps<A> {
    fn fit(&self, target: &LogJoint) -> Result<Fit, Error> {
        learnt_first(target, &self.settings, false, &|given| self.fit_density(given))
    }
}

/// A fit by [`Steps`] whose loop is yours.
///
/// ```
/// use vi_core::prelude::*;
/// use vi_core::stepwise::{NaturalGradient, Steps};
///
/// let density = Model::new(|m| drop(m.sample("x", Normal::new(3.0, 2.0)))).log_joint()?;
/// let steps = Steps::new(NaturalGradient::full_rank());
/// let mut run = steps.begin(&density)?;
/// while !run.has_ended() {
///     let elbo = run.step()?;
///     println!("ELBO {elbo:.3}, mean {:?}", run.state().current().mean());
/// }
/// assert!((run.fit()?.summary("x")?.sd - 2.0).abs() < 0.1);
/// # Ok::<(), Error>(())
/// ```
pub struct Run<'a, A: Stepwise> {
    steps: &'a Steps<A>,
    target: Target<'a>,
    state: A::State,
    trace: Vec<f64>,
    budget: Budget,
    rng: Rng,
}

impl<A: Stepwise> Run<'_, A> {
    /// Takes one step, and returns its estimate of the ELBO; NaN if it has none.
    pub fn step(&mut self) -> Result<f64, Error> {
        let elbo = self.steps.algorithm.step(&mut self.state, &self.target, &mut self.rng)?;
        self.trace.extend(elbo.is_finite().then_some(elbo));
        self.budget.spend(Some(elbo));
        Ok(elbo)
    }

    /// Whether it has converged, run out of steps or been stopped.
    pub fn has_ended(&self) -> bool {
        self.steps.algorithm.has_converged(&self.state) || self.budget.is_exhausted()
    }

    /// The algorithm's state.
    pub fn state(&self) -> &A::State {
        &self.state
    }

    /// The approximation so far.
    pub fn guide(&self) -> Result<Arc<dyn Transport>, Error> {
        self.steps.algorithm.guide(&self.state)
    }

    /// The fit so far. The run can go on afterwards.
    pub fn fit(&self) -> Result<Fit, Error> {
        let (Steps { algorithm, settings }, target) = (self.steps, &self.target);
        let (guide, rng, dimension) =
            (self.guide()?, &mut self.rng.clone().fork(), target.dimension());
        let count = draws_to_make(settings.draws(), dimension);
        let points = guide.apply(&guide.noise(count, rng));
        let (densities, particles) =
            (guide.log_densities(&points), algorithm.particles(&self.state));
        let are_whole = particles
            .as_ref()
            .is_none_or(|own| !own.is_empty() && own.len().is_multiple_of(dimension));
        if points.len() != count * dimension || densities.len() != count || !are_whole {
            return Err(Error::argument(
                "algorithm",
                format!("must give points of {dimension} numbers, and one density for each"),
            ));
        }
        let ending = match algorithm.has_converged(&self.state) {
            true => Ending::Converged,
            false if self.budget.is_exhausted() => self.budget.ending(),
            false => Ending::Interrupted,
        };
        let mut sample = Sample::new(target, points, &densities)?;
        let elbo = sample.elbo();
        if let Some(particles) = particles {
            let zeros = vec![0.0; particles.len() / dimension];
            sample = Sample::new(target, particles, &zeros)?;
        }
        let outcome = Outcome {
            guide: Some(kept(&guide)),
            ..Outcome::of_guide(algorithm.name(), sample, ending, false, rng)
        };
        let fit =
            outcome.into_fit(target, settings.draws(), elbo, self.trace.clone(), &self.budget)?;
        Ok(fit.with_learnt(
            target
                .model
                .filter(|model| model.to_learn().is_empty())
                .map_or_else(Vec::new, |model| model.learnt().to_vec()),
        ))
    }
}
