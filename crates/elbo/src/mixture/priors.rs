//! A mixture's priors in words.

use vi_cavi::FullPosterior;
use vi_stats::internal::ColumnScale;

use super::model::{Components, MixtureModel};
use crate::wording::{counted, rounded};

/// The scales of more columns than this are summed up.
const MOST_LISTED: usize = 6;
/// The sds of the standardised means and log sds, in a checkpoint of format version 1.
pub const EARLIER: [f64; 2] = [2.5, 2.0];

pub fn describe(
    model: Components,
    (mixture, k): (&MixtureModel, usize),
    is_earlier: bool,
    names: &[String],
    columns: &[ColumnScale],
) -> Vec<String> {
    const PRECISION: &str = "1/sd^2 ~ gamma(1.5, s^2/2)";
    let (concentration, cells) = match model {
        Components::Unit => {
            let mean = "mean ~ normal about its column's mean, ten times as wide as the column or \
                        the sd";
            return vec![format!("weight = 1/{k}, sd = 1"), mean.into()];
        }
        Components::Lognormal if mixture.paper_priors || is_earlier => {
            let (weights, [means, sds]) =
                if is_earlier { (1, EARLIER) } else { (10_000, [0.1, 1.0]) };
            let cells = format!(
                "mean ~ normal(0, {means}), sd ~ lognormal(0, {sds}) on standardised columns"
            );
            return vec![format!("weight ~ dirichlet({weights})"), cells];
        }
        Components::Diagonal | Components::Full => {
            (format!("1/{k}"), format!("w sd/s), {PRECISION}"))
        }
        Components::Normal => (format!("1/{k}"), format!("w), {PRECISION}")),
        Components::Lognormal => {
            let sd = "sd/c ~ lognormal(0, max(2, sqrt(log(c/s)))) with sd > s/100, for the column's sd c";
            ("1".into(), format!("w/2), {sd}"))
        }
    };
    let mut lines = vec![
        format!("weight ~ dirichlet({concentration})"),
        format!("mean ~ normal(its column's mean, {cells}"),
        format!(
            "w is twice a column's range; s is its narrowest cluster's sd, at most 1/{k} of its own"
        ),
    ];
    let varying = Vec::from_iter(names.iter().zip(columns).filter(|(_, column)| column.sd > 0.0));
    let (listed, others) = varying.split_at(varying.len().min(MOST_LISTED));
    lines.extend(listed.iter().map(|(name, column)| {
        format!("{name}: w = {}, s = {}", rounded(column.reach), rounded(column.narrowest))
    }));
    let scales = || others.iter().map(|(_, column)| column.narrowest);
    if let Some((least, most)) = scales().reduce(f64::min).zip(scales().reduce(f64::max)) {
        let others = counted(others.len(), "more column");
        lines.push(format!("{others}: s from {} to {}", rounded(least), rounded(most)));
    }
    lines
}

pub fn of_full(posterior: &FullPosterior, names: &[String]) -> Vec<String> {
    let Some(prior) = posterior.prior() else { return Vec::new() };
    let (k, rows) = (posterior.components().len(), prior.freedom - names.len() as f64 - 1.0);
    let scale = |(j, name): (usize, &String)| {
        format!("{name} {}", rounded((prior.scatter[j * (names.len() + 1)] / rows).sqrt()))
    };
    let scales = Vec::from_iter(names.iter().enumerate().take(MOST_LISTED).map(scale)).join(", ");
    vec![
        format!(
            "weight ~ dirichlet(1/{k}); a wide Cauchy of weight {} takes wild rows",
            rounded(posterior.background().0)
        ),
        format!("mean ~ normal(the columns' means, cov / {})", rounded(prior.count)),
        format!("cov ~ inverse-wishart({}, {rows} diag(s^2))", prior.freedom),
        "s is a column's sd in its narrowest cluster, given the other columns".into(),
        format!("s: {scales}{}", if names.len() > MOST_LISTED { ", and so on" } else { "" }),
    ]
}
