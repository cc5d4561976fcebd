//! The default priors of mixtures and factorisations never outvote the data.

use proptest::prelude::*;
use vi_cavi::{Cavi, GaussianMixture, Svi};
use vi_core::prelude::*;
use vi_core::{Rng, Share};
use vi_models::{Factorisation, LogNormalMixture, Matrix};
use vi_stats::internal::on_threads as on_ranks;
use vi_stats::mean_and_sd;

use crate::common::*;
use crate::sharing::Trickle;

/// Each cluster's values, by column.
struct Planted(Vec<Vec<Vec<f64>>>);

impl Planted {
    /// From each cluster's rows, and its mean and sd in each column.
    fn new(clusters: &[(usize, Vec<(f64, f64)>)], rng: &mut Rng) -> Self {
        let mut column = |rows, &(mean, sd): &(f64, f64)| {
            Vec::from_iter((0..rows).map(|_| mean + sd * rng.normal()))
        };
        let cluster = |(rows, cells): &(usize, Vec<_>)| {
            Vec::from_iter(cells.iter().map(|cell| column(*rows, cell)))
        };
        Self(clusters.iter().map(cluster).collect())
    }

    /// Of 30 to 1,000 rows, with sds up to `sd_decades` from 1. Along one column, each is 10 to 10⁸
    /// of its own or its neighbour's sds beyond that neighbour; in the others they overlap.
    fn random(count: usize, columns: usize, sd_decades: f64, rng: &mut Rng) -> Self {
        let (apart, mut position, mut last_sd) = (count % columns, 0.0, 0.0_f64);
        let cluster = |_| {
            let mut power = |low: f64, high: f64| 10_f64.powf(low + (high - low) * rng.uniform());
            let mut cells =
                Vec::from_iter((0..columns).map(|_| (0.0, power(-sd_decades, sd_decades))));
            let distance = [10.0, 1e8, power(1.0, 3.0), power(1.0, 8.0)];
            let rows = power(1.5, 3.0) as usize;
            position += distance[rows % 4] * last_sd.max(cells[apart].1);
            (cells[apart].0, last_sd) = (position, cells[apart].1);
            (rows, cells)
        };
        Self::new(&Vec::from_iter((0..count).map(cluster)), rng)
    }

    fn rows(&self) -> Matrix {
        let rows = |cluster: &Vec<Vec<f64>>| {
            let row = |row: usize| Vec::from_iter(cluster.iter().map(|column| column[row]));
            Vec::from_iter((0..cluster[0].len()).map(row))
        };
        Matrix::from_rows(self.0.iter().flat_map(rows)).unwrap()
    }

    /// Some component has each cluster's own means and sds, within one standard error.
    #[track_caller]
    fn assert_found(&self, fit: &Fit) {
        let figures = |name| fit.draws().variable(name).map(|variable| variable.summaries());
        let (means, sds, columns) = (figures("mean").unwrap(), figures("sd"), self.0[0].len());
        for cluster in &self.0 {
            let own = Vec::from_iter(cluster.iter().map(|column| mean_and_sd(column)));
            let rows = cluster[0].len() as f64;
            let agrees = |cell: usize| {
                let (mean, sd) = own[cell % columns];
                let error = sds.as_ref().map_or(0.0, |sds| (sds[cell].mean / sd).ln());
                (means[cell].mean - mean).abs() < sd / rows.sqrt()
                    && error.abs() < (2.0 * rows).sqrt().recip()
            };
            let is_found =
                (0..means.len()).step_by(columns).any(|first| (first..first + columns).all(agrees));
            assert!(is_found, "no component has the {rows} rows of {own:?}\n{fit:#}");
        }
        assert_eq!(fit.verdict(), Verdict::Unchecked, "{fit}");
    }

    #[track_caller]
    fn assert_found_in_closed_form(&self, data: &Share<Matrix>, seed: u64) {
        let (diagonal, normal) =
            (GaussianMixture::diagonal(self.0.len()), GaussianMixture::normal(self.0.len()));
        let (cavi, svi) = (|| Cavi::new().seed(seed).draws(1), || Svi::new().seed(seed).draws(1));
        self.assert_found(&diagonal.fit_share(data, cavi()).unwrap());
        self.assert_found(&normal.fit_share(data, cavi()).unwrap());
        self.assert_found(&diagonal.fit_share(data, svi().batch_size(50)).unwrap());
        self.assert_found(&normal.fit_share(data, svi().batch_size(50)).unwrap());
    }

