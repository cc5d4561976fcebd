//! The default fit on batches of rows, against closed forms and the fit on all of them.

use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicUsize, Ordering};

use vi_core::prelude::*;
use vi_core::{BatchSource, InputError, Rng, Share};
use vi_models::{Family, Glmm, RegressionData};
use vi_stats::internal::on_threads as on_ranks;
use vi_stats::{Checkpoint, Progress};

use crate::common::*;
use crate::sharing::{Trickle, assert_agree, own};

const ROWS: usize = 40_000;
/// Rows in windows this small are too many to be held, so no fit on all of them can step in.
const WINDOW: usize = 4500;

fn in_batches() -> Auto {
    Auto::new().batch_size(1000)
}

/// Counts the rows that are read.
struct Counted<'a, S>(Trickle<'a, S>, AtomicUsize);

impl<'a, S: BatchSource> Counted<'a, S> {
    fn new(source: &'a S) -> Self {
        Self(Trickle(source, WINDOW), AtomicUsize::new(0))
    }

    fn passes(&self) -> f64 {
        self.1.load(Ordering::Relaxed) as f64 / self.rows() as f64
    }
}

impl<S: BatchSource> BatchSource for Counted<'_, S> {
    type Batch = S::Batch;

    fn rows(&self) -> usize {
        self.0.rows()
    }

    fn read(&self, runs: &[Range<usize>]) -> Result<S::Batch, InputError> {
        self.1.fetch_add(runs.iter().map(Range::len).sum(), Ordering::Relaxed);
        self.0.read(runs)
    }

    fn rows_at_once(&self) -> usize {
        self.0.rows_at_once()
    }
}

fn readings(mean: f64) -> Vec<f64> {
    let mut values = Vec::from_iter(Rng::new(1).normals(ROWS).iter().map(|noise| mean + noise));
    values.sort_by(f64::total_cmp);
    values
}

fn level<'a>(
    source: impl BatchSource<Batch = Vec<f64>> + 'a,
    of: fn(Tensor<2>) -> Tensor<2>,
) -> Model<'a> {
    Model::streamed(source, move |m, y: &Vec<f64>| {
        let mu = m.sample("mu", Normal::new(0.0, 10.0));
        m.rows(y.len(), |rows| m.observe("y", Normal::new(of(mu), 1.0), rows.pick(y)));
    })
}

#[test]
fn a_sorted_stream_gives_the_closed_form_and_its_evidence_in_four_passes() {
    let y = readings(3.0);
    let source = Counted::new(&y);
    let fit = level(&source, |mu| mu).fit_with(in_batches()).unwrap();
    assert_eq!(fit.verdict(), Verdict::Reliable, "{fit}");
    assert!(fit.method().ends_with("(3 passes)") && source.passes() < 4.1, "{}", source.passes());

    let (total, squares): (f64, f64) = (y.iter().sum(), y.iter().map(|y| y * y).sum());
    let precision = ROWS as f64 + 0.01;
    assert_moments(&fit, "mu", (total / precision, precision.sqrt().recip()), 0.06);
    let evidence = -0.5
        * (ROWS as f64 * std::f64::consts::TAU.ln() + (100.0 * precision).ln() + squares
            - total * total / precision);
    assert!((fit.log_evidence().unwrap().value - evidence).abs() < 0.05);
}

#[test]
fn two_modes_are_not_taken_for_one_and_rows_that_can_be_held_get_both() {
    let y = readings(4.0);
    let streamed = level(Trickle(&y, WINDOW), |mu| mu.square()).fit_with(in_batches()).unwrap();
    assert_eq!(streamed.verdict(), Verdict::Unreliable);
    assert!(streamed.reasons()[0].contains("modes"), "{streamed}");

    let few: Vec<f64> = y.iter().step_by(2).copied().collect();
    let held = level(Trickle(&few, WINDOW), |mu| mu.square()).fit_with(in_batches()).unwrap();
    assert_eq!(held.verdict(), Verdict::Reliable, "{held}");
    assert!(held.notes().iter().any(|note| note.contains("set aside")));
    assert_moments(&held, "mu", (0.0, 2.0), 0.1);
}

/// With no event in any row, the likelihood is flat on one side, and the prior gives a long tail.
#[test]
fn a_likelihood_that_is_far_from_quadratic_is_not_called_reliable() {
    let none = vec![0.0; ROWS];
    let model = Model::streamed(Trickle(&none, WINDOW), |m, y: &Vec<f64>| {
        let rate = m.sample("log rate", Normal::new(0.0, 10.0));
        m.rows(y.len(), |rows| m.observe("y", PoissonLog::new(rate), rows.pick(y)));
    });
    let fit = model.fit_with(in_batches()).unwrap();
    assert_eq!(fit.verdict(), Verdict::Unreliable, "{fit}");
    assert!(fit.reasons().concat().contains("`batch_size`"), "{fit}");
}

