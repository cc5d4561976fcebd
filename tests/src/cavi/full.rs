//! Mixtures with full covariances, and linear response.

use proptest::prelude::*;
use vi_cavi::factors::*;
use vi_cavi::{Rng, *};
use vi_stats::special::ln_gamma;
use vi_stats::{mean_and_sd, quantile};

use super::simulated::{monte_carlo, points};
use crate::common::{assert_near, seeded};

/// Of two columns.
fn ln_normal(x: &[f64], (mean, c): &(Vec<f64>, Vec<f64>)) -> f64 {
    let (a, b, determinant) = (x[0] - mean[0], x[1] - mean[1], c[0] * c[3] - c[1] * c[2]);
    let square = (c[3] * a * a - 2.0 * c[1] * a * b + c[0] * b * b) / determinant;
    -0.5 * (square + determinant.ln()) - std::f64::consts::TAU.ln()
}

/// Rows about each centre by turns, with sds of 1 and this correlation.
fn tilted(rows: usize, centres: &[[f64; 2]], correlation: f64, seed: u64) -> Vec<[f64; 2]> {
    let mut rng = Rng::new(seed);
    let row = |row: usize| {
        let ([x, y], a, b) = (centres[row % centres.len()], rng.normal(), rng.normal());
        [x + a, y + correlation * a + (1.0 - correlation * correlation).sqrt() * b]
    };
    (0..rows).map(row).collect()
}

fn prior() -> NormalWishart {
    NormalWishart::new([0.5, -0.2], 0.3, 4.5, [2.0, 0.4, 0.4, 1.0])
}

proptest! {
    #![proptest_config(seeded(8))]

    #[test]
    fn the_elbo_rises_and_is_that_of_draws(seed: u64, k in 1..4_usize, most in prop_oneof![Just(1), Just(500)]) {
        let mut rows = tilted(24, &[[0.0, 0.0], [3.0, -1.0]], 0.6, seed);
        rows.push([40.0, -70.0]);
        let (data, cavi) = (Matrix::from_rows(rows).unwrap(), Cavi::new().seed(seed).max_iterations(most).draws(1));
        let fit = FullMixture::new(k).prior(prior()).concentration(0.7).fit_with(&data, cavi).unwrap();
        assert!(fit.elbo_trace().is_sorted_by(|a, b| *a <= b + 1e-9), "{:?}", fit.elbo_trace());
        let (posterior, shares) = (fit.posterior(), fit.posterior().responsibilities(&data).unwrap());
        let (wild, centre, scales) = posterior.background();
        let (mean, error) = monte_carlo(4000, |rng| {
            let (weights, components) = (posterior.weights().draw(rng), posterior.components().to_vec().draw(rng));
            let mut total = Dirichlet::symmetric(k, 0.7).ln_density(&weights) - posterior.weights().ln_density(&weights);
            for (factor, value) in posterior.components().iter().zip(&components) {
                total += prior().ln_density(value) - factor.ln_density(value);
            }
            for (x, shares) in (0..data.rows()).map(|row| (data.row(row), shares.row(row))) {
                let square: f64 = (0..2).map(|j| ((x[j] - centre[j]) / scales[j]).powi(2)).sum();
                let cauchy = (wild / std::f64::consts::TAU / scales[0] / scales[1]).ln() - 1.5 * square.ln_1p();
                let joints = (0..k).map(|k| ((1.0 - wild) * weights[k]).ln() + ln_normal(x, &components[k]));
                let all = shares.iter().copied().zip(joints).chain([(1.0 - shares.iter().sum::<f64>(), cauchy)]);
                total += all.filter(|own| own.0 > 1e-12).map(|(share, joint)| share * (joint - share.ln())).sum::<f64>();
            }
            total
        });
        assert!(error < 0.2);
        assert_near(fit.elbo(), mean, 4.5 * error + 1e-3);
    }

    #[test]
    fn any_shape_gives_a_finite_fit(seed: u64, rows in 3..30_usize, columns in 1..12_usize, k in 1..4_usize, kind in 0..4) {
        let data = points(rows, columns, 2, 4.0, &mut Rng::new(seed));
        let row = |row: usize| {
            let x = data.row(if kind == 0 { row % 2 } else { row });
            [x, &[[x[0], 7.0, 2.0 * x[0] - x[columns - 1], 1e9 * x[0].round()][kind as usize]]].concat()
        };
        let data = Matrix::from_rows((0..rows).map(row)).unwrap();
        let mut fit = FullMixture::new(k).fit_with(&data, Cavi::new().draws(5)).unwrap();
        fit.widen_intervals(&Share::new(&data)).unwrap();
        assert_eq!(fit.verdict(), Verdict::Unchecked, "{fit}");
        assert!(fit.summaries().iter().all(|own| (own.mean + own.sd + own.lower + own.upper).is_finite()), "{fit:#}");
        assert!(fit.posterior().score(&data).unwrap().is_finite());
    }
}

