//! A rank's share of a corpus, in pieces.

use vi_runtime::{Corpus, Team};

use super::bags::{Bags, Losses, no_words};
use super::sparse::roles::Roles;
use super::sparse::{Sparse, coordinates, long};
use super::terms::{Names, renumber};
use super::{CorpusFormat, CorpusOptions, counts, format, ldac, plain};
use crate::cache::{DocumentWriter, add_new};
use crate::limits::VOCABULARY;
use crate::stream::Blocks;
use crate::{Cache, Error, Result, Stream, Tables};

/// This rank's documents of a [`Stream`], a piece at a time.
///
/// As an iterator it suits new documents in a given [`vocabulary`](CorpusOptions::vocabulary);
/// without one, each piece has its own. [`cache`](Self::cache) gives all of them one.
pub struct Corpora {
    file: String,
    team: Team,
    pieces: Pieces,
    format: CorpusFormat,
    /// With no least count, which only the whole corpus can apply.
    options: CorpusOptions,
    least_count: f64,
    losses: Losses,
    warnings: Vec<String>,
}

/// What the start of a file shows it to be.
pub(super) enum Pieces {
    Lines(Box<Blocks>, CorpusFormat),
    Dense(Box<Tables>),
    /// With the file's hash. The entries may be in any order, so each rank has read them all.
    Sparse(Box<Sparse>, u64),
}

impl Pieces {
    /// This rank's share, and the format.
    pub fn shared(
        stream: Stream,
        options: &CorpusOptions,
        warnings: &mut Vec<String>,
    ) -> Result<(Self, CorpusFormat)> {
        let (file, team, piece) = (stream.name.clone(), stream.team.clone(), stream.piece);
        let mut pieces = Self::of(stream, options, warnings)?;
        let format = match pieces {
            Self::Lines(_, format) => format,
            Self::Dense(_) => CorpusFormat::Counts,
            Self::Sparse(..) => CorpusFormat::Long,
        };
        if let Self::Lines(blocks, CorpusFormat::MatrixMarket | CorpusFormat::Uci) = &mut pieces {
            let all = std::iter::from_fn(|| blocks.next_block().transpose());
            let all = coordinates::read(&file, format, all, options)?;
            pieces = Self::Sparse(Box::new(all), blocks.hash());
        }
        match &mut pieces {
            Self::Lines(blocks, _) => blocks.keep_own_share(false)?,
            Self::Sparse(all, _) => all.keep_own_share(&team, piece),
            Self::Dense(_) => {}
        }
        Ok((pieces, format))
    }

    /// Of the file, once it has been read.
    pub fn hash(&self) -> Result<u64> {
        match self {
            Self::Lines(blocks, _) => Ok(blocks.hash()),
            Self::Dense(tables) => tables.finish(),
            Self::Sparse(_, hash) => Ok(*hash),
        }
    }

    pub fn of(stream: Stream, options: &CorpusOptions, warnings: &mut Vec<String>) -> Result<Self> {
        options.read.validate()?;
        let mut stream = stream.converted(&options.read)?;
        let file = &stream.name.clone();
        let is_array = options.format == CorpusFormat::Auto && stream.is_npy()?;
        if !options.format.is_table() && !is_array {
            let mut blocks = Blocks::new(stream, &options.read)?;
            let head = blocks.head()?;
            match format::resolve(file, head.as_str(), &blocks.stream.origin, options, warnings) {
                CorpusFormat::Counts => stream = blocks.stream,
                format => return Ok(Self::Lines(Box::new(blocks), format)),
            }
        }
        let mut tables = stream.tables(&options.read)?;
        let roles = Roles::of(&mut tables.head, options)?;
        warnings.extend_from_slice(tables.head.warnings());
        let Some(roles) = roles else { return Ok(Self::Dense(Box::new(tables))) };
        let mut tables = tables.unshared();
        let all = long::read(file, &mut tables, roles, options)?;
        Ok(Self::Sparse(Box::new(all), tables.finish()?))
    }
}

impl Stream {
    /// Finds the format, and this rank's share. Every rank must make the call.
    pub fn corpora(self, options: &CorpusOptions) -> Result<Corpora> {
        self.team.clone().agree(Corpora::open(self, options))
    }
}

impl Corpora {
    fn open(stream: Stream, options: &CorpusOptions) -> Result<Self> {
        let (file, team) = (stream.name.clone(), stream.team.clone());
        let (mut warnings, losses) = (Vec::new(), Losses::default());
        let (pieces, format) = Pieces::shared(stream, options, &mut warnings)?;
        let (least_count, options) = (options.least_count(), options.clone().min_count(0));
        Ok(Self { file, team, pieces, format, options, least_count, losses, warnings })
    }

