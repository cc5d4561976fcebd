//! A fit, and what is made of it.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use elbo::{Effect, Error, Monitor, PredictOptions, Quantity};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes};

use crate::arrays::bytes;
use crate::data::{Data, taken};
use crate::errors::{in_keywords, raised};
use crate::options::Options;
use crate::worker;

const QUANTITIES: [(&str, Quantity); 3] =
    [("response", Quantity::Response), ("mean", Quantity::Mean), ("link", Quantity::Link)];

#[pyclass(frozen, module = "elbo._elbo")]
pub struct Fitted(Arc<elbo::Fitted>);

impl From<elbo::Fitted> for Fitted {
    fn from(fit: elbo::Fitted) -> Self {
        Self(Arc::new(fit))
    }
}

/// Keeps the warnings of a prediction.
#[derive(Default)]
struct Heard(Mutex<Vec<String>>);

impl Monitor for Heard {
    fn warning(&self, message: &str) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(message.to_owned());
    }

    fn respell(&self, in_flags: &str) -> String {
        in_keywords(in_flags)
    }
}

impl Heard {
    fn warnings(self) -> Vec<String> {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Fitted {
    fn run<T: Send + 'static>(
        &self,
        py: Python,
        work: impl FnOnce(&elbo::Fitted) -> Result<T, Error> + Send + 'static,
    ) -> PyResult<T> {
        let fit = Arc::clone(&self.0);
        worker::run(py, None, move |_| work(&fit))
    }
}

#[pymethods]
impl Fitted {
    #[staticmethod]
    fn open(py: Python, path: PathBuf) -> PyResult<Self> {
        worker::run(py, None, |_| elbo::Fitted::open(path)).map(Self::from)
    }

    #[staticmethod]
    fn from_bytes(py: Python, bytes: &[u8]) -> PyResult<Self> {
        let bytes = bytes.to_owned();
        worker::run(py, None, |_| elbo::Fitted::from_bytes(bytes)).map(Self::from)
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(py, &self.run(py, elbo::Fitted::to_bytes)?))
    }

    fn save(&self, py: Python, folder: PathBuf) -> PyResult<()> {
        self.run(py, |fit| fit.save(folder))
    }

    fn save_report(&self, py: Python, path: PathBuf) -> PyResult<()> {
        self.run(py, |fit| fit.save_report(path))
    }

    fn html(&self, py: Python) -> PyResult<String> {
        self.run(py, |fit| Ok(fit.report().html()))
    }

    fn table(&self, py: Python, all: bool) -> PyResult<String> {
        self.run(py, move |fit| Ok(fit.table(all, "`table(all=True)`").to_string()))
    }

    fn json(&self, py: Python) -> PyResult<String> {
        self.run(py, |fit| written(|out| fit.write_json(out)))
    }

    fn verdict(&self) -> String {
        self.0.verdict().to_string()
    }

    fn reasons(&self) -> Vec<String> {
        self.0.reasons().to_vec()
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings().to_vec()
    }

    fn notes(&self) -> Vec<String> {
        self.0.notes().to_vec()
    }

    /// Each one's name and shape, which starts with the number of draws.
    fn variables(&self) -> Vec<(String, Vec<usize>)> {
        let (count, variables) = (self.0.draws().count(), self.0.draws().variables().iter());
        variables.map(|own| (own.name().into(), [&[count], own.shape()].concat())).collect()
    }

    fn element_names(&self, name: &str) -> PyResult<Vec<String>> {
        Ok(self.0.draws().variable(name).map_err(raised)?.element_names())
    }

    fn loadings<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyByteArray>>> {
        self.0.loadings().map(|means| bytes(py, means)).transpose()
    }

    fn values<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyByteArray>> {
        bytes(py, self.0.draws().variable(name).map_err(raised)?.values())
    }

    /// The columns' names, the rows end to end, and the warnings.
    fn predict<'py>(
        &self,
        data: &Bound<'py, Data>,
        options: &str,
    ) -> PyResult<(Vec<String>, Bound<'py, PyByteArray>, Vec<String>)> {
        let (py, data, mut given) = (data.py(), taken(data)?, Options::new(options)?);
        let options = PredictOptions::new(given.choice("type", &QUANTITIES)?.unwrap_or_default())
            .population(given.or_default("population")?)
            .weights(given.or_default("weights")?)
            .all_draws(given.or_default("all_draws")?);
        let (names, values, warnings) = self.run(py, move |fit| {
            let (mut names, mut values, heard) = (Vec::new(), Vec::new(), Heard::default());
            fit.predict_in_pieces(data, options, &heard, |piece| {
                names = piece.names().to_vec();
                let missing = vec![f64::NAN; names.len()];
                (0..piece.rows()).for_each(|row| values.extend(piece.row(row).unwrap_or(&missing)));
                std::ops::ControlFlow::Continue(())
            })?;
            Ok((names, values, heard.warnings()))
        })?;
        Ok((names, bytes(py, &values)?, warnings))
    }

    /// The names of the best `count` columns for each row, and the warnings.
    fn recommend(
        &self,
        data: &Bound<Data>,
        count: usize,
    ) -> PyResult<(Vec<Vec<String>>, Vec<String>)> {
        let (py, data, options) = (data.py(), taken(data)?, PredictOptions::default().top(count));
        self.run(py, move |fit| {
            let (mut best, heard) = (Vec::new(), Heard::default());
            fit.predict_in_pieces(data, options, &heard, |piece| {
                best.extend_from_slice(piece.recommended());
                std::ops::ControlFlow::Continue(())
            })?;
            Ok((best, heard.warnings()))
        })
    }

    /// The summaries as JSON, and the warnings.
    fn effects(
        &self,
        data: &Bound<Data>,
        of: &str,
        options: &str,
    ) -> PyResult<(String, Vec<String>)> {
        let (py, data, mut given) = (data.py(), taken(data)?, Options::new(options)?);
        let effect = Effect::of(of).population(given.or_default("population")?);
        let effect = given.take::<String>("by")?.iter().fold(effect, |effect, by| effect.by(by));
        let effect =
            given.take::<String>("weights")?.iter().fold(effect, |effect, by| effect.weights(by));
        self.run(py, move |fit| {
            let heard = Heard::default();
            let summaries = fit.effects_heard(data, &effect, &heard)?.summaries();
            Ok((written(|out| Ok(serde_json::to_writer(out, &summaries)?))?, heard.warnings()))
        })
    }
}

/// The comparison as JSON.
#[pyfunction]
pub fn compare(fits: Vec<(String, Bound<Fitted>)>) -> PyResult<String> {
    let comparison = elbo::compare(fits.iter().map(|(name, fit)| (name.as_str(), &*fit.get().0)));
    comparison.and_then(|ranked| written(|out| ranked.write_json(out))).map_err(raised)
}

fn written(write: impl FnOnce(&mut Vec<u8>) -> std::io::Result<()>) -> Result<String, Error> {
    let mut text = Vec::new();
    write(&mut text)?;
    Ok(String::from_utf8_lossy(&text).into_owned())
}
