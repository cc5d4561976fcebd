//! The trait of variational families, and what the Gaussian ones share.

use std::sync::Arc;

use burn::tensor::Tensor;
use vi_math::special::LN_SQRT_2PI;
use vi_runtime::Rng;

use vi_stats::internal::Recipe;

use super::Gaussian;
use crate::Error;

/// A family of densities on `dimension` numbers, indexed by a vector of unconstrained parameters.
///
/// Methods are written in Burn operations, which supply the gradients. [`Advi`](crate::Advi)
/// first moves to coordinates in which the posterior is roughly standard normal, so a guide need
/// not care about units.
pub trait Guide: Send + Sync {
    /// A few words for [`Fit::method`](crate::Fit::method).
    fn name(&self) -> String;

    /// The parameters of the member nearest to the standard normal.
    fn initial(&self, dimension: usize) -> Vec<f64>;

    /// The randomness behind one draw, which must not depend on the parameters.
    fn noise(&self, dimension: usize, rng: &mut Rng) -> Vec<f64> {
        rng.normals(dimension)
    }

    /// Whether the negative of any noise is as likely. Draws can then come in opposite pairs, which
    /// cancels most of what a minibatch adds to the gradient of a scale.
    fn has_symmetric_noise(&self) -> bool {
        false
    }

    /// Turns rows of noise into points, `[draws, dimension]`.
    fn draw(&self, dimension: usize, parameters: Tensor<1>, noise: Tensor<2>) -> Tensor<2>;

    /// The log density of each point, `[draws, 1]`.
    fn log_prob(&self, dimension: usize, parameters: Tensor<1>, points: Tensor<2>) -> Tensor<2>;

    /// The entropy, `[1]`, if it has a closed form.
    fn entropy(&self, _dimension: usize, _parameters: Tensor<1>) -> Option<Tensor<1>> {
        None
    }

    /// Whether every linear map of a member is a member. The coordinates may then be rotated as
    /// well as scaled.
    fn is_affine_invariant(&self) -> bool {
        false
    }

    /// For a guide whose draws make a discrete choice, as a mixture's do: the log of the chance of the
    /// choice in each row of noise, `[draws, 1]`. The chances get their gradient through it.
    fn log_choice(
        &self,
        _dimension: usize,
        _parameters: Tensor<1>,
        _noise: Tensor<2>,
    ) -> Option<Tensor<2>> {
        None
    }

    /// Whether it is to start [at the posterior's modes](Self::initial_at), which must then be found.
    fn seeks_modes(&self) -> bool {
        false
    }

    /// Its first parameters, given a Gaussian at each mode with the log of its mass, greatest first.
    fn initial_at(&self, dimension: usize, _modes: &[(Gaussian, f64)]) -> Vec<f64> {
        self.initial(dimension)
    }

    /// The guide to fit in its place, if it depends on the name of each coordinate's site.
    fn for_sites(&self, _names: &[String]) -> Result<Option<Arc<dyn Guide>>, Error> {
        Ok(None)
    }

    /// How a saved fit names it. Not part of the stable API.
    #[doc(hidden)]
    fn recipe(&self) -> Recipe {
        recipe(&format!("custom:{}", self.name()), &[])
    }

    /// Whether it is [`MeanField`](super::MeanField), which other guides start from. Not part of the stable API.
    #[doc(hidden)]
    fn is_mean_field(&self) -> bool {
        false
    }

    /// Refuses settings that cannot work.
    fn validate(&self) -> Result<(), Error> {
        Ok(())
    }
}

pub(super) fn recipe(kind: &str, settings: &[f64]) -> Recipe {
    Recipe { kind: kind.into(), settings: settings.to_vec(), parts: Vec::new() }
}

/// Row `index` of `parameters` read as rows of `dimension`.
pub(super) fn block(parameters: &Tensor<1>, index: usize, dimension: usize) -> Tensor<2> {
    parameters.clone().narrow(0, index * dimension, dimension).unsqueeze()
}

/// The log density of a Gaussian, from whitened points and the logs of its factor's diagonal.
pub(super) fn gaussian_log_prob(whitened: Tensor<2>, log_diagonal: Tensor<2>) -> Tensor<2> {
    let constant = whitened.dims()[1] as f64 * LN_SQRT_2PI;
    whitened.square().sum_dim(1) * -0.5 - (log_diagonal.sum_dim(1) + constant)
}

pub(super) fn gaussian_entropy(log_diagonal: Tensor<2>) -> Tensor<1> {
    let constant = log_diagonal.dims()[1] as f64 * (0.5 + LN_SQRT_2PI);
    log_diagonal.sum() + constant
}
