//! A checked model as a function of unconstrained numbers.

use std::sync::{Arc, OnceLock};

use burn::tensor::Tensor;
use rayon::prelude::*;
use vi_stats::{Draws, Variable};

use super::compiled::Compiled;
use super::recentring::Anchor;
use super::run::{Latents, Outcome, Role, Signature, Site, Task, draws_per_run};
use super::spread::Spread;
use super::{Model, Portion, checks};
use crate::fused::sum_of_all;
use crate::{Batch, Error, Problem};

/// A model's log joint density, Jacobians included, on unconstrained numbers.
///
/// A *point* is [`dimension`](Self::dimension) numbers: each latent site's, in the model's order.
/// Every method takes any number of points, end to end. Where the density cannot be computed it is
/// -∞ or NaN, and the gradient means nothing.
///
/// ```
/// use vi_core::prelude::*;
///
/// let model = Model::new(|m| {
///     m.sample("rate", Exponential::new(1.0));
/// });
/// // With u = ln rate, the log density is u - exp(u).
/// let (values, gradients) = model.log_joint()?.values_and_gradients(&[0.0])?;
/// assert_eq!((values[0], gradients[0]), (-1.0, 0.0));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct LogJoint<'a> {
    pub(super) model: Model<'a>,
    /// As declared in a run on the rows at hand.
    pub(super) rows: Option<usize>,
    pub(super) spread: Spread<'a>,
    pub(super) signatures: Vec<Signature>,
    /// The positions of the sites whose prior's scale depends on other sites.
    pub(super) hierarchical: Vec<usize>,
    pub(super) anchors: Vec<Option<Anchor>>,
    pub(super) start: Vec<f64>,
    /// Made on first use; None if the closure cannot be traced.
    pub(super) compiled: Arc<OnceLock<Option<Compiled>>>,
    draws_per_run: usize,
}

impl<'a> LogJoint<'a> {
    pub(super) fn new(model: Model<'a>) -> Result<Self, Error> {
        let (Outcome { sites, rows, .. }, start) = checks::find_start(&model)?;
        let hierarchical =
            (0..sites.len()).filter(|&position| sites[position].is_hierarchical).collect();
        let signatures: Vec<Signature> = sites.into_iter().map(|site| site.signature).collect();
        let draws_per_run = draws_per_run(signatures.iter());
        let mut target = Self {
            spread: Spread::of(&model, rows)?,
            model,
            rows,
            signatures,
            hierarchical,
            anchors: Vec::new(),
            start,
            compiled: Arc::default(),
            draws_per_run,
        };
        checks::require_separate_draws(&target)?;
        target.require_separate_rows()?;
        target.check_labels()?;
        if target.is_spread() {
            target.settle_spread()?;
        }
        Ok(target)
    }

    /// The length of a point.
    pub fn dimension(&self) -> usize {
        self.start.len()
    }

    /// A point at which the density and its gradient are finite.
    pub fn start(&self) -> &[f64] {
        &self.start
    }

    /// The log density at each point.
    pub fn values(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        let of = |portion: Portion| {
            if let Some((values, _)) = self.replayed(points, Compiled::density, false)? {
                return Ok((values, Vec::new()));
            }
            let runs =
                self.in_runs(points, |points| self.sites_in(portion, points, false), totals)?;
            Ok((runs.concat(), Vec::new()))
        };
        Ok(self.pooled([self.count_points(points)?, 0], of)?.0)
    }

