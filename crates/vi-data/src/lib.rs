//! From files as people save them to the arrays that `elbo` fits, with R-style formulas.
//!
//! A [`Source`] holds the bytes of a file. [`Table`], [`StanData`] and [`read_corpus`] interpret
//! them, and a [`Design`] applies a [`Formula`] to a table. What a file leaves open is an [`Error`]
//! that names the option which settles it; what had to be inferred is among the warnings. A file
//! that is too large for memory is a [`Stream`].
//!
//! ```
//! use vi_data::{Design, Formula, ReadOptions, Source, Table};
//! use vi_design::Family;
//!
//! let file = Source::new("growth.csv", "height;sex\n1,62;F\n1,8;M\n1,75;M\n".into())?;
//! let table = Table::read(&file, &ReadOptions::default())?;
//! let (_, rows) = Design::new(&Formula::parse("height ~ sex")?, &table, Family::Gaussian)?;
//! assert_eq!(rows.data.response().values, [1.62, 1.8, 1.75]);
//! assert_eq!(rows.data.columns()[1].name, "sexM");
//! # Ok::<(), vi_data::Error>(())
//! ```

mod cache;
mod cell;
mod convert;
mod corpus;
mod delimited;
mod design;
mod error;
mod formula;
mod limits;
mod memory;
mod options;
mod source;
mod stan;
mod stream;
mod table;
#[cfg(test)]
mod testing;
mod text;

pub use cache::Cache;
#[doc(hidden)]
pub use cache::{CellWriter, dropped_rows};
#[doc(hidden)]
pub use convert::is_decoding;
pub use corpus::{
    Corpora, CorpusFormat, CorpusOptions, CountPieces, Counts, Documents, SparseCounts,
    read_corpus, read_counts, read_vocabulary,
};
#[doc(hidden)]
pub use design::{Cells, Scenario, Shown};
pub use design::{Design, Rows};
pub use error::{Error, Result};
pub use formula::Formula;
pub use options::{DateOrder, Header, ReadOptions};
pub use source::Source;
pub use stan::StanData;
pub use stream::{Stream, Tables};
pub use table::{Table, TableBuilder};
