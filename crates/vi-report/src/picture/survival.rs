//! The share of times that outlast each moment: in the data, and in simulations from the fit.

use maud::{Markup, html};
use serde::{Deserialize, Serialize};
use vi_math::quantiles;
use vi_stats::Marginal;

use crate::chart::{Chart, Scale, legend};
use crate::sample::{drawable, rounded};
use crate::text;

const MOMENTS: usize = 120;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Survival {
    response: String,
    /// Evenly spaced from 0: the moment, the observed share, and the simulations' central 95%.
    points: Vec<[f64; 4]>,
}

/// Kaplan and Meier's estimate at `moment`, from times with their status, sorted with events first.
fn outlasting(sorted: &[[f64; 2]], moment: f64) -> f64 {
    let passed = sorted.iter().enumerate().take_while(|(_, row)| row[0] <= moment);
    passed.map(|(before, row)| 1.0 - row[1] / (sorted.len() - before) as f64).product()
}

impl Survival {
    pub fn new(response: &str, times: &[f64], status: &[f64], replicated: &[Vec<f64>]) -> Self {
        let mut rows = Vec::from_iter(times.iter().zip(status).map(|(&time, &seen)| [time, seen]));
        rows.retain(|row| drawable(row[0]));
        rows.sort_by(|a, b| a[0].total_cmp(&b[0]).then(b[1].total_cmp(&a[1])));
        let last = rows.get(rows.len() * 99 / 100).map_or(0.0, |row| row[0]);
        let point = |step: usize| {
            let moment = last * step as f64 / MOMENTS as f64;
            let share = |set: &Vec<f64>| {
                set.iter().filter(|&&time| time > moment).count() as f64 / set.len() as f64
            };
            let [low, _, high] =
                quantiles(&mut Vec::from_iter(replicated.iter().map(share)), Marginal::LEVELS);
            let [seen, low, high] =
                [outlasting(&rows, moment), low, high].map(|share| rounded(share, 1.0));
            [rounded(moment, last), seen, low, high]
        };
        Self { response: text::name(response), points: (0..=MOMENTS).map(point).collect() }
    }

    pub fn draw(&self) -> Markup {
        let x = Scale::spanning(self.points.iter().map(|point| point[0]));
        let mut chart = Chart::new(x, Scale::heights([1.0]).percentages())
            .titles(&self.response, "Share with no event yet");
        let edge = |at: usize| self.points.iter().map(move |point| [point[0], point[at]]);
        chart.outline("band", edge(2).chain(edge(3).rev()));
        chart.line("ink", edge(1));
        html! {
            (chart.draw("The Kaplan-Meier curve against simulations from the fit"))
            (legend([("ink", "Observed (Kaplan-Meier)"), ("band", "Simulated: central 95%")]))
            figcaption { "The observed curve should stay within the band, but for its far end, where few rows are left." }
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_censored_time_leaves_the_risk_set_and_not_the_share() {
        let rows = [[1.0, 1.0], [2.0, 0.0], [3.0, 1.0], [4.0, 0.0]];
        assert_eq!(
            [0.5, 2.5, 3.0, 9.0].map(|moment| super::outlasting(&rows, moment)),
            [1.0, 0.75, 0.375, 0.375]
        );
    }
}
