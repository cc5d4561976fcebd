//! The `m` of a model's closure.

use std::cell::{Cell, RefCell};

use burn::tensor::{Int, Tensor};
use vi_stats::internal::Learnt;

use super::site::{Outcome, Role, Site};
use super::task::{Latents, Task};
use super::weights::Weights;
use crate::arrays::{indices, tensor};
use crate::distributions::Distribution;
use crate::{Batch, Data, Problem};

/// Declares a model's sites. Each site has a name of its own.
///
/// Values are plain Burn tensors whose axis 0 is the draws; a scalar is `[draws, 1]`, so that
/// it broadcasts against vectors. No method returns an error: the first one is kept, and returned
/// by the call that ran the closure.
pub struct Context<'a> {
    pub(super) draws: usize,
    pub(super) latents: RefCell<Latents<'a>>,
    pub(super) task: RefCell<Task<'a>>,
    pub(super) outcome: RefCell<Outcome>,
    /// The minibatch, unless the run has every row.
    pub(super) chosen: Option<&'a [usize]>,
    /// Whether the sites of the rows are left out, because something else stands for them.
    pub(super) skips_rows: Cell<bool>,
    /// Inside `rows`, how many there are.
    pub(super) open_rows: Cell<Option<usize>>,
    /// Whether it is within a discrete site, which needs each item's own terms.
    pub(super) is_summing: Cell<bool>,
    /// What has been learnt, and what is being learnt.
    pub(super) learnt: &'a [Learnt],
    pub(super) weights: Option<&'a Weights<'a>>,
    pub(super) has_jacobians: bool,
}

impl Context<'_> {
    /// The length of axis 0 in this run.
    pub fn draws(&self) -> usize {
        self.draws
    }

    /// Data as a tensor for arithmetic with sites: a vector becomes `[1, n]`, and a matrix keeps
    /// its shape. For X β, see [`Times`](crate::math::Times).
    pub fn constant(&self, data: impl Into<Data>) -> Tensor<2> {
        data.into().to_tensor().unwrap_or_else(|problem| {
            self.fail("m.constant", problem);
            tensor(vec![1.0], [1, 1])
        })
    }

    /// Positions from 0, for Burn's `select`: `effects.select(1, m.indices(&group))` gives each
    /// row the effect of its group.
    pub fn indices(&self, positions: &[usize]) -> Tensor<1, Int> {
        indices(positions)
    }

    /// Records a function of the sites in the results, and returns it.
    pub fn derived<const D: usize>(&self, name: &str, value: Tensor<D>) -> Tensor<D> {
        let batch = Batch::verbatim(value.clone());
        let shape =
            if batch.shape()[1..] == [1] { Vec::new() } else { batch.shape()[1..].to_vec() };
        let mut site = Site::new(name, Role::Derived, shape);
        let checked = self.require_draws_axis("the value", &batch).and_then(|()| {
            match self
                .is_checking()
                .then(|| batch.values().iter().position(|x| x.is_nan()))
                .flatten()
            {
                Some(index) => Err(Problem::NoFiniteStart(format!("it is NaN at index {index}"))),
                None => Ok(()),
            }
        });
        site.value = Some(batch);
        self.record(site, checked);
        value
    }

    /// Adds any term to the log density. `term` is `[draws, ...]`, and its other axes are summed.
    pub fn factor<const D: usize>(&self, name: &str, term: Tensor<D>) {
        let term = Batch::verbatim(term);
        let mut site = Site::new(name, Role::Factor, term.shape()[1..].to_vec());
        let checked = self.require_draws_axis("the term", &term);
        // One value of a discrete site may be impossible.
        let checked = checked.and_then(|()| {
            if self.is_summing.get() { Ok(()) } else { self.require_finite("the term", &term) }
        });
        site.terms.push(term);
        self.record(site, checked);
    }

    /// The log density of each item of `value`, `[draws, items]`, as a part for a
    /// [`factor`](Self::factor). It adds nothing to the model; `name` only labels an error.
    pub fn log_prob(
        &self,
        name: &str,
        distribution: impl Distribution,
        value: impl Into<Batch>,
    ) -> Tensor<2> {
        let value = value.into();
        let densities = distribution.batch_shape().and_then(|_| distribution.log_prob(&value));
        let densities = densities.unwrap_or_else(|problem| {
            self.fail(name, problem);
            tensor(vec![0.0], [1, 1])
        });
        if self.is_checking() && Batch::from(&densities).values().iter().any(|x| x.is_nan()) {
            let explained =
                distribution.validate().and_then(|()| distribution.support().require(&value));
            explained.unwrap_or_else(|problem| self.fail(name, problem));
        }
        densities
    }

    /// The position that the next site will have.
    pub(super) fn position(&self) -> usize {
        self.outcome.borrow().sites.len()
    }

    pub(super) fn is_checking(&self) -> bool {
        matches!(*self.task.borrow(), Task::Check)
    }

    pub(super) fn fail(&self, name: &str, problem: Problem) {
        self.outcome.borrow_mut().fail(problem.at(name));
    }

    /// Whether the run needs the values of sites, and not their densities.
    pub(super) fn is_constraining(&self) -> bool {
        matches!(*self.task.borrow(), Task::Constrain | Task::Declare(_))
    }

    pub(super) fn is_declaring(&self) -> bool {
        matches!(*self.task.borrow(), Task::Declare(_))
    }

    pub(super) fn record(&self, mut site: Site, result: Result<(), Problem>) {
        site.signature.in_rows = self.open_rows.get().is_some();
        let name = &site.signature.name;
        // Density runs are compared with the checked one, which is cheaper than this search.
        let repeated =
            !matches!(
                *self.task.borrow(),
                Task::Density { .. } | Task::Constrain | Task::Rows { .. }
            ) && self.outcome.borrow().sites.iter().any(|other| other.signature.name == *name);
        if let Err(problem) = if repeated { Err(Problem::RepeatedName) } else { result } {
            self.fail(name, problem);
        }
        self.outcome.borrow_mut().sites.push(site);
    }

    pub(super) fn require_draws_axis(&self, what: &str, array: &Batch) -> Result<(), Problem> {
        if [1, self.draws].contains(&array.draws()) {
            return Ok(());
        }
        Err(Problem::Shape(format!(
            "axis 0 of {what} has length {} in a batch of {} draws; keep axis 0 for the draws, \
             and give data the shape [1, n]",
            array.draws(),
            self.draws
        )))
    }

    /// In a checking run, an error unless all of `array` is finite.
    pub(super) fn require_finite(&self, what: &str, array: &Batch) -> Result<(), Problem> {
        if !self.is_checking() {
            return Ok(());
        }
        let values = array.values();
        values.iter().position(|x| !x.is_finite()).map_or(Ok(()), |index| {
            let place = if values.len() > 1 { format!(" at index {index}") } else { String::new() };
            Err(Problem::NoFiniteStart(format!("{what} is {}{place}", values[index])))
        })
    }
}
