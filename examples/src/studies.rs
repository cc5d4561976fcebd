//! The data of the papers' studies, ready for the closed-form models.

use std::error::Error;

use vi_cavi::{Corpus, Matrix, RegressionData};

use crate::{DataError, Table, shared_file};

type Loaded<T> = Result<T, Box<dyn Error>>;

/// Jaw growth in 27 children, each measured at four ages.
pub fn orthodont() -> Result<Table, DataError> {
    Table::parse("orthodont.csv", include_bytes!("../data/orthodont.csv"))
}

/// The durations in minutes of 299 eruptions of Old Faithful.
pub fn geyser() -> Loaded<Matrix> {
    let table = Table::parse("geyser.csv", include_bytes!("../data/geyser.csv"))?;
    Ok(Matrix::column("duration", table.numbers("duration")?)?)
}

/// Seizures of 59 patients at four visits, as `y ~ lbase * trt + lage + V4 + (1|subject)`.
pub fn epil() -> Loaded<RegressionData> {
    let table = Table::parse("epil.csv", include_bytes!("../data/epil.csv"))?;
    let (base, treated) = (table.numbers("lbase")?, table.indicator("trt", "progabide")?);
    let both: Vec<f64> = base.iter().zip(&treated).map(|(base, treated)| base * treated).collect();
    Ok(RegressionData::new("y", table.numbers("y")?)
        .column("lbase", base)
        .column("trtprogabide", treated)
        .column("lage", table.numbers("lage")?)
        .column("V4", table.numbers("V4")?)
        .column("lbase:trtprogabide", both)
        .group("subject", table.text("subject")?))
}

/// lme4's estimate and standard error for each parameter of [`epil`], from `scripts/epil_glmer.R`.
pub fn epil_by_glmer() -> Loaded<Vec<(String, f64, f64)>> {
    let table = Table::parse("epil-glmer.csv", include_bytes!("../data/epil-glmer.csv"))?;
    let rows = table
        .text("name")?
        .into_iter()
        .zip(table.numbers("estimate")?)
        .zip(table.numbers("error")?);
    Ok(rows.map(|((name, estimate), error)| (name.to_owned(), estimate, error)).collect())
}

/// Colour histograms of 10,000 images, from the folder named by `ELBO_DATA`.
pub fn corel() -> Loaded<Matrix> {
    Table::shared("corel-histograms.csv")?.matrix()
}

/// 2,246 Associated Press articles, from the folder named by `ELBO_DATA`.
pub fn associated_press() -> Loaded<Corpus> {
    let entry = |text: &str| {
        let parsed = text
            .split_once(':')
            .and_then(|(t, count)| Some((t.parse().ok()?, count.parse().ok()?)));
        parsed
            .ok_or_else(|| DataError::unreadable("ap.ldac", format!("`{text}` is not term:count")))
    };
    let document = |line: &str| line.split_whitespace().skip(1).map(entry).collect();
    let documents: Result<Vec<Vec<(usize, f64)>>, _> =
        String::from_utf8(shared_file("ap.ldac")?)?.lines().map(document).collect();
    Ok(Corpus::new(String::from_utf8(shared_file("ap.vocab")?)?.lines(), documents?)?)
}

/// The positions below `rows` to train on, and the one in every `period` to hold out.
pub fn split(rows: usize, period: usize) -> (Vec<usize>, Vec<usize>) {
    (0..rows).partition(|row| row % period != period - 1)
}
