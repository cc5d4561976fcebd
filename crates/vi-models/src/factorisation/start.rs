//! A start for the factors, by EM. Gradient steps alone are slow to tell the factors apart.

use vi_stats::simd::vectorized;
use vi_stats::special::{exp, ln};
use vi_stats::{Matrix, Rng};

use super::FactorPrior;
use super::lines::Lines;
use super::priors::{Priors, Sizes, WEAK_SHAPE, Weights};

/// Sweeps that ignore the constraints on θ, and then sweeps that keep them.
const FREE_SWEEPS: usize = 100;
const CONSTRAINED_SWEEPS: usize = 400;
/// The most of its last move that an entry repeats, and the most that it is multiplied by in that.
const MOMENTUM: f64 = 0.98;
const LARGEST_LEAP: f64 = 1.5;
/// Keeps every entry off zero, which multiplicative updates never leave.
const PSEUDOCOUNT: f64 = 0.1;
/// To start with, each column of an increasing θ is about this many times the one before.
const RISE: f64 = 2.0;

/// θ, times the rows' sizes if they have any, and β, row-major.
pub(super) fn factors(
    counts: &Matrix,
    rank: usize,
    priors: Priors,
    sizes: &Sizes,
    rng: &mut Rng,
) -> (Vec<f64>, Vec<f64>) {
    // From outside the pool, each sweep would wait for the workers to wake.
    rayon::scope(|_| match priors {
        Priors::Given(prior) => under_given(Em::new(counts, rank, rng), prior),
        Priors::Scaled(weights) => under_scaled(Em::new(counts, rank, rng), weights, sizes),
    })
}

/// The same θ for known factors `beta`, under the default priors.
pub(super) fn weights(counts: &Matrix, beta: &[f64], weights: Weights, sizes: &Sizes) -> Vec<f64> {
    let (rank, rows) = (beta.len() / counts.columns(), Lines::rows(counts));
    let (rates, mut last) = (weight_rates(weights, rank, sizes), Vec::new());
    let mut theta = Vec::from_iter(rates.iter().flat_map(|rate| vec![WEAK_SHAPE / rate; rank]));
    rayon::scope(|_| {
        for sweep in 0..CONSTRAINED_SWEEPS {
            leap(&mut theta, &mut last, momentum(sweep));
            rows.update(&mut theta, beta, |row, entries, pulls, exposures| {
                update_gamma(entries, pulls, exposures, (WEAK_SHAPE, rates[row]));
            });
        }
    });
    theta
}

/// Independent gammas with these rates are near enough to a size times Dirichlet shares.
fn weight_rates(weights: Weights, rank: usize, sizes: &Sizes) -> Vec<f64> {
    sizes.row_rates().iter().map(|rate| rate * rank as f64 / weights.total(rank)).collect()
}

fn under_scaled(mut em: Em, weights: Weights, sizes: &Sizes) -> (Vec<f64>, Vec<f64>) {
    let (rank, shape) = (em.rank, weights.beta_shape());
    let (row_rates, rates) =
        (weight_rates(weights, rank, sizes), sizes.column_rates(weights, rank));
    em.theta.iter_mut().enumerate().for_each(|(at, x)| *x *= WEAK_SHAPE / row_rates[at / rank]);
    em.beta.iter_mut().enumerate().for_each(|(at, x)| *x *= shape / rates[at / rank]);
    for sweeps in [FREE_SWEEPS, CONSTRAINED_SWEEPS] {
        em.sweep(
            sweeps,
            false,
            |column| (shape, rates[column]),
            |row, entries, pulls, exposures| {
                update_gamma(entries, pulls, exposures, (WEAK_SHAPE, row_rates[row]));
            },
        );
        // The counts say nothing of how a factor's scale is split, so sweeps hardly move that.
        let surplus = WEAK_SHAPE * row_rates.len() as f64 - shape * rates.len() as f64;
        let best = |k: usize| {
            let cost = |entries: &[f64], rates: &[f64]| -> f64 {
                entries[k..].iter().step_by(rank).zip(rates).map(|(x, rate)| x * rate).sum()
            };
            // The c that maximises surplus ln c - up c - down / c.
            let (up, down) = (cost(&em.theta, &row_rates), cost(&em.beta, &rates));
            (surplus + (surplus * surplus + 4.0 * up * down).sqrt()) / (2.0 * up)
        };
        em.rescale(&Vec::from_iter((0..rank).map(best)));
    }
    (em.theta, em.beta)
}

