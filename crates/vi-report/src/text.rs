//! Numbers and names as a reader should see them.

use maud::{Markup, html};

/// Stands for a number that is not defined.
const MISSING: &str = "–";
const LONGEST_NAME: usize = 200;

/// `text` on one line, without the characters that would drive a terminal or reorder what follows.
pub fn printable(text: &str) -> String {
    vi_stats::internal::printable(&text.replace(['\n', '\r', '\t'], " "))
}

/// A name from the data: printable, and of bounded length.
pub fn name(name: &str) -> String {
    match name.char_indices().nth(LONGEST_NAME) {
        Some((end, _)) => printable(&name[..end]) + "…",
        None => printable(name),
    }
}

/// A count, with its thousands separated.
pub fn count(count: usize) -> String {
    indicatif::HumanCount(count as u64).to_string()
}

/// `value` down to the leading digit of `unit`, with an exponent if it is very large or small.
pub fn to_unit(value: f64, unit: f64) -> String {
    if value.is_nan() {
        return MISSING.into();
    }
    let last = if unit.is_normal() { magnitude(unit) } else { 0 };
    let written = if value.is_infinite() {
        value.to_string().replace("inf", "∞")
    } else if value.abs() < 1e10 && (-7..9).contains(&last) {
        let written = format!("{value:.*}", (-last).max(0) as usize);
        if written.parse() == Ok(0.0) { written.replace('-', "") } else { written }
    } else if value == 0.0 {
        "0".into()
    } else {
        format!("{value:.*e}", (magnitude(value) - last).clamp(0, 14) as usize)
    };
    written.replace('-', "−")
}

/// `value` with the decimals that show `spread` to three digits, or failing that the value itself.
pub fn to_spread(value: f64, spread: f64) -> String {
    let scale = [spread, value].into_iter().find(|scale| scale.is_normal()).unwrap_or(1.0);
    to_unit(value, scale.abs() / 100.0)
}

/// A share of 1 as a percentage.
pub fn percent(share: f64) -> String {
    let unit = if share.abs() < 0.0995 { 0.1 } else { 1.0 };
    to_unit(100.0 * share, unit) + "%"
}

/// The power of ten of the leading digit of a finite number other than zero.
pub fn magnitude(value: f64) -> i32 {
    // The nudge keeps a power of ten that was computed a little low in its own decade.
    (value.abs().log10() + 1e-9).floor() as i32
}

/// Says so if only some of a kind of thing are drawn.
pub fn part_shown(shown: usize, total: usize, things: &str) -> Markup {
    let [part, whole] = [shown, total].map(count);
    html! { @if shown < total { " Shown: " (part) " of " (whole) " " (things) "." } }
}

/// A table of these `rows`, which scrolls sideways on a narrow page.
pub fn table(headings: &[&str], rows: Markup) -> Markup {
    html! {
        div.scroll { table {
            thead { tr { @for heading in headings { th scope="col" { (heading) } } } }
            tbody { (rows) }
        } }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_show_the_digits_that_matter() {
        assert_eq!(to_spread(-0.027_123, 0.008), "−0.02712");
        assert_eq!(to_spread(1_234.567, 300.0), "1235");
        assert_eq!(to_spread(3.0e-12, 1.0e-12), "3.00e−12");
        assert_eq!(to_spread(2.5, 0.0), "2.50");
        assert_eq!(to_unit(-0.001, 0.1), "0.0");
        assert_eq!(to_unit(f64::NEG_INFINITY, 1.0), "−∞");
        assert_eq!(to_unit(f64::NAN, 1.0), MISSING);
        assert_eq!([percent(0.356), percent(0.004)], ["36%", "0.4%"]);
    }

    #[test]
    fn names_are_tamed() {
        assert_eq!(name("a\u{1b}[2J\n\u{202e}b"), "a\u{fffd}[2J \u{fffd}b");
        assert_eq!(name(&"é".repeat(500)).chars().count(), LONGEST_NAME + 1);
    }
}
