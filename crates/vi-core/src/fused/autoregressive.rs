//! One layer of an autoregressive flow, as one autodiff node with SIMD across the draws.
//!
//! Output i is shift + exp(log scale) × input i. Those two, and each hidden unit, are weighted sums of
//! the *features* so far: a 1, and for each earlier input itself, its square and its hidden units.
//! Both directions go coordinate by coordinate, and so cost the same.

use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::{sum, vectorized};
use vi_math::special::exp;
use vi_runtime::Rng;

use super::node;
use crate::Batch;

/// Features stop growing this far out, so that no stack of layers has explosive tails.
const REACH: f64 = 5.0;

#[derive(Clone, Copy)]
pub(crate) struct Network {
    pub dimension: usize,
    /// Units for each coordinate.
    pub hidden: usize,
    pub is_reversed: bool,
}

/// What the gradient needs of eight draws.
struct Pass {
    features: Vec<Lanes>,
    /// For each coordinate, its input and its scale.
    steps: Vec<[Lanes; 2]>,
}

#[inline(always)]
fn each(x: Lanes, function: impl Fn(f64) -> f64) -> Lanes {
    let mut result = x;
    for lane in 0..LANES {
        result.0[lane] = function(x.0[lane]);
    }
    result
}

/// Sums are divided by the root of their length, so that one step size suits every weight.
#[inline(always)]
fn combination(weights: &[f64], features: &[Lanes]) -> Lanes {
    let mut total = Lanes::ZERO;
    for (&feature, &weight) in features.iter().zip(weights) {
        total += feature * weight;
    }
    total * (weights.len() as f64).sqrt().recip()
}

impl Network {
    /// The features before coordinate `i`.
    fn known(&self, i: usize) -> usize {
        1 + i * (2 + self.hidden)
    }

    /// The lengths of coordinate `i`'s sums: its shift, its log scale, and then its hidden units,
    /// which the last does without.
    fn sums(&self, i: usize) -> impl Iterator<Item = usize> + use<> {
        let units = if i + 1 < self.dimension { self.hidden } else { 0 };
        [self.known(i); 2].into_iter().chain(std::iter::repeat_n(self.known(i) + 2, units))
    }

    /// How many weights it has.
    pub fn size(&self) -> usize {
        (0..self.dimension).flat_map(|i| self.sums(i)).sum()
    }

    /// Weights that change nothing, with hidden units that differ.
    pub fn identity(&self, rng: &mut Rng) -> Vec<f64> {
        let sums = (0..self.dimension).flat_map(|i| self.sums(i).enumerate());
        sums.flat_map(|(at, length)| if at < 2 { vec![0.0; length] } else { rng.normals(length) })
            .collect()
    }

    fn column(&self, i: usize) -> usize {
        if self.is_reversed { self.dimension - 1 - i } else { i }
    }

    /// Replaces `columns` by their images, and appends the log determinant.
    #[inline(always)]
    fn forward(&self, mut weights: &[f64], columns: &mut Vec<Lanes>, is_inverse: bool) -> Pass {
        let mut pass =
            Pass { features: Vec::with_capacity(self.known(self.dimension)), steps: Vec::new() };
        pass.features.push(1.0.into());
        let mut log_determinant = Lanes::ZERO;
        for i in 0..self.dimension {
            let mut next = |features: &[Lanes], length: usize| {
                let own;
                (own, weights) = weights.split_at(length);
                combination(own, features)
            };
            let (shift, log_scale) =
                (next(&pass.features, self.known(i)), next(&pass.features, self.known(i)));
            let (scale, given) = (each(log_scale, exp), &mut columns[self.column(i)]);
            let input = if is_inverse { (*given - shift) / scale } else { *given };
            *given = if is_inverse { input } else { shift + scale * input };
            log_determinant += log_scale;
            pass.steps.push([input, scale]);
            let seen = each(input, |x| x.clamp(-REACH, REACH));
            pass.features.extend([seen, (seen * seen - Lanes::from(1.0)) * 0.5]);
            for length in self.sums(i).skip(2) {
                let unit = each(next(&pass.features, length), |x| x / x.mul_add(x, 1.0).sqrt());
                pass.features.push(unit);
            }
        }
        columns.push(log_determinant * if is_inverse { -1.0 } else { 1.0 });
        pass
    }

