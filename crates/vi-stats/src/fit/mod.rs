//! The result of inference.

mod draws;
mod extras;
mod fitted_rows;
mod kept_guide;
mod saved;
mod table;
#[cfg(test)]
mod tests;
mod verdict;

use serde::{Deserialize, Serialize};

pub use draws::{Draws, LookupError, Variable};
pub use extras::{Learnt, LogEvidence, Probabilities};
pub use fitted_rows::{FittedItems, FittedRows};
pub use kept_guide::{KeptGuide, Live, Recipe};
pub use table::printable;
pub use verdict::Verdict;

use crate::{Diagnostics, Summary, json};

/// A posterior: draws by name, the ELBO, and a verdict on whether to trust them.
///
/// `{fit}` prints a table that shortens long arrays; `{fit:#}` prints every row. With serde it is
/// saved and opened whole.
#[derive(Clone, Debug, PartialEq)]
pub struct Fit {
    report: Report,
    draws: Draws,
}

/// Everything in a fit but its draws.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Report {
    method: String,
    verdict: Verdict,
    reasons: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    notes: Vec<String>,
    #[serde(default)]
    diagnostics: Diagnostics,
    #[serde(with = "json::number")]
    elbo: f64,
    #[serde(with = "json::numbers")]
    elbo_trace: Vec<f64>,
    #[serde(with = "json::optional_number")]
    heldout_log_predictive: Option<f64>,
    iterations: usize,
    seconds: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    log_evidence: Option<LogEvidence>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    probabilities: Vec<Probabilities>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    guide: Option<Box<KeptGuide>>,
}

impl Fit {
    /// Starts a fit, for authors of inference methods.
    pub fn builder(method: impl Into<String>, draws: Draws, elbo: f64) -> FitBuilder {
        let report = Report {
            method: method.into(),
            verdict: Verdict::Unchecked,
            reasons: Vec::new(),
            notes: Vec::new(),
            diagnostics: Diagnostics::default(),
            elbo,
            elbo_trace: Vec::new(),
            heldout_log_predictive: None,
            iterations: 0,
            seconds: 0.0,
            log_evidence: None,
            probabilities: Vec::new(),
            guide: None,
        };
        FitBuilder(Self { report, draws })
    }

    /// Reopens the fit for changes, such as recording a held-out score.
    pub fn into_builder(self) -> FitBuilder {
        FitBuilder(self)
    }

    /// Records the rows that the latents belong to. Not part of the stable API.
    #[doc(hidden)]
    #[must_use]
    pub fn with_fitted_rows(mut self, rows: Option<FittedRows>) -> Self {
        self.draws.fitted_rows = rows;
        self
    }

    /// What ran, in words.
    pub fn method(&self) -> &str {
        &self.report.method
    }

    /// How far the fit can be trusted.
    pub fn verdict(&self) -> Verdict {
        self.report.verdict
    }

    /// Why the verdict is what it is, and what to try.
    pub fn reasons(&self) -> &[String] {
        &self.report.reasons
    }

    /// What is worth knowing but has no bearing on the verdict, such as why the fit was slow.
    pub fn notes(&self) -> &[String] {
        &self.report.notes
    }

    /// The figures behind the verdict.
    pub fn diagnostics(&self) -> &Diagnostics {
        &self.report.diagnostics
    }

    /// The evidence lower bound of the fitted guide, with every constant.
    pub fn elbo(&self) -> f64 {
        self.report.elbo
    }

    /// The log marginal likelihood, if the fit is [`Reliable`](Verdict::Reliable). It means nothing
    /// under an improper prior.
    pub fn log_evidence(&self) -> Option<LogEvidence> {
        self.report.log_evidence
    }

    /// The posterior probabilities of the discrete site `name`.
    pub fn probabilities(&self, name: &str) -> Result<&Probabilities, LookupError> {
        named(&self.report.probabilities, name, |own| &own.name)
    }

    /// The value of the point parameter `name`, row-major; or all the weights of such a module.
    pub fn learnt(&self, name: &str) -> Result<&[f64], LookupError> {
        let learnt = named(self.draws.learnt(), name, |own| &own.name)?;
        Ok(if learnt.values.is_empty() { &learnt.free } else { &learnt.values })
    }

    /// Records what was learnt. Not part of the stable API.
    #[doc(hidden)]
    #[must_use]
    pub fn with_learnt(mut self, learnt: Vec<Learnt>) -> Self {
        self.draws.learnt = learnt;
        self
    }

    /// Its guide. Not part of the stable API.
    #[doc(hidden)]
    pub fn kept_guide(&self) -> Option<&KeptGuide> {
        self.report.guide.as_deref()
    }

    /// Records its guide, or drops it. Not part of the stable API.
    #[doc(hidden)]
    #[must_use]
    pub fn with_guide(mut self, guide: Option<KeptGuide>) -> Self {
        self.report.guide = guide.map(Box::new);
        self
    }

