//! The scales of the default prior of the covariances, from a pilot fit.
//!
//! A column's own sd would blur a cluster that is thin along a diagonal. The survey's narrowest
//! cluster shrinks with K, so that the ELBO would pass over clusters that overlap.

use vi_design::internal::{ColumnScale, Survey};
use vi_runtime::{InputError, Matrix, Rng, Share};

use super::moves::Search;
use super::prior::Prior;
use crate::factors::Dirichlet;

/// A scale is at least this share of the survey's, where columns determine one another.
const FLOOR: f64 = 0.1;
const SWEEPS: usize = 4;
/// A component sets a scale only if it has this many rows more than twice the columns.
const SPARE_ROWS: f64 = 8.0;

/// The survey's columns, each with the least sd that it has in a component, given the other columns.
pub fn of(
    core: &Matrix,
    survey: &Survey,
    weights: &Dirichlet,
) -> Result<Vec<ColumnScale>, InputError> {
    let floor = |own: &ColumnScale| ColumnScale { narrowest: FLOOR * own.narrowest, ..*own };
    let (floors, order) = (Vec::from_iter(survey.columns().iter().map(floor)), core.columns());
    let prior = Prior::new(None, weights.clone(), &floors, core.rows());
    let start = prior.at(survey.start(&Share::new(core), &mut Rng::new(0))?);
    let ((_, components), _) = Search { prior: &prior, data: core }.settled(start, SWEEPS);
    let (before, mut least) = (&prior.global.1[0], vec![f64::INFINITY; order]);
    for component in &components {
        let (rows, (root, _)) = (component.freedom - before.freedom, component.whitening());
        for j in (0..order).filter(|_| rows >= 2.0 * order as f64 + SPARE_ROWS) {
            let precision: f64 = root[j..].iter().step_by(order).map(|entry| entry * entry).sum();
            // Tied values say nothing of a scale.
            if component.scatter[j * (order + 1)] > 2.0 * before.scatter[j * (order + 1)] {
                least[j] = least[j].min((precision * (rows - order as f64)).sqrt().recip());
            }
        }
    }
    let scale = |((own, floor), least): ((&ColumnScale, ColumnScale), f64)| match least.is_finite()
    {
        true => ColumnScale { narrowest: least.max(floor.narrowest), ..*own },
        false => *own,
    };
    Ok(survey.columns().iter().zip(floors).zip(least).map(scale).collect())
}
