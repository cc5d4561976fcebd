//! Tables of files that are too large to hold as text beside their numbers.

use std::io::{self, Seek};
use std::path::Path;

use vi_runtime::Team;
use xxhash_rust::xxh3::Xxh3;

use super::Table;
use crate::cell::Missing;
use crate::convert::Seekable;
use crate::delimited::Pages;
use crate::source::is_piped;
use crate::{ReadOptions, Result, Source, Stream, limits, stan};

/// The text of a file of fewer bytes is held in memory.
const PAGED_FROM: u64 = 8 << 20;

impl Table {
    /// Reads the file at `path` with the default options.
    ///
    /// The text of a large one is kept in a temporary file, so later changes do not reach the table.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let (path, options) = (path.as_ref(), &ReadOptions::default());
        let copied = |mut stream: Stream| {
            stream = stream.converted(options).ok()?;
            let mut copy = tempfile::tempfile().ok()?;
            stream.file.rewind().and_then(|()| io::copy(&mut stream.file, &mut copy)).ok()?;
            stream.file = Box::new(copy);
            Self::paged(stream, options)
        };
        large(path).and_then(copied).map_or_else(|| Self::read(&Source::open(path)?, options), Ok)
    }

    /// What [`read`](Self::read) would give of a large file, and the hash of its content. The text
    /// stays where it is. None if the file must be read into memory, if only to say what is wrong with
    /// it. Not part of the stable API.
    #[doc(hidden)]
    pub fn in_place(path: &Path, options: &ReadOptions) -> Option<(Self, u64)> {
        options.validate().ok()?;
        let mut stream = large(path)?;
        let hash = hash_of(&mut stream.file).ok()?;
        Some((Self::paged(stream.converted(options).ok()?, options)?, hash))
    }

    /// In pages as long as the stream's pieces.
    pub(crate) fn paged(stream: Stream, options: &ReadOptions) -> Option<Self> {
        let size = Some(stream.size()).filter(|&size| size <= limits::FILE_BYTES)?;
        let Stream { name, file, origin, piece, .. } = stream;
        let options = &origin.options(options);
        let is_table = |head: &str| origin.format.is_some() || !stan::is_recognised(head);
        let (pages, layout) = Pages::of(&name, (file, size), piece, options, is_table)?;
        let table = Self::of_layout(&name, layout, Missing::new(&options.missing));
        Some(table.with_pages(pages).with_origin(&origin))
    }
}

fn large(path: &Path) -> Option<Stream> {
    let about = path.metadata().ok().filter(|about| about.is_file() && !is_piped(path))?;
    let is_suited = (PAGED_FROM..=limits::FILE_BYTES).contains(&about.len());
    is_suited.then(|| Stream::open(path, &Team::default()).ok())?
}

fn hash_of(file: &mut dyn Seekable) -> io::Result<u64> {
    let (mut hash, mut buffer) = (Xxh3::new(), vec![0; 1 << 16]);
    file.rewind()?;
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(hash.digest()),
            length => hash.update(&buffer[..length]),
        }
    }
}
