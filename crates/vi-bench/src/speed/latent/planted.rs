//! Data with a known number of clusters, factors or topics.

use std::fmt::Write;

use rand_distr::{Distribution, Gamma, Poisson};
use vi_cavi::factors::{Dirichlet, Factor};
use vi_cavi::{Cells, Corpus, Matrix, Rng};

use crate::Failure;

/// Gaussians of unequal weights and random covariances, whose centres have the sd `spread`.
pub fn clusters(
    [rows, columns, k]: [usize; 3],
    spread: f64,
    rng: &mut Rng,
) -> Result<Matrix, Failure> {
    let shapes =
        Vec::from_iter((0..k).map(|_| (rng.normals(columns), rng.normals(columns * columns))));
    let (weights, mut values) = (Dirichlet::symmetric(k, 10.0).draw(rng), Vec::new());
    let edges = running_totals(&weights);
    for _ in 0..rows {
        let ((centre, mixing), noise) = (&shapes[drawn(&edges, rng)], rng.normals(columns));
        for (j, mixing) in mixing.chunks_exact(columns).enumerate() {
            let mixed = vi_stats::simd::dot(mixing, &noise) / (columns as f64).sqrt();
            values.push(spread * centre[j] + mixed + 0.3 * rng.normal());
        }
    }
    Ok(Matrix::new(values, columns)?.with_names((1..=columns).map(|j| format!("x{j}")))?)
}

fn running_totals(weights: &[f64]) -> Vec<f64> {
    let mut total = 0.0;
    weights
        .iter()
        .map(|weight| {
            total += weight;
            total
        })
        .collect()
}

fn drawn(edges: &[f64], rng: &mut Rng) -> usize {
    let level = rng.uniform() * edges[edges.len() - 1];
    edges[..edges.len() - 1].partition_point(|&edge| edge <= level)
}

/// Factors or topics that overlap: each is an independent sparse draw over all the columns.
pub struct Themes {
    pub shares: Vec<Vec<f64>>,
    edges: Vec<Vec<f64>>,
}

impl Themes {
    pub fn new(k: usize, columns: usize, rng: &mut Rng) -> Self {
        let shares = Vec::from_iter((0..k).map(|_| Dirichlet::symmetric(columns, 0.1).draw(rng)));
        Self { edges: shares.iter().map(|own| running_totals(own)).collect(), shares }
    }

    /// Poisson counts that total about `size`, with gamma weights whose shapes total 1.5.
    pub fn row(&self, size: f64, rng: &mut Rng) -> Result<Cells, Failure> {
        let (weight, mut words) =
            (Gamma::new(1.5 / self.edges.len() as f64, size / 1.5)?, Vec::new());
        for edges in &self.edges {
            let count = Poisson::new(weight.sample(rng).max(1e-9))?.sample(rng);
            words.extend((0..count as usize).map(|_| drawn(edges, rng)));
        }
        words.sort_unstable();
        Ok(words.chunk_by(|a, b| a == b).map(|same| (same[0], same.len() as f64)).collect())
    }

    pub fn corpus(&self, rows: usize, size: f64, rng: &mut Rng) -> Result<Corpus, Failure> {
        let rows = (0..rows).map(|_| self.row(size, rng)).collect::<Result<Vec<_>, _>>()?;
        Ok(Corpus::new(0..self.shares[0].len(), rows)?)
    }
}

pub fn csv(points: &Matrix) -> String {
    let line =
        |row: usize| Vec::from_iter(points.row(row).iter().map(f64::to_string)).join(",") + "\n";
    points.names().join(",") + "\n" + &String::from_iter((0..points.rows()).map(line))
}

pub fn matrix_market(rows: &[Cells], columns: usize) -> Result<String, Failure> {
    let cells: usize = rows.iter().map(Vec::len).sum();
    let mut text = format!(
        "%%MatrixMarket matrix coordinate real general\n{} {columns} {cells}\n",
        rows.len()
    );
    for (cells, row) in rows.iter().zip(1..) {
        for &(column, count) in cells {
            match count as u64 {
                whole if whole as f64 == count => writeln!(text, "{row} {} {whole}", column + 1)?,
                _ => writeln!(text, "{row} {} {count}", column + 1)?,
            }
        }
    }
    Ok(text)
}
