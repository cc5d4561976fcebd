//! Words of eight bytes in a temporary file.

use std::fs::File;
use std::io::{BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use vi_runtime::InputError;

use crate::{Error, Result};

const BUFFER: usize = 1 << 18;

pub type Word = [u8; 8];

pub struct Writer {
    file: BufWriter<File>,
    pub words: usize,
}

impl Writer {
    pub fn new() -> Result<Self> {
        let file = tempfile::tempfile().map_err(Error::temporary)?;
        Ok(Self { file: BufWriter::with_capacity(BUFFER, file), words: 0 })
    }

    #[inline]
    pub fn push(&mut self, word: Word) -> Result<()> {
        self.words += 1;
        self.file.write_all(&word).map_err(Error::temporary)
    }

    pub fn finish(self) -> Result<Store> {
        let file = self.file.into_inner().map_err(|error| Error::temporary(error.into_error()))?;
        Ok(Store(Mutex::new(file)))
    }
}

pub struct Store(Mutex<File>);

impl Store {
    /// The words in `ranges`, end to end.
    pub fn read(
        &self,
        ranges: impl IntoIterator<Item = Range<usize>>,
    ) -> Result<Vec<Word>, InputError> {
        let ranges = Vec::from_iter(ranges);
        let mut words = vec![[0; 8]; ranges.iter().map(Range::len).sum()];
        let (mut file, mut filled) = (self.0.lock().unwrap_or_else(PoisonError::into_inner), 0);
        for range in ranges {
            let part = words[filled..][..range.len()].as_flattened_mut();
            let read = file
                .seek(SeekFrom::Start(8 * range.start as u64))
                .and_then(|_| file.read_exact(part));
            read.map_err(|cause| InputError::unreadable("the temporary cache", cause))?;
            filled += range.len();
        }
        Ok(words)
    }
}
