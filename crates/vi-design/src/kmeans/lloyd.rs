//! k-means on a sample of the rows.

use vi_math::simd::{add_scaled, squared_distance};
use vi_runtime::{InputError, Matrix, Rng, Share};

use super::points::Points;
use super::regroup;

/// A start needs only a sample of the rows: this many, or `ROWS_PER_CLUSTER` for each cluster.
const SAMPLE: usize = 4096;
const ROWS_PER_CLUSTER: usize = 100;
const LLOYD_ITERATIONS: usize = 10;

/// The size and moments of one cluster, in the data's units.
#[derive(Clone, Debug)]
pub struct Cluster {
    /// Its estimated number of rows, which may be 0.
    pub rows: f64,
    /// Each column's mean.
    pub means: Vec<f64>,
    /// Each column's variance (divisor n).
    pub variances: Vec<f64>,
}

/// Clusters `data`, with each column divided by its scale: greedy k-means++, then swaps of a centre
/// for a badly served row, then Lloyd's iterations, with merges and splits between them.
pub fn k_means(
    data: &Share<Matrix>,
    scales: &[f64],
    clusters: usize,
    rng: &mut Rng,
) -> Result<Vec<Cluster>, InputError> {
    let rows = sample_rows(data.rows(), clusters, rng);
    let size = rows.len();
    let (first, sample) = (data.select(&[0])?, data.select(&rows)?);
    let (origin, width) = (first.values(), sample.columns());
    let scaled = |(x, j): (&f64, usize)| (x - origin[j]) / scales[j];
    let values = sample.values().iter().zip((0..width).cycle()).map(scaled).collect();
    let points = Points { values, width };

    let (labels, centres) = points.clustered(clusters, rng);

    let describe = |(label, centre): (usize, &Vec<f64>)| {
        let members: Vec<usize> = (0..size).filter(|&row| labels[row] == label).collect();
        let mut variances = vec![0.0; width];
        for &row in &members {
            for (j, x) in points.row(row).iter().enumerate() {
                variances[j] += ((x - centre[j]) * scales[j]).powi(2) / members.len() as f64;
            }
        }
        Cluster {
            rows: (members.len() * data.rows()) as f64 / size as f64,
            means: (0..width).map(|j| origin[j] + centre[j] * scales[j]).collect(),
            variances,
        }
    };
    Ok(centres.iter().enumerate().map(describe).collect())
}

/// Enough of `rows` to find this many clusters, in order.
pub(super) fn sample_rows(rows: usize, clusters: usize, rng: &mut Rng) -> Vec<usize> {
    let size = rows.min(SAMPLE.max(ROWS_PER_CLUSTER * clusters));
    let mut sample = rand::seq::index::sample(rng, rows, size).into_vec();
    sample.sort_unstable();
    sample
}

impl Points {
    /// Each point's cluster, and the clusters' centres.
    pub(super) fn clustered(&self, clusters: usize, rng: &mut Rng) -> (Vec<usize>, Vec<Vec<f64>>) {
        let mut seeds = Seeds::greedy(self, clusters, rng);
        for _ in 0..2 * clusters {
            seeds.try_swap(self, rng);
        }
        let mut centres: Vec<Vec<f64>> =
            seeds.rows.iter().map(|&row| self.row(row).to_vec()).collect();
        let mut labels: Vec<usize> = seeds.ranks.iter().map(|rank| rank.nearest).collect();
        self.settle(&mut labels, &mut centres);
        for _ in 0..clusters / 2 {
            if !regroup::improve(self, &mut labels, &centres) {
                break;
            }
            self.settle(&mut labels, &mut centres);
        }
        (labels, centres)
    }

    fn distances_to(&self, row: usize) -> Vec<f64> {
        self.map(
            #[inline(always)]
            |point| squared_distance(point, self.row(row)),
        )
    }

    /// Lloyd's iterations, from `labels`.
    fn settle(&self, labels: &mut Vec<usize>, centres: &mut [Vec<f64>]) {
        self.recentre(labels, centres);
        for _ in 0..LLOYD_ITERATIONS {
            let next = self.map(
                #[inline(always)]
                |point| {
                    let mut rank = Rank::NONE;
                    for (label, centre) in centres.iter().enumerate() {
                        rank.consider(label, squared_distance(point, centre));
                    }
                    rank.nearest
                },
            );
            if next == *labels {
                break;
            }
            *labels = next;
            self.recentre(labels, centres);
        }
    }

