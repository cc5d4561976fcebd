//! A fit as text.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use super::{Draws, Fit, Learnt};
use crate::{Diagnostics, Summary};

/// Arrays longer than this show only their first `SHOWN_OF_LONG` elements.
const LONG: usize = 20;
const SHOWN_OF_LONG: usize = 5;
const HEADER: [&str; 6] = ["", "mean", "sd", "2.5%", "50%", "97.5%"];

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.heading())?;
        self.draws().fmt(f)
    }
}

impl Fit {
    /// The lines above the table. Not part of the stable API.
    #[doc(hidden)]
    pub fn heading(&self) -> impl fmt::Display {
        fmt::from_fn(|f| self.write_heading(f))
    }

    fn write_heading(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "method:  {}", self.method())?;
        writeln!(f, "verdict: {}", self.verdict())?;
        for reason in self.reasons() {
            writeln!(f, "  - {}", printable(reason))?;
        }
        for note in self.notes() {
            writeln!(f, "note:    {}", printable(note))?;
        }
        if *self.diagnostics() != Diagnostics::default() {
            writeln!(f, "checks:  {}", self.diagnostics())?;
        }
        writeln!(
            f,
            "ELBO {:.2}, {} iterations, {} draws, {:.2} s",
            self.elbo(),
            self.iterations(),
            self.draws().count(),
            self.seconds()
        )?;
        if let Some(score) = self.heldout_log_predictive() {
            writeln!(f, "held-out log predictive: {score:.4}")?;
        }
        for Learnt { name, free, values, .. } in self.draws().learnt() {
            let shown = Vec::from_iter(values.iter().map(|value| match value.abs() {
                0.0 | 1e-3..1e6 => format!("{value:.4}"),
                _ => format!("{value:.3e}"),
            }));
            match values.len() {
                1..=SHOWN_OF_LONG => {
                    writeln!(f, "learnt:  {} = {}", printable(name), shown.join(", "))?
                }
                count => {
                    writeln!(f, "learnt:  {}, {} numbers", printable(name), count.max(free.len()))?
                }
            }
        }
        for site in &self.report.probabilities {
            writeln!(f, "summed:  {}, {} items", printable(&site.name), site.rows().len())?;
        }
        Ok(())
    }
}

impl fmt::Display for Draws {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Each variable's rows, and how many more it has.
        let mut blocks = vec![(vec![HEADER.map(String::from)], 0)];
        for variable in self.variables() {
            let size = variable.size();
            let shown = if size > LONG && !f.alternate() { SHOWN_OF_LONG } else { size };
            let rows = (0..shown).map(|element| cells(&variable.summary(element)));
            blocks.push((rows.collect(), size - shown));
        }
        let widths: [usize; 6] = std::array::from_fn(|column| {
            let rows = blocks.iter().flat_map(|block| &block.0);
            rows.map(|row| row[column].width()).max().unwrap_or(0)
        });
        let mut separator = "";
        for (rows, omitted) in &blocks {
            for [name, numbers @ ..] in rows {
                write!(f, "{separator}{name}{:padding$}", "", padding = widths[0] - name.width())?;
                for (number, width) in numbers.iter().zip(&widths[1..]) {
                    write!(f, "  {number:>width$}")?;
                }
                separator = "\n";
            }
            if *omitted > 0 {
                write!(f, "\n  ... {omitted} more")?;
            }
        }
        Ok(())
    }
}

/// Text from the data, made unable to break a row, reverse it or drive the terminal.
pub fn printable(text: &str) -> String {
    let reorders = |c| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.replace(|c: char| c.is_control() || reorders(c), "\u{fffd}")
}

/// One row, with the decimals that show its spread to three digits.
fn cells(summary: &Summary) -> [String; 6] {
    // The interval rather than the sd, which a heavy tail inflates.
    let spread = (summary.upper - summary.lower) / 4.0;
    let scale = [spread, summary.sd, summary.mean.abs(), 1.0]
        .into_iter()
        .find(|scale| scale.is_normal())
        .unwrap_or(1.0);
    let magnitude = scale.log10().floor();
    let decimals = (2.0 - magnitude).max(0.0) as usize;
    let number = |value: f64| {
        if decimals > 8 || value.abs() >= 1e10 {
            let digits = (value.abs().log10().floor() - magnitude + 2.0).clamp(2.0, 15.0);
            format!("{value:.*e}", if scale < 1.0 { digits as usize } else { 2 })
        } else {
            format!("{value:.decimals$}")
        }
    };
    let name = printable(&summary.name);
    let Summary { mean, sd, lower, median, upper, .. } = *summary;
    let [of_mean, of_sd] = summary.marks();
    [name, number(mean) + of_mean, number(sd) + of_sd, number(lower), number(median), number(upper)]
}
