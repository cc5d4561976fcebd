//! A start for the mixture: the best of several runs of annealed EM, each from a clustering. Gradient
//! steps seldom move a component from one group of rows to another.

use rayon::prelude::*;
use vi_core::prelude::*;
use vi_core::{Batch, Problem, Rng, Share};
use vi_stats::Matrix;
use vi_stats::dense::{matrix, product};
use vi_stats::internal::Survey;
use vi_stats::simd::{sum, vectorized};
use vi_stats::special::{exp, ln};

use super::priors::{Priors, Settings};

pub(super) const POINTS: &str = "points";
/// EM sees about this many rows at most.
const SAMPLE: usize = 4096;
/// A run raises the power of its responsibilities to 1 in these sweeps, and then settles in those.
const WARM_SWEEPS: usize = 140;
const COLD_SWEEPS: usize = 40;
const FIRST_POWER: f64 = 0.05;
/// Runs are as many as fit in this many visits of a cell to a component, up to a limit.
const WORK: usize = 1 << 30;
const MOST_RUNS: usize = 16;
/// EM expands its squares, which cancel for a cluster with a smaller standardised sd than this.
const NARROWEST: f64 = 1e-5;

/// The parameters, row-major.
pub(super) struct Components {
    pub weights: Vec<f64>,
    pub means: Vec<f64>,
    pub sds: Vec<f64>,
}

impl Components {
    pub fn unstandardised(mut self, priors: &Priors) -> Self {
        let columns = priors.centres.iter().zip(&priors.scales).cycle();
        for ((mean, sd), (centre, scale)) in self.means.iter_mut().zip(&mut self.sds).zip(columns) {
            (*mean, *sd) = (centre + scale * *mean, scale * *sd);
        }
        self
    }
}

/// On standardised columns.
pub(super) fn components(
    model: Settings,
    priors: &Priors,
    data: &Share<Matrix>,
    survey: &Survey,
) -> Result<Components, Error> {
    let Priors { centres, scales, narrowest, .. } = priors;
    let mut rng = Rng::new(model.seed);
    let sample = (0..data.rows()).filter(|_| rng.uniform() * data.rows() as f64 <= SAMPLE as f64);
    let sample = data.select(&Vec::from_iter(sample))?;
    let cells = sample.values().iter().zip(centres.iter().zip(scales).cycle());
    let points = cells.map(|(x, (centre, scale))| (x - centre) / scale).collect();
    let points = Matrix::new(points, centres.len())?;
    let work = (WARM_SWEEPS + COLD_SWEEPS) * points.values().len() * model.components;
    let mut seeded = |run: usize| {
        let mut start = Components { weights: Vec::new(), means: Vec::new(), sds: Vec::new() };
        let clusters = match model.log_sd_sd {
            Some(_) => survey.k_means(data, &mut rng)?,
            None if run == 0 => survey.start(data, &mut rng)?,
            None => survey.restart(data, &mut rng)?,
        };
        for cluster in clusters {
            start.weights.push(cluster.rows);
            for j in 0..centres.len() {
                let squares = cluster.rows * cluster.variances[j] / scales[j].powi(2);
                let variance = (squares + narrowest[j].powi(2)) / (cluster.rows + 1.0);
                start.means.push((cluster.means[j] - centres[j]) / scales[j]);
                start.sds.push(variance.sqrt().max(2.0 * priors.least_sd(j)));
            }
        }
        start.weights = weights(&start.weights, model.concentration);
        Ok::<_, Error>(start)
    };
    // A small cluster that lies apart may have no row among the points, and EM would lose it.
    let is_apart = model.log_sd_sd.is_none() && survey.has_outliers();
    if work > WORK || is_apart || narrowest.iter().any(|&sd| sd < NARROWEST) {
        return seeded(0);
    }
    let starts = (0..(WORK / work).min(MOST_RUNS)).map(&mut seeded);
    let starts = starts.collect::<Result<Vec<_>, _>>()?;
    let em = Em::new(model, priors, data.rows() as f64 / points.rows() as f64, &points);
    // Annealing can merge components that k-means had right, so the first run does without.
    let run = |(run, start)| em.run(start, if run == 0 { 0 } else { WARM_SWEEPS });
    let runs: Vec<_> = starts.into_par_iter().enumerate().with_max_len(1).map(run).collect();
    let runs =
        runs.into_iter().collect::<Result<Vec<_>, _>>().map_err(|problem| problem.at(POINTS))?;
    let best = runs.into_iter().rev().max_by(|a, b| a.0.total_cmp(&b.0));
    best.map_or_else(|| seeded(0), |(_, components)| Ok(components))
}

fn weights(sizes: &[f64], concentration: f64) -> Vec<f64> {
    let total = sizes.iter().sum::<f64>() + concentration * sizes.len() as f64;
    sizes.iter().map(|size| (size + concentration) / total).collect()
}

struct Em<'a> {
    model: Settings,
    priors: &'a Priors,
    /// How many rows each of the `points` stands for.
    weight: f64,
    points: Batch,
    columns: usize,
    /// Each point's x, x² and 1, in which a component's log density is linear; and their transpose.
    features: Vec<f64>,
    by_feature: Vec<f64>,
}

impl<'a> Em<'a> {
    fn new(model: Settings, priors: &'a Priors, weight: f64, points: &Matrix) -> Self {
        let (columns, mut features) = (points.columns(), Vec::new());
        for point in points.values().chunks_exact(columns) {
            features.extend(point.iter().copied().chain(point.iter().map(|x| x * x)).chain([1.0]));
        }
        let width = 2 * columns + 1;
        let by_feature =
            (0..width).flat_map(|at| features.iter().skip(at).step_by(width)).copied().collect();
        Self {
            model,
            priors,
            weight,
            points: Data::from(points).into(),
            columns,
            features,
            by_feature,
        }
    }

