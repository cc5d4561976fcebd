//! The histogram of the data, and how those of the replicates vary.

use maud::{Markup, html};
use serde::{Deserialize, Serialize};
use vi_math::quantiles;
use vi_stats::Marginal;

use crate::bins::Bins;
use crate::chart::{Chart, Scale, legend};
use crate::sample::{all_whole, bulk, rounded, thin};
use crate::text;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Histogram {
    bins: Bins,
    /// The share of the observed values in each bin.
    observed: Vec<f64>,
    /// The 2.5%, 50% and 97.5% quantiles of the replicates' shares in each bin.
    replicated: Vec<[f64; 3]>,
    /// The observed values beyond the bins.
    outside: usize,
}

impl Histogram {
    pub fn new(observed: &[f64], replicated: &[Vec<f64>]) -> Option<Self> {
        let (bins, count) =
            Bins::over(range(observed, replicated)?, observed.len(), all_whole(observed));
        let shares: Vec<Vec<f64>> = replicated.iter().map(|set| bins.shares(count, set)).collect();
        let band = |bin: usize| {
            let mut shares: Vec<f64> = shares.iter().map(|set| set[bin]).collect();
            quantiles(&mut shares, Marginal::LEVELS).map(|share| rounded(share, 0.1))
        };
        Some(Self {
            bins,
            observed: bins.shares(count, observed),
            replicated: if shares.is_empty() { Vec::new() } else { (0..count).map(band).collect() },
            outside: observed.len() - bins.counts(count, observed).iter().sum::<usize>(),
        })
    }

    pub fn draw(&self, name: &str, replicates: usize) -> Markup {
        let heights = self.observed.iter().chain(self.replicated.as_flattened()).copied();
        let (x, y) = (self.bins.scale(self.observed.len()), Scale::heights(heights).percentages());
        let mut chart = Chart::new(x, y).titles(name, "Share of values");
        let middle = |bin: usize, part: f64| {
            let [left, right] = self.bins.edges(bin);
            let inset = (1.0 - part) / 2.0 * (right - left);
            [left + inset, right - inset]
        };
        let bars = self.observed.iter().enumerate();
        chart.boxes("data", bars.map(|(bin, &share)| [middle(bin, 0.92), [0.0, share]]));
        let bands = || self.replicated.iter().enumerate().map(|(bin, &at)| (middle(bin, 0.5), at));
        chart.boxes("band", bands().map(|(across, [low, _, high])| [across, [low, high]]));
        chart.segments("c0", bands().map(|(across, [_, median, _])| across.map(|x| [x, median])));

        let mut keys = vec![("data", "Observed".to_owned())];
        if !self.replicated.is_empty() {
            let sets = text::count(replicates);
            keys.push(("band", format!("Simulated: median and central 95% of {sets} data sets")));
        }
        html! {
            figure {
                (chart.draw("Histogram of the data against simulations from the fit"))
                (legend(keys))
                @if self.outside > 0 {
                    @let outside = text::count(self.outside);
                    figcaption { "Observed values beyond the axis: " (outside) "." }
                }
            }
        }
    }
}

/// The bulk of the data, and of the replicates as far as leaves the data a third of the axis.
fn range(observed: &[f64], replicated: &[Vec<f64>]) -> Option<[f64; 2]> {
    let [low, high] = bulk(&mut observed.to_vec())?;
    let mut pooled: Vec<f64> = replicated.iter().flat_map(|set| thin(set, 500)).collect();
    if pooled.is_empty() {
        return Some([low, high]);
    }
    let reach = if high > low { high - low } else { low.abs().max(5.0) };
    let [least, greatest] = quantiles(&mut pooled, [0.002, 0.998]);
    Some([least.max(low - reach).min(low), greatest.min(high + reach).max(high)])
}
