//! The Poisson log density of counts whose rates are a product of two matrices, a block at a time.

use vi_math::simd::{sum, vectorized};
use vi_math::special::{ln_of_normal, x_ln_y};

use super::powers::{Powers, split};
use super::small_counts::SmallCounts;
use super::thin::{Combinations, InnerProducts, PADDING};

/// The rows and the most columns of a block of rates, which stays in cache.
pub(crate) const HEIGHT: usize = 40;
const WIDEST: usize = 768;
/// Factors in this range give rates and quotients that need no guard.
const TAME: std::ops::RangeInclusive<f64> = 1e-60..=1e60;

/// With fewer cells for each possible count, the products of [`Powers`] cost more than logarithms.
const CELLS_FOR_EACH_COUNT: usize = 32;

/// The counts in small form, if that pays where one [`Part`] has this many `cells`.
pub(crate) fn small_form(counts: &[f64], cells: usize) -> Option<SmallCounts> {
    SmallCounts::of(counts).filter(|small| cells >= CELLS_FOR_EACH_COUNT * small.largest_code)
}

/// Some rows of counts, of which those that are NaN are missing.
#[derive(Clone, Copy)]
pub(crate) struct Counts<'a> {
    pub values: &'a [f64],
    /// Their codes, and the largest of all.
    pub small: Option<(&'a [u16], usize)>,
}

/// What some rows of one draw add to the value and to the gradients.
#[derive(Clone, Default)]
pub(crate) struct Part {
    pub value: f64,
    pub in_left: Vec<f64>,
    pub in_right: Vec<f64>,
}

/// Room for `length` zeros that starts a cache line, so that no load straddles two.
fn aligned(buffer: &mut Vec<f64>, length: usize) -> &mut [f64] {
    const LINE: usize = 64;
    buffer.clear();
    buffer.resize(length + LINE / size_of::<f64>(), 0.0);
    let skipped = buffer.as_ptr().addr().wrapping_neg() % LINE / size_of::<f64>();
    &mut buffer[skipped..][..length]
}

impl Part {
    /// Both factors have `rank` columns. For small counts the value leaves out -Σ ln count!, and for
    /// others its largest, from which their terms do not cancel.
    pub fn of([lefts, rights]: [&[f64]; 2], rank: usize, counts: Counts, tracked: bool) -> Self {
        let (rows, columns) = (lefts.len() / rank, rights.len() / rank);
        let zeros = |factor: &[f64]| vec![0.0; if tracked { factor.len() } else { 0 }];
        let mut part = Self { value: 0.0, in_left: zeros(lefts), in_right: zeros(rights) };
        let is_tame = |factor: &[f64]| {
            factor.iter().fold(true, |all, x| all & (x >= TAME.start()) & (x <= TAME.end()))
        };
        let mut powers = counts
            .small
            .filter(|_| is_tame(lefts) && is_tame(rights))
            .map(|(codes, largest)| (codes, Powers::up_to(largest)));
        if counts.small.is_some() && powers.is_none() {
            let present = counts.values.iter().filter(|count| !count.is_nan());
            part.value = present.map(|&count| x_ln_y(count, count) - count).sum();
        }
        let span = columns.div_ceil(columns.div_ceil(WIDEST)).next_multiple_of(PADDING);
        let (mut buffer, mut by_factor) = (Vec::new(), Vec::new());
        for first in (0..columns).step_by(span) {
            // SIMD runs along a row of counts. The padding's rates are 0, which serve as its slopes.
            let length = span.min(columns - first);
            let width = length.next_multiple_of(PADDING);
            let room = aligned(&mut buffer, (2 * rank + HEIGHT.min(rows) + 1) * width);
            let (factors, room) = room.split_at_mut(rank * width);
            let (in_factors, room) = room.split_at_mut(rank * width);
            let (terms, cells) = room.split_at_mut(width);
            for (column, own) in rights[first * rank..].chunks_exact(rank).take(length).enumerate()
            {
                own.iter().enumerate().for_each(|(k, &x)| factors[k * width + column] = x);
            }
            for (top, lefts) in (0..).step_by(HEIGHT).zip(lefts.chunks(HEIGHT * rank)) {
                let cells = &mut cells[..lefts.len() / rank * width];
                by_factor.clear();
                (0..rank)
                    .for_each(|k| by_factor.extend(lefts.chunks_exact(rank).map(|row| row[k])));
                Combinations::<false> { weights: &by_factor, rows: factors, target: cells, width }
                    .run();
                for (row, cells) in (top..).zip(cells.chunks_exact_mut(width)) {
                    let (cells, padding) = cells.split_at_mut(length);
                    let own = row * columns + first..row * columns + first + length;
                    match &mut powers {
                        Some((codes, powers)) => by_powers(cells, &codes[own], terms, powers),
                        None => by_logarithms(cells, &counts.values[own], terms),
                    }
                    padding.fill(0.0);
                }
                if tracked {
                    let target = &mut part.in_left[top * rank..][..lefts.len()];
                    InnerProducts { left: cells, right: factors, target, width }.run();
                    Combinations::<true> { weights: lefts, rows: cells, target: in_factors, width }
                        .run();
                }
            }
            part.value += sum(terms);
            let in_right = part.in_right.chunks_exact_mut(rank).skip(first).take(length);
            for (column, own) in in_right.enumerate() {
                own.iter_mut().enumerate().for_each(|(k, x)| *x = in_factors[k * width + column]);
            }
        }
        part.value += powers.map_or(0.0, |(_, powers)| powers.ln());
        part
    }
}

