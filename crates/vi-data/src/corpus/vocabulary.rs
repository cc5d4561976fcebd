//! A list of terms, one a line.

use std::collections::HashMap;

use super::lines::numbered_lines;
use crate::text::{nfc, quote};
use crate::{Error, ReadOptions, Result, Source, limits};

/// Reads a term from each line. A term's line gives its number, so a blank line before the last
/// term is an error, as is a repeated term. Of the options, only the encoding matters.
///
/// ```
/// use vi_data::{ReadOptions, Source, read_vocabulary};
///
/// let file = Source::new("a.vocab", "cat\r\ndog\r\n".into())?;
/// assert_eq!(read_vocabulary(&file, &ReadOptions::default())?, ["cat", "dog"]);
/// # Ok::<(), vi_data::Error>(())
/// ```
pub fn read_vocabulary(source: &Source, options: &ReadOptions) -> Result<Vec<String>> {
    let (file, text) = (source.name(), source.text(options)?);
    let (mut terms, mut lines) = (Vec::new(), HashMap::new());
    for line in numbered_lines(file, text.as_str()) {
        let (number, term) = line?;
        let term = nfc(term);
        let cause = if term.is_empty() {
            "the line is blank, which would shift the numbers of the terms below; delete it, or \
             write its term"
                .to_owned()
        } else if number > limits::VOCABULARY {
            format!("the vocabulary passes the limit of {} terms; use fewer", limits::VOCABULARY)
        } else if let Some(first) = lines.insert(term.clone(), number) {
            format!("{} is also on line {first}; give each term its own spelling", quote(&term))
        } else {
            terms.push(term.into_owned());
            continue;
        };
        return Err(Error::line(file, number, cause));
    }
    Ok(terms)
}
