//! A function's expected slopes and curvatures under a normal distribution, from its values alone.
//!
//! By Stein's identity they are moments of the function, which three Gauss-Hermite points on each
//! axis and the corners of each pair of axes give. The rule is exact for a quadratic, wherever the
//! points lie.

use vi_math::lanes::Lanes;

/// How far the outer points are, in sds, and the weight of each.
pub(super) const REACH: f64 = 1.732_050_807_568_877_2;
const OUTER_WEIGHT: f64 = 1.0 / 6.0;

/// Each point's side of the centre on each axis, point after point: the centre; up and down each
/// axis; and the corners.
pub(super) fn stencil(axes: usize) -> Vec<f64> {
    let point = |moves: &[(usize, f64)]| {
        let mut sides = vec![0.0; axes];
        moves.iter().for_each(|&(axis, side)| sides[axis] = side);
        sides
    };
    let mut points = point(&[]);
    points.extend((0..axes).flat_map(|a| [1.0, -1.0].map(|side| point(&[(a, side)]))).flatten());
    for (a, b) in (0..axes).flat_map(|a| (0..a).map(move |b| (a, b))) {
        for (first, second) in [(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)] {
            points.extend(point(&[(a, first), (b, second)]));
        }
    }
    points
}

/// From the `values` at the [`stencil`], whose `steps` these are: the slopes, and then minus the
/// second derivatives, row-major.
#[inline(always)]
pub(super) fn moments(values: &[Lanes], steps: &[f64], moments: &mut Vec<Lanes>) {
    let (axes, centre) = (steps.len(), values[0]);
    moments.clear();
    moments.resize(axes * (1 + axes), Lanes::ZERO);
    let (slopes, curvatures) = moments.split_at_mut(axes);
    let (along, corners) = values[1..].split_at(2 * axes);
    let (along, mut corners) = (along.as_chunks::<2>().0, corners.as_chunks::<4>().0.iter());
    for a in 0..axes {
        let [up, down] = along[a];
        (slopes[a], curvatures[a * axes + a]) = (up - down, centre + centre - up - down);
        for (b, &[both, first, second, neither]) in (0..a).zip(&mut corners) {
            let cross = (first + second - both - neither) * (0.25 / (steps[a] * steps[b]));
            (curvatures[a * axes + b], curvatures[b * axes + a]) = (cross, cross);
            let sides = along[a][0] + along[a][1] + along[b][0] + along[b][1];
            let bend =
                (sides * 2.0 - centre * 4.0 - both - first - second - neither) * OUTER_WEIGHT;
            for (axis, rise) in [(a, first - second), (b, second - first)] {
                let plain = along[axis][0] - along[axis][1];
                slopes[axis] += (both - neither + rise - plain * 2.0) * OUTER_WEIGHT;
                curvatures[axis * axes + axis] += bend;
            }
        }
    }
    for (a, step) in steps.iter().enumerate() {
        slopes[a] = slopes[a] * (0.5 / step);
        curvatures[a * axes + a] = curvatures[a * axes + a] * (1.0 / (step * step));
    }
}

/// Turns the [`moments`] along the columns of a lower triangle, whose rows are in units of `steps`, into
/// those along the axes.
pub(super) fn unrotate(moments: &mut [Lanes], lower: &[f64], steps: &[f64]) {
    let axes = steps.len();
    let entry = |row: usize, column: usize| lower[row * axes + column] * steps[row];
    let mut solve = |first: usize, stride: usize| {
        for a in (0..axes).rev() {
            let later = (a + 1..axes).map(|b| moments[first + b * stride].0[0] * entry(b, a));
            let solved = (moments[first + a * stride].0[0] - later.sum::<f64>()) / entry(a, a);
            moments[first + a * stride] = solved.into();
        }
    };
    // The slopes and each row of the curvatures; then each of their columns.
    (0..=axes).for_each(|row| solve(row * axes, 1));
    (0..axes).for_each(|column| solve(axes + column, axes));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quartic_has_its_expected_derivatives() {
        let ([x, y], [u, v]) = ([0.7, -0.4], [0.5_f64, 1.5_f64]);
        let steps = [REACH * u, REACH * v];
        let value = |sides: &[f64]| {
            let (x, y) = (x + sides[0] * steps[0], y + sides[1] * steps[1]);
            Lanes::from(x * x * y * y + x * x * x)
        };
        let mut found = Vec::new();
        moments(&Vec::from_iter(stencil(2).chunks(2).map(value)), &steps, &mut found);
        let (xx, yy) = (x * x + u * u, y * y + v * v);
        let cross = -4.0 * x * y;
        let expected =
            [2.0 * x * yy + 3.0 * xx, 2.0 * y * xx, -2.0 * yy - 6.0 * x, cross, cross, -2.0 * xx];
        assert!(found.iter().zip(expected).all(|(a, b)| (a.0[0] - b).abs() < 1e-12), "{found:?}");
    }
}
