//! A triangular (Knothe-Rosenblatt) transport, fitted to weighted draws in a Gaussian's coordinates.
//!
//! Each coordinate gets a location and a scale that depend on the earlier ones, and a monotone warp
//! that can give either side an exponential tail. The order is the model's own, in which a scale
//! usually comes before what it governs. A poor fit costs effective draws, and never correctness.

use vi_math::simd::{add_scaled, dot, vectorized};
use vi_math::special::{exp, ln};

/// A term is kept if it is this many standard errors from zero, or √(2 ln n) among n, which noise
/// seldom reaches. Chosen.
const SIGNIFICANT: f64 = 2.5;
/// The sd of |z| over its mean, for a normal z.
const SD_OF_SIZE: f64 = 0.76;
/// A conditional log scale is held within this of zero, since beyond the draws it is a guess. Chosen.
const MAX_LOG_SCALE: f64 = 1.5;
/// Draws that are mapped together, and stay in cache.
const BLOCK: usize = 256;

#[derive(Clone)]
pub(crate) struct Warp(Vec<Conditional>);

/// u = mean + location + exp(log scale) × (centre + sd × r), where the residual r is skewed noise.
///
/// Each coordinate offers later ones two uncorrelated features: its residual, and a hinge of that.
#[derive(Clone)]
struct Conditional {
    mean: f64,
    /// Features, by position, and their coefficients.
    location: Vec<(usize, f64)>,
    log_scale: Vec<(usize, f64)>,
    centre: f64,
    sd: f64,
    skew: Option<Skew>,
    /// The mean of √(1 + r²), its slope in r, and the inverse of the sd that is left.
    hinge: [f64; 3],
}

impl Warp {
    /// From whitened `rows`, whose `weights` sum to 1 and are worth `effective` draws.
    pub fn fitted(rows: &[f64], weights: &[f64], effective: f64) -> Option<Self> {
        let dimension = rows.len() / weights.len();
        let (mut features, mut conditionals) = (Vec::new(), Vec::new());
        for j in 0..dimension {
            let column = rows.chunks_exact(dimension).map(|row| row[j]).collect();
            let candidates = (4 * j + 1) as f64;
            let least = (2.0 * candidates.ln()).sqrt().max(SIGNIFICANT) / effective.sqrt();
            conditionals.push(vectorized(
                #[inline(always)]
                || Conditional::fitted(column, weights, least, &mut features),
            )?);
        }
        Some(Self(conditionals))
    }

    /// Turns `rows` of noise into whitened points, and returns the log determinant at each.
    pub fn forward(&self, rows: &mut [f64]) -> Vec<f64> {
        self.map(rows, true)
    }

    /// The inverse of [`forward`](Self::forward), with the same log determinants.
    pub fn inverse(&self, rows: &mut [f64]) -> Vec<f64> {
        self.map(rows, false)
    }

    fn map(&self, rows: &mut [f64], is_forward: bool) -> Vec<f64> {
        let dimension = self.0.len();
        let mut determinants = Vec::with_capacity(rows.len() / dimension);
        let mut features = vec![[0.0; BLOCK]; 2 * dimension];
        for rows in rows.chunks_mut(BLOCK * dimension) {
            let (mut column, mut logs) = ([0.0; BLOCK], [0.0; BLOCK]);
            for (j, conditional) in self.0.iter().enumerate() {
                column
                    .iter_mut()
                    .zip(rows.chunks_exact(dimension))
                    .for_each(|(x, row)| *x = row[j]);
                let features = &mut features[..2 * j + 2];
                vectorized(
                    #[inline(always)]
                    || conditional.map(&mut column, &mut logs, features, is_forward),
                );
                rows.chunks_exact_mut(dimension).zip(&column).for_each(|(row, x)| row[j] = *x);
            }
            determinants.extend(&logs[..rows.len() / dimension]);
        }
        determinants
    }
}

