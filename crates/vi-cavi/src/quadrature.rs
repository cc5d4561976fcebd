//! One-dimensional integrals, quantiles and roots.
//!
//! Posterior shapes run from 0.001 to the number of rows, a range over which the usual series for
//! the incomplete gamma and beta functions lose accuracy. On the log and logit scales those
//! densities are log-concave, and one rule serves them all.

const STEP: f64 = 1.0 / 32.0;
/// The table ends where the density has fallen by this much, in logs.
const DEPTH: f64 = -100.0;
/// The trapezoidal rule converges so fast that expectations need only every fourth node.
const THINNING: usize = 4;

/// A log-concave density, tabulated at x = mode + scale × sinh(t) for evenly spaced t.
pub struct Table {
    mode: f64,
    scale: f64,
    first: f64,
    /// The density in t, and its integral up to each node.
    weights: Vec<f64>,
    cumulative: Vec<f64>,
}

impl Table {
    /// `fall(d)` is the log density at `mode + d`, less that at `mode`.
    pub fn new(mode: f64, scale: f64, fall: impl Fn(f64) -> f64) -> Self {
        let side = |sign: f64| {
            let nodes = (1..).map(move |node| f64::from(node) * STEP).take_while(|&t| t < 700.0);
            let logs = nodes.map(|t| (fall(sign * scale * t.sinh()), t.cosh()));
            let kept = logs.take_while(|&(log, _)| log > DEPTH);
            kept.map(|(log, stretch)| log.exp() * stretch).chain([0.0; 2]).collect::<Vec<_>>()
        };
        let mut weights = side(-1.0);
        let first = -(weights.len() as f64) * STEP;
        weights.reverse();
        weights.push(1.0);
        weights.extend(side(1.0));
        let mut cumulative = vec![0.0; 2];
        for w in weights.windows(4) {
            let cell = (13.0 * (w[1] + w[2]) - w[0] - w[3]).max(0.0) * STEP / 24.0;
            cumulative.push(cumulative[cumulative.len() - 1] + cell);
        }
        Self { mode, scale, first, weights, cumulative }
    }

    /// The log of a gamma variable with rate 1.
    pub fn log_gamma(shape: f64) -> Self {
        Self::new(shape.ln(), shape.sqrt().recip().min(1.0), |d| shape * (d - d.exp_m1()))
    }

    /// The logit of a beta variable.
    pub fn logit_beta(a: f64, b: f64) -> Self {
        let below = |a: f64, b: f64, d: f64| {
            let change = a / (a + b) * d.exp_m1();
            let log =
                if change > -0.5 { change.ln_1p() } else { ((b + a * d.exp()) / (a + b)).ln() };
            a * d - (a + b) * log
        };
        let fall = |d: f64| if d < 0.0 { below(a, b, d) } else { below(b, a, -d) };
        Self::new(a.ln() - b.ln(), (1.0 / a + 1.0 / b).sqrt().min(1.0), fall)
    }

    /// The log of the integral of exp(`fall`).
    pub fn ln_total(&self) -> f64 {
        (self.scale * self.total()).ln()
    }

    pub fn quantile(&self, level: f64) -> f64 {
        let wanted = level * self.total();
        let cell = self.cumulative.partition_point(|&mass| mass < wanted).max(1) - 1;
        let excess = |fraction| {
            let (mass, slope) = self.within(cell, fraction);
            (mass - wanted, slope)
        };
        self.at(cell as f64 + root(0.0, 1.0, excess))
    }

    /// The probability of a value below `x`.
    pub fn below(&self, x: f64) -> f64 {
        let position = (((x - self.mode) / self.scale).asinh() - self.first) / STEP;
        let position = position.clamp(0.0, self.cumulative.len() as f64 - 1.5);
        self.within(position as usize, position.fract()).0 / self.total()
    }

    /// Probabilities and points, for expectations of smooth functions.
    pub fn nodes(&self) -> Vec<(f64, f64)> {
        let kept =
            || self.weights.iter().enumerate().step_by(THINNING).filter(|node| *node.1 > 0.0);
        let total: f64 = kept().map(|node| node.1).sum();
        kept().map(|(node, weight)| (weight / total, self.at(node as f64))).collect()
    }

    fn total(&self) -> f64 {
        self.cumulative[self.cumulative.len() - 1]
    }

    fn at(&self, position: f64) -> f64 {
        self.mode + self.scale * (self.first + position * STEP).sinh()
    }

    /// The cubic through a cell's ends and slopes, and its derivative.
    fn within(&self, cell: usize, s: f64) -> (f64, f64) {
        let (start, rise) =
            (self.cumulative[cell], self.cumulative[cell + 1] - self.cumulative[cell]);
        let (left, right) = (self.weights[cell] * STEP, self.weights[cell + 1] * STEP);
        let (square, cube) = (3.0 * rise - 2.0 * left - right, left + right - 2.0 * rise);
        (start + s * (left + s * (square + s * cube)), left + s * (2.0 * square + 3.0 * s * cube))
    }
}

/// Where an increasing function, given with its slope, is zero between `low` and `high`: Newton's
/// method from `high`, with bisection wherever that is faster.
pub fn root(mut low: f64, mut high: f64, function: impl Fn(f64) -> (f64, f64)) -> f64 {
    let (mut x, mut last_move) = (high, f64::INFINITY);
    for _ in 0..2200 {
        let (value, slope) = function(x);
        *(if value < 0.0 { &mut low } else { &mut high }) = x;
        let newton = x - value / slope;
        let trusted = (low..=high).contains(&newton) && (newton - x).abs() <= 0.5 * last_move;
        let next = if trusted { newton } else { 0.5 * (low + high) };
        (x, last_move) = (next, (next - x).abs());
        if last_move <= 1e-13 * x.abs() + 1e-15 * f64::from(trusted) || last_move.is_nan() {
            break;
        }
    }
    x
}
