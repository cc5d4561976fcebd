//! Which algorithm a regression's settings call for, and what its priors then are.

use vi_core::Device;
use vi_design::AnyFamily;
use vi_models::{CoefficientPrior, Glmm, ScalePrior, Specification, merges_rows};
use vi_stats::{Family, RegressionData, Share};

use super::model::Regression;
use super::priors::CoefficientChoice;
use crate::error::{Error, Result};
use crate::settings::{Algorithm, GuideKind};
use crate::wording::spelling;

/// A full-rank guide's memory grows with the square of its terms.
const MOST_DENSE_TERMS: usize = 2000;
/// The inverse gamma prior of the standardised noise variance under ARD, and the shape of each α's
/// gamma prior. The paper's would swamp a small noise.
pub const ARD_NOISE: (f64, f64) = (0.01, 1e-8);
pub const ARD_SHAPE: f64 = 0.5;
/// With fewer rows than this for each column, the columns that do not matter could explain the noise.
const ARD_ROWS_PER_COLUMN: f64 = 5.0;
/// A long table has this many rows for each term, so that its log density is nearly quadratic.
const LONG_ROWS_PER_TERM: usize = 500;
/// It has at most this many terms outside its largest grouping factor. Each costs a fit on batches
/// about six gradients of all the rows, where the fit that holds them takes thousands in all.
const LONG_COUPLED_TERMS: usize = 100;

pub struct Plan<'a> {
    pub model: &'a Regression,
    pub data: &'a Share<'a, RegressionData>,
    /// No rows, but their columns and levels.
    pub outline: RegressionData,
    /// `Auto` only where the checked fit runs.
    pub method: Algorithm,
    /// Of the default fit, if that takes the rows in batches.
    pub batch_size: Option<usize>,
    /// That of the coefficients, where none is given.
    pub default_prior: CoefficientPrior,
}

impl<'a> Plan<'a> {
    pub fn new(model: &'a Regression, data: &'a Share<RegressionData>) -> Result<Self> {
        let (outline, default_prior) = (data.source().read(&[])?, CoefficientPrior::default());
        let mut plan =
            Self { model, data, outline, method: model.method, batch_size: None, default_prior };
        plan.require_model()?;
        if let Some(obstacle) = plan.obstacle(model.method) {
            let methods = [Algorithm::Auto, Algorithm::Advi, Algorithm::Cavi, Algorithm::Gva];
            let working = methods.iter().filter(|&&method| plan.obstacle(method).is_none());
            let working: Vec<String> =
                working.map(|method| format!("`--method {}`", spelling(method))).collect();
            let (method, working) = (spelling(&model.method), working.join(" or "));
            return Err(Error::usage(format!("`--method {method}` {obstacle}; use {working}")));
        }
        if plan.method == Algorithm::Auto && model.guide.is_some() {
            plan.method = Algorithm::Advi;
        }
        Ok(plan)
    }

    pub fn is_ard(&self) -> bool {
        matches!(self.model.coefficient_prior, Some(CoefficientChoice { prior: None, .. }))
    }

    pub fn coefficient_prior(&self) -> CoefficientPrior {
        self.model
            .coefficient_prior
            .as_ref()
            .and_then(|choice| choice.prior)
            .unwrap_or(self.default_prior)
    }

    pub fn scale_prior(&self) -> ScalePrior {
        self.model.scale_prior.as_ref().map(|choice| choice.prior).unwrap_or_default()
    }

    pub fn glmm(&self) -> Glmm<Specification> {
        let common = Glmm::new(Specification::from(self.model.family.clone()))
            .coefficient_prior(self.coefficient_prior())
            .scale_prior(self.scale_prior());
        self.model.priors.iter().fold(common, |model, own| model.prior(&own.name, own.prior))
    }

    /// Whether the method is maximum likelihood.
    pub fn has_no_prior(&self) -> bool {
        self.method == Algorithm::Gva && !self.outline.groups().is_empty()
    }

    /// Whether the default fit is quicker on batches, and far smaller. Every rank must ask.
    pub fn is_long(&self) -> Result<bool> {
        let (predictors, width) = (self.model.family.suffixes().len(), self.outline.width());
        let levels = self.outline.groups().iter().map(|group| group.levels.len()).max();
        let coupled = predictors * width - levels.unwrap_or(0);
        let may_be = self.data.rows() >= LONG_ROWS_PER_TERM * predictors * width
            && coupled <= LONG_COUPLED_TERMS
            && self.model.settings.device == Device::Cpu
            && !self.is_ard();
        Ok(may_be && !self.data.team().any(self.data.source().whole().is_some_and(merges_rows))?)
    }

    /// The rate of each α's prior. A coefficient's is then Cauchy, with about its standard error as
    /// the scale, or less where the columns are many.
    pub fn ard_rate(&self) -> f64 {
        let rows = self.data.rows() as f64;
        let crowding = (ARD_ROWS_PER_COLUMN * self.outline.columns().len() as f64 / rows).max(1.0);
        ARD_SHAPE / (rows * crowding * crowding)
    }

