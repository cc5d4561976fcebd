//! A guide from outside the library, which the default fit reweights and checks.
//!
//! The posterior is a banana. No Gaussian fits it, so the default fit needs a repair, often by
//! Hamiltonian chains. A guide that can bend needs none, and is still called reliable.

use elbo::guides::Guide;
use elbo::prelude::*;

/// Independent normals, but the mean of each after the first follows a parabola in the first.
/// Its parameters are the means, the log sds and the curvatures.
struct Bent;

/// Those three, each `[1, dimension]`.
fn split(dimension: usize, parameters: Tensor<1>) -> [Tensor<2>; 3] {
    [0, 1, 2].map(|row| parameters.clone().reshape([1, 3, dimension]).at(row))
}

/// What is added to each row of noise. It leaves the first column alone, which is all that it reads,
/// so it is easily undone and has no Jacobian.
fn bend(rows: &Tensor<2>, curvatures: Tensor<2>) -> Tensor<2> {
    let curvatures = curvatures.slice_fill([0..1, 0..1], 0.0);
    (rows.at(0).square() - 1.0) * curvatures
}

impl Guide for Bent {
    fn name(&self) -> String {
        "bent".into()
    }

    fn initial(&self, dimension: usize) -> Vec<f64> {
        vec![0.0; 3 * dimension]
    }

    fn draw(&self, dimension: usize, parameters: Tensor<1>, noise: Tensor<2>) -> Tensor<2> {
        let [means, log_sds, curvatures] = split(dimension, parameters);
        means + log_sds.exp() * (bend(&noise, curvatures) + noise)
    }

    fn log_prob(&self, dimension: usize, parameters: Tensor<1>, points: Tensor<2>) -> Tensor<2> {
        let [means, log_sds, curvatures] = split(dimension, parameters);
        let bent = (points - means) / log_sds.clone().exp();
        let noise = bent.clone() - bend(&bent, curvatures);
        (noise.square() * -0.5 - log_sds - 0.5 * std::f64::consts::TAU.ln()).sum_dim(1)
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let model = Model::new(|m| {
        let x = m.sample("x", Normal::new(0.0, 1.0));
        m.sample("y", Normal::new(x.square() * 0.5, 0.5));
    });
    println!("Exactly, x is 0 ± 1 and y is 0.5 ± {:.3}.\n", 0.75_f64.sqrt());
    println!("{}\n", model.fit()?);

    let fit = model.fit_with(Auto::new().guide(Bent))?;
    println!("{fit}");
    assert_eq!((fit.verdict(), fit.method()), (Verdict::Reliable, "bent + importance sampling"));
    Ok(())
}
