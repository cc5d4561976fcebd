//! A variational autoencoder, and the exact answer when its decoder is linear.

use elbo::burn::module::{Module, ModuleMapper, Param};
use elbo::burn::nn::{Linear, LinearConfig};
use elbo::burn::tensor::activation::relu;
use elbo::prelude::*;
use elbo::stats::dense;
use elbo::{Matrix, Problem, Rng, burn};

/// The dimension of the latent plane.
pub const LATENTS: usize = 2;

/// Linear layers, with a rectifier between each two.
#[derive(Module, Debug)]
pub struct Network {
    layers: Vec<Linear>,
}

impl Network {
    /// Between these numbers of units. Burn's own generator is shared by all threads, so the weights
    /// come from `rng`.
    pub fn new(units: &[usize], rng: &mut Rng) -> Self {
        struct Seeded<'a>(&'a mut Rng, f64);
        impl ModuleMapper for Seeded<'_> {
            fn map_float<const D: usize>(&mut self, own: Param<Tensor<D>>) -> Param<Tensor<D>> {
                let draws = Vec::from_iter(
                    (0..own.shape().num_elements())
                        .map(|_| self.1 * (2.0 * self.0.uniform() - 1.0)),
                );
                own.map(|old| {
                    Tensor::<1>::from_floats(&draws[..], &old.device()).reshape(old.dims())
                })
            }
        }
        let layer = |pair: &[usize]| {
            let bound = (pair[0] as f64).sqrt().recip();
            LinearConfig::new(pair[0], pair[1])
                .init(&Default::default())
                .map(&mut Seeded(rng, bound))
        };
        Self { layers: units.windows(2).map(layer).collect() }
    }

    /// Along the last axis.
    pub fn forward(&self, x: Tensor<3>) -> Tensor<3> {
        self.layers[1..].iter().fold(self.layers[0].forward(x), |x, layer| layer.forward(relu(x)))
    }
}

/// Images as the noisy output of a decoder, with an encoder for a guide.
pub struct Autoencoder {
    /// A row for each, less the mean image and over the pixels' common sd.
    pub images: Data,
    /// That mean, in the same units.
    pub mean: Vec<f64>,
    /// From the plane to an image.
    pub decoder: Network,
    /// From an image to the means and log sds of its latents.
    pub encoder: Network,
}

impl Autoencoder {
    /// With these `hidden` layers on each side; with none it is linear.
    pub fn new(images: &Matrix, hidden: &[usize]) -> Result<Self, Problem> {
        let (pixels, rng) = (images.columns(), &mut Rng::new(0));
        let raw = Data::from(images).to_tensor::<2>()?;
        let (variances, mean) = raw.clone().var_mean_bias(0);
        let sd = variances.mean().sqrt().into_scalar::<f64>();
        Ok(Self {
            images: Data::from(&((raw - mean.clone()) / sd)),
            mean: Data::from(&(mean / sd)).to_vec(),
            decoder: Network::new(&[&[LATENTS], hidden, &[pixels]].concat(), rng),
            encoder: Network::new(&[&[pixels], hidden, &[2 * LATENTS]].concat(), rng),
        })
    }

    /// Its site `z` has each image's place in the plane.
    pub fn model(&self) -> Model<'_> {
        Model::new(|m| {
            let decoder = m.module("decoder", &self.decoder);
            let noise = m.param_in("noise", 1.0, Support::Positive);
            m.rows(self.images.shape()[0], |rows| {
                let z = m.sample_n("z", [rows.len(), LATENTS], Normal::new(0.0, 1.0));
                m.observe("x", Normal::new(decoder.forward(z), noise), rows.select(&self.images));
            });
        })
    }

    /// One network gives every image's posterior.
    pub fn guide(&self) -> CustomGuide<'_> {
        CustomGuide::new(|g| {
            let encoder = g.module("encoder", &self.encoder);
            g.rows(self.images.shape()[0], |rows| {
                let code = encoder.forward(rows.tensor(&self.images));
                let (means, log_sds) = (code.at((.., ..LATENTS)), code.at((.., LATENTS..)));
                g.sample_n("z", [rows.len(), LATENTS], Normal::new(means, log_sds.exp()));
            });
        })
    }

    /// The greatest log likelihood of probabilistic PCA (Tipping and Bishop, 1999), which no ELBO with a
    /// linear decoder can pass.
    pub fn pca_log_likelihood(&self) -> Option<f64> {
        let (&[rows, pixels], values) = (self.images.shape(), self.images.to_vec()) else {
            return None;
        };
        let scatter =
            dense::product(dense::matrix(&values, rows).transpose(), dense::matrix(&values, rows));
        let variances =
            Vec::from_iter(dense::eigen(&scatter, pixels)?.0.iter().map(|x| x / rows as f64));
        let (rest, kept) = variances.split_at(pixels - LATENTS);
        let noise = rest.iter().sum::<f64>() / rest.len() as f64;
        let log_determinant =
            kept.iter().map(|x| x.ln()).sum::<f64>() + rest.len() as f64 * noise.ln();
        Some(
            -0.5 * rows as f64
                * (pixels as f64 * (std::f64::consts::TAU.ln() + 1.0) + log_determinant),
        )
    }
}
