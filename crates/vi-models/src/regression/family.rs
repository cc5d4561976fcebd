//! A response family as a distribution of the engine.

use std::sync::Arc;

use vi_core::math::{RowFunction, map_rows};
use vi_core::prelude::*;
use vi_core::{Batch, Problem, Rng, Support};
use vi_design::{AnyFamily, Family, Given, Observed};
use vi_math::lanes::{LANES, Lanes};

use super::rows::Rows;

/// The distribution of the responses, from the family's own methods.
pub(super) struct Likelihood {
    pub family: AnyFamily,
    pub design: Design,
    /// Those of each predictor.
    pub terms: Vec<Tensor<2>>,
    pub parameters: Vec<Tensor<2>>,
    /// Each row's, unless the family has a kernel.
    pub companions: Vec<f64>,
    /// How often each row occurs.
    pub counts: Option<Data>,
    /// The sum over these very rows, if it is at hand.
    pub total: Option<Arc<Total>>,
}

impl Likelihood {
    /// As the family's fused kernel, if it has one.
    pub fn fused(self) -> Box<dyn Distribution<Event = Scalar>> {
        let (design, terms) = (&self.design, self.terms[0].clone());
        let fused = match (self.family.kernel(), &self.parameters[..]) {
            (Some(Family::Gaussian), [sigma]) => Glm::gaussian(design, terms, sigma),
            (Some(Family::Logit), []) => Glm::logit(design, terms),
            (Some(Family::Probit), []) => Glm::probit(design, terms),
            (Some(Family::Poisson), []) => Glm::poisson(design, terms),
            _ => return Box::new(self),
        };
        Box::new(self.counts.into_iter().fold(fused, Glm::with_counts))
    }

    /// For each draw, each predictor of every row, and then the parameters.
    fn arguments(&self) -> Result<Tensor<2>, Problem> {
        let predictors = self.terms.iter().map(|terms| self.design.predictor(terms));
        let arguments = predictors.chain(self.parameters.iter().cloned().map(Ok));
        Ok(Tensor::cat(arguments.collect::<Result<_, _>>()?, 1))
    }
}

impl Distribution for Likelihood {
    type Event = Scalar;

    /// The rows have passed the family's own check.
    fn support(&self) -> Support {
        if self.family.responses().is_continuous() { Support::Real } else { Support::Counts }
    }

    fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
        Ok(vec![self.design.rows()])
    }

    fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        let y = value.to_vec();
        if y.len() != self.design.rows() {
            return Err(Problem::Shape("give one response for each row of the design".into()));
        }
        let (family, companions) = (self.family.clone(), self.companions.clone());
        let normalisers =
            y.iter().zip(&companions).map(|(&y, &own)| family.log_normaliser(y, own)).collect();
        let predictors = self.terms.len() * y.len();
        let function = Arc::new(LogDensities { family, y, companions, normalisers, predictors });
        let densities = map_rows(&function, self.arguments()?);
        Ok(match &self.counts {
            Some(counts) => densities * Batch::from(counts).scalars()?,
            None => densities,
        })
    }

    fn log_prob_sum(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        let Some(total) = &self.total else { return Ok(self.log_prob(value)?.sum_dim(1)) };
        Ok(map_rows(total, Tensor::cat([&self.terms[..], &self.parameters].concat(), 1)))
    }

    fn sample(&self, draws: usize, _: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        let (arguments, rows) = (Data::from(&self.arguments()?).to_vec(), self.design.rows());
        let (mut values, mut own) = (Vec::with_capacity(draws * rows), vec![0.0; self.terms.len()]);
        for draw in arguments.chunks(own.len() * rows + self.parameters.len()).cycle().take(draws) {
            let (predictors, parameters) = draw.split_at(own.len() * rows);
            for (row, &companion) in self.companions.iter().enumerate() {
                own.iter_mut()
                    .zip(predictors[row..].iter().step_by(rows))
                    .for_each(|(to, from)| *to = *from);
                values.push(
                    self.family
                        .sample(Given::of_all(&own, parameters).with_companion(companion), rng),
                );
            }
        }
        Ok(values)
    }
}

/// From one draw's [`Likelihood::arguments`] to each row's log density.
struct LogDensities {
    family: AnyFamily,
    y: Vec<f64>,
    companions: Vec<f64>,
    normalisers: Vec<f64>,
    /// Of all the rows.
    predictors: usize,
}

impl RowFunction for LogDensities {
    /// The slopes in the predictors.
    type Saved = Vec<f64>;

    fn output_size(&self) -> usize {
        self.y.len()
    }

    fn forward(&self, input: &[f64], output: &mut [f64]) -> Vec<f64> {
        let (predictors, parameters) = input.split_at(self.predictors);
        let [mut slopes, mut curvatures] = [(); 2].map(|()| vec![0.0; self.predictors]);
        let (rows, parts) = (
            Observed::new(&self.y, &self.companions),
            [&mut *output, &mut slopes[..], &mut curvatures[..]],
        );
        self.family.log_likelihoods(rows, predictors, parameters, parts);
        vi_math::simd::add_scaled(output, 1.0, &self.normalisers);
        slopes
    }

    fn backward(&self, input: &[f64], slopes: Vec<f64>, upstream: &[f64], gradient: &mut [f64]) {
        let (predictors, parameters) = input.split_at(self.predictors);
        let (in_predictors, in_parameters) = gradient.split_at_mut(self.predictors);
        for ((to, slope), weight) in
            in_predictors.iter_mut().zip(slopes).zip(upstream.iter().cycle())
        {
            *to = weight * slope;
        }
        let rows = Observed::new(&self.y, &self.companions);
        self.family.add_parameter_slopes(rows, [predictors, upstream], parameters, in_parameters);
    }
}

/// From the terms of every predictor, and then the parameters, to the log likelihood of all the rows.
pub(super) struct Total {
    rows: Rows,
    normaliser: f64,
}

impl Total {
    pub fn new(rows: Rows) -> Self {
        Self { normaliser: rows.normaliser(), rows }
    }

    /// Adds the gradient to `slopes`, unless that is empty.
    fn evaluate(&self, input: &[f64], output: &mut [f64], slopes: &mut [Lanes]) {
        let arguments = Lanes::from_rows(input, input.len() / output.len());
        let (terms, parameters) = arguments.split_at(self.rows.terms());
        let total = self.rows.log_likelihood(terms, parameters, slopes) + self.normaliser;
        Lanes::to_rows(&[total], output);
    }
}

impl RowFunction for Total {
    /// The slopes.
    type Saved = Vec<Lanes>;

    fn output_size(&self) -> usize {
        1
    }

    fn rows_together(&self) -> usize {
        LANES
    }

    fn cost(&self) -> Option<usize> {
        Some(self.rows.cost())
    }

    fn forward(&self, input: &[f64], output: &mut [f64]) -> Vec<Lanes> {
        let mut slopes = vec![Lanes::ZERO; input.len() / output.len()];
        self.evaluate(input, output, &mut slopes);
        slopes
    }

    fn forward_only(&self, input: &[f64], output: &mut [f64]) {
        self.evaluate(input, output, &mut []);
    }

    fn backward(&self, _: &[f64], mut slopes: Vec<Lanes>, upstream: &[f64], gradient: &mut [f64]) {
        let upstream = Lanes::from_rows(upstream, 1)[0];
        slopes.iter_mut().for_each(|slope| *slope = *slope * upstream);
        Lanes::to_rows(&slopes, gradient);
    }
}
