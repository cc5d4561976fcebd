//! A mean-field Gaussian's draws and log density, each as one autodiff node. The parameters are the
//! means and then the log sds.

use vi_stats::simd::{sum, vectorized};
use vi_stats::special::{LN_SQRT_2PI, exp};

use super::{node, weighted};
use crate::Batch;

/// The sds raised to `power`.
fn sds(log_sds: &[f64], power: f64) -> Vec<f64> {
    let mut sds = log_sds.to_vec();
    vectorized(
        #[inline(always)]
        || {
            for sd in &mut sds {
                *sd = exp(power * *sd);
            }
        },
    );
    sds
}

/// Whether the shapes are `[2 × dimension]` and `[draws, dimension]`, with nothing to broadcast.
pub(crate) fn applies(dimension: usize, [parameters]: [usize; 1], [_, width]: [usize; 2]) -> bool {
    dimension > 0 && parameters == 2 * dimension && width == dimension
}

/// mean + sd × `noise`.
pub(crate) fn draw(parameters: &Batch, noise: &Batch) -> Batch {
    let (values, rows, dimension) = (parameters.values(), noise.values(), noise.last_axis());
    let (means, log_sds) = values.split_at(dimension);
    let (sds, mut points) = (sds(log_sds, 1.0), Vec::with_capacity(rows.len()));
    for row in rows.chunks_exact(dimension) {
        points.extend(row.iter().zip(means).zip(&sds).map(|((z, mean), sd)| mean + sd * z));
    }
    let noise_is_tracked = noise.is_tracked();
    node([parameters, noise], points, noise.shape(), move |upstream| {
        let (mut in_parameters, mut in_noise) = (vec![0.0; 2 * dimension], Vec::new());
        let (in_means, in_log_sds) = in_parameters.split_at_mut(dimension);
        for (slopes, row) in upstream.chunks_exact(dimension).zip(rows.chunks_exact(dimension)) {
            let totals = in_means.iter_mut().zip(&mut *in_log_sds);
            for ((in_mean, in_log_sd), ((slope, z), sd)) in
                totals.zip(slopes.iter().zip(row).zip(&sds))
            {
                *in_mean += slope;
                *in_log_sd += slope * z * sd;
            }
            if noise_is_tracked {
                in_noise.extend(slopes.iter().zip(&sds).map(|(slope, sd)| slope * sd));
            }
        }
        [in_parameters, in_noise]
    })
}

/// The log density of each of `points`, `[draws, 1]`.
pub(crate) fn log_prob(parameters: &Batch, points: &Batch) -> Batch {
    let (values, rows, dimension) = (parameters.values(), points.values(), points.last_axis());
    let (means, log_sds) = values.split_at(dimension);
    let (inverses, peak) = (sds(log_sds, -1.0), -sum(log_sds) - dimension as f64 * LN_SQRT_2PI);
    let mut squares = vec![0.0; dimension];
    let density = |row: &[f64]| {
        for ((square, x), (mean, inverse)) in
            squares.iter_mut().zip(row).zip(means.iter().zip(&inverses))
        {
            *square = ((x - mean) * inverse).powi(2);
        }
        peak - 0.5 * sum(&squares)
    };
    let densities = rows.chunks_exact(dimension).map(density).collect();
    let parameters_are_tracked = parameters.is_tracked();
    node([parameters, points], densities, &[points.draws(), 1], move |upstream| {
        let (mut in_parameters, mut in_points) =
            (vec![0.0; 2 * dimension], Vec::with_capacity(rows.len()));
        let (in_means, in_log_sds) = in_parameters.split_at_mut(dimension);
        for (&weight, row) in upstream.iter().zip(rows.chunks_exact(dimension)) {
            let whitened = row
                .iter()
                .zip(&*values)
                .zip(&inverses)
                .map(|((x, mean), inverse)| ((x - mean) * inverse, inverse));
            in_points.extend(whitened.clone().map(|(z, inverse)| weighted(weight, -z * inverse)));
            if parameters_are_tracked {
                for ((in_mean, in_log_sd), (z, inverse)) in
                    in_means.iter_mut().zip(&mut *in_log_sds).zip(whitened)
                {
                    *in_mean += weighted(weight, z * inverse);
                    *in_log_sd += weighted(weight, z * z - 1.0);
                }
            }
        }
        [in_parameters, in_points]
    })
}
