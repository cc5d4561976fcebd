//! A mixture with full covariances and its data, in the local and global scheme.

use vi_design::internal::{Cluster, Survey};
use vi_runtime::{Matrix, Rng, Share};

use super::FullPosterior;
use super::kernel::Kernel;
use super::moves::{Search, task_rows};
use super::prior::{Global, Prior};
use crate::factors::{Dirichlet, Factor};
use crate::mixture::sample::Sample;
use crate::snapshot::Snapshot;
use crate::{Error, LocalGlobal};

/// A gap of this much in the ELBO leaves each parameter about 0.03 of its sd from the optimum.
const TOLERANCE_PER_PARAMETER: f64 = 5e-4;

pub(super) struct Mixture<'a> {
    pub data: Share<'a, Matrix>,
    pub sample: Sample,
    pub survey: Survey,
    pub prior: Prior,
    pub searches: bool,
}

impl Mixture<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.prior.global.1.len(), self.sample.rows.columns())
    }

    fn start_at(&self, clusters: Vec<Cluster>) -> Global {
        let mut global = self.prior.at(clusters);
        if self.searches {
            global = Search { prior: &self.prior, data: &self.sample.rows }.improved(global);
        }
        // From the sample's counts to those of all the rows, by a step away from the prior.
        let (mut scaled, step) =
            (self.prior.global.clone(), self.data.rows() as f64 / self.sample.rows.rows() as f64);
        scaled.step_toward(&global, step);
        if scaled.validate("start").is_ok() { scaled } else { global }
    }
}

impl LocalGlobal for Mixture<'_> {
    type Batch = Matrix;
    type Global = Global;
    type Expectations = Kernel;
    type Posterior = FullPosterior;

    fn data(&self) -> Share<'_, Matrix> {
        self.data.clone()
    }

    fn statistics(&self) -> usize {
        let (components, columns) = self.shape();
        components * (columns + 1).pow(2)
    }

    fn prior(&self) -> &Global {
        &self.prior.global
    }

    fn start(&self, rng: &mut Rng) -> Result<Global, Error> {
        Ok(self.start_at(self.survey.start(&Share::new(&self.sample.core), rng)?))
    }

    fn restart(&self, rng: &mut Rng) -> Result<Global, Error> {
        Ok(self.start_at(self.survey.restart(&Share::new(&self.sample.core), rng)?))
    }

    fn expectations(&self, global: &Global) -> Kernel {
        self.prior.kernel(global)
    }

    fn local(
        &self,
        kernel: &Kernel,
        batch: &Matrix,
        rows: &[usize],
        _: &mut [f64],
        statistics: &mut [f64],
    ) -> f64 {
        kernel.accumulate(batch, rows, statistics)
    }

    fn global(&self, current: &Global, statistics: &[f64]) -> Global {
        self.prior.updated_by(current, statistics)
    }

    fn posterior(&self, (weights, components): Global, _: Vec<f64>) -> FullPosterior {
        let taken = weights.total() - self.prior.global.0.total();
        let mut sorted = Vec::from_iter(weights.concentrations.into_iter().zip(components));
        sorted.sort_by(|a, b| a.1.mean[0].total_cmp(&b.1.mean[0]));
        let (concentrations, components): (Vec<f64>, _) = sorted.into_iter().unzip();
        let posterior = FullPosterior::new(
            self.sample.rows.names().to_vec(),
            (Dirichlet::new(concentrations), components),
            self.prior.background.clone(),
            self.prior.noise.clone(),
        );
        posterior.fitted(self.prior.global.1[0].clone(), self.data.rows() as f64 - taken)
    }

    fn rows_per_task(&self) -> usize {
        task_rows(self.shape().0, self.shape().1)
    }

    fn tolerance(&self) -> f64 {
        1e-7 * self.data.rows() as f64 + TOLERANCE_PER_PARAMETER * 0.5 * self.statistics() as f64
    }

    fn save_global(&self, global: &Global) -> Option<Vec<f64>> {
        Some(global.snapshot())
    }

    fn restore_global(&self, numbers: &[f64]) -> Option<Global> {
        self.prior.global.clone().restored(numbers)
    }
}
