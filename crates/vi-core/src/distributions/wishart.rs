//! Distributions over covariance matrices.

use std::f64::consts::LN_2;

use burn::tensor::Tensor;
use vi_math::dense::{self, matrix, matrix_mut};
use vi_math::simd::{add_scaled, dot};
use vi_math::special::{digamma, ln_gamma};
use vi_runtime::Rng;

use super::items::{Items, Parameter, distribution_of_items};
use super::real::LN_PI;
use super::triangular::{
    add_log_determinant_gradient, bartlett, log_determinants, pull_back_quadratic, times_transpose,
    whitened_squares,
};
use crate::arrays::row;
use crate::composed::special as composed;
use crate::composed::violations::{guarded, item_diagonals, of_factor, of_positive, totals};
use crate::fused::itemwise::ItemKernel;
use crate::support::is_cholesky_factor;
use crate::{Batch, Problem, Support};

/// Both Wishart densities are a ln det N - b ln det D - ½ ‖D⁻¹N‖² and a constant. N is the value's
/// factor and D the scale's, or the other way round if `INVERSE`.
pub(super) struct WishartKernel<const INVERSE: bool>;

impl<const INVERSE: bool> WishartKernel<INVERSE> {
    fn arrange<T>(value: T, scale: T) -> (T, T) {
        if INVERSE { (scale, value) } else { (value, scale) }
    }

    /// a and b.
    fn powers(df: f64, order: usize) -> (f64, f64) {
        let shift = (order + 1) as f64;
        if INVERSE { (df, df + shift) } else { (df - shift, df) }
    }

    fn quotient(numerator: &[f64], denominator: &[f64], order: usize) -> Vec<f64> {
        let mut quotient = numerator.to_vec();
        dense::solve_lower(matrix(denominator, order), matrix_mut(&mut quotient, order));
        quotient
    }

    /// Σ f((df - i) / 2), as in the multivariate gamma function.
    fn over_halves(df: f64, order: usize, function: fn(f64) -> f64) -> f64 {
        (0..order).map(|i| function(0.5 * (df - i as f64))).sum()
    }
}

impl<const INVERSE: bool> ItemKernel<3> for WishartKernel<INVERSE> {
    fn composed([factor, df, scale]: [Tensor<3>; 3]) -> Tensor<2> {
        let order = scale.dims()[2].isqrt();
        let (k, halves) =
            (order as f64, (df.clone() - row::<3>((0..order).map(|i| i as f64))) * 0.5);
        let (numerator, denominator) = Self::arrange(&factor, &scale);
        let logs = log_determinants(numerator) - log_determinants(denominator) - 0.5 * k * LN_2;
        let density = totals(df) * logs
            - log_determinants(&factor) * (k + 1.0)
            - whitened_squares(denominator, numerator.clone()) * 0.5
            - (totals(composed::ln_gamma(halves.clone())) + 0.25 * k * (k - 1.0) * LN_PI);
        guarded(density, of_factor(&factor), of_positive(&halves) + of_factor(&scale))
    }

    fn values([factors, df, scale]: [&[f64]; 3], densities: &mut [f64]) {
        let (order, df) = (scale.len().isqrt(), df[0]);
        let k = order as f64;
        if !(df > k - 1.0 && is_cholesky_factor(scale, order)) {
            return densities.fill(f64::NAN);
        }
        let constant = 0.5 * df * k * LN_2
            + 0.25 * k * (k - 1.0) * LN_PI
            + Self::over_halves(df, order, ln_gamma);
        let (a, b) = Self::powers(df, order);
        for (density, factor) in densities.iter_mut().zip(factors.chunks_exact(scale.len())) {
            let (numerator, denominator) = Self::arrange(factor, scale);
            let quotient = Self::quotient(numerator, denominator, order);
            let logs = a * dense::log_determinant(numerator, order)
                - b * dense::log_determinant(denominator, order);
            *density = if is_cholesky_factor(factor, order) {
                logs - 0.5 * dot(&quotient, &quotient) - constant
            } else {
                f64::NEG_INFINITY
            };
        }
    }

    fn gradients(
        [factors, df, scale]: [&[f64]; 3],
        weights: &[f64],
        [in_factors, in_df, in_scale]: [&mut [f64]; 3],
    ) {
        let (size, order, df) = (scale.len(), scale.len().isqrt(), df[0]);
        let (a, b) = Self::powers(df, order);
        let constant_slope = 0.5 * (order as f64 * LN_2 + Self::over_halves(df, order, digamma));
        for (item, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            let range = item * size..(item + 1) * size;
            let (numerator, denominator) = Self::arrange(&factors[range.clone()], scale);
            let in_factor = in_factors.get_mut(range).unwrap_or_default();
            let (in_numerator, in_denominator) = Self::arrange(in_factor, &mut *in_scale);
            let quotient = Self::quotient(numerator, denominator, order);
            let mut pulls: Vec<f64> = quotient.iter().map(|entry| weight * entry).collect();
            let columns = matrix(&quotient, order);
            pull_back_quadratic(
                denominator,
                columns,
                matrix_mut(&mut pulls, order),
                weight * b,
                in_denominator,
            );
            if !in_numerator.is_empty() {
                dense::clear_upper(&mut pulls, order);
                add_scaled(in_numerator, -1.0, &pulls);
                add_log_determinant_gradient(numerator, order, weight * a, in_numerator);
            }
            if let [slot] = in_df {
                let logs = dense::log_determinant(numerator, order)
                    - dense::log_determinant(denominator, order);
                *slot += weight * (logs - constant_slope);
            }
        }
    }
}

