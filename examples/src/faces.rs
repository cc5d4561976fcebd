//! The Frey faces, and pictures of their factors.

use std::error::Error;
use std::path::Path;

use elbo::Fit;
use elbo::Matrix;
use plotters::coord::Shift;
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
            let pixels = Vec::from_iter(beta[k..].iter().step_by(rank).copied());
            draw_face(&page, (GAP + k * step, row * line + CAPTION), ZOOM, &pixels)?;
        }
    }
    Ok(page.present()?)
}

/// Draws a square grid of `faces`, row by row, and beside it the `points` that it spans from -`reach` to `reach`.
pub fn draw_plane(
    path: &Path,
    faces: &[f64],
    points: &[[f64; 2]],
    reach: f64,
) -> Result<(), Box<dyn Error>> {
    let count = (faces.len() / (WIDTH * HEIGHT)).isqrt();
    let (width, height) = (2 * count * WIDTH, 2 * count * HEIGHT);
    let page = SVGBackend::new(path, ((width + height + 2 * GAP) as u32, height as u32))
        .into_drawing_area();
    page.fill(&WHITE)?;
    for (at, face) in faces.chunks_exact(WIDTH * HEIGHT).enumerate() {
        draw_face(&page, (2 * WIDTH * (at % count), 2 * HEIGHT * (at / count)), 2, face)?;
    }
    let (left, place) =
        ((width + GAP) as i32, |x: f64| ((0.5 + 0.5 * x / reach) * height as f64) as i32);
    page.draw(&Rectangle::new([(left, 0), (left + height as i32, height as i32 - 1)], BLACK))?;
    for &[x, y] in points.iter().filter(|point| point.iter().all(|x| x.abs() < reach)) {
        page.draw(&Circle::new((left + place(x), place(-y)), 2, BLUE.mix(0.4).filled()))?;
    }
    Ok(page.present()?)
}

/// From black at 0 to white at its largest.
fn draw_face(
    page: &DrawingArea<SVGBackend, Shift>,
    (left, top): (usize, usize),
    zoom: usize,
    pixels: &[f64],
) -> Result<(), Box<dyn Error>> {
    let brightest = pixels.iter().fold(0.0, |most: f64, &pixel| most.max(pixel));
    for (at, pixel) in pixels.iter().enumerate() {
        let (x, y) = ((left + at % WIDTH * zoom) as i32, (top + at / WIDTH * zoom) as i32);
        let grey = (255.0 * pixel / brightest) as u8;
        let corners = [(x, y), (x + zoom as i32, y + zoom as i32)];
        page.draw(&Rectangle::new(corners, RGBColor(grey, grey, grey).filled()))?;
    }
    Ok(())
}
