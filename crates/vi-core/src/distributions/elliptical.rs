//! The relatives of the multivariate normal distribution.

use burn::tensor::Tensor;
use vi_math::dense::{self, matrix, matrix_mut};
use vi_math::special::LN_SQRT_2PI;
use vi_runtime::Rng;

use super::items::{Items, Parameter, distribution_of_items, spread};
use super::real::LN_PI;
use super::sampling::draw_gamma;
use super::triangular::{correlated, log_determinants, whitened_squares};
use crate::composed::special::ln_rising;
use crate::composed::violations::{of_factor, of_positive, penalty, totals};
use crate::fused::itemwise::ItemKernel;
use crate::{Batch, Support};

/// The multivariate Student-t distribution.
#[derive(Clone, Debug)]
pub struct MultivariateStudentT {
    parameters: [Batch; 3],
    is_factored: bool,
}

impl MultivariateStudentT {
    /// By its degrees of freedom, a vector and a positive definite matrix.
    pub fn new(df: impl Into<Batch>, location: impl Into<Batch>, scale: impl Into<Batch>) -> Self {
        Self { parameters: [df.into(), location.into(), scale.into()], is_factored: false }
    }

    /// By the lower Cholesky factor of the scale matrix.
    pub fn with_cholesky(
        df: impl Into<Batch>,
        location: impl Into<Batch>,
        factor: impl Into<Batch>,
    ) -> Self {
        Self { is_factored: true, ..Self::new(df, location, factor) }
    }
}

impl ItemKernel<4> for MultivariateStudentT {
    const IS_FUSED: bool = false;

    fn composed([x, df, location, factor]: [Tensor<3>; 4]) -> Tensor<2> {
        let (half, broken) =
            (0.5 * location.dims()[2] as f64, of_positive(&df) + of_factor(&factor));
        let df = totals(df);
        let normaliser = ln_rising(df.clone() * 0.5, df.full_like(half))
            - (df.clone().log() + LN_PI) * half
            - log_determinants(&factor);
        let fall = (whitened_squares(&factor, x - location) / df.clone()).log1p();
        normaliser - (df * 0.5 + half) * fall + penalty(broken, f64::NAN)
    }
}

impl Items<4> for MultivariateStudentT {
    type Kernel = Self;

    fn value_support(&self) -> Support {
        Support::RealVector(self.parameters[2].last_axis())
    }

    fn parameters(&self) -> Vec<Parameter<'_>> {
        let [df, location, scale] = &self.parameters;
        let location = ("location", location, self.value_support());
        vec![("df", df, Support::Positive), location, spread("scale", scale, self.is_factored)]
    }

    fn draw(&self, parameters: &[&[f64]], out: &mut Vec<f64>, rng: &mut Rng) {
        let half = 0.5 * parameters[0][0];
        let stretch = (half / draw_gamma(half, rng)).sqrt();
        let pairs = parameters[1].iter().zip(correlated(parameters[2], rng));
        out.extend(pairs.map(|(location, x)| location + stretch * x));
    }
}

/// The multivariate normal distribution, by the inverse of its covariance.
#[derive(Clone, Debug)]
pub struct MultivariateNormalPrecision([Batch; 2]);

impl MultivariateNormalPrecision {
    /// By a mean vector and a positive definite matrix.
    pub fn new(mean: impl Into<Batch>, precision: impl Into<Batch>) -> Self {
        Self([mean.into(), precision.into()])
    }
}

impl ItemKernel<3> for MultivariateNormalPrecision {
    const IS_FUSED: bool = false;

    fn composed([x, mean, factor]: [Tensor<3>; 3]) -> Tensor<2> {
        let ([draws, items, _], order) = (factor.dims(), mean.dims()[2]);
        let products =
            factor.clone().reshape([draws, items, order, order]) * (x - mean).unsqueeze_dim(3);
        let squares = totals(products.sum_dim(2).squeeze_dim(2).square());
        log_determinants(&factor) - squares * 0.5 - order as f64 * LN_SQRT_2PI
            + penalty(of_factor(&factor), f64::NAN)
    }
}

impl Items<3> for MultivariateNormalPrecision {
    type Kernel = Self;

    fn value_support(&self) -> Support {
        Support::RealVector(self.0[1].last_axis())
    }

    fn parameters(&self) -> Vec<Parameter<'_>> {
        vec![("mean", &self.0[0], self.value_support()), spread("precision", &self.0[1], false)]
    }

    fn draw(&self, parameters: &[&[f64]], out: &mut Vec<f64>, rng: &mut Rng) {
        let (order, mut offsets) = (parameters[0].len(), rng.normals(parameters[0].len()));
        dense::solve_lower_transposed(
            matrix(parameters[1], order),
            matrix_mut(&mut offsets, order),
        );
        out.extend(parameters[0].iter().zip(offsets).map(|(mean, x)| mean + x));
    }
}

/// Gaussian processes with mean zero and one kernel matrix. Each item is one output, whose covariance
/// is the kernel over its own precision.
#[derive(Clone, Debug)]
pub struct MultiGp {
    parameters: [Batch; 2],
    is_factored: bool,
}

impl MultiGp {
    /// By a positive definite matrix, and a positive number for each output.
    pub fn new(kernel: impl Into<Batch>, precision: impl Into<Batch>) -> Self {
        Self { parameters: [kernel.into(), precision.into()], is_factored: false }
    }

    /// By the lower Cholesky factor of the kernel matrix.
    pub fn with_cholesky(factor: impl Into<Batch>, precision: impl Into<Batch>) -> Self {
        Self { is_factored: true, ..Self::new(factor, precision) }
    }
}

impl ItemKernel<3> for MultiGp {
    const IS_FUSED: bool = false;

    fn composed([x, factor, precision]: [Tensor<3>; 3]) -> Tensor<2> {
        let (order, broken) = (x.dims()[2] as f64, of_positive(&precision) + of_factor(&factor));
        let precision = totals(precision);
        (precision.clone().log() * 0.5 - LN_SQRT_2PI) * order
            - log_determinants(&factor)
            - whitened_squares(&factor, x) * precision * 0.5
            + penalty(broken, f64::NAN)
    }
}

impl Items<3> for MultiGp {
    type Kernel = Self;

    fn value_support(&self) -> Support {
        Support::RealVector(self.parameters[0].last_axis())
    }

    fn parameters(&self) -> Vec<Parameter<'_>> {
        let [kernel, precision] = &self.parameters;
        vec![
            spread("kernel", kernel, self.is_factored),
            ("precision", precision, Support::Positive),
        ]
    }

    fn draw(&self, parameters: &[&[f64]], out: &mut Vec<f64>, rng: &mut Rng) {
        out.extend(correlated(parameters[0], rng).iter().map(|x| x / parameters[1][0].sqrt()));
    }
}

distribution_of_items!(MultivariateStudentT: Vector, MultivariateNormalPrecision: Vector, MultiGp: Vector);
