//! A balanced Gaussian model with nested factors, of any size, whose posterior is known.
//!
//! Given the three sds everything is Gaussian, and the sds' own posterior depends on the data only
//! through the sums of squares of an analysis of variance.

use vi_core::Rng;
use vi_core::prelude::*;
use vi_models::{CoefficientPrior, Family, Glmm, ScalePrior};

use super::grouped::{Grouped, Layout, Setting};
use super::quadrature::Grid;
use crate::{Case, Failure, Truth};

const ROWS_EACH: usize = 3;
const INTERCEPT_SD: f64 = 10.0;
const SCALE: f64 = 2.5;
/// The outer levels whose effects are scored. The largest error among more would grow by chance.
const SCORED: usize = 10;

pub struct BalancedNest {
    rows: Grouped,
    /// The mean response of each inner level, of each outer level, and of all.
    inner: Vec<f64>,
    outer: Vec<f64>,
    overall: f64,
}

fn means(values: &[f64], span: usize) -> Vec<f64> {
    values.chunks(span).map(|part| part.iter().sum::<f64>() / span as f64).collect()
}

/// Of the values about the means of their parts.
fn squares(values: &[f64], means: &[f64]) -> f64 {
    let parts = values.chunks(values.len() / means.len()).zip(means);
    parts.flat_map(|(part, mean)| part.iter().map(move |value| (value - mean).powi(2))).sum()
}

/// The variance of a row, of an inner level's mean and of an outer level's, each about its parent.
fn variances([sigma, sd_b, sd_a]: [f64; 3]) -> [f64; 3] {
    let inner = sd_b * sd_b + sigma * sigma / ROWS_EACH as f64;
    [sigma * sigma, inner, sd_a * sd_a + inner / 2.0]
}

/// A draw of an effect with the prior Normal(0, `sd`), which is `seen` with this noise `variance`.
fn shrunk(seen: f64, variance: f64, sd: f64, rng: &mut Rng) -> f64 {
    let share = sd * sd / (sd * sd + variance);
    share * seen + (share * variance).sqrt() * rng.normal()
}

impl BalancedNest {
    pub fn draw(outer_levels: usize, rng: &mut Rng) -> Result<Self, Failure> {
        let setting = Setting { slope: 0.0, ..Setting::USUAL };
        let layout = Layout::nested(outer_levels, ROWS_EACH);
        let rows = Grouped::draw(Family::Gaussian, layout, setting, rng)?;
        let inner = means(&rows.y, ROWS_EACH);
        let outer = means(&inner, 2);
        Ok(Self { overall: means(&outer, outer_levels)[0], rows, inner, outer })
    }

    pub fn parameters(&self) -> usize {
        self.inner.len() + self.outer.len() + 4
    }

    fn posterior_of_sds(&self) -> Grid {
        let tiers = [&self.rows.y[..], &self.inner, &self.outer, &[self.overall]];
        let sums = [0, 1, 2].map(|at| squares(tiers[at], tiers[at + 1]));
        let freedoms = [0, 1, 2].map(|at| (tiers[at].len() - tiers[at + 1].len()) as f64);
        Grid::over(2.0 * SCALE, |sds| {
            let variances = variances(sds);
            let of_mean = INTERCEPT_SD.powi(2) + variances[2] / self.outer.len() as f64;
            let deviance = |at: usize| {
                freedoms[at] * variances[at].ln()
                    + sums[at] / variances[at]
                    + (sds[at] / SCALE).powi(2)
            };
            -0.5 * ((0..3).map(deviance).sum::<f64>()
                + of_mean.ln()
                + self.overall.powi(2) / of_mean)
        })
    }

    fn truth(&self) -> Truth {
        let mut names = ["sigma", "sd(b)", "sd(a)", "(Intercept)"].map(String::from).to_vec();
        for a in 1..=SCORED {
            names.extend([format!("a[{a}]"), format!("b[{}]", 2 * a - 1), format!("b[{}]", 2 * a)]);
        }
        let grid = self.posterior_of_sds();
        Truth::from_sampler(&names, true, |rng| {
            let sds @ [sigma, sd_b, sd_a] = grid.draw(rng);
            let [row, inner, outer] = variances(sds);
            let mu = shrunk(self.overall, outer / self.outer.len() as f64, INTERCEPT_SD, rng);
            let mut draw = vec![sigma, sd_b, sd_a, mu];
            for (mean, parts) in self.outer.iter().zip(self.inner.chunks(2)).take(SCORED) {
                let a = shrunk(mean - mu, inner / 2.0, sd_a, rng);
                let b = |mean: &f64| shrunk(mean - mu - a, row / ROWS_EACH as f64, sd_b, rng);
                draw.extend([a].into_iter().chain(parts.iter().map(b)));
            }
            draw
        })
    }

    /// Through `Glmm`, and as a centred closure.
    pub fn cases(&self) -> [Case; 2] {
        let glmm = Glmm::new(Family::Gaussian)
            .coefficient_prior(CoefficientPrior::Normal(0.0, INTERCEPT_SD))
            .scale_prior(ScalePrior::HalfNormal(SCALE));
        let (levels, codes) = (self.rows.layout.levels, self.rows.layout.codes.clone());
        let y = Data::from(&self.rows.y);
        let model = Model::new(move |m| {
            let mu = m.sample("(Intercept)", Normal::new(0.0, INTERCEPT_SD));
            let [a, b] = [(0, "a"), (1, "b")].map(|(at, name)| {
                let sd = m.sample(&format!("sd({name})"), HalfNormal::new(SCALE));
                m.sample_n(name, levels[at], Normal::new(0.0, sd)).select(1, m.indices(&codes[at]))
            });
            m.observe("y", Normal::new(mu + a + b, m.sample("sigma", HalfNormal::new(SCALE))), &y);
        });
        let truth = self.truth();
        [
            Case::of_regression("formula", truth.clone(), glmm, self.rows.groups_alone()),
            Case::new("closure", truth, model),
        ]
    }
}
