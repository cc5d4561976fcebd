//! What the saved forms of the posteriors share; `docs/fits.md` describes them.
//!
//! A saved form is a promise to every later release. The files in `fixtures/` hold it to that.

use std::collections::HashSet;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use vi_runtime::InputError;
pub use vi_runtime::internal::require;

/// The field `format_version`, which is written as `N` and refuses to open as a later one.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(into = "u32", try_from = "u32")]
pub struct Version<const N: u32 = 1>;

impl<const N: u32> From<Version<N>> for u32 {
    fn from(_: Version<N>) -> Self {
        N
    }
}

impl<const N: u32> TryFrom<u32> for Version<N> {
    type Error = String;

    fn try_from(version: u32) -> Result<Self, String> {
        (1..=N).contains(&version).then_some(Self).ok_or_else(|| {
            format!(
                "this posterior has format version {version}, and this release of elbo reads up \
                 to {N}; upgrade elbo to open it"
            )
        })
    }
}

/// The saved form of a posterior.
pub trait Form: Serialize + de::DeserializeOwned {
    type Posterior;

    /// An error unless the parts agree in size, and every number is finite and in its range.
    fn check(&self) -> Result<(), InputError>;

    /// The posterior of a form that has passed its check.
    fn into_posterior(self) -> Result<Self::Posterior, InputError>;

    /// Checks first, since JSON would write a number that is not finite as `null`.
    fn save<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.check().map_err(|error| {
            ser::Error::custom(format!("this posterior cannot be saved: {error}"))
        })?;
        self.serialize(serializer)
    }

    fn open<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self::Posterior, D::Error> {
        let form = Self::deserialize(deserializer)?;
        form.check()
            .and_then(|()| form.into_posterior())
            .map_err(|error| de::Error::custom(format!("this posterior is damaged: {error}")))
    }
}

pub fn require_length(field: &str, found: usize, wanted: usize) -> Result<(), InputError> {
    require(found == wanted, field, format_args!("has {found} entries in place of {wanted}"))
}

pub fn require_finite(
    field: &str,
    values: impl IntoIterator<Item = f64>,
) -> Result<(), InputError> {
    require(values.into_iter().all(f64::is_finite), field, "has a number that is not finite")
}

pub fn require_distinct<'a>(
    field: &str,
    names: impl IntoIterator<Item = &'a String>,
) -> Result<(), InputError> {
    let mut seen = HashSet::new();
    let repeated = names.into_iter().find(|name| !seen.insert(*name));
    repeated.map_or(Ok(()), |name| Err(InputError::argument(field, format!("has `{name}` twice"))))
}
