//! Data and options that cannot be used.

/// What is wrong with the data or an option, where, and what to do. Indices count from 0.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum InputError {
    /// There is nothing to fit.
    #[error("`{name}` has no {unit}; give at least one")]
    #[non_exhaustive]
    Empty {
        /// The data.
        name: String,
        /// What it lacks, such as rows.
        unit: &'static str,
    },
    /// A value is NaN or infinite.
    #[error("`{name}` is {value} at index {index}; drop the row or fill it in")]
    #[non_exhaustive]
    NotFinite {
        /// The column.
        name: String,
        /// The row.
        index: usize,
        /// The value.
        value: f64,
    },
    /// A value is one that the model cannot produce.
    #[error(
        "`{name}` is {value} at index {index}, but must be {allowed}; correct the data or choose \
         a model that allows it"
    )]
    #[non_exhaustive]
    NotAllowed {
        /// The column or document.
        name: String,
        /// The row or term.
        index: usize,
        /// The value.
        value: f64,
        /// What the model produces.
        allowed: &'static str,
    },
    /// An option, or a part of the data, does not fit the rest.
    #[error("`{name}` {cause}")]
    #[non_exhaustive]
    Argument {
        /// The option or part.
        name: String,
        /// What is wrong, and what is allowed.
        cause: String,
    },
    /// A [`BatchSource`](crate::BatchSource) failed.
    #[error("cannot read {name}: {cause}; check the place where it is kept")]
    #[non_exhaustive]
    Unreadable {
        /// What was being read.
        name: String,
        /// The system's reason.
        cause: String,
    },
    /// Another process of the [`Team`](crate::Team) failed.
    #[error("rank {rank}: {message}")]
    #[non_exhaustive]
    Rank {
        /// The first one that did.
        rank: usize,
        /// Its own error.
        message: String,
    },
}

impl InputError {
    /// An [`InputError::Argument`]; `cause` continues a sentence that starts with `name`.
    pub fn argument(name: impl Into<String>, cause: impl Into<String>) -> Self {
        Self::Argument { name: name.into(), cause: cause.into() }
    }

    /// An [`InputError::Empty`].
    pub fn empty(name: impl Into<String>, unit: &'static str) -> Self {
        Self::Empty { name: name.into(), unit }
    }

    /// An [`InputError::NotAllowed`].
    pub fn not_allowed(
        name: impl Into<String>,
        index: usize,
        value: f64,
        allowed: &'static str,
    ) -> Self {
        Self::NotAllowed { name: name.into(), index, value, allowed }
    }

    /// An [`InputError::Unreadable`].
    pub fn unreadable(name: impl Into<String>, cause: impl ToString) -> Self {
        Self::Unreadable { name: name.into(), cause: cause.to_string() }
    }

    /// The error of a batch that comes after this many `rows`.
    pub(crate) fn after(mut self, rows: usize) -> Self {
        if let Self::NotFinite { index, .. } | Self::NotAllowed { index, .. } = &mut self {
            *index += rows;
        }
        self
    }

    /// An error unless `value` is finite and above zero.
    pub fn require_positive(name: &str, value: f64) -> Result<(), Self> {
        let is_positive = value > 0.0 && value.is_finite();
        require(is_positive, name, format_args!("is {value}; give a finite number above 0"))
    }

    /// An error unless there are from 1 to `rows` components, topics or factors.
    pub fn require_components(components: usize, rows: usize) -> Result<(), Self> {
        let cause = format_args!("is {components}; give from 1 to {rows}, the size of the data");
        require((1..=rows).contains(&components), "K", cause)
    }

    /// An error unless sums of the squares of `values` stay within the range of `f64`.
    #[doc(hidden)]
    pub fn require_squarable(
        name: &str,
        values: impl IntoIterator<Item = f64>,
    ) -> Result<(), Self> {
        let largest = values.into_iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
        let cause =
            format_args!("reaches {largest:e}; rescale it to a size between 1e-100 and 1e100");
        require(largest == 0.0 || (1e-100..=1e100).contains(&largest), name, cause)
    }

    /// An error unless a source's batches agree in `what`.
    #[doc(hidden)]
    pub fn require_alike(is_alike: bool, what: &str) -> Result<(), Self> {
        let cause = format_args!("has batches that differ in their {what}; give them all the same");
        require(is_alike, "source", cause)
    }

    /// An error that names the first NaN or infinite value.
    pub fn require_finite(name: &str, values: &[f64]) -> Result<(), Self> {
        match values.iter().position(|value| !value.is_finite()) {
            Some(index) => Err(Self::NotFinite { name: name.into(), index, value: values[index] }),
            None => Ok(()),
        }
    }
}

/// An [`InputError::Argument`] unless the condition `holds`. Only then is `cause` written out.
pub fn require(holds: bool, name: &str, cause: impl ToString) -> Result<(), InputError> {
    if holds { Ok(()) } else { Err(InputError::argument(name, cause.to_string())) }
}

/// What [`is_count`] allows, as an error says it.
pub const COUNT: &str = "a count: a whole number, not negative";

/// Whether `value` is a whole number that is not negative.
pub fn is_count(value: f64) -> bool {
    value >= 0.0 && value.fract() == 0.0
}
