//! Files, options and formulas that cannot be used.

use crate::text::{printable, quote};

/// The result of reading.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What is wrong, where, and what to do. Lines, rows and positions count from 1. Remedies name the
/// flags of the `elbo` command, which the options' methods mirror.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The system could not read the file.
    #[error("cannot read {file}: {cause}; check the path and its permissions")]
    #[non_exhaustive]
    Io {
        /// The file.
        file: String,
        /// The system's reason.
        cause: std::io::Error,
    },
    /// A temporary file could not be written.
    #[error(
        "cannot write a temporary file in {}: {cause}; free some space, or name another folder \
         in `TMPDIR`",
        std::env::temp_dir().display()
    )]
    #[non_exhaustive]
    Temporary {
        /// The system's reason.
        cause: std::io::Error,
    },
    /// The file as a whole is unusable.
    #[error("{file} {cause}")]
    #[non_exhaustive]
    File {
        /// The file.
        file: String,
        /// The fault and its remedy.
        cause: String,
    },
    /// A line is malformed.
    #[error("line {line} of {file}: {cause}")]
    #[non_exhaustive]
    Line {
        /// The file.
        file: String,
        /// The line.
        line: usize,
        /// The fault and its remedy.
        cause: String,
    },
    /// A value does not suit its use.
    #[error("{place}: {} {cause}", quote(column))]
    #[non_exhaustive]
    Value {
        /// The line or row, and the file.
        place: String,
        /// The column, or the term computed from it.
        column: String,
        /// The fault and its remedy.
        cause: String,
    },
    /// The file has nothing of that name.
    #[error("{file} has no {kind} {}; {hint}", quote(name))]
    #[non_exhaustive]
    Unknown {
        /// The file.
        file: String,
        /// `column`, `variable` or `sheet`.
        kind: &'static str,
        /// The name asked for.
        name: String,
        /// The nearest name, or those there are.
        hint: String,
    },
    /// The formula is malformed or unsupported.
    #[error("position {position} of the formula{near}: {cause}")]
    #[non_exhaustive]
    Formula {
        /// In characters.
        position: usize,
        /// The text there, as the message shows it.
        near: String,
        /// The fault and its remedy.
        cause: String,
    },
    /// An option has a value that cannot be used.
    #[error("`{flag}` {cause}")]
    #[non_exhaustive]
    Option {
        /// The option, as the command spells it.
        flag: &'static str,
        /// The fault and its remedy.
        cause: String,
    },
    /// A stored [`Design`](crate::Design) contradicts itself.
    #[error("the stored design {cause}; fit the model again")]
    #[non_exhaustive]
    Design {
        /// The fault.
        cause: String,
    },
    /// The arrays were read, but cannot be fitted.
    #[error(transparent)]
    Input(#[from] vi_runtime::InputError),
}

impl Error {
    /// `cause` continues a sentence that starts with the file's name.
    pub(crate) fn file(file: &str, cause: impl Into<String>) -> Self {
        Self::File { file: printable(file), cause: cause.into() }
    }

    pub(crate) fn line(file: &str, line: usize, cause: impl Into<String>) -> Self {
        Self::Line { file: printable(file), line, cause: cause.into() }
    }

    pub(crate) fn temporary(cause: std::io::Error) -> Self {
        Self::Temporary { cause }
    }

    /// The error of a piece that has this many `lines` above it.
    pub(crate) fn below(mut self, lines: usize) -> Self {
        if let Self::Line { line, .. } = &mut self {
            *line += lines;
        }
        self
    }

    pub(crate) fn option(flag: &'static str, cause: impl Into<String>) -> Self {
        Self::Option { flag, cause: cause.into() }
    }

    /// `at` is a byte offset into `formula`.
    pub(crate) fn formula(formula: &str, at: usize, cause: impl Into<String>) -> Self {
        let (before, rest) = formula.split_at_checked(at).unwrap_or((formula, ""));
        let near = match rest.trim_end() {
            "" => ", its end".to_owned(),
            rest => format!(", at {}", quote(rest)),
        };
        Self::Formula { position: before.chars().count() + 1, near, cause: cause.into() }
    }
}
