//! A distribution and a guide from outside the library: a Gumbel likelihood for yearly maxima, fitted
//! with independent logistic variables.

use elbo::guides::Guide;
use elbo::prelude::*;
use elbo::{Batch, Problem, Rng, Support};

/// Its parameters are `[draws, 1]`.
struct Gumbel {
    location: Tensor<2>,
    scale: Tensor<2>,
}

impl Distribution for Gumbel {
    type Event = Scalar;

    fn support(&self) -> Support {
        Support::Real
    }

    fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        let z = (value.scalars()? - self.location.clone()) / self.scale.clone();
        Ok(-z.clone() - (-z).exp() - self.scale.clone().log())
    }

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        let standard = (0..draws * items).map(|_| -(-rng.uniform().ln()).ln()).collect();
        let standard = Data::new(standard, &[draws, items])?.to_tensor()?;
        Ok(Data::from(&(self.location.clone() + self.scale.clone() * standard)).to_vec())
    }
}

/// Like mean-field, with exponential tails. Its parameters are the locations, then the log scales.
struct Logistic;

impl Logistic {
    fn split(dimension: usize, parameters: Tensor<1>) -> [Tensor<2>; 2] {
        [0, 1].map(|row| parameters.clone().reshape([1, 2, dimension]).at(row))
    }
}

impl Guide for Logistic {
    fn name(&self) -> String {
        "logistic".into()
    }

    fn initial(&self, dimension: usize) -> Vec<f64> {
        let unit_variance = 3_f64.sqrt() / std::f64::consts::PI;
        [vec![0.0; dimension], vec![unit_variance.ln(); dimension]].concat()
    }

    fn noise(&self, dimension: usize, rng: &mut Rng) -> Vec<f64> {
        (0..dimension).map(|_| (1.0 / rng.uniform() - 1.0).ln()).collect()
    }

    fn draw(&self, dimension: usize, parameters: Tensor<1>, noise: Tensor<2>) -> Tensor<2> {
        let [location, log_scale] = Self::split(dimension, parameters);
        location + log_scale.exp() * noise
    }

    fn log_prob(&self, dimension: usize, parameters: Tensor<1>, points: Tensor<2>) -> Tensor<2> {
        let [location, log_scale] = Self::split(dimension, parameters);
        let z = (points - location) / log_scale.clone().exp();
        (z.clone() - math::softplus(z) * 2.0 - log_scale).sum_dim(1)
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let truth =
        Gumbel { location: Data::from(30.0).to_tensor()?, scale: Data::from(8.0).to_tensor()? };
    let maxima = truth.sample(1, 60, &mut Rng::new(1))?;
    let model = Model::new(|m| {
        let location = m.sample("location", Normal::new(0.0, 100.0));
        let scale = m.sample("scale", HalfNormal::new(50.0));
        m.observe("maxima", Gumbel { location, scale }, &maxima);
    });
    println!("60 simulated maxima, with location 30 and scale 8\n");
    println!("{}\n", model.fit_with(Advi::new(Logistic).importance_sampling(true))?);
    println!("{}", model.fit()?);
    Ok(())
}
