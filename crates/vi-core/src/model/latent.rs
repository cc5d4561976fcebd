//! Latent sites.

use burn::tensor::Tensor;

use super::site::{Mass, Role, Signature, Site};
use super::task::{Latents, RowLatents, Task};
use super::{Context, simulation};
use crate::arrays::{common_batch_shape, pick, tensor, to_vec};
use crate::bijectors::Bijector;
use crate::distributions::sealed::Ranked;
use crate::distributions::{Distribution, Event, Scalar};
use crate::{Batch, Problem, Support, trace};

/// How many items a site has: a count, or `[rows, columns]` of scalars.
pub trait SiteShape<E: Event>: sealed::Axes {
    /// The site's tensor.
    type Value: Ranked;
}

impl<E: Event> SiteShape<E> for usize {
    type Value = E::Many;
}

impl SiteShape<Scalar> for [usize; 2] {
    type Value = Tensor<3>;
}

mod sealed {
    pub trait Axes {
        fn axes(&self) -> &[usize];
    }

    impl Axes for usize {
        fn axes(&self) -> &[usize] {
            std::slice::from_ref(self)
        }
    }

    impl Axes for [usize; 2] {
        fn axes(&self) -> &[usize] {
            self
        }
    }
}

impl Context<'_> {
    /// A latent site with this prior, whose support picks the bijector.
    ///
    /// A scalar prior with vector parameters gives a site as long as they are.
    pub fn sample<D: Distribution>(&self, name: &str, prior: D) -> <D::Event as Event>::One {
        let items =
            if D::Event::RANK == 0 { prior.batch_shape().unwrap_or_default() } else { Vec::new() };
        self.latent(name, &items, &prior, None)
    }

    /// A latent site of several independent items with this prior.
    pub fn sample_n<D: Distribution, S: SiteShape<D::Event>>(
        &self,
        name: &str,
        shape: S,
        prior: D,
    ) -> S::Value {
        self.latent(name, shape.axes(), &prior, None)
    }

    /// A latent site whose last axis comes through `bijector`, as a constraint does in Stan.
    ///
    /// Where the bijector reaches only part of the prior's support, the prior is cut to that part
    /// and not renormalised: the posterior is the same, and the ELBO is lower by a constant.
    ///
    /// ```
    /// use vi_core::bijectors::Ordered;
    /// use vi_core::prelude::*;
    ///
    /// let model = Model::new(|m| {
    ///     m.sample_via("mu", 2, Normal::new(0.0, 1.0), Ordered);
    /// });
    /// let fit = model.fit()?;
    /// assert!(fit.summary("mu[1]")?.mean < fit.summary("mu[2]")?.mean);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn sample_via<S: SiteShape<Scalar>>(
        &self,
        name: &str,
        shape: S,
        prior: impl Distribution<Event = Scalar>,
        bijector: impl Bijector,
    ) -> S::Value {
        self.latent(name, shape.axes(), &prior, Some(&bijector))
    }

    fn latent<T: Ranked, E: Event>(
        &self,
        name: &str,
        items: &[usize],
        prior: &dyn Distribution<Event = E>,
        bijector: Option<&dyn Bijector>,
    ) -> T {
        let shape = [items, &prior.support().event_shape()].concat();
        let tensor_shape = tensor_shape::<T>(self.draws(), &shape);
        let mut site = Site::new(name, Role::Latent, shape);
        let result = self.fill_latent(&mut site, items, &tensor_shape, prior, bijector);
        self.finish_latent(site, result, &tensor_shape)
    }

    pub(super) fn finish_latent<T: Ranked>(
        &self,
        site: Site,
        result: Result<(), Problem>,
        shape: &[usize],
    ) -> T {
        // After an error the closure runs on with ones, and its result is thrown away.
        let ones = || Batch::from_host(vec![1.0; shape.iter().product()], shape);
        let value = site.value.clone().unwrap_or_else(ones);
        self.record(site, result);
        T::from_batch(value)
    }

    fn fill_latent<E: Event>(
        &self,
        site: &mut Site,
        items: &[usize],
        tensor_shape: &[usize],
        prior: &dyn Distribution<Event = E>,
        chosen: Option<&dyn Bijector>,
    ) -> Result<(), Problem> {
        require_same_items("the site", items, &prior.batch_shape()?)?;
        self.require_row_axis(site)?;
        let size = site.signature.size();
        if size == 0 {
            return Err(Problem::Shape("it has no elements; give it at least one".into()));
        }
        let mut natural = prior.support().bijector()?;
        if let (None, None, Some([location, scale])) =
            (chosen, &natural, prior.location_and_scale())
        {
            site.is_hierarchical = scale.is_tracked();
            if let Latents::Points { recentrings, .. }
            | Latents::Traced { recentrings, .. }
            | Latents::Named { recentrings, .. } = *self.latents.borrow()
                && let Some(Some(term)) = recentrings.get(self.position())
            {
                natural = Some(Box::new(term.bijector(&location, &scale)?));
            }
        }
        let count = items.iter().product();
        if let Some(values) =
            self.given(&site.signature, count, prior, chosen.zip(items.last().copied()))?
        {
            let value = site.value.insert(Batch::from_host(values, tensor_shape));
            if self.open_rows.get().is_some() && matches!(*self.task.borrow(), Task::Rows { .. }) {
                site.terms.push(prior.log_prob_sum(value)?.into());
            }
            return Ok(());
        }

        let row_size = match (chosen, items.last()) {
            (Some(_), Some(&last)) => last,
            _ if E::RANK == 0 => size,
            _ => size / items.iter().product::<usize>(),
        };
        let bijector = chosen.or(natural.as_deref());
        let free_row = bijector.map_or(Ok(row_size), |bijector| bijector.free_size(row_size))?;
        let rows = self.draws() * size / row_size;
        site.signature.free_size = size / row_size * free_row;
        self.compare_support(
            site,
            bijector,
            [row_size, free_row],
            "the guide draws values that the model does not allow",
        )?;
        let named = self.named(&site.signature)?;
        if let (Some(value), Latents::Named { fillers: None, .. }) =
            (&named, &*self.latents.borrow())
        {
            site.value = Some(value.clone().with_shape(tensor_shape));
            return self.add_prior(site, prior, chosen.is_some());
        }
        let start = self.start_of(&site.signature, row_size)?;
        let start = start.map(|rows| bijector.map_or(Ok(rows.clone()), |map| map.inverse(rows)));
        let mut value = self.unconstrained([rows, free_row], start.transpose()?)?;
        if let Some(rows) = named.map(|named| named.reshaped([rows, row_size])) {
            value = bijector.map_or(Ok(rows.clone()), |map| map.inverse(rows)).unwrap_or(value);
        }
        site.free = Some(Batch::from(&value));
        if let Some(bijector) = bijector {
            let log_jacobian = bijector.log_jacobian(value.clone())?;
            value = bijector.forward(value)?;
            if value.dims() != [rows, row_size] || log_jacobian.dims() != [rows, 1] {
                return Err(Problem::Shape(format!(
                    "the bijector gave values of shape {:?} and log Jacobians of shape {:?}; it \
                     must give [{rows}, {row_size}] and [{rows}, 1]",
                    value.dims(),
                    log_jacobian.dims()
                )));
            }
            site.terms.extend(self.has_jacobians.then(|| log_jacobian.into()));
        }
        site.value = Some(Batch::from(value).with_shape(tensor_shape));
        self.add_prior(site, prior, chosen.is_some())
    }

    /// A prior that `is_cut` by a bijector is not normalised.
    fn add_prior<E: Event>(
        &self,
        site: &mut Site,
        prior: &dyn Distribution<Event = E>,
        is_cut: bool,
    ) -> Result<(), Problem> {
        let Some(value) = site.value.as_ref().filter(|_| !self.is_constraining()) else {
            return Ok(());
        };
        let density = Batch::from(prior.log_prob_sum(value)?);
        self.require_draws_axis("the prior's parameters", &density)?;
        let finite = self.require_finite("its value", value);
        if matches!(*self.latents.borrow(), Latents::Saved { rows: RowLatents::Zero, .. }) {
            site.mass = if is_cut { Mass::Unknown } else { mass_of(prior, &density) };
        }
        site.terms.push(density);
        let mut terms = site.terms.iter();
        let finite = finite
            .and_then(|()| terms.try_for_each(|term| self.require_finite("its log density", term)));
        finite.or_else(|problem| prior.validate().and(Err(problem)))
    }

    /// The constrained values of a `site` of this many `items`, unless they come through its bijector.
    fn given<E: Event>(
        &self,
        site: &Signature,
        items: usize,
        prior: &dyn Distribution<Event = E>,
        cut: Option<(&dyn Bijector, usize)>,
    ) -> Result<Option<Vec<f64>>, Problem> {
        if let (Latents::Prior(held), Task::Predict(rng)) =
            (&*self.latents.borrow(), &mut *self.task.borrow_mut())
        {
            return Ok(Some(match (held.iter().find(|(name, _)| *name == site.name), cut) {
                (Some((_, held)), _) => simulation::repeated(held, site, self.draws())?,
                (None, Some(cut)) => simulation::within(prior, cut, [self.draws(), items], rng)?,
                (None, None) => prior.sample(self.draws(), items, rng)?,
            }));
        }
        let Latents::Saved { draws, picks, rows } = &*self.latents.borrow() else {
            return Ok(None);
        };
        if self.open_rows.get().is_some() && !matches!(rows, RowLatents::Saved) {
            return match (rows, &mut *self.task.borrow_mut()) {
                (RowLatents::Prior, Task::Predict(rng)) => {
                    prior.sample(self.draws(), items, rng).map(Some)
                }
                _ => Ok(None),
            };
        }
        let size = site.size();
        let saved = draws.variable(&site.name).ok().filter(|saved| saved.size() == size);
        let saved = saved.ok_or_else(|| {
            Problem::Shape(format!(
                "the draws hold no variable of this name with {size} elements; predict with a \
                 model that has the latent sites of the fitted one"
            ))
        })?;
        Ok(Some(pick(saved.values(), size, picks)))
    }

    /// The value that this run has for `site` by name, if any.
    pub(super) fn named(&self, site: &Signature) -> Result<Option<Batch>, Problem> {
        let Latents::Named { values, fillers, .. } = *self.latents.borrow() else {
            return Ok(None);
        };
        match values.iter().find(|(name, _)| *name == site.name) {
            Some((_, value))
                if value.shape().iter().product::<usize>() == self.draws() * site.size() =>
            {
                Ok(Some(value.clone()))
            }
            None if fillers.is_some() => Ok(None),
            _ if self.open_rows.get().is_some() => Err(Problem::MixesRows),
            _ => Err(Problem::ChangedStructure),
        }
    }

    /// The start that was given for `site`, in rows of `row_size`, if this run looks for a start.
    fn start_of(&self, site: &Signature, row_size: usize) -> Result<Option<Tensor<2>>, Problem> {
        let Latents::Random { starts, .. } = *self.latents.borrow() else {
            return Ok(None);
        };
        let Some((_, start)) = starts.iter().find(|(name, _)| *name == site.name) else {
            return Ok(None);
        };
        let (values, size) = (start.to_vec(), site.size());
        if values.len() != size || !values.iter().all(|value| value.is_finite()) {
            return Err(Problem::Shape(format!(
                "its start is {}; give it {size} finite values",
                crate::error::written(&values)
            )));
        }
        Ok(Some(tensor(values, [size / row_size, row_size])))
    }

    /// The next site's unconstrained values.
    pub(super) fn unconstrained(
        &self,
        shape: [usize; 2],
        start: Option<Tensor<2>>,
    ) -> Result<Tensor<2>, Problem> {
        let count = shape[0] * shape[1];
        let values = match &mut *self.latents.borrow_mut() {
            Latents::Random { rng, radius, chosen, .. } => {
                match (&start, chosen.get(self.position())) {
                    (Some(start), _) => to_vec(start),
                    (_, Some(chosen)) if chosen.len() == count => chosen.clone(),
                    _ => (0..count).map(|_| *radius * (2.0 * rng.uniform() - 1.0)).collect(),
                }
            }
            Latents::Tensors { parts, used } if count > 0 => {
                let free = match (&parts.local, &parts.shared) {
                    (Some(local), _) if self.open_rows.get().is_some() => {
                        next_columns(local, &mut used[1], shape)
                    }
                    (_, Some(shared)) => next_columns(shared, &mut used[0], shape),
                    _ => None,
                };
                let in_rows = self.open_rows.get().is_some();
                return free.ok_or(if in_rows {
                    Problem::MixesRows
                } else {
                    Problem::ChangedStructure
                });
            }
            Latents::Saved { .. } if count == 0 => Vec::new(),
            Latents::Saved { rows: RowLatents::Zero, .. } => vec![0.0; count],
            Latents::Normal(rng) => rng.normals(count),
            Latents::Points { values, used, .. }
            | Latents::Named { fillers: Some(values), used, .. }
            | Latents::Saved { rows: RowLatents::Free { values, used }, .. } => {
                let columns = *used..*used + count / self.draws();
                *used = columns.end;
                let mut picked = Vec::with_capacity(count);
                for row in values.chunks_exact(values.len() / self.draws()) {
                    picked.extend(row.get(columns.clone()).ok_or(Problem::ChangedStructure)?);
                }
                picked
            }
            Latents::Traced { used, .. } => {
                *used += count;
                return Ok(trace::inputs(*used - count, shape));
            }
            Latents::Saved { .. }
            | Latents::Tensors { .. }
            | Latents::Named { .. }
            | Latents::Prior(_) => Vec::new(),
        };
        let tracked = matches!(
            *self.task.borrow(),
            Task::Check
                | Task::Density { with_gradient: true }
                | Task::Rows { with_gradient: true, .. }
        );
        let free = tensor(values, shape);
        Ok(if tracked && count > 0 { free.autodiff().require_grad() } else { free })
    }
}

