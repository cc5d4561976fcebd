//! The maps onto simplices and positive increasing vectors, on the host.

use vi_math::simd::vectorized;
use vi_math::special::{exp, softplus_and_sigmoid};

use super::{node, weighted};
use crate::Batch;

/// The log of each piece of a stick, `[rows, breaks + 1]`, from the log odds of at least one break.
pub(crate) fn log_pieces(log_odds: &Batch) -> Batch {
    let (values, rows, breaks) = (log_odds.values(), log_odds.draws(), log_odds.last_axis());
    // Of the size of each log odds: ln(1 + e^-size), and the chance of the less likely side.
    let (mut logs, mut chances) = (values.to_vec(), vec![0.0; values.len()]);
    vectorized(
        #[inline(always)]
        || {
            for (log, chance) in logs.iter_mut().zip(&mut chances) {
                (*log, *chance) = softplus_and_sigmoid(-log.abs());
            }
        },
    );
    let mut pieces = vec![0.0; rows * (breaks + 1)];
    let rows_of = values.chunks_exact(breaks).zip(logs.chunks_exact(breaks));
    for (pieces, (odds, logs)) in pieces.chunks_exact_mut(breaks + 1).zip(rows_of) {
        let mut left = 0.0;
        for ((piece, &odds), log) in pieces.iter_mut().zip(odds).zip(logs) {
            *piece = left - log + if odds < 0.0 { odds } else { 0.0 };
            left -= log + if odds > 0.0 { odds } else { 0.0 };
        }
        pieces[breaks] = left;
    }
    node([log_odds], pieces, &[rows, breaks + 1], move |upstream| {
        let rows = chances.chunks_exact_mut(breaks).zip(values.chunks_exact(breaks));
        for ((chances, odds), upstream) in rows.zip(upstream.chunks_exact(breaks + 1)) {
            let mut later = upstream[breaks];
            for ((chance, odds), &own) in chances.iter_mut().zip(odds).zip(upstream).rev() {
                // Chosen by arithmetic, since the sign could not be predicted.
                let is_likely = f64::from(u8::from(odds.is_sign_positive()));
                let signed = chance.copysign(*odds);
                let (taken, left) = (is_likely - signed, (1.0 - is_likely) + signed);
                (*chance, later) = (weighted(own, left) - weighted(later, taken), later + own);
            }
        }
        [chances]
    })
}

/// eˣ of each element, which is first raised to `least`. Below that it has no slope.
pub(crate) fn exponentials(x: &Batch, least: f64) -> Batch {
    let mut values = x.to_vec();
    vectorized(
        #[inline(always)]
        || values.iter_mut().for_each(|x| *x = exp(if *x < least { least } else { *x })),
    );
    let (logs, mut slopes) = (x.values(), if x.is_tracked() { values.clone() } else { Vec::new() });
    node([x], values, x.shape(), move |upstream| {
        for ((slope, &log), &weight) in slopes.iter_mut().zip(&*logs).zip(upstream) {
            *slope = if log < least { 0.0 } else { weight * *slope };
        }
        [slopes]
    })
}

/// The running sums along each row.
pub(crate) fn running_sums(rows: &Batch) -> Batch {
    fn add_up<'a>(row: impl Iterator<Item = &'a mut f64>) {
        let mut total = 0.0;
        for x in row {
            total += *x;
            *x = total;
        }
    }
    let (mut sums, length) = (rows.to_vec(), rows.last_axis().max(1));
    sums.chunks_exact_mut(length).for_each(|row| add_up(row.iter_mut()));
    node([rows], sums, rows.shape(), move |upstream| {
        let mut slopes = upstream.to_vec();
        slopes.chunks_exact_mut(length).for_each(|row| add_up(row.iter_mut().rev()));
        [slopes]
    })
}
