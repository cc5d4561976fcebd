//! Rows that are streamed or spread over ranks, against the same rows in one process's memory.
//! The ranks are threads here; the command's tests use MPI.

use std::ops::{ControlFlow, Range};

use vi_cavi::{Cavi, Cells, Corpus, FullMixture, GaussianMixture, Lda, PoissonFactorisation, Svi};
use vi_core::prelude::*;
use vi_core::{BatchSource, InputError, Rng, Share};
use vi_models::{ArdRegression, Family, Glmm, LogNormalMixture, Matrix, RegressionData};
use vi_stats::Checkpoint;
use vi_stats::internal::on_threads as on_ranks;

use crate::common::*;

/// Rows in memory, given out a few at a time as if they were not.
pub struct Trickle<'a, S>(pub &'a S, pub usize);

impl<S: BatchSource> BatchSource for Trickle<'_, S> {
    type Batch = S::Batch;

    fn rows(&self) -> usize {
        self.0.rows()
    }

    fn read(&self, runs: &[Range<usize>]) -> Result<S::Batch, InputError> {
        self.0.read(runs)
    }

    fn rows_at_once(&self) -> usize {
        self.1
    }
}

/// Where shares end, in hundredths: even, uneven, and with the first and third empty.
const SHARES: [&[usize]; 3] = [&[0, 50, 100], &[0, 1, 30, 90, 100], &[0, 0, 70, 70, 100]];

pub fn own<S: BatchSource>(all: &S, edges: &[usize], team: &Team) -> S::Batch {
    let edge = |rank: usize| edges[rank] * all.rows() / 100;
    all.read(std::slice::from_ref(&(edge(team.rank())..edge(team.rank() + 1)))).unwrap()
}

/// The means agree within `tolerance` sds, and the sds within that share.
#[track_caller]
pub fn assert_agree(found: &Fit, expected: &Fit, tolerance: f64) {
    assert_eq!(
        (found.verdict(), found.summaries().len()),
        (expected.verdict(), expected.summaries().len())
    );
    for (a, b) in found.summaries().iter().zip(expected.summaries().iter()) {
        let error = ((a.mean - b.mean) / b.sd).abs().max((a.sd / b.sd).ln().abs());
        assert!(
            a.name == b.name && error <= tolerance,
            "{} is off by {error}\n{found}\n{expected}",
            a.name
        );
    }
}

/// `fit` gives the same on every rank of every split as it does on all the rows.
#[track_caller]
fn assert_shares_agree<B: BatchSource<Batch = B>>(
    all: &B,
    tolerance: f64,
    fit: impl Fn(&Share<B>) -> Fit + Sync,
) {
    let expected = fit(&Share::new(all));
    for edges in SHARES {
        let fits = on_ranks(edges.len() - 1, |team| {
            fit(&Share::among(&own(all, edges, &team), &team).unwrap())
        });
        assert!(fits.iter().all(|fit| fit.draws() == fits[0].draws()));
        assert_agree(&fits[0], &expected, tolerance);
        assert_near(fits[0].elbo(), expected.elbo(), tolerance);
    }
}

/// Three clusters, one after the other.
fn points(rows: usize) -> Matrix {
    let mut rng = Rng::new(1);
    let point =
        |row| [0.0, 1.0].map(|at| (3 * row / rows) as f64 * (5.0 - 9.0 * at) + rng.normal());
    Matrix::from_rows((0..rows).map(point)).unwrap()
}

/// Sorted by group, and within it by the response.
fn trial(rows: usize, family: Family) -> RegressionData {
    let mut rng = Rng::new(2);
    let (x, effects) = (rng.normals(rows), rng.normals(12));
    let mut row = |row: usize| {
        let (group, noise) = (12 * row / rows, rng.normal());
        let y = 0.3 + 0.8 * x[row] + 0.7 * effects[group] + noise;
        (
            group,
            if family == Family::Gaussian { y } else { f64::from(y > 0.0) },
            50.0 + 10.0 * x[row],
        )
    };
    let mut rows = Vec::from_iter((0..rows).map(&mut row));
    rows.sort_by(|a, b| a.partial_cmp(b).unwrap());
    RegressionData::new("y", rows.iter().map(|row| row.1))
        .column("x", rows.iter().map(|row| row.2))
        .group("g", rows.iter().map(|row| row.0))
}

