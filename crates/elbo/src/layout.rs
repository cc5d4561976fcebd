//! How a model's fit is best shown.

use serde::Serialize;

#[derive(Clone, Default)]
pub struct Layout {
    /// The variables that the table leaves out unless it is asked for all.
    pub folded: Vec<String>,
    /// What each of `themes` is: `topic` or `factor`.
    pub noun: &'static str,
    pub themes: Vec<Theme>,
}

/// A topic or a factor.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Theme {
    /// Its share of all the words or counts.
    pub share: f64,
    /// Its heaviest words or columns.
    pub top: Vec<String>,
}
