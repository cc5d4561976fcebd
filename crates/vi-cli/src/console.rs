//! Standard output and standard error, either of which may be closed or full.

use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use elbo::internal::printable;
use elbo::{Error, Team};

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

pub fn print(content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Error> {
    unless_closed(write(content))
}

/// Writes to standard output.
pub fn write(content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    content(&mut out).and_then(|()| out.flush())
}

/// A reader that has seen enough, as `head` does, is no error.
pub fn unless_closed(written: io::Result<()>) -> Result<(), Error> {
    match written {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::unwritable(Path::new("standard output"), &cause))
        }
        _ => Ok(()),
    }
}
