//! The library's errors as exceptions, and its messages with options spelt as keywords.

use elbo::ErrorKind;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::{PyErr, create_exception};

create_exception!(elbo, InputError, PyValueError, "The options or the data cannot be used.");
create_exception!(elbo, FitError, PyRuntimeError, "No result could be made or kept.");

/// The phrases that do not follow the rule of [`keyword`].
const IRREGULAR: [(&str, &str); 8] = [
    ("`-k`", "`k`"),
    ("`elbo mixture`", "`elbo.mixture`"),
    ("`elbo topics`", "`elbo.topics`"),
    ("`--out`", "`Fit.save`"),
    ("`--loo`", "`loo=True`"),
    ("`--allow-collinear`", "`allow_collinear=True`"),
    ("`--resume`", "`resume=True`"),
    ("`LogDensity::start`", "`start`"),
];

pub fn raised(error: impl Into<elbo::Error>) -> PyErr {
    let error = error.into();
    match error.kind() {
        ErrorKind::Usage => InputError::new_err(in_keywords(error.in_flags())),
        _ => FitError::new_err(in_keywords(error.in_flags())),
    }
}

pub fn in_keywords(in_flags: &str) -> String {
    let message =
        IRREGULAR.iter().fold(in_flags.to_owned(), |text, (from, to)| text.replace(from, to));
    let respelt = message.split('`').map(|span| match span.strip_prefix("--") {
        Some(flags) if flags.starts_with(char::is_lowercase) => {
            Vec::from_iter(flags.split(" --").map(keyword)).join(", ")
        }
        _ => span.to_owned(),
    });
    Vec::from_iter(respelt).join("`")
}

/// `prior-scale half-normal:2` gives `prior_scale="half-normal:2"`.
fn keyword(flag: &str) -> String {
    let (name, value) = flag.split_once(' ').unwrap_or((flag, ""));
    let name = name.replace('-', "_");
    match value.split_once('=') {
        _ if value.is_empty() => name,
        _ if value == "N" || value.parse::<f64>().is_ok() => format!("{name}={value}"),
        Some((key, value)) => format!(r#"{name}={{"{key}": "{value}"}}"#),
        None => format!(r#"{name}="{value}""#),
    }
}
