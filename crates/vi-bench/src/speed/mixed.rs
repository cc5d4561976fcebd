//! A hierarchical regression as the peers take it, and their draws under elbo's names.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use vi_core::{Draws, Variable};
use vi_models::{Family, RegressionData, ScalePrior};

use crate::Failure;
use crate::regressions::Regression;

/// The data of `scripts/stan/mixed.stan`. Binary rows with equal predictors become one binomial row
/// if that halves their number, as an expert would have it.
pub fn peer_data(regression: &Regression) -> Result<Value, Failure> {
    let data = regression.data()?;
    let (slopes, groups) = (&data.columns()[1..], data.groups());
    let mut equal: BTreeMap<Vec<u64>, Vec<usize>> = BTreeMap::new();
    for row in 0..data.rows() {
        let values = slopes.iter().map(|column| column.values[row].to_bits());
        let key = groups.iter().map(|group| group.codes[row] as u64).chain(values);
        equal.entry(key.collect()).or_default().push(row);
    }
    let is_binary = regression.family == Family::Logit;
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
    let (uniform_scales, scale) = match regression.scale_prior {
        ScalePrior::Uniform(0.0, upper) => (1, upper),
        ScalePrior::HalfNormal(scale) => (0, scale),
        other => return Err(format!("the peers' model has no {other:?}").into()),
    };
    let family = match regression.family {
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
        "coefficient_sd": regression.coefficient_sd,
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

/// The peers' non-centred coordinates of each of elbo's draws, where the sds are uniform.
pub fn peer_points(
    draws: &Draws,
    data: &RegressionData,
    peer: &Value,
) -> Result<Vec<Vec<f64>>, Failure> {
    let x: Vec<Vec<f64>> = serde_json::from_value(peer["x"].clone())?;
    let upper: f64 = serde_json::from_value(peer["scale"].clone())?;
    let point = |draw: usize| {
        let values = |name: &str| {
            let variable = draws.variable(name)?;
            Ok::<_, Failure>(&variable.values()[draw * variable.size()..][..variable.size()])
        };
        let mut point = values("coefficients")?.to_vec();
        let total: f64 = x.iter().map(|row| vi_stats::simd::dot(row, &point[1..])).sum();
        point[0] += total / x.len() as f64;
        let mut standardised = Vec::new();
        for group in data.groups() {
            let sd = values(&group.sd_name())?[0];
            point.push((sd / (upper - sd)).ln());
            standardised.extend(values(&group.name)?.iter().map(|effect| effect / sd));
        }
        Ok([point, standardised].concat())
    };
    (0..draws.count()).map(point).collect()
}
