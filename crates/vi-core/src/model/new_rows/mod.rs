//! The latents of rows that a fit never saw: integrated out for a score, or drawn for a prediction.
//!
//! Their prior may be far wider than an observation allows, so that its draws would all miss. Each
//! observation is therefore integrated around its own modes, which move with the posterior draw.

mod average;
mod modes;
mod proposal;

use rand::seq::SliceRandom;
use rayon::prelude::*;
use vi_stats::{Draws, Rng, log_mean_exp};

use super::site::{
    Mass, Role, Signature, Site, depends_on_point, draws_per_run, gradients, require_signatures,
    totals,
};
use super::task::{Latents, RowLatents, Task};
use super::{Model, Portion};
use crate::fused::select_columns;
use crate::{Error, Problem};
use average::Average;
use modes::{Mode, newton_ascent};
use proposal::Proposal;

/// An integral takes rounds of this many posterior draws and samples, until it is precise.
const DRAWS_IN_A_ROUND: usize = 256;
const SAMPLES_IN_A_ROUND: usize = 4096;
const MOST_ROUNDS: usize = 64;
/// For each draw, of a prior that is not normalised. The bias falls with their number.
const PRIOR_SAMPLES: usize = 128;

/// The position of an observed site, and of one of a row's items that count there.
type Observation = (usize, usize);

/// The rows of a model that has latents in them.
pub(super) struct NewRows<'a> {
    model: &'a Model<'a>,
    posterior: &'a Draws,
    signatures: Vec<Signature>,
    pub count: usize,
    /// Unconstrained numbers in a row.
    width: usize,
    /// The least that is known of any latent's prior, and that site.
    mass: (Mass, String),
    has_factors: bool,
    draws_per_run: usize,
}

impl<'a> NewRows<'a> {
    /// None if the rows have no latents.
    pub fn of(model: &'a Model<'a>, posterior: &'a Draws) -> Result<Option<Self>, Error> {
        let latents = Latents::Saved { draws: posterior, picks: &[0], rows: RowLatents::Zero };
        let outcome =
            model.run(1, latents, Task::Rows { with_observations: false, with_gradient: false });
        let count = outcome.rows.unwrap_or(0);
        let sites = outcome.into_sites()?;
        let in_rows = |role| {
            sites.iter().filter(move |site| site.signature.in_rows && site.signature.role == role)
        };
        let Some(worst) = in_rows(Role::Latent).max_by_key(|site| site.mass) else {
            return Ok(None);
        };
        let signatures = Vec::from_iter(sites.iter().map(|site| site.signature.clone()));
        Ok(Some(Self {
            model,
            posterior,
            count,
            width: signatures.iter().map(|site| site.free_size / count).sum(),
            mass: (worst.mass, worst.signature.name.clone()),
            has_factors: in_rows(Role::Factor).next().is_some(),
            draws_per_run: draws_per_run(signatures.iter().filter(|site| !site.in_rows)),
            signatures,
        }))
    }

    /// Whether the posterior has values for this many rows.
    pub fn are_as_many_as_fitted(&self) -> bool {
        let mut latents =
            self.signatures.iter().filter(|site| site.in_rows && site.role == Role::Latent);
        latents.all(|site| {
            self.posterior.variable(&site.name).is_ok_and(|saved| saved.size() == site.size())
        })
    }

    /// Whether the latents' distributions are their whole prior, and can be drawn from.
    pub fn have_plain_priors(&self) -> bool {
        self.mass.0 == Mass::One && !self.has_factors
    }

    fn require_proper(&self) -> Result<(), Error> {
        if self.mass.0 != Mass::Infinite || self.has_factors {
            return Ok(());
        }
        let cause = "its prior is flat, so it has no distribution in rows that were not fitted; give \
            it a proper prior";
        Err(Problem::Shape(cause.into()).at(&self.mass.1))
    }

