//! The centre and spread of each column, from two passes over the rows of all ranks.

use serde::{Deserialize, Serialize};
use vi_runtime::{InputError, Share};

use super::transform::Units;
use crate::{AnyFamily, Link, RegressionData, Responses};

/// What two passes over a regression's rows tell.
#[derive(Clone, Debug)]
pub struct DesignSummary {
    /// Each column standardised on its own.
    pub units: Units,
    /// The response's value, if it is the same in every row. Under the identity link it is less its offset.
    pub constant: Option<f64>,
    pub(super) family: AnyFamily,
    /// Equal rows that were merged count as often as they occur.
    pub(super) rows: f64,
    /// About the intercept of the model that has no other term.
    pub(super) null_intercept: f64,
}

impl DesignSummary {
    /// Of rows that have been checked.
    pub fn of(share: &Share<RegressionData>, family: &AnyFamily) -> Result<Self, InputError> {
        let width = share.source().read(&[])?.columns().len();
        let mut own = vec![Tally::NONE; width + 2];
        each_series(share, family, |at, values, counts| own[at] = own[at].and(values, counts))?;
        let by_rank = share.team().gather(own)?;
        let pooled = |at| by_rank.iter().fold(Tally::NONE, |all, own: &Vec<Tally>| all + own[at]);
        let tallies: Vec<Tally> = (0..width + 2).map(pooled).collect();
        let (y, offset) = (tallies[width], tallies[width + 1]);

        // Without an intercept nothing may be centred.
        let intercept = tallies[..width].iter().position(|tally| tally.constant() == Some(1.0));
        let centre = |tally: &Tally| match intercept.is_some() && tally.constant().is_none() {
            true => tally.mean(),
            false => 0.0,
        };
        // Squared deviations, and last the exposures over the largest, which cannot overflow.
        let (centres, mut sums) =
            (Vec::from_iter(tallies.iter().map(centre)), vec![0.0; width + 2]);
        each_series(share, family, |at, values, counts| {
            let terms = values.iter().zip(counts);
            sums[at] += match at > width {
                true => terms.map(|(x, count)| count * (x - offset.most).exp()).sum::<f64>(),
                false => terms.map(|(x, count)| count * (x - centres[at]).powi(2)).sum(),
            };
        })?;
        share.team().sum(&mut sums)?;
        let spread = |at: usize| if sums[at] > 0.0 { (sums[at] / y.rows).sqrt() } else { 1.0 };

        let (null_intercept, level, response) = match family.link() {
            Link::Identity => {
                let level = y.constant().unwrap_or(centres[width]);
                (level, level, spread(width))
            }
            Link::Log => {
                let level = ((y.total + family.pseudocount()) / sums[width + 1]).ln() - offset.most;
                (level, level, 1.0)
            }
            Link::Logit | Link::Probit if family.responses().has_levels() => {
                (-offset.mean(), 0.0, 1.0)
            }
            Link::Logit | Link::Probit => {
                (family.link_of_total(y.total, y.rows) - offset.mean(), 0.0, 1.0)
            }
        };
        let columns = (0..width).map(|at| (centres[at], spread(at))).collect();
        let units = Units::new(response, level, intercept, columns);
        Ok(Self {
            units,
            constant: y.constant(),
            family: family.clone(),
            rows: y.rows,
            null_intercept,
        })
    }
}

/// Visits each batch's columns, then its response, then its offset, with the rows' counts. Under
/// the identity link the response comes less its offset, and with none; successes come as proportions.
fn each_series(
    share: &Share<RegressionData>,
    family: &AnyFamily,
    mut visit: impl FnMut(usize, &[f64], &[f64]),
) -> Result<(), InputError> {
    share.check(|data| {
        let (counts, mut y) = (data.counts(), data.response().values.clone());
        let mut offsets = Vec::from_iter((0..y.len()).map(|row| data.offset_at(row)));
        if family.responses() == Responses::Successes {
            y.iter_mut().zip(data.companions()).for_each(|(y, trials)| *y /= trials.max(1.0));
        } else if family.link() == Link::Identity {
            y.iter_mut().zip(offsets.drain(..)).for_each(|(y, offset)| *y -= offset);
        }
        let series = data.columns().iter().map(|column| &column.values).chain([&y, &offsets]);
        series.enumerate().for_each(|(at, values)| visit(at, values, &counts));
        Ok(())
    })
}

/// What is known of a series after one pass.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Tally {
    rows: f64,
    total: f64,
    least: f64,
    most: f64,
}

impl Tally {
    const NONE: Self = Self { rows: 0.0, total: 0.0, least: f64::MAX, most: f64::MIN };

    fn and(self, values: &[f64], counts: &[f64]) -> Self {
        let one = |(&x, &rows): (&f64, &f64)| Self { rows, total: rows * x, least: x, most: x };
        values
            .iter()
            .zip(counts)
            .filter(|pair| *pair.1 > 0.0)
            .map(one)
            .fold(self, |all, one| all + one)
    }

    fn mean(&self) -> f64 {
        self.total / self.rows
    }

    fn constant(&self) -> Option<f64> {
        (self.least == self.most).then_some(self.least)
    }
}

impl std::ops::Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            rows: self.rows + other.rows,
            total: self.total + other.total,
            least: self.least.min(other.least),
            most: self.most.max(other.most),
        }
    }
}
