use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[track_caller]
fn assert_close(actual: f64, expected: f64, relative: f64, absolute: f64) {
    let close = (actual - expected).abs() <= relative * expected.abs() + absolute;
    assert!(close || actual == expected, "{actual:e} is not {expected:e}");
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn elementary_functions_match_libm(x in -760.0..720.0_f64, shrink in 0..40_i32) {
        let x = x / 2f64.powi(shrink);
        assert_close(exp(x), libm::exp(x), 5e-16, 1e-323);
        assert_close(exp_of_negated_size(x), libm::exp(-x.abs()), 5e-16, 1e-307);
        let y = libm::exp(x);
        assert_close(ln(y), libm::log(y), 5e-16, 0.0);
        assert_close(ln_1p(y), libm::log1p(y), 5e-16, 0.0);
        if x > -1.0 {
            assert_close(ln_1p(x), libm::log1p(x), 5e-16, 0.0);
        }
        let expected = x.max(0.0) + libm::log1p(libm::exp(-x.abs()));
        assert_close(softplus(x), expected, 1e-15, 1e-323);
        assert_close(sigmoid(x), 1.0 / (1.0 + libm::exp(-x)), 1e-15, 1e-307);
    }

    #[test]
    fn ln_gamma_matches_libm(log_x in -700.0..700.0_f64, shrink in 0..10_i32) {
        let x = (log_x / 2f64.powi(shrink)).exp();
        assert_close(ln_gamma(x), libm::lgamma(x), 2e-15, 1e-14);
    }

    #[test]
    fn digamma_obeys_its_recurrence(x in 1e-3..30.0_f64) {
        assert_close(digamma(x) + 1.0 / x, digamma(x + 1.0), 0.0, 2e-15 * (2.0 + 1.0 / x));
    }

    #[test]
    fn rising_factorial_is_a_product(log_a in -10.0..40.0_f64, count in 0..30_u8) {
        let a = log_a.exp();
        let factors = || (0..count).map(|i| a + f64::from(i));
        assert_close(ln_rising(a, count.into()), factors().map(f64::ln).sum(), 1e-14, 1e-13);
        assert_close(digamma_difference(a, count.into()), factors().map(f64::recip).sum(), 1e-13, 0.0);
    }

    #[test]
    fn ln_phi_matches_libm(x in -30.0..30.0_f64) {
        let tail = 0.5 * libm::erfc(x.abs() / 2f64.sqrt());
        let expected = if x < 0.0 { tail.ln() } else { (-tail).ln_1p() };
        let (value, slope) = ln_phi(x);
        assert_close(value, expected, 1e-12, 0.0);
        assert_close(slope, (-0.5 * x * x - LN_SQRT_2PI - expected).exp(), 1e-12, 0.0);
    }
}

#[test]
fn limits_and_nan_pass_through() {
    let infinity = f64::INFINITY;
    assert_eq!([exp(-infinity), exp(0.0), exp(infinity)], [0.0, 1.0, infinity]);
    assert_eq!([ln(0.0), ln(1.0), ln(infinity)], [-infinity, 0.0, infinity]);
    assert_eq!([ln_1p(-1.0), ln_1p(infinity)], [-infinity, infinity]);
    assert_eq!([softplus(-infinity), softplus(infinity)], [0.0, infinity]);
    assert_eq!([ln_gamma(0.0), ln_gamma(infinity)], [infinity, infinity]);
    assert_eq!([ln_phi(-infinity).0, ln_phi(infinity).0], [-infinity, 0.0]);
    for function in [exp, ln, ln_1p, softplus, sigmoid, ln_gamma, digamma, |x| ln_phi(x).0] {
        assert!(function(f64::NAN).is_nan());
    }
    assert!(ln(-1.0).is_nan() && ln_gamma(-0.5).is_nan());
}

#[test]
fn digamma_at_one_is_minus_eulers_constant() {
    assert_close(digamma(1.0), -std::f64::consts::EULER_GAMMA, 4e-15, 0.0);
}

#[test]
fn simd_and_scalar_code_round_alike() {
    let all = |x: f64| exp(x) + ln_gamma(x.abs()) + ln_phi(x).0 + softplus(x);
    let inputs: Vec<f64> = (-200..200).map(|i| f64::from(i) * 0.173 + 0.01).collect();
    let mut wide = vec![0.0; inputs.len()];
    crate::simd::vectorized(
        #[inline(always)]
        || {
            for (out, &x) in wide.iter_mut().zip(&inputs) {
                *out = exp(x) + ln_gamma(x.abs()) + ln_phi(x).0 + softplus(x);
            }
        },
    );
    assert_eq!(wide, inputs.into_iter().map(all).collect::<Vec<_>>());
}
