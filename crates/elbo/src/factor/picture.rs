//! What a report shows of a factorisation.

use rand::RngExt;
use rand_distr::Poisson;
use vi_cavi::factors::{Factor, Gamma};
use vi_cavi::{Cells, FactorPosterior};
use vi_models::Factorisation;
use vi_report::{Check, Picture};
use vi_stats::simd::dot;
use vi_stats::{Fit, Matrix, Rng};

use crate::error::{Error, Result};
use crate::predictor::factor::factors;
use crate::sampling::{replicates, sample_of};

pub const NARROW: &str = "the intervals are mean-field ones, and too narrow: they ignore that \
    weights and factors can make up for each other";
/// Of a fit in closed form.
const REPLICATES: usize = 20;
const SMALL_RATE: f64 = 2.0;
const CHECKED_CELLS: usize = 20_000;
/// An image is at least this wide and this high, and is looked for in this many rows.
const SHORTEST_SIDE: usize = 6;
pub const SEARCHED_ROWS: usize = 100;
/// Pixels one above the other differ by less than this share of those half a width apart.
const CONTRAST: f64 = 0.7;

pub fn check(fit: &Fit, counts: &Matrix, seed: u64) -> Result<Check> {
    let (mut rng, columns) = (Rng::new(seed), counts.columns());
    let mut cells = sample_of(counts.values().len(), CHECKED_CELLS, &mut rng);
    cells.retain(|&cell| !counts.values()[cell].is_nan());
    let draws = fit.draws().thinned(replicates(cells.len()));
    let (theta, beta) = (Factorisation::weights(&draws)?, draws.variable("beta")?);
    let rank = beta.size() / columns;
    let replicate = |(theta, beta): (&[f64], &[f64])| {
        let count = |cell: &usize| {
            let rate = dot(
                &theta[cell / columns * rank..][..rank],
                &beta[cell % columns * rank..][..rank],
            );
            Poisson::new(rate).map_or(rate, |poisson| rng.sample(poisson))
        };
        cells.iter().map(count).collect()
    };
    let pairs = theta.values().chunks(theta.size()).zip(beta.values().chunks(beta.size()));
    let replicated: Vec<Vec<f64>> = pairs.map(replicate).collect();
    let observed: Vec<f64> = cells.iter().map(|&cell| counts.values()[cell]).collect();
    Ok(Check::of_counts("count in a cell", &observed, &replicated))
}

pub fn picture(fit: &Fit, counts: &Matrix, width: Option<usize>) -> Result<Picture> {
    let columns = counts.columns();
    let image = width.or_else(|| image_width(counts)).map(|width| [width, columns / width]);
    Ok(Picture::factors(counts.names(), &factors(fit, columns)?, image))
}

pub fn require_width(width: Option<usize>, columns: usize) -> Result<()> {
    width.filter(|&width| !columns.is_multiple_of(width)).map_or(Ok(()), |width| {
        Err(Error::usage(format!(
            "`--image-width` is {width}; give a divisor of the {columns} columns"
        )))
    })
}

/// As [`check`], of a fit in closed form and a sample of its `rows`.
pub fn check_of_rows(posterior: &FactorPosterior, rows: &[Cells], seed: u64) -> Result<Check> {
    let (mut rng, columns, weights) =
        (Rng::new(seed), posterior.names().len(), posterior.predict(rows)?);
    let cell = |cell: usize| {
        let (row, column) = (cell / columns, cell % columns);
        let count =
            rows[row].binary_search_by_key(&column, |own| own.0).map_or(0.0, |at| rows[row][at].1);
        (!count.is_nan()).then(|| (count.round(), posterior.rate(&weights[row], column)))
    };
    let cells = sample_of(rows.len() * columns, CHECKED_CELLS / 2, &mut rng);
    let (observed, rates): (Vec<f64>, Vec<_>) = cells.into_iter().filter_map(cell).unzip();
    let zeros =
        Vec::from_iter(rates.iter().map(|own| (-own.shape * own.rate.recip().ln_1p()).exp()));
    let replicate =
        |_| rates.iter().zip(&zeros).map(|(rate, &zero)| count_at(rate, zero, &mut rng)).collect();
    let count = (replicates(observed.len()) / 5).max(REPLICATES);
    Ok(Check::of_counts("count in a cell", &observed, &Vec::from_iter((0..count).map(replicate))))
}

/// A Poisson count whose `rate` is uncertain, and which is 0 with the chance `zero`.
fn count_at(rate: &Gamma, zero: f64, rng: &mut Rng) -> f64 {
    if !rate.mean().le(&SMALL_RATE) {
        let rate = rate.draw(rng);
        return Poisson::new(rate).map_or(rate.round(), |poisson| rng.sample(poisson));
    }
    // Most cells are 0, and then the negative binomial's CDF takes one comparison.
    let (mut left, mut chance, mut count) = (rng.uniform(), zero, 0.0);
    while left > chance && chance > f64::EPSILON {
        (left, count) = (left - chance, count + 1.0);
        chance *= (rate.shape + count - 1.0) / count / (1.0 + rate.rate);
    }
    count
}

/// As [`picture`]. Rows that are nearly all zeros are not searched for an image.
pub fn picture_of_rows(
    posterior: &FactorPosterior,
    rows: &[Cells],
    width: Option<usize>,
) -> Picture {
    let (names, rank) = (posterior.names(), posterior.rank());
    let filled = || {
        let mut values = vec![0.0; rows.len() * names.len()];
        for (row, cells) in values.chunks_exact_mut(names.len()).zip(rows) {
            cells.iter().for_each(|&(column, count)| row[column] = count);
        }
        image_width(&Matrix::new(values, names.len()).ok()?)
    };
    let is_filled = 20 * rows.iter().map(Vec::len).sum::<usize>() > rows.len() * names.len();
    let image = width.or_else(|| is_filled.then(filled)?).map(|width| [width, names.len() / width]);
    let factor = |k: usize| posterior.means()[k..].iter().step_by(rank).copied().collect();
    Picture::factors(names, &Vec::from_iter((0..rank).map(factor)), image)
}

/// The width of the images that the rows are, if they are images: cells that far apart are then
/// more alike than cells a little nearer or further.
fn image_width(counts: &Matrix) -> Option<usize> {
    let columns = counts.columns();
    let difference = |lag: usize| {
        let rows = (0..counts.rows()).step_by(counts.rows().div_ceil(SEARCHED_ROWS));
        let gaps = rows.flat_map(|row| counts.row(row).iter().zip(&counts.row(row)[lag..]));
        let gaps = gaps.map(|(a, b)| (a - b).abs()).filter(|gap| !gap.is_nan());
        let (total, count) =
            gaps.fold((0.0, 0.0), |(total, count), gap| (total + gap, count + 1.0));
        total / count
    };
    let widths = (SHORTEST_SIDE..=columns / SHORTEST_SIDE).filter(|&w| columns.is_multiple_of(w));
    let (width, least) = widths.map(|w| (w, difference(w))).min_by(|a, b| a.1.total_cmp(&b.1))?;
    let is_dip = least < difference(width - 1) && least < difference(width + 1);
    (is_dip && least < CONTRAST * difference(width / 2)).then_some(width)
}
