//! A thin plate regression spline of one variable (Wood, 2003), as mgcv's `s` has by default.
//!
//! Its straight part is an ordinary column. These are the others, scaled so that the integral of the squared
//! second derivative is the sum of their weights' squares.

use serde::{Deserialize, Serialize};
use vi_math::dense::{self, matrix};
use vi_math::simd::{add_scaled, dot};

/// More distinct values than this are thinned evenly by rank. The curves that are kept hardly change.
const MOST_KNOTS: usize = 200;
/// The rows over which the columns are made orthogonal, and those that are evaluated at once.
const MOST_ROWS: usize = 4096;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Spline {
    /// A value becomes u = (x - `centre`) / `scale`.
    centre: f64,
    scale: f64,
    knots: Vec<f64>,
    /// For each column, the weight of each |u - knot|³, then of 1 and of u.
    weights: Vec<Vec<f64>>,
}

/// At most `most` of `values`, evenly spaced, with both ends.
fn thinned(values: &[f64], most: usize) -> Vec<f64> {
    let count = values.len().min(most);
    (0..count).map(|at| values[at * (values.len() - 1) / (count - 1).max(1)]).collect()
}

/// Row-major `left`, of rows of this `length`, times the transpose of `right`.
fn products(left: &[f64], right: &[f64], length: usize) -> Vec<f64> {
    dense::product(
        matrix(left, left.len() / length),
        matrix(right, right.len() / length).transpose(),
    )
}

/// Takes from each of `rows` its part along `direction`, which has a length of 1.
fn remove(rows: &mut [f64], direction: &[f64]) {
    for row in rows.chunks_mut(direction.len()) {
        add_scaled(row, -dot(row, direction), direction);
    }
}

impl Spline {
    /// With `size` curves in all, or as many as there are `distinct` values, which ascend and are 3 or more.
    pub fn learn(values: &[f64], distinct: &[f64], size: usize) -> Option<Self> {
        let (centre, scale) = vi_math::mean_and_sd(values);
        let knots =
            Vec::from_iter(thinned(distinct, MOST_KNOTS).iter().map(|x| (x - centre) / scale));
        let mut spline =
            Self { centre, scale, weights: curves(&knots, size.min(knots.len()))?, knots };
        let mut sorted = values.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        spline.orthogonalise(&thinned(&sorted, MOST_ROWS))?;
        Some(spline)
    }

    /// Makes the columns orthogonal to a line and to one another, over these `values`, with mean squares
    /// whose geometric mean is 1.
    fn orthogonalise(&mut self, values: &[f64]) -> Option<()> {
        let (rows, knots) = (values.len() as f64, self.knots.len());
        let mut line = Vec::from_iter(values.iter().map(|x| (x - self.centre) / self.scale));
        let middle = line.iter().sum::<f64>() / rows;
        line.iter_mut().for_each(|u| *u -= middle);
        for (column, weights) in self.columns(values).into_iter().zip(&mut self.weights) {
            let slope = dot(&column, &line) / dot(&line, &line);
            (weights[knots], weights[knots + 1]) =
                (slope * middle - column.iter().sum::<f64>() / rows, -slope);
        }
        let (columns, order) = (self.columns(values).concat(), self.weights.len());
        let (squares, turns) = dense::eigen(&products(&columns, &columns, values.len()), order)?;
        let size = (0.5 * squares.iter().map(|square| (square / rows).ln()).sum::<f64>()
            / order as f64)
            .exp();
        let weights = dense::product(matrix(&turns, order), matrix(&self.weights.concat(), order));
        self.weights = weights
            .chunks(knots + 2)
            .rev()
            .map(|own| own.iter().map(|x| x / size).collect())
            .collect();
        Some(())
    }

    pub fn is_sound(&self) -> bool {
        let is_whole =
            |own: &Vec<f64>| own.len() == self.knots.len() + 2 && own.iter().all(|x| x.is_finite());
        self.scale.is_normal() && !self.weights.is_empty() && self.weights.iter().all(is_whole)
    }

    pub fn columns(&self, values: &[f64]) -> Vec<Vec<f64>> {
        let (mut columns, weights) = (vec![Vec::new(); self.weights.len()], self.weights.concat());
        for values in values.chunks(MOST_ROWS) {
            let of_value = |x: &f64| {
                let u = (x - self.centre) / self.scale;
                self.knots.iter().map(move |knot| (u - knot).abs().powi(3)).chain([1.0, u])
            };
            let found = products(
                &weights,
                &Vec::from_iter(values.iter().flat_map(of_value)),
                self.knots.len() + 2,
            );
            columns
                .iter_mut()
                .zip(found.chunks(values.len()))
                .for_each(|(all, own)| all.extend(own));
        }
        columns
    }
}

/// The weights of `size` - 2 curves, each with a penalty of 1 and none with another.
fn curves(knots: &[f64], size: usize) -> Option<Vec<Vec<f64>>> {
    let count = knots.len();
    let cubes =
        Vec::from_iter(knots.iter().flat_map(|a| knots.iter().map(move |b| (a - b).abs().powi(3))));
    let (values, vectors) = dense::eigen(&cubes, count)?;
    let mut largest = Vec::from_iter(values.iter().zip(vectors.chunks(count)));
    largest.sort_by(|a, b| b.0.abs().total_cmp(&a.0.abs()));
    let kept = Vec::from_iter(largest[..size].iter().flat_map(|pair| pair.1.iter().copied()));

    // Weights must have no part along 1 or the knots, so that the curve goes on straight beyond them.
    let (mut allowed, mut lines) =
        (dense::identity(size), products(&[&vec![1.0; count], knots].concat(), &kept, count));
    for _ in 0..2 {
        let mut line = lines.split_off(lines.len() - size);
        let length = dot(&line, &line).sqrt();
        line.iter_mut().for_each(|x| *x /= length);
        remove(&mut allowed, &line);
        remove(&mut lines, &line);
    }
    let weights = dense::product(matrix(&allowed, size), matrix(&kept, size));
    let (penalties, turns) =
        dense::eigen(&products(&products(&weights, &cubes, count), &weights, count), size)?;
    let weights = dense::product(matrix(&turns, size), matrix(&weights, size));
    let curve = |(own, penalty): (&[f64], f64)| {
        own.iter().map(|x| x / penalty.sqrt()).chain([0.0; 2]).collect()
    };
    Some(weights.chunks(count).zip(penalties).skip(2).map(curve).collect())
}
