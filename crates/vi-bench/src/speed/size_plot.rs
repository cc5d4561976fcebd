//! The picture of time and error against size.

use std::ops::Range;
use std::path::Path;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::plot::{COLOURS, FONT, decade};
use crate::{Failure, Score};

/// Larger errors are drawn at this height, so that they do not flatten the rest.
const CEILING: f64 = 10.0;
const FLOOR: f64 = 0.05;

pub struct Point {
    pub size: f64,
    pub seconds: f64,
    pub score: Score,
}

pub struct Curve {
    pub name: &'static str,
    pub points: Vec<Point>,
}

/// With a margin, on a log scale.
fn span(curves: &[Curve], value: fn(&Point) -> f64) -> Range<f64> {
    let values = || curves.iter().flat_map(|curve| &curve.points).map(value);
    values().fold(f64::INFINITY, f64::min) / 1.5..values().fold(0.0, f64::max) * 1.5
}

struct Panel {
    label: &'static str,
    heights: Range<f64>,
    height: fn(&Point) -> f64,
    /// The top of the region that matches, where there is one.
    allowed: Option<f64>,
}

impl Panel {
    fn draw(self, area: &DrawingArea<SVGBackend, Shift>, curves: &[Curve]) -> Result<(), Failure> {
        let sizes = span(curves, |point| point.size);
        let mut chart = ChartBuilder::on(area)
            .margin(14)
            .x_label_area_size(44)
            .y_label_area_size(64)
            .build_cartesian_2d(sizes.clone().log_scale(), self.heights.clone().log_scale())?;
        chart
            .configure_mesh()
            .disable_mesh()
            .x_desc("parameters")
            .y_desc(self.label)
            .x_label_formatter(&decade)
            .y_label_formatter(&decade)
            .label_style(FONT)
            .draw()?;
        for (curve, colour) in curves.iter().zip(COLOURS) {
            let places = curve.points.iter().map(|point| (point.size, (self.height)(point)));
            let style = colour.filled().stroke_width(2);
            chart
                .draw_series(LineSeries::new(places, style).point_size(3))?
                .label(curve.name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style));
        }
        if let Some(top) = self.allowed {
            let matching = [(sizes.start, self.heights.start), (sizes.end, top)];
            chart.draw_series([Rectangle::new(matching, BLACK.mix(0.06).filled())])?;
            let caption = Text::new("matches the exact answer", (8, 5), FONT);
            chart.draw_series([EmptyElement::at((sizes.start, top)) + caption])?;
        }
        let mut legend = chart.configure_series_labels();
        Ok(legend.position(SeriesLabelPosition::UpperLeft).label_font(FONT).draw()?)
    }
}

pub fn draw(path: &Path, curves: &[Curve]) -> Result<(), Failure> {
    let page = SVGBackend::new(path, (900, 380)).into_drawing_area();
    page.fill(&WHITE)?;
    let seconds = |point: &Point| point.seconds;
    let panels = [
        Panel {
            label: "CPU seconds",
            heights: span(curves, seconds),
            height: seconds,
            allowed: None,
        },
        Panel {
            label: "worst error, over the error allowed",
            heights: FLOOR..CEILING,
            height: |point| point.score.share_of_allowed().clamp(FLOOR, CEILING),
            allowed: Some(1.0),
        },
    ];
    for (panel, area) in panels.into_iter().zip(page.split_evenly((1, 2))) {
        panel.draw(&area, curves)?;
    }
    Ok(page.present()?)
}
