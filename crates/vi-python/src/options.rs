//! Keyword arguments, whose names and values are those of the command's flags.

use std::str::FromStr;

use pyo3::PyResult;
use pyo3::exceptions::PyTypeError;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::errors::InputError;

/// Those that have not been taken yet.
pub struct Options(Map<String, Value>);

impl Options {
    pub fn new(json: &str) -> PyResult<Self> {
        serde_json::from_str(json).map(Self).map_err(|cause| {
            InputError::new_err(format!(
                "an option is not finite, or not text: {cause}; correct it"
            ))
        })
    }

    /// None if it was not given, or was `None`.
    pub fn take<T: DeserializeOwned>(&mut self, name: &str) -> PyResult<Option<T>> {
        let value = self.0.remove(name).unwrap_or_default();
        Option::deserialize(&value).map_err(|cause| {
            let cause = cause.to_string();
            let wanted = match cause.rsplit("expected ").next().unwrap_or_default() {
                "usize" | "u64" => "a whole number that is not negative",
                "f64" => "a number",
                "a sequence" => "a list",
                "a map" => "a dict",
                other => other,
            };
            InputError::new_err(format!("`{name}` is {value}; give {wanted}"))
        })
    }

    pub fn or_default<T: DeserializeOwned + Default>(&mut self, name: &str) -> PyResult<T> {
        Ok(self.take(name)?.unwrap_or_default())
    }

    /// One that is written as text.
    pub fn parsed<T: FromStr<Err: ToString>>(&mut self, name: &str) -> PyResult<Option<T>> {
        self.take::<String>(name)?.map(|text| parse(name, &text)).transpose()
    }

    /// One that is among a few words.
    pub fn choice<T: Copy>(&mut self, name: &str, choices: &[(&str, T)]) -> PyResult<Option<T>> {
        let Some(word) = self.take::<String>(name)? else { return Ok(None) };
        let found = choices.iter().find(|choice| choice.0 == word.replace('_', "-"));
        found.map(|choice| Some(choice.1)).ok_or_else(|| {
            let words = Vec::from_iter(choices.iter().map(|choice| choice.0)).join(", ");
            InputError::new_err(format!("`{name}` is {word:?}; give one of: {words}"))
        })
    }

    /// Refuses whatever is left.
    pub fn finish(self) -> PyResult<()> {
        let unknown = |name| PyTypeError::new_err(format!("unexpected keyword argument '{name}'"));
        self.0.keys().next().map_or(Ok(()), |name| Err(unknown(name)))
    }
}

pub fn parse<T: FromStr<Err: ToString>>(name: &str, text: &str) -> PyResult<T> {
    text.parse().map_err(|cause: T::Err| {
        InputError::new_err(format!("`{name}` is {text:?}: {}", cause.to_string()))
    })
}
