//! Numbers that are written with a unit.

use std::collections::HashMap;

use super::currency::is_currency;
use super::number::is_number;

const UNITS: &str = "kg g mg µg μg ug mcg ng lb lbs oz km m cm mm µm μm um nm mi ft in inch ha \
    l ml dl cl µl μl cc gal s sec ms min h hr hrs d day days wk week weeks month months y yr yrs \
    year years mol mmol ppm ppb iu kcal cal kj kw kwh mw mv hz khz mhz ghz pa kpa hpa bar psi \
    mmhg bpm rpm mph kph db kb mb gb tb px pcs k % ‰ ° °c °f ℃ ℉ \
    кг г мг т км м см мм л мл с мин ч лет шт";

/// Whether `text` is a common unit, a power or ratio of such, or a currency.
pub fn is_unit(text: &str) -> bool {
    let is_simple = |part: &str| {
        let part = part.trim_end_matches(['2', '3', '²', '³', '^', '.']).to_lowercase();
        UNITS.split(' ').any(|unit| unit == part)
    };
    text.len() <= 16 && (text.split('/').all(is_simple) || is_currency(text))
}

/// How many of the distinct `words` are amounts: `5 kg`, `3 visits` beside `4 visits`, a time such
/// as `12:30` or a month such as `2020-01`.
pub fn amounts<'a>(words: impl Iterator<Item = &'a str>) -> usize {
    let (mut known, mut nouns) = (0, HashMap::new());
    for word in words {
        let start = word.find(|c: char| c.is_alphabetic() || "%‰°℃℉".contains(c));
        let (number, unit) = word.split_at(start.unwrap_or(word.len()));
        if unit.is_empty() {
            known += usize::from(is_time_or_month(word));
        } else if is_number(number.trim()) {
            let is_apart = number.trim_end() != number;
            // `1D` and `2M` are more likely codes.
            let is_code = !is_apart && unit.len() == 1 && unit != unit.to_lowercase();
            if is_unit(unit) && !is_code {
                known += 1;
            } else if is_apart || number.contains(['.', ',']) {
                *nouns.entry(unit.trim_end_matches('s')).or_insert(0) += 1;
            }
        }
    }
    known + nouns.into_values().max().filter(|&count| count > 1).unwrap_or(0)
}

fn is_time_or_month(word: &str) -> bool {
    let is_within = |text: &str, digits: usize, most: u32| {
        text.len() == digits && text.parse().is_ok_and(|value: u32| value <= most)
    };
    if let Some((year, month)) = word.split_once('-') {
        return is_within(year, 4, 2100) && year >= "1800" && is_within(month, 2, 12);
    }
    let whole = word.split_once('.').map_or(word, |(whole, _)| whole);
    whole.split_once(':').is_some_and(|(hours, rest)| {
        hours.parse::<u16>().is_ok() && rest.split(':').all(|part| is_within(part, 2, 59))
    })
}
