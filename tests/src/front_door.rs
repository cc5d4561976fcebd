//! The crate `elbo`, from tables to fits, predictions and files.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use elbo::data::{ReadOptions, Source};
use elbo::prelude::*;
use elbo::{Components, Corpus, ErrorKind, Input, Monitor, Progress};

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

fn source(text: &str) -> Source {
    Source::new("text", text.into()).unwrap()
}

/// By least squares, `y` is 1 + 2 `x` + 3 for `b`. One row has no `x`.
fn lines() -> Table {
    let x = [0.0, 1.0, 2.0, 3.0, 0.0, 1.0, 2.0, 3.0, f64::NAN];
    let y = [1.1, 2.9, 4.9, 7.1, 3.9, 6.1, 8.1, 9.9, 50.0];
    let kind = ["a", "a", "a", "a", "b", "b", "b", "b", "b"];
    Table::builder("lines").numbers("y", y).numbers("x", x).text("kind", kind).build().unwrap()
}

fn least_squares() -> Regression {
    Regression::new("y ~ x + kind")
        .method(Algorithm::Cavi)
        .coefficient_prior(CoefficientPrior::Flat)
}

#[test]
fn columns_in_memory_give_least_squares_and_survive_saving() {
    let fit = least_squares().fit(lines()).unwrap();
    for (name, truth) in [("(Intercept)", 1.0), ("x", 2.0), ("kindb", 3.0)] {
        assert!((fit.summary(name).unwrap().mean - truth).abs() < 1e-8, "{fit}");
    }
    assert_eq!((fit.rows_used(), &fit.priors()[0][..]), (8, "coefficients ~ flat"));
    assert!(fit.warnings()[0].contains("1 row") && fit.to_string().contains(&fit.warnings()[0]));

    let predictions = fit.predict(lines()).unwrap();
    let means = predictions.column("mean").unwrap();
    assert!((means[7] - 10.0).abs() < 1e-8 && means[8].is_nan() && predictions.row(8).is_none());
    assert!(predictions.warnings()[0].contains("NA for 1 row of lines"));

    let folder = tempfile::tempdir().unwrap();
    fit.save(folder.path().join("new/fit")).unwrap();
    let opened = Fitted::open(folder.path().join("new/fit")).unwrap();
    assert_eq!(opened.predict(lines()).unwrap(), predictions);
    assert_eq!(
        (opened.to_string(), opened.report().html()),
        (fit.to_string(), fit.report().html())
    );
}

#[test]
fn a_long_table_is_fitted_on_batches_to_least_squares() {
    const ROWS: usize = 270_000;
    let mut rng = elbo::Rng::new(3);
    let columns = Vec::from_iter((0..31).map(|_| rng.normals(ROWS)));
    let y = Vec::from_iter(columns[0].iter().map(|x| 1.0 + 2.0 * x + rng.normal()));
    let table = columns
        .into_iter()
        .enumerate()
        .fold(Table::builder("long").numbers("y", y), |table, (at, column)| {
            table.numbers(&format!("x{at}"), column)
        });
    let (table, model) = (table.build().unwrap(), Regression::new("y ~ ."));
    let fit = model.fit(&table).unwrap();
    assert!(fit.method().contains("condensed") && fit.verdict() == Verdict::Reliable, "{fit}");
    let exact = model.method(Algorithm::Cavi).fit(&table).unwrap();
    for name in ["(Intercept)", "x0", "x30", "sigma"] {
        let (found, exact) = (fit.summary(name).unwrap(), exact.summary(name).unwrap());
        assert!((found.mean - exact.mean).abs() < 0.1 * exact.sd, "{name}: {fit}");
        assert!((found.sd / exact.sd - 1.0).abs() < 0.07, "{name}: {fit}");
    }
}

