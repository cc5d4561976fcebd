//! An earlier fit, as a start for another.

use vi_stats::internal::{KeptGuide, Learnt};
use vi_stats::{Draws, Fit};

use super::Target;
use super::tuning::{MAX_DENSE, NARROW_START};
use crate::Error;
use crate::guides::Gaussian;

/// Numbers of its draws that are kept, from no fewer and no more draws than these.
const KEPT_NUMBERS: usize = 500_000;
const KEPT_DRAWS: (usize, usize) = (100, 1000);

#[derive(Debug)]
pub(crate) struct Earlier {
    draws: Draws,
    guide: Option<KeptGuide>,
    pub iterations: usize,
}

impl Earlier {
    pub fn of(fit: &Fit) -> Self {
        let size: usize = fit.draws().variables().iter().map(|variable| variable.size()).sum();
        let draws =
            fit.draws().thinned((KEPT_NUMBERS / size.max(1)).clamp(KEPT_DRAWS.0, KEPT_DRAWS.1));
        Self { draws, guide: fit.kept_guide().cloned(), iterations: fit.iterations() }
    }

    /// Its guide, if that is in the coordinates of `target`.
    pub fn guide_of(&self, target: &Target) -> Option<&KeptGuide> {
        let own = target.model.map(|model| model.placed(KeptGuide::default())).unwrap_or_default();
        self.guide.as_ref().filter(|guide| {
            guide.sites == own.sites && guide.recentrings.is_empty() && own.recentrings.is_empty()
        })
    }

    /// A Gaussian like its posterior, in the coordinates of `target`.
    pub fn gaussian(&self, target: &Target) -> Result<Gaussian, Error> {
        let (dimension, guide) = (target.dimension(), self.guide_of(target));
        let whole = guide.filter(|guide| guide.family.is_none() || target.model.is_none());
        match (
            whole.and_then(Gaussian::of_kept).filter(|own| own.dimension() == dimension),
            target.model,
        ) {
            (Some(gaussian), _) => Ok(gaussian),
            (None, Some(model)) => {
                let mut points = model.points_near(&self.draws)?;
                let starts = target.start.iter().cycle();
                points
                    .iter_mut()
                    .zip(starts)
                    .filter(|pair| !pair.0.is_finite())
                    .for_each(|(x, start)| *x = *start);
                Ok(Gaussian::of_points(&points, dimension, dimension <= MAX_DENSE, NARROW_START))
            }
            (None, None) => Err(Error::argument(
                "start_from",
                format!(
                    "has no guide of {dimension} numbers; give a fit of a density like this one"
                ),
            )),
        }
    }

    pub fn has_learnt(&self, layout: &[Learnt]) -> bool {
        self.draws.learnt().iter().any(|old| {
            layout.iter().any(|own| (&own.name, &own.shapes) == (&old.name, &old.shapes))
        })
    }

    /// `layout`, with the values that it had learnt for the same names and shapes.
    pub fn learnt(&self, layout: Vec<Learnt>) -> Vec<Learnt> {
        let value = |own: Learnt| {
            let is_same = |old: &&Learnt| {
                (&old.name, &old.shapes, old.free.len()) == (&own.name, &own.shapes, own.free.len())
            };
            self.draws.learnt().iter().find(is_same).cloned().unwrap_or(own)
        };
        layout.into_iter().map(value).collect()
    }
}
