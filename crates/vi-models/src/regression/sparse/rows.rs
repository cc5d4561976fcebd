//! The likelihood of a mixed model's rows, for eight draws at once, and its quadratic expansion.

use std::ops::Range;

use vi_design::internal::{DesignMatrix, Units};
use vi_design::{AnyFamily, Family, Given, RegressionData};
use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::{add_scaled, sum, vectorized};
use vi_math::special::{exp_of_negated_size, ln};

/// Rows whose predictors stay in the first-level cache.
const TILE: usize = 64;
/// Gauss and Hermite's three points, in sds, with their weights.
const QUADRATURE: [(f64, f64); 3] =
    [(0.0, 2.0 / 3.0), (1.732_050_807_568_877_2, 1.0 / 6.0), (-1.732_050_807_568_877_2, 1.0 / 6.0)];

type Tile = [[f64; LANES]; TILE];

/// One group's column of the design. *Terms* are the standardised coefficients and then the effects.
pub(super) struct Effects {
    pub terms: Range<usize>,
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
    pub columns: usize,
    pub groups: Vec<Effects>,
    cells: Vec<f64>,
    known: Vec<f64>,
    y: Vec<f64>,
    counts: Vec<f64>,
}

impl Rows {
    pub fn new(data: &RegressionData, units: &Units, family: &AnyFamily) -> Self {
        let (DesignMatrix { y, known, cells, width: columns }, mut groups) =
            (DesignMatrix::new(data, units), Vec::<Effects>::new());
        for group in data.groups() {
            let first = groups.last().map_or(columns, |last| last.terms.end);
            let of_rows = group.codes.iter().map(|code| (first + code) as u32).collect();
            let (terms, slopes) = (first..first + group.levels.len(), group.slope.clone());
            groups.push(Effects { terms, of_rows, slopes });
        }
        Self {
            family: family.clone(),
            columns,
            groups,
            cells,
            known,
            y: y.to_vec(),
            counts: data.counts(),
        }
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
        self.y
            .iter()
            .zip(&self.counts)
            .map(|(&y, count)| count * self.family.log_normaliser(y))
            .sum()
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

    /// Adds its gradient in the `terms` to `gradient`, unless that is empty. `parameters` are the family's.
    pub fn log_likelihood(
        &self,
        terms: &[Lanes],
        parameters: &[Lanes],
        gradient: &mut [Lanes],
    ) -> Lanes {
        let [mut predictors, mut y, mut values, mut slopes, mut unused] = [[[0.0; LANES]; TILE]; 5];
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
                    let (length, responses) = (LANES * rows.len(), &self.y[rows.clone()]);
                    self.predict(rows.clone(), terms, 1.0, &mut predictors);
                    let (counts, mut own) = (&self.counts[rows.clone()], Lanes::ZERO);
                    if is_gaussian {
                        for (((slope, &at), &y), &count) in
                            slopes.iter_mut().zip(&predictors).zip(responses).zip(counts)
                        {
                            let residual = Lanes::from(y) - Lanes(at);
                            *slope = (residual * precision * count).0;
                            own = own.minus_product(residual, Lanes(*slope));
                        }
                        own = own * 0.5 + peak * sum(counts);
                    } else if kernel == Some(Family::Logit) {
                        own = logit(responses, counts, &predictors, &mut slopes);
                    } else {
                        if parameters.is_empty() {
                            y.iter_mut().zip(responses).for_each(|(to, &from)| *to = [from; LANES]);
                            let parts = [&mut values, &mut slopes, &mut unused]
                                .map(|x| &mut x.as_flattened_mut()[..length]);
                            self.family.log_likelihoods(
                                &y.as_flattened()[..length],
                                predictors.as_flattened(),
                                &[],
                                parts,
                            );
                        } else {
                            self.lane_by_lane(
                                responses,
                                &predictors,
                                parameters,
                                [&mut values, &mut slopes],
                            );
                        }
                        for ((&value, slope), &count) in values.iter().zip(&mut slopes).zip(counts)
                        {
                            (own, *slope) =
                                (own.plus_product(Lanes(value), count), (Lanes(*slope) * count).0);
                        }
                    }
                    total += own;
                    if !gradient.is_empty() {
                        self.pull_back(rows, &slopes, gradient);
                    }
                }
            },
        );
        total
    }

    fn lane_by_lane(
        &self,
        y: &[f64],
        predictors: &Tile,
        parameters: &[Lanes],
        [values, slopes]: [&mut Tile; 2],
    ) {
        for lane in 0..LANES {
            let (own, mut parts) = (predictors.map(|row| row[lane]), [[0.0; TILE]; 3]);
            let outputs = parts.each_mut().map(|part| &mut part[..y.len()]);
            self.family.log_likelihoods(y, &own, &Lanes::row(parameters, lane), outputs);
            for row in 0..y.len() {
                (values[row][lane], slopes[row][lane]) = (parts[0][row], parts[1][row]);
            }
        }
    }

    /// Calls `visit` with each row's expected slope and curvature, where the terms are `centre` plus
    /// the like of a lane of `deviations`.
    pub fn expect(
        &self,
        centre: &[f64],
        deviations: &[Vec<Lanes>],
        parameters: &[f64],
        mut visit: impl FnMut(usize, f64, f64),
    ) {
        let (centre, mut tile) = (Lanes::repeated(centre), [[0.0; LANES]; TILE]);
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
                self.family.log_likelihoods(&self.y[rows.clone()], &at, parameters, outputs);
                add_scaled(&mut slopes, weight, &parts[1]);
                add_scaled(&mut curvatures, weight, &parts[2]);
            }
            for ((row, slope), curvature) in rows.zip(slopes).zip(curvatures) {
                if (slope + curvature).is_finite() {
                    visit(row, self.counts[row] * slope, self.counts[row] * curvature.max(0.0));
                }
            }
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
