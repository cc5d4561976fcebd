//! What a row has beside its response and its predictors: an offset, trials or a status, and a weight.

use vi_design::{AnyFamily, Family, Responses, families};

use super::frame::Frame;
use crate::cell::number::show;
use crate::formula::{Formula, Terms, Variable};
use crate::{Error, Result};

/// The family that `formula` means. Two values are binomial with one trial, and the reverse.
pub fn family_of(formula: &Formula, family: AnyFamily) -> Result<AnyFamily> {
    let (own, written) = (family.responses(), formula.companion());
    let cause = match written {
        None if family.name() == "binomial" && family.is_built_in() => {
            return Ok(Family::Logit.into());
        }
        Some(Responses::Successes) if family.kernel() == Some(Family::Logit) => {
            return Ok(families::Binomial.into());
        }
        Some(Responses::Successes) if written != Some(own) => {
            "`cbind` counts successes and failures; give `--family binomial`"
        }
        Some(_) if written != Some(own) => {
            "`Surv` gives times that may be censored; give `--family weibull`"
        }
        _ => return Ok(family),
    };
    Err(Error::formula(&formula.to_string(), 0, cause))
}

/// Those that the `terms` have, in that order. `responses` are the rows', if they were read as numbers.
pub fn all(
    frame: &Frame,
    terms: &Terms,
    responses: Option<(&Variable, &[f64])>,
) -> Result<Vec<Vec<f64>>> {
    let companions = companions(frame, terms, responses)?;
    Ok([frame.offset(terms)?, companions, weights(frame, terms)?].into_iter().flatten().collect())
}

fn companions(
    frame: &Frame,
    terms: &Terms,
    responses: Option<(&Variable, &[f64])>,
) -> Result<Option<Vec<f64>>> {
    let Some((kind, variable)) = &terms.companion else { return Ok(None) };
    let values = frame.evaluate(variable, "")?;
    let (allowed, needed) = match kind {
        Responses::Times => (
            Responses::Binary,
            "a status is 1 for an event and 0 for a censored time; correct it, or for codes of 2 and 1 write `status - 1`",
        ),
        _ => (Responses::Counts, "the trials must be a whole number from 0; correct it"),
    };
    if let Some(row) = values.iter().position(|&x| allowed.check(x).is_err()) {
        return Err(frame.fault(
            row,
            variable.title(),
            format!("is {}, but {needed}", show(values[row])),
        ));
    } else if let (Responses::Successes, Some((response, y))) = (kind, responses)
        && let Some(row) = y.iter().zip(&values).position(|(y, trials)| y > trials)
    {
        let [y, trials] = [y[row], values[row]].map(show);
        let cause = format!(
            "is {y}, which is more successes than the {trials} trials; correct it, and write `cbind(successes, failures)`"
        );
        return Err(frame.fault(row, response.title(), cause));
    }
    Ok(Some(values))
}

pub fn weights(frame: &Frame, terms: &Terms) -> Result<Option<Vec<f64>>> {
    let Some(variable) = &terms.weights else { return Ok(None) };
    let values = frame.evaluate(variable, "")?;
    let Some(row) = values.iter().position(|&weight| weight < 0.0) else { return Ok(Some(values)) };
    let cause = format!(
        "is {}, but a weight cannot be negative; correct it, or give 0 to leave the row out",
        show(values[row])
    );
    Err(frame.fault(row, variable.title(), cause))
}
