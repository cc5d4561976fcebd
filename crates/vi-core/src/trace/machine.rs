//! Runs a program forwards and backwards, on a block of draws at a time.

use std::ops::Range;
use std::sync::PoisonError;

use rayon::prelude::*;
use vi_stats::simd::vectorized;

use super::call::{Call, Pullback};
use super::graph::{Operand, Operation};
use super::program::Step;
use super::workspace::{LANES, Lanes, Pool, WIDE, Workspace};
use super::{Function, Program};
use crate::fused::tiles::tiles_for;
use crate::fused::{take_front, weighted};

/// With more slots, a wide block would not stay in cache.
const MOST_WIDE_SLOTS: usize = 8192;
/// The least cost, over its blocks, that is worth a thread's task.
const SHORTEST_TASK: usize = 4000;

/// Beyond this a coordinate has no units left, and the order of a sum decides its value.
const LARGEST_COORDINATE: f64 = 1e15;
/// Its square overflows, or nearly.
const HUGE: f64 = 1e150;
/// A log density from which no ascent returns.
const UNREACHABLE_DENSITY: f64 = -1e30;
/// A NaN that arithmetic does not make.
pub(super) const DECLINED: u64 = f64::NAN.to_bits() | 0xe1b0;

/// Whether the first output of a draw says that Burn must compute that draw.
pub(crate) fn is_declined(output: f64) -> bool {
    output.to_bits() == DECLINED
}

/// `Lanes` of a formula in `$lane`. A plain loop, unlike a closure, is sure to become SIMD.
macro_rules! lanes {
    (|$lane:ident| $formula:expr) => {{
        let mut lanes = Lanes::<L>::ZERO;
        for $lane in 0..L {
            lanes.0[$lane] = $formula;
        }
        lanes
    }};
}

impl Program {
    /// The outputs at each point, end to end, and the first output's gradients if they are wanted.
    /// A draw may be [declined](is_declined).
    pub fn run(&self, points: &[f64], with_gradient: bool) -> (Vec<f64>, Vec<f64>) {
        let (dimension, width) = (self.dimension, self.outputs.len());
        let mut outputs = vec![0.0; points.len() / dimension * width];
        let mut gradients = vec![0.0; if with_gradient { points.len() } else { 0 }];
        let is_wide = self.slots <= MOST_WIDE_SLOTS && points.len() >= WIDE * dimension;
        let draws = LANES * SHORTEST_TASK.div_ceil(self.cost + self.cost_of_calls);
        let draws = if is_wide { draws.next_multiple_of(WIDE) } else { draws };
        let run = |points: &[f64], outputs: &mut [f64], gradients: &mut [f64]| {
            if is_wide && points.len() > LANES * dimension {
                self.in_workspace(&self.idle.1, with_gradient, |space| {
                    self.run_task(space, points, outputs, gradients)
                });
            } else {
                self.in_workspace(&self.idle.0, with_gradient, |space| {
                    self.run_task(space, points, outputs, gradients)
                });
            }
        };
        if points.len() <= draws * dimension {
            run(points, &mut outputs, &mut gradients);
            return (outputs, gradients);
        }
        let (mut outputs_left, mut gradients_left) = (&mut outputs[..], &mut gradients[..]);
        let tasks = points.chunks(draws * dimension).map(|points| {
            let outputs = take_front(&mut outputs_left, draws * width);
            (points, outputs, take_front(&mut gradients_left, points.len()))
        });
        Vec::from_iter(tasks)
            .into_par_iter()
            .for_each(|(points, outputs, gradients)| run(points, outputs, gradients));
        (outputs, gradients)
    }

    /// Runs `work` in this thread's workspace.
    pub(super) fn in_workspace<const L: usize, T>(
        &self,
        pool: &Pool<L>,
        with_gradient: bool,
        work: impl FnOnce(&mut Workspace<L>) -> T,
    ) -> T {
        // A thread keeps its own workspace, which is then in its cache.
        let idle = &pool.0[rayon::current_thread_index().unwrap_or(0) % pool.0.len()];
        let idle = || idle.lock().unwrap_or_else(PoisonError::into_inner);
        let mut space = idle().take().unwrap_or_else(|| Workspace {
            values: vec![Lanes::ZERO; self.slots],
            adjoints: Vec::new(),
            partials: Vec::new(),
            pullbacks: Vec::new(),
            draws: 0,
            tiles: tiles_for(Function::MOST_ARGUMENTS),
        });
        if with_gradient {
            space.adjoints.resize(self.slots, Lanes::ZERO);
            space.partials.resize(self.partials, Lanes::ZERO);
        }
        let result = work(&mut space);
        *idle() = Some(space);
        result
    }

