//! Draws from the model itself.

use burn::tensor::Tensor;
use vi_runtime::Rng;
use vi_stats::{Draws, Variable};

use super::site::{Role, Signature, draws_per_run, require_signatures};
use super::task::{Latents, Task};
use super::{Model, supports};
use crate::arrays::tensor;
use crate::bijectors::Bijector;
use crate::distributions::{Distribution, Event};
use crate::error::require_positive;
use crate::{Data, Error, Problem};

/// Draws of a prior that are tried, for each that must lie within a bijector's range.
const MOST_TRIES: usize = 2000;

impl Model<'_> {
    /// Draws of every site from the priors, and of data given those. The observed values give only
    /// the shape.
    pub fn prior_predictive(&self, draws: usize, seed: u64) -> Result<Draws, Error> {
        self.simulate(&[], draws, seed)
    }

    /// As [`prior_predictive`](Self::prior_predictive), with some latent sites held at `values`.
    ///
    /// ```
    /// use vi_core::prelude::*;
    ///
    /// let model = Model::new(|m| {
    ///     let rate = m.sample("rate", Flat::positive());
    ///     m.observe("counts", Poisson::new(rate), [0; 5]);
    /// });
    /// let simulated = model.simulate(&[("rate", 40.0.into())], 1000, 0)?;
    /// assert!((simulated.summary("counts[1]")?.mean - 40.0).abs() < 1.0);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn simulate(
        &self,
        values: &[(&str, Data)],
        draws: usize,
        seed: u64,
    ) -> Result<Draws, Error> {
        require_positive("draws", draws as f64)?;
        let (mut rng, mut signatures, mut drawn) = (Rng::new(seed), Vec::new(), Vec::new());
        // The first run is short, since it tells how large the sites are.
        let (mut done, mut length) = (0, 2);
        while done < draws {
            let count = length.min(draws - done);
            let sites =
                self.run(count, Latents::Prior(values), Task::Predict(&mut rng)).into_sites()?;
            if done == 0 {
                signatures = sites.iter().map(|site| site.signature.clone()).collect();
                require_simulable(&signatures, values)?;
                (length, drawn) = (draws_per_run(signatures.iter()), vec![Vec::new(); sites.len()]);
            }
            require_signatures(&signatures, &sites, false)?;
            drawn.iter_mut().zip(&sites).for_each(|(all, site)| all.extend(site.values(count)));
            done += count;
        }
        let variable = |(Signature { name, shape, .. }, values)| {
            let labels =
                self.labels.iter().find(|(site, _)| *site == name).map(|own| own.1.clone());
            labels.into_iter().fold(Variable::new(name, shape, values), Variable::with_labels)
        };
        Ok(Draws::new(draws, signatures.into_iter().zip(drawn).map(variable).collect())?)
    }
}

fn require_simulable(signatures: &[Signature], values: &[(&str, Data)]) -> Result<(), Error> {
    let is_latent =
        |name: &str| signatures.iter().any(|site| site.name == name && site.role == Role::Latent);
    if let Some((name, _)) = values.iter().find(|(name, _)| !is_latent(name)) {
        return Err(Problem::Shape(
            "it has a value, but no latent site has this name; correct it".into(),
        )
        .at(*name));
    }
    let cause = "a factor has no sampler, so the model cannot be simulated; state it as a prior or an observation";
    let factor = signatures.iter().find(|site| site.role == Role::Factor);
    factor.map_or(Ok(()), |site| Err(Problem::Shape(cause.into()).at(&site.name)))
}

/// The `held` value of a site in each of `draws` draws.
pub(super) fn repeated(held: &Data, site: &Signature, draws: usize) -> Result<Vec<f64>, Problem> {
    match held.to_vec() {
        values if values.len() == site.size() && values.iter().all(|x| x.is_finite()) => {
            Ok(values.repeat(draws))
        }
        values => Err(Problem::Shape(format!(
            "its value is {}; give it {} finite numbers",
            crate::error::written(&values),
            site.size()
        ))),
    }
}

/// Draws of `prior` that has been cut to what a `bijector` reaches, in rows of `length`.
pub(super) fn within<E: Event>(
    prior: &dyn Distribution<Event = E>,
    (bijector, length): (&dyn Bijector, usize),
    [draws, items]: [usize; 2],
    rng: &mut Rng,
) -> Result<Vec<f64>, Problem> {
    let is_exchangeable = bijector.is_ordering() && prior.batch_shape()?.is_empty();
    let mut kept = vec![None; draws * items / length];
    let somewhere = bijector.forward(tensor(
        vec![0.0; kept.len() * bijector.free_size(length)?],
        [kept.len(), bijector.free_size(length)?],
    ))?;
    for _ in 0..MOST_TRIES {
        let mut values = prior.sample(draws, items, rng)?;
        if is_exchangeable {
            values.chunks_exact_mut(length).for_each(|row| row.sort_by(f64::total_cmp));
        }
        let whole = tensor(values.clone(), [kept.len(), length]);
        let is_whole = supports::reaches(Some(bijector), whole, true);
        for (at, (kept, row)) in kept.iter_mut().zip(values.chunks_exact(length)).enumerate() {
            let alone = tensor(row.to_vec(), [1, length]);
            // Bounds that differ between the rows need all the rows.
            let among = || -> Tensor<2> {
                somewhere.clone().slice_assign([at..at + 1, 0..length], alone.clone())
            };
            let is_fixed = || bijector.forward(tensor(vec![0.0; length], [1, length])).is_ok();
            let is_inside = || {
                supports::reaches(
                    Some(bijector),
                    if is_fixed() { alone.clone() } else { among() },
                    true,
                )
            };
            if kept.is_none() && (is_whole || is_inside()) {
                *kept = Some(row.to_vec());
            }
        }
        if kept.iter().all(Option::is_some) {
            return Ok(kept.into_iter().flatten().flatten().collect());
        }
    }
    Err(Problem::Shape("its prior seldom falls within its bijector's range, so it cannot be drawn from; give it a value".into()))
}
