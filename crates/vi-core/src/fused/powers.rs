//! Σ n ln x over many pairs in which n is a small whole number, with one logarithm for each n.
//!
//! The x that share an n are multiplied. Only their mantissas are, so that no product overflows.

use std::f64::consts::LN_2;

use vi_math::simd::vectorized;
use vi_math::special::ln_of_normal;

/// Adding this leaves a small whole number in the low bits.
const SHIFT: f64 = (1u64 << 52) as f64;
const MANTISSA: u64 = (1 << 52) - 1;
const EXPONENT_BIAS: f64 = 1023.0;
/// Neighbours often have the same n. With this many products for each, none waits for the last.
const LANES: usize = 4;
/// A product of this many mantissas is finite.
const LONGEST_PRODUCT: usize = 1000;

/// The mantissa of `x`, from 1 to 2, and the logarithm of the rest.
#[inline(always)]
pub(crate) fn split(x: f64) -> (f64, f64) {
    let exponent = f64::from_bits(SHIFT.to_bits() | x.to_bits() >> 52) - (SHIFT + EXPONENT_BIAS);
    (f64::from_bits(x.to_bits() & MANTISSA | 1f64.to_bits()), exponent * LN_2)
}

pub(crate) struct Powers {
    /// For each code of an n; see [`SmallCounts`](super::small_counts::SmallCounts).
    products: Vec<[f64; LANES]>,
    factors: usize,
    /// Of what has been taken out of each product.
    logs: Vec<f64>,
    mantissas: Vec<f64>,
}

impl Powers {
    /// For codes up to `largest`.
    pub fn up_to(largest: usize) -> Self {
        let (products, logs) = (vec![[1.0; LANES]; largest + 1], vec![0.0; LANES * (largest + 1)]);
        Self { products, factors: 0, logs, mantissas: Vec::new() }
    }

    /// Takes in a few thousand pairs at most: the `codes` of n, and the mantissas that `fill` writes.
    pub fn multiply(&mut self, codes: &[u16], fill: impl FnOnce(&mut [f64])) {
        if self.factors + codes.len().div_ceil(LANES) > LONGEST_PRODUCT {
            self.take_out(split);
        }
        self.factors += codes.len().div_ceil(LANES);
        self.mantissas.resize(codes.len(), 1.0);
        fill(&mut self.mantissas);
        let products = self.products.as_mut_slice();
        let ((codes, last_codes), (mantissas, last)) =
            (codes.as_chunks::<LANES>(), self.mantissas.as_chunks::<LANES>());
        for (&[a, b, c, d], &[p, q, r, s]) in codes.iter().zip(mantissas) {
            products[usize::from(a)][0] *= p;
            products[usize::from(b)][1] *= q;
            products[usize::from(c)][2] *= r;
            products[usize::from(d)][3] *= s;
        }
        for (lane, (&code, mantissa)) in last_codes.iter().zip(last).enumerate() {
            products[usize::from(code)][lane] *= mantissa;
        }
    }

    /// `parts` gives what stays of a product, and the logarithm of the rest.
    #[inline(always)]
    fn take_out(&mut self, parts: impl Fn(f64) -> (f64, f64)) {
        let (products, logs) = (self.products.as_flattened_mut(), &mut self.logs);
        vectorized(
            #[inline(always)]
            || {
                for (product, total) in products.iter_mut().zip(logs) {
                    let (kept, log) = parts(*product);
                    (*product, *total) = (kept, *total + log);
                }
            },
        );
        self.factors = 1;
    }

    /// The sum over all the pairs.
    pub fn ln(mut self) -> f64 {
        self.take_out(
            #[inline(always)]
            |product| (1.0, ln_of_normal(product)),
        );
        self.logs
            .chunks_exact(LANES)
            .enumerate()
            .map(|(code, logs)| code.saturating_sub(1) as f64 * logs.iter().sum::<f64>())
            .sum()
    }
}