impl Conditional {
    /// Adds its own two to the earlier coordinates' `features`. An effect below `least` sds is noise.
    #[inline(always)]
    fn fitted(
        mut values: Vec<f64>,
        weights: &[f64],
        least: f64,
        features: &mut Vec<Vec<f64>>,
    ) -> Option<Self> {
        let mut weighted = vec![0.0; values.len()];
        let (mean, spread) = centred(&mut values, weights, &mut weighted);
        let mut location = Vec::new();
        for (position, feature) in features.iter().enumerate() {
            let slope = dot(&weighted, feature);
            if slope.abs() > least * spread {
                location.push((position, slope));
                add_scaled(&mut values, -slope, feature);
                weigh(&values, weights, &mut weighted);
            }
        }

        for x in &mut weighted {
            *x = x.abs();
        }
        let (size, mut log_scale) = (vi_math::simd::sum(&weighted), Vec::new());
        for (position, feature) in features.iter().enumerate() {
            let slope = dot(&weighted, feature) / size;
            if slope.abs() > least * SD_OF_SIZE {
                log_scale.push((position, slope));
            }
        }
        if !log_scale.is_empty() {
            weighted.fill(0.0);
            for &(position, slope) in &log_scale {
                add_scaled(&mut weighted, slope, &features[position]);
            }
            for (x, log) in values.iter_mut().zip(&weighted) {
                *x *= exp(-log.clamp(-MAX_LOG_SCALE, MAX_LOG_SCALE));
            }
        }

        let (centre, sd) = centred(&mut values, weights, &mut weighted);
        let mut hinges = vec![0.0; values.len()];
        for (x, hinge) in values.iter_mut().zip(&mut hinges) {
            *x *= 1.0 / sd;
            *hinge = x.mul_add(*x, 1.0).sqrt();
        }
        let slope = dot(&weighted, &hinges) / sd;
        add_scaled(&mut hinges, -slope, &values);
        let (level, rest) = centred(&mut hinges, weights, &mut weighted);
        for hinge in &mut hinges {
            *hinge *= 1.0 / rest;
        }
        let (skew, hinge) = (Skew::fitted(&values, weights, least), [level, slope, 1.0 / rest]);
        features.extend([values, hinges]);
        (sd.is_normal() && rest.is_normal()).then_some(Self {
            mean,
            location,
            log_scale,
            centre,
            sd,
            skew,
            hinge,
        })
    }

    /// Maps `column`, adds to the log determinants in `logs`, and writes the last two `features`.
    #[inline(always)]
    fn map(
        &self,
        column: &mut [f64; BLOCK],
        logs: &mut [f64; BLOCK],
        features: &mut [[f64; BLOCK]],
        is_forward: bool,
    ) {
        let [earlier @ .., residuals, hinges] = features else { return };
        let (mut locations, mut scales) = ([self.mean; BLOCK], [0.0; BLOCK]);
        for (totals, terms) in [(&mut locations, &self.location), (&mut scales, &self.log_scale)] {
            for &(position, slope) in terms {
                add_scaled(totals, slope, &earlier[position]);
            }
        }
        let log_sd = self.sd.ln();
        for i in 0..BLOCK {
            scales[i] = scales[i].clamp(-MAX_LOG_SCALE, MAX_LOG_SCALE);
            logs[i] += log_sd + scales[i];
        }
        if self.log_scale.is_empty() {
            scales.fill(1.0);
        } else {
            for scale in &mut scales {
                *scale = exp(*scale);
            }
        }
        if !is_forward {
            for i in 0..BLOCK {
                column[i] = ((column[i] - locations[i]) / scales[i] - self.centre) / self.sd;
            }
            *residuals = *column;
        }
        if let Some(skew) = self.skew {
            for i in 0..BLOCK {
                let slope;
                (column[i], slope) =
                    if is_forward { skew.forward(column[i]) } else { skew.inverse(column[i]) };
                logs[i] += ln(slope);
            }
        }
        if is_forward {
            *residuals = *column;
            for i in 0..BLOCK {
                column[i] = locations[i] + scales[i] * (self.centre + self.sd * column[i]);
            }
        }
        let [level, slope, scale] = self.hinge;
        for (hinge, r) in hinges.iter_mut().zip(residuals) {
            *hinge = (r.mul_add(*r, 1.0).sqrt() - level - slope * *r) * scale;
        }
    }
}

#[inline(always)]
fn weigh(values: &[f64], weights: &[f64], weighted: &mut [f64]) {
    for ((product, x), weight) in weighted.iter_mut().zip(values).zip(weights) {
        *product = x * weight;
    }
}

/// Centres `values`, leaves them times their weights in `weighted`, and returns their mean and sd.
#[inline(always)]
fn centred(values: &mut [f64], weights: &[f64], weighted: &mut [f64]) -> (f64, f64) {
    let mean = dot(values, weights);
    for x in &mut *values {
        *x -= mean;
    }
    weigh(values, weights, weighted);
    (mean, dot(values, weighted).sqrt())
}

/// A monotone map of standard normal noise, whose slope changes linearly to either side of zero. A
/// rising slope makes the tail exponential. A falling one levels off, and the tail stays normal.
#[derive(Clone, Copy)]
struct Skew {
    median: f64,
    slope: f64,
    /// The slope's change with the distance: below zero, and above.
    bends: [f64; 2],
}

