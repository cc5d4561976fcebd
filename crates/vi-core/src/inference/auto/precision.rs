//! How many effective draws a posterior needs.

use rayon::prelude::*;
use vi_stats::quantiles;

use crate::{Error, LogJoint};

/// The effective size at which a normal's mean is known to 0.03 sds, and its interval's width to 3%.
pub(super) const ENOUGH: f64 = 1000.0;
/// The Monte Carlo error aimed for in the width of every 95% interval.
const WIDTH_ERROR: f64 = 0.06;
const MOST: f64 = 4000.0;

/// The effective size that would pin down every interval, judged from equally weighted `points`. A
/// long tail, as of a group's sd, takes several times as many draws as a normal does.
pub(super) fn wanted_effective_draws(target: &LogJoint, points: &[f64]) -> Result<f64, Error> {
    const TAIL: f64 = 0.025;
    const WINDOW: f64 = 0.01;
    let wanted = |mut draws: Vec<f64>| {
        let [a, b, c] = [TAIL - WINDOW, TAIL, TAIL + WINDOW];
        let [under, lower, over, below, upper, above] =
            quantiles(&mut draws, [a, b, c, 1.0 - c, 1.0 - b, 1.0 - a]);
        // A quantile's error is the binomial error of its share, times the quantile function's slope.
        let slopes = [over - under, above - below].map(|rise| rise / (2.0 * WINDOW));
        TAIL * (1.0 - TAIL) * (slopes[0].hypot(slopes[1]) / (WIDTH_ERROR * (upper - lower))).powi(2)
    };
    let draws = target.constrain(points)?;
    let columns = draws.variables().par_iter().flat_map(|variable| {
        (0..variable.size()).into_par_iter().map(|element| variable.column(element))
    });
    Ok(columns.map(wanted).reduce(|| ENOUGH, f64::max).clamp(ENOUGH, MOST))
}
