//! From a file to a program, by whichever compiler is installed.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::library::Library;
use crate::{Blocks, Error, Program, stanli};

/// Loads a library that BridgeStan compiled, or a `.stan` file, with `data` as a JSON object.
///
/// A `.stan` file goes to the first of: the stanli that `ELBO_STANLI` names, the checkout that
/// `BRIDGESTAN` names, the package of `stanli` given here, and that of a Python on the path.
pub fn load(path: &Path, data: &str, seed: u32, stanli: Option<&Path>) -> Result<Program, Error> {
    if path.extension().is_none_or(|extension| !extension.eq_ignore_ascii_case("stan")) {
        return Program::new(Library::open(path)?, data, seed);
    }
    let source = std::fs::read(path).map_err(|cause| Error::Unreadable(path.to_owned(), cause))?;
    let named = |variable| std::env::var_os(variable).filter(|path| !path.is_empty());
    let package = match (named("ELBO_STANLI"), named("BRIDGESTAN")) {
        (Some(package), _) => Some(package.into()),
        (None, Some(checkout)) => {
            return Program::new(Library::open(&made(path, checkout.as_ref())?)?, data, seed);
        }
        (None, None) => stanli.map(Path::to_owned).or_else(stanli::installed),
    };
    let library = stanli::library_at(&package.ok_or_else(|| Error::NoCompiler(path.to_owned()))?);
    let source = String::from_utf8_lossy(&source);
    let source = source.trim_start_matches('\u{feff}');
    let interpreted = |source| {
        let data = stanli::data_with_program(&library, path, source, data)?;
        Program::new(Library::open(&library)?, &data, seed)
    };
    let whole = interpreted(source)?;
    // stanli runs the generated quantities even when it is asked only for the parameters, which
    // takes time, and loses the parameters wherever those quantities fail.
    let Some(Ok(mut program)) = before_generated_quantities(source).map(interpreted) else {
        return Ok(whole);
    };
    if program.names(Blocks::Transformed) != whole.names(Blocks::Transformed) {
        return Ok(whole);
    }
    program.whole = Some(Box::new(whole));
    Ok(program)
}

/// The source up to that block, which is always the last.
fn before_generated_quantities(source: &str) -> Option<&str> {
    let mut rest = source;
    loop {
        let past = |from: usize, end: &str| Some(rest[from..].split_once(end)?.1);
        let next = rest.strip_prefix("generated").map(str::trim_start);
        if next.is_some_and(|next| next.starts_with("quantities")) {
            return Some(&source[..source.len() - rest.len()]);
        }
        rest = match rest.chars().next()? {
            '/' if rest.starts_with("//") => past(2, "\n")?,
            '/' if rest.starts_with("/*") => past(2, "*/")?,
            '"' => past(1, "\"")?,
            other => {
                let word = rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_');
                &rest[word?.max(other.len_utf8())..]
            }
        };
    }
}

/// Has BridgeStan's makefile put `NAME_model.so` beside `NAME.stan`, unless that is up to date.
fn made(program: &Path, checkout: &Path) -> Result<PathBuf, Error> {
    let failed = |cause| Error::Compilation(program.to_owned(), cause);
    let whole = std::path::absolute(program).map_err(|cause| failed(cause.to_string()))?;
    // The path is a target of `make`, which hands it to a shell unquoted.
    let is_plain = |c: char| c.is_alphanumeric() || "/._-+@".contains(c);
    if let Some(mark) = whole.to_string_lossy().chars().find(|&c| !is_plain(c)) {
        return Err(failed(format!("`make` cannot take the {mark:?} in its path; move the file")));
    }
    let stem = whole.file_stem().unwrap_or_default().to_string_lossy();
    let library = whole.with_file_name(format!("{stem}_model.so"));
    let includes = format!("STANCFLAGS=--include-paths={}", whole.with_file_name("").display());
    let mut make = Command::new("make");
    make.current_dir(checkout).args(["STAN_THREADS=true", &includes]).arg(&library);
    let output = make.stdin(Stdio::null()).output().map_err(|cause| {
        let checkout = checkout.display();
        failed(format!(
            "`make` did not start in {checkout}: {cause}; install it, and check BRIDGESTAN"
        ))
    })?;
    match output.status.success() {
        true => Ok(library),
        false => Err(Error::of_compiler(program, &String::from_utf8_lossy(&output.stderr))),
    }
}
