//! The ranking of fits by their leave-one-out scores.

use std::fmt;
use std::io::{self, Write};

use serde::Serialize;
use vi_stats::Verdict;
use vi_stats::internal::printable;

use crate::error::{Error, Result};
use crate::fitted::Fitted;
use crate::loo::{Loo, SavedLoo, total};
use crate::wording::counted;

/// One fit of a [`Comparison`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Ranked {
    /// The name that it was given.
    pub fit: String,
    /// Its family and formula.
    pub model: String,
    /// Its own score.
    #[serde(flatten)]
    pub loo: Loo,
    /// Its elpd less the best one's.
    pub difference: f64,
    /// The standard error of that, from the rows' own differences.
    pub difference_se: f64,
}

/// Fits in the order of their [`Loo`] scores, which prints as a table.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The best first.
    pub fits: Vec<Ranked>,
    /// What bears on the order, such as a fit's verdict.
    pub warnings: Vec<String>,
}

/// Ranks named fits of the same rows, each made with [`Regression::loo`](crate::Regression::loo).
pub fn compare<'a>(fits: impl IntoIterator<Item = (&'a str, &'a Fitted)>) -> Result<Comparison> {
    let (mut scored, mut warnings) = (Vec::<(&str, &Fitted, &SavedLoo)>::new(), Vec::new());
    for (name, fit) in fits {
        let lacking = || {
            Error::usage(format!("{name} has no leave-one-out score; fit it again with `--loo`"))
        };
        let own = fit.saved.parts.loo.as_ref().ok_or_else(lacking)?;
        if let Some(&(first, _, theirs)) = scored.first() {
            require_same_rows([first, name], [theirs, own])?;
            if own.is_continuous != theirs.is_continuous {
                warnings.push(format!(
                    "{first} and {name} give the one a density and the other a probability, which can be compared \
                     only for whole numbers that spread over many values"
                ));
            }
        }
        if matches!(fit.verdict(), Verdict::Unreliable | Verdict::NotConverged) {
            warnings.push(format!(
                "the verdict of {name} is {}, so its score may be wrong",
                fit.verdict()
            ));
        }
        if own.loo.high_k > own.loo.repaired {
            let rows = counted(own.loo.high_k - own.loo.repaired, "row");
            warnings
                .push(format!("the score of {name} may be too high, by a high k-hat in {rows}"));
        }
        scored.push((name, fit, own));
    }
    scored.sort_by(|a, b| b.2.loo.elpd.total_cmp(&a.2.loo.elpd));
    let [(_, _, best), _, ..] = scored[..] else {
        return Err(Error::usage("a comparison needs two fits or more; give another"));
    };
    let ranked = |&(name, fit, own): &(&str, &Fitted, &SavedLoo)| {
        let differences =
            Vec::from_iter(own.pointwise.iter().zip(&best.pointwise).map(|(a, b)| a - b));
        let ((difference, difference_se), model) =
            (total(&differences, &own.weights), fit.saved.about.model.clone());
        Ranked { fit: name.to_owned(), model, loo: own.loo.clone(), difference, difference_se }
    };
    Ok(Comparison { fits: scored.iter().map(ranked).collect(), warnings })
}

fn require_same_rows([first, second]: [&str; 2], [one, other]: [&SavedLoo; 2]) -> Result<()> {
    let cause = match [one, other].map(|own| own.pointwise.len()) {
        [ones, others] if ones != others => {
            format!(
                "the one has {} and the other {others}, as when a column that only one uses has missing values",
                counted(ones, "row")
            )
        }
        _ if one.responses != other.responses => {
            "their responses or weights differ, or are in another order".into()
        }
        _ => return Ok(()),
    };
    Err(Error::usage(format!(
        "{first} and {second} are fits of different rows: {cause}; fit both to the same rows"
    )))
}

impl Comparison {
    /// Writes one line of JSON, as the command's `--json` does.
    pub fn write_json(&self, mut out: impl Write) -> io::Result<()> {
        serde_json::to_writer(&mut out, self)?;
        writeln!(out)
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width =
            self.fits.iter().map(|own| printable(&own.fit).chars().count()).fold(3, usize::max);
        writeln!(
            f,
            "{:width$} {:>10} {:>7} {:>10} {:>7} {:>6} {:>6}  model",
            "fit", "difference", "se", "elpd", "se", "p", "high k"
        )?;
        for Ranked {
            fit,
            model,
            loo: Loo { elpd, se, p, high_k, .. },
            difference,
            difference_se,
        } in &self.fits
        {
            let [fit, model] = [fit, model].map(|text| printable(text));
            writeln!(
                f,
                "{fit:width$} {difference:10.1} {difference_se:7.1} {elpd:10.1} {se:7.1} {p:6.1} {high_k:6}  {model}"
            )?;
        }
        Ok(())
    }
}
