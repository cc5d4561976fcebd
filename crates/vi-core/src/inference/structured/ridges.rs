//! Finds pairs of latent coordinates that lie along a curved ridge, and the [bends](super::bend) that follow them.
//!
//! Where two parameters are multiplied, as an item's slope and its difficulty are, the data fix their product
//! better than either. Pairs that share no term are all walked at once.

use std::borrow::Cow;

use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::{dot, sum};
use vi_runtime::Rng;

use super::bend::{self, Bend, Curve, KNOTS, Pair, SIDE, Skew};
use super::conditional::{Conditional, Draw, fill_with_normals};
use super::guide::{Guide, mean};
use super::posterior::Posterior;
use crate::Error;

/// Newton's steps towards the ridge at each knot.
const STEPS: usize = 2;
/// A pair is left straight if, this many sds out, its bend would move it by less than this many.
const FAR: f64 = 2.5;
const SLIGHT: f64 = 0.25;
/// Blocks of opposite draws on which the bends must raise the ELBO.
const TRIAL_BLOCKS: usize = 4;

/// The same guide, with bends for any curved ridges.
pub(super) fn bent<'a>(
    posterior: Posterior,
    guide: &'a Guide,
    rng: &mut Rng,
) -> Result<Cow<'a, Guide>, Error> {
    if guide.is_concave || guide.is_exact {
        return Ok(Cow::Borrowed(guide));
    }
    Ok(Cow::Owned(Guide { bends: bends(posterior, guide, rng)?, ..guide.clone() }))
}

/// None, unless they bring the guide nearer to the posterior.
fn bends(posterior: Posterior, guide: &Guide, rng: &mut Rng) -> Result<Vec<Bend>, Error> {
    let conditional = &guide.conditional;
    let mut draw = conditional.at(Lanes::repeated(&conditional.governing_of(conditional.centre())));
    draw_opposites(&mut draw, conditional, rng);
    let (point, gradient) = (draw.point.clone(), draw.point.clone());
    let mut walk = Walk { posterior, point, gradient };
    let both = candidates(conditional);
    if both.is_empty() {
        return Ok(Vec::new());
    }
    let [first, second] =
        [0, 1].map(|order| walk.rated(&Vec::from_iter(both.iter().map(|both| both[order]))));
    let better = |(first, second): ((f64, Bend), (f64, Bend))| {
        if second.0 < first.0 { second.1 } else { first.1 }
    };
    let bends = Vec::from_iter(first?.into_iter().zip(second?).map(better).filter(matters));

    let mut gain = Lanes::ZERO;
    for _ in 0..if bends.is_empty() { 0 } else { TRIAL_BLOCKS } {
        draw_opposites(&mut draw, conditional, rng);
        gain -= posterior.density(&draw.point, &mut [])?;
        gain += bend::apply(&bends, &mut draw.point, &mut Vec::new());
        gain += posterior.density(&draw.point, &mut [])?;
    }
    Ok(if mean(gain) > 0.0 { bends } else { Vec::new() })
}

fn draw_opposites(draw: &mut Draw, conditional: &Conditional, rng: &mut Rng) {
    fill_with_normals(&mut draw.noise, rng);
    for Lanes(noise) in &mut draw.noise {
        (0..LANES / 2).for_each(|lane| noise[LANES / 2 + lane] = -noise[lane]);
    }
    draw.place(conditional);
}

