//! The picture of accuracy against time.

use std::path::Path;

use plotters::prelude::*;

use crate::{Failure, Score};

pub const COLOURS: [RGBColor; 4] =
    [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(204, 121, 167)];
/// Larger errors are drawn at this height, so that they do not flatten the rest.
const CEILING: f64 = 100.0;
pub const FONT: (&str, u32) = ("sans-serif", 15);

/// One method's seconds and score on each posterior.
pub struct Series {
    pub name: &'static str,
    pub points: Vec<(f64, Score)>,
}

/// Labels only the powers of ten.
pub fn decade(value: &f64) -> String {
    let power = value.log10().round();
    let is_decade = (value.log10() - power).abs() < 1e-6;
    if is_decade { format!("{value:.*}", (-power).max(0.0) as usize) } else { String::new() }
}

pub fn accuracy_against_time(path: &Path, all: &[Series; 4]) -> Result<(), Failure> {
    let place = |&(seconds, score): &(f64, Score)| (seconds, score.share_of_allowed().min(CEILING));
    let places = || all.iter().flat_map(|series| &series.points).map(place);
    let (first, last) = places().fold((1.0_f64, 1.0_f64), |(a, b), (x, _)| (a.min(x), b.max(x)));
    let lowest = places().fold(0.1_f64, |lowest, (_, y)| lowest.min(y));
    let (times, bottom) = (first.max(1e-5) / 2.0..last * 2.0, lowest.max(1e-3) / 1.5);

    let page = SVGBackend::new(path, (760, 460)).into_drawing_area();
    page.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&page)
        .caption("Accuracy against time: one mark for each posterior", ("sans-serif", 20))
        .margin(14)
        .x_label_area_size(44)
        .y_label_area_size(64)
        .build_cartesian_2d(times.clone().log_scale(), (bottom..1.5 * CEILING).log_scale())?;
    let capped = |error: &f64| {
        format!("{}{}", decade(error), if *error > 0.99 * CEILING { "+" } else { "" })
    };
    chart
        .configure_mesh()
        .disable_mesh()
        .x_desc("seconds")
        .y_desc("worst error, in multiples of the error allowed")
        .x_label_formatter(&decade)
        .y_label_formatter(&capped)
        .label_style(FONT)
        .draw()?;
    let matching = [(times.start, bottom), (times.end, 1.0)];
    chart.draw_series([Rectangle::new(matching, BLACK.mix(0.06).filled())])?;
    let caption = Text::new("matches the reference", (8, 5), FONT);
    chart.draw_series([EmptyElement::at((times.start, 1.0)) + caption])?;
    // Shapes as well as colours tell the methods apart.
    let outlines: [&[(i32, i32)]; 4] = [
        &[(-6, -2), (-2, -6), (2, -6), (6, -2), (6, 2), (2, 6), (-2, 6), (-6, 2)],
        &[(-5, -5), (5, -5), (5, 5), (-5, 5)],
        &[(0, -6), (6, 5), (-6, 5)],
        &[(0, -7), (6, 0), (0, 7), (-6, 0)],
    ];
    for ((series, colour), outline) in all.iter().zip(COLOURS).zip(outlines) {
        let mark = move || Polygon::new(outline, colour.mix(0.8).filled());
        chart
            .draw_series(series.points.iter().map(|point| EmptyElement::at(place(point)) + mark()))?
            .label(series.name)
            .legend(move |(x, y)| EmptyElement::at((x + 10, y)) + mark());
    }
    let mut legend = chart.configure_series_labels();
    legend.position(SeriesLabelPosition::UpperRight).label_font(FONT).draw()?;
    Ok(page.present()?)
}
