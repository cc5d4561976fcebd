//! Running a model on posterior draws.

use std::ops::Range;

use vi_stats::simd::sum;
use vi_stats::{Draws, Rng, Variable};

use super::Model;
use super::new_rows::NewRows;
use super::site::{Role, Signature, Site, draws_per_run, require_signatures};
use super::task::{Latents, RowLatents, Task};
use crate::Error;
use crate::fused::softmax::log_sum_exp_in_place;

/// How many rows decide whether draws with no record of their rows belong to these.
const TELLING_ROWS: usize = 200;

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
    /// Latent sites take their values from `posterior` by name; derived sites are recomputed. Those
    /// inside [`m.rows`](crate::Context::rows) are integrated out if the rows are
    /// [new](Self::with_new_rows).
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
        let posterior = posterior.as_ref();
        let new_rows = self.new_rows(posterior)?;
        let mut sites = self.averaged(posterior, new_rows.is_none())?;
        if let Some(rows) = new_rows {
            sites
                .iter_mut()
                .zip(rows.scores(rows.count)?)
                .for_each(|(site, scores)| site.1.extend(scores));
        }
        if sites.iter().all(|(_, scores)| scores.is_empty()) {
            return Err(NO_OBSERVATIONS);
        }
        Ok(LogPredictive { sites })
    }

    /// Each observed site's name and scores. Unless `with_rows`, a site of the rows has none.
    fn averaged(
        &self,
        posterior: &Draws,
        with_rows: bool,
    ) -> Result<Vec<(String, Vec<f64>)>, Error> {
        let mut totals: Vec<Vec<f64>> = Vec::new();
        let rows = |_| if with_rows { RowLatents::Saved } else { RowLatents::Zero };
        let signatures = self.replay(posterior, rows, None, |position, site, draws| {
            totals.resize(totals.len().max(position + 1), Vec::new());
            let mut terms = site.values(draws);
            let items = terms.len() / draws;
            terms.append(&mut totals[position]);
            if let Some(rows) = terms.len().checked_div(items) {
                totals[position] = log_sum_exp_in_place(&mut terms, rows, items);
            }
        })?;
        let log_count = (posterior.count() as f64).ln();
        let scores =
            totals.into_iter().map(|totals| totals.iter().map(|total| total - log_count).collect());
        Ok(signatures.into_iter().map(|site| site.name).zip(scores).collect())
    }

    /// The rows, if they have latents that are not those in `posterior`.
    fn new_rows<'a>(&'a self, posterior: &'a Draws) -> Result<Option<NewRows<'a>>, Error> {
        if self.has_new_rows == Some(false) {
            return Ok(None);
        }
        let are_fitted = |rows: &NewRows| match posterior.fitted_rows() {
            _ if self.has_new_rows.is_some() || !rows.are_as_many_as_fitted() => false,
            Some(fitted) => self.has_rows(fitted, posterior),
            None => self.is_explained_by(posterior, rows),
        };
        Ok(NewRows::of(self, posterior)?.filter(|rows| !are_fitted(rows)))
    }

    /// Whether the saved latents predict the `rows` better than their prior does. A row's own do,
    /// and another's do not.
    fn is_explained_by(&self, posterior: &Draws, rows: &NewRows) -> bool {
        let Ok(saved) = self.averaged(posterior, true) else { return false };
        let Ok(integrated) = rows.scores(rows.count.min(TELLING_ROWS)) else { return true };
        let pairs = saved
            .iter()
            .zip(&integrated)
            .flat_map(|((_, saved), integrated)| saved.iter().zip(integrated));
        pairs.map(|(saved, integrated)| saved - integrated).sum::<f64>() > 0.0
    }

    /// For each posterior draw, new data at every observed site, masked items included.
    ///
    /// The observed values give only the shape, so for new rows any placeholders will do. Their
    /// latents are drawn from their priors.
    pub fn posterior_predictive(
        &self,
        posterior: &impl AsRef<Draws>,
        seed: u64,
    ) -> Result<Draws, Error> {
        let (posterior, mut rng) = (posterior.as_ref(), Rng::new(seed));
        let new_rows = self.new_rows(posterior)?;
        let unusual = new_rows.as_ref().filter(|rows| !rows.have_plain_priors());
        let resampled = unusual.map(|rows| rows.resampled(&mut rng)).transpose()?;
        let rows = |draws: Range<usize>| match (&new_rows, &resampled) {
            (None, _) => RowLatents::Saved,
            (_, None) => RowLatents::Prior,
            (_, Some(points)) => {
                let width = points.len() / posterior.count();
                RowLatents::Free {
                    values: &points[draws.start * width..draws.end * width],
                    used: 0,
                }
            }
        };
        let mut values: Vec<Vec<f64>> = Vec::new();
        let signatures =
            self.replay(posterior, rows, Some(&mut rng), |position, site, draws| {
                values.resize(values.len().max(position + 1), Vec::new());
                values[position].extend(site.values(draws));
            })?;
        if signatures.is_empty() {
            return Err(NO_OBSERVATIONS);
        }
        let variables = signatures.into_iter().zip(values);
        let variables =
            variables.map(|(site, values)| Variable::new(site.name, site.shape, values));
        Ok(Draws::new(posterior.count(), variables.collect())?)
    }

    /// Runs the closure on all of `posterior`, predicting if there is a generator and scoring if
    /// not. `visit` gets each observed site of each run, with its position among the observed ones,
    /// whose signatures are returned.
    fn replay<'r>(
        &self,
        posterior: &Draws,
        rows: impl Fn(Range<usize>) -> RowLatents<'r>,
        mut rng: Option<&mut Rng>,
        mut visit: impl FnMut(usize, &Site, usize),
    ) -> Result<Vec<Signature>, Error> {
        let mut signatures: Vec<Signature> = Vec::new();
        // The first run is short, since it tells how large the sites are.
        let (mut first, mut length) = (0, 2);
        while first < posterior.count() {
            let draws = length.min(posterior.count() - first);
            let task = rng.as_deref_mut().map_or(Task::Pointwise, Task::Predict);
            let (picks, rows) = (Vec::from_iter(first..first + draws), rows(first..first + draws));
            let latents = Latents::Saved { draws: posterior, picks: &picks, rows };
            let sites = self.run(draws, latents, task).into_sites()?;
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