/// Replaces each rate by the slope in it, and adds its log density less the largest value to `terms`.
fn by_logarithms(cells: &mut [f64], counts: &[f64], terms: &mut [f64]) {
    vectorized(
        #[inline(always)]
        || {
            // Two short loops overlap their divisions and series better than one long one.
            for ((cell, term), &count) in cells.iter_mut().zip(&mut *terms).zip(counts) {
                let (rate, quotient) = (*cell, count / *cell);
                let quotient = if count > 0.0 { quotient } else { 0.0 };
                let gap = if rate >= 0.0 { count - rate } else { f64::NAN };
                let gap = if quotient == f64::INFINITY { f64::NEG_INFINITY } else { gap };
                *cell = if count.is_nan() { 1.0 } else { quotient };
                *term += if count.is_nan() { 0.0 } else { gap };
            }
            for ((cell, term), &count) in cells.iter_mut().zip(terms).zip(counts) {
                let count = if count.is_nan() { 0.0 } else { count };
                *term = (-count).mul_add(ln_of_normal(*cell), *term);
                *cell -= 1.0;
            }
        },
    );
}

/// The same for tame rates, but the terms are count × ln rate - rate, of which the part that the
/// rates' mantissas make is left to `powers`.
fn by_powers(cells: &mut [f64], codes: &[u16], terms: &mut [f64], powers: &mut Powers) {
    powers.multiply(codes, |mantissas| {
        vectorized(
            #[inline(always)]
            || split_rates(cells, codes, terms, mantissas),
        );
    });
}

#[inline(always)]
fn split_rates(cells: &mut [f64], codes: &[u16], terms: &mut [f64], mantissas: &mut [f64]) {
    for ((cell, &code), (term, mantissa)) in
        cells.iter_mut().zip(codes).zip(terms.iter_mut().zip(mantissas))
    {
        let code = f64::from(code);
        let present = if code < 1.0 { code } else { 1.0 };
        let (count, (own, ln_of_rest)) = (code - present, split(*cell));
        *term = count.mul_add(ln_of_rest, (-present).mul_add(*cell, *term));
        (*cell, *mantissa) = (count / *cell - present, own);
    }
}
