//! Thirty clusters of images by their colour histograms, as in the review. Needs `ELBO_DATA`.

use std::process::ExitCode;

use elbo::cavi::{Cavi, GaussianMixture, Svi};
use vi_examples::studies;

fn main() -> ExitCode {
    vi_examples::run(|| {
        let images = studies::corel()?;
        let (train, test) = studies::split(images.rows(), 5);
        let (train, test) = (images.select(train)?, images.select(test)?);

        let model = GaussianMixture::diagonal(30);
        let fits = [
            GaussianMixture::diagonal(1).fit(&train)?,
            model.fit_with(&train, Svi::new().batch_size(500))?,
            model.fit_with(&train, Cavi::new().restarts(4))?,
        ];
        for fit in &fits {
            println!(
                "K = {:<3}{:<5} {}, ELBO {:.0}, held-out log predictive {:.2}, {} iterations, {:.2} s",
                fit.posterior().components().len(),
                fit.method(),
                fit.verdict(),
                fit.elbo(),
                fit.posterior().score(&test)?,
                fit.iterations(),
                fit.seconds()
            );
        }

        println!("\ncluster  weight  fullest bins");
        let clusters = fits[2].posterior();
        for (k, (bins, weight)) in clusters.components().zip(clusters.mean_weights()).enumerate() {
            let mut bins: Vec<_> = images.names().iter().zip(bins).collect();
            bins.sort_by(|a, b| b.1.mean.total_cmp(&a.1.mean));
            let fullest: Vec<_> =
                bins[..3].iter().map(|(name, bin)| format!("{name:>5} {:.2}", bin.mean)).collect();
            println!("{:>7}  {weight:>6.3}  {}", k + 1, fullest.join(", "));
        }
        Ok(())
    })
}
