//! `fit.json`: the library's saved [`Fit`], with more fields. `docs/fits.md` lists them.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use vi_data::Source;
use vi_report::{Check, Picture};
use vi_stats::Fit;

use crate::error::{Error, Result, in_flags};
use crate::{factor, memory, mixture, output, regression, topics};

#[derive(Serialize)]
pub struct Saved {
    #[serde(flatten)]
    pub fit: Fit,
    #[serde(flatten)]
    pub about: About,
    #[serde(flatten)]
    pub parts: Parts,
}

/// What was fitted, in words.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct About {
    pub model: String,
    pub data: String,
    pub rows_used: usize,
    pub priors: Vec<String>,
    pub warnings: Vec<String>,
}

/// What `predict` and `report` need. A fit that the library saved has none of it.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Parts {
    pub predictor: Option<Predictor>,
    pub checks: Vec<Check>,
    pub picture: Option<Picture>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Predictor {
    Regression(Box<regression::Predictor>),
    Mixture(Box<mixture::Predictor>),
    Factorisation(factor::Predictor),
    Topics(topics::Predictor),
}

impl Predictor {
    /// Whether its predictions come from the draws that were kept, and not from a closed form.
    pub fn averages_draws(&self) -> bool {
        match self {
            Self::Regression(model) => model.closed_form.is_none(),
            Self::Mixture(model) => model.averages_draws(),
            Self::Factorisation(_) => true,
            Self::Topics(_) => false,
        }
    }
}

impl Saved {
    pub fn new(fit: Fit, heldout: Option<f64>, about: About, parts: Parts) -> Self {
        let reasons: Vec<String> = fit.reasons().iter().map(|reason| in_flags(reason)).collect();
        let fit = fit.into_builder().only_reasons(reasons);
        let fit = heldout.into_iter().fold(fit, |fit, score| fit.heldout_log_predictive(score));
        Self { fit: fit.build(), about, parts }
    }

    /// The file at `path`, or in that folder.
    pub fn locate(path: &Path) -> PathBuf {
        if path.is_dir() { path.join(output::FILES[0]) } else { path.to_owned() }
    }

    pub fn read(source: &Source) -> Result<Self> {
        let bytes = source.bytes().strip_prefix(b"\xef\xbb\xbf").unwrap_or(source.bytes());
        memory::predictions::saved_fit(source.name(), bytes)?;
        // Three passes cost less than the one that serde would buffer, and keep errors' positions.
        let read = || {
            let fit = serde_json::from_slice(bytes)?;
            Ok(Self {
                fit,
                about: serde_json::from_slice(bytes)?,
                parts: serde_json::from_slice(bytes)?,
            })
        };
        read().map_err(|cause: serde_json::Error| {
            let file = source.name();
            Error::usage(format!(
                "cannot open {file} as a fit: {cause}; give a fit.json from `--out`"
            ))
        })
    }
}
