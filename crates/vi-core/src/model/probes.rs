//! Whether a trace gives what Burn does. It cannot see all that a closure does, such as `detach`.

use vi_stats::Rng;

use super::log_joint::{Compiled, LogJoint};
use super::site::{gradients, is_reported, totals};
use crate::Error;
use crate::fused::node;
use crate::trace::{Program, is_declined};

/// Beside the start. At the second, each term is scaled to a size of about 1, so that the gradient
/// of a likelihood far from its mode hides no other.
const NEAR: usize = 2;
/// Where those overflow, as with a column of large numbers, they keep this share of their distance.
const RETREAT: f64 = 1e-3;
const RETREATS: usize = 4;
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

/// The position of the first number that is not as expected.
fn first_difference(
    found: &[f64],
    expected: &[f64],
    tolerance: f64,
    rounding: f64,
) -> Option<usize> {
    let largest = expected.iter().fold(1.0, |largest: f64, x| largest.max(x.abs()));
    let near = |a: f64, b: f64| (a - b).abs() <= tolerance * b.abs() + rounding * largest;
    let is_comparable = largest.is_finite() && found.len() == expected.len();
    if is_comparable {
        found.iter().zip(expected).position(|(&a, &b)| !near(a, b))
    } else {
        Some(0)
    }
}

/// Fails with the site at which a program differs from Burn, if that is known.
type Comparison<'a> = Result<(), Option<&'a str>>;

impl LogJoint<'_> {
    pub(super) fn expected(&self) -> Result<Expected, Error> {
        let mut rng = Rng::new(4);
        let mut points = Vec::from_iter((0..NEAR).flat_map(|_| self.beside_start(&mut rng)));
        for _ in 0..RETREATS {
            let expected = self.expected_at(points)?;
            if expected.values.iter().chain(&expected.slopes).all(|x| x.is_finite()) {
                return Ok(expected);
            }
            let offsets = expected.points.iter().zip(self.start.iter().cycle());
            points = offsets.map(|(x, start)| start + RETREAT * (x - start)).collect();
        }
        self.expected_at(points)
    }

    fn expected_at(&self, points: Vec<f64>) -> Result<Expected, Error> {
        let mut sites = self.sites_in(self.model.own_portion(), &points, true)?;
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
        Ok(Expected { points, values, slopes: gradients(&sites, NEAR), reported, weights })
    }

    /// `weighted` is the density with the expected weights on its terms, unless they are all 1.
    pub(super) fn compare_near_start(
        &self,
        compiled: &Compiled,
        weighted: Option<&Program>,
        expected: &Expected,
    ) -> Comparison<'_> {
        let (points, dimension) = (&expected.points, self.dimension());
        let (values, mut slopes) = compiled.density.run(points, true);
        if let Some(weighted) = weighted {
            slopes[dimension..].copy_from_slice(&weighted.run(&points[dimension..], true).1);
        }
        let reported = self.split_reported(&compiled.reported.run(points, false).0);
        let sites = self.signatures.iter().filter(|site| is_reported(site));
        for ((found, expected), site) in reported.iter().zip(&expected.reported).zip(sites) {
            if first_difference(found, expected, 0.0, TOLERANCE).is_some() {
                return Err(Some(&site.name));
            }
        }
        if first_difference(&values, &expected.values, 0.0, TOLERANCE).is_some() {
            return Err(None);
        }
        let mut slopes = slopes.chunks(dimension).zip(expected.slopes.chunks(dimension));
        let at = slopes
            .find_map(|(found, expected)| first_difference(found, expected, TOLERANCE, ROUNDING));
        at.map_or(Ok(()), |coordinate| Err(Some(self.site_of(coordinate))))
    }

    /// Compares the gradients, wherever the density keeps its digits.
    pub(super) fn compare_far_from_start(&self, density: &Program) -> Comparison<'_> {
        let (mut rng, dimension) = (Rng::new(5), self.dimension());
        let at = DISTANCES.into_iter().find_map(|distance| {
            let starts = self.start.iter().cycle().take(PROBES_AT_A_DISTANCE * dimension);
            let points = Vec::from_iter(starts.map(|x| x + distance * rng.normal()));
            let sites = self.sites_in(self.model.own_portion(), &points, true).ok()?;
            let expected = totals(&sites, PROBES_AT_A_DISTANCE);
            let expected_slopes = gradients(&sites, PROBES_AT_A_DISTANCE);
            let (values, slopes) = density.run(&points, true);
            let slopes = slopes.chunks(dimension).zip(expected_slopes.chunks(dimension));
            values.iter().zip(expected).zip(slopes).find_map(|((&value, expected), slopes)| {
                let has_digits = !is_declined(value)
                    && first_difference(&[value], &[expected], 0.0, ROUNDING).is_none();
                first_difference(slopes.0, slopes.1, FAR_TOLERANCE, TOLERANCE)
                    .filter(|_| has_digits)
            })
        });
        at.map_or(Ok(()), |coordinate| Err(Some(self.site_of(coordinate))))
    }
}
