//! A smooth change of two coordinates that lays a Gaussian's straight ridge along a curved one.

use vi_math::lanes::{LANES, Lanes};

/// A curve is tabulated this many of the parent's sds to either side, one sd apart.
pub(super) const SIDE: usize = 7;
pub(super) const KNOTS: usize = 2 * SIDE + 1;
/// The parent's skew gives way to straight tails at about this many sds.
const SHOULDER: f64 = 4.0;

/// A cubic B-spline through about these values, which goes on straight beyond them.
#[derive(Clone)]
pub(super) struct Curve([f64; KNOTS + 2]);

impl Curve {
    pub fn through(values: [f64; KNOTS]) -> Self {
        let mut controls = [0.0; KNOTS + 2];
        controls[1..=KNOTS].copy_from_slice(&values);
        for (control, near) in controls[2..].iter_mut().zip(values.windows(3)) {
            *control -= (near[0] - 2.0 * near[1] + near[2]) / 6.0;
        }
        controls[0] = 2.0 * controls[1] - controls[2];
        controls[KNOTS + 1] = 2.0 * controls[KNOTS] - controls[KNOTS - 1];
        Self(controls)
    }

    /// The value and the slope.
    pub fn at(&self, distance: f64) -> (f64, f64) {
        let place = distance + SIDE as f64;
        let within = place.clamp(0.0, (KNOTS - 1) as f64);
        let first = (within as usize).min(KNOTS - 2);
        let (t, [a, b, c, d]) = (within - first as f64, [0, 1, 2, 3].map(|at| self.0[first + at]));
        let (rise, bow, twist) = (0.5 * (c - a), a - 2.0 * b + c, d - a + 3.0 * (b - c));
        let value = b + bow / 6.0 + t * (rise + t * (bow / 2.0 + t * twist / 6.0));
        let slope = rise + t * (bow + 0.5 * t * twist);
        (value + slope * (place - within), slope)
    }
}

/// An increasing map from a normal score to a variable of these moments, after Cornish and Fisher.
#[derive(Clone, Copy)]
pub(super) struct Skew {
    pub mean: f64,
    pub sd: f64,
    pub skewness: f64,
}

impl Skew {
    /// The value, and its first two derivatives.
    pub fn at(self, score: f64) -> [f64; 3] {
        let lean = (self.skewness * SHOULDER / 3.0).clamp(-0.7, 0.7);
        let root = score.hypot(SHOULDER);
        let value = score + lean * (root - SHOULDER - 0.5 / SHOULDER);
        let (slope, bow) = (1.0 + lean * score / root, lean * SHOULDER * SHOULDER / root.powi(3));
        [self.mean + self.sd * value, self.sd * slope, self.sd * bow]
    }
}

/// The Gaussian of two coordinates, given all the others. Arrays hold the parent's and then the child's.
#[derive(Clone, Copy)]
pub(super) struct Pair {
    pub coordinates: [usize; 2],
    pub centre: [f64; 2],
    /// The child's is given the parent.
    pub sds: [f64; 2],
    /// How far the child's mean moves in one sd of the parent.
    pub slope: f64,
}

/// The parent gets a skew. The child follows a `ridge`, at a distance that is scaled by a width.
#[derive(Clone)]
pub(super) struct Bend {
    pub pair: Pair,
    pub skew: Skew,
    pub ridge: Curve,
    pub log_width: Curve,
}

/// The derivatives of a bend at one point.
#[derive(Clone, Copy, Default)]
pub(super) struct Slopes {
    /// Of the new parent, the new child and the log Jacobian, in the parent.
    in_parent: [f64; 3],
    /// Of the new child, in the child.
    width: f64,
}

impl Bend {
    /// The new pair, and the log Jacobian.
    pub fn apply(&self, [parent, child]: [f64; 2]) -> ([f64; 2], f64, Slopes) {
        let Pair { centre, sds: [sd, _], slope, .. } = self.pair;
        let score = (parent - centre[0]) / sd;
        let [distance, stretch, bow] = self.skew.at(score);
        let ((ridge, climb), (log_width, widening)) =
            (self.ridge.at(distance), self.log_width.at(distance));
        let width = log_width.exp();
        let beside = width * (child - centre[1] - slope * score);
        let in_parent = [
            stretch,
            ((climb + widening * beside) * stretch - slope * width) / sd,
            (bow / stretch + widening * stretch) / sd,
        ];
        let moved = [centre[0] + sd * distance, centre[1] + ridge + beside];
        (moved, stretch.ln() + log_width, Slopes { in_parent, width })
    }
}

