//! The `g` of a guide's closure.

use burn::module::Module;
use burn::tensor::Tensor;

use super::latent::{SiteShape, require_same_items, tensor_shape};
use super::site::{Role, Site};
use super::{Context, Rows};
use crate::bijectors::Bijector;
use crate::composed::fixed;
use crate::distributions::sealed::Ranked;
use crate::distributions::{Distribution, Event, Scalar, reparameterised};
use crate::{Batch, Data, Problem, Support};

const WIDER: &str = "the model allows values that the guide never draws";

/// Declares the sites of a [`CustomGuide`](crate::CustomGuide). Its methods are those of a model's
/// [`Context`], with the same shapes.
pub struct GuideContext<'a, 'b> {
    pub(super) run: &'b Context<'a>,
    /// Whether the part of the gradient that has mean zero is left out: sticking the landing.
    pub(super) drops_score: bool,
}

impl GuideContext<'_, '_> {
    /// Draws the model's site of this name. A distribution over numbers needs a CDF; of the others,
    /// `MultivariateNormal` and `Dirichlet` serve.
    pub fn sample<D: Distribution>(&self, name: &str, distribution: D) -> <D::Event as Event>::One {
        let items = if D::Event::RANK == 0 {
            distribution.batch_shape().unwrap_or_default()
        } else {
            Vec::new()
        };
        self.site(
            name,
            [&items[..], &distribution.support().event_shape()].concat(),
            &distribution,
            None,
        )
    }

    /// Draws a site of several independent items.
    pub fn sample_n<D: Distribution, S: SiteShape<D::Event>>(
        &self,
        name: &str,
        shape: S,
        distribution: D,
    ) -> S::Value {
        self.site(
            name,
            [shape.axes(), &distribution.support().event_shape()].concat(),
            &distribution,
            None,
        )
    }

    /// Draws unconstrained numbers from `base`, and passes them through `bijector` to make each row
    /// of a site of this `shape`. A k × k matrix is one row of k².
    pub fn sample_through<S: SiteShape<Scalar>>(
        &self,
        name: &str,
        shape: S,
        base: impl Distribution,
        bijector: impl Bijector,
    ) -> S::Value {
        self.site(name, shape.axes().to_vec(), &base, Some(&bijector))
    }

    /// See [`Context::param`].
    pub fn param(&self, name: &str, start: impl Into<Data>) -> Tensor<2> {
        self.run.param(name, start)
    }

    /// See [`Context::param_in`].
    pub fn param_in(&self, name: &str, start: impl Into<Data>, support: Support) -> Tensor<2> {
        self.run.param_in(name, start, support)
    }

    /// See [`Context::matrix_param`].
    pub fn matrix_param(&self, name: &str, start: impl Into<Data>, support: Support) -> Tensor<3> {
        self.run.matrix_param(name, start, support)
    }

    /// See [`Context::module`].
    pub fn module<M: Module>(&self, name: &str, module: &M) -> M {
        self.run.module(name, module)
    }

    /// The model's rows, of which each step has the same minibatch; see [`Context::rows`].
    pub fn rows<T>(&self, count: usize, body: impl FnOnce(&Rows) -> T) -> T {
        self.run.rows(count, body)
    }

    /// See [`Context::constant`].
    pub fn constant(&self, data: impl Into<Data>) -> Tensor<2> {
        self.run.constant(data)
    }

    fn site<T: Ranked, E: Event>(
        &self,
        name: &str,
        shape: Vec<usize>,
        distribution: &dyn Distribution<Event = E>,
        through: Option<&dyn Bijector>,
    ) -> T {
        let tensor_shape = tensor_shape::<T>(self.run.draws(), &shape);
        let mut site = Site::new(name, Role::Latent, shape);
        let result = self.fill(&mut site, &tensor_shape, distribution, through);
        self.run.finish_latent(site, result, &tensor_shape)
    }

    fn fill<E: Event>(
        &self,
        site: &mut Site,
        tensor_shape: &[usize],
        distribution: &dyn Distribution<Event = E>,
        through: Option<&dyn Bijector>,
    ) -> Result<(), Problem> {
        let (run, support, draws) = (self.run, distribution.support(), self.run.draws());
        run.require_row_axis(site)?;
        let (event, natural, size) =
            (support.event_shape(), support.bijector()?, site.signature.size());
        let (bijector, each) = (through.or(natural.as_deref()), event.iter().product::<usize>());
        let row = match (through, site.signature.shape.last()) {
            (Some(_), Some(&last)) => last,
            _ if E::RANK == 0 => size,
            _ => each,
        };
        if size == 0 || (through.is_some() && natural.is_some()) {
            let cause =
                "give it at least one element, and `sample_through` a base on all real numbers";
            return Err(Problem::Shape(cause.into()));
        }
        let free_row = bijector.map_or(Ok(row), |map| map.free_size(row))?;
        let (rows, free) = (draws * size / row, size / row * free_row);
        let drawn = if through.is_some() { free } else { size };
        if drawn == 0 || !drawn.is_multiple_of(each) {
            return Err(Problem::Shape(format!(
                "its base has vectors of {each}; give it {drawn} numbers"
            )));
        }
        let items = &site.signature.shape[..site.signature.shape.len().saturating_sub(E::RANK)];
        let described = distribution.batch_shape()?;
        require_same_items(
            "the site",
            if through.is_some() { &described } else { items },
            &described,
        )?;
        let drawn_shape = [&[draws, drawn / each], &event[..]].concat();
        site.signature.free_size = free;
        site.is_reshaped = through.is_some();
        if run.is_declaring() {
            distribution.validate()?;
        }
        run.compare_support(site, bijector, [row, free_row], WIDER)?;

        let value = match (run.named(&site.signature)?, through) {
            (Some(value), Some(map)) => map.inverse(value.reshaped([rows, row]))?.into(),
            (Some(value), None) => value,
            (None, _) => {
                let noise = run.unconstrained([rows, free_row], None)?;
                reparameterised(
                    distribution,
                    noise.reshape([draws, drawn / each, free * each / drawn]),
                )?
            }
        };
        if value.shape().iter().product::<usize>() != draws * drawn {
            return Err(Problem::Shape(format!(
                "its distribution does not describe {drawn} numbers in each draw; give it as many"
            )));
        }
        let mut value = value.with_shape(&drawn_shape);
        let mut density = distribution.log_prob_sum(&value)?;
        if self.drops_score {
            let held = Batch::from(fixed(&value.reshaped([draws, drawn]))).with_shape(&drawn_shape);
            let score = distribution.log_prob_sum(&held)?;
            density = density - (score.clone() - fixed(&score));
        }
        site.terms.push(density.into());
        if let Some(map) = through {
            site.terms.push((-map.log_jacobian(value.reshaped([rows, free_row]))?).into());
            value = map.forward(value.reshaped([rows, free_row]))?.into();
        }
        site.value = Some(value.with_shape(tensor_shape));
        Ok(())
    }
}
