//! Limits that a density has but does not declare, as under Stan's `uniform` on a parameter with no
//! bounds. No guide or chain does well against one, so it is found and transformed away.

use std::sync::Arc;

use vi_core::{Error, LogDensity};
use vi_math::special::{sigmoid, softplus};
use vi_stats::{Draws, Rng};

/// How far from the start a limit is looked for. No exponential overflows there.
const REACH: f64 = 150.0;
/// Halvings that place one to its third decimal.
const HALVINGS: usize = 20;
/// A limit counts only if it is within `EXACTLY` of a multiple of this. One that comes of overflow
/// or rounding never is, and to accept it would make an improper posterior look proper.
const PER_UNIT: f64 = 1000.0;
const EXACTLY: f64 = 1e-9;
/// It is looked at from this many distances, each four times the last. Where rounding makes a density
/// come and go, as that of a probability next to 1 does, any one pair of points can look like a limit.
const GAPS: i32 = 10;
/// Each coordinate costs up to 46 densities, unless it has a limit, so the whole costs their square.
const MOST_COORDINATES: usize = 2000;
/// The other points at which a limit must be the same.
const CONFIRMATIONS: usize = 3;

#[derive(Clone, Copy)]
struct Limit {
    coordinate: usize,
    /// -1 for a lower one, and 1 for an upper one.
    side: f64,
    value: f64,
}

/// A coordinate's range, of which one end may be infinite.
#[derive(Clone, Copy)]
struct Range {
    coordinate: usize,
    low: f64,
    high: f64,
}

impl Range {
    /// The coordinate at a free number, its derivative, the log of that, and the derivative of the log.
    fn at(&self, free: f64) -> [f64; 4] {
        let width = self.high - self.low;
        if width.is_finite() {
            let (share, log) = (sigmoid(free), width.ln() - softplus(free) - softplus(-free));
            [self.low + width * share, log.exp(), log, 1.0 - 2.0 * share]
        } else if self.low.is_finite() {
            [self.low + free.exp(), free.exp(), free, 1.0]
        } else {
            [self.high - (-free).exp(), (-free).exp(), -free, -1.0]
        }
    }

    /// The free number of a `start`, or of a point just inside if that is on a limit.
    fn free(&self, start: f64) -> f64 {
        let margin = (0.25 * (self.high - self.low)).min(0.1);
        let inside = start.clamp(self.low + margin, self.high - margin);
        let log = |gap: f64| if gap.is_finite() { gap.ln() } else { 0.0 };
        log(inside - self.low) - log(self.high - inside)
    }
}

/// A density on free numbers, which map into its limits.
pub struct Limited {
    density: Arc<dyn LogDensity + Send>,
    ranges: Vec<Range>,
}

impl Limited {
    /// None if no coordinate has a fixed limit.
    pub fn find(density: &Arc<dyn LogDensity + Send>) -> Result<Option<Self>, Error> {
        let (start, mut rng) = (density.start(), Rng::new(0));
        let is_sound =
            start.len() == density.dimension() && (1..=MOST_COORDINATES).contains(&start.len());
        if !is_sound || !density.values(&start)?.first().is_some_and(|value| value.is_finite()) {
            return Ok(None);
        }
        let mut limits = located(&**density, &start)?;
        for _ in 0..CONFIRMATIONS {
            let limited = Self::within(density, &limits);
            let free = Vec::from_iter(limited.start().iter().map(|x| x + 0.5 * rng.normal()));
            limits = confirmed(&**density, &limited.placed(&free), limits)?;
        }
        Ok((!limits.is_empty()).then(|| Self::within(density, &limits)))
    }

    fn within(density: &Arc<dyn LogDensity + Send>, limits: &[Limit]) -> Self {
        let range = |own: &[Limit]| {
            let end = |side: f64| {
                own.iter()
                    .find(|limit| limit.side == side)
                    .map_or(side * f64::INFINITY, |limit| limit.value)
            };
            Range { coordinate: own[0].coordinate, low: end(-1.0), high: end(1.0) }
        };
        let ranges = limits.chunk_by(|a, b| a.coordinate == b.coordinate).map(range);
        Self {
            density: Arc::clone(density),
            ranges: ranges.filter(|own| own.low < own.high).collect(),
        }
    }

    /// What the fit says of them.
    pub fn note(&self) -> String {
        let mut ranges =
            Vec::from_iter(self.ranges.iter().map(|Range { coordinate, low, high }| {
                format!("`{}` from {low} to {high}", self.density.name(*coordinate))
            }));
        ranges.dedup();
        format!(
            "The density has limits that it does not declare, and was fitted within them: {}.",
            ranges.join(", ")
        )
    }

