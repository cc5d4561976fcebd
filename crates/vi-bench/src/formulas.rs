//! The eleven regressions of `formulas/cases.json`, with slopes and the further families.

use std::collections::BTreeMap;
use std::path::PathBuf;

use elbo::NamedPrior;
use serde::Deserialize;
use vi_data::{Design, Formula, Table};
use vi_models::{AnyFamily, CoefficientPrior, Glmm, RegressionData, ScalePrior, Specification};

use crate::{Case, Failure, Truth};

/// One case, as the command's flags.
#[derive(Clone, Deserialize)]
pub(crate) struct Flags {
    data: String,
    pub family: String,
    pub formula: String,
    prior_coef: String,
    prior_scale: Option<String>,
    #[serde(default)]
    prior: Vec<String>,
}

fn in_folder(name: &str) -> Result<PathBuf, Failure> {
    Ok(PathBuf::from(std::env::var_os("ELBO_DATA").ok_or("ELBO_DATA is not set")?)
        .join("formulas")
        .join(name))
}

/// The one number after `prefix`.
fn number(prior: &str, prefix: &str) -> Result<f64, Failure> {
    Ok(prior.strip_prefix(prefix).ok_or_else(|| format!("`{prior}` is no `{prefix}`"))?.parse()?)
}

impl Flags {
    pub fn all() -> Result<BTreeMap<String, Self>, Failure> {
        Ok(serde_json::from_slice(&std::fs::read(in_folder("cases.json")?)?)?)
    }

    pub fn file(&self) -> Result<PathBuf, Failure> {
        in_folder(&self.data)
    }

    pub fn rows(&self) -> Result<(AnyFamily, RegressionData), Failure> {
        let family =
            AnyFamily::named(if self.family == "bernoulli" { "logit" } else { &self.family })?;
        let (design, rows) =
            Design::new(&Formula::parse(&self.formula)?, &Table::open(self.file()?)?, family)?;
        Ok((design.family()?, rows.data))
    }

    /// The sd of the coefficients' normal prior, and the scale of the sds' half-normal one.
    pub fn widths(&self) -> Result<[f64; 2], Failure> {
        let scale =
            self.prior_scale.as_deref().map_or(Ok(1.0), |prior| number(prior, "half-normal:"))?;
        Ok([number(&self.prior_coef, "normal:0,")?, scale])
    }

    pub fn named(&self) -> Result<Vec<NamedPrior>, Failure> {
        Ok(self.prior.iter().map(|prior| prior.parse()).collect::<Result<_, _>>()?)
    }

    pub fn case(&self, name: &str) -> Result<Case, Failure> {
        let ((family, data), [sd, scale]) = (self.rows()?, self.widths()?);
        let glmm = Glmm::new(Specification::from(family))
            .coefficient_prior(CoefficientPrior::Normal(0.0, sd))
            .scale_prior(ScalePrior::HalfNormal(scale));
        let glmm = self.named()?.iter().fold(glmm, |glmm, own| glmm.prior(&own.name, own.prior));
        let truth = Truth::from_file(&format!("formulas/{name}.reference.csv"), true)?;
        Ok(Case {
            name: name.into(),
            truth,
            model: None,
            fitter: Box::new(move |method| glmm.fit_with(&data, method)),
        })
    }
}

/// All of them.
pub fn cases() -> Result<Vec<Case>, Failure> {
    Flags::all()?.iter().map(|(name, flags)| flags.case(name)).collect()
}
