//! From a span of predictors to their log likelihood, leaving each one's slope in its place.

use std::ops::Range;

use vi_stats::simd::vectorized;
use vi_stats::special::{exp, exp_of_negated_size, ln_1p};

use crate::fused::tiles::{TILE, Tile, TileFn, spans, tiles_for};

/// A product of this many factors of at most 2 is finite.
const LONGEST_PRODUCT: usize = 1000;

/// One number for each of `L` draws.
pub(super) type Lanes<const L: usize> = [f64; L];

#[inline(always)]
pub(super) fn accumulate<const L: usize>(total: &mut Lanes<L>, term: &Lanes<L>) {
    let mut updated = *total;
    for lane in 0..L {
        updated[lane] += term[lane];
    }
    *total = updated;
}

#[derive(Clone, Copy)]
pub(super) enum Link<'a> {
    /// Each cell's successes and failures.
    Logit(&'a [[f64; 2]]),
    /// Each cell's summed counts, and its rows.
    Poisson(&'a [[f64; 2]]),
    /// Any density, row by row. `kernel` takes the response, the predictor and any sd.
    Rows { kernel: TileFn, response: &'a [f64], counts: Option<&'a [f64]> },
}

/// What one task has added up so far.
pub(super) struct Running<const L: usize> {
    value: Lanes<L>,
    in_sd: Lanes<L>,
    /// Π (1 + e^-|η|) - 1 over the last `factors` cells, each of which has `trials`.
    excess: Lanes<L>,
    factors: usize,
    trials: f64,
    tiles: Vec<Tile>,
}

impl<const L: usize> Running<L> {
    pub fn new(sds: Option<&Lanes<L>>) -> Self {
        let mut tiles = tiles_for(if sds.is_some() { 3 } else { 2 });
        if let Some(sds) = sds {
            tiles[2].0.as_chunks_mut().0.fill(*sds);
        }
        let zeros = [0.0; L];
        Self { value: zeros, in_sd: zeros, excess: zeros, factors: 0, trials: 0.0, tiles }
    }

    /// Adds these `rows`. Without a gradient, what is left in `predictors` means nothing.
    pub fn add(
        &mut self,
        link: Link,
        rows: Range<usize>,
        predictors: &mut [Lanes<L>],
        with_gradient: bool,
    ) {
        vectorized(
            #[inline(always)]
            || {
                for (rows, predictors) in spans(rows, TILE / L).zip(predictors.chunks_mut(TILE / L))
                {
                    match link {
                        Link::Logit(totals) => self.logit(&totals[rows], predictors, with_gradient),
                        Link::Poisson(totals) => self.poisson(&totals[rows], predictors),
                        Link::Rows { kernel, response, counts } => {
                            let counts = counts.map(|counts| &counts[rows.clone()]);
                            self.any(kernel, &response[rows], counts, predictors, with_gradient);
                        }
                    }
                }
            },
        );
    }

    /// The value, and its slope in the sd.
    pub fn finish(mut self) -> (Lanes<L>, Lanes<L>) {
        self.take_logarithm();
        (self.value, self.in_sd)
    }

    fn take_logarithm(&mut self) {
        if std::mem::take(&mut self.factors) == 0 {
            return;
        }
        vectorized(
            #[inline(always)]
            || {
                for (value, excess) in self.value.iter_mut().zip(&mut self.excess) {
                    *value -= self.trials * ln_1p(std::mem::take(excess));
                }
            },
        );
    }

    /// Counted from the likelier outcome, a cell adds -|η| for each other one, and -ln(1 + e^-|η|)
    /// for each trial.
    #[inline(always)]
    fn logit(&mut self, totals: &[[f64; 2]], predictors: &mut [Lanes<L>], with_gradient: bool) {
        let mut tile = Tile([0.0; TILE]);
        for (odds, &predictor) in tile.0.iter_mut().zip(predictors.as_flattened()) {
            // The product with zero turns an infinite predictor into NaN.
            *odds = predictor.mul_add(0.0, exp_of_negated_size(predictor));
        }
        let odds = tile.0.as_chunks::<L>().0;
        for ((&[successes, failures], predictor), odds) in totals.iter().zip(predictors).zip(odds) {
            let trials = successes + failures;
            if trials != self.trials || self.factors == LONGEST_PRODUCT {
                self.take_logarithm();
                self.trials = trials;
            }
            self.factors += 1;
            let (mut value, mut excess, mut slope, logit) =
                (self.value, self.excess, [0.0; L], *predictor);
            for lane in 0..L {
                slope[lane] = if logit[lane].is_sign_positive() { -failures } else { successes };
                value[lane] = slope[lane].mul_add(logit[lane], value[lane]);
                excess[lane] = excess[lane].mul_add(1.0 + odds[lane], odds[lane]);
            }
            (self.value, self.excess) = (value, excess);
            if with_gradient {
                for lane in 0..L {
                    let miss = odds[lane] / (1.0 + odds[lane]);
                    slope[lane] = miss.copysign(logit[lane]).mul_add(trials, slope[lane]);
                }
                *predictor = slope;
            }
        }
    }

    #[inline(always)]
    fn poisson(&mut self, totals: &[[f64; 2]], predictors: &mut [Lanes<L>]) {
        let mut tile = Tile([0.0; TILE]);
        for (rate, &predictor) in tile.0.iter_mut().zip(predictors.as_flattened()) {
            *rate = predictor.mul_add(0.0, exp(predictor));
        }
        let (rates, mut value) = (tile.0.as_chunks::<L>().0, self.value);
        for ((&[total, rows], predictor), rates) in totals.iter().zip(predictors).zip(rates) {
            let mut slope = [0.0; L];
            for lane in 0..L {
                value[lane] += total.mul_add(predictor[lane], -rows * rates[lane]);
                slope[lane] = total - rows * rates[lane];
            }
            *predictor = slope;
        }
        self.value = value;
    }

    #[inline(always)]
    fn any(
        &mut self,
        kernel: TileFn,
        response: &[f64],
        counts: Option<&[f64]>,
        predictors: &mut [Lanes<L>],
        with_gradient: bool,
    ) {
        let (tiles, length) = (&mut self.tiles, predictors.len() * L);
        for (lanes, &y) in tiles[0].0.as_chunks_mut::<L>().0.iter_mut().zip(response) {
            *lanes = [y; L];
        }
        tiles[1].0[..length].copy_from_slice(predictors.as_flattened());
        kernel(tiles, length, with_gradient);
        // The values, and then the partials in each argument.
        let arity = tiles.len() / 2;
        let results = &mut tiles[arity..if with_gradient { 2 * arity + 1 } else { arity + 1 }];
        if let Some(counts) = counts {
            for result in results.iter_mut() {
                for (lanes, count) in result.0.as_chunks_mut::<L>().0.iter_mut().zip(counts) {
                    *lanes = lanes.map(|x| x * count);
                }
            }
        }
        let rows_of =
            |result: usize| results.get(result).map(|tile| tile.0[..length].as_chunks::<L>().0);
        for (result, total) in [(0, &mut self.value), (3, &mut self.in_sd)] {
            for term in rows_of(result).unwrap_or_default() {
                accumulate(total, term);
            }
        }
        if let Some(slopes) = rows_of(2) {
            predictors.copy_from_slice(slopes);
        }
    }
}
