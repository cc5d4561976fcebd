//! Modes of many small densities at once, one for each posterior draw, by Newton's method.

use vi_math::dense::{self, matrix, matrix_mut};
use vi_math::simd::dot;

use crate::Error;

/// Takes a posterior draw for each point, the points, and whether gradients are wanted. Gives the
/// log densities, which are never NaN, and those gradients.
pub(super) type Density<'a> =
    &'a dyn Fn(&[usize], &[f64], bool) -> Result<(Vec<f64>, Vec<f64>), Error>;

const MOST_STEPS: usize = 60;
/// How often a step or an axis is changed by a factor of 4 before it is given up.
const MOST_TRIES: usize = 20;
/// For differences of gradients, in axes.
const DIFFERENCE_STEP: f64 = 1e-3;
/// An axis grows at most tenfold in a step.
const LEAST_PIVOT: f64 = 0.01;
/// The square of the distance from the mode, in sds, that is near enough.
const SETTLED: f64 = 0.01;

/// A place and a spread.
#[derive(Clone, Debug)]
pub(super) struct Mode {
    pub draw: usize,
    pub centre: Vec<f64>,
    /// The rows of a lower triangle, each a move of one sd.
    pub axes: Vec<f64>,
    /// The log density at the centre.
    pub log_density: f64,
}

impl Mode {
    pub fn standard(draw: usize, width: usize) -> Self {
        Self { draw, centre: vec![0.0; width], axes: dense::identity(width), log_density: 0.0 }
    }

    fn axes(&self) -> impl DoubleEndedIterator<Item = &[f64]> + ExactSizeIterator {
        self.axes.chunks_exact(self.centre.len())
    }

    pub fn log_volume(&self) -> f64 {
        dense::log_determinant(&self.axes, self.centre.len())
    }

    /// Up to a constant, if the density were normal.
    pub fn log_mass(&self) -> f64 {
        self.log_density + self.log_volume()
    }

    /// Appends the point that is `along(j)` sds from the centre on each axis j.
    pub fn push_point(&self, points: &mut Vec<f64>, mut along: impl FnMut(usize) -> f64) {
        let first = points.len();
        points.extend(&self.centre);
        for (j, axis) in self.axes().enumerate() {
            let along = along(j);
            points[first..].iter_mut().zip(axis).for_each(|(x, step)| *x += along * step);
        }
    }

    /// In sds. `gap` is room to work in.
    pub fn squared_distance(&self, point: &[f64], gap: &mut Vec<f64>) -> f64 {
        gap.clear();
        gap.extend(point.iter().zip(&self.centre).map(|(x, centre)| x - centre));
        let mut square = 0.0;
        for (j, axis) in self.axes().enumerate().rev() {
            let along = gap[j] / axis[j];
            gap.iter_mut().zip(axis).for_each(|(x, step)| *x -= along * step);
            square += along * along;
        }
        square
    }

    /// Fits the axes to the `slopes` at the centre and a nudge along each. Returns Newton's step, in
    /// the new axes, and whether the density curved downwards on all of them.
    fn reshape(&mut self, slopes: &[f64]) -> (Vec<f64>, bool) {
        let width = self.centre.len();
        let slope = |at: usize| &slopes[at * width..][..width];
        let mut step = Vec::from_iter(self.axes().map(|axis| dot(axis, slope(0))));
        let mut factor = vec![0.0; width * width];
        for (j, axis) in self.axes().enumerate() {
            for k in 0..width {
                factor[j.max(k) * width + j.min(k)] += (step[j] - dot(axis, slope(k + 1)))
                    / if j == k { DIFFERENCE_STEP } else { 2.0 * DIFFERENCE_STEP };
            }
        }
        // With every pivot made positive, the step goes uphill.
        let is_curved = dense::modified_cholesky(&mut factor, width, LEAST_PIVOT);
        dense::solve_lower(matrix(&factor, width), matrix_mut(&mut self.axes, width));
        dense::solve_lower(matrix(&factor, width), matrix_mut(&mut step, width));
        (step, is_curved)
    }
}

