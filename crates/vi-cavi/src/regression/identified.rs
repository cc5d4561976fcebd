//! Whether the data alone pin the coefficients down, as a flat prior needs.

use vi_stats::internal::Units;
use vi_stats::simd::{add_scaled, dot};
use vi_stats::special::{exp, softplus_and_sigmoid};
use vi_stats::{Family, RegressionData, Share, dense};

use super::design::{Design, Expansion, Term};
use super::require_dense;
use crate::Error;

/// A column is determined by the earlier ones when they leave less than this share of its squares.
const UNEXPLAINED: f64 = 1e-11;
/// The share of a direction's largest entry below which an entry counts as zero.
const SLACK: f64 = 1e-6;
const NEWTON_STEPS: usize = 100;

pub fn require(design: &Design) -> Result<(), Error> {
    if let Some((column, weights)) =
        first_dependent(&design.normal_equations().curvature, design.width())
    {
        return Err(collinear(design, column, &weights));
    }
    if design.family == Family::Gaussian { Ok(()) } else { require_overlap(design) }
}

/// An [`Error::Collinear`] if a column is a combination of earlier ones, in whatever units.
pub fn require_full_rank(data: &Share<RegressionData>, family: Family) -> Result<(), Error> {
    let outline = data.outline(family)?;
    let order = outline.columns().len();
    require_dense("columns", order, "drop some")?;
    let (units, mut gram) = (Units::of(data, family)?, vec![0.0; order * order]);
    data.check(|batch| {
        let design = Design::in_units(batch, family, units.clone());
        add_scaled(&mut gram, 1.0, &design.normal_equations().curvature);
        Ok(())
    })?;
    data.team().sum(&mut gram)?;
    let design = Design::in_units(&outline, family, units);
    first_dependent(&gram, order).map_or(Ok(()), |(column, weights)| {
        Err(collinear(&design, column, &uncentred(&design, column, weights)))
    })
}

fn collinear(design: &Design, column: usize, weights: &[f64]) -> Error {
    let column = design.data.columns()[column].name.clone();
    Error::Collinear { column, of: involved(design, weights, SLACK) }
}

/// Gives the intercept the part in a combination that centring the columns took from it.
fn uncentred(design: &Design, column: usize, mut weights: Vec<f64>) -> Vec<f64> {
    let Some(intercept) = design.units.intercept else { return weights };
    let shift = |j: usize| design.units.columns[j].0 / design.units.columns[j].1;
    let parts = weights.iter().enumerate().map(|(j, weight)| -weight * shift(j));
    let (constant, size) = parts
        .chain([shift(column)])
        .fold((0.0, 1.0), |(sum, size): (f64, f64), part| (sum + part, size + part.abs()));
    weights.resize(design.width(), 0.0);
    weights[intercept] += constant / size;
    weights
}

/// The columns that take part in a direction of the standardised coefficients.
fn involved(design: &Design, direction: &[f64], slack: f64) -> Vec<String> {
    let largest = direction.iter().fold(0.0, |largest: f64, x| largest.max(x.abs()));
    let columns = design.data.columns().iter().zip(direction);
    columns
        .filter(|(_, x)| x.abs() > slack * largest)
        .map(|(column, _)| column.name.clone())
        .collect()
}

/// The first column that earlier ones determine, and their weights in it: Cholesky's method, a
/// column at a time.
fn first_dependent(gram: &[f64], order: usize) -> Option<(usize, Vec<f64>)> {
    let mut factor: Vec<Vec<f64>> = Vec::new();
    for (j, products) in gram.chunks_exact(order.max(1)).enumerate() {
        let mut row = Vec::with_capacity(j + 1);
        for (i, earlier) in factor.iter().enumerate() {
            row.push((products[i] - dot(&row, &earlier[..i])) / earlier[i]);
        }
        let left = products[j] - dot(&row, &row);
        if left <= UNEXPLAINED * products[j] {
            for i in (0..j).rev() {
                row[i] = (row[i] - (i + 1..j).map(|k| factor[k][i] * row[k]).sum::<f64>())
                    / factor[i][i];
            }
            return Some((j, row));
        }
        row.push(left.sqrt());
        factor.push(row);
    }
    None
}

/// On separated data, Newton's steps on the likelihood turn toward a direction along which no row's
/// fit gets worse. Such a direction proves the separation, for the probit link as for the logit.
fn require_overlap(design: &Design) -> Result<(), Error> {
    let counts = design.family == Family::Poisson;
    let expand = |at: &[f64]| -> Expansion {
        design.expand((at, None), true, |y, m, _| {
            if counts {
                return Term { value: y * m - exp(m), slope: y - exp(m), weight: exp(m) };
            }
            let sign = 2.0 * y - 1.0;
            let (loss, miss) = softplus_and_sigmoid(-sign * m);
            Term { value: -loss, slope: sign * miss, weight: miss * (1.0 - miss) }
        })
    };
    let mut at = vec![0.0; design.width()];
    let mut here = expand(&at);
    for _ in 0..NEWTON_STEPS {
        let Some(factor) = dense::cholesky(&here.curvature, design.width()) else { break };
        let step = dense::solve_factored(&factor, here.gradient.clone());
        let changes: Vec<f64> = (0..design.len()).map(|row| dot(design.row(row), &step)).collect();
        let largest = changes.iter().fold(0.0, |largest: f64, x| largest.max(x.abs()));
        if largest < SLACK {
            break;
        }
        let harm = |(&y, change): (&f64, &f64)| match (y > 0.0, counts) {
            (false, _) => *change,
            (true, false) => -change,
            (true, true) => change.abs(),
        };
        if design.y().iter().zip(&changes).map(harm).all(|harm| harm <= SLACK * largest) {
            return Err(Error::Separated { columns: involved(design, &step, 0.01) });
        }
        let trials = (0..50).map(|halvings| {
            let moved = at.iter().zip(&step).map(|(x, step)| x + step * 0.5_f64.powi(halvings));
            let moved: Vec<f64> = moved.collect();
            (expand(&moved), moved)
        });
        let Some(better) = { trials }.find(|trial| trial.0.value > here.value) else { break };
        (here, at) = better;
    }
    Ok(())
}
