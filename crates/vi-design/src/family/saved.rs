//! A family in a saved fit.

use serde::{Deserialize, Serialize};
use vi_runtime::InputError;

use super::any::AnyFamily;

/// Goes before the name of a family that is not built in, so that no later one is taken for it.
const CUSTOM: &str = "custom:";

/// Only the name is saved, and compared.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SavedFamily {
    name: String,
    #[serde(skip)]
    family: Option<AnyFamily>,
}

impl SavedFamily {
    /// The family, if it is built in or has been supplied.
    pub fn get(&self) -> Result<AnyFamily, InputError> {
        self.family.clone().map_or_else(|| AnyFamily::named(&self.name), Ok)
    }

    /// An error unless `family` is the one that was saved.
    pub fn supply(&mut self, family: AnyFamily) -> Result<(), InputError> {
        let given = Self::from(&family);
        if given != *self {
            let cause = format!("is `{}`, but the fit's is `{}`; give that", given.name, self.name);
            return Err(InputError::argument("family", cause));
        }
        *self = given;
        Ok(())
    }
}

impl From<&AnyFamily> for SavedFamily {
    fn from(family: &AnyFamily) -> Self {
        let prefix = if family.is_built_in() { "" } else { CUSTOM };
        Self { name: format!("{prefix}{}", family.name()), family: Some(family.clone()) }
    }
}

impl PartialEq for SavedFamily {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}
