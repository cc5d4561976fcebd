use std::fmt::Debug;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use vi_runtime::Checkpoint;

use super::data;
use crate::factors::Normal;
use crate::{
    Approximation, Cavi, Cell, CoordinateAscent, Error, Fitted, FullMixture, GaussianMixture, Lda,
    NormalSample, PoissonFactorisation, Progress, Quantity, Rng, Share, Svi, Verdict,
};

const RESTARTS: usize = 3;

/// How one run differs from the next.
#[derive(Clone)]
struct Plan {
    checkpoint: Checkpoint,
    threads: usize,
    max_iterations: usize,
    /// The callback asks to stop at this report, counted over all starts.
    stop_at: usize,
    /// It first copies this file to the second path, as a kill at that moment would leave it.
    copy: Option<[PathBuf; 2]>,
    reports: Arc<AtomicUsize>,
}

macro_rules! driver {
    ($plan:expr, $driver:expr) => {
        $driver
            .restarts(RESTARTS)
            .draws(3)
            .max_iterations($plan.max_iterations)
            .checkpoint($plan.checkpoint.clone())
            .on_progress($plan.callback())
    };
}

impl Plan {
    fn new(checkpoint: Checkpoint, threads: usize) -> Self {
        Self {
            checkpoint,
            threads,
            max_iterations: 5000,
            stop_at: 0,
            copy: None,
            reports: Arc::default(),
        }
    }

    fn callback(&self) -> impl Fn(&Progress) -> ControlFlow<()> + use<> {
        let Self { reports, stop_at, copy, .. } = self.clone();
        move |_| {
            if reports.fetch_add(1, Ordering::Relaxed) + 1 != stop_at {
                return ControlFlow::Continue(());
            }
            if let Some([from, to]) = &copy {
                std::fs::copy(from, to).unwrap();
            }
            ControlFlow::Break(())
        }
    }

    /// The fit, and how many iterations it reported.
    fn run<P: Send>(self, fit: &impl Fitter<P>) -> (Fitted<P>, usize) {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads).build().unwrap();
        let fitted = pool.install(|| fit(&self)).unwrap();
        (fitted, self.reports.load(Ordering::Relaxed))
    }
}

trait Fitter<P>: Fn(&Plan) -> Result<Fitted<P>, Error> + Sync {}

impl<P, F: Fn(&Plan) -> Result<Fitted<P>, Error> + Sync> Fitter<P> for F {}

/// All of a result but its seconds. `Debug` prints every bit of a number.
fn exactly<P: Debug>(fit: &Fitted<P>) -> String {
    let course = (fit.elbo_trace(), fit.iterations(), fit.verdict(), fit.reasons());
    format!("{course:?} {:?} {:?}", fit.draws(), fit.posterior())
}

/// Resumes on more threads after a kill or a stop in the first start, the same in a later one, a
/// limit on the iterations, and the end of the fit.
fn check<P: Debug + Send>(name: &str, fit: impl Fn(&Plan) -> Result<Fitted<P>, Error> + Sync) {
    let folder = tempfile::tempdir().unwrap();
    let paths = ["stopped", "killed"].map(|file| folder.path().join(file));
    let eager = || Plan::new(Checkpoint::create(&paths[0], 0).eager(), 1);
    let (unbroken, total) = Plan::new(Checkpoint::default(), 1).run(&fit);
    assert_eq!(unbroken.verdict(), Verdict::Unchecked, "{name}");
    let resume = |path: &PathBuf, done: usize| {
        let (resumed, rest) = Plan::new(Checkpoint::resume(path, 0).unwrap(), 3).run(&fit);
        assert_eq!(exactly(&resumed), exactly(&unbroken), "{name}, after {done} iterations");
        assert!(rest < total && done + rest == total, "{name}: {done} and {rest} of {total}");
    };

    for stop_at in [1, total / 2] {
        let (stopped, done) = Plan { stop_at, copy: Some(paths.clone()), ..eager() }.run(&fit);
        assert_eq!((stopped.verdict(), done), (Verdict::NotConverged, stop_at), "{name}");
        paths.iter().for_each(|path| resume(path, done));
    }
    resume(&paths[0], Plan { max_iterations: 2, ..eager() }.run(&fit).1);
    resume(&paths[0], eager().run(&fit).1);
}

#[test]
fn regressions_resume() {
    for (name, family, groups, fit) in data::REGRESSIONS {
        let data = data::rows(120, family, groups, 7);
        check(name, |plan| fit(&data, driver!(plan, Cavi::new())));
    }
}

#[test]
fn a_sample_resumes() {
    check("sample", |plan| {
        NormalSample::new().fit_with(&[1.0, 2.5, 4.0], driver!(plan, Cavi::new()))
    });
}

fn check_mixture<C: Cell + Debug>(model: GaussianMixture<C>) {
    let (points, name) = (data::points(), format!("{model:?}"));
    check(&name, |plan| model.fit_with(&points, driver!(plan, Cavi::new())));
    check(&name, |plan| model.fit_with(&points, driver!(plan, Svi::new().batch_size(70))));
}

