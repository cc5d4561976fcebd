//! The device that evaluates a model for the default fit, and how well it has done so.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use crate::Device;

/// How a device's log densities stand to the CPU's, at some draws of the posterior.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Reference {
    /// The mean of the CPU's.
    pub level: f64,
    /// What the device's lack, on average. Rounding that is the same in every row adds up to this.
    pub offset: f64,
    /// The sd of what they lack. To first order, no posterior mean moves by more than this many sds.
    pub error: f64,
}

impl Reference {
    pub fn between(found: &[f64], exact: &[f64]) -> Self {
        let pairs = Vec::from_iter(
            found.iter().zip(exact).filter(|pair| pair.0.is_finite() || pair.1.is_finite()),
        );
        let mean = |of: &dyn Fn(f64, f64) -> f64| {
            pairs.iter().map(|(found, exact)| of(**found, **exact)).sum::<f64>()
                / pairs.len().max(1) as f64
        };
        let offset = mean(&|found, exact| exact - found);
        let error = mean(&|found, exact| (exact - found - offset).powi(2)).sqrt();
        let error = if error.is_nan() { f64::INFINITY } else { error };
        Self { level: mean(&|_, exact| exact), offset, error }
    }
}

#[derive(Debug)]
pub(crate) struct Placement {
    pub device: Device,
    /// None while it is being found, and for a device that has f64.
    pub reference: Option<Reference>,
    /// Halved whenever the device runs out of memory.
    pub(super) draws_per_run: AtomicUsize,
    /// The points whose density the device gave, and those that it left to the CPU.
    pub(super) counts: [AtomicUsize; 2],
    /// The bits of a number that is not negative, which sort as it does.
    pub(super) largest_error: AtomicU64,
}

impl Placement {
    pub fn counts(&self) -> [usize; 2] {
        self.counts.each_ref().map(|count| count.load(Ordering::Relaxed))
    }

    /// The largest [`Reference::error`] at the draws of any result so far.
    pub fn largest_error(&self) -> f64 {
        f64::from_bits(self.largest_error.load(Ordering::Relaxed))
    }
}