fn without_groups(data: &RegressionData) -> RegressionData {
    let x = &data.columns()[1].values;
    RegressionData::new("y", data.response().values.clone())
        .column("x", x.clone())
        .column("wave", x.iter().map(|x| (9.0 * x).sin()))
}

/// Three topics of ten terms each, one after the other.
fn documents(count: usize) -> Corpus {
    let mut rng = Rng::new(3);
    let document = |row: usize| {
        let word = |_| {
            let topic = if rng.uniform() < 0.8 { 3 * row / count } else { row % 3 };
            (10 * topic + (10.0 * rng.uniform()) as usize, 1.0)
        };
        Vec::from_iter((0..20 + 10 * (3 * row / count)).map(word))
    };
    Corpus::new(0..30, (0..count).map(document)).unwrap()
}

#[test]
fn full_covariances_and_factors_do_not_depend_on_the_shares() {
    let (cavi, points, documents) = (|| Cavi::new().draws(10), points(600), documents(200));
    let mixture = |rows: &Share<Matrix>| {
        let mut fit = FullMixture::new(3).fit_share(rows, cavi()).unwrap();
        assert!(fit.widen_intervals(rows).unwrap());
        fit.into()
    };
    assert_shares_agree(&points, 1e-7, mixture);
    let streamed = FullMixture::new(3)
        .fit_share(&Share::new(&Trickle(&points, 200)), Svi::new().batch_size(50));
    assert_agree(&streamed.unwrap(), &mixture(&Share::new(&points)), 0.1);

    let counts: Vec<Cells> =
        (0..200).map(|row| documents.document(row).entries().collect()).collect();
    let factors = |rows: &Share<Vec<Cells>>| {
        PoissonFactorisation::new(3).fit_share(documents.vocabulary(), rows, cavi()).unwrap().into()
    };
    assert_shares_agree(&counts, 1e-6, factors);
    assert_agree(
        &factors(&Share::new(&Trickle(&counts, 70))),
        &factors(&Share::new(&counts)),
        1e-6,
    );
}

/// A rank sees the others' counts a sweep late, so the path differs.
#[test]
fn collapsed_topics_on_ranks_predict_as_well() {
    let documents = documents(200);
    let fit = |rows: &Share<Corpus>| {
        Lda::new(3)
            .fit_collapsed(rows, Cavi::new().draws(1))
            .unwrap()
            .posterior()
            .score(&documents)
            .unwrap()
    };
    let alone = fit(&Share::new(&documents));
    for edges in SHARES {
        let scores = on_ranks(edges.len() - 1, |team| {
            fit(&Share::among(&own(&documents, edges, &team), &team).unwrap())
        });
        assert!(scores.iter().all(|&score| score == scores[0]));
        assert_near(scores[0], alone, 0.005);
    }
}

#[test]
fn cavi_does_not_depend_on_the_shares() {
    let cavi = || Cavi::new().restarts(2).draws(10);
    let mixture =
        |rows: &Share<Matrix>| GaussianMixture::diagonal(3).fit_share(rows, cavi()).unwrap().into();
    let topics = |rows: &Share<Corpus>| Lda::new(3).fit_share(rows, cavi()).unwrap().into();
    let (points, documents) = (points(600), documents(200));
    assert_shares_agree(&points, 1e-8, mixture);
    assert_shares_agree(&documents, 1e-8, topics);
    assert_agree(
        &mixture(&Share::new(&Trickle(&points, 70))),
        &mixture(&Share::new(&points)),
        1e-8,
    );
    assert_agree(
        &topics(&Share::new(&Trickle(&documents, 70))),
        &topics(&Share::new(&documents)),
        1e-8,
    );
}

#[test]
fn nor_do_the_ready_made_models() {
    for family in [Family::Gaussian, Family::Probit] {
        let (data, glmm) = (trial(600, family), Glmm::new(family));
        let auto =
            |rows: &Share<RegressionData>| glmm.fit_share(rows, Auto::new().repair(false)).unwrap();
        assert_shares_agree(&data, 1e-5, auto);
        assert_shares_agree(&without_groups(&data), 1e-5, auto);
    }
    let advi = || Advi::new(MeanField).in_stages().max_iterations(150).draws(50);
    let data = without_groups(&trial(300, Family::Gaussian));
    assert_shares_agree(&data, 1e-6, |rows| ArdRegression::new().fit_share(rows, advi()).unwrap());
    let mixture = LogNormalMixture::new(3).mean_prior(2.0);
    assert_shares_agree(&points(300), 1e-6, |rows| mixture.fit_share(rows, advi()).unwrap());
}

