//! What a regression's columns are like, before any fit.

use vi_stats::CoefficientPrior;
use vi_stats::internal::{DesignSummary, Orthogonal, Units};

use super::plan::Plan;
use crate::error::{Error, Result};
use crate::wording::counted;

/// The check for collinear columns factors a dense matrix, and is not worth more of them than this.
const MOST_CHECKED: usize = 8000;

pub struct Columns {
    /// Those of the default priors.
    pub units: Units,
    /// The response's value, if it has only one.
    pub constant: Option<f64>,
}

impl Columns {
    /// Refuses collinear ones. A proper prior would hide them behind wide intervals, and they are
    /// usually a slip.
    pub fn of(plan: &Plan) -> Result<Self> {
        let (summary, prior) =
            (DesignSummary::of(plan.data, plan.model.family)?, plan.coefficient_prior());
        let is_default = prior == CoefficientPrior::WeaklyInformative && !plan.is_ard();
        let is_checked = !plan.is_ard()
            && (!plan.model.allow_collinear || prior == CoefficientPrior::Flat)
            && plan.outline.columns().len() <= MOST_CHECKED;
        let mut units = summary.units.clone();
        if is_default || is_checked {
            let orthogonal = Orthogonal::of(plan.data, &summary)?;
            if is_checked {
                require_independent(plan, &orthogonal)?;
            }
            if is_default {
                units = orthogonal.weak_units(plan.data)?;
            }
        }
        Ok(Self { units, constant: summary.constant })
    }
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
