//! The Gaussian term that stands in for each row's likelihood, summed over all the rows.

use rayon::prelude::*;
use vi_core::{InputError, Share};
use vi_stats::internal::Units;
use vi_stats::simd::{add_scaled, sum, vectorized};
use vi_stats::special::{exp, ln_phi, sigmoid};

use super::conditional::{Blocks, Conditional, Level};
use super::outers::Outers;
use super::triangle::start;
use super::{Family, RegressionData};

/// The precision that stands for a flat prior, so that collinear columns can still be factored.
pub(super) const NEARLY_FLAT: f64 = 1e-6;
/// Antithetic pairs of draws over which a row's term is averaged.
pub(super) const PAIRS: usize = 16;
const ROWS_PER_TASK: usize = 256;

/// One row's -curvature η² / 2 + pull η, where η is its predictor.
#[derive(Clone, Copy)]
pub(super) struct Term {
    pub curvature: f64,
    pub pull: f64,
}

pub(super) struct RowTerms<'a> {
    data: &'a Share<'a, RegressionData>,
    units: &'a Units,
    family: Family,
    pub blocks: Blocks,
    /// For each term of x, whether its level's rows are left out.
    is_one_sided: Vec<bool>,
}

impl<'a> RowTerms<'a> {
    pub fn new(
        data: &'a Share<'a, RegressionData>,
        units: &'a Units,
        family: Family,
        blocks: Blocks,
    ) -> Result<Self, InputError> {
        Ok(Self { is_one_sided: one_sided(data, &blocks, family)?, data, units, family, blocks })
    }

    /// The terms, each averaged over `draws` of x, `[terms, draws]`, or else taken at a guess. Their
    /// sums lie end to end: for each level its curvature, pull and cross terms; then the rest's
    /// triangle; then the rest's pulls.
    pub fn sums(&self, draws: Option<&[[f64; 2 * PAIRS]]>) -> Result<Vec<f64>, InputError> {
        let (levels, order) = (self.blocks.diagonal().len(), self.blocks.rest());
        let mut sums = vec![0.0; levels * (2 + order) + start(order) + order];
        self.data.check(|batch| {
            self.add(batch, draws, &mut sums);
            Ok(())
        })?;
        self.data.team().sum(&mut sums).map(|()| sums)
    }

    /// The terms of x in a row's predictor, with their multipliers.
    fn entries(
        &self,
        (data, regressors): (&RegressionData, &[f64]),
        row: usize,
    ) -> impl Iterator<Item = (usize, f64)> {
        let dense = regressors[row * self.blocks.columns..][..self.blocks.columns].iter();
        let groups = data.groups().iter().zip(&self.blocks.groups);
        let effects = groups.map(move |(group, terms)| (terms.start + group.codes[row], 1.0));
        dense.copied().enumerate().chain(effects)
    }

    fn term(
        &self,
        batch @ (data, _): (&RegressionData, &[f64]),
        row: usize,
        draws: Option<&[[f64; 2 * PAIRS]]>,
    ) -> Term {
        let y = data.response().values[row];
        let Some(draws) = draws else {
            return expected_term(self.family, y, &[guess(self.family, y)]);
        };
        let mut predictors = [self.units.level + data.offset_at(row); 2 * PAIRS];
        self.entries(batch, row).for_each(|(at, x)| add_scaled(&mut predictors, x, &draws[at]));
        expected_term(self.family, y, &predictors)
    }