#[test]
fn few_rows_are_fitted_at_once_and_what_cannot_be_checked_says_so() {
    let y = Data::from(Rng::new(0).normals(8));
    let model = Model::new(|m| {
        let mu = m.sample("mu", Normal::new(0.0, 10.0));
        m.rows(8, |rows| {
            let z = m.sample_n("z", rows.len(), Normal::new(mu, 1.0));
            m.observe("y", Normal::new(z, 1.0), rows.select(&y));
        });
    });
    assert_eq!(model.fit_with(in_batches()).unwrap().draws(), model.fit().unwrap().draws());
    let plain = Model::new(|m| drop(m.sample("mu", Normal::new(0.0, 1.0))));
    assert!(plain.fit_with(in_batches()).unwrap_err().to_string().contains("rows"));
    assert!(model.fit_with(Auto::new().batch_size(0)).is_err());

    let many = readings(1.0);
    let learning = Model::streamed(Trickle(&many, WINDOW), |m, y: &Vec<f64>| {
        let mu = m.sample("mu", Normal::new(m.param("centre", 0.0), 1.0));
        m.rows(y.len(), |rows| m.observe("y", Normal::new(mu, 1.0), rows.pick(y)));
    });
    let fit = learning.fit_with(in_batches().max_iterations(50)).unwrap();
    assert!(
        fit.verdict() != Verdict::Reliable && fit.reasons().concat().contains("point parameters")
    );
}

/// Sorted by a factor whose levels have from thousands of rows to a few dozen.
fn grouped() -> RegressionData {
    let (mut rng, level) =
        (Rng::new(2), |row: usize| (12.0 * (row as f64 / ROWS as f64).powi(30)) as usize);
    let (x, effects) = (rng.normals(ROWS), rng.normals(12));
    let chance = |row: usize| 1.0 / (1.0 + (0.5 - x[row] - 0.5 * effects[level(row)]).exp());
    let y = Vec::from_iter((0..ROWS).map(|row| f64::from(rng.uniform() < chance(row))));
    RegressionData::new("y", y)
        .column("x", x)
        .group("site", (0..ROWS).map(|row| format!("s{}", level(row))))
}

#[test]
fn a_streamed_mixed_model_matches_the_fit_in_memory_alone_and_on_ranks() {
    let (data, model) = (grouped(), Glmm::new(Family::Logit));
    let expected = model.fit(&data).unwrap();
    let streamed = model.fit_share(&Share::new(&Trickle(&data, WINDOW)), in_batches()).unwrap();
    assert!(streamed.method().contains("condensed"), "{streamed}");
    assert_agree(&streamed, &expected, 0.2);

    let fits = on_ranks(3, |team| {
        let own = own(&data, &[0, 0, 95, 100], &team);
        model
            .fit_share(&Share::among(&Trickle(&own, WINDOW), &team).unwrap(), in_batches())
            .unwrap()
    });
    assert!(
        fits.iter().all(|fit| fit.draws() == fits[0].draws() && fit.method().contains("condensed"))
    );
    assert_agree(&fits[0], &expected, 0.2);
}

#[test]
fn a_streamed_regression_reads_its_rows_five_times() {
    let data = grouped();
    let data = RegressionData::new("y", data.response().values.clone())
        .column("x", data.columns()[1].values.clone());
    let source = Counted::new(&data);
    let fit = Glmm::new(Family::Logit).fit_share(&Share::new(&source), in_batches()).unwrap();
    assert_eq!(fit.verdict(), Verdict::Reliable, "{fit}");
    // And a sample of 20,000 for the prior's units, and the first rows for the model's checks.
    assert!(source.passes() < 5.6, "{}", source.passes());
}

#[test]
fn a_stopped_fit_resumes_to_the_unbroken_result_on_any_number_of_threads() {
    let (y, folder) = (readings(0.5), tempfile::tempdir().unwrap());
    let (model, path) =
        (level(Trickle(&y, WINDOW), |mu| mu.exp()), folder.path().join("checkpoint"));
    let unbroken = on_threads(1, || model.fit_with(in_batches()).unwrap());
    for activity in [
        "fitting the first batch",
        "fitting on batches",
        "passing over the rows",
        "checking on all the rows",
    ] {
        let stops = move |progress: &Progress| match progress.activity == activity {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        };
        let saving = in_batches().checkpoint(Checkpoint::create(&path, 0).eager());
        assert_eq!(
            model.fit_with(saving.on_progress(stops)).unwrap().verdict(),
            Verdict::NotConverged,
            "{activity}"
        );
        let resuming = in_batches().checkpoint(Checkpoint::resume(&path, 0).unwrap());
        assert_eq!(
            on_threads(3, || model.fit_with(resuming).unwrap()).draws(),
            unbroken.draws(),
            "{activity}"
        );
    }
}
