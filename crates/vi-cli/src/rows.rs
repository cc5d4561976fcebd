//! The rows to fit: in memory, or this rank's share of a file that is read in pieces.

use std::borrow::Cow;
use std::path::Path;

use vi_data::{Cache, Source, Stream};
use vi_stats::{BatchSource, InputError, Rng, Share};

use crate::error::Result;
use crate::input::Inputs;
use crate::sampling::sample_of;

/// Checks and pictures see at most this many rows and numbers.
const SAMPLE_ROWS: usize = 20_000;
const SAMPLE_NUMBERS: usize = 1_000_000;

pub type Rows<B> = Box<dyn BatchSource<Batch = B>>;

pub enum Opened {
    Whole(Source),
    Pieces(Stream, Keeping),
}

/// Where the rows of a file that was read in pieces are kept.
#[derive(Clone, Copy, PartialEq)]
pub enum Keeping {
    Memory,
    Disk,
}

impl Inputs {
    /// Only a method that works `in_batches` can leave its rows on the disk.
    pub fn open(&mut self, path: &Path, in_batches: bool) -> Result<Opened> {
        let is_alone = self.team.ranks() == 1;
        if is_alone && !in_batches {
            return self.source(path).map(Opened::Whole);
        }
        self.claim(path)?;
        let stream = self.team.agree(Stream::open(path, &self.team)?.converted(&self.options))?;
        Ok(match in_batches && stream.size() > self.stream_above {
            true => Opened::Pieces(stream, Keeping::Disk),
            false if is_alone => Opened::Whole(self.hashed(stream.into_source()?)),
            false => Opened::Pieces(stream, Keeping::Memory),
        })
    }

    pub fn keep<B>(&mut self, cache: Cache<B>, keeping: Keeping) -> Result<Rows<B>>
    where
        B: BatchSource<Batch = B> + 'static,
    {
        self.warn_of(cache.warnings());
        self.hashes.push(cache.hash());
        Ok(match keeping {
            Keeping::Memory => Box::new(cache.read(std::slice::from_ref(&(0..cache.rows())))?),
            Keeping::Disk => Box::new(cache),
        })
    }
}

/// Rows of this `width` to check and to draw: all, if they are few. Every rank must call it.
pub fn shown<'a, B: Clone + Send + Sync>(
    data: &Share<'a, B>,
    width: usize,
    seed: u64,
    select: impl FnOnce(&[usize]) -> Result<B, InputError>,
) -> Result<Cow<'a, B>> {
    let most = (SAMPLE_NUMBERS / width.max(1)).clamp(1, SAMPLE_ROWS);
    let is_all = data.team().ranks() == 1 && data.rows() <= most;
    if let Some(whole) = data.source().whole().filter(|_| is_all) {
        return Ok(Cow::Borrowed(whole));
    }
    Ok(Cow::Owned(select(&sample_of(data.rows(), most, &mut Rng::new(seed)))?))
}
