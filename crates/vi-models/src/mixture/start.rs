//! A start for the mixture: the best of several runs of annealed EM, each from k-means. Gradient
//! steps seldom move a component from one group of rows to another.

use vi_core::prelude::*;
use vi_core::{Batch, Problem, Rng};
use vi_stats::Matrix;
use vi_stats::dense::{matrix, product};
use vi_stats::internal::k_means;

use super::{LogNormalMixture, POINTS, SMALLEST_SD};

/// EM sees about this many rows at most.
const SAMPLE: usize = 4096;
/// A run raises the power of its responsibilities to 1 in these sweeps, and then settles in those.
const WARM_SWEEPS: usize = 140;
const COLD_SWEEPS: usize = 40;
const FIRST_POWER: f64 = 0.05;
/// Runs are as many as fit in this many visits of a cell to a component, up to a limit.
const WORK: usize = 1 << 30;
const MOST_RUNS: usize = 16;

/// The parameters, row-major.
pub(super) struct Components {
    pub weights: Vec<f64>,
    pub means: Vec<f64>,
    pub sds: Vec<f64>,
}

/// On standardised columns.
pub(super) fn components(
    model: LogNormalMixture,
    data: &Matrix,
    centres: &[f64],
    scales: &[f64],
) -> Result<Components, Error> {
    let mut rng = Rng::new(model.seed);
    let sample = (0..data.rows()).filter(|_| rng.uniform() * data.rows() as f64 <= SAMPLE as f64);
    let cells = sample.flat_map(|row| data.row(row).iter().zip(centres).zip(scales));
    let points = Matrix::new(
        cells.map(|((x, centre), scale)| (x - centre) / scale).collect(),
        data.columns(),
    )?;
    let work = (WARM_SWEEPS + COLD_SWEEPS) * points.values().len() * model.components;
    let mut seeded = || {
        let mut start = Components { weights: Vec::new(), means: Vec::new(), sds: Vec::new() };
        for cluster in k_means(data, scales, model.components, &mut rng) {
            start.weights.push(cluster.rows);
            for j in 0..data.columns() {
                let variance = (cluster.rows * cluster.variances[j] / scales[j].powi(2) + 1.0)
                    / (cluster.rows + 1.0);
                start.means.push((cluster.means[j] - centres[j]) / scales[j]);
                start.sds.push(variance.sqrt().max(2.0 * SMALLEST_SD));
            }
        }
        start.weights = weights(&start.weights, model.concentration);
        start
    };
    if work > WORK {
        return Ok(seeded());
    }
    let squares = points.values().iter().map(|x| x * x).collect();
    let em = Em {
        model,
        weight: data.rows() as f64 / points.rows() as f64,
        batch: Data::from(&points).into(),
        squares,
        points,
    };
    // Annealing can merge components that k-means had right, so the first run does without.
    let mut run = |warm: usize| em.run(seeded(), warm).map_err(|problem| problem.at(POINTS));
    let mut best = run(0)?;
    for _ in 1..(WORK / work).min(MOST_RUNS) {
        best = std::cmp::max_by(run(WARM_SWEEPS)?, best, |a, b| a.0.total_cmp(&b.0));
    }
    Ok(best.1)
}

fn weights(sizes: &[f64], concentration: f64) -> Vec<f64> {
    let total = sizes.iter().sum::<f64>() + concentration * sizes.len() as f64;
    sizes.iter().map(|size| (size + concentration) / total).collect()
}

struct Em {
    model: LogNormalMixture,
    /// How many rows each of `points` stands for.
    weight: f64,
    points: Matrix,
    batch: Batch,
    squares: Vec<f64>,
}

impl Em {
    /// The objective at the end, and the end.
    fn run(&self, mut state: Components, warm: usize) -> Result<(f64, Components), Problem> {
        for sweep in 0..warm + COLD_SWEEPS {
            let mut shares =
                Data::from(&self.distribution(&state)?.responsibilities(&self.batch)?).to_vec();
            if sweep < warm {
                let power =
                    FIRST_POWER + (1.0 - FIRST_POWER) * (sweep as f64 / warm as f64).powi(2);
                shares.chunks_exact_mut(self.model.components).for_each(|row| temper(row, power));
            }
            self.maximise(&mut state, &shares);
        }
        let likelihood: f64 = self.distribution(&state)?.log_prob_sum(&self.batch)?.into_scalar();
        let LogNormalMixture { concentration, mean_sd, log_sd_sd, .. } = self.model;
        // ln sd stands for the entropy of the mean, whose posterior sd is in proportion to it.
        let cell = |(mean, sd): (&f64, &f64)| {
            sd.ln() - 0.5 * ((mean / mean_sd).powi(2) + (sd.ln() / log_sd_sd).powi(2))
        };
        let priors = state.means.iter().zip(&state.sds).map(cell).sum::<f64>()
            + concentration * state.weights.iter().map(|weight| weight.ln()).sum::<f64>();
        Ok((self.weight * likelihood + priors, state))
    }

    fn distribution(&self, state: &Components) -> Result<DiagonalMixture, Problem> {
        let table = |values: &[f64]| {
            Data::new(values.to_vec(), &[self.model.components, self.points.columns()])
        };
        Ok(DiagonalMixture::new(&state.weights, table(&state.means)?, table(&state.sds)?))
    }

    /// The means given the sds, then one step of Newton's method in each ln sd.
    fn maximise(&self, state: &mut Components, shares: &[f64]) {
        let LogNormalMixture { components, concentration, mean_sd, log_sd_sd, .. } = self.model;
        let rows = self.points.rows();
        let size = |k: usize| self.weight * shares[k..].iter().step_by(components).sum::<f64>();
        let sizes: Vec<f64> = (0..components).map(size).collect();
        let [sums, squares] = [self.points.values(), &self.squares]
            .map(|cells| product(matrix(shares, rows).transpose(), matrix(cells, rows)));
        state.weights = weights(&sizes, concentration);
        for (at, (mean, sd)) in state.means.iter_mut().zip(&mut state.sds).enumerate() {
            let (size, sum) = (sizes[at / self.points.columns()], self.weight * sums[at]);
            *mean = sum / (size + (*sd / mean_sd).powi(2));
            let scatter = (self.weight * squares[at] - *mean * (2.0 * sum - size * *mean)).max(0.0)
                / (*sd * *sd);
            let precision = log_sd_sd.powi(-2);
            let step = (scatter - size - precision * sd.ln()) / (scatter + size + precision);
            *sd = (*sd * step.exp()).max(2.0 * SMALLEST_SD);
        }
    }
}

fn temper(shares: &mut [f64], power: f64) {
    shares.iter_mut().for_each(|share| *share = share.powf(power));
    let total: f64 = shares.iter().sum();
    shares.iter_mut().for_each(|share| *share /= total);
}
