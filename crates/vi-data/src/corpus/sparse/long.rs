//! A table with a line for each cell: its row, its column and its count.

use std::collections::HashMap;

use super::entries::Entries;
use super::roles::Roles;
use super::{Sparse, Terms, complaint};
use crate::cache::add_new;
use crate::cell::{Missing, label, number};
use crate::corpus::CorpusOptions;
use crate::corpus::terms::Names;
use crate::text::{counted, nfc, quote};
use crate::{Error, Result, Table, limits};

/// Floats hold every whole number below this.
const EXACT: f64 = (1_u64 << 53) as f64;

pub fn read(
    file: &str,
    tables: impl Iterator<Item = Result<Table>>,
    roles: Roles,
    options: &CorpusOptions,
) -> Result<Sparse> {
    let (mut rows, mut columns) = (Names::default(), Names::default());
    let (mut entries, mut warnings) = (Entries::new(), Vec::new());
    for table in tables {
        let table = table?;
        add_new(&mut warnings, table.warnings());
        let positions = Vec::from_iter([roles.row, roles.column].into_iter().chain(roles.count));
        let cells = table.columns(&positions)?;
        let counts = cells.get(2).map(|column| column.numbers("")).transpose()?;
        // As written, since `null` and `NA` are also words.
        for (at, (row, column)) in cells[0].texts().zip(cells[1].texts()).enumerate() {
            let count = counts.as_ref().map_or(1.0, |counts| counts[at]);
            let fault =
                |role: usize, cause: &str| table.fault(at, &table.names()[positions[role]], cause);
            match [&row, &column].iter().position(|name| name.is_empty()) {
                Some(0) if column.is_empty() && (count.is_nan() || counts.is_none()) => continue,
                Some(role) => return Err(fault(role, "is empty; fill it in, or delete the line")),
                None => complaint(count, options).map_or(Ok(()), |cause| Err(fault(2, &cause)))?,
            }
            entries.push(rows.id(&nfc(&row)) as u32, columns.id(&nfc(&column)) as u32, count)?;
            if columns.names.len() > limits::VOCABULARY {
                let cause = format!("passes the limit of {} terms; use fewer", limits::VOCABULARY);
                return Err(fault(1, &cause));
            }
        }
    }
    let (row_numbers, numbers) = (rows.numbers(file)?, columns.numbers(file)?);
    warnings.extend([&rows, &columns].into_iter().filter_map(|names| names.typo_warning(file)));
    let counts_from_zero = row_numbers.as_ref().is_some_and(|numbers| numbers.contains(&0));
    let terms = match (&options.vocabulary, numbers) {
        (None, None) => columns.sorted(),
        (None, Some(numbers)) => {
            let all = in_order(&numbers, true);
            let positions = numbers.iter().map(|number| all.binary_search(number).ok()).collect();
            Terms { vocabulary: all.iter().map(u64::to_string).collect(), positions }
        }
        (Some(vocabulary), numbers) => {
            let numbers = numbers.as_deref().map(|numbers| (numbers, counts_from_zero));
            let positions = columns.positions(file, vocabulary, numbers, &mut warnings);
            let unknown = positions.iter().position(Option::is_none);
            if let Some(unknown) = unknown.filter(|_| !options.skip_unknown_terms) {
                let term = quote(&columns.names[unknown]);
                let cause = format!(
                    "has the term {term}, which the vocabulary lacks; add it, or drop `--vocab`"
                );
                return Err(Error::file(file, cause));
            }
            Terms { vocabulary: vocabulary.clone(), positions }
        }
    };
    let Some(numbers) = row_numbers else {
        let sparse = Sparse::new(entries, rows.names.len(), terms, warnings);
        return Ok(Sparse { row_names: rows.names, ..sparse });
    };
    let all = in_order(&numbers, false);
    let row_of = Vec::from_iter(numbers.iter().map(|number| all.partition_point(|n| n < number)));
    let mut is_listed = vec![false; all.len()];
    row_of.iter().for_each(|&row| is_listed[row] = true);
    if let Some(first) = is_listed.iter().position(|is_listed| !is_listed) {
        let skipped = is_listed.iter().filter(|is_listed| !**is_listed).count();
        warnings.push(format!(
            "{file} skips {} of its rows, the first {}; each is a row of zeros",
            counted(skipped, "number"),
            all[first]
        ));
    }
    let row_names = all.iter().map(u64::to_string).collect();
    Ok(Sparse {
        row_of: Some(row_of),
        row_names,
        ..Sparse::new(entries, all.len(), terms, warnings)
    })
}

