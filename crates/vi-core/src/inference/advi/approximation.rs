//! A guide, placed over a model by a frame.

use burn::tensor::Tensor;
use vi_stats::Rng;

use crate::arrays::{tensor, to_vec};
use crate::fused::elementwise::chain;
use crate::fused::node;
use crate::guides::Guide;
use crate::inference::frame::Frame;
use crate::inference::sample::Sample;
use crate::{Batch, Error, LogJoint};

pub(super) struct Approximation<'a> {
    target: &'a LogJoint<'a>,
    pub guide: &'a dyn Guide,
    pub frame: Frame,
}

impl<'a> Approximation<'a> {
    /// Tries the guide once, so that one written elsewhere fails here and with a reason.
    pub fn new(
        target: &'a LogJoint<'a>,
        guide: &'a dyn Guide,
        frame: Frame,
    ) -> Result<Self, Error> {
        let this = Self { target, guide, frame };
        let (dimension, parameters) = (this.dimension(), this.initial());
        let points = guide.draw(dimension, parameters.clone(), this.noise(2, &mut Rng::new(0)));
        if points.dims() != [2, dimension]
            || guide.log_prob(dimension, parameters, points).dims() != [2, 1]
        {
            let cause = "must draw points of shape [draws, dimension], and give log densities of shape [draws, 1]";
            return Err(Error::argument("guide", cause));
        }
        Ok(this)
    }

    pub fn dimension(&self) -> usize {
        self.frame.dimension()
    }

    pub fn initial(&self) -> Tensor<1> {
        let parameters = self.guide.initial(self.dimension());
        let length = parameters.len();
        tensor(parameters, [length])
    }

    pub fn noise(&self, draws: usize, rng: &mut Rng) -> Tensor<2> {
        let mut values = Vec::with_capacity(draws * self.dimension());
        (0..draws).for_each(|_| values.extend(self.guide.noise(self.dimension(), rng)));
        let width = values.len() / draws;
        tensor(values, [draws, width])
    }

    /// The log joint density in the guide's coordinates, as one node.
    pub fn log_joint(&self, points: Tensor<2>) -> Result<Tensor<2>, Error> {
        let points = Batch::from(points);
        let placed = self.frame.apply(&points.values());
        let (mut values, gradients) = if points.is_tracked() {
            let (values, gradients) = self.target.values_and_gradients(&placed)?;
            (values, self.frame.pull_back(&gradients))
        } else {
            (self.target.values(&placed)?, Vec::new())
        };
        let log_jacobian = self.frame.log_determinant();
        values.iter_mut().for_each(|value| *value += log_jacobian);
        Ok(node([&points], values, &[points.draws(), 1], move |upstream| {
            [chain(gradients, upstream)]
        })
        .into_tensor())
    }

    /// The guide's draws from `noise`.
    pub fn sample(&self, parameters: &Tensor<1>, noise: Tensor<2>) -> Result<Sample, Error> {
        let (points, log_guide) = self.draws(parameters, noise);
        Sample::new(self.target, points, &log_guide)
    }

    /// The same points, and the guide's log density at each.
    pub fn draws(&self, parameters: &Tensor<1>, noise: Tensor<2>) -> (Vec<f64>, Vec<f64>) {
        let points = self.guide.draw(self.dimension(), parameters.clone(), noise);
        let log_guide = self.guide.log_prob(self.dimension(), parameters.clone(), points.clone());
        let placed = self.frame.apply(&Batch::from(points).values());
        (placed, to_vec(&(log_guide - self.frame.log_determinant())))
    }
}