impl Skew {
    /// Where a falling slope levels off, and the least share of it that is then left. Chosen.
    const KNOT: f64 = 2.0;
    const FLATTEST: f64 = 0.3;

    /// Through the quantiles of standardised `values` at -2 to 2 sds. None if they look normal.
    fn fitted(values: &[f64], weights: &[f64], least: f64) -> Option<Self> {
        /// Each normal quantile, its level, and its standard error from one draw.
        const POINTS: [(f64, f64, f64); 5] = [
            (-2.0, 0.02275, 2.5),
            (-1.0, 0.15866, 1.3),
            (0.0, 0.5, 1.1),
            (1.0, 0.84134, 1.3),
            (2.0, 0.97725, 2.5),
        ];
        /// A histogram out to 8 sds spares the sorting.
        const BINS: usize = 512;
        const PER_SD: f64 = 32.0;
        let mut masses = [0.0; BINS];
        for (x, weight) in values.iter().zip(weights) {
            masses[((x * PER_SD + 0.5 * BINS as f64) as u32 as usize).min(BINS - 1)] += weight;
        }
        let (mut bin, mut below) = (0, 0.0);
        let found = POINTS.map(|(_, level, _)| {
            while bin + 1 < BINS && below + masses[bin] < level {
                (below, bin) = (below + masses[bin], bin + 1);
            }
            (bin as f64 + (level - below) / masses[bin] - 0.5 * BINS as f64) / PER_SD
        });
        let [lowest, low, median, high, highest] = found;
        let slope = (high - low - 0.25 * (highest - lowest)).max(0.125 * (high - low));
        let steepest_fall = (Self::FLATTEST - 1.0) * slope / Self::KNOT;
        let bends = [median - lowest, highest - median]
            .map(|reach| (0.5 * reach - slope).max(steepest_fall));
        let differs = found.iter().zip(POINTS).any(|(x, (z, _, sd))| (x - z).abs() > least * sd);
        (differs && slope.is_normal()).then_some(Self { median, slope, bends })
    }

    /// The bend on the side of `offset`, and how far it goes.
    #[inline(always)]
    fn side(self, offset: f64) -> (f64, f64) {
        let bend = if offset < 0.0 { self.bends[0] } else { self.bends[1] };
        (bend, if bend < 0.0 { Self::KNOT } else { 1e100 })
    }

    /// The value, and the slope there.
    #[inline(always)]
    fn forward(self, noise: f64) -> (f64, f64) {
        let (bend, knot) = self.side(noise);
        let bent = if noise.abs() < knot { noise.abs() } else { knot };
        let slope = self.slope + bend * bent;
        let distance = 0.5 * (self.slope + slope) * bent + slope * (noise.abs() - bent);
        (self.median + distance.copysign(noise), slope)
    }

    /// The noise, and the slope of [`forward`](Self::forward) there.
    #[inline(always)]
    fn inverse(self, value: f64) -> (f64, f64) {
        let offset = value - self.median;
        let (bend, knot) = self.side(offset);
        let reach = (self.slope + 0.5 * bend * knot) * knot;
        let bent = if offset.abs() < reach { offset.abs() } else { reach };
        let slope = (self.slope * self.slope + 2.0 * bend * bent).sqrt();
        let distance = 2.0 * bent / (self.slope + slope) + (offset.abs() - bent) / slope;
        (distance.copysign(offset), slope)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_inverse_and_the_determinant_are_those_of_the_map() {
        let mut rng = vi_runtime::Rng::new(0);
        let draw = |_| {
            let x = (-rng.uniform().ln()).ln();
            [x, x.abs() + (0.3 * x).exp() * rng.normal().abs()]
        };
        let rows = Vec::from_iter((0..4000).flat_map(draw));
        let warp = Warp::fitted(&rows, &[1.0 / 4000.0; 4000], 4000.0).unwrap();
        let last = &warp.0[1];
        assert!(last.skew.is_some() && !last.location.is_empty() && !last.log_scale.is_empty());

        const STEP: f64 = 1e-6;
        for noise in rng.normals(600).chunks(2) {
            let [a, b] = [3.0 * noise[0], 3.0 * noise[1]];
            let mut points = [a, b, a + STEP, b, a, b + STEP];
            let log = warp.forward(&mut points)[0];
            let area = (points[2] - points[0]) * (points[5] - points[1]) / (STEP * STEP);
            assert!((area.ln() - log).abs() < 1e-4);
            assert!((warp.inverse(&mut points)[0] - log).abs() < 1e-9);
            assert!((points[0] - a).abs() + (points[1] - b).abs() < 1e-9);
        }
    }
}