    /// The objective at the end, and the end.
    fn run(&self, mut state: Components, warm: usize) -> Result<(f64, Components), Problem> {
        for sweep in 0..warm + COLD_SWEEPS {
            let warmth = if sweep < warm { (sweep as f64 / warm as f64).powi(2) } else { 1.0 };
            let shares = self.shares(&state, FIRST_POWER + (1.0 - FIRST_POWER) * warmth);
            self.maximise(&mut state, &shares);
        }
        let likelihood: f64 = self.distribution(&state)?.log_prob_sum(&self.points)?.into_scalar();
        let Priors { mean_sds, log_sd_sds, .. } = self.priors;
        // ln sd stands for the entropy of the mean, whose posterior sd is in proportion to it.
        let cell = |((mean, sd), j): ((&f64, &f64), usize)| {
            sd.ln() - 0.5 * ((mean / mean_sds[j]).powi(2) + (sd.ln() / log_sd_sds[j]).powi(2))
        };
        let cells = state.means.iter().zip(&state.sds).zip((0..self.columns).cycle());
        let priors = cells.map(cell).sum::<f64>()
            + self.model.concentration
                * state.weights.iter().map(|weight| weight.ln()).sum::<f64>();
        Ok((self.weight * likelihood + priors, state))
    }

    fn distribution(&self, state: &Components) -> Result<DiagonalMixture, Problem> {
        let table =
            |values: &[f64]| Data::new(values.to_vec(), &[self.model.components, self.columns]);
        Ok(DiagonalMixture::new(&state.weights, table(&state.means)?, table(&state.sds)?))
    }

    /// The responsibilities raised to `power` and normalised, `[components, rows]`.
    fn shares(&self, state: &Components, power: f64) -> Vec<f64> {
        let (components, columns) = (self.model.components, self.columns);
        let mut slopes = vec![0.0; components * (2 * columns + 1)];
        vectorized(
            #[inline(always)]
            || {
                let mut log_sds = state.sds.clone();
                for sd in &mut log_sds {
                    *sd = ln(*sd);
                }
                for (k, slopes) in slopes.chunks_exact_mut(2 * columns + 1).enumerate() {
                    let mut level = ln(state.weights[k]) - sum(&log_sds[k * columns..][..columns]);
                    for j in 0..columns {
                        let (mean, sd) = (state.means[k * columns + j], state.sds[k * columns + j]);
                        let precision = 1.0 / (sd * sd);
                        slopes[j] = power * precision * mean;
                        slopes[columns + j] = -0.5 * power * precision;
                        level -= 0.5 * precision * mean * mean;
                    }
                    slopes[2 * columns] = power * level;
                }
            },
        );
        let mut terms =
            product(matrix(&slopes, components), matrix(&self.by_feature, 2 * columns + 1));
        normalise_columns(&mut terms, components);
        terms
    }

    /// The means given the sds, then one step of Newton's method in each ln sd.
    fn maximise(&self, state: &mut Components, shares: &[f64]) {
        let Settings { components, concentration, .. } = self.model;
        let Priors { mean_sds, log_sd_sds, narrowest, floor, .. } = self.priors;
        let (columns, rows) = (self.columns, shares.len() / components);
        let mut totals = product(matrix(shares, components), matrix(&self.features, rows));
        totals.iter_mut().for_each(|total| *total *= self.weight);
        let totals = Vec::from_iter(totals.chunks_exact(2 * columns + 1));
        let sizes = Vec::from_iter(totals.iter().map(|totals| totals[2 * columns]));
        state.weights = weights(&sizes, concentration);
        let cells = state.means.chunks_exact_mut(columns).zip(state.sds.chunks_exact_mut(columns));
        vectorized(
            #[inline(always)]
            || {
                for ((means, sds), totals) in cells.zip(totals) {
                    let (size, moments) =
                        (totals[2 * columns], totals.iter().zip(&totals[columns..]));
                    let cells = means
                        .iter_mut()
                        .zip(sds)
                        .zip(mean_sds.iter().zip(log_sd_sds.iter().zip(narrowest)));
                    for (((mean, sd), (mean_sd, (log_sd_sd, narrowest))), (sum, squares)) in
                        cells.zip(moments)
                    {
                        let precision = log_sd_sd.powi(-2);
                        *mean = sum / (size + (*sd / mean_sd).powi(2));
                        let scatter =
                            (squares - *mean * (2.0 * sum - size * *mean)).max(0.0) / (*sd * *sd);
                        let step =
                            (scatter - size - precision * ln(*sd)) / (scatter + size + precision);
                        *sd = (*sd * exp(step)).max(2.0 * floor * narrowest);
                    }
                }
            },
        );
    }
}

/// From logs to shares that sum to 1 down each column.
fn normalise_columns(terms: &mut [f64], rows: usize) {
    /// Keeps the shares clear of the subnormal numbers, which are slow.
    const LOWEST: f64 = -200.0;
    let length = terms.len() / rows;
    let (mut peaks, mut totals) = (vec![f64::NEG_INFINITY; length], vec![0.0; length]);
    vectorized(
        #[inline(always)]
        || {
            for row in terms.chunks_exact(length) {
                for (peak, &term) in peaks.iter_mut().zip(row) {
                    *peak = peak.max(term);
                }
            }
            for row in terms.chunks_exact_mut(length) {
                for ((term, total), peak) in row.iter_mut().zip(&mut totals).zip(&peaks) {
                    *term = exp((*term - peak).max(LOWEST));
                    *total += *term;
                }
            }
            for row in terms.chunks_exact_mut(length) {
                for (term, total) in row.iter_mut().zip(&totals) {
                    *term /= total;
                }
            }
        },
    );
}
