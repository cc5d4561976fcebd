//! Counts in any format of a corpus, without the zeros that the file leaves out.

use vi_runtime::Team;

use super::bags::Bags;
use super::pieces::Pieces;
use super::{CorpusFormat, CorpusOptions, Whole, ldac};
use crate::text::counted;
use crate::{Error, Result, Source, Stream, Table};

/// Some rows of a matrix of counts, as their file has them.
#[derive(Debug)]
pub enum Counts {
    /// A table with a column for each term.
    Dense(Box<Table>),
    /// Matrix Market, UCI, a long table or LDA-C.
    Sparse(SparseCounts),
}

/// The cells that a file lists. Any other is 0.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SparseCounts {
    /// The columns' names.
    pub columns: Vec<String>,
    /// The rows' names, if the file has any.
    pub row_names: Vec<String>,
    /// Each row's columns, ascending, with their counts: from 0, not always whole, and NaN if missing.
    pub rows: Vec<Vec<(usize, f64)>>,
    /// How many cells were listed again. Their counts were added.
    pub repeats: usize,
    /// What was inferred or left out.
    pub warnings: Vec<String>,
}

impl Counts {
    /// Reads a whole file, in memory that follows the cells it lists.
    ///
    /// ```
    /// use vi_data::{CorpusOptions, Counts, Source};
    ///
    /// let file = Source::new("a.csv", "user,item,rating\nAda,tea,2.5\nBo,cake,1\n".into())?;
    /// let Counts::Sparse(counts) = Counts::read(&file, &CorpusOptions::default())? else { panic!() };
    /// assert_eq!((&counts.row_names[0][..], &counts.rows[0][..]), ("Ada", &[(1, 2.5)][..]));
    /// # Ok::<(), vi_data::Error>(())
    /// ```
    pub fn read(source: &Source, options: &CorpusOptions) -> Result<Self> {
        Ok(match Whole::read(source, &options.for_cells())? {
            Whole::Dense(table) => Self::Dense(table),
            Whole::Bags(bags) if bags.documents.is_empty() || bags.vocabulary.is_empty() => {
                return Err(Error::file(
                    source.name(),
                    "has no counts; check the step that wrote it",
                ));
            }
            Whole::Bags(bags) => Self::of(bags, source.name()),
        })
    }

    fn of(bags: Bags, file: &str) -> Self {
        let Bags { vocabulary: columns, documents: mut rows, row_names, unknown, mut warnings } =
            bags;
        let mut repeats = 0;
        for cells in &mut rows {
            cells.sort_by_key(|cell| cell.0);
            repeats += cells.len();
            cells.dedup_by(|later, first| {
                if later.0 == first.0 && !later.1.is_nan() {
                    first.1 = first.1.max(0.0) + later.1;
                }
                later.0 == first.0
            });
            repeats -= cells.len();
            cells.shrink_to_fit();
        }
        if unknown > 0.0 {
            let counts = counted(unknown.ceil() as usize, "count");
            warnings.push(format!("left out {counts} of {file} in columns that the fit lacks"));
        }
        Self::Sparse(SparseCounts { columns, row_names, rows, repeats, warnings })
    }
}

/// This rank's rows of a [`Stream`] of counts, a piece at a time. A piece of LDA-C has only the
/// columns up to its last.
pub struct CountPieces {
    file: String,
    pieces: Pieces,
    options: CorpusOptions,
    warnings: Vec<String>,
}

impl Stream {
    /// As [`Counts::read`], in pieces. Every rank must make the call.
    pub fn count_pieces(self, options: &CorpusOptions) -> Result<CountPieces> {
        let (file, team, options): (_, Team, _) =
            (self.name.clone(), self.team.clone(), options.for_cells());
        let mut warnings = Vec::new();
        let pieces = match team.agree(Pieces::shared(self, &options, &mut warnings))? {
            (_, CorpusFormat::Text) => {
                return Err(Error::file(
                    &file,
                    "is text, which is factorised only whole; use `elbo topics`",
                ));
            }
            (pieces, _) => pieces,
        };
        Ok(CountPieces { file, pieces, options, warnings })
    }
}

impl CountPieces {
    /// The start of a dense table, which has its columns even on a rank that has no rows.
    pub fn head(&self) -> Option<&Table> {
        match &self.pieces {
            Pieces::Dense(tables) => Some(tables.head()),
            _ => None,
        }
    }

    /// Of the file's content, once it has all been read.
    #[doc(hidden)]
    pub fn hash(&self) -> Result<u64> {
        self.pieces.hash()
    }

    /// What was inferred of the file as a whole.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn next_piece(&mut self) -> Result<Option<Counts>> {
        let bags = match &mut self.pieces {
            Pieces::Dense(tables) => {
                return Ok(tables.next().transpose()?.map(Box::new).map(Counts::Dense));
            }
            Pieces::Sparse(all, _) if all.left.is_empty() => return Ok(None),
            Pieces::Sparse(all, _) => all.next_bags()?,
            Pieces::Lines(blocks, _) => {
                let Some(block) = blocks.next_block()? else { return Ok(None) };
                let bags = ldac::read(&self.file, block.text.as_str(), &self.options);
                bags.map_err(|error| error.below(block.line - 1))?
            }
        };
        Ok(Some(Counts::of(bags, &self.file)))
    }
}

impl Iterator for CountPieces {
    type Item = Result<Counts>;

    fn next(&mut self) -> Option<Result<Counts>> {
        self.next_piece().transpose()
    }
}

impl std::fmt::Debug for CountPieces {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "CountPieces({})", self.file)
    }
}
