//! Distributions over covariance and correlation matrices. The kernels work on Cholesky factors.

use std::f64::consts::LN_2;

use burn::tensor::Tensor;
use vi_stats::Rng;
use vi_stats::simd::{add_scaled, dot};
use vi_stats::special::{digamma, digamma_difference, ln_gamma, ln_rising};

use super::multivariate_normal::{add_log_determinant_gradient, pull_back_quadratic};
use super::real::LN_PI;
use super::{
    Distribution, Matrix, Parameter, batch_shape_of, draw_gamma, items_composed, laid_out,
    log_prob_from_density, sample_items,
};
use crate::dense::{self, matrix, matrix_mut};
use crate::fused::Reduction;
use crate::fused::itemwise::{ItemKernel, log_density};
use crate::math::cholesky_of;
use crate::support::{has_unit_rows, is_cholesky_factor, require_event_shape};
use crate::{Batch, Problem, Support};

/// The Cholesky factors of `value`, which is checked to hold matrices of this `order`.
fn factors_of(value: &Batch, order: usize, already: bool) -> Result<Batch, Problem> {
    require_event_shape("the value", value, &[order, order])?;
    value.layout("the value", 2)?;
    Ok(if already { value.clone() } else { cholesky_of(value) })
}

fn times_transpose(square: &[f64], order: usize) -> Vec<f64> {
    dense::product(matrix(square, order), matrix(square, order).transpose())
}

/// A lower triangle with standard normal entries and √χ²(`degrees(i)`) on the diagonal (Bartlett).
fn bartlett(order: usize, degrees: impl Fn(usize) -> f64, rng: &mut Rng) -> Vec<f64> {
    let mut triangle = vec![0.0; order * order];
    for (i, row) in triangle.chunks_exact_mut(order).enumerate() {
        row[..i].fill_with(|| rng.normal());
        row[i] = (2.0 * draw_gamma(0.5 * degrees(i), rng)).sqrt();
    }
    triangle
}

/// The LKJ density on a matrix's factor; with `OF_FACTOR`, times the Jacobian from factor to matrix.
struct LkjKernel<const OF_FACTOR: bool>;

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
    const COMPOSED: fn([Tensor<3>; 2]) -> Tensor<2> = items_composed::lkj::<OF_FACTOR>;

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

            fn parameter(&self) -> Parameter<'_> {
                ("concentration", &self.concentration, 0)
            }

            fn density(&self, value: &Batch, reduction: Reduction) -> Result<Batch, Problem> {
                let factors = factors_of(value, self.order, $of_factor)?;
                let inputs = [laid_out(("the value", &factors, 2))?, laid_out(self.parameter())?];
                log_density::<LkjKernel<$of_factor>, 2>(inputs, reduction)
            }
        }

        impl Distribution for $name {
            type Event = Matrix;

            fn support(&self) -> Support {
                Support::$support(self.order)
            }

            fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
                if self.order == 0 {
                    return Err(Problem::Shape("the order is 0; give at least 1".into()));
                }
                batch_shape_of(&[self.parameter()])
            }

            log_prob_from_density!();

            fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
                self.batch_shape()?;
                self.validate()?;
                sample_items(&[self.parameter()], (draws, items), |item, out| {
                    let factor = draw_lkj_factor(self.order, item[0][0], rng);
                    out.extend(if $of_factor { factor } else { times_transpose(&factor, self.order) });
                })
            }

            fn validate(&self) -> Result<(), Problem> {
                Support::Positive.require_parameter("concentration", &self.concentration)
            }
        }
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

/// Both Wishart densities are a ln det N - b ln det D - ½ ‖D⁻¹N‖² and a constant. N is the value's
/// factor and D the scale's, or the other way round if `INVERSE`.
struct WishartKernel<const INVERSE: bool>;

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
    const COMPOSED: fn([Tensor<3>; 3]) -> Tensor<2> = items_composed::wishart::<INVERSE>;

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

            fn density(&self, value: &Batch, reduction: Reduction) -> Result<Batch, Problem> {
                self.batch_shape()?;
                let factors = factors_of(value, self.scale.last_axis(), false)?;
                let scale = cholesky_of(&self.scale);
                let [value, df, scale] = [("the value", &factors, 2), ("df", &self.df, 0), ("scale", &scale, 2)].map(laid_out);
                log_density::<WishartKernel<$inverse>, 3>([value?, df?, scale?], reduction)
            }
        }

        impl Distribution for $name {
            type Event = Matrix;

            fn support(&self) -> Support {
                Support::Covariance(self.scale.last_axis())
            }

            fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
                batch_shape_of(&[("df", &self.df, 0), ("scale", &self.scale, 2)])
            }

            log_prob_from_density!();

            fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
                self.validate()?;
                let parameters = [("df", &self.df, 0), ("scale", &cholesky_of(&self.scale), 2)];
                sample_items(&parameters, (draws, items), |item, out| {
                    out.extend(draw_wishart(item[0][0], item[1], $inverse, rng));
                })
            }

            fn validate(&self) -> Result<(), Problem> {
                self.support().require_parameter("scale", &self.scale)?;
                require_enough_df(&self.df, self.scale.last_axis())
            }
        }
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

fn require_enough_df(df: &Batch, order: usize) -> Result<(), Problem> {
    Support::Real.require_parameter("df", df)?;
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
