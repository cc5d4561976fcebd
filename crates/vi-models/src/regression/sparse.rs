//! A mixed model's sparse structure, which it knows without a trace.
//!
//! The family's parameters and the effects' covariances govern. Given them, the precision of the terms is
//! CᵀWC, times the family's own precision, plus that of their priors.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use vi_core::structure::{Expansion, Structure};
use vi_core::{Error, LogJoint};
use vi_design::internal::Units;
use vi_design::{AnyFamily, Group, RegressionData};
use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::{add_scaled, vectorized};
use vi_math::sparse::{Factor, Pattern, Sheet};
use vi_math::special::LN_SQRT_2PI;

use super::penalty::Penalty;
use super::rows::Rows;
use super::scales::Scales;

/// A path keeps its governing values, so the last few are remembered.
const REMEMBERED: usize = 6;

/// Of the centred closure, whose point is the governing coordinates and then the terms.
pub(crate) struct Mixed {
    rows: Rows,
    /// The model of the governing coordinates alone.
    scales: LogJoint<'static>,
    governing: Vec<usize>,
    parameters: usize,
    noise_scale: Option<usize>,
    /// The terms of each member of each block.
    blocks: Vec<Vec<Range<usize>>>,
    pattern: Pattern,
    /// For each row, the entry of each pair of its effects.
    crossings: Vec<u32>,
    /// The prior of each predictor's standardised coefficients, and its precision.
    penalties: Vec<(Penalty, Vec<f64>)>,
    coefficients: usize,
    constant: f64,
    recent: Mutex<Vec<Arc<Governed>>>,
}

/// What some governing values mean. It is NaN where their prior cannot say.
struct Governed {
    at: Vec<Lanes>,
    /// The family's.
    parameters: Vec<Lanes>,
    /// The inverse of the Cholesky factor of each block's covariance, row-major.
    inverses: Vec<Vec<Lanes>>,
    /// Their own prior, and the determinants of the effects'.
    log_density: Lanes,
}

impl Mixed {
    pub fn new(
        data: &RegressionData,
        units: &Units,
        family: &AnyFamily,
        penalties: Vec<Penalty>,
        scales: &Scales,
    ) -> Result<Self, Error> {
        let (mut rows, alone) =
            (Rows::new(data, units, family, None), scales.clone().alone().log_joint()?);
        let (mut first_group, of_groups) = (0, &scales.blocks[data.smooths().len()..]);
        for block in of_groups.iter().take(Group::blocks(data.groups()).count()) {
            let groups = first_group..first_group + block.members.len();
            first_group = groups.end;
            if let Some(standard) = &block.standard {
                rows.combine(groups, &standard.to_effects);
            }
        }
        let (first, terms, coefficients) = (alone.dimension(), rows.terms(), data.columns().len());
        let (mut blocks, mut end) = (Vec::new(), 0);
        for block in &scales.blocks {
            end += if end % rows.width == 0 { coefficients } else { 0 };
            blocks.push(Vec::from_iter(block.members.iter().map(|member| {
                end += member.labels.len();
                end - member.labels.len()..end
            })));
        }
        let (groups, pairs) =
            (rows.groups.len(), Vec::from_iter(pairs_up_to(rows.predictors * rows.groups.len())));
        let of_row = |row: usize| {
            let rows = &rows;
            let term = move |at: usize| {
                at / groups * rows.width + rows.groups[at % groups].of_rows[row] as usize
            };
            pairs.iter().map(move |pair| pair.map(term))
        };
        let dense = dense_terms(&rows).flat_map(|a| (0..terms).map(move |b| [a, b]));
        let within_levels = blocks.iter().flat_map(|members| {
            pairs_up_to(members.len())
                .flat_map(|[a, b]| members[a].clone().zip(members[b].clone()).map(<[_; 2]>::from))
        });
        let edges = dense.chain(within_levels).chain((0..rows.count()).flat_map(of_row));
        let latent = Vec::from_iter(first..first + terms);
        let pattern = Pattern::new(&latent, edges.map(|pair| pair.map(|term| first + term)));
        let entry = |[a, b]: [usize; 2]| {
            pattern.entry(pattern.position(first + a), pattern.position(first + b)) as u32
        };
        let crossings = (0..rows.count()).flat_map(of_row).map(entry).collect();
        let peaks: f64 = penalties.iter().map(|penalty| penalty.log_peak).sum();
        let effects = terms - rows.predictors * coefficients;
        let with_precision = |penalty: Penalty| (penalty.clone(), penalty.precision(coefficients));
        Ok(Self {
            constant: peaks + rows.normaliser() - effects as f64 * LN_SQRT_2PI,
            rows,
            scales: alone,
            governing: (0..first).collect(),
            parameters: family.parameters().len(),
            noise_scale: family.noise_scale(),
            blocks,
            pattern,
            crossings,
            penalties: penalties.into_iter().map(with_precision).collect(),
            coefficients,
            recent: Mutex::default(),
        })
    }

