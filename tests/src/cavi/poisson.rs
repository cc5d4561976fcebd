//! Poisson factorisation in closed form.

use proptest::prelude::*;
use rand_distr::{Distribution, Poisson};
use vi_cavi::factors::{Factor, Gamma};
use vi_cavi::{Rng, *};
use vi_stats::log_sum_exp;
use vi_stats::special::ln_gamma;

use super::simulated::{corpus, monte_carlo};
use crate::common::{assert_near, on_threads, seeded};

fn names(count: usize) -> Vec<String> {
    (0..count).map(|column| column.to_string()).collect()
}

fn cells(corpus: &Corpus) -> Vec<Cells> {
    (0..corpus.documents()).map(|row| corpus.document(row).entries().collect()).collect()
}

/// Draws the gammas of one row or column, and adds their log ratios and that of their shared rate.
fn drawn(
    factors: &[Gamma],
    (shape, prior): (f64, Gamma),
    total: &mut f64,
    rng: &mut Rng,
) -> Vec<f64> {
    let shared = prior.updated(factors.len() as f64 * shape, factors.iter().map(Gamma::mean).sum());
    let (rate, values) = (shared.draw(rng), factors.to_vec().draw(rng));
    *total += prior.ln_density(&rate) - shared.ln_density(&rate);
    for (factor, value) in factors.iter().zip(&values) {
        *total += Gamma::new(shape, rate).ln_density(value) - factor.ln_density(value);
    }
    values
}

proptest! {
    #![proptest_config(seeded(4))]

    /// With an empty row, an empty column and missing cells.
    #[test]
    fn the_elbo_rises_and_is_that_of_draws(seed: u64, k in 1..6_usize) {
        let mut rng = Rng::new(seed);
        let mut cell = |row: usize, column: usize| match (row, column) {
            (0, _) | (_, 0) => 0.0,
            _ if (row + 2 * column).is_multiple_of(7) => f64::NAN,
            _ => Poisson::new(1.0 + 6.0 * f64::from(row % 2 == column % 2)).unwrap().sample(&mut rng),
        };
        let rows = Vec::from_iter((0..6).map(|row| Cells::from_iter((0..7).map(|column| (column, cell(row, column))))));
        let cavi = Cavi::new().seed(seed).tolerance(1e-9).max_iterations(100_000).draws(1);
        let fit = PoissonFactorisation::new(k).shapes(0.8, 1.3).fit_share(&names(7), &Share::new(&rows), cavi).unwrap();
        assert!(fit.elbo_trace().is_sorted_by(|a, b| *a <= b + 1e-9) && fit.verdict() == Verdict::Unchecked, "{fit}");
        let gamma = |own: &Summary| Gamma::new((own.mean / own.sd).powi(2), own.mean / own.sd / own.sd);
        let theta = Vec::from_iter(fit.summaries()[..6 * k].iter().map(gamma));
        let beta = Vec::from_iter((0..7).map(|column| fit.posterior().column(column)));
        let [of_rows, of_columns] = fit.posterior().priors();
        let (mean, error) = monte_carlo(6000, |rng| {
            let mut total = 0.0;
            let weights = Vec::from_iter(theta.chunks(k).map(|own| drawn(own, of_rows, &mut total, rng)));
            let factors = Vec::from_iter(beta.iter().map(|own| drawn(own, of_columns, &mut total, rng)));
            for (row, cells) in rows.iter().enumerate() {
                for &(column, count) in cells.iter().filter(|cell| !cell.1.is_nan()) {
                    let logs = Vec::from_iter((0..k).map(|at| theta[row * k + at].mean_ln() + beta[column][at].mean_ln()));
                    for (at, log) in logs.iter().enumerate() {
                        let (ln_share, rate) = (log - log_sum_exp(&logs), weights[row][at] * factors[column][at]);
                        total += count * ln_share.exp() * (rate.ln() - ln_share) - rate;
                    }
                    total -= ln_gamma(count + 1.0);
                }
            }
            total
        });
        assert!(error < 0.25, "{error}");
        assert_near(fit.elbo(), mean, 4.5 * error);
    }
}

#[test]
fn planted_factors_come_back_on_any_number_of_threads() {
    for seed in 0..3 {
        let rows = cells(&corpus(1500, 200, 5, 40, &mut Rng::new(seed)));
        let (model, names, data) = (PoissonFactorisation::new(5), names(200), Share::new(&rows));
        let cavi = || model.fit_share(&names, &data, Cavi::new().seed(seed).draws(2)).unwrap();
        let (fit, svi) = (on_threads(1, cavi), Svi::new().seed(seed).batch_size(150).draws(2));
        assert_eq!(on_threads(3, cavi).draws(), fit.draws());
        for fit in [fit, model.fit_share(&names, &data, svi).unwrap()] {
            let slices = |top: &Vec<(usize, f64)>| Vec::from_iter(top.iter().map(|own| own.0 / 40));
            let mut slices = Vec::from_iter(fit.posterior().top_columns(25).iter().map(slices));
            slices.sort();
            assert_eq!(slices, Vec::from_iter((0..5).map(|k| vec![k; 25])), "{}", fit.method());
        }
    }
}

#[test]
fn a_cell_s_predictive_sums_to_one_about_its_expected_count() {
    let rows = cells(&corpus(60, 20, 2, 30, &mut Rng::new(1)));
    let posterior = PoissonFactorisation::new(2).fit(&names(20), &rows).unwrap().into_parts().1;
    let held = Vec::from_iter((0..200).map(|count| vec![(3, f64::from(count))]));
    let chances = posterior.row_scores(&vec![rows[0].clone(); 200], &held).unwrap();
    assert_near(chances.iter().map(|log| log.exp()).sum(), 1.0, 1e-9);
    let mean = chances.iter().zip(0..).map(|(log, count)| f64::from(count) * log.exp()).sum();
    assert_near(mean, posterior.expected(&posterior.predict(&rows[..1]).unwrap()[0])[3], 1e-9);
}

#[test]
fn bad_cells_are_refused_by_their_place() {
    for (cells, says) in [
        (vec![(1, 2.0), (1, 3.0)], "`row 1` has column 1 after column 1"),
        (vec![(3, 2.0)], "beyond the 3"),
        (vec![(2, -1.0)], "`row 1` is -1 at index 2"),
        (vec![(2, f64::INFINITY)], "is inf"),
        (vec![(0, f64::NAN)], "no count above 0"),
    ] {
        let error =
            PoissonFactorisation::new(1).fit(&names(3), &vec![Vec::new(), cells]).unwrap_err();
        assert!(error.to_string().contains(says), "{error}");
    }
}
