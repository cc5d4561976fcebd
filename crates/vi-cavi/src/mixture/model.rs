//! A mixture and its data, in the local and global scheme.

use vi_design::internal::{Cluster, Survey, k_means};
use vi_runtime::{Matrix, Rng, Share};

use super::cells::{Cell, Sample};
use super::kernel::{Kernel, stride};
use super::posterior::{Global, MixturePosterior, kernel};
use crate::factors::{Categorical, Dirichlet};
use crate::parallel::rows_per_task;
use crate::snapshot::Snapshot;
use crate::{Error, LocalGlobal};

pub(super) struct Mixture<'a, C> {
    pub data: Share<'a, Matrix>,
    pub names: Vec<String>,
    /// Each column's mean and sd.
    pub moments: Vec<(f64, f64)>,
    /// Where the priors are the default ones.
    pub survey: Option<&'a Survey>,
    pub known_weights: Categorical,
    pub prior: Global<C>,
}

impl<C: Cell> Mixture<'_, C> {
    fn components(&self) -> usize {
        self.prior.1.len() / self.names.len()
    }

    fn origin(&self) -> Vec<f64> {
        self.moments.iter().map(|moments| moments.0).collect()
    }

    /// The prior, updated by each component's count and each cell's sample.
    fn update_from_samples(
        &self,
        current: &[C],
        counts: &[f64],
        sample: impl Fn(usize, usize) -> Sample,
        update: fn(&C, Sample, &C) -> C,
    ) -> Global<C> {
        let columns = self.names.len();
        let cells = self.prior.1.iter().zip(current).enumerate();
        let cells =
            cells.map(|(at, (prior, now))| update(prior, sample(at / columns, at % columns), now));
        (self.prior.0.as_ref().map(|prior| prior.updated(counts)), cells.collect())
    }

    /// The same from the kernel's `statistics`, which are about the `current` means.
    fn update_from_statistics(
        &self,
        current: &[C],
        statistics: &[f64],
        update: fn(&C, Sample, &C) -> C,
    ) -> Global<C> {
        let columns = self.names.len();
        let counts: Vec<f64> = statistics.iter().copied().step_by(stride(columns)).collect();
        let sample = |component: usize, column: usize| {
            let (count, sums) = (counts[component], &statistics[component * stride(columns) + 1..]);
            let shift = if count > 0.0 { sums[column] / count } else { 0.0 };
            let squares = (sums[columns + column] - shift * sums[column]).max(0.0);
            Sample { count, mean: current[component * columns + column].centre() + shift, squares }
        };
        self.update_from_samples(current, &counts, sample, update)
    }

    /// A start with a component at each of the `clusters`.
    fn start_at(&self, mut clusters: Vec<Cluster>) -> Global<C> {
        // Components that differ in their priors or weights each start at the cluster most like them.
        if self.has_equal_priors() {
            clusters.sort_by(|a, b| a.rows.total_cmp(&b.rows));
        } else {
            clusters.sort_by(|a, b| a.means[0].total_cmp(&b.means[0]));
        }
        let mut placed: Vec<_> = self.prior_order().into_iter().zip(clusters).collect();
        placed.sort_by_key(|pair| pair.0);

        let counts: Vec<f64> = placed.iter().map(|(_, cluster)| cluster.rows).collect();
        let sample = |component: usize, column: usize| {
            let (count, cluster) = (counts[component], &placed[component].1);
            let squares = count * cluster.variances[column];
            Sample { count, mean: cluster.means[column], squares }
        };
        // Twice, since a mean's update may need a precision.
        let first = self.update_from_samples(&self.prior.1, &counts, sample, C::update);
        self.update_from_samples(&first.1, &counts, sample, C::update)
    }

    /// The components by the mean of the first column of their prior, and their known weight.
    fn prior_order(&self) -> Vec<usize> {
        let weights = self.known_weights.ln_probabilities();
        let centre = |k: usize| self.prior.1[k * self.names.len()].centre();
        let mut order = Vec::from_iter(0..self.components());
        order.sort_by(|&a, &b| {
            centre(a).total_cmp(&centre(b)).then(weights[a].total_cmp(&weights[b]))
        });
        order
    }

    fn has_equal_priors(&self) -> bool {
        let (cells, columns) = (&self.prior.1, self.names.len());
        cells[columns..] == cells[..cells.len() - columns]
    }
}

impl<C: Cell> LocalGlobal for Mixture<'_, C> {
    type Batch = Matrix;
    type Global = Global<C>;
    type Expectations = Kernel;
    type Posterior = MixturePosterior<C>;

    fn data(&self) -> Share<'_, Matrix> {
        self.data.clone()
    }

    fn statistics(&self) -> usize {
        self.components() * stride(self.names.len())
    }

    fn prior(&self) -> &Global<C> {
        &self.prior
    }

    fn start(&self, rng: &mut Rng) -> Result<Global<C>, Error> {
        let scale = |&(_, sd): &(f64, f64)| if C::HAS_SD && sd > 0.0 { sd } else { 1.0 };
        let scales: Vec<f64> = self.moments.iter().map(scale).collect();
        Ok(self.start_at(match self.survey.filter(|_| C::HAS_SD) {
            Some(survey) => survey.start(&self.data, rng)?,
            None => k_means(&self.data, &scales, self.components(), rng)?,
        }))
    }

    fn restart(&self, rng: &mut Rng) -> Result<Global<C>, Error> {
        match self.survey.filter(|_| C::HAS_SD) {
            Some(survey) => Ok(self.start_at(survey.restart(&self.data, rng)?)),
            None => self.start(rng),
        }
    }

    fn expectations(&self, global: &Global<C>) -> Kernel {
        kernel(self.origin(), self.known_weights.ln_probabilities(), global)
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

    fn global(&self, current: &Global<C>, statistics: &[f64]) -> Global<C> {
        self.update_from_statistics(&current.1, statistics, C::update)
    }

    fn global_of_batch(&self, current: &Global<C>, statistics: &[f64]) -> Global<C> {
        self.update_from_statistics(&current.1, statistics, C::update_batch)
    }

    fn posterior(&self, (weights, cells): Global<C>, _: Vec<f64>) -> MixturePosterior<C> {
        let (columns, known) = (self.names.len(), self.known_weights.ln_probabilities());
        let mut order = Vec::from_iter(0..self.components());
        if self.has_equal_priors() && known.iter().all(|&weight| weight == known[0]) {
            let centre = |k: usize| cells[k * columns].centre();
            order.sort_by(|&a, &b| centre(a).total_cmp(&centre(b)));
        }
        let sorted = |all: Dirichlet| {
            Dirichlet::new(Vec::from_iter(order.iter().map(|&k| all.concentrations[k])))
        };
        let cells = order.iter().flat_map(|k| &cells[k * columns..][..columns]).copied().collect();
        let names = &self.names;
        let constant = names.iter().zip(&self.moments).filter(|(_, moments)| moments.1 == 0.0);
        MixturePosterior {
            global: (weights.map(sorted), cells),
            known_ln_weights: known.to_vec(),
            names: names.to_vec(),
            origin: self.origin(),
            constant_columns: constant.map(|(name, _)| name.clone()).collect(),
        }
    }

    fn save_global(&self, global: &Self::Global) -> Option<Vec<f64>> {
        Some(global.snapshot())
    }

    fn restore_global(&self, numbers: &[f64]) -> Option<Self::Global> {
        self.prior.clone().restored(numbers)
    }

    fn rows_per_task(&self) -> usize {
        rows_per_task(self.components() * (self.names.len() + 8)).max(128)
    }
}