#[test]
fn fits_of_the_first_release_open_and_predict_the_same() {
    for name in ["draws", "closed-form", "diagonal", "lognormal", "factors", "topics"] {
        let folder = in_repository("crates/vi-cli/fixtures/v1").join(name);
        let fit = Fitted::open(&folder).unwrap();
        let found = fit.predict(folder.join("new")).unwrap();
        let expected = Table::open(folder.join("predicted.csv")).unwrap();
        assert_eq!((found.names(), found.rows()), (expected.names(), expected.rows()));
        // New rows of a factorisation are fitted by stochastic gradients.
        let tolerance = if name == "factors" { 0.05 } else { 1e-6 };
        for column in found.names() {
            let pairs =
                found.column(column).unwrap().into_iter().zip(expected.numbers(column).unwrap());
            for (found, expected) in pairs {
                assert!((found - expected).abs() <= tolerance * expected.abs(), "{name}: {column}");
            }
        }
        assert_eq!(fit.themes().is_empty(), !matches!(name, "factors" | "topics"));
    }
}

#[test]
fn mixtures_factors_and_topics_find_what_was_planted() {
    let x = (0..60).map(|row| f64::from(row % 2 * 20) + f64::from(row % 5) / 2.0);
    let points = Table::builder("points").numbers("x", x).build().unwrap();
    let fit = MixtureModel::new(2).fit(&points).unwrap();
    let clusters = fit.predict(&points).unwrap().column("component").unwrap();
    assert!(clusters[0] != clusters[1] && clusters.chunks(2).all(|pair| pair == &clusters[..2]));

    let products = |by: i32| (1..=12).map(move |row| 10 * row * by);
    let counts = Table::builder("counts").numbers("few", products(1)).numbers("many", products(4));
    let counts = counts.build().unwrap();
    let fit = FactorModel::new(1).fit(&counts).unwrap();
    assert_eq!(fit.themes()[0].top, ["many", "few"]);
    assert!((fit.predict(&counts).unwrap().row(11).unwrap()[1] / 480.0 - 1.0).abs() < 0.1);

    let text = source(&"cat dog cat\ntax bank tax\n".repeat(20));
    let corpus: Corpus = elbo::data::read_corpus(&text, &Default::default()).unwrap().corpus;
    let model = TopicModel::new(2).restarts(3);
    let fit = model.fit(text).unwrap();
    let mut heaviest = Vec::from_iter(fit.themes().iter().map(|topic| &topic.top[0]));
    heaviest.sort();
    assert_eq!(heaviest, ["cat", "tax"]);
    assert_eq!(model.fit(&corpus).unwrap().themes(), fit.themes());
}

#[test]
fn a_file_in_pieces_predicts_as_it_does_whole() {
    let folder = tempfile::tempdir().unwrap();
    let (path, note) = (folder.path().join("new.csv"), "note".repeat(100));
    let row = |row| format!("{},a,{note}\n", if row % 1000 == 7 { -999 } else { row });
    std::fs::write(&path, "x,kind,note\n".to_owned() + &(0..6000).map(row).collect::<String>())
        .unwrap();
    let input = Input::from(&path).read_options(ReadOptions::default().missing(["-999"]));
    let fit = least_squares().fit(lines()).unwrap();
    let pieces = fit.predict(input.clone().stream_above(0)).unwrap();
    assert!(pieces.row(5007).is_none() && (pieces.row(5999).unwrap()[0] - 11_999.0).abs() < 1e-4);
    assert_eq!(pieces, fit.predict(input).unwrap());
}

