//! A guide's variational objective, as its estimator estimates it.

use std::cell::Cell;

use burn::tensor::Tensor;
use vi_runtime::Rng;
use vi_stats::internal::Learnt;

use crate::arrays::tensor;
use crate::composed::fixed;
use crate::estimators::{Estimator, Step};
use crate::fused::elementwise::chain;
use crate::fused::node;
use crate::guides::{Gaussian, Guide, MeanField, Scale, noise_of};
use crate::inference::Target;
use crate::inference::ascent::{Minibatch, Objective, Parameters, useless_estimator};
use crate::model::weights::Weights;
use crate::model::{Parts, Portion};
use crate::{Batch, Error, LogJoint};

/// The log density at some points in a guide's coordinates, `[draws, 1]`, differentiable in them.
type TensorDensity<'a> = Box<dyn Fn(Parts, Portion) -> Result<Tensor<2>, Error> + 'a>;

/// Any log density, as one node that is computed on the host.
pub(crate) fn on_host<'a>(target: &'a Target, coordinates: Gaussian) -> TensorDensity<'a> {
    Box::new(move |Parts { shared, .. }, _| {
        let points = Batch::from(shared.ok_or_else(useless_estimator)?);
        let placed = coordinates.apply(&points.values());
        let (mut values, gradients) = if points.is_tracked() {
            let (values, gradients) = target.values_and_gradients(&placed)?;
            (values, coordinates.whiten_gradients(&gradients))
        } else {
            (target.values(&placed)?, Vec::new())
        };
        let log_jacobian = coordinates.log_determinant();
        values.iter_mut().for_each(|value| *value += log_jacobian);
        let pullback = move |upstream: &[f64]| [chain(gradients, upstream)];
        Ok(node([&points], values, &[points.draws(), 1], pullback).into_tensor())
    })
}

/// A model's, on the current device and for any of its rows.
pub(crate) fn on_device<'a>(
    model: &'a LogJoint,
    coordinates: Option<&Gaussian>,
) -> TensorDensity<'a> {
    let Some(coordinates) = coordinates else {
        return Box::new(|parts, portion| model.estimate(parts, portion));
    };
    let (order, log_jacobian) = (coordinates.dimension(), coordinates.log_determinant());
    let shift = tensor(coordinates.shift.clone(), [1, order]);
    let (Scale::Diagonal(entries) | Scale::Lower(entries)) = &coordinates.scale;
    let scale = tensor(entries.clone(), [entries.len() / order, order]);
    Box::new(move |parts, portion| {
        let shared = parts.shared.map(|points| match scale.dims()[0] {
            1 => points * scale.clone() + shift.clone(),
            _ => points.matmul(scale.clone().transpose()) + shift.clone(),
        });
        Ok(model.estimate(Parts { shared, ..parts }, portion)? + log_jacobian)
    })
}

/// `guide` is over the shared coordinates. The rows' own have a mean-field one.
pub(crate) struct Elbo<'a> {
    pub density: TensorDensity<'a>,
    pub guide: &'a dyn Guide,
    pub estimator: &'a dyn Estimator,
    /// The shared coordinates.
    pub dimension: usize,
    pub draws: usize,
    pub in_pairs: bool,
    /// What the model learns, and the units in which that moves.
    pub learnt: Option<(&'a [Learnt], Tensor<1>)>,
}

impl Elbo<'_> {
    fn noise(&self, guide: &dyn Guide, dimension: usize, rng: &mut Rng) -> Tensor<2> {
        let paired =
            self.in_pairs && self.estimator.is_linear() && self.guide.has_symmetric_noise();
        let mirrored = if paired { self.draws / 2 } else { 0 };
        let mut values = noise_of(guide, dimension, self.draws - mirrored, rng);
        let (width, fresh) = (values.len() / (self.draws - mirrored), values.len());
        values.extend_from_within(..mirrored * width);
        values[fresh..].iter_mut().for_each(|value| *value = -*value);
        tensor(values, [self.draws, width])
    }
}

impl Objective for Elbo<'_> {
    fn value(&self, at: &Parameters, batch: Minibatch, rng: &mut Rng) -> Result<Tensor<1>, Error> {
        let Self { guide, dimension, draws, .. } = *self;
        let noise = self.noise(guide, dimension, rng);
        // The estimator sees a model in which the rows' latents are already averaged out.
        let local = at.local.clone().zip(batch.rows()).map(|(parameters, rows)| {
            let size = parameters.dims()[0] / 2;
            let points =
                MeanField.draw(size, parameters.clone(), self.noise(&MeanField, size, rng));
            let log_guide = MeanField.log_prob(size, parameters.without_autodiff(), points.clone());
            (points.reshape([draws, rows.len(), size / rows.len()]), log_guide * batch.scale())
        });
        let learnt = self.learnt.as_ref().zip(at.learnt.clone());
        let weights = learnt
            .map(|((layout, units), numbers)| Weights::within(layout, &(numbers * units.clone())));
        let (portion, seen) = (Portion { weights: weights.as_ref(), ..batch.0 }, Cell::new(None));
        let target = |points: Tensor<2>| {
            let (local, log_guide) = local.clone().unzip();
            let parts = Parts { draws: points.dims()[0], shared: Some(points.clone()), local };
            let values = log_guide.into_iter().fold((self.density)(parts, portion)?, Tensor::sub);
            seen.set(Some([points, values.clone()]));
            Ok(values)
        };
        let (parameters, choices) =
            (at.shared.clone(), guide.log_choice(dimension, at.shared.clone(), noise.clone()));
        let value = self.estimator.objective(&Step {
            guide,
            dimension,
            parameters,
            noise,
            target: &target,
        })?;
        let Some((choices, [points, values])) = choices.zip(seen.take()) else { return Ok(value) };
        // A choice has no derivative, so its chance follows the score, with the other draws as a baseline.
        let ratios = fixed(&values) - guide.log_prob(dimension, fixed(&at.shared), fixed(&points));
        let advantages = (ratios.clone() - ratios.mean_dim(0)) / (draws - 1) as f64;
        Ok(value + (advantages * (choices.clone() - fixed(&choices))).sum())
    }
}
