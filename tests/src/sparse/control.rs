//! Threads, effort, progress, and the guide as a transport.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use vi_core::Rng;
use vi_core::prelude::*;
use vi_stats::Checkpoint;
use vi_stats::simd::dot;

use super::*;
use crate::common::*;

fn timeless(fit: Fit) -> Fit {
    fit.into_builder().seconds(0.0).build()
}

#[test]
fn a_stopped_fit_resumes_to_the_unbroken_result_on_any_threads() {
    let (model, folder) = (model_of_pairs(100), tempfile::tempdir().unwrap());
    let unbroken = timeless(on_threads(1, || model.fit().unwrap()));
    // In the fit of the guide, in the warm-up, and while sampling.
    for last in [2, unbroken.iterations() + 20, unbroken.iterations() + 55] {
        let path = folder.path().join(last.to_string());
        let until = move |progress: &vi_core::Progress| match progress.iteration >= last {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        };
        let method =
            Auto::new().checkpoint(Checkpoint::create(&path, 0).eager()).on_progress(until);
        let stopped = model.fit_with(method).unwrap();
        assert_eq!(stopped.verdict(), Verdict::NotConverged);
        assert!(stopped.summaries().iter().all(|summary| summary.median.is_finite()));
        let method = Auto::new().checkpoint(Checkpoint::resume(&path, 0).unwrap());
        assert!(timeless(on_threads(3, || model.fit_with(method).unwrap())) == unbroken, "{last}");
    }
}

#[test]
fn a_fit_says_what_it_does_and_effort_caps_it() {
    let reports = Arc::new(Mutex::new(Vec::new()));
    let run = |effort: f64| {
        let log = Arc::clone(&reports);
        let method = Auto::new().effort(effort).on_progress(move |progress| {
            log.lock().unwrap().push(*progress);
            ControlFlow::Continue(())
        });
        let fit = model_of_pairs(100).fit_with(method);
        (fit, std::mem::take(&mut *reports.lock().unwrap()))
    };
    let ((full, all), (capped, few)) = (run(1.0), run(0.005));
    let mut activities = Vec::from_iter(all.iter().map(|report| report.activity));
    activities.dedup();
    assert_eq!(
        activities,
        ["fitting the guide", "looking for other modes", "warming up", "sampling"]
    );
    assert_eq!(all.last().unwrap().remaining, Some(0.0));

    let (full, capped) = (full.unwrap(), capped.unwrap());
    assert_eq!([full.verdict(), capped.verdict()], [Verdict::Reliable, Verdict::Unreliable]);
    assert!(
        capped.reasons()[0].contains("raise `effort`") && few.len() + 200 < all.len(),
        "{capped}"
    );
    assert!(run(0.0).0.unwrap_err().to_string().contains("effort"));
}

#[test]
fn the_guide_has_the_density_and_the_gradient_of_its_map() {
    const STEP: f64 = 1e-6;
    let model = model_of_pairs(100);
    let joint = model.log_joint().unwrap();
    let guide = Auto::new().approximate(&joint).unwrap().transport;
    let (order, mut rng) = (guide.dimension(), Rng::new(1));
    let (noise, weights) = (rng.normals(order), rng.normals(order));
    let moved = |at: usize, step: f64| {
        let mut noise = noise.clone();
        noise[at] += step;
        (guide.apply(&noise), guide.log_determinants(&noise).unwrap()[0])
    };
    let (mut jacobian, mut slopes) = (Vec::new(), Vec::new());
    for (above, below) in (0..order).map(|at| (moved(at, STEP), moved(at, -STEP))) {
        let column =
            Vec::from_iter(above.0.iter().zip(&below.0).map(|(a, b)| (a - b) / (2.0 * STEP)));
        slopes.push(dot(&column, &weights) + (above.1 - below.1) / (2.0 * STEP));
        jacobian.extend(column);
    }
    assert_all_close(&guide.pull_back(&noise, &weights), &slopes, 1e-4, "gradient");
    let upper = vi_stats::dense::qr_triangle(&jacobian, order);
    let measured: f64 = vi_stats::dense::diagonal(&upper, order).map(|x| x.abs().ln()).sum();
    assert_near(moved(0, 0.0).1, measured, 1e-4);
}
