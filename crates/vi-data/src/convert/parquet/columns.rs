//! The values of one column, whatever its type.

use chrono::{DateTime, NaiveTime};
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{DataType, Int96};
use parquet::errors::{ParquetError, Result};
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor};

use super::file::CheckedPages;
use crate::convert::lines::Value;

/// The rows that are decoded at once.
const BATCH: usize = 256;
const SECONDS_A_DAY: i64 = 86_400;
const NANOSECONDS: i64 = 1_000_000_000;

/// Gives the next row's value.
pub type Values = Box<dyn FnMut() -> Result<Value>>;

/// What stored integers and bytes stand for.
#[derive(Clone, Copy, PartialEq)]
enum Meaning {
    Plain,
    Unsigned,
    /// With this many decimals.
    Decimal(i32),
    Date,
    /// In this many parts of a second.
    Time(i64),
    Moment {
        parts: i64,
        is_utc: bool,
    },
    HalfFloat,
}

impl Meaning {
    fn of(column: &ColumnDescriptor) -> Self {
        use ConvertedType::*;
        let parts = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1000,
            TimeUnit::MICROS => 1_000_000,
            TimeUnit::NANOS => NANOSECONDS,
        };
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(kind)), _) => {
                Self::Moment { parts: parts(&kind.unit), is_utc: kind.is_adjusted_to_u_t_c }
            }
            (Some(LogicalType::Time(kind)), _) => Self::Time(parts(&kind.unit)),
            (Some(LogicalType::Float16), _) => Self::HalfFloat,
            (_, TIMESTAMP_MILLIS) => Self::Moment { parts: 1000, is_utc: true },
            (_, TIMESTAMP_MICROS) => Self::Moment { parts: 1_000_000, is_utc: true },
            (_, TIME_MILLIS) => Self::Time(1000),
            (_, TIME_MICROS) => Self::Time(1_000_000),
            (_, DATE) => Self::Date,
            (_, DECIMAL) => Self::Decimal(column.type_scale()),
            (_, UINT_8 | UINT_16 | UINT_32 | UINT_64) => Self::Unsigned,
            _ => Self::Plain,
        }
    }

    /// `None` for a date or time that the calendar lacks.
    fn of_integer(self, value: i64) -> Option<Value> {
        let nanoseconds = |parts: i64| (value.rem_euclid(parts) * (NANOSECONDS / parts)) as u32;
        Some(match self {
            Self::Unsigned => Value::text(value as u64),
            Self::Decimal(scale) => decimal(value.into(), scale),
            Self::Date => Value::text(
                DateTime::from_timestamp(value.checked_mul(SECONDS_A_DAY)?, 0)?.date_naive(),
            ),
            Self::Time(parts) => {
                let seconds = value.div_euclid(parts).try_into().ok()?;
                Value::text(NaiveTime::from_num_seconds_from_midnight_opt(
                    seconds,
                    nanoseconds(parts),
                )?)
            }
            Self::Moment { parts, is_utc } => {
                let moment = DateTime::from_timestamp(value.div_euclid(parts), nanoseconds(parts))?;
                let moment = moment.naive_utc();
                if is_utc { Value::Text(format!("{moment}+00:00")) } else { Value::moment(moment) }
            }
            Self::Plain | Self::HalfFloat => Value::text(value),
        })
    }

    fn of_bytes(self, bytes: &[u8]) -> Option<Value> {
        Some(match self {
            Self::Decimal(scale) => {
                let sign = -i128::from(*bytes.first()? >= 0x80);
                let append = |sum: i128, &byte| sum.checked_mul(256)?.checked_add(i128::from(byte));
                decimal(bytes.iter().try_fold(sign, append)?, scale)
            }
            Self::HalfFloat => {
                Value::Number(npyz::half::f16::from_le_bytes(bytes.try_into().ok()?).into())
            }
            _ => match str::from_utf8(bytes) {
                Ok("") => Value::Empty,
                Ok(text) => Value::text(text),
                // Such as a UUID, which can still label a group.
                Err(_) => {
                    let digits = String::from_iter(bytes.iter().map(|byte| format!("{byte:02x}")));
                    Value::Text(format!("0x{digits}"))
                }
            },
        })
    }
}

fn decimal(digits: i128, scale: i32) -> Value {
    let scaled = format!("{digits}e-{scale}").parse().ok().filter(|_| scale > 0);
    scaled.map_or_else(|| Value::text(digits), Value::Number)
}

pub fn counted(start: i64, step: i64) -> Values {
    let mut next = start;
    Box::new(move || {
        let after = next.wrapping_add(step);
        Ok(Value::text(std::mem::replace(&mut next, after)))
    })
}

pub fn values(column: ColumnDescPtr, pages: CheckedPages) -> Values {
    use ColumnReader::*;
    let meaning = Meaning::of(&column);
    let of_int32 = move |&value: &i32| match meaning {
        Meaning::Unsigned => meaning.of_integer((value as u32).into()),
        _ => meaning.of_integer(value.into()),
    };
    let of_int96 = |value: &Int96| {
        Meaning::Moment { parts: 1_000_000, is_utc: false }.of_integer(value.to_micros())
    };
    // By its shortest digits, so that 0.1 stays 0.1.
    let of_float = |value: &f32| value.to_string().parse().ok().map(Value::Number);
    match get_column_reader(column, Box::new(pages)) {
        BoolColumnReader(reader) => decoded(reader, |&value| Some(Value::truth(value))),
        Int32ColumnReader(reader) => decoded(reader, of_int32),
        Int64ColumnReader(reader) => decoded(reader, move |&value| meaning.of_integer(value)),
        Int96ColumnReader(reader) => decoded(reader, of_int96),
        FloatColumnReader(reader) => decoded(reader, of_float),
        DoubleColumnReader(reader) => decoded(reader, |&value| Some(Value::Number(value))),
        ByteArrayColumnReader(reader) => {
            decoded(reader, move |bytes| meaning.of_bytes(bytes.data()))
        }
        FixedLenByteArrayColumnReader(reader) => {
            decoded(reader, move |bytes| meaning.of_bytes(bytes.data()))
        }
    }
}

fn decoded<T: DataType>(
    mut reader: ColumnReaderImpl<T>,
    interpret: impl Fn(&T::T) -> Option<Value> + 'static,
) -> Values {
    // A level of 0 marks a null, which has no value. A column that allows none has no levels.
    let (mut levels, mut values) = (Vec::new(), Vec::new());
    let (mut rows, mut row, mut value) = (0, 0, 0);
    let fault = |cause: &str| ParquetError::General(cause.into());
    Box::new(move || {
        if row == rows {
            levels.clear();
            values.clear();
            (rows, row, value) =
                (reader.read_records(BATCH, Some(&mut levels), None, &mut values)?.0, 0, 0);
        }
        row += 1;
        if levels.get(row - 1) == Some(&0) {
            return Ok(Value::Empty);
        }
        value += 1;
        let stored = values.get(value - 1).ok_or_else(|| fault("a column ends early"))?;
        interpret(stored).ok_or_else(|| fault("a date or decimal is out of range"))
    })
}

/// A column of the table.
pub struct Column {
    /// Empty for the names of the rows.
    pub name: String,
    pub content: Content,
}

pub enum Content {
    /// A leaf of the file's schema.
    Stored(usize),
    /// An index of pandas that only counts, from a start and by a step.
    Counted(i64, i64),
}
