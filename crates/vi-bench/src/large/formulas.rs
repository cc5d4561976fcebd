//! The large posteriors that are regressions.

use vi_data::{Design, ReadOptions, Table};
use vi_examples::shared_file;
use vi_models::{CoefficientPrior, Family, Glmm, RegressionData, ScalePrior};

use crate::{Case, Failure, Truth};

/// Of the normal prior on each coefficient.
pub const COEFFICIENT_SD: f64 = 10.0;
/// Of the half-normal prior on each sd.
pub const SCALE: f64 = 2.5;

pub struct Formula {
    pub name: &'static str,
    pub family: Family,
    pub text: &'static str,
}

pub const FORMULAS: [Formula; 3] = [
    Formula {
        name: "verbagg",
        family: Family::Logit,
        text: "r2 ~ Anger + Gender + btype + situ + (1|id) + (1|item)",
    },
    Formula {
        name: "immunisation",
        family: Family::Logit,
        text: "immun ~ kid2p + mom25p + rural + pcInd81 + (1|mom) + (1|comm)",
    },
    Formula {
        name: "insteval",
        family: Family::Gaussian,
        text: "y ~ service + (1|s) + (1|d) + (1|dept)",
    },
];

impl Formula {
    /// In the folder named by `ELBO_DATA`.
    pub fn file(&self) -> String {
        format!("large/{}.csv", self.name)
    }

    pub fn data(&self) -> Result<RegressionData, Failure> {
        let table = Table::read(&shared_file(&self.file())?, &ReadOptions::default())?;
        Ok(Design::new(&vi_data::Formula::parse(self.text)?, &table, self.family)?.1.data)
    }

    pub fn truth(&self) -> Result<Truth, Failure> {
        Ok(Truth::from_file(&format!("large/{}.reference.csv", self.name), true)?)
    }

    pub fn case(&self) -> Result<Case, Failure> {
        let glmm = Glmm::new(self.family)
            .coefficient_prior(CoefficientPrior::Normal(0.0, COEFFICIENT_SD))
            .scale_prior(ScalePrior::HalfNormal(SCALE));
        Ok(Case::of_regression(self.name, self.truth()?, glmm, self.data()?))
    }
}
