//! What comes out of one run of a model's closure.

use burn::tensor::{Gradients, Tensor};
use vi_math::simd::sum;
use vi_stats::internal::Learnt;

use crate::fused::sum_of_all;
use crate::{Batch, Error, Obstacle, Problem};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Latent,
    Derived,
    Observed,
    Factor,
    /// It is summed out, and has the terms of the sites within it.
    Discrete,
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
    /// Where supports are compared, some points of its own.
    pub images: Vec<Vec<f64>>,
    /// Whether a guide's site may have the model's elements in another shape.
    pub is_reshaped: bool,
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
            images: Vec::new(),
            is_reshaped: false,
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
    /// Its point parameters and modules, in a run that checks or declares.
    pub learnt: Vec<Learnt>,
    pub error: Option<Error>,
    /// What ended a recording.
    pub obstacle: Option<Obstacle>,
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

/// How many draws go into one run: enough to share the cost of each operation, and few enough for
/// the widest site to stay in cache, or at least in memory.
pub(super) fn draws_per_run<'s>(signatures: impl Iterator<Item = &'s Signature>) -> usize {
    let widest = signatures.map(Signature::size).max().unwrap_or(1).max(1);
    let in_cache = ((1 << 16) / widest).clamp(32, 1024) / 32 * 32;
    in_cache.min((1 << 24) / widest).max(1)
}

pub(super) fn is_reported(signature: &Signature) -> bool {
    matches!(signature.role, Role::Latent | Role::Derived)
}

/// An error unless a run declared the sites that an earlier one did. In a minibatch, those of the
/// rows have other sizes.
pub(super) fn require_signatures(
    expected: &[Signature],
    sites: &[Site],
    is_minibatch: bool,
) -> Result<(), Error> {
    let same = |(a, b): (&Signature, &Signature)| {
        a == b || (is_minibatch && a.in_rows && b.in_rows && a.name == b.name && a.role == b.role)
    };
    for position in 0..expected.len().max(sites.len()) {
        let (expected, found) =
            (expected.get(position), sites.get(position).map(|site| &site.signature));
        if let Some(signature) =
            found.or(expected).filter(|_| !expected.zip(found).is_some_and(same))
        {
            return Err(Problem::ChangedStructure.at(&signature.name));
        }
    }
    Ok(())
}

pub(super) fn totals(sites: &[Site], draws: usize) -> Vec<f64> {
    let mut totals = vec![0.0; draws];
    sites.iter().for_each(|site| site.add_terms_to(&mut totals));
    totals
}

/// The gradient of the sum over draws, which is each draw's own since draws do not mix.
pub(super) fn gradients(sites: &[Site], draws: usize) -> Vec<f64> {
    let terms: Vec<&Batch> =
        sites.iter().flat_map(|site| &site.terms).filter(|term| term.is_tracked()).collect();
    let mut tape = (!terms.is_empty()).then(|| sum_of_all(&terms).into_tensor::<1>().backward());
    gradients_on(tape.as_mut(), sites, draws)
}

/// The gradients in the sites' unconstrained values that a `tape` has.
pub(super) fn gradients_on(tape: Option<&mut Gradients>, sites: &[Site], draws: usize) -> Vec<f64> {
    let dimension: usize = sites.iter().map(|site| site.signature.free_size).sum();
    let Some(tape) = tape else { return vec![0.0; draws * dimension] };
    let of_site = |site: &Site| {
        let free: Option<Tensor<2>> = site.free.clone().map(Batch::into_tensor);
        let gradient = free.and_then(|free| free.grad_remove(tape));
        (site.signature.free_size, gradient.map(|gradient| Batch::from(gradient).values()))
    };
    let parts =
        Vec::from_iter(sites.iter().filter(|site| site.signature.free_size > 0).map(of_site));
    let mut gradients = Vec::with_capacity(draws * dimension);
    for draw in 0..draws {
        for (size, part) in &parts {
            match part.as_ref().and_then(|part| part.get(draw * size..(draw + 1) * size)) {
                Some(own) => gradients.extend_from_slice(own),
                None => gradients.resize(gradients.len() + size, 0.0),
            }
        }
    }
    gradients
}

/// For each site and draw: its log density, then its value.
pub(super) fn fingerprints(sites: &[Site], draws: usize) -> Vec<Vec<Vec<f64>>> {
    let of_site = |site: &Site| {
        let mut totals = vec![0.0; draws];
        site.add_terms_to(&mut totals);
        let values = site.values(draws);
        let size = values.len() / draws;
        (0..draws).map(|draw| [&[totals[draw]], &values[draw * size..][..size]].concat()).collect()
    };
    sites.iter().map(of_site).collect()
}

/// Far above rounding, which differs between batch sizes, and far below any real dependence.
const AGREEMENT: f64 = 1e-7;

pub(super) fn agree(left: &[f64], right: &[f64]) -> bool {
    left.iter().zip(right).all(|(a, b)| {
        a == b
            || (a.is_nan() && b.is_nan())
            || (a - b).abs() <= AGREEMENT * (1.0 + a.abs().min(b.abs()))
    })
}