    pub fn cells(&self) -> &Arc<Vec<f64>> {
        &self.rows.cells
    }

    fn governed(&self, at: &[Lanes]) -> Arc<Governed> {
        let recent = || self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        let is_same = |known: &&Arc<Governed>| known.at.iter().zip(at).all(|(a, b)| a.0 == b.0);
        if let Some(known) = recent().iter().find(is_same) {
            return Arc::clone(known);
        }
        let (fresh, mut recent) = (Arc::new(self.govern(at)), recent());
        recent.truncate(REMEMBERED - 1);
        recent.insert(0, Arc::clone(&fresh));
        fresh
    }

    fn govern(&self, at: &[Lanes]) -> Governed {
        let mut rows = vec![0.0; LANES * at.len()];
        Lanes::to_rows(at, &mut rows);
        let draws = self.scales.constrain(&rows).ok();
        let values = draws.as_ref().and_then(|draws| draws.variables().last());
        let values =
            values.map(|all| Lanes::from_rows(all.values(), all.size())).unwrap_or_default();
        let mut values = values.into_iter().chain(std::iter::repeat(f64::NAN.into()));
        let prior = self.scales.values(&rows);
        let mut log_density = prior.map_or(f64::NAN.into(), |prior| Lanes::from_rows(&prior, 1)[0]);
        let parameters = values.by_ref().take(self.parameters).collect();
        let inverse = |members: &Vec<Range<usize>>| {
            let order = members.len();
            let mut inverse = vec![Lanes::ZERO; order * order];
            for a in 0..order {
                let root = Vec::from_iter(values.by_ref().take(a + 1));
                log_density -= root[a].map(f64::ln) * members[a].len() as f64;
                for b in 0..=a {
                    let own = Lanes::from(f64::from(a == b));
                    let left = (b..a).fold(own, |left, k| left - root[k] * inverse[k * order + b]);
                    inverse[a * order + b] = left / root[a];
                }
            }
            inverse
        };
        let inverses = self.blocks.iter().map(inverse).collect();
        Governed { at: at.to_vec(), parameters, inverses, log_density }
    }

    /// What the rows' curvatures are in proportion to.
    fn precision(&self, parameters: &[f64]) -> f64 {
        self.noise_scale
            .map_or_else(|| self.rows.family.precision(parameters), |at| parameters[at].powi(-2))
    }

    #[inline(always)]
    fn position(&self, term: usize) -> usize {
        self.pattern.position(self.governing.len() + term)
    }

    fn entry(&self, a: usize, b: usize) -> usize {
        self.pattern.entry(self.position(a), self.position(b))
    }

