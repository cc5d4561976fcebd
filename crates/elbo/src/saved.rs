//! `fit.json`: a saved [`Fit`], with more fields. `docs/fits.md` lists them.

use serde::{Deserialize, Serialize};
use vi_data::Source;
use vi_report::{Check, Picture};
use vi_stats::Fit;

use crate::error::{Error, Result};
use crate::loo::SavedLoo;
use crate::memory;
use crate::predictor::Predictor;
use crate::scores::KScore;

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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub k: Option<usize>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub k_scores: Vec<KScore>,
    /// The variables of a mixture, a factorisation or topics whose intervals are not corrected.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub mean_field_intervals: Vec<String>,
}

impl About {
    /// Marks every variable of `fit`, and gives it the `note` that says so.
    pub fn marking(&mut self, fit: Fit, note: Option<&str>) -> Fit {
        let names = fit.draws().variables().iter().map(|variable| variable.name().to_owned());
        self.mean_field_intervals = names.collect();
        fit.into_builder().notes(note.map(String::from)).build()
    }
}

/// What predictions and reports need. A bare [`Fit`] that was saved has none of it.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Parts {
    pub predictor: Option<Predictor>,
    pub checks: Vec<Check>,
    pub picture: Option<Picture>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub curves: Option<Picture>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loo: Option<SavedLoo>,
}

impl Saved {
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
