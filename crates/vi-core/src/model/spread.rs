//! A model whose rows are streamed, or spread over processes.
//!
//! Its log density is that of the sites outside the rows, counted once, plus that of the rows of
//! every window on every rank. Each rank repeats the method's own arithmetic on those sums.

use std::ops::ControlFlow;
use std::sync::Arc;

use vi_runtime::internal::read_first;
use vi_stats::internal::{Epoch, Mapped, Minibatch};
use vi_stats::simd::add_scaled;
use vi_stats::{BatchSource, InputError, Rng, Share, Team};

use super::site::{agree, fingerprints, is_reported, require_signatures};
use super::source::{Portion, Source, Window};
use super::task::{Latents, Task};
use super::{Context, LogJoint, Model};
use crate::{Error, Problem};

/// A streamed model is checked, and its draws are constrained, on this many rows.
const FIRST_ROWS: usize = 1024;

impl<'a> Model<'a> {
    /// A model whose rows need not fit in memory. `closure` gets a batch of `source`, and declares
    /// all of that batch's rows with [`Context::rows`]. Fit it with
    /// [`Auto::batch_size`](crate::Auto::batch_size) or [`Advi::batch_size`](crate::Advi::batch_size);
    /// any other method reads every row at every step.
    ///
    /// ```
    /// use vi_core::prelude::*;
    ///
    /// // Any `BatchSource`; this one happens to be in memory.
    /// let source: Vec<f64> = (0..1000).map(|row| f64::from(row % 5)).collect();
    /// let model = Model::streamed(source, |m, y: &Vec<f64>| {
    ///     let mu = m.sample("mu", Normal::new(0.0, 10.0));
    ///     m.rows(y.len(), |rows| m.observe("y", Normal::new(mu, 1.0), rows.pick(y)));
    /// });
    /// let mu = model.fit_with(Advi::new(MeanField).batch_size(100))?.summary("mu")?;
    /// assert!((mu.mean - 2.0).abs() < 0.01);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn streamed<B: Send + Sync + 'static>(
        source: impl BatchSource<Batch = B> + 'a,
        closure: impl Fn(&Context, &B) + Send + Sync + 'a,
    ) -> Self {
        const NO_ROWS: &str = "a streamed model holds no rows to score or predict; make one with \
            `Model::new` on those rows";
        let on_window = move |m: &Context, window: Option<&Window>| match window
            .and_then(|window| window.downcast_ref())
        {
            Some(batch) => closure(m, batch),
            None => m.fail("m.rows", Problem::Shape(NO_ROWS.into())),
        };
        let erased = Mapped(source, |batch: B| Ok(Arc::new(batch) as Window));
        let (closure, source) = (Arc::new(on_window), Some(Arc::new(erased) as Source));
        Self { closure, source, ..Self::new(|_| {}) }
    }

    /// Makes the rows inside [`Context::rows`] this process's share of those of `team`. Every rank
    /// then makes the same calls, and gets the same fit. The example `many_ranks` shows how.
    #[must_use]
    pub fn among(mut self, team: &Team) -> Self {
        self.team = team.clone();
        self
    }

    pub(super) fn with_first_window(mut self) -> Result<Self, InputError> {
        if let Some(source) = &self.source {
            self.window = Some(read_first(&**source, FIRST_ROWS)?);
        }
        Ok(self)
    }

    /// This rank's part of the log density, of the rows that the model has at hand.
    pub(super) fn own_portion(&self) -> Portion<'static> {
        Portion { counts_shared: self.team.rank() == 0, ..Portion::ALL }
    }
}