    /// The coefficients' log prior, less its peak. Adds its gradient unless `in_terms` is empty.
    fn of_coefficients(&self, terms: &[Lanes], in_terms: &mut [Lanes]) -> Lanes {
        let mut total = Lanes::ZERO;
        for ((penalty, _), first) in self.penalties.iter().zip((0..).step_by(self.rows.width)) {
            for (row, &target) in penalty.rows.iter().zip(&penalty.targets) {
                let weighted = terms[first..].iter().zip(row);
                let gap = weighted.fold(Lanes::from(target), |gap, (&x, &weight)| gap - x * weight);
                total -= gap * gap * 0.5;
                in_terms
                    .iter_mut()
                    .skip(first)
                    .zip(row)
                    .for_each(|(to, &weight)| *to += gap * weight);
            }
        }
        total
    }

    /// The effects' log prior, less its peak. Adds its gradient unless `in_terms` is empty. As a sum of
    /// squares, it cannot be rounded to above its peak where a correlation is near 1.
    #[inline(always)]
    fn of_effects(&self, governed: &Governed, terms: &[Lanes], in_terms: &mut [Lanes]) -> Lanes {
        let mut squares = Lanes::ZERO;
        for (members, inverse) in self.blocks.iter().zip(&governed.inverses) {
            for (last, row) in inverse.chunks(members.len()).enumerate() {
                for level in 0..members[0].len() {
                    let weighted = || members[..=last].iter().map(|own| own.start + level).zip(row);
                    let score = weighted()
                        .fold(Lanes::ZERO, |total, (term, &x)| total.plus_product(x, terms[term]));
                    squares = squares.plus_product(score, score);
                    for (term, &x) in weighted() {
                        if let Some(slope) = in_terms.get_mut(term) {
                            *slope = slope.minus_product(x, score);
                        }
                    }
                }
            }
        }
        squares * -0.5
    }

    /// The terms of each pair of a block's members, in both orders, with their precision.
    fn pairs<'a>(
        &'a self,
        governed: &'a Governed,
    ) -> impl Iterator<Item = (Range<usize>, Range<usize>, Lanes)> {
        self.blocks.iter().zip(&governed.inverses).flat_map(|(members, inverse)| {
            (0..inverse.len()).map(move |at| {
                let (a, b) = (at / members.len(), at % members.len());
                let precision = inverse
                    .chunks(members.len())
                    .fold(Lanes::ZERO, |total, row| total + row[a] * row[b]);
                (members[a].clone(), members[b].clone(), precision)
            })
        })
    }
}

impl Structure for Mixed {
    fn governing(&self) -> &[usize] {
        &self.governing
    }

    fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    fn is_concave(&self, _: &[f64], _: &[Vec<Lanes>]) -> bool {
        self.rows.family.is_log_concave()
    }

    fn density(&self, point: &[Lanes], gradient: &mut [Lanes]) -> Lanes {
        let (governing, terms) = point.split_at(self.governing.len());
        let (governed, in_terms) =
            (self.governed(governing), gradient.get_mut(governing.len()..).unwrap_or_default());
        in_terms.fill(Lanes::ZERO);
        let total = governed.log_density + self.constant + self.of_coefficients(terms, in_terms);
        let total = total
            + vectorized(
                #[inline(always)]
                || self.of_effects(&governed, terms, in_terms),
            );
        total + self.rows.log_likelihood(terms, &governed.parameters, in_terms)
    }

