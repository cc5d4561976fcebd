//! Long sums that stay accurate in f32. Added one by one, a million terms would lose three digits.

use burn::tensor::Tensor;

use crate::device::{is_recording, is_remote};
use crate::fused::Reduction;

/// The most terms in one of the partial sums.
const BLOCK: usize = 256;

/// The most rows in one product of matrices or one selection.
const ROWS: usize = 8192;

/// The sum of each row, `[rows, 1]`.
pub(crate) fn row_sums(terms: Tensor<2>) -> Tensor<2> {
    let [rows, columns] = terms.dims();
    if columns == 1 {
        return terms;
    }
    #[cfg(feature = "wgpu")]
    if crate::device::has_kernels() && rows * columns > 0 {
        return crate::gpu::sums::add_up(&[(terms, 1.0)], rows, 0.0);
    }
    if columns <= BLOCK || !is_remote() || is_recording() {
        return terms.sum_dim(1);
    }
    let (blocks, rest) = (columns / BLOCK, columns % BLOCK);
    let whole = terms.clone().narrow(1, 0, blocks * BLOCK).reshape([rows, blocks, BLOCK]);
    let total = row_sums(whole.sum_dim(2).reshape([rows, blocks]));
    if rest == 0 { total } else { total + terms.narrow(1, blocks * BLOCK, rest).sum_dim(1) }
}

pub(crate) fn reduced(terms: Tensor<2>, reduction: Reduction) -> Tensor<2> {
    if reduction == Reduction::Sum { row_sums(terms) } else { terms }
}

/// A column that is to be broadcast over many `items`, repeated so that its gradient is summed in
/// blocks too. Anything else is returned as it is.
pub(crate) fn spread(column: Tensor<2>, items: usize) -> Tensor<2> {
    let [rows, columns] = column.dims();
    if columns > 1 || items <= BLOCK * BLOCK || !column.is_tracked() {
        return column;
    }
    let blocks = items.div_ceil(BLOCK);
    // A product, because consecutive expansions would share one backward sum.
    let once = column.expand([rows, blocks]).reshape([rows, blocks, 1]) * 1.0;
    once.expand([rows, blocks, BLOCK]).reshape([rows, blocks * BLOCK]).narrow(1, 0, items)
}

/// `of(rows)`, computed on blocks along `axis`. The gradient of whatever else it reads is a sum
/// over the rows, which a product or a selection would otherwise take one by one.
pub(crate) fn in_blocks<const D: usize>(
    rows: Tensor<D>,
    axis: usize,
    of: impl Fn(Tensor<D>) -> Tensor<D>,
) -> Tensor<D> {
    let count = rows.dims()[axis];
    if count <= ROWS || !is_remote() || is_recording() {
        return of(rows);
    }
    let block = |first: usize| of(rows.clone().narrow(axis, first, ROWS.min(count - first)));
    Tensor::cat((0..count).step_by(ROWS).map(block).collect(), axis)
}
