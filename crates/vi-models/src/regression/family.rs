//! A response family as a distribution of the engine.

use std::sync::Arc;

use vi_core::math::{RowFunction, map_rows};
use vi_core::prelude::*;
use vi_core::{Batch, Problem, Rng, Support};
use vi_design::{AnyFamily, Family, Given, Responses};

/// The distribution of the responses, each of which occurs `counts` times.
pub(super) fn likelihood(
    family: &AnyFamily,
    design: Design,
    terms: Tensor<2>,
    parameters: Vec<Tensor<2>>,
    counts: Option<Data>,
) -> Box<dyn Distribution<Event = Scalar>> {
    let fused = match (family.kernel(), &parameters[..]) {
        (Some(Family::Gaussian), [sigma]) => Glm::gaussian(&design, terms, sigma),
        (Some(Family::Logit), []) => Glm::logit(&design, terms),
        (Some(Family::Probit), []) => Glm::probit(&design, terms),
        (Some(Family::Poisson), []) => Glm::poisson(&design, terms),
        _ => {
            return Box::new(Unfused { family: family.clone(), design, terms, parameters, counts });
        }
    };
    Box::new(counts.into_iter().fold(fused, Glm::with_counts))
}

/// The likelihood from the family's own methods, by way of a stored predictor.
struct Unfused {
    family: AnyFamily,
    design: Design,
    terms: Tensor<2>,
    parameters: Vec<Tensor<2>>,
    counts: Option<Data>,
}

impl Unfused {
    /// For each draw, the rows' predictors and then the parameters.
    fn arguments(&self) -> Result<Tensor<2>, Problem> {
        let predictors = self.design.predictor(&self.terms)?;
        Ok(Tensor::cat([predictors].into_iter().chain(self.parameters.clone()).collect(), 1))
    }
}

impl Distribution for Unfused {
    type Event = Scalar;

    /// The rows have passed the family's own check.
    fn support(&self) -> Support {
        if self.family.responses() == Responses::Continuous {
            Support::Real
        } else {
            Support::Counts
        }
    }

    fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
        Ok(vec![self.design.rows()])
    }

    fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        let y = value.to_vec();
        if y.len() != self.design.rows() {
            return Err(Problem::Shape("give one response for each row of the design".into()));
        }
        let normalisers = y.iter().map(|&y| self.family.log_normaliser(y)).collect();
        let function = Arc::new(LogDensities { family: self.family.clone(), y, normalisers });
        let densities = map_rows(&function, self.arguments()?);
        Ok(match &self.counts {
            Some(counts) => densities * Batch::from(counts).scalars()?,
            None => densities,
        })
    }

    fn sample(&self, draws: usize, _: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        let (arguments, rows) = (Data::from(&self.arguments()?).to_vec(), self.design.rows());
        let mut values = Vec::with_capacity(draws * rows);
        for draw in arguments.chunks(rows + self.parameters.len()).cycle().take(draws) {
            let (predictors, parameters) = draw.split_at(rows);
            let given = predictors.iter().map(|&predictor| Given::new(predictor, parameters));
            values.extend(given.map(|given| self.family.sample(given, rng)));
        }
        Ok(values)
    }
}

/// From one draw's [`Unfused::arguments`] to each row's log density.
struct LogDensities {
    family: AnyFamily,
    y: Vec<f64>,
    normalisers: Vec<f64>,
}

impl RowFunction for LogDensities {
    /// The slopes in the predictors.
    type Saved = Vec<f64>;

    fn output_size(&self) -> usize {
        self.y.len()
    }

    fn forward(&self, input: &[f64], output: &mut [f64]) -> Vec<f64> {
        let (predictors, parameters) = input.split_at(self.y.len());
        let [mut slopes, mut curvatures] = [(); 2].map(|()| vec![0.0; self.y.len()]);
        let parts = [&mut *output, &mut slopes[..], &mut curvatures[..]];
        self.family.log_likelihoods(&self.y, predictors, parameters, parts);
        vi_math::simd::add_scaled(output, 1.0, &self.normalisers);
        slopes
    }

    fn backward(&self, input: &[f64], slopes: Vec<f64>, upstream: &[f64], gradient: &mut [f64]) {
        let (predictors, parameters) = input.split_at(self.y.len());
        let (in_predictors, in_parameters) = gradient.split_at_mut(self.y.len());
        let mut own = vec![0.0; parameters.len()];
        for (row, &y) in self.y.iter().enumerate() {
            in_predictors[row] = upstream[row] * slopes[row];
            self.family.parameter_slopes(y, Given::new(predictors[row], parameters), &mut own);
            vi_math::simd::add_scaled(in_parameters, upstream[row], &own);
        }
    }
}
