//! Each cell's shares of the topics, the counts that they add up to, and one sweep over them.

use rayon::prelude::*;
use vi_math::simd::vectorized;
use vi_math::special::{digamma, digamma_difference};
use vi_runtime::{InputError, Team};

use super::grid::{self, Block, Entry, Fixed, Grid, LANES, SIDE};
use crate::factors::Dirichlet;

/// The learnt priors stay within these, so that no product leaves single precision.
const ALPHA: (f64, f64) = (1e-4, 1e2);
const ETA: (f64, f64) = (1e-3, 1e2);

#[derive(Clone)]
pub struct State {
    /// For each tile, by cell and topic.
    pub shares: Vec<Vec<Block>>,
    /// For each band, by document or term, and then by topic.
    documents: Vec<Vec<Block>>,
    terms: Vec<Vec<Block>>,
    vocabulary: usize,
    /// Each topic's words on the other ranks.
    elsewhere: Vec<f64>,
    pub alpha: Vec<f64>,
    pub eta: f64,
    /// The left-out score after each iteration.
    pub scores: Vec<f64>,
}

/// Which priors a sweep moves.
#[derive(Clone, Copy)]
pub struct Learning {
    pub alpha: bool,
    pub eta: bool,
}

pub fn blocks(values: impl Iterator<Item = f64>, width: usize) -> Vec<Block> {
    let mut blocks = vec![[0.0; LANES]; width];
    blocks.as_flattened_mut().iter_mut().zip(values).for_each(|(lane, x)| *lane = x as f32);
    blocks
}

impl State {
    /// With no counts until [`recount`](Self::recount).
    pub fn new(
        shares: Vec<Vec<Block>>,
        [documents, vocabulary]: [usize; 2],
        alpha: Vec<f64>,
        eta: f64,
    ) -> Self {
        let width = alpha.len().div_ceil(LANES);
        let bands = |rows: usize| vec![vec![[0.0; LANES]; rows.div_ceil(SIDE) * width]; SIDE];
        let (documents, terms) = (bands(documents), bands(vocabulary));
        let (elsewhere, scores) = (vec![0.0; alpha.len()], Vec::new());
        Self { shares, documents, terms, vocabulary, elsewhere, alpha, eta, scores }
    }

    fn width(&self) -> usize {
        self.alpha.len().div_ceil(LANES)
    }

    fn on_diagonal<T: Send>(
        &mut self,
        grid: &Grid,
        diagonal: usize,
        work: impl Fn(&[Entry], &mut [Block], [&mut [Block]; 2]) -> T + Sync,
    ) -> Vec<T> {
        self.terms.rotate_left(diagonal);
        let bands = self.shares.par_chunks_mut(SIDE).zip(&mut self.documents).zip(&mut self.terms);
        let results = bands.enumerate().map(|(band, ((shares, documents), terms))| {
            let column = (band + diagonal) % SIDE;
            work(&grid.tiles[band * SIDE + column], &mut shares[column], [documents, terms])
        });
        let results = results.collect();
        self.terms.rotate_right(diagonal);
        results
    }

    /// Adds the counts up afresh, which clears their rounding errors and pools the ranks' terms.
    pub fn recount(&mut self, grid: &Grid, team: &Team) -> Result<(), InputError> {
        self.documents.iter_mut().chain(&mut self.terms).for_each(|band| band.fill([0.0; LANES]));
        for diagonal in 0..SIDE {
            self.on_diagonal(grid, diagonal, |cells, shares, to| grid::count(cells, shares, to));
        }
        if team.ranks() > 1 {
            self.elsewhere.fill(0.0);
            let own = self.sizes();
            let counts = self.terms.iter().flatten().flatten().map(|&count| f64::from(count));
            let mut all = Vec::from_iter(own.iter().copied().chain(counts));
            team.sum(&mut all)?;
            self.elsewhere = all.iter().zip(&own).map(|(all, own)| all - own).collect();
            let counts = self.terms.iter_mut().flatten().flatten();
            counts.zip(&all[own.len()..]).for_each(|(count, &sum)| *count = sum as f32);
        }
        Ok(())
    }

    /// The words of each topic.
    fn sizes(&self) -> Vec<f64> {
        let mut sizes = self.elsewhere.clone();
        for document in self.documents.iter().flat_map(|band| band.chunks_exact(self.width())) {
            sizes.iter_mut().zip(document.as_flattened()).for_each(|(n, &x)| *n += f64::from(x));
        }
        sizes.into_iter().map(|size| size.max(0.0)).collect()
    }

