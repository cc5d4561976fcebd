//! The coordinates in which chains run: a Gaussian's, stretched along a few directions.
//!
//! Without room for a covariance, the scales and directions come from draws and their gradients, as
//! in `nutpie`. A Gaussian's gradients have the inverse of its covariance, so the draws show where
//! it is wide, the gradients where it is narrow, and their noise cancels.

use serde::{Deserialize, Serialize};
use vi_math::dense::{self, matrix, matrix_mut};
use vi_math::simd::{add_scaled, dot};
use vi_runtime::Rng;

use crate::Error;
use crate::arrays::pick;
use crate::guides::{Gaussian, Scale};
use crate::inference::Target;
use crate::inference::tuning::*;

/// The map u ↦ shift + L (I + Vᵀ (F - I) V) u, where the rows of V are orthonormal.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Metric {
    pub gaussian: Gaussian,
    /// V.
    directions: Vec<f64>,
    /// The diagonal of F.
    factors: Vec<f64>,
}

impl From<Gaussian> for Metric {
    fn from(gaussian: Gaussian) -> Self {
        Self { gaussian, directions: Vec::new(), factors: Vec::new() }
    }
}

impl Metric {
    /// One of the same kind for `points` from chains, of which one in `time` counts as independent.
    pub fn refitted(
        &self,
        target: &Target,
        points: &[f64],
        time: f64,
    ) -> Result<Option<Self>, Error> {
        let (dimension, count) = (target.dimension(), points.len() / target.dimension());
        if matches!(self.gaussian.scale, Scale::Lower(_)) {
            let weights = vec![1.0 / count as f64; count];
            return Ok(self
                .gaussian
                .refitted(points, &weights, count as f64 / time)
                .map(Self::from));
        }
        // An odd stride visits every chain.
        let stride = count.div_ceil(METRIC_DRAWS) | 1;
        let points = pick(points, dimension, &Vec::from_iter((0..count).step_by(stride)));
        let (_, gradients) = target.values_and_gradients(&points)?;
        Ok(Self::low_rank(points, gradients, dimension))
    }

    fn low_rank(mut points: Vec<f64>, mut gradients: Vec<f64>, dimension: usize) -> Option<Self> {
        let (shift, spreads) = centre(&mut points, dimension);
        let (_, steepness) = centre(&mut gradients, dimension);
        let mut sds = vec![1.0; dimension];
        rescale([&mut points, &mut gradients], &mut sds, [spreads, steepness], 0.0)?;
        let mut found = stretches(&points, &gradients, dimension);
        // A direction that many coordinates share inflates all their scales, which leaves the rest
        // of their span too narrow. So the scales are taken again from what lies beside it.
        if let Some((directions, _)) = &found {
            let squares = [&points, &gradients].map(|rows| beside(rows, directions, dimension));
            let ridge = RESIDUAL_RIDGE * (points.len() / dimension) as f64;
            rescale([&mut points, &mut gradients], &mut sds, squares, ridge)?;
            found = stretches(&points, &gradients, dimension);
        }
        let (directions, factors) = found.unwrap_or_default();
        Some(Self { gaussian: Gaussian::diagonal(shift, sds), directions, factors })
    }

    pub fn widest_stretch(&self) -> f64 {
        self.factors.iter().copied().fold(1.0, f64::max)
    }

    /// The velocity of each row of momenta.
    pub fn push_forward(&self, rows: &[f64]) -> Vec<f64> {
        match self.factors.is_empty() {
            true => self.gaussian.push_forward(rows),
            false => self.gaussian.push_forward(&self.stretched(rows.to_vec(), |factor| factor)),
        }
    }

    /// Gradients in u from gradients in the points.
    pub fn whiten_gradients(&self, gradients: &[f64]) -> Vec<f64> {
        self.stretched(self.gaussian.whiten_gradients(gradients), |factor| factor)
    }

    /// The point of each row of noise.
    pub fn apply(&self, noise: Vec<f64>) -> Vec<f64> {
        self.gaussian.apply(&self.stretched(noise, |factor| factor))
    }

