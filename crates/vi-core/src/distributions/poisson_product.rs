//! Counts whose rates are a product of two matrices, fused from the factors to the summed density.

use std::sync::LazyLock;

use burn::tensor::Tensor;
use vi_stats::Rng;
use vi_stats::simd::{add_scaled, sum, vectorized};
use vi_stats::special::{ln_gamma, x_ln_y};

use super::density::Domain;
use super::{Distribution, Poisson, Scalar};
use crate::arrays::{Layout, common_batch_shape, common_extent};
use crate::composed::sums::{in_blocks, row_sums};
use crate::composed::{fixed, flag};
use crate::device::is_remote;
use crate::fused::elementwise::chain;
use crate::fused::poisson_rates::{Counts, HEIGHT, Part, small_form};
use crate::fused::tiles::TILE;
use crate::fused::{fold_draws, for_each_task, node};
use crate::trace::{Obstacle, abandon};
use crate::{Batch, Problem, Support};

/// The draws are cut into about this many tasks; each has a gradient in the right factor of its own.
const TASKS: usize = 16;

/// A matrix of Poisson counts, in which cell (u, i) has the rate Σₖ `left`\[u, k\] `right`\[i, k\].
///
/// Its summed log density never stores the rates. With
/// [`observe_present`](crate::Context::observe_present), neither do missing cells slow it down.
///
/// ```
/// use vi_core::prelude::*;
///
/// let counts = PoissonProduct::new([[1.0, 2.0]], [[0.5, 0.25], [1.0, 1.0]]);
/// let density: f64 = counts.log_prob_sum(&[[0, 0]].into())?.into_scalar();
/// assert_eq!(density, -4.0);
/// # Ok::<(), vi_core::Problem>(())
/// ```
#[derive(Clone, Debug)]
pub struct PoissonProduct {
    left: Batch,
    right: Batch,
}

impl PoissonProduct {
    /// `left` is `[draws, rows, k]` and `right` is `[draws, columns, k]`; neither is negative.
    pub fn new(left: impl Into<Batch>, right: impl Into<Batch>) -> Self {
        Self { left: left.into(), right: right.into() }
    }

    fn layouts(&self) -> Result<([Layout; 2], usize), Problem> {
        let layouts = [self.left.layout("left", 1)?, self.right.layout("right", 1)?];
        if layouts[0].size != layouts[1].size || layouts.iter().any(|layout| layout.items == 0) {
            return Err(Problem::Shape(format!(
                "the factors have the shapes {:?} and {:?}; give them [rows, k] and [columns, k]",
                &self.left.shape()[1..],
                &self.right.shape()[1..]
            )));
        }
        Ok((layouts, common_extent(&layouts.map(|layout| Layout { items: 1, ..layout }))?.0))
    }

    fn rates(&self) -> Result<Tensor<3>, Problem> {
        self.layouts()?;
        let right = self.right.vectors()?.transpose();
        Ok(in_blocks(self.left.vectors()?, 1, |left| left.matmul(right.clone())))
    }

    fn require_cells(&self, value: &Batch) -> Result<(), Problem> {
        let (shape, cells) = (value.batch_shape("the counts", 0)?, self.batch_shape()?);
        common_batch_shape(&[("the counts", shape), ("the rates", &cells)])?;
        if shape.iter().product::<usize>() == cells.iter().product::<usize>() {
            return Ok(());
        }
        Err(Problem::Shape(format!("the counts have the shape {shape:?}; give them {cells:?}")))
    }

