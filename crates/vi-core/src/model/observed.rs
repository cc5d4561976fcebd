//! Observed sites.

use super::Context;
use super::latent::require_same_items;
use super::site::{Observations, Role, Site};
use super::task::{Latents, RowLatents, Task};
use crate::arrays::tensor;
use crate::device::is_remote;
use crate::distributions::{Distribution, Event};
use crate::fused::select_columns;
use crate::support::require_event_shape;
use crate::{Batch, Data, Problem, Support};

/// Which items add to the density.
#[derive(Clone, Copy)]
enum Counted<'a> {
    All,
    Where(&'a [bool]),
    Present,
}

impl Context<'_> {
    /// Independent observations from `distribution`.
    pub fn observe<D: Distribution>(&self, name: &str, distribution: D, data: impl Into<Data>) {
        self.observed(name, &distribution, data.into(), Counted::All);
    }

    /// Observations of which only some count: `keep` has an entry for each item, row-major.
    ///
    /// An item that is not kept may hold anything, NaN included, and is still predicted.
    ///
    /// ```
    /// use vi_core::prelude::*;
    ///
    /// let y = [f64::NAN, 1.0];
    /// let known = y.map(|y| !y.is_nan());
    /// let model = Model::new(|m| {
    ///     let mu = m.sample("mu", Normal::new(0.0, 1.0));
    ///     m.observe_masked("y", Normal::new(mu, 1.0), y, &known);
    /// });
    /// assert!((model.fit()?.summary("mu")?.mean - 0.5).abs() < 0.05);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn observe_masked<D: Distribution>(
        &self,
        name: &str,
        distribution: D,
        data: impl Into<Data>,
        keep: &[bool],
    ) {
        self.observed(name, &distribution, data.into(), Counted::Where(keep));
    }

    /// Observations in which NaN stands for a missing item, which is still predicted.
    pub fn observe_present<D: Distribution>(
        &self,
        name: &str,
        distribution: D,
        data: impl Into<Data>,
    ) {
        self.observed(name, &distribution, data.into(), Counted::Present);
    }

    fn observed<E: Event>(
        &self,
        name: &str,
        distribution: &dyn Distribution<Event = E>,
        data: Data,
        counted: Counted,
    ) {
        let mut site = Site::new(name, Role::Observed, data.shape().to_vec());
        let result = self.fill_observed(&mut site, distribution, data.into(), counted);
        self.record(site, result);
    }

    pub(super) fn skips_observations(&self) -> bool {
        let rows = self.open_rows.get();
        let is_elsewhere =
            matches!(*self.latents.borrow(), Latents::Saved { rows: RowLatents::Zero, .. });
        match *self.task.borrow() {
            Task::Constrain | Task::Declare(_) => true,
            Task::Tilt(_) => false,
            Task::Rows { with_observations, .. } => !with_observations || rows.unwrap_or(0) == 0,
            _ => rows.is_some_and(|rows| rows == 0 || is_elsewhere),
        }
    }

    fn fill_observed<E: Event>(
        &self,
        site: &mut Site,
        distribution: &dyn Distribution<Event = E>,
        data: Batch,
        counted: Counted,
    ) -> Result<(), Problem> {
        let is_summing = self.is_summing.get();
        if self.skips_observations()
            || (!is_summing && matches!(*self.task.borrow(), Task::Tilt(_)))
        {
            return Ok(());
        }
        let described = distribution.batch_shape()?;
        require_event_shape("the data", &data, &distribution.support().event_shape())?;
        let batch_shape = data.batch_shape("the data", E::RANK)?;
        require_same_items("the data", batch_shape, &described)?;
        let items: usize = batch_shape.iter().product();
        if let Counted::Where(keep) = counted
            && keep.len() != items
        {
            return Err(Problem::Shape(format!(
                "the mask has {} entries for {items} observations; give one for each",
                keep.len()
            )));
        }
        if let Task::Predict(rng) = &mut *self.task.borrow_mut() {
            let values = distribution.sample(self.draws(), items, rng)?;
            let values = Data::new(values, &[self.draws(), site.signature.size()])?;
            site.value = Some(Batch::from(values.to_tensor::<2>()?));
            return Ok(());
        }

        let pointwise = matches!(*self.task.borrow(), Task::Pointwise);
        let of_rows = matches!(*self.task.borrow(), Task::Rows { .. });
        if matches!(counted, Counted::Present)
            && !(pointwise || of_rows || is_summing || self.is_checking())
            && let Some(total) = distribution.log_prob_sum_present(&data)?
        {
            site.terms.push(total.into());
            return Ok(());
        }
        let present: Vec<bool>;
        let keep = match counted {
            Counted::All => None,
            Counted::Where(keep) => Some(keep),
            Counted::Present => {
                let values = data.values();
                let items = values.chunks((values.len() / items.max(1)).max(1));
                present = items.map(|item| !item.iter().all(|x| x.is_nan())).collect();
                Some(present.as_slice())
            }
        };
        let kept: Option<Vec<usize>> =
            keep.map(|keep| (0..items).filter(|&item| keep[item]).collect());
        site.observations =
            of_rows.then(|| Observations { data: data.clone(), items, kept: kept.clone() });
        if items == 0 || kept.as_ref().is_some_and(Vec::is_empty) {
            return Ok(());
        }
        if is_summing {
            site.terms.push(self.by_item(distribution, &data, kept.as_deref(), items)?);
            return Ok(());
        } else if pointwise || self.is_checking() {
            let support = distribution.support();
            let members = support.members(&data)?;
            let mut counted = (0..items).filter(|&item| keep.is_none_or(|keep| keep[item]));
            let outside = |&item: &usize| {
                !members.inside.iter().skip(item).step_by(members.extent.1).any(|&inside| inside)
            };
            if let Some(item) = counted.find(outside) {
                let problem = members.datum_problem(item);
                // A bad bound makes good data look wrong.
                return Err(if problem.depends_on_point() {
                    distribution.validate().err().unwrap_or(problem)
                } else {
                    problem
                });
            }
        }

        let densities = match &kept {
            None if pointwise || of_rows => distribution.log_prob(&data)?.into(),
            None => distribution.log_prob_sum(&data)?.into(),
            Some(kept) => {
                pick(&distribution.log_prob(&fill_masked(&data, kept, items))?.into(), kept, items)?
            }
        };
        self.require_draws_axis("the distribution's parameters", &densities)?;
        let failed = |test: fn(&f64) -> bool| densities.values().iter().any(test);
        if (pointwise && failed(|x| x.is_nan()))
            || (self.is_checking() && failed(|x| !x.is_finite()))
        {
            distribution.validate()?;
            return Err(first_failure(distribution, &data, keep)?);
        }
        if pointwise || of_rows {
            site.value = Some(densities);
        } else {
            site.terms.push(densities);
        }
        Ok(())
    }

    /// The log density of each item under one value of a discrete site, and 0 where it is masked. It
    /// may be -∞, since another value may allow the datum.
    fn by_item<E: Event>(
        &self,
        distribution: &dyn Distribution<Event = E>,
        data: &Batch,
        kept: Option<&[usize]>,
        items: usize,
    ) -> Result<Batch, Problem> {
        let data = kept.map_or_else(|| data.clone(), |kept| fill_masked(data, kept, items));
        let densities = Batch::from(distribution.log_prob(&data)?);
        self.require_draws_axis("the distribution's parameters", &densities)?;
        if self.is_checking() {
            Support::Real.require(&data)?;
            distribution.validate()?;
        }
        kept.map_or(Ok(densities.clone()), |kept| zeroed(&densities, kept, items))
    }
}

