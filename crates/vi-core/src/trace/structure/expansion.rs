//! The quadratic expansion of a traced density, term by term.
//!
//! A term is expanded in its own predictors, and not in the coordinates. So the expansion of a
//! likelihood stays right when a scale that multiplies the coordinates changes, and that of a
//! Gaussian prior is exact at every scale.

use std::sync::Arc;

use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::{sum, vectorized};
use vi_math::sparse::{Factor, Pattern, RankOne, Sheet};

use super::concavity::{self, is_concave_along, shortfall};
use super::quadrature::{REACH, moments, unrotate};
use super::splitting::MOST_PREDICTORS;
use super::summand::{Scratch, Summand};
use crate::structure::{Expansion, Structure};
use crate::trace::Program;

/// A second difference below this share of the value is rounding.
const ROUNDING: f64 = 1e-11;
/// Times that a term's steps are shortened where it is not finite, or lengthened where it is level.
const ATTEMPTS: usize = 5;
/// Correlations are multiplied by this, so that the quadrature's points never lie in a line.
const SHRINKAGE: f64 = 0.99;

pub(super) struct Traced {
    pub density: Arc<Program>,
    pub governing: Vec<usize>,
    pub pattern: Pattern,
    pub weights: Program,
    /// The weight that scales each sheet.
    pub scales: Vec<u32>,
    /// The terms of each sheet, and last those that are assembled one by one.
    pub groups: Vec<Vec<Summand>>,
    /// By the number of predictors.
    pub stencils: Vec<Vec<f64>>,
}

/// The memory in which a term is expanded.
#[derive(Default)]
struct Room {
    scratch: Scratch,
    values: Vec<Lanes>,
    /// See [`moments`].
    moments: Vec<Lanes>,
    slopes: Vec<Lanes>,
    pulls: Vec<Lanes>,
    /// The Cholesky factor of the predictors' correlations, row-major.
    root: Vec<f64>,
}

impl Structure for Traced {
    fn governing(&self) -> &[usize] {
        &self.governing
    }

    fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    /// If every term is. One in several predictors must also be a quadratic.
    fn is_concave(&self, centre: &[f64], deviations: &[Vec<Lanes>]) -> bool {
        /// How many times as far out a quadratic must have the same curvatures.
        const FAR: f64 = 30.0;
        let (weights, mut room) = (self.weights_at(centre), Room::default());
        self.groups.iter().flatten().all(|term| {
            let (count, mut site) = (term.intercepts.len(), [0.0; 2 * MOST_PREDICTORS]);
            let (predictors, steps) = site[..2 * count].split_at_mut(count);
            let sign = term.scale.at(&weights).0[0].signum();
            vectorized(
                #[inline(always)]
                || {
                    self.locate(
                        term,
                        &weights,
                        (centre, deviations),
                        [predictors, steps],
                        &mut room,
                    );
                    if count == 1 {
                        return is_concave_along(
                            term,
                            &weights,
                            [predictors[0], steps[0], sign],
                            &mut room.scratch,
                        );
                    }
                    let [near, far] = [1.0, FAR].map(|stretch| {
                        steps.iter_mut().for_each(|step| *step *= stretch);
                        self.measure(term, &weights, predictors, steps, &mut room);
                        room.moments[count..].to_vec()
                    });
                    let size: f64 = (0..count)
                        .map(|a| far[a * (count + 1)].0[0].abs() * steps[a].powi(2))
                        .sum();
                    let gap = |at: usize| {
                        (near[at] - far[at]).0[0].abs() * steps[at / count] * steps[at % count]
                    };
                    let worst =
                        (0..count * count).map(gap).fold(shortfall(&far, steps, sign), f64::max);
                    worst < concavity::ROUNDING * size
                },
            )
        })
    }

    fn density(&self, point: &[Lanes], gradient: &mut [Lanes]) -> Lanes {
        self.density.run_block(point, gradient)
    }

