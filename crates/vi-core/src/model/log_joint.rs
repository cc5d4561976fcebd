//! A checked model as a function of unconstrained numbers.

use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;
use vi_stats::internal::Learnt;
use vi_stats::{Draws, Variable};

use super::placement::Placement;
use super::site::{Signature, Site, gradients, is_reported, require_signatures, totals};
use super::source::Spread;
use super::task::{GaussianTerm, Latents, Task};
use super::{Model, Portion};
use crate::fused::keep_freed_memory;
use crate::trace::Program;
use crate::{Device, Error, Untraced};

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
    pub(super) recentrings: Vec<Option<GaussianTerm>>,
    pub(super) start: Vec<f64>,
    pub(super) declared: Arc<[Learnt]>,
    /// Made on first use.
    pub(super) compiled: Arc<OnceLock<Result<Compiled, Untraced>>>,
    pub(super) draws_per_run: usize,
    /// Unless the CPU evaluates it.
    pub(super) placement: Option<Arc<Placement>>,
}

/// A traced closure.
#[derive(Debug)]
pub(super) struct Compiled {
    /// Gives the log density.
    pub density: Arc<Program>,
    /// Gives the latent and derived sites, end to end.
    pub reported: Program,
}

impl LogJoint<'_> {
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
        if let Some(placement) = &self.placement {
            return self.placed_values(placement, points);
        }
        let of = |portion: Portion| {
            if let Some((values, _)) = self.replayed(points, |all| &all.density, false)? {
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
        self.count_gradients(lengths[0]);
        if let Some(placement) = &self.placement {
            return self.evaluated_on(placement, points, true);
        }
        self.pooled(lengths, |portion| self.differentiated(portion, points))
    }

    pub(crate) fn count_gradients(&self, points: usize) {
        self.model.gradients.fetch_add(points, Ordering::Relaxed);
    }

    fn differentiated(
        &self,
        portion: Portion,
        points: &[f64],
    ) -> Result<(Vec<f64>, Vec<f64>), Error> {
        if let Some(both) = self.replayed(points, |all| &all.density, true)? {
            return Ok(both);
        }
        // A run holds the points, what they map to, and the gradients of both.
        keep_freed_memory(8 * points.len());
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
        /// Points are taken about this many numbers at a time, so that only the result is large.
        const PIECE: usize = 1 << 19;
        let reported = self.signatures.iter().filter(|signature| is_reported(signature));
        let count = self.count_points(points)?;
        let mut values =
            Vec::from_iter(reported.clone().map(|site| Vec::with_capacity(count * site.size())));
        for points in points.chunks((PIECE / self.dimension()).max(64) * self.dimension()) {
            // Every rank must get the same digits, and only some may have a trace.
            let is_alone = self.team().ranks() == 1;
            let replayed = is_alone.then(|| self.replayed(points, |all| &all.reported, false));
            let piece = match replayed.transpose()?.flatten() {
                Some((rows, _)) => self.split_reported(&rows),
                None => self.reported_by_closure(points)?,
            };
            values.iter_mut().zip(piece).for_each(|(all, piece)| all.extend(piece));
        }
        let variables = reported.zip(values).map(|(site, values)| self.variable(site, values));
        Ok(Draws::new(points.len() / self.dimension(), variables.collect())?)
    }

    /// The draws of a site, with its labels.
    pub(super) fn variable(
        &self,
        Signature { name, shape, .. }: &Signature,
        values: Vec<f64>,
    ) -> Variable {
        let variable = Variable::new(name, shape.clone(), values);
        match self.model.labels.iter().find(|(site, _)| site == name) {
            Some((_, labels)) => variable.with_labels(labels.clone()),
            None => variable,
        }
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

    pub(crate) fn sites_of_coordinates(&self) -> Vec<String> {
        self.owners().map(|(site, _)| site.name.clone()).collect()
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
        // A thread that waits within a device's run may take this one up.
        let run = |points: &[f64]| {
            Device::Cpu.enter(|| Ok(read(&sites(points)?, points.len() / self.dimension())))
        };
        let length = self.draws_per_run * self.dimension();
        if points.len() <= length {
            return points.chunks(length).map(run).collect();
        }
        // Collected first, so that the error returned is the earliest and not the quickest.
        points.par_chunks(length).map(run).collect::<Vec<_>>().into_iter().collect()
    }

    pub(super) fn count_points(&self, points: &[f64]) -> Result<usize, Error> {
        if self.dimension() == 0 {
            return Err(Error::NO_LATENTS);
        } else if !points.len().is_multiple_of(self.dimension()) {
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

    fn run<'b>(
        &'b self,
        points: &'b [f64],
        portion: Portion<'b>,
        task: Task<'b>,
    ) -> Result<Vec<Site>, Error> {
        self.run_of(points.len() / self.dimension(), points, portion, task)
    }

    pub(super) fn run_of<'b>(
        &'b self,
        draws: usize,
        points: &'b [f64],
        portion: Portion<'b>,
        task: Task<'b>,
    ) -> Result<Vec<Site>, Error> {
        let latents = Latents::Points { values: points, used: 0, recentrings: &self.recentrings };
        let sites = self.model.run_on(portion, draws, latents, task).into_sites()?;
        require_signatures(&self.signatures, &sites, portion.rows.is_some() || self.is_streamed())?;
        Ok(sites)
    }
}
