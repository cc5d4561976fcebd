//! A file that is read a piece at a time, and of which each rank reads only its share.

mod blocks;
mod cuts;
mod tables;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use tempfile::SpooledTempFile;
use vi_runtime::Team;

pub(crate) use blocks::{Block, Blocks};
pub use tables::Tables;

use crate::convert::{self, Format, Origin, Seekable};
use crate::source::{self, GZIP, Members};
use crate::{Error, ReadOptions, Result, Source, limits};

/// The bytes of a piece. A table's layout is judged from the first.
const PIECE: usize = 1 << 20;
/// What must be copied goes to a temporary file beyond this many bytes.
const SPOOLED_IN_MEMORY: usize = 1 << 24;

/// A file of any size. Its pieces come from [`tables`](Self::tables) or
/// [`corpora`](Self::corpora), which can also parse them all into a [`Cache`](crate::Cache).
///
/// ```
/// use vi_data::{ReadOptions, Stream};
/// use vi_runtime::{Share, Team};
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("points.csv");
/// # std::fs::write(&path, "x,y\n1,2\n3,NA\n5,6\n").unwrap();
/// let team = Team::launched()?;
/// let cache = Stream::open(path, &team)?.tables(&ReadOptions::default())?.cache_matrix(None)?;
/// assert_eq!(Share::among(&cache, &team)?.moments()?, [(3.0, 2.0), (4.0, 2.0)]);
/// assert!(cache.warnings()[0].starts_with("dropped 1 row"));
/// # Ok::<(), vi_data::Error>(())
/// ```
pub struct Stream {
    pub(crate) name: String,
    pub(crate) file: Box<dyn Seekable>,
    size: u64,
    pub(crate) team: Team,
    /// In bytes.
    pub(crate) piece: usize,
    pub(crate) origin: Origin,
}

impl Stream {
    /// Opens a file, which every rank of `team` must see. A pipe or a gzip file is first copied, in
    /// full, to a temporary one.
    pub fn open(path: impl AsRef<Path>, team: &Team) -> Result<Self> {
        let stream = team.agree(Self::alone(path.as_ref(), team))?;
        team.require_same(&format!("the size of {}", stream.name), stream.size)?;
        Ok(stream)
    }

    fn alone(path: &Path, team: &Team) -> Result<Self> {
        let name = source::name_of(path)?;
        let unreadable = |cause| Error::Io { file: name.clone(), cause };
        let file = (!source::is_piped(path)).then(|| File::open(path)).transpose();
        let file: Box<dyn Seekable> = match file.map_err(unreadable)? {
            Some(file) if file.metadata().is_ok_and(|about| about.is_file()) => Box::new(file),
            _ if team.ranks() > 1 => {
                return Err(Error::file(&name, "cannot be shared between ranks; give a file"));
            }
            Some(pipe) => spooled(pipe, unreadable)?,
            None => spooled(io::stdin().lock(), unreadable)?,
        };
        Self::of(name, file, PIECE, team)
    }

    /// A file called `data` that is read in pieces of this many bytes, so that a small one has many.
    /// Not part of the stable API.
    #[doc(hidden)]
    pub fn in_pieces(bytes: &[u8], piece: usize, team: &Team) -> Result<Self> {
        Self::of("data".into(), Box::new(io::Cursor::new(bytes.to_vec())), piece.max(1), team)
    }

    fn of(name: String, file: Box<dyn Seekable>, piece: usize, team: &Team) -> Result<Self> {
        let (team, origin) = (team.clone(), Origin::default());
        let mut stream = Self { name, file, size: 0, team, piece, origin }.measured()?;
        stream.origin.bytes = stream.size;
        if stream.bytes_at(0..GZIP.len() as u64)? == GZIP {
            stream.seek(0)?;
            let (name, limit) = (&stream.name, source::gzip_limit(stream.size));
            let unpacked = Members::new(BufReader::new(stream.file)).take(limit + 1);
            stream.file = spooled(unpacked, |cause| source::damaged_gzip(name, &cause))?;
            stream = stream.measured()?;
            if stream.size > limit {
                return Err(source::expands_too_far(&stream.name, limit));
            }
        }
        Ok(stream)
    }