    /// What was inferred or left out so far.
    pub fn warnings(&self) -> Vec<String> {
        [&self.warnings[..], &self.losses.warnings(&self.file)].concat()
    }

    /// Parses all the documents, as [`read_corpus`](crate::read_corpus) does. Every rank must make
    /// the call.
    pub fn cache(self) -> Result<Cache<Corpus>> {
        self.team.clone().agree(self.cached())
    }

    fn cached(mut self) -> Result<Cache<Corpus>> {
        let given = self.options.vocabulary.clone();
        let (mut writer, mut own) = (DocumentWriter::new()?, Totals::new(given.as_ref()));
        while let Some(bags) = self.next_bags()? {
            let ids = own.add(&bags.vocabulary, &bags.totals(), &self.file)?;
            for document in &bags.documents {
                writer.push(document.iter().map(|&(term, count)| (ids[term], count)))?;
            }
        }

        let (mut all, mut own_ids) = (Totals::new(given.as_ref()), Vec::new());
        let mut own = (own.terms.names, own.totals);
        // One rank's terms at a time, since all of them at once could be large.
        for rank in 0..self.team.ranks() {
            let is_own = rank == self.team.rank();
            let sent = if is_own { std::mem::take(&mut own) } else { Default::default() };
            let (terms, totals) = self.team.gather(sent)?.swap_remove(rank);
            let ids = all.add(&terms, &totals, &self.file)?;
            if is_own {
                own_ids = ids;
            }
        }
        let sort = given.is_none() && self.format == CorpusFormat::Text;
        let positions = renumber(&mut all.terms.names, &all.totals, self.least_count, sort);
        if positions.iter().all(Option::is_none) {
            return Err(no_words(&self.file));
        }
        let positions = own_ids.into_iter().map(|id| positions[id]).collect();
        let cache = writer.finish(all.terms.names, positions)?;

        let by_rank = self.team.gather(std::mem::take(&mut self.losses))?;
        by_rank.into_iter().for_each(|losses| self.losses.add(losses));
        cache.pooled(self.warnings(), self.pieces.hash()?, &self.team)
    }

    fn next_bags(&mut self) -> Result<Option<Bags>> {
        let bags = match &mut self.pieces {
            Pieces::Dense(tables) => {
                let Some(table) = tables.next().transpose()? else { return Ok(None) };
                counts::read(&table, tables.head(), &self.options)?
            }
            Pieces::Sparse(all, _) if all.left.is_empty() => return Ok(None),
            Pieces::Sparse(all, _) => all.next_bags()?,
            Pieces::Lines(blocks, _) => {
                let Some(block) = blocks.next_block()? else { return Ok(None) };
                let read = if self.format == CorpusFormat::LdaC { ldac::read } else { plain::read };
                let bags = read(&self.file, block.text.as_str(), &self.options);
                let bags = bags.map_err(|error| error.below(block.line - 1))?;
                Bags { warnings: Vec::from_iter(block.text.warning), ..bags }
            }
        };
        add_new(&mut self.warnings, &bags.warnings);
        self.losses.add(bags.losses());
        Ok(Some(bags))
    }
}

impl Iterator for Corpora {
    type Item = Result<Corpus>;

    fn next(&mut self) -> Option<Result<Corpus>> {
        let corpus = |bags: Bags| Ok(Corpus::part(bags.vocabulary, bags.documents)?);
        self.next_bags().transpose().map(|bags| bags.and_then(corpus))
    }
}

impl std::fmt::Debug for Corpora {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Corpora({}, {:?})", self.file, self.format)
    }
}

/// How often each term has occurred.
struct Totals {
    terms: Names,
    totals: Vec<f64>,
    /// Every piece has all of a given vocabulary, in its order.
    is_given: bool,
}

impl Totals {
    fn new(given: Option<&Vec<String>>) -> Self {
        let mut terms = Names::default();
        terms.names = given.cloned().unwrap_or_default();
        Self { totals: vec![0.0; terms.names.len()], terms, is_given: given.is_some() }
    }

    /// Adds the `totals` of some `terms`, and returns their positions among all.
    fn add(&mut self, terms: &[String], totals: &[f64], file: &str) -> Result<Vec<usize>> {
        let ids: Vec<usize> = match self.is_given {
            true => (0..terms.len()).collect(),
            false => terms.iter().map(|term| self.terms.id(term)).collect(),
        };
        if !self.is_given && self.terms.names.len() > VOCABULARY {
            let cause =
                format!("passes the limit of {VOCABULARY} distinct words; give a `--vocab`");
            return Err(Error::file(file, cause));
        }
        self.totals.resize(self.terms.names.len(), 0.0);
        ids.iter().zip(totals).for_each(|(&id, total)| self.totals[id] += total);
        Ok(ids)
    }
}
