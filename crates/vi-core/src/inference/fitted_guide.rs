//! A fit's guide, to draw from, evaluate and check.

use std::sync::Arc;

use vi_runtime::Rng;
use vi_stats::internal::{KeptGuide, Learnt};
use vi_stats::{Draws, Fit};

use super::Auto;
use crate::error::require_positive;
use crate::guides::{Guide, Transport, restored};
use crate::model::Pair;
use crate::{CustomGuide, Error, LogJoint, Model};

/// The guide of a fit, on its model's sites. It is saved and opened with the fit.
///
/// ```
/// use vi_core::prelude::*;
///
/// let model = Model::new(|m| drop(m.sample("rate", LogNormal::new(1.0, 0.5))));
/// let fit = model.fit_with(Advi::new(MeanField))?;
/// let guide = model.guide(&fit)?;
/// let draws = guide.sample(10, 0)?;
/// assert_eq!(guide.log_densities(&draws)?.len(), 10);
/// assert_eq!(guide.check()?.verdict(), Verdict::Reliable);
/// # Ok::<(), Error>(())
/// ```
pub struct FittedGuide<'a> {
    model: LogJoint<'a>,
    transport: Arc<dyn Transport + 'a>,
    /// If it is a closure, which needs no points.
    pair: Option<Arc<Pair<'a>>>,
    kept: Option<KeptGuide>,
    learnt: Vec<Learnt>,
}

impl<'a> Model<'a> {
    /// The guide of `fit`, which must be of this model.
    pub fn guide(&self, fit: &Fit) -> Result<FittedGuide<'a>, Error> {
        self.kept_guide(None, fit)
    }

    /// The same for a fit that was opened from a file, and whose `family` is not built in.
    pub fn guide_in(
        &self,
        family: impl Guide + 'static,
        fit: &Fit,
    ) -> Result<FittedGuide<'a>, Error> {
        self.kept_guide(Some(Arc::new(family)), fit)
    }

    /// `guide`, with what `fit` has learnt. An amortised one serves a model of other rows too.
    pub fn custom_guide(
        &self,
        guide: &CustomGuide<'a>,
        fit: &Fit,
    ) -> Result<FittedGuide<'a>, Error> {
        let (model, learnt) = (self.clone().with_learnt(fit).log_joint()?, fit.draws().learnt());
        let pair = Arc::new(Pair::new(&model, guide, learnt)?);
        if let Some(new) =
            pair.learnt.iter().find(|own| learnt.iter().all(|known| known.name != own.name))
        {
            return Err(Error::argument(
                "fit",
                format!("has not learnt `{}`; give the fit of this guide", new.name),
            ));
        }
        let (transport, kept) = (Arc::clone(&pair), fit.kept_guide().cloned());
        Ok(FittedGuide { model, transport, pair: Some(pair), kept, learnt: learnt.to_vec() })
    }

    fn kept_guide(
        &self,
        family: Option<Arc<dyn Guide>>,
        fit: &Fit,
    ) -> Result<FittedGuide<'a>, Error> {
        let cause = "has no guide; point estimates, ready-made models and older files have none";
        let kept = fit.kept_guide().ok_or_else(|| Error::argument("fit", cause))?;
        let model = self.clone().with_learnt(fit).log_joint()?.in_coordinates_of(kept)?;
        let transport = restored(&model, kept, family)?;
        let model = model.starting_near(transport.apply(&transport.noise(1, &mut Rng::new(0))))?;
        Ok(FittedGuide {
            model,
            transport,
            pair: None,
            kept: Some(kept.clone()),
            learnt: fit.draws().learnt().to_vec(),
        })
    }
}

impl<'a> FittedGuide<'a> {
    /// Its own draws of the latent and derived sites, with no correction.
    pub fn sample(&self, count: usize, seed: u64) -> Result<Draws, Error> {
        require_positive("count", count as f64)?;
        let rng = &mut Rng::new(seed);
        let draws = match &self.pair {
            Some(pair) => pair.draws(count, rng)?,
            None => {
                self.model.constrain(&self.transport.apply(&self.transport.noise(count, rng)))?
            }
        };
        Ok(Fit::builder("", draws, 0.0).build().with_learnt(self.learnt.clone()).draws().clone())
    }

    /// Its log density at each of `draws`, on the sites' own scales.
    pub fn log_densities(&self, draws: &impl AsRef<Draws>) -> Result<Vec<f64>, Error> {
        let (points, log_jacobians) = self.model.points_of(draws.as_ref())?;
        let pairs = self.transport.log_densities(&points).into_iter().zip(log_jacobians);
        Ok(pairs
            .map(|(density, log_jacobian)| (density - log_jacobian).max(f64::NEG_INFINITY))
            .collect())
    }

    /// Reweights its draws by the exact density, and puts them to every check of the default fit, with
    /// no repair.
    pub fn check(&self) -> Result<Fit, Error> {
        self.check_with(&Auto::new().repair(false))
    }

    /// The same with these settings. With the repair on, a guide that fails is set aside.
    pub fn check_with(&self, auto: &Auto) -> Result<Fit, Error> {
        let fit = auto.check(&self.model, Arc::clone(&self.transport))?;
        self.model.completed(fit.with_guide(self.kept.clone()).with_learnt(self.learnt.clone()))
    }

    /// It as a map to points of [`density`](Self::density).
    pub fn transport(&self) -> &(dyn Transport + 'a) {
        &*self.transport
    }

    /// The model's density, in the coordinates in which the guide was fitted.
    pub fn density(&self) -> &LogJoint<'a> {
        &self.model
    }
}
