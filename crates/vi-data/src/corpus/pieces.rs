//! A rank's share of a corpus, in pieces.

use std::collections::HashMap;
use std::ops::Range;

use vi_stats::{Corpus, Team};

use super::bags::{Bags, Losses, no_words};
use super::sparse::roles::Roles;
use super::sparse::{Sparse, coordinates, long};
use super::{CorpusFormat, CorpusOptions, counts, format, ldac, plain};
use crate::cache::{DocumentWriter, add_new};
use crate::stream::Blocks;
use crate::{Cache, Error, Result, Stream, Tables, limits};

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

enum Pieces {
    Lines(Box<Blocks>),
    Counts(Box<Tables>),
    /// The entries may be in any order, so each rank has read them all.
    Sparse {
        all: Box<Sparse>,
        left: Range<usize>,
        at_once: usize,
        hash: u64,
    },
}

/// What the start of a file shows it to be.
pub(super) enum Found {
    Lines(Box<Blocks>, CorpusFormat),
    Dense(Tables),
    /// With every row of the file.
    Long(Tables, Roles),
}

impl Found {
    /// The warnings about a table are its head's.
    pub fn of(stream: Stream, options: &CorpusOptions, warnings: &mut Vec<String>) -> Result<Self> {
        options.read.validate()?;
        let mut stream = stream.converted(&options.read)?;
        let is_array = options.format == CorpusFormat::Auto && stream.is_npy()?;
        if !options.format.is_table() && !is_array {
            let mut blocks = Blocks::new(stream, &options.read)?;
            let (head, whole) = (blocks.head()?, &blocks.stream);
            match format::resolve(whole.name(), head.as_str(), whole.origin(), options, warnings) {
                CorpusFormat::Counts => stream = blocks.stream,
                format => return Ok(Self::Lines(Box::new(blocks), format)),
            }
        }
        let (mut tables, mut doubts) = (stream.tables(&options.read)?, Vec::new());
        let roles = Roles::of(tables.head(), options, &mut doubts)?;
        tables.warn_first(&doubts);
        Ok(match roles {
            Some(roles) => Self::Long(tables.unshared(), roles),
            None => Self::Dense(tables),
        })
    }
}

impl Stream {
    /// Finds the format, and this rank's share. Every rank must make the call.
    pub fn corpora(self, options: &CorpusOptions) -> Result<Corpora> {
        self.team().clone().agree(Corpora::open(self, options))
    }
}

