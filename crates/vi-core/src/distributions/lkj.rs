//! Distributions over correlation matrices and their Cholesky factors.

use burn::tensor::Tensor;
use vi_math::dense;
use vi_math::simd::dot;
use vi_math::special::{digamma_difference, ln_rising};
use vi_runtime::Rng;

use super::items::{Items, Parameter, distribution_of_items};
use super::real::LN_PI;
use super::triangular::{bartlett, times_transpose};
use crate::arrays::row;
use crate::composed::special as composed;
use crate::composed::violations::{
    guarded, item_diagonals, of_factor, of_positive, of_unit_rows, totals,
};
use crate::fused::itemwise::ItemKernel;
use crate::support::{has_unit_rows, is_cholesky_factor};
use crate::{Batch, Support};

/// The LKJ density on a matrix's factor; with `OF_FACTOR`, times the Jacobian from factor to matrix.
pub(super) struct LkjKernel<const OF_FACTOR: bool>;

impl<const OF_FACTOR: bool> LkjKernel<OF_FACTOR> {
    /// The power of each diagonal entry.
    fn powers(order: usize, concentration: f64) -> impl Iterator<Item = f64> {
        let jacobian =
            move |i: usize| if OF_FACTOR && i > 0 { (order - i - 1) as f64 } else { 0.0 };
        (0..order).map(move |i| 2.0 * (concentration - 1.0) + jacobian(i))
    }

    /// (a, b) for each factor π^b Γ(a) / Γ(a + b) of the normalising constant.
    fn constant_terms(order: usize, concentration: f64) -> impl Iterator<Item = (f64, f64)> {
        (1..order).map(move |j| (concentration + 0.5 * (order - 1 - j) as f64, 0.5 * j as f64))
    }
}

impl<const OF_FACTOR: bool> ItemKernel<2> for LkjKernel<OF_FACTOR> {
    fn composed([factor, concentration]: [Tensor<3>; 2]) -> Tensor<2> {
        let order = factor.dims()[2].isqrt();
        let jacobian = row::<3>(
            (0..order).map(|i| if OF_FACTOR && i > 0 { (order - i - 1) as f64 } else { 0.0 }),
        );
        let powers = (concentration.clone() - 1.0) * 2.0 + jacobian;
        let halves = row::<3>((0..order).map(|j| 0.5 * j as f64));
        let bases =
            concentration.clone() + row::<3>((0..order).map(|j| 0.5 * (order - 1 - j) as f64));
        let normaliser = totals(composed::ln_rising(bases, halves.clone()) - halves * LN_PI);
        let density = totals(item_diagonals(&factor).log() * powers) + normaliser;
        guarded(density, of_factor(&factor) + of_unit_rows(&factor), of_positive(&concentration))
    }

    fn values([factors, concentration]: [&[f64]; 2], densities: &mut [f64]) {
        let (size, concentration) = (factors.len() / densities.len(), concentration[0]);
        if concentration.is_nan() || concentration <= 0.0 {
            return densities.fill(f64::NAN);
        }
        let order = size.isqrt();
        let terms = Self::constant_terms(order, concentration);
        let normaliser: f64 = terms.map(|(a, b)| ln_rising(a, b) - b * LN_PI).sum();
        for (density, factor) in densities.iter_mut().zip(factors.chunks_exact(size)) {
            let entries = dense::diagonal(factor, order).zip(Self::powers(order, concentration));
            *density = if is_cholesky_factor(factor, order) && has_unit_rows(factor, order) {
                normaliser + entries.map(|(entry, power)| power * entry.ln()).sum::<f64>()
            } else {
                f64::NEG_INFINITY
            };
        }
    }

    fn gradients(
        [factors, concentration]: [&[f64]; 2],
        weights: &[f64],
        [in_factors, in_concentration]: [&mut [f64]; 2],
    ) {
        let (size, concentration) = (factors.len() / weights.len(), concentration[0]);
        let order = size.isqrt();
        let terms = Self::constant_terms(order, concentration);
        let normaliser_slope: f64 = terms.map(|(a, b)| digamma_difference(a, b)).sum();
        for (item, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            let factor = &factors[item * size..][..size];
            let slots = in_factors.iter_mut().skip(item * size).step_by(order + 1);
            let entries = dense::diagonal(factor, order).zip(Self::powers(order, concentration));
            for (slot, (entry, power)) in slots.zip(entries) {
                *slot += weight * power / entry;
            }
            if let [slot] = in_concentration {
                *slot += weight * (normaliser_slope + 2.0 * dense::log_determinant(factor, order));
            }
        }
    }
}

macro_rules! lkj {
    ($(#[$doc:meta])* $name:ident, $support:ident, $of_factor:literal) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub struct $name {
            order: usize,
            concentration: Batch,
        }

        impl $name {
            /// For matrices of `order` rows. A concentration of 1 is uniform over correlation
            /// matrices, and a larger one favours the identity.
            pub fn new(order: usize, concentration: impl Into<Batch>) -> Self {
                Self { order, concentration: concentration.into() }
            }
        }

        impl Items<2> for $name {
            type Kernel = LkjKernel<$of_factor>;

            fn value_support(&self) -> Support {
                Support::$support(self.order)
            }

            fn parameters(&self) -> Vec<Parameter<'_>> {
                vec![("concentration", &self.concentration, Support::Positive)]
            }

            fn draw(&self, parameters: &[&[f64]], out: &mut Vec<f64>, rng: &mut Rng) {
                let factor = draw_lkj_factor(self.order, parameters[0][0], rng);
                out.extend(if $of_factor { factor } else { times_transpose(&factor, self.order) });
            }
        }

        distribution_of_items!($name: Matrix);
    };
}

lkj!(
    /// The LKJ distribution over correlation matrices, with density in proportion to
    /// det^(concentration - 1).
    Lkj, Correlation, false
);
lkj!(
    /// The distribution of the lower Cholesky factor of an [`Lkj`] matrix.
    LkjCholesky, CholeskyCorrelation, true
);

/// The correlations of a Wishart matrix with 2η + k - 1 degrees of freedom are LKJ(η).
fn draw_lkj_factor(order: usize, concentration: f64, rng: &mut Rng) -> Vec<f64> {
    let mut factor = bartlett(order, |i| 2.0 * concentration + (order - 1 - i) as f64, rng);
    for row in factor.chunks_exact_mut(order) {
        let length = dot(row, row).sqrt();
        row.iter_mut().for_each(|entry| *entry /= length);
    }
    factor
}