    /// The log density at each point, and the gradients, laid out like the points.
    pub fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let lengths = [self.count_points(points)?, points.len()];
        self.pooled(lengths, |portion| self.differentiated(portion, points))
    }

    fn differentiated(
        &self,
        portion: Portion,
        points: &[f64],
    ) -> Result<(Vec<f64>, Vec<f64>), Error> {
        if let Some(both) = self.replayed(points, Compiled::density, true)? {
            return Ok(both);
        }
        let runs = self.in_runs(
            points,
            |points| self.sites_in(portion, points, true),
            |sites, draws| (totals(sites, draws), gradients(sites, draws)),
        )?;
        let joined = runs.into_iter().reduce(|mut all, (values, gradients)| {
            all.0.extend(values);
            all.1.extend(gradients);
            all
        });
        Ok(joined.unwrap_or_default())
    }

    /// The latent and derived sites at each point, on their own scales.
    pub fn constrain(&self, points: &[f64]) -> Result<Draws, Error> {
        // Every rank must get the same digits, and only some may have a trace.
        let is_alone = self.team().ranks() == 1;
        let replayed = is_alone.then(|| self.replayed(points, Compiled::reported, false));
        self.count_points(points)?;
        let values = match replayed.transpose()?.flatten() {
            Some((rows, _)) => self.split_reported(&rows),
            None => self.reported_by_closure(points)?,
        };
        let reported = self.signatures.iter().filter(|signature| is_reported(signature));
        let variables = reported.zip(values).map(|(Signature { name, shape, .. }, values)| {
            let variable = Variable::new(name, shape.clone(), values);
            match self.model.labels.iter().find(|(site, _)| site == name) {
                Some((_, labels)) => variable.with_labels(labels.clone()),
                None => variable,
            }
        });
        Ok(Draws::new(points.len() / self.dimension(), variables.collect())?)
    }

    /// The draws of each latent and derived site.
    fn reported_by_closure(&self, points: &[f64]) -> Result<Vec<Vec<f64>>, Error> {
        // Rows that report nothing need not be visited.
        let by_row = self.signatures.iter().any(|site| site.in_rows && is_reported(site));
        let rows = (!by_row && self.rows.is_some_and(|rows| rows > 2)).then_some(&[0, 1][..]);
        let runs = self.in_runs(
            points,
            |points| self.run(points, Portion { rows, ..Portion::ALL }, Task::Constrain),
            |sites, draws| {
                let reported = sites.iter().filter(|site| is_reported(&site.signature));
                reported.map(|site| site.values(draws)).collect::<Vec<_>>()
            },
        )?;
        let site =
            |position: usize| Vec::from_iter(runs.iter().map(|run| &run[position][..])).concat();
        Ok((0..self.signatures.iter().filter(|site| is_reported(site)).count()).map(site).collect())
    }

    /// The site of each coordinate of a point, and the coordinate's position in it.
    fn owners(&self) -> impl Iterator<Item = (&Signature, usize)> {
        self.signatures.iter().flat_map(|site| (0..site.free_size).map(move |at| (site, at)))
    }

    /// The name of the site that owns this coordinate, or the element's own if it has a label.
    pub(crate) fn site_of(&self, coordinate: usize) -> &str {
        let Some((site, at)) = self.owners().nth(coordinate) else { return "" };
        let mut labels = self.model.aliases.iter().chain(&self.model.labels);
        let labels = labels.find(|(name, own)| *name == site.name && own.len() == site.free_size);
        labels.map_or(&site.name, |(_, labels)| &labels[at])
    }

    /// For each coordinate, whether the model is known to be concave in it.
    pub(crate) fn concave_coordinates(&self) -> Vec<bool> {
        self.owners().map(|(site, _)| self.model.concave.contains(&site.name)).collect()
    }

    pub(super) fn in_runs<T: Send>(
        &self,
        points: &[f64],
        sites: impl Fn(&[f64]) -> Result<Vec<Site>, Error> + Sync,
        read: impl Fn(&[Site], usize) -> T + Sync,
    ) -> Result<Vec<T>, Error> {
        let run = |points: &[f64]| Ok(read(&sites(points)?, points.len() / self.dimension()));
        let length = self.draws_per_run * self.dimension();
        if points.len() <= length {
            return points.chunks(length).map(run).collect();
        }
        // Collected first, so that the error returned is the earliest and not the quickest.
        points.par_chunks(length).map(run).collect::<Vec<_>>().into_iter().collect()
    }

    pub(super) fn count_points(&self, points: &[f64]) -> Result<usize, Error> {
        if !points.len().is_multiple_of(self.dimension()) {
            let cause =
                format!("has {} numbers; give {} for each point", points.len(), self.dimension());
            return Err(Error::argument("points", cause));
        }
        Ok(points.len() / self.dimension())
    }

    pub(super) fn sites(&self, points: &[f64], with_gradient: bool) -> Result<Vec<Site>, Error> {
        self.sites_in(Portion::ALL, points, with_gradient)
    }

    pub(super) fn sites_in(
        &self,
        portion: Portion,
        points: &[f64],
        with_gradient: bool,
    ) -> Result<Vec<Site>, Error> {
        self.run(points, portion, Task::Density { with_gradient })
    }

    fn run(&self, points: &[f64], portion: Portion, task: Task) -> Result<Vec<Site>, Error> {
        let latents = Latents::Points { values: points, used: 0, anchors: &self.anchors };
        let draws = points.len() / self.dimension();
        let sites = self.model.run_on(portion, draws, latents, task).into_sites()?;
        require_signatures(&self.signatures, &sites, portion.rows.is_some() || self.is_streamed())?;
        Ok(sites)
    }

    fn check_labels(&self) -> Result<(), Error> {
        for (site, labels) in &self.model.labels {
            let mut reported = self.signatures.iter().filter(|signature| is_reported(signature));
            let cause = match reported
                .find(|signature| signature.name == *site)
                .map(Signature::size)
            {
                None => "it has labels, but no latent or derived site has this name; correct it"
                    .to_owned(),
                Some(size) if size == labels.len() => continue,
                Some(size) => {
                    format!("it has {} labels for {size} elements; give one for each", labels.len())
                }
            };
            return Err(Problem::Shape(cause).at(site));
        }
        Ok(())
    }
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
    let dimension: usize = sites.iter().map(|site| site.signature.free_size).sum();
    let mut gradients = vec![0.0; draws * dimension];
    let terms: Vec<&Batch> =
        sites.iter().flat_map(|site| &site.terms).filter(|term| term.is_tracked()).collect();
    if terms.is_empty() {
        return gradients;
    }
    let mut tape = sum_of_all(&terms).into_tensor::<1>().backward();
    let mut offset = 0;
    for site in sites {
        let size = site.signature.free_size;
        let free: Option<Tensor<2>> = site.free.clone().map(Batch::into_tensor);
        if let Some(gradient) = free.and_then(|free| free.grad_remove(&mut tape)) {
            let gradient = Batch::from(gradient).values();
            for (row, part) in
                gradients.chunks_exact_mut(dimension).zip(gradient.chunks_exact(size))
            {
                row[offset..offset + size].copy_from_slice(part);
            }
        }
        offset += size;
    }
    gradients
}
