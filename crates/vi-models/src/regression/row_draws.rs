//! A fit's draws, on each of some rows.

use std::collections::HashMap;
use std::ops::Range;

use vi_core::prelude::Error;
use vi_core::{Draws, Rng, Variable};
use vi_design::internal::INTERCEPT;
use vi_design::{AnyFamily, Given, Group, Observed, RegressionData, Responses};
use vi_math::dense;
use vi_math::simd::add_scaled;

use super::terms::COEFFICIENTS;

/// Standard normal draws for a level that the fit never saw, from its group's position and its label.
pub(super) type Noise<'a> = &'a mut dyn FnMut(usize, &str) -> Vec<f64>;

/// What each draw of a fit says of each row. Not part of the stable API.
#[doc(hidden)]
pub struct RowDraws<'a> {
    pub(super) family: AnyFamily,
    pub(super) data: &'a RegressionData,
    /// For each predictor: the draws of each coefficient, weight of a smooth and effect, in the order of `data`.
    pub(super) terms: Vec<Vec<Vec<f64>>>,
    /// The family's, in each draw.
    pub(super) parameters: Vec<Vec<f64>>,
    /// Noise for a Gaussian response, which every row shares.
    pub(super) errors: Vec<f64>,
}

impl<'a> RowDraws<'a> {
    /// Of a `population`, `data` has no groups, whatever the fit has.
    pub(super) fn new(
        family: AnyFamily,
        posterior: &Draws,
        data: &'a RegressionData,
        population: bool,
        noise: Noise,
    ) -> Result<Self, Error> {
        require_same_terms(&family, posterior, data, population)?;
        let mut fitted = posterior.variable(COEFFICIENTS).map(by_name).unwrap_or_default();
        let (mut all, mut position) = (Vec::new(), 0);
        for suffix in family.suffixes() {
            // Only an intercept that cuts stand for is lacking.
            let own = |name| fitted.remove(&name).unwrap_or_else(|| vec![0.0; posterior.count()]);
            let mut terms = Vec::from_iter(
                data.columns().iter().map(|column| format!("{}{suffix}", column.name)).map(own),
            );
            for smooth in data.smooths() {
                let weights = posterior.variable(&format!("{}{suffix}", smooth.name))?;
                if weights.size() != smooth.columns.len() {
                    return Err(Error::argument(
                        &smooth.name,
                        "has other columns than in the fit; give it the fit's",
                    ));
                }
                terms.extend((0..weights.size()).map(|at| weights.column(at)));
            }
            for block in Group::blocks(data.groups()) {
                let block = Vec::from_iter(block.iter().map(|group| group.suffixed(&suffix)));
                terms.extend(effects(posterior, &block, &mut |at, level| {
                    noise(position + at, level)
                })?);
                position += block.len();
            }
            all.push(terms);
        }
        let own = family.parameters().into_iter().map(|own| posterior.column(&own.name));
        let own = own.collect::<Result<Vec<_>, _>>()?;
        let of_draw = |draw: usize| Vec::from_iter(own.iter().map(|column| column[draw]));
        let parameters = (0..posterior.count()).map(of_draw).collect();
        Ok(Self { family, data, terms: all, parameters, errors: Vec::new() })
    }

    /// The draws of each of a row's predictors. An error if one is not finite.
    pub fn predictors(&self, row: usize) -> Result<Vec<Vec<f64>>, Error> {
        let data = self.data;
        let of_terms = |terms: &Vec<Vec<f64>>| {
            let (mut total, mut first) = (vec![data.offset_at(row); self.parameters.len()], 0);
            for column in data.columns().iter().map(|own| &own.values).chain(data.smooth_columns())
            {
                add_scaled(&mut total, column[row], &terms[first]);
                first += 1;
            }
            for group in data.groups() {
                add_scaled(&mut total, group.entry(row), &terms[first + group.codes[row]]);
                first += group.levels.len();
            }
            total
        };
        finite(self.terms.iter().map(of_terms).collect(), row)
    }

    /// A `function` of what a row's response depends on, in each draw.
    pub(super) fn map<T>(
        &self,
        row: usize,
        predictors: &[Vec<f64>],
        mut function: impl FnMut(Given) -> T,
    ) -> Vec<T> {
        let (mut own, companion) = (vec![0.0; predictors.len()], self.data.companion_at(row));
        let of_draw = |(draw, parameters): (usize, &Vec<f64>)| {
            own.iter_mut().zip(predictors).for_each(|(to, from)| *to = from[draw]);
            function(Given::of_all(&own, parameters).with_companion(companion))
        };
        self.parameters.iter().enumerate().map(of_draw).collect()
    }

    /// The draws of the chance of each of the family's levels.
    pub fn probabilities(&self, row: usize) -> Result<Vec<Vec<f64>>, Error> {
        let by_draw =
            self.map(row, &self.predictors(row)?, |given| self.family.probabilities(given));
        let of_level = |level: usize| by_draw.iter().map(|chances| chances[level]).collect();
        Ok((0..self.family.levels().len()).map(of_level).collect())
    }

    /// The draws of a row's expected value, or of the chance of each of its categories.
    pub fn expected(&self, row: usize) -> Result<Vec<Vec<f64>>, Error> {
        if self.family.responses() == Responses::Categories {
            return self.probabilities(row);
        }
        finite(vec![self.map(row, &self.predictors(row)?, |given| self.family.mean(given))], row)
    }

    /// The value of a new response, for each draw.
    pub fn responses(&self, row: usize, rng: &mut Rng) -> Result<Vec<f64>, Error> {
        let value = |given: Given| self.family.value(self.family.sample(given, rng));
        Ok(finite(vec![self.map(row, &self.predictors(row)?, value)], row)?.concat())
    }