    /// The sum over the cells that are not NaN. Each term is measured from its largest value, where
    /// the rate equals the count, since in f32 the usual terms would cancel to noise.
    fn present(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        let (([left, right], draws), counts) = (self.layouts()?, value.values());
        #[cfg(feature = "wgpu")]
        if crate::device::has_kernels() {
            let (arrays, cells) = ([&self.left, &self.right, value], [left.items, right.items]);
            return Ok(super::on_gpu::poisson_product(arrays, cells, saturated(&counts)));
        }
        if is_remote() {
            abandon(Obstacle::LongKernel);
            let constant = saturated(&counts);
            let rates = self.rates()?.reshape([draws, counts.len()]);
            let counts = fixed(&value.scalars()?);
            let missing = counts.clone().is_nan();
            let counts = counts.mask_fill(missing.clone(), 0.0);
            let zero = flag(&counts, |count| count.equal_elem(0.0), 1.0);
            let quotients = (rates.clone() + zero.clone()) / (counts.clone() + zero);
            let terms = counts.clone() * quotients.log() + (counts - rates);
            let missing = missing.expand(terms.dims());
            return Ok(row_sums(terms.mask_fill(missing, 0.0)) + constant);
        }

        let (rows, columns, rank) = (left.items, right.items, left.size);
        let (lefts, rights) = (self.left.values(), self.right.values());
        let tracked = self.left.is_tracked() || self.right.is_tracked();
        let span = rows.div_ceil(TASKS.div_ceil(draws.max(1))).next_multiple_of(HEIGHT);
        let small = small_form(&counts, span.min(rows) * columns);
        let constant = small.as_ref().map_or_else(|| saturated(&counts), |own| -own.ln_factorials);
        let mut parts = vec![Part::default(); draws * rows.div_ceil(span)];
        let tasks = parts.iter_mut().enumerate().collect();
        for_each_task(tasks, draws * counts.len(), |(task, part): (usize, &mut Part)| {
            let (draw, first) = (task / rows.div_ceil(span), task % rows.div_ceil(span) * span);
            let length = span.min(rows - first);
            let lefts = &lefts[left.range(draw, first).start..][..length * rank];
            let rights = &rights[right.range(draw, 0).start..][..columns * rank];
            let cells = first * columns..(first + length) * columns;
            let small = small.as_ref().map(|own| (&own.codes[cells.clone()], own.largest_code));
            *part =
                Part::of([lefts, rights], rank, Counts { values: &counts[cells], small }, tracked);
        });

        let mut in_left = Vec::with_capacity(parts.iter().map(|part| part.in_left.len()).sum());
        let (mut totals, mut in_right) = (Vec::new(), Vec::new());
        for parts in parts.chunks(rows.div_ceil(span)) {
            totals.push(parts.iter().map(|part| part.value).sum::<f64>() + constant);
            let first = in_right.len();
            in_right.resize(first + parts[0].in_right.len(), 0.0);
            for part in parts {
                in_left.extend_from_slice(&part.in_left);
                add_scaled(&mut in_right[first..], 1.0, &part.in_right);
            }
        }
        let lengths = [left, right].map(|layout| layout.draws * layout.items * rank);
        let pullback = move |upstream: &[f64]| {
            [
                fold_draws(chain(in_left, upstream), lengths[0]),
                fold_draws(chain(in_right, upstream), lengths[1]),
            ]
        };
        Ok(node([&self.left, &self.right], totals, &[draws, 1], pullback).into_tensor())
    }
}

/// The log density of the counts that are not NaN, each at a rate equal to itself.
fn saturated(counts: &[f64]) -> f64 {
    fn of(count: f64) -> f64 {
        if Domain::Count.contains(count) {
            x_ln_y(count, count) - count - ln_gamma(count + 1.0)
        } else if count.is_nan() {
            0.0
        } else {
            f64::NEG_INFINITY
        }
    }
    const TABLED: usize = 1024;
    /// Adding this leaves a small whole number in the low bits.
    const SHIFT: f64 = (1u64 << 52) as f64;
    static SMALL: LazyLock<[f64; TABLED]> =
        LazyLock::new(|| std::array::from_fn(|count| of(count as f64)));
    let small = &*SMALL;
    let of_tile = |counts: &[f64]| {
        // A count of 0 adds nothing, so it stands in for those that are not in the table.
        let (mut places, mut others) = ([0; TILE], 0_u64);
        vectorized(
            #[inline(always)]
            || {
                let mut found = 0;
                for (place, &count) in places.iter_mut().zip(counts) {
                    let is_tabled =
                        (count >= 0.0) & (count < TABLED as f64) & (count.trunc() == count);
                    *place = if is_tabled { (count + SHIFT).to_bits() } else { 0 };
                    found += u64::from(!is_tabled & !count.is_nan());
                }
                others = found;
            },
        );
        let mut totals = [0.0; 4];
        for places in places.as_chunks::<4>().0 {
            for (total, &place) in totals.iter_mut().zip(places) {
                *total += small[place as usize % TABLED];
            }
        }
        let untabled = counts.iter().zip(&places).filter(|(_, place)| **place == 0);
        sum(&totals) + if others > 0 { untabled.map(|(&count, _)| of(count)).sum() } else { 0.0 }
    };
    let mut parts = vec![0.0; counts.len().div_ceil(1 << 14)];
    let tasks = parts.iter_mut().zip(counts.chunks(1 << 14)).collect();
    for_each_task(tasks, counts.len(), |(part, counts)| {
        *part = counts.chunks(TILE).map(of_tile).sum()
    });
    sum(&parts)
}

impl Distribution for PoissonProduct {
    type Event = Scalar;

    fn support(&self) -> Support {
        Support::Counts
    }

    fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
        Ok(self.layouts()?.0.map(|layout| layout.items).to_vec())
    }

    fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        self.require_cells(value)?;
        Poisson::new(self.rates()?).log_prob(value)
    }

    fn log_prob_sum(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        let is_whole = value.draws() == 1 && !sum(&value.values()).is_nan();
        let fused = if is_whole { self.log_prob_sum_present(value)? } else { None };
        fused.map_or_else(|| Ok(row_sums(self.log_prob(value)?)), Ok)
    }

    fn log_prob_sum_present(&self, value: &Batch) -> Result<Option<Tensor<2>>, Problem> {
        self.require_cells(value)?;
        (value.draws() == 1).then(|| self.present(value)).transpose()
    }

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        self.validate()?;
        Poisson::new(self.rates()?).sample(draws, items, rng)
    }

    fn validate(&self) -> Result<(), Problem> {
        Support::NonNegative.require_parameter("left", &self.left)?;
        Support::NonNegative.require_parameter("right", &self.right)
    }
}