fn under_given(mut em: Em, prior: FactorPrior) -> (Vec<f64>, Vec<f64>) {
    let weak = (PSEUDOCOUNT, PSEUDOCOUNT);
    em.sweep(
        FREE_SWEEPS,
        false,
        |_| weak,
        |_, row, pulls, exposures| update_gamma(row, pulls, exposures, weak),
    );
    match prior {
        FactorPrior::GammaPoisson { theta: (_, rate), beta: (_, beta_rate) } => {
            em.order();
            em.balance(rate, beta_rate);
        }
        FactorPrior::DirichletExponential { .. } => em.normalise(),
    }
    let is_increasing = matches!(prior, FactorPrior::GammaPoisson { .. });
    em.sweep(
        CONSTRAINED_SWEEPS,
        is_increasing,
        |_| prior.beta(),
        |_, row, pulls, exposures| match prior {
            FactorPrior::GammaPoisson { theta: (_, rate), .. } => {
                update_increasing(row, pulls, exposures, rate)
            }
            FactorPrior::DirichletExponential { concentration, .. } => {
                update_simplex(row, pulls, exposures, concentration)
            }
        },
    );
    (em.theta, em.beta)
}

struct Em {
    rows: Lines,
    columns: Lines,
    rank: usize,
    theta: Vec<f64>,
    beta: Vec<f64>,
}

impl Em {
    fn new(counts: &Matrix, rank: usize, rng: &mut Rng) -> Self {
        let (rows, columns) = rayon::join(|| Lines::rows(counts), || Lines::columns(counts));
        let mut random = |lines: usize| (0..lines * rank).map(|_| rng.normal().exp()).collect();
        Self { rows, columns, rank, theta: random(counts.rows()), beta: random(counts.columns()) }
    }

    /// Updates θ and β in turn, with Nesterov's momentum in their logs, or in those of an increasing
    /// θ's gaps. That is about ten times as quick as EM alone.
    fn sweep(
        &mut self,
        sweeps: usize,
        is_increasing: bool,
        beta_prior: impl Fn(usize) -> (f64, f64) + Sync,
        update: impl Fn(usize, &mut [f64], &[f64], &[f64]) + Sync,
    ) {
        let (mut last_theta, mut last_beta) = (Vec::new(), Vec::new());
        let run = if is_increasing { self.rank } else { 1 };
        for sweep in 0..sweeps {
            let momentum = momentum(sweep);
            for row in self.theta.chunks_exact_mut(run) {
                (1..run).rev().for_each(|k| row[k] -= row[k - 1]);
            }
            leap(&mut self.theta, &mut last_theta, momentum);
            self.theta.chunks_exact_mut(run).for_each(accumulate);
            self.rows.update(&mut self.theta, &self.beta, &update);
            leap(&mut self.beta, &mut last_beta, momentum);
            self.columns.update(
                &mut self.beta,
                &self.theta,
                |column, entries, pulls, exposures| {
                    update_gamma(entries, pulls, exposures, beta_prior(column));
                },
            );
        }
    }

    fn theta_means(&self) -> Vec<f64> {
        let total = |k: usize| self.theta[k..].iter().step_by(self.rank).sum::<f64>();
        (0..self.rank).map(|k| total(k) / (self.theta.len() / self.rank) as f64).collect()
    }

    /// Multiplies each column of θ by its factor, and leaves the rates as they are.
    fn rescale(&mut self, factors: &[f64]) {
        self.theta
            .iter_mut()
            .zip(factors.iter().cycle())
            .for_each(|(theta, factor)| *theta *= factor);
        self.beta.iter_mut().zip(factors.iter().cycle()).for_each(|(beta, factor)| *beta /= factor);
    }

