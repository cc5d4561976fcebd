//! Counts over a Gaussian Markov field on a square lattice.

use vi_core::Rng;
use vi_core::prelude::*;

use super::noise;
use super::simulation::Simulation;
use crate::Failure;

/// A cell's pull toward zero, where that toward each neighbour is 1. It makes the field proper.
const PULL: f64 = 0.1;
/// Each leaves about 0.95 of what remains of the start.
const SWEEPS: usize = 500;

/// By Gibbs sampling.
fn draw(cells: usize, edges: &[(usize, usize)], scale: f64, rng: &mut Rng) -> Vec<f64> {
    let mut neighbours = vec![Vec::new(); cells];
    for &(one, other) in edges {
        neighbours[one].push(other);
        neighbours[other].push(one);
    }
    let mut field = vec![0.0; cells];
    for cell in (0..cells).cycle().take(SWEEPS * cells) {
        let precision = neighbours[cell].len() as f64 + PULL;
        let sum: f64 = neighbours[cell].iter().map(|&other| field[other]).sum();
        field[cell] = sum / precision + scale * rng.normal() / precision.sqrt();
    }
    field
}

/// The field's scale enters only through a factor.
pub fn lattice(side: usize, rng: &mut Rng) -> Result<Simulation, Failure> {
    let cells = side * side;
    let across = (0..cells).filter(|cell| cell % side > 0).map(|cell| (cell - 1, cell));
    let edges = Vec::from_iter(across.chain((side..cells).map(|cell| (cell - side, cell))));
    let truth = draw(cells, &edges, 0.7, rng);
    let y = truth.iter().map(|effect| noise::poisson_log(1.0 + effect, rng));
    let y = Data::from(y.collect::<Result<Vec<_>, _>>()?);
    let ends: [Vec<usize>; 2] = <(Vec<_>, Vec<_>)>::from_iter(edges).into();
    let model = Model::new(move |m| {
        let mu = m.sample("mu", Normal::new(0.0, 5.0));
        let scale = m.sample("scale", HalfNormal::new(1.0));
        let field = m.sample_n("field", cells, Flat::real());
        let [one, other] = ends.each_ref().map(|ends| field.clone().select(1, m.indices(ends)));
        let energy = (one - other).square().sum_dim(1) + field.clone().square().sum_dim(1) * PULL;
        m.factor("prior", energy / scale.clone().square() * -0.5 - scale.log() * cells as f64);
        m.observe("y", PoissonLog::new(mu + field), &y);
    });
    Ok(Simulation::new(model).knowing("field", truth))
}
