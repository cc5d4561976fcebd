//! A model and its settings.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use vi_runtime::Team;
use vi_stats::internal::Learnt;

use super::Context;
use super::source::{Source, Window};
use crate::Data;
use crate::structure::Structure;

type Closure<'a> = Arc<dyn Fn(&Context, Option<&Window>) + Send + Sync + 'a>;

/// A Bayesian model: a closure that declares its sites on a [`Context`].
///
/// The closure may run many times, on a batch of draws each time. It may borrow its data.
///
/// ```
/// use vi_core::prelude::*;
///
/// let counts = [3, 1, 4, 1, 5];
/// let model = Model::new(|m| {
///     let rate = m.sample("rate", Gamma::new(2.0, 1.0));
///     m.observe("counts", Poisson::new(rate), counts);
/// });
/// let rate = model.fit()?.summary("rate")?;
/// assert!((rate.mean - 16.0 / 6.0).abs() < 0.05);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Model<'a> {
    pub(super) closure: Closure<'a>,
    /// Of a streamed model; once it is checked, `window` has the first rows.
    pub(super) source: Option<Source<'a>>,
    pub(super) window: Option<Window>,
    pub(super) team: Team,
    pub(super) labels: Vec<(String, Vec<String>)>,
    pub(super) starts: Vec<(String, Data)>,
    /// The sites that were declared `concave_in`.
    pub(super) concave: Vec<String>,
    /// What reasons call the coordinates of a site, in place of its labels.
    pub(super) aliases: Vec<(String, Vec<String>)>,
    pub(super) structure: Option<Arc<dyn Structure>>,
    pub(super) has_sound_rows: bool,
    pub(super) is_traceable: bool,
    pub(super) is_being_fitted: bool,
    /// Unless it is to be found out.
    pub(super) has_new_rows: Option<bool>,
    /// Values in place of the starts of its point parameters and modules, and whether they stay.
    pub(super) learnt: Arc<[Learnt]>,
    pub(super) is_learnt_held: bool,
    pub(super) has_jacobians: bool,
    pub(super) gradients: Arc<AtomicUsize>,
}

impl<'a> Model<'a> {
    /// Wraps the closure. Nothing runs, and nothing is checked, until the model is used.
    pub fn new(closure: impl Fn(&Context) + Send + Sync + 'a) -> Self {
        Self {
            closure: Arc::new(move |m, _| closure(m)),
            source: None,
            window: None,
            team: Team::default(),
            labels: Vec::new(),
            starts: Vec::new(),
            concave: Vec::new(),
            aliases: Vec::new(),
            structure: None,
            has_sound_rows: false,
            is_traceable: true,
            is_being_fitted: false,
            has_new_rows: None,
            learnt: Arc::default(),
            is_learnt_held: false,
            has_jacobians: true,
            gradients: Arc::default(),
        }
    }

    /// At how many points its gradient has been taken so far, by it and its clones. A minibatch counts
    /// as one. The sparse fit of a large model also does work that this does not show.
    pub fn gradients_taken(&self) -> usize {
        self.gradients.load(Ordering::Relaxed)
    }

    /// Names the elements of a latent or derived site in results, in place of `site[1]` and so on.
    #[must_use]
    pub fn with_labels(
        mut self,
        site: &str,
        labels: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.labels.retain(|(other, _)| other != site);
        self.labels.push((site.to_owned(), labels.into_iter().map(Into::into).collect()));
        self
    }

    /// Starts fits with the latent `site` at these values, on its own scale and row-major.
    ///
    /// A start matters where the posterior has many modes, as that of a mixture does.
    #[must_use]
    pub fn with_start(mut self, site: &str, values: impl Into<Data>) -> Self {
        self.starts.retain(|(other, _)| other != site);
        self.starts.push((site.to_owned(), values.into()));
        self
    }

    /// Promises that the log density is concave in this latent site, whatever the others are. That
    /// spares a large model the search for modes along it. Not part of the stable API.
    #[doc(hidden)]
    #[must_use]
    pub fn concave_in(mut self, site: &str) -> Self {
        self.concave.push(site.to_owned());
        self
    }

    /// Has reasons call the coordinates of a latent site by the names of what they mostly stand for.
    /// Not part of the stable API.
    #[doc(hidden)]
    #[must_use]
    pub fn with_aliases(mut self, site: &str, names: Vec<String>) -> Self {
        self.aliases.push((site.to_owned(), names));
        self
    }

    /// States the structure of its points, in place of what a trace would show. Not part of the stable API.
    #[doc(hidden)]
    #[must_use]
    pub fn with_structure(mut self, structure: Arc<dyn Structure>) -> Self {
        self.structure = Some(structure);
        self
    }

    /// Promises that every streamed row has been checked, and that the other sites are the same for all,
    /// which spares a pass. Not part of the stable API.
    #[doc(hidden)]
    #[must_use]
    pub fn with_sound_rows(mut self) -> Self {
        self.has_sound_rows = true;
        self
    }

    /// Whether a small model's closure may be traced once and replayed, which is much faster (yes).
    /// Turn it off if the closure must itself run for every batch of draws, or takes a lock: a
    /// trace that cannot go on unwinds through the closure.
    #[must_use]
    pub fn with_tracing(mut self, on: bool) -> Self {
        self.is_traceable = on;
        self
    }

    /// Says whether the rows of [`Context::rows`] are new to the posterior that they are predicted
    /// from, so that their latents are unknown. By default they are, unless they hold the fitted
    /// data. Say `false` for other measurements of the fitted rows.
    #[must_use]
    pub fn with_new_rows(mut self, are_new: bool) -> Self {
        self.has_new_rows = Some(are_new);
        self
    }
}

impl fmt::Debug for Model<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model").finish_non_exhaustive()
    }
}