    /// Estimates of the ELBO in the course of the optimisation.
    pub fn elbo_trace(&self) -> &[f64] {
        &self.report.elbo_trace
    }

    /// The mean log predictive density of held-out rows, if one was recorded.
    pub fn heldout_log_predictive(&self) -> Option<f64> {
        self.report.heldout_log_predictive
    }

    /// The number of optimisation steps.
    pub fn iterations(&self) -> usize {
        self.report.iterations
    }

    /// The time that the fit took.
    pub fn seconds(&self) -> f64 {
        self.report.seconds
    }

    /// The posterior draws, on the constrained scale.
    pub fn draws(&self) -> &Draws {
        &self.draws
    }

    /// The summary of one scalar, such as `tau` or `theta[3]`.
    pub fn summary(&self, name: &str) -> Result<Summary, LookupError> {
        self.draws.summary(name)
    }

    /// The summary of every element of every variable.
    pub fn summaries(&self) -> Vec<Summary> {
        self.draws.summaries()
    }
}

fn named<'a, T>(
    all: &'a [T],
    name: &str,
    name_of: fn(&T) -> &String,
) -> Result<&'a T, LookupError> {
    all.iter().find(|own| name_of(own) == name).ok_or_else(|| LookupError::Unknown {
        name: name.to_owned(),
        known: all.iter().map(name_of).cloned().collect(),
    })
}

impl AsRef<Draws> for Fit {
    fn as_ref(&self) -> &Draws {
        &self.draws
    }
}

/// Assembles a [`Fit`]. Each method sets what the method of that name on `Fit` returns.
#[derive(Clone, Debug)]
#[must_use]
pub struct FitBuilder(Fit);

impl FitBuilder {
    /// Sets the verdict, which starts as [`Verdict::Unchecked`].
    pub fn verdict(mut self, verdict: Verdict) -> Self {
        self.0.report.verdict = verdict;
        self
    }

    /// Adds reasons for the verdict.
    pub fn reasons(mut self, reasons: impl IntoIterator<Item = String>) -> Self {
        self.0.report.reasons.extend(reasons);
        self
    }

    /// Adds notes.
    pub fn notes(mut self, notes: impl IntoIterator<Item = String>) -> Self {
        self.0.report.notes.extend(notes);
        self
    }

    /// Replaces the reasons. Not part of the stable API.
    #[doc(hidden)]
    pub fn only_reasons(mut self, reasons: Vec<String>) -> Self {
        self.0.report.reasons = reasons;
        self
    }

    /// Sets what ran.
    pub fn method(mut self, method: impl Into<String>) -> Self {
        self.0.report.method = method.into();
        self
    }

    /// Sets the figures behind the verdict.
    pub fn diagnostics(mut self, diagnostics: Diagnostics) -> Self {
        self.0.report.diagnostics = diagnostics;
        self
    }

    /// Sets the ELBO's trace.
    pub fn elbo_trace(mut self, trace: Vec<f64>) -> Self {
        self.0.report.elbo_trace = trace;
        self
    }

    /// Sets the log marginal likelihood.
    pub fn log_evidence(mut self, log_evidence: Option<LogEvidence>) -> Self {
        self.0.report.log_evidence = log_evidence;
        self
    }

    /// Sets those of the discrete sites. Not part of the stable API.
    #[doc(hidden)]
    pub fn probabilities(mut self, probabilities: Vec<Probabilities>) -> Self {
        self.0.report.probabilities = probabilities;
        self
    }

    /// Records a held-out score.
    pub fn heldout_log_predictive(mut self, score: f64) -> Self {
        self.0.report.heldout_log_predictive = Some(score);
        self
    }

    /// Sets the number of optimisation steps.
    pub fn iterations(mut self, iterations: usize) -> Self {
        self.0.report.iterations = iterations;
        self
    }

    /// Sets the time taken.
    pub fn seconds(mut self, seconds: f64) -> Self {
        self.0.report.seconds = seconds;
        self
    }

    /// Replaces the draws.
    pub fn draws(mut self, draws: Draws) -> Self {
        self.0.draws = draws;
        self
    }

    /// Orders the variables by their rank, and drops those that have none. Not part of the stable API.
    #[doc(hidden)]
    pub fn arranging(mut self, rank: impl Fn(&str) -> Option<usize>) -> Self {
        self.0.draws.variables.retain(|variable| rank(variable.name()).is_some());
        self.0.draws.variables.sort_by_key(|variable| rank(variable.name()));
        self
    }

    /// Keeps at most this many draws, and the summaries of all. Not part of the stable API.
    #[doc(hidden)]
    pub fn keeping(mut self, count: usize) -> Self {
        if count < self.0.draws.count() {
            self.0.draws = self.0.draws.summarised().thinned(count);
        }
        self
    }

    /// The finished fit.
    pub fn build(self) -> Fit {
        self.0
    }
}
