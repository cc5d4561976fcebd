//! The local factors of one document.
//!
//! Each word's topic factor φ is proportional to exp E[ln θ] × exp E[ln β], so it is never stored.
//! Both are kept relative to their largest entry, and floored: under a small prior, exp(digamma)
//! underflows.

use rayon::prelude::*;
use vi_math::simd::{self, dot, vectorized};
use vi_math::special::{digamma, exp, ln};
use vi_runtime::Document;

use super::rows::{LANES, Rows};
use crate::factors::{Dirichlet, dirichlet_divergence};

/// The product of two floors is still a normal number.
const FLOOR: f64 = -300.0;
const MOST_ROUNDS: usize = 100;
/// The rounds end when they move fewer words than this, and than this share of the document.
const SETTLED_WORDS: f64 = 0.01;
const SETTLED_SHARE: f64 = 1e-3;
/// A topic with fewer of the document's words than this sits out the remaining rounds.
const UNUSED: f64 = 1e-4;
const TERMS_PER_TASK: usize = 256;

/// exp E[ln β] by term and topic, over each term's largest.
pub struct TermTable {
    topics: usize,
    weights: Vec<f64>,
    /// The log of that largest.
    peaks: Vec<f64>,
}

/// Replaces logs by exp(log - peak), and returns the peak.
#[inline(always)]
fn exp_below_peak(logs: &mut [f64]) -> f64 {
    let peak = logs.iter().fold(f64::MIN, |peak, &log| if log > peak { log } else { peak });
    for log in logs {
        *log = exp(if *log - peak < FLOOR { FLOOR } else { *log - peak });
    }
    peak
}

impl TermTable {
    pub fn new(topics: &[Dirichlet]) -> Self {
        let logs: Vec<Vec<f64>> = topics.par_iter().map(Dirichlet::mean_lns).collect();
        let (terms, topics) = (logs[0].len(), logs.len());
        let (mut weights, mut peaks) = (vec![0.0; terms * topics], vec![0.0; terms]);
        let blocks = weights
            .par_chunks_mut(TERMS_PER_TASK * topics)
            .zip(peaks.par_chunks_mut(TERMS_PER_TASK));
        blocks.enumerate().for_each(|(block, (weights, peaks))| {
            for (topic, logs) in logs.iter().enumerate() {
                let column = weights[topic..].iter_mut().step_by(topics);
                column
                    .zip(&logs[block * TERMS_PER_TASK..])
                    .for_each(|(weight, &log)| *weight = log);
            }
            vectorized(
                #[inline(always)]
                || {
                    for (term, peak) in weights.chunks_exact_mut(topics).zip(peaks) {
                        *peak = exp_below_peak(term);
                    }
                },
            );
        });
        Self { topics, weights, peaks }
    }

    #[inline(always)]
    pub fn term(&self, term: usize) -> &[f64] {
        &self.weights[term * self.topics..][..self.topics]
    }
}

/// A document's factors. Term n gives topic k the count `ratios[n] × shares[k] × term(n)[k]`.
pub struct DocumentFactors {
    /// γ.
    pub concentrations: Vec<f64>,
    pub shares: Vec<f64>,
    pub ratios: Vec<f64>,
    /// The document's part of the ELBO.
    pub bound: f64,
}

/// One document under one table. Its arrays are reused from one document to the next.
pub struct Workspace<'a> {
    table: &'a TermTable,
    prior: &'a [f64],
    /// The table's rows for the document's terms, by topic, padded to whole SIMD vectors.
    block: Vec<f64>,
    counts: Vec<f64>,
    ratios: Vec<f64>,
    words: f64,
    peaks: f64,
}

impl<'a> Workspace<'a> {
    pub fn new(table: &'a TermTable, prior: &'a Dirichlet) -> Self {
        let [block, counts, ratios] = Default::default();
        Self { table, prior: &prior.concentrations, block, counts, ratios, words: 0.0, peaks: 0.0 }
    }

    /// Optimises from even proportions, since a document that goes on from its last answer seldom
    /// takes up a topic that it has dropped. The result is never worse than `previous`.
    pub fn infer(&mut self, document: Document, previous: Option<&[f64]>) -> DocumentFactors {
        vectorized(
            #[inline(always)]
            || {
                self.load(document);
                let even = self.words / self.prior.len() as f64;
                let fresh = self.optimise(self.prior.iter().map(|prior| prior + even).collect());
                let Some(previous) = previous else { return fresh };
                let kept = self.evaluate(previous.to_vec());
                if fresh.bound >= kept.bound {
                    return fresh;
                }
                let resumed = self.optimise(previous.to_vec());
                if resumed.bound >= kept.bound { resumed } else { kept }
            },
        )
    }

