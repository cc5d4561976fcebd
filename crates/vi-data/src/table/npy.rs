//! NumPy's `.npy` format. Values are decoded from the file's bytes when asked for.

use std::ops::Range;

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use crate::source::Content;
use crate::text::quote;
use crate::{Error, Result, Source, limits};

/// Far more than the header of a plain array needs.
const HEADER_BYTES: usize = 4096;
const DAMAGED: &str = "has a damaged .npy header; save the array again with numpy.save";
const CONVERT: &str = "save `array.astype(float)` instead";

/// How a file holds an array of one or two dimensions.
#[derive(Clone, Copy)]
pub struct Format {
    pub rows: usize,
    pub columns: usize,
    /// Where the values start.
    start: usize,
    /// The bytes of one value.
    size: usize,
    by_column: bool,
    big_endian: bool,
    /// From a value's bits, in the low bytes.
    decode: fn(u64) -> f64,
}

/// An array, or some of its rows.
#[derive(Clone)]
pub struct Array {
    content: Content,
    pub format: Format,
}

impl Format {
    /// Enough of a file for [`read`](Self::read).
    pub const MOST_BYTES: u64 = 2 * HEADER_BYTES as u64;

    /// From the first `bytes` of a file of this `length`.
    pub fn read(file: &str, bytes: &[u8], length: u64) -> Result<Self> {
        Self::parse(bytes, length).map_err(|cause| Error::file(file, cause))
    }

    /// Where the file has the values of `rows`.
    pub fn bytes_of(&self, rows: &Range<usize>) -> Vec<Range<u64>> {
        let (lines, width) = if self.by_column { (self.columns, 1) } else { (1, self.columns) };
        let at = |line: usize, row: usize| {
            (self.start + (line * self.rows + row * width) * self.size) as u64
        };
        (0..lines).map(|line| at(line, rows.start)..at(line, rows.end)).collect()
    }

    /// From those bytes, end to end.
    pub fn array_of(&self, rows: usize, bytes: Vec<u8>) -> Array {
        Array { content: Content::Other(bytes.into()), format: Self { rows, start: 0, ..*self } }
    }

    fn parse(bytes: &[u8], length: u64) -> Result<Self, String> {
        let (start, text) = header_text(bytes).ok_or(DAMAGED)?;
        if text.contains('[') {
            return Err("holds records with named fields; save a plain array, or CSV".to_owned());
        }
        if !is_safe_to_parse(text) {
            return Err(DAMAGED.to_owned());
        }
        let header = NpyHeader::from_reader(bytes).map_err(|_| match text.contains("|O") {
            true => format!("holds Python objects; {CONVERT}"),
            false => DAMAGED.to_owned(),
        })?;
        let DType::Plain(kind) = header.dtype() else { return Err(DAMAGED.to_owned()) };
        let size = kind.num_bytes().unwrap_or(0);
        let decode = decoder(kind.type_char(), size).ok_or_else(|| {
            format!("has the dtype {}, which cannot be read; {CONVERT}", quote(&kind.to_string()))
        })?;
        let (rows, columns) = match *header.shape() {
            [rows] => (rows, 1),
            [rows, columns] => (rows, columns),
            ref shape => {
                return Err(format!(
                    "has {} dimensions; reshape it to one or two, with a row for each observation",
                    shape.len()
                ));
            }
        };
        let (needed, found) = (rows * columns * size as u64, length - start as u64);
        if needed == 0 {
            return Err("holds an empty array; check the step that wrote it".to_owned());
        }
        if needed != found {
            return Err(format!(
                "has {found} bytes of values where {rows} x {columns} need {needed}; save one \
                 array again with numpy.save"
            ));
        }
        if columns > limits::COLUMNS as u64 {
            let limit = limits::COLUMNS;
            return Err(format!(
                "has more columns than the limit of {limit}; transpose it or use fewer"
            ));
        }
        Ok(Self {
            rows: rows as usize,
            columns: columns as usize,
            start,
            size,
            by_column: header.order() == Order::Fortran,
            big_endian: kind.endianness() == Endianness::Big,
            decode,
        })
    }
}

impl Array {
    pub fn read(source: &Source) -> Result<Self> {
        let format = Format::read(source.name(), source.bytes(), source.bytes().len() as u64)?;
        Ok(Self { content: source.content.clone(), format })
    }

    #[inline]
    pub fn get(&self, row: usize, column: usize) -> f64 {
        let Format { rows, columns, start, size, by_column, big_endian, decode } = self.format;
        let at = if by_column { column * rows + row } else { row * columns + column };
        let bytes = self.content.as_ref()[start + at * size..][..size].iter();
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        decode(if big_endian { bytes.fold(0, append) } else { bytes.rfold(0, append) })
    }
}

/// Where the header ends, and its text. `npyz` would allocate whatever length is claimed.
fn header_text(bytes: &[u8]) -> Option<(usize, &str)> {
    let start = if *bytes.get(6)? == 1 { 10 } else { 12 };
    let length = bytes.get(8..start)?.iter().rfold(0, |sum, &byte| sum << 8 | usize::from(byte));
    let text = bytes.get(start..)?.get(..length).filter(|_| length <= HEADER_BYTES)?;
    Some((start + length, std::str::from_utf8(text).ok()?))
}

/// `npyz` multiplies the shape unchecked, and takes exponential time over nested brackets.
fn is_safe_to_parse(header: &str) -> bool {
    let shape = header.split_once('(').and_then(|(_, rest)| rest.split_once(')'));
    let lengths = shape.into_iter().flat_map(|(shape, _)| shape.split(',')).map(str::trim);
    let bytes = lengths
        .filter(|length| !length.is_empty())
        .try_fold(8_u64, |product, length| product.checked_mul(length.parse::<u64>().ok()?.max(1)));
    let is_plain = |c: char| c.is_ascii_alphanumeric() || " \n{}()'\":,_<>|=".contains(c);
    bytes.is_some() && header.matches(['(', '{']).count() == 2 && header.chars().all(is_plain)
}

fn decoder(kind: TypeChar, size: usize) -> Option<fn(u64) -> f64> {
    Some(match (kind, size) {
        (TypeChar::Bool, 1) => |bits| f64::from(bits != 0),
        (TypeChar::Uint, 1 | 2 | 4 | 8) => |bits| bits as f64,
        (TypeChar::Int, 1) => |bits| f64::from(bits as i8),
        (TypeChar::Int, 2) => |bits| f64::from(bits as i16),
        (TypeChar::Int, 4) => |bits| f64::from(bits as i32),
        (TypeChar::Int, 8) => |bits| bits as i64 as f64,
        (TypeChar::Float, 2) => |bits| npyz::half::f16::from_bits(bits as u16).to_f64(),
        (TypeChar::Float, 4) => |bits| f64::from(f32::from_bits(bits as u32)),
        (TypeChar::Float, 8) => f64::from_bits,
        _ => return None,
    })
}
