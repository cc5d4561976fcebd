//! A ready-made model apart from its rows, so that they can come from anywhere.

use std::sync::Arc;

use vi_core::prelude::*;
use vi_core::{InputError, Share};
use vi_stats::internal::Mapped;

/// What a model has learnt from passes over the whole data, such as its units and its start.
pub(crate) trait Recipe: Send + Sync + Sized + 'static {
    /// Rows as the caller has them.
    type Batch: Send + Sync;
    /// The same, as the closure needs them.
    type Rows: Send + Sync + 'static;

    fn prepare(&self, batch: &Self::Batch) -> Result<Self::Rows, InputError>;

    fn declare(&self, m: &Context, rows: &Self::Rows);

    /// Adds labels and starts.
    fn finish<'a>(&self, model: Model<'a>) -> Model<'a>;

    /// The model of rows in memory, which borrows nothing.
    fn holding(self, batch: &Self::Batch) -> Result<Model<'static>, Error> {
        let (rows, recipe) = (self.prepare(batch)?, Arc::new(self));
        let declaring = Arc::clone(&recipe);
        Ok(recipe.finish(Model::new(move |m| declaring.declare(m, &rows))))
    }

    fn over<'a>(self, data: &Share<'a, Self::Batch>) -> Result<Model<'a>, Error> {
        if let Some(whole) = data.source().whole() {
            return Ok(self.holding(whole)?.among(data.team()));
        }
        let recipe = Arc::new(self);
        let (preparing, declaring) = (Arc::clone(&recipe), Arc::clone(&recipe));
        let source = Mapped(data.source(), move |batch| preparing.prepare(&batch));
        let model = Model::streamed(source, move |m, rows| declaring.declare(m, rows));
        Ok(recipe.finish(model).among(data.team()))
    }
}
