//! Maps onto constrained vectors.

use burn::tensor::Tensor;

use super::Bijector;
use crate::arrays::{filled, row};
use crate::device::is_remote;
use crate::fused::simplex::{exponentials, log_pieces, running_sums};
use crate::math::softplus;
use crate::{Batch, Device, Problem, Support};

/// Stick-breaking: k - 1 numbers become k probabilities, and zeros become equal ones.
#[derive(Clone, Copy, Debug, Default)]
pub struct Simplex;

impl Simplex {
    /// ln(k - 1), ..., ln 1: the odds against each break when all pieces are equal.
    fn offsets(breaks: usize) -> Tensor<2> {
        row((1..=breaks).rev().map(|left| (left as f64).ln()))
    }

    /// The log of each piece. Everything stays in logs, so the far tails divide by nothing.
    fn log_pieces(free: Tensor<2>) -> Tensor<2> {
        let [rows, breaks] = free.dims();
        if breaks == 0 {
            return filled(rows, 1, 0.0);
        }
        let log_odds = free - Self::offsets(breaks);
        if !is_remote() {
            return log_pieces(&log_odds.into()).into_tensor();
        }
        let zeros = filled(rows, 1, 0.0);
        let before = Tensor::cat(vec![zeros.clone(), softplus(log_odds.clone()).cumsum(1)], 1);
        -(before + Tensor::cat(vec![softplus(-log_odds), zeros], 1))
    }

    /// A break has a part in its own piece, and in each of those that are left.
    #[cfg(feature = "wgpu")]
    fn log_jacobian_on_gpu(free: Tensor<2>) -> Tensor<2> {
        use crate::formula::Real;

        let of_break: crate::gpu::Formula = |arguments| {
            let (log_odds, left) = (arguments[0] - arguments[1].ln(), arguments[1]);
            -((-log_odds).softplus() + log_odds.softplus() * left)
        };
        let left = row((1..=free.dims()[1]).rev().map(|left| left as f64));
        crate::gpu::elementwise::apply(of_break, &[free, left], crate::fused::Reduction::Sum)
    }
}

impl Bijector for Simplex {
    fn forward(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        // Kept off zero, so that their logs stay finite.
        let (logs, least) = (Self::log_pieces(free), Device::current().tiny().ln());
        Ok(if is_remote() {
            logs.clamp_min(least).exp()
        } else {
            exponentials(&logs.into(), least).into_tensor()
        })
    }

    fn inverse(&self, constrained: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let [rows, length] = constrained.dims();
        Support::Simplex(length).require(&Batch::from(&constrained))?;
        let breaks = length - 1;
        if breaks == 0 {
            return Ok(filled(rows, 0, 0.0));
        }
        let after = constrained.clone().narrow(1, 1, breaks).flip([1]).cumsum(1).flip([1]);
        Ok(constrained.narrow(1, 0, breaks).log() - after.log() + Self::offsets(breaks))
    }

    fn log_jacobian(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        // The product of z (1 - z) × the stick left, over the breaks, is that of all the pieces.
        #[cfg(feature = "wgpu")]
        if crate::device::has_kernels() && !free.dims().contains(&0) {
            return Ok(Self::log_jacobian_on_gpu(free));
        }
        Ok(Self::log_pieces(free).sum_dim(1))
    }

    fn free_size(&self, size: usize) -> Result<usize, Problem> {
        size.checked_sub(1).ok_or_else(|| Problem::Shape("a simplex needs an entry".into()))
    }
}

/// Onto increasing vectors: the first entry, then the logs of the gaps.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ordered;

/// The first column, and the others if there are any.
fn split_first(rows: Tensor<2>) -> (Tensor<2>, Option<Tensor<2>>) {
    match rows.dims()[1] {
        0 | 1 => (rows, None),
        length => (rows.clone().narrow(1, 0, 1), Some(rows.narrow(1, 1, length - 1))),
    }
}

impl Bijector for Ordered {
    fn is_ordering(&self) -> bool {
        true
    }

    fn forward(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        Ok(match split_first(free) {
            (first, None) => first,
            (first, Some(log_gaps)) => Tensor::cat(vec![first, log_gaps.exp()], 1).cumsum(1),
        })
    }

    fn inverse(&self, constrained: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let length = constrained.dims()[1];
        Support::Ordered(length).require(&Batch::from(&constrained))?;
        Ok(match split_first(constrained.clone()) {
            (first, None) => first,
            (first, Some(later)) => {
                Tensor::cat(vec![first, (later - constrained.narrow(1, 0, length - 1)).log()], 1)
            }
        })
    }

    fn log_jacobian(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let rows = free.dims()[0];
        Ok(split_first(free).1.map_or_else(|| filled(rows, 1, 0.0), |log_gaps| log_gaps.sum_dim(1)))
    }
}

/// Onto positive, increasing vectors: the logs of the gaps, the first being from zero.
#[derive(Clone, Copy, Debug, Default)]
pub struct PositiveOrdered;

impl Bijector for PositiveOrdered {
    fn is_ordering(&self) -> bool {
        true
    }

    fn forward(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        if is_remote() {
            return Ok(free.exp().cumsum(1));
        }
        Ok(running_sums(&exponentials(&free.into(), f64::NEG_INFINITY)).into_tensor())
    }

    fn inverse(&self, constrained: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let [rows, length] = constrained.dims();
        Support::PositiveOrdered(length).require(&Batch::from(&constrained))?;
        let previous = Tensor::cat(vec![filled(rows, 1, 0.0), constrained.clone()], 1);
        Ok((constrained - previous.narrow(1, 0, length)).log())
    }

    fn log_jacobian(&self, free: Tensor<2>) -> Result<Tensor<2>, Problem> {
        Ok(free.sum_dim(1))
    }
}
