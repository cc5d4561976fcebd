//! Which algorithm factorises the counts.

use vi_stats::Team;

use super::model::{FactorModel, Factors};
use super::{advi, closed_form};
use crate::error::{Error, Result};
use crate::fitted::Fitted;
use crate::input::Input;
use crate::job::alone;
use crate::settings::Algorithm;

impl FactorModel {
    /// Fits the model to a file, a [`Table`](crate::Table) or a [`Corpus`](crate::Corpus) of counts.
    pub fn fit<'a>(&self, data: impl Into<Input<'a>>) -> Result<Fitted> {
        alone(|team| self.fit_among(data, team))
    }

    /// Fits it to a file whose rows the ranks of `team` share. Each must call it; rank 0 gets the fit.
    pub fn fit_among<'a>(&self, data: impl Into<Input<'a>>, team: &Team) -> Result<Option<Fitted>> {
        match self.choose()? {
            Algorithm::Advi if team.ranks() > 1 => Err(Error::usage(
                "ADVI has parameters for each row, which ranks cannot share; run it without mpirun, \
                 or use `--model gamma-poisson --method cavi`",
            )),
            Algorithm::Advi => advi::run(self, &data.into()).map(Some),
            method => closed_form::run(self, method == Algorithm::Svi, &data.into(), team),
        }
    }

    fn choose(&self) -> Result<Algorithm> {
        let device = format!("`--device {}`", self.settings.device);
        let needs_advi = [
            (self.model != Factors::GammaPoisson, "`--model dirichlet-exponential`"),
            (self.paper_priors, "`--paper-priors`"),
            (self.settings.device != vi_core::Device::Cpu, &device),
        ];
        let needs_advi = needs_advi.into_iter().find(|flag| flag.0).map(|flag| flag.1);
        Err(Error::usage(match (self.method, needs_advi, self.settings.batch_size) {
            (Algorithm::Advi, ..) | (Algorithm::Auto, Some(_), _) => return Ok(Algorithm::Advi),
            (Algorithm::Auto | Algorithm::Cavi, None, None) => return Ok(Algorithm::Cavi),
            (Algorithm::Auto | Algorithm::Svi, None, _) => return Ok(Algorithm::Svi),
            (Algorithm::Cavi | Algorithm::Svi, Some(flag), _) => {
                format!("{flag} has no closed-form updates; use `--method advi`, or leave it out")
            }
            (Algorithm::Cavi, ..) => "`--method cavi` does not take `--batch-size`; use `--method svi`".into(),
            (Algorithm::Gva | Algorithm::Collapsed, ..) => {
                "factors have no such method; use `--method cavi`, `--method svi` or `--method advi`".into()
            }
        }))
    }
}
