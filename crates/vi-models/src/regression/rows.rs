//! The likelihood of a mixed model's rows, for eight draws at once, and its quadratic expansion.

use std::ops::Range;
use std::sync::Arc;

use vi_design::internal::Units;
use vi_design::{AnyFamily, Family, Given, Observed, RegressionData};
use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::{add_scaled, dot, sum, vectorized};
use vi_math::special::{exp_of_negated_size, ln};

use super::copies;

/// Rows whose predictors stay in the first-level cache.
const TILE: usize = 64;
/// Gauss and Hermite's three points, in sds, with their weights.
const QUADRATURE: [(f64, f64); 3] =
    [(0.0, 2.0 / 3.0), (1.732_050_807_568_877_2, 1.0 / 6.0), (-1.732_050_807_568_877_2, 1.0 / 6.0)];

/// What stands for a weight of 0, since the kernels take only positive ones.
pub(super) const LEAST_COUNT: f64 = 1e-100;

type Tile = [[f64; LANES]; TILE];

/// One group's column of the design. A predictor's *terms* are the standardised coefficients, the smooths'
/// weights and then the effects.
pub(super) struct Effects {
    /// Each row's term, and what multiplies it unless that is 1.
    pub of_rows: Vec<u32>,
    slopes: Option<Vec<f64>>,
}

impl Effects {
    #[inline(always)]
    pub fn entry(&self, row: usize) -> f64 {
        self.slopes.as_ref().map_or(1.0, |slopes| slopes[row])
    }
}

pub(super) struct Rows {
    pub family: AnyFamily,
    /// A row's predictors, the terms of each, and those of them that multiply a dense column.
    pub predictors: usize,
    pub width: usize,
    pub columns: usize,
    pub groups: Vec<Effects>,
    pub cells: Arc<Vec<f64>>,
    known: Vec<f64>,
    y: Vec<f64>,
    companions: Vec<f64>,
    counts: Vec<f64>,
}

impl Rows {
    /// It shares the cells that are `held`, if they are its own.
    pub fn new(
        data: &RegressionData,
        units: &Units,
        family: &AnyFamily,
        held: Option<&Arc<Vec<f64>>>,
    ) -> Self {
        let (cells, known) = (copies::cells(data, units, held), copies::known(data, units));
        let (y, companions) = (&data.response().values, data.companions());
        let columns = data.columns().len() + data.smooth_columns().count();
        let (mut groups, mut width) = (Vec::new(), columns);
        for group in data.groups() {
            let of_rows = group.codes.iter().map(|code| (width + code) as u32).collect();
            groups.push(Effects { of_rows, slopes: group.slope.clone() });
            width += group.levels.len();
        }
        let (predictors, family, y, counts) =
            (family.suffixes().len(), family.clone(), y.to_vec(), data.counts());
        let mut rows = Self {
            family,
            predictors,
            width,
            columns,
            groups,
            cells,
            known,
            y,
            companions,
            counts,
        };
        if rows.family.kernel().is_none() {
            rows.fill_last_vector();
        }
        rows
    }

    /// Repeats the first row with no weight. A row beyond the last whole SIMD vector costs as much as a vector.
    fn fill_last_vector(&mut self) {
        while !self.count().is_multiple_of(LANES) {
            if self.cells.len() == self.count() * self.columns {
                let cells = Arc::make_mut(&mut self.cells);
                cells.reserve_exact(self.columns);
                cells.extend_from_within(..self.columns);
            }
            [&mut self.known, &mut self.y, &mut self.companions]
                .into_iter()
                .for_each(|own| own.push(own[0]));
            self.counts.push(LEAST_COUNT);
            for group in &mut self.groups {
                group.of_rows.push(group.of_rows[0]);
                group.slopes.iter_mut().for_each(|slopes| slopes.push(slopes[0]));
            }
        }
    }

    /// Multiplies the columns of these `groups` by an upper `triangle`. A first one of ones stays so.
    pub fn combine(&mut self, groups: Range<usize>, triangle: &[f64]) {
        let (rows, order, groups) = (self.count(), groups.len(), &mut self.groups[groups]);
        for last in (usize::from(groups[0].slopes.is_none())..order).rev() {
            let entry = |row| {
                (0..=last).map(|at| groups[at].entry(row) * triangle[at * order + last]).sum()
            };
            groups[last].slopes = Some((0..rows).map(entry).collect());
        }
    }

    /// Those of all the predictors.
    pub fn terms(&self) -> usize {
        self.predictors * self.width
    }

    /// About the nanoseconds of one draw's log likelihood.
    pub fn cost(&self) -> usize {
        self.count() * self.predictors * (6 + (self.columns + self.groups.len()) / 8)
    }

