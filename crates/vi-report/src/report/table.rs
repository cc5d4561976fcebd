//! The parameters as numbers.

use maud::{Markup, html};
use vi_stats::Summary;

use super::intervals;
use super::terms::{Fold, Terms};
use crate::text;

const ELSEWHERE: &str = "The saved fit and its draws hold them all.";

pub fn section(terms: &Terms) -> Markup {
    html! {
        section {
            h2 { "Parameters" }
            @if !terms.leading.is_empty() {
                (table(terms.leading.iter().map(|term| &term.summary)))
            } @else if terms.folds.is_empty() {
                p.note { "This fit has no parameters." }
            }
            @for fold in terms.folds.iter().filter(|fold| fold.ranked.is_empty()) { (folded(fold)) }
            @if terms.left_out > 0 {
                p.note { (text::count(terms.left_out)) " more terms are not shown. " (ELSEWHERE) }
            }
        }
    }
}

/// The effects of each group's levels, in their order.
pub fn groups(terms: &Terms) -> Markup {
    let groups = Vec::from_iter(terms.folds.iter().filter(|fold| !fold.ranked.is_empty()));
    html! {
        @if !groups.is_empty() {
            section {
                h2 { "Groups" }
                p.note { "How far each level lies from the common fit: medians and central 95% intervals." }
                div.pair { @for fold in &groups { (intervals::ranked(&fold.name, &fold.ranked)) } }
                @for fold in &groups { (folded(fold)) }
            }
        }
    }
}

fn folded(fold: &Fold) -> Markup {
    let total = text::count(fold.total);
    html! {
        details {
            summary {
                (fold.name) " " small { (total) @if fold.total == 1 { " term" } @else { " terms" } }
            }
            @if fold.rows.len() < fold.total {
                p.note {
                    @if !fold.ranked.is_empty() {
                        "The plot has " (fold.ranked.len()) " levels, evenly spaced in that order. "
                    }
                    "The table has the first " (fold.rows.len()) " of " (total) " terms. "
                    (ELSEWHERE)
                }
            }
            (table(&fold.rows))
        }
    }
}

fn table<'a>(summaries: impl IntoIterator<Item = &'a Summary>) -> Markup {
    let rows = html! {
        @for row in summaries {
            // The interval rather than the sd, which a heavy tail inflates.
            @let number = |value| text::to_spread(value, (row.upper - row.lower) / 4.0);
            @let [of_mean, of_sd] = row.marks();
            tr {
                th scope="row" { (text::name(&row.name)) }
                td { (number(row.mean)) (of_mean) }
                td { (number(row.sd)) (of_sd) }
                @for value in [row.lower, row.median, row.upper] { td { (number(value)) } }
            }
        }
    };
    text::table(&["Parameter", "Mean", "SD", "2.5%", "50%", "97.5%"], rows)
}
