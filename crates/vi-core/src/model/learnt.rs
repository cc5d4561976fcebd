//! Point parameters and Burn modules.

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param};
use burn::tensor::Tensor;
use vi_stats::internal::Learnt;
use vi_stats::{Draws, LookupError};

use super::Context;
use super::task::Task;
use super::weights::{Weights, flattened};
use crate::arrays::{tensor, to_vec, vector};
use crate::support::require_event_shape;
use crate::{Batch, Data, Error, Problem, Support};

impl Context<'_> {
    /// A number or a vector that has no prior and is learnt, from `start`. It is `[1, n]`, and so the
    /// same in every draw. One name is one parameter, in the model and in its guide.
    ///
    /// ```
    /// use vi_core::prelude::*;
    ///
    /// let y = [-2.0, 1.0, 4.0];
    /// let model = Model::new(|m| {
    ///     let spread = m.param_in("spread", 1.0, Support::Positive);
    ///     let truth = m.sample_n("truth", 3, Normal::new(m.param("centre", 0.0), spread));
    ///     m.observe("y", Normal::new(truth, 1.0), y);
    /// });
    /// let fit = model.fit()?;
    /// assert!((fit.learnt("spread")?[0] - 5f64.sqrt()).abs() < 0.05);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn param(&self, name: &str, start: impl Into<Data>) -> Tensor<2> {
        self.param_in(name, start, Support::Real)
    }

    /// The same, kept within `support`.
    pub fn param_in(&self, name: &str, start: impl Into<Data>, support: Support) -> Tensor<2> {
        self.point(name, &start.into(), &support)
    }

    /// The same for a matrix, `[1, rows, columns]`. A support of numbers holds each element, and
    /// one of vectors each row.
    pub fn matrix_param(&self, name: &str, start: impl Into<Data>, support: Support) -> Tensor<3> {
        self.point(name, &start.into(), &support)
    }

    /// `module` with the weights that are being learnt, in the precision of the sites. Its own are
    /// the start. [`Modules::module`] gives it back from the fit.
    pub fn module<M: Module>(&self, name: &str, module: &M) -> M {
        let own = Pieces::of(module, false).shapes;
        let start = || Ok(Pieces::of(module, true).numbers);
        match self.tensors(name, &own, start) {
            Ok(pieces) => {
                self.declare(name, own, &pieces, Vec::new);
                module.clone().map(&mut Refill(pieces.into_iter()))
            }
            Err(problem) => {
                self.fail(name, problem);
                module.clone()
            }
        }
    }

    fn point<const D: usize>(&self, name: &str, start: &Data, support: &Support) -> Tensor<D> {
        let size = start.shape().iter().product();
        let value = || {
            if start.shape().len() >= D || size == 0 {
                let cause = "give `param` a number or a vector, and `matrix_param` a matrix";
                return Err(Problem::Shape(format!(
                    "its start has shape {:?}; {cause}",
                    start.shape()
                )));
            }
            let (event, bijector) = (support.event_shape(), support.bijector()?);
            require_event_shape("its start", &start.into(), &event)?;
            let row = if event.is_empty() { size } else { event.iter().product() };
            let free_row = bijector.as_ref().map_or(Ok(row), |map| map.free_size(row))?;
            let free = || {
                support.require_parameter("start", &start.into())?;
                let rows = tensor(start.to_vec(), [size / row, row]);
                let free =
                    to_vec(&bijector.as_ref().map_or(Ok(rows.clone()), |map| map.inverse(rows))?);
                let edge = || {
                    Problem::Shape("its start is on the edge of its support; move it inside".into())
                };
                free.iter().all(|x| x.is_finite()).then_some(free).ok_or_else(edge)
            };
            let shapes = vec![vec![size / row, free_row]];
            let pieces = self.tensors(name, &shapes, free)?;
            let rows = pieces[0].clone().reshape([size / row, free_row]);
            let value = bijector.as_ref().map_or(Ok(rows.clone()), |map| map.forward(rows))?;
            self.declare(name, shapes, &pieces, || to_vec(&value));
            Ok(value)
        };
        let axis = |at: usize| start.shape().iter().rev().nth(D - 1 - at).filter(|_| at > 0);
        let shape: [usize; D] = std::array::from_fn(|at| axis(at).copied().unwrap_or(1));
        value().map(|value| Batch::from(value).reshaped(shape)).unwrap_or_else(|problem| {
            self.fail(name, problem);
            tensor(vec![1.0; shape.iter().product()], shape)
        })
    }

    /// The unconstrained tensors of `name`: this run's, or else the model's, or else its `start`.
    fn tensors(
        &self,
        name: &str,
        shapes: &[Vec<usize>],
        start: impl FnOnce() -> Result<Vec<f64>, Problem>,
    ) -> Result<Vec<Tensor<1>>, Problem> {
        if let Some((found, pieces)) = self.weights.and_then(|weights| weights.of(name)) {
            return require_shapes(found, shapes).map(|()| pieces.to_vec());
        }
        match self.learnt.iter().find(|learnt| learnt.name == name) {
            Some(learnt) => pieces_of(learnt, shapes),
            None => {
                let (name, shapes, values) = (name.into(), shapes.to_vec(), Vec::new());
                pieces_of(&Learnt { name, shapes: shapes.clone(), free: start()?, values }, &shapes)
            }
        }
    }

    fn declare(
        &self,
        name: &str,
        shapes: Vec<Vec<usize>>,
        pieces: &[Tensor<1>],
        values: impl FnOnce() -> Vec<f64>,
    ) {
        if !matches!(*self.task.borrow(), Task::Check | Task::Declare(_)) || pieces.is_empty() {
            return;
        }
        let known = self
            .outcome
            .borrow()
            .learnt
            .iter()
            .find(|own| own.name == name)
            .map(|own| own.shapes == shapes);
        match known {
            Some(true) => {}
            Some(false) => self.fail(name, Problem::RepeatedName),
            None => {
                let (free, values) = (pieces.iter().flat_map(to_vec).collect(), values());
                self.outcome.borrow_mut().learnt.push(Learnt {
                    name: name.into(),
                    shapes,
                    free,
                    values,
                });
            }
        }
    }
}

