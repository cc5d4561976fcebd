//! Whether a noisy ELBO has stopped rising.

use vi_math::mean_and_sd;

use crate::inference::tuning::FIRST_WINDOW;

/// Windows that gained nothing, after which the steps are a 32nd of the first, and the ascent ends.
const PLATEAUS: usize = 6;
/// The gain in a window, in nats for each latent number, that counts as none.
const NEGLIGIBLE: f64 = 1e-3;
const GROWTH: f64 = 1.25;
/// Fewer epochs say too little of their noise.
const FEWEST_EPOCHS: usize = 4;

/// Compares the mean ELBO over windows of whole epochs.
pub(super) struct Plateau {
    length: usize,
    negligible: f64,
    /// The means of this window's epochs, in which the batches' own noise cancels.
    epochs: Vec<f64>,
    /// The last window's mean, and its standard error.
    previous: Option<(f64, f64)>,
    plateaus: usize,
    pub is_rising: bool,
}

impl Plateau {
    /// An ascent that `is_warm` begins with the shorter steps that the last one had come to.
    pub fn new(batches: usize, dimension: usize, is_warm: bool) -> Self {
        let (length, negligible) = (
            FIRST_WINDOW.div_ceil(batches).max(FEWEST_EPOCHS),
            NEGLIGIBLE * dimension.max(1) as f64,
        );
        let plateaus = if is_warm { PLATEAUS - 2 } else { 0 };
        Self { length, negligible, epochs: Vec::new(), previous: None, plateaus, is_rising: true }
    }

    /// Sees an epoch's mean, and says whether that ended a window.
    pub fn observe(&mut self, elbo: f64) -> bool {
        self.epochs.extend(elbo.is_finite().then_some(elbo));
        if self.epochs.len() < self.length {
            return false;
        }
        // From successive differences, which a trend hardly touches.
        let changes = Vec::from_iter(self.epochs.windows(2).map(|pair| pair[1] - pair[0]));
        let error = mean_and_sd(&changes).1 / (2.0 * self.length as f64).sqrt();
        let mean = mean_and_sd(&std::mem::take(&mut self.epochs)).0;
        let before = self.previous.replace((mean, error));
        self.is_rising = before.is_none_or(|(old, old_error)| {
            mean - old > self.negligible.max(error.hypot(old_error))
        });
        if !self.is_rising {
            (self.plateaus, self.length) =
                (self.plateaus + 1, (GROWTH * self.length as f64).ceil() as usize);
        }
        true
    }

    /// What steps are multiplied by.
    pub fn multiplier(&self) -> f64 {
        0.5_f64.powi(self.plateaus as i32)
    }

    pub fn has_converged(&self) -> bool {
        self.plateaus >= PLATEAUS
    }
}