    /// For each observed site, the scores of its first `rows` rows; none for a site outside them.
    pub fn scores(&self, rows: usize) -> Result<Vec<Vec<f64>>, Error> {
        self.require_proper()?;
        let zeros = vec![0.0; self.count * self.width];
        let latents = self.latents(&[0], &zeros);
        // Other latents may put the data inside the support, so such a fault only explains a failure.
        let fault = match self.model.run(1, latents, Task::Pointwise).error {
            Some(error) if !depends_on_point(&error) => return Err(error),
            fault => fault,
        };
        let by_row: Vec<_> =
            (0..rows).into_par_iter().map(|row| self.scores_of(row, fault.as_ref())).collect();
        let mut scores = vec![Vec::new(); self.signatures.len()];
        for row in by_row {
            row?.into_iter().for_each(|(site, score)| scores[site].push(score));
        }
        let sites = self.signatures.iter().zip(scores);
        Ok(sites.filter(|(site, _)| site.role == Role::Observed).map(|site| site.1).collect())
    }

    /// Each with the position of its site.
    fn scores_of(&self, row: usize, fault: Option<&Error>) -> Result<Vec<(usize, f64)>, Error> {
        let task = Task::Rows { with_observations: true, with_gradient: false };
        let sites = self.run(row, &[0], &vec![0.0; self.width], task)?;
        let observed = sites.iter().enumerate().filter(|(_, site)| site.observations.is_some());
        let observations =
            observed.flat_map(|(at, site)| (0..site.values(1).len()).map(move |item| (at, item)));
        let (prior, mut rng) = (self.prior_mode(row)?, Rng::new(row as u64));
        let score = |observation: Observation| {
            if self.width == 0 {
                let draws = Vec::from_iter(0..self.posterior.count());
                let values = self.density(row, Some(observation), &draws, &[], false)?.0;
                return Ok((observation.0, log_mean_exp(&values)));
            }
            let average = self.integral(row, observation, &prior, &mut rng)?;
            let cause = match (average.log().is_finite(), fault) {
                (true, _) if average.is_usable() => return Ok((observation.0, average.log())),
                (false, Some(fault)) => return Err(fault.clone()),
                (false, None) => "has no density at any value of its latents that was tried",
                (true, _) => {
                    "allows so thin a part of its latents' prior that they cannot be integrated out"
                }
            };
            let cause = format!(
                "row {row} is new, and {cause}; check its data, or write the model with those \
                 latents integrated out"
            );
            Err(Problem::Shape(cause).at(&self.signatures[observation.0].name))
        };
        observations.map(score).collect()
    }

    /// The density of `observation`, averaged over the row's prior and the posterior.
    fn integral(
        &self,
        row: usize,
        observation: Observation,
        prior: &Mode,
        rng: &mut Rng,
    ) -> Result<Average, Error> {
        let [joint, alone] = [Some(observation), None].map(|observation| {
            move |draws: &[usize], points: &[f64], with_gradient: bool| {
                self.density(row, observation, draws, points, with_gradient)
            }
        });
        let proposal = Proposal::new(&joint, prior, rng)?;
        let of_prior =
            (!self.have_plain_priors()).then(|| Proposal::new(&alone, prior, rng)).transpose()?;
        let mut order = Vec::from_iter(0..self.posterior.count());
        order.shuffle(rng);
        let mut average = Average::new(order.len());
        for draws in order.chunks(DRAWS_IN_A_ROUND).cycle().take(MOST_ROUNDS) {
            let count = SAMPLES_IN_A_ROUND / order.len().min(DRAWS_IN_A_ROUND);
            let mut log_weights = proposal.sample(draws, count, rng)?.log_weights;
            if let Some(of_prior) = &of_prior {
                let more = PRIOR_SAMPLES.max(4 * count);
                let masses = of_prior.sample(draws, more, rng)?.log_weights;
                for (weights, mass) in
                    log_weights.chunks_mut(count).zip(masses.chunks(more).map(log_mean_exp))
                {
                    weights.iter_mut().for_each(|weight| *weight -= mass);
                }
            }
            average.add(draws, &log_weights);
            if average.is_precise() {
                break;
            }
        }
        Ok(average)
    }

    /// For each posterior draw, every row's unconstrained latents from a prior that is not plain.
    pub fn resampled(&self, rng: &mut Rng) -> Result<Vec<f64>, Error> {
        self.require_proper()?;
        let generators = Vec::from_iter((0..self.count).map(|_| rng.fork())).into_par_iter();
        let by_row: Vec<_> =
            generators.enumerate().map(|(row, mut rng)| self.resampled_in(row, &mut rng)).collect();
        let by_row = by_row.into_iter().collect::<Result<Vec<_>, _>>()?;
        let (mut points, mut first) = (Vec::new(), 0);
        for _ in 0..self.posterior.count() {
            for width in self.signatures.iter().map(|site| site.free_size / self.count) {
                by_row.iter().for_each(|row| points.extend(&row[first..first + width]));
                first += width;
            }
        }
        Ok(points)
    }

