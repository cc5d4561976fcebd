//! A regression's response against its predictions.

use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use crate::chart::{Chart, Scale};
use crate::sample::{MOST_POINTS, rounded, rounded_points, thin};
use crate::text;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scatter {
    response: String,
    rows: usize,
    /// Predicted, then observed.
    points: Vec<[f64; 2]>,
}

impl Scatter {
    pub fn new(response: &str, pairs: &[[f64; 2]]) -> Self {
        let points = rounded_points(&thin(pairs, MOST_POINTS));
        Self { response: text::name(response), rows: pairs.len(), points }
    }

    pub fn draw(&self) -> Markup {
        let [x, y] =
            [0, 1].map(|axis| Scale::spanning(self.points.iter().map(|at| at[axis])).padded());
        let [across, up] =
            ["Predicted", "Observed"].map(|kind| format!("{kind} {}", self.response));
        let mut chart = with_diagonal(x, y).titles(&across, &up);
        chart.dots("soft c0", self.points.iter().copied());
        html! {
            div.tall { (chart.draw("Observed values against predicted means")) }
            figcaption {
                "Points should scatter evenly about the dashed line, where the observed value "
                "equals the predicted mean. A bend suggests a missing term."
                (text::part_shown(self.points.len(), self.rows, "rows"))
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Calibration {
    response: String,
    groups: Vec<Group>,
}

/// Rows with similar predictions.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Group {
    rows: usize,
    predicted: f64,
    observed: f64,
}

impl Calibration {
    pub fn new(response: &str, mut pairs: Vec<[f64; 2]>) -> Self {
        pairs.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let size = pairs.len().div_ceil((pairs.len() / 15).clamp(2, 10));
        let (mut groups, mut rest) = (Vec::new(), &pairs[..]);
        while let Some(&[last, _]) = rest.get(size - 1).or(rest.last()) {
            // Equal predictions stay together: a file sorted by its response would split them
            // into all zeros and all ones.
            let (rows, later) = rest.split_at(rest.partition_point(|pair| pair[0] <= last));
            let [predicted, observed] = [0, 1].map(|axis| {
                rounded(rows.iter().map(|pair| pair[axis]).sum::<f64>() / rows.len() as f64, 0.01)
            });
            groups.push(Group { rows: rows.len(), predicted, observed });
            rest = later;
        }
        Self { response: text::name(response), groups }
    }

    pub fn draw(&self) -> Markup {
        let whisker = |group: &Group| group.wilson_interval().map(|end| [group.predicted, end]);
        let whiskers: Vec<_> = self.groups.iter().map(whisker).collect();
        let scale = Scale::spanning(whiskers.as_flattened().as_flattened().iter().copied());
        let scale = scale.padded().percentages();
        let mut chart = with_diagonal(scale, scale)
            .titles("Predicted probability", &format!("Observed rate of {}", self.response));
        chart.segments("c0", whiskers);
        chart.dots("large c0", self.groups.iter().map(|group| [group.predicted, group.observed]));
        html! {
            div.tall { (chart.draw("Observed rates against predicted probabilities")) }
            figcaption {
                "Rows are grouped by their predicted probability. If the predictions are "
                "calibrated, nearly every group's 95% interval crosses the dashed line."
            }
        }
    }
}

impl Group {
    /// Wilson's 95% interval for the observed rate.
    fn wilson_interval(&self) -> [f64; 2] {
        const Z: f64 = 1.96;
        let (rate, rows) = (self.observed, self.rows as f64);
        let centre = rate * rows + Z * Z / 2.0;
        let reach = Z * (rows * rate * (1.0 - rate) + Z * Z / 4.0).sqrt();
        [centre - reach, centre + reach].map(|end| end / (rows + Z * Z))
    }
}

fn with_diagonal(x: Scale, y: Scale) -> Chart {
    let mut chart = Chart::new(x, y);
    let (low, high) = (x.low().max(y.low()), x.high().min(y.high()));
    if low < high {
        chart.line("reference", [[low; 2], [high; 2]]);
    }
    chart
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wilsons_interval_matches_the_textbook() {
        let [low, high] = Group { rows: 10, predicted: 0.5, observed: 0.5 }.wilson_interval();
        assert!((low - 0.2366).abs() < 1e-4 && (high - 0.7634).abs() < 1e-4);
    }

    #[test]
    fn equal_predictions_share_a_group() {
        let sorted_by_response = (0..400).map(|row| [0.25, f64::from(row >= 300)]).collect();
        let groups = Calibration::new("y", sorted_by_response).groups;
        assert_eq!(groups, [Group { rows: 400, predicted: 0.25, observed: 0.25 }]);
    }
}