/// Moves each of `modes` to the top of its hill, and gives it that hill's spread.
pub(super) fn newton_ascent(density: Density, modes: &mut [Mode]) -> Result<(), Error> {
    let width = modes.first().map_or(0, |mode| mode.centre.len());
    let mut climbing = Vec::from_iter(0..modes.len());
    for _ in 0..MOST_STEPS {
        let (mut draws, mut points, mut steps) = (Vec::new(), Vec::new(), Vec::new());
        for &at in &climbing {
            for nudged in 0..=width {
                draws.push(modes[at].draw);
                modes[at].push_point(&mut points, |j| {
                    if j + 1 == nudged { DIFFERENCE_STEP } else { 0.0 }
                });
            }
        }
        let (values, slopes) = density(&draws, &points, true)?;
        let results = values.chunks(width + 1).zip(slopes.chunks(((width + 1) * width).max(1)));
        for (at, (values, slopes)) in std::mem::take(&mut climbing).into_iter().zip(results) {
            modes[at].log_density = values[0];
            if !values.iter().chain(slopes).all(|x| x.is_finite()) {
                continue;
            }
            match modes[at].reshape(slopes) {
                (step, _) if dot(&step, &step) > SETTLED => steps.push((at, step)),
                (_, false) => climbing.push(at),
                (_, true) => {}
            }
        }
        climbing.extend(backtrack(density, modes, steps)?);
        if climbing.is_empty() {
            break;
        }
    }
    (0..width).try_for_each(|axis| calibrate_axis(density, modes, axis))
}

/// Shortens each step until it gains. Returns the modes that moved.
fn backtrack(
    density: Density,
    modes: &mut [Mode],
    mut steps: Vec<(usize, Vec<f64>)>,
) -> Result<Vec<usize>, Error> {
    let mut moved = Vec::new();
    for tries in 0..MOST_TRIES as i32 {
        let (mut points, share) = (Vec::new(), 0.25_f64.powi(tries));
        steps.iter().for_each(|(at, step)| modes[*at].push_point(&mut points, |j| share * step[j]));
        let draws = Vec::from_iter(steps.iter().map(|step| modes[step.0].draw));
        let values = density(&draws, &points, false)?.0;
        for (index, (at, step)) in std::mem::take(&mut steps).into_iter().enumerate() {
            if values[index] > modes[at].log_density {
                modes[at].centre.copy_from_slice(&points[index * step.len()..][..step.len()]);
                modes[at].log_density = values[index];
                moved.push(at);
            } else {
                steps.push((at, step));
            }
        }
    }
    Ok(moved)
}

/// Rescales an axis until the log density falls by about 2 in two sds, on its gentler side. At a
/// kink or on a plateau, curvature says nothing of that.
fn calibrate_axis(density: Density, modes: &mut [Mode], axis: usize) -> Result<(), Error> {
    let unmeasured = (0..modes.len()).filter(|&at| modes[at].log_density.is_finite());
    // With each, the factor that was last applied.
    let mut pending = Vec::from_iter(unmeasured.map(|at| (at, 1.0)));
    for _ in 0..MOST_TRIES {
        let (mut draws, mut points) = (Vec::new(), Vec::new());
        for (&(at, _), side) in pending.iter().flat_map(|one| [(one, -2.0), (one, 2.0)]) {
            draws.push(modes[at].draw);
            modes[at].push_point(&mut points, |j| if j == axis { side } else { 0.0 });
        }
        let values = density(&draws, &points, false)?.0;
        for ((at, last), sides) in std::mem::take(&mut pending).into_iter().zip(values.chunks(2)) {
            let factor = match modes[at].log_density - sides[0].max(sides[1]) {
                1.6..3.0 => continue,
                fall => (2.0 / fall.max(0.125)).sqrt().max(0.25),
            };
            // Having jumped over the edge of a plateau, it goes halfway back and stops.
            let has_turned = factor * last == 1.0;
            let (width, factor) =
                (modes[at].centre.len(), if has_turned { factor.sqrt() } else { factor });
            modes[at].axes[axis * width..][..width].iter_mut().for_each(|x| *x *= factor);
            pending.extend((!has_turned).then_some((at, factor)));
        }
    }
    Ok(())
}
