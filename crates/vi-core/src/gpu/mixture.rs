//! The log density of each point under a mixture whose coordinates are independent.

use std::sync::Arc;

use burn::tensor::Tensor;
use cubecl::prelude::*;

use super::evaluation::{constant, evaluate, is_finite, weighted};
use super::matrix::{Grid, Matrix, spread_over};
use super::node::node;
use super::program::Program;
use super::sums::{RUN, gradient};
use super::symbolic::{Formula, program};
use crate::Device;

const NAN: u32 = f32::NAN.to_bits();

#[derive(CubeLaunch, CubeType)]
struct Extent {
    draws: usize,
    items: usize,
    components: usize,
    length: usize,
}

#[derive(CubeLaunch, CubeType)]
struct Given {
    weights: Grid,
    means: Grid,
    sds: Grid,
    points: Grid,
}

#[derive(CubeLaunch, CubeType)]
struct Found {
    weights: Grid,
    means: Grid,
    sds: Grid,
}

#[cube]
fn arguments(
    given: &Given,
    draw: usize,
    item: usize,
    cell: usize,
    coordinate: usize,
) -> Sequence<f32> {
    let mut arguments = Sequence::<f32>::new();
    arguments.push(given.points.at(item, coordinate));
    arguments.push(given.means.at(draw, cell));
    arguments.push(given.sds.at(draw, cell));
    arguments
}

/// A unit for each draw, item and component.
#[cube(launch)]
fn components(given: &Given, logs: &mut Grid, size: &Extent, #[comptime] density: Arc<Program>) {
    let width = size.items * size.components;
    let (draw, at) = (ABSOLUTE_POS / width, ABSOLUTE_POS % width);
    if draw < size.draws {
        let (item, first) = (at / size.components, at % size.components * size.length);
        let mut sum = 0.0f32;
        for coordinate in 0..size.length {
            let own = arguments(given, draw, item, first + coordinate, coordinate);
            let results = evaluate(&own, density.clone());
            sum += *results.index(0usize);
        }
        logs.set(draw, at, sum);
    }
}

/// A unit for each draw and item. It replaces each of the `logs` by the slope in that component's weight.
#[cube(launch)]
fn mix(weights: &Grid, logs: &mut Grid, densities: &mut Grid, size: &Extent, tolerance: f32) {
    let (draw, item) = (ABSOLUTE_POS / size.items, ABSOLUTE_POS % size.items);
    if draw < size.draws {
        let first = item * size.components;
        let mut peak = f32::min_value();
        let mut mass = 0.0f32;
        for k in 0..size.components {
            let (weight, log) = (weights.at(draw, k), logs.at(draw, first + k));
            peak = select(weight > 0.0 && is_finite(log) && log > peak, log, peak);
            mass += select(weight < 0.0, 2.0, weight);
        }
        let mut sum = 0.0f32;
        for k in 0..size.components {
            sum += weighted(weights.at(draw, k), (logs.at(draw, first + k) - peak).exp());
        }
        for k in 0..size.components {
            let slope = (logs.at(draw, first + k) - peak).exp() / sum;
            logs.set(draw, first + k, slope);
        }
        let is_simplex = (mass - 1.0).abs() <= tolerance;
        densities.set(draw, item, select(is_simplex, peak + sum.ln(), constant(NAN)));
    }
}

/// A unit for each draw, run of items, component and coordinate.
#[cube(launch)]
fn slopes(
    given: &Given,
    in_weights: &Grid,
    upstream: &Grid,
    found: &mut Found,
    size: &Extent,
    #[comptime] density: Arc<Program>,
) {
    let cells = size.components * size.length;
    let width = size.items.div_ceil(RUN) * cells;
    let (draw, at) = (ABSOLUTE_POS / width, ABSOLUTE_POS % width);
    if draw < size.draws {
        let (run, cell) = (at / cells, at % cells);
        let (k, coordinate) = (cell / size.length, cell % size.length);
        let mut in_weight = 0.0f32;
        let mut in_mean = 0.0f32;
        let mut in_sd = 0.0f32;
        for item in run * RUN..size.items.min((run + 1) * RUN) {
            let slope =
                weighted(upstream.at(draw, item), in_weights.at(draw, item * size.components + k));
            let share = weighted(given.weights.at(draw, k), slope);
            let results =
                evaluate(&arguments(given, draw, item, cell, coordinate), density.clone());
            in_weight += slope;
            in_mean += weighted(share, *results.index(1usize));
            in_sd += weighted(share, *results.index(2usize));
        }
        found.means.set(draw, at, in_mean);
        found.sds.set(draw, at, in_sd);
        if coordinate == 0 {
            found.weights.set(draw, run * size.components + k, in_weight);
        }
    }
}

/// `[draws, items]`, for `points` of `[items, length]`. The `parameters` are the weights, and the means and
/// sds as `[draws, components × length]`; `density` takes a coordinate, its mean and its sd.
pub(crate) fn log_densities(
    density: Formula,
    parameters: &[Tensor<2>; 3],
    points: &Tensor<2>,
) -> Tensor<2> {
    let (matrices, points) = (parameters.each_ref().map(Matrix::of), Matrix::of(points));
    let (shapes, [items, length]) = (parameters.each_ref().map(Tensor::dims), points.dims());
    let (draws, count) = (shapes.iter().fold(1, |most, shape| shape[0].max(most)), shapes[0][1]);
    let size = move || ExtentLaunch::new(draws, items, count, length);
    let weights = matrices[0].grid();
    let given = move || {
        let [weights, means, sds] = matrices.each_ref().map(Matrix::grid);
        GivenLaunch::new(weights, means, sds, points.grid())
    };

    let (logs, densities) = (Matrix::empty(draws, items * count), Matrix::empty(draws, items));
    let ((client, cubes, dim), plain) =
        (spread_over(draws * items * count), program(density, &[false; 3]));
    components::launch(&client, cubes, dim, given(), logs.grid(), size(), plain);
    let ((client, cubes, dim), tolerance) = (spread_over(draws * items), Device::Wgpu.tolerance());
    mix::launch(
        &client,
        cubes,
        dim,
        weights,
        logs.grid(),
        densities.grid(),
        size(),
        tolerance as f32,
    );

    let wanted = parameters.each_ref().map(Tensor::is_tracked);
    node(parameters, densities, move |upstream| {
        let runs = items.div_ceil(RUN);
        let partials = shapes.map(|shape| Matrix::empty(draws, runs * shape[1]));
        let [weights, means, sds] = partials.each_ref().map(Matrix::grid);
        let (found, program) =
            (FoundLaunch::new(weights, means, sds), program(density, &[false, true, true]));
        let (client, cubes, dim) = spread_over(draws * runs * count * length);
        slopes::launch(
            &client,
            cubes,
            dim,
            given(),
            logs.grid(),
            upstream.grid(),
            found,
            size(),
            program,
        );
        let tracked = (0..3).filter(|&a| wanted[a]);
        tracked.map(|a| gradient(partials[a].clone(), shapes[a], None)).collect()
    })
}
