//! What an ascent maximises.

use std::ops::ControlFlow;

use burn::tensor::Tensor;
use serde::{Deserialize, Serialize};
use vi_runtime::Rng;

use crate::Error;
use crate::arrays::{stored, to_vec};
use crate::model::Portion;

/// The numbers that an ascent moves, on the current device, or a gradient in them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Parameters {
    /// Those that every step moves.
    #[serde(with = "stored")]
    pub shared: Tensor<1>,
    /// The means and log sds of the rows' own latents, `[2, rows, width]`.
    #[serde(with = "stored")]
    pub(crate) local: Option<Tensor<1>>,
    /// The model's point parameters and modules.
    #[serde(default, with = "stored")]
    pub(crate) learnt: Option<Tensor<1>>,
}

impl From<Tensor<1>> for Parameters {
    fn from(shared: Tensor<1>) -> Self {
        Self { shared, local: None, learnt: None }
    }
}

/// The part of the data that one step sees.
#[derive(Clone, Copy)]
pub struct Minibatch<'a>(pub(crate) Portion<'a>);

impl<'a> Minibatch<'a> {
    /// These `rows`, whose terms stand for all when multiplied by `scale`.
    pub fn new(rows: &'a [usize], scale: f64) -> Self {
        Self(Portion { rows: Some(rows), scale, ..Portion::ALL })
    }

    /// Their positions; None for all.
    pub fn rows(&self) -> Option<&'a [usize]> {
        self.0.rows
    }

    /// What their terms are to be multiplied by.
    pub fn scale(&self) -> f64 {
        self.0.scale
    }
}

pub(crate) type Estimate = Result<(Tensor<1>, Parameters), Error>;
pub(crate) type Flow = Result<ControlFlow<()>, Error>;

/// A function to maximise, which may be known only through noisy estimates.
///
/// To subsample one, wrap it in another that has several [`batches`](Self::batches).
pub trait Objective {
    /// An estimate from `batch`, `[1]`, in Burn operations on the parameters.
    fn value(&self, at: &Parameters, batch: Minibatch, rng: &mut Rng) -> Result<Tensor<1>, Error>;

    /// The estimate and the direction to climb; by default its gradient.
    fn value_and_gradient(&self, at: &Parameters, batch: Minibatch, rng: &mut Rng) -> Estimate {
        let tracked = |parameters: &Tensor<1>| parameters.clone().autodiff().require_grad();
        let (local, learnt) = (at.local.as_ref().map(tracked), at.learnt.as_ref().map(tracked));
        let at = Parameters { shared: tracked(&at.shared), local, learnt };
        let value = self.value(&at, batch, rng)?;
        if !value.is_tracked() || value.dims() != [1] {
            return Err(useless_estimator());
        }
        let mut tape = value.backward();
        let mut of = |leaf: &Tensor<1>| leaf.grad_remove(&mut tape).ok_or_else(useless_estimator);
        let (shared, local) = (of(&at.shared)?, at.local.as_ref().map(&mut of).transpose()?);
        let learnt = at
            .learnt
            .map(|leaf| of(&leaf).unwrap_or_else(|_| leaf.without_autodiff().zeros_like()));
        Ok((value.without_autodiff(), Parameters { shared, local, learnt }))
    }

    /// How many batches an epoch has.
    fn batches(&self) -> usize {
        1
    }

    /// Visits each batch, in an order that only `shuffle` decides, until `visit` breaks.
    fn epoch(&self, _shuffle: &Rng, visit: &mut dyn FnMut(Minibatch) -> Flow) -> Flow {
        visit(Minibatch(Portion::ALL))
    }

    /// Replaces this rank's values by their means over the ranks. Not part of the stable API.
    #[doc(hidden)]
    fn pool(&self, _values: &mut [f64]) -> Result<(), Error> {
        Ok(())
    }
}

pub(crate) fn useless_estimator() -> Error {
    Error::argument("estimator", "must give one number that depends on the guide's parameters")
}

/// What decides the order of one epoch's rows.
pub(crate) fn next_shuffle(objective: &dyn Objective, rng: &mut Rng) -> Rng {
    if objective.batches() > 1 { rng.fork() } else { rng.clone() }
}

/// Takes `values` off the device, all at once.
pub(crate) fn read_all(values: &mut Vec<Tensor<1>>) -> Vec<f64> {
    if values.is_empty() { Vec::new() } else { to_vec(&Tensor::cat(std::mem::take(values), 0)) }
}
