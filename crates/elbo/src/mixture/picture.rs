//! What a report shows of a mixture.

use rand::RngExt;
use rand::distr::weighted::WeightedIndex;
use vi_report::{Check, Picture};
use vi_stats::dense::{matrix, product};
use vi_stats::simd::{add_scaled, dot};
use vi_stats::special::LN_SQRT_2PI;
use vi_stats::{Fit, Matrix, Rng, Variable};

use crate::error::Result;
use crate::predictor::mixture::Predictor;
use crate::sampling::{posterior_means, replicates, sample_of};

const DRAWN_ROWS: usize = 2000;
const CHECKED_COLUMNS: usize = 3;
const GRID: usize = 200;
const POWER_STEPS: usize = 50;

/// Of the columns that vary most.
pub fn checks(fit: &Fit, data: &Matrix, seed: u64) -> Result<Vec<Check>> {
    let mut rng = Rng::new(seed);
    let draws = fit.draws().thinned(replicates(CHECKED_COLUMNS * data.rows()));
    let drawn = [draws.variable("weight")?, draws.variable("mean")?, draws.variable("sd")?];
    let moments = data.moments();
    let mut widest = Vec::from_iter(0..data.columns());
    widest.sort_by(|&a, &b| moments[b].1.total_cmp(&moments[a].1));
    let checks = widest.iter().take(CHECKED_COLUMNS).map(|&at| check(drawn, data, at, &mut rng));
    Ok(checks.collect())
}

pub fn picture(predictor: &Predictor, fit: &Fit, data: &Matrix, seed: u64) -> Result<Picture> {
    let mut rng = Rng::new(seed);
    let centre =
        |name| Ok::<_, vi_stats::LookupError>(posterior_means(fit.draws().variable(name)?));
    let (weights, means) = (centre("weight")?, centre("mean")?);
    Ok(if data.columns() == 1 {
        // The median, as an empty component's sd has a long tail.
        let sds: Vec<f64> =
            fit.draws().variable("sd")?.summaries().iter().map(|sd| sd.median).collect();
        density(data, &weights, &means, &sds)
    } else {
        let rows = data.select(sample_of(data.rows(), DRAWN_ROWS, &mut rng))?;
        let labels: Vec<usize> = predictor.assign(fit, &rows)?.iter().map(|row| row.1).collect();
        let plane = Plane::through(&rows, &data.moments(), &mut rng);
        let axes = [plane.axes[0].as_str(), plane.axes[1].as_str()];
        Picture::clusters(
            axes,
            &plane.project(rows.values()),
            &labels,
            &weights,
            &plane.project(&means),
        )
    })
}

/// One column, beside as many rows from each draw of the mixture.
fn check(
    [weights, means, sds]: [&Variable; 3],
    data: &Matrix,
    column: usize,
    rng: &mut Rng,
) -> Check {
    let cells = means.values().chunks(means.size()).zip(sds.values().chunks(sds.size()));
    let replicate = |(weights, (means, sds)): (&[f64], (&[f64], &[f64]))| {
        let components = WeightedIndex::new(weights).ok()?;
        let row = |_| {
            let cell = rng.sample(&components) * data.columns() + column;
            means[cell] + sds[cell] * rng.normal()
        };
        Some((0..data.rows()).map(row).collect())
    };
    let replicated: Vec<Vec<f64>> =
        weights.values().chunks(weights.size()).zip(cells).filter_map(replicate).collect();
    let observed: Vec<f64> = (0..data.rows()).map(|row| data.row(row)[column]).collect();
    Check::new(&data.names()[column], &observed, &replicated)
}

fn density(data: &Matrix, weights: &[f64], means: &[f64], sds: &[f64]) -> Picture {
    let values = data.values();
    let (low, high) = values.iter().fold((values[0], values[0]), |(a, b), &x| (a.min(x), b.max(x)));
    let at = |step: usize| low + (high - low) * (1.1 * step as f64 / GRID as f64 - 0.05);
    let grid: Vec<f64> = (0..=GRID).map(at).collect();
    let curve = |k: usize| {
        let ln_density = |x: &f64| -0.5 * ((x - means[k]) / sds[k]).powi(2) - LN_SQRT_2PI;
        grid.iter().map(|x| weights[k] * ln_density(x).exp() / sds[k]).collect()
    };
    let curves: Vec<Vec<f64>> = (0..weights.len()).map(curve).collect();
    Picture::density(&data.names()[0], values, &grid, &curves)
}

/// Two linear functions of a row, to draw it by.
struct Plane {
    axes: [String; 2],
    origin: Vec<f64>,
    directions: [Vec<f64>; 2],
}

impl Plane {
    /// The two columns, or of more, the first principal components once they are standardised.
    fn through(rows: &Matrix, moments: &[(f64, f64)], rng: &mut Rng) -> Self {
        if let [x, y] = rows.names() {
            let directions = [vec![1.0, 0.0], vec![0.0, 1.0]];
            return Self { axes: [x.clone(), y.clone()], origin: vec![0.0; 2], directions };
        }
        let (origin, scales): (Vec<f64>, Vec<f64>) =
            moments.iter().map(|&(mean, sd)| (mean, if sd > 0.0 { 1.0 / sd } else { 0.0 })).unzip();
        let units = origin.iter().zip(&scales).cycle();
        let standard: Vec<f64> =
            rows.values().iter().zip(units).map(|(x, (mean, scale))| (x - mean) * scale).collect();
        let table = matrix(&standard, rows.rows());
        let mut directions = [(); 2].map(|()| rng.normals(origin.len()));
        for _ in 0..POWER_STEPS {
            directions = directions.map(|direction| {
                let scores = product(table, matrix(&direction, direction.len()));
                product(table.transpose(), matrix(&scores, scores.len()))
            });
            let [first, second] = &mut directions;
            normalise(first);
            let overlap = dot(first, second);
            add_scaled(second, -overlap, first);
            normalise(second);
        }
        let in_raw_units = |direction: Vec<f64>| {
            direction.iter().zip(&scales).map(|(x, scale)| x * scale).collect()
        };
        let axes = [1, 2].map(|number| format!("principal component {number}"));
        Self { axes, directions: directions.map(in_raw_units), origin }
    }

    fn project(&self, rows: &[f64]) -> Vec<[f64; 2]> {
        let point = |row: &[f64]| {
            let offsets: Vec<f64> =
                row.iter().zip(&self.origin).map(|(x, origin)| x - origin).collect();
            [0, 1].map(|axis| dot(&offsets, &self.directions[axis]))
        };
        rows.chunks_exact(self.origin.len()).map(point).collect()
    }
}

fn normalise(vector: &mut [f64]) {
    let length = dot(vector, vector).sqrt().max(f64::MIN_POSITIVE);
    vector.iter_mut().for_each(|x| *x /= length);
}
