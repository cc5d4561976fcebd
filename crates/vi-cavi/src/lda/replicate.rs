//! New documents from fitted topics.

use rand_distr::{Binomial, Distribution};
use rayon::prelude::*;
use vi_runtime::{Corpus, Rng};

use super::LdaPosterior;
use crate::Error;
use crate::factors::{Dirichlet, Factor};

/// Up to this many words are drawn one at a time.
const FEW_WORDS: u64 = 256;

impl LdaPosterior {
    /// Documents as long as those of `corpus`, from one draw of the topics and a draw of each
    /// document's inferred proportions.
    #[doc(hidden)]
    pub fn replicate(&self, corpus: &Corpus, rng: &mut Rng) -> Result<Corpus, Error> {
        Ok(self.replicates(corpus, 1, rng)?.swap_remove(0))
    }

    /// This many, which share the draw of the topics.
    #[doc(hidden)]
    pub fn replicates(
        &self,
        corpus: &Corpus,
        count: usize,
        rng: &mut Rng,
    ) -> Result<Vec<Corpus>, Error> {
        let proportions = self.predict(corpus)?;
        let mut streams = |count: usize| Vec::from_iter((0..count).map(|_| rng.fork()));
        let topics = self.topics.par_iter().zip(streams(self.topics.len()));
        let topics: Vec<Vec<f64>> =
            topics.map(|(topic, mut rng)| cumulative_draw(topic, &mut rng)).collect();
        let document = |row: usize, rng: &mut Rng| {
            let words = corpus.document(row).counts.iter().sum::<f64>() as u64;
            let (edges, mut by_term) = (cumulative_draw(&proportions[row], rng), Vec::new());
            for (topic, words) in multinomial(words, &edges, rng) {
                by_term.extend(multinomial(words, &topics[topic], rng));
            }
            by_term.into_iter().map(|(term, count)| (term, count as f64))
        };
        let replicate = |mut rng: Rng| {
            let documents = (0..corpus.documents()).map(|row| document(row, &mut rng));
            Ok(Corpus::new(&self.vocabulary, documents)?)
        };
        streams(count).into_par_iter().map(replicate).collect()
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

/// The counts above zero in a draw over the categories whose shares lie between `edges`; a category
/// may come twice. Halving the categories keeps it fast for billions of words.
fn multinomial(words: u64, edges: &[f64], rng: &mut Rng) -> Vec<(usize, u64)> {
    let (mut counts, mut pending) = (Vec::new(), vec![(0_usize, edges.len() - 1, words)]);
    while let Some((first, end, words)) = pending.pop() {
        if words > 0 && end - first == 1 {
            counts.push((first, words));
        } else if words <= FEW_WORDS {
            for _ in 0..words {
                let level = edges[first] + rng.uniform() * (edges[end] - edges[first]);
                counts.push((
                    first + edges[first + 1..end].partition_point(|&edge| edge <= level),
                    1,
                ));
            }
        } else {
            let middle = first.midpoint(end);
            let share = (edges[middle] - edges[first]) / (edges[end] - edges[first]);
            let lower = Binomial::new(words, share).map_or(0, |binomial| binomial.sample(rng));
            pending.extend([(middle, end, words - lower), (first, middle, lower)]);
        }
    }
    counts
}
