//! Reading the inputs of one fit or prediction, whole or in pieces.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use vi_data::{Cache, CorpusOptions, Source, Stream, Table, read_corpus};
use vi_stats::{BatchSource, Corpus, Matrix, Team};
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Error, Result};
use crate::input::{Content, Input, is_stream, require_distinct};
use crate::monitor::{Log, Monitor};
use crate::rows::{Keeping, Rows, complete};

pub struct Reader<'a> {
    pub team: Team,
    pub log: Log<'a>,
    /// Of each file's content, in the order of reading.
    pub hashes: Vec<u64>,
    paths: Vec<PathBuf>,
}

pub enum Opened<'i> {
    Whole(Whole<'i>),
    Pieces(Stream, Keeping),
}

pub enum Whole<'i> {
    Source(Source),
    Table(Box<Cow<'i, Table>>),
    Corpus(&'i Corpus),
}

impl<'a> Reader<'a> {
    pub fn new(monitor: &'a dyn Monitor, team: &Team) -> Self {
        Self { team: team.clone(), log: Log::new(monitor), hashes: Vec::new(), paths: Vec::new() }
    }

    /// Notes that `path` is about to be read.
    pub fn claim(&mut self, path: &Path) -> Result<()> {
        if is_stream(path) && self.paths.iter().any(|path| is_stream(path)) {
            return Err(Error::usage("standard input can be read once; give a file for one `-`"));
        }
        self.paths.push(path.to_owned());
        Ok(())
    }

    pub fn require_unread(&self, output: &Path) -> Result<()> {
        self.paths.iter().try_for_each(|input| require_distinct(input, output))
    }

    /// Only a method that works `in_batches` can leave its rows on the disk.
    pub fn open<'i>(&mut self, input: &'i Input, in_batches: bool) -> Result<Opened<'i>> {
        let (is_alone, reading) = (self.team.ranks() == 1, &input.reading);
        let path = match &input.content {
            Content::File(path) if in_batches || !is_alone => path,
            _ if is_alone => return self.whole(input).map(Opened::Whole),
            _ => return Err(Error::usage("ranks share the rows of a file; give its path")),
        };
        self.claim(path)?;
        let stream = Stream::open(path, &self.team)?;
        let stream = self.team.agree(stream.converted(&reading.options))?;
        Ok(match in_batches && stream.size() > reading.stream_above {
            true => Opened::Pieces(stream, Keeping::Disk),
            false if is_alone => Opened::Whole(self.hashed(stream.into_source()?)),
            false => Opened::Pieces(stream, Keeping::Memory),
        })
    }

    /// [`open`](Self::open), for a table. The text of a large one that is read whole stays on the disk.
    pub fn open_table<'i>(&mut self, input: &'i Input, in_batches: bool) -> Result<Opened<'i>> {
        match in_batches || self.team.ranks() > 1 {
            true => self.open(input, in_batches),
            false => self.whole_table(input).map(Opened::Whole),
        }
    }

    fn whole_table<'i>(&mut self, input: &'i Input) -> Result<Whole<'i>> {
        if let Content::File(path) = &input.content
            && let Some((table, hash)) = Table::in_place(path, &input.reading.options)
        {
            self.claim(path)?;
            self.hashes.push(hash);
            return Ok(Whole::Table(Box::new(Cow::Owned(table))));
        }
        self.whole(input)
    }

    pub fn whole<'i>(&mut self, input: &'i Input) -> Result<Whole<'i>> {
        Ok(match &input.content {
            Content::File(path) => {
                self.claim(path)?;
                self.hashed(Source::open(path)?)
            }
            Content::Source(source) => self.hashed(source.clone()),
            Content::Table(table) => Whole::Table(Box::new(Cow::Borrowed(table))),
            Content::Corpus(corpus) => Whole::Corpus(corpus),
        })
    }

    fn hashed<'i>(&mut self, source: Source) -> Whole<'i> {
        self.hashes.push(xxh3_64(source.bytes()));
        Whole::Source(source)
    }

    pub fn table<'i>(&mut self, input: &'i Input) -> Result<Cow<'i, Table>> {
        self.whole_table(input)?
            .table(&mut self.log, |file| Table::read(file, &input.reading.options))
    }

    pub fn keep<B>(&mut self, cache: Cache<B>, keeping: Keeping) -> Result<Rows<B>>
    where
        B: BatchSource<Batch = B> + 'static,
    {
        self.log.warn_of(cache.warnings());
        self.hashes.push(cache.hash());
        Ok(match keeping {
            Keeping::Memory => Box::new(cache.read(std::slice::from_ref(&(0..cache.rows())))?),
            Keeping::Disk => Box::new(cache),
        })
    }

    /// The rows of `matrix` that lack no value.
    pub fn complete_rows(&mut self, matrix: Matrix, file: &str) -> Result<Matrix> {
        let kept = complete(&matrix);
        let counts = [kept.len(), matrix.rows() - kept.len()];
        let Some(warning) = vi_data::dropped_rows(file, counts)? else { return Ok(matrix) };
        self.log.warn(warning);
        Ok(matrix.select(kept)?)
    }
}

impl<'i> Whole<'i> {
    /// `read` makes the table, if this is still a file.
    pub fn table(
        self,
        log: &mut Log,
        read: impl FnOnce(&Source) -> vi_data::Result<Table>,
    ) -> Result<Cow<'i, Table>> {
        let table = match self {
            Self::Source(source) => Cow::Owned(read(&source)?),
            Self::Table(table) => *table,
            Self::Corpus(_) => {
                return Err(Error::usage("a `Corpus` is for topics; give a file or a `Table`"));
            }
        };
        log.warn_of(table.warnings());
        Ok(table)
    }

    pub fn corpus(self, log: &mut Log, options: &CorpusOptions) -> Result<Cow<'i, Corpus>> {
        match self {
            Self::Source(source) => {
                let documents = read_corpus(&source, options)?;
                log.warn_of(&documents.warnings);
                Ok(Cow::Owned(documents.corpus))
            }
            Self::Corpus(corpus) => Ok(Cow::Borrowed(corpus)),
            Self::Table(_) => Err(Error::usage(
                "topics need documents; give a file, or `Corpus::from_counts` of the table's `matrix`",
            )),
        }
    }
}
