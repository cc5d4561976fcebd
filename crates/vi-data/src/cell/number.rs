//! Numbers as they are written around the world.

use unicode_normalization::UnicodeNormalization;

use super::currency::split_currency;

/// The value of `text` where `mark`, a point or a comma, is the decimal mark. Never NaN.
#[inline]
pub fn parse(text: &str, mark: u8) -> Option<f64> {
    let bytes = text.as_bytes();
    if (1..=15).contains(&bytes.len()) && bytes.iter().all(u8::is_ascii_digit) {
        return Some(bytes.iter().fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0')) as f64);
    }
    let plain = if mark == b'.' { text.parse::<f64>().ok() } else { None };
    plain.or_else(|| parse_local(text, char::from(mark))).filter(|value| !value.is_nan())
}

/// Whether `text` is a number with either decimal mark.
pub fn is_number(text: &str) -> bool {
    parse(text, b'.').or_else(|| parse(text, b',')).is_some()
}

/// Whether `text` is a number once its currency, percent sign or accountant's minus is gone.
pub fn is_decorated(text: &str) -> bool {
    let plain: String = text.nfkc().filter(|&c| !"%()".contains(c)).collect();
    let plain = plain.trim().trim_end_matches('-');
    is_number(&plain.replace(['$', '€', '£', '¥', '₹'], ""))
        || split_currency(plain).is_some_and(|(amount, _)| is_number(&amount))
}

/// The shortest text that gives `value` back.
pub fn show(value: f64) -> String {
    if value == 0.0 || (1e-5..1e21).contains(&value.abs()) {
        // Adding zero turns -0 into 0.
        (value + 0.0).to_string()
    } else {
        format!("{value:e}")
    }
}

pub fn is_count(value: f64) -> bool {
    value >= 0.0 && value.fract() == 0.0
}

fn parse_local(text: &str, mark: char) -> Option<f64> {
    const MINUS: char = '\u{2212}';
    let unsigned = text.strip_prefix(['-', '+', MINUS]).unwrap_or(text);
    let sign = if text.starts_with(['-', MINUS]) { -1.0 } else { 1.0 };
    if ["inf", "infinity", "∞"].iter().any(|word| unsigned.eq_ignore_ascii_case(word)) {
        return Some(sign * f64::INFINITY);
    }
    if !unsigned.starts_with(|c: char| c.is_ascii_digit() || c == mark) {
        return None;
    }
    let (whole, rest) =
        unsigned.split_at(unsigned.find([mark, 'e', 'E']).unwrap_or(unsigned.len()));
    let mut plain = ungroup(whole)?;
    for c in rest.chars() {
        plain.push(match c {
            _ if c == mark => '.',
            MINUS => '-',
            '.' => return None,
            _ => c,
        });
    }
    plain.parse::<f64>().ok().map(|value| sign * value)
}

/// The digits of a whole number, if any separators in it are one kind and set off thousands.
fn ungroup(whole: &str) -> Option<String> {
    let Some(separator) = whole.chars().find(|c| !c.is_ascii_digit()) else {
        return Some(whole.to_owned());
    };
    let groups: Vec<&str> = whole.split(separator).collect();
    let [first, middle @ .., last] = &groups[..] else { return None };
    let are_of = |digits: usize| first.len() <= digits && middle.iter().all(|g| g.len() == digits);
    let sound = ",. '\u{2019}\u{a0}\u{202f}\u{2009}".contains(separator)
        && first.starts_with(|c| c != '0')
        && last.len() == 3
        // India writes lakhs and crores in pairs: 1,00,000.
        && (are_of(3) || (separator == ',' && are_of(2)))
        && groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()));
    sound.then(|| whole.replace(separator, ""))
}
