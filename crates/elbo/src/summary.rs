//! A fit as a table, or as JSON.

use std::fmt;
use std::io::{self, Write};

use serde::Serialize;
use serde_json::json;
use vi_report::Check;
use vi_stats::internal::printable;
use vi_stats::{Diagnostics, Draws, Summary, Variable, Verdict};

use crate::layout::{Layout, Theme};
use crate::saved::{About, Saved};
use crate::scores::KScore;
use crate::wording::counted;

/// `switch` is what would show `all` the parameters.
pub fn table(
    out: &mut fmt::Formatter,
    saved: &Saved,
    layout: &Layout,
    all: bool,
    switch: &str,
) -> fmt::Result {
    let Saved { fit, about, parts } = saved;
    writeln!(out, "model:   {}", printable(&about.model))?;
    writeln!(out, "data:    {}", printable(&about.data))?;
    for (position, prior) in about.priors.iter().enumerate() {
        writeln!(out, "{:9}{}", if position == 0 { "priors:" } else { "" }, printable(prior))?;
    }
    for (position, line) in choice_lines(about).iter().enumerate() {
        writeln!(out, "{:9}{line}", if position == 0 { "choice:" } else { "" })?;
    }
    write!(out, "{}", fit.heading())?;
    parts.loo.iter().try_for_each(|saved| writeln!(out, "LOO: {}", saved.loo))?;
    writeln!(out)?;

    let is_folded =
        |variable: &&Variable| !all && layout.folded.iter().any(|name| name == variable.name());
    let (folded, shown): (Vec<_>, Vec<_>) = fit.draws().variables().iter().partition(is_folded);
    if !shown.is_empty() {
        let shown = Draws::new(fit.draws().count(), shown.into_iter().cloned().collect());
        writeln!(out, "{:#}", shown.map_err(|_| fmt::Error)?)?;
    }
    if !layout.themes.is_empty() {
        writeln!(out, "{}  share  heaviest", layout.noun)?;
    }
    for (Theme { share, top }, number) in layout.themes.iter().zip(1..) {
        let (width, top) = (layout.noun.len(), printable(&top.join(", ")));
        writeln!(out, "{number:>width$} {:5.1}%  {top}", 100.0 * share)?;
    }
    if !folded.is_empty() {
        let count = counted(folded.iter().map(|variable| variable.size()).sum(), "more parameter");
        let names: Vec<&str> = folded.iter().map(|variable| variable.name()).collect();
        writeln!(out, "\n{switch} shows {count}, of {}.", printable(&names.join(", ")))?;
    }
    Ok(())
}

/// A number that JSON lacks is `null`.
pub fn json(out: &mut dyn Write, saved: &Saved, layout: &Layout) -> io::Result<()> {
    #[derive(Serialize)]
    struct Object<'a> {
        method: &'a str,
        verdict: Verdict,
        reasons: &'a [String],
        #[serde(skip_serializing_if = "<[_]>::is_empty")]
        notes: &'a [String],
        diagnostics: &'a Diagnostics,
        elbo: f64,
        elbo_trace: &'a [f64],
        heldout_log_predictive: Option<f64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        loo: Option<&'a crate::Loo>,
        iterations: usize,
        seconds: f64,
        #[serde(flatten)]
        about: &'a About,
        #[serde(flatten)]
        themes: std::collections::BTreeMap<String, &'a [Theme]>,
        checks: Vec<serde_json::Value>,
        parameters: Vec<Summary>,
    }
    let Saved { fit, about, parts } = saved;
    let check = |check: &Check| json!({ "name": check.name(), "statistics": check.statistics() });
    let themes = Some(&layout.themes[..]).filter(|themes| !themes.is_empty());
    let object = Object {
        method: fit.method(),
        verdict: fit.verdict(),
        reasons: fit.reasons(),
        notes: fit.notes(),
        diagnostics: fit.diagnostics(),
        elbo: fit.elbo(),
        elbo_trace: fit.elbo_trace(),
        heldout_log_predictive: fit.heldout_log_predictive(),
        loo: parts.loo.as_ref().map(|saved| &saved.loo),
        iterations: fit.iterations(),
        seconds: fit.seconds(),
        about,
        themes: themes.map(|themes| (format!("{}s", layout.noun), themes)).into_iter().collect(),
        checks: parts.checks.iter().map(check).collect(),
        parameters: fit.summaries(),
    };
    serde_json::to_writer(&mut *out, &object)?;
    writeln!(out)
}

/// A line for each K that was tried, after one that says how the best was chosen.
pub fn choice_lines(about: &About) -> Vec<String> {
    let Some((first, chosen)) = about.k_scores.first().zip(about.k) else { return Vec::new() };
    let rule = match first.heldout_log_predictive {
        Some(_) => "no larger one scores clearly higher on the held-out rows",
        None => "it has the highest ELBO",
    };
    let line = |KScore { k, elbo, heldout_log_predictive }: &KScore| {
        let score =
            heldout_log_predictive.map_or(String::new(), |score| format!(", held-out {score:.4}"));
        format!("K = {k}: ELBO {elbo:.2}{score}{}", if *k == chosen { " (kept)" } else { "" })
    };
    [format!("K = {chosen}, since {rule}")]
        .into_iter()
        .chain(about.k_scores.iter().map(line))
        .collect()
}
