//! Each kernel on simulated data of any size, with the least work that it must do.

use std::ops::ControlFlow;
use std::sync::mpsc::channel;

use vi_cavi::{Cavi, Corpus, GaussianMixture, Lda};
use vi_core::Rng;
use vi_core::prelude::*;
use vi_examples::simulated::PlantedClusters;

use super::timing::{median, seconds_per_call};
use crate::Failure;

/// The operations counted for one `exp` or `ln`: a polynomial of ten multiply-adds.
const SPECIAL: usize = 20;
const DRAWS: usize = 16;
const WINDOW: f64 = 0.1;
const ITERATIONS: usize = 4;

pub struct Workload {
    /// Floating-point operations in one call or iteration, a multiply-add being two.
    pub operations: usize,
    /// The numbers that it must read.
    pub numbers: usize,
    /// The seconds of one call or iteration, on the current thread pool.
    pub time: Box<dyn Fn() -> Result<f64, String> + Sync>,
}

/// The median time between iterations, and the fit.
pub fn per_iteration<T, E>(
    cavi: Cavi,
    fit: impl FnOnce(Cavi) -> Result<T, E>,
) -> Result<(f64, T), E> {
    let (sender, times) = channel();
    let fit = fit(cavi.on_progress(move |progress| {
        sender.send(progress.seconds).ok();
        ControlFlow::Continue(())
    }))?;
    let times = Vec::from_iter(times.try_iter());
    Ok((median(times.windows(2).map(|pair| pair[1] - pair[0]).collect()), fit))
}

/// Value and gradient of a closure, for which each draw takes `operations`.
fn gradient(model: Model<'static>, operations: usize, numbers: usize) -> Result<Workload, Failure> {
    let (target, mut rng) = (model.log_joint()?, Rng::new(1));
    let points =
        Vec::from_iter(target.start().repeat(DRAWS).iter().map(|x| x + 0.1 * rng.normal()));
    target.values_and_gradients(&points)?;
    let numbers = numbers + points.len();
    let time = move || seconds_per_call(WINDOW, || target.values_and_gradients(&points));
    let time = Box::new(move || time().map_err(|error| error.to_string()));
    Ok(Workload { operations: DRAWS * operations, numbers, time })
}

fn sweep<T>(
    fit: impl Fn(Cavi) -> Result<T, vi_cavi::Error> + Sync + 'static,
    operations: usize,
    numbers: usize,
) -> Workload {
    let time = move || per_iteration(Cavi::new().max_iterations(ITERATIONS).draws(1), &fit);
    let time = Box::new(move || time().map(|timed| timed.0).map_err(|error| error.to_string()));
    Workload { operations, numbers, time }
}

fn whole_numbers(count: usize, below: usize, rng: &mut Rng) -> Vec<usize> {
    (0..count).map(|_| (rng.uniform() * below as f64) as usize).collect()
}

fn counts(count: usize, below: usize, rng: &mut Rng) -> Vec<f64> {
    (0..count).map(|_| (rng.uniform() * below as f64).floor()).collect()
}

/// A logistic regression with one grouping factor.
pub fn glm([rows, columns, groups]: [usize; 3]) -> Result<Workload, Failure> {
    let mut rng = Rng::new(0);
    let design = Design::new(Data::new(rng.normals(rows * columns), &[rows, columns])?)?;
    let design = design.with_group(&whole_numbers(rows, groups, &mut rng), groups)?;
    let y = Data::from(counts(rows, 2, &mut rng));
    let model = Model::new(move |m| {
        let terms = m.sample_n("terms", design.width(), Normal::new(0.0, 1.0));
        m.observe("y", Glm::logit(&design, terms), &y);
    });
    gradient(model, rows * (4 * columns + 2 * SPECIAL + 8), rows * (columns + 2))
}

pub fn poisson_product([rows, columns, rank]: [usize; 3]) -> Result<Workload, Failure> {
    let y = Data::new(counts(rows * columns, 20, &mut Rng::new(0)), &[rows, columns])?;
    let model = Model::new(move |m| {
        let left = m.sample_n("left", [rows, rank], Exponential::new(1.0));
        let right = m.sample_n("right", [columns, rank], Exponential::new(1.0));
        m.observe("y", PoissonProduct::new(left, right), &y);
    });
    gradient(model, rows * columns * (6 * rank + SPECIAL + 4), rows * columns)
}

