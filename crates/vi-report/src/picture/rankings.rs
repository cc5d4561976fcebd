//! The top words of topics, or the top columns of factors.

use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use crate::chart::{Scale, percentage};
use crate::sample::{drawable, largest, rounded};
use crate::text;

const MOST_LISTS: usize = 100;
const MOST_ENTRIES: usize = 10;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rankings {
    total: usize,
    lists: Vec<List>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct List {
    number: usize,
    share: Option<f64>,
    entries: Vec<(String, f64)>,
}

impl Rankings {
    pub fn of_factors(columns: &[String], factors: &[Vec<f64>]) -> Self {
        let list = |(factor, number): (&Vec<f64>, usize)| {
            let named = &factor[..factor.len().min(columns.len())];
            List { number, share: None, entries: top(named, |at| &columns[at]) }
        };
        let lists = factors.iter().zip(1..).take(MOST_LISTS).map(list).collect();
        Self { total: factors.len(), lists }
    }

    /// The largest topics come first.
    pub fn of_topics(shares: &[f64], words: &[Vec<(String, f64)>]) -> Self {
        let share = |topic: usize| shares.get(topic).copied().filter(|&share| drawable(share));
        let sizes: Vec<f64> = (0..words.len()).map(|topic| share(topic).unwrap_or(0.0)).collect();
        let list = |topic: usize| {
            let probabilities: Vec<f64> = words[topic].iter().map(|word| word.1).collect();
            List {
                number: topic + 1,
                share: share(topic).map(|share| rounded(share, 1.0)),
                entries: top(&probabilities, |at| &words[topic][at].0),
            }
        };
        let lists = largest(&sizes, MOST_LISTS).into_iter().map(list).collect();
        Self { total: words.len(), lists }
    }

    /// `kind` names one list, and `entries` what it lists.
    pub fn draw(&self, kind: &str, entries: &str) -> Markup {
        let singular = kind.to_lowercase();
        html! {
            div.rankings { @for list in &self.lists { (list.draw(kind)) } }
            figcaption {
                "The top " (entries) " of each " (singular) ", with bars for their weights in it."
                @if self.lists.iter().any(|list| list.share.is_some()) {
                    " Percentages are shares of the corpus."
                }
                (text::part_shown(self.lists.len(), self.total, &format!("{singular}s")))
            }
        }
    }
}

impl List {
    fn draw(&self, kind: &str) -> Markup {
        let scale = Scale::spanning(self.entries.iter().map(|entry| entry.1.abs()).chain([0.0]));
        html! {
            div {
                h3 {
                    (kind) " " (self.number)
                    @if let Some(share) = self.share { " " small { (text::percent(share)) } }
                }
                ol { @for (name, weight) in &self.entries {
                    @let length = if *weight == 0.0 { 0.0 } else { scale.fraction(weight.abs()) };
                    li.negative[*weight < 0.0] style={ "--bar:" (percentage(length)) } {
                        span { (text::name(name)) } " "
                        small { (text::to_spread(*weight, scale.high())) }
                    }
                } }
            }
        }
    }
}

fn top<'a>(weights: &[f64], name: impl Fn(usize) -> &'a String) -> Vec<(String, f64)> {
    let entry = |at: usize| (text::name(name(at)), rounded(weights[at], weights[at]));
    largest(weights, MOST_ENTRIES).into_iter().map(entry).collect()
}
