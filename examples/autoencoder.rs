//! A variational autoencoder of the Frey faces; `src/autoencoder.rs` has its model and its guide. Needs
//! `ELBO_DATA`. The first argument names the picture of its latent plane.

use std::process::ExitCode;

use elbo::prelude::*;
use vi_examples::autoencoder::{Autoencoder, LATENTS};
use vi_examples::faces;

const GRID: usize = 9;
const REACH: f64 = 3.0;

fn main() -> ExitCode {
    vi_examples::run(|| {
        let images = faces::frey()?;
        let train = |autoencoder: &Autoencoder, epochs: usize| {
            autoencoder
                .model()
                .fit_with(Train::new(&autoencoder.guide()).batch_size(128).epochs(epochs))
        };

        let linear = Autoencoder::new(&images, &[])?;
        let (elbo, exact) =
            (train(&linear, 200)?.elbo(), linear.pca_log_likelihood().ok_or("no eigenvalues")?);
        let gap = 100.0 * (1.0 - exact / elbo);
        println!("Linear: ELBO {elbo:.0}, {gap:.2}% below probabilistic PCA's {exact:.0}.\n");
        assert!((0.0..1.0).contains(&gap));

        let deep = Autoencoder::new(&images, &[64])?;
        let fit = train(&deep, 100)?;
        println!("{fit}");

        let place = |step: usize| REACH * ((2 * step + 1) as f64 / GRID as f64 - 1.0);
        let grid = Vec::from_iter((0..GRID * GRID).map(|at| [place(at % GRID), -place(at / GRID)]));
        let decoded = fit.module("decoder", &deep.decoder)?.forward(Data::from(grid).to_tensor()?);
        let decoded = Data::from(&(decoded + Data::from(&deep.mean).to_tensor()?)).to_vec();
        let means = Vec::from_iter(fit.draws().variable("z")?.summaries().iter().map(|z| z.mean));
        let path = vi_examples::picture_path("latent_plane.svg");
        faces::draw_plane(&path, &decoded, means.as_chunks::<LATENTS>().0, REACH)?;
        println!("The latent plane is in {}", path.display());
        Ok(())
    })
}
