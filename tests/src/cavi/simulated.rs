//! Small random data sets, and log densities written out by hand.

use rand_distr::{Distribution, Poisson};
use vi_cavi::{Corpus, Matrix, RegressionData, Rng};
use vi_stats::Family;
use vi_stats::special::ln_gamma;

pub fn ln_normal(x: f64, mean: f64, precision: f64) -> f64 {
    0.5 * ((precision / std::f64::consts::TAU).ln() - precision * (x - mean).powi(2))
}

pub fn ln_poisson(y: f64, ln_rate: f64) -> f64 {
    y * ln_rate - ln_rate.exp() - ln_gamma(y + 1.0)
}

pub fn below(limit: usize, rng: &mut Rng) -> usize {
    (rng.uniform() * limit as f64) as usize
}

/// Row i belongs to cluster i % `clusters`.
pub fn points(rows: usize, columns: usize, clusters: usize, spread: f64, rng: &mut Rng) -> Matrix {
    let centres = rng.normals(clusters * columns);
    let values = (0..rows * columns).map(|at| spread * centres[at % centres.len()] + rng.normal());
    Matrix::new(values.collect(), columns).unwrap()
}

/// Each document mostly uses one of `topics` slices of the vocabulary.
pub fn corpus(
    documents: usize,
    terms: usize,
    topics: usize,
    length: usize,
    rng: &mut Rng,
) -> Corpus {
    let documents = (0..documents).map(|document| {
        let word = |_| match rng.uniform() < 0.9 {
            true => (document % topics * (terms / topics) + below(terms / topics, rng), 1.0),
            false => (below(terms, rng), 1.0),
        };
        (0..length).map(word).collect::<Vec<_>>()
    });
    Corpus::new(0..terms, documents).unwrap()
}

/// Columns `x1`, `x2`, ... off centre and of unequal scales, and crossed groups `g1`, `g2`, ...
pub fn regression(
    family: Family,
    rows: usize,
    columns: usize,
    levels: &[usize],
    rng: &mut Rng,
) -> RegressionData {
    let offsets: Vec<f64> = rng.normals(rows).iter().map(|z| 0.2 * z).collect();
    let mut predictors: Vec<f64> = offsets.iter().map(|offset| 0.4 + offset).collect();
    let mut add_column = |j: usize| {
        let (z, slope) = (rng.normals(rows), 0.5 * rng.normal());
        predictors.iter_mut().zip(&z).for_each(|(sum, z)| *sum += slope * z);
        z.iter().map(|z| 1.0 + j as f64 * z).collect::<Vec<_>>()
    };
    let columns: Vec<_> = (1..=columns).map(&mut add_column).collect();
    let add_group = |&levels: &usize| {
        let effects = rng.normals(levels);
        let codes: Vec<usize> =
            (0..rows).map(|row| if row < levels { row } else { below(levels, rng) }).collect();
        predictors.iter_mut().zip(&codes).for_each(|(sum, &code)| *sum += 0.7 * effects[code]);
        codes
    };
    let groups: Vec<_> = levels.iter().map(add_group).collect();
    let response = predictors.iter().map(|&predictor| match family {
        Family::Gaussian => predictor + 0.6 * rng.normal(),
        Family::Poisson => Poisson::new(predictor.exp()).unwrap().sample(rng),
        Family::Probit => f64::from(predictor + rng.normal() > 0.0),
        _ => f64::from(rng.uniform() < 1.0 / (1.0 + (-predictor).exp())),
    });
    let data = RegressionData::new("y", response).offset(offsets);
    let data =
        columns.into_iter().zip(1..).fold(data, |data, (x, j)| data.column(&format!("x{j}"), x));
    groups.into_iter().zip(1..).fold(data, |data, (codes, j)| data.group(&format!("g{j}"), codes))
}

/// Each row's predictor, from the coefficients and then each group's effects.
pub fn predictors(data: &RegressionData, terms: &[f64]) -> Vec<f64> {
    let row = |row: usize| {
        let mut sum: f64 = data.columns().iter().zip(terms).map(|(x, b)| x.values[row] * b).sum();
        let mut start = data.columns().len();
        for group in data.groups() {
            sum += terms.get(start + group.codes[row]).unwrap_or(&0.0);
            start += group.levels.len();
        }
        sum + data.offsets().map_or(0.0, |offsets| offsets[row])
    };
    (0..data.rows()).map(row).collect()
}

/// The sum over rows of `term(y, predictor)`.
pub fn over_rows(data: &RegressionData, terms: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    data.response().values.iter().zip(predictors(data, terms)).map(|(&y, x)| term(y, x)).sum()
}

/// The mean of `count` values, and its standard error.
pub fn monte_carlo(count: usize, mut value: impl FnMut(&mut Rng) -> f64) -> (f64, f64) {
    let mut rng = Rng::new(99);
    let (mean, sd) = vi_stats::mean_and_sd(&Vec::from_iter((0..count).map(|_| value(&mut rng))));
    (mean, sd / (count as f64).sqrt())
}
