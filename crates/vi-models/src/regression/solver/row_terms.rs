//! The Gaussian term that stands in for each row's likelihood, summed over all the rows.

use rayon::prelude::*;
use vi_core::{InputError, Share};
use vi_design::internal::{DesignMatrix, Units};
use vi_design::{AnyFamily, CoefficientPrior, Observed, RegressionData, Responses};
use vi_math::dense;
use vi_math::simd::{add_scaled, sum};
use vi_math::triangle::start;

use super::conditional::{Blocks, Conditional, Level};
use super::outer_products::OuterProducts;

/// The precision that stands for a flat prior, so that collinear columns can still be factored.
const NEARLY_FLAT: f64 = 1e-6;
/// Antithetic pairs of draws over which a row's term is averaged.
pub(super) const PAIRS: usize = 16;
const ROWS_PER_TASK: usize = 256;

/// One row's -curvature η² / 2 + pull η, where η is its predictor.
#[derive(Clone, Copy)]
struct Term {
    curvature: f64,
    pull: f64,
}

pub(super) struct RowTerms<'a> {
    data: &'a Share<'a, RegressionData>,
    units: &'a Units,
    family: &'a AnyFamily,
    /// The family's, as they are taken to be.
    parameters: Vec<f64>,
    pub blocks: Blocks,
    /// For each term of x, whether its level's rows are left out.
    is_one_sided: Vec<bool>,
}

impl<'a> RowTerms<'a> {
    pub fn new(
        data: &'a Share<'a, RegressionData>,
        units: &'a Units,
        family: &'a AnyFamily,
        blocks: Blocks,
    ) -> Result<Self, InputError> {
        // Each draw weights the terms by the scale of its own noise.
        let unit = if family.noise_scale().is_some() { 1.0 } else { units.response };
        let parameters = family.typical_parameters(unit);
        let is_one_sided = one_sided(data, &blocks, family.responses())?;
        Ok(Self { data, units, family, parameters, blocks, is_one_sided })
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
        (data, matrix): (&RegressionData, &DesignMatrix),
        row: usize,
    ) -> impl Iterator<Item = (usize, f64)> {
        let groups = data.groups().iter().zip(&self.blocks.groups);
        let effects =
            groups.map(move |(group, terms)| (terms.start + group.codes[row], group.entry(row)));
        matrix.row(row).iter().copied().enumerate().chain(effects)
    }

    fn term(
        &self,
        batch @ (_, matrix): (&RegressionData, &DesignMatrix),
        row: usize,
        draws: Option<&[[f64; 2 * PAIRS]]>,
    ) -> Term {
        let y = [matrix.y[row], matrix.companions[row]];
        let Some(draws) = draws else {
            return self.expected_term(y, &[self.family.starting_predictor(y[0])]);
        };
        let mut predictors = [matrix.known[row]; 2 * PAIRS];
        self.entries(batch, row).for_each(|(at, x)| add_scaled(&mut predictors, x, &draws[at]));
        self.expected_term(y, &predictors)
    }

    /// The Gaussian term with the log likelihood's mean slope and curvature over `predictors`.
    fn expected_term<const N: usize>(
        &self,
        [y, companion]: [f64; 2],
        predictors: &[f64; N],
    ) -> Term {
        let mut parts = [[0.0; N]; 3];
        let outputs = parts.each_mut().map(|part| &mut part[..]);
        let (y, companions) = ([y; N], [companion; N]);
        self.family.log_likelihoods(
            Observed::new(&y, &companions),
            predictors,
            &self.parameters,
            outputs,
        );
        let mean = |values: &[f64; N]| sum(values) / N as f64;
        let curvature = mean(&parts[2]).max(0.0);
        Term { curvature, pull: mean(&parts[1]) + curvature * mean(predictors) }
    }

    fn add(&self, data: &RegressionData, draws: Option<&[[f64; 2 * PAIRS]]>, sums: &mut [f64]) {
        let (blocks, diagonal, order) = (&self.blocks, self.blocks.diagonal(), self.blocks.rest());
        let (levels, rest) = sums.split_at_mut(diagonal.len() * (2 + order));
        let ((rest, pulls), mut others) = (rest.split_at_mut(start(order)), Vec::new());
        let (matrix, largest) =
            (DesignMatrix::new(data, self.units), &data.groups()[blocks.largest]);
        let batch = (data, &matrix);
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
            let pull = count * term.pull - weight * matrix.known[row];
            let (level, own) =
                (&mut levels[largest.codes[row] * (2 + order)..], largest.entry(row));
            level[0] += weight * own * own;
            level[1] += pull * own;
            for (count, &(i, x)) in others.iter().enumerate() {
                pulls[i] += pull * x;
                level[2 + i] += weight * own * x;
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
            outers: OuterProducts::of(&Vec::from_iter(levels.iter().map(|level| &level.cross[..]))),
            levels,
            rest: rest[..start(order)].to_vec(),
            pulls: rest[start(order)..].to_vec(),
            prior: prior.clone(),
        }
    }
}

/// `prior` on the standardised coefficients as -xᵀQx / 2 + bᵀx: Q, row-major, and b.
pub(super) fn prior_terms(prior: CoefficientPrior, units: &Units) -> (Vec<f64>, Vec<f64>) {
    let (precision, mean) = prior.in_units(units).standardised(units, NEARLY_FLAT);
    let pulls = dense::apply(&precision, &mean);
    (precision, pulls)
}

/// Marks each level whose responses are all 0, or all 1, in a factor with few levels.
///
/// Such a level is bounded on one side only, so its spread grows with its factor's sd, which few
/// levels leave long-tailed. A Gaussian term would hold the level still, and its noise would inherit
/// that tail. With none, it is non-centred.
fn one_sided(
    data: &Share<RegressionData>,
    blocks: &Blocks,
    responses: Responses,
) -> Result<Vec<bool>, InputError> {
    const FEW_LEVELS: usize = 10;
    let mut is_one_sided = vec![false; blocks.width()];
    let few = || blocks.groups.iter().enumerate().filter(|(_, terms)| terms.len() < FEW_LEVELS);
    if responses.is_continuous() || few().next().is_none() {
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
            counts[at][1] == 0.0 || (counts[at][0] == 0.0 && responses == Responses::Binary);
    }
    Ok(is_one_sided)
}
