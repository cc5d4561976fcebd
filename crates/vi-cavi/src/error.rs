//! Why a model could not be fitted.

use vi_runtime::InputError;
use vi_runtime::internal::require;
use vi_stats::LookupError;

/// What went wrong, where, and what to do about it.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The data or an option cannot be used.
    #[error(transparent)]
    Input(#[from] InputError),
    /// With a flat prior, the data cannot tell some coefficients apart.
    #[error(
        "the design is singular: `{column}` is {}, so without a proper prior its coefficient has \
         no estimate; drop the column or give the coefficients a proper prior",
        combination(of)
    )]
    #[non_exhaustive]
    Collinear {
        /// The first column that earlier ones determine.
        column: String,
        /// Those earlier columns.
        of: Vec<String>,
    },
    /// With a flat prior, the likelihood rises for ever along some direction.
    #[error(
        "the data are separated: {} can predict some responses perfectly, so without a proper \
         prior the coefficients grow without bound; drop a column or give them a proper prior",
        quoted(columns)
    )]
    #[non_exhaustive]
    Separated {
        /// The columns of that direction.
        columns: Vec<String>,
    },
    /// The arithmetic left the range or the precision of `f64`.
    #[error("the fit broke down: {cause}; rescale the data, or use less extreme priors")]
    #[non_exhaustive]
    Breakdown {
        /// What failed.
        cause: String,
    },
    /// A model's draws do not fit the quantities that it declared.
    #[error(transparent)]
    Lookup(#[from] LookupError),
}

impl Error {
    /// An [`Error::Breakdown`].
    pub fn breakdown(cause: impl Into<String>) -> Self {
        Self::Breakdown { cause: cause.into() }
    }

    pub(crate) fn argument(name: impl Into<String>, cause: impl Into<String>) -> Self {
        InputError::argument(name, cause).into()
    }
}

pub(crate) fn require_some(name: &str, count: usize) -> Result<(), InputError> {
    require(count > 0, name, "is 0; give at least 1")
}

fn quoted(names: &[String]) -> String {
    names.iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ")
}

fn combination(of: &[String]) -> String {
    if of.is_empty() { "all zero".into() } else { format!("a combination of {}", quoted(of)) }
}
