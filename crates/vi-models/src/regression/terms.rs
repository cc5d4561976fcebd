//! The terms of the predictor: their sites' names, their columns, and the units of their sds.

use vi_core::prelude::{Data, Design};
use vi_core::{InputError, Problem, Share};
use vi_design::{AnyFamily, RegressionData};
use vi_math::simd::dot;

pub(super) const COEFFICIENTS: &str = "coefficients";
pub(super) const SIGMA: &str = "sigma";
pub(super) const ALPHA: &str = "alpha";

/// The name of the observed site: the response's own, unless a parameter has that.
pub(super) fn response_site(data: &RegressionData, family: &AnyFamily) -> String {
    let name = data.response().name.as_str();
    let is_taken = [COEFFICIENTS, SIGMA, ALPHA].contains(&name)
        || family.parameters().iter().any(|parameter| parameter.name == name);
    if is_taken { format!("observed {name}") } else { name.to_owned() }
}

/// Rows are checked before they become a design, so only a source that changes gives this.
pub(super) fn unusable(problem: Problem) -> InputError {
    InputError::argument("data", format!("make no design: {problem}"))
}

/// The predictor is `known` + `cells` × the coefficients + the effects.
pub(super) fn design(
    data: &RegressionData,
    cells: Vec<f64>,
    known: &[f64],
) -> Result<Design, InputError> {
    let build = || {
        let mut design = Design::new(Data::new(cells, &[data.rows(), data.columns().len()])?)?;
        for group in data.groups() {
            design = match &group.slope {
                Some(values) => design.with_slopes(&group.codes, group.levels.len(), values)?,
                None => design.with_group(&group.codes, group.levels.len())?,
            };
        }
        design.with_offset(known)
    };
    build().map_err(unusable)
}

/// The unit of each group's sd: the predictor's `unit`, over the root mean square of the group's
/// column. `outline` has the groups of the `rows`.
pub(super) fn sd_units(
    rows: &Share<RegressionData>,
    outline: &RegressionData,
    unit: f64,
) -> Result<Vec<f64>, InputError> {
    let mut squares = vec![0.0; outline.groups().len()];
    if outline.groups().iter().any(|group| group.slope.is_some()) {
        rows.check(|batch| {
            for (total, group) in squares.iter_mut().zip(batch.groups()) {
                *total += group.slope.as_ref().map_or(0.0, |values| dot(values, values));
            }
            Ok(())
        })?;
        rows.team().sum(&mut squares)?;
    }
    let size = |total: f64| if total > 0.0 { (total / rows.rows() as f64).sqrt() } else { 1.0 };
    Ok(squares.into_iter().map(|total| unit / size(total)).collect())
}