    fn order(&mut self) {
        // However many factors there are, their scales span no more than those of ten.
        let rise = RISE.powf((10.0 / self.rank as f64).min(1.0));
        let means = self.theta_means().into_iter().zip(0..);
        self.rescale(&means.map(|(mean, k)| rise.powi(k) / mean).collect::<Vec<_>>());
        for row in self.theta.chunks_exact_mut(self.rank) {
            (1..row.len()).rev().for_each(|k| row[k - 1] = row[k - 1].min(row[k] / rise.powf(0.1)));
        }
    }

    /// Splits the scale of the rates between θ and β as their priors' rates prefer.
    fn balance(&mut self, theta_rate: f64, beta_rate: f64) {
        let [theta, beta] = [&self.theta, &self.beta].map(|entries| entries.iter().sum::<f64>());
        self.rescale(&vec![(beta * beta_rate / (theta * theta_rate)).sqrt(); self.rank]);
    }

    fn normalise(&mut self) {
        let factors = self.theta_means().into_iter().map(|mean| 1.0 / (mean * self.rank as f64));
        self.rescale(&factors.collect::<Vec<_>>());
        self.theta.chunks_exact_mut(self.rank).for_each(normalise);
    }
}

fn momentum(sweep: usize) -> f64 {
    (sweep.saturating_sub(2) as f64 / (sweep + 1) as f64).min(MOMENTUM)
}

fn leap(entries: &mut [f64], last: &mut Vec<f64>, momentum: f64) {
    let before = std::mem::replace(last, entries.to_vec());
    if momentum == 0.0 {
        return;
    }
    vectorized(
        #[inline(always)]
        || {
            for (entry, before) in entries.iter_mut().zip(&before) {
                *entry *=
                    exp(momentum * ln(*entry / before)).clamp(1.0 / LARGEST_LEAP, LARGEST_LEAP);
            }
        },
    );
}

fn accumulate(gaps: &mut [f64]) {
    (1..gaps.len()).for_each(|k| gaps[k] += gaps[k - 1]);
}

fn normalise(row: &mut [f64]) {
    let total: f64 = row.iter().sum();
    row.iter_mut().for_each(|entry| *entry /= total);
}

/// The mode in the logs, given the counts that the entries explain.
fn update_gamma(entries: &mut [f64], pulls: &[f64], exposures: &[f64], (shape, rate): (f64, f64)) {
    for (entry, (pull, exposure)) in entries.iter_mut().zip(pulls.iter().zip(exposures)) {
        *entry = (*entry * pull + shape.max(PSEUDOCOUNT)) / (exposure + rate);
    }
}

/// The same for the gaps of an increasing row, each of which adds to every later entry.
fn update_increasing(row: &mut [f64], pulls: &[f64], exposures: &[f64], rate: f64) {
    let (mut pull, mut exposure) = (0.0, 0.0);
    for k in (0..row.len()).rev() {
        (pull, exposure) = (pull + pulls[k], exposure + exposures[k] + rate);
        let gap = row[k] - if k > 0 { row[k - 1] } else { 0.0 };
        row[k] = (gap * pull + 1.0) / exposure;
    }
    accumulate(row);
}

/// The same on the simplex: entry k is (count + α) / (exposure + λ), for the λ that makes a sum of 1.
fn update_simplex(row: &mut [f64], pulls: &[f64], exposures: &[f64], concentration: f64) {
    const NEWTON_STEPS: usize = 12;
    row.iter_mut()
        .zip(pulls)
        .for_each(|(entry, pull)| *entry = *entry * pull + concentration.max(PSEUDOCOUNT));
    let terms = || row.iter().zip(exposures);
    // From here the sum is at least 1, and Newton's steps on its reciprocal only rise.
    let mut multiplier = terms().map(|(count, exposure)| count - exposure).fold(f64::MIN, f64::max);
    for _ in 0..NEWTON_STEPS {
        let (total, slope) = terms().fold((0.0, 0.0), |(total, slope), (count, exposure)| {
            let inverse = 1.0 / (exposure + multiplier);
            (total + count * inverse, slope + count * inverse * inverse)
        });
        multiplier += total * (total - 1.0) / slope;
        // The next error is about the square of this one.
        if total - 1.0 < 1e-6 {
            break;
        }
    }
    row.iter_mut().zip(exposures).for_each(|(entry, exposure)| *entry /= exposure + multiplier);
    normalise(row);
}
