//! The words of messages.
//!
//! A message is written once, and names each option as the `elbo` command does: `--method advi`.
//! [`in_methods`] respells it for a Rust program, whose builders mirror the flags: `method(Advi)`.

/// What the engines say, and what the command does.
const OF_ENGINES: [(&str, &str); 7] = [
    ("`effort`", "`--effort`"),
    ("`max_iterations`", "`--max-iterations`"),
    ("`batch_size`", "`--batch-size`"),
    ("`coefficient_prior`", "`--prior-coef`"),
    ("`scale_prior`", "`--prior-scale`"),
    ("`prior` names", "`--prior` names"),
    ("the default fit", "`--method auto`"),
];

/// The other phrases that do not follow the rule of [`call`].
const IRREGULAR: [(&str, &str); 17] = [
    ("`ard()`", "`--prior-coef ard`"),
    ("`family(Logit)`", "`--family bernoulli`"),
    ("`family(ZeroInflated::poisson())`", "`--family zero-inflated-poisson`"),
    ("`family(ZeroInflated::negative_binomial())`", "`--family zero-inflated-negative-binomial`"),
    ("`family(LogNormal)`", "`--family lognormal`"),
    ("`date_order(DayFirst)`", "`--date-order dmy`"),
    ("`date_order(MonthFirst)`", "`--date-order mdy`"),
    ("`vocabulary`", "`--vocab`"),
    ("`Fitted::save`", "`--out`"),
    ("`k`", "`-k`"),
    ("`MixtureModel`", "`elbo mixture`"),
    ("`TopicModel`", "`elbo topics`"),
    ("`FactorModel` needs", "`factor` needs"),
    ("`TopicModel` does not run", "`topics` does not run"),
    ("`predict_in_pieces`", "`predict --stream-above 0`"),
    ("Rayon's threads", "`--threads`"),
    (" of elbo, or use", " when you install elbo, or use"),
];

/// An engine's message, with its options spelt as flags.
pub fn in_flags(message: &str) -> String {
    OF_ENGINES.iter().fold(message.to_owned(), |text, (from, to)| text.replace(from, to))
}

/// A message in flags, with each spelt as the method that sets it.
pub fn in_methods(message: &str) -> String {
    let phrases = OF_ENGINES.iter().chain(&IRREGULAR);
    let message = phrases.fold(message.to_owned(), |text, (to, from)| text.replace(from, to));
    let respelt = message.split('`').map(|span| match span.strip_prefix("--") {
        Some(flags) if flags.starts_with(char::is_lowercase) => {
            Vec::from_iter(flags.split(" --").map(call)).join(".")
        }
        _ => span.to_owned(),
    });
    Vec::from_iter(respelt).join("`")
}

/// `prior-scale half-normal:2` gives `scale_prior(HalfNormal(2))`.
fn call(flag: &str) -> String {
    let (name, value) = flag.split_once(' ').unwrap_or((flag, ""));
    let name = match name {
        "prior-coef" => "coefficient_prior".into(),
        "prior-scale" => "scale_prior".into(),
        _ => name.replace('-', "_"),
    };
    let variant = |words: &str| words.split('-').map(capitalised).collect::<String>();
    match value.split_once(':') {
        _ if value.is_empty() => name,
        _ if value == "," || value == "." => format!("{name}('{value}')"),
        _ if name == "header" && value != "none" => format!("header(Line({value}))"),
        Some((words, numbers)) => format!("{name}({}({numbers}))", variant(words)),
        None => format!("{name}({})", variant(value)),
    }
}

pub fn capitalised(text: &str) -> String {
    let (first, rest) = text.split_at_checked(1).unwrap_or(("", text));
    first.to_uppercase() + rest
}

/// A variant of an enum as the command spells it: `GammaPoisson` gives `gamma-poisson`.
pub fn spelling(choice: &impl std::fmt::Debug) -> String {
    let name = format!("{choice:?}");
    let hyphen = |letter: char| letter.is_uppercase().then_some('-');
    let letters = name.chars().flat_map(|letter| hyphen(letter).into_iter().chain([letter]));
    letters.skip(1).collect::<String>().to_lowercase()
}

/// `1 row` or `2 rows`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// To three digits.
pub fn rounded(value: f64) -> String {
    let value: f64 = format!("{value:.2e}").parse().unwrap_or(value);
    if (1e-4..1e7).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_become_methods_and_values_stay() {
        for (flags, methods) in [
            ("use `--method auto` or `--method gva`", "use the default fit or `method(Gva)`"),
            ("`--batch-size 1000 --stream-above 0`", "`batch_size(1000).stream_above(0)`"),
            ("`--prior-coef normal:MEAN,SD`", "`coefficient_prior(Normal(MEAN,SD))`"),
            ("`--guide low-rank`, `--decimal ,`", "`guide(LowRank)`, `decimal(',')`"),
            ("`--header 2` or `--header none`", "`header(Line(2))` or `header(None)`"),
            ("`my-x` is `--`; give `--missing`", "`my-x` is `--`; give `missing`"),
        ] {
            assert_eq!(in_methods(flags), methods);
        }
    }
}
