//! A posterior predictive check, summarised.

mod histogram;
mod misfit;
mod statistic;
#[cfg(test)]
mod tests;

use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use crate::sample::drawables;
use crate::text;
use histogram::Histogram;
pub use misfit::{Misfit, Miss};
use statistic::Statistic;

/// The data, set against data sets that were simulated from the fit.
///
/// Only a summary of a few kilobytes is kept: a histogram with the simulations' band, and some
/// statistics with their tail probabilities. It is saved and opened with serde.
///
/// ```
/// let observed = [0.0, 3.0, 1.0, 0.0];
/// let replicated = [vec![1.0, 2.0, 0.0, 0.0], vec![0.0, 1.0, 1.0, 4.0]];
/// let check = vi_report::Check::new("seizures", &observed, &replicated);
/// let saved = serde_json::to_string(&check)?;
/// assert_eq!(serde_json::from_str::<vi_report::Check>(&saved)?, check);
/// # Ok::<(), serde_json::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Check {
    name: String,
    replicates: usize,
    histogram: Option<Histogram>,
    statistics: Vec<Statistic>,
}

impl Check {
    /// Compares the `observed` values of `name` with each of the `replicated` data sets.
    ///
    /// Each replicate should come from one posterior draw, and be as long as `observed`: extremes
    /// depend on the size of a sample. A hundred are enough. Values that are not finite are left
    /// out.
    pub fn new(name: &str, observed: &[f64], replicated: &[Vec<f64>]) -> Self {
        let observed = drawables(observed);
        let mut replicated: Vec<Vec<f64>> = replicated.iter().map(|set| drawables(set)).collect();
        replicated.retain(|set| !set.is_empty());
        Self {
            name: text::name(name),
            replicates: replicated.len(),
            histogram: Histogram::new(&observed, &replicated),
            statistics: statistic::compare(&observed, &replicated),
        }
    }

    /// The same for Poisson counts, whose replicates have the rows in the same order. It adds their
    /// variance about each row's own mean. Not part of the stable API.
    #[doc(hidden)]
    pub fn of_counts(name: &str, observed: &[f64], replicated: &[Vec<f64>]) -> Self {
        let mut check = Self::new(name, observed, replicated);
        check.statistics.extend(statistic::dispersion(observed, replicated));
        check
    }

    /// The same for levels, each of which has a label and a value: their shares. Not part of the stable API.
    #[doc(hidden)]
    pub fn of_levels(
        name: &str,
        levels: &[(String, f64)],
        observed: &[f64],
        replicated: &[Vec<f64>],
    ) -> Self {
        let share = |(label, value): &(String, f64)| {
            statistic::of_level(label, *value, observed, replicated)
        };
        Self {
            statistics: levels.iter().filter_map(share).collect(),
            ..Self::new(name, observed, replicated)
        }
    }

    /// What was checked.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The statistics alone, for serde. Not part of the stable API.
    #[doc(hidden)]
    pub fn statistics(&self) -> &[impl Serialize + use<>] {
        &self.statistics
    }

    /// Those that the model plainly misses. Not part of the stable API.
    #[doc(hidden)]
    pub fn misfits(&self) -> Vec<Misfit<'_>> {
        misfit::among(&self.statistics)
    }

    pub(crate) fn draw(&self) -> Markup {
        html! {
            h3 { (text::name(&self.name)) }
            @match &self.histogram {
                Some(histogram) => (histogram.draw(&self.name, self.replicates)),
                None => p.note { "There are no observed values to compare." },
            }
            @if !self.statistics.is_empty() { (statistic::table(&self.statistics)) }
        }
    }
}
