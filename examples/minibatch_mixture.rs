//! A mixture of 20,000 simulated points, in batches of 500. The first argument names the device.

use std::process::ExitCode;

use elbo::Rng;
use elbo::models::LogNormalMixture;
use elbo::prelude::*;
use vi_examples::simulated::{PlantedClusters, adjusted_rand_index};

fn main() -> ExitCode {
    vi_examples::run(|| {
        let device: Device = std::env::args().nth(1).unwrap_or_else(|| "cpu".into()).parse()?;
        let mut rng = Rng::new(2);
        let truth = PlantedClusters::new(3, 2, 5.0, &mut rng);
        let ((train, _), (test, planted)) =
            (truth.rows(20_000, &mut rng)?, truth.rows(2000, &mut rng)?);

        let model = LogNormalMixture::new(3).paper_priors().weight_prior(1.0);
        let fit = model.fit_with(&train, Advi::new(MeanField).batch_size(500).device(device))?;
        println!(
            "{fit}\n\nheld-out log predictive: {:.3}",
            model.log_predictive(&fit, &test)?.mean()
        );
        let agreement = adjusted_rand_index(&model.predict(&fit, &test)?, &planted);
        println!("adjusted Rand index against the planted clusters: {agreement:.3}");
        Ok(())
    })
}