    fn resampled_in(&self, row: usize, rng: &mut Rng) -> Result<Vec<f64>, Error> {
        let mut points = Vec::new();
        if self.width == 0 {
            return Ok(points);
        }
        let density = |draws: &[usize], points: &[f64], with_gradient| {
            self.density(row, None, draws, points, with_gradient)
        };
        let prior = self.prior_mode(row)?;
        let proposal = Proposal::new(&density, &prior, rng)?;
        for draws in Vec::from_iter(0..self.posterior.count()).chunks(DRAWS_IN_A_ROUND) {
            let samples = proposal.sample(draws, PRIOR_SAMPLES, rng)?;
            for (log_weights, candidates) in samples
                .log_weights
                .chunks(PRIOR_SAMPLES)
                .zip(samples.points.chunks(PRIOR_SAMPLES * self.width))
            {
                // The largest after Gumbel noise is a draw in proportion to the weights.
                let keys = log_weights.iter().map(|weight| weight - (-rng.uniform().ln()).ln());
                let chosen =
                    keys.zip(candidates.chunks(self.width)).max_by(|a, b| a.0.total_cmp(&b.0));
                let chosen = chosen
                    .filter(|chosen| chosen.0.is_finite())
                    .ok_or_else(|| self.no_prior(row))?;
                points.extend(chosen.1);
            }
        }
        Ok(points)
    }

    /// At the first posterior draw.
    fn prior_mode(&self, row: usize) -> Result<Mode, Error> {
        /// Only a flat density leaves an axis this long.
        const ENDLESS: f64 = 1e50;
        let density = |draws: &[usize], points: &[f64], with_gradient| {
            self.density(row, None, draws, points, with_gradient)
        };
        let mut modes = [Mode::standard(0, self.width)];
        if self.width > 0 {
            newton_ascent(&density, &mut modes)?;
        }
        let [mode] = modes;
        if mode.axes.iter().all(|x| x.abs() < ENDLESS) { Ok(mode) } else { Err(self.no_prior(row)) }
    }

    fn no_prior(&self, row: usize) -> Error {
        let cause = format!(
            "in the new row {row}, its prior and the row's factors make no proper distribution; give \
             it a proper prior"
        );
        Problem::Shape(cause).at(&self.mass.1)
    }

    fn latents<'r>(&'r self, picks: &'r [usize], values: &'r [f64]) -> Latents<'r> {
        Latents::Saved { draws: self.posterior, picks, rows: RowLatents::Free { values, used: 0 } }
    }

    fn run(
        &self,
        row: usize,
        draws: &[usize],
        points: &[f64],
        task: Task,
    ) -> Result<Vec<Site>, Error> {
        let rows = [row];
        let portion = Portion { rows: Some(&rows), counts_shared: false, ..Portion::ALL };
        let sites = self
            .model
            .run_on(portion, draws.len(), self.latents(draws, points), task)
            .into_sites()?;
        require_signatures(&self.signatures, &sites, true)?;
        Ok(sites)
    }

    /// The row's log prior plus the log density of `observation`, as a [`modes::Density`].
    fn density(
        &self,
        row: usize,
        observation: Option<Observation>,
        draws: &[usize],
        points: &[f64],
        with_gradient: bool,
    ) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let (mut values, mut slopes) = (Vec::with_capacity(draws.len()), Vec::new());
        for draws in draws.chunks(self.draws_per_run) {
            let task = Task::Rows { with_observations: observation.is_some(), with_gradient };
            let points = &points[values.len() * self.width..][..draws.len() * self.width];
            let mut sites = self.run(row, draws, points, task)?;
            if let Some((site, item)) = observation {
                let term = sites[site]
                    .value
                    .as_ref()
                    .map(|densities| select_columns(densities, vec![item]));
                sites[site].terms.extend(term);
            }
            let totals = totals(&sites, draws.len()).into_iter();
            values.extend(
                totals.map(|total| if total.is_finite() { total } else { f64::NEG_INFINITY }),
            );
            if with_gradient {
                slopes.extend(gradients(&sites, draws.len()));
            }
        }
        Ok((values, slopes))
    }
}