/// `densities` with 0 for the items that are not `kept`.
fn zeroed(densities: &Batch, kept: &[usize], items: usize) -> Result<Batch, Problem> {
    let mut masked = vec![1.0; items];
    kept.iter().for_each(|&item| masked[item] = 0.0);
    let masked = tensor(masked, [1, items]).greater_elem(0.0).expand([densities.draws(), items]);
    Ok(densities.scalars()?.mask_fill(masked, 0.0).into())
}

/// `data` with each masked item replaced by a kept one, so that no NaN enters the graph.
fn fill_masked(data: &Batch, kept: &[usize], items: usize) -> Batch {
    let values = data.values();
    let size = values.len() / items;
    let mut filled = values[kept[0] * size..][..size].repeat(items);
    for &item in kept {
        filled[item * size..][..size].copy_from_slice(&values[item * size..][..size]);
    }
    Batch::from_host(filled, data.shape())
}

/// The `kept` columns of `densities`; the others get a gradient of exactly zero.
fn pick(densities: &Batch, kept: &[usize], items: usize) -> Result<Batch, Problem> {
    let draws = densities.draws();
    if densities.shape() != [draws, items] {
        return Err(Problem::Shape(format!(
            "`log_prob` gave the shape {:?}; it must give [draws, {items}]",
            densities.shape()
        )));
    }
    if is_remote() {
        // Only sums are taken on a device, so zeros do as well, and a selection's gradient is serial.
        return zeroed(densities, kept, items);
    }
    Ok(select_columns(densities, kept.to_vec()))
}

/// Names the first counted observation whose log density is not finite.
fn first_failure<E: Event>(
    distribution: &dyn Distribution<Event = E>,
    data: &Batch,
    keep: Option<&[bool]>,
) -> Result<Problem, Problem> {
    let layout = data.layout("the data", E::RANK)?;
    let densities = Batch::from(distribution.log_prob(data)?).values();
    let counted = |at: usize| keep.is_none_or(|keep| keep[at % layout.items]);
    let failure = (0..densities.len()).find(|&at| counted(at) && !densities[at].is_finite());
    Ok(Problem::NoFiniteStart(failure.map_or("its log density overflows".into(), |at| {
        let index = at % layout.items;
        let datum = crate::error::written(&data.values()[layout.range(0, index)]);
        format!("the log density of {datum}, at index {index}, is {}", densities[at])
    })))
}
