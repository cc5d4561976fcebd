//! Runs a program forwards and backwards, on a block of draws at a time.

use std::fmt;
use std::ops::Range;
use std::sync::PoisonError;

use rayon::prelude::*;
use vi_stats::simd::vectorized;

use super::call::{Call, Pullback};
use super::graph::{Operand, Operation};
use super::program::Step;
use super::{Function, Program};
use crate::fused::tiles::{Tile, tiles_for};
use crate::fused::{take_front, weighted};

/// Draws in a block: a cache line of each slot.
pub(super) const LANES: usize = 8;
/// The least cost, over its blocks, that is worth a thread's task.
const SHORTEST_TASK: usize = 4000;

/// One number for each draw of a block.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Lanes([f64; LANES]);

/// `Lanes` of a formula in `$lane`. A plain loop, unlike a closure, is sure to become SIMD.
macro_rules! lanes {
    (|$lane:ident| $formula:expr) => {{
        let mut lanes = Lanes::default();
        for $lane in 0..LANES {
            lanes.0[$lane] = $formula;
        }
        lanes
    }};
}

pub(super) struct Workspace {
    values: Vec<Lanes>,
    /// All zero between runs.
    adjoints: Vec<Lanes>,
    partials: Vec<Lanes>,
    /// One for each call of the forward pass, until the backward pass takes it.
    pullbacks: Vec<Pullback>,
    /// The lanes of this block that are not spare.
    draws: usize,
    tiles: Vec<Tile>,
}

impl fmt::Debug for Workspace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Workspace").finish_non_exhaustive()
    }
}

impl Program {
    /// The outputs at each point, end to end, and the first output's gradients if they are wanted.
    pub fn run(&self, points: &[f64], with_gradient: bool) -> (Vec<f64>, Vec<f64>) {
        let (dimension, width) = (self.dimension, self.outputs.len());
        let mut outputs = vec![0.0; points.len() / dimension * width];
        let mut gradients = vec![0.0; if with_gradient { points.len() } else { 0 }];
        let draws = LANES * SHORTEST_TASK.div_ceil(self.cost + self.cost_of_calls);
        if points.len() <= draws * dimension {
            self.run_task(points, &mut outputs, &mut gradients);
            return (outputs, gradients);
        }
        let (mut outputs_left, mut gradients_left) = (&mut outputs[..], &mut gradients[..]);
        let tasks = points.chunks(draws * dimension).map(|points| {
            let outputs = take_front(&mut outputs_left, draws * width);
            (points, outputs, take_front(&mut gradients_left, points.len()))
        });
        Vec::from_iter(tasks)
            .into_par_iter()
            .for_each(|(points, outputs, gradients)| self.run_task(points, outputs, gradients));
        (outputs, gradients)
    }

    fn run_task(&self, points: &[f64], mut outputs: &mut [f64], mut gradients: &mut [f64]) {
        // A thread keeps its own workspace, which is then in its cache.
        let shelf = &self.idle[rayon::current_thread_index().unwrap_or(0) % self.idle.len()];
        let shelf = || shelf.lock().unwrap_or_else(PoisonError::into_inner);
        let mut space = shelf().take().unwrap_or_else(|| Workspace {
            values: vec![Lanes::default(); self.slots],
            adjoints: Vec::new(),
            partials: Vec::new(),
            pullbacks: Vec::new(),
            draws: 0,
            tiles: tiles_for(Function::MOST_ARGUMENTS),
        });
        let (dimension, width, with_gradient) =
            (self.dimension, self.outputs.len(), !gradients.is_empty());
        if with_gradient {
            space.adjoints.resize(self.slots, Lanes::default());
            space.partials.resize(self.partials, Lanes::default());
        }
        for block in points.chunks(LANES * dimension) {
            space.draws = block.len() / dimension;
            // Spare lanes repeat the block's last point.
            let starts = lane_starts(space.draws, dimension);
            for (coordinate, slot) in space.values[..dimension].iter_mut().enumerate() {
                *slot = lanes!(|i| block[starts[i] + coordinate]);
            }
            vectorized(
                #[inline(always)]
                || self.forward(&mut space, with_gradient),
            );
            let rows = take_front(&mut outputs, LANES * width).chunks_exact_mut(width);
            for (lane, row) in (0..LANES).zip(rows) {
                for (output, &slot) in row.iter_mut().zip(&self.outputs) {
                    *output = space.values[slot as usize].0[lane];
                }
            }
            if with_gradient {
                vectorized(
                    #[inline(always)]
                    || self.backward(&mut space),
                );
                let rows = take_front(&mut gradients, block.len()).chunks_exact_mut(dimension);
                for (lane, row) in (0..LANES).zip(rows) {
                    row.iter_mut().zip(&space.adjoints).for_each(|(x, slot)| *x = slot.0[lane]);
                }
                space.adjoints[..dimension].fill(Lanes::default());
            }
        }
        *shelf() = Some(space);
    }