#[test]
fn levels_are_agreed_between_ranks() {
    let (all, glmm) = (trial(240, Family::Gaussian), Glmm::new(Family::Gaussian));
    let method = || Auto::new().repair(false);
    let fits = on_ranks(2, |team| {
        let part = own(&all, SHARES[0], &team);
        let group = &part.groups()[0];
        let relabelled = RegressionData::new("y", part.response().values.clone())
            .column("x", part.columns()[1].values.clone())
            .group("g", group.codes.iter().map(|&code| &group.levels[code]));
        assert_eq!(relabelled.groups()[0].levels.len(), 6);
        glmm.fit_share(&Share::among(&relabelled, &team).unwrap(), method()).unwrap()
    });
    assert_agree(&fits[1], &glmm.fit_with(&all, method()).unwrap(), 1e-5);
}

/// Hierarchical, so that it is recentred, and with arithmetic of its own on the rows.
fn declare(m: &Context, rows: &[(usize, f64)]) {
    let tau = m.sample("tau", HalfNormal::new(2.0));
    let effects = m.sample_n("effects", 12, Normal::new(0.0, tau));
    m.rows(rows.len(), |batch| {
        let (groups, y): (Vec<usize>, Vec<f64>) = batch.pick(rows).into_iter().unzip();
        m.observe("y", Normal::new(effects.select(1, m.indices(&groups)) * 2.0, 1.3), y);
    });
}

fn grouped(rows: usize) -> Vec<(usize, f64)> {
    let data = trial(rows, Family::Gaussian);
    data.groups()[0].codes.iter().copied().zip(data.response().values.clone()).collect()
}

#[test]
fn a_closure_has_one_density_and_one_fit_however_its_rows_are_held() {
    let all = grouped(300);
    let point = Rng::new(4).normals(2 * 13);
    let expected =
        Model::new(|m| declare(m, &all)).log_joint().unwrap().values_and_gradients(&point).unwrap();
    on_ranks(4, |team| {
        let rows = own(&all, SHARES[2], &team);
        let model = Model::streamed(Trickle(&rows, 40), |m, rows| declare(m, rows)).among(&team);
        let found = model.log_joint().unwrap().values_and_gradients(&point).unwrap();
        let pairs = found.0.iter().chain(&found.1).zip(expected.0.iter().chain(&expected.1));
        pairs.for_each(|(found, expected)| assert_near(*found, *expected, 1e-9));
    });
    assert_shares_agree(&all, 1e-5, |share| {
        let rows = share.source().whole().unwrap();
        Model::new(|m| declare(m, rows))
            .among(share.team())
            .fit_with(Auto::new().repair(false))
            .unwrap()
    });
}

#[test]
fn chains_run_on_ranks() {
    let all = vec![0.3, -0.4];
    let fits = on_ranks(2, |team| {
        let y = own(&all, SHARES[0], &team);
        let model = Model::new(|m| {
            let x = m.sample("x", Normal::new(0.0, 1.0));
            m.sample("bent", Normal::new(x.clone().square() * 0.5, 0.3));
            m.rows(1, |rows| m.observe("y", Normal::new(x, 10.0), rows.pick(&y)));
        });
        model.among(&team).fit().unwrap()
    });
    assert!(fits[0].method().contains("chains") && fits[0].draws() == fits[1].draws());
    assert_near(fits[0].summary("x").unwrap().sd, 1.02f64.powf(-0.5), 0.08);
}

#[test]
fn minibatches_of_sorted_rows_find_the_full_batch_answer() {
    let (points, data, documents) =
        (points(12_000), trial(12_000, Family::Probit), documents(3000));
    let (mixture, glmm, lda) =
        (GaussianMixture::diagonal(3), Glmm::new(Family::Probit), Lda::new(3));
    let expected: [Fit; 3] = [
        mixture.fit(&points).unwrap().into(),
        glmm.fit_with(&data, Advi::new(MeanField)).unwrap(),
        lda.fit_with(&documents, Cavi::new().tolerance(0.01)).unwrap().into(),
    ];
    for edges in [&[0, 100], SHARES[2]] {
        on_ranks(edges.len() - 1, |team| {
            let (svi, advi) = (Svi::new().batch_size(200), Advi::new(MeanField).batch_size(500));
            let rows = own(&points, edges, &team);
            let fit = mixture
                .fit_share(&Share::among(&Trickle(&rows, 1000), &team).unwrap(), svi.clone());
            assert_agree(&fit.unwrap(), &expected[0], 0.05);
            let rows = own(&data, edges, &team);
            let fit = glmm.fit_share(&Share::among(&Trickle(&rows, 1000), &team).unwrap(), advi);
            assert_agree(&fit.unwrap(), &expected[1], 0.25);
            let rows = own(&documents, edges, &team);
            let fit = lda.fit_share(&Share::among(&Trickle(&rows, 400), &team).unwrap(), svi);
            assert_near(fit.unwrap().elbo(), expected[2].elbo(), 1e-3 * expected[2].elbo().abs());
        });
    }
}

