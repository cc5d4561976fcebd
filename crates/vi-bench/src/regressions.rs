//! Four hierarchical regressions with answers from NUTS, through `vi-models` and as closures.

use vi_core::prelude::*;
use vi_examples::{Table, election88};
use vi_models::{CoefficientPrior, Family, Glmm, RegressionData, ScalePrior};

use crate::{Case, Failure, Truth};

pub(crate) struct Regression {
    pub name: &'static str,
    table: Table,
    pub family: Family,
    response: Vec<f64>,
    columns: Vec<(&'static str, Vec<f64>)>,
    groups: &'static [&'static str],
    pub coefficient_sd: f64,
    pub scale_prior: ScalePrior,
}

fn orthodont() -> Result<Regression, Failure> {
    let table = Table::shared("orthodont.csv")?;
    Ok(Regression {
        name: "orthodont",
        family: Family::Gaussian,
        response: table.numbers("distance")?,
        columns: vec![("age", table.numbers("age")?), ("SexMale", table.indicator("Sex", "Male")?)],
        groups: &["Subject"],
        coefficient_sd: 100.0,
        scale_prior: ScalePrior::HalfNormal(10.0),
        table,
    })
}

fn epil() -> Result<Regression, Failure> {
    let table = Table::shared("epil.csv")?;
    let (base, treated) = (table.numbers("lbase")?, table.indicator("trt", "progabide")?);
    let both = base.iter().zip(&treated).map(|(base, treated)| base * treated).collect();
    let mut columns =
        vec![("lbase", base), ("trtprogabide", treated), ("lbase:trtprogabide", both)];
    columns.extend([("lage", table.numbers("lage")?), ("V4", table.numbers("V4")?)]);
    let (response, scale_prior) = (table.numbers("y")?, ScalePrior::HalfNormal(2.5));
    Ok(Regression {
        name: "epil",
        table,
        family: Family::Poisson,
        response,
        columns,
        groups: &["subject"],
        coefficient_sd: 10.0,
        scale_prior,
    })
}

fn contraception() -> Result<Regression, Failure> {
    let table = vi_examples::contraception()?;
    let mut columns =
        vec![("age", table.numbers("age")?), ("urbanY", table.indicator("urban", "Y")?)];
    for (name, level) in [("livch1", "1"), ("livch2", "2"), ("livch3+", "3+")] {
        columns.push((name, table.indicator("livch", level)?));
    }
    let (response, scale_prior) = (table.indicator("use", "Y")?, ScalePrior::HalfNormal(2.5));
    Ok(Regression {
        name: "contraception",
        table,
        family: Family::Logit,
        response,
        columns,
        groups: &["district"],
        coefficient_sd: 10.0,
        scale_prior,
    })
}

pub(crate) fn polls() -> Result<Regression, Failure> {
    let table = Table::shared("election88-train.csv")?;
    Ok(Regression {
        name: "election88",
        family: Family::Logit,
        response: table.numbers("y")?,
        columns: election88::columns(&table)?.into(),
        groups: &election88::GROUPS,
        coefficient_sd: 100.0,
        scale_prior: ScalePrior::Uniform(0.0, 100.0),
        table,
    })
}

impl Regression {
    fn truth(&self) -> Result<Truth, Failure> {
        Ok(Truth::from_file(&format!("regressions/{}.reference.csv", self.name), true)?)
    }

    pub fn data(&self) -> Result<RegressionData, Failure> {
        let mut data = RegressionData::new("y", self.response.clone());
        for (name, values) in &self.columns {
            data = data.column(name, values.clone());
        }
        for group in self.groups {
            data = data.group(group, self.table.text(group)?);
        }
        Ok(data)
    }

    pub fn ready_made(&self) -> Result<Case, Failure> {
        let (truth, data) = (self.truth()?, self.data()?);
        let glmm = Glmm::new(self.family)
            .coefficient_prior(CoefficientPrior::Normal(0.0, self.coefficient_sd))
            .scale_prior(self.scale_prior);
        Ok(Case::of_regression(self.name, truth, glmm, data))
    }

    /// The model as a user would write it, for one group and a half-normal prior on the sds.
    fn closure(&self, centred: bool) -> Result<Case, Failure> {
        let (&[group], ScalePrior::HalfNormal(scale)) = (self.groups, self.scale_prior) else {
            return Err(format!("{} has no closure form here", self.name).into());
        };
        let labels = self.table.text(group)?;
        let mut levels = labels.clone();
        levels.sort_unstable();
        levels.dedup();
        let codes: Vec<usize> =
            labels.iter().map(|label| levels.partition_point(|level| level < label)).collect();
        let (mut names, mut columns): (Vec<_>, Vec<_>) = self.columns.iter().cloned().unzip();
        names.push("(Intercept)");
        columns.push(vec![1.0; codes.len()]);
        let (x, y, count) = (Data::from(columns), self.response.clone(), levels.len());
        let Self { family, coefficient_sd, .. } = *self;

        let model = Model::new(move |m| {
            let beta = m.sample_n("beta", x.shape()[0], Normal::new(0.0, coefficient_sd));
            let sd = m.sample(&format!("sd({group})"), HalfNormal::new(scale));
            let effects = if centred {
                m.sample_n("effects", count, Normal::new(0.0, sd))
            } else {
                m.derived("effects", sd * m.sample_n("z", count, Normal::new(0.0, 1.0)))
            };
            let predictor = beta.matmul(m.constant(&x)) + effects.select(1, m.indices(&codes));
            match family {
                Family::Gaussian => m.observe(
                    "y",
                    Normal::new(predictor, m.sample("sigma", HalfNormal::new(scale))),
                    &y,
                ),
                Family::Poisson => m.observe("y", PoissonLog::new(predictor), &y),
                Family::Logit => m.observe("y", BernoulliLogit::new(predictor), &y),
                other => unreachable!("no benchmark has the family {other:?}"),
            }
        });
        let model = model
            .with_labels("beta", names)
            .with_labels("effects", levels.iter().map(|level| format!("{group}[{level}]")));
        let form = if centred { "centred" } else { "non-centred" };
        Ok(Case::new(&format!("{}, {form}", self.name), self.truth()?, model))
    }
}

pub(crate) fn all() -> Result<[Regression; 4], Failure> {
    Ok([orthodont()?, epil()?, contraception()?, polls()?])
}

/// All four through `vi-models`, from the folder named by `ELBO_DATA`.
pub fn cases() -> Result<Vec<Case>, Failure> {
    all()?.iter().map(Regression::ready_made).collect()
}

/// Those with one grouping factor as plain closures, centred and not.
pub fn closures() -> Result<Vec<Case>, Failure> {
    let regressions = [orthodont()?, epil()?, contraception()?];
    regressions
        .iter()
        .flat_map(|regression| [true, false].map(|centred| regression.closure(centred)))
        .collect()
}
