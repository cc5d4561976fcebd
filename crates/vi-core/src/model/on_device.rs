//! The log density of any points, from a device, with the CPU as a check on it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use burn::tensor::Tensor;
use vi_stats::simd::sum;

use super::minibatch::total_of;
use super::placement::{Placement, Reference};
use super::site::{Signature, Site};
use super::{LogJoint, Portion};
use crate::arrays::{pick, read_all};
use crate::device::{guarded, with_batch_that_fits};
use crate::{Device, Error};

/// A run has as many draws as make this many numbers of its widest site, up to `MOST_DRAWS`.
const RUN_NUMBERS: usize = 1 << 22;
const MOST_DRAWS: usize = 4096;
/// The draws of a step by ADVI, at most, for which a batch size is advised.
const STEP_DRAWS: usize = 16;
/// Of any values that are asked for, the CPU repeats this many that are far out and as many others.
const SPOT_CHECKS: usize = 16;
/// A value may be off by the first, and by the second's share of its depth below the posterior's level.
const SPOT_TOLERANCE: (f64, f64) = (0.1, 1e-3);
/// The draws of a result at which the device's error is measured, which is then known to 6%.
const AUDITED: usize = 128;

type Evaluated = (Vec<f64>, Vec<f64>);
/// A total, arrays whose rows add up to it but for a constant, that constant, and the sites.
type Itemised = (Tensor<2>, Vec<Tensor<2>>, f64, Vec<Site>);

