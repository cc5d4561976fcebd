//! Fitting, as a method of a model.

use vi_stats::Fit;

use super::{Auto, Method};
use crate::{Error, Model};

impl Model<'_> {
    /// Fits the model and checks the result; see [`Auto`].
    pub fn fit(&self) -> Result<Fit, Error> {
        self.fit_with(Auto::new())
    }

    /// Fits the model by `method`, such as an [`Advi`](crate::Advi).
    pub fn fit_with(&self, method: impl Method) -> Result<Fit, Error> {
        self.fitted_by(|target| method.fit(target))
    }
}
