//! A model whose rows have given way to a quadratic, and the sums over rows that make and check one.

use std::ops::Range;
use std::sync::Arc;

use burn::tensor::Tensor;
use vi_math::simd::dot;
use vi_runtime::internal::read_first;

use super::site::{Role, Site, gradients, totals};
use super::source::{Portion, Window};
use super::task::Latents;
use super::{Context, LogJoint, Model};
use crate::arrays::{indices, pick, row, tensor};
use crate::{Batch, Error};

/// The rows' log density near a point: `level`, plus `slopes` times the offset from `centre`, less half
/// the squares of some residuals. Each coordinate of `apart` is in only one of those.
#[derive(Clone, Debug)]
pub(crate) struct Quadratic {
    pub centre: Vec<f64>,
    pub level: f64,
    pub slopes: Vec<f64>,
    pub apart: Range<usize>,
    /// The weight of each of those in its own residual. Theirs are the first residuals.
    pub own_weights: Vec<f64>,
    /// If there are any, each of those residuals r has (exp(κ r) - 1 - κ r) / κ² for half its square,
    /// with its own κ. That gives it a third derivative, and is exact for counts.
    pub bends: Vec<f64>,
    /// The other coordinates that the rows depend on, and their weights in each residual.
    pub coupled: Vec<usize>,
    pub weights: Vec<f64>,
}

impl Quadratic {
    fn offset(&self, point: &[f64]) -> Vec<f64> {
        point.iter().zip(&self.centre).map(|(x, centre)| x - centre).collect()
    }

    /// How far `point` is from the centre in each direction that the rows tell of, in their sds.
    pub fn residuals(&self, point: &[f64]) -> Vec<f64> {
        let offset = self.offset(point);
        let coupled = pick(&offset, 1, &self.coupled);
        let rows = self.weights.chunks_exact(coupled.len().max(1));
        let mut residuals = Vec::from_iter(rows.map(|weights| dot(weights, &coupled)));
        residuals.resize(residuals.len().max(self.apart.len()), 0.0);
        let own = self.own_weights.iter().zip(&offset[self.apart.clone()]);
        residuals.iter_mut().zip(own).for_each(|(residual, (weight, x))| *residual += weight * x);
        residuals
    }

    pub fn value(&self, point: &[f64]) -> f64 {
        let residuals = self.residuals(point);
        let (bent, plain) = residuals.split_at(self.bends.len());
        let falls = bent.iter().zip(&self.bends).map(|(r, k)| ((k * r).exp_m1() - k * r) / (k * k));
        self.level + dot(&self.slopes, &self.offset(point))
            - falls.sum::<f64>()
            - 0.5 * dot(plain, plain)
    }

    fn declare(&self, m: &Context, point: Tensor<2>) {
        let constant = |values: &[f64]| row::<2>(values.iter().copied());
        let offset = point - constant(&self.centre);
        m.factor("rows' level", constant(&[self.level]));
        m.factor("rows' slopes", offset.clone() * constant(&self.slopes));
        let times = |weights: &[f64]| {
            let shape = [weights.len() / self.coupled.len(), self.coupled.len()];
            let coupled = offset.clone().select(1, indices(&self.coupled));
            coupled.matmul(tensor(weights.to_vec(), shape).transpose())
        };
        let (first, rest) = self.weights.split_at(self.apart.len() * self.coupled.len());
        if !self.apart.is_empty() {
            let apart = offset.clone().narrow(1, self.apart.start, self.apart.len());
            let own = apart * constant(&self.own_weights);
            let residuals = if first.is_empty() { own } else { own + times(first) };
            let terms = if self.bends.is_empty() {
                residuals.square() * -0.5
            } else {
                let bent = residuals * constant(&self.bends);
                (bent.clone() - bent.exp() + 1.0) * row::<2>(self.bends.iter().map(|k| k.powi(-2)))
            };
            m.factor("rows' curvature by level", terms);
        }
        if !rest.is_empty() {
            m.factor("rows' curvature", times(rest).square() * -0.5);
        }
    }
}

