//! Warnings that a regression's prior, or its model, does not suit the data.

use vi_models::{Conflict, Sign};
use vi_report::{Check, Miss};
use vi_stats::{Family, RegressionData};

use crate::console::rounded;
use crate::warnings;

/// A warning names at most this many coefficients.
const MOST_NAMED: usize = 3;

/// One warning for the coefficients' prior, and one for each sd's.
pub fn of_conflicts(conflicts: &[Conflict]) -> Vec<String> {
    let (scales, coefficients): (Vec<_>, Vec<_>) = conflicts.iter().partition(|own| own.is_scale);
    let groups = [&coefficients[..]].into_iter().chain(scales.chunks(1));
    groups.filter_map(of_one_prior).collect()
}

fn of_one_prior(conflicts: &[&Conflict]) -> Option<String> {
    let Conflict { parameter, is_scale, sign } = conflicts.first()?;
    let names = conflicts.iter().take(MOST_NAMED).map(|own| format!("`{}`", own.parameter));
    let mut names = Vec::from_iter(names).join(", ");
    if conflicts.len() > MOST_NAMED {
        names += &format!(" and {} more", conflicts.len() - MOST_NAMED);
    }
    let seen = match *sign {
        Sign::Unbounded => {
            return Some(format!(
                "the data do not bound {names}, as when a column or a level has only zeros or only \
                 ones, so the default prior decides; give the size that you believe with \
                 `--prior-coef normal:MEAN,SD`, or drop the term"
            ));
        }
        Sign::Shift(shift) => warnings::pull(parameter, shift),
        Sign::Outvoted(estimate, error) => {
            let [estimate, error] = [estimate, error].map(rounded);
            format!("the data alone put `{parameter}` at {estimate} ± {error}")
        }
        Sign::AtBound(bound) => format!("the draws pile up at its bound, {}", rounded(bound)),
    };
    let flag = if *is_scale { "--prior-scale" } else { "--prior-coef" };
    Some(warnings::conflict(&names, &seen, &format!("give a wider `{flag}`, or leave it out")))
}

/// A warning if the model plainly misses `rows`, with the family or the term to try.
pub fn of_misfit(check: &Check, family: Family, rows: &RegressionData) -> Option<String> {
    let (name, y) = (&rows.response().name, &rows.response().values);
    let all = |test: fn(f64) -> bool| y.iter().all(|&y| test(y));
    warnings::misfit(check, |misses| match family {
        Family::Gaussian if all(|y| y == 0.0 || y == 1.0) => "try `--family bernoulli`".into(),
        Family::Gaussian if all(|y| y >= 0.0 && y.fract() == 0.0) && y.contains(&0.0) => {
            "try `--family poisson`".into()
        }
        Family::Gaussian if all(|y| y > 0.0) => {
            format!("try `log({name})` as the response, or look for wrong values")
        }
        Family::Poisson if misses.contains(&Miss::MoreSpread) || misses == [Miss::Extreme] => {
            "the intervals are then too narrow; add a term that is missing, or an effect for each \
             row: `+ (1|id)`, where `id` numbers the rows"
                .into()
        }
        Family::Poisson if misses.contains(&Miss::MoreZeros) => {
            "add the term that tells which rows are zero, or fit zero against the rest with \
             `--family bernoulli`"
                .into()
        }
        Family::Poisson => {
            "these counts vary less than Poisson ones; try `--family gaussian`".into()
        }
        _ => "look for wrong values, or add the term that sets those rows apart".into(),
    })
}

pub fn of_constant(response: &str, value: f64) -> String {
    format!("`{response}` is constant, {value} in every row, so no column can explain it")
}
