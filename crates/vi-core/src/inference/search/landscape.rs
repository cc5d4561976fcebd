//! The best Gaussian, and any others that fit a separate part of the posterior.

use vi_math::simd::dot;
use vi_runtime::Rng;

use super::{Peaks, Ray, Shortfall, find_modes, scan, scattered_starts};
use crate::Error;
use crate::guides::Gaussian;
use crate::inference::ascent::{FixedDraws, GaussianFit};
use crate::inference::tuning::*;
use crate::inference::{Budget, Target};

pub(crate) struct Landscape {
    pub best: Candidate,
    pub rivals: Vec<Candidate>,
    /// Those of the best Gaussian, if the search for its rivals needed them.
    pub rays: Option<Vec<Ray>>,
}

/// A Gaussian, with what its ELBO lacks of the log of the mass about it.
#[derive(Clone)]
pub(crate) struct Candidate {
    pub fit: GaussianFit,
    pub shortfall: Shortfall,
}

impl Candidate {
    pub fn log_mass(&self) -> f64 {
        self.fit.elbo + self.shortfall.nats
    }

    /// Three standard errors of the difference between two shortfalls.
    pub fn margin(&self, other: &Self) -> f64 {
        3.0 * self.shortfall.standard_error.hypot(other.shortfall.standard_error)
    }
}

impl Landscape {
    pub fn explore(target: &Target, budget: &mut Budget, rng: &mut Rng) -> Result<Self, Error> {
        Self::down_to(NEGLIGIBLE_LOG_MASS, target, budget, rng)
    }

    /// With the rivals whose log mass is less than `negligible` below the best's.
    pub fn down_to(
        negligible: f64,
        target: &Target,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<Self, Error> {
        let dense = FixedDraws::for_proposal(target, rng);
        let mut search = Search { target, dense, found: Vec::new(), negligible, budget };
        if !search.fit_at_modes(rng)? {
            let diagonal = FixedDraws::for_search(target, rng);
            search.fit_from_scattered_starts(&diagonal, rng)?;
            if !search.budget.is_exhausted() {
                return search.finish_at_peaks(&diagonal, rng);
            }
        }
        search.finish(|best, other| Ok(are_apart(best, other)))
    }
}

struct Search<'a> {
    target: &'a Target<'a>,
    /// Unless the model is too large for correlations.
    dense: Option<FixedDraws<'a>>,
    found: Vec<GaussianFit>,
    negligible: f64,
    budget: &'a mut Budget,
}

