//! The decimal marks with which the pieces of a file were read.
//!
//! Where the first piece has no telling number, each later one decides for itself. A cell such as
//! `1.234` that was read with one mark is then wrong if another piece shows the other.

use serde::{Deserialize, Serialize};

use super::decimal::{Evidence, Notation};
use crate::text::quote;
use crate::{Error, Result};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Marks(Vec<[MarkUse; 2]>);

/// Of the point or the comma, in one column.
#[derive(Clone, Default, Serialize, Deserialize)]
struct MarkUse {
    is_shown: bool,
    /// A cell that was read with this mark, and would be another number with the other.
    assumed_in: Option<String>,
}

impl Marks {
    pub(super) fn of_piece(evidence: &[&Evidence], notations: &[Notation]) -> Self {
        let column = |(evidence, notation): (&&Evidence, &Notation)| {
            let mut uses = <[MarkUse; 2]>::default();
            uses[usize::from(notation.mark == b',')] = MarkUse {
                is_shown: notation.is_shown,
                assumed_in: evidence.ambiguous_cell().map(String::from),
            };
            uses
        };
        Self(evidence.iter().zip(notations).map(column).collect())
    }

    /// Takes in those of more pieces. An error if they show that a cell was misread.
    pub fn add(&mut self, more: Self, file: &str, names: &[String]) -> Result<()> {
        self.0.resize(names.len(), Default::default());
        for ((uses, more), name) in self.0.iter_mut().zip(more.0).zip(names) {
            for (known, more) in uses.iter_mut().zip(more) {
                known.is_shown |= more.is_shown;
                known.assumed_in = known.assumed_in.take().or(more.assumed_in);
            }
            let [point, comma] = &*uses;
            for (assumed, other) in [(point, comma), (comma, point)] {
                if let Some(cell) = assumed.assumed_in.as_ref().filter(|_| other.is_shown) {
                    let cause = format!(
                        "has {} in column {}, and its parts disagree on the decimal mark; name it \
                         with `--decimal .` or `--decimal ,`",
                        quote(cell),
                        quote(name)
                    );
                    return Err(Error::file(file, cause));
                }
            }
        }
        Ok(())
    }
}
