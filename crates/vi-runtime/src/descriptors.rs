//! Paths such as `/dev/stdout` and `/dev/fd/3`, which name what a process has open and not a place.

use std::fs::{self, File};
use std::io;
use std::path::Path;

/// Whether `folder`, which is canonical, lists a process's descriptors.
pub fn are_listed_in(folder: &Path) -> bool {
    folder == Path::new("/dev/fd") || (folder.starts_with("/proc") && folder.ends_with("fd"))
}

/// Opens the descriptor at `path`, to write after what has been written to it.
pub fn open(path: &Path) -> io::Result<File> {
    // Linux opens the file anew, and would allow writing where the descriptor does not.
    if fs::symlink_metadata(path)?.permissions().readonly() {
        let cause = "it is open only for reading";
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, cause));
    }
    standard_stream(&fs::metadata(path)?)
        .map_or_else(|| File::options().append(true).open(path), Ok)
}

/// Standard output or error, if it goes to `target`. Unlike a file opened anew it shares its
/// position with the shell's next command, and it may be a socket.
#[cfg(unix)]
fn standard_stream(target: &fs::Metadata) -> Option<File> {
    use std::os::fd::AsFd;
    use std::os::unix::fs::MetadataExt;

    let copies =
        [io::stdout().as_fd().try_clone_to_owned(), io::stderr().as_fd().try_clone_to_owned()];
    let is_target =
        |found: fs::Metadata| (found.dev(), found.ino()) == (target.dev(), target.ino());
    copies.into_iter().flatten().map(File::from).find(|file| file.metadata().is_ok_and(is_target))
}

#[cfg(not(unix))]
fn standard_stream(_: &fs::Metadata) -> Option<File> {
    None
}
