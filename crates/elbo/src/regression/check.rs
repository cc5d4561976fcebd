//! A verdict for a fit that has none of its own, from the default fit of the same regression.

use std::collections::HashMap;

use vi_stats::{Fit, Summary, Verdict};

/// A mean may be off by this many sds, and an sd by this factor. Both are a little within what the
/// benchmarks call a match, to leave room for the error of the default fit.
const MEAN_ERROR: f64 = 0.2;
const SD_FACTOR: f64 = 1.2;

/// `fit`, judged by the `default` one.
pub fn judged(fit: Fit, default: &Fit) -> Fit {
    let seconds = fit.seconds() + default.seconds();
    let (verdict, reasons) = match default.verdict() {
        Verdict::Reliable => compared(&fit, default),
        _ => {
            let failed =
                "The default fit, with which this one was to be compared, is not reliable.";
            (fit.verdict(), [fit.reasons(), &[failed.into()], default.reasons()].concat())
        }
    };
    fit.into_builder().verdict(verdict).only_reasons(reasons).seconds(seconds).build()
}

fn compared(fit: &Fit, default: &Fit) -> (Verdict, Vec<String>) {
    let (own, exact) = (fit.summaries(), default.summaries());
    let exact: HashMap<&str, &Summary> = exact.iter().map(|own| (own.name.as_str(), own)).collect();
    let pairs =
        Vec::from_iter(own.iter().filter_map(|own| Some((own, *exact.get(own.name.as_str())?))));
    let worst = |error: fn(&Summary, &Summary) -> f64, limit: f64| {
        let errors = pairs.iter().map(|&(own, exact)| (error(own, exact), own, exact));
        let beyond = Vec::from_iter(errors.filter(|error| !error.0.le(&limit)));
        beyond.iter().max_by(|a, b| a.0.total_cmp(&b.0)).map(|&worst| (beyond.len(), worst))
    };
    let (all, mut reasons) = (pairs.len(), Vec::new());
    if let Some((count, (error, own, _))) = worst(mean_error, MEAN_ERROR) {
        let name = &own.name;
        reasons.push(format!("Of {all} means, {count} differ from those of the default fit; that of `{name}` by {error:.2} sds."));
    }
    if let Some((count, (_, own, exact))) = worst(width_error, SD_FACTOR.ln()) {
        let (name, ratio) = (&own.name, width(own) / width(exact));
        reasons.push(format!(
            "Of {all} intervals, {count} differ from those of the default fit; that of `{name}` is {ratio:.2} times as wide."
        ));
    }
    if let Some(last) = reasons.last_mut() {
        *last += " Use `--method auto`.";
        return (Verdict::Unreliable, reasons);
    }
    (
        Verdict::Reliable,
        vec![format!("All {all} means and intervals agree with those of the default fit.")],
    )
}

fn width(summary: &Summary) -> f64 {
    summary.upper - summary.lower
}

/// By the medians where a heavy tail spoils the moments.
fn mean_error(own: &Summary, exact: &Summary) -> f64 {
    /// The sds in a normal's 95% interval.
    const SDS: f64 = 3.92;
    match exact.heavy_tail {
        Some(_) => (own.median - exact.median).abs() * SDS / width(exact),
        None => (own.mean - exact.mean).abs() / exact.sd,
    }
}

fn width_error(own: &Summary, exact: &Summary) -> f64 {
    (width(own) / width(exact)).ln().abs()
}