    /// The log density of the Gaussian that [`apply`](Self::apply) draws from.
    pub fn log_densities(&self, points: &[f64]) -> Vec<f64> {
        let noise = self.stretched(self.gaussian.whiten(points), f64::recip);
        let stretch: f64 = self.factors.iter().map(|factor| factor.ln()).sum();
        self.gaussian.whitened_log_densities(&noise).iter().map(|x| x - stretch).collect()
    }

    fn stretched(&self, mut rows: Vec<f64>, by: fn(f64) -> f64) -> Vec<f64> {
        let (count, rank) = (rows.len() / self.gaussian.dimension(), self.factors.len());
        if rank > 0 {
            let directions = matrix(&self.directions, rank);
            let mut along = dense::product(matrix(&rows, count), directions.transpose());
            let gains = self.factors.iter().map(|&factor| by(factor) - 1.0).cycle();
            along.iter_mut().zip(gains).for_each(|(x, gain)| *x *= gain);
            dense::add_product(
                matrix_mut(&mut rows, count),
                1.0,
                matrix(&along, count),
                directions,
            );
        }
        rows
    }
}

/// Centres each column of `rows`, and returns the means and the sums of squares.
fn centre(rows: &mut [f64], dimension: usize) -> (Vec<f64>, Vec<f64>) {
    let (mut means, mut squares) = (vec![0.0; dimension], vec![0.0; dimension]);
    let share = dimension as f64 / rows.len() as f64;
    rows.chunks_exact(dimension).for_each(|row| add_scaled(&mut means, share, row));
    for row in rows.chunks_exact_mut(dimension) {
        add_scaled(row, -1.0, &means);
        squares.iter_mut().zip(row).for_each(|(total, x)| *total += *x * *x);
    }
    (means, squares)
}

/// Gives each coordinate the scale at which its points and gradients have equal sums of `squares`.
fn rescale(
    [points, gradients]: [&mut [f64]; 2],
    sds: &mut [f64],
    [spreads, steepness]: [Vec<f64>; 2],
    ridge: f64,
) -> Option<()> {
    let ratios = spreads.iter().zip(steepness).map(|(x, g)| (x + ridge) / (g + ridge));
    let scales = Vec::from_iter(ratios.map(|ratio| ratio.powf(0.25)));
    let rows = points.chunks_exact_mut(sds.len()).zip(gradients.chunks_exact_mut(sds.len()));
    for (point, gradient) in rows {
        for ((x, g), scale) in point.iter_mut().zip(gradient).zip(&scales) {
            (*x, *g) = (*x / scale, *g * scale);
        }
    }
    sds.iter_mut().zip(scales).for_each(|(sd, scale)| *sd *= scale);
    sds.iter().all(|sd| sd.is_normal()).then_some(())
}

/// Each column's sum of squares, once the orthonormal `directions` are taken out of `rows`.
fn beside(rows: &[f64], directions: &[f64], dimension: usize) -> Vec<f64> {
    let (count, mut rest) = (rows.len() / dimension, rows.to_vec());
    let directions = matrix(directions, directions.len() / dimension);
    let along = dense::product(matrix(rows, count), directions.transpose());
    dense::add_product(matrix_mut(&mut rest, count), -1.0, matrix(&along, count), directions);
    centre(&mut rest, dimension).1
}

