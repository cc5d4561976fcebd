//! The proportions of a new document under the collapsed update, with the topics held at their means.

use vi_math::simd::{dot, vectorized};
use vi_runtime::Document;

use crate::factors::Dirichlet;

const MOST_ROUNDS: usize = 200;
/// The rounds end when they move less than this share of the document's words.
const SETTLED_SHARE: f64 = 1e-3;

/// Each topic's expected probability of each term, by term and topic.
pub struct Chances {
    topics: usize,
    values: Vec<f64>,
}

impl Chances {
    pub fn of(topics: &[Dirichlet]) -> Self {
        let totals = Vec::from_iter(topics.iter().map(Dirichlet::total));
        let mut values = Vec::with_capacity(topics.len() * topics[0].concentrations.len());
        for term in 0..topics[0].concentrations.len() {
            values.extend(topics.iter().zip(&totals).map(|(t, all)| t.concentrations[term] / all));
        }
        Self { topics: topics.len(), values }
    }

    #[inline(always)]
    pub fn term(&self, term: usize) -> &[f64] {
        &self.values[term * self.topics..][..self.topics]
    }

    /// α, and the document's expected words in each topic.
    pub fn infer(&self, document: Document, alpha: &[f64]) -> Dirichlet {
        let (topics, words) = (self.topics, document.counts.iter().sum::<f64>());
        let mut shares = vec![1.0 / topics as f64; document.terms.len() * topics];
        let (mut counts, mut liking) = (vec![words / topics as f64; topics], vec![0.0; topics]);
        vectorized(
            #[inline(always)]
            || {
                for _ in 0..MOST_ROUNDS {
                    let mut next = vec![0.0; topics];
                    for ((term, count), own) in
                        document.entries().zip(shares.chunks_exact_mut(topics))
                    {
                        let others = counts.iter().zip(&*own).zip(alpha);
                        for (liking, ((&all, &own), alpha)) in liking.iter_mut().zip(others) {
                            *liking = alpha + if all > own { all - own } else { 0.0 };
                        }
                        let chances = self.term(term);
                        let scale = 1.0 / dot(&liking, chances).max(f64::MIN_POSITIVE);
                        let parts = liking.iter().zip(chances);
                        for ((own, next), (liking, chance)) in
                            own.iter_mut().zip(&mut next).zip(parts)
                        {
                            *own = liking * chance * scale;
                            *next += count * *own;
                        }
                    }
                    let moved: f64 = next.iter().zip(&counts).map(|(a, b)| (a - b).abs()).sum();
                    counts = next;
                    if moved <= SETTLED_SHARE * words {
                        break;
                    }
                }
            },
        );
        Dirichlet::new(alpha).updated(&counts)
    }
}
