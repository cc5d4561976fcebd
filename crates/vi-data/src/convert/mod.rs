//! Workbooks and Parquet files, written out as tab-separated text.
//!
//! One reader then serves every table, so the same data give the same result in each format.

mod format;
mod guard;
mod lines;
mod parquet;
#[cfg(test)]
mod tests;
mod workbook;

use std::io::Write;

use format::Converted;
pub use format::{Format, Origin, Seekable};
pub use guard::is_decoding;
use lines::Lines;

use crate::{ReadOptions, Result};

/// Writes the table in `file` to `text`. Neither that nor what is unpacked may pass `limit` bytes.
pub fn to_text(
    format: Format,
    name: &str,
    file: Box<dyn Seekable>,
    options: &ReadOptions,
    limit: u64,
    text: &mut dyn Write,
) -> Result<Converted> {
    let mut lines = Lines::new(name, text, limit, options.decimal)?;
    let convert = || match format {
        Format::Workbook => workbook::write(file, options.sheet.as_deref(), &mut lines),
        Format::Parquet => parquet::write(file, &mut lines),
    };
    guard::without_panic(convert).unwrap_or_else(|| Err(format.damaged(name, "malformed content")))
}
