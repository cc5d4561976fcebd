//! The saved form of an [`LdaPosterior`].

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use vi_runtime::InputError;

use super::LdaPosterior;
use crate::factors::{Dirichlet, Factor};
use crate::saved::{Form, Version, require_finite, require_length};

#[derive(Serialize, Deserialize)]
struct Saved {
    format_version: Version,
    vocabulary: Vec<String>,
    /// α.
    document_prior: Dirichlet,
    /// λ.
    topics: Vec<Dirichlet>,
    /// η, of a collapsed fit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    collapsed: Option<f64>,
}

impl Form for Saved {
    type Posterior = LdaPosterior;

    fn check(&self) -> Result<(), InputError> {
        let check = |field: &str, factor: &Dirichlet, length: usize| {
            require_length(field, factor.size(), length)?;
            factor.validate(field)?;
            require_finite(field, [factor.total()])
        };
        InputError::require_positive("collapsed", self.collapsed.unwrap_or(1.0))?;
        check("document_prior", &self.document_prior, self.topics.len())?;
        self.topics.iter().try_for_each(|topic| check("topics", topic, self.vocabulary.len()))
    }

    fn into_posterior(self) -> Result<LdaPosterior, InputError> {
        let posterior =
            LdaPosterior::new(self.vocabulary, self.topics, self.document_prior, Vec::new());
        Ok(self.collapsed.into_iter().fold(posterior, LdaPosterior::collapsed))
    }
}

/// Leaves out the [`documents`](LdaPosterior::documents), which prediction does not need.
impl Serialize for LdaPosterior {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let saved = Saved {
            format_version: Version,
            vocabulary: self.vocabulary.clone(),
            document_prior: self.document_prior.clone(),
            topics: self.topics.clone(),
            collapsed: self.collapsed,
        };
        saved.save(serializer)
    }
}

impl<'de> Deserialize<'de> for LdaPosterior {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Saved::open(deserializer)
    }
}
