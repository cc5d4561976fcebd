//! Alternating runs, their medians, and ratios of them.

use std::fmt;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::table::figure;
use crate::Failure;

const REPEATS: u64 = 5;
/// A side that has used this many seconds is not run again.
const PATIENCE: f64 = 20.0;

/// One run.
pub enum Trial<A> {
    /// Its seconds and its accuracy.
    Done(f64, A),
    /// It was stopped after these seconds.
    Stopped(f64),
    /// It ended without an answer.
    Failed,
}

impl<A> Trial<A> {
    pub fn scored<B>(
        self,
        score: impl FnOnce(A) -> Result<B, Failure>,
    ) -> Result<Trial<B>, Failure> {
        Ok(match self {
            Self::Done(seconds, answer) => Trial::Done(seconds, score(answer)?),
            Self::Stopped(seconds) => Trial::Stopped(seconds),
            Self::Failed => Trial::Failed,
        })
    }
}

/// Takes the number of the repeat, which serves as a seed.
pub type Side<'a, A> = &'a mut dyn FnMut(u64) -> Result<Trial<A>, Failure>;

/// All the runs of one side.
#[derive(Serialize, Deserialize)]
pub struct Runs<A> {
    times: Vec<f64>,
    pub accuracies: Vec<A>,
    pub stopped: bool,
    failures: usize,
    reused: bool,
}

impl<A> Default for Runs<A> {
    fn default() -> Self {
        Self {
            times: Vec::new(),
            accuracies: Vec::new(),
            stopped: false,
            failures: 0,
            reused: false,
        }
    }
}

impl<A> Runs<A> {
    pub fn marked_as_reused(self) -> Self {
        Self { reused: true, ..self }
    }

    pub fn is_new_and_timed(&self) -> bool {
        !self.reused && !self.times.is_empty()
    }

    /// The median; NaN if every run failed.
    pub fn seconds(&self) -> f64 {
        median(self.times.clone())
    }

    /// The median time in `unit`, which is a number of seconds.
    pub fn time_in(&self, unit: f64) -> String {
        Bounded { value: self.seconds() / unit, is_lower_bound: self.stopped }.to_string()
    }

    pub fn count(&self) -> String {
        let source = if self.reused { " (reused)" } else { "" };
        match self.failures {
            0 => format!("{}{source}", self.times.len()),
            failures => format!("{}, and {failures} failed{source}", self.times.len()),
        }
    }

    /// How many times as fast `ours` is.
    pub fn over(&self, ours: &Self) -> Bounded {
        // A bound on our own time bounds the ratio from the wrong side.
        let value = if ours.stopped { f64::NAN } else { self.seconds() / ours.seconds() };
        Bounded { value, is_lower_bound: self.stopped && !value.is_nan() }
    }
}

/// Runs the sides in turn, so that a change in the machine's speed reaches them all.
pub fn alternate<A, const N: usize>(sides: [Side<A>; N]) -> Result<[Runs<A>; N], Failure> {
    let mut all = std::array::from_fn(|_| Runs::default());
    take_turns(sides.into_iter().zip(&mut all).collect())?;
    Ok(all)
}

/// [`alternate`], for sides that each add to runs of their own.
pub fn take_turns<A>(mut sides: Vec<(Side<A>, &mut Runs<A>)>) -> Result<(), Failure> {
    let mut spent = vec![0.0; sides.len()];
    for repeat in 0..crate::seeds(REPEATS)? {
        for ((side, runs), spent) in sides.iter_mut().zip(&mut spent) {
            if runs.stopped || *spent > PATIENCE {
                continue;
            }
            let (seconds, trial) = timed(|| side(repeat))?;
            *spent += seconds;
            match trial {
                Trial::Done(seconds, accuracy) => {
                    runs.times.push(seconds);
                    runs.accuracies.push(accuracy);
                }
                Trial::Stopped(seconds) => {
                    runs.times.push(seconds);
                    runs.stopped = true;
                }
                Trial::Failed => runs.failures += 1,
            }
        }
    }
    Ok(())
}

pub fn timed<T, E>(work: impl FnOnce() -> Result<T, E>) -> Result<(f64, T), E> {
    let clock = Instant::now();
    let result = work()?;
    Ok((clock.elapsed().as_secs_f64(), result))
}

/// The mean time of the calls that fill `seconds`.
pub fn seconds_per_call<T, E>(seconds: f64, call: impl Fn() -> Result<T, E>) -> Result<f64, E> {
    let (clock, mut calls) = (Instant::now(), 0.0);
    while calls == 0.0 || clock.elapsed().as_secs_f64() < seconds {
        std::hint::black_box(call()?);
        calls += 1.0;
    }
    Ok(clock.elapsed().as_secs_f64() / calls)
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    match values.len() {
        0 => f64::NAN,
        count => 0.5 * (values[(count - 1) / 2] + values[count / 2]),
    }
}

/// A time or a ratio, which is a lower bound if a peer was stopped.
#[derive(Clone, Copy)]
pub struct Bounded {
    pub value: f64,
    pub is_lower_bound: bool,
}

impl Bounded {
    pub fn geometric_mean(all: &[Self]) -> Self {
        let logs: f64 = all.iter().map(|each| each.value.ln()).sum();
        let is_lower_bound = all.iter().any(|each| each.is_lower_bound);
        Self { value: (logs / all.len() as f64).exp(), is_lower_bound }
    }

    /// NaN if there are none.
    pub fn least(all: &[Self]) -> Self {
        let known = all.iter().copied().filter(|each| !each.value.is_nan());
        let least = known.min_by(|a, b| a.value.total_cmp(&b.value));
        least.unwrap_or(Self { value: f64::NAN, is_lower_bound: false })
    }
}

impl fmt::Display for Bounded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.is_lower_bound { "> " } else { "" }, figure(self.value))
    }
}
