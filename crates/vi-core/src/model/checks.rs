//! What is verified before any fit: that there is a finite start, and that draws do not mix.

use vi_stats::Rng;

use super::log_joint::gradients;
use super::run::{Latents, Outcome, Role, Site, Task, depends_on_point};
use super::{LogJoint, Model};
use crate::{Error, Problem};

/// Starts are tried at zero, and then at random within each of these distances of it.
const RADII: [f64; 4] = [2.0, 0.1, 6.0, 20.0];
const TRIES_PER_RADIUS: usize = 16;

/// A checked run, and its point, which has a finite density and gradient.
pub(super) fn find_start(model: &Model) -> Result<(Outcome, Vec<f64>), Error> {
    let mut rng = Rng::new(0);
    let mut attempt = |radius: f64| {
        let latents = Latents::Random { rng: &mut rng, radius, starts: &model.starts };
        let mut outcome = model.run(1, latents, Task::Check);
        if outcome.error.is_none() {
            outcome.error = require_finite_gradient(&outcome.sites).err();
        }
        let Some(error) = outcome.error.take() else {
            return Ok(outcome);
        };
        let position = outcome
            .sites
            .iter()
            .position(|site| Some(site.signature.name.as_str()) == error.site());
        Err((position, Box::new(error)))
    };
    let mut radii = RADII.into_iter().flat_map(|radius| [radius; TRIES_PER_RADIUS]);
    let mut best = attempt(0.0);
    while let Err((furthest, error)) = &best
        && depends_on_point(error)
        && let Some(radius) = radii.next()
    {
        // The failure furthest into the model is the one that no point avoids.
        match attempt(radius) {
            Err((position, error)) if depends_on_point(&error) && position <= *furthest => {}
            better => best = better,
        }
    }
    let outcome = best.map_err(|(_, error)| *error)?;
    let sites = &outcome.sites;
    for (name, _) in &model.starts {
        if !sites
            .iter()
            .any(|site| site.signature.name == *name && site.signature.role == Role::Latent)
        {
            let cause = "it has a start, but no latent site has this name; correct it";
            return Err(Problem::Shape(cause.into()).at(name));
        }
    }
    let start: Vec<f64> =
        sites.iter().flat_map(|site| &site.free).flat_map(|free| free.to_vec()).collect();
    if start.is_empty() {
        return Err(Error::NoSites { kind: "latent site to infer", method: "sample" });
    }
    Ok((outcome, start))
}

fn require_finite_gradient(sites: &[Site]) -> Result<(), Error> {
    let owners =
        sites.iter().flat_map(|site| (0..site.signature.free_size).map(move |index| (site, index)));
    match owners.zip(gradients(sites, 1)).find(|(_, slope)| !slope.is_finite()) {
        None => Ok(()),
        Some(((site, index), slope)) => {
            let cause = format!("the gradient in its element {index} is {slope}");
            Err(Problem::NoFiniteStart(cause).at(&site.signature.name))
        }
    }
}

/// An odd size that axes of data seldom share, so that a swap of axes shows as well.
const PROBE_DRAWS: usize = 3;
/// Far above rounding, which differs between batch sizes, and far below any real dependence.
const AGREEMENT: f64 = 1e-7;

/// An error, at the first site that differs, unless a batch equals its draws evaluated alone.
pub(super) fn require_separate_draws(target: &LogJoint) -> Result<(), Error> {
    let mut rng = Rng::new(1);
    let mut points = Vec::new();
    let mut alone = Vec::new();
    for _ in 0..PROBE_DRAWS {
        // Nearer and nearer to the start until the density is finite, since NaN would hide a difference.
        for radius in [1.0, 0.3, 0.1, 1e-2, 1e-3, 0.0] {
            let point: Vec<f64> =
                target.start().iter().map(|x| x + radius * (2.0 * rng.uniform() - 1.0)).collect();
            let sites = fingerprints(&target.sites(&point, false)?, 1).concat();
            if radius == 0.0 || sites.iter().all(|site| site[0].is_finite()) {
                points.extend(point);
                alone.push(sites);
                break;
            }
        }
    }
    let sites = target.sites(&points, false)?;
    for (position, (site, together)) in
        sites.iter().zip(fingerprints(&sites, PROBE_DRAWS)).enumerate()
    {
        if !together.iter().zip(&alone).all(|(together, alone)| agree(together, &alone[position])) {
            return Err(Problem::MixesDraws.at(&site.signature.name));
        }
    }
    Ok(())
}

/// For each site and draw: its log density, then its value.
pub(super) fn fingerprints(sites: &[Site], draws: usize) -> Vec<Vec<Vec<f64>>> {
    let of_site = |site: &Site| {
        let mut totals = vec![0.0; draws];
        site.add_terms_to(&mut totals);
        let values = site.values(draws);
        let size = values.len() / draws;
        (0..draws).map(|draw| [&[totals[draw]], &values[draw * size..][..size]].concat()).collect()
    };
    sites.iter().map(of_site).collect()
}

pub(super) fn agree(left: &[f64], right: &[f64]) -> bool {
    left.iter().zip(right).all(|(a, b)| {
        a == b
            || (a.is_nan() && b.is_nan())
            || (a - b).abs() <= AGREEMENT * (1.0 + a.abs().min(b.abs()))
    })
}
