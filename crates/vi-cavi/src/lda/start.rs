//! First topics.

use rayon::prelude::*;
use vi_math::simd::sum;
use vi_runtime::{Corpus, InputError, Rng, Share};

use super::clusters::Point;
use crate::factors::Dirichlet;

/// Seeds are chosen among this many documents.
const SAMPLE: usize = 2048;
/// There are twice as many seeds as topics, but merging them costs the cube of their number.
const MOST_SPARE_SEEDS: usize = 100;
/// The documents tried for each seed.
const CANDIDATES: usize = 6;
/// Every term's first concentration. Below about 1, exp(digamma) shuts a term out of a topic for good.
const BASE: f64 = 3.0;
/// Each topic's cluster adds this many documents' worth of words to that.
const SEED_WEIGHT: f64 = 100.0;

/// Even topics, each tilted towards the words of one cluster of documents. From noise alone, topics
/// end with a lower ELBO, and those of a small corpus can all end as one.
pub(super) fn topics(
    data: &Share<Corpus>,
    prior: &[Dirichlet],
    rng: &mut Rng,
) -> Result<Vec<Dirichlet>, InputError> {
    let size = data.rows().min(SAMPLE.max(prior.len()));
    let corpus = data.select(&rand::seq::index::sample(rng, data.rows(), size).into_vec())?;
    let sample: Vec<Point> = (0..size).map(|row| Point::of(corpus.document(row))).collect();
    let (terms, mut topics) = (corpus.vocabulary().len(), prior.to_vec());
    for topic in &mut topics {
        topic.concentrations.fill_with(|| BASE * (0.85 + 0.3 * rng.uniform()));
    }
    let seeds = seeds(&sample, terms, prior.len() + prior.len().min(MOST_SPARE_SEEDS), rng);
    if seeds.is_empty() {
        return Ok(topics);
    }
    let labels = super::clusters::labels(&sample, &seeds, terms, prior.len());
    let mut sizes = vec![0.0; prior.len()];
    labels.iter().for_each(|&label| sizes[label] += 1.0);
    for (point, label) in sample.iter().zip(labels) {
        for (term, count) in point.document.entries() {
            topics[label].concentrations[term] += SEED_WEIGHT * count / sizes[label];
        }
    }
    Ok(topics)
}

/// Up to `count` of the points. As in greedy k-means++, they resemble many others, but not those
/// chosen before.
fn seeds(sample: &[Point], terms: usize, count: usize, rng: &mut Rng) -> Vec<usize> {
    let mut distances = Vec::from_iter(sample.iter().map(|p| f64::from(!p.roots.is_empty())));
    // By term, so that a candidate visits only the words that it shares with others.
    let mut users = vec![Vec::new(); terms];
    for (position, point) in sample.iter().enumerate() {
        point.entries().for_each(|(term, root)| users[term].push((position, root)));
    }
    let next = || {
        let candidates: Vec<usize> =
            (0..CANDIDATES).filter_map(|_| draw_categorical(&distances, rng)).collect();
        let tried = candidates.into_par_iter().map(|seed| {
            let mut overlaps = vec![0.0; sample.len()];
            for (term, root) in sample[seed].entries() {
                users[term].iter().for_each(|&(user, other)| overlaps[user] += root * other);
            }
            let nearest = |(overlap, distance): (&f64, &f64)| distance.min((1.0 - overlap).powi(2));
            let distances: Vec<f64> = overlaps.iter().zip(&distances).map(nearest).collect();
            (sum(&distances), seed, distances)
        });
        let (_, seed, left) = tried.min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)))?;
        distances = left;
        Some(seed)
    };
    std::iter::from_fn(next).take(count).collect()
}

/// A position with chances in proportion to `weights`, unless they are all zero.
fn draw_categorical(weights: &[f64], rng: &mut Rng) -> Option<usize> {
    let mut left = rng.uniform() * sum(weights);
    weights.iter().position(|weight| {
        left -= weight;
        left < 0.0
    })
}
