//! One run of a model's closure: what goes in and what comes out.

use std::panic::{AssertUnwindSafe, catch_unwind};

use vi_stats::simd::sum;
use vi_stats::{Draws, Rng};

use super::recentring::Anchor;
use super::{Context, Model, Parts, Portion};
use crate::error::panic_message;
use crate::{Batch, Data, Device, Error};

/// Where latent sites get their values.
#[allow(clippy::large_enum_variant, reason = "with the feature `wgpu`, any tensor is large")]
pub(super) enum Latents<'a> {
    /// Unconstrained values, uniform within `radius` of zero, for the sites that have no start.
    Random { rng: &'a mut Rng, radius: f64, starts: &'a [(String, Data)] },
    /// Unconstrained tensors, of which the sites so far have `used` some shared and local columns.
    Tensors { parts: Parts, used: [usize; 2] },
    /// Rows of unconstrained values, of which the sites so far have `used` the first columns.
    /// `anchors` is by the site's position, and may be short.
    Points { values: &'a [f64], used: usize, anchors: &'a [Option<Anchor>] },
    /// As `Points`, for the one point of a recording.
    Traced { used: usize, anchors: &'a [Option<Anchor>] },
    /// Constrained draws by name, at the positions `picks`.
    Saved { draws: &'a Draws, picks: &'a [usize], rows: RowLatents<'a> },
}

/// Where the latent sites inside `Context::rows` get their values, when the others are saved.
pub(super) enum RowLatents<'a> {
    Saved,
    /// Draws of their priors, in a run that predicts.
    Prior,
    /// As [`Latents::Points`].
    Free {
        values: &'a [f64],
        used: usize,
    },
    /// Unconstrained zeros, in a run that is not about the rows' observations and skips them.
    Zero,
}

/// What a run is for.
pub(super) enum Task<'a> {
    /// The terms of the log joint density.
    Density { with_gradient: bool },
    /// The same, tracked, with every check on data and every explanation of a failure.
    Check,
    /// The values of the latent and derived sites.
    Constrain,
    /// The log density of each unmasked observation.
    Pointwise,
    /// The terms of the rows' latents and factors, and if asked the log density of each of their
    /// unmasked observations, whatever it is.
    Rows { with_observations: bool, with_gradient: bool },
    /// New observations.
    Predict(&'a mut Rng),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Latent,
    Derived,
    Observed,
    Factor,
}

/// What stays the same about a site from run to run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Signature {
    pub name: String,
    pub role: Role,
    /// The shape of one draw.
    pub shape: Vec<usize>,
    /// Unconstrained numbers in one draw.
    pub free_size: usize,
    /// Whether it was declared inside `Context::rows`.
    pub in_rows: bool,
}

impl Signature {
    pub fn size(&self) -> usize {
        self.shape.iter().product()
    }
}

/// What one site gave in one run.
pub(super) struct Site {
    pub signature: Signature,
    /// The unconstrained values, in which the gradient is taken.
    pub free: Option<Batch>,
    /// For an observed site, what the task asked for.
    pub value: Option<Batch>,
    /// Arrays whose elements add to the log joint. Each has one row, or an equal share for each draw.
    pub terms: Vec<Batch>,
    /// In a tracked run, whether its prior has a scale that depends on other sites.
    pub is_hierarchical: bool,
    /// For [`Task::Rows`], that of a latent site's prior.
    pub mass: Mass,
    /// For [`Task::Rows`], what an observed site was given.
    pub observations: Option<Observations>,
}

/// What a prior integrates to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Mass {
    One,
    Unknown,
    Infinite,
}

pub(super) struct Observations {
    pub data: Batch,
    pub items: usize,
    /// The positions of those that count, unless all do.
    pub kept: Option<Vec<usize>>,
}

impl Site {
    pub fn new(name: &str, role: Role, shape: Vec<usize>) -> Self {
        let signature =
            Signature { name: name.to_owned(), role, shape, free_size: 0, in_rows: false };
        Self {
            signature,
            free: None,
            value: None,
            terms: Vec::new(),
            is_hierarchical: false,
            mass: Mass::One,
            observations: None,
        }
    }

    /// Adds this site's log density to each draw's total.
    pub fn add_terms_to(&self, totals: &mut [f64]) {
        for term in &self.terms {
            let values = term.values();
            let share = if term.draws() == 1 { values.len() } else { values.len() / totals.len() };
            for (total, part) in totals.iter_mut().zip(values.chunks(share.max(1)).cycle()) {
                *total += sum(part);
            }
        }
    }

    /// The value in each of `draws` draws, end to end.
    pub fn values(&self, draws: usize) -> Vec<f64> {
        self.value
            .as_ref()
            .map_or_else(Vec::new, |value| value.values().repeat(draws / value.draws()))
    }
}

/// The sites of a run, as far as it got, and its gravest error.
#[derive(Default)]
pub(super) struct Outcome {
    pub sites: Vec<Site>,
    /// How many rows it declared.
    pub rows: Option<usize>,
    pub error: Option<Error>,
}

impl Outcome {
    pub fn into_sites(self) -> Result<Vec<Site>, Error> {
        self.error.map_or(Ok(self.sites), Err)
    }

    /// Keeps the first error, unless only the new one is sure to recur at every point.
    pub fn fail(&mut self, error: Error) {
        if self.error.as_ref().is_none_or(|old| depends_on_point(old) && !depends_on_point(&error))
        {
            self.error = Some(error);
        }
    }
}

pub(super) fn depends_on_point(error: &Error) -> bool {
    matches!(error, Error::Site { problem, .. } if problem.depends_on_point())
}

impl Model<'_> {
    pub(super) fn run<'a>(&self, draws: usize, latents: Latents<'a>, task: Task<'a>) -> Outcome {
        self.run_on(Portion::ALL, draws, latents, task)
    }

    /// A run on a `portion` of the data. Only tensors take it to a device other than the CPU.
    pub(super) fn run_on<'a>(
        &self,
        portion: Portion<'a>,
        draws: usize,
        latents: Latents<'a>,
        task: Task<'a>,
    ) -> Outcome {
        let device = if matches!(latents, Latents::Tensors { .. }) {
            Device::current()
        } else {
            Device::Cpu
        };
        let is_traced = matches!(latents, Latents::Traced { .. });
        let context = Context::new(portion.rows, draws, latents, task);
        let closure = || (self.closure)(&context, portion.window.or(self.window.as_ref()));
        // Burn reports a wrong shape in the user's own arithmetic by panicking.
        let finished = catch_unwind(AssertUnwindSafe(|| {
            if is_traced { closure() } else { device.enter(closure) }
        }));
        let mut outcome = context.finish();
        if let Err(panic) = finished {
            let after = outcome.sites.last().map(|site| site.signature.name.clone());
            outcome.fail(Error::Closure { after, message: panic_message(&*panic) });
        }
        let uncounted = |site: &&mut Site| !(portion.counts_shared || site.signature.in_rows);
        outcome.sites.iter_mut().filter(uncounted).for_each(|site| site.terms.clear());
        outcome
    }
}

/// How many draws go into one run: enough to share the cost of each operation, and few enough for
/// the widest site to stay in cache, or at least in memory.
pub(super) fn draws_per_run<'s>(signatures: impl Iterator<Item = &'s Signature>) -> usize {
    let widest = signatures.map(Signature::size).max().unwrap_or(1).max(1);
    let in_cache = ((1 << 16) / widest).clamp(32, 1024) / 32 * 32;
    in_cache.min((1 << 24) / widest).max(1)
}