    /// With nothing to watch, only an overflow tells a program from Burn, and a fit rejects it.
    pub(super) fn is_watched(&self) -> bool {
        self.negligible.is_none() || !self.watch.is_empty()
    }

    fn run_task<const L: usize>(
        &self,
        space: &mut Workspace<L>,
        points: &[f64],
        mut outputs: &mut [f64],
        mut gradients: &mut [f64],
    ) {
        let (dimension, width, with_gradient) =
            (self.dimension, self.outputs.len(), !gradients.is_empty());
        for block in points.chunks(L * dimension) {
            space.draws = block.len() / dimension;
            // Spare lanes repeat the block's last point.
            let starts = lane_starts::<L>(space.draws, dimension);
            for (coordinate, slot) in space.values[..dimension].iter_mut().enumerate() {
                *slot = lanes!(|i| block[starts[i] + coordinate]);
            }
            vectorized(
                #[inline(always)]
                || self.forward(space, with_gradient),
            );
            let results = take_front(&mut outputs, L * width);
            for (lane, row) in (0..L).zip(results.chunks_exact_mut(width)) {
                for (output, &slot) in row.iter_mut().zip(&self.outputs) {
                    *output = space.values[slot as usize].0[lane];
                }
            }
            if with_gradient {
                vectorized(
                    #[inline(always)]
                    || self.backward(space),
                );
                let rows = take_front(&mut gradients, block.len()).chunks_exact_mut(dimension);
                for (lane, row) in (0..L).zip(rows) {
                    row.iter_mut().zip(&space.adjoints).for_each(|(x, slot)| *x = slot.0[lane]);
                }
            }
            if self.is_watched()
                && let Some(declined) = vectorized(
                    #[inline(always)]
                    || self.declined(space, with_gradient),
                )
            {
                let rows = results.chunks_exact_mut(width).zip(declined);
                rows.filter(|row| row.1).for_each(|row| row.0[0] = f64::from_bits(DECLINED));
            }
            if with_gradient {
                space.adjoints[..dimension].fill(Lanes::ZERO);
            }
        }
    }

    /// The lanes in which Burn might give another result. Sums of squares show what is huge or NaN.
    #[inline(always)]
    pub(super) fn declined<const L: usize>(
        &self,
        space: &Workspace<L>,
        with_gradient: bool,
    ) -> Option<[bool; L]> {
        let [mut point, mut values, mut partials, mut slopes] = [Lanes::<L>::ZERO; 4];
        // A fit asks only whether they are finite, since its searches meet many huge numbers.
        let (coordinates, size) =
            if self.negligible.is_some() { (0, 0.0) } else { (self.dimension, 1.0) };
        for Lanes(x) in &space.values[..coordinates] {
            point = lanes!(|i| x[i].mul_add(x[i], point.0[i]));
        }
        for &slot in &self.watch.values {
            let x = space.values[slot as usize].0;
            values = lanes!(|i| x[i].mul_add(size * x[i], values.0[i]));
        }
        if with_gradient {
            for &partial in &self.watch.partials {
                let x = space.partials[partial as usize].0;
                partials = lanes!(|i| x[i].mul_add(size * x[i], partials.0[i]));
            }
            for Lanes(x) in &space.adjoints[..self.dimension] {
                slopes = lanes!(|i| x[i].mul_add(0.0, slopes.0[i]));
            }
        }
        let scale = f64::MAX / (LARGEST_COORDINATE * LARGEST_COORDINATE);
        let values = lanes!(|i| point.0[i].mul_add(scale, values.0[i])).0;
        let total = space.values[self.outputs[0] as usize].0;
        let mut is_well = true;
        for i in 0..L {
            is_well &= (total[i] + values[i] + partials.0[i] + slopes.0[i]) * 0.0 == 0.0;
        }
        if is_well {
            return None;
        }
        let is_huge = |x: f64| x.is_finite() && x.abs() > HUGE;
        Some(std::array::from_fn(|i| match total[i] {
            // An ascent may pass through such a draw, and then needs some gradient.
            total if self.negligible.is_some_and(|floor| total.is_nan() || total < floor) => {
                slopes.0[i].is_nan() && total > UNREACHABLE_DENSITY
            }
            total if total == f64::INFINITY || !values[i].is_finite() => true,
            total if total.is_finite() => !(partials.0[i] + slopes.0[i]).is_finite(),
            // A rejection stands, unless a square may have overflowed that Burn never takes.
            _ => space.values.iter().any(|slot| is_huge(slot.0[i])),
        }))
    }