/// A row's distance to each component, its share in it, and its part in the sums of one. Sums for
/// the others are not counted, since negligible shares are skipped.
fn mixture_operations([rows, columns, components]: [usize; 3]) -> usize {
    rows * (components * (4 * columns + SPECIAL) + 5 * columns)
}

fn clustered([rows, columns, components]: [usize; 3]) -> Result<vi_cavi::Matrix, Failure> {
    let mut rng = Rng::new(0);
    Ok(PlantedClusters::new(components, columns, 0.3, &mut rng).rows(rows, &mut rng)?.0)
}

pub fn diagonal_mixture(
    size @ [rows, columns, components]: [usize; 3],
) -> Result<Workload, Failure> {
    let points = Data::from(&clustered(size)?);
    let model = Model::new(move |m| {
        let weights = m.sample("weights", Dirichlet::new(vec![1.0; components]));
        let means = m.sample_n("means", [components, columns], Normal::new(0.0, 1.0));
        let sds = m.sample_n("sds", [components, columns], Exponential::new(1.0));
        m.observe("points", DiagonalMixture::new(weights, means, sds), &points);
    });
    // From this start every component has a share in every row, so all the sums are made.
    gradient(
        model,
        mixture_operations(size) + rows * (components - 1) * 5 * columns,
        rows * columns,
    )
}

pub fn normal([rows, ..]: [usize; 3]) -> Result<Workload, Failure> {
    let y = Data::from(Rng::new(0).normals(rows));
    let model = Model::new(move |m| {
        let means = m.sample_n("means", rows, Flat::real());
        m.observe("y", Normal::new(means, m.sample("sd", HalfNormal::new(1.0))), &y);
    });
    gradient(model, rows * 7, rows)
}

pub fn bernoulli_logit([rows, ..]: [usize; 3]) -> Result<Workload, Failure> {
    let y = Data::from(counts(rows, 2, &mut Rng::new(0)));
    let model = Model::new(move |m| {
        m.observe("y", BernoulliLogit::new(m.sample_n("logits", rows, Flat::real())), &y);
    });
    gradient(model, rows * (2 * SPECIAL + 6), rows)
}

pub fn poisson_log([rows, ..]: [usize; 3]) -> Result<Workload, Failure> {
    let y = Data::from(counts(rows, 5, &mut Rng::new(0)));
    let model = Model::new(move |m| {
        m.observe("y", PoissonLog::new(m.sample_n("logs", rows, Flat::real())), &y);
    });
    gradient(model, rows * (SPECIAL + 4), rows)
}

pub fn cavi_mixture(size @ [rows, columns, components]: [usize; 3]) -> Result<Workload, Failure> {
    let points = clustered(size)?;
    let fit = move |cavi| GaussianMixture::diagonal(components).fit_with(&points, cavi);
    Ok(sweep(fit, mixture_operations(size), rows * columns))
}

/// Each document has words from two of twenty bands of the vocabulary.
pub fn lda([documents, terms, topics]: [usize; 3]) -> Result<Workload, Failure> {
    const BANDS: usize = 20;
    const WORDS: usize = 150;
    let (mut rng, width) = (Rng::new(0), terms / BANDS);
    let document = |_| {
        let (bands, words) =
            (whole_numbers(2, BANDS, &mut rng), whole_numbers(WORDS, width, &mut rng));
        Vec::from_iter(
            words.iter().zip(bands.iter().cycle()).map(|(word, band)| (band * width + word, 1.0)),
        )
    };
    let corpus =
        Corpus::new((0..terms).map(|term| term.to_string()), (0..documents).map(document))?;
    let entries: usize = (0..documents).map(|at| corpus.document(at).terms.len()).sum();
    // One round for each document, its bound and its counts; then three special functions for each
    // term of each topic. Further rounds depend on the data, and are not counted.
    let operations = topics * (9 * entries + 3 * SPECIAL * terms);
    Ok(sweep(
        move |cavi| Lda::new(topics).fit_with(&corpus, cavi),
        operations,
        2 * (entries + topics * terms),
    ))
}

/// Takes rows, columns, and groups or components.
pub type Builder = fn([usize; 3]) -> Result<Workload, Failure>;
