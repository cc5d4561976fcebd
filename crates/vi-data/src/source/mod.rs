//! The bytes of a file, and the text that they spell.

mod binary;
mod encoding;
#[cfg(test)]
mod tests;

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

pub(crate) use encoding::Text;

use crate::text::printable;
use crate::{Error, Result, limits};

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
    content: Content,
}

/// UTF-8 is kept as a string, so that a table can share it without a copy.
#[derive(Clone)]
enum Content {
    Utf8(Arc<String>),
    Other(Arc<Vec<u8>>),
}

impl Source {
    /// Reads all of a file, or of standard input if `path` is `-`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let piped = path == Path::new("-");
        let name = if piped { "standard input".into() } else { printable(&path.to_string_lossy()) };
        if !piped && path.is_dir() {
            return Err(Error::file(&name, "is a folder; give the path of a file"));
        }
        let read = if piped {
            read_up_to(std::io::stdin().lock(), limits::FILE_BYTES, 0)
        } else {
            std::fs::File::open(path).and_then(|file| match file.metadata()?.len() {
                size if size > limits::FILE_BYTES => Ok(None),
                size => read_up_to(file, limits::FILE_BYTES, size as usize),
            })
        };
        match read {
            Ok(Some(bytes)) => Self::new(name, bytes),
            Ok(None) => {
                let limit = limits::FILE_BYTES >> 30;
                let cause = format!("is larger than the limit of {limit} GiB; use a part of it");
                Err(Error::file(&name, cause))
            }
            Err(cause) => Err(Error::Io { file: name, cause }),
        }
    }

    /// From bytes in memory, which are decompressed if they are gzip.
    pub fn new(name: impl Into<String>, mut bytes: Vec<u8>) -> Result<Self> {
        let name = printable(&name.into());
        if bytes.starts_with(b"\x1f\x8b") {
            bytes = gunzip(&name, &bytes)?;
        }
        let content = match String::from_utf8(bytes) {
            Ok(text) => Content::Utf8(Arc::new(text)),
            Err(error) => Content::Other(Arc::new(error.into_bytes())),
        };
        Ok(Self { name, content })
    }

    /// The path as given, or `standard input`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The content, decompressed.
    pub fn bytes(&self) -> &[u8] {
        match &self.content {
            Content::Utf8(text) => text.as_bytes(),
            Content::Other(bytes) => bytes,
        }
    }

    pub(crate) fn is_npy(&self) -> bool {
        self.bytes().starts_with(b"\x93NUMPY")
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

fn gunzip(name: &str, packed: &[u8]) -> Result<Vec<u8>> {
    let limit =
        (packed.len() as u64 * limits::GZIP_RATIO).clamp(limits::GZIP_BYTES, limits::FILE_BYTES);
    let cause = match read_up_to(flate2::read::MultiGzDecoder::new(packed), limit, 0) {
        Ok(Some(bytes)) => return Ok(bytes),
        Ok(None) => format!(
            "expands beyond {} MiB, the limit for a gzip file of its size; if it is sound, \
             decompress it first",
            limit >> 20
        ),
        Err(cause) => format!("is a damaged or incomplete gzip file ({cause}); copy it again"),
    };
    Err(Error::file(name, cause))
}