    /// Turns the gradients in the outputs, `slopes`, into those in the inputs, and adds the weights'.
    #[inline(always)]
    fn backward(
        &self,
        weights: &[f64],
        pass: &Pass,
        slopes: &mut Vec<Lanes>,
        in_weights: &mut [Lanes],
        is_inverse: bool,
    ) {
        let Pass { features, steps } = pass;
        let in_determinant = slopes.pop().unwrap_or(Lanes::ZERO);
        let (mut in_features, mut end) = (vec![Lanes::ZERO; features.len()], weights.len());
        let mut pull = |in_features: &mut [Lanes], slope: Lanes, length: usize| {
            end -= length;
            let slope = slope * (length as f64).sqrt().recip();
            for (to, &weight) in in_features.iter_mut().zip(&weights[end..end + length]) {
                *to += slope * weight;
            }
            for (to, &feature) in in_weights.iter_mut().skip(end).zip(&features[..length]) {
                *to += slope * feature;
            }
        };
        for i in (0..self.dimension).rev() {
            let (known, [input, scale]) = (self.known(i), steps[i]);
            for at in (known + 2..known + self.sums(i).count()).rev() {
                let slope =
                    in_features[at] * each(features[at], |y| (1.0 - y * y) * (1.0 - y * y).sqrt());
                pull(&mut in_features, slope, known + 2);
            }
            let is_seen = each(input, |x| f64::from(x.abs() < REACH));
            let later = (in_features[known] + in_features[known + 1] * features[known]) * is_seen;
            let own = &mut slopes[self.column(i)];
            let (in_shift, in_log_scale, in_given) = if is_inverse {
                let total = *own + later;
                (total / scale * -1.0, (total * input + in_determinant) * -1.0, total / scale)
            } else {
                (*own, *own * scale * input + in_determinant, *own * scale + later)
            };
            *own = in_given;
            pull(&mut in_features, in_log_scale, known);
            pull(&mut in_features, in_shift, known);
        }
    }

    /// Each of the `rows` through the layer or its inverse, followed by the log determinant.
    pub fn apply(self, weights: &Batch, rows: &Batch, is_inverse: bool) -> Batch {
        let (numbers, width) = (weights.values(), self.dimension);
        let (is_tracked, moves_weights) =
            (weights.is_tracked() || rows.is_tracked(), weights.is_tracked());
        let (mut outputs, mut passes) = (vec![0.0; rows.draws() * (width + 1)], Vec::new());
        for (rows, outputs) in
            rows.values().chunks(LANES * width).zip(outputs.chunks_mut(LANES * (width + 1)))
        {
            let mut columns = Lanes::from_rows(rows, width);
            let pass = vectorized(
                #[inline(always)]
                || self.forward(&numbers, &mut columns, is_inverse),
            );
            Lanes::to_rows(&columns, outputs);
            passes.extend(is_tracked.then_some(pass));
        }
        let draws = rows.draws();
        node([weights, rows], outputs, &[draws, width + 1], move |upstream| {
            let mut in_weights = vec![Lanes::ZERO; if moves_weights { numbers.len() } else { 0 }];
            let mut in_rows = vec![0.0; draws * width];
            let blocks =
                upstream.chunks(LANES * (width + 1)).zip(in_rows.chunks_mut(LANES * width));
            for ((upstream, in_rows), pass) in blocks.zip(&passes) {
                // Spare lanes must add nothing to the weights' gradient.
                let lane = |at: usize, lane: usize| {
                    upstream.get(lane * (width + 1) + at).copied().unwrap_or(0.0)
                };
                let mut slopes = Vec::from_iter(
                    (0..=width).map(|at| Lanes(std::array::from_fn(|own| lane(at, own)))),
                );
                vectorized(
                    #[inline(always)]
                    || self.backward(&numbers, pass, &mut slopes, &mut in_weights, is_inverse),
                );
                Lanes::to_rows(&slopes, in_rows);
            }
            [in_weights.iter().map(|lanes| sum(&lanes.0)).collect(), in_rows]
        })
    }
}