    /// Writes the table of a workbook or a Parquet file to a temporary file as text, after which
    /// [`size`](Self::size) is that of the text. Reading does this by itself.
    pub fn converted(self, options: &ReadOptions) -> Result<Self> {
        self.converted_within(options, u64::MAX)
    }

    fn converted_within(mut self, options: &ReadOptions, most: u64) -> Result<Self> {
        let Some(format) = Format::of(&self.bytes_at(0..Format::MAGIC_BYTES)?) else {
            return Ok(self);
        };
        let limit = source::gzip_limit(self.origin.bytes).min(most);
        let mut text = BufWriter::new(SpooledTempFile::new(SPOOLED_IN_MEMORY));
        let converted = convert::to_text(format, &self.name, self.file, options, limit, &mut text)?;
        let file =
            Box::new(text.into_inner().map_err(|error| Error::temporary(error.into_error()))?);
        let origin = Origin { format: Some(format), warnings: converted.warnings, ..self.origin };
        Self { name: converted.name, file, origin, ..self }.measured()
    }

    /// The number of bytes, decompressed.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// All of it, in memory.
    pub fn into_source(mut self) -> Result<Source> {
        if self.size > limits::FILE_BYTES {
            return Err(source::too_large(&self.name));
        }
        let bytes = self.bytes_at(0..self.size)?;
        let mut source = Source::plain(self.name, bytes);
        source.origin = self.origin;
        Ok(source)
    }

    pub(crate) fn is_npy(&mut self) -> Result<bool> {
        Ok(self.bytes_at(0..source::NPY.len() as u64)? == source::NPY)
    }

    fn measured(mut self) -> Result<Self> {
        self.size = self.file.seek(SeekFrom::End(0)).map_err(|cause| self.unreadable(cause))?;
        Ok(self)
    }

    fn seek(&mut self, offset: u64) -> Result<()> {
        self.file.seek(SeekFrom::Start(offset)).map(drop).map_err(|cause| self.unreadable(cause))
    }

    /// The part of `range` that the file has.
    fn bytes_at(&mut self, range: Range<u64>) -> Result<Vec<u8>> {
        self.seek(range.start)?;
        let (length, mut bytes) =
            (range.end.min(self.size).saturating_sub(range.start), Vec::new());
        bytes.try_reserve_exact(length as usize).map_err(|cause| self.unreadable(cause.into()))?;
        bytes.resize(length as usize, 0);
        self.file.read_exact(&mut bytes).map_err(|cause| self.unreadable(cause))?;
        Ok(bytes)
    }

    fn unreadable(&self, cause: io::Error) -> Error {
        Error::Io { file: self.name.clone(), cause }
    }
}

impl std::fmt::Debug for Stream {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Stream({}, {} bytes)", self.name, self.size)
    }
}

/// A copy of `reader` in which one can seek.
fn spooled(
    mut reader: impl Read,
    unreadable: impl Fn(io::Error) -> Error,
) -> Result<Box<dyn Seekable>> {
    let (mut copy, mut buffer) = (SpooledTempFile::new(SPOOLED_IN_MEMORY), vec![0; 1 << 16]);
    loop {
        match reader.read(&mut buffer) {
            Ok(0) => return Ok(Box::new(copy)),
            Ok(length) => copy.write_all(&buffer[..length]).map_err(Error::temporary)?,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(unreadable(cause)),
        }
    }
}

impl Source {
    /// The table of a workbook or a Parquet file as text, and any other file as it is.
    pub(crate) fn converted(&self, options: &ReadOptions) -> Result<Self> {
        if Format::of(self.bytes()).is_none() {
            return Ok(self.clone());
        }
        let file = Box::new(io::Cursor::new(self.content.clone()));
        let stream = Stream::of(self.name().to_owned(), file, PIECE, &Team::default())?;
        let stream = Stream { origin: self.origin.clone(), ..stream };
        stream.converted_within(options, limits::FILE_BYTES)?.into_source()
    }
}
