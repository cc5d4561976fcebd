//! The levels of a factor whose rows come in pieces, and on several ranks.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use vi_runtime::Team;

use super::frame::Frame;
use super::groups::joined;
use crate::Result;
use crate::cell::label;

/// Only this many entries keep their first place, for messages.
const PLACED: usize = 64;

/// Numbers the combinations of some columns' labels as they are met.
pub struct Dictionary {
    columns: Vec<String>,
    ids: HashMap<Vec<String>, usize>,
    entries: Vec<Entry>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Entry {
    /// One for each column; after [`Dictionary::pool`], one in all.
    pub labels: Vec<String>,
    pub rows: usize,
    pub place: Option<String>,
}

/// What the ranks have agreed.
pub struct Pooled {
    /// In R's order.
    pub levels: Vec<String>,
    /// The level of each of this rank's numbers.
    pub own: Vec<String>,
    pub entries: Vec<Entry>,
}

impl Dictionary {
    pub fn new(columns: Vec<String>) -> Self {
        Self { columns, ids: HashMap::new(), entries: Vec::new() }
    }

    pub fn size(&self) -> usize {
        self.entries.len()
    }

    /// The number of each row's labels.
    pub fn number(&mut self, frame: &Frame) -> Vec<f64> {
        let mut columns =
            Vec::from_iter(self.columns.iter().map(|name| frame.spellings(name).into_iter()));
        let mut labels = Vec::new();
        let id = |row: usize| {
            labels.clear();
            labels.extend(columns.iter_mut().filter_map(Iterator::next));
            let id = self.ids.get(&labels).copied().unwrap_or_else(|| {
                let id = self.entries.len();
                let place = (id < PLACED).then(|| frame.table.place(frame.kept[row]));
                self.ids.insert(labels.clone(), id);
                self.entries.push(Entry { labels: labels.clone(), rows: 0, place });
                id
            });
            self.entries[id].rows += 1;
            id as f64
        };
        (0..frame.rows()).map(id).collect()
    }

    pub fn pool(self, team: &Team) -> Result<Pooled> {
        let by_rank = team.gather(self.entries)?;
        let first: usize = by_rank[..team.rank()].iter().map(Vec::len).sum();
        let (own, mut entries) = (first..first + by_rank[team.rank()].len(), by_rank.concat());
        // How truth values are spelt depends on the whole column.
        for column in 0..self.columns.len() {
            let labels = entries.iter_mut().map(|entry| (&mut entry.labels[column], entry.rows));
            label::respell_truths(labels.collect());
        }
        entries.iter_mut().for_each(|entry| entry.labels = vec![joined(&entry.labels)]);
        let levels = label::levels(entries.iter().map(|entry| entry.labels[0].as_str()));
        let own = entries[own].iter().map(|entry| entry.labels[0].clone()).collect();
        Ok(Pooled { levels, own, entries })
    }
}

impl Pooled {
    /// The position in `levels`, which are these in any order, of each of this rank's numbers.
    pub fn codes(&self, levels: &[String]) -> Vec<usize> {
        let positions: HashMap<&String, usize> = levels.iter().zip(0..).collect();
        self.own.iter().map(|label| positions[label]).collect()
    }
}
