//! How many draws a large model can afford.

/// As many draws as fit in some count of numbers, within limits.
#[derive(Clone, Copy, Debug)]
pub struct DrawBudget {
    /// Of all the draws together.
    pub numbers: usize,
    /// However large a draw is.
    pub fewest: usize,
    /// However small it is.
    pub most: usize,
}

impl DrawBudget {
    /// For a fit whose summaries come from its draws: 32 MB of them.
    pub const SAMPLED: Self = Self { numbers: 4_000_000, fewest: 100, most: 4000 };
    /// For a fit in closed form, whose summaries are exact and need no draws.
    pub const CLOSED_FORM: Self = Self { numbers: 1_000_000, fewest: 10, most: 4000 };

    /// How many draws of this `size` it allows.
    pub fn count(self, size: usize) -> usize {
        (self.numbers / size.max(1)).clamp(self.fewest, self.most)
    }
}
