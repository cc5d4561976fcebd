//! A fit as the bytes of its `fit.json`, for Python's `pickle`.

use std::sync::OnceLock;

use vi_data::Source;

use crate::error::{Error, Result};
use crate::fitted::Fitted;
use crate::saved::Saved;

impl Fitted {
    /// What `fit.json` would hold. Not part of the stable API.
    #[doc(hidden)]
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        serde_json::to_vec(&self.saved).map_err(|cause| Error::failure(cause.to_string()))
    }

    /// The inverse of that. Not part of the stable API.
    #[doc(hidden)]
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        let (saved, layout) = (Saved::read(&Source::new("the fit", bytes)?)?, OnceLock::new());
        Ok(Self { saved, layout, notes: Vec::new(), origin: None, spent_checkpoint: None })
    }
}
