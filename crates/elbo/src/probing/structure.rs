//! The quadratic expansion of a density, from differences of its gradients.
//!
//! As the governing coordinates vary, the quadratic is a changing blend of a few fixed ones: the
//! likelihood's, and each prior's. So is the gradient at any one point, its *signature*, with the same
//! weights. An expansion holds a basis of quadratics whose signatures are orthonormal, so that one
//! gradient gives the weights. Where it is not in their span, the quadratic is measured afresh.
//! If the blend is known to be one of [`Powers`], those are the signature, and no gradient is needed.

use std::sync::Arc;

use vi_core::structure::{Expansion, Structure};
use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::{add_scaled, dot, sum};
use vi_math::sparse::{Factor, Pattern, Sheet};
use vi_stats::Rng;

use super::colouring::Colouring;
use super::governing::Split;
use super::gradients::Gradients;
use super::powers::Powers;

/// The sd of the governing values at which the basis is measured, and how many are tried.
const SPREAD: f64 = 0.5;
const TRIES: usize = 32;
/// About how many gradients the mean curvature may take, and the fewest pairs of points that it is of.
/// Many colours come of many hubs, whose curvatures are sums of many terms and vary little.
const AVERAGING_GRADIENTS: usize = 200;
const FEWEST_PAIRS: usize = 2;

/// The step of a difference, in sds; the share of a signature that is worth a new quadratic; and the
/// share that may be left unexplained.
struct Accuracy {
    step: f64,
    novel: f64,
    allowed: f64,
}

/// A Gaussian's differences are exact at any step, and so is its blend.
const OF_GAUSSIANS: Accuracy = Accuracy { step: 1.0, novel: 1e-8, allowed: 1e-6 };
const OF_OTHERS: Accuracy = Accuracy { step: 1e-5, novel: 1e-3, allowed: 1e-2 };

pub struct ByDifferences {
    pub gradients: Arc<Gradients>,
    pub split: Split,
    pub colouring: Colouring,
    pub powers: Option<Powers>,
}

/// The numbers of an expansion, each by position. Its sheets are a constant one, and then the basis.
struct Numbers<'a> {
    sds: &'a [f64],
    /// From the centre to where signatures are taken.
    offset: &'a [f64],
    /// End to end.
    signatures: &'a [f64],
}

impl<'a> Numbers<'a> {
    fn of(numbers: &'a [f64], size: usize) -> Self {
        let (sds, rest) = numbers.split_at(size);
        let (offset, signatures) = rest.split_at(size);
        Self { sds, offset, signatures }
    }

    /// Takes the basis out of a `signature`, and gives its weights and the share that is left.
    fn explain(&self, signature: &mut [f64]) -> (Vec<f64>, f64) {
        let (whole, length) = (dot(signature, signature), signature.len());
        let weight = |basis: &[f64]| {
            let weight = dot(basis, signature);
            add_scaled(signature, -weight, basis);
            weight
        };
        let weights = self.signatures.chunks_exact(length).map(weight).collect();
        (weights, (dot(signature, signature) / whole).sqrt())
    }
}

impl ByDifferences {
    fn accuracy(&self) -> Accuracy {
        if self.split.is_gaussian { OF_GAUSSIANS } else { OF_OTHERS }
    }

    /// `point` plus `multiple` times an `offset`, which is by position.
    fn moved(&self, point: &[f64], offset: &[f64], multiple: f64) -> Vec<f64> {
        let (mut moved, coordinates) = (point.to_vec(), self.pattern().coordinates());
        coordinates.iter().zip(offset).for_each(|(&at, x)| moved[at as usize] += multiple * x);
        moved
    }

    fn governed(&self, point: &[f64], governing: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut point = point.to_vec();
        self.split.governing.iter().zip(governing).for_each(|(&at, value)| point[at] = value);
        point
    }

    fn by_position(&self, row: &[f64]) -> Vec<f64> {
        self.pattern().coordinates().iter().map(|&at| row[at as usize]).collect()
    }

    /// Those of `points`: their powers against the `centre`'s, or gradients in the latent coordinates' sds.
    fn signatures(
        &self,
        points: &[Vec<f64>],
        centre: &[f64],
        Numbers { sds, offset, .. }: &Numbers,
    ) -> Vec<Vec<f64>> {
        if let Some(powers) = &self.powers {
            let governing =
                |point: &[f64]| Vec::from_iter(self.governing().iter().map(|&at| point[at]));
            let centre = governing(centre);
            return points
                .iter()
                .map(|point| powers.relative(&governing(point), &centre))
                .collect();
        }
        let moved = Vec::from_iter(points.iter().map(|point| self.moved(point, offset, 1.0)));
        let scaled = |row: &[f64]| {
            let pairs = self.pattern().coordinates().iter().zip(*sds);
            pairs.map(|(&at, sd)| row[at as usize] * sd).collect()
        };
        self.gradients.at(&moved.concat()).chunks_exact(points[0].len()).map(scaled).collect()
    }

