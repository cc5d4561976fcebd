//! The centre and spread of each column, from one pass over the rows of all ranks.

use serde::{Deserialize, Serialize};
use vi_runtime::{InputError, Share, Team};

use super::transform::Units;
use crate::{AnyFamily, Link, RegressionData, Responses};

/// What a pass over a regression's rows tells.
#[derive(Clone, Debug)]
pub struct DesignSummary {
    /// Each column standardised on its own.
    pub units: Units,
    /// The response's value, if it is the same in every row. Under the identity link it is less its offset.
    pub constant: Option<f64>,
    /// No rows, but the levels of all, if the pass also checked them.
    pub outline: Option<RegressionData>,
    pub(super) family: AnyFamily,
    /// Equal rows that were merged count as often as they occur.
    pub(super) rows: f64,
    /// About the intercept of the model that has no other term.
    pub(super) null_intercept: f64,
}

impl DesignSummary {
    /// Of rows that have been checked.
    pub fn of(share: &Share<RegressionData>, family: &AnyFamily) -> Result<Self, InputError> {
        let mut own = vec![Tally::NONE; share.source().read(&[])?.columns().len() + 2];
        share.check(|batch| {
            tally(&mut own, batch, family);
            Ok(())
        })?;
        Self::pooled(own, share.team(), family)
    }

    /// Of any rows, which it checks for a fit of `family`.
    pub fn checking(share: &Share<RegressionData>, family: &AnyFamily) -> Result<Self, InputError> {
        let mut own = vec![Tally::NONE; share.source().read(&[])?.columns().len() + 2];
        let outline =
            RegressionData::outline_while(share, family, |batch| tally(&mut own, batch, family))?;
        Ok(Self { outline: Some(outline), ..Self::pooled(own, share.team(), family)? })
    }

    fn pooled(own: Vec<Tally>, team: &Team, family: &AnyFamily) -> Result<Self, InputError> {
        let (width, by_rank) = (own.len() - 2, team.gather(own)?);
        let pooled = |at| by_rank.iter().fold(Tally::NONE, |all, own: &Vec<Tally>| all + own[at]);
        let tallies: Vec<Tally> = (0..width + 2).map(pooled).collect();
        let (y, offset) = (tallies[width], tallies[width + 1]);

        // Without an intercept nothing may be centred.
        let intercept = tallies[..width].iter().position(|tally| tally.constant() == Some(1.0));
        let centre = |tally: &Tally| match intercept.is_some() && tally.constant().is_none() {
            true => tally.mean(),
            false => 0.0,
        };
        let centres = Vec::from_iter(tallies.iter().map(centre));
        let spread = |at: usize| {
            let own = &tallies[at];
            let squares = own.squares + own.rows * (own.mean() - centres[at]).powi(2);
            if squares > 0.0 { (squares / y.rows).sqrt() } else { 1.0 }
        };

        let (null_intercept, level, response) = match family.link() {
            Link::Identity => {
                let level = y.constant().unwrap_or(centres[width]);
                (level, level, spread(width))
            }
            Link::Log => {
                let level = ((y.total + family.pseudocount()) / offset.exposure).ln() - offset.most;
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
            outline: None,
            family: family.clone(),
            rows: y.rows,
            null_intercept,
        })
    }
}

/// Adds a batch's columns, then its response, then its offset. Under the identity link the response
/// comes less its offset, and with none; successes come as proportions.
fn tally(tallies: &mut [Tally], data: &RegressionData, family: &AnyFamily) {
    let (counts, mut y) = (data.counts(), data.response().values.clone());
    let mut offsets = Vec::from_iter((0..y.len()).map(|row| data.offset_at(row)));
    if family.responses() == Responses::Successes {
        y.iter_mut().zip(data.companions()).for_each(|(y, trials)| *y /= trials.max(1.0));
    } else if family.link() == Link::Identity {
        y.iter_mut().zip(offsets.drain(..)).for_each(|(y, offset)| *y -= offset);
    }
    let series = data.columns().iter().map(|column| &column.values).chain([&y]);
    let mut offset = Tally::of(&offsets, &counts);
    let exposures = offsets.iter().zip(&counts).map(|(x, count)| count * (x - offset.most).exp());
    offset.exposure = exposures.sum();
    let own = series.map(|values| Tally::of(values, &counts)).chain([offset]);
    tallies.iter_mut().zip(own).for_each(|(all, own)| *all = *all + own);
}

/// What is known of a series.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Tally {
    rows: f64,
    total: f64,
    least: f64,
    most: f64,
    /// About its mean.
    squares: f64,
    /// Of an offset: the sum of its exponentials over the largest, which cannot overflow.
    exposure: f64,
}

impl Tally {
    const NONE: Self = Self {
        rows: 0.0,
        total: 0.0,
        least: f64::MAX,
        most: f64::MIN,
        squares: 0.0,
        exposure: 0.0,
    };

    fn of(values: &[f64], counts: &[f64]) -> Self {
        let (mut own, pairs) =
            (Self::NONE, || values.iter().zip(counts).filter(|pair| *pair.1 > 0.0));
        for (&x, &rows) in pairs() {
            (own.rows, own.total) = (own.rows + rows, own.total + rows * x);
            (own.least, own.most) = (own.least.min(x), own.most.max(x));
        }
        let mean = own.mean();
        Self { squares: pairs().map(|(x, count)| count * (x - mean).powi(2)).sum(), ..own }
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
        if self.rows == 0.0 || other.rows == 0.0 {
            return if self.rows == 0.0 { other } else { self };
        }
        let (rows, most) = (self.rows + other.rows, self.most.max(other.most));
        let between = (self.mean() - other.mean()).powi(2) * self.rows * other.rows / rows;
        let exposure = |part: &Self| part.exposure * (part.most - most).exp();
        Self {
            rows,
            total: self.total + other.total,
            least: self.least.min(other.least),
            most,
            squares: self.squares + other.squares + between,
            exposure: exposure(&self) + exposure(&other),
        }
    }
}
