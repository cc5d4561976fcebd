//! A fit's draws and ELBO trace as CSV.

use std::borrow::Cow;
use std::io::{self, BufWriter, Write};

use vi_stats::{Fit, Variable};

/// Writes a row for each draw: `chain`, `draw`, then every term, with all its digits.
///
/// `chain` is always 1 and `draw` counts from 1. Names pass through [`csv_text`].
///
/// # Errors
///
/// Those of `out`, unchanged.
///
/// ```
/// # use vi_stats::{Draws, Fit, Variable};
/// let draws = Draws::new(2, vec![Variable::new("sigma", vec![], vec![0.5, 1.25])])?;
/// let fit = Fit::builder("by hand", draws, -3.0).build();
/// let mut csv = Vec::new();
/// vi_report::write_draws(&fit, &mut csv)?;
/// assert_eq!(csv, b"chain,draw,sigma\n1,1,0.5\n1,2,1.25\n");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn write_draws(fit: &Fit, out: impl Write) -> io::Result<()> {
    let variables = fit.draws().variables();
    let mut out = BufWriter::new(out);
    out.write_all(&header(variables)?)?;
    // With no values to bound it, the count of a damaged fit could be anything.
    let has_values = variables.iter().any(|variable| variable.size() > 0);
    for draw in 0..if has_values { fit.draws().count() } else { 0 } {
        write!(out, "1,{}", draw + 1)?;
        for variable in variables {
            for value in &variable.values()[draw * variable.size()..][..variable.size()] {
                // `Debug` is exact too, and uses an exponent where `Display` prints 300 zeros.
                write!(out, ",{value:?}")?;
            }
        }
        writeln!(out)?;
    }
    out.flush()
}

/// Made in memory, because `csv` hides the kind of a writer's error.
fn header(variables: &[Variable]) -> io::Result<Vec<u8>> {
    let terms = variables.iter().flat_map(Variable::element_names);
    let names = ["chain", "draw"].map(String::from).into_iter().chain(terms);
    let mut header = csv::Writer::from_writer(Vec::new());
    header.write_record(names.map(|name| csv_text(&name).into_owned()))?;
    header.into_inner().map_err(csv::IntoInnerError::into_error)
}

/// Writes `iteration,elbo`, with a row for each entry of [`Fit::elbo_trace`], counted from 1.
///
/// A stochastic method records one entry for several of its steps.
///
/// # Errors
///
/// Those of `out`, unchanged.
///
/// ```
/// # use vi_stats::{Draws, Fit};
/// # let draws = Draws::new(1, vec![])?;
/// let fit = Fit::builder("by hand", draws, -3.0).elbo_trace(vec![-9.5, -3.0]).build();
/// let mut csv = Vec::new();
/// vi_report::write_elbo(&fit, &mut csv)?;
/// assert_eq!(csv, b"iteration,elbo\n1,-9.5\n2,-3.0\n");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn write_elbo(fit: &Fit, out: impl Write) -> io::Result<()> {
    let mut out = BufWriter::new(out);
    writeln!(out, "iteration,elbo")?;
    for (entry, elbo) in fit.elbo_trace().iter().enumerate() {
        writeln!(out, "{},{elbo:?}", entry + 1)?;
    }
    out.flush()
}

/// Puts an apostrophe before text that a spreadsheet would run as a formula.
///
/// That is text that starts with a tab or a carriage return, or with `=`, `+`, `-` or `@` after any
/// white space. Quoting is left to the CSV writer. Do not pass numbers: `-1` would become text.
///
/// ```
/// assert_eq!(vi_report::csv_text("=A1+A2"), "'=A1+A2");
/// assert_eq!(vi_report::csv_text("age"), "age");
/// ```
pub fn csv_text(text: &str) -> Cow<'_, str> {
    if text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']) {
        Cow::Owned(format!("'{text}"))
    } else {
        Cow::Borrowed(text)
    }
}

#[cfg(test)]
mod tests {
    use vi_stats::Draws;

    use super::*;

    fn fit(variables: Vec<Variable>, draws: usize) -> Fit {
        Fit::builder("test", Draws::new(draws, variables).unwrap(), 0.0).build()
    }

    #[test]
    fn names_and_values_survive_a_reader() {
        let values = [0.1 + 0.2, 1e-300, f64::MAX, -0.0, f64::NEG_INFINITY, 7.0];
        let labels = ["w[1,2]", "say \"hi\"\nthere", "=1+1"].map(String::from).to_vec();
        let variable = Variable::new("w", vec![3], values.to_vec()).with_labels(labels);
        let mut bytes = Vec::new();
        write_draws(&fit(vec![variable], 2), &mut bytes).unwrap();

        let mut reader = csv::Reader::from_reader(&bytes[..]);
        let expected = vec!["chain", "draw", "w[1,2]", "say \"hi\"\nthere", "'=1+1"];
        assert_eq!(reader.headers().unwrap(), expected);
        let rows = reader.deserialize::<(usize, usize, [f64; 3])>().map(Result::unwrap);
        let read: Vec<u64> = rows.flat_map(|row| row.2).map(f64::to_bits).collect();
        assert_eq!(read, values.map(f64::to_bits));
    }

    #[test]
    fn every_start_of_a_formula_is_guarded() {
        for text in ["=1", "+1", "-1", "@A", "\tx", "\rx", "  =1", "\n=1"] {
            assert_eq!(csv_text(text), format!("'{text}"));
        }
        for text in ["", "a=b", " a", "(Intercept)"] {
            assert!(matches!(csv_text(text), Cow::Borrowed(_)));
        }
    }

    struct Failing(io::ErrorKind);

    impl Write for Failing {
        fn write(&mut self, _: &[u8]) -> io::Result<usize> {
            Err(self.0.into())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn errors_keep_their_kind_in_short_files_and_long() {
        for kind in [io::ErrorKind::BrokenPipe, io::ErrorKind::StorageFull] {
            for size in [1, 10_000] {
                let fit = fit(vec![Variable::new("z", vec![size], vec![0.5; size])], 1);
                assert_eq!(write_draws(&fit, Failing(kind)).unwrap_err().kind(), kind);
                assert_eq!(write_elbo(&fit, Failing(kind)).unwrap_err().kind(), kind);
            }
        }
    }
}
