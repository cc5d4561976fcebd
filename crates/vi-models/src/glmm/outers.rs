//! The products c cᵀ of each level's entries against the rest, which are most of the work.

use std::collections::BTreeMap;

use super::conditional::Level;
use super::lanes::Lanes;
use super::triangle::{Triangle, start};

/// Levels that share one pass over the triangle, if they share most of their entries.
const TOGETHER: usize = 4;
/// How much more such a pass costs for each pair of entries.
const DEARER: usize = 2;

#[derive(Clone, Debug, Default)]
pub(super) struct Outers {
    /// Each with the position of its first level.
    shared: Vec<(usize, Entries<TOGETHER>)>,
    single: Vec<(usize, Entries<1>)>,
}

type Entries<const N: usize> = Vec<(usize, [f64; N])>;

fn entries<const N: usize>(levels: &[Level]) -> Entries<N> {
    let mut entries = BTreeMap::new();
    for (place, level) in levels.iter().enumerate() {
        level.cross.iter().for_each(|&(at, x)| entries.entry(at).or_insert([0.0; N])[place] = x);
    }
    entries.into_iter().collect()
}

impl Outers {
    pub fn of(levels: &[Level]) -> Self {
        let mut outers = Self::default();
        for (first, levels) in (0..).step_by(TOGETHER).zip(levels.chunks(TOGETHER)) {
            let (shared, apart) =
                (entries(levels), levels.iter().map(|level| start(level.cross.len())));
            if levels.len() == TOGETHER && DEARER * start(shared.len()) < apart.sum() {
                outers.shared.push((first, shared));
            } else {
                outers.single.extend((first..).zip(levels.chunks(1).map(entries)));
            }
        }
        outers
    }

    /// Adds each level's product, times its weight.
    #[inline(always)]
    pub fn add_to(&self, triangle: &mut Triangle, weights: &[Lanes]) {
        for (first, entries) in &self.shared {
            triangle.add_outers(weights[*first..].as_chunks().0[0], entries);
        }
        for (level, entries) in &self.single {
            triangle.add_outers([weights[*level]], entries);
        }
    }

    /// For each level, the sum of each entry of `triangle` times that of its product.
    #[inline(always)]
    pub fn dots(&self, triangle: &Triangle) -> Vec<Lanes> {
        let mut dots = vec![Lanes::ZERO; TOGETHER * self.shared.len() + self.single.len()];
        for (first, entries) in &self.shared {
            dots[*first..][..TOGETHER].copy_from_slice(&triangle.dot_outers(entries));
        }
        for (level, entries) in &self.single {
            [dots[*level]] = triangle.dot_outers(entries);
        }
        dots
    }
}
