//! The interpreter stanli, whose one library runs any program that is put among its data.

use std::ffi::{CString, c_char, c_int};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;

use crate::Error;
use crate::library::{functions, locked, text};

/// Prints the package's folder without importing it, or anything from the working directory.
const FIND_PACKAGE: &str = "import sys; sys.path = [p for p in sys.path if p]; import importlib.util; \
    print(*importlib.util.find_spec('stanli').submodule_search_locations)";
const MESSAGE_BYTES: usize = 8192;

static COMPILING: Mutex<()> = Mutex::new(());

functions!(Compiler {
    stanli_stan_to_mir_with_opts(
        *const c_char, *const *const c_char, usize, c_int, *mut c_char, usize
    ) -> *mut c_char;
    stanli_string_free(*mut c_char);
    stanli_build_id() -> *const c_char;
});

/// The library, given its own path or that of the Python package.
pub fn library_at(path: &Path) -> PathBuf {
    if path.is_dir() {
        path.join("_bin").join(libloading::library_filename("stanli"))
    } else {
        path.to_owned()
    }
}

/// The package of the first Python on the path that has it.
pub fn installed() -> Option<PathBuf> {
    ["python3", "python"].into_iter().find_map(|python| {
        let asked = Command::new(python).args(["-c", FIND_PACKAGE]).stdin(Stdio::null()).output();
        let answer = asked.ok().filter(|answer| answer.status.success())?;
        Some(String::from_utf8(answer.stdout).ok()?.trim().into())
    })
}

/// `data`, which is a JSON object, with the compiled `source` of the file `program` as one more member.
pub fn data_with_program(
    library: &Path,
    program: &Path,
    source: &str,
    data: &str,
) -> Result<String, Error> {
    let failed = |cause: &str| Error::of_compiler(program, cause);
    let compiler = Compiler::load(library)?;
    let folder = program.parent().filter(|folder| folder != &Path::new("")).unwrap_or(".".as_ref());
    let [source, folder] = [source, &folder.to_string_lossy()].map(CString::new);
    let (Ok(source), Ok(folder)) = (source, folder) else { return Err(failed("it is not text")) };
    let (mut message, _turn) = (vec![0; MESSAGE_BYTES + 1], locked(&COMPILING));
    // SAFETY: every string ends in a NUL, the buffer's last byte is never written, and the result
    // is freed once, after it is copied.
    let (code, build) = unsafe {
        let (folders, buffer) = ([folder.as_ptr()], message.as_mut_ptr());
        let compile = compiler.stanli_stan_to_mir_with_opts;
        let compiled = compile(source.as_ptr(), folders.as_ptr(), 1, 0, buffer, MESSAGE_BYTES);
        if compiled.is_null() {
            return Err(failed(&text(buffer).replace(" in 'string',", " at")));
        }
        let code = text(compiled);
        (compiler.stanli_string_free)(compiled);
        (code, text((compiler.stanli_build_id)()))
    };
    let manifest = serde_json::json!({ "build_id": build, "mir": code, "name": "model" });
    let members = data.trim_start().strip_prefix('{');
    let members = members.ok_or_else(|| Error::Data("it is not a JSON object".into()))?;
    let comma = if members.trim_start().starts_with('}') { "" } else { "," };
    Ok(format!(r#"{{"__stanli":{manifest}{comma}{members}"#))
}
