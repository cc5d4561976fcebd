//! The Gaussian term that stands in for each row's likelihood: its expected curvature and slope
//! under the current approximation, found in turn with the mode of the log sds.

use faer::Mat;
use vi_stats::Rng;
use vi_stats::internal::Units;
use vi_stats::simd::{dot, vectorized};
use vi_stats::special::{exp, ln_phi, sigmoid};

use super::conditional::{Blocks, Conditional};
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
        let (blocks, levels) = (self.blocks.clone(), self.blocks.diagonal());
        let (mut diagonal, mut pulls) = (vec![0.0; levels.len()], vec![0.0; blocks.width()]);
        let (mut cross, mut rest) =
            (Mat::zeros(blocks.rest(), levels.len()), Mat::zeros(blocks.rest(), blocks.rest()));
        let mut others = Vec::new();
        for (row, (term, count)) in terms.iter().zip(&self.counts).enumerate() {
            let (weight, level) =
                (count * term.curvature, self.data.groups()[blocks.largest].codes[row]);
            self.entries(row).for_each(|(at, x)| {
                pulls[at] += x * (count * term.pull - weight * self.known[row])
            });
            diagonal[level] += weight;
            others.clear();
            others.extend(
                self.entries(row)
                    .filter(|(at, _)| !levels.contains(at))
                    .map(|(at, x)| (blocks.in_rest(at), x)),
            );
            for &(i, x) in &others {
                cross[(i, level)] += weight * x;
                others.iter().for_each(|&(j, other)| rest[(j, i)] += weight * x * other);
            }
        }
        Conditional { blocks, diagonal, cross, rest, pulls, prior: prior.clone() }
    }

    /// Moves each row's term towards its average over `draws` of x, which is `[terms, draws]`.
    fn update(&self, terms: &mut [Term], draws: &[[f64; 2 * PAIRS]], family: Family) {
        for (row, term) in terms.iter_mut().enumerate() {
            let mut predictors = [self.known[row]; 2 * PAIRS];
            self.entries(row)
                .for_each(|(at, x)| vi_stats::simd::add_scaled(&mut predictors, x, &draws[at]));
            let next = expected_term(family, self.data.response().values[row], &predictors);
            term.curvature += DAMPING * (next.curvature - term.curvature);
            term.pull += DAMPING * (next.pull - term.pull);
        }
    }
}

/// The Gaussian term with the log likelihood's mean slope and curvature over `predictors`.
fn expected_term<const N: usize>(family: Family, y: f64, predictors: &[f64; N]) -> Term {
    let (sign, mut slopes, mut curvatures) = (2.0 * y - 1.0, [0.0; N], [0.0; N]);
    vectorized(
        #[inline(always)]
        || {
            for ((slope, curvature), &predictor) in
                slopes.iter_mut().zip(&mut curvatures).zip(predictors)
            {
                (*slope, *curvature) = match family {
                    Family::Logit => {
                        (y - sigmoid(predictor), sigmoid(predictor) * (1.0 - sigmoid(predictor)))
                    }
                    Family::Probit => {
                        let hazard = ln_phi(sign * predictor).1;
                        (sign * hazard, hazard * (hazard + sign * predictor))
                    }
                    Family::Poisson => (y - exp(predictor), exp(predictor)),
                    _ => (y - predictor, 1.0),
                };
            }
        },
    );
    let mean = |values: &[f64; N]| values.iter().sum::<f64>() / N as f64;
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
    let mut log_sds =
        vec![settings.scale_prior.plausible(units.response).ln(); data.groups().len()];
    let (mut draws, mut x) = (vec![[0.0; 2 * PAIRS]; width], vec![0.0; width]);
    for round in 0..ROUNDS {
        climb(&mut log_sds, 0.7_f64.powi(round as i32), |log_sds| {
            log_marginal(&conditional, settings, units, log_sds)
        });
        let factored = conditional.factor(&log_sds)?;
        for draw in 0..2 * PAIRS {
            let side = if draw % 2 == 0 { 1.0 } else { -1.0 };
            let noise: Vec<f64> =
                noise[draw / 2 * width..][..width].iter().map(|z| side * z).collect();
            factored.transport(&noise, &mut x);
            draws.iter_mut().zip(&x).for_each(|(term, x)| term[draw] = *x);
        }
        rows.update(&mut terms, &draws, family);
        conditional = rows.conditional(&terms, &prior);
    }
    let is_finite = conditional
        .factor(&log_sds)
        .is_some_and(|factored| factored.centre.iter().all(|x| x.is_finite()));
    is_finite.then_some(conditional)
}

/// The log density of the log sds with x integrated out, up to a constant.
fn log_marginal(conditional: &Conditional, settings: &Glmm, units: &Units, log_sds: &[f64]) -> f64 {
    conditional.factor(log_sds).map_or(f64::NEG_INFINITY, |factored| {
        let priors = log_sds.iter().zip(&conditional.blocks.groups).map(|(&log_sd, levels)| {
            settings.scale_prior.log_density_of_log(log_sd, units.response)
                - levels.len() as f64 * log_sd
        });
        0.5 * dot(&factored.centre, &factored.centre)
            + factored.log_jacobian()
            + priors.sum::<f64>()
    })
}

/// Takes up to a few steps along each axis, for as long as they gain.
fn climb(point: &mut [f64], step: f64, objective: impl Fn(&[f64]) -> f64) {
    let mut best = objective(point);
    for (axis, step) in (0..point.len()).flat_map(|axis| [(axis, step), (axis, -step)]) {
        for _ in 0..3 {
            point[axis] += step;
            let value = objective(point);
            if value.is_nan() || value <= best {
                point[axis] -= step;
                break;
            }
            best = value;
        }
    }
}