    fn add(&self, data: &RegressionData, draws: Option<&[[f64; 2 * PAIRS]]>, sums: &mut [f64]) {
        let (blocks, diagonal, order) = (&self.blocks, self.blocks.diagonal(), self.blocks.rest());
        let (levels, rest) = sums.split_at_mut(diagonal.len() * (2 + order));
        let ((rest, pulls), mut others) = (rest.split_at_mut(start(order)), Vec::new());
        let regressors = self.units.regressors(data, 0..data.rows());
        let batch = (data, &regressors[..]);
        let rows = (0..data.rows()).into_par_iter().with_min_len(ROWS_PER_TASK);
        let terms: Vec<Term> = rows.map(|row| self.term(batch, row, draws)).collect();
        for (row, (term, count)) in terms.iter().zip(data.counts()).enumerate() {
            others.clear();
            others.extend(self.entries(batch, row));
            if others.iter().any(|&(at, _)| self.is_one_sided[at]) {
                continue;
            }
            others.retain(|(at, _)| !diagonal.contains(at));
            others.iter_mut().for_each(|(at, _)| *at = blocks.in_rest(*at));
            let weight = count * term.curvature;
            let pull = count * term.pull - weight * (self.units.level + data.offset_at(row));
            let level = &mut levels[data.groups()[blocks.largest].codes[row] * (2 + order)..];
            level[0] += weight;
            level[1] += pull;
            for (count, &(i, x)) in others.iter().enumerate() {
                pulls[i] += pull * x;
                level[2 + i] += weight * x;
                let row = &mut rest[start(i)..];
                others[..=count].iter().for_each(|&(j, other)| row[j] += weight * x * other);
            }
        }
    }

    pub fn conditional(&self, sums: &[f64], prior: &(Vec<f64>, Vec<f64>)) -> Conditional {
        let order = self.blocks.rest();
        let (levels, rest) = sums.split_at(self.blocks.diagonal().len() * (2 + order));
        let level = |sums: &[f64]| {
            let cross = sums[2..].iter().copied().enumerate().filter(|(_, x)| *x != 0.0);
            Level { curvature: sums[0], pull: sums[1], cross: cross.collect() }
        };
        let levels: Vec<Level> = levels.chunks_exact(2 + order).map(level).collect();
        Conditional {
            blocks: self.blocks.clone(),
            outers: Outers::of(&levels),
            levels,
            rest: rest[..start(order)].to_vec(),
            pulls: rest[start(order)..].to_vec(),
            prior: prior.clone(),
        }
    }
}

/// A predictor about which to expand a row's likelihood, before anything is known.
pub(super) fn guess(family: Family, y: f64) -> f64 {
    if family == Family::Poisson { (y + 0.5).ln() } else { 0.0 }
}

/// The Gaussian term with the log likelihood's mean slope and curvature over `predictors`.
pub(super) fn expected_term<const N: usize>(family: Family, y: f64, predictors: &[f64; N]) -> Term {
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

/// Marks each level whose responses are all 0, or all 1, in a factor with few levels.
///
/// Such a level is bounded on one side only, so its spread grows with its factor's sd, which few
/// levels leave long-tailed. A Gaussian term would hold the level still, and its noise would inherit
/// that tail. With none, it is non-centred.
fn one_sided(
    data: &Share<RegressionData>,
    blocks: &Blocks,
    family: Family,
) -> Result<Vec<bool>, InputError> {
    const FEW_LEVELS: usize = 10;
    let mut is_one_sided = vec![false; blocks.width()];
    let few = || blocks.groups.iter().enumerate().filter(|(_, terms)| terms.len() < FEW_LEVELS);
    if family == Family::Gaussian || few().next().is_none() {
        return Ok(is_one_sided);
    }
    // How many rows of each level are zero, and how many are not.
    let mut counts = vec![[0.0; 2]; blocks.width()];
    data.check(|batch| {
        for (group, terms) in few() {
            let rows = batch.groups()[group].codes.iter().zip(&batch.response().values);
            rows.for_each(|(code, &y)| counts[terms.start + code][usize::from(y > 0.0)] += 1.0);
        }
        Ok(())
    })?;
    data.team().sum(counts.as_flattened_mut())?;
    for at in few().flat_map(|(_, terms)| terms.clone()) {
        is_one_sided[at] =
            counts[at][1] == 0.0 || (counts[at][0] == 0.0 && family != Family::Poisson);
    }
    Ok(is_one_sided)
}
