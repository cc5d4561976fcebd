//! From standard noise and the sds to the coefficients, the effects and their prior, as one node.

use vi_core::math::RowFunction;
use vi_design::CoefficientPrior;
use vi_design::internal::{NormalPrior, Units};
use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::vectorized;
use vi_math::special::{LN_SQRT_2PI, ln};

use super::conditional::{Conditional, Factored};

/// Takes the noise, each group's sd and any σ. Gives the standardised coefficients, the effects, the
/// log of their prior density times the Jacobian, and last the coefficients in the data's units.
pub(crate) struct Reparameterisation {
    conditional: Conditional,
    /// What each standardised coefficient adds to each coefficient, where that is not zero.
    rescaling: Vec<(usize, usize, f64)>,
    shift: Vec<f64>,
    prior: NormalPrior,
    /// The part of the log density that nothing changes.
    constant: f64,
    cost: usize,
}

pub(crate) struct Saved {
    factored: Factored,
    /// The noise, and then the sds.
    input: Vec<Lanes>,
    /// With the coefficients standardised.
    x: Vec<Lanes>,
    /// Of the coefficients, from their prior's mean.
    deviations: Vec<Lanes>,
}

impl Reparameterisation {
    pub fn new(conditional: Conditional, prior: CoefficientPrior, units: &Units) -> Self {
        let (columns, width) = (conditional.blocks.columns, conditional.blocks.width());
        let prior = prior.in_units(units);
        let entries = units.matrix.iter().enumerate().filter(|(_, entry)| **entry != 0.0);
        Self {
            rescaling: entries.map(|(at, &entry)| (at / columns, at % columns, entry)).collect(),
            shift: units.shift.clone(),
            prior,
            constant: prior.log_peak - (width - columns) as f64 * LN_SQRT_2PI,
            cost: conditional.work() / 4 + 4 * width,
            conditional,
        }
    }

    #[inline(always)]
    fn apply(&self, input: Vec<Lanes>) -> (Vec<Lanes>, Saved) {
        let blocks = &self.conditional.blocks;
        let (noise, sds) = input.split_at(blocks.width());
        let precisions = Vec::from_iter(sds.iter().map(|&sd| Lanes::ONE / (sd * sd)));
        let (factored, mut x) = (self.conditional.factor(&precisions), noise.to_vec());
        self.conditional.transport(&factored, noise, &mut x);

        let mut coefficients = Vec::from_iter(self.shift.iter().map(|&shift| Lanes::from(shift)));
        for &(from, to, entry) in &self.rescaling {
            coefficients[to] = coefficients[to].plus_product(x[from], entry);
        }
        let stated = if self.prior.is_standardised { &x } else { &coefficients };
        let deviations =
            Vec::from_iter(stated[..blocks.columns].iter().map(|&x| x - self.prior.mean));
        let mut density = factored.log_jacobian() + self.constant;
        for &deviation in &deviations {
            density -= deviation * (0.5 * self.prior.precision) * deviation;
        }
        for ((terms, &sd), &precision) in blocks.groups.iter().zip(sds).zip(&precisions) {
            let effects = &x[terms.clone()];
            density -=
                Lanes::dot(effects, effects) * precision * 0.5 + sd.map(ln) * terms.len() as f64;
        }
        let output = [&x[..], &[density], &coefficients].concat();
        (output, Saved { factored, input, x, deviations })
    }

    /// From the gradient in the output to that in the input.
    #[inline(always)]
    fn pull_back(&self, saved: &Saved, mut slopes: Vec<Lanes>) -> Vec<Lanes> {
        let (blocks, Saved { factored, input, x, deviations }) = (&self.conditional.blocks, saved);
        let ((noise, sds), in_density) = (input.split_at(x.len()), slopes[x.len()]);
        let mut in_coefficients = slopes.split_off(x.len() + 1);
        slopes.truncate(x.len());
        let stated = if self.prior.is_standardised { &mut slopes } else { &mut in_coefficients };
        for (slope, &deviation) in stated.iter_mut().zip(deviations) {
            *slope -= in_density * self.prior.precision * deviation;
        }
        for &(from, to, entry) in &self.rescaling {
            slopes[from] = slopes[from].plus_product(in_coefficients[to], entry);
        }

        let mut in_precisions = vec![Lanes::ZERO; sds.len()];
        for ((terms, &sd), in_precision) in blocks.groups.iter().zip(sds).zip(&mut in_precisions) {
            let (effects, pull) = (&x[terms.clone()], in_density / (sd * sd));
            for (slope, &effect) in slopes[terms.clone()].iter_mut().zip(effects) {
                *slope -= pull * effect;
            }
            *in_precision =
                (sd * sd * terms.len() as f64 - Lanes::dot(effects, effects)) * in_density * 0.5;
        }
        self.conditional.pull_back(
            factored,
            [noise, x],
            &mut slopes,
            in_density,
            &mut in_precisions,
        );
        slopes.extend(
            in_precisions.iter().zip(sds).map(|(&slope, &sd)| slope / (sd * sd) / sd * -2.0),
        );
        slopes
    }
}

impl RowFunction for Reparameterisation {
    type Saved = Saved;

    fn output_size(&self) -> usize {
        self.conditional.blocks.width() + 1 + self.shift.len()
    }

    fn rows_together(&self) -> usize {
        LANES
    }

    fn cost(&self) -> Option<usize> {
        Some(self.cost)
    }

    fn forward(&self, input: &[f64], output: &mut [f64]) -> Saved {
        let input = Lanes::from_rows(input, input.len() / (output.len() / self.output_size()));
        let (columns, saved) = vectorized(
            #[inline(always)]
            || self.apply(input),
        );
        Lanes::to_rows(&columns, output);
        saved
    }

    fn backward(&self, _: &[f64], saved: Saved, upstream: &[f64], gradient: &mut [f64]) {
        let slopes = Lanes::from_rows(upstream, self.output_size());
        let columns = vectorized(
            #[inline(always)]
            || self.pull_back(&saved, slopes),
        );
        Lanes::to_rows(&columns, gradient);
    }
}
