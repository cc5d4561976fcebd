//! Why a program could not be loaded.

use std::path::{Path, PathBuf};

/// Why a program could not be loaded.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The file is not there, or is not text.
    #[error("cannot read {}: {}; check the path", .0.display(), .1)]
    Unreadable(PathBuf, std::io::Error),
    /// The file is no library, or not one with BridgeStan's functions.
    #[error(
        "cannot load {}: {}; give a `.stan` file, or a library that BridgeStan 2 compiled on this system",
        .0.display(), .1
    )]
    Library(PathBuf, String),
    /// Nothing can run a `.stan` file.
    #[error(
        "{} needs a Stan compiler, and none was found; run `pip install stanli`, or set BRIDGESTAN to \
         a checkout of BridgeStan, or give a library that BridgeStan has compiled",
        .0.display()
    )]
    NoCompiler(PathBuf),
    /// The compiler refused the program.
    #[error("cannot compile {}: {}", .0.display(), .1)]
    Compilation(PathBuf, String),
    /// The data lack this variable.
    #[error("has no variable `{0}`, which the program's data block declares; add it")]
    MissingVariable(String),
    /// The program refused its data, in these words.
    #[error("does not suit the program: {0}; correct the data, or the program's data block")]
    Data(String),
}

impl Error {
    /// From what a compiler said, in one line. Stan's puts the code around a fault between two rules.
    pub(crate) fn of_compiler(program: &Path, message: &str) -> Self {
        /// A C++ compiler's lines can run to thousands.
        const LINES: usize = 12;
        let lines = Vec::from_iter(message.lines().map(str::trim).filter(|line| !line.is_empty()));
        let prose = lines.split(|line| line.starts_with("-----")).step_by(2).flatten();
        Self::Compilation(program.to_owned(), Vec::from_iter(prose.take(LINES).copied()).join(" "))
    }

    /// From what a program's constructor said of `data`. BridgeStan first repeats all of those.
    pub(crate) fn of_data(message: &str, data: &str) -> Self {
        let message = message.split_once(") failed with exception: ").map_or(message, |own| own.1);
        let name = |lead| message.split_once(lead)?.1.split([';', ' ', '\n']).next();
        // Stan takes a missing array for one with no dimensions.
        let is_absent = |name: &&str| {
            let of_tuple = name.split_once('.').map_or(*name, |(tuple, _)| tuple);
            !data.contains(&format!("\"{of_tuple}\""))
        };
        match name("unknown data variable ").or_else(|| name("variable name=").filter(is_absent)) {
            Some(name) => Self::MissingVariable(name.to_owned()),
            None => Self::Data(message.trim().trim_start_matches("Exception: ").to_owned()),
        }
    }
}
