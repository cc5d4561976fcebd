//! First factors, from the leading singular vectors of the counts, turned by varimax until each is
//! large in few columns (Rohe and Zeng 2023). From noise, two factors often end in one real one.

use vi_math::dense::{eigen, identity, matrix, product};
use vi_math::simd::{add_scaled, vectorized};
use vi_runtime::{InputError, Rng, Share};

use super::cells::Cells;
use crate::parallel::{Split, Sums};

/// The subspace iteration has this many passes, and this many spare vectors.
const PASSES: usize = 5;
const SPARE: usize = 8;
const ROTATIONS: usize = 30;
/// The rotation is found from at most this many columns, those with the largest loadings.
const ROTATED_COLUMNS: usize = 2000;

/// For each column, a number from 0 for each factor: how much it belongs there. `totals` has the
/// sum of the roots of each column's counts.
pub fn loadings(
    data: &Share<Vec<Cells>>,
    totals: &[f64],
    [rank, rows_per_task]: [usize; 2],
    rng: &mut Rng,
) -> Result<Option<Vec<f64>>, InputError> {
    let (columns, width) = (totals.len(), (rank + SPARE).min(totals.len()));
    // Dividing by the roots of the margins evens out Poisson noise; the mean keeps rare ones calm.
    let all: f64 = totals.iter().sum();
    let scales =
        Vec::from_iter(totals.iter().map(|total| (total + all / columns as f64).sqrt().recip()));
    let scale = |vectors: &mut [f64]| {
        for (row, scale) in vectors.chunks_exact_mut(width).zip(&scales) {
            row.iter_mut().for_each(|x| *x *= scale);
        }
    };
    let mut vectors = Vec::from_iter((0..columns * width).map(|_| rng.uniform() - 0.5));
    for _ in 0..PASSES {
        scale(&mut vectors);
        let split = Split { rows: 0, rows_per_task, width: vectors.len() };
        vectors = times_gram(data, &vectors, width, all / data.rows() as f64, split)?;
        scale(&mut vectors);
        let Some(basis) = orthonormal(&vectors, width) else { return Ok(None) };
        vectors = basis;
    }
    let leading =
        Vec::from_iter(vectors.chunks_exact(width).flat_map(|row| &row[width - rank..]).copied());
    Ok(varimax(&leading, rank).map(|mut loadings| {
        let mut skews = vec![0.0; rank];
        loadings.iter().enumerate().for_each(|(at, x)| skews[at % rank] += x * x * x);
        for (x, skew) in loadings.iter_mut().zip(skews.iter().cycle()) {
            *x = (*x * skew.signum()).max(0.0);
        }
        loadings
    }))
}

/// Aᵀ A `vectors`, where A has the roots of the counts, each row over the root of its sum and `calm`.
fn times_gram(
    data: &Share<Vec<Cells>>,
    vectors: &[f64],
    width: usize,
    calm: f64,
    split: Split,
) -> Result<Vec<f64>, InputError> {
    let mut total = Sums { value: 0.0, array: vec![0.0; vectors.len()] };
    data.pass(|batch, _| {
        let sums = Split { rows: batch.len(), ..split }.sum(|rows, products| {
            let mut scores = vec![0.0; width];
            vectorized(
                #[inline(always)]
                || {
                    for cells in &batch[rows] {
                        let mut size = calm;
                        scores.fill(0.0);
                        for &(column, count) in cells.iter().filter(|cell| cell.1 > 0.0) {
                            add_scaled(
                                &mut scores,
                                count.sqrt(),
                                &vectors[column * width..][..width],
                            );
                            size += count.sqrt();
                        }
                        for &(column, count) in cells.iter().filter(|cell| cell.1 > 0.0) {
                            add_scaled(
                                &mut products[column * width..][..width],
                                count.sqrt() / size,
                                &scores,
                            );
                        }
                    }
                },
            );
            0.0
        });
        add_scaled(&mut total.array, 1.0, &sums.array);
        Ok::<_, InputError>(())
    })?;
    Ok(total.over(data.team())?.array)
}

/// The right singular vectors of a matrix of `width` columns, as rows and ascending, each over its
/// singular value; and the vectors themselves. A direction that is only rounding becomes 0.
fn whitening(values: &[f64], width: usize) -> Option<[Vec<f64>; 2]> {
    let values = matrix(values, values.len() / width);
    let (squares, vectors) = eigen(&product(values.transpose(), values), width)?;
    let scale =
        |square: f64| if square > 1e-12 * squares[width - 1] { square.sqrt().recip() } else { 0.0 };
    let scaled = vectors.iter().enumerate().map(|(at, x)| x * scale(squares[at / width]));
    Some([scaled.collect(), vectors])
}

/// The left singular vectors, ascending.
fn orthonormal(values: &[f64], width: usize) -> Option<Vec<f64>> {
    let [scaled, _] = whitening(values, width)?;
    Some(product(matrix(values, values.len() / width), matrix(&scaled, width).transpose()))
}

/// The rotation of orthonormal `vectors` with the largest sum of fourth powers.
fn varimax(vectors: &[f64], rank: usize) -> Option<Vec<f64>> {
    let mut rows =
        Vec::from_iter(vectors.chunks_exact(rank).map(|row| (vi_math::simd::dot(row, row), row)));
    rows.sort_by(|a, b| b.0.total_cmp(&a.0));
    // Rows of more nearly equal length, so that a few common columns do not decide.
    let evened = |&(square, row): &(f64, &[f64])| {
        Vec::from_iter(row.iter().map(|x| x / (square + 1e-300).powf(0.25)))
    };
    let chosen = Vec::from_iter(rows.iter().take(ROTATED_COLUMNS).flat_map(evened));
    let (chosen, mut rotation) = (matrix(&chosen, chosen.len() / rank), identity(rank));
    for _ in 0..ROTATIONS {
        let mut cubes = product(chosen, matrix(&rotation, rank));
        cubes.iter_mut().for_each(|x| *x = x.powi(3));
        let slope = product(chosen.transpose(), matrix(&cubes, chosen.nrows()));
        let [scaled, vectors] = whitening(&slope, rank)?;
        let inverse_root = product(matrix(&scaled, rank).transpose(), matrix(&vectors, rank));
        rotation = product(matrix(&slope, rank), matrix(&inverse_root, rank));
    }
    Some(product(matrix(vectors, rows.len()), matrix(&rotation, rank)))
}
