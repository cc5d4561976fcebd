//! Standard normals beside which 1% to 20% of the mass is hidden, in a shape that lies along no coordinate.

use vi_core::{Auto, Error, LogDensity, Rng, Verdict};
use vi_stats::simd::{add_scaled, dot};

use crate::Score;

const DIMENSIONS: [usize; 4] = [2, 3, 5, 10];
const FUNNEL_PARTS: usize = 6;

/// What is hidden.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    /// Through the centre, up to 20 times as long as the bulk and 16 times as thin.
    Ridge,
    /// The like, leading away to one side.
    Arm,
    /// Up to 16 times as wide, in two directions or more.
    Slab,
    /// An arm that narrows as it goes.
    Funnel,
}

impl Shape {
    /// Each of them.
    pub const ALL: [Self; 4] = [Self::Ridge, Self::Arm, Self::Slab, Self::Funnel];
}

/// Counts of fits.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    /// Those that are called so.
    pub reliable: usize,
    /// Those of them that match.
    pub matching: usize,
    /// Those of them that are wrong.
    pub wrong: usize,
}

/// A Gaussian along the axes, whose mean is on the first.
struct Part {
    weight: f64,
    offset: f64,
    sds: Vec<f64>,
}

struct Hidden {
    /// Orthonormal.
    axes: Vec<Vec<f64>>,
    parts: Vec<Part>,
}

impl Hidden {
    fn new(shape: Shape, dimension: usize, rng: &mut Rng) -> Self {
        let mut axes: Vec<Vec<f64>> = Vec::new();
        for _ in 0..dimension {
            let mut axis = rng.normals(dimension);
            for other in &axes {
                let overlap = dot(other, &axis);
                add_scaled(&mut axis, -overlap, other);
            }
            let length = dot(&axis, &axis).sqrt();
            axes.push(axis.iter().map(|x| x / length).collect());
        }
        let mut within = |low: f64, high: f64| low + (high - low) * rng.uniform();
        let (mass, across) = (10_f64.powf(within(-2.0, -0.7)), within(1.0, dimension as f64));
        let part = |weight: f64, offset: f64, length: f64, width: f64| {
            let mut sds = vec![1.0; dimension];
            sds[..=across as usize].fill(width);
            sds[0] = length;
            Part { weight, offset, sds }
        };
        let mut parts = vec![part(1.0 - mass, 0.0, 1.0, 1.0)];
        match shape {
            Shape::Ridge => {
                let [length, width] = [within(0.4, 1.3), within(-1.2, -0.1)];
                parts.push(part(mass, 0.0, 10_f64.powf(length), 10_f64.powf(width)));
            }
            Shape::Arm => {
                let (length, gap) = (10_f64.powf(within(0.0, 0.8)), within(1.0, 4.0));
                parts.push(part(mass, 2.0 * length + gap, length, 10_f64.powf(within(-1.0, 0.0))));
            }
            Shape::Slab => {
                let width = 10_f64.powf(within(0.4, 1.2));
                parts.push(part(mass, 0.0, width, width));
            }
            Shape::Funnel => {
                let (rate, weight) = (within(0.1, 0.6), mass / FUNNEL_PARTS as f64);
                let steps = (1..=FUNNEL_PARTS).map(|step| step as f64);
                parts.extend(steps.map(|at| part(weight, 1.0 + 1.5 * at, 1.0, (-rate * at).exp())));
            }
        }
        Self { axes, parts }
    }

    fn mean_and_sd(&self, coordinate: usize) -> (f64, f64) {
        let (mut mean, mut square) = (0.0, 0.0);
        for Part { weight, offset, sds } in &self.parts {
            let centre = offset * self.axes[0][coordinate];
            let spreads =
                self.axes.iter().zip(sds).map(|(axis, sd)| (axis[coordinate] * sd).powi(2));
            mean += weight * centre;
            square += weight * (centre * centre + spreads.sum::<f64>());
        }
        (mean, (square - mean * mean).sqrt())
    }
}

impl LogDensity for Hidden {
    fn dimension(&self) -> usize {
        self.axes.len()
    }

    fn name(&self, coordinate: usize) -> String {
        format!("x{coordinate}")
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let (mut values, mut gradients) = (Vec::new(), vec![0.0; points.len()]);
        let rows = points.chunks(self.dimension()).zip(gradients.chunks_mut(self.dimension()));
        for (point, gradient) in rows {
            let along = Vec::from_iter(self.axes.iter().map(|axis| dot(axis, point)));
            let score = |part: &Part, at: usize| {
                (along[at] - if at == 0 { part.offset } else { 0.0 }) / part.sds[at]
            };
            let log = |part: &Part| {
                let squares = (0..along.len()).map(|at| score(part, at).powi(2)).sum::<f64>();
                (part.weight / part.sds.iter().product::<f64>()).ln() - 0.5 * squares
            };
            let logs = Vec::from_iter(self.parts.iter().map(log));
            let value = vi_stats::log_sum_exp(&logs);
            for (part, share) in self.parts.iter().zip(logs.iter().map(|log| (log - value).exp())) {
                for (at, axis) in self.axes.iter().enumerate() {
                    add_scaled(gradient, -share * score(part, at) / part.sds[at], axis);
                }
            }
            values.push(value);
        }
        Ok((values, gradients))
    }
}

/// Fits `count` random densities of one `shape`, against their exact moments.
pub fn run(shape: Shape, count: u64, method: &Auto) -> Result<Tally, Error> {
    let mut tally = Tally::default();
    for (seed, &dimension) in (0..count).zip(DIMENSIONS.iter().cycle()) {
        let density = Hidden::new(shape, dimension, &mut Rng::new(seed).fork());
        let fit = method.clone().seed(seed).fit_density(&density)?;
        let score = |coordinate: usize| {
            let (found, (mean, sd)) =
                (fit.summary(&density.name(coordinate))?, density.mean_and_sd(coordinate));
            let mean_error = (found.mean - mean).abs() / sd;
            Ok(Score { mean_error, sd_error: (found.sd / sd).ln().abs() })
        };
        let score = Score::worst(&(0..dimension).map(score).collect::<Result<Vec<_>, Error>>()?);
        if fit.verdict() == Verdict::Reliable {
            tally.reliable += 1;
            tally.matching += usize::from(score.matches());
            tally.wrong += usize::from(score.is_wrong());
        }
    }
    Ok(tally)
}
