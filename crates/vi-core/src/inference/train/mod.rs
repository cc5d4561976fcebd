//! Stochastic gradient ascent on the parameters of a guide that is a closure, and of its model.

mod plateau;
mod settings;
mod training;

use vi_stats::Fit;

pub use settings::Train;
pub use training::Training;

use super::{Method, in_pool};
use crate::{Device, Error, LogJoint};

impl<'g> Train<'g> {
    /// Begins a fit whose loop you write. The guide is checked against the model here.
    pub fn begin<'a>(&self, model: &LogJoint<'a>) -> Result<Training<'a>, Error>
    where
        'g: 'a,
    {
        Training::new(self.clone(), model)
    }
}

impl Method for Train<'_> {
    fn fit(&self, target: &LogJoint) -> Result<Fit, Error> {
        in_pool(|| {
            let mut training = self.begin(target)?;
            while !training.has_ended() {
                training.step()?;
            }
            training.result()
        })
    }

    fn runs_on(&self) -> Device {
        self.device
    }

    fn takes_minibatches(&self) -> bool {
        self.batch_size.is_some()
    }
}
