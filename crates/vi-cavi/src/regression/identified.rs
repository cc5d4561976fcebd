//! Whether the data alone pin the coefficients down, as a flat prior needs.

use vi_design::internal::{DesignSummary, Logit, Orthogonal, Poisson, Units};
use vi_design::{AnyFamily, CoefficientPrior, Family, RegressionData};
use vi_math::dense;
use vi_math::simd::dot;
use vi_runtime::Share;

use super::design::{Design, Expansion, Term};
use super::require_dense;
use crate::Error;

/// XᵀX is too coarse for a column of which the earlier ones leave less than this share of its squares.
const UNEXPLAINED: f64 = 1e-11;
/// The share of a direction's largest entry below which an entry counts as zero.
const SLACK: f64 = 1e-6;
const NEWTON_STEPS: usize = 100;

/// The design of a model with no prior, or an error if its columns are collinear or separate the rows.
pub fn design(data: &RegressionData, family: Family) -> Result<Design<'_>, Error> {
    let mut design = Design::new(data, family, Some(CoefficientPrior::Flat))?;
    let (order, gram) = (design.width, design.normal_equations().curvature);
    let is_precise = dense::cholesky(&gram, order).is_some_and(|lower| {
        let mut pivots = dense::diagonal(&lower, order).zip(dense::diagonal(&gram, order));
        pivots.all(|(pivot, squares)| pivot * pivot > UNEXPLAINED * squares)
    });
    if !is_precise {
        let share = Share::new(data);
        let orthogonal = Orthogonal::of(&share, &DesignSummary::of(&share, &family.into())?)?;
        if let Some((column, weights)) = orthogonal.dependent {
            return Err(collinear(data, column, &weights));
        }
        design = Design::in_units(data, family, orthogonal.units);
    }
    if family != Family::Gaussian {
        require_overlap(&design)?;
    }
    Ok(design)
}

/// An [`Error::Collinear`] if a column is a combination of earlier ones, in whatever units.
pub fn require_full_rank(data: &Share<RegressionData>, family: Family) -> Result<(), Error> {
    let family = AnyFamily::from(family);
    let outline = RegressionData::outline(data, &family)?;
    require_dense("columns", outline.columns().len(), "drop some")?;
    require_independent(&outline, &Orthogonal::of(data, &DesignSummary::of(data, &family)?)?)
}

/// The same, of the columns of `data` once they are `orthogonal`. Not part of the stable API.
#[doc(hidden)]
pub fn require_independent(data: &RegressionData, orthogonal: &Orthogonal) -> Result<(), Error> {
    let Some((column, weights)) = orthogonal.dependent.clone() else { return Ok(()) };
    Err(collinear(data, column, &uncentred(&orthogonal.units, column, weights)))
}

fn collinear(data: &RegressionData, column: usize, weights: &[f64]) -> Error {
    Error::Collinear {
        column: data.columns()[column].name.clone(),
        of: involved(data, weights, SLACK),
    }
}

/// Gives the intercept the part in a combination that centring the columns took from it.
fn uncentred(units: &Units, column: usize, mut weights: Vec<f64>) -> Vec<f64> {
    let Some(intercept) = units.intercept else { return weights };
    let shift = |j: usize| units.columns[j].0 / units.columns[j].1;
    let parts = weights.iter().enumerate().map(|(j, weight)| -weight * shift(j));
    let (constant, size) = parts
        .chain([shift(column)])
        .fold((0.0, 1.0), |(sum, size): (f64, f64), part| (sum + part, size + part.abs()));
    weights.resize(units.columns.len(), 0.0);
    weights[intercept] += constant / size;
    weights
}

/// The columns that take part in a direction of the standardised coefficients.
fn involved(data: &RegressionData, direction: &[f64], slack: f64) -> Vec<String> {
    let largest = direction.iter().fold(0.0, |largest: f64, x| largest.max(x.abs()));
    let columns = data.columns().iter().zip(direction);
    columns
        .filter(|(_, x)| x.abs() > slack * largest)
        .map(|(column, _)| column.name.clone())
        .collect()
}

/// On separated data, Newton's steps on the likelihood turn toward a direction along which no row's
/// fit gets worse. Such a direction proves the separation, for the probit link as for the logit.
fn require_overlap(design: &Design) -> Result<(), Error> {
    let counts = design.family == Family::Poisson;
    let expand = |at: &[f64]| -> Expansion {
        design.expand((at, None), true, |y, m, _| {
            if counts { Term::of(Poisson, y, m) } else { Term::of(Logit, y, m) }
        })
    };
    let mut at = vec![0.0; design.width];
    let mut here = expand(&at);
    for _ in 0..NEWTON_STEPS {
        let Some(factor) = dense::cholesky(&here.curvature, design.width) else { break };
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
        if design.y.iter().zip(&changes).map(harm).all(|harm| harm <= SLACK * largest) {
            let upper = design.units.decorrelation.iter();
            let direction = upper.fold(step, |step, upper| dense::apply(upper, &step));
            return Err(Error::Separated { columns: involved(design.data, &direction, 0.01) });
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
