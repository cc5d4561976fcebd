//! Spherical k-means on documents, which starts with too many clusters and merges them.
//!
//! With only as many seeds as topics, two often fall in one topic and none in another, and no later
//! update of LDA moves a topic that far.

use rayon::prelude::*;
use vi_math::dense::{matrix, product};
use vi_math::simd::{add_scaled, sum};
use vi_runtime::Document;

const LLOYD_ITERATIONS: usize = 3;

/// Each point's cluster, from 0 to at most `wanted`, given more `seeds` than that.
pub(super) fn labels(sample: &[Point], seeds: &[usize], terms: usize, wanted: usize) -> Vec<usize> {
    let count = seeds.len();
    let mut sums = sums_of(seeds.iter().map(|&seed| &sample[seed]).zip(0..), count, terms);
    let mut labels = Vec::new();
    for _ in 0..LLOYD_ITERATIONS {
        labels = nearest(sample, &sums, count);
        sums = sums_of(sample.iter().zip(labels.iter().copied()), count, terms);
    }
    let sums = matrix(&sums, terms);
    let merged = merge(product(sums.transpose(), sums), count, wanted);
    labels.into_iter().map(|label| merged[label]).collect()
}

/// The sum of each cluster's points, by term and cluster.
fn sums_of<'a>(
    members: impl Iterator<Item = (&'a Point<'a>, usize)>,
    count: usize,
    terms: usize,
) -> Vec<f64> {
    let mut sums = vec![0.0; terms * count];
    for (point, label) in members {
        point.entries().for_each(|(term, root)| sums[term * count + label] += root);
    }
    sums
}

/// The cluster whose sum makes the least angle with each point.
fn nearest(sample: &[Point], sums: &[f64], count: usize) -> Vec<usize> {
    let mut squares = vec![f64::MIN_POSITIVE; count];
    for term in sums.chunks_exact(count) {
        squares.iter_mut().zip(term).for_each(|(square, sum)| *square += sum * sum);
    }
    let of = |point: &Point| {
        let mut cosines = vec![0.0; count];
        point.entries().for_each(|(term, root)| {
            add_scaled(&mut cosines, root, &sums[term * count..][..count])
        });
        cosines.iter_mut().zip(&squares).for_each(|(cosine, square)| *cosine /= square.sqrt());
        (0..count).max_by(|&a, &b| cosines[a].total_cmp(&cosines[b])).unwrap_or(0)
    };
    sample.par_iter().map(of).collect()
}

/// The new number of each cluster, after merging those pairs that least shorten the sums, whose
/// inner `products` are given.
fn merge(mut products: Vec<f64>, count: usize, wanted: usize) -> Vec<usize> {
    let mut groups = Vec::from_iter((0..count).map(|cluster| vec![cluster]));
    while groups.len() > wanted {
        let loss = |(i, j): (usize, usize)| {
            let [a, b] = [groups[i][0], groups[j][0]];
            let [first, second, both] =
                [(a, a), (b, b), (a, b)].map(|(x, y)| products[x * count + y]);
            (first.sqrt() + second.sqrt() - (first + second + 2.0 * both).sqrt(), i, j)
        };
        let pairs = (0..groups.len()).flat_map(|j| (0..j).map(move |i| (i, j)));
        let Some((_, i, j)) = pairs.map(loss).min_by(|a, b| a.0.total_cmp(&b.0)) else { break };
        let (kept, gone) = (groups[i][0], groups.swap_remove(j));
        (0..count)
            .for_each(|other| products[kept * count + other] += products[gone[0] * count + other]);
        (0..count)
            .for_each(|other| products[other * count + kept] += products[other * count + gone[0]]);
        groups[i].extend(gone);
    }
    let mut numbers = vec![0; count];
    for (number, group) in groups.iter().enumerate() {
        group.iter().for_each(|&cluster| numbers[cluster] = number);
    }
    numbers
}

/// A document as a unit vector: the root of each term's share of its words.
pub(super) struct Point<'a> {
    pub document: Document<'a>,
    pub roots: Vec<f64>,
}

impl<'a> Point<'a> {
    pub fn of(document: Document<'a>) -> Self {
        let words = sum(document.counts);
        Self { document, roots: document.counts.iter().map(|n| (n / words).sqrt()).collect() }
    }

    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> {
        self.document.terms.iter().copied().zip(self.roots.iter().copied())
    }
}
