//! The files that are converted, and what a conversion leaves.

use std::io::{Read, Seek};

use crate::{Error, Header, ReadOptions};

pub trait Seekable: Read + Seek + Send {}

impl<T: Read + Seek + Send> Seekable for T {}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Workbook,
    Parquet,
}

impl Format {
    /// The bytes that tell a format.
    pub const MAGIC_BYTES: u64 = 5;

    /// Of a file that starts with `bytes`. A zip archive may turn out to be no workbook.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        match bytes {
            [b'P', b'K', 3, 4, ..] => Some(Self::Workbook),
            // Text, too, can start with a gene's name.
            [b'P', b'A', b'R', b'1', next, ..] if next.is_ascii_control() => {
                (!next.is_ascii_whitespace()).then_some(Self::Parquet)
            }
            _ => None,
        }
    }

    pub(super) fn damaged(self, name: &str, cause: impl std::fmt::Display) -> Error {
        let kind = if self == Self::Parquet { "Parquet file" } else { "workbook or zip archive" };
        let cause = crate::text::quote(&cause.to_string());
        let remedy = "copy it again, or export the data as CSV";
        Error::file(name, format!("is a damaged or incomplete {kind} ({cause}); {remedy}"))
    }
}

/// What a text was before it was unpacked.
#[derive(Clone, Default)]
pub struct Origin {
    /// The size of the file as it was given, which sets how far it may expand.
    pub bytes: u64,
    pub format: Option<Format>,
    pub warnings: Vec<String>,
}

impl Origin {
    /// The `given` options, but for those that the conversion has settled.
    pub fn options(&self, given: &ReadOptions) -> ReadOptions {
        match self.format {
            None => given.clone(),
            Some(Format::Workbook) => given.clone().delimiter('\t'),
            Some(Format::Parquet) => given.clone().delimiter('\t').header(Header::Line(1)),
        }
    }
}

/// What a conversion has to tell.
pub struct Converted {
    /// Of the file, with its sheet if it has several.
    pub name: String,
    pub warnings: Vec<String>,
}
