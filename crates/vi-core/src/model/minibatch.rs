//! The log joint density of some of the rows, in tensors on the current device.

use burn::tensor::Tensor;
use vi_stats::Rng;

use super::site::{Signature, Site, agree, fingerprints, require_signatures};
use super::task::{Latents, Parts, Task};
use super::{LogJoint, Portion};
use crate::arrays::{pick, read_all, tensor};
use crate::composed::sums::row_sums;
use crate::{Error, Problem};

/// Which coordinates of a point all rows share, and which belong to one.
#[derive(Clone, Debug)]
pub(crate) struct Split {
    pub shared: Vec<usize>,
    /// `[rows, width]`.
    pub local: Vec<usize>,
    pub width: usize,
}

impl Split {
    /// Points from their shared parts and their local parts.
    pub fn join(&self, shared: &[f64], local: &[f64]) -> Vec<f64> {
        let dimension = self.shared.len() + self.local.len();
        let mut points = vec![0.0; shared.len() + local.len()];
        for (coordinates, parts) in [(&self.shared, shared), (&self.local, local)] {
            let parts = parts.chunks_exact(coordinates.len().max(1));
            for (point, part) in points.chunks_exact_mut(dimension).zip(parts) {
                coordinates.iter().zip(part).for_each(|(&at, &value)| point[at] = value);
            }
        }
        points
    }
}

/// These `coordinates` of each point, if there are any.
fn columns(points: &[f64], draws: usize, coordinates: &[usize]) -> Option<Tensor<2>> {
    let values =
        points.chunks_exact(points.len() / draws).flat_map(|point| pick(point, 1, coordinates));
    (!coordinates.is_empty()).then(|| tensor(values.collect(), [draws, coordinates.len()]))
}

/// The sum of the sites' terms, `[draws, 1]`, with those of the rows multiplied by `scale`.
pub(super) fn total_of(sites: &[Site], draws: usize, scale: f64) -> Tensor<2> {
    let mut terms = Vec::new();
    for site in sites {
        for term in &site.terms {
            let size: usize = term.shape().iter().product();
            let lines = if term.draws() == 1 { 1 } else { draws };
            if size > 0 && (scale > 0.0 || !site.signature.in_rows) {
                let scale = if site.signature.in_rows { scale } else { 1.0 };
                terms.push((term.reshaped([lines, size / lines]), scale));
            }
        }
    }
    #[cfg(feature = "wgpu")]
    if crate::device::has_kernels() {
        return crate::gpu::sums::add_up(&terms, draws, 0.0);
    }
    terms.into_iter().fold(tensor(vec![0.0; draws], [draws, 1]), |total, (term, scale)| {
        total + if scale == 1.0 { row_sums(term) } else { row_sums(term) * scale }
    })
}

