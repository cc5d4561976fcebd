//! A model's closure as programs, where it can be traced and they give what Burn does.

use std::panic::{AssertUnwindSafe, catch_unwind};

use vi_stats::Rng;

use super::LogJoint;
use super::log_joint::{gradients, is_reported, require_signatures, totals};
use super::run::{Latents, Task};
use crate::trace::{Program, Term, record};
use crate::{Batch, Device, Error};

/// In a model with a larger site, or more parameters, arithmetic outweighs Burn's overhead.
const WIDEST_SITE: usize = 1 << 15;
const LARGEST_DIMENSION: usize = 1 << 12;
/// Above this cost, a program's spare lanes make it slower than Burn on fewer than `FEW` draws.
const DEAR: usize = 100_000;
const FEW: usize = 4;
/// Points at which the programs are compared with Burn.
const PROBES: usize = 2;
/// Of the largest number compared. Burn rounds a scalar divisor to f32 in its gradients.
const IN_VALUES: f64 = 1e-9;
const IN_GRADIENTS: f64 = 1e-6;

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

/// What Burn gives at the probes.
struct Expected {
    values: Vec<f64>,
    slopes: Vec<f64>,
    reported: Vec<Vec<f64>>,
}

/// A program's outputs, and the gradients of the first.
type Replay = (Vec<f64>, Vec<f64>);

impl LogJoint<'_> {
    /// What the `chosen` program gives at `points`, or None if the closure must run instead.
    pub(super) fn replayed(
        &self,
        points: &[f64],
        chosen: fn(&Compiled) -> &Program,
        with_gradient: bool,
    ) -> Result<Option<Replay>, Error> {
        let Some(program) = self.programs(self.count_points(points)?).map(chosen) else {
            return Ok(None);
        };
        // If a user's `RowFunction` panics, the closure meets that too, and names the place.
        Ok(catch_unwind(AssertUnwindSafe(|| program.run(points, with_gradient))).ok())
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
        let mut rng = Rng::new(4);
        let points = Vec::from_iter((0..PROBES).flat_map(|_| self.beside_start(&mut rng)));
        let (compiled, expected) =
            rayon::join(|| self.trace(), || Device::Cpu.enter(|| self.by_burn(&points)));
        let (compiled, expected) = (compiled?, expected?);
        self.agrees(&compiled, &points, &expected).then_some(compiled)
    }

    fn trace(&self) -> Option<Compiled> {
        let (mut graph, arrays) = record(|| {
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
        })?;
        let (reported, terms) =
            arrays.split_at(self.signatures.iter().filter(|site| is_reported(site)).count());
        let [reported, terms] = [reported, terms].map(|arrays| {
            arrays.iter().flat_map(|array| &*array.terms).copied().collect::<Vec<Term>>()
        });
        let total = graph.sum(&terms);
        let [density, reported] = [&[total], &reported[..]]
            .map(|outputs| Program::new(&graph, self.dimension(), outputs));
        Some(Compiled { density, reported })
    }

    fn by_burn(&self, points: &[f64]) -> Option<Expected> {
        let sites = self.sites_in(self.model.own_portion(), points, true).ok()?;
        let reported = sites.iter().filter(|site| is_reported(&site.signature));
        let reported = reported.map(|site| site.values(PROBES)).collect();
        Some(Expected {
            values: totals(&sites, PROBES),
            slopes: gradients(&sites, PROBES),
            reported,
        })
    }

    /// A trace cannot see everything that a closure may do, such as stopping a gradient.
    fn agrees(&self, compiled: &Compiled, points: &[f64], expected: &Expected) -> bool {
        let agree = |found: &[f64], expected: &[f64], tolerance: f64| {
            let largest = expected.iter().fold(1.0, |largest: f64, x| largest.max(x.abs()));
            let near = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * largest;
            largest.is_finite()
                && found.len() == expected.len()
                && found.iter().zip(expected).all(near)
        };
        let (values, slopes) = compiled.density.run(points, true);
        let reported = self.split_reported(&compiled.reported.run(points, false).0);
        agree(&values, &expected.values, IN_VALUES)
            && reported.iter().zip(&expected.reported).all(|(a, b)| agree(a, b, IN_VALUES))
            && agree(&slopes, &expected.slopes, IN_GRADIENTS)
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
