//! Writing a file so that it is, at every moment, either the old one or the new one.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

const SUFFIX: &str = ".partial";

/// A file's new contents, whole on the disk but not yet in its place. Dropping it discards them.
#[derive(Debug)]
#[must_use]
pub struct Replacement(Option<(NamedTempFile, PathBuf)>);

impl Replacement {
    /// Writes beside `path`. A device or a pipe cannot be replaced, and is written at once.
    pub fn prepare(
        path: &Path,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<Self> {
        let fill = |file: &File| {
            let mut buffered = BufWriter::new(file);
            write(&mut buffered).and_then(|()| buffered.flush())
        };
        let old = fs::metadata(path).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return fill(&File::create(path)?).map(|()| Self(None));
        }
        // Through a symbolic link, which then goes on pointing at the file.
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let (folder, prefix) = folder_and_prefix(&path);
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
        self.0.map_or(Ok(()), |(file, path)| Ok(file.persist(path).map(drop)?))
    }

    /// Removes what a process left beside `path` when it was killed while writing.
    pub fn clear_leftovers(path: &Path) {
        let (folder, prefix) = folder_and_prefix(path);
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
}