    /// The slopes and the curvature at `point`.
    fn measured(&self, point: &[f64], sds: &[f64]) -> Sheet {
        let Colouring { pattern, colours } = &self.colouring;
        let (coordinates, step) = (pattern.coordinates(), self.accuracy().step);
        let mut points = point.repeat(1 + colours.len());
        for (row, colour) in points.chunks_exact_mut(point.len()).skip(1).zip(colours) {
            colour.moved.iter().for_each(|&at| row[coordinates[at] as usize] += step * sds[at]);
        }
        let gradients = self.gradients.at(&points);
        let (home, beside) = gradients.split_at(point.len());
        let mut sheet = Sheet { slopes: self.by_position(home), ..Sheet::zeros(pattern) };
        for (slopes, colour) in beside.chunks_exact(point.len()).zip(colours) {
            for &[entry, row, cause] in &colour.readings {
                let row = coordinates[row] as usize;
                sheet.entries[entry] = (home[row] - slopes[row]) / (step * sds[cause]);
            }
        }
        sheet
    }

    /// Narrows `sds` to those given all the other coordinates. Where effects trade off against an intercept,
    /// the error of a longer difference would swamp the little curvature that their priors give.
    fn condition(&self, centre: &[f64], sds: &mut [f64]) {
        let Sheet { entries, .. } = self.measured(centre, sds);
        for (position, sd) in sds.iter_mut().enumerate() {
            let given_others = entries[self.pattern().column(position).start].powf(-0.5);
            *sd = if given_others.is_normal() { sd.min(given_others) } else { *sd };
        }
    }

    /// What the mean slopes and curvature about `centre` add to those `there`.
    fn averaging(
        &self,
        centre: &[f64],
        deviations: &[Vec<Lanes>],
        there: &Sheet,
        sds: &[f64],
    ) -> Sheet {
        let opposites = |block: &Vec<Lanes>, lanes: usize| {
            let rows = Vec::from_iter((0..lanes).map(|lane| Lanes::row(block, lane)));
            Vec::from_iter(
                rows.iter().flat_map(|row| [1.0, -1.0].map(|side| self.moved(centre, row, side))),
            )
        };
        let mut change = Sheet::zeros(self.pattern());
        let points = Vec::from_iter(deviations.iter().flat_map(|block| opposites(block, LANES)));
        for row in self.gradients.at(&points.concat()).chunks_exact(centre.len()) {
            add_scaled(&mut change.slopes, 1.0 / points.len() as f64, &self.by_position(row));
        }
        let pairs = AVERAGING_GRADIENTS / (2 + 2 * self.colouring.colours.len());
        let points = opposites(&deviations[0], pairs.clamp(FEWEST_PAIRS, LANES));
        for point in &points {
            add_scaled(
                &mut change.entries,
                1.0 / points.len() as f64,
                &self.measured(point, sds).entries,
            );
        }
        blend(&mut change, -1.0, there);
        if is_finite(&change) { change } else { Sheet::zeros(self.pattern()) }
    }

    /// Adds to `constant` the diagonal that makes its sum with `there` diagonally dominant, in sds.
    fn make_concave(&self, constant: &mut Sheet, there: &Sheet, sds: &[f64]) {
        let (pattern, mut needed) = (self.pattern(), vec![0.0; sds.len()]);
        for column in 0..sds.len() {
            for entry in pattern.column(column).skip(1) {
                let (row, size) =
                    (pattern.row(entry), (constant.entries[entry] + there.entries[entry]).abs());
                needed[row] += size * sds[column] / sds[row];
                needed[column] += size * sds[row] / sds[column];
            }
            let diagonal = pattern.column(column).start;
            let own = constant.entries[diagonal] + there.entries[diagonal];
            constant.entries[diagonal] += (1.01 * needed[column]).max(own.abs()) - own;
        }
    }
}

impl Structure for ByDifferences {
    fn governing(&self) -> &[usize] {
        &self.split.governing
    }

    fn pattern(&self) -> &Pattern {
        &self.colouring.pattern
    }

    /// Gradients can show that only of a Gaussian.
    fn is_concave(&self, centre: &[f64], deviations: &[Vec<Lanes>]) -> bool {
        let direction =
            |block: &Vec<Lanes>| self.moved(&vec![0.0; centre.len()], &Lanes::row(block, 0), 1.0);
        let is_linear =
            |block| self.gradients.is_linear(centre, &direction(block), &self.split.latent);
        self.split.is_gaussian && deviations.iter().all(is_linear)
    }

