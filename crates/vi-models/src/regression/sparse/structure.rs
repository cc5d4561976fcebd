//! The family's parameters and the groups' sds govern. Given them, the precision of the coefficients and
//! effects is CᵀWC, over σ² if the family has one, plus that of their priors.

use vi_core::structure::{Expansion, Structure};
use vi_core::{Error, LogJoint};
use vi_design::internal::{NormalPrior, Units};
use vi_design::{AnyFamily, RegressionData};
use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::{add_scaled, vectorized};
use vi_math::sparse::{Factor, Pattern, Sheet};
use vi_math::special::LN_SQRT_2PI;

use super::rows::Rows;

/// Of the centred closure, whose point is the governing coordinates and then the terms.
pub(crate) struct Mixed {
    rows: Rows,
    /// The model of the governing coordinates alone.
    scales: LogJoint<'static>,
    governing: Vec<usize>,
    pattern: Pattern,
    /// For each row, the entry of each pair of its effects.
    crossings: Vec<u32>,
    /// The standardised coefficients' prior.
    precision: Vec<f64>,
    mean: Vec<f64>,
    constant: f64,
}

impl Mixed {
    pub fn new(
        data: &RegressionData,
        units: &Units,
        family: &AnyFamily,
        prior: NormalPrior,
        scales: LogJoint<'static>,
    ) -> Self {
        let (rows, first, width) =
            (Rows::new(data, units, family), scales.dimension(), data.width());
        let pairs = |row: usize| {
            let term = |group: usize| first + rows.groups[group].of_rows[row] as usize;
            let terms = Vec::from_iter((0..rows.groups.len()).map(term));
            pairs_below(terms.len()).map(move |[a, b]| [terms[a], terms[b]])
        };
        let dense = (0..rows.columns).flat_map(|a| (a..width).map(move |b| [first + a, first + b]));
        let latent = Vec::from_iter(first..first + width);
        let pattern = Pattern::new(&latent, dense.chain((0..rows.count()).flat_map(pairs)));
        let entry =
            |[a, b]: [usize; 2]| pattern.entry(pattern.position(a), pattern.position(b)) as u32;
        let crossings = (0..rows.count()).flat_map(pairs).map(entry).collect();
        let (precision, mean) = prior.standardised(units, 0.0);
        let constant =
            prior.log_peak + rows.normaliser() - (width - rows.columns) as f64 * LN_SQRT_2PI;
        Self {
            rows,
            scales,
            governing: (0..first).collect(),
            pattern,
            crossings,
            precision,
            mean,
            constant,
        }
    }

    /// The family's parameters and then the sds; NaN where the prior cannot say.
    fn constrained(&self, governing: &[Lanes]) -> Vec<Lanes> {
        let draws = self.scales.constrain(&as_rows(governing));
        let values =
            |at: usize| Some(Lanes(draws.as_ref().ok()?.variables()[at].values().try_into().ok()?));
        (0..governing.len()).map(|at| values(at).unwrap_or(f64::NAN.into())).collect()
    }

    fn log_prior(&self, governing: &[Lanes]) -> Result<Lanes, Error> {
        let values = self.scales.values(&as_rows(governing))?;
        Ok(Lanes(std::array::from_fn(|lane| values[lane])))
    }

    fn parameters(&self) -> usize {
        self.governing.len() - self.rows.groups.len()
    }

    #[inline(always)]
    fn position(&self, term: usize) -> usize {
        self.pattern.position(self.governing.len() + term)
    }

    fn entry(&self, a: usize, b: usize) -> usize {
        self.pattern.entry(self.position(a), self.position(b))
    }

    /// The gradient of the coefficients' log prior at the first of `terms`.
    fn prior_slopes(&self, terms: &[Lanes]) -> Vec<Lanes> {
        let gaps =
            Vec::from_iter(self.mean.iter().zip(terms).map(|(&mean, &x)| Lanes::from(mean) - x));
        let slope = |row: &[f64]| {
            gaps.iter().zip(row).fold(Lanes::ZERO, |total, (&gap, &x)| total + gap * x)
        };
        self.precision.chunks(gaps.len().max(1)).map(slope).collect()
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
        let (values, in_terms) =
            (self.constrained(governing), gradient.get_mut(governing.len()..).unwrap_or_default());
        let (parameters, sds) = values.split_at(self.parameters());
        let mut total = self.log_prior(governing).unwrap_or(f64::NAN.into()) + self.constant;
        for (column, slope) in self.prior_slopes(terms).into_iter().enumerate() {
            total += slope * (terms[column] - self.mean[column]) * 0.5;
            in_terms.get_mut(column).into_iter().for_each(|to| *to = slope);
        }
        vectorized(
            #[inline(always)]
            || {
                for (group, &sd) in self.rows.groups.iter().zip(sds) {
                    let (effects, pull) =
                        (&terms[group.terms.clone()], Lanes::from(-1.0) / (sd * sd));
                    total += Lanes::dot(effects, effects) * pull * 0.5
                        - sd.map(f64::ln) * effects.len() as f64;
                    for (to, &effect) in in_terms
                        .get_mut(group.terms.clone())
                        .unwrap_or_default()
                        .iter_mut()
                        .zip(effects)
                    {
                        *to = effect * pull;
                    }
                }
            },
        );
        total + self.rows.log_likelihood(terms, parameters, in_terms)
    }