    /// The numbers of a term are its predictors, and then its steps or its moments.
    fn expand(&self, centre: &[f64], deviations: &[Vec<Lanes>], concave: bool) -> Expansion {
        let weights = self.weights_at(centre);
        let (mut room, mut factor) = (Room::default(), Factor::default());
        let (mut sheets, mut numbers) = (Vec::new(), Vec::new());
        let zeros = Sheet::zeros(&self.pattern);
        for (number, group) in self.groups.iter().enumerate() {
            let is_sheet = number < self.scales.len();
            factor.fill(&[(Lanes::ONE, &zeros)]);
            vectorized(
                #[inline(always)]
                || {
                    for term in group {
                        let (count, mut site) = (term.intercepts.len(), [0.0; 2 * MOST_PREDICTORS]);
                        let (predictors, steps) = site[..2 * count].split_at_mut(count);
                        self.locate(
                            term,
                            &weights,
                            (centre, deviations),
                            [predictors, steps],
                            &mut room,
                        );
                        self.measure(term, &weights, predictors, steps, &mut room);
                        if concave {
                            let sign = term.scale.at(&weights).0[0].signum();
                            let more = sign * shortfall(&room.moments[count..], steps, sign);
                            for (a, step) in steps.iter().enumerate() {
                                room.moments[count + a * (count + 1)] +=
                                    (more / (step * step)).into();
                            }
                        }
                        if is_sheet {
                            let scale = term.scale.multiple.into();
                            self.add(
                                term,
                                scale,
                                &weights,
                                [centre, predictors],
                                &mut room,
                                &mut factor,
                            );
                        } else if term.reads_weights {
                            numbers.extend(&site[..2 * count]);
                        } else {
                            numbers.extend(&site[..count]);
                            numbers.extend(room.moments.iter().map(|moment| moment.0[0]));
                        }
                    }
                },
            );
            if is_sheet {
                let [entries, slopes] = [&factor.entries, &factor.slopes].map(|x| Lanes::row(x, 0));
                sheets.push(Sheet { entries, slopes });
            }
        }
        Expansion { centre: centre.to_vec(), sheets, numbers }
    }

    fn assemble(&self, expansion: &Expansion, governing: &[Lanes], factor: &mut Factor) {
        let weights = self.weights.outputs_at(&self.governing, governing);
        let scales = self.scales.iter().map(|&weight| weights[weight as usize]);
        factor.fill(&Vec::from_iter(scales.zip(&expansion.sheets)));
        let (mut room, mut numbers) = (Room::default(), &expansion.numbers[..]);
        vectorized(
            #[inline(always)]
            || {
                for term in &self.groups[self.scales.len()] {
                    let count = term.intercepts.len();
                    let length = if term.reads_weights { count } else { count * (1 + count) };
                    let (predictors, own) = numbers[..count + length].split_at(count);
                    numbers = &numbers[count + length..];
                    if term.reads_weights {
                        let (sides, scratch, values) =
                            (&self.stencils[count], &mut room.scratch, &mut room.values);
                        let at = |which: usize, point: usize| {
                            Lanes::from(
                                predictors[which] + sides[point * count + which] * own[which],
                            )
                        };
                        values.clear();
                        term.evaluate(&weights, sides.len() / count, at, scratch, values);
                        moments(values, own, &mut room.moments);
                        room.moments.iter_mut().for_each(|moment| *moment = finite(*moment));
                    } else {
                        room.moments.clear();
                        room.moments.extend(own.iter().map(|&moment| Lanes::from(moment)));
                    }
                    let (scale, centres) =
                        (term.scale.at(&weights), [&expansion.centre, predictors]);
                    self.add(term, scale, &weights, centres, &mut room, factor);
                }
            },
        );
    }
}

impl Traced {
    fn weights_at(&self, point: &[f64]) -> Vec<Lanes> {
        let governing = Vec::from_iter(self.governing.iter().map(|&at| Lanes::from(point[at])));
        self.weights.outputs_at(&self.governing, &governing)
    }

    /// Writes a term's `predictors` at the centre and the `steps` of its quadrature, and leaves their
    /// correlations in the `room`.
    #[inline(always)]
    fn locate(
        &self,
        term: &Summand,
        weights: &[Lanes],
        (centre, deviations): (&[f64], &[Vec<Lanes>]),
        [predictors, steps]: [&mut [f64]; 2],
        Room { pulls: offsets, root, .. }: &mut Room,
    ) {
        let (count, blocks) = (predictors.len(), deviations.len());
        for (predictor, intercept) in predictors.iter_mut().zip(&term.intercepts) {
            *predictor = intercept.at(weights).0[0];
        }
        offsets.clear();
        offsets.resize(count * blocks, Lanes::ZERO);
        for part in &term.parts {
            let (which, slope) = (part.predictor as usize, part.slope.at(weights));
            predictors[which] += slope.0[0] * centre[part.coordinate as usize];
            let position = self.pattern.position(part.coordinate as usize);
            for (offset, block) in offsets[which * blocks..].iter_mut().zip(deviations) {
                *offset = offset.plus_product(slope, block[position]);
            }
        }
        root.clear();
        root.resize(count * count, 0.0);
        for a in 0..count {
            let own = &offsets[a * blocks..][..blocks];
            steps[a] = sum(&Lanes::dot(own, own).0).sqrt();
            let mut left = 1.0;
            for b in 0..a {
                let covariance =
                    sum(&Lanes::dot(own, &offsets[b * blocks..]).0) / (steps[a] * steps[b]);
                let shared: f64 = (0..b).map(|c| root[a * count + c] * root[b * count + c]).sum();
                let entry = (SHRINKAGE * covariance - shared) / root[b * count + b];
                root[a * count + b] = if entry.is_finite() { entry } else { 0.0 };
                left -= root[a * count + b].powi(2);
            }
            root[a * count + a] = left.max(1.0 - SHRINKAGE).sqrt();
        }
        for (step, predictor) in steps.iter_mut().zip(predictors) {
            let reach = *step * REACH / ((LANES * blocks) as f64).sqrt();
            *step = if reach.is_normal() { reach.max(1e-9 * predictor.abs()) } else { 1e-3 };
        }
    }

