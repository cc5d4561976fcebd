//! The ADVI paper's curves of the held-out score against time: Figures 1, 4 and 5.

use std::path::Path;

use vi_core::prelude::*;
use vi_examples::studies;
use vi_models::LogNormalMixture;

use super::clock::{compare, ladder, nuts, on_one_thread};
use super::study::Study;
use crate::Failure;
use crate::speed::paper_models;

/// The paper's draws a step for the regressions. It takes the first for the other models.
const DRAWS: [usize; 2] = [1, 10];
/// A score takes as many as NUTS gives it at most.
const SCORED_DRAWS: usize = 200;
const BATCHES: [usize; 4] = [50, 100, 500, 1000];

/// ADVI with the `draws` a step, as elbo sets it and as it was published, and NUTS.
fn beside_nuts(study: &mut Study, name: &str, draws: &[usize]) -> Result<(), Failure> {
    on_one_thread(|| {
        let load = paper_models::ALL.iter().find(|own| own.0 == name).ok_or("no such model")?.1;
        let (paper, mut curves) = (load()?, Vec::new());
        for (method, advi) in
            [("ADVI", paper.advi.clone().in_stages()), ("As published", Advi::paper())]
        {
            for &draws in draws {
                let advi = advi.clone().gradient_draws(draws).draws(SCORED_DRAWS);
                curves.push(ladder(
                    &format!("{method}, M = {draws}"),
                    |limit| Ok((paper.fit)(advi.clone().max_iterations(limit))?),
                    |fit| Ok((fit.iterations(), (paper.score)(fit).unwrap_or(f64::NEG_INFINITY))),
                )?);
            }
        }
        curves.push(nuts(paper.program, &paper.data, |draws| paper.score_peer(draws))?);
        compare(study, curves, paper.tolerance);
        Ok(())
    })
}

pub fn ard(study: &mut Study, _: &Path) -> Result<(), Failure> {
    beside_nuts(study, "ard", &DRAWS)
}

pub fn election88(study: &mut Study, _: &Path) -> Result<(), Failure> {
    beside_nuts(study, "election88", &DRAWS)
}

pub fn gamma_poisson(study: &mut Study, _: &Path) -> Result<(), Failure> {
    beside_nuts(study, "gamma_poisson", &DRAWS[..1])
}

pub fn dirichlet_exponential(study: &mut Study, _: &Path) -> Result<(), Failure> {
    beside_nuts(study, "dirichlet_exponential", &DRAWS[..1])
}

pub fn mixture(study: &mut Study, _: &Path) -> Result<(), Failure> {
    beside_nuts(study, "log_normal_mixture", &DRAWS[..1])
}

/// Thirty components of the Corel histograms, by the paper's sizes of batch.
pub fn batches(study: &mut Study, _: &Path) -> Result<(), Failure> {
    /// In the score of an image.
    const TOLERANCE: f64 = 1.0;
    on_one_thread(|| {
        let images = studies::corel()?;
        let (train, test) = studies::split(images.rows(), 10);
        let (train, test) = (images.select(train)?, images.select(test)?);
        let model = LogNormalMixture::new(30).paper_priors();
        let curve = |rows: usize| {
            let advi = Advi::new(MeanField).gradient_draws(1).batch_size(rows).draws(SCORED_DRAWS);
            ladder(
                &format!("Batches of {rows}"),
                |limit| Ok(model.fit_with(&train, advi.clone().max_iterations(limit))?),
                |fit| Ok((fit.iterations(), model.log_predictive(fit, &test)?.mean())),
            )
        };
        compare(study, BATCHES.into_iter().map(curve).collect::<Result<_, _>>()?, TOLERANCE);
        Ok(())
    })
}
