//! The review's simulation: five Gaussians in the plane, fitted by the unit-variance mixture. The
//! first argument names the picture.

use std::process::ExitCode;

use elbo::cavi::factors::Normal;
use elbo::cavi::{Cavi, GaussianMixture, Matrix, Rng};
use plotters::prelude::*;

const CLUSTERS: usize = 5;
const PRIOR_SD: f64 = 6.0;

fn main() -> ExitCode {
    vi_examples::run(|| {
        let mut rng = Rng::new(3);
        let mut centres = [(); CLUSTERS].map(|()| [(); 2].map(|()| PRIOR_SD * rng.normal()));
        centres.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let mut simulate = |rows: usize| {
            let points = (0..rows).map(|row| centres[row % CLUSTERS].map(|x| x + rng.normal()));
            Matrix::from_rows(points)?.with_names(["x", "y"])
        };
        let (train, test) = (simulate(1000)?, simulate(1000)?);

        let model = GaussianMixture::unit(CLUSTERS).prior(Normal::new(0.0, PRIOR_SD));
        let fit = model.fit_with(&train, Cavi::new().restarts(10))?;
        println!(
            "{fit}\n\ntrue centres: {centres:.2?}\nELBO by iteration: {:.2?}",
            fit.elbo_trace()
        );
        println!("held-out log predictive: {:.3}", fit.posterior().score(&test)?);

        let path = vi_examples::picture_path("five_clusters.svg");
        let page = SVGBackend::new(&path, (560, 560)).into_drawing_area();
        page.fill(&WHITE)?;
        let reach = 1.05 * train.values().iter().fold(0.0, |reach: f64, x| reach.max(x.abs()));
        let mut chart = ChartBuilder::on(&page)
            .margin(12)
            .set_left_and_bottom_label_area_size(40)
            .build_cartesian_2d(-reach..reach, -reach..reach)?;
        chart.configure_mesh().disable_mesh().x_desc("x").y_desc("y").draw()?;
        let assigned = train.values().chunks(2).zip(fit.posterior().predict(&train)?);
        chart.draw_series(assigned.map(|(point, assignment)| {
            Circle::new((point[0], point[1]), 2, Palette99::pick(assignment.component).filled())
        }))?;
        let cross =
            |mean: &[Normal]| Cross::new((mean[0].mean, mean[1].mean), 6, BLACK.stroke_width(2));
        chart.draw_series(fit.posterior().components().map(cross))?;
        page.present()?;
        println!("The clusters are in {}", path.display());
        Ok(())
    })
}
