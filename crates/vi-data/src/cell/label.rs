//! The levels of a factor: their spelling and their order.

use std::collections::{HashMap, HashSet};

use icu_collator::Collator;
use unicode_normalization::UnicodeNormalization;

use super::{number, truth};
use crate::text::nfc;

/// One spelling for each value, so that `1.0` and `1` are the same level. It depends on no other
/// cell, so new rows get the labels that the fitted ones did.
pub fn canonical(text: &str, mark: u8) -> String {
    if let Some(whole) = long_whole_number(text, mark) {
        return whole.to_owned();
    }
    match number::parse(text, mark) {
        Some(value) if value.is_finite() && !is_code(text) => number::show(value),
        _ => nfc(text).into_owned(),
    }
}

/// Whether the label of a number is not that of its value.
#[inline]
pub fn is_identifier(text: &str, mark: u8) -> bool {
    is_code(text) || long_whole_number(text, mark).is_some()
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// `2E3` is more likely a well or a plot than 2000.
#[inline]
fn is_code(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_alphanumeric()) && !is_digits(text)
}

/// Long identifiers would collide as floats.
#[inline]
fn long_whole_number(text: &str, mark: u8) -> Option<&str> {
    const EXACT_DIGITS: usize = 15;
    if text.len() <= EXACT_DIGITS {
        return None;
    }
    let (whole, fraction) = text.split_once(char::from(mark)).unwrap_or((text, ""));
    let is_long = whole.len() > EXACT_DIGITS && is_digits(whole.trim_start_matches('-'));
    (is_long && fraction.bytes().all(|byte| byte == b'0')).then_some(whole)
}

/// Gives false and true one spelling each, if every label is a truth value of one kind. Each comes
/// with a count of its rows.
pub fn respell_truths(mut labels: Vec<(&mut String, usize)>) {
    let counts = labels.iter().map(|(label, rows)| (label.as_str(), *rows));
    let Some(levels) = truth_levels(counts) else { return };
    for (label, _) in &mut labels {
        label.clone_from(&levels[usize::from(truth(label) == Some(true))]);
    }
}

/// The spellings to use for false and true.
fn truth_levels<'a>(labels: impl Iterator<Item = (&'a str, usize)>) -> Option<[String; 2]> {
    let mut counts: HashMap<&str, usize> = HashMap::new();
    for (label, rows) in labels {
        truth(label)?;
        *counts.entry(label).or_default() += rows;
    }
    let is_answer = |label: &&str| matches!(label.len(), 2 | 3);
    // A lone F may be a sex or a grade.
    if counts.len() < 2 && counts.keys().all(|label| label.len() == 1) {
        return None;
    }
    if !counts.keys().any(is_answer) {
        return Some(["FALSE".to_owned(), "TRUE".to_owned()]);
    }
    // R keeps the file's spelling of yes and no, so the commonest is used.
    let commonest = |meaning: bool, otherwise: &str| {
        let spellings = counts.iter().filter(|(label, _)| truth(label) == Some(meaning));
        let best = spellings.max_by_key(|&(label, count)| (count, label));
        best.map_or(otherwise, |(label, _)| label).to_owned()
    };
    Some([commonest(false, "no"), commonest(true, "yes")])
}

/// The distinct labels in R's order: numbers by value, and text as in a dictionary.
pub fn levels<'a>(labels: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut levels: Vec<&str> = labels.collect::<HashSet<_>>().into_iter().collect();
    levels.sort_unstable();
    // R sorts by ICU's rules, which English takes over unchanged from the root locale.
    if let Ok(collator) = Collator::try_new(Default::default(), Default::default()) {
        levels.sort_by(|a, b| collator.compare(a, b));
    }
    let value = |level: &str| level.parse::<f64>().ok().filter(|value| value.is_finite());
    if levels.iter().all(|level| value(level).is_some()) {
        levels.sort_by(|a, b| value(a).unwrap_or(0.0).total_cmp(&value(b).unwrap_or(0.0)));
    }
    levels.into_iter().map(str::to_owned).collect()
}

/// The first of the `levels` that people often write where they have no value.
pub fn placeholder(levels: &[String]) -> Option<&str> {
    const WORDS: &str = "n.a.|n.a|n/a|n.d.|n/d|k.a.|null|(null)|<null>|(blank)|(empty)|(missing)|\
        <missing>|undefined|#error|-99|-999|-9999";
    let is_sign = |level: &str| level.chars().all(|c| "-–—?.*_#\"".contains(c));
    // Beside `+`, or other bare signs, `-` is a result.
    let has_signs = levels.iter().any(|level| level.starts_with('+'))
        || levels.iter().all(|level| is_sign(level));
    let is_word = |level: &str| WORDS.split('|').any(|word| level.eq_ignore_ascii_case(word));
    levels.iter().map(String::as_str).find(|level| is_word(level) || (is_sign(level) && !has_signs))
}

/// The first two of the distinct `levels` that differ only in case, width, spacing or a last point.
pub fn near_duplicates(levels: &[String]) -> Option<[&str; 2]> {
    let key = |level: &str| {
        let letters = level.trim_end_matches('.').nfkc().filter(|c| !c.is_whitespace());
        letters.flat_map(char::to_lowercase).collect::<String>()
    };
    let mut seen = HashMap::new();
    levels.iter().find_map(|level| Some([seen.insert(key(level), level.as_str())?, level]))
}
