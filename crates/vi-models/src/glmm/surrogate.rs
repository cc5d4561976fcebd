//! The Gaussian term that stands in for each row's likelihood: its expected curvature and slope
//! under the current approximation, found in turn with the mode of the log sds.

use rayon::prelude::*;
use vi_stats::Rng;
use vi_stats::internal::Units;
use vi_stats::simd::{dot, sum, vectorized};
use vi_stats::special::{exp, ln_phi, sigmoid};

use super::conditional::{Blocks, Conditional, Factored, Level};
use super::lanes::{LANES, Lanes};
use super::outers::Outers;
use super::triangle::start;
use super::{Family, Glmm, RegressionData};

/// The precision that stands for a flat prior, so that collinear columns can still be factored.
const NEARLY_FLAT: f64 = 1e-6;
/// Each density evaluation factors a dense matrix over the terms outside the largest group.
const LARGEST_REST: usize = 150;
const ROUNDS: usize = 12;
/// Antithetic pairs of draws over which a row's terms are averaged.
const PAIRS: usize = 16;
/// How far each round moves the terms; a full step can oscillate on sparse counts.
const DAMPING: f64 = 0.7;

/// The rows in standardised units.
struct Rows<'a> {
    data: &'a RegressionData,
    /// How often each row's Gaussian term counts.
    counts: Vec<f64>,
    blocks: Blocks,
    /// `[rows, columns]`.
    dense: Vec<f64>,
    /// The part of each predictor that does not depend on x.
    known: Vec<f64>,
}

/// One row's -curvature η² / 2 + pull η, where η is its predictor.
#[derive(Clone, Copy)]
struct Term {
    curvature: f64,
    pull: f64,
}

impl<'a> Rows<'a> {
    fn new(data: &'a RegressionData, counts: Vec<f64>, units: &Units, blocks: Blocks) -> Self {
        let (raw, columns) = (data.matrix(), blocks.columns);
        let row = |row: usize| &raw[row * columns..][..columns];
        let dense = (0..data.rows() * columns)
            .map(|at| dot(row(at / columns), &units.matrix[at % columns * columns..][..columns]));
        let known = (0..data.rows()).map(|i| dot(row(i), &units.shift) + data.offset_at(i));
        Self { data, counts, dense: dense.collect(), known: known.collect(), blocks }
    }

    /// The terms of x in a row's predictor, with their multipliers.
    fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let dense = self.dense[row * self.blocks.columns..][..self.blocks.columns]
            .iter()
            .copied()
            .enumerate();
        let groups = self.data.groups().iter().zip(&self.blocks.groups);
        dense.chain(groups.map(move |(group, terms)| (terms.start + group.codes[row], 1.0)))
    }

    fn conditional(&self, terms: &[Term], prior: &(Vec<f64>, Vec<f64>)) -> Conditional {
        let (blocks, diagonal, order) =
            (self.blocks.clone(), self.blocks.diagonal(), self.blocks.rest());
        let mut levels =
            vec![Level { curvature: 0.0, pull: 0.0, cross: Vec::new() }; diagonal.len()];
        let mut cross = vec![0.0; diagonal.len() * order];
        let (mut rest, mut pulls, mut others) =
            (vec![0.0; start(order)], vec![0.0; order], Vec::new());
        for (row, (term, count)) in terms.iter().zip(&self.counts).enumerate() {
            let (weight, level) =
                (count * term.curvature, self.data.groups()[blocks.largest].codes[row]);
            let pull = count * term.pull - weight * self.known[row];
            levels[level].curvature += weight;
            levels[level].pull += pull;
            others.clear();
            self.entries(row)
                .filter(|(at, _)| !diagonal.contains(at))
                .for_each(|(at, x)| others.push((blocks.in_rest(at), x)));
            for (count, &(i, x)) in others.iter().enumerate() {
                pulls[i] += pull * x;
                cross[level * order + i] += weight * x;
                let row = &mut rest[start(i)..];
                others[..=count].iter().for_each(|&(j, other)| row[j] += weight * x * other);
            }
        }
        for (level, cross) in levels.iter_mut().zip(cross.chunks(order.max(1))) {
            level.cross.extend(cross.iter().copied().enumerate().filter(|(_, x)| *x != 0.0));
        }
        Conditional {
            blocks,
            outers: Outers::of(&levels),
            levels,
            rest,
            pulls,
            prior: prior.clone(),
        }
    }

    /// Moves each row's term towards its average over `draws` of x, which is `[terms, draws]`.
    fn update(&self, terms: &mut [Term], draws: &[[f64; 2 * PAIRS]], family: Family) {
        const ROWS_PER_TASK: usize = 256;
        terms.par_iter_mut().enumerate().with_min_len(ROWS_PER_TASK).for_each(|(row, term)| {
            let mut predictors = [self.known[row]; 2 * PAIRS];
            self.entries(row)
                .for_each(|(at, x)| vi_stats::simd::add_scaled(&mut predictors, x, &draws[at]));
            let next = expected_term(family, self.data.response().values[row], &predictors);
            term.curvature += DAMPING * (next.curvature - term.curvature);
            term.pull += DAMPING * (next.pull - term.pull);
        });
    }
}

