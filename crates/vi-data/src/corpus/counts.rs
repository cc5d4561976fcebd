//! A table with a row for each document and a column for each term.

use std::collections::HashMap;

use super::CorpusOptions;
use super::bags::{Bags, is_term_count, not_a_count};
use crate::text::{counted, nfc, quote};
use crate::{Error, Result, Table};

/// `head` is the start of the file, which decides whether the first column has names.
pub fn read(table: &Table, head: &Table, options: &CorpusOptions) -> Result<Bags> {
    let mut bags = Bags { warnings: table.warnings().to_vec(), ..Bags::default() };
    let mut columns: Vec<usize> = (0..table.names().len()).collect();
    if columns.len() > 1 && head.column(0)?.has_names() {
        let name = quote(&table.names()[columns.remove(0)]);
        let file = table.file();
        bags.warnings.push(format!("took the column {name} of {file} for the documents' names"));
    }
    let names: Vec<&String> = columns.iter().map(|&column| &table.names()[column]).collect();
    names.iter().try_for_each(|name| table.position(name).map(drop))?;
    let terms = terms(table, &names, options)?;
    let own = || names.iter().map(|&name| name.clone()).collect();
    bags.vocabulary = options.vocabulary.clone().unwrap_or_else(own);

    let advice = "; or give `--format text` if the lines are prose";
    table.each_row(&columns, false, advice, |values| {
        let mut document = Vec::new();
        // A row with no values at all is an empty document.
        let values = if values.iter().all(|count| count.is_nan()) { &[] } else { values };
        for ((&count, &term), name) in values.iter().zip(&terms).zip(&names) {
            if !is_term_count(count) {
                let cause = match count.is_nan() {
                    true => "is missing; write 0 for a term that is absent".into(),
                    false => not_a_count(count),
                };
                return Err(table.fault(bags.documents.len(), name, cause));
            }
            match term {
                Some(term) if count > 0.0 => document.push((term, count)),
                _ => bags.unknown += count,
            }
        }
        bags.documents.push(document);
        Ok(())
    })?;
    Ok(bags)
}

/// Each column's position in the vocabulary.
fn terms(table: &Table, names: &[&String], options: &CorpusOptions) -> Result<Vec<Option<usize>>> {
    let in_order = || Ok((0..names.len()).map(Some).collect());
    let Some(vocabulary) = &options.vocabulary else { return in_order() };
    // pandas numbers the columns of an array from 0.
    let is_numbered = names.iter().zip(0..).all(|(name, at): (_, usize)| name.parse() == Ok(at));
    if !table.has_header() || (is_numbered && names.len() == vocabulary.len()) {
        if names.len() == vocabulary.len() {
            return in_order();
        }
        let cause = format!(
            "has {} but the vocabulary has {}; give a term for each column, or name the columns",
            counted(names.len(), "column"),
            counted(vocabulary.len(), "term")
        );
        return Err(Error::file(table.file(), cause));
    }
    let known = vocabulary.iter().enumerate().rev();
    let positions: HashMap<_, usize> = known.map(|(at, term)| (nfc(term), at)).collect();
    let term = |name: &&String| match positions.get(name.as_str()) {
        None if !options.skip_unknown_terms => {
            let cause = format!(
                "has the column {}, which the vocabulary lacks; add it, or drop `--vocab`",
                quote(name)
            );
            Err(Error::file(table.file(), cause))
        }
        found => Ok(found.copied()),
    };
    names.iter().map(term).collect()
}
