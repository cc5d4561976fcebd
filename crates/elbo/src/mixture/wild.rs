//! Leaving out the few rows that lie far from all the others. Each would take a component for
//! itself, and two real clusters would have to share one.

use std::ops::Range;

use vi_stats::{BatchSource, InputError, Matrix, Share};

use crate::error::Result;
use crate::reader::Reader;
use crate::rows::Rows;
use crate::wording::{counted, rounded};

/// A source without some of its rows, which ascend.
struct Without {
    source: Rows<Matrix>,
    skipped: Vec<usize>,
}

impl BatchSource for Without {
    type Batch = Matrix;

    fn rows(&self) -> usize {
        self.source.rows() - self.skipped.len()
    }

    fn read(&self, runs: &[Range<usize>]) -> Result<Matrix, InputError> {
        let mut kept = Vec::new();
        for &Range { mut start, mut end } in runs {
            for &skipped in &self.skipped {
                if skipped <= start {
                    (start, end) = (start + 1, end + 1);
                } else if skipped < end {
                    kept.push(start..skipped);
                    (start, end) = (skipped + 1, end + 1);
                }
            }
            kept.push(start..end);
        }
        self.source.read(&kept)
    }

    fn rows_at_once(&self) -> usize {
        self.source.rows_at_once()
    }
}

/// This rank's rows that are not wild, as long as `k` remain in all. Every rank must call it.
pub fn without(
    own: Rows<Matrix>,
    k: usize,
    file: &str,
    reader: &mut Reader,
) -> Result<Rows<Matrix>> {
    let data = Share::among(&*own, &reader.team)?;
    let lone = reader.team.agree(data.moments().and_then(|_| vi_cavi::lone_rows(&data)))?;
    let Some(&(row, column)) = lone.first().filter(|_| data.rows() >= k + lone.len()) else {
        return Ok(own);
    };
    let first = data.select(&[row])?;
    reader.log.warn(format!(
        "left out {} of {file}, far from all the others; the first has `{}` = {}",
        counted(lone.len(), "row"),
        first.names()[column],
        rounded(first.values()[column])
    ));
    let range = data.extent().own.clone();
    let skipped =
        lone.iter().filter(|lone| range.contains(&lone.0)).map(|lone| lone.0 - range.start);
    let kept = Without { skipped: skipped.collect(), source: own };
    Ok(match kept.source.whole() {
        Some(_) => Box::new(kept.read(std::slice::from_ref(&(0..kept.rows())))?),
        None => Box::new(kept),
    })
}
