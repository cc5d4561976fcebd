//! A hierarchical regression as the peers take it, and their draws under elbo's names.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use vi_core::prelude::*;
use vi_core::{Draws, Variable};
use vi_models::{Family, RegressionData, ScalePrior};

use crate::Failure;
use crate::regressions::Regression;

pub fn peer_data(regression: &Regression) -> Result<Value, Failure> {
    let priors = (regression.coefficient_sd, regression.scale_prior);
    peer_data_of(&regression.data()?, regression.family, priors)
}

/// The data of `scripts/stan/mixed.stan`. Binary rows with equal predictors become one binomial row
/// if that halves their number, as an expert would have it.
pub fn peer_data_of(
    data: &RegressionData,
    family: Family,
    (coefficient_sd, scale_prior): (f64, ScalePrior),
) -> Result<Value, Failure> {
    let (slopes, groups) = (&data.columns()[1..], data.groups());
    let mut equal: BTreeMap<Vec<u64>, Vec<usize>> = BTreeMap::new();
    for row in 0..data.rows() {
        let values = slopes.iter().map(|column| column.values[row].to_bits());
        let key = groups.iter().map(|group| group.codes[row] as u64).chain(values);
        equal.entry(key.collect()).or_default().push(row);
    }
    let is_binary = family == Family::Logit;
    let cells: Vec<Vec<usize>> = if is_binary && 2 * equal.len() <= data.rows() {
        equal.into_values().collect()
    } else {
        (0..data.rows()).map(|row| vec![row]).collect()
    };

    let (mut level_of_row, mut group_of_level) = (Vec::new(), Vec::new());
    for (group, number) in groups.iter().zip(1..) {
        let first = group_of_level.len() + 1;
        level_of_row.push(Vec::from_iter(cells.iter().map(|rows| first + group.codes[rows[0]])));
        group_of_level.extend(std::iter::repeat_n(number, group.levels.len()));
    }
    let (uniform_scales, scale) = match scale_prior {
        ScalePrior::Uniform(0.0, upper) => (1, upper),
        ScalePrior::HalfNormal(scale) => (0, scale),
        other => return Err(format!("the peers' model has no {other:?}").into()),
    };
    let family = match family {
        Family::Gaussian => 1,
        Family::Poisson => 2,
        Family::Logit => 3,
        other => return Err(format!("the peers' model has no {other:?}").into()),
    };
    let x = |rows: &Vec<usize>| Vec::from_iter(slopes.iter().map(|column| column.values[rows[0]]));
    let y = |rows: &Vec<usize>| rows.iter().map(|&row| data.response().values[row]).sum::<f64>();
    Ok(json!({
        "family": family,
        "rows": cells.len(),
        "columns": slopes.len(),
        "groups": groups.len(),
        "levels": group_of_level.len(),
        "x": Vec::from_iter(cells.iter().map(x)),
        "y": Vec::from_iter(cells.iter().map(y)),
        "trials": Vec::from_iter(cells.iter().map(Vec::len)),
        "level_of_row": level_of_row,
        "group_of_level": group_of_level,
        "coefficient_sd": coefficient_sd,
        "scale": scale,
        "uniform_scales": uniform_scales,
        // Binary rows say little about each effect, which is where non-centring helps.
        "centred": u8::from(!is_binary),
    }))
}

pub fn renamed(draws: &Draws, data: &RegressionData) -> Result<Draws, Failure> {
    let part = |name: &str, first: usize, length: usize| {
        let variable = draws.variable(name)?;
        let each = variable.values().chunks_exact(variable.size());
        Ok::<Vec<f64>, Failure>(
            each.flat_map(|draw| draw.iter().skip(first).take(length)).copied().collect(),
        )
    };
    let names = Vec::from_iter(data.columns().iter().map(|column| column.name.clone()));
    let mut variables = vec![draws.variable("coefficients")?.clone().with_labels(names)];
    if draws.variable("sigma").is_ok() {
        variables.push(Variable::new("sigma", Vec::new(), part("sigma", 0, 1)?));
    }
    let mut first = 0;
    for (position, group) in data.groups().iter().enumerate() {
        let levels = group.levels.len();
        let effects = Variable::new(&group.name, vec![levels], part("effects", first, levels)?);
        variables.push(effects.with_labels(group.effect_names()));
        variables.push(Variable::new(group.sd_name(), Vec::new(), part("sds", position, 1)?));
        first += levels;
    }
    Ok(Draws::new(draws.count(), variables)?)
}

/// The logistic model with uniform sds as a closure in the peers' non-centred coordinates, which
/// `Glmm` replaces with its own.
pub fn peer_closure(data: &RegressionData, peer: &Value) -> Result<Model<'static>, Failure> {
    let x: Vec<Vec<f64>> = serde_json::from_value(peer["x"].clone())?;
    let number = |name: &str| serde_json::from_value::<f64>(peer[name].clone());
    let (wide, upper) = (number("coefficient_sd")?, number("scale")?);
    let (slopes, groups) = (&data.columns()[1..], data.groups());
    let mean = |at: usize| x.iter().map(|row| row[at]).sum::<f64>() / x.len() as f64;
    let means = Vec::from_iter((0..slopes.len()).map(mean));
    let row = |row: usize| {
        let deviations = slopes.iter().zip(&means).map(|(column, mean)| column.values[row] - mean);
        Vec::from_iter([1.0].into_iter().chain(deviations))
    };
    let mut design = Design::new(Vec::from_iter((0..data.rows()).map(row)))?;
    let mut group_of_level = Vec::new();
    for (position, group) in groups.iter().enumerate() {
        design = design.with_group(&group.codes, group.levels.len())?;
        group_of_level.extend(std::iter::repeat_n(position, group.levels.len()));
    }
    let (y, groups) = (Data::from(&data.response().values), groups.len());
    Ok(Model::new(move |m| {
        let level = m.sample("level", Flat::real());
        let slopes = m.sample_n("slopes", means.len(), Normal::new(0.0, wide));
        let intercept = level.clone() - (slopes.clone() * m.constant(&means)).sum_dim(1);
        m.factor("intercept", m.log_prob("intercept", Normal::new(0.0, wide), intercept));
        let sds = m.sample_n("sds", groups, Uniform::new(0.0, upper));
        let raw = m.sample_n("raw", group_of_level.len(), Normal::new(0.0, 1.0));
        let effects = raw * sds.select(1, m.indices(&group_of_level));
        m.observe("y", Glm::logit(&design, Tensor::cat(vec![level, slopes, effects], 1)), &y);
    }))
}
