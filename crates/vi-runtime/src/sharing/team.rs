//! Processes that fit one model together.
//!
//! Before each sum the ranks add up a header of fixed size. A rank that has failed or is leaving
//! can send that without knowing what the others are about to do, so nobody waits for it.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::InputError;

/// An `f64` holds this many bytes exactly, as a whole number.
const BYTES_PER_NUMBER: usize = 6;
/// Lengths are compared modulo this prime, so that sums of their squares are exact.
const LENGTH_MODULUS: usize = 65_521;
const LEFT: &str = "it ended before the others; see its own output";

/// The one operation that ranks need from a transport.
pub trait AllReduce: Send + Sync {
    /// This process's position, from 0.
    fn rank(&self) -> usize;

    /// The number of processes.
    fn ranks(&self) -> usize;

    /// Replaces each value by its sum over the ranks, which must be the same on all of them.
    fn sum(&self, values: &mut [f64]);
}

/// The processes that share a fit. The default is this one alone, which costs nothing.
///
/// Every rank must make the same calls in the same order. If one fails or ends, the others' next
/// call gives [`InputError::Rank`].
///
/// ```
/// // Under `mpirun`, all its processes; otherwise this one.
/// let team = vi_runtime::Team::launched()?;
/// let mut count = [1.0];
/// team.sum(&mut count)?;
/// assert_eq!(count[0], team.ranks() as f64);
/// # Ok::<(), vi_runtime::InputError>(())
/// ```
#[derive(Clone, Default)]
pub struct Team(Option<Arc<Link>>);

struct Link {
    transport: Box<dyn AllReduce>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// What another rank has announced, until the next [`Team::agree`].
    failure: Option<InputError>,
    wants_stop: bool,
    is_stopping: bool,
}

/// Why a rank comes to a meeting.
#[derive(Clone, Copy)]
enum Purpose<'a> {
    Sum(usize),
    Agree,
    Fail(&'a str),
    Leave,
}

impl Team {
    /// The ranks of `transport`.
    pub fn new(transport: impl AllReduce + 'static) -> Self {
        Self(Some(Arc::new(Link { transport: Box::new(transport), state: Mutex::default() })))
    }

    /// This process's position, from 0.
    pub fn rank(&self) -> usize {
        self.0.as_ref().map_or(0, |link| link.transport.rank())
    }

    /// The number of processes.
    pub fn ranks(&self) -> usize {
        self.0.as_ref().map_or(1, |link| link.transport.ranks())
    }

    /// This rank's part of `count` things that are dealt out evenly and in order.
    pub fn part_of(&self, count: usize) -> std::ops::Range<usize> {
        let edge = |rank| edge(rank, self.ranks(), count);
        edge(self.rank())..edge(self.rank() + 1)
    }

    /// Replaces each value by its sum over the ranks.
    pub fn sum(&self, values: &mut [f64]) -> Result<(), InputError> {
        let Some(link) = self.link() else { return Ok(()) };
        link.meet(Purpose::Sum(values.len()))?;
        link.transport.sum(values);
        Ok(())
    }

    /// Makes one rank's error everyone's: `result` is passed on only if no rank has failed. Fits do
    /// this themselves; use it for your own steps, such as reading a file.
    pub fn agree<T, E>(&self, result: Result<T, E>) -> Result<T, E>
    where
        E: From<InputError> + fmt::Display,
    {
        let Some(link) = self.link() else { return result };
        let message = result.as_ref().err().map(E::to_string);
        let met = link.meet(message.as_deref().map_or(Purpose::Agree, Purpose::Fail));
        *link.state() = State::default();
        result.and_then(|value| Ok(met.map(|()| value)?))
    }

    /// Every rank's `value`, in the order of the ranks.
    #[doc(hidden)]
    pub fn gather<T: Serialize + DeserializeOwned>(&self, value: T) -> Result<Vec<T>, InputError> {
        let Some(link) = self.link() else { return Ok(vec![value]) };
        let mut bytes = Vec::new();
        ciborium::into_writer(&value, &mut bytes).map_err(|_| out_of_step())?;
        link.meet(Purpose::Sum(self.ranks()))?;
        let decode = |bytes: Vec<u8>| ciborium::from_reader(&bytes[..]).map_err(|_| out_of_step());
        link.gather(&bytes).into_iter().map(decode).collect()
    }

