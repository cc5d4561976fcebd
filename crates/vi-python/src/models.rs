//! Each kind of fit: its keywords into the library, as the command does with its flags.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use elbo::design::AnyFamily;
use elbo::{
    Algorithm, CoefficientChoice, Components, DensityModel, FactorModel, Factors, GuideKind,
    MixtureModel, NamedPrior, Regression, ScaleChoice, StanModel, TopicModel,
};
use pyo3::prelude::*;

use crate::data::{Data, taken};
use crate::density::Callbacks;
use crate::errors::raised;
use crate::fitted::Fitted;
use crate::options::{Options, parse};
use crate::worker;

type Given<'a, 'py> = &'a Bound<'py, Data>;

const METHODS: [(&str, Algorithm); 6] = [
    ("auto", Algorithm::Auto),
    ("advi", Algorithm::Advi),
    ("cavi", Algorithm::Cavi),
    ("svi", Algorithm::Svi),
    ("gva", Algorithm::Gva),
    ("collapsed", Algorithm::Collapsed),
];
const GUIDES: [(&str, GuideKind); 3] = [
    ("mean-field", GuideKind::MeanField),
    ("low-rank", GuideKind::LowRank),
    ("full-rank", GuideKind::FullRank),
];
const COMPONENTS: [(&str, Components); 5] = [
    ("full", Components::Full),
    ("diagonal", Components::Diagonal),
    ("normal", Components::Normal),
    ("unit", Components::Unit),
    ("lognormal", Components::Lognormal),
];
const FACTORS: [(&str, Factors); 2] = [
    ("gamma-poisson", Factors::GammaPoisson),
    ("dirichlet-exponential", Factors::DirichletExponential),
];
const FAMILIES: [&str; 16] = [
    "gaussian",
    "bernoulli",
    "binomial",
    "logit",
    "probit",
    "poisson",
    "negative-binomial",
    "zero-inflated-poisson",
    "zero-inflated-negative-binomial",
    "student",
    "gamma",
    "lognormal",
    "beta",
    "ordinal",
    "categorical",
    "weibull",
];

/// Gives `model` the options that every fit has, and has `fit` make the fit.
macro_rules! fit {
    ($py:expr, $model:ident, $options:ident, $holdout:expr, |$link:pat_param| $fit:expr) => {{
        let mut $model = $model
            .seed($options.or_default("seed")?)
            .device($options.parsed("device")?.unwrap_or_default())
            .batch_size($options.take::<usize>("batch_size")?)
            .max_iterations($options.take::<usize>("max_iterations")?)
            .restarts($options.take::<usize>("restarts")?)
            .draws($options.take::<usize>("draws")?)
            .resume($options.or_default("resume")?)
            .pictures($options.take("pictures")?.unwrap_or(true));
        if let Some(adapter) = $options.take::<serde_json::Value>("adapter")? {
            $model =
                $model.adapter(adapter.as_str().map_or_else(|| adapter.to_string(), String::from));
        }
        if let Some(folder) = $options.take::<PathBuf>("checkpoint")? {
            $model = $model.checkpoint(folder);
        }
        if let Some(rows) = $holdout {
            $model = $model.holdout(taken(rows)?);
        }
        let threads = $options.take("threads")?;
        $options.finish()?;
        let work = move |link: worker::Link| {
            let ($model, $link) = ($model.monitor(link.clone()), link);
            $fit
        };
        worker::run($py, threads, work).map(Fitted::from)
    }};
}

#[pyfunction]
pub fn regress(
    formula: &str,
    data: Given,
    holdout: Option<Given>,
    options: &str,
) -> PyResult<Fitted> {
    let (py, data, mut options) = (data.py(), taken(data)?, Options::new(options)?);
    let family = match options.choice("family", &FAMILIES.map(|name| (name, name)))? {
        Some("bernoulli" | "binomial") => "logit",
        other => other.unwrap_or("gaussian"),
    };
    let mut model = Regression::new(formula)
        .family(AnyFamily::named(family).map_err(raised)?)
        .method(options.choice("method", &METHODS)?.unwrap_or_default())
        .guide(options.choice("guide", &GUIDES)?)
        .effort(options.take::<f64>("effort")?)
        .levels(options.or_default::<Vec<String>>("levels")?)
        .loo(options.or_default("loo")?)
        .check(options.or_default("check")?)
        .allow_collinear(options.or_default("allow_collinear")?);
    model = options
        .parsed::<CoefficientChoice>("prior_coef")?
        .into_iter()
        .fold(model, Regression::coefficient_prior);
    model = options
        .parsed::<ScaleChoice>("prior_scale")?
        .into_iter()
        .fold(model, Regression::scale_prior);
    model = options
        .take::<String>("weights")?
        .iter()
        .fold(model, |model, column| model.weights(column));
    for (name, prior) in options.or_default::<BTreeMap<String, String>>("prior")? {
        let own: NamedPrior = parse("prior", &format!("{name}={prior}"))?;
        model = model.prior(&own.name, own.prior);
    }
    fit!(py, model, options, holdout, |_| model.fit(data))
}

