//! What a fit says of new rows.

use std::io::{self, Write};

use vi_report::csv_text;

/// A row of numbers for each row of the data, but for those that lack a value which the model needs.
///
/// | Model | Columns |
/// |---|---|
/// | Regression | `mean`, `sd`, `q2.5` and `q97.5` of the posterior predictive; see the manual for levels and [`PredictOptions`](crate::PredictOptions) |
/// | Mixture | `log_density`, and the likeliest `component`, from 1 |
/// | Factorisation | The expected count in each column |
/// | Topics | The proportions `topic1`, `topic2` and so on |
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Predictions {
    columns: Vec<String>,
    rows: usize,
    /// The rows that have numbers, in order.
    kept: Vec<usize>,
    /// Row-major.
    values: Vec<f64>,
    pub(crate) warnings: Vec<String>,
    pub(crate) notes: Vec<String>,
}

impl Predictions {
    pub(crate) fn new(
        columns: Vec<String>,
        rows: usize,
        kept: Vec<usize>,
        values: Vec<f64>,
    ) -> Self {
        Self { columns, rows, kept, values, ..Self::default() }
    }

    pub(crate) fn append(&mut self, piece: Self) {
        self.columns = piece.columns;
        self.kept.extend(piece.kept.iter().map(|row| self.rows + row));
        self.values.extend(piece.values);
        self.rows += piece.rows;
    }

    /// The rows that got no numbers.
    pub(crate) fn lacking(&self) -> usize {
        self.rows - self.kept.len()
    }

    /// The names of the columns.
    pub fn names(&self) -> &[String] {
        &self.columns
    }

    /// The number of rows, which is that of the data.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The numbers of a row, counting from 0, if it has them.
    pub fn row(&self, row: usize) -> Option<&[f64]> {
        self.values.chunks(self.columns.len().max(1)).nth(self.kept.binary_search(&row).ok()?)
    }

    /// The column of this name, with NaN in each row that has no numbers.
    pub fn column(&self, name: &str) -> Option<Vec<f64>> {
        let at = self.columns.iter().position(|column| column == name)?;
        Some((0..self.rows).map(|row| self.row(row).map_or(f64::NAN, |row| row[at])).collect())
    }

    /// What bears on the numbers, such as the fit's verdict or missing values.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// What helps to read them, such as their scale.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Writes CSV, with `NA` in each row that has no numbers.
    pub fn write_csv(&self, mut out: impl Write) -> io::Result<()> {
        let mut header = csv::Writer::from_writer(Vec::new());
        header.write_record(self.columns.iter().map(|name| csv_text(name).into_owned()))?;
        out.write_all(&header.into_inner().map_err(|error| error.into_error())?)?;
        self.append_csv(out)
    }

    /// The same without the header, for a piece after the first.
    pub fn append_csv(&self, mut out: impl Write) -> io::Result<()> {
        (0..self.rows).try_for_each(|row| {
            let cells = match self.row(row) {
                Some(values) => values.iter().map(number).collect(),
                None => vec!["NA".to_owned(); self.columns.len()],
            };
            writeln!(out, "{}", cells.join(","))
        })
    }
}

/// With every digit, and with no point if it is whole.
pub fn number(value: &f64) -> String {
    let is_plain = *value == 0.0 || (1e-5..1e16).contains(&value.abs());
    if is_plain { value.to_string() } else { format!("{value:e}") }
}
