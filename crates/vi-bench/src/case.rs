//! A model with its answer.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use vi_core::prelude::*;
use vi_core::{HeavyTail, Method, Summary};
use vi_examples::{DataError, Table};
use vi_models::{Glmm, RegressionData};

use crate::Failure;
use crate::estimate::{Estimate, estimates};

/// One parameter's true mean and spread.
#[derive(Clone, Debug)]
struct Moments {
    name: String,
    /// Or the median, where there is no mean.
    mean: f64,
    has_mean: bool,
    spread: f64,
}

/// What a fit should find.
#[derive(Clone, Debug)]
pub struct Truth {
    /// Empty if the posterior is improper, or too heavy-tailed for any draws.
    parameters: Vec<Moments>,
    /// Whether the spread is the central 95% interval over 3.92, which heavy tails leave stable.
    by_interval: bool,
}

fn spread(by_interval: bool, sd: f64, lower: f64, upper: f64) -> f64 {
    if by_interval { (upper - lower) / 3.92 } else { sd }
}

fn by_name(all: &[Estimate]) -> impl Fn(&str) -> Option<Estimate> {
    let index = HashMap::<_, _>::from_iter(all.iter().map(|own| (own.name.as_str(), own)));
    move |name| index.get(name).copied().cloned()
}

impl Truth {
    /// There are no moments to find, so no fit may be called reliable.
    pub const NONE: Self = Self { parameters: Vec::new(), by_interval: false };

    /// From a reference file in the folder named by `ELBO_DATA`.
    pub fn from_file(file: &str, by_interval: bool) -> Result<Self, DataError> {
        let table = Table::shared(file)?;
        let [means, sds, lowers, uppers] =
            ["mean", "sd", "q2.5", "q97.5"].map(|column| table.numbers(column));
        let (means, sds, lowers, uppers) = (means?, sds?, lowers?, uppers?);
        let moments = |(i, name): (usize, String)| Moments {
            name,
            mean: means[i],
            has_mean: true,
            spread: spread(by_interval, sds[i], lowers[i], uppers[i]),
        };
        Ok(Self {
            parameters: table.text("name")?.into_iter().enumerate().map(moments).collect(),
            by_interval,
        })
    }

    /// From an exact sampler, which gives a value for each of `names`.
    pub fn from_sampler(
        names: &[impl ToString],
        by_interval: bool,
        mut draw: impl FnMut(&mut vi_core::Rng) -> Vec<f64>,
    ) -> Self {
        const DRAWS: usize = 40_000;
        let mut rng = vi_core::Rng::new(99);
        let draws: Vec<Vec<f64>> = (0..DRAWS).map(|_| draw(&mut rng)).collect();
        let parameters = names.iter().enumerate().map(|(column, name)| {
            let Summary { name, mean, sd, lower, upper, .. } =
                Summary::of(name.to_string(), draws.iter().map(|draw| draw[column]).collect());
            Moments { name, mean, has_mean: true, spread: spread(by_interval, sd, lower, upper) }
        });
        Self { parameters: parameters.collect(), by_interval }
    }

