//! Writing a file so that it is, at every moment, either the old one or the new one.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::descriptors;

const SUFFIX: &str = ".partial";
/// As on Linux.
const MOST_LINKS: usize = 40;

/// A file's new contents, whole on the disk but not yet in its place. Dropping it discards them.
#[derive(Debug)]
#[must_use]
pub struct Replacement(Option<(NamedTempFile, PathBuf)>);

impl Replacement {
    /// Writes beside `path`. A device, a pipe or an open descriptor such as `/dev/stdout` cannot be
    /// replaced, and is written at once.
    pub fn prepare(
        path: &Path,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<Self> {
        let fill = |file: &File| {
            let mut buffered = BufWriter::new(file);
            write(&mut buffered).and_then(|()| buffered.flush())
        };
        let path = behind_links(path)?;
        let (folder, prefix) = folder_and_prefix(&path);
        if descriptors::are_listed_in(folder) {
            return fill(&descriptors::open(&path)?).map(|()| Self(None));
        }
        let old = fs::metadata(&path).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return fill(&File::create(&path)?).map(|()| Self(None));
        }
        // `create_new` gives the usual permissions, where a temporary file's are private.
        let file = tempfile::Builder::new()
            .prefix(&prefix)
            .suffix(SUFFIX)
            .make_in(folder, |path| File::create_new(path))?;
        if let Some(old) = old {
            file.as_file().set_permissions(old.permissions())?;
        }
        fill(file.as_file())?;
        file.as_file().sync_all()?;
        Ok(Self(Some((file, path))))
    }

    /// Puts the new contents in place.
    pub fn commit(self) -> io::Result<()> {
        let Some((file, path)) = self.0 else { return Ok(()) };
        file.persist(&path)?;
        sync_folder(folder_and_prefix(&path).0)
    }

    /// Removes what a process left beside `path` when it was killed while writing.
    pub fn clear_leftovers(path: &Path) {
        let Ok(path) = behind_links(path) else { return };
        let (folder, prefix) = folder_and_prefix(&path);
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            let name = entry.file_name();
            let name = name.as_encoded_bytes();
            if name.starts_with(prefix.as_encoded_bytes()) && name.ends_with(SUFFIX.as_bytes()) {
                // One that stays costs only space.
                let _ = fs::remove_file(entry.path());
            }
        }
    }
}

/// Where the symbolic links at `path` lead, in a canonical folder, so that they go on pointing at
/// the new file. A descriptor looks like a link to its file, and is not followed.
fn behind_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..=MOST_LINKS {
        let is_folder = path.as_os_str().as_encoded_bytes().ends_with(b"/");
        let name = path.file_name().filter(|_| !is_folder).ok_or(io::ErrorKind::IsADirectory)?;
        let folder = folder_and_prefix(&path).0.canonicalize()?;
        match fs::read_link(folder.join(name)) {
            Ok(target) if !descriptors::are_listed_in(&folder) => path = folder.join(target),
            _ => return Ok(folder.join(name)),
        }
    }
    Err(io::Error::new(io::ErrorKind::InvalidFilename, "its symbolic links form a loop"))
}

/// A rename outlasts a power cut only once its folder is on the disk.
fn sync_folder(folder: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // Windows, some file systems, and a folder that may not be listed do not allow it.
        Err(cause) if matches!(cause.kind(), InvalidInput | PermissionDenied | Unsupported) => {
            Ok(())
        }
        result => result,
    }
}

fn folder_and_prefix(path: &Path) -> (&Path, OsString) {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let mut prefix = OsString::from(".");
    prefix.extend([path.file_name().unwrap_or_default(), ".".as_ref()]);
    (folder.unwrap_or(Path::new(".")), prefix)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("fit.json");
        Replacement::prepare(&path, |file| file.write_all(b"old")).unwrap().commit().unwrap();
        let failed = Replacement::prepare(&path, |file| {
            file.write_all(b"new")?;
            Err(io::ErrorKind::StorageFull.into())
        });
        assert_eq!(failed.unwrap_err().kind(), io::ErrorKind::StorageFull);

        std::mem::forget(Replacement::prepare(&path, |file| file.write_all(b"killed")));
        Replacement::clear_leftovers(&path);
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }

    #[cfg(unix)]
    #[test]
    fn a_link_stays_a_link_even_if_its_file_is_new() {
        let folder = tempfile::tempdir().unwrap();
        let [link, file, circle] = ["link", "file", "circle"].map(|name| folder.path().join(name));
        std::os::unix::fs::symlink("file", &link).unwrap();
        for text in [b"old", b"new"] {
            Replacement::prepare(&link, |file| file.write_all(text)).unwrap().commit().unwrap();
            assert!(link.is_symlink() && fs::read(&file).unwrap() == text);
        }
        std::os::unix::fs::symlink("circle", &circle).unwrap();
        assert!(
            Replacement::prepare(&circle, |_| Ok(())).unwrap_err().to_string().contains("loop")
        );
    }
}
