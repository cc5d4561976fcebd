//! The saved form of a [`RegressionPosterior`].

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use vi_stats::internal::Units;
use vi_stats::{Family, InputError};

use super::posterior::{Grouping, RegressionPosterior, Spread};
use super::terms::{Level, Terms};
use crate::factors::{Factor, Gamma, MultivariateNormal};
use crate::saved::{Form, Version, require, require_distinct, require_finite, require_length};

#[derive(Serialize, Deserialize)]
struct Saved {
    format_version: Version<2>,
    family: Family,
    /// predictor = `predictor_level` + `predictor_unit` × Σ term × regressor. A row's regressors are
    /// each (value - centre) / spread, times the matrix `decorrelation` if there is one.
    predictor_level: f64,
    predictor_unit: f64,
    /// Its position in `columns`.
    intercept: Option<usize>,
    columns: Vec<Column>,
    /// Absent from version 1.
    #[serde(default)]
    decorrelation: Option<Vec<Vec<f64>>>,
    groups: Vec<Group>,
    /// The Gaussian of the dense terms: the standardised coefficients, the effects of each group
    /// that has no `effects` of its own, and last a group's sd if that is an estimate.
    term_means: Vec<f64>,
    term_precision: Vec<Vec<f64>>,
    noise_precision: Option<Gamma>,
    /// Under ARD, each column's α unless it is fixed. `term_precision` is then over the noise's.
    relevances: Option<Vec<Option<Gamma>>>,
    notes: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct Column {
    name: String,
    centre: f64,
    spread: f64,
}

#[derive(Serialize, Deserialize)]
struct Group {
    name: String,
    levels: Vec<String>,
    spread: Spread,
    /// Only the largest factor has them.
    effects: Option<Vec<Effect>>,
}

/// An effect given the dense terms, with the slopes of its mean in those, by their positions.
#[derive(Serialize, Deserialize)]
struct Effect {
    mean: f64,
    variance: f64,
    slopes: Vec<(usize, f64)>,
}

impl Group {
    /// How many of the dense terms are its own.
    fn dense_terms(&self) -> usize {
        let effects = if self.effects.is_some() { 0 } else { self.levels.len() };
        effects + usize::from(matches!(self.spread, Spread::Estimate(_)))
    }

    fn check(&self, family: Family, order: usize) -> Result<(), InputError> {
        require_distinct("levels", &self.levels)?;
        match (self.spread, family, &self.effects) {
            (Spread::Precision(precision), Family::Gaussian, _) => precision.validate("spread")?,
            (Spread::Estimate(sd), Family::Poisson, Some(_)) => {
                require_finite("spread", [sd.mean, sd.sd])?;
                require(sd.mean >= 0.0 && sd.sd >= 0.0, "spread", "is negative")?;
            }
            _ => return Err(InputError::argument("spread", "does not go with the family")),
        }
        let Some(effects) = &self.effects else { return Ok(()) };
        require_length("effects", effects.len(), self.levels.len())?;
        effects.iter().try_for_each(|Effect { mean, variance, slopes }| {
            let numbers = slopes.iter().map(|slope| slope.1).chain([*mean, *variance]);
            require_finite("effects", numbers)?;
            require(*variance >= 0.0, "variance", "is negative")?;
            require(slopes.iter().all(|slope| slope.0 < order), "slopes", "has an unknown term")
        })
    }
}

impl Saved {
    fn check_columns(&self) -> Result<(), InputError> {
        require_distinct("columns", self.columns.iter().map(|column| &column.name))?;
        let is_column = self.intercept.is_none_or(|at| at < self.columns.len());
        require(is_column, "intercept", "is not among the columns")?;
        require_finite("predictor_level", [self.predictor_level])?;
        InputError::require_positive("predictor_unit", self.predictor_unit)?;
        if let Some(rows) = &self.decorrelation {
            require_length("decorrelation", rows.len(), self.columns.len())?;
            for (at, row) in rows.iter().enumerate() {
                require_length("decorrelation", row.len(), rows.len())?;
                require_finite("decorrelation", row.iter().copied())?;
                let is_upper = row[at] > 0.0 && row[..at].iter().all(|&entry| entry == 0.0);
                require(is_upper, "decorrelation", "is not upper triangular")?;
            }
        }
        self.columns.iter().try_for_each(|column| {
            InputError::require_positive("spread", column.spread)?;
            require_finite("centre", [column.centre])
        })
    }

