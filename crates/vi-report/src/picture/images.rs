//! Factors whose columns are pixels.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use crate::chart::Scale;
use crate::text;

const MOST_IMAGES: usize = 48;
const LONGEST_SIDE: usize = 64;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Images {
    width: u32,
    height: u32,
    factors: usize,
    /// Grey levels in base64, row after row. They are made into PNGs only for the page, so that a
    /// saved fit cannot put a file or an address of its own there.
    pixels: Vec<String>,
}

impl Images {
    /// `None` unless every factor has `width` times `height` values.
    pub fn new(factors: &[Vec<f64>], [width, height]: [usize; 2]) -> Option<Self> {
        let area = width.checked_mul(height).filter(|&area| area > 0)?;
        if factors.is_empty() || factors.iter().any(|factor| factor.len() != area) {
            return None;
        }
        let block = width.max(height).div_ceil(LONGEST_SIDE);
        let encode = |factor: &Vec<f64>| {
            let values = shrunk(factor, width, block);
            let scale = Scale::spanning(values.iter().copied().chain([0.0]));
            let level = |&value: &f64| (255.0 * scale.fraction(value)).round() as u8;
            BASE64.encode(values.iter().map(level).collect::<Vec<_>>())
        };
        Some(Self {
            width: width.div_ceil(block) as u32,
            height: height.div_ceil(block) as u32,
            factors: factors.len(),
            pixels: factors.iter().take(MOST_IMAGES).map(encode).collect(),
        })
    }

    pub fn draw(&self) -> Markup {
        html! {
            div.images {
                @for (pixels, number) in self.pixels.iter().zip(1..) {
                    @if let Some(png) = self.png(pixels) {
                        div {
                            img src={ "data:image/png;base64," (BASE64.encode(png)) }
                                alt={ "Factor " (number) };
                            (number)
                        }
                    }
                }
            }
            figcaption {
                "Each factor as an image, on its own scale: white is its greatest value."
                (text::part_shown(self.pixels.len(), self.factors, "factors"))
            }
        }
    }

    fn png(&self, pixels: &str) -> Option<Vec<u8>> {
        let pixels = BASE64.decode(pixels).ok()?;
        if pixels.len() as u64 != u64::from(self.width) * u64::from(self.height) {
            return None;
        }
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, self.width, self.height);
        encoder.set_color(png::ColorType::Grayscale);
        let mut writer = encoder.write_header().ok()?;
        writer.write_image_data(&pixels).ok()?;
        writer.finish().ok()?;
        Some(file)
    }
}

/// The means of squares of `block` pixels a side.
fn shrunk(image: &[f64], width: usize, block: usize) -> Vec<f64> {
    let mut means = Vec::new();
    for band in image.chunks(width * block) {
        for left in (0..width).step_by(block) {
            let columns = left..width.min(left + block);
            let count = columns.len() * band.len() / width;
            let sum: f64 = band.chunks(width).flat_map(|row| &row[columns.clone()]).sum();
            means.push(sum / count as f64);
        }
    }
    means
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_png_holds_the_factor_row_by_row() {
        let images = Images::new(&[vec![0.0, 1.0, 2.0, 3.0, 4.0, 5.0]], [3, 2]).unwrap();
        let file = std::io::Cursor::new(images.png(&images.pixels[0]).unwrap());
        let mut pixels = [0; 6];
        let frame = png::Decoder::new(file).read_info().unwrap().next_frame(&mut pixels).unwrap();
        assert_eq!((frame.width, frame.height, pixels), (3, 2, [0, 51, 102, 153, 204, 255]));
    }

    #[test]
    fn shrinking_averages_ragged_edges_too() {
        let image: Vec<f64> = (1..=9).map(f64::from).collect();
        assert_eq!(shrunk(&image, 3, 2), [3.0, 4.5, 7.5, 9.0]);
    }
}
