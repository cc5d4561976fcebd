//! Rows on two axes, coloured by their component.

use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use crate::chart::{COLOURS, Chart, Scale, colour, legend};
use crate::sample::{MOST_POINTS, drawable, largest, rounded, rounded_points, thin};
use crate::text;

const MOST_CLUSTERS: usize = 30;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Clusters {
    axes: [String; 2],
    rows: usize,
    components: usize,
    /// Heaviest first.
    clusters: Vec<Cluster>,
    /// The points of no listed cluster.
    others: Vec<[f64; 2]>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Cluster {
    number: usize,
    weight: f64,
    centre: Option<[f64; 2]>,
    points: Vec<[f64; 2]>,
}

impl Clusters {
    pub fn new(
        axes: [&str; 2],
        points: &[[f64; 2]],
        labels: &[usize],
        weights: &[f64],
        centres: &[[f64; 2]],
    ) -> Self {
        let placed = |point: &[f64; 2]| point.map(drawable) == [true; 2];
        let rows = points.iter().copied().zip(labels.iter().copied());
        let rows: Vec<_> = rows.filter(|(point, _)| placed(point)).collect();
        let (kept, kept_labels): (Vec<_>, Vec<_>) = thin(&rows, MOST_POINTS).into_iter().unzip();

        // An unused component sits at its prior, which says nothing about the data.
        let used = |component: &usize| weights[*component] >= 0.005 || labels.contains(component);
        let cluster = |component: usize| Cluster {
            number: component + 1,
            weight: rounded(weights[component], 1.0),
            centre: centres.get(component).copied().filter(placed),
            points: Vec::new(),
        };
        let mut clusters: Vec<Cluster> =
            largest(weights, MOST_CLUSTERS).into_iter().filter(used).map(cluster).collect();
        let mut others = Vec::new();
        for (point, label) in rounded_points(&kept).into_iter().zip(kept_labels) {
            let owner = clusters.iter_mut().find(|cluster| cluster.number - 1 == label);
            owner.map_or(&mut others, |cluster| &mut cluster.points).push(point);
        }
        let axes = axes.map(text::name);
        Self { axes, rows: rows.len(), components: weights.len(), clusters, others }
    }

    pub fn draw(&self) -> Markup {
        let points = || self.clusters.iter().flat_map(|one| &one.points).chain(&self.others);
        let [x, y] = [0, 1].map(|axis| {
            let centres = self.clusters.iter().flat_map(|cluster| &cluster.centre);
            Scale::spanning(points().chain(centres).map(|point| point[axis])).padded()
        });
        let mut chart = Chart::new(x, y).titles(&self.axes[0], &self.axes[1]);
        chart.dots("soft grey", self.others.iter().copied());
        // Lightest first, so that the heaviest lie on top.
        for (rank, cluster) in self.clusters.iter().enumerate().rev() {
            chart.dots(&format!("soft {}", colour(rank)), cluster.points.iter().copied());
            if let Some(centre) = cluster.centre {
                chart.badge(&colour(rank), centre, cluster.number);
            }
        }
        let keys = self.clusters.iter().take(COLOURS).enumerate().map(|(rank, cluster)| {
            let weight = text::percent(cluster.weight);
            (colour(rank), format!("Component {}: {weight}", cluster.number))
        });
        let grey = self.clusters.len() > COLOURS || !self.others.is_empty();
        html! {
            div.tall { (chart.draw("The rows, coloured by component")) }
            (legend(keys.chain(grey.then(|| (colour(COLOURS), "Others".to_owned())))))
            figcaption {
                "Each row has the colour of its most probable component. Numbers mark the "
                "components' centres, and the key gives their weights."
                (text::part_shown(points().count(), self.rows, "rows"))
                (text::part_shown(self.clusters.len(), self.components, "components, the heaviest"))
            }
        }
    }
}
