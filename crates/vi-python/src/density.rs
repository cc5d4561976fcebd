//! A Python function as a log density.

use std::sync::Arc;

use elbo::engine::Error;
use elbo::{Draws, LogDensity, Variable};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::arrays::{bytes, numbers};
use crate::worker::Link;

/// A variable's name, shape, names of elements if it has any, and values.
type Reported<'py> = (String, Vec<usize>, Option<Vec<String>>, Bound<'py, PyBytes>);

pub struct Callbacks {
    /// An `elbo._density._Bridge`, which checks the shapes of what the user's functions give.
    pub bridge: Arc<Py<PyAny>>,
    pub names: Vec<String>,
    pub start: Vec<f64>,
    pub link: Link,
}

impl Callbacks {
    fn call<T: Send + 'static>(
        &self,
        method: &'static str,
        points: &[f64],
        read: fn(Bound<PyAny>) -> PyResult<T>,
    ) -> Result<T, Error> {
        let (bridge, points) = (Arc::clone(&self.bridge), points.to_vec());
        let answer = self
            .link
            .ask(move |py| read(bridge.bind(py).call_method1(method, (bytes(py, &points)?,))?));
        answer.ok_or_else(|| Error::argument("density", "raised an exception"))
    }
}

impl LogDensity for Callbacks {
    fn dimension(&self) -> usize {
        self.names.len()
    }

    fn name(&self, coordinate: usize) -> String {
        self.names[coordinate].clone()
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        if points.is_empty() {
            return Ok(Default::default());
        }
        self.call("values_and_gradients", points, |answer| {
            let (values, gradients): (Bound<PyBytes>, Bound<PyBytes>) = answer.extract()?;
            Ok((numbers(values.as_bytes()), numbers(gradients.as_bytes())))
        })
    }

    fn start(&self) -> Vec<f64> {
        self.start.clone()
    }

    fn constrain(&self, points: &[f64]) -> Result<Draws, Error> {
        let variables = self.call("constrain", points, |answer| {
            let variable = |(name, shape, labels, values): Reported| {
                let variable = Variable::new(name, shape, numbers(values.as_bytes()));
                labels.into_iter().fold(variable, Variable::with_labels)
            };
            Ok(answer.extract::<Vec<Reported>>()?.into_iter().map(variable).collect())
        })?;
        Ok(Draws::new(points.len() / self.names.len(), variables)?)
    }
}
