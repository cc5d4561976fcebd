//! Stopping a fit part-way, and going on from its checkpoint.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use vi_cavi::{Cavi, Corpus, GaussianMixture, Lda, LinearMixed, Svi};
use vi_core::prelude::*;
use vi_core::{LaplaceApproximation, Progress};
use vi_models::{Factorisation, Matrix, RegressionData};
use vi_stats::Checkpoint;

use crate::common::*;

/// Counts a fit's reports, and stops it at the one numbered `last`.
#[derive(Clone)]
struct Watcher {
    reports: Arc<AtomicUsize>,
    last: usize,
}

impl Watcher {
    fn callback(&self) -> impl Fn(&Progress) -> ControlFlow<()> + use<> {
        let Self { reports, last } = self.clone();
        move |_| match reports.fetch_add(1, Ordering::Relaxed) + 1 >= last {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    }
}

type Case = fn(Checkpoint, &Watcher) -> Fit;

macro_rules! watched {
    ($method:expr, $checkpoint:expr, $watcher:expr) => {
        $method.draws(200).checkpoint($checkpoint).on_progress($watcher.callback())
    };
}

/// Too bent for a Gaussian, so that the default fit runs its chains.
fn banana() -> Model<'static> {
    Model::new(|m| {
        let x = m.sample("x", Normal::new(0.0, 1.0));
        m.sample("y", Normal::new(x.square() * 0.5, 0.5));
    })
}

fn counts() -> Matrix {
    Matrix::new((0..48).map(|i| f64::from(i * 7 % 11 + i % 4 * 5)).collect(), 4).unwrap()
}

fn points() -> Matrix {
    Matrix::column("x", (0..60).map(|i| f64::from(i % 2) + f64::from(i).sin())).unwrap()
}

const CASES: [(&str, Case); 7] = [
    ("auto", |c, w| banana().fit_with(watched!(Auto::new(), c, w)).unwrap()),
    ("full-rank", |c, w| {
        let method = Advi::new(FullRank).in_stages().tolerance(0.2);
        banana().fit_with(watched!(method, c, w)).unwrap()
    }),
    ("batches", |c, w| {
        let method = Advi::new(MeanField).batch_size(4).tolerance(0.2);
        Factorisation::gamma_poisson(1)
            .paper_priors()
            .fit_with(&counts(), watched!(method, c, w))
            .unwrap()
    }),
    ("cavi", |c, w| {
        GaussianMixture::diagonal(2)
            .fit_with(&points(), watched!(Cavi::new(), c, w))
            .unwrap()
            .into()
    }),
    ("svi", |c, w| {
        let method = watched!(Svi::new().batch_size(20), c, w);
        GaussianMixture::normal(2).fit_with(&points(), method).unwrap().into()
    }),
    ("topics", |c, w| {
        let corpus = Corpus::from_counts(&counts()).unwrap();
        Lda::new(2).fit_with(&corpus, watched!(Cavi::new(), c, w)).unwrap().into()
    }),
    ("mixed", |c, w| {
        let data =
            RegressionData::new("y", points().values().to_vec()).group("g", (0..60).map(|i| i % 6));
        LinearMixed::new().fit_with(&data, watched!(Cavi::new(), c, w)).unwrap().into()
    }),
];

/// The fit, without its time, and how many reports it made.
fn run(case: Case, checkpoint: Checkpoint, last: usize) -> (Fit, usize) {
    let watcher = Watcher { reports: Arc::default(), last };
    let fit = case(checkpoint, &watcher).into_builder().seconds(0.0).build();
    (fit, watcher.reports.load(Ordering::Relaxed))
}

fn assert_resumes(name: &str, case: Case) {
    let (unbroken, steps) = run(case, Checkpoint::default(), usize::MAX);
    for last in [1, steps / 10 + 1, steps / 2, steps - 1] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("checkpoint");
        let (stopped, _) = run(case, Checkpoint::create(&path, 0).eager(), last);
        assert_eq!(stopped.verdict(), Verdict::NotConverged, "{name} at {last}");
        assert!(stopped.summaries().iter().all(|summary| summary.median.is_finite()));

        let checkpoint = Checkpoint::resume(&path, 0).unwrap();
        let (resumed, remaining) = on_threads(3, || run(case, checkpoint, usize::MAX));
        assert!(resumed == unbroken, "{name} at {last} of {steps}\n{resumed}\n{unbroken}");
        assert!(last < steps - 1 || 2 * remaining < steps, "{name}: {remaining} of {steps} again");
    }
}

#[test]
fn a_stopped_fit_resumes_to_the_unbroken_result() {
    assert!(run(CASES[0].1, Checkpoint::default(), usize::MAX).0.method().contains("chains"));
    CASES.into_iter().for_each(|(name, case)| assert_resumes(name, case));
}

#[cfg(feature = "devices")]
#[test]
fn so_does_one_on_a_device() {
    assert_resumes("wgpu", |c, w| {
        let model = Model::new(|m| drop(m.sample("x", Normal::new(3.0, 2.0))));
        let method = Advi::new(MeanField).in_stages().device(Device::Wgpu).max_iterations(20);
        model.fit_with(watched!(method, c, w)).unwrap()
    });
}

#[test]
fn the_methods_without_checkpoints_stop_too() {
    let cases: [Case; 2] = [
        |c, w| banana().fit_with(watched!(LaplaceApproximation::new(), c, w)).unwrap(),
        |c, w| banana().fit_with(watched!(Advi::paper(), c, w)).unwrap(),
    ];
    for case in cases {
        let (fit, reports) = run(case, Checkpoint::default(), 1);
        assert_eq!((fit.verdict(), reports), (Verdict::NotConverged, 1));
        assert!(fit.reasons()[0].contains("on request"));
    }
}

/// Each case was stopped a quarter of the way. Another processor may round differently from the one
/// that wrote the file, so the results are only close.
#[test]
fn a_checkpoint_of_version_1_is_resumed() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("checkpoint");
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/checkpoint-v1.bin");
    std::fs::copy(fixture, &path).unwrap();
    let checkpoint = Checkpoint::resume(&path, 1).unwrap();
    for (name, case) in CASES {
        let (unbroken, _) = run(case, Checkpoint::default(), usize::MAX);
        let (resumed, _) = run(case, checkpoint.part(name), usize::MAX);
        assert_near(resumed.elbo(), unbroken.elbo(), 0.01 * unbroken.elbo().abs() + 0.1);
        let first_step = |checkpoint| run(case, checkpoint, 1).0.iterations();
        assert!(first_step(checkpoint.part(name)) > first_step(Checkpoint::default()), "{name}");
    }
}

/// Version 1 ran in stages whenever a device was named.
#[test]
fn a_checkpoint_of_the_stages_goes_on_in_stages() {
    let folder = tempfile::tempdir().unwrap();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/checkpoint-v1.bin");
    let named: Case = |c, w| {
        let method = Advi::new(FullRank).device(Device::Cpu).tolerance(0.2);
        banana().fit_with(watched!(method, c, w)).unwrap()
    };
    let [named, staged] = [named, CASES[1].1].map(|case| {
        let path = folder.path().join("checkpoint");
        std::fs::copy(&fixture, &path).unwrap();
        run(case, Checkpoint::resume(&path, 1).unwrap().part("full-rank"), usize::MAX)
    });
    assert!(named == staged, "{}\n{}", named.0, staged.0);
}