    /// An error unless every rank has the same `value`, which the message calls `what`.
    #[doc(hidden)]
    pub fn require_same(&self, what: &str, value: impl fmt::Debug) -> Result<(), InputError> {
        if self.ranks() == 1 {
            return Ok(());
        }
        let hashes = self.gather(xxhash_rust::xxh3::xxh3_64(format!("{value:?}").as_bytes()))?;
        hashes.iter().position(|hash| *hash != hashes[0]).map_or(Ok(()), |rank| {
            let message = format!("it differs from rank 0 in {what}; give every rank the same");
            Err(InputError::Rank { rank, message })
        })
    }

    /// Whether `flag` is set on any rank.
    #[doc(hidden)]
    pub fn any(&self, flag: bool) -> Result<bool, InputError> {
        let mut count = [f64::from(flag)];
        self.sum(&mut count).map(|()| count[0] > 0.0)
    }

    /// Whether to stop. A wish travels with the next sum, so that all ranks stop at one step.
    #[doc(hidden)]
    pub fn stops(&self, wanted: bool) -> bool {
        let Some(link) = self.link() else { return wanted };
        let mut state = link.state();
        state.wants_stop |= wanted;
        state.is_stopping
    }

    fn link(&self) -> Option<&Link> {
        self.0.as_deref().filter(|link| link.transport.ranks() > 1)
    }
}

impl Link {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Succeeds if every rank has come for the same purpose, other than to fail.
    fn meet(&self, purpose: Purpose) -> Result<(), InputError> {
        let mut state = self.state();
        if let Some(failure) = &state.failure {
            return Err(failure.clone());
        }
        let (code, message) = match purpose {
            Purpose::Leave => (0, LEFT),
            Purpose::Fail(message) => (1, message),
            Purpose::Agree => (2, ""),
            Purpose::Sum(length) => (3 + length % LENGTH_MODULUS, ""),
        };
        let (code, ranks) = (code as f64, self.transport.ranks() as f64);
        let mut header = [code, code * code, f64::from(state.wants_stop)];
        self.transport.sum(&mut header);
        state.is_stopping = header[2] > 0.0;
        // The codes have no variance only if they are equal.
        let is_unanimous = header[0] == ranks * code && header[1] == ranks * code * code;
        if is_unanimous && !matches!(purpose, Purpose::Fail(_)) {
            return Ok(());
        }
        let mut messages = self.gather(message.as_bytes()).into_iter().enumerate();
        let failure = messages.find(|(_, message)| !message.is_empty()).map_or_else(
            out_of_step,
            |(rank, bytes)| InputError::Rank {
                rank,
                message: String::from_utf8_lossy(&bytes).into_owned(),
            },
        );
        Err(state.failure.insert(failure).clone())
    }

    /// Each rank fills its own stretch of an array of zeros.
    fn gather(&self, own: &[u8]) -> Vec<Vec<u8>> {
        let (rank, mut lengths) = (self.transport.rank(), vec![0.0; self.transport.ranks()]);
        lengths[rank] = own.len() as f64;
        self.transport.sum(&mut lengths);
        let numbers = |length: &f64| (*length as usize).div_ceil(BYTES_PER_NUMBER);
        let mut all = vec![0.0; lengths.iter().map(numbers).sum()];
        let stretch = &mut all[lengths[..rank].iter().map(numbers).sum()..];
        for (number, bytes) in stretch.iter_mut().zip(own.chunks(BYTES_PER_NUMBER)) {
            *number = bytes.iter().rfold(0, |sum, &byte| sum << 8 | u64::from(byte)) as f64;
        }
        self.transport.sum(&mut all);
        let mut all = all.into_iter();
        let unpack = |number: f64| (number as u64).to_le_bytes().into_iter().take(BYTES_PER_NUMBER);
        let bytes_of = |length: &f64| {
            let mut bytes = Vec::from_iter(all.by_ref().take(numbers(length)).flat_map(unpack));
            bytes.truncate(*length as usize);
            bytes
        };
        lengths.iter().map(bytes_of).collect()
    }
}

/// A rank that returns early or panics answers the others until they have all left.
impl Drop for Link {
    fn drop(&mut self) {
        while self.transport.ranks() > 1 {
            self.state().failure = None;
            if self.meet(Purpose::Leave).is_ok() {
                break;
            }
        }
    }
}

fn out_of_step() -> InputError {
    let cause = "are out of step; give them all the same program, options and kind of processor";
    InputError::argument("ranks", cause)
}

impl fmt::Debug for Team {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Team(rank {} of {})", self.rank(), self.ranks())
    }
}

/// Where part `at` of `parts` nearly equal ones of `total` begins.
pub(super) fn edge(at: usize, parts: usize, total: usize) -> usize {
    (at as u128 * total as u128 / parts as u128) as usize
}
