//! One term of a log density: a small function of a few *predictors*, which are affine in the latent
//! coordinates.

use vi_math::lanes::{LANES, Lanes};

use crate::fused::tiles::{TILE, Tile, tiles_for};
use crate::trace::Function;
use crate::trace::graph::Operation;

/// A multiple of one of the *weights*, the numbers that depend on governing coordinates alone. The
/// first weight is 1.
#[derive(Clone, Copy, Debug)]
pub(super) struct Weighted {
    pub weight: u32,
    pub multiple: f64,
}

impl Weighted {
    #[inline(always)]
    pub fn at(self, weights: &[Lanes]) -> Lanes {
        weights[self.weight as usize] * self.multiple
    }
}

/// What a coordinate adds to a predictor.
#[derive(Clone, Copy, Debug)]
pub(super) struct Part {
    pub predictor: u32,
    pub coordinate: u32,
    pub slope: Weighted,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Argument {
    Held(Weighted),
    /// A multiple of a predictor or, counting on from those, of an earlier step.
    Moving(u32, f64),
}

#[derive(Debug)]
pub(super) struct Summand {
    /// The term is this times the last step, or the only predictor.
    pub scale: Weighted,
    pub steps: Vec<(Operation, Vec<Argument>)>,
    /// Each predictor where the latent coordinates are 0.
    pub intercepts: Vec<Weighted>,
    pub parts: Vec<Part>,
    /// The precision's entry for each pair of parts, row by row of a lower triangle. Empty if the term
    /// is too wide for the pattern.
    pub entries: Vec<u32>,
    /// Whether its steps read weights, so that its expansion changes with them.
    pub reads_weights: bool,
}

pub(super) struct Scratch {
    tiles: Vec<Tile>,
    slots: Vec<Lanes>,
}

impl Default for Scratch {
    fn default() -> Self {
        Self { tiles: tiles_for(Function::MOST_ARGUMENTS), slots: Vec::new() }
    }
}

impl Summand {
    /// Whether the governing coordinates change nothing but its scale.
    pub fn is_only_scaled(&self) -> bool {
        let mut all = self.parts.iter().map(|part| &part.slope).chain(&self.intercepts);
        !self.reads_weights && !self.entries.is_empty() && all.all(|x| x.weight == 0)
    }

    /// Appends its unscaled values at `count` blocks of points. `predictor` gives one at a block.
    #[inline(always)]
    pub fn evaluate(
        &self,
        weights: &[Lanes],
        count: usize,
        predictor: impl Fn(usize, usize) -> Lanes,
        Scratch { tiles, slots }: &mut Scratch,
        values: &mut Vec<Lanes>,
    ) {
        for first in (0..count).step_by(TILE / LANES) {
            let blocks = (count - first).min(TILE / LANES);
            slots.clear();
            for which in 0..self.intercepts.len() {
                for block in 0..blocks {
                    slots.push(predictor(which, first + block));
                }
            }
            for (operation, arguments) in &self.steps {
                if let Operation::Function(Function { kernel, arity, .. }) = *operation {
                    for (tile, argument) in tiles.iter_mut().zip(arguments) {
                        for (block, to) in tile.0.as_chunks_mut().0[..blocks].iter_mut().enumerate()
                        {
                            *to = argument.read(weights, slots, blocks, block).0;
                        }
                    }
                    kernel(tiles, blocks * LANES, false);
                    slots.extend(tiles[arity].0.as_chunks().0[..blocks].iter().map(|&x| Lanes(x)));
                    continue;
                }
                for block in 0..blocks {
                    let mut total = Lanes::ZERO;
                    if let Operation::Linear(constant) = *operation {
                        total = constant.into();
                        for argument in arguments {
                            total += argument.read(weights, slots, blocks, block);
                        }
                    } else if let Operation::Parabola(offset) = *operation {
                        let gap = arguments[0].read(weights, slots, blocks, block) + offset;
                        total = arguments[1].read(weights, slots, blocks, block) * gap * gap
                            + arguments[2].read(weights, slots, blocks, block);
                    } else {
                        for [a, b] in arguments.as_chunks().0 {
                            total += a.read(weights, slots, blocks, block)
                                * b.read(weights, slots, blocks, block);
                        }
                    }
                    slots.push(total);
                }
            }
            values.extend(&slots[slots.len() - blocks..]);
        }
    }
}

impl Argument {
    #[inline(always)]
    fn read(self, weights: &[Lanes], slots: &[Lanes], blocks: usize, block: usize) -> Lanes {
        match self {
            Self::Held(held) => held.at(weights),
            Self::Moving(slot, multiple) => slots[slot as usize * blocks + block] * multiple,
        }
    }
}
