//! A regression's priors, in words.

use vi_design::internal::{ParameterPrior, Units};
use vi_models::{CUTS_WEAK, DEFAULT_LKJ, ScalePrior};
use vi_stats::Group;

use super::plan::{ARD_NOISE, ARD_SHAPE, Plan};
use crate::settings::Algorithm;
use crate::wording::rounded;

pub fn priors(plan: &Plan, units: &Units) -> Vec<String> {
    if plan.has_no_prior() {
        return vec![
            "none: a mean is an estimate by maximum likelihood, and an sd its standard error"
                .into(),
        ];
    } else if plan.is_ard() {
        return of_ard(plan);
    }
    let (model, has_cuts) = (plan.model, plan.model.family.has_cuts());
    let mut priors = match &model.coefficient_prior {
        Some(choice) => vec![format!(
            "coefficients{} ~ {}",
            if has_cuts { " and cuts" } else { "" },
            choice.text
        )],
        None => of_coefficients(units, has_cuts),
    };
    let scales = Vec::from_iter(plan.scales().into_iter().filter(|name| !model.has_prior(name)));
    let squares = || Vec::from_iter(scales.iter().map(|scale| format!("{scale}^2"))).join(", ");
    priors.extend(match &model.scale_prior {
        _ if scales.is_empty() => None,
        Some(choice) if matches!(choice.prior, ScalePrior::InverseGamma(..)) => {
            Some(format!("{} ~ {}", squares(), choice.text))
        }
        Some(choice) => Some(format!("{} ~ {}", scales.join(", "), choice.text)),
        None if plan.method == Algorithm::Cavi => {
            Some(format!("{} ~ inv-gamma of shape 0.01, scaled to the residuals", squares()))
        }
        None => {
            let has_slopes = plan.outline.groups().iter().any(|group| group.slope.is_some());
            let form = if has_slopes { ", once the slopes' columns are standardised" } else { "" };
            Some(format!(
                "{} ~ half-normal({}){form}",
                scales.join(", "),
                rounded(Units::WEAK * units.response)
            ))
        }
    });
    if !model.has_prior("cor") && Group::blocks(plan.outline.groups()).any(|block| block.len() > 1)
    {
        priors.push(format!("cor ~ lkj({DEFAULT_LKJ})"));
    }
    priors.extend(
        model.family.parameters().into_iter().filter(|own| !model.has_prior(&own.name)).filter_map(
            |own| {
                let (name, first, second) = match own.prior {
                    ParameterPrior::Scale | ParameterPrior::Cut(_) => return None,
                    ParameterPrior::Normal(mean, sd) => ("normal", mean, sd),
                    ParameterPrior::LogNormal(mean, sd) => ("log-normal", mean, sd),
                    ParameterPrior::Gamma(shape, rate) => ("gamma", shape, rate),
                    ParameterPrior::Beta(a, b) => ("beta", a, b),
                };
                Some(format!("{} ~ {name}({first}, {second})", own.name))
            },
        ),
    );
    priors.extend(model.priors.iter().map(ToString::to_string));
    priors
}

fn of_ard(plan: &Plan) -> Vec<String> {
    let (rate, (shape, scale)) = (rounded(plan.ard_rate()), ARD_NOISE);
    let precisions = match plan.method {
        Algorithm::Cavi => "alpha, 1/sigma^2 ~ vague gammas".into(),
        _ => format!("alpha ~ gamma({ARD_SHAPE}, {rate}), sigma^2 ~ inv-gamma({shape}, {scale:e})"),
    };
    vec![
        "coefficients ~ normal(0, sigma/sqrt(alpha)) on standardised data (ARD)".into(),
        precisions,
    ]
}

/// The default ones of the intercept, or of the cuts, and of the other coefficients, in the data's units.
fn of_coefficients(units: &Units, has_cuts: bool) -> Vec<String> {
    let sd = Units::WEAK * units.response;
    let (decimals, sd) = ((2.0 - sd.log10().floor()).max(0.0) as usize, rounded(sd));
    let level = format!("{:.decimals$}", units.level).parse().unwrap_or(units.level) + 0.0;
    let intercept = units.intercept.map(|_| match has_cuts {
        true => format!(
            "the cuts' mean at the columns' means ~ normal({}, {sd}); each cut about it ~ normal(0, {})",
            0.0 - level,
            rounded(CUTS_WEAK * units.response)
        ),
        false => format!("intercept at the columns' means ~ normal({level}, {sd})"),
    });
    let form = match (units.intercept, &units.decorrelation) {
        (Some(_), Some(_)) => "centred, uncorrelated (QR) and of sd 1",
        (Some(_), None) => "centred and of sd 1",
        (None, Some(_)) => "orthogonal (QR) and of mean square 1",
        (None, None) => "of mean square 1",
    };
    let others = (units.columns.len() > intercept.iter().len())
        .then(|| format!("coefficients ~ normal(0, {sd}), once the columns are {form}"));
    others.into_iter().chain(intercept).collect()
}
