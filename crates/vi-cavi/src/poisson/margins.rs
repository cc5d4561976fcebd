//! The one pass that checks the counts, and sums them by column.

use vi_math::special::ln_gamma;
use vi_runtime::internal::require;
use vi_runtime::{InputError, Share};

use super::cells::Cells;

pub struct Margins {
    /// Of each column's counts, and of their roots.
    pub totals: Vec<f64>,
    pub roots: Vec<f64>,
    /// The numbers of cells above 0, and of missing ones.
    pub filled: f64,
    pub missing: f64,
    /// The sum of ln y!.
    pub ln_factorials: f64,
}

/// An error unless the cells of this `row` ascend, lie in the columns, and have counts or NaN.
pub fn check(cells: &[(usize, f64)], row: usize, columns: usize) -> Result<(), InputError> {
    let name = || format!("row {row}");
    let is_allowed = |count: f64| count.is_nan() || (0.0..=1e15).contains(&count);
    if let Some(&(column, count)) = cells.iter().find(|cell| !is_allowed(cell.1)) {
        return Err(InputError::not_allowed(name(), column, count, "from 0 to 1e15, or NaN"));
    }
    if let Some(pair) = cells.windows(2).find(|pair| pair[0].0 >= pair[1].0) {
        let [before, after] = [pair[0].0, pair[1].0];
        let cause = format!("has column {after} after column {before}; list each once, ascending");
        return Err(InputError::argument(name(), cause));
    }
    cells.last().filter(|cell| cell.0 >= columns).map_or(Ok(()), |(column, _)| {
        let cause = format!("has column {column}, beyond the {columns} named; count them from 0");
        Err(InputError::argument(name(), cause))
    })
}

impl Margins {
    pub fn of(data: &Share<Vec<Cells>>, columns: usize) -> Result<Self, InputError> {
        let (mut sums, mut others) = (vec![0.0; 2 * columns], [0.0; 3]);
        let checked = data.pass(|batch, rows| {
            for (cells, row) in batch.iter().zip(rows) {
                check(cells, data.extent().own.start + row, columns)?;
                for &(column, count) in cells {
                    if count > 0.0 {
                        sums[column] += count;
                        sums[columns + column] += count.sqrt();
                        others[0] += 1.0;
                        others[2] += if count == 1.0 { 0.0 } else { ln_gamma(count + 1.0) };
                    }
                    others[1] += f64::from(count.is_nan());
                }
            }
            Ok::<_, InputError>(())
        });
        checked.and_then(|()| data.team().sum(&mut sums))?;
        data.team().sum(&mut others)?;
        let ([filled, missing, ln_factorials], roots) = (others, sums.split_off(columns));
        require(filled > 0.0, "data", "has no count above 0, so there is nothing to factorise")?;
        Ok(Self { totals: sums, roots, filled, missing, ln_factorials })
    }
}
