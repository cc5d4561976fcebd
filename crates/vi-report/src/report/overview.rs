//! The top of the page: the verdict, warnings, facts and diagnostics.

use maud::{Markup, html};
use vi_stats::{Fit, Verdict};

use crate::text;

pub fn verdict(fit: &Fit) -> Markup {
    let (tone, meaning) = match fit.verdict() {
        Verdict::Reliable => (
            "good",
            "The fit converged and was checked against the exact posterior density, so its means \
             and intervals can be used. Whether the model suits the data is a separate question.",
        ),
        Verdict::Unchecked => (
            "open",
            "The fit converged, but was not checked against the exact posterior density. Its \
             intervals may well be too narrow.",
        ),
        Verdict::Unreliable => {
            ("bad", "A check of the fit failed. Do not rely on the numbers below.")
        }
        Verdict::NotConverged => {
            ("bad", "The fit stopped early. The numbers below are its best state so far.")
        }
        _ => ("open", ""),
    };
    html! {
        section class={ "callout " (tone) } {
            h2 { "Verdict: " (fit.verdict()) }
            p { (meaning) }
            @if !fit.reasons().is_empty() {
                ul { @for reason in fit.reasons() { li { (text::printable(reason)) } } }
            }
        }
    }
}

pub fn warnings(warnings: &[String]) -> Markup {
    html! {
        @if !warnings.is_empty() {
            section.callout.warnings {
                h3 { "Warnings" }
                ul { @for warning in warnings { li { (warning) } } }
            }
        }
    }
}

pub fn facts(fit: &Fit, facts: &[(String, String)]) -> Markup {
    let has_method = facts.iter().any(|(name, _)| name.eq_ignore_ascii_case("method"));
    html! {
        section {
            h2 { "Model" }
            dl.facts {
                @for run in facts.chunk_by(|a, b| a.0 == b.0) {
                    dt { (run[0].0) }
                    @for (_, value) in run { dd { (value) } }
                }
                @if !has_method { dt { "Method" } dd { (text::printable(fit.method())) } }
            }
        }
    }
}

pub fn diagnostics(fit: &Fit) -> Markup {
    let checks = fit.diagnostics();
    let to = |unit: f64| move |value: f64| text::to_unit(value, unit);
    let k_hat_hint = match checks.k_hat {
        _ if checks.r_hat.is_some() => "before the chains",
        // A reliable fit has such a k-hat only if its effective draws are many.
        Some(0.7..) if fit.verdict() == Verdict::Reliable => "harmless: even weights",
        _ => "best below 0.7",
    };
    let effective_draws = checks.effective_draws.map(|count| text::count(count.round() as usize));
    let figures = [
        ("ELBO", Some(text::to_unit(fit.elbo(), 0.01)), "higher is better"),
        ("Held-out score", fit.heldout_log_predictive().map(to(1e-4)), "mean log predictive"),
        ("k-hat", checks.k_hat.map(to(0.01)), k_hat_hint),
        ("R-hat", checks.r_hat.map(to(0.001)), "best below 1.02"),
        ("Divergences", checks.divergences.map(text::count), "best at 0"),
        ("Effective draws", effective_draws, "best above 1,000"),
        ("Draws", Some(text::count(fit.draws().count())), ""),
        ("Iterations", Some(text::count(fit.iterations())), ""),
        ("Seconds", Some(text::to_unit(fit.seconds(), 0.01)), ""),
    ];
    html! {
        section {
            h2 { "Diagnostics" }
            dl.figures {
                @for (name, value, hint) in figures {
                    @if let Some(value) = value {
                        div { dt { (name) } dd { (value) small { (hint) } } }
                    }
                }
            }
        }
    }
}