    /// From another method's summaries, with the interval for the spread.
    pub(crate) fn from_summaries<'a>(summaries: impl Iterator<Item = &'a Estimate>) -> Self {
        let parameters = summaries.map(|own| Moments {
            name: own.name.clone(),
            mean: own.mean,
            has_mean: true,
            spread: spread(true, own.sd, own.lower, own.upper),
        });
        Self { parameters: parameters.collect(), by_interval: true }
    }

    /// One parameter that has no mean, by its quantiles. A fit must mark it so.
    pub fn without_mean(name: &str, [lower, median, upper]: [f64; 3]) -> Self {
        let spread = spread(true, f64::INFINITY, lower, upper);
        let parameters = vec![Moments { name: name.into(), mean: median, has_mean: false, spread }];
        Self { parameters, by_interval: true }
    }

    /// The largest errors over the parameters; infinite where there is nothing to find.
    pub fn score(&self, fit: &Fit) -> Result<Score, Error> {
        let all = estimates(fit.draws());
        let by_name = by_name(&all);
        // A lookup in the fit goes through all its names, so it serves only to word an error.
        self.score_by(|name| by_name(name).map_or_else(|| Ok(fit.summary(name)?.into()), Ok))
    }

    pub(crate) fn score_summaries(&self, all: &[Estimate]) -> Result<Score, Failure> {
        let by_name = by_name(all);
        self.score_by(|name| Ok(by_name(name).ok_or_else(|| format!("the fit has no `{name}`"))?))
    }

    fn score_by<E>(&self, summary: impl Fn(&str) -> Result<Estimate, E>) -> Result<Score, E> {
        let floor = if self.parameters.is_empty() { f64::INFINITY } else { 0.0 };
        let worse =
            |old: f64, new: f64| if new.is_nan() { f64::INFINITY } else { old.max(new.abs()) };
        self.parameters.iter().try_fold(
            Score { mean_error: floor, sd_error: floor },
            |score, truth| {
                let Estimate { mean, sd, lower, median, upper, heavy_tail, .. } =
                    summary(&truth.name)?;
                let mean = match heavy_tail {
                    _ if truth.has_mean => mean,
                    Some(HeavyTail::NoMean) => median,
                    _ => f64::NAN,
                };
                Ok(Score {
                    mean_error: worse(score.mean_error, (mean - truth.mean) / truth.spread),
                    sd_error: worse(
                        score.sd_error,
                        (spread(self.by_interval, sd, lower, upper) / truth.spread).ln(),
                    ),
                })
            },
        )
    }
}

/// How far a fit is from the truth, in its worst parameters.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Score {
    /// |mean - true mean| / true sd.
    pub mean_error: f64,
    /// |ln(sd / true sd)|.
    pub sd_error: f64,
}

impl Score {
    /// Each error at its largest; NaN if there are no scores.
    pub fn worst(all: &[Self]) -> Self {
        let of = |error: fn(&Self) -> f64| all.iter().map(error).fold(f64::NAN, f64::max);
        Self { mean_error: of(|each| each.mean_error), sd_error: of(|each| each.sd_error) }
    }

    /// Whether the fit is as good as a long MCMC run, for practical purposes.
    pub fn matches(self) -> bool {
        self.share_of_allowed() <= 1.0
    }

    /// The larger error, as a multiple of what a match allows.
    pub fn share_of_allowed(self) -> f64 {
        (self.mean_error / 0.25).max(self.sd_error / 1.25_f64.ln())
    }

    /// Whether the fit would mislead its reader.
    pub fn is_wrong(self) -> bool {
        self.mean_error > 0.5 || self.sd_error > 1.5_f64.ln()
    }
}

pub(crate) type Fitter = Box<dyn Fn(&dyn Method) -> Result<Fit, Error> + Sync>;

/// A model with its answer.
pub struct Case {
    /// The row's name.
    pub name: String,
    /// The answer.
    pub truth: Truth,
    pub(crate) fitter: Fitter,
    /// Unless it is a ready-made one.
    pub model: Option<Model<'static>>,
}

impl Case {
    pub(crate) fn new(name: &str, truth: Truth, model: Model<'static>) -> Self {
        let (name, own) = (name.into(), Some(model.clone()));
        Self { name, truth, model: own, fitter: Box::new(move |method| model.fit_with(method)) }
    }

    pub(crate) fn of_regression(
        name: &str,
        truth: Truth,
        glmm: Glmm,
        data: RegressionData,
    ) -> Self {
        let fitter: Fitter = Box::new(move |method| glmm.fit_with(&data, method));
        Self { name: name.into(), truth, fitter, model: None }
    }

    /// Fits the model by `method`, and scores the fit.
    pub fn run(&self, method: &dyn Method) -> Result<(Fit, Score), Error> {
        let fit = (self.fitter)(method)?;
        let score = self.truth.score(&fit)?;
        Ok((fit, score))
    }
}
