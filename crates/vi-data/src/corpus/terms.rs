//! Numbering terms as they are met, and again once all have been counted.

use std::collections::HashMap;

/// Names in the order in which they were met.
#[derive(Default)]
pub struct Names {
    pub names: Vec<String>,
    ids: HashMap<String, usize>,
}

impl Names {
    /// The position of `name`, which is added if it is new.
    pub fn id(&mut self, name: &str) -> usize {
        self.ids.get(name).copied().unwrap_or_else(|| {
            self.ids.insert(name.to_owned(), self.names.len());
            self.names.push(name.to_owned());
            self.names.len() - 1
        })
    }
}

/// The new position of each of `terms` whose total is at least `least`. Only with `sort` do they
/// move and the others go, since other files may refer to terms by position.
pub fn renumber(
    terms: &mut Vec<String>,
    totals: &[f64],
    least: f64,
    sort: bool,
) -> Vec<Option<usize>> {
    let is_counted = |id: usize| totals[id] > 0.0 && totals[id] >= least;
    let mut kept = Vec::from_iter(terms.drain(..).zip(0..));
    if sort {
        kept.retain(|&(_, id)| is_counted(id));
        kept.sort_unstable();
    }
    let mut positions = vec![None; totals.len()];
    for (term, id) in kept {
        positions[id] = is_counted(id).then_some(terms.len());
        terms.push(term);
    }
    positions
}