    /// For each of these `rows`, its response's log density in each draw.
    pub fn log_densities(&self, rows: Range<usize>) -> Result<Vec<Vec<f64>>, Error> {
        let by_row = rows.clone().map(|row| self.predictors(row)).collect::<Result<Vec<_>, _>>()?;
        let companions = Vec::from_iter(rows.clone().map(|row| self.data.companion_at(row)));
        let observed = Observed::new(&self.data.response().values[rows.clone()], &companions);
        let normalisers =
            observed.y.iter().zip(&companions).map(|(&y, &own)| self.family.log_normaliser(y, own));
        let mut densities = Vec::from_iter(normalisers.map(|x| vec![x; self.parameters.len()]));
        let (mut at, mut values) =
            (vec![0.0; self.terms.len() * rows.len()], vec![0.0; rows.len()]);
        let (mut slopes, mut curvatures) = (at.clone(), at.clone());
        for (draw, parameters) in self.parameters.iter().enumerate() {
            for (predictor, at) in at.chunks_mut(rows.len().max(1)).enumerate() {
                at.iter_mut().zip(&by_row).for_each(|(to, from)| *to = from[predictor][draw]);
            }
            self.family.log_likelihoods(
                observed,
                &at,
                parameters,
                [&mut values, &mut slopes, &mut curvatures],
            );
            densities.iter_mut().zip(&values).for_each(|(row, value)| row[draw] += value);
        }
        Ok(densities)
    }
}

pub(super) fn finite(draws: Vec<Vec<f64>>, row: usize) -> Result<Vec<Vec<f64>>, Error> {
    match draws.iter().all(|draws| vi_math::simd::sum(draws).is_finite()) {
        true => Ok(draws),
        false => Err(too_far(row)),
    }
}

pub(super) fn too_far(row: usize) -> Error {
    Error::argument(
        "data",
        format!("is too far from the fitted rows at index {row}; check its units"),
    )
}

/// A term that was left out would silently count as zero.
fn require_same_terms(
    family: &AnyFamily,
    posterior: &Draws,
    data: &RegressionData,
    population: bool,
) -> Result<(), Error> {
    let effect = |name: &str| format!("({}{name})", if name.contains('|') { "" } else { "1|" });
    let mut fitted =
        posterior.variable(COEFFICIENTS).map(Variable::element_names).unwrap_or_default();
    let (mut given, mut smooths) = (Vec::new(), Vec::new());
    for suffix in family.suffixes() {
        let columns =
            data.columns().iter().filter(|own| !family.has_cuts() || own.name != INTERCEPT);
        given.extend(columns.map(|column| format!("{}{suffix}", column.name)));
        given.extend(data.groups().iter().map(|group| effect(&format!("{}{suffix}", group.name))));
        smooths.extend(data.smooths().iter().map(|smooth| format!("{}{suffix}", smooth.name)));
    }
    let names = posterior.variables().iter().map(Variable::name);
    for name in names.filter(|name| posterior.variable(&format!("sd({name})")).is_ok()) {
        match smooths.iter().any(|smooth| smooth == name) {
            true => fitted.push(name.into()),
            false => fitted.extend((!population).then(|| effect(name))),
        }
    }
    Ok(RegressionData::require_same_terms(&fitted, &[given, smooths].concat())?)
}

fn by_name(variable: &Variable) -> HashMap<String, Vec<f64>> {
    let column = |element| variable.column(element);
    variable.element_names().into_iter().zip((0..variable.size()).map(column)).collect()
}

/// The draws of each level's effect, for each of a `block` of correlated groups in turn. Those of a level
/// that the fit never saw come from the groups' distribution.
fn effects(posterior: &Draws, block: &[Group], noise: Noise) -> Result<Vec<Vec<f64>>, Error> {
    let (mut effects, mut roots, order) = (Vec::new(), Vec::new(), block.len());
    let mut noises = HashMap::new();
    for (at, group) in block.iter().enumerate() {
        let mut seen = by_name(posterior.variable(&group.name)?);
        for (name, level) in group.effect_names().iter().zip(&group.levels) {
            if let Some(draws) = seen.remove(name) {
                effects.push(draws);
                continue;
            } else if roots.is_empty() {
                roots = covariance_roots(posterior, block)?;
            }
            let own: &mut Vec<Vec<f64>> = noises.entry(level).or_default();
            own.push(noise(at, level));
            let of_draw = |(draw, root): (usize, &Vec<f64>)| {
                own.iter().zip(&root[at * order..]).map(|(noise, entry)| noise[draw] * entry).sum()
            };
            effects.push(roots.iter().enumerate().map(of_draw).collect());
        }
    }
    Ok(effects)
}

/// The Cholesky factor in each draw, row-major.
fn covariance_roots(posterior: &Draws, block: &[Group]) -> Result<Vec<Vec<f64>>, Error> {
    let order = block.len();
    let mut roots = vec![dense::identity(order); posterior.count()];
    for (a, b) in (0..order).flat_map(|a| (0..a).map(move |b| (a, b))) {
        let correlations = posterior.column(&block[b].correlation_name(&block[a]))?;
        for (root, correlation) in roots.iter_mut().zip(correlations) {
            (root[a * order + b], root[b * order + a]) = (correlation, correlation);
        }
    }
    for root in roots.iter_mut().filter(|_| order > 1) {
        dense::modified_cholesky(root, order, f64::EPSILON);
    }
    for (at, group) in block.iter().enumerate() {
        for (root, sd) in roots.iter_mut().zip(posterior.variable(&group.sd_name())?.column(0)) {
            root[at * order..][..order].iter_mut().for_each(|entry| *entry *= sd);
        }
    }
    Ok(roots)
}
