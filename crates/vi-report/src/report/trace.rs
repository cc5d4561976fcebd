//! The ELBO in the course of the fit.

use maud::{Markup, html};
use vi_stats::Fit;

use crate::chart::{Chart, Scale};
use crate::sample::{drawable, extent};

const MOST_STRETCHES: usize = 300;
/// The least height of a chart, in nats. On a finer scale, a settled trace would seem to climb.
const LEAST_SPAN: f64 = 1.0;

pub fn section(fit: &Fit) -> Markup {
    let entries = fit.elbo_trace().iter().enumerate().filter(|(_, elbo)| drawable(**elbo));
    let points: Vec<[f64; 2]> = entries.map(|(entry, &elbo)| [entry as f64 + 1.0, elbo]).collect();
    if points.is_empty() {
        return html! {};
    }
    // Stochastic methods record one entry for several steps.
    let by_step = fit.elbo_trace().len() == fit.iterations();
    let across = if by_step { "Iteration" } else { "Entry of the trace" };
    html! {
        section {
            h2 { "Convergence" }
            figure {
                div.pair {
                    (chart(&points, across, "ELBO, whole run"))
                    @if let Some(start) = close_up(&points) {
                        (chart(&points[start..], across, "ELBO, after the first climb"))
                    }
                }
                figcaption {
                    "The ELBO should end level; it is level throughout if the start was good. If it "
                    "is still climbing at the end, the fit needed more iterations."
                }
            }
        }
    }
}

/// Where the trace has made 99% of its climb, or else its middle; `None` if the rest of it can be
/// read on the scale of the whole.
fn close_up(points: &[[f64; 2]]) -> Option<usize> {
    let range = |points: &[[f64; 2]]| extent(points.iter().map(|point| point[1]));
    let ([low, high], middle) = (range(points)?, points.len() / 2);
    let [later_low, later_high] = range(&points[middle..])?;
    // Against the later half as well, as one wild first value makes any other look like the top.
    let floor = later_low - (0.01 * (later_low - low)).min(30.0 * (later_high - later_low) + 10.0);
    let start = points.iter().rposition(|point| point[1] < floor).map_or(0, |last| last + 1);
    let [rest_low, rest_high] = range(&points[start..])?;
    (high - low > LEAST_SPAN
        && points.len() - start >= 2
        && rest_high - rest_low < 0.25 * (high - low))
        .then_some(start)
}

fn chart(points: &[[f64; 2]], across: &str, title: &str) -> Markup {
    let x = Scale::spanning(points.iter().map(|at| at[0])).padded();
    let heights = points.iter().map(|at| at[1]);
    let floor = extent(heights.clone()).map(|[_, top]| top - LEAST_SPAN);
    let y = Scale::spanning(heights.chain(floor)).padded();
    let mut chart = Chart::new(x.whole(), y).titles(across, title);
    chart.line("c0", envelope(points));
    if points.len() <= 30 {
        chart.dots("c0", points.iter().copied());
    }
    chart.draw(title)
}

/// The lowest and highest point of each stretch, so that thinning hides no spike.
fn envelope(points: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let by_height = |a: &&[f64; 2], b: &&[f64; 2]| a[1].total_cmp(&b[1]);
    let stretches = points.chunks(points.len().div_ceil(MOST_STRETCHES).max(1));
    let extremes =
        stretches.flat_map(|part| [part.iter().min_by(by_height), part.iter().max_by(by_height)]);
    let mut kept: Vec<[f64; 2]> = extremes.flatten().copied().collect();
    kept.sort_by(|a, b| a[0].total_cmp(&b[0]));
    kept.dedup();
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbered(trace: impl IntoIterator<Item = f64>) -> Vec<[f64; 2]> {
        trace.into_iter().zip(1..).map(|(elbo, entry)| [f64::from(entry), elbo]).collect()
    }

    #[test]
    fn the_close_up_skips_every_wild_first_value() {
        let trace = [-1e12, -1e6, -2000.0, -105.0, -101.0, -100.1, -100.0, -100.0];
        assert_eq!(close_up(&numbered(trace)), Some(3));
        assert_eq!(close_up(&numbered((0..50).map(f64::from))), None);
        assert_eq!(close_up(&numbered([3.0; 9])), None);
    }

    #[test]
    fn thinning_keeps_a_spike() {
        let kept = envelope(&numbered((0..100_000).map(|at| f64::from(at == 54_321))));
        assert!(kept.len() <= 2 * MOST_STRETCHES && kept.contains(&[54_322.0, 1.0]));
    }
}
