//! New documents from fitted topics.

use rand_distr::{Binomial, Distribution};
use rayon::prelude::*;
use vi_runtime::{Corpus, Rng};

use super::LdaPosterior;
use crate::Error;
use crate::factors::{Dirichlet, Factor};

impl LdaPosterior {
    /// Documents as long as those of `corpus`, from one draw of the topics and a draw of each
    /// document's inferred proportions.
    #[doc(hidden)]
    pub fn replicate(&self, corpus: &Corpus, rng: &mut Rng) -> Result<Corpus, Error> {
        let proportions = self.predict(corpus)?;
        let topics: Vec<Vec<f64>> =
            self.topics.iter().map(|topic| cumulative_draw(topic, rng)).collect();
        let streams: Vec<Rng> = proportions.iter().map(|_| rng.fork()).collect();
        let document = |(row, mut rng): (usize, Rng)| {
            let words = corpus.document(row).counts.iter().sum::<f64>() as u64;
            let (edges, mut by_term) = (cumulative_draw(&proportions[row], &mut rng), Vec::new());
            for (topic, words) in multinomial(words, &edges, &mut rng) {
                by_term.extend(multinomial(words, &topics[topic], &mut rng));
            }
            by_term.into_iter().map(|(term, count)| (term, count as f64))
        };
        let documents: Vec<_> = streams.into_par_iter().enumerate().map(document).collect();
        Ok(Corpus::new(&self.vocabulary, documents)?)
    }
}

/// The running totals of a draw, from 0 to 1.
fn cumulative_draw(factor: &Dirichlet, rng: &mut Rng) -> Vec<f64> {
    let mut totals = vec![0.0];
    for share in factor.draw(rng) {
        totals.push(totals[totals.len() - 1] + share);
    }
    totals
}

/// The counts above zero in a draw over the categories whose shares lie between `edges`. Halving the
/// categories keeps it fast both for a few words and for billions.
fn multinomial(words: u64, edges: &[f64], rng: &mut Rng) -> Vec<(usize, u64)> {
    let (mut counts, mut pending) = (Vec::new(), vec![(0_usize, edges.len() - 1, words)]);
    while let Some((first, end, words)) = pending.pop() {
        if words > 0 && end - first == 1 {
            counts.push((first, words));
        } else if words > 0 {
            let middle = first.midpoint(end);
            let share = (edges[middle] - edges[first]) / (edges[end] - edges[first]);
            let lower = Binomial::new(words, share).map_or(0, |binomial| binomial.sample(rng));
            pending.extend([(middle, end, words - lower), (first, middle, lower)]);
        }
    }
    counts
}