macro_rules! wishart {
    ($(#[$doc:meta])* $name:ident, $inverse:literal) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub struct $name {
            df: Batch,
            scale: Batch,
        }

        impl $name {
            /// `scale` is a k × k covariance matrix, and `df` is above k - 1.
            pub fn new(df: impl Into<Batch>, scale: impl Into<Batch>) -> Self {
                Self { df: df.into(), scale: scale.into() }
            }
        }

        impl Items<3> for $name {
            type Kernel = WishartKernel<$inverse>;

            fn value_support(&self) -> Support {
                Support::Covariance(self.scale.last_axis())
            }

            fn parameters(&self) -> Vec<Parameter<'_>> {
                vec![("df", &self.df, Support::Real), ("scale", &self.scale, self.value_support())]
            }

            fn draw(&self, parameters: &[&[f64]], out: &mut Vec<f64>, rng: &mut Rng) {
                out.extend(draw_wishart(parameters[0][0], parameters[1], $inverse, rng));
            }

            fn validate_further(&self) -> Result<(), Problem> {
                require_enough_df(&self.df, self.scale.last_axis())
            }
        }

        distribution_of_items!($name: Matrix);
    };
}

wishart!(
    /// The Wishart distribution, with mean `df` × `scale`.
    Wishart, false
);
wishart!(
    /// The inverse Wishart distribution, with mean `scale` / (`df` - k - 1).
    InverseWishart, true
);

/// The density of the Cholesky factor of such a matrix.
pub(super) struct FactorKernel<const INVERSE: bool>;

impl<const INVERSE: bool> ItemKernel<3> for FactorKernel<INVERSE> {
    const IS_FUSED: bool = false;

    fn composed(arguments: [Tensor<3>; 3]) -> Tensor<2> {
        let (diagonals, broken) = (item_diagonals(&arguments[0]), of_factor(&arguments[0]));
        let order = diagonals.dims()[2];
        let powers = row::<3>((0..order).map(|i| (order - i) as f64));
        let log_jacobian = totals(diagonals.log() * powers) + order as f64 * LN_2;
        WishartKernel::<INVERSE>::composed(arguments)
            + log_jacobian.mask_fill(broken.greater_elem(0.0), 0.0)
    }
}

macro_rules! factor_of_wishart {
    ($(#[$doc:meta])* $name:ident, $inverse:literal) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub struct $name([Batch; 2]);

        impl $name {
            /// `factor` is the lower Cholesky factor of the k × k scale, and `df` is above k - 1.
            pub fn new(df: impl Into<Batch>, factor: impl Into<Batch>) -> Self {
                Self([df.into(), factor.into()])
            }
        }

        impl Items<3> for $name {
            type Kernel = FactorKernel<$inverse>;

            fn value_support(&self) -> Support {
                Support::CholeskyCovariance(self.0[1].last_axis())
            }

            fn parameters(&self) -> Vec<Parameter<'_>> {
                vec![("df", &self.0[0], Support::Real), ("factor", &self.0[1], self.value_support())]
            }

            fn draw(&self, parameters: &[&[f64]], out: &mut Vec<f64>, rng: &mut Rng) {
                let whole = draw_wishart(parameters[0][0], parameters[1], $inverse, rng);
                out.extend(dense::cholesky(&whole, whole.len().isqrt()).unwrap_or(vec![f64::NAN; whole.len()]));
            }

            fn validate_further(&self) -> Result<(), Problem> {
                require_enough_df(&self.0[0], self.0[1].last_axis())
            }
        }

        distribution_of_items!($name: Matrix);
    };
}

factor_of_wishart!(
    /// The lower Cholesky factor of a [`Wishart`] matrix.
    WishartCholesky, false
);
factor_of_wishart!(
    /// The lower Cholesky factor of an [`InverseWishart`] matrix.
    InverseWishartCholesky, true
);

fn require_enough_df(df: &Batch, order: usize) -> Result<(), Problem> {
    let (values, items) = (df.values(), df.layout("df", 0)?.items);
    values.iter().position(|&df| df <= (order - 1) as f64).map_or(Ok(()), |at| {
        let requirement = format!("above {}, the matrix's order less 1", order - 1);
        Err(Problem::invalid_parameter("df", at % items, &values[at..=at], requirement))
    })
}

/// With A from [`bartlett`] and B the scale's factor, the root is BA, or BA⁻ᵀ for the inverse.
fn draw_wishart(df: f64, scale_factor: &[f64], inverse: bool, rng: &mut Rng) -> Vec<f64> {
    let order = scale_factor.len().isqrt();
    let noise = bartlett(order, |i| df - i as f64, rng);
    let mut root = scale_factor.to_vec();
    if inverse {
        dense::solve_lower(matrix(&noise, order), matrix_mut(&mut root, order).transpose_mut());
    } else {
        root = dense::product(matrix(scale_factor, order), matrix(&noise, order));
    }
    times_transpose(&root, order)
}
