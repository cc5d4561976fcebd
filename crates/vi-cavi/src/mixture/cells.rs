//! What the three mixtures do differently: the factor of one component's one column.

use std::collections::HashMap;

use serde::Serialize;
use serde::de::DeserializeOwned;
use vi_design::internal::ColumnScale;
use vi_math::special::{LN_SQRT_2PI, ln_1p, ln_rising};
use vi_stats::Marginal;

use super::kernel::{Lanes, Quadratic};
use crate::factors::{Factor, Gamma, Normal, NormalGamma, located, student_t};
use crate::scale_mixture::ScaleMixture;
use crate::snapshot::Snapshot;

/// The default prior of a unit component's mean is worth at most this many rows.
const WEAK_COUNT: f64 = 0.01;
/// The smallest shape in halves for which an empty component's predictive has a variance.
const WEAK_SHAPE: f64 = 1.5;
/// The weight of the prior that holds a constant column still, so that it favours no component.
const FIRM: f64 = 1e8;

/// The factor of one column of one component: [`Normal`], [`NormalGamma`], or a [`Normal`] and a
/// [`Gamma`].
pub trait Cell: Conjugate {}

impl<C: Conjugate> Cell for C {}

/// Weighted rows, by their total weight, their mean, and their squares about it.
#[derive(Clone, Copy)]
pub struct Sample {
    pub count: f64,
    pub mean: f64,
    pub squares: f64,
}

/// For each shape seen, a standard Student-t and the sd of a gamma with rate 1. A component's
/// columns share their shape, and the quantiles are costly.
#[derive(Default)]
pub struct QuantileCache(HashMap<u64, (Marginal, Marginal)>);

impl QuantileCache {
    fn of(&mut self, precision: Gamma) -> (Marginal, Marginal) {
        let Gamma { shape, rate } = precision;
        let standard = || (student_t(2.0 * shape), Gamma::new(shape, 1.0).sd_marginal());
        let (t, sd) = *self.0.entry(shape.to_bits()).or_insert_with(standard);
        (t, located(sd, 0.0, rate.sqrt()))
    }
}

pub trait Conjugate: Factor + Copy + PartialEq + Snapshot + Serialize + DeserializeOwned {
    /// The name of the constructor, in a saved posterior.
    const MODEL: &str;
    /// Whether the sd is inferred rather than 1.
    const HAS_SD: bool;
    type Predictive: Send + Sync;

    /// The default prior for a column.
    fn scaled_prior(column: &ColumnScale) -> Self;
    fn centre(&self) -> f64;
    /// The factor of the precision, where that is inferred.
    fn precision(&self) -> Option<Gamma>;
    /// How many rows the mean's factor is worth.
    fn count(&self) -> f64;
    fn quadratic(&self) -> Quadratic;
    /// The update of this prior.
    fn update(&self, sample: Sample, current: &Self) -> Self;
    /// The same from a minibatch. It must be linear in the sample's sums, or the noise of small
    /// batches would not average out.
    fn update_batch(&self, sample: Sample, current: &Self) -> Self {
        self.update(sample, current)
    }
    /// Of the mean and the sd.
    fn marginals(&self, shapes: &mut QuantileCache) -> [Marginal; 2];
    fn mean_and_sd(value: Self::Value) -> [f64; 2];
    fn predictive(&self) -> Self::Predictive;
    /// Adds the log predictive density of values at these distances from the centre.
    fn add_ln_predictive(predictive: &Self::Predictive, errors: &Lanes, totals: &mut Lanes);
}

/// It adds to a component's squares no more than one row of the narrowest cluster would.
fn scaled_precision(&ColumnScale { mean, sd, narrowest, .. }: &ColumnScale) -> Gamma {
    if sd > 0.0 {
        Gamma::new(WEAK_SHAPE, 0.5 * narrowest * narrowest)
    } else {
        let sd = 1e-3 * if mean == 0.0 { 1.0 } else { mean };
        Gamma::new(FIRM, FIRM * sd * sd)
    }
}

impl Conjugate for Normal {
    const MODEL: &str = "unit";
    const HAS_SD: bool = false;
    type Predictive = Quadratic;

    fn scaled_prior(column: &ColumnScale) -> Self {
        Self::new(column.mean, column.sd.max(1.0) / WEAK_COUNT.sqrt())
    }

    fn precision(&self) -> Option<Gamma> {
        None
    }

    fn centre(&self) -> f64 {
        self.mean
    }

    fn count(&self) -> f64 {
        1.0 / self.variance()
    }

    fn quadratic(&self) -> Quadratic {
        let constant = -LN_SQRT_2PI - 0.5 * self.variance();
        Quadratic { mean: self.mean, precision: 1.0, constant }
    }

    fn update(&self, sample: Sample, _: &Self) -> Self {
        self.updated(sample.mean, sample.count)
    }

    fn marginals(&self, _: &mut QuantileCache) -> [Marginal; 2] {
        [self.marginal(), Marginal::normal(1.0, 0.0)]
    }

