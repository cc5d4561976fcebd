//! What a regression's columns are like, before any fit.

use vi_design::CoefficientPrior;
use vi_design::internal::{DesignSummary, Orthogonal};

use super::plan::Plan;
use crate::error::{Error, Result};
use crate::wording::counted;

/// The check for collinear columns factors a dense matrix, and is not worth more of them than this.
const MOST_CHECKED: usize = 8000;

/// The columns' summary, in the units of the coefficients' prior. Collinear ones are refused: a proper
/// prior would hide them behind wide intervals, and they are usually a slip.
pub fn summary(plan: &Plan) -> Result<DesignSummary> {
    let mut summary = match plan.data.is_streamed()? {
        // It spares the fit a pass.
        true => DesignSummary::checking(plan.data, &plan.model.family)?,
        false => DesignSummary::of(plan.data, &plan.model.family)?,
    };
    let prior = plan.coefficient_prior();
    let is_default = prior == CoefficientPrior::WeaklyInformative;
    let is_checked = (!plan.model.allow_collinear || prior == CoefficientPrior::Flat)
        && plan.outline.columns().len() <= MOST_CHECKED;
    if !plan.is_ard() && (is_default || is_checked) {
        let orthogonal = Orthogonal::of(plan.data, &summary)?;
        if is_checked {
            require_independent(plan, &orthogonal)?;
        }
        if is_default {
            summary.units = orthogonal.weak_units(plan.data)?;
        }
    }
    Ok(summary)
}

fn require_independent(plan: &Plan, orthogonal: &Orthogonal) -> Result<()> {
    let checked = vi_cavi::require_independent(&plan.outline, orthogonal);
    let Err(vi_cavi::Error::Collinear { column, of, .. }) = checked else { return Ok(()) };
    let (rows, columns) = (plan.data.rows(), plan.outline.columns().len());
    let fault = match &of[..] {
        _ if columns > rows => {
            format!("there are {columns} of them and only {}", counted(rows, "row"))
        }
        [] => format!("`{column}` is zero in every row"),
        [only] if only == "(Intercept)" => format!("`{column}` is constant, like `{only}`"),
        _ => format!("`{column}` is a combination of `{}`", of.join("`, `")),
    };
    let centre = if column.contains('^') {
        "take powers about the middle, as in `I((x - 2000)^4)`, "
    } else {
        ""
    };
    let is_flat = plan.coefficient_prior() == CoefficientPrior::Flat;
    let prior = if is_flat { "give a proper `--prior-coef` and " } else { "" };
    Err(Error::usage(format!(
        "the columns are collinear: {fault}, so the data cannot tell their coefficients apart; \
         {centre}drop a term, or {prior}pass `--allow-collinear` to let the prior decide"
    )))
}
