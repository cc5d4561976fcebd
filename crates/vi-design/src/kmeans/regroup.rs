//! Merging two clusters to split a third. In many dimensions a single row is far from every centre,
//! so swaps cannot see that one centre serves two groups while another group has two.

use vi_math::simd::{add_scaled, dot, squared_distance};

use super::points::Points;

const POWER_ITERATIONS: usize = 8;

/// Makes the best such move, if it lowers the sum of squares, and says whether it did. `centres`
/// are the means of the labelled points.
pub(super) fn improve(points: &Points, labels: &mut [usize], centres: &[Vec<f64>]) -> bool {
    let mut members = vec![Vec::new(); centres.len()];
    labels.iter().enumerate().for_each(|(row, &label)| members[label].push(row));
    let splits = members.iter().zip(centres).map(|(rows, centre)| split(points, rows, centre));
    let Some((divided, (gain, half))) = splits.enumerate().max_by(|a, b| a.1.0.total_cmp(&b.1.0))
    else {
        return false;
    };
    let others = |below: usize| (0..below).filter(move |&cluster| cluster != divided);
    let merges =
        others(centres.len()).flat_map(|a| others(a).map(move |b| (a, b))).map(|(a, b)| {
            let [left, right] = [a, b].map(|cluster| members[cluster].len() as f64);
            (
                left * right / (left + right).max(1.0) * squared_distance(&centres[a], &centres[b]),
                a,
                b,
            )
        });
    let Some((_, freed, kept)) =
        merges.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|merge| merge.0 < gain)
    else {
        return false;
    };
    members[freed].iter().for_each(|&row| labels[row] = kept);
    half.into_iter().for_each(|row| labels[row] = freed);
    true
}

/// The fall in the sum of squares from cutting `rows` across their longest axis, and one side.
fn split(points: &Points, rows: &[usize], centre: &[f64]) -> (f64, Vec<usize>) {
    let mut offsets = Vec::with_capacity(rows.len() * centre.len());
    rows.iter().for_each(|&row| {
        offsets.extend(points.row(row).iter().zip(centre).map(|(x, mean)| x - mean))
    });
    let offsets = || offsets.chunks_exact(centre.len());
    let combined = |weight: &dyn Fn(&[f64]) -> f64| {
        let mut total = vec![0.0; centre.len()];
        offsets().for_each(|offset| add_scaled(&mut total, weight(offset), offset));
        total
    };
    let mut axis =
        offsets().max_by(|a, b| dot(a, a).total_cmp(&dot(b, b))).unwrap_or(centre).to_vec();
    for _ in 0..POWER_ITERATIONS {
        let length = dot(&axis, &axis).sqrt();
        axis = combined(&|offset| dot(offset, &axis) / length);
    }
    let is_ahead = |offset: &[f64]| dot(offset, &axis) > 0.0;
    let half: Vec<usize> = rows
        .iter()
        .zip(offsets())
        .filter(|(_, offset)| is_ahead(offset))
        .map(|(&row, _)| row)
        .collect();
    let pairs = half.len() * (rows.len() - half.len());
    let sum = combined(&|offset| f64::from(is_ahead(offset)));
    (if pairs == 0 { 0.0 } else { dot(&sum, &sum) * rows.len() as f64 / pairs as f64 }, half)
}
