//! A sheet of an Excel `.xlsx` workbook.

use std::collections::HashMap;
use std::io::{self, BufReader, Read};
use std::ops::Range;

use calamine::{DataRef, ExcelDateTime, Reader, Sheet, SheetType, SheetVisible, Xlsx};
use chrono::{NaiveDate, TimeDelta};
use zip::ZipArchive;

use super::format::{Converted, Format, Seekable};
use super::lines::{Lines, Value};
use crate::text::{counted, list, nfc, quote, trim};
use crate::{Error, Result};

/// The most rows and columns that a sheet can have.
const GRID: (u32, u32) = (1 << 20, 1 << 14);
const SECONDS_A_DAY: f64 = 86_400.0;

type File = BufReader<Box<dyn Seekable>>;

pub fn write(file: Box<dyn Seekable>, sheet: Option<&str>, lines: &mut Lines) -> Result<Converted> {
    let name = lines.name;
    let file = checked_archive(BufReader::new(file), lines)?;
    let mut book = Xlsx::new(file).map_err(|cause| damaged(name, cause))?;
    let (sheets, mut warnings) = (book.sheets_metadata(), Vec::new());
    let sheet = choose(name, sheets, sheet, &mut warnings)?;
    let title = match sheets.len() {
        1 => name.to_owned(),
        _ => format!("{name} (sheet {})", quote(&sheet)),
    };
    let extent = Extent::of(&mut book, name, &sheet)?;
    if let Some(row) = extent.first_uncomputed {
        warnings.push(format!(
            "{title} has {} with no stored result, the first on line {}, which count as missing; \
             open the workbook in a spreadsheet and save it",
            counted(extent.uncomputed, "formula"),
            row + 1
        ));
    }
    if extent.columns.is_empty() {
        return Err(Error::file(&title, "has no values; choose another `--sheet`"));
    }
    lines.require_room(u64::from(extent.rows) * extent.columns.len() as u64)?;
    write_rows(&mut book, &sheet, &extent, lines)?;
    Ok(Converted { name: title, warnings })
}

fn damaged(name: &str, cause: impl std::fmt::Display) -> Error {
    Format::Workbook.damaged(name, cause)
}

/// Unpacks every part once, since the sizes that an archive declares may be false.
fn checked_archive(file: File, lines: &Lines) -> Result<File> {
    let name = lines.name;
    let mut archive = ZipArchive::new(file).map_err(|cause| damaged(name, cause))?;
    let is_workbook = |part: &str| part.to_lowercase().ends_with("workbook.xml");
    if !archive.file_names().flatten().any(|part| is_workbook(&part)) {
        let cause = "is a zip archive, as .ods, .xlsb and .npz files are, but no .xlsx workbook; \
                     save the sheet as .xlsx or CSV, or unpack the archive";
        return Err(Error::file(name, cause));
    }
    let declared = archive.decompressed_size().unwrap_or(0);
    lines.require_room(declared.try_into().unwrap_or(u64::MAX))?;
    let mut unpacked = 0;
    for part in 0..archive.len() {
        let part = archive.by_index(part).map_err(|cause| damaged(name, cause))?;
        let copied = io::copy(&mut part.take(lines.limit - unpacked + 1), &mut io::sink());
        unpacked += copied.map_err(|cause| damaged(name, cause))?;
        lines.require_room(unpacked)?;
    }
    Ok(archive.into_inner())
}

/// Numbers count the sheets of cells that a user sees.
fn choose(
    file: &str,
    sheets: &[Sheet],
    wanted: Option<&str>,
    warnings: &mut Vec<String>,
) -> Result<String> {
    let sheets = Vec::from_iter(sheets.iter().filter(|sheet| sheet.typ == SheetType::WorkSheet));
    let is_visible = |sheet: &&&Sheet| sheet.visible == SheetVisible::Visible;
    let visible = Vec::from_iter(sheets.iter().filter(is_visible).map(|sheet| &sheet.name));
    let Some(wanted) = wanted else {
        let first = visible.first().ok_or_else(|| {
            Error::file(file, "has no visible sheet of cells; name one with `--sheet`")
        })?;
        if sheets[0].name != **first {
            warnings.push(format!(
                "read the first visible sheet of {file}; for the hidden {}, give `--sheet`",
                quote(&sheets[0].name)
            ));
        }
        return Ok(first.to_string());
    };
    // Excel allows no two names that differ only in case.
    let key = |name: &str| nfc(trim(name)).to_lowercase();
    let names = || sheets.iter().map(|sheet| &sheet.name);
    let named = names().find(|name| *name == wanted);
    let named = named.or_else(|| names().find(|name| key(name) == key(wanted)));
    let numbered = || visible.get(wanted.parse::<usize>().ok()?.checked_sub(1)?).copied();
    named.or_else(numbered).cloned().ok_or_else(|| Error::Unknown {
        file: file.to_owned(),
        kind: "sheet",
        name: wanted.to_owned(),
        hint: format!("give `--sheet` one of {}, or its number from 1", list(&visible)),
    })
}

