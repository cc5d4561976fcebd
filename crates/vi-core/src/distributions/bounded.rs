//! Distributions on an interval.

use vi_stats::Rng;
use vi_stats::special::{digamma_difference, ln, ln_1p, ln_gamma, ln_rising, x_ln_y};

use super::scalar::{Density, ratio, scalar_distribution};
use super::{draw_from, sample_items};
use crate::arrays::common_extent;
use crate::{Batch, Problem, Support};

scalar_distribution! {
    /// The uniform distribution. Its bounds may depend on earlier sites.
    Uniform[3](lower: Real, upper: Real) -> Real
}

impl Density<3> for Uniform {
    #[inline(always)]
    fn kernel([x, lower, upper]: [f64; 3]) -> (f64, [f64; 3]) {
        let width = upper - lower;
        let value = if (lower <= x) & (x <= upper) { -ln(width) } else { f64::NEG_INFINITY };
        (if width > 0.0 { value } else { f64::NAN }, [0.0, 1.0 / width, -1.0 / width])
    }

    fn draw([_, lower, upper]: [f64; 3], rng: &mut Rng) -> f64 {
        lower + (upper - lower) * rng.uniform()
    }

    fn support_given(bounds: &[Batch]) -> Support {
        Support::Between(bounds[0].clone(), bounds[1].clone())
    }

    fn validate_jointly(bounds: &[Batch]) -> Result<(), Problem> {
        require_increasing(&bounds[0], &bounds[1])
    }
}

/// An error unless `lower < upper` everywhere.
pub(super) fn require_increasing(lower: &Batch, upper: &Batch) -> Result<(), Problem> {
    let extent = common_extent(&[lower.layout("lower", 0)?, upper.layout("upper", 0)?])?;
    let pairs =
        sample_items(&[("lower", lower, 0), ("upper", upper, 0)], extent, |bounds, out| {
            out.extend([bounds[0][0], bounds[1][0]]);
        })?;
    match pairs.chunks_exact(2).enumerate().find(|(_, pair)| pair[0] >= pair[1]) {
        None => Ok(()),
        Some((at, pair)) => {
            let requirement = format!("above the lower bound, {}", pair[0]);
            Err(Problem::invalid_parameter("upper", at % extent.1, &pair[1..], requirement))
        }
    }
}

scalar_distribution! {
    /// The beta distribution, with mean `alpha` / (`alpha` + `beta`).
    Beta[3](alpha: Positive, beta: Positive) -> Unit
}

impl Density<3> for Beta {
    const NORMALISER_READS: [bool; 3] = [false, true, true];

    #[inline(always)]
    fn kernel([x, alpha, beta]: [f64; 3]) -> (f64, [f64; 3]) {
        let (value, slope) = two_outcomes(alpha - 1.0, beta - 1.0, x);
        (value, [slope, ln(x), ln_1p(-x)])
    }

    #[inline(always)]
    fn normaliser([_, alpha, beta]: [f64; 3]) -> (f64, [f64; 3]) {
        let (small, large) = (alpha.min(beta), alpha.max(beta));
        let partials = [0.0, digamma_difference(alpha, beta), digamma_difference(beta, alpha)];
        (ln_rising(large, small) - ln_gamma(small), partials)
    }

    fn draw([_, alpha, beta]: [f64; 3], rng: &mut Rng) -> f64 {
        draw_from(rand_distr::Beta::new(alpha, beta), rng)
    }
}

/// a ln p + b ln(1 - p) and its slope in p, with 0 ln 0 = 0.
#[inline(always)]
pub(super) fn two_outcomes(a: f64, b: f64, p: f64) -> (f64, f64) {
    let failures = b * ln_1p(-p);
    (x_ln_y(a, p) + if b == 0.0 { 0.0 } else { failures }, ratio(a, p) - ratio(b, 1.0 - p))
}
