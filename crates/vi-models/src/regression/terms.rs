//! The terms of the predictor: their sites' names, their columns, and the units of their sds.

use std::sync::Arc;

use vi_core::prelude::{Data, Design};
use vi_core::{InputError, Problem};
use vi_design::{AnyFamily, RegressionData};

pub(super) const COEFFICIENTS: &str = "coefficients";
pub(super) const CUTS: &str = "cut";
pub(super) const SIGMA: &str = "sigma";
pub(super) const ALPHA: &str = "alpha";

/// The name of the observed site: the response's own, unless a parameter has that.
pub(super) fn response_site(data: &RegressionData, family: &AnyFamily) -> String {
    let name = data.response().name.as_str();
    let is_taken = [COEFFICIENTS, SIGMA, ALPHA].contains(&name)
        || (name == CUTS && family.has_cuts())
        || family.parameters().iter().any(|parameter| parameter.name == name);
    if is_taken { format!("observed {name}") } else { name.to_owned() }
}

/// Rows are checked before they become a design, so only a source that changes gives this.
pub(super) fn unusable(problem: Problem) -> InputError {
    InputError::argument("data", format!("make no design: {problem}"))
}

/// The predictor is `known` + `cells` × the coefficients and the smooths' weights + the effects.
pub(super) fn design(
    data: &RegressionData,
    cells: Arc<Vec<f64>>,
    known: &[f64],
) -> Result<Design, InputError> {
    let build = || {
        let width = data.columns().len() + data.smooth_columns().count();
        let mut design = match [data.rows(), width] {
            shape @ ([0, _] | [_, 0]) => Design::new(Data::new(Vec::new(), &shape)?)?,
            shape => Design::new(Data::sharing(cells, shape))?,
        };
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
