//! The rows' log density to second order, from its gradients at a few points.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use vi_math::dense::{self, add_product, matrix, matrix_mut};
use vi_math::simd::{add_scaled, dot};

use crate::Error;
use crate::arrays::pick;
use crate::guides::Gaussian;
use crate::model::Quadratic;

/// The step of a difference, in sds. A rare column can make the first sds hundreds of times too
/// wide, and the second differences still have eight digits.
const STEP: f64 = 1e-3;
/// A smaller site saves too few gradients to be worth a test.
const FEWEST_APART: usize = 8;
/// A curvature, in sds, that is only rounding.
const ROUNDING: f64 = 1e-9;
/// The levels' third derivatives are left out if their squares add up to less than this. They would add
/// 0.4 times as much to the variance of the log weights.
const NEGLIGIBLE_BENDS: f64 = 0.005;
/// A smaller bend would lose digits, and none may be steeper than this over an sd.
const LEAST_BEND: f64 = 1e-4;
const STEEPEST_BEND: f64 = 3.0;

/// Which second derivatives there are. No row depends on two coordinates of `apart`, such as the
/// effects of one grouping factor, so one difference serves them all.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Layout {
    pub apart: Range<usize>,
    pub coupled: Vec<usize>,
}

impl Layout {
    /// With the largest of the `sites` apart in which `gradients` show no two coordinates to meet.
    pub fn find(
        mut sites: Vec<Range<usize>>,
        around: &Gaussian,
        gradients: impl Fn(&[f64]) -> Result<Vec<f64>, Error>,
    ) -> Result<Self, Error> {
        let (dimension, sds) = (around.dimension(), around.sds());
        sites.retain(|site| site.len() >= FEWEST_APART);
        sites.sort_by_key(|site| std::cmp::Reverse(site.len()));
        let mut apart = 0..0;
        for site in sites {
            // Any two coordinates differ in some bit of their places.
            let bits = (site.len() - 1).ilog2() as usize + 1;
            let is_moved = |at: usize, bit: usize| (at - site.start) >> bit & 1 == 1;
            let mut points = around.shift.repeat(bits + 1);
            for (bit, point) in points.chunks_exact_mut(dimension).take(bits).enumerate() {
                site.clone().filter(|&at| is_moved(at, bit)).for_each(|at| point[at] += sds[at]);
            }
            let found = gradients(&points)?;
            let (moved, home) = found.split_at(bits * dimension);
            let stays = |(bit, slopes): (usize, &[f64])| {
                let mut others = site.clone().filter(|&at| !is_moved(at, bit));
                others.all(|at| (slopes[at] - home[at]).abs() * sds[at] <= ROUNDING)
            };
            if moved.chunks_exact(dimension).enumerate().all(stays) {
                apart = site;
                break;
            }
        }
        Ok(Self { coupled: (0..dimension).filter(|at| !apart.contains(at)).collect(), apart })
    }

    /// The coordinates that each difference moves.
    fn directions(&self) -> impl Iterator<Item = Range<usize>> {
        let apart = Some(self.apart.clone()).filter(|apart| !apart.is_empty());
        self.coupled.iter().map(|&at| at..at + 1).chain(apart)
    }