/// That of a site's tensor, whose one draw has this `shape`.
pub(super) fn tensor_shape<T: Ranked>(draws: usize, shape: &[usize]) -> Vec<usize> {
    if shape.len() + 1 == T::RANK {
        return [&[draws], shape].concat();
    }
    let mut flat = vec![1; T::RANK];
    (flat[0], flat[1]) = (draws, shape.iter().product());
    flat
}

/// That of `prior`, which has this log `density` somewhere. Only a flat one is not normalised.
fn mass_of<E: Event>(prior: &dyn Distribution<Event = E>, density: &Batch) -> Mass {
    let is_flat = density.values().iter().all(|&x| x == 0.0);
    let has_sampler = || prior.sample(1, 1, &mut vi_stats::Rng::new(0)) != Err(Problem::Improper);
    match prior.support() {
        _ if !is_flat => Mass::One,
        Support::Between(..) | Support::Simplex(_) => Mass::Unknown,
        _ if has_sampler() => Mass::One,
        _ => Mass::Infinite,
    }
}

/// The next columns of `source`'s last axis, in `shape`, if they can fill it.
fn next_columns<const D: usize>(
    source: &Tensor<D>,
    used: &mut usize,
    shape: [usize; 2],
) -> Option<Tensor<2>> {
    let (count, dims) = (shape[0] * shape[1], source.dims());
    let lines: usize = dims[..D - 1].iter().product();
    let first = std::mem::replace(used, *used + count / lines);
    (count.is_multiple_of(lines) && *used <= dims[D - 1])
        .then(|| source.clone().narrow(D - 1, first, count / lines).reshape(shape))
}

/// An error unless the distribution's parameters describe one item, or exactly `items`.
pub(super) fn require_same_items(
    what: &str,
    items: &[usize],
    described: &[usize],
) -> Result<(), Problem> {
    let common = common_batch_shape(&[(what, items), ("the distribution", described)])?;
    if common.iter().product::<usize>() == items.iter().product::<usize>() {
        return Ok(());
    }
    Err(Problem::Shape(format!(
        "{what} has one item but the distribution's parameters have shape {described:?}; give \
         as many items, with `m.sample_n` for a latent site"
    )))
}
