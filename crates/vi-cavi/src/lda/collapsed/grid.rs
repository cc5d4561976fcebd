//! The non-zero cells of a corpus in a square grid of tiles, and the update of one tile.
//!
//! The tiles of a diagonal share no document and no term, so threads update them in place, and the
//! result does not depend on the number of threads.

use vi_math::simd::vectorized;
use vi_math::special::ln;
use vi_runtime::{Corpus, InputError, Share};

/// Tiles along a side, and so the most threads that one start uses.
pub const SIDE: usize = 8;
pub const LANES: usize = 8;
/// Eight topics. Single precision halves the memory, whose speed limits a sweep.
pub type Block = [f32; LANES];

/// Document d is number d / [`SIDE`] of the band d % [`SIDE`], and likewise a term.
#[derive(Clone, Copy)]
pub struct Entry {
    pub document: u32,
    pub term: u32,
    pub count: f32,
}

pub struct Grid {
    /// By the band of documents, and then of terms.
    pub tiles: Vec<Vec<Entry>>,
    /// The words of each of this rank's documents.
    pub lengths: Vec<f64>,
}

impl Grid {
    pub fn of(corpus: &Share<Corpus>) -> Result<Self, InputError> {
        let (mut tiles, mut lengths) = (vec![Vec::new(); SIDE * SIDE], Vec::new());
        corpus.pass(|batch, rows| {
            for (at, row) in rows.enumerate() {
                for (term, count) in batch.document(at).entries() {
                    let (document, place) = ((row / SIDE) as u32, row % SIDE * SIDE + term % SIDE);
                    let term = (term / SIDE) as u32;
                    tiles[place].push(Entry { document, term, count: count as f32 });
                }
                lengths.push(batch.document(at).counts.iter().sum());
            }
            Ok::<_, InputError>(())
        })?;
        Ok(Self { tiles, lengths })
    }
}

/// What is fixed while a diagonal is updated. Spare lanes hold zeros.
pub struct Fixed<'a> {
    pub alpha: &'a [Block],
    pub eta: f32,
    /// The reciprocal of each topic's words and prior.
    pub inverse_sizes: &'a [Block],
}

/// The log of each word's probability given all the others, less its document's normaliser, summed
/// over the words; and the rising part of its slope in η.
pub struct LeftOut {
    pub score: f64,
    pub by_eta: f64,
}

/// Emits nothing, but keeps the compiler from vectorising across blocks in place of lanes.
#[inline(always)]
fn keep_lanes_together() {
    std::hint::black_box(());
}

#[inline(always)]
fn lanes(value: impl Fn(usize) -> f32) -> Block {
    let mut block = [0.0; LANES];
    for (lane, slot) in block.iter_mut().enumerate() {
        *slot = value(lane);
    }
    block
}

#[inline(always)]
fn total([a, b, c, d, e, f, g, h]: Block) -> f32 {
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}

/// Rounding can leave a count just below one of its parts.
#[inline(always)]
fn without(count: f32, own: f32) -> f32 {
    let left = count - own;
    if left > 0.0 { left } else { 0.0 }
}

/// Sets each cell's topic `shares` from the counts of its document without one of its words, and
/// those of its term without all of them. A document repeats its words, and with the repeats left in,
/// each would vouch for the others' topic.
pub fn update(
    entries: &[Entry],
    shares: &mut [Block],
    [documents, terms]: [&mut [Block]; 2],
    fixed: &Fixed,
) -> LeftOut {
    let width = fixed.alpha.len();
    let (alpha, inverse_sizes, eta) = (fixed.alpha, &fixed.inverse_sizes[..width], fixed.eta);
    let mut parts = vec![[0.0; LANES]; width];
    let (mut normalisers, mut by_eta) = (vec![0.0_f64; entries.len()], 0.0);
    vectorized(
        #[inline(always)]
        || {
            let parts = &mut parts[..width];
            let cells = entries.iter().zip(shares.chunks_exact_mut(width)).zip(&mut normalisers);
            for ((entry, shares), normaliser) in cells {
                let document = &mut documents[entry.document as usize * width..][..width];
                let term = &mut terms[entry.term as usize * width..][..width];
                let (mut sums, mut slopes) = ([0.0; LANES], [0.0; LANES]);
                let count = entry.count;
                for at in 0..width {
                    keep_lanes_together();
                    let (own, alpha, inverse) = (shares[at], alpha[at], inverse_sizes[at]);
                    let (document, term) = (document[at], term[at]);
                    let liking = lanes(|k| without(document[k], own[k]) + alpha[k]);
                    let chance = lanes(|k| (without(term[k], count * own[k]) + eta) * inverse[k]);
                    let part = lanes(|k| liking[k] * chance[k]);
                    sums = lanes(|k| sums[k] + part[k]);
                    slopes = lanes(|k| liking[k].mul_add(inverse[k], slopes[k]));
                    parts[at] = part;
                }
                // Without this the compiler vectorises the sums across lanes, which is far slower.
                let [sums, slopes] = std::hint::black_box([sums, slopes]);
                let sum = total(sums);
                let scale = 1.0 / sum;
                *normaliser = f64::from(sum);
                by_eta += f64::from(count * scale * total(slopes));
                for at in 0..width {
                    keep_lanes_together();
                    let (part, own) = (parts[at], shares[at]);
                    let (old_document, old_term) = (document[at], term[at]);
                    let share = lanes(|k| part[k] * scale);
                    let change = lanes(|k| count * (share[k] - own[k]));
                    document[at] = lanes(|k| old_document[k] + change[k]);
                    term[at] = lanes(|k| old_term[k] + change[k]);
                    shares[at] = share;
                }
            }
            for (normaliser, entry) in normalisers.iter_mut().zip(entries) {
                *normaliser = f64::from(entry.count) * ln(*normaliser);
            }
        },
    );
    LeftOut { score: vi_math::simd::sum(&normalisers), by_eta }
}

/// Adds each cell's words, by topic, to the counts of its document and its term.
pub fn count(entries: &[Entry], shares: &[Block], [documents, terms]: [&mut [Block]; 2]) {
    let width = (shares.len() / entries.len().max(1)).max(1);
    vectorized(
        #[inline(always)]
        || {
            for (entry, shares) in entries.iter().zip(shares.chunks_exact(width)) {
                let document = &mut documents[entry.document as usize * width..][..width];
                let term = &mut terms[entry.term as usize * width..][..width];
                for ((document, term), &share) in document.iter_mut().zip(term).zip(shares) {
                    keep_lanes_together();
                    let (old_document, old_term) = (*document, *term);
                    *document = lanes(|k| entry.count.mul_add(share[k], old_document[k]));
                    *term = lanes(|k| entry.count.mul_add(share[k], old_term[k]));
                }
            }
        },
    );
}
