//! Each row's distance from each component, a tile of rows at a time, and what follows from it.

use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;
use vi_math::simd::{self, vectorized};
use vi_math::special::{ln_1p, ln_rising};
use vi_runtime::Matrix;

use super::background::Background;
use super::moments::Waiting;
use crate::factors::NormalWishart;
use crate::mixture::kernel::{Lanes, TILE, softmax, transpose};

/// A row is not added to a component that has less of it than this.
const NEGLIGIBLE: f64 = 1e-9;

/// The log joint density of a row and each component. The background, if any, is the last.
pub struct Kernel {
    components: Vec<Component>,
    background: Option<(Background, f64)>,
}

/// A log density of `constant` - |R (x - `mean`)|², or with a `power`, of `constant` - `power`
/// ln(1 + |R (x - `mean`)|²).
struct Component {
    mean: Vec<f64>,
    /// The lower triangle of R, two rows at a time.
    pairs: Vec<[f64; 2]>,
    constant: f64,
    power: Option<f64>,
}

impl Component {
    fn new(mean: &[f64], root: &[f64], scale: f64, constant: f64, power: Option<f64>) -> Self {
        let order = mean.len();
        let entry = move |i: usize, j: usize| {
            if i < order && j <= i { scale * root[i * order + j] } else { 0.0 }
        };
        let pair = |i: usize| (0..order.min(i + 2)).map(move |j| [entry(i, j), entry(i + 1, j)]);
        Self {
            mean: mean.to_vec(),
            pairs: (0..order).step_by(2).flat_map(pair).collect(),
            constant,
            power,
        }
    }
}

impl Kernel {
    /// In expectation under the `factors`. Each row is blurred by the variance `noise` of each column.
    pub fn expected(factors: &[NormalWishart], ln_weights: &[f64], noise: &[f64]) -> Self {
        let component = |(factor, ln_weight): (&NormalWishart, &f64)| {
            let (root, ln_scatter) = factor.whitening();
            let blur: f64 =
                root.iter().zip(noise.iter().cycle()).map(|(r, noise)| r * noise * r).sum();
            let constant =
                ln_weight + factor.mean_ln_peak(ln_scatter) - 0.5 * factor.freedom * blur;
            Component::new(&factor.mean, &root, (0.5 * factor.freedom).sqrt(), constant, None)
        };
        Self {
            components: factors.par_iter().zip(ln_weights).map(component).collect(),
            background: None,
        }
    }

    /// Averaged over the `factors`, which gives each a multivariate Student-t.
    pub fn predictive(factors: &[NormalWishart], weights: &[f64]) -> Self {
        let component = |(factor, weight): (&NormalWishart, &f64)| {
            let ((root, ln_scatter), half) = (factor.whitening(), 0.5 * factor.mean.len() as f64);
            let (power, sharpness) =
                (0.5 * (factor.freedom + 1.0), factor.count / (factor.count + 1.0));
            let constant = weight.ln()
                + ln_rising(power - half, half)
                + half * (sharpness / std::f64::consts::PI).ln()
                - 0.5 * ln_scatter;
            Component::new(&factor.mean, &root, sharpness.sqrt(), constant, Some(power))
        };
        Self {
            components: factors.par_iter().zip(weights).map(component).collect(),
            background: None,
        }
    }

    pub fn over(mut self, background: &Background) -> Self {
        self.components.iter_mut().for_each(|own| own.constant += (-background.weight).ln_1p());
        Self { background: Some((background.clone(), background.ln_peak())), ..self }
    }

