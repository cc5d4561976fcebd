//! Medians and 95% intervals, in panels of like scale.

use maud::{Markup, html};
use vi_stats::Summary;

use super::terms::{Term, has_interval};
use crate::chart::{Chart, Scale, axis, percentage};
use crate::text;

/// No interval is narrower than this share of its panel.
const LEAST_SHARE: f64 = 0.04;
/// The characters that fit along a panel's axis on a phone.
const ROOM: usize = 28;

pub fn section(terms: &[Term]) -> Markup {
    let panels = panels(terms);
    html! {
        @if !panels.is_empty() {
            section {
                h2 { "Intervals" }
                p.note {
                    "Medians and central 95% intervals. Parameters share an axis only where their "
                    "scales are alike. A dashed line marks zero."
                }
                @for panel in &panels { (panel.draw()) }
            }
        }
    }
}

/// The intervals of a group's levels, side by side.
pub fn ranked(group: &str, levels: &[Summary]) -> Markup {
    let x = Scale::spanning([-1.0, levels.len() as f64]).unmarked();
    let y = Scale::spanning(levels.iter().flat_map(|level| [level.lower, level.upper])).padded();
    let mut chart = Chart::new(x, y).titles("Levels, in the order of their medians", group);
    let placed = || levels.iter().enumerate().map(|(rank, level)| (rank as f64, level));
    if y.contains(0.0) {
        chart.line("reference", [[x.low(), 0.0], [x.high(), 0.0]]);
    }
    chart.segments("soft c0", placed().map(|(x, level)| [[x, level.lower], [x, level.upper]]));
    chart.dots("c0", placed().map(|(x, level)| [x, level.median]));
    chart.draw("Medians and 95% intervals of the group's levels")
}

struct Panel<'a> {
    array: Option<&'a str>,
    rows: Vec<&'a Summary>,
}

/// Puts each term in the first panel of its array where every interval stays readable.
fn panels<'a>(terms: &'a [Term]) -> Vec<Panel<'a>> {
    let mut panels: Vec<Panel> = Vec::new();
    for Term { summary, array, .. } in terms.iter().filter(|term| has_interval(&term.summary)) {
        let suits = |panel: &&mut Panel| {
            panel.array == *array && panel.can_reach([summary.lower, summary.upper], width(summary))
        };
        match panels.iter_mut().find(suits) {
            Some(panel) => panel.rows.push(summary),
            None => panels.push(Panel { array: *array, rows: vec![summary] }),
        }
    }
    panels
}

fn width(summary: &Summary) -> f64 {
    summary.upper - summary.lower
}

impl Panel<'_> {
    fn scale(&self, also: &[f64]) -> Scale {
        let ends = self.rows.iter().flat_map(|row| [row.lower, row.upper]);
        Scale::spanning(ends.chain(also.iter().copied()))
    }

    /// Whether the rows, and another of `other_width`, stay readable on an axis that takes in
    /// `ends`.
    fn can_reach(&self, ends: [f64; 2], other_width: f64) -> bool {
        let narrowest = self.rows.iter().map(|row| width(row)).fold(other_width, f64::min);
        narrowest >= LEAST_SHARE * self.scale(&ends).span()
    }

    fn draw(&self) -> Markup {
        let zero: &[f64] = if self.can_reach([0.0; 2], f64::INFINITY) { &[0.0] } else { &[] };
        let scale = self.scale(zero).padded();
        let at = |value: f64| percentage(scale.fraction(value));
        html! {
            div.intervals {
                @for row in &self.rows {
                    @let number = |end| text::to_spread(end, width(row));
                    @let [lower, upper] = [row.lower, row.upper].map(number);
                    span { (text::name(&row.name)) }
                    div { svg role="img" aria-label={ (lower) " to " (upper) } {
                        line.grid x2="100%" y1="50%" y2="50%" {}
                        @if scale.contains(0.0) {
                            line.line.reference x1=(at(0.0)) x2=(at(0.0)) y2="100%" {}
                        }
                        line.line.c0 x1=(at(row.lower)) x2=(at(row.upper)) y1="50%" y2="50%" {}
                        circle.c0 cx=(at(row.median)) cy="50%" r="4" {}
                    } }
                }
                svg.ruler aria-hidden="true" { (axis(scale, ROOM)) }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use vi_stats::{Draws, Variable};

    use super::super::terms::Terms;
    use super::*;

    #[test]
    fn unlike_scales_get_their_own_panels() {
        let scalars = [("a", 0.0, 1.0), ("huge", 1e6, 2e6), ("b", 2.0, 4.0), ("tiny", 0.0, 1e-5)];
        let variables =
            scalars.map(|(name, low, high)| Variable::new(name, vec![], vec![low, high]));
        let draws = Draws::new(2, variables.to_vec()).unwrap();
        let terms = Terms::of(&draws);
        let names = |panel: &Panel| panel.rows.iter().map(|row| row.name.clone()).collect();
        let found: Vec<Vec<String>> = panels(&terms.leading).iter().map(names).collect();
        assert_eq!(found, [vec!["a", "b"], vec!["huge"], vec!["tiny"]]);
    }
}