impl LogJoint<'_> {
    /// The same density, evaluated on `device`.
    pub(crate) fn on(
        &self,
        device: Device,
        reference: Option<Reference>,
    ) -> (Self, Arc<Placement>) {
        let widest = self.signatures.iter().map(Signature::size).fold(1, usize::max);
        let draws = if device == Device::Wgpu { (RUN_NUMBERS / widest).min(MOST_DRAWS) } else { 0 };
        let (draws_per_run, (counts, largest_error)) =
            (draws.max(self.draws_per_run).into(), Default::default());
        let placement =
            Arc::new(Placement { device, reference, draws_per_run, counts, largest_error });
        (Self { placement: Some(Arc::clone(&placement)), ..self.clone() }, placement)
    }

    pub(crate) fn is_placed(&self) -> bool {
        self.placement.is_some()
    }

    /// The same density on the CPU, in the coordinates of `other`.
    pub(crate) fn recentred_as(&self, other: &LogJoint) -> Self {
        let (recentrings, start) = (other.recentrings.clone(), other.start.clone());
        Self {
            recentrings,
            start,
            compiled: Arc::clone(&other.compiled),
            placement: None,
            ..self.clone()
        }
    }

    /// The device's results, and the CPU's wherever those are not finite: f32 overflows far sooner than f64.
    pub(super) fn evaluated_on(
        &self,
        placement: &Placement,
        points: &[f64],
        with_gradient: bool,
    ) -> Result<Evaluated, Error> {
        let (count, dimension) = (self.count_points(points)?, self.dimension());
        let of = |portion: Portion| self.in_device_runs(placement, portion, points, with_gradient);
        let (mut values, mut gradients) =
            self.pooled([count, if with_gradient { points.len() } else { 0 }], of)?;
        let offset = placement.reference.map_or(0.0, |reference| reference.offset);
        values.iter_mut().for_each(|value| *value += offset);

        let slopes =
            |at: usize| gradients.get(at * dimension..(at + 1) * dimension).map_or(0.0, sum);
        let failed =
            Vec::from_iter((0..count).filter(|&at| !(values[at] + slopes(at)).is_finite()));
        if !failed.is_empty() {
            let (exact, slopes) = self.exact(&pick(points, dimension, &failed), with_gradient)?;
            failed.iter().zip(exact).for_each(|(&at, value)| values[at] = value);
            for (&at, slopes) in failed.iter().zip(slopes.chunks_exact(dimension)) {
                gradients[at * dimension..][..dimension].copy_from_slice(slopes);
            }
        }
        placement.counts[0].fetch_add(count - failed.len(), Ordering::Relaxed);
        placement.counts[1].fetch_add(failed.len(), Ordering::Relaxed);
        Ok((values, gradients))
    }

    /// Values alone are what weights and checks are made of, and they may be far from where the
    /// device's error was measured. So some are repeated on the CPU, and all if one of those differs.
    pub(super) fn placed_values(
        &self,
        placement: &Placement,
        points: &[f64],
    ) -> Result<Vec<f64>, Error> {
        let (count, dimension) = (self.count_points(points)?, self.dimension());
        let Some(Reference { level, .. }) = placement.reference else {
            return Ok(self.evaluated_on(placement, points, false)?.0);
        };
        if count > 2 * SPOT_CHECKS {
            let (values, _) = self.evaluated_on(placement, points, false)?;
            let mut chosen = furthest(points, dimension);
            chosen.extend((0..SPOT_CHECKS).map(|at| at * count / SPOT_CHECKS));
            let (exact, _) = self.exact(&pick(points, dimension, &chosen), false)?;
            let agrees = |(&at, exact): (&usize, f64)| match exact.is_finite() {
                true => {
                    (values[at] - exact).abs()
                        <= SPOT_TOLERANCE.0 + SPOT_TOLERANCE.1 * (level - exact).abs()
                }
                false => !values[at].is_finite(),
            };
            if chosen.iter().zip(exact).all(agrees) {
                return Ok(values);
            }
        }
        placement.counts[1].fetch_add(count, Ordering::Relaxed);
        Ok(self.exact(points, false)?.0)
    }

    /// Measures the device's error at some of a result's `points`.
    pub(crate) fn audit(&self, points: &[f64]) -> Result<(), Error> {
        let Some(placement) = &self.placement else { return Ok(()) };
        let count = self.count_points(points)?;
        let chosen = Vec::from_iter((0..count).step_by(count.div_ceil(AUDITED).max(1)));
        let points = pick(points, self.dimension(), &chosen);
        let (found, exact) =
            (self.evaluated_on(placement, &points, false)?.0, self.exact(&points, false)?.0);
        let error = Reference::between(&found, &exact).error;
        placement.largest_error.fetch_max(error.to_bits(), Ordering::Relaxed);
        Ok(())
    }

    fn exact(&self, points: &[f64], with_gradient: bool) -> Result<Evaluated, Error> {
        let on_cpu = Self { placement: None, ..self.clone() };
        Device::Cpu.enter(|| match with_gradient {
            true => on_cpu.values_and_gradients(points),
            false => Ok((on_cpu.values(points)?, Vec::new())),
        })
    }

    fn in_device_runs(
        &self,
        placement: &Placement,
        portion: Portion,
        mut points: &[f64],
        with_gradient: bool,
    ) -> Result<Evaluated, Error> {
        let (mut values, mut gradients) = (Vec::new(), Vec::new());
        while !points.is_empty() {
            let draws = placement
                .draws_per_run
                .load(Ordering::Relaxed)
                .min(points.len() / self.dimension());
            let (first, rest) = points.split_at(draws * self.dimension());
            match guarded(placement.device, || self.device_run(portion, first, with_gradient)) {
                Ok(run) => {
                    values.extend(run.0);
                    gradients.extend(run.1);
                    points = rest;
                }
                Err(Error::DeviceMemory { .. }) if draws > 1 => {
                    placement.draws_per_run.fetch_min(draws / 2, Ordering::Relaxed);
                }
                Err(error) => return Err(self.with_advice(error, STEP_DRAWS, None)),
            }
        }
        Ok((values, gradients))
    }

    /// One run of the closure, and one wait for the device. The last sums are taken here, in f64.
    fn device_run(
        &self,
        portion: Portion,
        points: &[f64],
        with_gradient: bool,
    ) -> Result<Evaluated, Error> {
        let (dimension, draws) = (self.dimension(), points.len() / self.dimension());
        let (total, mut arrays, constant, sites) = itemised(|| {
            let sites =
                self.sites_in(Portion { is_placed: true, ..portion }, points, with_gradient)?;
            Ok((total_of(&sites, draws, 1.0), sites))
        })?;
        let (tape, lines) = (
            total.is_tracked().then(|| total.backward()),
            arrays.iter().map(|part| part.dims()[0]),
        );
        let (lines, mut columns, mut first) = (Vec::from_iter(lines), Vec::new(), 0);
        for Site { free, signature, .. } in sites {
            let leaf = free.map(|free| Tensor::<2>::from_dispatch(free.dispatch().clone()));
            let slopes = leaf.zip(tape.as_ref()).and_then(|(leaf, tape)| leaf.grad(tape));
            columns.extend(slopes.is_some().then_some(first..first + signature.free_size));
            arrays.extend(slopes);
            first += signature.free_size;
        }

        let mut arrays = read_all(arrays)?.into_iter();
        let (mut values, mut gradients) =
            (vec![constant; draws], vec![0.0; if with_gradient { points.len() } else { 0 }]);
        for (lines, part) in lines.into_iter().zip(&mut arrays) {
            let rows = part.chunks_exact(part.len() / lines).cycle();
            values.iter_mut().zip(rows).for_each(|(value, row)| *value += sum(row));
        }
        for (columns, slopes) in columns.into_iter().zip(arrays) {
            for (row, slopes) in
                gradients.chunks_exact_mut(dimension).zip(slopes.chunks_exact(columns.len()))
            {
                row[columns.clone()].copy_from_slice(slopes);
            }
        }
        Ok((values, gradients))
    }

    /// An error unless a GPU has room for a step with this many `draws`, on a batch or else on all rows.
    pub(crate) fn require_room(
        &self,
        draws: usize,
        batch_size: Option<usize>,
    ) -> Result<(), Error> {
        if Device::current() != Device::Wgpu {
            return Ok(());
        }
        let step = guarded(Device::Wgpu, || self.try_step(draws, batch_size));
        step.map_err(|error| self.with_advice(error, draws, batch_size))
    }

    fn with_advice(&self, error: Error, draws: usize, batch_size: Option<usize>) -> Error {
        let rows = batch_size.or(self.rows()).unwrap_or(0);
        with_batch_that_fits(error, rows, |size| self.try_step(draws, Some(size)))
    }

    /// A stream has fewer rows at hand than a batch may take, so they repeat.
    fn try_step(&self, draws: usize, batch_size: Option<usize>) -> Result<(), Error> {
        let sizes = batch_size.zip(self.rows.filter(|&count| count > 0));
        let rows = sizes.map(|(size, count)| Vec::from_iter((0..count).cycle().take(size)));
        self.estimate_at(&self.start.repeat(draws), rows.as_deref()).map(drop)
    }
}

fn itemised(
    run: impl FnOnce() -> Result<(Tensor<2>, Vec<Site>), Error>,
) -> Result<Itemised, Error> {
    #[cfg(feature = "wgpu")]
    if crate::device::has_kernels() {
        let (total, sum, sites) = crate::gpu::ledger::itemised(run)?;
        return Ok((total, sum.parts, sum.constant, sites));
    }
    run().map(|(total, sites)| (total.clone(), vec![total], 0.0, sites))
}

/// The positions of the points that lie furthest out in some coordinate, for its spread among them all.
fn furthest(points: &[f64], dimension: usize) -> Vec<usize> {
    let mut distances = vec![0.0_f64; points.len() / dimension];
    for coordinate in 0..dimension {
        let column = || points[coordinate..].iter().step_by(dimension);
        let centre = column().sum::<f64>() / distances.len() as f64;
        let spread = column().map(|x| (x - centre).abs()).sum::<f64>();
        for (distance, x) in distances.iter_mut().zip(column()) {
            *distance = distance.max((x - centre).abs() / spread);
        }
    }
    let mut order = Vec::from_iter(0..distances.len());
    order.sort_by(|&a, &b| distances[b].total_cmp(&distances[a]));
    order.truncate(SPOT_CHECKS);
    order
}