    /// Updates every cell once, and returns the log probability of each word given all the others,
    /// summed. Each prior takes a step of Minka's (2000) fixed point: η for that sum, and α for the
    /// documents' counts.
    pub fn sweep(
        &mut self,
        grid: &Grid,
        learning: Learning,
        team: &Team,
    ) -> Result<f64, InputError> {
        let (width, topics) = (self.width(), self.alpha.len());
        let (alpha, eta) = (&blocks(self.alpha.iter().copied(), width), self.eta as f32);
        let prior_words = self.vocabulary as f64 * self.eta;
        let (mut score, mut by_eta) = (0.0, 0.0);
        for diagonal in 0..SIDE {
            let inverses = self.sizes().into_iter().map(|size| 1.0 / (size + prior_words));
            let fixed = Fixed { alpha, eta, inverse_sizes: &blocks(inverses, width) };
            let update = |cells: &[Entry], shares: &mut [Block], counts: [&mut [Block]; 2]| {
                grid::update(cells, shares, counts, &fixed)
            };
            for tile in self.on_diagonal(grid, diagonal, update) {
                (score, by_eta) = (score + tile.score, by_eta + tile.by_eta);
            }
        }
        let (whole, mut against_alpha) = (self.alpha.iter().sum::<f64>(), 0.0);
        for &words in grid.lengths.iter().filter(|&&words| words > 0.0) {
            score -= words * (words - 1.0 + whole).ln();
            against_alpha += digamma_difference(whole, words);
        }
        let mut sums = if learning.alpha { self.by_alpha() } else { vec![0.0; topics] };
        sums.extend([score, by_eta, against_alpha]);
        team.sum(&mut sums)?;
        let [score, by_eta, against_alpha] = [0, 1, 2].map(|at| sums[topics + at]);
        if team.ranks() > 1 {
            self.recount(grid, team)?;
        }
        if learning.alpha {
            for (alpha, slope) in self.alpha.iter_mut().zip(&sums) {
                *alpha = (*alpha * slope / against_alpha).clamp(ALPHA.0, ALPHA.1);
            }
        }
        if learning.eta {
            let against: f64 = self.sizes().iter().map(|size| size / (size + prior_words)).sum();
            self.eta = (self.eta * by_eta / (self.vocabulary as f64 * against)).clamp(ETA.0, ETA.1);
        }
        Ok(score)
    }

    /// E[ψ(α + n) - ψ(α)], summed over the documents. A count whose mean is below 1 is taken to be 0 or 1:
    /// the mean in its place would drive α up.
    fn by_alpha(&self) -> Vec<f64> {
        let of_band = |band: &Vec<Block>| {
            let (mut sums, psis) = (
                vec![0.0; self.alpha.len()],
                Vec::from_iter(self.alpha.iter().map(|&own| digamma(own))),
            );
            vectorized(
                #[inline(always)]
                || {
                    for counts in band.chunks_exact(self.width()) {
                        let priors = self.alpha.iter().zip(&psis);
                        for ((sum, &count), (alpha, psi)) in
                            sums.iter_mut().zip(counts.as_flattened()).zip(priors)
                        {
                            let count = f64::from(count).max(1e-9);
                            let used = count.min(1.0);
                            *sum += used * (digamma(alpha + count / used) - psi);
                        }
                    }
                },
            );
            sums
        };
        let bands: Vec<Vec<f64>> = self.documents.par_iter().map(of_band).collect();
        (0..self.alpha.len()).map(|k| bands.iter().map(|sums| sums[k]).sum()).collect()
    }

    fn counts<'a>(&self, bands: &'a [Vec<Block>], row: usize) -> &'a [f32] {
        bands[row % SIDE][row / SIDE * self.width()..][..self.width()].as_flattened()
    }

    /// γ: the prior and the counts of one of this rank's documents.
    pub fn document(&self, document: usize) -> Vec<f64> {
        let counts = self.counts(&self.documents, document);
        self.alpha.iter().zip(counts).map(|(alpha, &count)| alpha + f64::from(count)).collect()
    }

    /// λ: the prior and the counts of each topic.
    pub fn topics(&self) -> Vec<Dirichlet> {
        let mut topics = vec![Dirichlet::symmetric(self.vocabulary, self.eta); self.alpha.len()];
        topics.par_chunks_mut(LANES).enumerate().for_each(|(block, topics)| {
            for term in 0..self.vocabulary {
                let counts = &self.counts(&self.terms, term)[block * LANES..];
                for (topic, &count) in topics.iter_mut().zip(counts) {
                    topic.concentrations[term] += f64::from(count);
                }
            }
        });
        topics
    }
}
