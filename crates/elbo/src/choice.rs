//! The choice of a number of components, factors or topics.

use std::ops::RangeInclusive;

use vi_stats::{Fit, Verdict, mean_and_sd};

use crate::error::{Error, Result};
use crate::job::Job;
use crate::saved::About;
use crate::scores::{KScore, RowScores};

/// A larger K must score higher on held-out rows by this many standard errors of the difference.
const STANDARD_ERRORS: f64 = 2.0;

pub struct Candidate<T> {
    pub fit: Fit,
    pub model: T,
    pub scores: Option<RowScores>,
}

impl<T> Candidate<T> {
    fn beats(&self, smaller: &Self) -> bool {
        let Some((own, other)) = self.scores.as_ref().zip(smaller.scores.as_ref()) else {
            return self.fit.elbo() > smaller.fit.elbo();
        };
        let gains =
            Vec::from_iter(own.rows.iter().zip(&other.rows).map(|(own, other)| own - other));
        let (mean, sd) = mean_and_sd(&gains);
        mean > STANDARD_ERRORS * sd / (gains.len() as f64).sqrt()
    }

    pub fn score(&self) -> Option<f64> {
        self.scores.as_ref().map(RowScores::mean)
    }
}

pub fn range(first: usize, last: Option<usize>) -> Result<RangeInclusive<usize>> {
    match last.unwrap_or(first) {
        last if last < first => Err(Error::usage(format!(
            "`-k` runs from {first} down to {last}; give the smaller first"
        ))),
        last => Ok(first..=last),
    }
}

/// Fits each K, and returns the best, its K, and an account that has the scores. Every rank must call it.
pub fn best<T>(
    job: &mut Job,
    range: RangeInclusive<usize>,
    mut fit: impl FnMut(&mut Job, usize) -> Result<Candidate<T>>,
) -> Result<(Candidate<T>, usize, About)> {
    let (first, last) = range.into_inner();
    let account = |k: usize, k_scores| About { k: Some(k), k_scores, ..About::default() };
    if first == last {
        return Ok((fit(job, first)?, first, account(first, Vec::new())));
    }
    let (mut scores, mut seconds, mut unsettled) = (Vec::new(), 0.0, Vec::new());
    let mut tried = |job: &mut Job, k: usize| {
        let own = job.within(k, |job| fit(job, k))?;
        scores.push(KScore { k, elbo: own.fit.elbo(), heldout_log_predictive: own.score() });
        unsettled.extend((own.fit.verdict() == Verdict::NotConverged).then(|| k.to_string()));
        seconds += own.fit.seconds();
        Ok::<_, Error>(own)
    };
    let (mut best, mut chosen, mut is_whole) = (tried(job, first)?, first, true);
    for k in first + 1..=last {
        if job.team().any(job.is_stopped())? {
            is_whole = false;
            break;
        }
        let next = tried(job, k)?;
        // Only the rank that reports is sure to have the held-out rows.
        if job.team().any(job.team().rank() == 0 && next.beats(&best))? {
            (best, chosen) = (next, k);
        }
    }
    let mut builder = best.fit.into_builder().seconds(seconds);
    if !is_whole || job.is_stopped() {
        let reason = "stopped on request, so this is the best of the values of K so far".to_owned();
        builder = builder.verdict(Verdict::NotConverged).reasons([reason]);
    } else if chosen == last {
        job.log
            .warn(format!("the best K is the largest that was tried, {last}; try a higher `-k`"));
    }
    if !unsettled.is_empty() {
        job.log.warn(format!(
            "K = {} did not converge, so may be scored too low",
            unsettled.join(", ")
        ));
    }
    Ok((Candidate { fit: builder.build(), ..best }, chosen, account(chosen, scores)))
}
