//! Ormerod and Wand's two normals for the durations of Old Faithful's eruptions, with the pointwise
//! 95% credible band of the density. The first argument names the picture.

use std::process::ExitCode;

use elbo::cavi::factors::{Gamma, Normal};
use elbo::cavi::{GaussianMixture, Matrix};
use plotters::prelude::*;

fn main() -> ExitCode {
    vi_examples::run(|| {
        let durations = vi_examples::studies::geyser()?;
        let fit = GaussianMixture::normal(2)
            .concentration(0.001)
            .prior((Normal::new(0.0, 1e4), Gamma::new(0.01, 0.01)))
            .fit(&durations)?;
        println!("{fit}");

        let grid = Matrix::column("duration", (0..=250).map(|step| 0.7 + 0.02 * f64::from(step)))?;
        let band = fit.posterior().density_band(&grid, 10_000, 0)?;
        let points = || grid.values().iter().copied().zip(&band);

        let path = vi_examples::picture_path("geyser.svg");
        let page = SVGBackend::new(&path, (720, 420)).into_drawing_area();
        page.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&page)
            .margin(12)
            .x_label_area_size(40)
            .y_label_area_size(50)
            .build_cartesian_2d(0.7..5.7, 0.0..0.9)?;
        chart
            .configure_mesh()
            .disable_mesh()
            .x_desc("duration (minutes)")
            .y_desc("density")
            .draw()?;
        let edge = points()
            .map(|(x, at)| (x, at.upper))
            .chain(points().rev().map(|(x, at)| (x, at.lower)));
        chart.draw_series([Polygon::new(edge.collect::<Vec<_>>(), BLUE.mix(0.2))])?;
        chart.draw_series(LineSeries::new(
            points().map(|(x, at)| (x, at.mean)),
            BLUE.stroke_width(2),
        ))?;
        let tick = |&x: &f64| PathElement::new([(x, 0.0), (x, 0.03)], BLACK.mix(0.4));
        chart.draw_series(durations.values().iter().map(tick))?;
        page.present()?;
        println!("\nThe density and its band are in {}", path.display());
        Ok(())
    })
}