impl Context<'_> {
    /// The latent sites so far, unconstrained but not recentred, if the run has them so.
    fn latents_so_far(&self) -> Option<Tensor<2>> {
        let recentrings = match *self.latents.borrow() {
            Latents::Points { recentrings, .. }
            | Latents::Traced { recentrings, .. }
            | Latents::Named { recentrings, .. } => recentrings,
            _ => &[],
        };
        let part = |(position, site): (usize, &Site)| {
            let is_recentred = recentrings.get(position).is_some_and(Option::is_some);
            let values: &Batch = if is_recentred { &site.value } else { &site.free }.as_ref()?;
            Some(values.reshaped([self.draws, site.signature.free_size]))
        };
        let outcome = self.outcome.borrow();
        let is_free =
            |site: &Site| site.signature.role == Role::Latent && site.signature.free_size > 0;
        let parts = outcome.sites.iter().enumerate().filter(|site| is_free(site.1)).map(part);
        let parts: Vec<Tensor<2>> =
            parts.collect::<Option<_>>().filter(|_| outcome.error.is_none())?;
        Some(Tensor::cat(parts, 1))
    }
}

impl<'a> LogJoint<'a> {
    /// The derived site of a [`condensed`](Self::condensed) model that has the points of this one.
    pub(crate) const POINT: &'static str = "unconstrained point";

    /// The model of one process in which `quadratic` stands for all the rows. It starts at `start`.
    pub(crate) fn condensed(&self, quadratic: Quadratic, start: &[f64]) -> Result<Self, Error> {
        let (closure, window) = (Arc::clone(&self.model.closure), self.model.window.clone());
        let condensed = move |m: &Context, _: Option<&Window>| {
            m.skips_rows.set(true);
            closure(m, window.as_ref());
            if let Some(point) = m.latents_so_far() {
                quadratic.declare(m, m.derived(Self::POINT, point));
            }
        };
        let is_shared =
            |name: &str| self.signatures.iter().any(|own| own.name == name && !own.in_rows);
        let mut model = Model {
            closure: Arc::new(condensed),
            source: None,
            window: None,
            team: Default::default(),
            structure: None,
            gradients: Arc::default(),
            ..self.model.clone()
        };
        model.labels.retain(|(site, _)| is_shared(site));
        Ok(Self { start: start.to_vec(), ..model.log_joint()? })
    }

    /// The same model with this rank's rows in memory.
    pub(crate) fn held(&self) -> Result<Self, Error> {
        let Some(source) = &self.model.source else { return Ok(self.clone()) };
        let (closure, window) =
            (Arc::clone(&self.model.closure), read_first(&**source, usize::MAX)?);
        let closure = Arc::new(move |m: &Context, _: Option<&Window>| closure(m, Some(&window)));
        Model { closure, source: None, window: None, ..self.model.clone() }.log_joint()
    }

    /// The same, for runs on batches that are far smaller than the rows at hand.
    pub(crate) fn for_batches(&self) -> Self {
        Self { draws_per_run: self.draws_per_run.max(32), ..self.clone() }
    }

    /// This rank's log density of a `portion`, not scaled up, and if asked its gradients after that.
    pub(crate) fn of_portion(
        &self,
        portion: Portion,
        points: &[f64],
        with_gradient: bool,
    ) -> Result<Vec<f64>, Error> {
        let sites = |points: &[f64]| {
            let mut sites = self.sites_in(portion, points, with_gradient)?;
            // A row that only stands in for none.
            sites
                .iter_mut()
                .filter(|site| site.signature.in_rows && portion.scale == 0.0)
                .for_each(|site| site.terms.clear());
            Ok(sites)
        };
        let runs = self.in_runs(points, sites, |sites, draws| {
            (totals(sites, draws), with_gradient.then(|| gradients(sites, draws)))
        })?;
        self.count_gradients(if with_gradient { self.count_points(points)? } else { 0 });
        let slopes = runs.iter().flat_map(|run| run.1.iter().flatten());
        Ok(runs.iter().flat_map(|run| &run.0).chain(slopes).copied().collect())
    }

    /// The log density of the sites outside the rows.
    pub(crate) fn without_rows(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        self.of_portion(self.no_rows(), points, false)
    }

    /// The coordinates of each latent site.
    pub(crate) fn coordinates_by_site(&self) -> Vec<Range<usize>> {
        let mut end = 0;
        let range = |size: usize| {
            end += size;
            end - size..end
        };
        self.signatures
            .iter()
            .map(|site| site.free_size)
            .filter(|&size| size > 0)
            .map(range)
            .collect()
    }
}
