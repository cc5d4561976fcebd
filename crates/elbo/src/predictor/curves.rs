//! The fitted curve along each predictor, over the data.

use vi_data::{Cells, Scenario};
use vi_design::{AnyFamily, Responses};
use vi_math::quantiles;
use vi_models::Glmm;
use vi_report::{Curve, Picture, Series};
use vi_stats::{Fit, Marginal, RegressionData};

use super::averages::weighted_sums;
use crate::error::Result;

/// The rows that are drawn, and those of them over which a curve is averaged.
pub const MOST_ROWS: usize = 2000;
const AVERAGED_ROWS: usize = 200;
const DRAWS: usize = 200;
const MOST_CURVES: usize = 8;
const GRID: usize = 40;
/// A factor or a response with more levels than this is left to the table.
const MOST_LEVELS: usize = 24;
const MOST_CATEGORIES: usize = 7;
/// Expected values that a picture may cost, about.
const MOST_WORK: usize = 2_000_000;

/// `data` are the rows of `scenario`. None if there is nothing to draw.
pub fn picture(
    family: &AnyFamily,
    fit: &Fit,
    scenario: &Scenario,
    data: &RegressionData,
) -> Result<Option<Picture>> {
    let (responses, y) = (family.responses(), &data.response().values);
    let is_of_categories = responses == Responses::Categories;
    let scale = |data: &RegressionData, row: usize| match responses {
        Responses::Successes => data.companion_at(row).max(1.0),
        _ => 1.0,
    };
    let observed: Vec<(String, Vec<f64>)> = match is_of_categories {
        true => {
            let is_at = |level: usize| y.iter().map(|&y| f64::from(y == level as f64)).collect();
            family.levels().iter().cloned().zip((0..).map(is_at)).take(MOST_CATEGORIES).collect()
        }
        false => vec![(
            String::new(),
            (0..y.len()).map(|row| family.value(y[row]) / scale(data, row)).collect(),
        )],
    };
    let shown = scenario
        .predictors
        .iter()
        .filter(|own| own.1.as_ref().is_none_or(|levels| levels.len() <= MOST_LEVELS));
    let shown = Vec::from_iter(shown.take(MOST_CURVES));
    let (fit, weights) = (Fit::builder("", fit.draws().thinned(DRAWS), 0.0).build(), data.counts());
    let count = (MOST_WORK / (GRID * DRAWS) * 2 / shown.len().max(2)).min(AVERAGED_ROWS);
    let averaged = typical_rows(family, &fit, data, count)?;
    let total: f64 = averaged.iter().map(|&row| weights[row]).sum();

    let mut curves = Vec::new();
    for (column, _) in shown {
        let (cells, levels) = scenario.predictor(column)?;
        let (grid, places) = along(cells, levels);
        let settings = (0..grid.len()).flat_map(|at| std::iter::repeat_n(at, averaged.len()));
        let cells = match levels {
            Some(levels) => Cells::Labels(settings.map(|at| levels[at].clone()).collect()),
            None => Cells::Numbers(settings.map(|at| grid[at]).collect()),
        };
        // A term may have no value between the rows, or beside another row's columns.
        let Ok(rows) = scenario.with(&averaged.repeat(grid.len()), column, &cells) else {
            continue;
        };
        let part = |at: usize| {
            (at / averaged.len(), weights[averaged[at % averaged.len()]] / total / scale(&rows, at))
        };
        let draws = Glmm::new(family.clone()).row_draws(&fit, &rows, false)?;
        let Ok(mut sums) =
            weighted_sums(&draws, &Vec::from_iter((0..rows.rows()).map(part)), grid.len())
        else {
            continue;
        };
        let series = observed.iter().enumerate().map(|(outcome, (name, values))| Series {
            name: name.clone(),
            band: sums
                .iter_mut()
                .map(|own| quantiles(&mut own[outcome], Marginal::LEVELS))
                .collect(),
            points: (0..values.len())
                .map(|row| [places[row], values[row], weights[row] * scale(data, row)])
                .collect(),
        });
        let is_binned =
            is_of_categories || responses == Responses::Binary || responses == Responses::Ordered;
        curves.push(Curve::new(
            column,
            levels.unwrap_or_default(),
            &grid,
            series.collect(),
            is_binned,
        ));
    }
    let name = &data.response().name;
    let axis = match responses {
        Responses::Successes => format!("{name}, as a share of the trials"),
        Responses::Binary | Responses::Categories => format!("Probability of {name}"),
        _ => name.clone(),
    };
    Ok((!curves.is_empty()).then(|| Picture::curves(&axis, curves)))
}

/// At most `count` rows, evenly spaced by their predictor, so that their average is that of all.
fn typical_rows(
    family: &AnyFamily,
    fit: &Fit,
    data: &RegressionData,
    count: usize,
) -> Result<Vec<usize>> {
    let draws = Glmm::new(family.clone()).row_draws(fit, data, false)?;
    let placed = |row: usize| Ok((vi_math::simd::sum(&draws.predictors(row)?[0]), row));
    let mut rows = (0..data.rows()).map(placed).collect::<Result<Vec<_>>>()?;
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    let count = count.min(rows.len());
    Ok((0..count).map(|at| rows[(2 * at + 1) * rows.len() / (2 * count)].1).collect())
}

/// Where a curve is evaluated, and where each row lies.
fn along(cells: &Cells, levels: Option<&[String]>) -> (Vec<f64>, Vec<f64>) {
    let places = match (cells, levels) {
        (Cells::Numbers(values), None) => values.clone(),
        (_, levels) => {
            let position = |label: &String| levels?.iter().position(|level| level == label);
            cells
                .labels()
                .iter()
                .map(|label| position(label).map_or(f64::NAN, |at| at as f64))
                .collect()
        }
    };
    let [low, high] = [f64::min, f64::max].map(|pick| places.iter().copied().fold(f64::NAN, pick));
    let grid = match levels {
        Some(levels) => (0..levels.len()).map(|at| at as f64).collect(),
        None => (0..GRID).map(|at| low + (high - low) * at as f64 / (GRID - 1) as f64).collect(),
    };
    (grid, places)
}
