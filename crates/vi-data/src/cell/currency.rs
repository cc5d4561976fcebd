//! Amounts of money.

const CURRENCY_SIGNS: &str = "$€£¥₹₩₽₺₪₫₴₦₱฿￥円元";
const CURRENCY_CODES: &str = "USD EUR GBP JPY CNY RMB INR BRL CHF CAD AUD NZD SEK NOK DKK PLN CZK \
    HUF RUB MXN ZAR KRW SGD HKD kr kr. zł Kč Ft Rs Rs. Rp руб руб.";

/// The number in `-$5`, `R$ 5` or `5 EUR`, with its sign, and the currency.
pub fn split_currency(text: &str) -> Option<(String, &str)> {
    let first = text.find(|c: char| c.is_ascii_digit())?;
    let last = text.rfind(|c: char| c.is_ascii_digit())?;
    let (before, digits, after) = (&text[..first], &text[first..=last], &text[last + 1..]);
    let minus = ['-', '\u{2212}'];
    let currency = match (before.trim_matches(minus), after) {
        (currency, "") | ("", currency) => currency,
        _ => return None,
    };
    // Without a space, `CAD1` is a name.
    let is_apart = currency.trim() != currency || !currency.is_ascii() || currency.contains('$');
    (is_apart && is_currency(currency.trim())).then(|| {
        let sign = if before.contains(minus) { "-" } else { "" };
        (format!("{sign}{digits}"), currency.trim())
    })
}

pub fn is_currency(text: &str) -> bool {
    let sign = text.trim_start_matches(|c: char| c.is_ascii_uppercase());
    (sign.chars().count() == 1 && text.len() - sign.len() <= 3 && CURRENCY_SIGNS.contains(sign))
        || CURRENCY_CODES.split(' ').any(|code| code == text)
}
