//! Standard output and standard error, either of which may be closed or full.

use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use vi_stats::Team;
use vi_stats::internal::printable;

use crate::error::{Error, Result};

static IS_MUTE: AtomicBool = AtomicBool::new(false);

/// Rank 0 says what there is to say, for all.
pub fn speak_for(team: &Team) {
    IS_MUTE.store(team.rank() > 0, Ordering::Relaxed);
}

/// One line on standard error. If that fails there is nowhere left to say so.
pub fn say(kind: &str, message: &str) {
    if !IS_MUTE.load(Ordering::Relaxed) {
        let _ = writeln!(io::stderr(), "{kind}: {}", printable(message));
    }
}

pub fn warn(message: &str) {
    say("warning", message);
}

/// Writes to standard output. A reader that has seen enough, as `head` does, is no error.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::unwritable(Path::new("standard output"), &cause))
        }
        _ => Ok(()),
    }
}

/// `1 row` or `2 rows`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// To three digits.
pub fn rounded(value: f64) -> String {
    let value: f64 = format!("{value:.2e}").parse().unwrap_or(value);
    if (1e-4..1e7).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}