/// The cells that have values. The size that a sheet declares also counts those with only a style.
struct Extent {
    rows: u32,
    columns: Range<u32>,
    /// Formulas that no spreadsheet has worked out.
    uncomputed: usize,
    first_uncomputed: Option<u32>,
}

impl Extent {
    fn of(book: &mut Xlsx<File>, name: &str, sheet: &str) -> Result<Self> {
        let mut cells = book.worksheet_cells_reader(sheet).map_err(|cause| damaged(name, cause))?;
        let (mut rows, mut left, mut right) = (0, GRID.1, 0);
        let (mut uncomputed, mut first_uncomputed) = (0, None);
        while let Some(cell) =
            cells.next_cell_with_formula_metadata().map_err(|cause| damaged(name, cause))?
        {
            let (row, column) = cell.pos;
            if row >= GRID.0 || column >= GRID.1 || row + 1 < rows {
                return Err(damaged(name, "a cell is out of place"));
            }
            if cell.formula.is_some() && cell.value == DataRef::Empty {
                uncomputed += 1;
                first_uncomputed.get_or_insert(row);
            } else if value(cell.value) != Value::Empty {
                (rows, left, right) = (row + 1, left.min(column), right.max(column + 1));
            }
        }
        Ok(Self { rows, columns: left..right, uncomputed, first_uncomputed })
    }
}

/// Every row from the first, so that lines have the sheet's numbers.
fn write_rows(
    book: &mut Xlsx<File>,
    sheet: &str,
    extent: &Extent,
    lines: &mut Lines,
) -> Result<()> {
    let (name, left) = (lines.name, extent.columns.start);
    // Cells that are merged downwards label each of their rows, as in pandas' index of several levels.
    let merged = book.merge_cells_by_sheet_name(sheet).map_err(|cause| damaged(name, cause))?;
    let downwards = merged.iter().filter(|cells| cells.start.1 == cells.end.1);
    let last_rows: HashMap<_, _> = downwards.map(|cells| (cells.start, cells.end.0)).collect();

    let mut cells = book.worksheet_cells_reader(sheet).map_err(|cause| damaged(name, cause))?;
    let mut next = || cells.next_cell().map_err(|cause| damaged(name, cause));
    // Each column's value, and the last row that it holds for.
    let (mut values, mut cell) = (vec![(Value::Empty, 0); extent.columns.len()], next()?);
    for row in 0..extent.rows {
        while let Some(own) = cell.take_if(|cell| cell.get_position().0 <= row) {
            let (position, value) = (own.get_position(), value(own.get_value().clone()));
            if value != Value::Empty && extent.columns.contains(&position.1) {
                let last_row = last_rows.get(&position).copied().unwrap_or(row);
                values[(position.1 - left) as usize] = (value, last_row);
            }
            cell = next()?;
        }
        for (value, last_row) in &values {
            lines.cell(if row <= *last_row { value } else { &Value::Empty })?;
        }
        lines.end_row()?;
    }
    Ok(())
}

fn value(cell: DataRef) -> Value {
    let text = |text: String| if text.is_empty() { Value::Empty } else { Value::Text(text) };
    match cell {
        DataRef::Empty => Value::Empty,
        DataRef::Int(value) => Value::text(value),
        DataRef::Float(value) => Value::Number(value),
        DataRef::Bool(value) => Value::truth(value),
        DataRef::SharedString(shared) => text(shared.to_owned()),
        DataRef::String(own) | DataRef::DurationIso(own) => text(own),
        DataRef::DateTimeIso(own) => own.parse().map_or_else(|_| text(own), Value::moment),
        DataRef::DateTime(moment) => date(moment).unwrap_or(Value::Number(moment.as_f64())),
        DataRef::Error(_) => Value::text("#N/A"),
    }
}

fn date(cell: ExcelDateTime) -> Option<Value> {
    /// The day after 9999-12-31.
    const END: f64 = 2_958_466.0;
    let days = Some(cell.as_f64()).filter(|days| (0.0..END).contains(days))?;
    if cell.is_duration() || days < 1.0 {
        let seconds = (days * SECONDS_A_DAY).round() as u64;
        let (hours, minutes, seconds) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
        return Some(Value::Text(format!("{hours:02}:{minutes:02}:{seconds:02}")));
    }
    let (year, month, day, hours, minutes, seconds, milliseconds) = cell.to_ymd_hms_milli();
    let midnight =
        NaiveDate::from_ymd_opt(year.into(), month.into(), day.into())?.and_hms_opt(0, 0, 0)?;
    let seconds = 3600 * i64::from(hours) + 60 * i64::from(minutes) + i64::from(seconds);
    Some(Value::moment(
        midnight + TimeDelta::milliseconds(1000 * seconds + i64::from(milliseconds)),
    ))
}