    #[inline(always)]
    pub(super) fn forward<const L: usize>(&self, space: &mut Workspace<L>, with_gradient: bool) {
        let (values, tiles) = (&mut space.values[..], &mut space.tiles[..]);
        let (mut slot, mut partials) = (self.dimension, space.partials.iter_mut());
        for Step { operation, operands, count, factors } in &self.steps {
            let operands = &self.operands[operands.clone()];
            let read = |operand: &Operand| values[operand.node as usize].0;
            match *operation {
                Operation::Linear(constant) => {
                    let mut total = Lanes([constant; L]);
                    let (terms, factors) = operands.split_at(operands.len() - factors);
                    for operand in terms {
                        let x = read(operand);
                        total = lanes!(|i| operand.weight.mul_add(x[i], total.0[i]));
                    }
                    for [left, right] in factors.as_chunks().0 {
                        let (weight, left, right) = (left.weight, read(left), read(right));
                        total = lanes!(|i| (weight * left[i]).mul_add(right[i], total.0[i]));
                    }
                    values[slot] = total;
                }
                Operation::Parabola(offset) => {
                    let (x, curvature, level) =
                        (read(&operands[0]), read(&operands[1]), read(&operands[2]));
                    values[slot] = lanes!(
                        |i| (curvature[i] * (x[i] + offset)).mul_add(x[i] + offset, level[i])
                    );
                }
                Operation::Function(Function { kernel, arity, has_slope, .. }) => {
                    for (node, arguments) in operands.chunks_exact(arity).enumerate() {
                        for (tile, argument) in tiles.iter_mut().zip(arguments) {
                            tile.0.as_chunks_mut::<L>().0[node] =
                                match values.get(argument.node as usize) {
                                    Some(value) => value.0,
                                    None => [argument.weight; L],
                                };
                        }
                    }
                    kernel(tiles, count * L, with_gradient && has_slope);
                    for (value, result) in
                        values[slot..slot + count].iter_mut().zip(tiles[arity].0.as_chunks().0)
                    {
                        value.0 = *result;
                    }
                    if with_gradient && has_slope {
                        for (node, arguments) in operands.chunks_exact(arity).enumerate() {
                            for (tile, argument) in tiles[arity + 1..].iter().zip(arguments) {
                                if argument.node != Operand::CONSTANT
                                    && let Some(partial) = partials.next()
                                {
                                    partial.0 = tile.0.as_chunks().0[node];
                                }
                            }
                        }
                    }
                }
                Operation::Call(number) => {
                    let (call, draws) = (&self.calls[number], space.draws);
                    let pullback = run_call(call, operands, values, slot, draws, with_gradient);
                    space.pullbacks.extend(with_gradient.then_some(pullback));
                }
                Operation::Input(_) | Operation::Output(_) | Operation::Products => {}
            }
            slot += count;
        }
    }

    #[inline(always)]
    pub(super) fn backward<const L: usize>(&self, space: &mut Workspace<L>) {
        let (values, adjoints) = (&space.values[..], &mut space.adjoints[..]);
        let (mut slot, mut partials) = (self.slots, space.partials.iter().rev());
        adjoints[self.outputs[0] as usize] = Lanes([1.0; L]);
        for Step { operation, operands, count, factors } in self.steps.iter().rev() {
            let operands = &self.operands[operands.clone()];
            let read = |operand: &Operand| values[operand.node as usize].0;
            match *operation {
                Operation::Linear(_) => {
                    let upstream = take_last(adjoints, &mut slot);
                    let (terms, factors) = operands.split_at(operands.len() - factors);
                    for operand in terms {
                        let total = &mut adjoints[operand.node as usize];
                        *total = lanes!(|i| operand.weight.mul_add(upstream[i], total.0[i]));
                    }
                    for [left, right] in factors.as_chunks().0 {
                        let upstream = lanes!(|i| left.weight * upstream[i]).0;
                        pull(adjoints, left, upstream, read(right));
                        pull(adjoints, right, upstream, read(left));
                    }
                }
                Operation::Parabola(offset) => {
                    let upstream = take_last(adjoints, &mut slot);
                    let (x, curvature) = (read(&operands[0]), read(&operands[1]));
                    let gap = lanes!(|i| x[i] + offset).0;
                    pull(
                        adjoints,
                        &operands[0],
                        upstream,
                        lanes!(|i| 2.0 * curvature[i] * gap[i]).0,
                    );
                    pull(adjoints, &operands[1], upstream, lanes!(|i| gap[i] * gap[i]).0);
                    let total = &mut adjoints[operands[2].node as usize];
                    *total = lanes!(|i| total.0[i] + upstream[i]);
                }
                Operation::Function(Function { arity, has_slope, .. }) => {
                    for arguments in operands.rchunks_exact(arity) {
                        let upstream = take_last(adjoints, &mut slot);
                        for argument in arguments.iter().rev() {
                            if has_slope
                                && argument.node != Operand::CONSTANT
                                && let Some(partial) = partials.next()
                            {
                                pull(adjoints, argument, upstream, partial.0);
                            }
                        }
                    }
                }
                Operation::Call(number) => {
                    slot -= count;
                    let Some(pullback) = space.pullbacks.pop() else { continue };
                    if self.calls[number].by_lanes {
                        pull_lanes(pullback, operands, adjoints, slot);
                    } else {
                        pull_call(pullback, operands, adjoints, slot..slot + count, space.draws);
                    }
                }
                Operation::Input(_) | Operation::Output(_) | Operation::Products => {}
            }
        }
    }
}

