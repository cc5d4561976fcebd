//! The default fit of large posteriors with sparse structure.

mod answers;
mod control;
mod verdicts;

use vi_core::Rng;
use vi_core::prelude::*;

use crate::common::assert_moments;

#[track_caller]
fn assert_reliable(fit: &Fit, method: &str, truths: &[(&str, (f64, f64))]) {
    assert_eq!(fit.verdict(), Verdict::Reliable, "{fit}");
    assert!(fit.method().contains(method), "{fit}");
    truths.iter().for_each(|&(name, truth)| assert_moments(fit, name, truth, 0.12));
}

/// The mean and sd of a quantity, from each grid point's log weight, mean and variance.
fn on_grid(points: impl Iterator<Item = (f64, f64, f64)>) -> (f64, f64) {
    let points = Vec::from_iter(points);
    let top = points.iter().fold(f64::NEG_INFINITY, |top, point| top.max(point.0));
    let sum = |of: fn(f64, f64) -> f64| {
        points
            .iter()
            .map(|&(log, mean, variance)| (log - top).exp() * of(mean, variance))
            .sum::<f64>()
    };
    let (total, first, second) = (sum(|_, _| 1.0), sum(|m, _| m), sum(|m, v| m * m + v));
    (first / total, (second / total - (first / total).powi(2)).sqrt())
}

/// The middles of `count` equal parts.
fn grid(from: f64, to: f64, count: usize) -> impl Iterator<Item = f64> + Clone {
    (0..count).map(move |at| from + (to - from) * (at as f64 + 0.5) / count as f64)
}

/// Two binary responses for each of `groups`, whose effects have an sd of 2.
fn pairs(groups: usize) -> (Vec<usize>, Vec<f64>) {
    let mut rng = Rng::new(3);
    let (effects, codes) =
        (rng.normals(groups), Vec::from_iter((0..2 * groups).map(|row| row / 2)));
    let chance = |group: usize| vi_stats::special::sigmoid(0.5 + 2.0 * effects[group]);
    let y = codes.iter().map(|&group| f64::from(rng.uniform() < chance(group))).collect();
    (codes, y)
}

fn model_of_pairs(groups: usize) -> Model<'static> {
    let (codes, y) = pairs(groups);
    Model::new(move |m| {
        let (level, sd) =
            (m.sample("level", Normal::new(0.0, 2.0)), m.sample("sd", HalfNormal::new(2.0)));
        let effects = m.sample_n("g", groups, Normal::new(0.0, sd));
        m.observe("y", BernoulliLogit::new(level + effects.select(1, m.indices(&codes))), &y);
    })
}
