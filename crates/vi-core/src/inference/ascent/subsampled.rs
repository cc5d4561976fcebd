//! An objective as estimated from minibatches of a model's rows, on all of its ranks.

use burn::tensor::Tensor;
use vi_runtime::Rng;
use vi_runtime::internal::Epoch;

use super::{Estimate, Flow, Minibatch, Objective, Parameters};
use crate::arrays::{indices, to_vec, vector};
use crate::{Error, LogJoint};

pub(crate) struct Subsampled<'a, O> {
    pub inner: O,
    pub model: &'a LogJoint<'a>,
    pub epoch: Epoch,
}

impl<O> Subsampled<'_, O> {
    fn rows(&self) -> usize {
        self.model.rows().unwrap_or(1)
    }

    /// The parameters that a batch needs.
    fn restricted(&self, at: &Parameters, batch: Minibatch) -> Parameters {
        let local = at.local.clone().zip(batch.rows()).map(|(local, rows)| {
            let width = local.dims()[0] / (2 * self.rows());
            let picked = local.reshape([2, self.rows(), width]).select(1, indices(rows));
            picked.reshape([2 * rows.len() * width])
        });
        Parameters { local, ..at.clone() }
    }
}

impl<O: Objective> Objective for Subsampled<'_, O> {
    fn value(&self, at: &Parameters, batch: Minibatch, rng: &mut Rng) -> Result<Tensor<1>, Error> {
        self.inner.value(&self.restricted(at, batch), batch, rng)
    }

    fn value_and_gradient(&self, at: &Parameters, batch: Minibatch, rng: &mut Rng) -> Estimate {
        let (mut value, Parameters { mut shared, local, mut learnt }) =
            self.inner.value_and_gradient(&self.restricted(at, batch), batch, rng)?;
        if self.model.team().ranks() > 1 {
            // In one message.
            let length = shared.dims()[0];
            let mut all = to_vec(&Tensor::cat(
                [shared, value].into_iter().chain(learnt.clone()).collect(),
                0,
            ));
            self.pool(&mut all)?;
            learnt = learnt.map(|_| vector(all.split_off(length + 1)));
            (value, shared) = (vector(all.split_off(length)), vector(all));
        }
        // A row's own gradient is whole already, and was scaled up with the rest.
        let share = batch.rows().map_or(1.0, |rows| rows.len() as f64 / self.rows() as f64);
        Ok((value, Parameters { shared, local: local.map(|gradient| gradient * share), learnt }))
    }

    fn batches(&self) -> usize {
        self.epoch.steps()
    }

    fn epoch(&self, shuffle: &Rng, visit: &mut dyn FnMut(Minibatch) -> Flow) -> Flow {
        self.model.minibatches(self.epoch, shuffle, |portion| visit(Minibatch(portion)))
    }

    fn pool(&self, values: &mut [f64]) -> Result<(), Error> {
        let team = self.model.team();
        team.sum(values)?;
        values.iter_mut().for_each(|value| *value /= team.ranks() as f64);
        Ok(())
    }
}
