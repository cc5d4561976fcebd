//! The Frey faces, and pictures of their factors.

use std::error::Error;
use std::path::Path;

use elbo::Fit;
use elbo::Matrix;
use plotters::prelude::*;

use crate::Table;

const WIDTH: usize = 20;
const HEIGHT: usize = 28;
const ZOOM: usize = 4;
const GAP: usize = 8;
const CAPTION: usize = 26;

/// 1,965 frames of one face, from the folder named by `ELBO_DATA`.
pub fn frey() -> Result<Matrix, Box<dyn Error>> {
    Table::shared("frey-faces.csv")?.matrix()
}

/// Draws the factors of each named fit in a row, each from black at 0 to white at its largest.
pub fn draw_factors(path: &Path, fits: &[(&str, &Fit)]) -> Result<(), Box<dyn Error>> {
    let (step, line) = (WIDTH * ZOOM + GAP, HEIGHT * ZOOM + CAPTION + GAP);
    let means = |fit: &Fit| {
        Ok(fit.draws().variable("beta")?.summaries().iter().map(|beta| beta.mean).collect())
    };
    let factors = fits
        .iter()
        .map(|(_, fit)| means(fit))
        .collect::<Result<Vec<Vec<f64>>, Box<dyn Error>>>()?;
    let rank = factors.first().map_or(0, Vec::len) / (WIDTH * HEIGHT);
    let size = ((rank * step + GAP) as u32, (fits.len() * line) as u32);
    let page = SVGBackend::new(path, size).into_drawing_area();
    page.fill(&WHITE)?;
    for (row, ((name, _), beta)) in fits.iter().zip(&factors).enumerate() {
        page.draw(&Text::new(*name, (GAP as i32, (row * line + GAP) as i32), ("sans-serif", 18)))?;
        for k in 0..rank {
            let pixels = beta[k..].iter().step_by(rank);
            let brightest = pixels.clone().fold(0.0, |most: f64, &pixel| most.max(pixel));
            for (at, pixel) in pixels.enumerate() {
                let x = (GAP + k * step + at % WIDTH * ZOOM) as i32;
                let y = (row * line + CAPTION + at / WIDTH * ZOOM) as i32;
                let grey = (255.0 * pixel / brightest) as u8;
                let corners = [(x, y), (x + ZOOM as i32, y + ZOOM as i32)];
                page.draw(&Rectangle::new(corners, RGBColor(grey, grey, grey).filled()))?;
            }
        }
    }
    Ok(page.present()?)
}