impl LogJoint<'_> {
    /// How many rows the model declares with [`Context::rows`](crate::Context::rows), over all
    /// batches and ranks.
    pub fn rows(&self) -> Option<usize> {
        self.rows.map(|_| self.share().rows())
    }

    /// [`values_and_gradients`](Self::values_and_gradients) as a step of ADVI on all the rows takes them,
    /// on the [current](crate::Device::current) device. Not part of the stable API.
    #[doc(hidden)]
    pub fn on_current_device(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        self.estimate_at(points, None)
    }

    /// [`values_and_gradients`](Self::values_and_gradients) as estimated from these `rows` alone,
    /// on the [current](crate::Device::current) device. Over random rows, its mean is the exact result.
    pub fn minibatch(&self, points: &[f64], rows: &[usize]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let count = self.require_rows()?;
        if self.is_spread() {
            return Err(Error::argument(
                "rows",
                "are not all in memory; use a model that holds them",
            ));
        }
        if rows.is_empty() || rows.iter().any(|&row| row >= count) {
            return Err(Error::argument("rows", format!("must be some positions below {count}")));
        }
        self.estimate_at(points, Some(rows))
    }

    pub(super) fn estimate_at(
        &self,
        points: &[f64],
        rows: Option<&[usize]>,
    ) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let draws = self.count_points(points)?;
        if draws == 0 {
            return Ok(Default::default());
        }
        let split = self.split(rows.is_some());
        let local = pick(&split.local, split.width, rows.unwrap_or_default());
        let leaves = [&split.shared, &local]
            .map(|at| Some(columns(points, draws, at)?.autodiff().require_grad()));
        let scale = rows.zip(self.rows).map_or(1.0, |(rows, all)| all as f64 / rows.len() as f64);
        let portion = Portion { rows, scale, ..Portion::ALL };
        let values = self.estimate(Parts::new(draws, leaves.clone(), split.width), portion)?;
        let tape = values.is_tracked().then(|| values.backward());
        let slopes =
            leaves.map(|leaf| leaf.zip(tape.as_ref()).and_then(|(leaf, tape)| leaf.grad(tape)));
        let mut read = read_all(slopes.iter().flatten().cloned().chain([values]).collect())?;
        let (values, mut gradients) = (read.pop().unwrap_or_default(), vec![0.0; points.len()]);
        let parts = [&split.shared, &local].into_iter().zip(slopes).filter(|part| part.1.is_some());
        for ((coordinates, _), slopes) in parts.zip(read) {
            for (cell, slope) in slopes.into_iter().enumerate() {
                let (draw, at) = (cell / coordinates.len(), coordinates[cell % coordinates.len()]);
                gradients[draw * self.dimension() + at] += slope;
            }
        }
        Ok((values, gradients))
    }

    /// A point off the start, where a product with zero could hide a fault.
    pub(super) fn beside_start(&self, rng: &mut Rng) -> Vec<f64> {
        self.start.iter().map(|x| x + 0.1 * rng.uniform()).collect()
    }

    pub(crate) fn require_rows(&self) -> Result<usize, Error> {
        self.rows().ok_or(Error::NoSites { kind: "rows to subsample", method: "rows" })
    }

    /// Unless `by_rows`, every coordinate counts as shared.
    pub(crate) fn split(&self, by_rows: bool) -> Split {
        let rows = self.rows.unwrap_or(0).max(1);
        let (mut shared, mut sites, mut first) = (Vec::new(), Vec::new(), 0);
        for site in &self.signatures {
            if by_rows && site.in_rows {
                sites.push((first, site.free_size / rows));
            } else {
                shared.extend(first..first + site.free_size);
            }
            first += site.free_size;
        }
        sites.retain(|&(_, width)| width > 0);
        let of_row = |row: usize| {
            sites
                .iter()
                .flat_map(move |&(first, width)| first + row * width..first + (row + 1) * width)
        };
        Split { shared, local: (0..rows).flat_map(of_row).collect(), width: of_row(0).count() }
    }

    /// About how many numbers one draw works through, on all ranks, given this `part` of the rows.
    pub(crate) fn work(&self, part: f64) -> Result<f64, Error> {
        let size = |in_rows: bool| {
            let sites = self.signatures.iter().filter(|site| site.in_rows == in_rows);
            sites.map(Signature::size).sum::<usize>() as f64
        };
        let windows = self.share().source().rows() as f64 / self.rows.unwrap_or(0).max(1) as f64;
        let mut of_rows = [size(true) * windows];
        self.team().sum(&mut of_rows)?;
        Ok(size(false) + part * of_rows[0])
    }

    /// The log density, `[draws, 1]`, with that of the `portion`'s rows scaled up.
    pub(crate) fn estimate(&self, parts: Parts, portion: Portion) -> Result<Tensor<2>, Error> {
        let draws = parts.draws;
        let total = total_of(&self.sites_of(parts, portion)?, draws, portion.scale);
        self.count_gradients(if total.is_tracked() { draws } else { 0 });
        Ok(total)
    }

    fn sites_of(&self, parts: Parts, portion: Portion) -> Result<Vec<Site>, Error> {
        let (draws, task) = (parts.draws, Task::Density { with_gradient: false });
        let latents = Latents::Tensors { parts, used: [0, 0] };
        let sites = self.model.run_on(portion, draws, latents, task).into_sites()?;
        require_signatures(&self.signatures, &sites, portion.rows.is_some() || self.is_streamed())?;
        Ok(sites)
    }

    /// An error, at the first site that differs, unless two minibatches add up to their union and
    /// leave the other sites alone.
    pub(super) fn require_separate_rows(&self) -> Result<(), Error> {
        let Some(count) = self.rows.filter(|&count| count > 1) else {
            return Ok(());
        };
        let mut rng = Rng::new(2);
        let union = rand::seq::index::sample(&mut rng, count, count.min(5)).into_vec();
        let (first, second) = union.split_at(union.len() / 2);
        let (point, split) = (self.beside_start(&mut rng), self.split(true));
        let of = |rows: &[usize]| {
            let local = pick(&split.local, split.width, rows);
            let parts = [&split.shared, &local].map(|at| columns(&point, 1, at));
            let sites = self.sites_of(
                Parts::new(1, parts, split.width),
                Portion { rows: Some(rows), ..Portion::ALL },
            )?;
            Ok::<_, Error>(fingerprints(&sites, 1).concat())
        };
        let (union, first, second) = (of(&union)?, of(first)?, of(second)?);
        for (at, site) in self.signatures.iter().enumerate() {
            let separate = if site.in_rows {
                agree(&union[at][..1], &[first[at][0] + second[at][0]])
            } else {
                agree(&union[at], &first[at]) && agree(&union[at], &second[at])
            };
            if !separate {
                return Err(Problem::MixesRows.at(&site.name));
            }
        }
        Ok(())
    }
}
