//! Arrays that are too long for one buffer of a GPU.

use std::sync::{Arc, PoisonError};

use burn::tensor::Tensor;

use super::Batch;

impl Batch {
    /// It as `[draws, rows, width]`, cut into pieces of `length` rows. Those of data that stay on a
    /// device stay there too.
    pub(crate) fn pieces(&self, rows: usize, length: usize) -> Arc<[Self]> {
        let width = self.shape()[1..].iter().product::<usize>() / rows;
        let whole = self.clone().with_shape(&[self.draws(), rows, width]);
        if rows <= length {
            return [whole].into();
        }
        let cut = || {
            let tensor = Tensor::<3>::from_dispatch(whole.dispatch().clone());
            let piece = |first: usize| {
                let piece = tensor.clone().narrow(1, first, length.min(rows - first));
                Self::from_dispatch(piece.into_dispatch()).resident()
            };
            (0..rows).step_by(length).map(piece).collect::<Arc<[Self]>>()
        };
        let Some(copies) = self.copies.as_ref().filter(|_| !self.is_tracked()) else {
            return cut();
        };
        let mut known = copies.pieces.lock().unwrap_or_else(PoisonError::into_inner);
        Arc::clone(known.entry([rows, length]).or_insert_with(cut))
    }

    /// A row for each draw, on the current device.
    pub(crate) fn as_rows(&self) -> Tensor<2> {
        self.reshaped([self.draws(), self.shape()[1..].iter().product()])
    }

    /// A piece of one draw as `[rows, width]`, on the current device.
    pub(crate) fn as_table(&self) -> Tensor<2> {
        self.reshaped([self.shape()[1], self.shape()[2]])
    }
}