/// The most correlated pairs that share no term with one another, each in both orders.
fn candidates(conditional: &Conditional) -> Vec<[Pair; 2]> {
    let (pattern, quadratic) = (conditional.pattern(), conditional.quadratic());
    let entry = |at: usize| quadratic.entries[at].0[0];
    let precision = |position: usize| entry(pattern.column(position).start);
    let mut neighbours = vec![Vec::new(); pattern.size()];
    let mut edges = Vec::new();
    for column in 0..pattern.size() {
        for at in pattern.column(column).skip(1).filter(|&at| entry(at) != 0.0) {
            let row = pattern.row(at);
            neighbours[row].push(column);
            neighbours[column].push(row);
            let correlation = -entry(at) / (precision(row).sqrt() * precision(column).sqrt());
            edges.extend((correlation.abs() < 1.0).then_some((correlation, [row, column])));
        }
    }
    edges.sort_by(|a, b| b.0.abs().total_cmp(&a.0.abs()));
    let pair = |correlation: f64, positions: [usize; 2]| {
        let coordinates = positions.map(|at| pattern.coordinates()[at] as usize);
        let [parent, child] = positions.map(|at| precision(at).powf(-0.5));
        let widening = (1.0 - correlation * correlation).powf(-0.5);
        Pair {
            coordinates,
            centre: coordinates.map(|at| conditional.centre()[at]),
            sds: [widening * parent, child],
            slope: correlation * widening * child,
        }
    };
    let (mut is_free, mut pairs) = (vec![true; pattern.size()], Vec::new());
    for (correlation, [a, b]) in edges {
        if is_free[a] && is_free[b] {
            neighbours[a].iter().chain(&neighbours[b]).for_each(|&at| is_free[at] = false);
            pairs.push([[a, b], [b, a]].map(|positions| pair(correlation, positions)));
        }
    }
    pairs
}

/// The ridge at one value of the parent.
#[derive(Clone, Copy)]
struct Section {
    /// The child's mean, less its centre, and its sd.
    ridge: f64,
    width: f64,
    /// The slope of the parent's marginal log density, for each of its sds.
    slope: f64,
}

/// The lanes of `point` are draws of all the other coordinates, over which the gradient is averaged.
struct Walk<'a> {
    posterior: Posterior<'a>,
    point: Vec<Lanes>,
    gradient: Vec<Lanes>,
}

