//! A regression's summed log density on a GPU.

use std::sync::Arc;

use burn::tensor::Tensor;

use super::response::Response;
use super::rows::Rows;
use crate::Batch;
use crate::device::longest_piece;
use crate::distributions::on_gpu::density;
use crate::distributions::{BernoulliLogit, BernoulliProbit, Normal, PoissonLog};
use crate::fused::tiles::spans;
use crate::gpu::Formula;
use crate::gpu::regression::Piece;
use crate::gpu::sums::add_up;

/// A piece leaves room for the slopes of this many draws in its predictors.
const DRAWS: usize = 64;

/// The rows in each piece, and the pieces.
type Uploaded = (usize, Vec<Piece>);

fn uploaded(rows: &Rows) -> Uploaded {
    let Rows { count, columns, groups, width, .. } = *rows;
    let length = (longest_piece() / (columns + groups + 1).max(DRAWS)).max(1);
    let piece = |span: std::ops::Range<usize>| {
        let mut table = Vec::with_capacity(span.len() * (columns + groups + 1));
        for row in span.clone() {
            let multipliers =
                rows.multipliers_of(row).iter().chain(std::iter::repeat(&1.0)).take(groups);
            let numbers = rows.dense[row * columns..][..columns].iter().chain(multipliers);
            table.extend(numbers.chain([&rows.offsets[row]]).map(|&number| number as f32));
        }
        Piece::new(
            &table,
            &rows.slots[span.start * groups..span.end * groups],
            [columns, groups, width],
        )
    };
    (length, spans(0..count, length).map(piece).collect())
}

/// For one draw of the `response`, and at most one sd for each draw of the `coefficients`.
pub(super) fn log_likelihood(
    rows: &Rows,
    family: &Response,
    [coefficients, response]: [&Batch; 2],
    counts: Option<&Batch>,
) -> Tensor<2> {
    let (formula, sd): (Formula, _) = match family {
        Response::Gaussian { sd } => (density::<Normal, 2>, Some(sd.as_rows())),
        Response::Logit => (density::<BernoulliLogit, 1>, None),
        Response::Probit => (density::<BernoulliProbit, 1>, None),
        Response::Poisson => (density::<PoissonLog, 1>, None),
    };
    let kept = rows.on_gpu.get_or_init(|| Arc::new(uploaded(rows)));
    let (length, pieces): &Uploaded = kept.downcast_ref().expect("only this function sets it");
    let cut = |column: &Batch| column.pieces(rows.count, *length);
    let (draws, coefficients, response, counts) =
        (coefficients.draws(), coefficients.as_rows(), cut(response), counts.map(cut));
    let of_piece = |(at, piece): (usize, &Piece)| {
        let (given, counts) = ([coefficients.clone(), response[at].as_rows()], counts.as_ref());
        (
            piece.log_likelihood(formula, given, [sd.clone(), counts.map(|all| all[at].as_rows())]),
            1.0,
        )
    };
    add_up(&Vec::from_iter(pieces.iter().enumerate().map(of_piece)), draws, 0.0)
}
