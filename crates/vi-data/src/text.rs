//! Lines and names, and how messages show them.

use std::borrow::Cow;

use unicode_normalization::{UnicodeNormalization, is_nfc};

use crate::limits;

/// Without the characters that would steer a terminal.
pub fn printable(text: &str) -> String {
    let steers =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().map(|c| if steers(c) { '\u{fffd}' } else { c }).collect()
}

/// A user's text as a message shows it.
pub fn quote(text: &str) -> String {
    let end = text.floor_char_boundary(60);
    format!("`{}{}`", printable(&text[..end]), if end < text.len() { "..." } else { "" })
}

/// The first few of `items`, quoted.
pub fn list(items: &[impl AsRef<str>]) -> String {
    abridge(items.iter().map(|item| quote(item.as_ref())))
}

/// The first few of `items`, and how many more there are.
pub fn abridge(items: impl ExactSizeIterator<Item = String>) -> String {
    const SHOWN: usize = 10;
    let more = items.len().saturating_sub(SHOWN);
    let shown = items.take(SHOWN).collect::<Vec<_>>().join(", ");
    if more == 0 { shown } else { format!("{shown} and {more} more") }
}

/// Such as "1 row" and "2 rows".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The one of `names` that `name` may be a slip for, or else a list of them.
pub fn suggest(name: &str, names: &[impl AsRef<str>]) -> String {
    // R turns spaces and punctuation into points, so they count for nothing.
    let key = |name: &str| -> String {
        name.chars().filter(|c| c.is_alphanumeric()).take(60).flat_map(char::to_lowercase).collect()
    };
    let wanted = key(name);
    let length = wanted.chars().count();
    let distances = names
        .iter()
        .map(|other| (strsim::osa_distance(&wanted, &key(other.as_ref())), other.as_ref()));
    match distances.min_by_key(|(distance, _)| *distance) {
        Some((distance, nearest)) if distance <= (length + 1) / 3 => {
            format!("did you mean {}?", quote(nearest))
        }
        _ => format!("choose from {}", list(names)),
    }
}

/// Composed, since macOS and some editors store accents as characters of their own.
pub fn nfc(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || is_nfc(text) {
        text.into()
    } else {
        text.nfc().collect::<String>().into()
    }
}

/// Space of any kind, and the invisible marks that exports leave.
pub fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\0' | '\u{1a}' | '\u{200b}' | '\u{feff}')
}

/// False for every byte that can be part of padding, in UTF-8 or Windows-1252.
pub fn is_surely_visible(byte: u8) -> bool {
    match byte {
        ..0x80 => !is_padding(byte.into()),
        0x80..=0x8b | 0x9a | 0x9f | 0xa0 | 0xa8 | 0xa9 | 0xaf | 0xbb | 0xbf => false,
        _ => !matches!(byte, 0xc2 | 0xe1..=0xe3 | 0xef),
    }
}

/// Without padding at either end.
#[inline]
pub fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => text,
        _ => text.trim_matches(is_padding),
    }
}

/// The first line, and what follows its ending: LF, CRLF or CR.
pub fn split_line(text: &str) -> (&str, &str) {
    let end = text.bytes().position(|byte| matches!(byte, b'\n' | b'\r')).unwrap_or(text.len());
    let (line, rest) = text.split_at(end);
    (line, rest.strip_prefix("\r\n").or(rest.get(1..)).unwrap_or(""))
}

/// Each line, without its ending.
pub fn lines(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let (line, rest) = (!text.is_empty()).then(|| split_line(text))?;
        text = rest;
        Some(line)
    })
}

/// The complaint about a line beyond the limit.
pub fn long_line() -> String {
    let limit = limits::LINE_BYTES >> 20;
    format!("the line is longer than the limit of {limit} MiB; check that the file has line ends")
}

/// How many lines end in `bytes`.
pub fn line_ends(bytes: &[u8]) -> usize {
    let ends = |&(at, &byte): &(usize, &u8)| {
        byte == b'\n' || (byte == b'\r' && bytes.get(at + 1) != Some(&b'\n'))
    };
    bytes.iter().enumerate().filter(ends).count()
}
