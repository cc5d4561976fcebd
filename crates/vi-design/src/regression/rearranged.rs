//! The same rows, chosen, merged or coded otherwise. None of it is part of the stable API.

use std::borrow::Cow;
use std::collections::HashMap;

use vi_runtime::{InputError, Team};

use super::data::{Column, RegressionData};
use super::term::Group;

impl RegressionData {
    /// The distinct rows, sorted so that their first order cannot matter, with their
    /// [`counts`](Self::counts).
    #[doc(hidden)]
    pub fn distinct(&self) -> Self {
        let numeric: Vec<&Vec<f64>> = self
            .columns
            .iter()
            .chain([&self.response])
            .map(|column| &column.values)
            .chain(&self.offset)
            .chain(self.groups.iter().flat_map(|group| &group.slope))
            .collect();
        let compare = |&a: &usize, &b: &usize| {
            let by_level = self.groups.iter().map(|group| group.codes[a].cmp(&group.codes[b]));
            let mut orders =
                by_level.chain(numeric.iter().map(|values| values[a].total_cmp(&values[b])));
            orders.find(|order| order.is_ne()).unwrap_or(std::cmp::Ordering::Equal)
        };
        let mut order: Vec<usize> = (0..self.rows()).collect();
        order.sort_unstable_by(compare);
        let (rows, counts): (Vec<usize>, Vec<f64>) = order
            .chunk_by(|a, b| compare(a, b).is_eq())
            .map(|equal| (equal[0], equal.len() as f64))
            .unzip();
        Self { counts: Some(counts), ..self.picked(&rows) }
    }

    /// How often each row occurs.
    #[doc(hidden)]
    pub fn counts(&self) -> Vec<f64> {
        self.counts.clone().unwrap_or_else(|| vec![1.0; self.rows()])
    }

    /// These rows, with all the levels.
    pub(crate) fn picked(&self, rows: &[usize]) -> Self {
        let pick = |values: &Vec<f64>| rows.iter().map(|&row| values[row]).collect();
        let column =
            |column: &Column| Column { name: column.name.clone(), values: pick(&column.values) };
        let group = |group: &Group| Group {
            name: group.name.clone(),
            levels: group.levels.clone(),
            codes: rows.iter().map(|&row| group.codes[row]).collect(),
            slope: group.slope.as_ref().map(pick),
        };
        Self {
            response: column(&self.response),
            columns: self.columns.iter().map(column).collect(),
            groups: self.groups.iter().map(group).collect(),
            offset: self.offset.as_ref().map(pick),
            counts: self.counts.as_ref().map(pick),
        }
    }

    /// The rows of all ranks, in their order.
    pub(crate) fn joined(mut self, team: &Team) -> Result<Self, InputError> {
        let columns = self.columns.iter_mut().chain([&mut self.response]);
        for values in columns.map(|column| &mut column.values).chain(&mut self.offset) {
            *values = team.gather(std::mem::take(values))?.concat();
        }
        for group in &mut self.groups {
            group.codes = team.gather(std::mem::take(&mut group.codes))?.concat();
            if let Some(values) = &mut group.slope {
                *values = team.gather(std::mem::take(values))?.concat();
            }
        }
        Ok(self)
    }

    /// Adds a grouping factor with the name and levels of `like`, and each row's position in them.
    #[doc(hidden)]
    pub fn coded_group(mut self, like: &Group, codes: Vec<usize>) -> Self {
        self.groups.push(Group {
            name: like.name.clone(),
            levels: like.levels.clone(),
            codes,
            slope: None,
        });
        self
    }

    /// Data with no rows, given the `labels` of each grouping factor by its position.
    pub(crate) fn with_levels(mut self, labels: impl Fn(usize) -> Vec<String>) -> Self {
        for (position, group) in self.groups.iter_mut().enumerate() {
            group.levels = Group::new("", labels(position)).levels;
        }
        self
    }

    /// With the levels of `outline`, which include its own.
    #[doc(hidden)]
    pub fn coded_as(&self, outline: &Self) -> Cow<'_, Self> {
        let mut coded = Cow::Borrowed(self);
        for (at, (group, all)) in self.groups.iter().zip(&outline.groups).enumerate() {
            if group.levels != all.levels {
                let positions: HashMap<&String, usize> = all.levels.iter().zip(0..).collect();
                // A level that was not there before gets a code that no design accepts.
                let moved = |level| positions.get(level).copied().unwrap_or(all.levels.len());
                let moved: Vec<usize> = group.levels.iter().map(moved).collect();
                let codes = group.codes.iter().map(|&code| moved[code]).collect();
                coded.to_mut().groups[at] =
                    Group { codes, slope: group.slope.clone(), ..all.clone() };
            }
        }
        coded
    }
}