/// The Gaussian term with the log likelihood's mean slope and curvature over `predictors`.
fn expected_term<const N: usize>(family: Family, y: f64, predictors: &[f64; N]) -> Term {
    let (sign, mut slopes, mut curvatures) = (2.0 * y - 1.0, [0.0; N], [0.0; N]);
    vectorized(
        #[inline(always)]
        || match family {
            Family::Logit => {
                for at in 0..N {
                    let chance = sigmoid(predictors[at]);
                    (slopes[at], curvatures[at]) = (y - chance, chance * (1.0 - chance));
                }
            }
            Family::Probit => {
                for at in 0..N {
                    let hazard = ln_phi(sign * predictors[at]).1;
                    slopes[at] = sign * hazard;
                    curvatures[at] = hazard * (hazard + sign * predictors[at]);
                }
            }
            Family::Poisson => {
                for at in 0..N {
                    let rate = exp(predictors[at]);
                    (slopes[at], curvatures[at]) = (y - rate, rate);
                }
            }
            _ => (slopes, curvatures) = (predictors.map(|predictor| y - predictor), [1.0; N]),
        },
    );
    let mean = |values: &[f64; N]| sum(values) / N as f64;
    Term {
        curvature: mean(&curvatures),
        pull: mean(&slopes) + mean(&curvatures) * mean(predictors),
    }
}

/// `counts`, but zero for the rows of a one-sided level (all 0, or all 1) in a factor with few levels.
///
/// Such a level is bounded on one side only, so its spread grows with its factor's sd, which few
/// levels leave long-tailed. A Gaussian term would hold the level still, and its noise would inherit
/// that tail. With none, it is non-centred.
fn two_sided_counts(data: &RegressionData, counts: &[f64], family: Family) -> Vec<f64> {
    const FEW_LEVELS: usize = 10;
    let extremes: &[f64] = match family {
        Family::Poisson => &[0.0],
        Family::Logit | Family::Probit => &[0.0, 1.0],
        _ => &[],
    };
    let mut counts = counts.to_vec();
    for group in data.groups().iter().filter(|group| group.levels.len() < FEW_LEVELS) {
        for level in 0..group.levels.len() {
            let rows = || (0..data.rows()).filter(|&row| group.codes[row] == level);
            if extremes
                .iter()
                .any(|&extreme| rows().all(|row| data.response().values[row] == extreme))
            {
                rows().for_each(|row| counts[row] = 0.0);
            }
        }
    }
    counts
}

