//! Sums over rows on threads, in an order that the shape alone decides.

use std::ops::Range;

use vi_math::simd::add_scaled;
use vi_runtime::{InputError, Team};

use crate::snapshot::snapshot_fields;

/// About this many operations repay the cost of handing a task to another thread.
const GRAIN: usize = 1 << 17;
const MOST_TASKS: usize = 64;

/// The fewest rows worth a task, if each takes about `cost` operations.
pub fn rows_per_task(cost: usize) -> usize {
    GRAIN.div_ceil(cost.max(1)).max(32)
}

/// A number and an array, each summed over rows.
#[derive(Clone, Debug)]
pub struct Sums {
    pub value: f64,
    pub array: Vec<f64>,
}

snapshot_fields!(Sums: value, array);

impl Sums {
    /// Summed over the ranks too, in one message.
    pub fn over(mut self, team: &Team) -> Result<Self, InputError> {
        if team.ranks() > 1 {
            self.array.push(self.value);
            team.sum(&mut self.array)?;
            self.value = self.array.pop().unwrap_or(f64::NAN);
        }
        Ok(self)
    }
}

/// How to divide `rows` rows, whose sums fill an array of `width`.
#[derive(Clone, Copy)]
pub struct Split {
    pub rows: usize,
    pub rows_per_task: usize,
    pub width: usize,
}

impl Split {
    /// `work` adds a range's terms to the array, and returns the range's value.
    pub fn sum(self, work: impl Fn(Range<usize>, &mut [f64]) -> f64 + Sync) -> Sums {
        self.sum_with(&mut [], |rows, _, array| work(rows, array))
    }

    /// As [`sum`](Self::sum); `work` also gets its rows' equal shares of `memory`.
    pub fn sum_with(
        mut self,
        memory: &mut [f64],
        work: impl Fn(Range<usize>, &mut [f64], &mut [f64]) -> f64 + Sync,
    ) -> Sums {
        self.rows_per_task = self.rows_per_task.max(self.rows.div_ceil(MOST_TASKS)).max(1);
        self.halve(0..self.rows, memory, &work)
    }

    fn halve(
        self,
        rows: Range<usize>,
        memory: &mut [f64],
        work: &(impl Fn(Range<usize>, &mut [f64], &mut [f64]) -> f64 + Sync),
    ) -> Sums {
        let half = rows.len() / 2;
        if half < self.rows_per_task {
            let mut array = vec![0.0; self.width];
            return Sums { value: work(rows, memory, &mut array), array };
        }
        let (first, second) = memory.split_at_mut(memory.len() / rows.len() * half);
        let (mut left, right) = rayon::join(
            || self.halve(rows.start..rows.start + half, first, work),
            || self.halve(rows.start + half..rows.end, second, work),
        );
        add_scaled(&mut left.array, 1.0, &right.array);
        Sums { value: left.value + right.value, ..left }
    }
}
