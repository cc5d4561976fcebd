//! The words and signs of a formula.

use unicode_normalization::char::is_combining_mark;

use crate::text::{nfc, trim};

/// Stands for `||`.
pub const DOUBLE_BAR: char = '‖';

#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    Name(String),
    Number(f64),
    Dot,
    Sign(char),
    End,
}

/// Whether `name` can be written without backquotes.
pub fn is_plain(name: &str) -> bool {
    !name.starts_with('`') && matches!(cut(name), Ok((Token::Name(_), end)) if end == name.len())
}

fn is_name_part(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '.' | '_') || is_combining_mark(c)
}

/// The token that starts `rest`, and its length in bytes.
pub fn cut(rest: &str) -> Result<(Token, usize), &'static str> {
    let Some(first) = rest.chars().next() else { return Ok((Token::End, 0)) };
    if rest.strip_prefix('.').unwrap_or(rest).starts_with(|c: char| c.is_ascii_digit()) {
        return number(rest);
    }
    match first {
        '`' => backquoted(rest),
        '*' if rest.starts_with("**") => Ok((Token::Sign('^'), 2)),
        '|' if rest.starts_with("||") => Ok((Token::Sign(DOUBLE_BAR), 2)),
        '~' | '+' | '-' | '*' | '/' | ':' | '^' | '|' | '(' | ')' | ',' => {
            Ok((Token::Sign(first), 1))
        }
        '%' if rest.starts_with("%in%") => Err("`%in%` is not supported; write `a/b` or `a:b`"),
        '"' | '\'' => Err("quotes are not supported; put a column's name in backquotes"),
        '<' | '>' | '=' | '!' | '&' => {
            Err("comparisons are not supported, nor is this argument; add a column to the data")
        }
        '$' | '[' => Err("indexing is not supported; write the column's name alone, in \
                          backquotes if it has such signs"),
        _ if is_name_part(first) => {
            let word = &rest[..rest.find(|c| !is_name_part(c)).unwrap_or(rest.len())];
            Ok((if word == "." { Token::Dot } else { Token::Name(nfc(word).into()) }, word.len()))
        }
        _ => Err("this character has no meaning here; put a name that has it in backquotes"),
    }
}

fn number(rest: &str) -> Result<(Token, usize), &'static str> {
    let mut previous = ' ';
    let ends = |c: char| {
        let signs_exponent = matches!((previous, c), ('e' | 'E', '+' | '-'));
        previous = c;
        !is_name_part(c) && !signs_exponent
    };
    let word = &rest[..rest.find(ends).unwrap_or(rest.len())];
    match word.parse::<f64>() {
        Ok(value) if value.is_finite() => Ok((Token::Number(value), word.len())),
        _ => Err("this is not a finite number; put a name that starts with a digit in backquotes"),
    }
}

fn backquoted(rest: &str) -> Result<(Token, usize), &'static str> {
    let (mut name, mut characters) = (String::new(), rest.char_indices().skip(1).peekable());
    while let Some((at, c)) = characters.next() {
        match c {
            '`' if trim(&name).is_empty() => {
                return Err("the name is empty; write a column's name");
            }
            '`' => return Ok((Token::Name(nfc(trim(&name)).into()), at + 1)),
            '\\' => {
                let escaped = characters.next_if(|(_, next)| matches!(next, '`' | '\\'));
                name.push(escaped.map_or(c, |(_, next)| next));
            }
            _ => name.push(c),
        }
    }
    Err("the backquote is never closed; add one after the name")
}