    /// Moves each centre to the mean of its points, if it has any.
    fn recentre(&self, labels: &[usize], centres: &mut [Vec<f64>]) {
        let mut sizes = vec![0.0; centres.len()];
        labels.iter().for_each(|&label| sizes[label] += 1.0);
        let used = centres.iter_mut().zip(&sizes).filter(|(_, size)| **size > 0.0);
        used.for_each(|(centre, _)| centre.fill(0.0));
        for (row, &label) in labels.iter().enumerate() {
            add_scaled(&mut centres[label], 1.0 / sizes[label], self.row(row));
        }
    }
}

/// A point's nearest centre, and its squared distances to that and the second nearest.
#[derive(Clone, Copy)]
struct Rank {
    nearest: usize,
    first: f64,
    second: f64,
}

impl Rank {
    const NONE: Self = Self { nearest: 0, first: f64::INFINITY, second: f64::INFINITY };

    #[inline(always)]
    fn of(distances: impl Iterator<Item = f64>) -> Self {
        let mut rank = Self::NONE;
        for (centre, distance) in distances.enumerate() {
            rank.consider(centre, distance);
        }
        rank
    }

    #[inline(always)]
    fn consider(&mut self, centre: usize, distance: f64) {
        if distance < self.first {
            *self = Self { nearest: centre, first: distance, second: self.first };
        } else {
            self.second = self.second.min(distance);
        }
    }
}

/// Centres that are points.
struct Seeds {
    rows: Vec<usize>,
    ranks: Vec<Rank>,
}

impl Seeds {
    fn greedy(points: &Points, clusters: usize, rng: &mut Rng) -> Self {
        let mut seeds = Self { rows: Vec::new(), ranks: vec![Rank::NONE; points.count()] };
        for centre in 0..clusters {
            let mut best: Option<(f64, usize, Vec<f64>)> = None;
            for _ in 0..if centre == 0 { 1 } else { 2 + clusters.ilog2() / 2 } {
                let row = seeds.candidate(rng);
                let distances = points.distances_to(row);
                let cost = seeds.ranks.iter().zip(&distances).map(|(r, d)| d.min(r.first)).sum();
                if best.as_ref().is_none_or(|best| cost < best.0) {
                    best = Some((cost, row, distances));
                }
            }
            if let Some((_, row, distances)) = best {
                seeds.rows.push(row);
                seeds
                    .ranks
                    .iter_mut()
                    .zip(distances)
                    .for_each(|(rank, d)| rank.consider(centre, d));
            }
        }
        seeds
    }

    /// A point drawn in proportion to its squared distance, or evenly if there are no distances.
    fn candidate(&self, rng: &mut Rng) -> usize {
        let (total, level) = (self.ranks.iter().map(|rank| rank.first).sum::<f64>(), rng.uniform());
        let mut left = level * total;
        let drawn = self.ranks.iter().position(|rank| {
            left -= rank.first;
            left < 0.0
        });
        drawn.unwrap_or((level * self.ranks.len() as f64) as usize)
    }

    /// Puts a candidate in the place of the centre that is least missed, if that lowers the cost.
    fn try_swap(&mut self, points: &Points, rng: &mut Rng) {
        let row = self.candidate(rng);
        let distances = points.distances_to(row);
        let (mut gain, mut losses) = (0.0, vec![0.0; self.rows.len()]);
        for (rank, distance) in self.ranks.iter().zip(&distances) {
            gain += rank.first - distance.min(rank.first);
            losses[rank.nearest] += distance.min(rank.second) - distance.min(rank.first);
        }
        let Rank { nearest: replaced, first: loss, .. } = Rank::of(losses.into_iter());
        if loss >= gain {
            return;
        }
        let old = points.distances_to(std::mem::replace(&mut self.rows[replaced], row));
        for (point, rank) in self.ranks.iter_mut().enumerate() {
            if old[point] <= rank.second {
                let to = |&row: &usize| squared_distance(points.row(point), points.row(row));
                *rank = Rank::of(self.rows.iter().map(to));
            } else {
                rank.consider(replaced, distances[point]);
            }
        }
    }
}
