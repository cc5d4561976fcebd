//! How much more mass lies about a mean-field Gaussian than its ELBO says.
//!
//! With many correlated parameters the shortfall is hundreds of nats, and it differs between modes:
//! one that switches a group's effects off has no correlations to lose, and can have the higher ELBO
//! with next to no mass. For a Gaussian posterior the shortfall is -ln det H / 2, where H is the
//! curvature in the guide's sds. Stochastic Lanczos quadrature (Ubaru, Chen and Saad, 2017) gives
//! that from a few hundred gradients.
//!
//! A guide that falls far short is also in the wrong place, since it has moved the scales to weaken
//! the correlations. Its mass is then taken where exact chains from it settle.

use vi_math::simd::{add_scaled, dot};
use vi_math::{dense, mean_and_sd};
use vi_runtime::Rng;

use super::Surface;
use crate::Error;
use crate::guides::{Gaussian, Scale};
use crate::inference::ascent::{GaussianFit, elbo_of};
use crate::inference::sampling::{Hamiltonian, Phase, Sample};
use crate::inference::tuning::*;
use crate::inference::{Budget, Target};

/// An estimate of ln mass - ELBO.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Shortfall {
    pub nats: f64,
    pub standard_error: f64,
}

/// One probe's Lanczos iteration.
struct Lanczos {
    vector: Vec<f64>,
    previous: Vec<f64>,
    diagonal: Vec<f64>,
    beside: Vec<f64>,
}

impl Lanczos {
    /// Takes H times `vector`.
    fn step(&mut self, mut product: Vec<f64>) {
        if self.beside.last().is_some_and(|&length| !length.gt(&LANCZOS_FLOOR)) {
            return;
        }
        let along = dot(&product, &self.vector);
        add_scaled(&mut product, -along, &self.vector);
        add_scaled(&mut product, -self.beside.last().unwrap_or(&0.0), &self.previous);
        let length = dot(&product, &product).sqrt();
        self.diagonal.push(along);
        self.beside.push(length);
        if length > LANCZOS_FLOOR {
            product.iter_mut().for_each(|x| *x /= length);
            self.previous = std::mem::replace(&mut self.vector, product);
        }
    }

    /// vᵀ (ln H) v, for the first vector v.
    fn log_form(&self) -> Option<f64> {
        let order = self.diagonal.len();
        let mut square = dense::diagonal_matrix(self.diagonal.iter().copied());
        for (at, &entry) in self.beside[..order - 1].iter().enumerate() {
            (square[at * (order + 1) + 1], square[at * (order + 1) + order]) = (entry, entry);
        }
        square.iter().all(|entry| entry.is_finite()).then_some(())?;
        let (values, vectors) = dense::eigen(&square, order)?;
        let nodes = values.iter().zip(vectors.iter().step_by(order));
        Some(nodes.map(|(value, first)| first * first * value.abs().max(LANCZOS_FLOOR).ln()).sum())
    }
}

impl Shortfall {
    /// Zero for a Gaussian that has correlations.
    pub fn of(target: &Target, fit: &GaussianFit, budget: &mut Budget) -> Result<Self, Error> {
        if matches!(fit.gaussian.scale, Scale::Lower(_)) {
            return Ok(Self::default());
        }
        let here = Self::by_curvature(target, &fit.gaussian)?;
        if here.nats < LARGE_SHORTFALL {
            return Ok(Self { nats: here.nats.max(0.0), ..here });
        }
        let settled = budget.unsaved(|budget| Self::once_settled(target, fit, budget))?;
        Ok(settled.filter(|settled| settled.nats > here.nats).unwrap_or(here))
    }

    /// The log mass is the chains' mean log density plus their entropy, taken to be a Gaussian's.
    fn once_settled(
        target: &Target,
        fit: &GaussianFit,
        budget: &mut Budget,
    ) -> Result<Option<Self>, Error> {
        let (mut rng, guide, count) = (Rng::new(0), &fit.gaussian, CHAINS / 2);
        let starts = Sample::of_gaussian(target, guide, count, &mut rng)?;
        if starts.usable().count() < count {
            return Ok(None);
        }
        let mut chains = Hamiltonian::new(target, guide.clone(), starts.points)?;
        let run = chains.run(target, Phase::Adapt(SETTLING_TRANSITIONS), budget, &mut rng)?;
        let Some(last) = run.values.rchunks_exact(count).next() else { return Ok(None) };
        let mut settled =
            Gaussian { shift: vec![0.0; guide.dimension()], scale: guide.scale.clone() };
        for point in run.points.rchunks_exact(guide.dimension()).take(count) {
            add_scaled(&mut settled.shift, 1.0 / count as f64, point);
        }
        let Self { nats, standard_error } = Self::by_curvature(target, &settled)?;
        Ok(Some(Self {
            nats: elbo_of(&settled, last) + nats - fit.elbo,
            standard_error: standard_error.hypot(mean_and_sd(last).1 / (count as f64).sqrt()),
        }))
    }

    /// Zero where the curvature is not finite.
    fn by_curvature(target: &Target, guide: &Gaussian) -> Result<Self, Error> {
        let (dimension, mut rng) = (guide.dimension(), Rng::new(0));
        let surface = Surface::blurred(target, guide, &mut rng);
        let probe = |_| {
            let entry = |z: &f64| z.signum() / (dimension as f64).sqrt();
            let vector = rng.normals(dimension).iter().map(entry).collect();
            Lanczos { vector, previous: vec![0.0; dimension], diagonal: vec![], beside: vec![] }
        };
        let mut probes = Vec::from_iter((0..LANCZOS_PROBES).map(probe));
        for _ in 0..LANCZOS_STEPS {
            let vectors = Vec::from_iter(probes.iter().flat_map(|probe| probe.vector.clone()));
            let products = surface.curvature(&vectors)?;
            for (probe, product) in probes.iter_mut().zip(products.chunks_exact(dimension)) {
                probe.step(product.to_vec());
            }
        }
        let nats = |probe: &Lanczos| Some(-0.5 * dimension as f64 * probe.log_form()?);
        let Some(estimates) = probes.iter().map(nats).collect::<Option<Vec<f64>>>() else {
            return Ok(Self::default());
        };
        let (mean, sd) = mean_and_sd(&estimates);
        Ok(Self { nats: mean, standard_error: sd / (LANCZOS_PROBES as f64).sqrt() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::prelude::*;

    /// Each pair has the precision [[1 + 4, -4], [-4, 4]], and so loses ln(5 × 4 / 4) / 2.
    #[test]
    fn correlated_pairs_lose_their_closed_form() {
        let model = Model::new(|m| {
            m.sample("y", Normal::new(m.sample_n("x", 200, Normal::new(0.0, 1.0)), 0.5));
        });
        let sds = [[0.2_f64.sqrt(); 200], [0.5; 200]].concat();
        let (guide, density) =
            (Gaussian::diagonal(vec![0.0; 400], sds), model.log_joint().unwrap());
        let Shortfall { nats, standard_error } =
            Shortfall::by_curvature(&Target::new(&density).unwrap(), &guide).unwrap();
        assert!(
            (nats - 100.0 * 5f64.ln()).abs() < 3.0 * standard_error && standard_error < 12.0,
            "{nats}"
        );
    }
}