    /// Calls `visit` with each tile's rows and their logits, and sums what it returns.
    #[inline(always)]
    pub fn each_tile(
        &self,
        data: &Matrix,
        rows: &[usize],
        mut visit: impl FnMut(&[usize], &mut [Lanes]) -> f64,
    ) -> f64 {
        let [mut tile, mut errors] = [(); 2].map(|()| vec![[0.0; TILE]; data.columns()]);
        let mut logits =
            vec![[0.0; TILE]; self.components.len() + usize::from(self.background.is_some())];
        let zeros = vec![0.0; data.columns()];
        vectorized(
            #[inline(always)]
            || {
                let mut total = 0.0;
                for rows in rows.chunks(TILE) {
                    transpose(data, rows, &zeros, &mut tile);
                    let components = &self.components;
                    Arch::new().dispatch(Distances {
                        components,
                        tile: &tile,
                        errors: &mut errors,
                        squares: &mut logits,
                    });
                    for (logits, component) in logits.iter_mut().zip(components) {
                        if let Some(power) = component.power {
                            logits
                                .iter_mut()
                                .for_each(|square| *square = power * ln_1p(square.min(1e300)));
                        }
                        logits.iter_mut().for_each(|fall| *fall = component.constant - *fall);
                    }
                    if let Some((background, peak)) = &self.background {
                        logits[components.len()] = background.falls(&tile).map(|fall| peak - fall);
                    }
                    total += visit(rows, &mut logits);
                }
                total
            },
        )
    }

    /// Adds each component's sums, about its mean, and returns the rows' part of the ELBO.
    pub fn accumulate(&self, data: &Matrix, rows: &[usize], statistics: &mut [f64]) -> f64 {
        let (stride, mut waiting) =
            ((data.columns() + 1).pow(2), vec![Waiting::default(); self.components.len()]);
        let bound = self.each_tile(
            data,
            rows,
            #[inline(always)]
            |rows, shares| {
                let bound = simd::sum(&softmax(shares)[..rows.len()]);
                let components = self
                    .components
                    .iter()
                    .zip(&mut waiting)
                    .zip(statistics.chunks_exact_mut(stride));
                for (((component, waiting), sums), shares) in components.zip(&*shares) {
                    for (&row, &share) in rows.iter().zip(shares) {
                        if share > NEGLIGIBLE {
                            waiting.push(data.row(row), &component.mean, share, sums);
                        }
                    }
                }
                bound
            },
        );
        waiting
            .iter_mut()
            .zip(statistics.chunks_exact_mut(stride))
            .for_each(|(rows, sums)| rows.add_to(sums));
        bound
    }

    /// The probability of each component, row after row.
    pub fn shares(&self, data: &Matrix, rows: &[usize]) -> Vec<f64> {
        let mut values = Vec::new();
        self.each_tile(
            data,
            rows,
            #[inline(always)]
            |rows, shares| {
                softmax(shares);
                (0..rows.len()).for_each(|lane| values.extend(shares.iter().map(|own| own[lane])));
                0.0
            },
        );
        values
    }
}

/// |R (x - mean)|² for each component and each row of a tile, in explicit SIMD.
struct Distances<'a> {
    components: &'a [Component],
    tile: &'a [Lanes],
    errors: &'a mut [Lanes],
    squares: &'a mut [Lanes],
}

impl WithSimd for Distances<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { components, tile, errors, squares } = self;
        for (component, squares) in components.iter().zip(squares) {
            for ((errors, column), &mean) in errors.iter_mut().zip(tile).zip(&component.mean) {
                for (error, &x) in
                    S::as_mut_simd_f64s(errors).0.iter_mut().zip(S::as_simd_f64s(column).0)
                {
                    *error = simd.sub_f64s(x, simd.splat_f64s(mean));
                }
            }
            *squares = [0.0; TILE];
            let mut rest = &component.pairs[..];
            for first in (0..tile.len()).step_by(2) {
                let pairs = rest.split_off(..tile.len().min(first + 2)).unwrap_or_default();
                // Only as many registers as a tile fills are used.
                let mut sums = [[simd.splat_f64s(0.0); TILE]; 2];
                for (pair, errors) in pairs.iter().zip(&*errors) {
                    for (sums, &entry) in sums.iter_mut().zip(pair) {
                        for (sum, &error) in sums.iter_mut().zip(S::as_simd_f64s(errors).0) {
                            *sum = simd.mul_add_f64s(error, simd.splat_f64s(entry), *sum);
                        }
                    }
                }
                for sums in &sums {
                    for (square, &sum) in S::as_mut_simd_f64s(squares).0.iter_mut().zip(sums) {
                        *square = simd.mul_add_f64s(sum, sum, *square);
                    }
                }
            }
        }
    }
}