    /// Where an expansion needs gradients: the centre, and a step to each side in each direction.
    pub fn probes(&self, around: &Gaussian) -> Vec<f64> {
        let (mut points, sds) = (around.shift.clone(), around.sds());
        for direction in self.directions() {
            for side in [STEP, -STEP] {
                let first = points.len();
                points.extend(&around.shift);
                direction.clone().for_each(|at| points[first + at] += side * sds[at]);
            }
        }
        points
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Expansion {
    centre: Vec<f64>,
    level: f64,
    slopes: Vec<f64>,
    /// Minus the second derivatives: of every coordinate with each coupled one, by the latter.
    columns: Vec<f64>,
    /// The same of each coordinate that is apart with itself.
    diagonal: Vec<f64>,
    /// Each coordinate's own third derivative, in sds, as last measured.
    pub skews: Vec<f64>,
    /// The third derivatives of those apart, unless this is of only some rows.
    thirds: Vec<f64>,
}

impl Expansion {
    /// From the `sums` at the layout's probes: the values, and then the gradients.
    ///
    /// If it `is_whole`, the Gaussian's sds are the posterior's. The slopes are then averaged over them,
    /// which puts the mean of a skewed coordinate in its place.
    pub fn new(layout: &Layout, around: &Gaussian, sums: &[f64], is_whole: bool) -> Option<Self> {
        let (dimension, sds) = (around.dimension(), around.sds());
        let (values, gradients) = sums.split_at(sums.len() / (dimension + 1));
        let (home, beside) = gradients.split_at(dimension);
        let (mut slopes, mut skews) = (home.to_vec(), vec![0.0; dimension]);
        let (mut columns, mut diagonal, mut thirds) = (Vec::new(), Vec::new(), Vec::new());
        for (direction, pair) in layout.directions().zip(beside.chunks_exact(2 * dimension)) {
            let (ahead, behind) = pair.split_at(dimension);
            let fall =
                |at: usize, moved: usize| (behind[at] - ahead[at]) / (2.0 * STEP * sds[moved]);
            let bend = |at: usize| (ahead[at] - home[at] + (behind[at] - home[at])) / (STEP * STEP);
            match direction == layout.apart {
                true => diagonal.extend(direction.clone().map(|at| fall(at, at))),
                false => columns.extend((0..dimension).map(|at| fall(at, direction.start))),
            }
            direction.clone().for_each(|at| skews[at] = bend(at) * sds[at]);
            if is_whole && direction == layout.apart {
                thirds.extend(direction.clone().map(|at| skews[at] / sds[at].powi(3)));
                // The levels' bends will give a coupled slope part of its average, and this is the rest.
                for (&coupled, column) in layout.coupled.iter().zip(columns.chunks_exact(dimension))
                {
                    let levels = direction
                        .clone()
                        .zip(&diagonal)
                        .filter(|&(at, own)| own.abs() * sds[at] * sds[at] > ROUNDING);
                    let given: f64 = levels.map(|(at, own)| bend(at) * column[at] / own).sum();
                    slopes[coupled] += 0.5 * (bend(coupled) - given);
                }
            } else if is_whole {
                slopes.iter_mut().enumerate().for_each(|(at, slope)| *slope += 0.5 * bend(at));
            }
        }
        let centre = around.shift.clone();
        let expansion = Self { centre, level: values[0], slopes, columns, diagonal, skews, thirds };
        sums.iter().all(|sum| sum.is_finite()).then_some(expansion)
    }

    /// Adds that of other rows, which may be about another centre.
    pub fn add(&mut self, other: &Self, layout: &Layout) {
        let offset = Vec::from_iter(self.centre.iter().zip(&other.centre).map(|(a, b)| a - b));
        let (mut pull, apart) = (vec![0.0; offset.len()], layout.apart.clone());
        for (&at, column) in layout.coupled.iter().zip(other.columns.chunks_exact(offset.len())) {
            add_scaled(&mut pull, offset[at], column);
            pull[at] += dot(&column[apart.clone()], &offset[apart.clone()]);
        }
        apart.zip(&other.diagonal).for_each(|(at, curvature)| pull[at] += curvature * offset[at]);
        self.level += other.level + dot(&other.slopes, &offset) - 0.5 * dot(&pull, &offset);
        add_scaled(&mut self.slopes, 1.0, &other.slopes);
        add_scaled(&mut self.slopes, -1.0, &pull);
        add_scaled(&mut self.columns, 1.0, &other.columns);
        add_scaled(&mut self.diagonal, 1.0, &other.diagonal);
    }

    /// `sds`, or less where the rows alone allow less.
    pub fn narrowed(&self, layout: &Layout, mut sds: Vec<f64>) -> Vec<f64> {
        let columns = layout.coupled.iter().zip(self.columns.chunks_exact(sds.len()));
        let curvatures = columns.map(|(&at, column)| (at, &column[at]));
        for (at, curvature) in curvatures.chain(layout.apart.clone().zip(&self.diagonal)) {
            sds[at] = sds[at].min(curvature.abs().sqrt().recip());
        }
        sds
    }

    /// As a sum of squares, with any upward curvature turned downwards. `sds` give the units.
    pub fn quadratic(&self, layout: &Layout, sds: &[f64]) -> Option<Quadratic> {
        let columns = layout.coupled.iter().copied().zip(self.columns.chunks_exact(sds.len()));
        let (coupled, columns): (Vec<usize>, Vec<&[f64]>) =
            columns.filter(|(_, column)| column.iter().any(|&x| x != 0.0)).unzip();
        let (order, apart) = (coupled.len(), layout.apart.clone());
        let root = |(at, curvature): (usize, &f64)| {
            if curvature.abs() * sds[at] * sds[at] > ROUNDING {
                curvature.abs().sqrt()
            } else {
                0.0
            }
        };
        let own_weights = Vec::from_iter(apart.clone().zip(&self.diagonal).map(root));
        let bend = |((third, &own), sd): ((&f64, &f64), &f64)| match own > 0.0 {
            true => (third.abs() / own.powi(3))
                .min(STEEPEST_BEND / (own * sd))
                .max(LEAST_BEND)
                .copysign(-third),
            false => LEAST_BEND,
        };
        let mut bends =
            Vec::from_iter(self.thirds.iter().zip(&own_weights).zip(&sds[apart.clone()]).map(bend));
        if dot(&bends, &bends) < NEGLIGIBLE_BENDS {
            bends.clear();
        }
        let mut weights = Vec::with_capacity((apart.len() + order) * order);
        for (at, &own) in apart.clone().zip(&own_weights) {
            weights.extend(
                columns.iter().map(|column| if own > 0.0 { column[at] / own } else { 0.0 }),
            );
        }
        if order > 0 {
            // What the coupled coordinates have left once the others have made up for them.
            let mut left =
                Vec::from_iter(columns.iter().flat_map(|column| pick(column, 1, &coupled)));
            if !apart.is_empty() {
                let first = matrix(&weights, apart.len());
                add_product(matrix_mut(&mut left, order), -1.0, first.transpose(), first);
            }
            let units = pick(sds, 1, &coupled);
            left.iter_mut()
                .enumerate()
                .for_each(|(at, x)| *x *= units[at / order] * units[at % order]);
            dense::symmetrise(&mut left, order);
            let (squares, vectors) = dense::eigen(&left, order)?;
            for (square, vector) in squares.iter().zip(vectors.chunks_exact(order)) {
                weights.extend(
                    vector.iter().zip(&units).map(|(x, unit)| square.abs().sqrt() * x / unit),
                );
            }
        }
        let (centre, slopes) = (self.centre.clone(), self.slopes.clone());
        Some(Quadratic {
            centre,
            level: self.level,
            slopes,
            apart,
            own_weights,
            bends,
            coupled,
            weights,
        })
    }
}