/// The distinct `numbers`, ascending. If they count from 0 or 1 and skip fewer than half, they are
/// positions, so the skipped ones are among them. With `may_start_late` the first may be skipped too.
fn in_order(numbers: &[u64], may_start_late: bool) -> Vec<u64> {
    let mut all = numbers.to_vec();
    all.sort_unstable();
    all.dedup();
    match all[..] {
        [first, .., last] if (first <= 1 || may_start_late) && last < 2 * all.len() as u64 => {
            Vec::from_iter(first.min(1)..=last)
        }
        _ => all,
    }
}

fn whole(name: &str) -> Option<u64> {
    let is_whole = |value: &f64| number::is_count(*value) && *value < EXACT;
    // `2E3` is a name, but R writes 100000 as `1e+05`.
    let is_code = name.contains(['e', 'E']) && !name.contains('+');
    name.parse().ok().filter(|value| is_whole(value) && !is_code).map(|value| value as u64)
}

/// Of the rows, or of the columns.
impl Names {
    /// Their values, if all are whole numbers.
    fn numbers(&self, file: &str) -> Result<Option<Vec<u64>>> {
        let words = Vec::from_iter(self.names.iter().filter(|name| whole(name).is_none()).take(2));
        match words[..] {
            [] => Ok(Some(self.names.iter().filter_map(|name| whole(name)).collect())),
            [word] if self.names.len() > 1 && Missing::default().has_word(word) => {
                let cause = format!(
                    "has {} among the numbers of its rows or columns; delete those lines",
                    quote(word)
                );
                Err(Error::file(file, cause))
            }
            _ => Ok(None),
        }
    }

    /// A warning if one name seems to be another one, or a number, mistyped.
    fn typo_warning(&self, file: &str) -> Option<String> {
        let mut words = self.names.iter().filter(|name| whole(name).is_none());
        let first = words.next()?;
        if words.next().is_none() && self.names.len() > 2 {
            return Some(format!(
                "{file} has {} among the numbers of its rows or columns, so they were all read as \
                 names; if it is a number, correct it",
                quote(first)
            ));
        }
        let [first, second] = label::near_duplicates(&self.names)?.map(quote);
        Some(format!(
            "{file} has both {first} and {second}, which are counted apart; if they are one, spell \
             them alike"
        ))
    }

    /// So that the order of the lines does not number the terms.
    fn sorted(&mut self) -> Terms {
        let vocabulary = label::levels(self.names.iter().map(String::as_str));
        let mut positions = vec![None; vocabulary.len()];
        for (position, term) in vocabulary.iter().enumerate() {
            positions[self.id(term)] = Some(position);
        }
        Terms { vocabulary, positions }
    }

    /// In `vocabulary`. If the names are `numbers`, which come with whether the rows count from 0,
    /// they are positions in a vocabulary of words.
    fn positions(
        &self,
        file: &str,
        vocabulary: &[String],
        numbers: Option<(&[u64], bool)>,
        warnings: &mut Vec<String>,
    ) -> Vec<Option<usize>> {
        let known = vocabulary.iter().enumerate().rev();
        let known: HashMap<_, usize> = known.map(|(at, term)| (nfc(term), at)).collect();
        let find = |name: &str| known.get(name).copied();
        let Some((numbers, rows_count_from_zero)) = numbers else {
            return self.names.iter().map(|name| find(name)).collect();
        };
        let named = Vec::from_iter(numbers.iter().map(|number| find(&number.to_string())));
        if named.iter().all(Option::is_some) || vocabulary.iter().all(|term| whole(term).is_some())
        {
            return named;
        }
        let (has_zero, size) = (numbers.contains(&0), vocabulary.len() as u64);
        let is_shown = has_zero || numbers.contains(&size);
        let first = u64::from(!has_zero && (is_shown || !rows_count_from_zero));
        if !is_shown {
            warnings.push(format!(
                "took the terms of {file} to count from {first}; if they do not, write them by \
                 name, or add a line with a count of 0 for term {}",
                if first == 0 { size } else { 0 }
            ));
        }
        let position = |number: &u64| Some(number - first).filter(|&at| at < size);
        numbers.iter().map(|number| position(number).map(|at| at as usize)).collect()
    }
}