#[test]
fn minibatches_find_the_sds_of_correlated_columns() {
    let mut rng = Rng::new(5);
    let x = rng.normals(8000);
    let twin = Vec::from_iter(x.iter().map(|x| 100.0 + x + 0.05 * rng.normal()));
    for family in [Family::Gaussian, Family::Logit, Family::Poisson] {
        let response = |x: &f64| match (family, 0.5 * x + rng.normal()) {
            (Family::Gaussian, y) => y,
            (Family::Logit, y) => f64::from(y > 0.5),
            (_, y) => y.exp().round(),
        };
        let data = RegressionData::new("y", x.iter().map(response)).column("x", x.clone());
        let (data, glmm) = (data.column("twin", twin.clone()), Glmm::new(family));
        let method = Advi::new(MeanField).batch_size(400);
        let found = glmm.fit_share(&Share::new(&Trickle(&data, 2000)), method).unwrap();
        let expected = glmm.fit(&data).unwrap();
        assert_near(found.elbo(), expected.elbo(), 0.5);
        assert_agree(&found, &expected.into_builder().verdict(Verdict::Unchecked).build(), 0.15);
    }
}

#[test]
fn a_streamed_fit_is_the_same_on_any_number_of_threads() {
    let data = without_groups(&trial(2000, Family::Gaussian));
    let method = Advi::new(MeanField).batch_size(100).max_iterations(100);
    let fit =
        || ArdRegression::new().fit_share(&Share::new(&Trickle(&data, 300)), &method).unwrap();
    assert!(on_threads(1, fit).draws() == on_threads(3, fit).draws());
}

#[test]
fn one_ranks_request_stops_all_and_they_resume_to_the_unbroken_result() {
    let (documents, data) = (documents(200), trial(400, Family::Gaussian));
    for case in 0..3 {
        let folder = tempfile::tempdir().unwrap();
        let fits = on_ranks(4, |team| {
            let (documents, data) =
                (own(&documents, SHARES[2], &team), own(&data, SHARES[2], &team));
            let (documents, data) = (Trickle(&documents, 50), Trickle(&data, 90));
            let run = |checkpoint: Checkpoint, last: usize| -> Fit {
                let (checkpoint, rank) = (checkpoint.shared(&team).unwrap(), team.rank());
                let watch = move |progress: &vi_core::Progress| match rank == 3
                    && progress.iteration >= last
                {
                    true => ControlFlow::Break(()),
                    false => ControlFlow::Continue(()),
                };
                let corpus = Share::among(&documents, &team).unwrap();
                let cavi =
                    Cavi::new().tolerance(1e-6).checkpoint(checkpoint.clone()).on_progress(watch);
                let svi =
                    Svi::new().batch_size(30).checkpoint(checkpoint.clone()).on_progress(watch);
                let advi = Advi::new(MeanField).batch_size(100).max_iterations(60);
                match case {
                    0 => Lda::new(3).fit_share(&corpus, cavi).unwrap().into(),
                    1 => Lda::new(3).fit_share(&corpus, svi).unwrap().into(),
                    _ => Glmm::new(Family::Gaussian)
                        .fit_share(
                            &Share::among(&data, &team).unwrap(),
                            advi.checkpoint(checkpoint).on_progress(watch),
                        )
                        .unwrap(),
                }
            };
            let path = folder.path().join(team.rank().to_string());
            let last = [2, 11, 17][case];
            let stopped = run(Checkpoint::create(&path, 0).eager(), last);
            assert!(stopped.verdict() == Verdict::NotConverged && stopped.iterations() == last + 1);
            assert!(run(Checkpoint::resume(&path, 0).unwrap(), 0).iterations() > last / 2 + 2);
            assert_eq!(path.exists(), team.rank() == 0);
            [
                run(Checkpoint::resume(&path, 0).unwrap(), usize::MAX),
                run(Checkpoint::default(), usize::MAX),
            ]
        });
        assert!(
            fits.iter().all(|[resumed, unbroken]| resumed.draws() == unbroken.draws()),
            "{case}"
        );
    }
}

