//! Models whose posteriors are known in closed form.

use vi_core::Rng;
use vi_core::bijectors::{Affine, Ordered, Softplus};
use vi_core::prelude::*;

use crate::common::*;

fn fits(model: &Model) -> [Fit; 2] {
    [model.fit().unwrap(), model.fit_with(Advi::new(FullRank)).unwrap()]
}

fn beta_moments(a: f64, b: f64) -> (f64, f64) {
    (a / (a + b), (a * b / (a + b + 1.0)).sqrt() / (a + b))
}

#[test]
fn normal_mean_has_its_posterior_and_evidence() {
    let model = Model::new(|m| {
        let mu = m.sample("mu", Normal::new(1.0, 2.0));
        m.observe("y", Normal::new(mu, 1.0), [3.0, 5.0]);
    });
    // y is normal with covariance [[5, 4], [4, 5]] around 1.
    let evidence = -std::f64::consts::TAU.ln() - 0.5 * 9_f64.ln() - 0.5 * 36.0 / 9.0;
    for fit in fits(&model) {
        assert_moments(&fit, "mu", (8.25 / 2.25, 1.0 / 1.5), 0.04);
        assert_near(fit.elbo(), evidence, 1e-3);
    }
}

#[test]
fn beta_binomial_gamma_poisson_and_dirichlet_multinomial() {
    let model = Model::new(|m| {
        let chance = m.sample("chance", Beta::new(2.0, 3.0));
        m.observe("successes", Binomial::new([20, 30], chance), [7, 12]);
        let rate = m.sample("rate", Gamma::new(2.0, 1.0));
        m.observe("events", Poisson::new(rate), [9, 4, 11, 6]);
        let shares = m.sample("shares", Dirichlet::new([1.0, 2.0, 3.0]));
        m.observe("counts", Multinomial::new(60, &shares), [30, 20, 10]);
        m.observe("labels", Categorical::new(shares), [0, 0, 2, 1]);
    });
    for fit in fits(&model) {
        assert_moments(&fit, "chance", beta_moments(21.0, 34.0), 0.05);
        assert_moments(&fit, "rate", (32.0 / 5.0, 32_f64.sqrt() / 5.0), 0.05);
        for (name, alpha) in [("shares[1]", 33.0), ("shares[2]", 23.0), ("shares[3]", 14.0)] {
            assert_moments(&fit, name, beta_moments(alpha, 70.0 - alpha), 0.05);
        }
    }
}

#[test]
fn linear_regression_in_raw_units() {
    let x: Vec<f64> = (0..30).map(|i| 1990.0 + f64::from(i)).collect();
    let y: Vec<f64> =
        x.iter().zip(Rng::new(1).normals(30)).map(|(x, e)| 300.0 * x + 500.0 * e).collect();
    let model = Model::new(|m| {
        let (a, b) = (m.sample("a", Flat::real()), m.sample("b", Flat::real()));
        m.observe("y", Normal::new(a + b * m.constant(&x), 500.0), &y);
    });
    let (centre, spread) = (2004.5, 30.0 * 899.0 / 12.0_f64);
    let slope = x.iter().zip(&y).map(|(x, y)| (x - centre) * y).sum::<f64>() / spread;
    let intercept = y.iter().sum::<f64>() / 30.0 - slope * centre;
    for fit in fits(&model) {
        assert_moments(&fit, "b", (slope, 500.0 / spread.sqrt()), 0.04);
        assert_moments(
            &fit,
            "a",
            (intercept, 500.0 * (1.0 / 30.0 + centre * centre / spread).sqrt()),
            0.04,
        );
    }
}

#[test]
fn inverse_wishart_covariance() {
    let truth = MultivariateNormal::new([0.0, 0.0], [[2.0, -0.9], [-0.9, 1.0]]);
    let rows = truth.sample(1, 150, &mut Rng::new(2)).unwrap();
    let data = Data::new(rows.clone(), &[150, 2]).unwrap();
    let model = Model::new(|m| {
        let covariance = m.sample("S", InverseWishart::new(5.0, [[1.0, 0.0], [0.0, 1.0]]));
        m.observe("y", MultivariateNormal::new([0.0, 0.0], covariance), &data);
    });
    let scale = |i: usize, j: usize| {
        f64::from(i == j) + rows.chunks(2).map(|row| row[i] * row[j]).sum::<f64>()
    };
    let excess = 153.0;
    for fit in fits(&model) {
        for (i, j) in [(0, 0), (1, 0), (1, 1)] {
            let numerator =
                (excess + 1.0) * scale(i, j).powi(2) + (excess - 1.0) * scale(i, i) * scale(j, j);
            let sd = (numerator / (excess * (excess - 3.0))).sqrt() / (excess - 1.0);
            assert_moments(
                &fit,
                &format!("S[{},{}]", i + 1, j + 1),
                (scale(i, j) / (excess - 1.0), sd),
                0.06,
            );
        }
    }
}

#[test]
fn bounds_may_depend_on_earlier_sites() {
    // Flat on the triangle a + b < 1, times a⁹ b¹⁹ (1 - a - b)²⁹: a Dirichlet.
    let model = Model::new(|m| {
        let a = m.sample("a", Flat::between(0.0, 1.0));
        let b = m.sample("b", Flat::between(0.0, 1.0 - a.clone()));
        m.factor(
            "powers",
            a.clone().log() * 9.0 + b.clone().log() * 19.0 + (1.0_f64 - a - b).log() * 29.0,
        );
    });
    for fit in fits(&model) {
        assert_moments(&fit, "a", beta_moments(10.0, 50.0), 0.05);
        assert_moments(&fit, "b", beta_moments(20.0, 40.0), 0.05);
    }
}

#[test]
fn sites_of_every_rank_and_bijector_keep_their_priors() {
    let model = Model::new(|m| {
        let grid = m.sample_n("grid", [2, 3], Normal::new([[1, 2, 3], [4, 5, 6]], 0.5));
        m.derived("row sums", grid.sum_dim(2));
        m.sample_n("rows", 2, Dirichlet::new([[20.0, 60.0], [50.0, 50.0]]));
        m.sample("only", Dirichlet::new([2.0]));
        m.sample_n("correlations", 2, Lkj::new(2, 12.0));
        m.sample("each", Normal::new([0.0, 10.0], 2.0));
        m.sample_via("soft", 1, Gamma::new(40.0, 2.0), Softplus);
        m.sample_via("scaled", 1, Normal::new(1e6, 1e3), Affine::new(1e6, 1e3));
        m.sample_via("sorted", [2, 2], Normal::new([[0, 20], [5, 30]], 1.0), Ordered);
    });
    for fit in fits(&model) {
        assert_moments(&fit, "grid[2,1]", (4.0, 0.5), 0.06);
        assert_moments(&fit, "row sums[2,1]", (15.0, 0.75_f64.sqrt()), 0.06);
        assert_moments(&fit, "rows[1,2]", beta_moments(60.0, 20.0), 0.06);
        assert_moments(&fit, "correlations[2,1,2]", (0.0, 0.2), 0.06);
        assert_moments(&fit, "each[2]", (10.0, 2.0), 0.06);
        assert_moments(&fit, "soft", (20.0, 10_f64.sqrt()), 0.06);
        assert_moments(&fit, "scaled", (1e6, 1e3), 0.06);
        assert_moments(&fit, "sorted[2,2]", (30.0, 1.0), 0.06);
        assert_eq!(fit.summary("only").unwrap().mean, 1.0);
    }
}
