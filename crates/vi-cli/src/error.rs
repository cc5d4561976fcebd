//! Why a command failed, and its exit code.

use std::io;
use std::path::Path;
use std::process::ExitCode;

use vi_stats::{InputError, LookupError, Team};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The arguments or the files are at fault.
    #[error("{0}")]
    Usage(String),
    /// They are sound, but no result could be made or kept.
    #[error("{0}")]
    Failure(String),
    /// That rank is at fault.
    #[error("rank {0}: {1}")]
    Rank(usize, String),
}

impl Error {
    pub fn usage(message: impl Into<String>) -> Self {
        Self::Usage(message.into())
    }

    pub fn unwritable(path: &Path, cause: &io::Error) -> Self {
        use io::ErrorKind::*;
        let message = format!("cannot write {}: {cause}", path.display());
        match cause.kind() {
            NotFound | NotADirectory | IsADirectory | AlreadyExists | PermissionDenied
            | ReadOnlyFilesystem | InvalidFilename => {
                Self::Usage(message + "; check the path and its permissions")
            }
            _ => Self::Failure(message + "; free some space, or write elsewhere"),
        }
    }

    /// Names the file that a library error, which knows only arrays, is about.
    pub fn in_file(self, file: &str) -> Self {
        match self {
            Self::Usage(message) if !message.contains(file) => {
                Self::Usage(format!("{file}: {message}"))
            }
            other => other,
        }
    }

    /// A launcher reports the code of a rank that failed, so the others leave it to that one.
    pub fn exit_code(&self, team: &Team) -> ExitCode {
        ExitCode::from(match self {
            Self::Rank(rank, _) if *rank != team.rank() => 0,
            Self::Failure(_) => 1,
            Self::Usage(_) | Self::Rank(..) => 2,
        })
    }
}

/// A library's message, with its options spelt as the command spells them.
pub fn in_flags(message: &str) -> String {
    const SPELLINGS: [(&str, &str); 5] = [
        ("`max_iterations`", "`--max-iterations`"),
        ("`batch_size`", "`--batch-size`"),
        ("`coefficient_prior`", "`--prior-coef`"),
        ("`scale_prior`", "`--prior-scale`"),
        ("the default fit", "`--method auto`"),
    ];
    SPELLINGS.iter().fold(message.to_owned(), |text, (from, to)| text.replace(from, to))
}

impl From<InputError> for Error {
    fn from(error: InputError) -> Self {
        match &error {
            InputError::Argument { name, cause, .. } if name == "K" => {
                Self::Usage(format!("`-k` {cause}"))
            }
            InputError::Rank { rank, message, .. } => Self::Rank(*rank, in_flags(message)),
            InputError::Unreadable { .. } => Self::Failure(error.to_string()),
            _ => Self::Usage(in_flags(&error.to_string())),
        }
    }
}

/// Only a saved fit that was altered can lack what its own model names.
impl From<LookupError> for Error {
    fn from(error: LookupError) -> Self {
        Self::Usage(format!("the fit is damaged, so make it again: {error}"))
    }
}

impl From<vi_data::Error> for Error {
    fn from(error: vi_data::Error) -> Self {
        match error {
            vi_data::Error::Input(error @ InputError::Rank { .. }) => error.into(),
            vi_data::Error::Temporary { .. } => Self::Failure(error.to_string()),
            _ => Self::Usage(error.to_string()),
        }
    }
}

impl From<vi_core::Error> for Error {
    fn from(error: vi_core::Error) -> Self {
        match error {
            vi_core::Error::Input(error) => error.into(),
            vi_core::Error::Lookup(error) => error.into(),
            other => Self::Failure(in_flags(&other.to_string())),
        }
    }
}

impl From<vi_cavi::Error> for Error {
    fn from(error: vi_cavi::Error) -> Self {
        match error {
            vi_cavi::Error::Input(error) => error.into(),
            vi_cavi::Error::Collinear { .. } | vi_cavi::Error::Separated { .. } => {
                Self::Usage(error.to_string())
            }
            other => Self::Failure(in_flags(&other.to_string())),
        }
    }
}