    fn expand(&self, centre: &[f64], deviations: &[Vec<Lanes>], _: bool) -> Expansion {
        let Rows { ref family, predictors, width, columns, ref groups, .. } = self.rows;
        let (governing, terms) = centre.split_at(self.governing.len());
        let parameters = Lanes::row(&self.governed(&Lanes::repeated(governing)).parameters, 0);
        let by_term = |block: &Vec<Lanes>| {
            Vec::from_iter((0..terms.len()).map(|term| block[self.position(term)]))
        };
        let deviations =
            Vec::from_iter(deviations.iter().filter(|_| !family.is_gaussian()).map(by_term));

        // Each term's entries with the dense ones, and then its slope.
        let (mut sheet, stride) = (Sheet::zeros(&self.pattern), predictors * columns + 1);
        let mut sums = vec![0.0; terms.len() * stride];
        let pair = |[a, b]: [usize; 2]| {
            let count = groups.len();
            (a / count * predictors + b / count, &groups[a % count], &groups[b % count])
        };
        let pairs = Vec::from_iter(pairs_up_to(predictors * groups.len()).map(pair));
        self.rows.expect(terms, &deviations, &parameters, |row, slopes, curvatures| {
            let cells = self.rows.cells(row);
            for (own, (slope, curvatures)) in
                slopes.iter().zip(curvatures.chunks(predictors)).enumerate()
            {
                let effects =
                    groups.iter().map(|group| (group.of_rows[row] as usize, group.entry(row)));
                for (term, x) in cells.iter().copied().enumerate().chain(effects) {
                    let sums = &mut sums[(own * width + term) * stride..][..stride];
                    for (other, curvature) in curvatures.iter().enumerate() {
                        add_scaled(&mut sums[other * columns..][..columns], curvature * x, cells);
                    }
                    sums[stride - 1] += slope * x;
                }
            }
            for (&(at, a, b), &entry) in pairs.iter().zip(&self.crossings[row * pairs.len()..]) {
                sheet.entries[entry as usize] += curvatures[at] * a.entry(row) * b.entry(row);
            }
        });
        for (term, sums) in sums.chunks(stride).enumerate() {
            dense_terms(&self.rows)
                .zip(sums)
                .for_each(|(other, &sum)| sheet.entries[self.entry(term, other)] = sum);
            sheet.slopes[self.position(term)] = sums[stride - 1];
        }
        let precision = self.precision(&parameters);
        sheet.entries.iter_mut().chain(&mut sheet.slopes).for_each(|x| *x /= precision);
        let mut slopes = vec![Lanes::ZERO; (predictors - 1) * width + self.coefficients];
        self.of_coefficients(&Lanes::repeated(&terms[..slopes.len()]), &mut slopes);
        Expansion { centre: centre.to_vec(), sheets: vec![sheet], numbers: Lanes::row(&slopes, 0) }
    }

    fn assemble(&self, expansion: &Expansion, governing: &[Lanes], factor: &mut Factor) {
        let (governed, terms) = (self.governed(governing), &expansion.centre[governing.len()..]);
        let weight = Lanes(std::array::from_fn(|lane| {
            self.precision(&Lanes::row(&governed.parameters, lane))
        }));
        factor.fill(&[(weight, &expansion.sheets[0])]);
        for ((_, precision), first) in self.penalties.iter().zip((0..).step_by(self.rows.width)) {
            for (a, row) in precision.chunks(self.coefficients.max(1)).enumerate() {
                factor.slopes[self.position(first + a)] += expansion.numbers[first + a].into();
                let row = row[..=a].iter().enumerate().filter(|entry| *entry.1 != 0.0);
                row.for_each(|(b, &x)| {
                    factor.entries[self.entry(first + a, first + b)] += x.into()
                });
            }
        }
        vectorized(
            #[inline(always)]
            || {
                for (own, other, precision) in self.pairs(&governed) {
                    for (a, b) in own.zip(other) {
                        let position = self.position(a);
                        factor.slopes[position] -= precision * terms[b];
                        if a == b {
                            factor.entries[self.pattern.column(position).start] += precision;
                        } else if a > b {
                            factor.entries[self.entry(a, b)] += precision;
                        }
                    }
                }
            },
        );
    }
}

/// Those that multiply a column which every row has.
fn dense_terms(rows: &Rows) -> impl Iterator<Item = usize> + use<> {
    let Rows { predictors, width, columns, .. } = *rows;
    (0..predictors).flat_map(move |predictor| predictor * width..predictor * width + columns)
}

/// Each pair once, and each with itself.
fn pairs_up_to(count: usize) -> impl Iterator<Item = [usize; 2]> {
    (0..count).flat_map(|a| (0..=a).map(move |b| [a, b]))
}
