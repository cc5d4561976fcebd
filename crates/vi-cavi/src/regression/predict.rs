//! New rows under a fitted regression.

use std::collections::HashMap;

use rayon::prelude::*;
use vi_stats::{Column, Family, Group, Marginal, RegressionData};

use super::posterior::{Grouping, RegressionPosterior, Spread};
use super::response::Response;
use crate::Error;
use crate::factors::Normal;
use crate::scale_mixture::ScaleMixture;

pub(super) fn too_far(row: usize) -> Error {
    let cause = format!("is too far from the fitted rows at index {row}; check its units");
    Error::argument("data", cause)
}

impl Grouping {
    /// This factor in `data`, and the position in the fit of each of its levels there.
    pub fn find_in<'a>(&self, data: &'a RegressionData) -> Option<(&'a Group, Vec<Option<usize>>)> {
        let given = data.groups().iter().find(|group| group.name == self.name)?;
        let positions: HashMap<&String, usize> = self.levels.iter().zip(0..).collect();
        Some((given, given.levels.iter().map(|level| positions.get(level).copied()).collect()))
    }
}

impl RegressionPosterior {
    /// The posterior predictive distribution of each row's response, whose given values are ignored.
    ///
    /// Columns and levels are matched by name. The effect of a level that the fit never saw comes
    /// from its group's distribution.
    pub fn predict(&self, data: &RegressionData) -> Result<Vec<Marginal>, Error> {
        data.check_predictors()?;
        self.each_row(data, |_, response| response.marginal())
    }

    /// The log posterior predictive density of each row's response.
    pub fn log_predictive(&self, data: &RegressionData) -> Result<Vec<f64>, Error> {
        data.check(self.family)?;
        self.each_row(data, |row, response| response.ln_density(data.response().values[row]))
    }

    /// The mean of [`log_predictive`](Self::log_predictive).
    pub fn score(&self, data: &RegressionData) -> Result<f64, Error> {
        Ok(self.log_predictive(data)?.iter().sum::<f64>() / data.rows() as f64)
    }

    fn each_row<T: Send>(
        &self,
        data: &RegressionData,
        of: impl Fn(usize, Response) -> T + Sync,
    ) -> Result<Vec<T>, Error> {
        let columns = self.fitted_columns(data)?;
        let levels = self.fitted_levels(data);
        let unseen = |row: usize| Vec::from_iter(levels.iter().map(|levels| levels[row].is_none()));
        let mut noises = HashMap::new();
        for row in 0..data.rows() {
            noises.entry(unseen(row)).or_insert_with_key(|unseen| self.noise_with(unseen));
        }

        let row = |row: usize| {
            let regressors = self.regressors(&columns, row);
            let (mut entries, mut largest, mut fresh) = (Vec::new(), None, 0.0);
            for (group, levels) in self.groups.iter().zip(&levels) {
                match (levels[row], group.start, group.spread) {
                    (Some(level), Some(start), _) => entries.push((start + level, 1.0)),
                    (Some(level), None, _) => largest = Some(level),
                    (None, _, Spread::Estimate(sd)) => fresh += sd.mean * sd.mean,
                    (None, _, Spread::Precision(_)) => {}
                }
            }
            let (mean, variance) = self.terms.moments(&regressors, &entries, largest);
            let predictor = Normal::new(
                self.units.level + data.offset_at(row) + mean,
                (variance + fresh).sqrt(),
            );
            if !(predictor.mean.is_finite() && predictor.sd.is_finite()) {
                return Err(too_far(row));
            }
            let response = match (self.shared_precision(), &noises[&unseen(row)], self.family) {
                (Some(_), Some(noise), _) => Response::Scaled(predictor, noise),
                (_, Some(noise), _) => Response::Gaussian(predictor, noise),
                (_, _, Family::Probit) => Response::Probit(predictor),
                (_, _, Family::Poisson) => Response::Poisson(predictor),
                (_, _, Family::Logit) => Response::Logit(predictor),
                _ => return Err(Error::argument("family", "has no predictions in closed form")),
            };
            Ok(of(row, response))
        };
        let results: Vec<_> = (0..data.rows()).into_par_iter().map(row).collect();
        results.into_iter().collect()
    }

    /// The columns of `data` in the fit's order, if its terms are the fit's.
    pub(super) fn fitted_columns<'a>(
        &self,
        data: &'a RegressionData,
    ) -> Result<Vec<&'a Column>, Error> {
        let groups = Vec::from_iter(self.groups.iter().map(|group| group.name.as_str()));
        data.require_terms(&self.columns, &groups)?;
        let by_name = |name: &String| data.columns().iter().find(|column| column.name == *name);
        Ok(self.columns.iter().filter_map(by_name).collect())
    }

    /// What the standardised coefficients multiply in one row.
    pub(super) fn regressors(&self, columns: &[&Column], row: usize) -> Vec<f64> {
        self.units.regressors_of(columns.iter().map(|column| column.values[row]))
    }

    /// For each of the fit's groups, each row's level in the fit.
    fn fitted_levels(&self, data: &RegressionData) -> Vec<Vec<Option<usize>>> {
        let levels = self.groups.iter().filter_map(|fitted| {
            let (given, positions) = fitted.find_in(data)?;
            Some(given.codes.iter().map(|&code| positions[code]).collect())
        });
        levels.collect()
    }

    /// A Gaussian response's noise, plus a new effect of each group that is `unseen`.
    fn noise_with(&self, unseen: &[bool]) -> Option<ScaleMixture> {
        let groups = self.groups.iter().zip(unseen).filter(|(_, unseen)| **unseen);
        let effects = groups.filter_map(|(group, _)| self.group_precision(&group.name));
        Some(effects.fold(ScaleMixture::of(&self.noise?), |sum, effect| {
            sum.plus(&ScaleMixture::of(&effect))
        }))
    }
}