    fn check_noise(&self, family: Family) -> Result<(), InputError> {
        let gaussian = family == Family::Gaussian;
        let suits = self.noise_precision.is_some() == gaussian;
        require(suits, "noise_precision", "does not go with the family")?;
        self.noise_precision.validate("noise_precision")?;
        let Some(relevances) = &self.relevances else { return Ok(()) };
        require(gaussian && self.groups.is_empty(), "relevances", "do not go with the model")?;
        require_length("relevances", relevances.len(), self.columns.len())?;
        relevances.validate("relevances")
    }

    fn units(&self) -> Units {
        let columns = self.columns.iter().map(|column| (column.centre, column.spread));
        let units = Units::new(
            self.predictor_unit,
            self.predictor_level,
            self.intercept,
            columns.collect(),
        );
        self.decorrelation.iter().map(|rows| rows.concat()).fold(units, Units::decorrelated)
    }
}

impl Form for Saved {
    type Posterior = RegressionPosterior;

    fn check(&self) -> Result<(), InputError> {
        let family = self.family;
        self.check_columns()?;
        self.check_noise(family)?;

        let order = self.columns.len() + self.groups.iter().map(Group::dense_terms).sum::<usize>();
        require_distinct("groups", self.groups.iter().map(|group| &group.name))?;
        self.groups.iter().try_for_each(|group| group.check(family, order))?;
        let largest = self.groups.iter().filter(|group| group.effects.is_some()).count();
        require(largest == self.groups.len().min(1), "effects", "must be in exactly one group")?;

        require_length("term_precision", self.term_precision.len(), order)?;
        let rows = self.term_precision.iter().map(|row| ("term_precision", row));
        rows.chain([("term_means", &self.term_means)]).try_for_each(|(field, row)| {
            require_length(field, row.len(), order)?;
            require_finite(field, row.iter().copied())
        })
    }

    fn into_posterior(self) -> Result<RegressionPosterior, InputError> {
        let (family, units) = (self.family, self.units());
        let dense =
            MultivariateNormal::from_precision(self.term_means, self.term_precision.concat())?;
        let (mut terms, mut groups, mut next) = (Terms::dense(dense), vec![], self.columns.len());
        for Group { name, levels, spread, effects } in self.groups {
            let start = effects.is_none().then_some(next);
            next += start.map_or(0, |_| levels.len());
            for Effect { mean, variance, slopes } in effects.into_iter().flatten() {
                let first = terms.slopes.len();
                terms.slopes.extend(slopes);
                terms.levels.push(Level { mean, variance, slopes: first..terms.slopes.len() });
            }
            groups.push(Grouping { name, levels, spread, start });
        }
        Ok(RegressionPosterior {
            family,
            units,
            columns: self.columns.into_iter().map(|column| column.name).collect(),
            groups,
            terms,
            noise: self.noise_precision,
            relevances: self.relevances,
            notes: self.notes,
        })
    }
}

impl Serialize for RegressionPosterior {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { units, terms, .. } = self;
        let column =
            |(name, &(centre, spread)): (&String, _)| Column { name: name.clone(), centre, spread };
        let effect = |level: &Level| Effect {
            mean: level.mean,
            variance: level.variance,
            slopes: terms.slopes_of(level).to_vec(),
        };
        let group = |group: &Grouping| Group {
            name: group.name.clone(),
            levels: group.levels.clone(),
            spread: group.spread,
            effects: group.start.is_none().then(|| terms.levels.iter().map(effect).collect()),
        };
        let rows = |square: &[f64]| {
            Vec::from_iter(square.chunks_exact(square.len().isqrt().max(1)).map(<[f64]>::to_vec))
        };
        let saved = Saved {
            format_version: Version,
            family: self.family,
            predictor_level: units.level,
            predictor_unit: units.response,
            intercept: units.intercept,
            columns: self.columns.iter().zip(&units.columns).map(column).collect(),
            decorrelation: units.decorrelation.as_deref().map(rows),
            groups: self.groups.iter().map(group).collect(),
            term_means: terms.dense.mean().to_vec(),
            term_precision: rows(terms.dense.precision()),
            noise_precision: self.noise,
            relevances: self.relevances.clone(),
            notes: self.notes.clone(),
        };
        saved.save(serializer)
    }
}

impl<'de> Deserialize<'de> for RegressionPosterior {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Saved::open(deserializer)
    }
}
