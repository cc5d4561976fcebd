//! One batch's estimate of the objective.

use std::ops::ControlFlow;

use burn::tensor::Tensor;
use serde::{Deserialize, Serialize};
use vi_stats::Rng;
use vi_stats::internal::Epoch;

use crate::arrays::{indices, stored, tensor, to_vec};
use crate::estimators::{Estimator, Step};
use crate::guides::{Guide, MeanField};
use crate::inference::advi::ascent::TRACE_STRIDE;
use crate::model::{Parts, Portion};
use crate::{Error, LogJoint};

/// The parameters of the guide over the shared coordinates, and of a mean-field one over the rows'.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Member {
    #[serde(with = "stored")]
    pub shared: Tensor<1>,
    #[serde(with = "stored")]
    pub local: Option<Tensor<1>>,
}

#[derive(Clone)]
pub(super) struct Objective<'a> {
    pub target: &'a LogJoint<'a>,
    pub epoch: Epoch,
    pub guide: &'a dyn Guide,
    pub estimator: &'a dyn Estimator,
    /// A mean-field guide, in whose sds and from whose means `guide` is measured.
    pub frame: Option<Tensor<1>>,
    /// The shared coordinates, and those of one row.
    pub dimension: usize,
    pub width: usize,
    pub draws: usize,
    pub in_pairs: bool,
}

impl Objective<'_> {
    /// What decides the order of one epoch's rows.
    pub fn shuffle(&self, rng: &mut Rng) -> Rng {
        if self.epoch.steps() > 1 { rng.fork() } else { rng.clone() }
    }

    /// Replaces this rank's estimates by their means over the ranks.
    pub fn pool(&self, estimates: &mut [f64]) -> Result<(), Error> {
        let team = self.target.team();
        team.sum(estimates)?;
        estimates.iter_mut().for_each(|estimate| *estimate /= team.ranks() as f64);
        Ok(())
    }

    /// The part of `member` that a batch needs.
    pub fn restricted(&self, member: &Member, rows: Option<&[usize]>) -> Member {
        let local = member.local.clone().zip(rows).map(|(local, rows)| {
            let count = local.dims()[0] / (2 * self.width);
            let picked = local.reshape([2, count, self.width]).select(1, indices(rows));
            picked.reshape([2 * rows.len() * self.width])
        });
        Member { shared: member.shared.clone(), local }
    }

    /// The estimate, `[1]`, for a member that is [`restricted`](Self::restricted) to `batch`.
    pub fn estimate(
        &self,
        member: &Member,
        batch: Portion,
        rng: &mut Rng,
    ) -> Result<Tensor<1>, Error> {
        let noise = self.noise(self.guide, self.dimension, rng);
        // The estimator sees a model in which the rows' latents are already averaged out.
        let local = member.local.clone().zip(batch.rows).map(|(parameters, rows)| {
            let size = rows.len() * self.width;
            let points =
                MeanField.draw(size, parameters.clone(), self.noise(&MeanField, size, rng));
            let log_guide = MeanField.log_prob(size, parameters.without_autodiff(), points.clone());
            (points.reshape([self.draws, rows.len(), self.width]), log_guide * batch.scale)
        });
        let target = |mut points: Tensor<2>| {
            let mut corrections =
                Vec::from_iter(local.iter().map(|(_, log_guide)| -log_guide.clone()));
            if let Some(frame) = &self.frame {
                points = MeanField.draw(self.dimension, frame.clone(), points);
                corrections.push(
                    frame.clone().narrow(0, self.dimension, self.dimension).sum().unsqueeze(),
                );
            }
            let (draws, local) =
                (points.dims()[0], local.as_ref().map(|(points, _)| points.clone()));
            let density =
                self.target.estimate(Parts { draws, shared: Some(points), local }, batch)?;
            Ok(corrections.into_iter().fold(density, Tensor::add))
        };
        let (guide, dimension, parameters) = (self.guide, self.dimension, member.shared.clone());
        self.estimator.objective(&Step { guide, dimension, parameters, noise, target: &target })
    }

    /// The estimate from each batch of some `passes`, all in the order of `shuffle`.
    pub fn survey(
        &self,
        member: &Member,
        shuffle: &Rng,
        passes: usize,
        mut rng: Rng,
    ) -> Result<Vec<f64>, Error> {
        let (mut estimates, mut waiting) = (Vec::new(), Vec::new());
        for _ in 0..passes {
            let _ = self.target.minibatches(self.epoch, shuffle, |batch| {
                if waiting.len() == TRACE_STRIDE {
                    estimates.extend(read(&mut waiting));
                }
                waiting.push(self.estimate(
                    &self.restricted(member, batch.rows),
                    batch,
                    &mut rng,
                )?);
                Ok(ControlFlow::<()>::Continue(()))
            })?;
        }
        estimates.extend(read(&mut waiting));
        self.pool(&mut estimates).map(|()| estimates)
    }

    fn noise(&self, guide: &dyn Guide, dimension: usize, rng: &mut Rng) -> Tensor<2> {
        let paired =
            self.in_pairs && self.estimator.is_linear() && self.guide.has_symmetric_noise();
        let mirrored = if paired { self.draws / 2 } else { 0 };
        let mut values = Vec::new();
        (mirrored..self.draws).for_each(|_| values.extend(guide.noise(dimension, rng)));
        let (width, fresh) = (values.len() / (self.draws - mirrored), values.len());
        values.extend_from_within(..mirrored * width);
        values[fresh..].iter_mut().for_each(|value| *value = -*value);
        tensor(values, [self.draws, width])
    }
}

/// Takes `estimates` off the device, all at once.
pub(super) fn read(estimates: &mut Vec<Tensor<1>>) -> Vec<f64> {
    if estimates.is_empty() {
        Vec::new()
    } else {
        to_vec(&Tensor::cat(std::mem::take(estimates), 0))
    }
}
