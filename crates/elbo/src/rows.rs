//! The rows to fit: their columns, where they are kept, and a sample of them to show.

use std::borrow::Cow;

use vi_data::Table;
use vi_stats::{BatchSource, InputError, Matrix, Rng, Share};

use crate::error::Result;
use crate::sampling::sample_of;

/// Checks and pictures see at most this many rows and numbers.
const SAMPLE_ROWS: usize = 20_000;
const SAMPLE_NUMBERS: usize = 1_000_000;

pub type Rows<B> = Box<dyn BatchSource<Batch = B>>;

/// Where the rows of a file that was read in pieces are kept.
#[derive(Clone, Copy, PartialEq)]
pub enum Keeping {
    Memory,
    Disk,
}

/// Rows of this `width` to check and to draw: all, if they are few. Every rank must call it.
pub fn shown<'a, B: Clone + Send + Sync>(
    data: &Share<'a, B>,
    width: usize,
    seed: u64,
    select: impl FnOnce(&[usize]) -> Result<B, InputError>,
) -> Result<Cow<'a, B>> {
    let most = (SAMPLE_NUMBERS / width.max(1)).clamp(1, SAMPLE_ROWS);
    let is_all = data.team().ranks() == 1 && data.rows() <= most;
    if let Some(whole) = data.source().whole().filter(|_| is_all) {
        return Ok(Cow::Borrowed(whole));
    }
    Ok(Cow::Owned(select(&sample_of(data.rows(), most, &mut Rng::new(seed)))?))
}

/// The positions of the rows that lack no value.
pub fn complete(matrix: &Matrix) -> Vec<usize> {
    (0..matrix.rows()).filter(|&row| !matrix.row(row).iter().any(|x| x.is_nan())).collect()
}

/// The columns that were asked for, or all of them if none were.
pub fn chosen_columns(table: &Table, names: &[String]) -> Result<Matrix> {
    // A name may hold the comma at which the list was split.
    let whole = [names.join(",")];
    let names = if table.names().contains(&whole[0]) { &whole } else { names };
    let names: Vec<String> = names.iter().map(|name| name.trim().to_owned()).collect();
    Ok(table.matrix(Some(&names[..]).filter(|names| !names.is_empty()))?)
}

/// A fit's columns: by name, or by position in a file that has no names and just as many.
pub fn fitted_columns(table: &Table, names: &[String]) -> Result<Matrix> {
    let is_named = names.iter().all(|name| table.names().contains(name));
    if !is_named && !table.has_header() && table.names().len() == names.len() {
        return Ok(table.matrix(None)?.with_names(names)?);
    }
    Ok(table.matrix(Some(names))?)
}
