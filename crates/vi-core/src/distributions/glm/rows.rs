//! The numbers of a design matrix.

use std::any::Any;
use std::sync::{Arc, OnceLock};

use burn::tensor::Tensor;

use crate::arrays::{Values, pick};
use crate::composed::sums::in_blocks;
use crate::{Batch, Data, Problem};

#[derive(Clone, Debug)]
pub(super) struct Rows {
    pub count: usize,
    pub columns: usize,
    pub groups: usize,
    /// Columns and levels in all.
    pub width: usize,
    /// `[count, columns]`, shared with the matrix that was given.
    pub dense: Values,
    /// `[count, groups]`: the coefficient of each row's level.
    pub slots: Vec<u32>,
    /// `[count, groups]`: what multiplies that coefficient. Empty while all are 1.
    pub multipliers: Vec<f64>,
    pub offsets: Vec<f64>,
    /// The four arrays above, to stay on a device; made when one needs them.
    pub tables: OnceLock<[Data; 4]>,
    /// The same as a GPU's kernels take them.
    pub on_gpu: OnceLock<Arc<dyn Any + Send + Sync>>,
}

impl Rows {
    /// The multipliers in a row: one for each group, or none.
    #[inline(always)]
    pub fn multiplied(&self) -> usize {
        if self.multipliers.is_empty() { 0 } else { self.groups }
    }

    #[inline(always)]
    pub fn multipliers_of(&self, row: usize) -> &[f64] {
        &self.multipliers[row * self.multiplied()..][..self.multiplied()]
    }

    /// These `rows`, on the host.
    pub fn select(&self, rows: &[usize]) -> Self {
        Self {
            count: rows.len(),
            dense: Batch::from_host(
                pick(&self.dense, self.columns, rows),
                &[1, rows.len(), self.columns],
            )
            .values(),
            slots: pick(&self.slots, self.groups, rows),
            multipliers: pick(&self.multipliers, self.multiplied(), rows),
            offsets: pick(&self.offsets, 1, rows),
            tables: OnceLock::new(),
            on_gpu: OnceLock::new(),
            ..*self
        }
    }

    pub fn tables(&self) -> &[Data; 4] {
        self.tables.get_or_init(|| {
            let table = |values: Batch, width| Data::of(values.with_shape(&[1, self.count, width]));
            [
                table((&self.dense[..]).into(), self.columns),
                table((&self.slots).into(), self.groups),
                table((&self.multipliers).into(), self.multiplied()),
                table((&self.offsets).into(), 1),
            ]
        })
    }

    /// The predictor in Burn's operations.
    pub fn composed(&self, coefficients: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let [dense, slots, multipliers, offsets] = self.tables();
        let mut total = offsets.to_tensor::<2>()?.transpose();
        if self.columns > 0 {
            let slopes = coefficients.clone().narrow(1, 0, self.columns);
            let columns = dense.to_tensor::<2>()?.transpose();
            total = total + in_blocks(columns, 1, |columns| slopes.clone().matmul(columns));
        }
        for group in 0..self.groups {
            let slots = slots.to_tensor::<2>()?.narrow(1, group, 1).transpose();
            let effects =
                |slots: Tensor<2>| coefficients.clone().select(1, slots.flatten(0, 1).int());
            let mut effects = in_blocks(slots, 1, effects);
            if self.multiplied() > 0 {
                effects = effects * multipliers.to_tensor::<2>()?.narrow(1, group, 1).transpose();
            }
            total = total + effects;
        }
        Ok(total)
    }
}
