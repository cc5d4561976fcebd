//! A guide that is a closure over the model's sites, and how the two are paired.

use std::fmt;
use std::sync::Arc;

use burn::tensor::Tensor;
use vi_runtime::Rng;
use vi_stats::Draws;
use vi_stats::internal::Learnt;

use super::guide_context::GuideContext;
use super::minibatch::total_of;
use super::site::{Outcome, Role, Site, require_signatures, totals};
use super::task::{Latents, Parts, Task};
use super::{LogJoint, Model, Portion};
use crate::{Batch, Error, Problem};

/// A guide written as a closure that draws each latent site of a model, by name. Its parameters and
/// modules are learnt by [`Train`](crate::Train).
///
/// ```
/// use vi_core::prelude::*;
///
/// let model = Model::new(|m| {
///     let rate = m.sample("rate", Gamma::new(2.0, 1.0));
///     m.observe("counts", Poisson::new(rate), [3, 1, 4, 1, 5]);
/// });
/// let guide = CustomGuide::new(|g| {
///     let [shape, rate] = ["a", "b"].map(|name| g.param_in(name, 1.0, Support::Positive));
///     g.sample("rate", Gamma::new(shape, rate));
/// });
/// let fit = model.fit_with(Train::new(&guide))?;
/// assert!((fit.learnt("a")?[0] - 16.0).abs() < 1.0);
/// assert_eq!(model.custom_guide(&guide, &fit)?.check()?.verdict(), Verdict::Reliable);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct CustomGuide<'a>(Arc<dyn Fn(&GuideContext) + Send + Sync + 'a>);

impl<'a> CustomGuide<'a> {
    /// Wraps the closure, which may borrow its data.
    pub fn new(closure: impl Fn(&GuideContext) + Send + Sync + 'a) -> Self {
        Self(Arc::new(closure))
    }
}

impl fmt::Debug for CustomGuide<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CustomGuide").finish_non_exhaustive()
    }
}

/// Sites' values, by name.
pub(crate) type Named = Vec<(String, Batch)>;

/// A model and a guide that is known to have its latent sites.
#[derive(Clone)]
pub(crate) struct Pair<'a> {
    pub model: LogJoint<'a>,
    /// The guide's closure, as drawn from and as trained.
    guides: [Model<'a>; 2],
    /// What the two declare, at its present values.
    pub learnt: Vec<Learnt>,
}

fn values_of(sites: &[Site]) -> Named {
    let latents = sites.iter().filter(|site| site.signature.role == Role::Latent);
    latents.filter_map(|site| Some((site.signature.name.clone(), site.value.clone()?))).collect()
}

fn images_of(outcome: &Outcome) -> Vec<(String, Vec<Vec<f64>>)> {
    outcome.sites.iter().map(|site| (site.signature.name.clone(), site.images.clone())).collect()
}

impl<'a> Pair<'a> {
    /// The guide takes its values from `learnt`, or else from the model's or its own starts.
    pub fn new(
        model: &LogJoint<'a>,
        guide: &CustomGuide<'a>,
        learnt: &[Learnt],
    ) -> Result<Self, Error> {
        if model.is_spread() {
            return Err(Error::argument(
                "guide",
                "needs the rows in memory, on one rank; use `Advi` for others",
            ));
        }
        let known: Arc<[Learnt]> = [model.learnt(), learnt].concat().into();
        let guides = [false, true].map(|drops_score| {
            let closure = Arc::clone(&guide.0);
            Model {
                learnt: Arc::clone(&known),
                ..Model::new(move |run| closure(&GuideContext { run, drops_score }))
            }
        });
        let declared = |images| {
            guides[0]
                .run(1, Latents::Normal(&mut Rng::new(0)), Task::Declare(Some(images)))
                .in_guide()
        };
        let drawn = declared(&[])?;
        model.require_same_sites(&drawn)?;
        let (values, images) = (values_of(&drawn.sites), images_of(&drawn));
        let mut own = model.model.run(1, Latents::named(&values), Task::Declare(Some(&images)));
        own.error.take().map_or(Ok(()), Err)?;
        declared(&images_of(&own))?;
        let mut learnt = model.learnt().to_vec();
        learnt.extend(
            drawn
                .learnt
                .into_iter()
                .filter(|new| model.learnt().iter().all(|own| own.name != new.name)),
        );
        Ok(Self { model: model.clone(), guides, learnt })
    }

    /// log p - log q of fresh draws, `[draws, 1]`, with the `portion`'s rows scaled up.
    pub fn log_ratios(
        &self,
        portion: Portion,
        draws: usize,
        rng: &mut Rng,
    ) -> Result<Tensor<2>, Error> {
        let task = || Task::Density { with_gradient: false };
        let guide = &self.guides[usize::from(portion.weights.is_some())];
        let drawn = guide.run_on(portion, draws, Latents::Normal(rng), task()).in_guide()?.sites;
        let values = values_of(&drawn);
        let sites = self
            .model
            .model
            .run_on(portion, draws, Latents::named(&values), task())
            .into_sites()?;
        require_signatures(&self.model.signatures, &sites, portion.rows.is_some())?;
        Ok(total_of(&sites, draws, portion.scale) - total_of(&drawn, draws, portion.scale))
    }

