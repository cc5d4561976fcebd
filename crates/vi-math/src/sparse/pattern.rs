//! Where a Cholesky factor has entries, and the products that make them.

use std::ops::Range;

use super::elimination::{Elimination, Neighbours, colours};

/// The pattern of a factor over some coordinates of a point. Vectors are indexed by *position*, the
/// order of elimination.
///
/// Where a complete factor would cost too much, a column's products among the sparse rows are left
/// out together. The factor is then that of a matrix which is larger by a positive semi-definite one,
/// so it always exists, and its Gaussian is nowhere too wide.
#[derive(Debug)]
pub struct Pattern {
    coordinates: Vec<u32>,
    positions: Vec<u32>,
    /// Of each column's entries, of which the first is on the diagonal.
    starts: Vec<u32>,
    pub(super) rows: Vec<u32>,
    pub(super) products: Vec<Products>,
    pub(super) product_ends: Vec<u32>,
    first_inexact: usize,
    colours: Vec<u32>,
}

/// A run of a column's entries, times another of them, is taken from a run of a later column. The first two
/// count from the column's start, and the `target` from its end.
#[derive(Clone, Copy, Debug)]
pub(super) struct Products {
    pub first: u32,
    pub multiplier: u32,
    pub target: u32,
    pub length: u32,
}

impl Pattern {
    /// Over these ascending `coordinates`. `edges` are the pairs of them that have an entry, in any
    /// order and with any repeats.
    pub fn new(coordinates: &[usize], edges: impl IntoIterator<Item = [usize; 2]>) -> Self {
        Self::eliminated_by(Elimination::new, coordinates, edges)
    }

    pub(super) fn eliminated_by(
        eliminate: fn(&Neighbours) -> Elimination,
        coordinates: &[usize],
        edges: impl IntoIterator<Item = [usize; 2]>,
    ) -> Self {
        let mut positions = vec![u32::MAX; coordinates.last().map_or(0, |last| last + 1)];
        (0..).zip(coordinates).for_each(|(node, &coordinate)| positions[coordinate] = node);
        let mut graph = vec![Vec::new(); coordinates.len()];
        for [a, b] in edges.into_iter().filter(|[a, b]| a != b) {
            graph[positions[a] as usize].push(positions[b]);
            graph[positions[b] as usize].push(positions[a]);
        }
        for neighbours in &mut graph {
            neighbours.sort_unstable();
            neighbours.dedup();
        }
        let (Elimination { order, columns, dense_from }, colours) =
            (eliminate(&graph), colours(&graph));
        let coordinates = Vec::from_iter(order.iter().map(|&at| coordinates[at as usize] as u32));
        (0..).zip(&coordinates).for_each(|(position, &at)| positions[at as usize] = position);
        let (mut starts, mut rows) = (vec![0], Vec::new());
        for (position, column) in (0..).zip(columns) {
            rows.push(position);
            rows.extend(column);
            starts.push(rows.len() as u32);
        }
        let mut pattern = Self {
            first_inexact: order.len(),
            colours: order.iter().map(|&node| colours[node as usize]).collect(),
            coordinates,
            positions,
            starts,
            rows,
            products: Vec::new(),
            product_ends: Vec::new(),
        };
        (0..pattern.size()).for_each(|position| pattern.list_products(position, dense_from));
        pattern
    }

    fn list_products(&mut self, position: usize, dense_from: usize) {
        let Range { start, end } = self.column(position);
        let (start, row) = (start + 1, |entry: usize| self.rows[entry] as usize);
        let dense = (start..end).find(|&entry| row(entry) >= dense_from).unwrap_or(end);
        let is_whole = (start..dense)
            .all(|upper| (upper..dense).all(|lower| self.find(row(lower), row(upper)).is_some()));
        if !is_whole {
            self.first_inexact = self.first_inexact.min(row(start));
        }
        let earlier = self.products.len();
        for upper in start..end {
            let Range { start: mut target, end: last } = self.column(row(upper));
            for lower in if is_whole { upper } else { upper.max(dense) }..end {
                if row(target) != row(lower) {
                    target += self.rows[target..last].partition_point(|&at| at < self.rows[lower]);
                }
                let [first, multiplier, at] =
                    [lower - start, upper - start, target - end].map(|x| x as u32);
                match self.products[earlier..].last_mut() {
                    Some(run) if (run.multiplier, run.target + run.length) == (multiplier, at) => {
                        run.length += 1
                    }
                    _ => self.products.push(Products { first, multiplier, target: at, length: 1 }),
                }
                target += 1;
            }
        }
        self.product_ends.push(self.products.len() as u32);
    }

    /// The number of positions.
    pub fn size(&self) -> usize {
        self.coordinates.len()
    }

    /// The number of entries.
    pub fn entries(&self) -> usize {
        self.rows.len()
    }

    /// The coordinate at each position.
    pub fn coordinates(&self) -> &[u32] {
        &self.coordinates
    }

    /// The inverse of [`coordinates`](Self::coordinates).
    #[inline(always)]
    pub fn position(&self, coordinate: usize) -> usize {
        self.positions[coordinate] as usize
    }

    /// A column's entries, the diagonal one first.
    #[inline(always)]
    pub fn column(&self, position: usize) -> Range<usize> {
        self.starts[position] as usize..self.starts[position + 1] as usize
    }

    /// The position of an entry's row.
    pub fn row(&self, entry: usize) -> usize {
        self.rows[entry] as usize
    }

    /// The entry between two positions, which must be one or have had an edge.
    pub fn entry(&self, a: usize, b: usize) -> usize {
        self.find(a.max(b), a.min(b)).expect("every edge has an entry")
    }

    fn find(&self, row: usize, column: usize) -> Option<usize> {
        let entries = self.column(column);
        Some(entries.start + self.rows[entries].binary_search(&(row as u32)).ok()?)
    }

    /// The first position whose row lacks some products; [`size`](Self::size) if none does.
    pub fn first_inexact(&self) -> usize {
        self.first_inexact
    }

    /// A number for each position, which none of its neighbours has.
    pub fn colours(&self) -> &[u32] {
        &self.colours
    }
}