fn errors_of(ranks: usize, model: impl Fn(&Context, usize) + Sync) -> Vec<String> {
    on_ranks(ranks, |team| {
        Model::new(|m| model(m, team.rank())).among(&team).fit().unwrap_err().to_string()
    })
}

#[test]
fn a_fault_on_one_rank_ends_all_with_its_message() {
    let errors = errors_of(3, |m, rank| {
        let rate = m.sample("rate", Exponential::new(1.0));
        m.rows(2, |rows| {
            m.observe("y", Poisson::new(rate), rows.pick(&[3.0, [1.0, 2.0, -1.0][rank]]))
        });
    });
    assert!(errors[2].contains("site `y`") && errors[2].contains("-1"), "{errors:?}");
    assert!(errors[0] == format!("rank 2: {}", errors[2]) && errors[0] == errors[1]);

    let errors = on_ranks(2, |team| {
        let rows = Matrix::column("x", [1.0, [2.0, f64::NAN][team.rank()], 3.0]).unwrap();
        GaussianMixture::unit(2)
            .fit_share(&Share::among(&rows, &team).unwrap(), Cavi::new())
            .unwrap_err()
    });
    assert!(
        errors[0].to_string().starts_with("rank 1: `column x` is NaN at index 4"),
        "{errors:?}"
    );
}

/// Each would give a wrong posterior without a word.
#[test]
fn models_that_cannot_be_summed_over_ranks_are_refused() {
    let mu = |m: &Context| m.sample("mu", Normal::new(0.0, 1.0));
    let says = |errors: Vec<String>, part: &str| {
        assert!(errors.iter().all(|error| error.contains(part)), "{errors:?}")
    };
    says(errors_of(2, |m, rank| m.observe("y", Normal::new(mu(m), 1.0), rank as f64)), "m.rows");
    let own_prior = |m: &Context, rank| {
        let mu = m.sample("mu", Normal::new(rank as f64, 1.0));
        m.rows(1, |rows| m.observe("y", Normal::new(mu, 1.0), rows.pick(&[0.0])));
    };
    says(errors_of(2, own_prior), "site `mu`");
    let latent = |m: &Context, _| {
        drop(m.rows(2, |rows| m.sample_n("z", rows.len(), Normal::new(mu(m), 1.0))))
    };
    says(errors_of(2, latent), "`mu`");
    let latent = |m: &Context, _| {
        let mu = mu(m);
        m.rows(2, |rows| m.sample_n("z", rows.len(), Normal::new(mu, 1.0)));
    };
    says(errors_of(2, latent), "site `z`");
}

#[test]
fn every_row_of_a_stream_is_checked() {
    let mut y = vec![1.0; 5000];
    y[4321] = f64::NAN;
    let model = Model::streamed(Trickle(&y, 1000), |m, y| {
        let mu = m.sample("mu", Normal::new(0.0, 1.0));
        m.rows(y.len(), |rows| m.observe("y", Normal::new(mu, 1.0), rows.pick(y)));
    });
    let error = model.fit_with(Advi::new(MeanField).batch_size(10)).unwrap_err().to_string();
    assert!(error.contains("4000..5000") && error.contains("index 321 is NaN"), "{error}");
}

#[test]
fn a_source_that_fails_ends_the_fit_with_its_reason() {
    struct Flaky(Matrix);

    impl BatchSource for Flaky {
        type Batch = Matrix;

        fn rows(&self) -> usize {
            self.0.rows()
        }

        /// Only a window of an epoch has several runs of several rows.
        fn read(&self, runs: &[Range<usize>]) -> Result<Matrix, InputError> {
            match runs.iter().filter(|run| run.len() > 1).count() {
                0 | 1 => self.0.read(runs),
                _ => Err(InputError::unreadable("the tape", "it snapped")),
            }
        }

        fn rows_at_once(&self) -> usize {
            2000
        }
    }

    let fit = GaussianMixture::unit(3).fit_share(&Share::new(&Flaky(points(6000))), Svi::new());
    assert!(fit.unwrap_err().to_string().contains("the tape: it snapped"));
}