impl Corpora {
    fn open(stream: Stream, options: &CorpusOptions) -> Result<Self> {
        let (file, team, piece) = (stream.name().to_owned(), stream.team().clone(), stream.piece());
        let sparse = |all: Sparse, hash| {
            let (left, at_once) = (team.part_of(all.rows()), all.rows_at_once(piece));
            Pieces::Sparse { all: Box::new(all), left, at_once, hash }
        };
        let mut warnings = Vec::new();
        let (format, pieces) = match Found::of(stream, options, &mut warnings)? {
            Found::Lines(mut blocks, format @ (CorpusFormat::LdaC | CorpusFormat::Text)) => {
                blocks.keep_own_share(false)?;
                (format, Pieces::Lines(blocks))
            }
            Found::Lines(mut blocks, format) => {
                let all = std::iter::from_fn(|| blocks.next_block().transpose());
                let all = coordinates::read(&file, format, all, options)?;
                (format, sparse(all, blocks.hash()))
            }
            Found::Dense(tables) => {
                warnings.extend_from_slice(tables.head().warnings());
                (CorpusFormat::Counts, Pieces::Counts(Box::new(tables)))
            }
            Found::Long(mut tables, roles) => {
                warnings.extend_from_slice(tables.head().warnings());
                let all = long::read(&file, &mut tables, roles, options)?;
                (CorpusFormat::Long, sparse(all, tables.finish()?))
            }
        };
        let (least_count, options) = (options.least_count(), options.clone().min_count(0));
        Ok(Self {
            file,
            team,
            pieces,
            format,
            options,
            least_count,
            losses: Losses::default(),
            warnings,
        })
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
        let (mut writer, mut own) = (DocumentWriter::new()?, Terms::default());
        let given = self.options.vocabulary.clone();
        own.totals.extend(given.iter().flatten().map(|term| (term.clone(), 0.0)));
        while let Some(bags) = self.next_bags()? {
            let ids = match given {
                Some(_) => Vec::from_iter(0..own.totals.len()),
                None => own.ids_of(&bags.vocabulary, &self.file)?,
            };
            for document in &bags.documents {
                document.iter().for_each(|&(term, count)| own.totals[ids[term]].1 += count);
                writer.push(document.iter().map(|&(term, count)| (ids[term], count)))?;
            }
        }

        let (mut all, mut own_ids) = (Terms::default(), Vec::new());
        all.totals.extend(given.iter().flatten().map(|term| (term.clone(), 0.0)));
        // One rank's terms at a time, since all of them at once could be large.
        for rank in 0..self.team.ranks() {
            let is_own = rank == self.team.rank();
            let theirs = if is_own { std::mem::take(&mut own.totals) } else { Vec::new() };
            let (terms, totals): (Vec<String>, Vec<f64>) =
                self.team.gather(theirs)?.swap_remove(rank).into_iter().unzip();
            let ids = match given {
                Some(_) => Vec::from_iter(0..terms.len()),
                None => all.ids_of(&terms, &self.file)?,
            };
            ids.iter().zip(totals).for_each(|(&id, total)| all.totals[id].1 += total);
            if is_own {
                own_ids = ids;
            }
        }
        let is_sorted = given.is_none() && self.format == CorpusFormat::Text;
        let (vocabulary, positions) = all.vocabulary(self.least_count, is_sorted);
        if positions.iter().all(Option::is_none) {
            return Err(no_words(&self.file));
        }
        let source =
            writer.finish(vocabulary, own_ids.into_iter().map(|id| positions[id]).collect())?;

        let by_rank = self.team.gather(std::mem::take(&mut self.losses))?;
        by_rank.into_iter().for_each(|losses| self.losses.add(losses));
        let hash = match &self.pieces {
            Pieces::Lines(blocks) => blocks.hash(),
            Pieces::Counts(tables) => tables.finish()?,
            Pieces::Sparse { hash, .. } => *hash,
        };
        Cache::new(source, self.warnings(), hash, &self.team)
    }

    fn next_bags(&mut self) -> Result<Option<Bags>> {
        let bags = match &mut self.pieces {
            Pieces::Counts(tables) => {
                let Some(table) = tables.next().transpose()? else { return Ok(None) };
                counts::read(&table, tables.head(), &self.options)?
            }
            Pieces::Sparse { all, left, at_once, .. } => {
                let rows = left.start..left.end.min(left.start + *at_once);
                if rows.is_empty() {
                    return Ok(None);
                }
                left.start = rows.end;
                all.bags(rows)?
            }
            Pieces::Lines(blocks) => {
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

/// Terms in the order in which they were met, with their counts.
#[derive(Default)]
struct Terms {
    totals: Vec<(String, f64)>,
    ids: HashMap<String, usize>,
}

impl Terms {
    fn ids_of(&mut self, terms: &[String], file: &str) -> Result<Vec<usize>> {
        let id = |term: &String| {
            self.ids.get(term).copied().unwrap_or_else(|| {
                self.ids.insert(term.clone(), self.totals.len());
                self.totals.push((term.clone(), 0.0));
                self.totals.len() - 1
            })
        };
        let ids = terms.iter().map(id).collect();
        if self.totals.len() > limits::VOCABULARY {
            let cause = format!(
                "passes the limit of {} distinct words; give a `--vocab`",
                limits::VOCABULARY
            );
            return Err(Error::file(file, cause));
        }
        Ok(ids)
    }

    /// The vocabulary, and the place in it of each term that is counted. Only one that `is_sorted`
    /// loses its rare terms, since other files may refer to the others by position.
    fn vocabulary(self, least: f64, is_sorted: bool) -> (Vec<String>, Vec<Option<usize>>) {
        let is_counted = |total: f64| total > 0.0 && total >= least;
        let mut positions = vec![None; self.totals.len()];
        let mut terms = Vec::from_iter(self.totals.into_iter().zip(0..));
        if is_sorted {
            terms.retain(|((_, total), _)| is_counted(*total));
            terms.sort_unstable_by(|a, b| a.0.0.cmp(&b.0.0));
        }
        for (position, ((_, total), id)) in terms.iter().enumerate() {
            positions[*id] = is_counted(*total).then_some(position);
        }
        (terms.into_iter().map(|((term, _), _)| term).collect(), positions)
    }
}