    fn observed(&self, rows: Range<usize>) -> Observed<'_> {
        Observed::new(&self.y[rows.clone()], &self.companions[rows])
    }

    pub fn count(&self) -> usize {
        self.y.len()
    }

    #[inline(always)]
    pub fn cells(&self, row: usize) -> &[f64] {
        &self.cells[row * self.columns..][..self.columns]
    }

    /// What [`log_likelihood`](Self::log_likelihood) leaves out.
    pub fn normaliser(&self) -> f64 {
        let of_row = |row: usize| self.family.log_normaliser(self.y[row], self.companions[row]);
        self.counts.iter().enumerate().map(|(row, count)| count * of_row(row)).sum()
    }

    fn tiles(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let count = self.count();
        (0..count).step_by(TILE).map(move |first| first..count.min(first + TILE))
    }

    /// The predictors of some `rows`, with this multiple of their known parts.
    #[inline(always)]
    fn predict(&self, rows: Range<usize>, terms: &[Lanes], known: f64, predictors: &mut Tile) {
        for (row, predictor) in rows.clone().zip(&mut *predictors) {
            let mut total = Lanes::from(known * self.known[row]);
            for (&term, &cell) in terms.iter().zip(self.cells(row)) {
                total = total.plus_product(term, cell);
            }
            *predictor = total.0;
        }
        for group in &self.groups {
            for ((row, &term), predictor) in
                rows.clone().zip(&group.of_rows[rows.clone()]).zip(&mut *predictors)
            {
                *predictor =
                    Lanes(*predictor).plus_product(terms[term as usize], group.entry(row)).0;
            }
        }
    }

    /// Adds to `gradient`, from the `slopes` in the predictors of some `rows`.
    #[inline(always)]
    fn pull_back(&self, rows: Range<usize>, slopes: &Tile, gradient: &mut [Lanes]) {
        let cells = &self.cells[rows.start * self.columns..rows.end * self.columns];
        for (column, total) in gradient[..self.columns].iter_mut().enumerate() {
            let mut own = *total;
            for (&slope, row) in slopes.iter().zip(cells.chunks_exact(self.columns)) {
                own = own.plus_product(Lanes(slope), row[column]);
            }
            *total = own;
        }
        for group in &self.groups {
            for ((row, &term), &slope) in rows.clone().zip(&group.of_rows[rows.clone()]).zip(slopes)
            {
                let total = &mut gradient[term as usize];
                *total = total.plus_product(Lanes(slope), group.entry(row));
            }
        }
    }

    /// Adds its gradient to `gradient`: in the `terms` unless that is empty, and then in the family's
    /// `parameters` if it has room. A family that has a kernel gives no slopes in those.
    pub fn log_likelihood(
        &self,
        terms: &[Lanes],
        parameters: &[Lanes],
        gradient: &mut [Lanes],
    ) -> Lanes {
        let [mut predictors, mut slopes] =
            [(); 2].map(|()| vec![[[0.0; LANES]; TILE]; self.predictors]);
        let (gradient, in_parameters) = gradient.split_at_mut(terms.len().min(gradient.len()));
        let (mut total, kernel) = (Lanes::ZERO, self.family.kernel());
        let is_gaussian = kernel == Some(Family::Gaussian);
        // A Gaussian row's log density is that of a perfect fit, less a square.
        let sigma = if is_gaussian { parameters[0] } else { Lanes::ONE };
        let precision = Lanes::ONE / (sigma * sigma);
        let peak = sigma.map(|sigma| match is_gaussian {
            true => self.family.log_likelihood(0.0, Given::new(0.0, &[sigma]))[0],
            false => 0.0,
        });
        vectorized(
            #[inline(always)]
            || {
                for rows in self.tiles() {
                    let (responses, counts) = (&self.y[rows.clone()], &self.counts[rows.clone()]);
                    for (terms, predictors) in terms.chunks(self.width).zip(&mut predictors) {
                        self.predict(rows.clone(), terms, 1.0, predictors);
                    }
                    if is_gaussian {
                        let mut own = Lanes::ZERO;
                        for (((slope, &at), &y), &count) in
                            slopes[0].iter_mut().zip(&predictors[0]).zip(responses).zip(counts)
                        {
                            let residual = Lanes::from(y) - Lanes(at);
                            *slope = (residual * precision * count).0;
                            own = own.minus_product(residual, Lanes(*slope));
                        }
                        total += own * 0.5 + peak * sum(counts);
                    } else if kernel == Some(Family::Logit) {
                        total += logit(responses, counts, &predictors[0], &mut slopes[0]);
                    } else if parameters.is_empty() && self.predictors == 1 {
                        total += self.all_lanes(rows.clone(), &predictors[0], &mut slopes[0]);
                    } else {
                        total += self.lane_by_lane(
                            rows.clone(),
                            &predictors,
                            parameters,
                            &mut slopes,
                            in_parameters,
                        );
                    }
                    for (gradient, slopes) in gradient.chunks_mut(self.width).zip(&slopes) {
                        self.pull_back(rows.clone(), slopes, gradient);
                    }
                }
            },
        );
        total
    }

    /// The log likelihood of a tile, and its `slopes`, for a family with no parameters.
    #[inline(always)]
    fn all_lanes(&self, rows: Range<usize>, predictors: &Tile, slopes: &mut Tile) -> Lanes {
        let ([mut y, mut companions, mut values, mut unused], length) =
            ([[[0.0; LANES]; TILE]; 4], LANES * rows.len());
        for (to, from) in [(&mut y, &self.y), (&mut companions, &self.companions)] {
            to.iter_mut().zip(&from[rows.clone()]).for_each(|(to, &from)| *to = [from; LANES]);
        }
        let [y, companions, at] =
            [&y, &companions, predictors].map(|x| &x.as_flattened()[..length]);
        let parts =
            [&mut values, &mut *slopes, &mut unused].map(|x| &mut x.as_flattened_mut()[..length]);
        self.family.log_likelihoods(Observed::new(y, companions), at, &[], parts);
        let mut total = Lanes::ZERO;
        for ((&value, slope), &count) in values.iter().zip(slopes).zip(&self.counts[rows]) {
            (total, *slope) = (total.plus_product(Lanes(value), count), (Lanes(*slope) * count).0);
        }
        total
    }

    /// The same for any other.
    #[inline(always)]
    fn lane_by_lane(
        &self,
        rows: Range<usize>,
        predictors: &[Tile],
        parameters: &[Lanes],
        slopes: &mut [Tile],
        in_parameters: &mut [Lanes],
    ) -> Lanes {
        let (observed, counts, size) =
            (self.observed(rows.clone()), &self.counts[rows.clone()], self.predictors * rows.len());
        let (mut numbers, mut total) =
            (vec![0.0; 3 * size + rows.len() + 2 * parameters.len()], Lanes::ZERO);
        let (at, rest) = numbers.split_at_mut(size);
        let (own_slopes, rest) = rest.split_at_mut(size);
        let (unused, rest) = rest.split_at_mut(size);
        let (values, rest) = rest.split_at_mut(rows.len());
        let (own, in_own) = rest.split_at_mut(parameters.len());
        for lane in 0..LANES {
            own.iter_mut().zip(parameters).for_each(|(to, from)| *to = from.0[lane]);
            for (at, tile) in at.chunks_mut(rows.len()).zip(predictors) {
                at.iter_mut().zip(tile).for_each(|(to, from)| *to = from[lane]);
            }
            self.family.log_likelihoods(observed, at, own, [values, own_slopes, unused]);
            total.0[lane] = dot(values, counts);
            for (own, tile) in own_slopes.chunks(rows.len()).zip(&mut *slopes) {
                tile.iter_mut()
                    .zip(own)
                    .zip(counts)
                    .for_each(|((to, from), count)| to[lane] = from * count);
            }
            if !in_parameters.is_empty() {
                in_own.fill(0.0);
                self.family.add_parameter_slopes(observed, [at, counts], own, in_own);
                in_parameters.iter_mut().zip(&*in_own).for_each(|(to, from)| to.0[lane] += from);
            }
        }
        total
    }

    /// Calls `visit` with each row's expected slopes, and its square matrix of curvatures, where the terms
    /// are `centre` plus the like of a lane of `deviations`.
    pub fn expect(
        &self,
        centre: &[f64],
        deviations: &[Vec<Lanes>],
        parameters: &[f64],
        mut visit: impl FnMut(usize, &[f64], &[f64]),
    ) {
        let (centre, mut tile) = (Lanes::repeated(centre), [[0.0; LANES]; TILE]);
        if self.predictors > 1 {
            return self.expect_categories(&centre, deviations, visit);
        }
        for rows in self.tiles() {
            let [mut means, mut variances, mut slopes, mut curvatures] = [[0.0; TILE]; 4];
            vectorized(
                #[inline(always)]
                || {
                    self.predict(rows.clone(), &centre, 1.0, &mut tile);
                    means = tile.map(|row| row[0]);
                    for block in deviations {
                        self.predict(rows.clone(), block, 0.0, &mut tile);
                        for (variance, &row) in variances.iter_mut().zip(&tile) {
                            *variance += sum(&(Lanes(row) * Lanes(row)).0)
                                / (LANES * deviations.len()) as f64;
                        }
                    }
                },
            );
            for (sds, weight) in QUADRATURE {
                let at: [f64; TILE] =
                    std::array::from_fn(|row| means[row] + sds * variances[row].sqrt());
                let mut parts = [[0.0; TILE]; 3];
                let outputs = parts.each_mut().map(|part| &mut part[..rows.len()]);
                self.family.log_likelihoods(
                    self.observed(rows.clone()),
                    &at[..rows.len()],
                    parameters,
                    outputs,
                );
                add_scaled(&mut slopes, weight, &parts[1]);
                add_scaled(&mut curvatures, weight, &parts[2]);
            }
            for ((row, slope), curvature) in rows.zip(slopes).zip(curvatures) {
                if (slope + curvature).is_finite() {
                    visit(
                        row,
                        &[self.counts[row] * slope],
                        &[self.counts[row] * curvature.max(0.0)],
                    );
                }
            }
        }
    }

    /// A row's predictors are correlated, so these are averages over the draws themselves, to either side.
    /// Under the softmax, the curvatures follow from the slopes.
    fn expect_categories(
        &self,
        centre: &[Lanes],
        deviations: &[Vec<Lanes>],
        mut visit: impl FnMut(usize, &[f64], &[f64]),
    ) {
        let moved = |block: &Vec<Lanes>, side: f64| {
            Vec::from_iter(centre.iter().zip(block).map(|(&x, &by)| x + by * side))
        };
        let points = Vec::from_iter(
            deviations.iter().flat_map(|block| [moved(block, 1.0), moved(block, -1.0)]),
        );
        let (order, share) = (self.predictors, 1.0 / (LANES * points.len()) as f64);
        let [mut predictors, mut slopes] = [(); 2].map(|()| vec![[[0.0; LANES]; TILE]; order]);
        for rows in self.tiles() {
            let mut sums = vec![0.0; rows.len() * order * (order + 1)];
            for point in &points {
                for (terms, predictors) in point.chunks(self.width).zip(&mut predictors) {
                    self.predict(rows.clone(), terms, 1.0, predictors);
                }
                self.lane_by_lane(rows.clone(), &predictors, &[], &mut slopes, &mut []);
                for (at, (row, sums)) in
                    rows.clone().zip(sums.chunks_mut(order * (order + 1))).enumerate()
                {
                    let count = self.counts[row];
                    let chance = |level: usize| {
                        Lanes::from(f64::from(self.y[row] == (level + 1) as f64))
                            - Lanes(slopes[level][at]) / count
                    };
                    for a in 0..order {
                        sums[a] += share * sum(&slopes[a][at]);
                        for b in 0..order {
                            let curvature =
                                chance(a) * (Lanes::from(f64::from(a == b)) - chance(b));
                            sums[(a + 1) * order + b] += share * count * sum(&curvature.0);
                        }
                    }
                }
            }
            let finite = rows
                .zip(sums.chunks(order * (order + 1)))
                .filter(|(_, sums)| sum(sums).is_finite());
            finite.for_each(|(row, sums)| visit(row, &sums[..order], &sums[order..]));
        }
    }
}

