//! The state of a running fit, on disk. `docs/fits.md` describes the file.
//!
//! A fit is a deterministic function of its inputs, so any part of it can be loaded or computed
//! again with the same result. That is why a part that is missing is never an error.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{fmt, fs};

use ciborium::Value;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::replacement::Replacement;
use crate::{InputError, Team};

const MAGIC: &[u8] = b"elbo checkpoint\n";
/// Version 1 has the same layout, but other default priors.
const FORMAT_VERSION: u64 = 2;
const SHORTEST_INTERVAL: Duration = Duration::from_secs(1);
/// Saving takes at most one part in this many of a fit's time.
const WORK_PER_SAVE: u32 = 20;
/// A finished part that took less is quicker to compute again than to carry along.
const WORTH_KEEPING: Duration = Duration::from_millis(50);

/// Why a checkpoint cannot be resumed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CheckpointError {
    /// The file cannot be read.
    #[error("cannot be read: {0}")]
    Unreadable(#[from] io::Error),
    /// The file is not whole.
    #[error("is damaged")]
    Damaged,
    /// A later release wrote it.
    #[error("has format version {0}, and this release of elbo reads up to {FORMAT_VERSION}")]
    Newer(u64),
    /// It belongs to another fit.
    #[error("is of a fit with other data or options")]
    OtherFit,
}

/// One named part of a fit's saved state. The default saves nothing.
#[derive(Clone, Debug, Default)]
pub struct Checkpoint(Option<Arc<Part>>);

#[derive(Debug)]
struct Part {
    store: Arc<Mutex<Store>>,
    name: String,
    began: Instant,
    saved: Mutex<Instant>,
}

#[derive(Debug)]
struct Store {
    /// None on every rank but the first.
    path: Option<PathBuf>,
    identity: u64,
    content: Content,
    written: Instant,
    /// Zero if every offer is to be taken.
    interval: Duration,
    failure: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Content {
    /// That of the run which began the fit.
    version: u64,
    /// Each is a byte string, which holds the part's own CBOR.
    parts: BTreeMap<String, Value>,
}

impl Content {
    const EMPTY: Self = Self { version: FORMAT_VERSION, parts: BTreeMap::new() };
}

impl Checkpoint {
    /// An empty one, to be kept at `path`. `identity` is a hash of all that decides the result.
    pub fn create(path: impl AsRef<Path>, identity: u64) -> Self {
        Self::holding(Some(path.as_ref()), identity, Content::EMPTY)
    }

    /// The one at `path`, or an empty one if there is no such file.
    pub fn resume(path: impl AsRef<Path>, identity: u64) -> Result<Self, CheckpointError> {
        let content = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Content::EMPTY,
            bytes => decode(&bytes?, identity)?,
        };
        Ok(Self::holding(Some(path.as_ref()), identity, content))
    }

    /// On rank 0 this one, and on the others a copy of it that is never written.
    pub fn shared(self, team: &Team) -> Result<Self, InputError> {
        if team.ranks() == 1 {
            return Ok(self);
        }
        let own = self.0.as_ref().filter(|_| team.rank() == 0);
        let own = own.map(|part| locked(&part.store).content.clone());
        Ok(match team.gather(own)?.swap_remove(0) {
            _ if team.rank() == 0 => self,
            Some(content) => Self::holding(None, 0, content),
            None => Self::default(),
        })
    }

    fn holding(path: Option<&Path>, identity: u64, content: Content) -> Self {
        let (path, written) = (path.map(Path::to_owned), Instant::now());
        let interval = SHORTEST_INTERVAL;
        let store = Store { path, identity, content, written, interval, failure: None };
        Self::named(Arc::new(Mutex::new(store)), String::new())
    }

    fn named(store: Arc<Mutex<Store>>, name: String) -> Self {
        let began = Instant::now();
        Self(Some(Arc::new(Part { store, name, began, saved: Mutex::new(began) })))
    }

    /// Whether it has format version 1, whose state belongs to the default priors of that version.
    pub fn has_earlier_priors(&self) -> bool {
        self.0.as_ref().is_some_and(|part| locked(&part.store).content.version == 1)
    }

    /// Writes at every offer, for tests.
    #[must_use]
    pub fn eager(self) -> Self {
        if let Some(part) = &self.0 {
            locked(&part.store).interval = Duration::ZERO;
        }
        self
    }

    /// A part within this one.
    #[must_use]
    pub fn part(&self, name: impl fmt::Display) -> Self {
        self.0.as_ref().map_or_else(Self::default, |part| {
            Self::named(Arc::clone(&part.store), format!("{}/{name}", part.name))
        })
    }

    /// What was saved for this part, if it is a `T`.
    pub fn load<T: DeserializeOwned>(&self) -> Option<T> {
        let part = self.0.as_ref()?;
        let store = locked(&part.store);
        ciborium::from_reader(store.content.parts.get(&part.name)?.as_bytes()?.as_slice()).ok()
    }

    /// Saves `state` if a save is due.
    pub fn offer<T: Serialize>(&self, state: impl FnOnce() -> T) {
        self.offer_among(&Team::default(), state);
    }

    /// Keeps the last state of a part that has finished, if it took a noticeable time.
    pub fn close<T: Serialize>(&self, state: impl FnOnce() -> T) {
        self.close_among(&Team::default(), state);
    }

