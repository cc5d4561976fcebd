//! The memory of opening a fit, and of applying it to other rows.

use vi_stats::{Fit, Matrix, RegressionData};

use super::fits::ADVI;
use super::need::{Need, require};
use crate::error::Result;

const PREDICTION: &str = "the prediction";
const FEWER_ROWS: &str = "give fewer rows at a time, as `predict --stream-above 0` does";

/// Of a `fit.json`, whose lists grow by doubling as they are read.
pub fn saved_fit(file: &str, text: &[u8]) -> Result<()> {
    let numbers = text.iter().filter(|&&byte| byte == b',').count();
    let purpose = format!("its {numbers} numbers");
    let need = Need { numbers: 2.0 * numbers as f64, purpose, remedy: "fit with fewer `--draws`" };
    require(&format!("opening {file}"), &[need])
}

/// Every level gets draws, also one that the fit never saw. A score holds them twice, and a copy of
/// the design. A prediction has this many `cells` in a row.
pub fn regression(fit: &Fit, data: &RegressionData, is_scored: bool, cells: usize) -> Result<()> {
    let (columns, draws, rows) = (data.columns().len(), fit.draws().count(), data.rows());
    let terms = data.width();
    let fitted: usize = fit.draws().variables().iter().map(|variable| variable.size()).sum();
    let needs = [
        Need {
            numbers: draws as f64 * (terms.max(fitted) + if is_scored { terms } else { 0 }) as f64,
            purpose: format!("{draws} draws of {} coefficients and levels", terms.max(fitted)),
            remedy: "fit with fewer `--draws`, or give fewer new levels at a time",
        },
        Need {
            numbers: rows as f64
                * (12 + 2 * cells.max(4) + if is_scored { columns } else { 0 }) as f64,
            purpose: format!("{rows} rows"),
            remedy: FEWER_ROWS,
        },
    ];
    require(PREDICTION, &needs)
}

/// For this many averages at once.
pub fn effects(fit: &Fit, averages: usize) -> Result<()> {
    let (numbers, purpose) =
        (3.0 * averages as f64 * fit.draws().count() as f64, format!("{averages} averages"));
    require(
        "the effects",
        &[Need { numbers, purpose, remedy: "give `--by` a column of fewer values" }],
    )
}

/// For a mixture or topics, which hold about three numbers for each row and each of `k` parts.
pub fn shares(rows: usize, k: usize) -> Result<()> {
    let (numbers, purpose) = (3.0 * rows as f64 * (k + 2) as f64, format!("{rows} rows"));
    require(PREDICTION, &[Need { numbers, purpose, remedy: FEWER_ROWS }])
}

/// How many draws the weights of these new rows get, if those fit.
pub fn draws_of_weights(fit: &Fit, counts: &Matrix, rank: usize) -> Result<usize> {
    let (rows, columns) = (counts.rows(), counts.columns());
    let parameters = rows as f64 * rank as f64;
    let draws = ADVI.budget.count(rows.saturating_mul(rank)) as f64;
    let numbers = ADVI.peak(parameters, draws)
        + 2.0 * rows as f64 * columns as f64
        + draws * columns as f64 * rank as f64;
    let purpose = format!("the weights of {rows} rows");
    require(PREDICTION, &[Need { numbers, purpose, remedy: FEWER_ROWS }])?;
    Ok(fit.draws().count().min(draws as usize))
}

/// Each cell's score under two draws at a time, and its running total.
pub fn scored_cells(cells: &Matrix) -> Result<()> {
    let count = cells.values().len();
    let (numbers, purpose) = (8.0 * count as f64, format!("{count} cells"));
    require("the score", &[Need { numbers, purpose, remedy: "give `--holdout` fewer new rows" }])
}
