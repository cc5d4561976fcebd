//! How a model's fit is best shown.

use serde::Serialize;
use vi_stats::Fit;

/// The most elements of an array that the table of an unknown model lists.
const LONGEST_SHOWN: usize = 20;

#[derive(Clone, Default)]
pub struct Layout {
    /// The variables that the table leaves out unless it is asked for all.
    pub folded: Vec<String>,
    /// What each of `themes` is: `topic` or `factor`.
    pub noun: &'static str,
    pub themes: Vec<Theme>,
}

impl Layout {
    /// For a model of which only the draws are known.
    pub fn folding_long_arrays(fit: &Fit) -> Self {
        let long = fit.draws().variables().iter().filter(|array| array.size() > LONGEST_SHOWN);
        Self { folded: long.map(|array| array.name().to_owned()).collect(), ..Self::default() }
    }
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