#[pyfunction]
pub fn mixture(data: Given, holdout: Option<Given>, options: &str) -> PyResult<Fitted> {
    let (py, data, mut options) = (data.py(), taken(data)?, Options::new(options)?);
    let model = MixtureModel::new(options.or_default::<usize>("k")?)
        .up_to(options.take::<usize>("up_to")?)
        .columns(options.or_default::<Vec<String>>("columns")?)
        .model(options.choice("model", &COMPONENTS)?)
        .method(options.choice("method", &METHODS)?.unwrap_or_default())
        .paper_priors(options.or_default("paper_priors")?);
    fit!(py, model, options, holdout, |_| model.fit(data))
}

#[pyfunction]
pub fn factor(data: Given, holdout: Option<Given>, options: &str) -> PyResult<Fitted> {
    let (py, data, mut options) = (data.py(), taken(data)?, Options::new(options)?);
    let model = FactorModel::new(options.or_default::<usize>("k")?)
        .up_to(options.take::<usize>("up_to")?)
        .model(options.choice("model", &FACTORS)?.unwrap_or_default())
        .method(options.choice("method", &METHODS)?.unwrap_or_default())
        .columns(options.or_default::<Vec<String>>("columns")?)
        .paper_priors(options.or_default("paper_priors")?)
        .image_width(options.take::<usize>("image_width")?);
    fit!(py, model, options, holdout, |_| model.fit(data))
}

#[pyfunction]
pub fn topics(
    data: Given,
    vocabulary: Option<Given>,
    holdout: Option<Given>,
    options: &str,
) -> PyResult<Fitted> {
    let (py, data, mut options) = (data.py(), taken(data)?, Options::new(options)?);
    let model = TopicModel::new(options.or_default::<usize>("k")?)
        .up_to(options.take::<usize>("up_to")?)
        .method(options.choice("method", &METHODS)?.unwrap_or_default())
        .keep_stop_words(options.or_default("keep_stop_words")?)
        .min_count(options.take::<usize>("min_count")?);
    let model = vocabulary.map(taken).transpose()?.into_iter().fold(model, TopicModel::vocabulary);
    fit!(py, model, options, holdout, |_| model.fit(data))
}

#[pyfunction]
pub fn stan(program: PathBuf, data: Given, init: Option<Given>, options: &str) -> PyResult<Fitted> {
    let (py, data, mut options) = (data.py(), taken(data)?, Options::new(options)?);
    let model = StanModel::new(program)
        .method(options.choice("method", &METHODS)?.unwrap_or_default())
        .guide(options.choice("guide", &GUIDES)?)
        .effort(options.take::<f64>("effort")?);
    let model = options.take::<PathBuf>("stanli")?.into_iter().fold(model, StanModel::stanli);
    let model = init.map(taken).transpose()?.into_iter().fold(model, StanModel::init);
    fit!(py, model, options, None, |_| model.fit(data))
}

#[pyfunction]
pub fn density(
    name: &str,
    bridge: Bound<PyAny>,
    names: Vec<String>,
    start: Vec<f64>,
    options: &str,
) -> PyResult<Fitted> {
    let (py, bridge, mut options) =
        (bridge.py(), Arc::new(bridge.unbind()), Options::new(options)?);
    let model = DensityModel::new(name)
        .method(options.choice("method", &METHODS)?.unwrap_or_default())
        .guide(options.choice("guide", &GUIDES)?)
        .effort(options.take::<f64>("effort")?);
    fit!(py, model, options, None, |link| model.fit(Arc::new(Callbacks {
        bridge,
        names,
        start,
        link
    })))
}

/// The name, kind and API of each adapter.
#[pyfunction]
pub fn adapters() -> PyResult<Vec<(String, &'static str, &'static str)>> {
    let all = elbo::internal::adapters().map_err(raised)?;
    Ok(all.into_iter().map(|adapter| (adapter.name, adapter.kind, adapter.api)).collect())
}
