//! A standard normal prior on every weight of an ordinary Burn module.

use elbo::Rng;
use elbo::burn;
use elbo::burn::module::{Module, ModuleMapper, Param};
use elbo::burn::nn::{Linear, LinearConfig};
use elbo::guides::LowRank;
use elbo::prelude::*;

#[derive(Module, Debug)]
struct Network {
    hidden: Linear,
    output: Linear,
}

impl Network {
    fn forward(&self, x: Tensor<2>) -> Tensor<2> {
        self.output.forward(self.hidden.forward(x).tanh())
    }

    /// The outputs at `x`, `[draws, rows]`, under each draw's `weights`. A module holds one set of
    /// weights, so the draws take turns.
    fn outputs(&self, weights: Tensor<2>, x: &Tensor<2>) -> Tensor<2> {
        let rows = weights.iter_dim(0).map(|weights| {
            self.clone().map(&mut Fill { weights, used: 0 }).forward(x.clone()).transpose()
        });
        Tensor::cat(rows.collect(), 0)
    }
}

/// Replaces a module's parameters, in order, by pieces of one row of weights.
struct Fill {
    weights: Tensor<2>,
    used: usize,
}

impl ModuleMapper for Fill {
    fn map_float<const D: usize>(&mut self, parameter: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let shape = parameter.dims();
        let size: usize = shape.iter().product();
        let piece = self.weights.at(self.used..self.used + size).reshape(shape);
        self.used += size;
        Param::initialized(parameter.id, piece)
    }
}

fn main() -> Result<(), Error> {
    let device = Default::default();
    let network = Network {
        hidden: LinearConfig::new(1, 6).init(&device),
        output: LinearConfig::new(6, 1).init(&device),
    };
    let mut rng = Rng::new(1);
    let x: Vec<f64> = (0..60).map(|_| 4.0 * rng.uniform() - 2.0).collect();
    let y: Vec<f64> = x.iter().map(|x| (1.5 * x).sin() + 0.15 * rng.normal()).collect();
    let grid = [-4.0, -1.0, 0.0, 1.0, 4.0];

    let model = Model::new(|m| {
        let weights = m.sample_n("weights", network.num_params(), Normal::new(0.0, 1.0));
        let outputs = network.outputs(weights, &m.constant([&x[..], &grid].concat()).transpose());
        m.derived("f", outputs.at(x.len()..));
        let noise = m.sample("noise", HalfNormal::new(1.0));
        m.observe("y", Normal::new(outputs.at(..x.len()), noise), &y);
    })
    .with_labels("f", grid.map(|x| format!("f({x})")));

    // Hidden units can swap places, so the weights have many equal modes. One of them predicts well.
    let fit = model.fit_with(Advi::new(LowRank::new(3)).gradient_draws(4).tolerance(0.2))?;
    println!("y = sin(1.5 x) + noise of sd 0.15, for x from -2 to 2\n\n{fit}");
    Ok(())
}
