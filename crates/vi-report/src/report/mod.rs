//! A fit as one HTML page.

mod densities;
mod intervals;
mod overview;
mod table;
mod terms;
mod trace;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use vi_stats::Fit;

use crate::{Check, Picture, text};
use terms::Terms;

/// No script runs and nothing is fetched, even if a name were ever to escape its quoting.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; \
                      base-uri 'none'; form-action 'none'";
const STYLE: &str = include_str!("style.css");

/// A fit as one self-contained HTML page, with no scripts and nothing to fetch.
///
/// The page gives the verdict, the parameters and the ELBO's trace, and whatever is added here. All
/// text is escaped. Long arrays are folded away and cut short, so the page stays small.
///
/// ```
/// use vi_report::{Check, Picture, Report};
/// # use vi_stats::{Draws, Fit, Variable};
/// # let draws = Draws::new(3, vec![Variable::new("sigma", vec![], vec![1.2, 1.4, 1.5])])?;
/// # let fit = Fit::builder("by hand", draws, -221.3).build();
/// # let (observed, predicted) = ([21.0, 24.5, 25.5], [21.2, 23.9, 26.0]);
/// # let replicated = [vec![20.1, 24.0, 27.2], vec![22.3, 23.1, 25.0]];
///
/// let page = Report::new(&fit)
///     .title("distance ~ age")
///     .fact("Rows", "108")
///     .warning("2 rows with missing values were dropped")
///     .check(&Check::new("distance", &observed, &replicated))
///     .picture(&Picture::fitted("distance", &predicted, &observed))
///     .html();
/// assert!(page.contains("<h1>distance ~ age</h1>"));
/// # Ok::<(), vi_stats::LookupError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Report<'a> {
    fit: &'a Fit,
    title: String,
    facts: Vec<(String, String)>,
    warnings: Vec<String>,
    checks: Vec<Check>,
    pictures: Vec<Picture>,
}

impl<'a> Report<'a> {
    /// A report of `fit` alone.
    pub fn new(fit: &'a Fit) -> Self {
        Self {
            fit,
            title: "Posterior report".into(),
            facts: Vec::new(),
            warnings: Vec::new(),
            checks: Vec::new(),
            pictures: Vec::new(),
        }
    }

    /// Sets the heading, such as the model's formula.
    pub fn title(mut self, title: &str) -> Self {
        self.title = text::printable(title);
        self
    }

    /// Adds a line about the model or the data, such as a prior or the number of rows. Facts in a
    /// row that have the same name share it.
    pub fn fact(mut self, name: &str, value: &str) -> Self {
        self.facts.push((text::name(name), text::printable(value)));
        self
    }

    /// Adds a warning, shown under the verdict.
    pub fn warning(mut self, warning: &str) -> Self {
        self.warnings.push(text::printable(warning));
        self
    }

    /// Adds a posterior predictive check.
    pub fn check(mut self, check: &Check) -> Self {
        self.checks.push(check.clone());
        self
    }

    /// Adds a picture.
    pub fn picture(mut self, picture: &Picture) -> Self {
        self.pictures.push(picture.clone());
        self
    }

    /// The page.
    pub fn html(&self) -> String {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta http-equiv="Content-Security-Policy" content=(POLICY);
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.title) }
                    style { (PreEscaped(STYLE)) }
                }
                body {
                    main { (self.sections()) }
                    footer { "Written by elbo " (env!("CARGO_PKG_VERSION")) }
                }
            }
        };
        page.into_string()
    }

    fn sections(&self) -> Markup {
        let terms = Terms::of(self.fit.draws());
        let sampled = terms.leading.is_empty().then(|| Terms::sampled(self.fit.draws()));
        let plotted = sampled.as_ref().unwrap_or(&terms.leading);
        html! {
            h1 { (self.title) }
            (overview::verdict(self.fit))
            (overview::warnings(&self.warnings))
            (intervals::section(plotted))
            (table::section(&terms))
            @for picture in self.pictures.iter().filter(|picture| !picture.is_check()) { (picture.draw()) }
            (table::groups(&terms))
            @if !self.checks.is_empty() {
                section {
                    h2 { "Predictive check" }
                    p.note {
                        "Data simulated from the fit should resemble the real data. A tail "
                        "probability is the share of simulations above the observed value: near 0 "
                        "or 1, the model misses that feature."
                    }
                    @for check in &self.checks { div.check { (check.draw()) } }
                }
            }
            @for picture in self.pictures.iter().filter(|picture| picture.is_check()) { (picture.draw()) }
            (overview::facts(self.fit, &self.facts))
            (densities::section(plotted))
            (overview::diagnostics(self.fit))
            (trace::section(self.fit))
        }
    }
}
