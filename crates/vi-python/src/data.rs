//! Data on their way to a fit or a prediction.

use std::path::PathBuf;

use elbo::data::{CorpusFormat, DateOrder, Header, ReadOptions, Source};
use elbo::{Input, Table};
use pyo3::prelude::*;

use crate::arrays::numbers;
use crate::errors::raised;
use crate::options::Options;

const FORMATS: [(&str, CorpusFormat); 6] = [
    ("ldac", CorpusFormat::LdaC),
    ("text", CorpusFormat::Text),
    ("counts", CorpusFormat::Counts),
    ("matrix-market", CorpusFormat::MatrixMarket),
    ("uci", CorpusFormat::Uci),
    ("long", CorpusFormat::Long),
];
const DATE_ORDERS: [(&str, DateOrder); 2] =
    [("dmy", DateOrder::DayFirst), ("mdy", DateOrder::MonthFirst)];

/// A column's name and its numbers. If it has labels, those are positions among them, or NaN.
type Column<'py> = (String, Bound<'py, pyo3::types::PyBytes>, Option<Vec<String>>);

/// Each is used once.
#[pyclass(module = "elbo._elbo")]
pub struct Data(Option<Input<'static>>);

#[pymethods]
impl Data {
    #[staticmethod]
    fn file(path: PathBuf, reading: &str) -> PyResult<Self> {
        Self::read(path.into(), reading)
    }

    #[staticmethod]
    fn content(name: &str, bytes: &[u8], reading: &str) -> PyResult<Self> {
        Self::read(Source::new(name, bytes.to_owned()).map_err(raised)?.into(), reading)
    }

    #[staticmethod]
    fn table(name: &str, columns: Vec<Column>) -> PyResult<Self> {
        let table = columns.iter().fold(Table::builder(name), |table, (name, values, labels)| {
            let values = numbers(values.as_bytes());
            let Some(labels) = labels else { return table.numbers(name, values) };
            let label = |code: f64| labels.get(code as usize).filter(|_| code >= 0.0);
            table.text(name, values.into_iter().map(|code| label(code).map_or("", String::as_str)))
        });
        Ok(Self(Some(table.build().map_err(raised)?.into())))
    }
}

impl Data {
    fn read(input: Input<'static>, reading: &str) -> PyResult<Self> {
        let mut given = Options::new(reading)?;
        let header = match given.take("header")? {
            None => Header::Auto,
            Some(0) => Header::None,
            Some(line) => Header::Line(line),
        };
        let missing: Vec<String> = given.or_default("missing")?;
        let options = ReadOptions::default().header(header).missing(missing);
        let options = given.take("delimiter")?.into_iter().fold(options, ReadOptions::delimiter);
        let options = given.take("decimal")?.into_iter().fold(options, ReadOptions::decimal);
        let options =
            given.take::<String>("encoding")?.into_iter().fold(options, ReadOptions::encoding);
        let options = given.take::<String>("sheet")?.into_iter().fold(options, ReadOptions::sheet);
        let options = given
            .choice("date_order", &DATE_ORDERS)?
            .into_iter()
            .fold(options, ReadOptions::date_order);
        let input = input
            .read_options(options)
            .format(given.choice("format", &FORMATS)?.unwrap_or_default());
        let bytes =
            given.take("stream_above")?.map(|megabytes: u64| megabytes.saturating_mul(1_000_000));
        given.finish()?;
        Ok(Self(Some(bytes.into_iter().fold(input, Input::stream_above))))
    }
}

/// Moves the data out, so that a large table is not copied.
pub fn taken(data: &Bound<Data>) -> PyResult<Input<'static>> {
    let input = data.try_borrow_mut()?.0.take();
    input.ok_or_else(|| raised(elbo::Error::usage("these data have been used; convert them again")))
}