fn require_shapes(learnt: &[Vec<usize>], declared: &[Vec<usize>]) -> Result<(), Problem> {
    if learnt == declared {
        return Ok(());
    }
    Err(Problem::Shape(format!(
        "it has the shapes {declared:?} here, but {learnt:?} where it is learnt; give it the same \
         everywhere, or another name"
    )))
}

fn pieces_of(learnt: &Learnt, shapes: &[Vec<usize>]) -> Result<Vec<Tensor<1>>, Problem> {
    require_shapes(&learnt.shapes, shapes)?;
    if learnt.free.len()
        != shapes.iter().map(|shape| shape.iter().product::<usize>()).sum::<usize>()
    {
        return Err(Problem::Shape(
            "its saved numbers do not fill its shapes; save the fit again".into(),
        ));
    }
    let layout = std::slice::from_ref(learnt);
    let weights = Weights::within(layout, &vector(flattened(layout)));
    Ok(weights.of(&learnt.name).map(|own| own.1.to_vec()).unwrap_or_default())
}

/// A module's tensors.
#[derive(Default)]
struct Pieces {
    shapes: Vec<Vec<usize>>,
    numbers: Vec<f64>,
    with_numbers: bool,
}

impl Pieces {
    fn of(module: &impl Module, with_numbers: bool) -> Self {
        let mut pieces = Self { with_numbers, ..Self::default() };
        module.visit(&mut pieces);
        pieces
    }
}

impl ModuleVisitor for Pieces {
    fn visit_float<const D: usize>(&mut self, parameter: &Param<Tensor<D>>) {
        self.shapes.push(parameter.dims().to_vec());
        if self.with_numbers {
            self.numbers.extend(parameter.base().into_data().iter::<f64>());
        }
    }
}

/// Gives a module these tensors, in order.
struct Refill(std::vec::IntoIter<Tensor<1>>);

impl ModuleMapper for Refill {
    fn map_float<const D: usize>(&mut self, parameter: Param<Tensor<D>>) -> Param<Tensor<D>> {
        match self.0.next() {
            Some(piece) => Param::initialized(parameter.id, piece.reshape(parameter.dims())),
            None => parameter,
        }
    }
}

/// The Burn modules that a fit has learnt.
pub trait Modules {
    /// `module` with the weights that were learnt under `name`, in f64 on the CPU.
    fn module<M: Module>(&self, name: &str, module: &M) -> Result<M, Error>;
}

impl<T: AsRef<Draws>> Modules for T {
    fn module<M: Module>(&self, name: &str, module: &M) -> Result<M, Error> {
        let all = self.as_ref().learnt();
        let learnt = all.iter().find(|learnt| learnt.name == name).ok_or_else(|| {
            LookupError::unknown(name, all.iter().map(|learnt| learnt.name.clone()).collect())
        })?;
        let pieces = pieces_of(learnt, &Pieces::of(module, false).shapes)
            .map_err(|problem| problem.at(name))?;
        Ok(module.clone().map(&mut Refill(pieces.into_iter())))
    }
}
