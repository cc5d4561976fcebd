//! The data of the papers' studies, ready for the closed-form models.

use std::error::Error;

use elbo::cavi::{Corpus, Matrix, RegressionData};
use elbo::data::{CorpusOptions, ReadOptions, read_corpus, read_vocabulary};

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
        .zip(table.numbers_with_gaps("error")?);
    Ok(rows.map(|((name, estimate), error)| (name, estimate, error)).collect())
}

/// Colour histograms of 10,000 images, from the folder named by `ELBO_DATA`.
pub fn corel() -> Loaded<Matrix> {
    Table::shared("corel-histograms.csv")?.matrix()
}

/// 2,246 Associated Press articles, from the folder named by `ELBO_DATA`.
pub fn associated_press() -> Loaded<Corpus> {
    let terms = read_vocabulary(&shared_file("ap.vocab")?, &ReadOptions::default())?;
    Ok(read_corpus(&shared_file("ap.ldac")?, &CorpusOptions::default().vocabulary(terms))?.corpus)
}

/// The positions below `rows` to train on, and the one in every `period` to hold out.
pub fn split(rows: usize, period: usize) -> (Vec<usize>, Vec<usize>) {
    (0..rows).partition(|row| row % period != period - 1)
}
