//! Linear response for each kind of fitted mixture.

use vi_runtime::{Matrix, Share};

use super::response::{Gaussian, Mixture, Spread, widen};
use super::{Cell, FullPosterior, MixturePosterior};
use crate::{Error, Fitted};

impl<C: Cell> Fitted<MixturePosterior<C>> {
    /// Widens the summaries and the draws by linear response, for the rows whose component is in
    /// doubt. Call it once, with the `data` that were fitted, on every rank.
    ///
    /// It returns false, and a note in the fit says why, beyond 1,000 parameters or where components
    /// overlap too much to be told apart. The posterior, and so any prediction, is not changed.
    pub fn widen_intervals(&mut self, data: &Share<Matrix>) -> Result<bool, Error> {
        let gaussian = |cells: &[C]| {
            let precisions = Vec::from_iter(cells.iter().filter_map(C::precision));
            let sds = precisions.iter().map(|own| own.mean().sqrt().recip()).collect();
            Gaussian {
                mean: cells.iter().map(C::centre).collect(),
                counts: cells.iter().map(C::count).collect(),
                freedoms: cells
                    .iter()
                    .map(|cell| cell.precision().map_or(1.0, |own| 2.0 * own.shape))
                    .collect(),
                spread: if C::HAS_SD { Spread::Diagonal(sds) } else { Spread::Unit },
            }
        };
        let posterior = &self.posterior;
        let (gaussians, weights) =
            (posterior.components().map(gaussian).collect(), posterior.weights());
        let responsibilities = &|rows: &Matrix| posterior.responsibilities(rows);
        data.team().agree(widen(
            &mut self.fit,
            &Mixture { gaussians, weights, responsibilities },
            data,
        ))
    }
}

impl Fitted<FullPosterior> {
    /// As for a [`GaussianMixture`](crate::GaussianMixture)'s fit, with the covariances too.
    pub fn widen_intervals(&mut self, data: &Share<Matrix>) -> Result<bool, Error> {
        let posterior = &self.posterior;
        let (gaussians, weights) = (posterior.gaussians(), Some(posterior.weights()));
        let responsibilities = &|rows: &Matrix| posterior.responsibilities(rows);
        data.team().agree(widen(
            &mut self.fit,
            &Mixture { gaussians, weights, responsibilities },
            data,
        ))
    }
}
