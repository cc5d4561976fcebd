//! Stan's data as the JSON that a program reads.

use vi_data::{Source, StanData};

use crate::error::{Error, Result};
use crate::input::Input;
use crate::reader::{Reader, Whole};

pub fn json(input: &Input, reader: &mut Reader) -> Result<String> {
    let Whole::Source(source) = reader.whole(input)? else { return Err(not_stan_data(input)) };
    let bytes = source.bytes().strip_prefix(b"\xef\xbb\xbf").unwrap_or(source.bytes());
    match std::str::from_utf8(bytes).map(str::trim_start) {
        // Stan's own parser knows tuples, and tells 1 from 1.0.
        Ok(text) if text.starts_with('{') => Ok(text.to_owned()),
        Ok(text) if !text.contains("<-") && !text.contains('=') => Err(not_stan_data(input)),
        _ => of_dump(&source),
    }
}

fn not_stan_data(input: &Input) -> Error {
    let (name, example) = (input.name(), r#"{"N": 2, "y": [0.5, 1.5]}"#);
    Error::usage(format!(
        "{name} is not Stan data; give a JSON object such as {example}, or an R dump"
    ))
}

fn of_dump(source: &Source) -> Result<String> {
    let data = StanData::read(source)?;
    let member = |name: &str| {
        let value = nested(&data.values(name)?, data.shape(name)?);
        Ok(format!("{}:{value}", serde_json::Value::from(name)))
    };
    Ok(format!("{{{}}}", data.names().map(member).collect::<Result<Vec<_>>>()?.join(",")))
}

fn nested(values: &[f64], shape: &[usize]) -> String {
    let Some((&length, inner)) = shape.split_first() else { return number(values[0]) };
    let size = values.len() / length.max(1);
    let parts = (0..length).map(|at| nested(&values[at * size..][..size], inner));
    format!("[{}]", Vec::from_iter(parts).join(","))
}

/// A whole number has no point, so that it can be an `int`.
fn number(value: f64) -> String {
    match value {
        _ if value.is_nan() => r#""NaN""#.into(),
        f64::INFINITY => r#""Infinity""#.into(),
        f64::NEG_INFINITY => r#""-Infinity""#.into(),
        _ if value.abs() <= f64::from(i32::MAX) => value.to_string(),
        _ => format!("{value:e}"),
    }
}