/// For one column it is a normal-gamma, which is held to SciPy's.
#[test]
fn the_normal_wishart_has_its_normaliser() {
    let (wide, narrow) = (
        NormalWishart::new([1.0], 2.0, 5.0, [3.0]),
        NormalGamma::new(1.0, 2.0, Gamma::new(2.5, 1.5)),
    );
    assert_near(
        wide.ln_density(&(vec![0.3], vec![0.8])),
        narrow.ln_density(&(0.3, 1.25)) + 2.0 * 1.25_f64.ln(),
        1e-12,
    );
    // Of the inverse Wishart at the identity, and of the normal at its centre.
    let two = NormalWishart::new([0.0, 0.0], 1.0, 4.0, [1.0, 0.0, 0.0, 1.0]);
    let pi = std::f64::consts::PI;
    let expected = -1.0 - 4.0 * 2_f64.ln() - 0.5 * pi.ln() - ln_gamma(1.5) - (2.0 * pi).ln();
    assert_near(two.ln_density(&(vec![0.0; 2], vec![1.0, 0.0, 0.0, 1.0])), expected, 1e-12);
}

#[test]
fn summaries_and_the_predictive_are_those_of_the_draws() {
    let data = Matrix::from_rows(tilted(14, &[[0.0, 0.0]], -0.7, 1)).unwrap();
    let fit = FullMixture::new(1).fit_with(&data, Cavi::new().draws(40_000)).unwrap();
    for summary in &fit.summaries()[1..] {
        let mut draws = fit.draws().column(&summary.name).unwrap();
        let (mean, sd) = mean_and_sd(&draws);
        assert_near(summary.mean, mean, 0.03 * sd);
        assert_near(summary.sd, sd, 0.04 * sd);
        for (found, level) in
            [(summary.lower, 0.025), (summary.median, 0.5), (summary.upper, 0.975)]
        {
            assert_near(found, quantile(&mut draws, level), 0.12 * sd);
        }
    }
    let (point, factor) = ([0.7, -1.1], &fit.posterior().components()[0]);
    let (density, error) = monte_carlo(20_000, |rng| ln_normal(&point, &factor.draw(rng)).exp());
    let found = fit.posterior().score(&Matrix::from_rows([point]).unwrap()).unwrap();
    assert_near(found.exp(), density, 4.0 * error + 1e-3 * density);
}

#[test]
fn a_wild_row_moves_no_cluster() {
    let rows = tilted(300, &[[0.0, 0.0], [6.0, 0.0], [12.0, 5.0]], 0.8, 2);
    let clean = FullMixture::new(3).fit(&Matrix::from_rows(&rows).unwrap()).unwrap();
    for wild in [[6.0, -9.0], [30.0, 0.0], [999.0, 0.0], [-1e6, 1e6], [0.0, 1e30]] {
        let data = Matrix::from_rows(rows.iter().chain([&wild])).unwrap();
        let model = FullMixture::new(3);
        for fit in
            [model.fit(&data).unwrap(), model.fit_with(&data, Svi::new().batch_size(50)).unwrap()]
        {
            assert!(
                fit.reasons().iter().any(|reason| reason.starts_with("1 row lies far")),
                "{fit}"
            );
            for (found, expected) in fit.summaries().iter().zip(clean.summaries()) {
                assert_near(found.mean, expected.mean, 0.3 * expected.sd);
            }
        }
    }
}

#[test]
fn a_small_far_cluster_is_no_wild_row() {
    let rows =
        [tilted(30_000, &[[0.0, 0.0]], 0.5, 3), tilted(8, &[[500.0, -500.0]], 0.0, 4)].concat();
    let fit = FullMixture::new(2).fit(&Matrix::from_rows(rows).unwrap()).unwrap();
    assert_near(fit.posterior().weights().concentrations[1], 8.5, 0.01);
    assert_near(fit.summary("sd[2,1]").unwrap().mean, 1.0, 0.5);
}

/// Long, thin clusters that cross, which k-means cuts into pieces.
#[test]
fn splits_and_merges_find_better_optima() {
    let gains = [0, 1, 2, 3, 4, 5].map(|seed| {
        let mut rng = Rng::new(seed);
        let lines = [(); 6].map(|()| rng.normals(6));
        let row = |row: usize| {
            let (line, along) = (&lines[row % 6], 2.0 * rng.normal());
            [0, 1, 2].map(|j| line[j] + along * line[3 + j] + 0.2 * rng.normal())
        };
        let data = Matrix::from_rows((0..600).map(row)).unwrap();
        let elbo = |searches| {
            FullMixture::new(6)
                .split_and_merge(searches)
                .fit_with(&data, Cavi::new().draws(1))
                .unwrap()
                .elbo()
        };
        elbo(true) - elbo(false)
    });
    assert!(
        gains.iter().all(|&gain| gain > -0.1) && gains.iter().any(|&gain| gain > 50.0),
        "{gains:?}"
    );
}

