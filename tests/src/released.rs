//! The released paths that are re-exports of another crate, which `cargo-semver-checks` cannot follow.
#![expect(unused_imports, reason = "they only have to compile")]

use vi_stats::simd::{add_scaled, dot, squared_distance, sum, vectorized};
use vi_stats::special::{
    LN_SQRT_2PI, digamma, digamma_difference, erfcx, exp, ln, ln_1p, ln_gamma, ln_phi, ln_rising,
    sigmoid, softplus, softplus_and_sigmoid, x_ln_y,
};
use vi_stats::{
    AllReduce, BatchSource, CoefficientPrior, Column, Corpus, Document, Family, Group, InputError,
    Matrix, Progress, RegressionData, Rng, Share, Team, log_mean_exp, log_sum_exp, mean_and_sd,
    quantile, quantiles,
};
