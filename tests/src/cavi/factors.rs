use vi_cavi::factors::*;
use vi_cavi::{Marginal, Rng};

use super::simulated::monte_carlo;
use crate::common::{assert_all_close, assert_near};

#[test]
fn marginals_match_scipy() {
    let beta = |a, b| Dirichlet::new([a, b]).marginals()[0];
    let student = |shape| NormalGamma::new(1.0, 2.0, Gamma::new(shape, 3.0)).marginal();
    #[rustfmt::skip]
    let table = [
        (Gamma::new(0.01, 2.0).marginal(), [5e-3, 5e-2, 1.761342999e-161, 2.232767509e-31, 2.356897922e-2]),
        (Gamma::new(0.6, 1.0).marginal(), [0.6, 0.7745966692, 1.773718607e-3, 0.315702017, 2.774773321]),
        (Gamma::new(3.5, 0.2).marginal(), [17.5, 9.354143467, 4.224672952, 15.86452799, 40.03191069]),
        (Gamma::new(1e6, 4.0).marginal(), [2.5e5, 250.0, 249_510.245_8, 249_999.916_7, 250_490.227_7]),
        (Gamma::new(1.5, 2.0).sd_marginal(), [1.595769122, 1.20562055, 0.654125784, 1.300244491, 4.305355547]),
        (Gamma::new(400.0, 9.0).sd_marginal(), [0.150140808, 3.7588092e-3, 0.142997019, 0.15006253, 0.157729601]),
        (beta(0.05, 3e5), [1.666666389e-7, 7.453545639e-7, 1.771890102e-38, 1.857962422e-12, 1.890580412e-6]),
        (beta(2.0, 3.0), [0.4, 0.2, 0.06758598649, 0.3857275681, 0.8058795503]),
        (beta(5e4, 0.5), [0.9999900001, 1.414178208e-5, 0.9999497621, 0.9999954506, 0.9999999902]),
        (student(1.25), [1.0, 2.449489743, -2.915838185, 1.0, 4.915838185]),
        (student(30.0), [1.0, 0.2274294131, 0.5527198095, 1.0, 1.447280191]),
    ];
    for (Marginal { mean, sd, lower, median, upper, .. }, expected) in table {
        for (actual, expected) in [mean, sd, lower, median, upper].into_iter().zip(expected) {
            assert_near(actual / expected, 1.0, 1e-4);
        }
    }
    let heavy = Gamma::new(0.4, 1.0).sd_marginal();
    assert!(heavy.mean.is_infinite() && heavy.sd.is_infinite() && heavy.upper.is_finite());
}

fn correlated() -> MultivariateNormal {
    MultivariateNormal::new([1.0, 2.0], &[2.0, 0.6, 0.6, 1.0]).unwrap()
}

#[test]
fn densities_match_scipy() {
    let actual = [
        Normal::new(1.0, 2.0).ln_density(&0.3),
        Gamma::new(2.5, 3.0).ln_density(&0.4),
        Dirichlet::new([0.5, 2.0, 3.0]).ln_density(&vec![0.2, 0.3, 0.5]),
        correlated().ln_density(&vec![0.0, 2.5]),
        NormalGamma::new(1.0, 2.0, Gamma::new(2.5, 3.0)).ln_density(&(0.3, 0.4)),
        Categorical::new([1.0, 3.0]).ln_density(&1),
    ];
    let expected = [
        -1.67333571376,
        -0.11258824661,
        0.90675363491,
        -2.72546908977,
        -1.33909855548,
        0.75_f64.ln(),
    ];
    assert_all_close(&actual, &expected, 1e-10, "log densities");
}

/// The divergence is the mean log ratio over draws, and a step is a geometric blend of densities.
fn check_pair<F: Factor>(own: F, other: F) {
    let (mean, error) = monte_carlo(40_000, |rng| {
        let x = own.draw(rng);
        own.ln_density(&x) - other.ln_density(&x)
    });
    assert_near(own.divergence(&other), mean, 4.5 * error);
    assert_near(own.divergence(&own), 0.0, 1e-12);

    let (mut between, mut rng) = (own.clone(), Rng::new(1));
    between.step_toward(&other, 0.3);
    let gaps = [(); 8].map(|()| {
        let x = own.draw(&mut rng);
        between.ln_density(&x) - 0.7 * own.ln_density(&x) - 0.3 * other.ln_density(&x)
    });
    assert_all_close(&gaps, &[gaps[0]; 8], 1e-10, "the blend's normaliser");
}

#[test]
fn divergences_draws_and_steps_agree_with_the_densities() {
    check_pair(Normal::new(1.0, 0.5), Normal::new(-1.0, 2.0));
    check_pair(Gamma::new(0.3, 2.0), Gamma::new(4.0, 1.5));
    check_pair(Gamma::new(40.0, 2.0), Gamma::new(0.01, 0.01));
    let normal_gamma = |mean, count, shape| NormalGamma::new(mean, count, Gamma::new(shape, 2.0));
    check_pair(normal_gamma(1.0, 5.0, 3.0), normal_gamma(-2.0, 0.5, 1.0));
    check_pair(Dirichlet::new([0.4, 2.0, 7.0]), Dirichlet::symmetric(3, 1.5));
    check_pair(Categorical::new([1.0, 0.0, 3.0]), Categorical::new([2.0, 1.0, 1.0]));
    check_pair(correlated(), MultivariateNormal::new([0.0, 0.0], &[1.0, -0.5, -0.5, 3.0]).unwrap());
    let product =
        |x: f64| (vec![Normal::new(x, x); 2], Some(Gamma::new(x, 1.0)), Dirichlet::new([x, 1.0]));
    check_pair(product(1.0), product(2.0));
}

#[test]
fn a_multivariate_update_is_bayes_rule() {
    let posterior = correlated().updated(&[1.0, -2.0], &[3.0, 1.0, 1.0, 2.0]).unwrap();
    let gaps = [[0.0, 0.0], [1.0, -1.0], [0.5, 3.0]].map(|[a, b]| {
        let likelihood = a - 2.0 * b - 0.5 * (3.0 * a * a + 2.0 * a * b + 2.0 * b * b);
        posterior.ln_density(&vec![a, b]) - correlated().ln_density(&vec![a, b]) - likelihood
    });
    assert_all_close(&gaps, &[gaps[0]; 3], 1e-12, "the evidence");
}
