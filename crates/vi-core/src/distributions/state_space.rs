//! A series whose hidden state is linear and Gaussian, and is integrated out by Kalman's filter.

use burn::tensor::Tensor;
use vi_math::special::LN_SQRT_2PI;
use vi_runtime::Rng;

use super::distribution::{Distribution, Vector};
use crate::arrays::{tensor, to_vec};
use crate::composed::linear_algebra::diagonals;
use crate::math::{cholesky, solve_lower};
use crate::support::require_event_shape;
use crate::{Batch, Problem, Support};

const NAMES: [&str; 6] =
    ["design", "transition", "noise", "innovation", "first_mean", "first_covariance"];

/// A Gaussian dynamic linear model, as Stan's `gaussian_dlm_obs`: y(t) ~ N(Fᵀθ(t), V) and
/// θ(t) ~ N(Gθ(t - 1), W), from θ(0) ~ N(m, C).
///
/// Its items are the times, in order, each a vector. They are not independent: an item's density is
/// that given the earlier ones, so none may be masked or subsampled.
#[derive(Clone, Debug)]
pub struct GaussianDlm([Batch; 6]);

impl GaussianDlm {
    /// F, G, V, W, m and C. The design has a row for each state and a column for each series.
    pub fn new(
        design: impl Into<Batch>,
        transition: impl Into<Batch>,
        noise: impl Into<Batch>,
        innovation: impl Into<Batch>,
        first_mean: impl Into<Batch>,
        first_covariance: impl Into<Batch>,
    ) -> Self {
        Self([
            design.into(),
            transition.into(),
            noise.into(),
            innovation.into(),
            first_mean.into(),
            first_covariance.into(),
        ])
    }

    /// Each as `[draws, rows, columns]`.
    fn matrices(&self) -> Result<[Tensor<3>; 6], Problem> {
        let (states, series) = (self.0[1].last_axis(), self.0[2].last_axis());
        let square = [states, states];
        let shapes: [&[usize]; 6] =
            [&[states, series], &square, &[series, series], &square, &[states], &square];
        for ((name, given), shape) in NAMES.iter().zip(&self.0).zip(shapes) {
            given.require_rectangular(name)?;
            if given.shape()[1..] != *shape {
                return Err(Problem::Shape(format!(
                    "{name} has shape {:?} in each draw; with {states} states and {series} series, give it {shape:?}",
                    &given.shape()[1..]
                )));
            }
        }
        let columns = |a: usize| shapes[a].get(1).copied().unwrap_or(1);
        Ok(std::array::from_fn(|a| {
            self.0[a].reshaped([self.0[a].draws(), shapes[a][0], columns(a)])
        }))
    }
}

fn symmetric(x: Tensor<3>) -> Tensor<3> {
    (x.clone() + x.transpose()) * 0.5
}

impl Distribution for GaussianDlm {
    type Event = Vector;

    fn support(&self) -> Support {
        Support::RealVector(self.0[2].last_axis())
    }

    fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
        self.matrices().map(|_| Vec::new())
    }

    fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        let [design, transition, noise, innovation, mut mean, mut covariance] = self.matrices()?;
        require_event_shape("the value", value, &self.support().event_shape())?;
        let (seen, constant) = (design.clone().transpose(), noise.dims()[1] as f64 * LN_SQRT_2PI);
        let densities = value.vectors()?.iter_dim(1).map(|y| {
            mean = transition.clone().matmul(mean.clone());
            let ahead = transition
                .clone()
                .matmul(covariance.clone())
                .matmul(transition.clone().transpose());
            let ahead = symmetric(ahead) + innovation.clone();
            let shared = seen.clone().matmul(ahead.clone());
            let factor = cholesky(symmetric(shared.clone().matmul(design.clone())) + noise.clone());
            let surprise =
                solve_lower(factor.clone(), y.transpose() - seen.clone().matmul(mean.clone()));
            let gain = solve_lower(factor.clone(), shared);
            mean = mean.clone() + gain.clone().transpose().matmul(surprise.clone());
            covariance = ahead - gain.clone().transpose().matmul(gain);
            surprise.square().sum_dim(1).squeeze_dim(2) * -0.5
                - diagonals(factor).log().sum_dim(1)
                - constant
        });
        Ok(crate::math::join(densities))
    }

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        self.validate()?;
        let [design, transition, noise, innovation, mean, covariance] = self.matrices()?;
        let [noise, innovation, covariance] = [noise, innovation, covariance].map(cholesky);
        let mut shock = |factor: &Tensor<3>| {
            let order = factor.dims()[1];
            factor.clone().matmul(tensor(rng.normals(draws * order), [draws, order, 1]))
        };
        let mut state = mean + shock(&covariance);
        let times = (0..items).map(|_| {
            state = transition.clone().matmul(state.clone()) + shock(&innovation);
            design.clone().transpose().matmul(state.clone()) + shock(&noise)
        });
        Ok(if items == 0 { Vec::new() } else { to_vec(&Tensor::cat(times.collect(), 1)) })
    }

    fn validate(&self) -> Result<(), Problem> {
        self.matrices()?;
        NAMES.into_iter().zip(&self.0).try_for_each(|(name, given)| {
            let is_covariance = matches!(name, "noise" | "innovation" | "first_covariance");
            let support =
                if is_covariance { Support::Covariance(given.last_axis()) } else { Support::Real };
            support.require_parameter(name, given)
        })
    }
}
