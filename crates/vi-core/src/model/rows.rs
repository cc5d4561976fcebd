//! Rows that may be subsampled.

use burn::tensor::Tensor;

use super::Context;
use super::site::{Role, Site};
use crate::arrays::pick;
use crate::distributions::Design;
use crate::{Batch, Data, Problem};

/// What errors about the rows themselves are placed at.
const PLACE: &str = "m.rows";

/// The rows of this run: all of them, or a minibatch. See [`Context::rows`].
pub struct Rows<'a> {
    count: usize,
    chosen: Option<&'a [usize]>,
    refuse: &'a dyn Fn(Problem),
}

impl Rows<'_> {
    /// How many rows this run has.
    pub fn len(&self) -> usize {
        self.chosen.map_or(self.count, <[usize]>::len)
    }

    /// Whether there are none, as on a rank with an empty share.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// This run's part of `data`, whose first axis is the rows.
    pub fn select(&self, data: &Data) -> Data {
        let whole = Batch::from(data).require_rectangular("the data").map_err(self.refuse).is_ok();
        let chosen = whole.then(|| self.chosen_among(data.shape().first().map_or(1, |&n| n)));
        chosen.flatten().map_or_else(|| data.clone(), |chosen| data.select(chosen))
    }

    /// The same as a tensor, `[1, rows, columns]`, for a module to take.
    pub fn tensor(&self, data: &Data) -> Tensor<3> {
        let selected = Batch::from(self.select(data));
        let (rows, size) = (
            selected.shape().get(1).copied().unwrap_or(1),
            selected.shape().iter().product::<usize>(),
        );
        selected.reshaped([1, rows, size / rows.max(1)])
    }

    /// This run's part of `design`.
    pub fn design(&self, design: &Design) -> Design {
        self.chosen_among(design.rows()).map_or_else(|| design.clone(), |rows| design.select(rows))
    }

    /// This run's part of anything else that has an entry for each row, such as groups or a mask.
    pub fn pick<T: Clone>(&self, entries: &[T]) -> Vec<T> {
        self.chosen_among(entries.len()).map_or_else(|| entries.to_vec(), |at| pick(entries, 1, at))
    }

    /// The minibatch, if there is one and `length` rows are the declared ones.
    fn chosen_among(&self, length: usize) -> Option<&[usize]> {
        if length != self.count {
            (self.refuse)(Problem::Shape(format!(
                "it declares {} rows, but was given data with {length}; put the rows on the first \
                 axis, and use other data without `rows`",
                self.count
            )));
        }
        self.chosen.filter(|_| length == self.count)
    }
}

impl Context<'_> {
    /// Declares `count` rows that are independent given the sites outside `body`, so that
    /// [`Auto::batch_size`](crate::Auto::batch_size) and [`Advi::batch_size`](crate::Advi::batch_size)
    /// can subsample them.
    ///
    /// Inside, take each row's data through [`Rows`]. The log density of the sites there is scaled
    /// up to all the rows. A latent site there belongs to the rows, and its first axis has
    /// [`Rows::len`] entries. Every other method sees all the rows. Prediction integrates the
    /// latents of [new rows](crate::Model::with_new_rows) out.
    ///
    /// ```
    /// use vi_core::prelude::*;
    ///
    /// let y = Data::from((0..1000).map(|row| f64::from(row % 5)).collect::<Vec<_>>());
    /// let model = Model::new(|m| {
    ///     let mu = m.sample("mu", Normal::new(0.0, 10.0));
    ///     m.rows(1000, |rows| m.observe("y", Normal::new(mu, 1.0), rows.select(&y)));
    /// });
    /// let mu = model.fit_with(Advi::new(MeanField).batch_size(100))?.summary("mu")?;
    /// assert!((mu.mean - 2.0).abs() < 0.01 && (mu.sd * 1000f64.sqrt() - 1.0).abs() < 0.1);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn rows<T>(&self, count: usize, body: impl FnOnce(&Rows) -> T) -> T {
        let refuse = |problem| self.fail(PLACE, problem);
        if self.skips_rows.get() {
            // The body must run for what it returns, and is spared an empty batch.
            let (before, chosen) = (self.position(), (count > 0).then_some(&[0][..]));
            let result = body(&Rows { count, chosen, refuse: &refuse });
            self.outcome.borrow_mut().sites.truncate(before);
            return result;
        }
        let declared = *self.outcome.borrow_mut().rows.get_or_insert(count);
        let rows =
            Rows { count, chosen: self.chosen.filter(|_| declared == count), refuse: &refuse };
        let outer = self.open_rows.replace(Some(rows.len()));
        if outer.is_some() || declared != count {
            refuse(Problem::Shape(
                "a model has one set of rows; do not nest the calls, and give each the same count"
                    .into(),
            ));
        }
        let result = body(&rows);
        self.open_rows.set(outer);
        result
    }

    /// An error if `site` is latent and inside the rows, but has no part for each row.
    pub(super) fn require_row_axis(&self, site: &Site) -> Result<(), Problem> {
        let (shape, role) = (&site.signature.shape, site.signature.role);
        match self.open_rows.get() {
            Some(rows) if role == Role::Latent && shape.first().map_or(1, |&n| n) != rows => {
                Err(Problem::Shape(format!(
                    "it is latent and inside `m.rows`, so its first axis must be `rows.len()`, \
                     {rows}, but its shape is {shape:?}; declare a shared site before the rows"
                )))
            }
            _ => Ok(()),
        }
    }
}
