//! Whether a trace gives what Burn does. It cannot see all that a closure does, such as `detach`.

use vi_stats::Rng;

use super::LogJoint;
use super::compiled::Compiled;
use super::log_joint::{gradients, is_reported, totals};
use crate::fused::node;
use crate::trace::{Program, is_declined};

/// Beside the start. At the second, each term is scaled to a size of about 1, so that the gradient
/// of a likelihood far from its mode hides no other.
const NEAR: usize = 2;
/// Of each number compared there.
const TOLERANCE: f64 = 1e-9;
/// Of the largest number compared with it, which may be lost where large terms cancel.
const ROUNDING: f64 = 1e-13;
/// How far from the start a closure's other branches are sought.
const DISTANCES: [f64; 6] = [1.0, 3.0, 10.0, 30.0, 100.0, 1000.0];
const PROBES_AT_A_DISTANCE: usize = 8;
/// A gradient keeps fewer digits there.
const FAR_TOLERANCE: f64 = 1e-5;

/// What Burn gives beside the start.
pub(super) struct Expected {
    points: Vec<f64>,
    values: Vec<f64>,
    slopes: Vec<f64>,
    reported: Vec<Vec<f64>>,
    /// Of each term, at the second point.
    pub weights: Vec<f64>,
}

impl Expected {
    /// The log density beside the start.
    pub fn level(&self) -> f64 {
        self.values[0]
    }
}

fn agree(found: &[f64], expected: &[f64], tolerance: f64, rounding: f64) -> bool {
    let largest = expected.iter().fold(1.0, |largest: f64, x| largest.max(x.abs()));
    let near = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * b.abs() + rounding * largest;
    largest.is_finite() && found.len() == expected.len() && found.iter().zip(expected).all(near)
}

impl LogJoint<'_> {
    pub(super) fn expected(&self) -> Option<Expected> {
        let mut rng = Rng::new(4);
        let points = Vec::from_iter((0..NEAR).flat_map(|_| self.beside_start(&mut rng)));
        let mut sites = self.sites_in(self.model.own_portion(), &points, true).ok()?;
        let reported = sites.iter().filter(|site| is_reported(&site.signature));
        let reported = reported.map(|site| site.values(NEAR)).collect();
        let (values, mut weights) = (totals(&sites, NEAR), Vec::new());
        for term in sites.iter_mut().flat_map(|site| &mut site.terms) {
            let (size, length) = (vi_stats::simd::sum(&term.values()).abs(), term.values().len());
            // A smaller term takes no digits that matter from the others.
            let weight = if size > 100.0 && term.draws() > 1 { 1.0 / size } else { 1.0 };
            if weight != 1.0 {
                let slopes = [1.0, weight].map(|weight| vec![weight; length / NEAR]).concat();
                *term = node([&*term], vec![0.0], &[1], |_| [slopes]);
            }
            weights.push(weight);
        }
        Some(Expected { points, values, slopes: gradients(&sites, NEAR), reported, weights })
    }

    /// `weighted` is the density with the expected weights on its terms, unless they are all 1.
    pub(super) fn agrees_near_start(
        &self,
        compiled: &Compiled,
        weighted: Option<&Program>,
        expected: &Expected,
    ) -> bool {
        let (points, dimension) = (&expected.points, self.dimension());
        let (values, mut slopes) = compiled.density().run(points, true);
        if let Some(weighted) = weighted {
            slopes[dimension..].copy_from_slice(&weighted.run(&points[dimension..], true).1);
        }
        let reported = self.split_reported(&compiled.reported().run(points, false).0);
        let mut slopes = slopes.chunks(dimension).zip(expected.slopes.chunks(dimension));
        agree(&values, &expected.values, 0.0, TOLERANCE)
            && reported.iter().zip(&expected.reported).all(|(a, b)| agree(a, b, 0.0, TOLERANCE))
            && slopes.all(|(found, expected)| agree(found, expected, TOLERANCE, ROUNDING))
    }

    /// Whether the gradients agree, wherever the density keeps its digits.
    pub(super) fn agrees_far_from_start(&self, density: &Program) -> bool {
        let (mut rng, dimension) = (Rng::new(5), self.dimension());
        DISTANCES.into_iter().all(|distance| {
            let starts = self.start.iter().cycle().take(PROBES_AT_A_DISTANCE * dimension);
            let points = Vec::from_iter(starts.map(|x| x + distance * rng.normal()));
            let Ok(sites) = self.sites_in(self.model.own_portion(), &points, true) else {
                return true;
            };
            let expected = totals(&sites, PROBES_AT_A_DISTANCE);
            let expected_slopes = gradients(&sites, PROBES_AT_A_DISTANCE);
            let (values, slopes) = density.run(&points, true);
            let slopes = slopes.chunks(dimension).zip(expected_slopes.chunks(dimension));
            values.iter().zip(expected).zip(slopes).all(|((&value, expected), slopes)| {
                is_declined(value)
                    || !agree(&[value], &[expected], 0.0, ROUNDING)
                    || agree(slopes.0, slopes.1, FAR_TOLERANCE, TOLERANCE)
            })
        })
    }
}
