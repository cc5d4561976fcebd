//! Evaluates a scalar function and its partials over a grid, one cache-sized tile at a time.

use std::cell::Cell;
use std::ops::Range;

use vi_stats::simd::{sum, vectorized};

use super::{for_each_task, take_front};

/// Elements in a tile: all the tiles of a kernel stay in the first-level cache.
pub(crate) const TILE: usize = 256;
/// Elements in one thread's task.
const BLOCK: usize = 32 * TILE;

/// A run of one argument or result, aligned for the widest SIMD loads.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Tile(pub [f64; TILE]);

/// A function of `N` numbers with its partial derivatives. `eval` must be `#[inline(always)]` and
/// free of branches and calls, or its loop will not become SIMD.
pub(crate) trait Kernel<const N: usize> {
    fn eval(arguments: [f64; N]) -> (f64, [f64; N]);
}

/// Reads `N` tiles of arguments; writes the tile of values and, if asked, `N` tiles of partials.
pub(crate) type TileFn = fn(tiles: &mut [Tile], length: usize, with_partials: bool);

/// Room for a kernel of `arity` arguments.
pub(crate) fn tiles_for(arity: usize) -> Vec<Tile> {
    vec![Tile([1.0; TILE]); 2 * arity + 1]
}

/// The [`TileFn`] of a kernel.
pub(crate) fn tile_fn<K: Kernel<N>, const N: usize>(
    tiles: &mut [Tile],
    length: usize,
    with_partials: bool,
) {
    vectorized(
        #[inline(always)]
        move || {
            // Constant offsets into one slice let the compiler see that nothing aliases.
            let tiles = &mut tiles[..2 * N + 1];
            // Whole registers only: the spare lanes are never read.
            let length = length.next_multiple_of(8).min(TILE);
            let mut arguments = [0.0; N];
            if with_partials {
                for i in 0..length {
                    for a in 0..N {
                        arguments[a] = tiles[a].0[i];
                    }
                    let (value, partials) = K::eval(arguments);
                    tiles[N].0[i] = value;
                    for a in 0..N {
                        tiles[N + 1 + a].0[i] = partials[a];
                    }
                }
            } else {
                for i in 0..length {
                    for a in 0..N {
                        arguments[a] = tiles[a].0[i];
                    }
                    tiles[N].0[i] = K::eval(arguments).0;
                }
            }
        },
    );
}

/// A row-major argument; an axis of length 1 repeats.
#[derive(Clone, Copy)]
pub(crate) struct Grid<'a> {
    pub values: &'a [f64],
    pub rows: usize,
    pub columns: usize,
}

impl Grid<'_> {
    #[inline(always)]
    fn load(&self, tile: &mut Tile, rows: Range<usize>, columns: Range<usize>) {
        let width = columns.len();
        let tile = &mut tile.0[..rows.len() * width];
        if let [value] = self.values {
            return tile.fill(*value);
        }
        if self.rows > 1 && self.columns == width {
            return tile.copy_from_slice(&self.values[rows.start * width..rows.end * width]);
        }
        for (target, row) in tile.chunks_exact_mut(width).zip(rows) {
            let start = if self.rows == 1 { 0 } else { row * self.columns };
            if self.columns == 1 {
                target.fill(self.values[start]);
            } else {
                target.copy_from_slice(&self.values[start + columns.start..start + columns.end]);
            }
        }
    }
}

/// What to keep of the values, or of one partial.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keep {
    Nothing,
    Each,
    RowSums,
}

/// Whole rows, or part of one row; either way a contiguous run of each output.
struct Block<'a> {
    rows: Range<usize>,
    columns: Range<usize>,
    outputs: Vec<&'a mut [f64]>,
}

/// Evaluates `kernel` on `rows` by `columns`. `keep` and the result list the values, then the
/// partials.
pub(crate) fn evaluate(
    kernel: TileFn,
    arguments: &[Grid],
    (rows, columns): (usize, usize),
    keep: &[Keep],
) -> Vec<Vec<f64>> {
    let pieces = columns.div_ceil(BLOCK).max(1);
    let length = |keep: Keep, rows: usize, columns: usize, pieces: usize| match keep {
        Keep::Nothing => 0,
        Keep::Each => rows * columns,
        Keep::RowSums => rows * pieces,
    };
    let mut outputs: Vec<Vec<f64>> =
        keep.iter().map(|&keep| vec![0.0; length(keep, rows, columns, pieces)]).collect();
    let mut unassigned: Vec<&mut [f64]> = outputs.iter_mut().map(Vec::as_mut_slice).collect();
    let mut blocks = Vec::new();
    for rows in spans(0..rows, (BLOCK / columns.max(1)).max(1)) {
        for columns in spans(0..columns, BLOCK) {
            let outputs = unassigned.iter_mut().zip(keep);
            let outputs = outputs
                .map(|(rest, &keep)| take_front(rest, length(keep, rows.len(), columns.len(), 1)))
                .collect();
            blocks.push(Block { rows: rows.clone(), columns, outputs });
        }
    }
    for_each_task(blocks, rows * columns, |block| {
        vectorized(
            #[inline(always)]
            || evaluate_block(kernel, arguments, keep, block),
        );
    });
    for (output, &keep) in outputs.iter_mut().zip(keep) {
        if keep == Keep::RowSums && pieces > 1 {
            *output = output.chunks_exact(pieces).map(sum).collect();
        }
    }
    outputs
}

#[inline(always)]
fn evaluate_block(kernel: TileFn, arguments: &[Grid], keep: &[Keep], mut block: Block) {
    thread_local! {
        /// On a small grid, new tiles would cost more than the kernel. Nothing left in them is used.
        static SPARE: Cell<Vec<Tile>> = const { Cell::new(Vec::new()) };
    }
    let mut tiles = SPARE.take();
    if tiles.len() <= 2 * arguments.len() {
        tiles = tiles_for(arguments.len());
    }
    let with_partials = keep[1..].iter().any(|&keep| keep != Keep::Nothing);
    let mut done = 0;
    for rows in spans(block.rows.clone(), (TILE / block.columns.len()).max(1)) {
        for columns in spans(block.columns.clone(), TILE) {
            let length = rows.len() * columns.len();
            for (argument, tile) in arguments.iter().zip(&mut tiles) {
                argument.load(tile, rows.clone(), columns.clone());
            }
            kernel(&mut tiles, length, with_partials);
            let results = tiles[arguments.len()..].iter().zip(keep);
            for (output, (result, keep)) in block.outputs.iter_mut().zip(results) {
                let result = &result.0[..length];
                match keep {
                    Keep::Nothing => {}
                    Keep::RowSums if block.columns.len() > 1 => {
                        let totals = &mut output[rows.start - block.rows.start..];
                        for (total, row) in totals.iter_mut().zip(result.chunks(columns.len())) {
                            *total += sum(row);
                        }
                    }
                    _ => output[done..done + length].copy_from_slice(result),
                }
            }
            done += length;
        }
    }
    SPARE.set(tiles);
}

/// `range` cut into runs of `step`.
#[inline(always)]
pub(crate) fn spans(range: Range<usize>, step: usize) -> impl Iterator<Item = Range<usize>> {
    let end = range.end;
    range.step_by(step).map(move |start| start..end.min(start + step))
}