    /// Why the model has no density at a draw of the guide, if it can say.
    pub fn fault(&self, rng: &mut Rng) -> Option<Error> {
        let values = self.sample(1, rng).ok()?;
        self.model.model.run(1, Latents::named(&values), Task::Check).error
    }

    pub fn sample(&self, draws: usize, rng: &mut Rng) -> Result<Named, Error> {
        let task = Task::Density { with_gradient: false };
        Ok(values_of(&self.guides[0].run(draws, Latents::Normal(rng), task).in_guide()?.sites))
    }

    /// The sites' values for rows of `noise`, and the guide's log density there, `[draws, 1]`.
    pub fn drawn(&self, noise: Tensor<2>) -> Result<(Named, Tensor<2>), Error> {
        let draws = noise.dims()[0];
        let latents = Latents::Tensors {
            parts: Parts { draws, shared: Some(noise), local: None },
            used: [0, 0],
        };
        let sites = self.guides[0]
            .run(draws, latents, Task::Density { with_gradient: false })
            .in_guide()?
            .sites;
        Ok((values_of(&sites), total_of(&sites, draws, 1.0)))
    }

    /// The guide's log density at the model's `points`, Jacobians included.
    pub fn log_guide(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        let draws = points.len() / self.model.dimension();
        let own = self.model.run_of(draws, points, Portion::ALL, Task::Constrain)?;
        let (values, task) = (values_of(&own), Task::Density { with_gradient: false });
        let mut sites = self.guides[0].run(draws, Latents::named(&values), task).in_guide()?.sites;
        sites.extend(own.into_iter().filter(|site| site.signature.role == Role::Latent));
        Ok(totals(&sites, draws))
    }

    /// Draws of the latent and derived sites. The model, which may be costly, runs only for the latter.
    pub fn draws(&self, count: usize, rng: &mut Rng) -> Result<Draws, Error> {
        let (model, values) = (&self.model, self.sample(count, rng)?);
        if model.dimension() == 0 {
            return model.only_draw();
        } else if model.signatures.iter().any(|site| site.role == Role::Derived) {
            return model.constrain(&model.points_of_values(&values, count, None)?.0);
        }
        let variables = model.signatures.iter().filter_map(|site| {
            Some(model.variable(site, values.iter().find(|own| own.0 == site.name)?.1.to_vec()))
        });
        Ok(Draws::new(count, variables.collect())?)
    }
}

impl Outcome {
    /// An error that says that it arose in the guide.
    fn in_guide(mut self) -> Result<Self, Error> {
        match self.error.take() {
            None => Ok(self),
            Some(Error::Closure { after, message }) => {
                Err(Error::Closure { after, message: format!("in the guide: {message}") })
            }
            Some(Error::Site { site, problem: Problem::Shape(cause) }) => {
                Err(Problem::Shape(format!("in the guide, {cause}")).at(site))
            }
            Some(error) => Err(error),
        }
    }
}

impl LogJoint<'_> {
    fn require_same_sites(&self, guide: &Outcome) -> Result<(), Error> {
        let latents = || self.signatures.iter().filter(|site| site.role == Role::Latent);
        if let Some(extra) =
            guide.sites.iter().find(|site| latents().all(|own| own.name != site.signature.name))
        {
            return Err(Problem::NotInModel.at(&extra.signature.name));
        }
        for own in latents() {
            let found = guide.sites.iter().find(|site| site.signature.name == own.name);
            let Site { signature: drawn, is_reshaped, .. } =
                found.ok_or_else(|| Problem::MissingFromGuide.at(&own.name))?;
            let long = |shape: &[usize]| {
                Vec::from_iter(shape.iter().copied().filter(|&length| length != 1))
            };
            let problem = if drawn.size() != own.size()
                || !(*is_reshaped || long(&drawn.shape) == long(&own.shape))
            {
                Problem::Shape(format!(
                    "it has shape {:?} in the model and {:?} in the guide; give both the same",
                    own.shape, drawn.shape
                ))
            } else if drawn.in_rows != own.in_rows {
                Problem::Shape("it is inside `rows` in only one of the model and the guide; declare it so in both".into())
            } else if drawn.free_size != own.free_size {
                Problem::GuideSupport(format!(
                    "it is free in {} numbers in the model, and {} in the guide",
                    own.free_size, drawn.free_size
                ))
            } else {
                continue;
            };
            return Err(problem.at(&own.name));
        }
        match guide.rows {
            Some(rows) if Some(rows) != self.rows => {
                Err(Problem::Shape(format!("the guide declares {rows} rows; give it the model's"))
                    .at("g.rows"))
            }
            _ => Ok(()),
        }
    }
}
