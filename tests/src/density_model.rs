//! `DensityModel`, on densities that have hidden limits or a reach.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use elbo::Verdict;

use crate::common::assert_moments;

/// A log density of two numbers, and its gradient, where it has any.
struct OfTwo(fn(f64, f64) -> Option<[f64; 3]>);

impl elbo::LogDensity for OfTwo {
    fn dimension(&self) -> usize {
        2
    }

    fn name(&self, coordinate: usize) -> String {
        ["a", "b"][coordinate].into()
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), vi_core::Error> {
        let found =
            points.chunks(2).map(|x| self.0(x[0], x[1]).unwrap_or([f64::NEG_INFINITY, 0.0, 0.0]));
        let found = Vec::from_iter(found);
        Ok((
            found.iter().map(|own| own[0]).collect(),
            found.iter().flat_map(|own| [own[1], own[2]]).collect(),
        ))
    }
}

#[test]
fn only_fixed_and_round_limits_of_a_density_are_transformed_away() {
    let fit = |density| elbo::DensityModel::new("limits").fit(Arc::new(OfTwo(density))).unwrap();
    let limited =
        fit(|a, b| (a <= 0.0 && (0.0..=2.5).contains(&b)).then_some([-0.5 * a * a, -a, 0.0]));
    assert_eq!(limited.verdict(), Verdict::Reliable, "{limited}");
    assert_moments(&limited, "a", (-0.7979, 0.6028), 0.1);
    assert_moments(&limited, "b", (1.25, 0.7217), 0.1);
    assert!((limited.log_evidence().unwrap().value - (2.5 * 1.2533_f64).ln()).abs() < 0.05);

    // From the origin, an order looks like a limit at 0.
    let ordered = fit(|a, b| (a <= b).then_some([-0.5 * (a * a + b * b), -a, -b]));
    assert!(
        ordered.verdict() != Verdict::Reliable || ordered.summary("a").unwrap().upper > 0.5,
        "{ordered}"
    );
    let overflowing =
        fit(|a, b| (10.0 * b.abs()).exp().is_finite().then_some([-0.5 * a * a, -a, 0.0]));
    assert_ne!(overflowing.verdict(), Verdict::Reliable, "{overflowing}");

    // Next to 1, this probability is rounded up and down by turns.
    let flickering =
        fit(|a, b| (b.exp() / (1.0 + b.exp()) < 1.0).then_some([-0.5 * (a * a + b * b), -a, -b]));
    assert!(flickering.notes().is_empty(), "{flickering}");
}

/// Has a reach, as a program with an ODE has, and counts the points at which `a` is absurd.
struct Stiff(OfTwo, AtomicUsize);

impl elbo::LogDensity for Stiff {
    fn dimension(&self) -> usize {
        2
    }

    fn name(&self, coordinate: usize) -> String {
        self.0.name(coordinate)
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), vi_core::Error> {
        self.1.fetch_add(points.chunks(2).filter(|x| x[0] > 10.0).count(), Ordering::Relaxed);
        self.0.values_and_gradients(points)
    }

    fn reach(&self) -> Option<f64> {
        Some(4.0)
    }
}

#[test]
fn a_density_with_a_reach_is_spared_absurd_points_and_still_checked() {
    let fit = |density| {
        let density = Arc::new(Stiff(OfTwo(density), 0.into()));
        let fit = elbo::DensityModel::new("stiff").fit(density.clone()).unwrap();
        (fit, density.1.load(Ordering::Relaxed))
    };
    let (far, absurd) =
        fit(|a, b| Some([-12.5 * a * a - 0.5 * (b - 1000.0).powi(2), -25.0 * a, 1000.0 - b]));
    assert_eq!((far.verdict(), absurd), (Verdict::Reliable, 0), "{far}");
    assert_moments(&far, "a", (0.0, 0.2), 0.1);
    assert_moments(&far, "b", (1000.0, 1.0), 0.1);

    let (two_modes, _) = fit(|a, b| {
        let gap = a.abs() - 1.5;
        Some([-50.0 * gap * gap - 0.5 * b * b, -100.0 * gap * a.signum(), -b])
    });
    assert_moments(&two_modes, "a", (0.0, 1.5033), 0.1);

    let (plateau, _) = fit(|a, b| {
        let peak = (-12.5 * a * a).exp();
        Some([(peak + 1e-20).ln() - 0.5 * b * b, -25.0 * a * peak / (peak + 1e-20), -b])
    });
    assert_eq!(plateau.verdict(), Verdict::Unreliable, "{plateau}");
}
