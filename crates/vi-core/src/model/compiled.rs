//! A model's closure as programs, where it can be traced and they give what Burn does.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::log_joint::{Compiled, LogJoint};
use super::site::{gradients, is_reported, require_signatures, totals};
use super::task::{Latents, Task};
use crate::arrays::pick;
use crate::trace::{Detail, Program, Trace, is_declined, record};
use crate::{Device, Error, Obstacle, Untraced};

/// In a model with a larger site, or more parameters, arithmetic outweighs Burn's overhead.
const WIDEST_SITE: usize = 1 << 15;
const LARGEST_DIMENSION: usize = 1 << 12;
/// Above this cost, a program's spare lanes make it slower than Burn on fewer than `FEW_DRAWS` draws.
const COSTLY_PROGRAM: usize = 100_000;
const FEW_DRAWS: usize = 4;
/// A search for modes visits many overflowing draws. Those this far below the start's log density,
/// and that density's size again, have no weight in a fit, and are not worth a run of the closure.
const NEGLIGIBLE: f64 = 200.0;

/// A program's outputs, and the gradients of the first.
type Replay = (Vec<f64>, Vec<f64>);

impl LogJoint<'_> {
    /// What the `chosen` program gives at `points`, or None if the closure must run instead. It
    /// runs here for the densities that the program declines.
    pub(super) fn replayed(
        &self,
        points: &[f64],
        chosen: fn(&Compiled) -> &Program,
        with_gradient: bool,
    ) -> Result<Option<Replay>, Error> {
        let count = self.count_points(points)?;
        let Some(compiled) = self.programs(count) else {
            return Ok(None);
        };
        let (program, dimension) = (chosen(compiled), self.dimension());
        // If a user's `RowFunction` panics, the closure meets that too, and names the place.
        let Ok((mut outputs, mut slopes)) =
            catch_unwind(AssertUnwindSafe(|| program.run(points, with_gradient)))
        else {
            return Ok(None);
        };
        let width = outputs.len() / count.max(1);
        let declined = Vec::from_iter((0..count).filter(|draw| is_declined(outputs[draw * width])));
        if declined.is_empty() {
            return Ok(Some((outputs, slopes)));
        }
        if !std::ptr::eq(program, &*compiled.density) {
            return Ok(None);
        }
        let runs = self.in_runs(
            &pick(points, dimension, &declined),
            |points| self.sites_in(self.model.own_portion(), points, with_gradient),
            |sites, draws| (totals(sites, draws), with_gradient.then(|| gradients(sites, draws))),
        )?;
        for (&draw, &value) in declined.iter().zip(runs.iter().flat_map(|run| &run.0)) {
            outputs[draw] = value;
        }
        let rows = runs.iter().flat_map(|run| &run.1).flat_map(|run| run.chunks_exact(dimension));
        for (&draw, row) in declined.iter().zip(rows) {
            slopes[draw * dimension..][..dimension].copy_from_slice(row);
        }
        Ok(Some((outputs, slopes)))
    }

    /// The programs, if there are any and they suit this many `points`.
    fn programs(&self, points: usize) -> Option<&Compiled> {
        self.compiled()
            .ok()
            .filter(|compiled| points >= FEW_DRAWS || compiled.density.cost <= COSTLY_PROGRAM)
    }

    fn compiled(&self) -> Result<&Compiled, &Untraced> {
        // Not `get_or_init`: a thread that waited inside it could take up a task that needs it.
        if self.compiled.get().is_none() {
            let compiled = Device::Cpu.enter(|| self.compile(Detail::Quickest));
            drop(self.compiled.set(compiled.map(|(compiled, _)| compiled)));
        }
        self.compiled.wait().as_ref()
    }

    /// Whether the closure was traced, so that it no longer runs for each batch of draws.
    /// [`tracing`](Self::tracing) says why not.
    pub fn is_traced(&self) -> bool {
        self.compiled().is_ok()
    }

    /// Traces the closure, unless that has been tried, and says what prevented it.
    ///
    /// ```
    /// use vi_core::Obstacle;
    /// use vi_core::prelude::*;
    ///
    /// let model = Model::new(|m| m.factor("bump", m.sample("x", Normal::new(0.0, 1.0)).erf()));
    /// let why = model.log_joint()?.tracing().unwrap_err();
    /// assert_eq!(why.obstacle, Obstacle::Operation("erf".into()));
    /// assert_eq!(why.site.as_deref(), Some("bump"));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn tracing(&self) -> Result<(), Untraced> {
        self.compiled().map(drop).map_err(Clone::clone)
    }

    /// What a fit says, if it wanted a trace and got none. Ranks may differ in that, and their fits
    /// must not.
    pub(super) fn tracing_note(&self) -> Option<String> {
        self.compiled.get()?.as_ref().err()?.note().filter(|_| self.team().ranks() == 1)
    }

    pub(super) fn compile(&self, detail: Detail) -> Result<(Compiled, Trace), Untraced> {
        let room = detail.room(self.signatures.len());
        let wide = self.signatures.iter().find(|site| site.size() > room * WIDEST_SITE);
        if !self.model.is_traceable {
            return Err(Obstacle::TurnedOff.near(None));
        } else if self.is_streamed() || self.rows == Some(0) {
            return Err(Obstacle::RowsNotHeld.near(None));
        } else if wide.is_some() || self.dimension() > room * LARGEST_DIMENSION {
            return Err(Obstacle::TooLarge.near(wide.map(|site| site.name.as_str())));
        }
        let reported = self.signatures.iter().filter(|site| is_reported(site)).count();
        let dimension = self.dimension();
        let programs = |mut trace: Trace| {
            let density = Arc::new(trace.total(dimension, reported));
            (Compiled { density, reported: trace.elements(dimension, reported) }, trace)
        };
        let (programs, expected) = rayon::join(
            || self.trace(detail).map(programs),
            || Device::Cpu.enter(|| self.expected()),
        );
        let ((mut compiled, mut trace), expected) = (programs?, expected.map_err(failure)?);
        let is_weighted = expected.weights.iter().any(|&weight| weight != 1.0);
        let weighted =
            is_weighted.then(|| trace.weighted_total(dimension, reported, &expected.weights));
        let disagreement = |site| Untraced {
            operations: Some(trace.operations),
            ..Obstacle::Disagreement.near(site)
        };
        self.compare_near_start(&compiled, weighted.as_ref(), &expected).map_err(disagreement)?;
        if trace.has_branches {
            self.compare_far_from_start(&compiled.density).map_err(disagreement)?;
        }
        if self.model.is_being_fitted
            && let Some(density) = Arc::get_mut(&mut compiled.density)
        {
            density.negligible = Some(expected.level() - expected.level().abs() - NEGLIGIBLE);
        }
        Ok((compiled, trace))
    }

    /// Its arrays are the latent and derived sites, and then the terms of the density.
    fn trace(&self, detail: Detail) -> Result<Trace, Untraced> {
        record(detail, || {
            let latents = Latents::Traced { used: 0, recentrings: &self.recentrings };
            let task = Task::Density { with_gradient: false };
            let mut outcome = self.model.run_on(self.model.own_portion(), 1, latents, task);
            if let Some(obstacle) = outcome.obstacle.take() {
                return Err(obstacle.near(outcome.error.as_ref().and_then(Error::site)));
            }
            let sites = outcome.into_sites().map_err(failure)?;
            require_signatures(&self.signatures, &sites, false).map_err(failure)?;
            let reported = sites.iter().filter(|site| is_reported(&site.signature));
            let values =
                reported.flat_map(|site| site.value.iter().map(move |value| (site, value)));
            let terms =
                sites.iter().flat_map(|site| site.terms.iter().map(move |term| (site, term)));
            Ok(values
                .chain(terms)
                .map(|(site, array)| (site.signature.name.clone(), array.clone()))
                .collect())
        })
    }

    /// The draws of each latent and derived site, from rows that hold them all.
    pub(super) fn split_reported(&self, rows: &[f64]) -> Vec<Vec<f64>> {
        let sizes = self.signatures.iter().filter(|site| is_reported(site)).map(|site| site.size());
        let (width, mut first): (usize, _) = (sizes.clone().sum(), 0);
        let site = |size: usize| {
            let (start, rows) = (first, rows.chunks_exact(width));
            first += size;
            if size == 1 {
                return rows.map(|row| row[start]).collect();
            }
            let mut values = Vec::with_capacity(rows.len() * size);
            rows.for_each(|row| values.extend(&row[start..start + size]));
            values
        };
        sizes.map(site).collect()
    }
}

fn failure(error: Error) -> Untraced {
    Obstacle::Failure(error.to_string()).near(error.site())
}
