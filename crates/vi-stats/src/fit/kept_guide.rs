//! A fit's guide, as plain numbers. The engine makes a guide of them again.

use std::any::Any;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::json::numbers;

/// A Gaussian, or a member of a family in a Gaussian's coordinates.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct KeptGuide {
    /// What a fit's method calls it.
    pub name: String,
    /// Each latent site, with its count of unconstrained numbers.
    pub sites: Vec<(String, usize)>,
    /// The Gaussian's mean; empty if there is none.
    #[serde(with = "numbers")]
    pub shift: Vec<f64>,
    /// Its sds, or its lower Cholesky factor.
    #[serde(with = "numbers")]
    pub scale: Vec<f64>,
    /// None if the guide is the Gaussian itself.
    pub family: Option<Recipe>,
    /// The member's.
    #[serde(with = "numbers")]
    pub parameters: Vec<f64>,
    /// The means and log sds of the rows' own latents, where a fit on minibatches kept them apart.
    #[serde(with = "numbers")]
    pub of_rows: Vec<f64>,
    /// The position of each site that was recentred, and the two rows that say how.
    pub recentrings: Vec<(usize, [Vec<f64>; 2])>,
    /// The guide itself, if numbers cannot rebuild it.
    #[serde(skip)]
    pub live: Live,
}

/// How to make a family of guides.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Recipe {
    /// Which family.
    pub kind: String,
    /// Its constructor's arguments.
    pub settings: Vec<f64>,
    /// The families within it, each with its sites.
    pub parts: Vec<(Vec<String>, Recipe)>,
}

/// Something that is not saved, and so has no part in a comparison of fits.
#[derive(Clone, Default)]
pub struct Live(Option<Arc<AssertUnwindSafe<Box<dyn Any + Send + Sync>>>>);

impl Live {
    /// Holds `value`.
    pub fn new(value: impl Any + Send + Sync) -> Self {
        Self(Some(Arc::new(AssertUnwindSafe(Box::new(value)))))
    }

    /// What it holds, if that is a `T`.
    pub fn get<T: Any>(&self) -> Option<&T> {
        self.0.as_ref()?.0.downcast_ref()
    }
}

impl PartialEq for Live {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Debug for Live {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
