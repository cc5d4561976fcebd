//! The order in which rows are visited.

use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};
use vi_stats::Rng;

/// Rows cut into batches whose sizes differ by at most one, so that no last batch is left tiny.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Epoch {
    /// Empty if every step sees all the data.
    order: Vec<usize>,
    steps: usize,
}

impl Epoch {
    pub fn whole() -> Self {
        Self { order: Vec::new(), steps: 1 }
    }

    pub fn of(rows: usize, batch_size: usize) -> Self {
        Self { order: (0..rows).collect(), steps: rows.div_ceil(batch_size) }
    }

    pub fn steps(&self) -> usize {
        self.steps
    }

    pub fn shuffle(&mut self, rng: &mut Rng) {
        self.order.shuffle(rng);
    }

    pub fn batch(&self, step: usize) -> Option<&[usize]> {
        let edge =
            |step: usize| (step as u128 * self.order.len() as u128 / self.steps as u128) as usize;
        (self.steps > 1).then(|| &self.order[edge(step)..edge(step + 1)])
    }

    /// Where each row comes in the epoch.
    pub fn ranks(&self) -> Vec<usize> {
        let mut ranks = vec![0; self.order.len()];
        self.order.iter().enumerate().for_each(|(rank, &row)| ranks[row] = rank);
        ranks
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_epoch_visits_each_row_once_in_even_batches() {
        for (rows, size) in [(10, 3), (101, 100), (7, 1), (1000, 64)] {
            let mut epoch = Epoch::of(rows, size);
            epoch.shuffle(&mut Rng::new(1));
            let batches: Vec<_> = (0..epoch.steps()).filter_map(|step| epoch.batch(step)).collect();
            assert!(
                batches.iter().all(|batch| (rows / epoch.steps()..=size).contains(&batch.len()))
            );
            let visited = batches.concat();
            assert!(!visited.is_sorted() && visited.len() == rows);
            assert!(epoch.ranks().into_iter().map(|rank| visited[rank]).eq(0..rows));
        }
    }
}
