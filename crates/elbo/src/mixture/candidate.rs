//! The mixture of one number of components.

use vi_cavi::{Cell, FullMixture, GaussianMixture, MixturePosterior};
use vi_core::guides::MeanField;
use vi_models::LogNormalMixture;
use vi_stats::internal::Survey;
use vi_stats::{Draws, Fit, Matrix, Share, Variable, Verdict};

use super::model::{Components, MixtureModel};
use super::priors;
use crate::choice::Candidate;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::predictor::mixture::{Posterior, Predictor};
use crate::scores::RowScores;
use crate::settings::Algorithm;
use crate::warnings::{self, WITHOUT_PAPER};

pub struct Plan<'a> {
    pub mixture: &'a MixtureModel,
    pub model: Components,
    pub method: Algorithm,
    pub data: &'a Share<'a, Matrix>,
    pub holdout: Option<Matrix>,
}

pub struct Found {
    pub predictor: Predictor,
    pub priors: Vec<String>,
    /// Whether linear response has corrected the intervals.
    pub is_widened: bool,
    /// A warning that the paper's priors outvote the data.
    pub conflict: Option<String>,
}

impl Plan<'_> {
    pub fn fit(&self, job: &mut Job, k: usize) -> Result<Candidate<Found>> {
        let columns = self.data.names()?;
        let (fit, model) = match self.model {
            Components::Full => self.full(job, k, columns)?,
            _ => self.independent(job, k, columns)?,
        };
        let scores = self.holdout.as_ref().map(|rows| {
            let rows =
                Vec::from_iter(model.predictor.assign(&fit, rows)?.into_iter().map(|row| row.0));
            Ok(RowScores { units: rows.len() as f64, rows })
        });
        Ok(Candidate { scores: job.or_warn(scores.transpose()), fit, model })
    }

    fn full(&self, job: &mut Job, k: usize, columns: Vec<String>) -> Result<(Fit, Found)> {
        job.sparing(k * (1 + columns.len()).pow(2));
        let mut fit = match self.method {
            Algorithm::Svi => FullMixture::new(k).fit_share(self.data, job.svi())?,
            _ => FullMixture::new(k).fit_share(self.data, job.cavi())?,
        };
        let is_widened = fit.widen_intervals(self.data)?;
        let (fit, posterior) = fit.into_parts();
        let priors = priors::of_full(&posterior, &columns);
        let predictor = Predictor { columns, components: Posterior::Full(posterior) };
        Ok((fit, Found { predictor, priors, is_widened, conflict: None }))
    }

    fn independent(&self, job: &mut Job, k: usize, columns: Vec<String>) -> Result<(Fit, Found)> {
        let Self { mixture, model, data, .. } = *self;
        let (survey, parameters) =
            (data.team().agree(Survey::of(data, k))?, k * (1 + 2 * columns.len()));
        match model {
            Components::Lognormal => job.summarising(parameters),
            _ => job.sparing(parameters),
        }
        let is_earlier =
            !mixture.paper_priors && model != Components::Unit && job.keeps_earlier_priors();
        let mut conflict = None;
        let (fit, components, is_widened) = match model {
            Components::Lognormal => {
                let lognormal = match LogNormalMixture::new(k) {
                    model if mixture.paper_priors => model.paper_priors(),
                    model if is_earlier => {
                        model.mean_prior(priors::EARLIER[0]).sd_prior(priors::EARLIER[1])
                    }
                    model => model,
                };
                let fit = job.advi(MeanField, |advi, seed| {
                    lognormal.seed(seed).fit_surveyed(data, &survey, advi)
                })?;
                let is_judged = mixture.paper_priors && fit.verdict() != Verdict::NotConverged;
                let pull = is_judged.then(|| lognormal.prior_conflict(&fit, survey.columns()));
                conflict = job.or_warn(pull.transpose().map_err(Error::from)).flatten().map(
                    |(name, shift)| {
                        warnings::conflict(
                            &format!("`{name}`"),
                            &warnings::pull(&name, shift),
                            WITHOUT_PAPER,
                        )
                    },
                );
                (fit, Posterior::Lognormal, false)
            }
            Components::Unit => {
                let (fit, components, is_widened) =
                    self.closed_form(GaussianMixture::unit(k), &survey, job, Posterior::Unit)?;
                (with_known_parts(fit, k)?, components, is_widened)
            }
            Components::Normal => {
                self.closed_form(GaussianMixture::normal(k), &survey, job, Posterior::Normal)?
            }
            Components::Diagonal | Components::Full => {
                self.closed_form(GaussianMixture::diagonal(k), &survey, job, Posterior::Diagonal)?
            }
        };
        let priors = priors::describe(model, (mixture, k), is_earlier, &columns, survey.columns());
        Ok((
            fit,
            Found { predictor: Predictor { columns, components }, priors, is_widened, conflict },
        ))
    }

    fn closed_form<C: Cell>(
        &self,
        model: GaussianMixture<C>,
        survey: &Survey,
        job: &Job,
        wrap: fn(MixturePosterior<C>) -> Posterior,
    ) -> Result<(Fit, Posterior, bool)> {
        let mut fit = match self.method {
            Algorithm::Svi => model.fit_surveyed(self.data, survey, job.svi())?,
            _ => model.fit_surveyed(self.data, survey, job.cavi())?,
        };
        let is_widened = fit.widen_intervals(self.data)?;
        let (fit, posterior) = fit.into_parts();
        Ok((fit, wrap(posterior), is_widened))
    }
}

/// Adds the unit model's fixed weights and sds, so that every mixture has the same names.
fn with_known_parts(fit: Fit, k: usize) -> Result<Fit> {
    let (count, means) = (fit.draws().count(), fit.draws().variable("mean")?);
    let labels = means.element_names().into_iter().map(|name| name.replacen("mean", "sd", 1));
    let variables = vec![
        Variable::new("weight", vec![k], vec![1.0 / k as f64; count * k])
            .with_marginals(vec![vi_stats::Marginal::normal(1.0 / k as f64, 0.0); k]),
        means.clone(),
        Variable::new("sd", means.shape().to_vec(), vec![1.0; means.values().len()])
            .with_labels(labels.collect()),
    ];
    Ok(fit.into_builder().draws(Draws::new(count, variables)?).build())
}