    fn placed(&self, free: &[f64]) -> Vec<f64> {
        let mut points = free.to_vec();
        for point in points.chunks_exact_mut(self.dimension()) {
            self.ranges
                .iter()
                .for_each(|own| point[own.coordinate] = own.at(point[own.coordinate])[0]);
        }
        points
    }

    fn with_jacobians(&self, mut values: Vec<f64>, free: &[f64]) -> Vec<f64> {
        for (value, point) in values.iter_mut().zip(free.chunks_exact(self.dimension())) {
            *value += self.ranges.iter().map(|own| own.at(point[own.coordinate])[2]).sum::<f64>();
        }
        values
    }
}

/// Whether there is a density at `base` with each of these coordinates set to its value.
fn has_density(
    density: &dyn LogDensity,
    base: &[f64],
    moves: impl Iterator<Item = (usize, f64)>,
) -> Result<Vec<bool>, Error> {
    let (mut points, mut count) = (Vec::new(), 0);
    for (coordinate, value) in moves {
        points.extend(base);
        points[count * base.len() + coordinate] = value;
        count += 1;
    }
    let mut values = if count == 0 { Vec::new() } else { density.values(&points)? };
    // The fit itself refuses a wrong number of them.
    values.resize(count, 0.0);
    Ok(values.iter().map(|value| value.is_finite()).collect())
}

/// The round numbers nearest to where the density ends along each axis from `start`.
fn located(density: &dyn LogDensity, start: &[f64]) -> Result<Vec<Limit>, Error> {
    let sides = |coordinate: usize| {
        [-1.0, 1.0].map(|side| Limit { coordinate, side, value: start[coordinate] })
    };
    let mut limits = Vec::from_iter((0..start.len()).flat_map(sides));
    let mut step = density.reach().unwrap_or(REACH);
    for halving in 0..=HALVINGS {
        let moves = limits.iter().map(|own| (own.coordinate, own.value + own.side * step));
        let mut are_inside = has_density(density, start, moves)?.into_iter();
        limits.retain_mut(|own| {
            let is_inside = are_inside.next() == Some(true);
            own.value += if is_inside { own.side * step } else { 0.0 };
            halving > 0 || !is_inside
        });
        step /= 2.0;
    }
    limits.iter_mut().for_each(|own| own.value = (own.value * PER_UNIT).round() / PER_UNIT + 0.0);
    confirmed(density, start, limits)
}

/// Those of `limits` at which the density ends cleanly, with the other coordinates at `base`.
fn confirmed(
    density: &dyn LogDensity,
    base: &[f64],
    mut limits: Vec<Limit>,
) -> Result<Vec<Limit>, Error> {
    for gap in (0..GAPS).map(|at| EXACTLY * 4_f64.powi(at)) {
        let beside =
            |own: &Limit| [-gap, gap].map(|gap| (own.coordinate, own.value + own.side * gap));
        let found = has_density(density, base, limits.iter().flat_map(beside))?;
        let mut pairs = found.chunks_exact(2);
        limits.retain(|_| pairs.next() == Some(&[true, false]));
    }
    Ok(limits)
}

impl LogDensity for Limited {
    fn dimension(&self) -> usize {
        self.density.dimension()
    }

    fn name(&self, coordinate: usize) -> String {
        self.density.name(coordinate)
    }

    fn values_and_gradients(&self, free: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let (values, mut gradients) = self.density.values_and_gradients(&self.placed(free))?;
        for (gradient, point) in
            gradients.chunks_exact_mut(self.dimension()).zip(free.chunks_exact(self.dimension()))
        {
            for range in &self.ranges {
                let [_, slope, _, of_log] = range.at(point[range.coordinate]);
                gradient[range.coordinate] = gradient[range.coordinate] * slope + of_log;
            }
        }
        Ok((self.with_jacobians(values, free), gradients))
    }

    fn values(&self, free: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.with_jacobians(self.density.values(&self.placed(free))?, free))
    }

    fn start(&self) -> Vec<f64> {
        let mut start = self.density.start();
        self.ranges.iter().for_each(|own| start[own.coordinate] = own.free(start[own.coordinate]));
        start
    }

    fn reach(&self) -> Option<f64> {
        self.density.reach()
    }

    fn constrain(&self, free: &[f64]) -> Result<Draws, Error> {
        self.density.constrain(&self.placed(free))
    }
}
