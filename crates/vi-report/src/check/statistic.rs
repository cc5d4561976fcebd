//! Statistics of the data, placed among those of the replicates.

use maud::{Markup, html};
use serde::{Deserialize, Serialize};
use vi_math::simd::add_scaled;
use vi_math::{mean_and_sd, quantiles};
use vi_stats::Marginal;

use crate::sample::{all_binary, all_whole, drawable, rounded};
use crate::text;

/// A tail probability nearer than this to 0 or 1 is pointed out.
const EXTREME: f64 = 0.025;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Statistic {
    pub(super) name: String,
    pub(super) observed: f64,
    /// The 2.5%, 50% and 97.5% quantiles over the replicates.
    pub(super) replicated: [f64; 3],
    /// The share of replicates above the observed value. Ties count half, or a minimum of zero
    /// in every data set would look extreme.
    tail_probability: f64,
}

type Measure = (&'static str, fn(&[f64]) -> f64);

pub(super) const MEAN: Measure = ("mean", |values| mean_and_sd(values).0);
pub(super) const SD: Measure = ("sd", |values| mean_and_sd(values).1);
pub(super) const MINIMUM: Measure =
    ("minimum", |values| values.iter().copied().fold(f64::MAX, f64::min));
pub(super) const MAXIMUM: Measure =
    ("maximum", |values| values.iter().copied().fold(f64::MIN, f64::max));
pub(super) const ZEROS: Measure = ("share of zeros", |values| share_of(0.0, values));
const ONES: Measure = ("share of ones", |values| share_of(1.0, values));
pub(super) const DISPERSION: &str = "variance over the mean";

fn share_of(wanted: f64, values: &[f64]) -> f64 {
    values.iter().filter(|&&value| value == wanted).count() as f64 / values.len() as f64
}

/// The statistics that suit this kind of data.
pub fn compare(observed: &[f64], replicated: &[Vec<f64>]) -> Vec<Statistic> {
    let always =
        |test: fn(&[f64]) -> bool| test(observed) && replicated.iter().all(|set| test(set));
    let measures: &[Measure] = if observed.is_empty() {
        &[]
    } else if always(all_binary) {
        &[ONES]
    } else if always(|values| all_whole(values) && values.iter().all(|&value| value >= 0.0)) {
        &[MEAN, SD, ZEROS, MAXIMUM]
    } else {
        &[MEAN, SD, MINIMUM, MAXIMUM]
    };
    measures.iter().filter_map(|&measure| Statistic::new(measure, observed, replicated)).collect()
}

/// The squared distances of counts from their own expected values, over those values: 1 if they are
/// Poisson. The weights keep both the largest and the rarest counts from deciding it.
pub fn dispersion(observed: &[f64], replicated: &[Vec<f64>]) -> Option<Statistic> {
    let mut means = vec![0.0; observed.len()];
    for set in replicated.iter().filter(|set| set.len() == observed.len()) {
        add_scaled(&mut means, 1.0 / replicated.len() as f64, set);
    }
    let typical = mean_and_sd(&means).0;
    let expected: f64 = means.iter().map(|mean| mean / (mean + typical)).sum();
    let square = |(y, mean): (&f64, &f64)| (y - mean).powi(2) / (mean + typical);
    let measure = |set: &[f64]| set.iter().zip(&means).map(square).sum::<f64>() / expected;
    Statistic::new((DISPERSION, measure), observed, replicated)
}

/// The share of one level.
pub fn of_level(
    label: &str,
    value: f64,
    observed: &[f64],
    replicated: &[Vec<f64>],
) -> Option<Statistic> {
    let number = if label.parse() == Ok(value) { String::new() } else { format!(" ({value})") };
    Statistic::new(
        (&format!("share of level {label}{number}"), |set: &[f64]| share_of(value, set)),
        observed,
        replicated,
    )
}

impl Statistic {
    fn new(
        (name, measure): (&str, impl Fn(&[f64]) -> f64),
        observed: &[f64],
        replicated: &[Vec<f64>],
    ) -> Option<Self> {
        let observed = measure(observed);
        let mut values: Vec<f64> = replicated.iter().map(|set| measure(set)).collect();
        let above = values.iter().filter(|&&value| value > observed).count() as f64;
        let tail = above / values.len() as f64 + share_of(observed, &values) / 2.0;
        let band = quantiles(&mut values, Marginal::LEVELS);
        let spread = band[2] - band[0];
        (drawable(observed) && band.into_iter().all(drawable)).then(|| Self {
            name: name.to_owned(),
            observed: rounded(observed, spread),
            replicated: band.map(|value| rounded(value, spread)),
            tail_probability: rounded(tail, 1.0),
        })
    }

    fn remark(&self) -> Option<&'static str> {
        match self.tail_probability {
            tail if tail < EXTREME => Some("simulations too low"),
            tail if tail > 1.0 - EXTREME => Some("simulations too high"),
            _ => None,
        }
    }
}

pub fn table(statistics: &[Statistic]) -> Markup {
    let rows = html! {
        @for statistic in statistics {
            @let [low, _, high] = statistic.replicated;
            @let number = |value| text::to_spread(value, high - low);
            tr {
                th scope="row" {
                    (text::name(&statistic.name))
                    @if let Some(remark) = statistic.remark() { " " mark { (remark) } }
                }
                td { (number(statistic.observed)) }
                td { (number(low)) " to " (number(high)) }
                td { (text::to_unit(statistic.tail_probability, 0.01)) }
            }
        }
    };
    text::table(&["Statistic", "Observed", "Simulated, 95%", "Tail probability"], rows)
}