impl Walk<'_> {
    /// Each pair's gradient, when its parent is this many sds from its centre and its child this far.
    fn gradients(
        &mut self,
        pairs: &[Pair],
        distance: f64,
        offset: impl Fn(usize) -> f64,
    ) -> Result<Vec<[f64; 2]>, Error> {
        for (number, Pair { coordinates: [parent, child], centre, sds, .. }) in
            pairs.iter().enumerate()
        {
            self.point[*parent] = (centre[0] + distance * sds[0]).into();
            self.point[*child] = (centre[1] + offset(number)).into();
        }
        self.posterior.density(&self.point, &mut self.gradient)?;
        Ok(pairs.iter().map(|pair| pair.coordinates.map(|at| mean(self.gradient[at]))).collect())
    }

    /// Each pair's bend, after how far from Gaussian it leaves the pair: a child keeps its skewness, and a
    /// parent loses most of it.
    fn rated(&mut self, pairs: &[Pair]) -> Result<Vec<(f64, Bend)>, Error> {
        let mut skews = vec![0.0; pairs.len()];
        for (step, weight) in [(-1.0, 1.0), (0.0, -2.0), (1.0, 1.0)] {
            let gradients = self.gradients(pairs, 0.0, |at| step * pairs[at].sds[1])?;
            for ((skew, gradient), pair) in skews.iter_mut().zip(gradients).zip(pairs) {
                *skew += weight * gradient[1] * pair.sds[1];
            }
        }
        let rated = |(bend, skew): (Bend, f64)| (skew.abs() + 0.5 * bend.skew.skewness.abs(), bend);
        Ok(self.bends(pairs)?.into_iter().zip(skews).map(rated).collect())
    }

    /// Moves each section from its guess to the ridge. One at which the density is not concave stays.
    fn settle(
        &mut self,
        pairs: &[Pair],
        distance: f64,
        sections: &mut [Section],
    ) -> Result<(), Error> {
        for _ in 0..STEPS {
            let [below, above] = [-1.0, 1.0].map(|side| {
                self.gradients(pairs, distance, |at| sections[at].ridge + side * sections[at].width)
            });
            let sides = below?.into_iter().zip(above?);
            for ((section, pair), (below, above)) in sections.iter_mut().zip(pairs).zip(sides) {
                let [mixed, curvature] =
                    [0, 1].map(|at| (below[at] - above[at]) / (2.0 * section.width));
                let step = 0.5 * (below[1] + above[1]) / curvature;
                let step = step.clamp(-3.0 * section.width, 3.0 * section.width);
                let slope = pair.sds[0] * (0.5 * (below[0] + above[0]) - mixed * step);
                if curvature > 0.0 && slope.is_finite() {
                    let width =
                        curvature.powf(-0.5).clamp(0.5 * section.width, 2.0 * section.width);
                    *section = Section { ridge: section.ridge + step, width, slope };
                }
            }
        }
        Ok(())
    }

    fn bends(&mut self, pairs: &[Pair]) -> Result<Vec<Bend>, Error> {
        let first = pairs.iter().map(|pair| Section { ridge: 0.0, width: pair.sds[1], slope: 0.0 });
        let mut middle = Vec::from_iter(first);
        self.settle(pairs, 0.0, &mut middle)?;
        let mut knots = vec![middle; KNOTS];
        for side in [-1, 1] {
            let knot = |distance: usize| SIDE.wrapping_add_signed(side * distance as isize);
            for distance in 1..=SIDE {
                let mut next = knots[knot(distance - 1)].clone();
                for (at, section) in next.iter_mut().enumerate() {
                    section.slope -= side as f64;
                    section.ridge += match distance {
                        1 => side as f64 * pairs[at].slope,
                        _ => section.ridge - knots[knot(distance - 2)][at].ridge,
                    };
                }
                self.settle(pairs, side as f64 * distance as f64, &mut next)?;
                knots[knot(distance)] = next;
            }
        }
        let bend = |(at, &pair): (usize, &Pair)| {
            let sections: [Section; KNOTS] = std::array::from_fn(|knot| knots[knot][at]);
            Bend {
                pair,
                skew: moments(sections.map(|section| section.slope)),
                ridge: Curve::through(sections.map(|section| section.ridge)),
                log_width: Curve::through(sections.map(|one| (one.width / pair.sds[1]).ln())),
            }
        };
        Ok(pairs.iter().enumerate().map(bend).collect())
    }
}

/// Of the density whose log has these `slopes` at the knots.
fn moments(slopes: [f64; KNOTS]) -> Skew {
    let mut logs = [0.0; KNOTS];
    (1..KNOTS).for_each(|at| logs[at] = logs[at - 1] + 0.5 * (slopes[at - 1] + slopes[at]));
    let total = vi_math::log_sum_exp(&logs);
    let masses = logs.map(|log| (log - total).exp());
    let distances: [f64; KNOTS] = std::array::from_fn(|knot| knot as f64 - SIDE as f64);
    let mean = dot(&masses, &distances) / sum(&masses);
    let [variance, third] =
        [2, 3].map(|power| dot(&masses, &distances.map(|x| (x - mean).powi(power))));
    Skew { mean, sd: variance.sqrt(), skewness: third / variance.powf(1.5) }
}

/// A bend that would narrow or widen its parent by much is not to be believed.
fn matters(bend: &Bend) -> bool {
    let Pair { centre, sds, slope, .. } = bend.pair;
    let is_moved = |(score, beside): (f64, f64)| {
        let straight = [centre[0] + score * sds[0], centre[1] + score * slope + beside * sds[1]];
        let moved = bend.apply(straight).0;
        let along = (moved[0] - straight[0]) / sds[0];
        along.hypot((moved[1] - straight[1] - along * slope) / sds[1]) > SLIGHT
    };
    (0.6..2.5).contains(&bend.skew.sd)
        && [(-FAR, -1.0), (-FAR, 1.0), (FAR, -1.0), (FAR, 1.0)].into_iter().any(is_moved)
}
