//! Whether a minibatch step costs the same however many rows there are.

use std::path::Path;

use vi_core::Rng;
use vi_core::prelude::*;

use super::study::Study;
use crate::Failure;

const STEPS: usize = 8000;

pub fn study(study: &mut Study, _: &Path) -> Result<(), Failure> {
    let (few, many) = (seconds_per_step(10_000)?, seconds_per_step(1_000_000)?);
    let finding = format!(
        "with 100 times the rows, a step takes {:.2} times as long ({:.2} ms)",
        many / few,
        1e3 * many
    );
    study.target(many < 2.0 * few, finding);
    Ok(())
}

/// Each row has a latent of its own. The difference of two fits leaves out what is done once.
fn seconds_per_step(count: usize) -> Result<f64, Error> {
    let y = Data::from(Rng::new(0).normals(count));
    let model = Model::new(|m| {
        let mu = m.sample("mu", Normal::new(0.0, 1.0));
        m.rows(count, |rows| {
            let z = m.sample_n("z", rows.len(), Normal::new(mu, 1.0));
            m.observe("y", Normal::new(z, 1.0), rows.select(&y));
        });
    });
    let advi = Advi::new(MeanField).batch_size(500).tolerance(1e-12).draws(1);
    let seconds =
        |steps| Ok::<_, Error>(model.fit_with(advi.clone().max_iterations(steps))?.seconds());
    Ok((seconds(2 * STEPS)? - seconds(STEPS)?) / STEPS as f64)
}
