//! The same rows, chosen, merged or coded otherwise. None of it is part of the stable API.

use std::borrow::Cow;
use std::collections::HashMap;

use vi_runtime::{InputError, Team};

use super::data::{Column, RegressionData};
use super::smooth::Smooth;
use super::term::Group;

impl RegressionData {
    /// The distinct rows, sorted so that their first order cannot matter, with their
    /// [`counts`](Self::counts).
    #[doc(hidden)]
    pub fn distinct(&self) -> Self {
        let columns = self.columns.iter().chain([&self.response]).map(|column| &column.values);
        let numeric: Vec<&Vec<f64>> = columns
            .chain(&self.offset)
            .chain(self.groups.iter().flat_map(|group| &group.slope))
            .chain(self.smooth_columns())
            .chain(self.companions.iter().map(|own| &own.1))
            .collect();
        let compare = |&a: &usize, &b: &usize| {
            let by_level = self.groups.iter().map(|group| group.codes[a].cmp(&group.codes[b]));
            let mut orders =
                by_level.chain(numeric.iter().map(|values| values[a].total_cmp(&values[b])));
            orders.find(|order| order.is_ne()).unwrap_or(std::cmp::Ordering::Equal)
        };
        let weights = self.counts();
        let mut order = Vec::from_iter((0..self.rows()).filter(|&row| weights[row] > 0.0));
        order.sort_unstable_by(compare);
        let (rows, counts): (Vec<usize>, Vec<f64>) = order
            .chunk_by(|a, b| compare(a, b).is_eq())
            .map(|equal| (equal[0], equal.iter().map(|&row| weights[row]).sum::<f64>()))
            .unzip();
        Self { counts: Some(counts), ..self.picked(&rows) }
    }

    /// How often each row counts.
    #[doc(hidden)]
    pub fn counts(&self) -> Vec<f64> {
        self.counts.clone().unwrap_or_else(|| vec![1.0; self.rows()])
    }

    /// These rows, with all the levels.
    #[doc(hidden)]
    pub fn picked(&self, rows: &[usize]) -> Self {
        let pick = |values: &Vec<f64>| rows.iter().map(|&row| values[row]).collect();
        let column =
            |column: &Column| Column { name: column.name.clone(), values: pick(&column.values) };
        let group = |group: &Group| {
            let codes = rows.iter().map(|&row| group.codes[row]).collect();
            group.on_rows(codes, group.slope.as_ref().map(pick))
        };
        let smooth = |own: &Smooth| Smooth::new(&own.name, own.columns.iter().map(pick).collect());
        Self {
            response: column(&self.response),
            columns: self.columns.iter().map(column).collect(),
            groups: self.groups.iter().map(group).collect(),
            offset: self.offset.as_ref().map(pick),
            smooths: self.smooths.iter().map(smooth).collect(),
            companions: self.companions.as_ref().map(|(kind, values)| (*kind, pick(values))),
            counts: self.counts.as_ref().map(pick),
        }
    }

    /// The rows of all ranks, in their order.
    pub(crate) fn joined(mut self, team: &Team) -> Result<Self, InputError> {
        let columns = self.columns.iter_mut().chain([&mut self.response]);
        let optional = self.offset.iter_mut().chain(&mut self.counts);
        let optional = optional.chain(self.companions.iter_mut().map(|own| &mut own.1));
        let smooths = self.smooths.iter_mut().flat_map(|smooth| &mut smooth.columns);
        for values in columns.map(|column| &mut column.values).chain(optional).chain(smooths) {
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

    /// Without its groups' effects.
    #[doc(hidden)]
    pub fn without_groups(mut self) -> Self {
        self.groups.clear();
        self
    }

    /// With a function of each response in its place.
    pub(crate) fn recoded(&self, code: impl Fn(f64) -> f64) -> Self {
        let mut data = self.clone();
        data.response.values.iter_mut().for_each(|y| *y = code(*y));
        data
    }

    /// At most `most` rows with no weights, in which each of these occurs in proportion to its weight.
    #[doc(hidden)]
    pub fn unweighted(&self, most: usize) -> Self {
        let (counts, mut rows, mut due) = (self.counts(), Vec::new(), 0.5);
        let total: f64 = counts.iter().sum();
        let share = total.round().clamp(1.0, most as f64) / total;
        for (row, count) in counts.iter().enumerate() {
            due += share * count;
            rows.resize(due as usize, row);
        }
        Self { counts: None, ..self.picked(&rows) }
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
                coded.to_mut().groups[at] = all.on_rows(codes, group.slope.clone());
            }
        }
        coded
    }
}
