//! Why there is no result.

use std::path::Path;
use std::{fmt, io};

use vi_stats::{InputError, LookupError, Team};

use crate::wording::{in_flags, in_methods};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, where, and what to do. Every other error of `elbo` converts to it.
#[derive(Clone, PartialEq)]
pub struct Error {
    kind: ErrorKind,
    /// With options spelt as flags.
    message: String,
}

/// Whose fault an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// That of the options or the data.
    Usage,
    /// They are sound, but no result could be made or kept.
    Failure,
    /// That of this rank, in a fit that several share.
    Rank(usize),
}

impl Error {
    /// An error of the kind [`ErrorKind::Usage`].
    pub fn usage(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Usage, message: message.into() }
    }

    /// An error of the kind [`ErrorKind::Failure`].
    pub fn failure(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Failure, message: message.into() }
    }

    /// The error of a failed write to `path`.
    pub fn unwritable(path: &Path, cause: &io::Error) -> Self {
        use io::ErrorKind::*;
        let message = format!("cannot write {}: {cause}", path.display());
        match cause.kind() {
            NotFound | NotADirectory | IsADirectory | AlreadyExists | PermissionDenied
            | ReadOnlyFilesystem | InvalidFilename => {
                Self::usage(message + "; check the path and its permissions")
            }
            _ => Self::failure(message + "; free some space, or write elsewhere"),
        }
    }

    /// Whose fault it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The message with options spelt as the command's flags. `Display` spells them as methods.
    pub fn in_flags(&self) -> &str {
        &self.message
    }

    /// Names the file that an engine's error, which knows only arrays, is about.
    pub(crate) fn in_file(self, file: &str) -> Self {
        match self.kind == ErrorKind::Usage && !self.message.contains(file) {
            true => Self::usage(format!("{file}: {}", self.message)),
            false => self,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&in_methods(&self.message))
    }
}

/// This is what a `main` that fails prints.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind)
    }
}

impl std::error::Error for Error {}

/// [`Team::agree`], with the message still in flags when it reaches the other ranks.
pub fn agree<T>(team: &Team, result: Result<T>) -> Result<T> {
    #[derive(Debug, thiserror::Error)]
    #[error("{}", .0.message)]
    struct InFlags(Error);

    impl From<InputError> for InFlags {
        fn from(error: InputError) -> Self {
            Self(error.into())
        }
    }
    team.agree(result.map_err(InFlags)).map_err(|error| error.0)
}

impl From<InputError> for Error {
    fn from(error: InputError) -> Self {
        let message = in_flags(&error.to_string());
        match &error {
            InputError::Argument { name, cause, .. } if name == "K" => {
                Self::usage(format!("`-k` {cause}"))
            }
            InputError::Rank { rank, .. } => Self { kind: ErrorKind::Rank(*rank), message },
            InputError::Unreadable { .. } => Self::failure(error.to_string()),
            _ => Self::usage(message),
        }
    }
}

impl From<LookupError> for Error {
    fn from(error: LookupError) -> Self {
        Self::usage(error.to_string())
    }
}

/// Only a saved fit that was altered can lack what its own model names.
pub fn damaged(error: LookupError) -> Error {
    Error::usage(format!("the fit is damaged, so make it again: {error}"))
}

impl From<vi_data::Error> for Error {
    fn from(error: vi_data::Error) -> Self {
        match error {
            vi_data::Error::Input(error @ InputError::Rank { .. }) => error.into(),
            vi_data::Error::Temporary { .. } => Self::failure(error.to_string()),
            _ => Self::usage(error.to_string()),
        }
    }
}

impl From<vi_core::Error> for Error {
    fn from(error: vi_core::Error) -> Self {
        match error {
            vi_core::Error::Input(error) => error.into(),
            vi_core::Error::Lookup(error) => {
                Self::usage(format!("the fit is another model's, or is damaged: {error}"))
            }
            other => Self::failure(in_flags(&other.to_string())),
        }
    }
}

impl From<vi_cavi::Error> for Error {
    fn from(error: vi_cavi::Error) -> Self {
        match error {
            vi_cavi::Error::Input(error) => error.into(),
            vi_cavi::Error::Collinear { .. } | vi_cavi::Error::Separated { .. } => {
                Self::usage(error.to_string())
            }
            other => Self::failure(in_flags(&other.to_string())),
        }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::failure(error.to_string())
    }
}
