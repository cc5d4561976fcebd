//! A model's closure as programs, where it can be traced and they give what Burn does.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::LogJoint;
use super::log_joint::{gradients, is_reported, require_signatures, totals};
use super::run::{Latents, Task};
use crate::arrays::pick;
use crate::trace::{Program, Trace, is_declined, record};
use crate::{Batch, Device, Error};

/// In a model with a larger site, or more parameters, arithmetic outweighs Burn's overhead.
const WIDEST_SITE: usize = 1 << 15;
const LARGEST_DIMENSION: usize = 1 << 12;
/// Above this cost, a program's spare lanes make it slower than Burn on fewer than `FEW` draws.
const DEAR: usize = 100_000;
const FEW: usize = 4;
/// A search for modes visits many overflowing draws. Those this far below the start's log density,
/// and that density's size again, have no weight in a fit, and are not worth a run of the closure.
const NEGLIGIBLE: f64 = 200.0;

#[derive(Debug)]
pub(super) struct Compiled {
    density: Program,
    reported: Program,
}

impl Compiled {
    /// Gives the log density.
    pub fn density(&self) -> &Program {
        &self.density
    }

    /// Gives the latent and derived sites, end to end.
    pub fn reported(&self) -> &Program {
        &self.reported
    }
}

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
        if !std::ptr::eq(program, &compiled.density) {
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
        // Not `get_or_init`: a thread that waited inside it could take up a task that needs it.
        if self.compiled.get().is_none() {
            drop(self.compiled.set(Device::Cpu.enter(|| self.compile())));
        }
        let compiled = self.compiled.get()?.as_ref();
        compiled.filter(|compiled| points >= FEW || compiled.density.cost <= DEAR)
    }

    /// Whether the closure was traced, so that it no longer runs for each batch of draws.
    /// `docs/models.md` says what prevents that.
    pub fn is_traced(&self) -> bool {
        self.programs(FEW).is_some()
    }

    fn compile(&self) -> Option<Compiled> {
        let is_wide = self.signatures.iter().any(|site| site.size() > WIDEST_SITE);
        let can_trace = self.model.is_traceable && !self.is_streamed() && self.rows != Some(0);
        if !can_trace || is_wide || self.dimension() > LARGEST_DIMENSION {
            return None;
        }
        let reported = self.signatures.iter().filter(|site| is_reported(site)).count();
        let dimension = self.dimension();
        let programs = |mut trace: Trace| {
            let density = trace.total(dimension, reported);
            (Compiled { density, reported: trace.elements(dimension, reported) }, trace)
        };
        let (programs, expected) =
            rayon::join(|| self.trace().map(programs), || Device::Cpu.enter(|| self.expected()));
        let ((mut compiled, mut trace), expected) = (programs?, expected?);
        let is_weighted = expected.weights.iter().any(|&weight| weight != 1.0);
        let weighted =
            is_weighted.then(|| trace.weighted_total(dimension, reported, &expected.weights));
        let agrees = self.agrees_near_start(&compiled, weighted.as_ref(), &expected)
            && (!trace.has_branches || self.agrees_far_from_start(&compiled.density));
        if self.model.is_being_fitted {
            compiled.density.negligible =
                Some(expected.level() - expected.level().abs() - NEGLIGIBLE);
        }
        agrees.then_some(compiled)
    }

    /// Its arrays are the latent and derived sites, and then the terms of the density.
    fn trace(&self) -> Option<Trace> {
        record(|| {
            let latents = Latents::Traced { used: 0, anchors: &self.anchors };
            let task = Task::Density { with_gradient: false };
            let sites =
                self.model.run_on(self.model.own_portion(), 1, latents, task).into_sites().ok()?;
            require_signatures(&self.signatures, &sites, false).ok()?;
            let reported = sites.iter().filter(|site| is_reported(&site.signature));
            let values = reported.flat_map(|site| &site.value);
            Some(
                values.chain(sites.iter().flat_map(|site| &site.terms)).map(Batch::clone).collect(),
            )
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