    #[inline(always)]
    fn forward(&self, space: &mut Workspace, with_gradient: bool) {
        let (values, tiles) = (&mut space.values[..], &mut space.tiles[..]);
        let (mut slot, mut partials) = (self.dimension, space.partials.iter_mut());
        for Step { operation, operands, count } in &self.steps {
            let operands = &self.operands[operands.clone()];
            let read = |operand: &Operand| values[operand.node as usize].0;
            match *operation {
                Operation::Linear(constant) => {
                    let mut total = Lanes([constant; LANES]);
                    for operand in operands {
                        let x = read(operand);
                        total = lanes!(|i| operand.weight.mul_add(x[i], total.0[i]));
                    }
                    values[slot] = total;
                }
                Operation::Products => {
                    let mut total = Lanes::default();
                    for [left, right] in operands.as_chunks().0 {
                        let (left, right) = (read(left), read(right));
                        total = lanes!(|i| left[i].mul_add(right[i], total.0[i]));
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
                Operation::Function(Function { kernel, arity, has_slope }) => {
                    for (node, arguments) in operands.chunks_exact(arity).enumerate() {
                        for (tile, argument) in tiles.iter_mut().zip(arguments) {
                            tile.0.as_chunks_mut().0[node] =
                                match values.get(argument.node as usize) {
                                    Some(value) => value.0,
                                    None => [argument.weight; LANES],
                                };
                        }
                    }
                    kernel(tiles, count * LANES, with_gradient && has_slope);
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
                Operation::Input(_) | Operation::Output(_) => {}
            }
            slot += count;
        }
    }

    #[inline(always)]
    fn backward(&self, space: &mut Workspace) {
        let (values, adjoints) = (&space.values[..], &mut space.adjoints[..]);
        let (mut slot, mut partials) = (self.slots, space.partials.iter().rev());
        adjoints[self.outputs[0] as usize] = Lanes([1.0; LANES]);
        for Step { operation, operands, count } in self.steps.iter().rev() {
            let operands = &self.operands[operands.clone()];
            let read = |operand: &Operand| values[operand.node as usize].0;
            match *operation {
                Operation::Linear(_) => {
                    let upstream = take_last(adjoints, &mut slot);
                    for operand in operands {
                        let total = &mut adjoints[operand.node as usize];
                        *total = lanes!(|i| operand.weight.mul_add(upstream[i], total.0[i]));
                    }
                }
                Operation::Products => {
                    let upstream = take_last(adjoints, &mut slot);
                    for [left, right] in operands.as_chunks().0 {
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
                Operation::Call(_) => {
                    slot -= count;
                    if let Some(pullback) = space.pullbacks.pop() {
                        pull_call(pullback, operands, adjoints, slot..slot + count, space.draws);
                    }
                }
                Operation::Input(_) | Operation::Output(_) => {}
            }
        }
    }
}

/// Where each lane's row starts, among `draws` rows of this `width`.
fn lane_starts(draws: usize, width: usize) -> [usize; LANES] {
    std::array::from_fn(|lane| lane.min(draws - 1) * width)
}

/// Fills the slots from `first` on with the outputs of `call`, for the first `draws` lanes.
fn run_call(
    call: &Call,
    operands: &[Operand],
    values: &mut [Lanes],
    first: usize,
    draws: usize,
    with_gradient: bool,
) -> Pullback {
    let mut rows = vec![0.0; draws * operands.len()];
    for (at, operand) in operands.iter().enumerate() {
        let slot = values.get(operand.node as usize).map_or([operand.weight; LANES], |slot| slot.0);
        for lane in 0..draws.min(LANES) {
            rows[lane * operands.len() + at] = slot[lane];
        }
    }
    let (outputs, pullback) = (call.kernel)(rows, with_gradient);
    let starts = lane_starts(draws, call.outputs);
    for (output, slot) in values[first..][..call.outputs].iter_mut().enumerate() {
        *slot = lanes!(|i| outputs[starts[i] + output]);
    }
    pullback
}

/// Moves the adjoints of a call's `outputs` to its operands.
fn pull_call(
    pullback: Pullback,
    operands: &[Operand],
    adjoints: &mut [Lanes],
    outputs: Range<usize>,
    draws: usize,
) {
    let outputs = &mut adjoints[outputs];
    let mut upstream = Vec::with_capacity(draws * outputs.len());
    (0..draws).for_each(|lane| upstream.extend(outputs.iter().map(|slot| slot.0[lane])));
    outputs.fill(Lanes::default());
    for (lane, row) in (0..LANES).zip(pullback(&upstream).chunks_exact(operands.len())) {
        for (operand, slope) in operands.iter().zip(row) {
            if let Some(total) = adjoints.get_mut(operand.node as usize) {
                total.0[lane] += slope;
            }
        }
    }
}

/// Moves `slot` back by one, and takes the adjoint there.
#[inline(always)]
fn take_last(adjoints: &mut [Lanes], slot: &mut usize) -> [f64; LANES] {
    *slot -= 1;
    std::mem::take(&mut adjoints[*slot]).0
}

#[inline(always)]
fn pull(adjoints: &mut [Lanes], operand: &Operand, upstream: [f64; LANES], partial: [f64; LANES]) {
    let total = &mut adjoints[operand.node as usize];
    *total = lanes!(|i| total.0[i] + weighted(upstream[i], partial[i]));
}
