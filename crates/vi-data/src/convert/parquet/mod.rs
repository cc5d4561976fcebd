//! The flat columns of a Parquet file.

mod columns;
mod file;
mod pandas;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parquet::basic::Compression;
use parquet::file::metadata::ParquetMetaData;
use parquet::file::reader::{FileReader, SerializedFileReader};

use super::format::{Converted, Format, Seekable};
use super::lines::{Lines, Value};
use crate::text::list;
use crate::{Error, Result, limits};
use columns::{Column, Content};
use file::{CheckedPages, SharedFile};

pub fn write(file: Box<dyn Seekable>, lines: &mut Lines) -> Result<Converted> {
    let name = lines.name;
    let damaged = |cause| Format::Parquet.damaged(name, cause);
    let reader = SharedFile::new(file).and_then(SerializedFileReader::new).map_err(damaged)?;
    let (metadata, mut warnings) = (reader.metadata(), Vec::new());
    let columns = pandas::index_first(flat_columns(name, metadata, &mut warnings)?, metadata);
    require_readable(metadata, columns.len(), lines)?;
    columns.iter().try_for_each(|column| lines.cell(&Value::text(&column.name)))?;
    lines.end_row()?;

    let (unpacked, mut position) = (Arc::new(AtomicU64::new(0)), 0_i64);
    for group in 0..reader.num_row_groups() {
        let group = reader.get_row_group(group).map_err(damaged)?;
        let open = |column: &Column| match column.content {
            Content::Stored(leaf) => {
                let pages = group.get_column_page_reader(leaf)?;
                let pages = CheckedPages { pages, unpacked: Arc::clone(&unpacked) };
                Ok(columns::values(group.metadata().schema_descr().column(leaf), pages))
            }
            Content::Counted(start, step) => {
                Ok(columns::counted(start.wrapping_add(step.wrapping_mul(position)), step))
            }
        };
        let mut readers =
            columns.iter().map(open).collect::<Result<Vec<_>, _>>().map_err(damaged)?;
        for _ in 0..group.metadata().num_rows() {
            let mut is_blank = true;
            for (next, after) in readers.iter_mut().zip((0..columns.len()).rev()) {
                let value = next().map_err(damaged)?;
                lines.require_room(unpacked.load(Ordering::Relaxed))?;
                is_blank &= value == Value::Empty;
                // A row of nulls is a row, even at the end.
                lines.cell(&if is_blank && after == 0 { Value::text("NA") } else { value })?;
            }
            lines.end_row()?;
            position += 1;
        }
    }
    if position != metadata.file_metadata().num_rows() {
        return Err(Format::Parquet.damaged(name, "its counts of rows disagree"));
    }
    Ok(Converted { name: name.to_owned(), warnings })
}

fn flat_columns(
    file: &str,
    metadata: &ParquetMetaData,
    warnings: &mut Vec<String>,
) -> Result<Vec<Column>> {
    let (mut flat, mut nested) = (Vec::new(), Vec::new());
    for (leaf, column) in metadata.file_metadata().schema_descr().columns().iter().enumerate() {
        match column.path().parts() {
            [name] if column.max_rep_level() == 0 => {
                flat.push(Column { name: name.clone(), content: Content::Stored(leaf) });
            }
            path => nested.extend(path.first()),
        }
    }
    nested.dedup();
    if flat.is_empty() {
        let cause = "has no column of single values; flatten its lists and structs";
        return Err(Error::file(file, cause));
    }
    if !nested.is_empty() {
        let nested = list(&nested);
        warnings.push(format!("left out {nested} of {file}: lists and structs are not columns"));
    }
    Ok(flat)
}

/// Refuses what the file's own account shows to be too large, or packed in an unknown way.
fn require_readable(metadata: &ParquetMetaData, columns: usize, lines: &Lines) -> Result<()> {
    if columns > limits::COLUMNS {
        let cause = format!("has more columns than the limit of {}; use fewer", limits::COLUMNS);
        return Err(Error::file(lines.name, cause));
    }
    let chunks = || metadata.row_groups().iter().flat_map(|group| group.columns());
    if chunks()
        .any(|chunk| matches!(chunk.compression(), Compression::BROTLI(_) | Compression::LZO))
    {
        let cause =
            "is compressed with Brotli or LZO; write it with Snappy, Zstandard, gzip or LZ4";
        return Err(Error::file(lines.name, cause));
    }
    let rows = metadata.file_metadata().num_rows().max(0) as u64;
    let sizes = chunks().map(|chunk| chunk.uncompressed_size().max(0) as u64);
    lines.require_room(sizes.fold(0, u64::saturating_add).max(rows.saturating_mul(columns as u64)))
}
