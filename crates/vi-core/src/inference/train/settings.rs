//! What the caller of a training chooses.

use std::fmt;
use std::sync::Arc;

use vi_stats::Fit;

use crate::inference::{Settings, common_methods};
use crate::optimizers::Optimizer;
use crate::{CustomGuide, Device};

/// Learns the parameters and modules of a [`CustomGuide`], and those of its model, by maximising the
/// ELBO. The draws are the guide's own; [`Model::custom_guide`](crate::Model::custom_guide) checks them.
///
/// By default Adam's steps halve whenever the ELBO levels off, and the fit ends when that gains no more.
#[derive(Clone)]
#[must_use]
pub struct Train<'g> {
    pub(super) guide: CustomGuide<'g>,
    pub(super) optimizer: Option<Arc<dyn Optimizer>>,
    pub(super) batch_size: Option<usize>,
    pub(super) gradient_draws: Option<usize>,
    pub(super) epochs: Option<usize>,
    pub(super) device: Device,
    pub(super) settings: Settings,
}

impl<'g> Train<'g> {
    /// On all the rows, on the CPU.
    pub fn new(guide: &CustomGuide<'g>) -> Self {
        let (optimizer, batch_size, gradient_draws, epochs, device, settings) = Default::default();
        Self {
            guide: guide.clone(),
            optimizer,
            batch_size,
            gradient_draws,
            epochs,
            device,
            settings,
        }
    }

    /// Sets the step rule. The default is Adam, with steps of 0.03, and of 0.0015 for modules.
    pub fn optimizer(mut self, optimizer: impl Optimizer + 'static) -> Self {
        self.optimizer = Some(Arc::new(optimizer));
        self
    }

    /// Takes each step on at most this many of the rows.
    pub fn batch_size(mut self, rows: usize) -> Self {
        self.batch_size = Some(rows);
        self
    }

    /// Sets the draws behind each gradient (16, or down to 1 for a large model).
    pub fn gradient_draws(mut self, draws: usize) -> Self {
        self.gradient_draws = Some(draws);
        self
    }

    /// Makes exactly this many passes over the rows, with the optimiser's steps as they are.
    pub fn epochs(mut self, epochs: usize) -> Self {
        self.epochs = Some(epochs);
        self
    }

    /// Takes the steps on `device`.
    pub fn device(mut self, device: Device) -> Self {
        self.device = device;
        self
    }

    common_methods!(setters);
}

impl fmt::Debug for Train<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Train").field("seed", &self.settings.seed).finish_non_exhaustive()
    }
}