    /// `sigma` and the groups' sds, where the model has them.
    pub fn scales(&self) -> Vec<String> {
        let (mut scales, outline) = (self.model.family.scales(), &self.outline);
        for suffix in self.model.family.suffixes() {
            let names = outline.groups().iter().map(|group| &group.name);
            let names = names.chain(outline.smooths().iter().map(|smooth| &smooth.name));
            scales.extend(names.map(|name| format!("sd({name}{suffix})")));
        }
        scales
    }

    /// What the model has that only a fit by gradients can take.
    fn beyond_closed_form(&self) -> Option<&'static str> {
        let parts = [
            ("slopes by group", self.outline.groups().iter().any(|group| group.slope.is_some())),
            ("a smooth", !self.outline.smooths().is_empty()),
            ("`--weights`", self.outline.is_weighted()),
            ("`--prior`", !self.model.priors.is_empty()),
        ];
        parts.into_iter().find_map(|(part, is_there)| is_there.then_some(part))
    }

    /// Refuses what no method can fit.
    fn require_model(&self) -> Result<()> {
        let is_plain = self.model.family.is_gaussian() && self.outline.groups().is_empty();
        let refusal = if self.is_ard() && !is_plain {
            "`--prior-coef ard` is for `--family gaussian` without group effects; for this model \
             use `normal:MEAN,SD`, `flat` or the default"
                .into()
        } else if let Some(part) = self.beyond_closed_form().filter(|_| self.is_ard()) {
            format!("`--prior-coef ard` does not take {part}; leave one of them out")
        } else if self.has_no_prior() && (self.model.loo || self.model.check) {
            let flag = if self.model.loo { "--loo" } else { "--check" };
            format!(
                "`{flag}` needs a posterior, and `--method gva` maximises the likelihood of a model \
                 with groups; use `--method auto`"
            )
        } else if self.is_ard() && self.model.scale_prior.is_some() {
            "`--prior-coef ard` has its own prior for sigma; leave out `--prior-scale`".into()
        } else if self.model.guide == Some(GuideKind::FullRank)
            && self.outline.width() > MOST_DENSE_TERMS
        {
            let terms = self.outline.width();
            format!(
                "`--guide full-rank` takes {MOST_DENSE_TERMS} terms, and there are {terms}; use `low-rank`"
            )
        } else {
            return Ok(());
        };
        Err(Error::usage(refusal))
    }

    fn flag_of_advi(&self) -> Option<&'static str> {
        let Regression { settings, guide, .. } = self.model;
        let flags = [("--batch-size", settings.batch_size.is_some()), ("--guide", guide.is_some())];
        flags.into_iter().find_map(|(flag, is_set)| is_set.then_some(flag))
    }

    /// Why `method` cannot fit this model.
    fn obstacle(&self, method: Algorithm) -> Option<String> {
        let (family, groups) = (self.model.family.kernel(), self.outline.groups().len());
        let is_conjugate = matches!(
            self.scale_prior(),
            ScalePrior::WeaklyInformative | ScalePrior::InverseGamma(..)
        );
        let is_flat = |text: &str| text == "flat";
        let has_prior =
            self.model.coefficient_prior.as_ref().is_some_and(|choice| !is_flat(&choice.text))
                || self.model.scale_prior.as_ref().is_some_and(|choice| !is_flat(&choice.text));
        let name = family_name(&self.model.family);
        Some(match (method, family) {
            (Algorithm::Auto | Algorithm::Advi, _) => return None,
            (Algorithm::Svi | Algorithm::Collapsed, _) => "cannot fit a regression".into(),
            _ if family.is_some() && self.beyond_closed_form().is_some() => {
                format!("does not take {}", self.beyond_closed_form()?)
            }
            (Algorithm::Cavi, Some(Family::Poisson) | None) => {
                format!("cannot fit `--family {name}`")
            }
            (Algorithm::Cavi, Some(Family::Logit | Family::Probit)) if groups > 0 => {
                format!("cannot fit `--family {name}` with group effects")
            }
            (Algorithm::Cavi, Some(Family::Gaussian)) if !is_conjugate => {
                "takes only `inv-gamma:A,B` as `--prior-scale`".into()
            }
            (Algorithm::Gva, _) if family != Some(Family::Poisson) => {
                format!("cannot fit `--family {name}`")
            }
            (Algorithm::Gva, _) if groups > 1 => "takes at most one grouping factor".into(),
            (Algorithm::Gva, _) if groups == 1 && has_prior => {
                "maximises the likelihood of a model with groups, and so takes no prior".into()
            }
            _ if self.data.team().ranks() > 1 => "runs in one process".into(),
            _ if self.model.settings.device != Device::Cpu => "does not take `--device`".into(),
            _ => format!("does not take `{}`", self.flag_of_advi()?),
        })
    }
}

/// As the command spells it.
pub fn family_name(family: &AnyFamily) -> &str {
    if family.name() == "logit" { "bernoulli" } else { family.name() }
}