/// The directions and factors, within the span of the leading principal components of the `points`,
/// of the `gradients` and of their sum. There the covariance Σ solves Σ cov(gradients) Σ = cov(points).
fn stretches(points: &[f64], gradients: &[f64], dimension: usize) -> Option<(Vec<f64>, Vec<f64>)> {
    let count = points.len() / dimension;
    // Wherever the scales are right already the sum is zero, so its components have little noise.
    let mut sums = points.to_vec();
    add_scaled(&mut sums, 1.0, gradients);
    let spans = [points, gradients, &sums].map(|rows| leading(rows, dimension));
    let basis = orthonormal(&Vec::from_iter(spans.into_iter().flatten().flatten()), dimension)?;
    let order = basis.len() / dimension;
    let scatter = |rows: &[f64]| {
        let inside = dense::product(matrix(rows, count), matrix(&basis, order).transpose());
        let mut scatter =
            dense::product(matrix(&inside, count).transpose(), matrix(&inside, count));
        scatter.iter_mut().step_by(order + 1).for_each(|x| *x += METRIC_RIDGE * count as f64);
        scatter
    };
    // With cov(gradients) = L Lᵀ, Σ = L⁻ᵀ (Lᵀ cov(points) L)^½ L⁻¹.
    let lower = dense::cholesky(&scatter(gradients), order)?;
    let lower = matrix(&lower, order);
    let half = dense::product(lower.transpose(), matrix(&scatter(points), order));
    let (values, mut roots) = dense::eigen(&dense::product(matrix(&half, order), lower), order)?;
    for (root, value) in roots.chunks_exact_mut(order).zip(values) {
        let size = value.abs().powf(0.25);
        root.iter_mut().for_each(|x| *x *= size);
    }
    dense::solve_lower_transposed(lower, matrix_mut(&mut roots, order).transpose_mut());
    let covariance = dense::product(matrix(&roots, order).transpose(), matrix(&roots, order));

    let (variances, vectors) = dense::eigen(&covariance, order)?;
    let matters = |&at: &usize| variances[at] > 0.0 && variances[at].ln().abs() > METRIC_CUT.ln();
    let kept = Vec::from_iter((0..order).filter(matters));
    (!kept.is_empty()).then_some(())?;
    let vectors = pick(&vectors, order, &kept);
    let directions = dense::product(matrix(&vectors, kept.len()), matrix(&basis, order));
    Some((directions, kept.iter().map(|&at| variances[at].sqrt()).collect()))
}

/// About the span of the leading principal components of `rows`, by two rounds of subspace iteration.
fn leading(rows: &[f64], dimension: usize) -> Option<Vec<f64>> {
    let rows = matrix(rows, rows.len() / dimension);
    let mut scores = Rng::new(0).normals(METRIC_RANK * rows.nrows());
    let mut basis = Vec::new();
    for round in 0..=2 {
        if round > 0 {
            scores = dense::product(matrix(&basis, basis.len() / dimension), rows.transpose());
        }
        let spanning = dense::product(matrix(&scores, scores.len() / rows.nrows()), rows);
        basis = orthonormal(&spanning, dimension)?;
    }
    Some(basis)
}

/// Orthonormal rows with the span of `rows`, less the directions that they barely have.
fn orthonormal(rows: &[f64], dimension: usize) -> Option<Vec<f64>> {
    /// Of the largest square. Above it, rounding leaves the rows orthogonal to 10⁻⁶.
    const FAINTEST: f64 = 1e-10;
    let order = rows.len() / dimension;
    let gram = dense::product(matrix(rows, order), matrix(rows, order).transpose());
    dot(&gram, &gram).is_normal().then_some(())?;
    let (squares, vectors) = dense::eigen(&gram, order)?;
    let pairs = squares.iter().zip(vectors.chunks_exact(order));
    let clear = pairs.filter(|(square, _)| **square > FAINTEST * squares[order - 1]);
    let mixes =
        Vec::from_iter(clear.flat_map(|(square, vector)| vector.iter().map(|x| x / square.sqrt())));
    Some(dense::product(matrix(&mixes, mixes.len() / order), matrix(rows, order)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One direction is 30 times as wide as the rest, and one 30 times as narrow.
    #[test]
    fn a_wide_and_a_narrow_direction_are_found_among_many() {
        const DIMENSION: usize = 400;
        let unit = 1.0 / (DIMENSION as f64).sqrt();
        let alternating = (0..DIMENSION).map(|j| if j % 2 == 0 { unit } else { -unit });
        let directions = [vec![unit; DIMENSION], alternating.collect()].concat();
        let gaussian = Gaussian::standard(DIMENSION);
        let truth = Metric { gaussian, directions, factors: vec![30.0, 1.0 / 30.0] };
        let noise = Rng::new(1).normals(600 * DIMENSION);
        let gradients = truth.stretched(noise.iter().map(|z| -z).collect(), f64::recip);
        let found = Metric::low_rank(truth.apply(noise), gradients, DIMENSION).unwrap();

        let fresh = truth.apply(Rng::new(2).normals(200 * DIMENSION));
        let pairs = truth.log_densities(&fresh).into_iter().zip(found.log_densities(&fresh));
        let divergence = pairs.map(|(exact, fitted)| exact - fitted).sum::<f64>() / 200.0;
        // The best diagonal Gaussian is over 200 nats away.
        assert!((-0.5..1.0).contains(&divergence), "{divergence}");
    }
}