impl LogJoint<'_> {
    pub(crate) fn team(&self) -> &Team {
        &self.model.team
    }

    pub(crate) fn is_streamed(&self) -> bool {
        self.model.source.is_some()
    }

    /// Whether one run of the closure does not see all the rows.
    pub(crate) fn is_spread(&self) -> bool {
        self.is_streamed() || self.team().ranks() > 1
    }

    pub(crate) fn share(&self) -> Share<'_, Window> {
        self.spread.extent.of(&*self.spread.source)
    }

    /// The sums of what `of` gives for each portion of the data: two arrays of these `lengths`.
    pub(super) fn pooled(
        &self,
        lengths: [usize; 2],
        of: impl Fn(Portion) -> Result<(Vec<f64>, Vec<f64>), Error>,
    ) -> Result<(Vec<f64>, Vec<f64>), Error> {
        if !self.is_spread() {
            return of(Portion::ALL);
        }
        let mut sums = vec![0.0; lengths[0] + lengths[1]];
        self.share().pass(|window, rows| {
            let counts_shared = self.team().rank() == 0 && rows.start == 0;
            if counts_shared || !rows.is_empty() {
                let parts = of(Portion { window: Some(window), counts_shared, ..Portion::ALL })?;
                let (first, second) = sums.split_at_mut(lengths[0]);
                add_scaled(first, 1.0, &parts.0);
                add_scaled(second, 1.0, &parts.1);
            }
            Ok::<_, Error>(())
        })?;
        self.team().sum(&mut sums)?;
        let second = sums.split_off(lengths[0]);
        Ok((sums, second))
    }

    /// The closure is spared an empty batch where there is any row to show it.
    pub(super) fn no_rows(&self) -> Portion<'static> {
        let stand_in = self.rows.filter(|&rows| rows > 0).map(|_| &[0][..]);
        Portion { rows: stand_in, scale: 0.0, ..Portion::ALL }
    }

    /// Visits each step of an epoch. The mean over the ranks of a step's estimates is unbiased.
    pub(crate) fn minibatches<R>(
        &self,
        epoch: Epoch,
        shuffle: &Rng,
        mut visit: impl FnMut(Portion) -> Result<ControlFlow<R>, Error>,
    ) -> Result<ControlFlow<R>, Error> {
        let ranks = self.team().ranks() as f64;
        if epoch.steps() == 1 && !self.is_streamed() {
            return visit(Portion { scale: ranks, ..Portion::ALL });
        }
        self.share().minibatches(epoch, shuffle, 0, |Minibatch { window, rows, scale }| {
            visit(match rows {
                [] => self.no_rows(),
                _ => Portion {
                    window: Some(window),
                    rows: Some(rows),
                    scale: ranks * scale,
                    ..Portion::ALL
                },
            })
        })
    }

    /// Agrees on a start, and checks every row, and that the rows are all that differs.
    pub(super) fn settle_spread(&mut self) -> Result<(), Error> {
        self.require_rows()?;
        if let Some(site) = self.signatures.iter().find(|site| site.in_rows && is_reported(site)) {
            let cause = "it has a value for each row, which rows that are streamed or on other \
                ranks cannot have; sum a latent site out, and drop a derived one";
            return Err(Problem::Shape(cause.into()).at(&site.name));
        }
        let shared = self.signatures.iter().filter(|site| !site.in_rows);
        self.team().require_same("its sites outside `m.rows`", Vec::from_iter(shared))?;
        let mut starts = self.team().gather(self.start.clone())?;
        starts.dedup();
        self.start = starts[0].clone();
        for start in starts.iter().filter(|_| starts.len() > 1) {
            let (value, gradient) = self.values_and_gradients(start)?;
            if value.iter().chain(&gradient).all(|x| x.is_finite()) {
                self.start = start.clone();
                break;
            }
        }

        if self.model.has_sound_rows {
            return Ok(());
        }
        let point = self.beside_start(&mut Rng::new(5));
        let marks = |window: Option<&Window>| {
            let sites = self.sites_in(Portion { window, ..Portion::ALL }, &point, false)?;
            Ok::<_, Error>(fingerprints(&sites, 1).concat())
        };
        let expected = self.team().gather(marks(None)?)?.swap_remove(0);
        self.share().pass(|window, rows| {
            let checked = self.check_window(window, rows.len()).and_then(|()| {
                let sites = self.signatures.iter().zip(marks(Some(window))?).zip(&expected);
                let mut differing = sites
                    .filter(|((site, found), expected)| !site.in_rows && !agree(found, expected));
                differing
                    .next()
                    .map_or(Ok(()), |((site, _), _)| Err(Problem::MixesRows.at(&site.name)))
            });
            checked.map_err(|error| match self.is_streamed() {
                true => Error::argument(
                    "source",
                    format!("fails in its batch of rows {rows:?}, at {error}"),
                ),
                false => error,
            })
        })
    }

    fn check_window(&self, window: &Window, rows: usize) -> Result<(), Error> {
        let latents = Latents::Points { values: &self.start, used: 0, recentrings: &[] };
        let portion = Portion { window: Some(window), ..Portion::ALL };
        let outcome = self.model.run_on(portion, 1, latents, Task::Check);
        let declared = outcome.rows.unwrap_or(0);
        require_signatures(&self.signatures, &outcome.into_sites()?, true)?;
        if declared != rows {
            let cause =
                format!("it declares {declared} rows for a batch of {rows}; give it the batch's");
            return Err(Problem::Shape(cause).at("m.rows"));
        }
        Ok(())
    }
}
