//! What a design remembers about a response, so that each evaluation does less.
//!
//! A summary is a function of the data alone, so no result depends on whether it was remembered.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::cells::{Cells, first_equal_rows};
use super::least_squares::{Gram, LeastSquares};
use super::response::Response;
use super::rows::Rows;
use crate::arrays::Values;

/// The responses that one design remembers.
const REMEMBERED: usize = 16;

pub(super) enum Summary {
    Logit(Cells),
    Poisson(Cells),
    Gaussian(LeastSquares),
}

#[derive(Default)]
pub(super) struct Summaries {
    first_equal: OnceLock<Vec<usize>>,
    gram: OnceLock<Option<Arc<Gram>>>,
    recent: Mutex<Vec<Entry>>,
}

struct Entry {
    family: std::mem::Discriminant<Response>,
    response: Values,
    counts: Option<Values>,
    summary: Option<Arc<Summary>>,
}

/// An array that is held cannot change, so the same address means the same numbers.
fn are_same(held: Option<&Values>, given: Option<&Values>) -> bool {
    match (held.map(|held| &**held), given.map(|given| &**given)) {
        (Some(held), Some(given)) => std::ptr::eq(held, given) || held == given,
        (held, given) => held.is_none() && given.is_none(),
    }
}

impl Summaries {
    /// The summary of `response`, if it is valid and its family and `rows` have a useful one.
    pub fn of(
        &self,
        rows: &Rows,
        family: &Response,
        response: &Values,
        counts: Option<&Values>,
    ) -> Option<Arc<Summary>> {
        let recent = || self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        let kind = std::mem::discriminant(family);
        let matches = |entry: &&Entry| {
            entry.family == kind
                && are_same(Some(&entry.response), Some(response))
                && are_same(entry.counts.as_ref(), counts)
        };
        if let Some(entry) = recent().iter().find(matches) {
            return entry.summary.clone();
        }
        let summary =
            self.compute(rows, family, response, counts.map(|counts| &**counts)).map(Arc::new);
        let (mut recent, response, counts) = (recent(), response.clone(), counts.cloned());
        recent.truncate(REMEMBERED - 1);
        recent.insert(0, Entry { family: kind, response, counts, summary: summary.clone() });
        summary
    }

    fn compute(
        &self,
        rows: &Rows,
        family: &Response,
        response: &[f64],
        counts: Option<&[f64]>,
    ) -> Option<Summary> {
        let first_equal = || self.first_equal.get_or_init(|| first_equal_rows(rows));
        match family {
            Response::Logit => {
                Cells::binary(rows, first_equal(), response, counts).map(Summary::Logit)
            }
            Response::Poisson => {
                Cells::counted(rows, first_equal(), response, counts).map(Summary::Poisson)
            }
            Response::Gaussian { .. } if counts.is_none() => {
                // Not `get_or_init`: a thread that waits for tasks inside it may be handed this call.
                if self.gram.get().is_none() {
                    let gram = Gram::of(rows).map(Arc::new);
                    self.gram.get_or_init(|| gram);
                }
                LeastSquares::new(self.gram.get()?.clone()?, rows, response).map(Summary::Gaussian)
            }
            _ => None,
        }
    }
}

impl std::fmt::Debug for Summaries {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Summaries").finish_non_exhaustive()
    }
}
