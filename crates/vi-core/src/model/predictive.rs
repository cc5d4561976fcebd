//! Running a model on posterior draws.

use vi_stats::simd::sum;
use vi_stats::{Draws, Rng, Variable};

use super::Model;
use super::log_joint::require_signatures;
use super::run::{Latents, Role, Signature, Site, Task, draws_per_run};
use crate::Error;
use crate::fused::softmax::log_sum_exp_in_place;

const NO_OBSERVATIONS: Error =
    Error::NoSites { kind: "observation that counts", method: "observe" };

/// The log of each observation's density averaged over the posterior.
#[derive(Clone, Debug, PartialEq)]
pub struct LogPredictive {
    sites: Vec<(String, Vec<f64>)>,
}

impl LogPredictive {
    /// The mean over all observations: the held-out log predictive, if they were held out.
    pub fn mean(&self) -> f64 {
        let count: usize = self.sites.iter().map(|(_, scores)| scores.len()).sum();
        self.sites.iter().map(|(_, scores)| sum(scores)).sum::<f64>() / count as f64
    }

    /// The score of each observation at `site`, masked ones left out.
    pub fn pointwise(&self, site: &str) -> Option<&[f64]> {
        self.sites.iter().find(|(name, _)| name == site).map(|(_, scores)| scores.as_slice())
    }
}

impl Model<'_> {
    /// Scores this model's observations under a posterior, usually one fitted to other data.
    ///
    /// Latent sites take their values from `posterior` by name; derived sites are recomputed.
    ///
    /// ```
    /// use vi_core::prelude::*;
    ///
    /// fn coin(flips: &[bool]) -> Model<'_> {
    ///     Model::new(move |m| {
    ///         let heads = m.sample("heads", Beta::new(1.0, 1.0));
    ///         m.observe("flips", Bernoulli::new(heads), flips);
    ///     })
    /// }
    /// let fit = coin(&[true, true, true, false]).fit()?;
    /// let score = coin(&[true]).log_predictive(&fit)?.mean();
    /// assert!((score.exp() - 4.0 / 6.0).abs() < 0.02);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn log_predictive(&self, posterior: &impl AsRef<Draws>) -> Result<LogPredictive, Error> {
        let mut totals: Vec<Vec<f64>> = Vec::new();
        let signatures = self.replay(posterior.as_ref(), None, |position, site, draws| {
            totals.resize(totals.len().max(position + 1), Vec::new());
            let mut terms = site.values(draws);
            let items = terms.len() / draws;
            terms.append(&mut totals[position]);
            if let Some(rows) = terms.len().checked_div(items) {
                totals[position] = log_sum_exp_in_place(&mut terms, rows, items);
            }
        })?;
        if totals.iter().all(Vec::is_empty) {
            return Err(NO_OBSERVATIONS);
        }
        let log_count = (posterior.as_ref().count() as f64).ln();
        let scores =
            totals.into_iter().map(|totals| totals.iter().map(|total| total - log_count).collect());
        Ok(LogPredictive {
            sites: signatures.into_iter().map(|site| site.name).zip(scores).collect(),
        })
    }

    /// For each posterior draw, new data at every observed site, masked items included.
    ///
    /// The observed values give only the shape, so for new rows any placeholders will do.
    pub fn posterior_predictive(
        &self,
        posterior: &impl AsRef<Draws>,
        seed: u64,
    ) -> Result<Draws, Error> {
        let mut values: Vec<Vec<f64>> = Vec::new();
        let signatures =
            self.replay(posterior.as_ref(), Some(&mut Rng::new(seed)), |position, site, draws| {
                values.resize(values.len().max(position + 1), Vec::new());
                values[position].extend(site.values(draws));
            })?;
        if signatures.is_empty() {
            return Err(NO_OBSERVATIONS);
        }
        let variables = signatures.into_iter().zip(values);
        let variables =
            variables.map(|(site, values)| Variable::new(site.name, site.shape, values));
        Ok(Draws::new(posterior.as_ref().count(), variables.collect())?)
    }

    /// Runs the closure on all of `posterior`, predicting if there is a generator and scoring if
    /// not. `visit` gets each observed site of each run, with its position among the observed ones,
    /// whose signatures are returned.
    fn replay(
        &self,
        posterior: &Draws,
        mut rng: Option<&mut Rng>,
        mut visit: impl FnMut(usize, &Site, usize),
    ) -> Result<Vec<Signature>, Error> {
        let mut signatures: Vec<Signature> = Vec::new();
        // The first run is short, since it tells how large the sites are.
        let (mut first, mut length) = (0, 2);
        while first < posterior.count() {
            let draws = length.min(posterior.count() - first);
            let task = rng.as_deref_mut().map_or(Task::Pointwise, Task::Predict);
            let sites =
                self.run(draws, Latents::Saved { draws: posterior, first }, task).into_sites()?;
            if first == 0 {
                signatures = sites.iter().map(|site| site.signature.clone()).collect();
                length = draws_per_run(signatures.iter());
            }
            require_signatures(&signatures, &sites, false)?;
            let observed = sites.iter().filter(|site| site.signature.role == Role::Observed);
            observed.enumerate().for_each(|(position, site)| visit(position, site, draws));
            first += draws;
        }
        signatures.retain(|signature| signature.role == Role::Observed);
        Ok(signatures)
    }
}
