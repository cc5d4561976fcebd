//! The hierarchical logistic regression of Kucukelbir et al. (2015), Figure 7, on the CBS polls of
//! 1988 (Gelman and Hill, 2006).

use elbo::models::{CoefficientPrior, Family, Glmm, RegressionData, ScalePrior};

use crate::{DataError, Table};

/// The grouping factors.
pub const GROUPS: [&str; 5] = ["age", "edu", "age_edu", "state", "region"];

/// The paper's priors.
pub fn model() -> Glmm {
    Glmm::new(Family::Logit)
        .coefficient_prior(CoefficientPrior::Normal(0.0, 100.0))
        .scale_prior(ScalePrior::Uniform(0.0, 100.0))
}

/// The columns of `black*female + v_prev`.
pub fn columns(polls: &Table) -> Result<[(&'static str, Vec<f64>); 4], DataError> {
    let (black, female) = (polls.numbers("black")?, polls.numbers("female")?);
    let both = black.iter().zip(&female).map(|(black, female)| black * female).collect();
    Ok([
        ("black", black),
        ("female", female),
        ("v_prev", polls.numbers("v_prev")?),
        ("black:female", both),
    ])
}

/// The rows of `y ~ black*female + v_prev + (1|age) + (1|edu) + (1|age_edu) + (1|state) + (1|region)`.
pub fn data(polls: &Table) -> Result<RegressionData, DataError> {
    let mut data = RegressionData::new("y", polls.numbers("y")?);
    for (name, values) in columns(polls)? {
        data = data.column(name, values);
    }
    GROUPS.iter().try_fold(data, |data, group| Ok(data.group(group, polls.text(group)?)))
}