    /// [`offer`](Self::offer), for a `state` that the ranks put together: all call it, or none. If
    /// one of them has failed, the next sum says so.
    pub fn offer_among<T: Serialize>(&self, team: &Team, state: impl FnOnce() -> T) {
        let Some(part) = &self.0 else { return };
        let interval = locked(&part.store).interval;
        let is_due = part.is_written() && locked(&part.saved).elapsed() >= interval;
        if team.any(is_due) == Ok(true) {
            part.save(state, true);
        }
    }

    /// The same for [`close`](Self::close).
    pub fn close_among<T: Serialize>(&self, team: &Team, state: impl FnOnce() -> T) {
        let Some(part) = &self.0 else { return };
        let (interval, waited) = {
            let store = locked(&part.store);
            (store.interval, store.written.elapsed())
        };
        let is_due = part.is_written() && part.began.elapsed() >= WORTH_KEEPING.min(interval);
        if team.any(is_due) == Ok(true) {
            part.save(state, waited >= interval);
        }
    }

    /// Why the last write failed, if it did. The fit goes on regardless.
    pub fn failure(&self) -> Option<String> {
        locked(&self.0.as_ref()?.store).failure.clone()
    }
}

impl Part {
    fn is_written(&self) -> bool {
        locked(&self.store).path.is_some()
    }

    fn save<T: Serialize>(&self, state: impl FnOnce() -> T, write: bool) {
        let (clock, mut bytes) = (Instant::now(), Vec::new());
        let state = state();
        if !self.is_written() {
            return;
        }
        let encoded = ciborium::into_writer(&state, &mut bytes);
        let mut store = locked(&self.store);
        if encoded.is_ok() {
            store.content.parts.insert(self.name.clone(), Value::Bytes(bytes));
        }
        if write {
            store.failure = store.write().err().map(|error| error.to_string());
            store.written = Instant::now();
            if !store.interval.is_zero() {
                store.interval = SHORTEST_INTERVAL.max(WORK_PER_SAVE * clock.elapsed());
            }
        }
        *locked(&self.saved) = Instant::now();
    }
}

impl Store {
    fn write(&self) -> io::Result<()> {
        let mut body = Vec::new();
        ciborium::into_writer(&self.content.parts, &mut body).map_err(io::Error::other)?;
        let header = [self.content.version, self.identity, xxh3_64(&body)].map(u64::to_le_bytes);
        let write = |file: &mut dyn Write| {
            [MAGIC, header.as_flattened(), &body].into_iter().try_for_each(|x| file.write_all(x))
        };
        self.path.iter().try_for_each(|path| Replacement::prepare(path, write)?.commit())
    }
}

fn decode(bytes: &[u8], identity: u64) -> Result<Content, CheckpointError> {
    let mut rest = bytes.strip_prefix(MAGIC).ok_or(CheckpointError::Damaged)?;
    let mut number = || {
        let (first, after) = rest.split_first_chunk().ok_or(CheckpointError::Damaged)?;
        rest = after;
        Ok::<_, CheckpointError>(u64::from_le_bytes(*first))
    };
    match [number()?, number()?, number()?] {
        [0, ..] => Err(CheckpointError::Damaged),
        [version, ..] if version > FORMAT_VERSION => Err(CheckpointError::Newer(version)),
        [.., hash] if hash != xxh3_64(rest) => Err(CheckpointError::Damaged),
        [_, saved, _] if saved != identity => Err(CheckpointError::OtherFit),
        [version, ..] => {
            let parts = ciborium::from_reader(rest).map_err(|_| CheckpointError::Damaged)?;
            Ok(Content { version, parts })
        }
    }
}

/// A panic elsewhere leaves these values whole.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Rng;

    #[test]
    fn parts_come_back_bit_for_bit() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("checkpoint");
        let (numbers, mut rng) = (vec![0.1, -0.0, 5e-324, f64::NEG_INFINITY], Rng::new(3));
        rng.normals(7);
        let checkpoint = Checkpoint::create(&path, 9).eager();
        checkpoint.part("a").offer(|| &numbers);
        checkpoint.part("a").part(1).close(|| &rng);

        let resumed = Checkpoint::resume(&path, 9).unwrap().part("a");
        let loaded: Vec<f64> = resumed.load().unwrap();
        assert!(loaded.iter().map(|x| x.to_bits()).eq(numbers.iter().map(|x| x.to_bits())));
        assert_eq!(resumed.part(1).load::<Rng>().unwrap().normals(99), rng.normals(99));
        assert!(resumed.part(2).load::<Rng>().is_none() && resumed.load::<Rng>().is_none());
    }

    #[test]
    fn another_fit_and_every_damage_are_refused() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("checkpoint");
        Checkpoint::create(&path, 9).eager().offer(|| [1.5, 2.5]);
        let bytes = fs::read(&path).unwrap();
        assert!(matches!(decode(&bytes, 8), Err(CheckpointError::OtherFit)));
        for at in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[at] ^= 4;
            assert!(decode(&changed, 9).is_err() && decode(&bytes[..at], 9).is_err());
        }
    }

    #[test]
    fn a_failed_write_is_kept_for_the_caller() {
        let folder = tempfile::tempdir().unwrap();
        let checkpoint = Checkpoint::create(folder.path().join("absent/checkpoint"), 0).eager();
        checkpoint.offer(|| 1);
        assert!(checkpoint.failure().is_some());
    }
}
