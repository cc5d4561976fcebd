//! Dates and times, as days since 1970-01-01, which is how R counts them.

use chrono::{NaiveDate, NaiveTime, Timelike};

use crate::DateOrder;

const SECONDS_A_DAY: f64 = 86_400.0;
const MONTHS: &str =
    "january february march april may june july august september october november december";

/// What a cell that is written as a date may mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Date {
    Days(f64),
    /// Such as `1/9/2020`. At least one of the two is in the calendar.
    Unordered {
        day_first: Option<f64>,
        month_first: Option<f64>,
    },
    /// Such as `1/9/20`, which leaves even the year open.
    ShortYear,
}

impl Date {
    /// In a column that has this `order`, if it is known.
    pub fn days(self, order: Option<DateOrder>) -> Option<f64> {
        match (self, order) {
            (Self::Days(days), _) => Some(days),
            (Self::Unordered { day_first, .. }, Some(DateOrder::DayFirst)) => day_first,
            (Self::Unordered { month_first, .. }, Some(DateOrder::MonthFirst)) => month_first,
            (Self::Unordered { day_first, month_first }, None) => {
                day_first.filter(|_| day_first == month_first)
            }
            (Self::ShortYear, _) => None,
        }
    }

    /// The order that a date such as `31/1/2020` proves.
    pub fn order(self) -> Option<DateOrder> {
        match self {
            Self::Unordered { month_first: None, .. } => Some(DateOrder::DayFirst),
            Self::Unordered { day_first: None, .. } => Some(DateOrder::MonthFirst),
            _ => None,
        }
    }
}

/// A date, perhaps with a time of day and an offset from UTC.
pub fn parse(text: &str) -> Option<Date> {
    if !(6..=48).contains(&text.len()) || !text.is_ascii() {
        return None;
    }
    let (date, time) = match text.find(':') {
        Some(colon) => {
            let date = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
            let time = time_in_days(&text[date.len()..])?;
            (date.strip_suffix([' ', 'T'])?.trim_end_matches([' ', ',']), time)
        }
        None => (text, 0.0),
    };
    let on = |year: &str, month: &str, day: &str| {
        let day = day.parse().ok().filter(|_| day.len() <= 2)?;
        let date = NaiveDate::from_ymd_opt(year.parse().ok()?, month_number(month)?, day)?;
        Some((date - NaiveDate::default()).num_days() as f64 + time)
    };
    let [first, second, third] = parts(date)?;
    let is_name = |part: &str| part.starts_with(char::is_alphabetic);
    let has_name = is_name(first) || is_name(second);
    let mark = date.chars().find(|c| matches!(c, '-' | '/' | '.'));
    if !has_name && mark.is_none_or(|mark| date.split(mark).ne([first, second, third])) {
        return None;
    }
    if first.len() == 4 && !is_name(first) {
        return on(first, second, third).map(Date::Days);
    }
    let (day_first, month_first) = (on(third, second, first), on(third, first, second));
    let days = day_first.or(month_first)?;
    match third.len() {
        4 if has_name => Some(Date::Days(days)),
        4 => Some(Date::Unordered { day_first, month_first }),
        // `1.2.10` is more likely a version.
        2 if has_name || mark == Some('/') || date.len() == 8 => Some(Date::ShortYear),
        _ => None,
    }
}

/// The runs of digits and of letters, if there are three and only punctuation of dates between.
fn parts(mut text: &str) -> Option<[&str; 3]> {
    let mut parts = [""; 3];
    for part in &mut parts {
        let is_number = text.starts_with(|c: char| c.is_ascii_digit());
        let belongs = |c: char| if is_number { c.is_ascii_digit() } else { c.is_alphabetic() };
        (*part, text) = text.split_at(text.find(|c| !belongs(c)).unwrap_or(text.len()));
        text = text.trim_start_matches(['-', '/', '.', ' ', ',']);
    }
    (text.is_empty() && !parts.contains(&"")).then_some(parts)
}

fn month_number(text: &str) -> Option<u32> {
    if text.len() <= 2 {
        return text.parse().ok();
    }
    let name = text.to_ascii_lowercase();
    MONTHS.split(' ').position(|month| month.starts_with(&name)).map(|at| at as u32 + 1)
}

/// Since midnight, in UTC if the text gives an offset.
fn time_in_days(text: &str) -> Option<f64> {
    let text = ["Z", "UTC", "GMT"].iter().find_map(|zone| text.strip_suffix(zone)).unwrap_or(text);
    let (clock, zone) = text.split_at(text.find(['+', '-']).unwrap_or(text.len()));
    let formats = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"];
    let time =
        formats.iter().find_map(|form| NaiveTime::parse_from_str(clock.trim(), form).ok())?;
    let seconds = f64::from(time.num_seconds_from_midnight()) + 1e-9 * f64::from(time.nanosecond());
    Some((seconds - offset_in_seconds(zone)?) / SECONDS_A_DAY)
}

/// Of `+01`, `-0330`, `+05:30` or nothing.
fn offset_in_seconds(zone: &str) -> Option<f64> {
    let Some(digits) = zone.get(1..) else { return Some(0.0) };
    let digits = digits.replace(':', "");
    let (hours, minutes) = digits.split_at_checked(2)?;
    let minutes: u8 = if minutes.is_empty() { 0 } else { minutes.parse().ok()? };
    let seconds = 3600.0 * f64::from(hours.parse::<u8>().ok()?) + 60.0 * f64::from(minutes);
    Some(if zone.starts_with('-') { -seconds } else { seconds })
}
