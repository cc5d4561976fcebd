//! The shape of each leading parameter's posterior.

use maud::{Markup, html};
use vi_math::quantile;

use super::terms::Term;
use crate::chart::{Chart, Scale};
use crate::sample::{drawables, thin};
use crate::text;

const MOST_PLOTS: usize = 24;
/// Fewer draws show only the kernel.
const FEWEST_DRAWS: usize = 20;
const MOST_DRAWS: usize = 5000;
const STEPS: u32 = 80;

pub fn section(terms: &[Term]) -> Markup {
    let plots: Vec<Markup> = terms.iter().filter_map(plot).take(MOST_PLOTS).collect();
    html! {
        @if !plots.is_empty() {
            section {
                h2 { "Densities" }
                p.note {
                    "Smoothed from the draws, with the central 95% shaded."
                    @if plots.len() < terms.len() {
                        " Shown: " (plots.len()) " of the " (terms.len()) " leading parameters."
                    }
                }
                div.multiples { @for plot in plots { (plot) } }
            }
        }
    }
}

fn plot(term: &Term) -> Option<Markup> {
    let curve = kernel_density(thin(&drawables(&term.draws()), MOST_DRAWS))?;
    let x = Scale::spanning(curve.iter().map(|point| point[0]));
    let y = Scale::heights(curve.iter().map(|point| point[1])).unmarked();
    let mut central = curve.clone();
    central.retain(|point| (term.summary.lower..=term.summary.upper).contains(&point[0]));
    let name = text::name(&term.summary.name);
    let mut chart = Chart::new(x, y).titles("", &name).small();
    chart.area("band", &central);
    chart.line("c0", curve);
    Some(chart.draw(&format!("Posterior density of {name}")))
}

/// A Gaussian kernel estimate, up to a factor; `None` if the draws are too few or all but equal.
fn kernel_density(mut draws: Vec<f64>) -> Option<Vec<[f64; 2]>> {
    let [least, low, first, third, high, greatest] =
        [0.0, 0.002, 0.25, 0.75, 0.998, 1.0].map(|level| quantile(&mut draws, level));
    if draws.len() < FEWEST_DRAWS || high <= low {
        return None;
    }
    // A heavy tail is cut, or the peak would be a sliver.
    let reach = if third > first { 6.0 * (third - first) } else { f64::INFINITY };
    let (low, high) = (low.max(first - reach), high.min(third + reach));
    let step = (high - low) / f64::from(STEPS);
    // Silverman's rule, with a spread that tails do not inflate.
    let spread = ((third - first) / 1.34).min((high - low) / 4.0);
    let bandwidth = (1.06 * spread * (draws.len() as f64).powf(-0.2)).max(step);
    let point = |at: u32| {
        let x = low + f64::from(at) * step;
        // Mirrored at the extremes, so that a density that ends at a bound does not sag there.
        let images =
            draws.iter().flat_map(|&draw| [draw, 2.0 * least - draw, 2.0 * greatest - draw]);
        let near = images.map(|draw| (x - draw) / bandwidth).filter(|z| z.abs() < 5.0);
        [x, near.map(|z| (-0.5 * z * z).exp()).sum()]
    };
    Some((0..=STEPS).map(point).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_uniform_density_is_flat_to_its_ends() {
        let curve = kernel_density((0..2000).map(f64::from).collect()).unwrap();
        assert!(curve.iter().all(|point| (point[1] / curve[40][1] - 1.0).abs() < 0.01));
    }
}
