//! The bytes of a file, and the text that they spell.

mod binary;
mod encoding;
mod gzip;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

pub(crate) use encoding::{SNIFFED_BYTES, Text, known_encoding, malformed};
pub(crate) use gzip::Members;

use crate::convert::Origin;
use crate::text::{is_padding, printable};
use crate::{Error, Result, limits};

pub(crate) const GZIP: &[u8] = b"\x1f\x8b";
pub(crate) const NPY: &[u8] = b"\x93NUMPY";

/// The whole content of a file, decompressed, under the name that messages use. Clones share it.
///
/// ```
/// let source = vi_data::Source::new("points.csv", b"x\n1\n".to_vec())?;
/// assert_eq!((source.name(), source.bytes().len()), ("points.csv", 4));
/// # Ok::<(), vi_data::Error>(())
/// ```
#[derive(Clone)]
pub struct Source {
    name: String,
    pub(crate) content: Content,
    pub(crate) origin: Origin,
}

/// UTF-8 is kept as a string, so that a table can share it without a copy.
#[derive(Clone)]
pub(crate) enum Content {
    Utf8(Arc<String>),
    Other(Arc<Vec<u8>>),
}

impl AsRef<[u8]> for Content {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        match self {
            Self::Utf8(text) => text.as_bytes(),
            Self::Other(bytes) => bytes,
        }
    }
}

impl Source {
    /// Reads all of a file, or of standard input if `path` is `-`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let name = name_of(path)?;
        let read = if is_piped(path) {
            read_up_to(std::io::stdin().lock(), limits::FILE_BYTES, 0)
        } else {
            let size = path.metadata().map_or(0, |file| file.len());
            if size > limits::FILE_BYTES {
                return Err(too_large(&name));
            }
            crate::memory::require_for_file(&name, size)?;
            File::open(path).and_then(|file| read_up_to(file, limits::FILE_BYTES, size as usize))
        };
        match read {
            Ok(Some(bytes)) => Self::new(name, bytes),
            Ok(None) => Err(too_large(&name)),
            Err(cause) => Err(Error::Io { file: name, cause }),
        }
    }

    /// From bytes in memory, which are decompressed if they are gzip.
    pub fn new(name: impl Into<String>, mut bytes: Vec<u8>) -> Result<Self> {
        let name = printable(&name.into());
        let origin = Origin { bytes: bytes.len() as u64, ..Origin::default() };
        if bytes.starts_with(GZIP) {
            bytes = gunzip(&name, &bytes)?;
        }
        Ok(Self { origin, ..Self::plain(name, bytes) })
    }

    /// From bytes that are taken as they are.
    pub(crate) fn plain(name: String, bytes: Vec<u8>) -> Self {
        let content = match String::from_utf8(bytes) {
            Ok(text) => Content::Utf8(Arc::new(text)),
            Err(error) => Content::Other(Arc::new(error.into_bytes())),
        };
        Self { name, content, origin: Origin::default() }
    }

    /// The path as given, or `standard input`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The content, decompressed.
    pub fn bytes(&self) -> &[u8] {
        self.content.as_ref()
    }

    pub(crate) fn is_npy(&self) -> bool {
        self.bytes().starts_with(NPY)
    }
}

impl std::fmt::Debug for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Source({}, {} bytes)", self.name, self.bytes().len())
    }
}

/// `None` if there are more than `limit` bytes.
fn read_up_to(reader: impl Read, limit: u64, expected: usize) -> std::io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(expected)?;
    reader.take(limit + 1).read_to_end(&mut bytes)?;
    Ok((bytes.len() as u64 <= limit).then_some(bytes))
}

pub(crate) fn is_matrix_market(text: &str) -> bool {
    const BANNER: &str = "MatrixMarket";
    let rest = text.trim_start_matches(is_padding).strip_prefix('%');
    let start = rest.and_then(|rest| rest.trim_start_matches('%').get(..BANNER.len()));
    start.is_some_and(|start| start.eq_ignore_ascii_case(BANNER))
}

pub(crate) fn is_piped(path: &Path) -> bool {
    path == Path::new("-")
}

/// What messages call `path`, unless it is a folder.
pub(crate) fn name_of(path: &Path) -> Result<String> {
    match printable(&path.to_string_lossy()) {
        _ if is_piped(path) => Ok("standard input".into()),
        name if path.is_dir() => Err(Error::file(&name, "is a folder; give the path of a file")),
        name => Ok(name),
    }
}

pub(crate) fn too_large(name: &str) -> Error {
    let cause = format!(
        "is larger than the limit of {} GiB for a file in memory; stream it with `--batch-size`, \
         or use a part of it",
        limits::FILE_BYTES >> 30
    );
    Error::file(name, cause)
}

/// The bytes to which a gzip file of `packed` bytes may expand.
pub(crate) fn gzip_limit(packed: u64) -> u64 {
    packed.saturating_mul(limits::GZIP_RATIO).max(limits::GZIP_BYTES)
}

pub(crate) fn expands_too_far(name: &str, limit: u64) -> Error {
    let cause = format!(
        "expands beyond {} MiB, the limit for a gzip file of its size; if it is sound, decompress \
         it first",
        limit >> 20
    );
    Error::file(name, cause)
}

pub(crate) fn damaged_gzip(name: &str, cause: &std::io::Error) -> Error {
    Error::file(name, format!("is a damaged or incomplete gzip file ({cause}); copy it again"))
}

fn gunzip(name: &str, packed: &[u8]) -> Result<Vec<u8>> {
    let limit = gzip_limit(packed.len() as u64).min(limits::FILE_BYTES);
    let bytes = read_up_to(Members::new(packed), limit, 0);
    bytes.map_err(|cause| damaged_gzip(name, &cause))?.ok_or_else(|| expands_too_far(name, limit))
}
