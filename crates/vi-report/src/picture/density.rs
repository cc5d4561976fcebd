//! A mixture's density over the histogram of one column.

use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use crate::bins::Bins;
use crate::chart::{COLOURS, Chart, Scale, colour, legend};
use crate::sample::{all_whole, bulk, drawable, drawables, extent, largest, rounded, thin};
use crate::text;

const MOST_GRID_POINTS: usize = 300;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Density {
    axis: String,
    bins: Bins,
    /// The share of the observed values in each bin.
    observed: Vec<f64>,
    grid: Vec<f64>,
    /// The sum over all components, listed or not.
    total: Vec<f64>,
    components: usize,
    /// Heaviest first.
    curves: Vec<Curve>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Curve {
    number: usize,
    density: Vec<f64>,
}

impl Density {
    pub fn new(axis: &str, observed: &[f64], grid: &[f64], components: &[Vec<f64>]) -> Self {
        let mut observed = drawables(observed);
        let range = bulk(&mut observed).or(extent(grid.iter().copied())).unwrap_or([0.0, 1.0]);
        let whole = !observed.is_empty() && all_whole(&observed);
        let (bins, count) = Bins::over(range, observed.len(), whole);

        let known = |at: &usize| {
            let has_value = |curve: &Vec<f64>| curve.get(*at).is_some_and(|&y| drawable(y));
            drawable(grid[*at]) && components.iter().all(has_value)
        };
        let mut kept = thin(&Vec::from_iter((0..grid.len()).filter(known)), MOST_GRID_POINTS);
        kept.sort_by(|&a, &b| grid[a].total_cmp(&grid[b]));
        let sampled = |value: &dyn Fn(usize) -> f64| -> Vec<f64> {
            let spread = Scale::spanning(kept.iter().map(|&at| value(at))).span();
            kept.iter().map(|&at| rounded(value(at), spread)).collect()
        };
        let mass = |curve: &Vec<f64>| kept.iter().map(|&at| curve[at]).sum();
        let masses: Vec<f64> = components.iter().map(mass).collect();
        let curve = |k: usize| Curve { number: k + 1, density: sampled(&|at| components[k][at]) };
        Self {
            axis: text::name(axis),
            bins,
            observed: bins.shares(count, &observed),
            grid: sampled(&|at| grid[at]),
            total: sampled(&|at| components.iter().map(|curve| curve[at]).sum()),
            components: components.len(),
            curves: largest(&masses, COLOURS).into_iter().map(curve).collect(),
        }
    }

    pub fn draw(&self) -> Markup {
        let bars = self.observed.iter().map(|share| share / self.bins.width());
        let binned = self.bins.scale(self.observed.len());
        let x = Scale::spanning(self.grid.iter().copied().chain([binned.low(), binned.high()]));
        let y = Scale::heights(bars.clone().chain(self.total.iter().copied()));
        let mut chart = Chart::new(x, y).titles(&self.axis, "Density");
        let on_grid = |density: &[f64]| -> Vec<[f64; 2]> {
            self.grid.iter().zip(density).map(|(&x, &y)| [x, y]).collect()
        };
        chart.boxes("data", bars.enumerate().map(|(bin, top)| [self.bins.edges(bin), [0.0, top]]));
        let mut keys =
            vec![("data".to_owned(), "Observed".to_owned()), ("total".into(), "Mixture".into())];
        for (rank, curve) in self.curves.iter().enumerate() {
            chart.line(&colour(rank), on_grid(&curve.density));
            keys.push((colour(rank), format!("Component {}", curve.number)));
        }
        chart.line("total", on_grid(&self.total));
        html! {
            div.tall { (chart.draw("The fitted density over a histogram of the data")) }
            (legend(keys))
            figcaption {
                "Each component's density is scaled by its weight. Their sum should follow the "
                "histogram."
                (text::part_shown(self.curves.len(), self.components, "components, the heaviest"))
            }
        }
    }
}