/// The sds of the first weight, and of the first component's first mean, first sd and covariance.
fn gibbs(data: &Matrix, start: &FullPosterior) -> [f64; 4] {
    let (mut rng, prior) = (Rng::new(5), start.prior().unwrap());
    let (mut weights, mut factors) = (start.weights().clone(), start.components().to_vec());
    let mut kept: [Vec<f64>; 4] = Default::default();
    for _ in 0..4000 {
        let (shares, values) = (weights.draw(&mut rng), factors.draw(&mut rng));
        let (mean, covariance) = &values[0];
        kept.iter_mut()
            .zip([shares[0], mean[0], covariance[0].sqrt(), covariance[1]])
            .for_each(|(all, x)| all.push(x));
        let mut sums = [[0.0; 6]; 2];
        for x in (0..data.rows()).map(|row| data.row(row)) {
            let odds =
                shares[1] / shares[0] * (ln_normal(x, &values[1]) - ln_normal(x, &values[0])).exp();
            let own = &mut sums[usize::from(rng.uniform() * (1.0 + odds) > 1.0)];
            own.iter_mut()
                .zip([1.0, x[0], x[1], x[0] * x[0], x[0] * x[1], x[1] * x[1]])
                .for_each(|(sum, term)| *sum += term);
        }
        weights = Dirichlet::new(sums.map(|own| own[0] + 0.5));
        let update = |[n, x, y, xx, xy, yy]: [f64; 6]| {
            prior.updated(
                n,
                &[x / n, y / n],
                &[xx - x * x / n, xy - x * y / n, xy - x * y / n, yy - y * y / n],
            )
        };
        factors = sums.map(update).into();
    }
    kept.map(|draws| mean_and_sd(&draws).1)
}

#[test]
fn linear_response_gives_the_sds_of_a_gibbs_sampler() {
    let data = Matrix::from_rows(tilted(1200, &[[0.0, 0.0], [3.0, 0.0]], 0.0, 6)).unwrap();
    let names = ["weight[1]", "mean[1,1]", "sd[1,1]", "cov[1,1,2]"];
    let mut fit = FullMixture::new(2).fit(&data).unwrap();
    let (exact, narrow) = (gibbs(&data, fit.posterior()), fit.summary(names[1]).unwrap().sd);
    assert!(narrow < 0.7 * exact[1]);
    let mut diagonal =
        GaussianMixture::diagonal(2).fit_with(&data, Cavi::new().restarts(6)).unwrap();
    let mut normal = GaussianMixture::normal(2).fit_with(&data, Cavi::new().restarts(6)).unwrap();
    let share = &Share::new(&data);
    assert!(
        fit.widen_intervals(share).unwrap()
            && diagonal.widen_intervals(share).unwrap()
            && normal.widen_intervals(share).unwrap()
    );
    for (fit, count) in [(&*fit, 4), (&*diagonal, 3), (&*normal, 3)] {
        for (name, exact) in names.iter().zip(exact).take(count) {
            let summary = fit.summary(name).unwrap();
            let drawn = mean_and_sd(&fit.draws().column(name).unwrap()).1;
            for found in [summary.sd, (summary.upper - summary.lower) / 3.92, drawn] {
                assert_near(found / exact, 1.0, 0.13);
            }
        }
    }
}

#[test]
fn linear_response_leaves_clear_clusters_alone_and_says_when_it_cannot_serve() {
    let data = Matrix::from_rows(tilted(200, &[[0.0, 0.0], [50.0, 0.0]], 0.5, 7)).unwrap();
    let mut fit = FullMixture::new(2).fit(&data).unwrap();
    let before = fit.summaries();
    assert!(fit.widen_intervals(&Share::new(&data)).unwrap());
    fit.summaries()
        .iter()
        .zip(before)
        .for_each(|(after, before)| assert_near(after.upper, before.upper, 1e-5));

    let wide = points(100, 300, 2, 3.0, &mut Rng::new(0));
    let mut fit = GaussianMixture::diagonal(2).fit_with(&wide, Cavi::new().draws(2)).unwrap();
    assert!(!fit.widen_intervals(&Share::new(&wide)).unwrap());
    assert!(fit.notes()[0].contains("too narrow") && fit.notes()[0].contains("1202 parameters"));
}
