//! New documents from fitted topics.

use rand_distr::{Binomial, Distribution};
use rayon::prelude::*;
use vi_stats::{Corpus, Rng};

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
            let (mut by_topic, mut by_term) = (Vec::new(), Vec::new());
            deal(words, &cumulative_draw(&proportions[row], &mut rng), 0, &mut rng, &mut by_topic);
            for (topic, words) in by_topic {
                deal(words, &topics[topic], 0, &mut rng, &mut by_term);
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

/// A multinomial draw over the categories from `first` on, whose shares lie between `edges`. Halving
/// the categories keeps it fast both for a few words and for billions.
fn deal(words: u64, edges: &[f64], first: usize, rng: &mut Rng, counts: &mut Vec<(usize, u64)>) {
    let categories = edges.len() - 1;
    if words == 0 {
        return;
    }
    if categories == 1 {
        return counts.push((first, words));
    }
    let half = categories / 2;
    let share = (edges[half] - edges[0]) / (edges[categories] - edges[0]);
    let lower = Binomial::new(words, share).map_or(0, |binomial| binomial.sample(rng));
    deal(lower, &edges[..=half], first, rng, counts);
    deal(words - lower, &edges[half..], first + half, rng, counts);
}