    /// The document's part of the ELBO at this γ.
    pub fn bound(&mut self, document: Document, concentrations: Vec<f64>) -> f64 {
        vectorized(
            #[inline(always)]
            || {
                self.load(document);
                self.evaluate(concentrations).bound
            },
        )
    }

    #[inline(always)]
    fn load(&mut self, document: Document) {
        let width = document.terms.len().max(1).next_multiple_of(LANES);
        self.counts.clear();
        self.counts.extend_from_slice(document.counts);
        self.counts.resize(width, 0.0);
        self.ratios.resize(width, 0.0);
        self.block.resize(width * self.prior.len(), 0.0);
        // Eight terms at a time, so that each write fills a cache line.
        for start in (0..width).step_by(LANES) {
            let term =
                |lane: usize| self.table.term(document.terms.get(start + lane).map_or(0, |t| *t));
            let rows: [&[f64]; LANES] = std::array::from_fn(term);
            for (topic, target) in self.block.chunks_exact_mut(width).enumerate() {
                for (target, row) in target[start..start + LANES].iter_mut().zip(rows) {
                    *target = row[topic];
                }
            }
        }
        self.words = simd::sum(document.counts);
        self.peaks = document.entries().map(|(term, count)| count * self.table.peaks[term]).sum();
    }

    /// Alternates φ and γ.
    #[inline(always)]
    fn optimise(&mut self, mut concentrations: Vec<f64>) -> DocumentFactors {
        let (width, settled) = (self.counts.len(), SETTLED_WORDS.max(SETTLED_SHARE * self.words));
        let (mut used, mut shares) = (Vec::from_iter(0..self.prior.len()), Vec::new());
        let mut overlaps = Vec::with_capacity(used.len());
        for _ in 0..MOST_ROUNDS {
            shares.clear();
            shares.extend(used.iter().map(|&topic| concentrations[topic]));
            shares_of(&mut shares, concentrations[used[0]]);
            let rows = Rows { matrix: &self.block, width, chosen: &used };
            rows.combine(&shares, &mut self.ratios);
            for (ratio, count) in self.ratios.iter_mut().zip(&self.counts) {
                *ratio = count / *ratio;
            }
            rows.project(&self.ratios, &mut overlaps);
            let mut moved = 0.0;
            for ((&topic, share), overlap) in used.iter().zip(&shares).zip(&overlaps) {
                let next = self.prior[topic] + share * overlap;
                moved += (next - std::mem::replace(&mut concentrations[topic], next)).abs();
            }
            used.retain(|&topic| concentrations[topic] - self.prior[topic] > UNUSED);
            if moved < settled || used.is_empty() {
                break;
            }
        }
        self.evaluate(concentrations)
    }

    /// The optimal φ for this γ, and their bound.
    #[inline(always)]
    fn evaluate(&self, concentrations: Vec<f64>) -> DocumentFactors {
        let mut shares = concentrations.clone();
        let peak = shares_of(&mut shares, concentrations[0]) - digamma(simd::sum(&concentrations));
        shares.truncate(concentrations.len());
        let mut ratios = vec![0.0; self.counts.len()];
        let chosen = &Vec::from_iter(0..shares.len());
        Rows { matrix: &self.block, width: ratios.len(), chosen }.combine(&shares, &mut ratios);
        let mut logs = ratios.clone();
        for ((log, ratio), count) in logs.iter_mut().zip(&mut ratios).zip(&self.counts) {
            (*log, *ratio) = (ln(*ratio), count / *ratio);
        }
        let words = dot(&logs, &self.counts) + self.peaks + self.words * peak;
        let bound = words - dirichlet_divergence(&concentrations, self.prior);
        DocumentFactors { concentrations, shares, ratios, bound }
    }
}

/// Replaces γ by exp(digamma(γ) - peak), and returns the peak. It first pads γ to whole SIMD vectors
/// with `member`, one of its entries.
#[inline(always)]
fn shares_of(values: &mut Vec<f64>, member: f64) -> f64 {
    values.resize(values.len().next_multiple_of(LANES), member);
    for block in values.as_chunks_mut::<LANES>().0 {
        for value in block {
            *value = digamma(*value);
        }
    }
    exp_below_peak(values)
}