impl Search<'_> {
    /// Says whether the greatest mode's curvature describes the mass about it.
    fn fit_at_modes(&mut self, rng: &mut Rng) -> Result<bool, Error> {
        let Some(dense) = &self.dense else { return Ok(false) };
        let modes = find_modes(self.target, self.budget, rng)?;
        let (greatest, mut is_explained) = (modes[0].log_mass(), false);
        let least = greatest - self.negligible;
        for mode in modes.iter().filter(|mode| mode.is_regular && mode.log_mass() > least) {
            // A hierarchical model's mode is a spike or a ridge, far from where the mass is: the
            // Gaussian there has a much lower ELBO than its curvature promises.
            let promised = mode.log_mass() - (5.0 + 0.5 * self.target.dimension() as f64);
            let elbo = dense.elbo(&mode.gaussian)?;
            let mut warm = self.target.warm.clone().filter(|_| mode.log_mass() == greatest);
            if let Some(own) = &warm {
                let is_better = dense.elbo(own)? > elbo && !are_apart(own, &mode.gaussian);
                warm = warm.filter(|_| is_better);
            }
            if elbo > promised || warm.is_some() {
                is_explained |= mode.log_mass() == greatest && elbo > promised;
                let start = warm.map_or(mode.gaussian.clone(), Gaussian::into_lower);
                self.found.push(dense.maximise(start, self.budget)?);
            } else {
                let diagonal = FixedDraws::for_search(self.target, rng);
                let rough = diagonal.maximise_from(&mode.gaussian.shift, self.budget)?;
                self.found.push(dense.correlate(rough, self.budget)?);
            }
        }
        Ok(is_explained)
    }

    fn fit_from_scattered_starts(
        &mut self,
        diagonal: &FixedDraws,
        rng: &mut Rng,
    ) -> Result<(), Error> {
        let dimension = self.target.dimension();
        if self.target.warm.is_some() && self.found.is_empty() {
            self.found.push(FixedDraws::rough(self.target, true, self.budget, rng)?);
        }
        for start in scattered_starts(self.target, &[0.0, 2.0, 2.0], rng).chunks_exact(dimension) {
            let rough = diagonal.maximise_from(start, self.budget)?;
            let differs = |other: &GaussianFit| {
                are_apart(&other.gaussian, &rough.gaussian) || other.elbo < rough.elbo - 1.0
            };
            if self.found.iter().all(differs) {
                self.found.push(correlated(&self.dense, rough, self.budget)?);
            }
        }
        Ok(())
    }

    fn finish_at_peaks(mut self, diagonal: &FixedDraws, rng: &Rng) -> Result<Landscape, Error> {
        self.found.sort_by(|a, b| b.elbo.total_cmp(&a.elbo));
        let guide = self.found[0].gaussian.clone();
        let (rays, most) = (scan(self.target, &guide)?, self.found.len() + MAX_OTHER_MODES);
        let mut peaks = Peaks::around(self.target, &guide, rng.clone().fork());
        let ends = peaks.climb(&rays, &[], self.budget)?;
        // A Gaussian that sits in the valley between two modes stands for neither.
        let mut centres = vec![guide.shift.clone()];
        for GaussianFit { gaussian: other, .. } in &self.found[1..] {
            let is_a_mode = peaks.are_parted(&guide.shift, &other.shift)?;
            centres.extend(is_a_mode.then(|| other.shift.clone()));
        }
        for peak in ends {
            let mut is_new = self.found.len() < most;
            for centre in &centres {
                is_new = is_new && peaks.are_parted(centre, &peak)?;
            }
            if is_new {
                centres.push(peak.clone());
                let start = Gaussian::diagonal(peak, guide.sds()).scaled(NARROW_START);
                self.found.push(self.budget.unsaved(|budget| {
                    correlated(&self.dense, diagonal.maximise(start, budget)?, budget)
                })?);
            }
        }
        let landscape = self.finish(|best, other| {
            Ok(are_apart(best, other) || peaks.are_parted(&best.shift, &other.shift)?)
        })?;
        let rays = (landscape.best.fit.gaussian.shift == guide.shift).then_some(rays);
        Ok(Landscape { rays, ..landscape })
    }

    /// Ranks the Gaussians that are separate by their mass.
    fn finish(
        mut self,
        are_separate: impl Fn(&Gaussian, &Gaussian) -> Result<bool, Error>,
    ) -> Result<Landscape, Error> {
        self.found.sort_by(|a, b| b.elbo.total_cmp(&a.elbo));
        let mut rivals: Vec<Candidate> = Vec::new();
        for fit in self.found {
            let mut is_new = true;
            for higher in &rivals {
                is_new = is_new && are_separate(&higher.fit.gaussian, &fit.gaussian)?;
            }
            rivals.extend(is_new.then(|| Candidate { fit, shortfall: Shortfall::default() }));
        }
        if rivals.len() > 1 && !self.budget.is_exhausted() {
            for candidate in &mut rivals {
                candidate.shortfall = Shortfall::of(self.target, &candidate.fit, self.budget)?;
            }
            rivals.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
        }
        let best = rivals.remove(0);
        let least = best.log_mass() - self.negligible;
        rivals.retain(|other| other.log_mass() > least - best.margin(other));
        Ok(Landscape { best, rivals, rays: None })
    }
}

fn correlated(
    dense: &Option<FixedDraws>,
    rough: GaussianFit,
    budget: &mut Budget,
) -> Result<GaussianFit, Error> {
    match dense {
        Some(dense) => dense.correlate(rough, budget),
        None => Ok(rough),
    }
}

/// Whether the second Gaussian's centre lies outside the bulk of the first.
fn are_apart(first: &Gaussian, second: &Gaussian) -> bool {
    let offset = first.whiten(&second.shift);
    dot(&offset, &offset) > 4.0 + 0.1 * offset.len() as f64
}