    fn mean_and_sd(mean: f64) -> [f64; 2] {
        [mean, 1.0]
    }

    fn predictive(&self) -> Quadratic {
        let precision = 1.0 / (1.0 + self.variance());
        Quadratic { mean: self.mean, precision, constant: 0.5 * precision.ln() - LN_SQRT_2PI }
    }

    #[inline(always)]
    fn add_ln_predictive(normal: &Quadratic, errors: &Lanes, totals: &mut Lanes) {
        for (total, error) in totals.iter_mut().zip(errors) {
            *total += normal.constant - 0.5 * normal.precision * error * error;
        }
    }
}

/// A log density of `constant` - `power` ln(1 + `sharpness` x²).
pub struct StudentT {
    constant: f64,
    power: f64,
    sharpness: f64,
}

impl Conjugate for NormalGamma {
    const MODEL: &str = "diagonal";
    const HAS_SD: bool = true;
    type Predictive = StudentT;

    /// The mean's prior is in units of the component's sd, so a narrower one would read a
    /// cluster's distance from the centre as spread.
    fn scaled_prior(column: &ColumnScale) -> Self {
        let count = if column.sd > 0.0 { (column.narrowest / column.reach).powi(2) } else { FIRM };
        Self::new(column.mean, count, scaled_precision(column))
    }

    fn precision(&self) -> Option<Gamma> {
        Some(self.precision)
    }

    fn centre(&self) -> f64 {
        self.mean
    }

    fn count(&self) -> f64 {
        self.count
    }

    fn quadratic(&self) -> Quadratic {
        let Self { mean, precision, .. } = *self;
        Quadratic { mean, precision: precision.mean(), constant: self.mean_ln_density(mean) }
    }

    fn update(&self, sample: Sample, _: &Self) -> Self {
        self.updated(sample.count, sample.mean, sample.squares)
    }

    fn marginals(&self, shapes: &mut QuantileCache) -> [Marginal; 2] {
        let (t, sd) = shapes.of(self.precision);
        [located(t, self.mean, self.scale()), sd]
    }

    fn mean_and_sd((mean, precision): (f64, f64)) -> [f64; 2] {
        [mean, precision.sqrt().recip()]
    }

    fn predictive(&self) -> StudentT {
        let Gamma { shape, rate } = self.precision;
        let sharpness = 0.5 * self.count / (self.count + 1.0) / rate;
        let constant = ln_rising(shape, 0.5) + 0.5 * (sharpness / std::f64::consts::PI).ln();
        StudentT { constant, power: shape + 0.5, sharpness }
    }

    #[inline(always)]
    fn add_ln_predictive(t: &StudentT, errors: &Lanes, totals: &mut Lanes) {
        for (total, error) in totals.iter_mut().zip(errors) {
            *total += t.constant - t.power * ln_1p(t.sharpness * error * error);
        }
    }
}

impl Conjugate for (Normal, Gamma) {
    const MODEL: &str = "normal";
    const HAS_SD: bool = true;
    /// The noise, and the mean's variance.
    type Predictive = (ScaleMixture, f64);

    fn scaled_prior(column: &ColumnScale) -> Self {
        let precision = scaled_precision(column);
        let spread = if column.sd > 0.0 { column.reach } else { precision.rate.sqrt() / FIRM };
        (Normal::new(column.mean, spread), precision)
    }

    fn precision(&self) -> Option<Gamma> {
        Some(self.1)
    }

    fn centre(&self) -> f64 {
        self.0.mean
    }

    fn count(&self) -> f64 {
        1.0 / (self.0.variance() * self.1.mean())
    }

    fn quadratic(&self) -> Quadratic {
        let constant = self.1.mean_ln_density_of_errors(1.0, self.0.variance());
        Quadratic { mean: self.0.mean, precision: self.1.mean(), constant }
    }

    fn update(&self, sample: Sample, current: &Self) -> Self {
        let mean = self.0.updated(sample.mean, sample.count * current.1.mean());
        let squares = sample.squares + sample.count * mean.mean_square_from(sample.mean);
        (mean, self.1.updated_by_errors(sample.count, squares))
    }

    /// The squares are about the current mean. A batch's own lies too near its few rows.
    fn update_batch(&self, sample: Sample, current: &Self) -> Self {
        let squares = sample.squares + sample.count * current.0.mean_square_from(sample.mean);
        (self.update(sample, current).0, self.1.updated_by_errors(sample.count, squares))
    }

    fn marginals(&self, shapes: &mut QuantileCache) -> [Marginal; 2] {
        [self.0.marginal(), shapes.of(self.1).1]
    }

    fn mean_and_sd(value: (f64, f64)) -> [f64; 2] {
        NormalGamma::mean_and_sd(value)
    }

    fn predictive(&self) -> Self::Predictive {
        (ScaleMixture::of(&self.1), self.0.variance())
    }

    fn add_ln_predictive((noise, known): &Self::Predictive, errors: &Lanes, totals: &mut Lanes) {
        for (total, &error) in totals.iter_mut().zip(errors) {
            *total += noise.ln_density(error, *known);
        }
    }
}