/// The logit family's log likelihood of a tile, and its `slopes`, with one logarithm for most tiles.
#[inline(always)]
fn logit(y: &[f64], counts: &[f64], predictors: &Tile, slopes: &mut Tile) -> Lanes {
    /// Each row's factor is at most 2 to the power of its count, so a tile's product is finite.
    const MOST_MULTIPLIED: f64 = 8.0;
    for (odds, &predictor) in slopes.as_flattened_mut().iter_mut().zip(predictors.as_flattened()) {
        *odds = exp_of_negated_size(predictor);
    }
    let (mut total, mut product) = (Lanes::ZERO, Lanes::ONE);
    for (((slope, &predictor), &y), &count) in slopes.iter_mut().zip(predictors).zip(y).zip(counts)
    {
        let (odds, predictor) = (Lanes(*slope), Lanes(predictor));
        // Counted from the likelier outcome.
        let (factor, miss) =
            (odds + 1.0, predictor.map(|x| if x.is_sign_positive() { y - 1.0 } else { y }));
        total = total.plus_product(miss * count, predictor);
        *slope = ((miss + (odds / factor).zip(predictor, f64::copysign)) * count).0;
        if count == 1.0 {
            product = product * factor;
        } else if count <= MOST_MULTIPLIED && count.fract() == 0.0 {
            (0..count as usize).for_each(|_| product = product * factor);
        } else {
            total -= factor.map(ln) * count;
        }
    }
    total - product.map(ln)
}
