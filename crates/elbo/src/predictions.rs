//! What a fit says of new rows.

use std::io::{self, Write};

use vi_report::csv_text;

/// A row of numbers for each row of the data, but for those that lack a value which the model needs.
///
/// | Model | Columns |
/// |---|---|
/// | Regression | `mean`, `sd`, `q2.5` and `q97.5` of the posterior predictive; see the manual for levels and [`PredictOptions`](crate::PredictOptions) |
/// | Mixture | `log_density`, and the likeliest `component`, from 1 |
/// | Factorisation | The expected count in each column; or the weights `factor1`, `factor2` and so on; or the recommended columns `top1`, `top2` and so on, by their numbers from 1 |
/// | Topics | The proportions `topic1`, `topic2` and so on |
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Predictions {
    columns: Vec<String>,
    rows: usize,
    /// The rows that have numbers, in order.
    kept: Vec<usize>,
    /// Row-major.
    values: Vec<f64>,
    /// Of the rows, where the CSV begins with them.
    row_names: Vec<String>,
    /// The names of the recommended columns, row after row, where the values are their numbers.
    recommended: Vec<Vec<String>>,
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

    /// With the rows' `names`, or failing those their numbers after the rows `above`.
    pub(crate) fn with_row_names(self, (names, above): (&[String], usize)) -> Self {
        let name =
            |row: usize| names.get(row).cloned().unwrap_or_else(|| (above + row + 1).to_string());
        Self { row_names: (0..self.rows).map(name).collect(), ..self }
    }

    /// Of the `best` of the `columns` for each row, at most `count`.
    pub(crate) fn of_columns(
        best: &[Vec<(usize, f64)>],
        count: usize,
        names: (&[String], usize),
        columns: &[String],
    ) -> Self {
        let numbers = best.iter().flat_map(|row| {
            (0..count).map(|at| row.get(at).map_or(f64::NAN, |own| own.0 as f64 + 1.0))
        });
        let header = (1..=count).map(|place| format!("top{place}")).collect();
        let recommended =
            best.iter().map(|row| row.iter().map(|own| columns[own.0].clone()).collect()).collect();
        let plain = Self::new(header, best.len(), (0..best.len()).collect(), numbers.collect());
        Self { recommended, ..plain.with_row_names(names) }
    }

    /// The rows' names or numbers, with a factorisation's recommendations or weights.
    pub fn row_names(&self) -> &[String] {
        &self.row_names
    }

    /// For each row, the names of its [`top`](crate::PredictOptions::top) columns, the best first.
    pub fn recommended(&self) -> &[Vec<String>] {
        &self.recommended
    }

    pub(crate) fn append(&mut self, piece: Self) {
        self.columns = piece.columns;
        self.kept.extend(piece.kept.iter().map(|row| self.rows + row));
        self.values.extend(piece.values);
        self.row_names.extend(piece.row_names);
        self.recommended.extend(piece.recommended);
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
        let first = self.row_names.first().map(|_| "row".to_owned());
        header.write_record(
            first.into_iter().chain(self.columns.iter().map(|name| csv_text(name).into_owned())),
        )?;
        out.write_all(&header.into_inner().map_err(|error| error.into_error())?)?;
        self.append_csv(out)
    }

    /// The same without the header, for a piece after the first.
    pub fn append_csv(&self, mut out: impl Write) -> io::Result<()> {
        (0..self.rows).try_for_each(|row| {
            if let Some(name) = self.row_names.get(row) {
                write!(out, "{},", text(name))?;
            }
            let cells = match self.row(row) {
                Some(values) if row < self.recommended.len() => {
                    let name = |at: usize| {
                        self.recommended[row].get(at).map_or("NA".into(), |name| text(name))
                    };
                    (0..values.len()).map(name).collect()
                }
                Some(values) => values.iter().map(number).collect(),
                None => vec!["NA".to_owned(); self.columns.len()],
            };
            writeln!(out, "{}", cells.join(","))
        })
    }
}

/// As one field that no spreadsheet would run.
fn text(name: &str) -> String {
    let name = csv_text(name);
    match name.contains([',', '"', '\n', '\r']) {
        true => format!("\"{}\"", name.replace('"', "\"\"")),
        false => name.into_owned(),
    }
}

/// With every digit, and with no point if it is whole.
pub fn number(value: &f64) -> String {
    let is_plain = *value == 0.0 || (1e-5..1e16).contains(&value.abs());
    if is_plain { value.to_string() } else { format!("{value:e}") }
}
