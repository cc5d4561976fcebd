//! A regression's expected value along each predictor, over the data.

use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use crate::chart::{Chart, Scale, axis, colour, legend, percentage};
use crate::sample::{drawable, extent, rounded, rounded_points, thin};
use crate::text;

/// Of each series of each curve.
const MOST_POINTS: usize = 600;
const BINS: usize = 10;
/// The characters that fit along an axis on a phone.
const ROOM: usize = 24;

/// One outcome along one predictor. Not part of the stable API.
#[doc(hidden)]
pub struct Series {
    /// The category, if there are several.
    pub name: String,
    /// The 2.5%, 50% and 97.5% quantiles at each point of the grid.
    pub band: Vec<[f64; 3]>,
    /// Each row's place, its value and its weight.
    pub points: Vec<[f64; 3]>,
}

/// Not part of the stable API.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Curve {
    column: String,
    /// Those of a factor, whose grid is their positions.
    levels: Vec<String>,
    grid: Vec<f64>,
    /// Whether the points are the means of like rows.
    is_binned: bool,
    lines: Vec<Line>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Line {
    name: String,
    band: Vec<[f64; 3]>,
    points: Vec<[f64; 2]>,
}

impl Curve {
    /// A factor's rows are always binned, by its `levels`.
    pub fn new(
        column: &str,
        levels: &[String],
        grid: &[f64],
        series: Vec<Series>,
        is_binned: bool,
    ) -> Self {
        let is_binned = is_binned || !levels.is_empty();
        let line = |Series { name, band, mut points }| {
            points.retain(|point: &[f64; 3]| point.iter().all(|&x| drawable(x)) && point[2] > 0.0);
            let points = match is_binned {
                true => binned(points, if levels.is_empty() { BINS } else { usize::MAX }),
                false => {
                    thin(&points, MOST_POINTS).iter().map(|point| [point[0], point[1]]).collect()
                }
            };
            let spread =
                extent(band.iter().flatten().copied()).map_or(0.0, |[low, high]| high - low);
            let band =
                band.iter().map(|ends: &[f64; 3]| ends.map(|x| rounded(x, spread))).collect();
            Line { name: text::name(&name), band, points: rounded_points(&points) }
        };
        let (levels, grid) =
            (levels.iter().map(|level| text::name(level)).collect(), grid.to_vec());
        Self {
            column: text::name(column),
            levels,
            grid,
            is_binned,
            lines: series.into_iter().map(line).collect(),
        }
    }

    /// A band is cut off where it would squeeze the data and the curve itself.
    fn values(&self) -> Scale {
        let middles = self.lines.iter().flat_map(|line| line.band.iter().map(|ends| ends[1]));
        let points = self.lines.iter().flat_map(|line| line.points.iter().map(|at| at[1]));
        let [low, high] = extent(middles.chain(points)).unwrap_or_default();
        let reach = if self.is_binned { f64::INFINITY } else { 0.5 * (high - low) };
        let ends = self.lines.iter().flat_map(|line| line.band.iter().flatten());
        Scale::spanning(ends.map(|x| x.max(low - reach).min(high + reach)).chain([low, high]))
            .padded()
    }

    fn along_numbers(&self, response: &str) -> Markup {
        let (x, y) = (Scale::spanning(self.grid.iter().copied()).padded(), self.values());
        let mut chart = Chart::new(x, y).titles(&self.column, response);
        for (rank, Line { band, points, .. }) in self.lines.iter().enumerate() {
            let edge = |at: usize| {
                self.grid
                    .iter()
                    .zip(band)
                    .map(move |(&x, ends)| [x, ends[at].max(y.low()).min(y.high())])
            };
            let dots =
                if self.is_binned { format!("large {}", colour(rank)) } else { "soft grey".into() };
            chart.dots(&dots, points.iter().copied());
            chart.outline(&format!("faint {}", colour(rank)), edge(0).chain(edge(2).rev()));
            chart.line(&colour(rank), edge(1));
        }
        chart.draw("The fitted curve with its 95% band, over the data")
    }

    fn along_levels(&self, response: &str) -> Markup {
        let scale = self.values();
        let at = |value: f64| percentage(scale.fraction(value));
        html! {
            div.chart {
                div.y-title { (response) ", by " (self.column) }
                div.intervals {
                    @for (position, level) in self.levels.iter().enumerate() {
                        @for (rank, line) in self.lines.iter().enumerate() {
                            span { @if rank == 0 { (level) } @else { "\u{a0}" } }
                            div { svg role="img" aria-label={ "The fit at " (level) } {
                                line.grid x2="100%" y1="50%" y2="50%" {}
                                @if let Some(&[low, middle, high]) = line.band.get(position) {
                                    line class={ "line " (colour(rank)) } x1=(at(low)) x2=(at(high)) y1="50%" y2="50%" {}
                                    circle class=(colour(rank)) cx=(at(middle)) cy="50%" r="3" {}
                                }
                                @for point in line.points.iter().filter(|point| point[0] == position as f64) {
                                    circle.ring cx=(at(point[1])) cy="50%" r="5" {}
                                }
                            } }
                        }
                    }
                    svg.ruler aria-hidden="true" { (axis(scale, ROOM)) }
                }
            }
        }
    }
}

/// The weighted means of about `most` runs of like places. Equal places stay together.
fn binned(mut points: Vec<[f64; 3]>, most: usize) -> Vec<[f64; 2]> {
    points.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let (size, mut rest, mut means) = (points.len().div_ceil(most).max(1), &points[..], Vec::new());
    while let Some(last) = rest.get(size - 1).or(rest.last()) {
        let (run, later) = rest.split_at(rest.partition_point(|point| point[0] <= last[0]));
        let (weight, first) = (run.iter().map(|point| point[2]).sum::<f64>(), run[0]);
        means.push([0, 1].map(|axis| {
            first[axis]
                + run.iter().map(|at| at[2] * (at[axis] - first[axis])).sum::<f64>() / weight
        }));
        rest = later;
    }
    means
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Curves {
    pub(super) response: String,
    pub(super) curves: Vec<Curve>,
}

impl Curves {
    pub fn draw(&self) -> Markup {
        let lines = self.curves.first().map_or(&[][..], |curve| &curve.lines);
        let any = |test: fn(&Curve) -> bool| self.curves.iter().any(test);
        html! {
            div.pair {
                @for curve in &self.curves {
                    @if curve.levels.is_empty() { (curve.along_numbers(&self.response)) } @else { (curve.along_levels(&self.response)) }
                }
            }
            @if lines.len() > 1 { (legend(lines.iter().enumerate().map(|(rank, line)| (colour(rank), &line.name)))) }
            figcaption {
                "The expected value and its 95% interval, when one column is set and the others are as in the rows. "
                @if any(|curve| !curve.is_binned) { "Grey points are the rows. " }
                @if any(|curve| curve.is_binned && curve.levels.is_empty()) { "Large points are the means of like rows. " }
                @if any(|curve| !curve.levels.is_empty()) { "Rings are the means of each level's rows. " }
                "The data lie off a curve where other columns change along with this one."
            }
        }
    }
}
