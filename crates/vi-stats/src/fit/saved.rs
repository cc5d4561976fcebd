//! The saved form of a [`Fit`]; `docs/fits.md` describes it.

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Draws, Fit, Report};
use crate::Summary;

const FORMAT_VERSION: u32 = 1;

#[derive(Serialize)]
struct Saved<'a> {
    format_version: u32,
    #[serde(flatten)]
    report: &'a Report,
    /// For readers in other languages; recomputed from the draws on opening.
    parameters: Vec<Summary>,
    draws: &'a Draws,
}

#[derive(Deserialize)]
struct Opened {
    #[serde(rename = "format_version", deserialize_with = "known_version")]
    _version: (),
    #[serde(flatten)]
    report: Report,
    draws: Draws,
}

fn known_version<'de, D: Deserializer<'de>>(deserializer: D) -> Result<(), D::Error> {
    match u32::deserialize(deserializer)? {
        FORMAT_VERSION => Ok(()),
        version => Err(D::Error::custom(format!(
            "this fit has format version {version}, and this release of elbo reads version \
             {FORMAT_VERSION}; upgrade elbo to open it"
        ))),
    }
}

impl Serialize for Fit {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let saved = Saved {
            format_version: FORMAT_VERSION,
            report: &self.report,
            parameters: self.summaries(),
            draws: &self.draws,
        };
        saved.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Fit {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Opened { report, draws, .. } = Opened::deserialize(deserializer)?;
        Ok(Self { report, draws })
    }
}