#[test]
fn errors_name_methods_and_no_flags() {
    let (table, line) = (lines(), || Regression::new("y ~ x"));
    let corpus = Corpus::new(["cat"], [[(0, 1.0)]]).unwrap();
    let inverse_gamma = line().scale_prior(ScalePrior::InverseGamma(-1.0, 1.0));
    for (result, words) in [
        (line().method(Algorithm::Gva).fit(&table), "use the default fit or `method(Advi)`"),
        (line().method(Algorithm::Svi).fit(&table), "cannot fit a regression"),
        (line().ard().family(Family::Logit).fit(source("y,x\n0,1\n1,2\n")), "`ard()`"),
        (line().batch_size(0).fit(&table), "`batch_size` is 0"),
        (line().resume(true).fit(&table), "`checkpoint`"),
        (line().coefficient_prior(CoefficientPrior::Normal(0.0, -1.0)).fit(&table), "sd"),
        (inverse_gamma.clone().fit(&table), "-1"),
        (inverse_gamma.method(Algorithm::Cavi).fit(&table), "-1"),
        (line().fit(&corpus), "`Table`"),
        (Regression::new("kind ~ x").fit(&table), "`family(Logit)`"),
        (Regression::new("y ~ x + I(2*x)").fit(&table), "`allow_collinear`"),
        (MixtureModel::new(2).fit(&table), "`columns`"),
        (MixtureModel::new(0).columns(["x"]).fit(&table), "`k` is 0"),
        (
            MixtureModel::new(2).model(Components::Unit).method(Algorithm::Gva).fit(&table),
            "`method(Cavi)`",
        ),
        (FactorModel::new(1).columns(["y"]).fit(&table), "`MixtureModel`"),
        (FactorModel::new(1).columns(["x"]).image_width(0).fit(&table), "`image_width` is 0"),
        (TopicModel::new(1).fit(&table), "`Corpus::from_counts`"),
        (TopicModel::new(1).method(Algorithm::Advi).fit(&corpus), "`method(Svi)`"),
        (Fitted::open(in_repository("examples/data/geyser.csv")), "`Fitted::save`"),
    ] {
        let message = result.unwrap_err().to_string();
        assert!(message.contains(words) && !message.contains("--"), "{message}");
    }
    assert_eq!(line().fit("absent.csv").unwrap_err().kind(), ErrorKind::Usage);
    let ragged = Table::builder("ragged").numbers("a", [1, 2]).numbers("b", [1]).build();
    assert!(ragged.unwrap_err().to_string().contains("2 values in `a` but 1 in `b`"));
    assert!(Table::builder("empty").build().is_err());
}

/// Stops a fit at once, and keeps what it hears.
#[derive(Clone, Default)]
struct Impatient(Arc<Mutex<Vec<String>>>);

impl Monitor for Impatient {
    fn warning(&self, message: &str) {
        self.0.lock().unwrap().push(message.into());
    }

    fn progress(&self, _: &Progress) -> ControlFlow<()> {
        ControlFlow::Break(())
    }
}

#[test]
fn a_monitor_hears_warnings_and_can_stop_the_fit() {
    let monitor = Impatient::default();
    let model = Regression::new("y ~ x").restarts(2).monitor(monitor.clone());
    let fit = model.fit(lines()).unwrap();
    assert_eq!(fit.verdict(), Verdict::NotConverged);
    assert_eq!(*monitor.0.lock().unwrap(), fit.warnings());
    assert!(fit.warnings()[1].starts_with("`restarts` has no effect"));
}

/// Takes long enough over its first steps that the fit saves its state, and then stops it.
struct Slow;

impl Monitor for Slow {
    fn progress(&self, progress: &Progress) -> ControlFlow<()> {
        std::thread::sleep(std::time::Duration::from_millis(600));
        if progress.iteration < 3 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}

#[test]
fn a_checkpoint_resumes_only_its_own_model_and_rows() {
    let folder = tempfile::tempdir().unwrap();
    let geyser = Table::open(in_repository("examples/data/geyser.csv")).unwrap();
    let model = MixtureModel::new(5).columns(["waiting"]).checkpoint(folder.path()).resume(true);
    model.clone().monitor(Slow).fit(&geyser).unwrap();

    let reversed = geyser.numbers("waiting").unwrap().into_iter().rev();
    let other = Table::builder("other").numbers("waiting", reversed).build().unwrap();
    for refused in [model.fit(other), model.clone().seed(1).fit(&geyser)] {
        assert!(refused.unwrap_err().to_string().contains("other data or options"));
    }
    let resumed = model.fit(&geyser).unwrap();
    assert!(resumed.notes()[0].starts_with("resuming"));
    assert_eq!(
        resumed.draws(),
        MixtureModel::new(5).columns(["waiting"]).fit(&geyser).unwrap().draws()
    );
    resumed.save(folder.path()).unwrap();
    assert!(!folder.path().join("checkpoint.bin").exists());
}

#[test]
fn a_model_is_fitted_on_one_thread_and_used_on_another() {
    let (model, table) = (least_squares(), lines());
    let fit =
        std::thread::scope(|scope| scope.spawn(|| model.fit(&table)).join()).unwrap().unwrap();
    let there = std::thread::scope(|scope| scope.spawn(|| fit.predict(&table)).join()).unwrap();
    assert_eq!(there, fit.predict(&table));
}
