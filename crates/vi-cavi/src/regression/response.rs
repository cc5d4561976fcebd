//! The distribution of a response whose linear predictor is normal.

use vi_design::internal::{Logit, Poisson};
use vi_design::{Given, ResponseFamily};
use vi_math::simd::vectorized;
use vi_math::special::{LN_SQRT_2PI, ln_phi};
use vi_stats::Marginal;

use crate::factors::{Normal, located};
use crate::quadrature::{Table, root};
use crate::scale_mixture::ScaleMixture;

/// Counts beyond this are as good as continuous, and their Poisson noise is negligible.
const HUGE_COUNT: f64 = 1e15;

#[derive(Clone, Copy)]
pub enum Response<'a> {
    Gaussian(Normal, &'a ScaleMixture),
    /// The predictor's sd is in units of the noise's.
    Scaled(Normal, &'a ScaleMixture),
    Probit(Normal),
    Logit(Normal),
    Poisson(Normal),
}

impl Response<'_> {
    pub fn ln_density(self, y: f64) -> f64 {
        let sign = 2.0 * y - 1.0;
        match self {
            Self::Gaussian(predictor, noise) => {
                noise.ln_density(y - predictor.mean, predictor.variance())
            }
            Self::Scaled(predictor, noise) => {
                let scale = predictor.sd.hypot(1.0);
                noise.ln_density((y - predictor.mean) / scale, 0.0) - scale.ln()
            }
            Self::Probit(predictor) => ln_phi(sign * predictor.mean / predictor.sd.hypot(1.0)).0,
            Self::Logit(predictor) => {
                let reach = predictor.variance();
                ln_average(Logit, y, predictor, (predictor.mean - reach, predictor.mean + reach))
            }
            Self::Poisson(predictor) => {
                let Normal { mean, .. } = predictor;
                // The mode lies between those of the predictor and the likelihood, or not far below.
                let own = y.max(1.0).ln();
                let ends = (mean.min(own) - predictor.variance(), mean.max(own));
                ln_average(Poisson, y, predictor, ends)
            }
        }
    }

    pub fn marginal(self) -> Marginal {
        match self {
            Self::Gaussian(predictor, noise) => {
                noise.marginal(predictor.mean, predictor.variance())
            }
            Self::Scaled(predictor, noise) => {
                located(noise.marginal(0.0, 0.0), predictor.mean, predictor.sd.hypot(1.0))
            }
            Self::Probit(_) | Self::Logit(_) => {
                let yes = self.ln_density(1.0).exp().min(1.0);
                let quantiles = Marginal::LEVELS.map(|level| f64::from(1.0 - yes < level));
                Marginal::new(yes, (yes * (1.0 - yes)).sqrt(), quantiles)
            }
            Self::Poisson(predictor) => {
                let mean = (predictor.mean + 0.5 * predictor.variance()).exp();
                let sd = (mean * (1.0 + mean * predictor.variance().exp_m1())).sqrt();
                Marginal::new(mean, sd, count_quantiles(predictor))
            }
        }
    }
}

/// The log of the mean density of `y` under a log-concave family with the predictor `x`. The
/// integrand's mode lies between `ends`.
fn ln_average(family: impl ResponseFamily, y: f64, x: Normal, ends: (f64, f64)) -> f64 {
    let f = |at: f64| {
        vectorized(
            #[inline(always)]
            || family.log_likelihood(y, Given::new(at, &[])),
        )
    };
    if x.sd < 1e-9 {
        return f(x.mean)[0] + family.log_normaliser(y, 1.0);
    }
    let precision = 1.0 / x.variance();
    let mode = root(ends.0, ends.1, |at| {
        let [_, slope, curvature] = f(at);
        (precision * (at - x.mean) - slope, precision + curvature)
    });
    let ([peak, _, curvature], gap) = (f(mode), mode - x.mean);
    let fall = |d: f64| f(mode + d)[0] - peak - precision * d * (gap + 0.5 * d);
    let table = Table::new(mode, (precision + curvature).sqrt().recip().min(1.0), fall);
    peak - 0.5 * precision * gap * gap - x.sd.ln() - LN_SQRT_2PI
        + table.ln_total()
        + family.log_normaliser(y, 1.0)
}

fn count_quantiles(predictor: Normal) -> [f64; 3] {
    let normals = Table::new(0.0, 1.0, |z| -0.5 * z * z).nodes();
    // A count is at most k when the (k + 1)th unit arrival comes after the rate. Of the two random
    // terms in that, the narrower is the one to sum over.
    let at_most = |k: f64| -> f64 {
        let arrival = Table::log_gamma(k + 1.0);
        if predictor.variance() * (k + 1.0) < 1.0 {
            normals
                .iter()
                .map(|(w, z)| w * (1.0 - arrival.below(predictor.mean + predictor.sd * z)))
                .sum()
        } else {
            arrival
                .nodes()
                .iter()
                .map(|(w, x)| w * ln_phi((x - predictor.mean) / predictor.sd).0.exp())
                .sum()
        }
    };
    let Marginal { lower, median, upper, .. } = predictor.marginal();
    let rates = [lower, median, upper].map(f64::exp);
    std::array::from_fn(|at| {
        let (rate, level) = (rates[at], Marginal::LEVELS[at]);
        if rate > HUGE_COUNT {
            return rate.round();
        }
        let reach = 3.0 * rate.sqrt() + 4.0;
        let (mut short, mut enough) = ((rate - reach).floor().max(-1.0), (rate + reach).ceil());
        while enough - short > 1.0 {
            let middle = (0.5 * (short + enough)).floor();
            *(if at_most(middle) < level { &mut short } else { &mut enough }) = middle;
        }
        enough
    })
}