    #[track_caller]
    fn assert_found_by_advi(&self, data: &Share<Matrix>, advi: Advi) {
        let fit = LogNormalMixture::new(self.0.len()).fit_share(data, advi.draws(500));
        self.assert_found(&fit.unwrap());
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn separate_clusters_get_their_own_sds(seed: u64, count in 2..6_usize, columns in 1..4_usize) {
        let planted = Planted::random(count, columns, 1.5, &mut Rng::new(seed));
        planted.assert_found_in_closed_form(&Share::new(&planted.rows()), seed);
    }
}

proptest! {
    #![proptest_config(seeded(6))]

    #[test]
    fn and_do_so_by_advi(seed: u64, count in 2..4_usize, columns in 1..3_usize, batch in 100..1000_usize) {
        let planted = Planted::random(count, columns, 1.5, &mut Rng::new(seed));
        let advi = Advi::new(MeanField).seed(seed).batch_size(batch);
        planted.assert_found_by_advi(&Share::new(&planted.rows()), advi);
    }
}

#[test]
fn unit_components_get_their_own_means() {
    for distance in [10.0, 1e4, 1e8] {
        let clusters = [(200, 0.0), (100, 10.0), (150, 10.0 + distance)];
        let planted = Planted::new(&clusters.map(|(n, x)| (n, vec![(x, 1.0)])), &mut Rng::new(0));
        let (model, data) = (GaussianMixture::unit(3), planted.rows());
        planted.assert_found(&model.fit(&data).unwrap());
        planted.assert_found(&model.fit_with(&data, Svi::new().batch_size(50)).unwrap());
    }
}

/// The last cluster is too rare for a sample of the rows to be sure of it.
#[test]
fn streamed_ranks_find_a_rare_far_cluster() {
    let clusters = [(20_000, vec![(0.0, 30.0)]), (300, vec![(400.0, 1.0)]), (12, vec![(1e8, 0.1)])];
    let planted = Planted::new(&clusters, &mut Rng::new(1));
    let all = planted.rows();
    on_ranks(2, |team| {
        let own = all.select(team.part_of(all.rows())).unwrap();
        let stream = Trickle(&own, 3000);
        let share = Share::among(&stream, &team).unwrap();
        let cavi = Cavi::new().draws(1);
        planted.assert_found(&GaussianMixture::diagonal(3).fit_share(&share, cavi).unwrap());
        let svi = Svi::new().batch_size(2000).draws(1);
        planted.assert_found(&GaussianMixture::normal(3).fit_share(&share, svi).unwrap());
        planted.assert_found_by_advi(&share, Advi::new(MeanField).batch_size(4000));
    });
}

#[test]
fn a_narrow_cluster_inside_a_wide_one_keeps_its_sd() {
    let clusters = [(800, vec![(0.0, 1000.0)]), (200, vec![(300.0, 1.0)])];
    let planted = Planted::new(&clusters, &mut Rng::new(2));
    planted.assert_found_in_closed_form(&Share::new(&planted.rows()), 0);
    planted.assert_found_by_advi(&Share::new(&planted.rows()), Advi::new(MeanField));
}

fn every_fit(components: usize, data: &Matrix) -> [Fit; 3] {
    [
        GaussianMixture::diagonal(components).fit(data).unwrap().into(),
        GaussianMixture::normal(components).fit(data).unwrap().into(),
        LogNormalMixture::new(components).fit(data).unwrap(),
    ]
}

fn least_sd(fit: &Fit) -> f64 {
    let sds = fit.draws().variable("sd").unwrap().summaries();
    sds.iter().map(|sd| sd.median).fold(f64::MAX, f64::min)
}

#[test]
fn ties_and_spare_components_do_not_collapse() {
    // Some of the ties differ by rounding alone.
    let tied = (0..120).map(|row| [0.3, 0.1 + 0.2, 1.3, 2.3][row % 4]);
    for fit in every_fit(3, &Matrix::column("x", tied).unwrap()) {
        assert!(least_sd(&fit) > 1e-3, "{fit}");
        assert!(fit.reasons().iter().any(|reason| reason.contains("are tied")), "{fit}");
    }
    let clusters = [(100, vec![(0.0, 1.0)]), (100, vec![(1e6, 1.0)])];
    for fit in every_fit(5, &Planted::new(&clusters, &mut Rng::new(3)).rows()) {
        assert!(least_sd(&fit) > 0.1 && fit.verdict() == Verdict::Unchecked, "{fit}");
    }
}

/// Counts of rank two exactly, in which either factor is the larger, times each row's size.
fn rank_two(size: impl Fn(usize) -> f64) -> Matrix {
    let factors = [[8, 0], [6, 1], [4, 4], [0, 10], [0, 6], [2, 2], [0, 0]];
    let row = |row: usize| factors.map(|[a, b]| size(row) * (row / 5 * a + row % 5 * b) as f64);
    Matrix::from_rows((0..25).map(row)).unwrap()
}

/// Each rate is within a Poisson sd of its count, or a count and a half where that is more.
#[track_caller]
fn assert_given_back(rates: &Matrix, counts: &Matrix, model: Factorisation) {
    for (at, (rate, count)) in rates.values().iter().zip(counts.values()).enumerate() {
        assert!(
            (rate - count).abs() < count.sqrt().max(1.5),
            "{model:?}: {rate} for {count} at {at}"
        );
    }
}

#[test]
fn factorisations_give_back_counts_of_any_size() {
    let sizes: [fn(usize) -> f64; 4] = [
        |_| 1.0,
        |_| 1e6,
        |row| if row == 7 { 1e4 } else { 1.0 },
        |row| 10_f64.powi(row as i32 % 4),
    ];
    for model in [Factorisation::gamma_poisson(2), Factorisation::dirichlet_exponential(2)] {
        for counts in sizes.map(rank_two) {
            let fit = model.fit(&counts).unwrap();
            assert_given_back(&model.predict(&fit).unwrap(), &counts, model);
            let rows = model.fit_rows(&fit, &counts, Advi::new(MeanField).in_stages());
            assert_given_back(&model.predict(&rows.unwrap()).unwrap(), &counts, model);
        }
    }
}

/// Most cells are 0. Maximum likelihood gives every row and column its own total.
#[test]
fn a_large_row_among_small_counts_keeps_its_total() {
    let rates = (0..1200).map(|cell| if cell < 20 { 25.0 } else { 0.1 });
    let counts = Poisson::new(Vec::from_iter(rates)).sample(1, 1200, &mut Rng::new(4)).unwrap();
    let counts = Matrix::new(counts, 20).unwrap();
    for model in [Factorisation::gamma_poisson(2), Factorisation::dirichlet_exponential(2)] {
        let rates = model.predict(&model.fit(&counts).unwrap()).unwrap();
        for row in 0..counts.rows() {
            let [found, total] = [&rates, &counts].map(|cells| cells.row(row).iter().sum::<f64>());
            assert_near(found, total, total.sqrt().max(1.0));
        }
    }
}