/// Bends `point` in place, leaves the `slopes` for [`pull_back`], and returns the log Jacobian.
pub(super) fn apply(
    bends: &[Bend],
    point: &mut [Lanes],
    slopes: &mut Vec<[Slopes; LANES]>,
) -> Lanes {
    let mut total = Lanes::ZERO;
    slopes.clear();
    slopes.extend(bends.iter().map(|bend| {
        let [parent, child] = bend.pair.coordinates;
        std::array::from_fn(|lane| {
            let (moved, log_jacobian, slopes) =
                bend.apply([point[parent].0[lane], point[child].0[lane]]);
            [point[parent].0[lane], point[child].0[lane]] = moved;
            total.0[lane] += log_jacobian;
            slopes
        })
    }));
    total
}

/// Turns a log density's `gradient` at a bent point into that, with the log Jacobian, at the straight one.
pub(super) fn pull_back(bends: &[Bend], slopes: &[[Slopes; LANES]], gradient: &mut [Lanes]) {
    for (bend, slopes) in bends.iter().zip(slopes) {
        let [parent, child] = bend.pair.coordinates;
        for (lane, Slopes { in_parent: [own, of_child, of_jacobian], width }) in
            slopes.iter().enumerate()
        {
            let (first, second) = (gradient[parent].0[lane], gradient[child].0[lane]);
            gradient[parent].0[lane] = first * own + second * of_child + of_jacobian;
            gradient[child].0[lane] = second * width;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn table(function: impl Fn(f64) -> f64) -> Curve {
        Curve::through(std::array::from_fn(|knot| function(knot as f64 - SIDE as f64)))
    }

    #[test]
    fn a_curve_follows_a_smooth_function_between_its_knots() {
        let curve = table(|x| (-0.3 * x).exp());
        for x in [-4.3, -0.5, 0.0, 2.7] {
            let (exact, (value, slope)) = (f64::exp(-0.3 * x), curve.at(x));
            assert!((value / exact - 1.0).abs() < 1e-3 && (slope / exact + 0.3).abs() < 1e-3);
        }
    }

    #[test]
    fn the_jacobian_and_the_gradient_agree_with_finite_differences() {
        let bends = [Bend {
            pair: Pair { coordinates: [1, 0], centre: [0.3, -2.0], sds: [0.2, 0.5], slope: 0.4 },
            skew: Skew { mean: 0.1, sd: 1.2, skewness: -0.4 },
            ridge: table(|x| (-0.3 * x).exp()),
            log_width: table(|x| 0.5 * (0.4 * x).sin()),
        }];
        let bent = |point: [Lanes; 2]| {
            let (mut point, mut slopes) = (point, Vec::new());
            let log_jacobian = apply(&bends, &mut point, &mut slopes);
            (point, log_jacobian, slopes)
        };
        // The first and last lanes lie beyond the tables.
        let parents = Lanes([-2.0, -0.9, -0.3, 0.1, 0.3, 0.65, 1.2, 3.5]);
        let point = [parents.map(|x| x.cos() - 2.5), parents];
        let (moved, log_jacobian, slopes) = bent(point);
        let mut gradient = [moved[1], moved[0]];
        pull_back(&bends, &slopes, &mut gradient);
        let mut determinant = Lanes::ONE;
        for at in 0..2 {
            let [above, below] = [1e-6, -1e-6].map(|step| {
                let mut point = point;
                point[at] += Lanes::from(step);
                let (moved, log_jacobian, _) = bent(point);
                (moved[at], moved[0] * moved[1] + log_jacobian)
            });
            determinant = determinant * (above.0 - below.0) / 2e-6;
            let error = (above.1 - below.1) / 2e-6 - gradient[at];
            assert!(error.0.iter().all(|x| x.abs() < 1e-5), "{error:?}");
        }
        assert!((determinant.map(f64::ln) - log_jacobian).0.iter().all(|x| x.abs() < 1e-6));
    }
}