/// Where each lane's row starts, among `draws` rows of this `width`.
fn lane_starts<const L: usize>(draws: usize, width: usize) -> [usize; L] {
    std::array::from_fn(|lane| lane.min(draws - 1) * width)
}

/// Fills the slots from `first` on with the outputs of `call`, for the first `draws` lanes.
fn run_call<const L: usize>(
    call: &Call,
    operands: &[Operand],
    values: &mut [Lanes<L>],
    first: usize,
    draws: usize,
    with_gradient: bool,
) -> Pullback {
    if call.by_lanes {
        let mut blocks = Vec::with_capacity(L / LANES * operands.len());
        for block in 0..L / LANES {
            blocks.extend(operands.iter().map(|operand| match values.get(operand.node as usize) {
                Some(slot) => slot.0.as_chunks::<LANES>().0[block],
                None => [operand.weight; LANES],
            }));
        }
        let (outputs, pullback) = (call.kernel)(blocks.into_flattened(), with_gradient);
        values[first].0.copy_from_slice(&outputs);
        return pullback;
    }
    let mut rows = vec![0.0; draws * operands.len()];
    for (at, operand) in operands.iter().enumerate() {
        let slot = values.get(operand.node as usize).map_or([operand.weight; L], |slot| slot.0);
        for lane in 0..draws.min(L) {
            rows[lane * operands.len() + at] = slot[lane];
        }
    }
    let (outputs, pullback) = (call.kernel)(rows, with_gradient);
    let starts = lane_starts::<L>(draws, call.outputs);
    for (output, slot) in values[first..][..call.outputs].iter_mut().enumerate() {
        *slot = lanes!(|i| outputs[starts[i] + output]);
    }
    pullback
}

/// Moves the adjoints of a call's `outputs` to its operands.
fn pull_call<const L: usize>(
    pullback: Pullback,
    operands: &[Operand],
    adjoints: &mut [Lanes<L>],
    outputs: Range<usize>,
    draws: usize,
) {
    let outputs = &mut adjoints[outputs];
    let mut upstream = Vec::with_capacity(draws * outputs.len());
    (0..draws).for_each(|lane| upstream.extend(outputs.iter().map(|slot| slot.0[lane])));
    outputs.fill(Lanes::ZERO);
    for (lane, row) in (0..L).zip(pullback(&upstream).chunks_exact(operands.len())) {
        for (operand, slope) in operands.iter().zip(row) {
            if let Some(total) = adjoints.get_mut(operand.node as usize) {
                total.0[lane] += slope;
            }
        }
    }
}

/// The same for a call that works by lanes, whose output is in `slot`.
#[inline(always)]
fn pull_lanes<const L: usize>(
    pullback: Pullback,
    operands: &[Operand],
    adjoints: &mut [Lanes<L>],
    slot: usize,
) {
    let slopes = pullback(&std::mem::replace(&mut adjoints[slot], Lanes::ZERO).0);
    for (block, slopes) in slopes.as_chunks::<LANES>().0.chunks_exact(operands.len()).enumerate() {
        for (operand, slope) in operands.iter().zip(slopes) {
            if let Some(total) = adjoints.get_mut(operand.node as usize) {
                let total = &mut total.0.as_chunks_mut::<LANES>().0[block];
                *total = std::array::from_fn(|i| total[i] + slope[i]);
            }
        }
    }
}

/// Moves `slot` back by one, and takes the adjoint there.
#[inline(always)]
fn take_last<const L: usize>(adjoints: &mut [Lanes<L>], slot: &mut usize) -> [f64; L] {
    *slot -= 1;
    std::mem::replace(&mut adjoints[*slot], Lanes::ZERO).0
}

#[inline(always)]
fn pull<const L: usize>(
    adjoints: &mut [Lanes<L>],
    operand: &Operand,
    upstream: [f64; L],
    partial: [f64; L],
) {
    let total = &mut adjoints[operand.node as usize];
    *total = lanes!(|i| total.0[i] + weighted(upstream[i], partial[i]));
}