/// The conditional Gaussian of a model with groups, unless it would be too costly or is not finite.
pub(super) fn conditional(
    settings: &Glmm,
    data: &RegressionData,
    counts: &[f64],
    units: &Units,
) -> Option<Conditional> {
    let mut end = data.columns().len();
    let ranges = data.groups().iter().map(|group| {
        end += group.levels.len();
        end - group.levels.len()..end
    });
    let groups: Vec<_> = ranges.collect();
    let largest = (0..groups.len()).max_by_key(|&group| groups[group].len())?;
    let blocks = Blocks { columns: data.columns().len(), groups, largest };
    if blocks.rest() > LARGEST_REST {
        return None;
    }
    let (rows, prior, family) = (
        Rows::new(data, two_sided_counts(data, counts, settings.family), units, blocks),
        units.quadratic(settings.coefficient_prior, NEARLY_FLAT),
        settings.family,
    );
    let first = |&y: &f64| {
        expected_term(family, y, &[if family == Family::Poisson { (y + 0.5).ln() } else { 0.0 }])
    };
    let mut terms: Vec<Term> = data.response().values.iter().map(first).collect();
    let mut conditional = rows.conditional(&terms, &prior);
    if family == Family::Gaussian {
        return Some(conditional);
    }

    let width = rows.blocks.width();
    let noise = Rng::new(0).normals(PAIRS * width);
    let paired =
        noise.chunks(width).flat_map(|row| row.iter().copied().chain(row.iter().map(|z| -z)));
    let noise: Vec<f64> = paired.collect();
    let mut log_sds =
        vec![settings.scale_prior.plausible(units.response).ln(); data.groups().len()];
    let (mut draws, mut x) = (vec![[0.0; 2 * PAIRS]; width], vec![Lanes::ZERO; width]);
    for round in 0..ROUNDS {
        for axis in 0..log_sds.len() {
            let step = 0.7_f64.powi(round as i32);
            log_sds[axis] = climb(log_sds[axis], step, |trials| {
                let priors =
                    Lanes(settings.scale_prior.log_densities_of_logs(trials.0, units.response));
                log_marginal(&conditional, &log_sds, axis, trials) + priors
            });
        }
        let factored = factor(&conditional, log_sds.iter().copied().map(Lanes::from));
        for (block, noise) in noise.chunks(LANES * width).enumerate() {
            let noise = Lanes::from_rows(noise, width);
            vectorized(
                #[inline(always)]
                || conditional.transport(&factored, &noise, &mut x),
            );
            for (term, x) in draws.iter_mut().zip(&x) {
                term[block * LANES..][..LANES].copy_from_slice(&x.0);
            }
        }
        rows.update(&mut terms, &draws, family);
        conditional = rows.conditional(&terms, &prior);
    }
    let factored = factor(&conditional, log_sds.into_iter().map(Lanes::from));
    let is_finite = conditional.explained(&factored).0[0].is_finite();
    is_finite.then_some(conditional)
}

fn factor(conditional: &Conditional, log_sds: impl Iterator<Item = Lanes>) -> Factored {
    let precisions = Vec::from_iter(log_sds.map(|log_sd| (log_sd * -2.0).map(f64::exp)));
    vectorized(
        #[inline(always)]
        || conditional.factor(&precisions),
    )
}

/// The log likelihood with x integrated out, up to a constant, at `trials` of one of the log sds.
fn log_marginal(conditional: &Conditional, log_sds: &[f64], axis: usize, trials: Lanes) -> Lanes {
    let moved = |(at, &log_sd): (usize, &f64)| if at == axis { trials } else { log_sd.into() };
    let factored = factor(conditional, log_sds.iter().enumerate().map(moved));
    let integral = vectorized(
        #[inline(always)]
        || conditional.explained(&factored) * 0.5 + factored.log_jacobian(),
    );
    integral - trials * conditional.blocks.groups[axis].len() as f64
}

/// Takes up to a few steps from `point` in one direction, for as long as they gain.
fn climb(point: f64, step: f64, objective: impl Fn(Lanes) -> Lanes) -> f64 {
    const REACH: usize = (LANES - 1) / 2;
    let trials = Lanes(std::array::from_fn(|lane| point + step * (lane as f64 - REACH as f64)));
    let values = objective(trials).map(|x| if x.is_nan() { f64::NEG_INFINITY } else { x }).0;
    let mut best = REACH;
    while best < 2 * REACH && values[best + 1] > values[best] {
        best += 1;
    }
    while best > 0 && values[best - 1] > values[best] {
        best -= 1;
    }
    trials.0[best]
}
