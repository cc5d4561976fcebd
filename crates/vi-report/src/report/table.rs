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
            @for fold in &terms.folds { (folded(fold)) }
            @if terms.left_out > 0 {
                p.note { (text::count(terms.left_out)) " more terms are not shown. " (ELSEWHERE) }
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
            @if !fold.ranked.is_empty() { figure { (intervals::ranked(&fold.ranked)) } }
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

fn table<'a>(rows: impl IntoIterator<Item = &'a Summary>) -> Markup {
    html! {
        div.scroll {
            table {
                thead { tr {
                    @for heading in ["Parameter", "Mean", "SD", "2.5%", "50%", "97.5%"] {
                        th scope="col" { (heading) }
                    }
                } }
                tbody { @for row in rows {
                    // The interval rather than the sd, which a heavy tail inflates.
                    @let spread = (row.upper - row.lower) / 4.0;
                    tr {
                        th scope="row" { (text::name(&row.name)) }
                        @for (value, mark) in [row.mean, row.sd].into_iter().zip(row.marks()) {
                            td { (text::to_spread(value, spread)) (mark) }
                        }
                        @for value in [row.lower, row.median, row.upper] {
                            td { (text::to_spread(value, spread)) }
                        }
                    }
                } }
            }
        }
    }
}