    fn density(&self, point: &[Lanes], gradient: &mut [Lanes]) -> Lanes {
        let (mut rows, mut values) = (vec![0.0; LANES * point.len()], Lanes::ZERO);
        Lanes::to_rows(point, &mut rows);
        if gradient.is_empty() {
            values.0.copy_from_slice(&self.gradients.values(&rows));
        } else {
            let (found, slopes) = self.gradients.both(&rows);
            values.0.copy_from_slice(&found);
            gradient.copy_from_slice(&Lanes::from_rows(&slopes, point.len()));
        }
        values
    }

    fn expand(&self, centre: &[f64], deviations: &[Vec<Lanes>], concave: bool) -> Expansion {
        let (size, mut rng) = (self.pattern().size(), Rng::new(0));
        let sd = |position: usize| {
            let squares =
                deviations.iter().map(|block| sum(&(block[position] * block[position]).0));
            let least = 1e-9 * centre[self.pattern().coordinates()[position] as usize].abs();
            (squares.sum::<f64>() / (LANES * deviations.len()) as f64).sqrt().max(least).max(1e-150)
        };
        let mut sds = Vec::from_iter((0..size).map(sd));
        if !self.split.is_gaussian {
            self.condition(centre, &mut sds);
        }
        let there = self.measured(centre, &sds);
        let mut constant = match self.split.is_gaussian {
            true => Sheet::zeros(self.pattern()),
            false => self.averaging(centre, deviations, &there, &sds),
        };
        if concave {
            self.make_concave(&mut constant, &there, &sds);
        }

        let (mut numbers, mut sheets) =
            ([&sds[..], &Lanes::row(&deviations[0], 0)].concat(), vec![constant]);
        let nearby = |number: usize| {
            let spread = if number == 0 { 0.0 } else { SPREAD };
            self.governed(
                centre,
                self.governing().iter().map(|&at| centre[at] + spread * rng.normal()),
            )
        };
        let points =
            Vec::from_iter((0..if self.governing().is_empty() { 1 } else { TRIES }).map(nearby));
        let signatures = self.signatures(&points, centre, &Numbers::of(&numbers, size));
        for (point, mut signature) in points.iter().zip(signatures) {
            let basis = Numbers::of(&numbers, size);
            let (mut weights, left) = basis.explain(&mut signature);
            if !left.gt(&self.accuracy().novel) {
                continue;
            }
            // Twice, since the first pass leaves its own rounding.
            add_scaled(&mut weights, 1.0, &basis.explain(&mut signature).0);
            let (length, mut sheet) =
                (dot(&signature, &signature).sqrt(), Sheet::zeros(self.pattern()));
            blend(&mut sheet, 1.0 / length, &self.measured(point, &sds));
            weights
                .iter()
                .zip(&sheets[1..])
                .for_each(|(weight, own)| blend(&mut sheet, -weight / length, own));
            if is_finite(&sheet) {
                numbers.extend(signature.iter().map(|x| x / length));
                sheets.push(sheet);
            }
        }
        Expansion { centre: centre.to_vec(), sheets, numbers }
    }

    fn assemble(&self, expansion: &Expansion, governing: &[Lanes], factor: &mut Factor) {
        let numbers = Numbers::of(&expansion.numbers, self.pattern().size());
        let are_alike = governing.iter().all(|Lanes(lanes)| lanes.iter().all(|&x| x == lanes[0]));
        let point = |lane: usize| self.governed(&expansion.centre, Lanes::row(governing, lane));
        let points = Vec::from_iter((0..if are_alike { 1 } else { LANES }).map(point));
        let mut terms = Vec::from_iter(expansion.sheets.iter().map(|sheet| (Lanes::ZERO, sheet)));
        let mut fresh = Vec::new();
        terms[0].0 = Lanes::ONE;
        for (lane, mut signature) in
            self.signatures(&points, &expansion.centre, &numbers).into_iter().enumerate()
        {
            let own = Lanes(std::array::from_fn(|other| f64::from(are_alike || other == lane)));
            match numbers.explain(&mut signature) {
                (weights, left) if left <= self.accuracy().allowed => {
                    terms[1..]
                        .iter_mut()
                        .zip(weights)
                        .for_each(|(term, weight)| term.0 += own * weight);
                }
                _ => fresh.extend(
                    Some((own, self.measured(&points[lane], numbers.sds)))
                        .filter(|term| is_finite(&term.1)),
                ),
            }
        }
        terms.extend(fresh.iter().map(|(weight, sheet)| (*weight, sheet)));
        factor.fill(&terms);
    }
}

fn blend(sheet: &mut Sheet, weight: f64, other: &Sheet) {
    add_scaled(&mut sheet.entries, weight, &other.entries);
    add_scaled(&mut sheet.slopes, weight, &other.slopes);
}

fn is_finite(sheet: &Sheet) -> bool {
    (sum(&sheet.entries) + sum(&sheet.slopes)).is_finite()
}