#[test]
fn mixtures_resume() {
    check_mixture(GaussianMixture::unit(2));
    check_mixture(GaussianMixture::diagonal(2));
    check_mixture(GaussianMixture::normal(2));
}

#[test]
fn topics_resume() {
    let (corpus, model) = (data::corpus(), Lda::new(3));
    check("CAVI", |plan| model.fit_with(&corpus, driver!(plan, Cavi::new().tolerance(1e-3))));
    // The whole corpus in one batch keeps each document's last answer.
    for size in [7, 20, 40] {
        check("SVI", |plan| model.fit_with(&corpus, driver!(plan, Svi::new().batch_size(size))));
    }
}

#[test]
fn full_covariances_and_factors_resume() {
    let (points, model) = (data::points(), FullMixture::new(2));
    check("full", |plan| model.fit_with(&points, driver!(plan, Svi::new().batch_size(70))));
    let (corpus, model) = (data::corpus(), PoissonFactorisation::new(2));
    let (names, rows) = (corpus.vocabulary(), data::cells());
    check("factors", |plan| model.fit_share(names, &Share::new(&rows), driver!(plan, Cavi::new())));
}

#[test]
fn collapsed_topics_resume() {
    let (corpus, folder) = (data::corpus(), tempfile::tempdir().unwrap());
    let fit = |plan: &Plan| {
        Lda::new(3).fit_collapsed(&Share::new(&corpus), driver!(plan, Cavi::new()).restarts(1))
    };
    let checkpoint = Checkpoint::create(folder.path().join("checkpoint"), 0).eager();
    let (unbroken, total) = Plan::new(Checkpoint::default(), 1).run(&fit);
    Plan { stop_at: 1, ..Plan::new(checkpoint.clone(), 1) }.run(&fit);
    let (resumed, rest) = Plan::new(checkpoint, 3).run(&fit);
    assert_eq!((exactly(&resumed), rest + 1), (exactly(&unbroken), total));
}

#[test]
fn a_stop_ends_the_starts_on_every_thread() {
    let (points, model) = (data::points(), GaussianMixture::diagonal(4));
    let fit = |plan: &Plan| model.fit_with(&points, driver!(plan, Cavi::new()).restarts(5000));
    let (stopped, reports) = Plan { stop_at: 2, ..Plan::new(Checkpoint::default(), 4) }.run(&fit);
    assert_eq!(stopped.verdict(), Verdict::NotConverged);
    assert!(reports < 5000, "{reports}");
}

#[test]
fn a_state_of_another_shape_or_past_the_limit_is_passed_over() {
    let (points, folder) = (data::points(), tempfile::tempdir().unwrap());
    let checkpoint = Checkpoint::create(folder.path().join("checkpoint"), 0).eager();
    for (minibatches, components, max_iterations) in
        [(false, 2, 5), (false, 2, 3), (false, 3, 5), (true, 3, 5), (true, 3, 3), (true, 2, 5)]
    {
        let model = GaussianMixture::diagonal(components);
        let fit = |plan: &Plan| match minibatches {
            true => model.fit_with(&points, driver!(plan, Svi::new())),
            false => model.fit_with(&points, driver!(plan, Cavi::new())),
        };
        let [resumed, fresh] = [checkpoint.clone(), Checkpoint::default()]
            .map(|checkpoint| Plan { max_iterations, ..Plan::new(checkpoint, 1) }.run(&fit).0);
        assert_eq!(exactly(&resumed), exactly(&fresh));
    }
}

/// A model with no way to save its state, whose mean halves at each sweep.
#[derive(Debug)]
struct Halving(Normal);

impl Approximation for Halving {
    fn quantities(&self) -> Vec<Quantity> {
        vec![Quantity::scalar("x", self.0.marginal())]
    }

    fn draw(&self, _: &mut Rng) -> Vec<f64> {
        vec![self.0.mean]
    }
}

impl CoordinateAscent for Halving {
    type State = f64;
    type Posterior = Self;

    fn start(&self, _: &mut Rng) -> Result<f64, Error> {
        Ok(self.0.mean)
    }

    fn sweep(&self, mean: &mut f64) -> Result<f64, Error> {
        *mean /= 2.0;
        Ok(-mean.powi(2))
    }

    fn posterior(&self, mean: f64) -> Self {
        Self(Normal::new(mean, 1.0))
    }
}

#[test]
fn a_model_that_cannot_be_saved_starts_again() {
    let fit = |plan: &Plan| driver!(plan, Cavi::new()).fit(&Halving(Normal::new(1.0, 1.0)));
    let folder = tempfile::tempdir().unwrap();
    let checkpoint = Checkpoint::create(folder.path().join("checkpoint"), 0).eager();
    let [first, second] = [(); 2].map(|()| Plan::new(checkpoint.clone(), 1).run(&fit));
    assert_eq!((exactly(&first.0), first.1), (exactly(&second.0), second.1));
}
