//! A table as rows of numbers.

use std::borrow::Cow;
use std::collections::HashSet;

use vi_runtime::Matrix;

use super::Table;
use crate::cell::truth;
use crate::text::quote;
use crate::{Error, Result};

impl Table {
    /// Every row of the named columns, or of all columns, read as by [`numbers`](Self::numbers).
    /// Dates more often name the rows, so a column of them must be asked for.
    ///
    /// ```
    /// use vi_data::{ReadOptions, Source, Table};
    ///
    /// let file = Source::new("a.csv", "id,x,y\na,1,2\nb,3,4\n".into())?;
    /// let table = Table::read(&file, &ReadOptions::default())?;
    /// let matrix = table.matrix(Some(&["y".into(), "x".into()]))?;
    /// assert_eq!(matrix.values(), [2.0, 1.0, 4.0, 3.0]);
    /// assert!(table.matrix(None).is_err());
    /// # Ok::<(), vi_data::Error>(())
    /// ```
    pub fn matrix(&self, columns: Option<&[String]>) -> Result<Matrix> {
        let names = columns.unwrap_or(&self.names);
        let positions = names.iter().map(|name| self.position(name)).collect::<Result<Vec<_>>>()?;
        let mut seen = HashSet::new();
        if let Some(&twice) = positions.iter().find(|&&position| !seen.insert(position)) {
            let cause = format!("has {} twice; name each column once", quote(&self.names[twice]));
            return Err(Error::option("--columns", cause));
        }
        if positions.is_empty() {
            return Err(Error::option("--columns", "is empty; name at least one column"));
        }
        crate::memory::require_for_matrix(&self.file, self.rows(), positions.len())?;
        let mut values = Vec::new();
        values.try_reserve_exact(self.rows().saturating_mul(positions.len())).map_err(|_| {
            Error::file(&self.file, "does not fit in memory; use fewer rows or `--columns`")
        })?;
        let advice = "; or choose the numeric columns with `--columns`";
        self.each_row(&positions, columns.is_some(), advice, |row| {
            values.extend_from_slice(row);
            Ok(())
        })?;
        let names = positions.iter().map(|&position| &self.names[position]);
        Ok(Matrix::named(names, values)?)
    }

    /// Visits each row's numbers, without holding the cells. `advice` is for a column of words.
    pub(crate) fn each_row(
        &self,
        positions: &[usize],
        allows_dates: bool,
        advice: &str,
        mut visit: impl FnMut(&[f64]) -> Result<()>,
    ) -> Result<()> {
        // The slower reading of a single column knows dates and currencies, and words every complaint.
        let read_alone = |position: usize| {
            let column = self.column(position)?;
            if !allows_dates {
                column.refuse_dates(advice)?;
            }
            column.numbers(if column.is_factor() { advice } else { "" }).map(Cow::into_owned)
        };
        let mut doubtful = positions.iter().filter(|&&at| self.notations[at].doubt.is_some());
        doubtful.try_for_each(|&position| read_alone(position).map(drop))?;

        let (mut values, mut row) = (Vec::new(), 0);
        // Whether each column has had numbers, and truth values; it must not have both.
        let mut kinds = vec![[false; 2]; positions.len()];
        let mut alone: Vec<Option<Vec<f64>>> = vec![None; positions.len()];
        self.scan(positions, |cells| {
            values.clear();
            let columns = positions.iter().zip(&mut kinds).zip(&mut alone);
            for (cell, ((&position, kinds), alone)) in cells.iter().zip(columns) {
                if let Some(column) = alone {
                    values.push(column[row]);
                    continue;
                }
                let number = self.missing.value(cell, self.notations[position].mark);
                let value = number.or_else(|| truth(&cell.text()).map(f64::from));
                let mut value = value.unwrap_or(f64::INFINITY);
                kinds[usize::from(number.is_none())] |= !value.is_nan();
                if value.is_infinite() || *kinds == [true; 2] {
                    value = alone.insert(read_alone(position)?)[row];
                }
                values.push(value);
            }
            row += 1;
            visit(&values)
        })
    }
}