    fn expand(&self, centre: &[f64], deviations: &[Vec<Lanes>], _: bool) -> Expansion {
        let (Rows { family, columns, groups, .. }, width) = (&self.rows, self.pattern.size());
        let (governing, terms) = centre.split_at(self.governing.len());
        let parameters =
            Lanes::row(&self.constrained(&Lanes::repeated(governing))[..self.parameters()], 0);
        let variance = family.noise_scale().map_or(1.0, |at| parameters[at].powi(2));
        let by_term =
            |block: &Vec<Lanes>| Vec::from_iter((0..width).map(|term| block[self.position(term)]));
        let deviations =
            Vec::from_iter(deviations.iter().filter(|_| !family.is_gaussian()).map(by_term));

        // Each term's entries with the coefficients, then its own and its slope.
        let (mut sheet, stride) = (Sheet::zeros(&self.pattern), columns + 2);
        let (mut sums, pairs) =
            (vec![0.0; width * stride], Vec::from_iter(pairs_below(groups.len())));
        self.rows.expect(terms, &deviations, &parameters, |row, slope, curvature| {
            let (cells, slope, curvature) =
                (self.rows.cells(row), slope * variance, curvature * variance);
            let effects =
                groups.iter().map(|group| (group.of_rows[row] as usize, group.entry(row)));
            for (term, x) in cells.iter().copied().enumerate().chain(effects) {
                let (with_columns, own) = sums[term * stride..][..stride].split_at_mut(*columns);
                add_scaled(with_columns, curvature * x, cells);
                (own[0], own[1]) = (own[0] + curvature * x * x, own[1] + slope * x);
            }
            for (&[a, b], &entry) in pairs.iter().zip(&self.crossings[row * pairs.len()..]) {
                sheet.entries[entry as usize] +=
                    curvature * groups[a].entry(row) * groups[b].entry(row);
            }
        });
        for (term, sums) in sums.chunks(stride).enumerate() {
            (0..term.min(*columns))
                .for_each(|column| sheet.entries[self.entry(term, column)] = sums[column]);
            (sheet.entries[self.entry(term, term)], sheet.slopes[self.position(term)]) =
                (sums[stride - 2], sums[stride - 1]);
        }
        let numbers = Lanes::row(&self.prior_slopes(&Lanes::repeated(&terms[..*columns])), 0);
        Expansion { centre: centre.to_vec(), sheets: vec![sheet], numbers }
    }

    fn assemble(&self, expansion: &Expansion, governing: &[Lanes], factor: &mut Factor) {
        let (values, terms) = (self.constrained(governing), &expansion.centre[governing.len()..]);
        let precision = |sd: Lanes| Lanes::ONE / (sd * sd);
        let weight = self.rows.family.noise_scale().map_or(Lanes::ONE, |at| precision(values[at]));
        factor.fill(&[(weight, &expansion.sheets[0])]);
        for (a, &slope) in expansion.numbers.iter().enumerate() {
            factor.slopes[self.position(a)] += slope.into();
            let row = self.precision[a * self.rows.columns..][..=a].iter().enumerate();
            row.filter(|entry| *entry.1 != 0.0)
                .for_each(|(b, &x)| factor.entries[self.entry(a, b)] += x.into());
        }
        vectorized(
            #[inline(always)]
            || {
                for (group, &sd) in self.rows.groups.iter().zip(&values[self.parameters()..]) {
                    let precision = precision(sd);
                    for term in group.terms.clone() {
                        let position = self.position(term);
                        factor.entries[self.pattern.column(position).start] += precision;
                        factor.slopes[position] -= precision * terms[term];
                    }
                }
            },
        );
    }
}

fn pairs_below(count: usize) -> impl Iterator<Item = [usize; 2]> {
    (0..count).flat_map(|a| (0..a).map(move |b| [a, b]))
}

fn as_rows(columns: &[Lanes]) -> Vec<f64> {
    let mut rows = vec![0.0; LANES * columns.len()];
    Lanes::to_rows(columns, &mut rows);
    rows
}
