//! From the values of sites back to points.

use burn::tensor::Tensor;
use vi_runtime::Rng;
use vi_stats::internal::KeptGuide;
use vi_stats::{Draws, Variable};

use super::LogJoint;
use super::custom_guide::Named;
use super::minibatch::total_of;
use super::site::{Role, Signature};
use super::task::{GaussianTerm, Latents, Task};
use crate::arrays::{pick, to_vec};
use crate::math::join;
use crate::{Batch, Error, Problem};

/// The spread of the sites that an earlier fit lacks.
const UNKNOWN_SD: f64 = 0.1;

impl<'a> LogJoint<'a> {
    /// The points at which the sites have these `values`, and the log Jacobians there. A site that has
    /// none, or cannot take them, keeps those of `fillers`.
    pub(crate) fn unconstrained(
        &self,
        values: &Named,
        draws: usize,
        fillers: Option<&[f64]>,
    ) -> Result<[Tensor<2>; 2], Error> {
        let unknown = vec![f64::NAN; draws * self.dimension()];
        let fillers = Some(fillers.unwrap_or(&unknown));
        let latents = Latents::Named { values, fillers, used: 0, recentrings: &self.recentrings };
        let mut sites = self.model.run(draws, latents, Task::Constrain).into_sites()?;
        sites.retain(|site| site.signature.free_size > 0);
        let free = sites.iter().filter_map(|site| {
            Some(site.free.as_ref()?.reshaped([draws, site.signature.free_size]))
        });
        Ok([join(free), total_of(&sites, draws, 1.0)])
    }

    /// The same on the host. Without fillers, a draw that the model cannot take is NaN.
    pub(crate) fn points_of_values(
        &self,
        values: &Named,
        draws: usize,
        fillers: Option<&[f64]>,
    ) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let (mut points, mut log_jacobians, dimension) = (Vec::new(), Vec::new(), self.dimension());
        let mut open = Vec::from_iter(
            (0..draws)
                .step_by(self.draws_per_run)
                .map(|first| first..draws.min(first + self.draws_per_run))
                .rev(),
        );
        while let Some(run) = open.pop() {
            let part = |(name, all): &(String, Batch)| {
                let (all, length) = (all.values(), run.len());
                let size = all.len() / draws;
                (
                    name.clone(),
                    Batch::from_host(
                        all[run.start * size..run.end * size].to_vec(),
                        &[length, size],
                    ),
                )
            };
            let own = fillers.map(|all| &all[run.start * dimension..run.end * dimension]);
            let [found, logs] = self
                .unconstrained(&values.iter().map(part).collect(), run.len(), own)?
                .each_ref()
                .map(to_vec);
            // One draw that a bijector refuses spoils its whole run.
            if run.len() > 1 && found.iter().any(|x| x.is_nan()) {
                let middle = run.start.midpoint(run.end);
                open.extend([middle..run.end, run.start..middle]);
            } else {
                points.extend(found);
                log_jacobians.extend(logs);
            }
        }
        Ok((points, log_jacobians))
    }

    /// The points of `draws`, which must have every latent site, and the log Jacobians.
    pub(crate) fn points_of(&self, draws: &Draws) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let value = |site: &Signature| match draws.variable(&site.name)? {
            saved if saved.size() == site.size() => Ok((
                site.name.clone(),
                Batch::from_host(saved.values().to_vec(), &[draws.count(), site.size()]),
            )),
            saved => Err(Problem::Shape(format!(
                "the draws have {} elements of it; give {}",
                saved.size(),
                site.size()
            ))
            .at(&site.name)),
        };
        self.points_of_values(
            &self.latents().map(value).collect::<Result<_, Error>>()?,
            draws.count(),
            None,
        )
    }

    /// Points near the `draws` of an earlier fit, whose sites may be others or have other lengths.
    pub(crate) fn points_near(&self, draws: &Draws) -> Result<Vec<f64>, Error> {
        let value = |site: &Signature| {
            Some((site.name.clone(), resized(draws.variable(&site.name).ok()?, site)?))
        };
        let values: Named = self.latents().filter_map(value).collect();
        if values.is_empty() {
            return Err(Error::argument(
                "start_from",
                "has none of this model's latent sites; give a fit of a model like it",
            ));
        }
        let rng = &mut Rng::new(0);
        let fillers = Vec::from_iter(
            self.start.repeat(draws.count()).into_iter().map(|x| x + UNKNOWN_SD * rng.normal()),
        );
        Ok(self.points_of_values(&values, draws.count(), Some(&fillers))?.0)
    }

    fn latents(&self) -> impl Iterator<Item = &Signature> {
        self.signatures.iter().filter(|site| site.role == Role::Latent)
    }

    /// A guide of this model's points, with what it takes to make sense of those.
    pub(crate) fn placed(&self, guide: KeptGuide) -> KeptGuide {
        let term = |(position, term): (usize, &Option<GaussianTerm>)| {
            term.as_ref().map(|term| (position, [term.precision.to_vec(), term.pull.to_vec()]))
        };
        let sites = self.latents().map(|site| (site.name.clone(), site.free_size)).collect();
        KeptGuide {
            sites,
            recentrings: self.recentrings.iter().enumerate().filter_map(term).collect(),
            ..guide
        }
    }

    /// With `point` for its start if it is recentred, and so has no use for its own.
    pub(crate) fn starting_near(self, point: Vec<f64>) -> Result<Self, Error> {
        let is_recentred = self.recentrings.iter().any(Option::is_some);
        let is_usable = is_recentred && self.values(&point)?.iter().all(|value| value.is_finite());
        Ok(if is_usable { Self { start: point, ..self } } else { self })
    }

    /// The model in the coordinates of a `guide` that was fitted to it.
    pub(crate) fn in_coordinates_of(&self, guide: &KeptGuide) -> Result<Self, Error> {
        let own = self.placed(KeptGuide::default()).sites;
        let fits = |(at, rows): &(usize, [Vec<f64>; 2])| {
            self.hierarchical.contains(at)
                && rows.iter().all(|row| row.len() == self.signatures[*at].free_size)
        };
        if own != guide.sites || !guide.recentrings.iter().all(fits) {
            let cause = format!(
                "has a guide of the sites and sizes {:?}, but the model has {own:?}; give the model that was fitted",
                guide.sites
            );
            return Err(Error::argument("fit", cause));
        }
        let mut model = Self {
            recentrings: vec![None; self.signatures.len()],
            compiled: Default::default(),
            ..self.clone()
        };
        for (position, [precision, pull]) in &guide.recentrings {
            model.recentrings[*position] =
                Some(GaussianTerm { precision: precision.into(), pull: pull.into() });
        }
        Ok(model)
    }
}

/// An earlier fit's draws of `site`. New rows borrow those of the old ones.
fn resized(saved: &Variable, site: &Signature) -> Option<Batch> {
    let (size, wanted) = (saved.size(), site.size());
    (size == wanted || (size > 0 && saved.shape().get(1..) == site.shape.get(1..))).then_some(())?;
    let columns = Vec::from_iter((0..wanted).map(|at| at % size));
    let values =
        Vec::from_iter(saved.values().chunks_exact(size).flat_map(|draw| pick(draw, 1, &columns)));
    let draws = values.len() / wanted;
    Some(Batch::from_host(values, &[draws, wanted]))
}
