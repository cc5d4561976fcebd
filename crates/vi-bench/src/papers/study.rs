//! Held-out score against time.

use std::path::Path;

use plotters::prelude::*;
use vi_core::prelude::{Advi, Error, Fit};

use crate::Failure;

pub struct Curve {
    pub name: String,
    /// Steps, seconds and score.
    pub points: Vec<(usize, f64, f64)>,
}

/// What one study found.
pub struct Study {
    pub curves: Vec<Curve>,
    /// Scores to compare the curves with.
    pub levels: Vec<(&'static str, f64)>,
    pub missed: usize,
    /// What the curves' second and third numbers are.
    pub axes: [&'static str; 2],
}

impl Study {
    pub(super) fn new() -> Self {
        let axes = ["seconds", "held-out log predictive"];
        Self { curves: Vec::new(), levels: Vec::new(), missed: 0, axes }
    }

    pub fn target(&mut self, met: bool, finding: String) {
        println!("  {:<7}{finding}", if met { "met" } else { "FAILED" });
        self.missed += usize::from(!met);
    }

    pub fn note(&self, finding: String) {
        println!("  {:<7}{finding}", "");
    }

    /// Fits by `advi`, and then again, cut off after 1, 4, 16 steps and so on. So every point is
    /// what a user would get, and its time includes the start and the draws. Returns the whole fit
    /// and its score.
    pub(super) fn trace(
        &mut self,
        name: &str,
        advi: Advi,
        fit: impl Fn(Advi) -> Result<Fit, Error>,
        score: impl Fn(&Fit) -> Result<f64, Error>,
    ) -> Result<(Fit, f64), Failure> {
        let point = |fit: &Fit| Ok::<_, Error>((fit.iterations(), fit.seconds(), score(fit)?));
        let whole = fit(advi.clone())?;
        let last = point(&whole)?;
        self.note(format!(
            "{name}: {:.4} in {:.2} s and {} steps, {}",
            last.2,
            last.1,
            last.0,
            whole.verdict()
        ));
        let limits = (0..).map(|rung| 1 << (2 * rung)).take_while(|&limit| 3 * limit < 2 * last.0);
        let points = limits.map(|limit| point(&fit(advi.clone().max_iterations(limit))?));
        let points = points.chain([Ok(last)]).collect::<Result<_, _>>()?;
        self.curves.push(Curve { name: name.into(), points });
        Ok((whole, last.2))
    }
}

pub fn write(path: &Path, study: &Study) -> Result<(), Failure> {
    let mut file = csv::Writer::from_path(path)?;
    let [across, up] =
        study.axes.map(|axis| axis.to_lowercase().replace('-', "").replace(' ', "_"));
    file.write_record(["method", "steps", &across, &up])?;
    for curve in &study.curves {
        for (steps, seconds, score) in &curve.points {
            file.serialize((&curve.name, steps, seconds, score))?;
        }
    }
    for (name, score) in &study.levels {
        file.serialize((name, "", "", score))?;
    }
    Ok(file.flush()?)
}

pub fn plot(path: &Path, title: &str, study: &Study) -> Result<(), Failure> {
    let points = || study.curves.iter().flat_map(|curve| &curve.points);
    let span = |values: &mut dyn Iterator<Item = f64>| {
        let finite = values.filter(|value| value.is_finite());
        finite.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)))
    };
    let levels = || study.levels.iter().map(|level| level.1);
    let (first, last) = span(&mut points().map(|point| point.1));
    let (lowest, highest) = span(&mut points().map(|point| point.2).chain(levels()));
    // Early scores can be so poor that they would flatten the rest.
    let ends = study.curves.iter().filter_map(|curve| curve.points.last());
    let (worst_end, _) = span(&mut ends.map(|point| point.2).chain(levels()));
    let lowest = lowest.max(worst_end - (highest - worst_end).max(0.2 * worst_end.abs()));
    let margin = 0.05 * (highest - lowest) + 1e-4;
    let (times, bottom) = (first / 1.2..last * 1.2, lowest - 8.0 * margin);

    let page = SVGBackend::new(path, (720, 480)).into_drawing_area();
    page.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&page)
        .caption(title, ("sans-serif", 20))
        .margin(14)
        .x_label_area_size(42)
        .y_label_area_size(70)
        .build_cartesian_2d(times.clone().log_scale(), bottom..highest + margin)?;
    // On a log axis, labels at every digit would overlap.
    let sparse = |seconds: &f64| {
        let rounded = format!("{seconds:.0e}");
        let shown = rounded.parse::<f64>().ok().filter(|_| rounded.starts_with(['1', '2', '5']));
        shown.map_or(String::new(), |seconds| seconds.to_string())
    };
    let mut mesh = chart.configure_mesh();
    mesh.disable_mesh()
        .x_desc(study.axes[0])
        .x_label_formatter(&sparse)
        .y_desc(study.axes[1])
        .label_style(("sans-serif", 14))
        .draw()?;
    let key = |style: ShapeStyle| move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style);
    const COLOURS: [(u8, u8, u8); 6] = [
        (0, 114, 178),
        (213, 94, 0),
        (0, 158, 115),
        (204, 121, 167),
        (230, 159, 0),
        (86, 180, 233),
    ];
    for (curve, &(red, green, blue)) in study.curves.iter().zip(COLOURS.iter().cycle()) {
        let colour = RGBColor(red, green, blue);
        let shown =
            curve.points.iter().filter(|point| point.2 >= bottom).map(|point| (point.1, point.2));
        let line = LineSeries::new(shown, colour.filled().stroke_width(2)).point_size(3);
        chart.draw_series(line)?.label(&curve.name).legend(key(colour.stroke_width(2)));
    }
    for &(name, score) in &study.levels {
        let line =
            DashedLineSeries::new([(times.start, score), (times.end, score)], 6, 4, BLACK.into());
        chart.draw_series(line)?.label(name).legend(key(BLACK.into()));
    }
    let mut legend = chart.configure_series_labels();
    legend.position(SeriesLabelPosition::LowerRight).label_font(("sans-serif", 14)).draw()?;
    Ok(page.present()?)
}