    /// Leaves a term's moments in the `room`, and changes its `steps` if they must be. Here the lanes
    /// are the points of the quadrature.
    #[inline(always)]
    fn measure(
        &self,
        term: &Summand,
        weights: &[Lanes],
        predictors: &[f64],
        steps: &mut [f64],
        Room { scratch, values, moments: found, slopes: blocks, root, .. }: &mut Room,
    ) {
        let (count, sides) = (steps.len(), &self.stencils[steps.len()]);
        let points = sides.len() / count;
        for attempt in 1..=ATTEMPTS {
            let at = |which: usize, block: usize| {
                let mut offsets = Lanes::ZERO;
                for (offset, sides) in
                    offsets.0.iter_mut().zip(sides[block * LANES * count..].chunks_exact(count))
                {
                    *offset =
                        (0..=which).map(|axis| root[which * count + axis] * sides[axis]).sum();
                }
                offsets * steps[which] + predictors[which]
            };
            blocks.clear();
            term.evaluate(weights, points.div_ceil(LANES), at, scratch, blocks);
            values.clear();
            values.extend(
                (0..points).map(|point| Lanes::from(blocks[point / LANES].0[point % LANES])),
            );
            let (value, mut is_settled) = (|point: usize| values[point].0[0], true);
            let is_finite = (0..points).all(|point| value(point).is_finite());
            for (axis, step) in steps.iter_mut().enumerate().filter(|_| attempt < ATTEMPTS) {
                let bend = value(1 + 2 * axis) + value(2 + 2 * axis) - 2.0 * value(0);
                let is_short = *step < 1e-3 * predictors[axis].abs().max(1.0);
                if !is_finite || (is_short && bend.abs() < ROUNDING * value(0).abs()) {
                    (*step, is_settled) = (*step * if is_finite { 100.0 } else { 0.125 }, false);
                }
            }
            if is_settled {
                break;
            }
        }
        moments(values, &[1.0; MOST_PREDICTORS][..count], found);
        unrotate(found, root, steps);
        found.iter_mut().for_each(|moment| *moment = finite(*moment));
    }

    /// Adds `scale` times the quadratic whose moments are in the `room`, about these `predictors`.
    #[inline(always)]
    fn add(
        &self,
        term: &Summand,
        scale: Lanes,
        weights: &[Lanes],
        [centre, predictors]: [&[f64]; 2],
        Room { moments, slopes, pulls, .. }: &mut Room,
        factor: &mut Factor,
    ) {
        let count = predictors.len();
        let (rises, curvatures) = moments.split_at_mut(count);
        // How far the weights have moved each predictor.
        pulls.clear();
        for (intercept, &predictor) in term.intercepts.iter().zip(predictors) {
            pulls.push(intercept.at(weights) - predictor);
        }
        slopes.clear();
        for part in &term.parts {
            let (slope, shift) = (part.slope.at(weights), &mut pulls[part.predictor as usize]);
            *shift = shift.plus_product(slope, centre[part.coordinate as usize]);
            slopes.push(slope);
        }
        for (rise, row) in rises.iter_mut().zip(curvatures.chunks_exact_mut(count)) {
            *rise = (*rise - Lanes::dot(row, pulls)) * scale;
            row.iter_mut().for_each(|curvature| *curvature = *curvature * scale);
        }
        let position = |coordinate: u32| self.pattern.position(coordinate as usize);
        for (part, &slope) in term.parts.iter().zip(&*slopes) {
            let total = &mut factor.slopes[position(part.coordinate)];
            *total = total.plus_product(slope, rises[part.predictor as usize]);
        }
        if term.entries.is_empty() {
            let mut vector = vec![Lanes::ZERO; self.pattern.size()];
            term.parts
                .iter()
                .zip(&*slopes)
                .for_each(|(at, &x)| vector[position(at.coordinate)] = x);
            return factor.terms.push(RankOne::new(vector, curvatures[0]));
        }
        let mut entries = term.entries.iter();
        for (i, (part, &slope)) in term.parts.iter().zip(&*slopes).enumerate() {
            let row = &curvatures[part.predictor as usize * count..];
            for (j, (other, &entry)) in term.parts[..=i].iter().zip(&mut entries).enumerate() {
                let mut product = row[other.predictor as usize] * slope;
                if j < i && other.coordinate == part.coordinate {
                    product = product * 2.0;
                }
                let total = &mut factor.entries[entry as usize];
                *total = total.plus_product(product, slopes[j]);
            }
        }
    }
}

#[inline(always)]
fn finite(moment: Lanes) -> Lanes {
    moment.map(|x| if x.is_finite() { x } else { 0.0 })
}
