//! A hidden Markov model with normal emissions, whose states are summed out by the forward pass.

use vi_core::Rng;
use vi_core::bijectors::Ordered;
use vi_core::prelude::*;

use super::noise;

const STEPS: usize = 500;
/// Between neighbouring states' means, in sds of the noise.
const SPACING: f64 = 4.0;
/// The chance that the next state is drawn afresh.
const RENEWAL: f64 = 0.3;

pub struct HiddenMarkov {
    /// The true mean of each state, on which its prior is centred.
    pub centres: Vec<f64>,
    pub y: Vec<f64>,
}

impl HiddenMarkov {
    pub fn draw(states: usize, rng: &mut Rng) -> Self {
        let middle = (states - 1) as f64 / 2.0;
        let centres = Vec::from_iter((0..states).map(|state| SPACING * (state as f64 - middle)));
        let mut state = noise::below(states, rng);
        let emit = |_| {
            if rng.uniform() < RENEWAL {
                state = noise::below(states, rng);
            }
            centres[state] + rng.normal()
        };
        Self { y: (0..STEPS).map(emit).collect(), centres }
    }

    pub fn model(&self) -> Model<'_> {
        let Self { centres, y } = self;
        Model::new(move |m| {
            // [draws, from, to]
            let transitions =
                m.sample_n("transitions", centres.len(), Flat::simplex(centres.len()));
            let mu = m.sample_via("mu", centres.len(), Normal::new(centres, 1.0), Ordered);
            let sigma = m.sample("sigma", LogNormal::new(0.0, 0.5));
            let log_transitions = transitions.log();
            let emission = |y: f64| m.log_prob("y", Normal::new(&mu, &sigma), y);
            let forward = y[1..].iter().fold(emission(y[0]), |forward, &y| {
                let paths = forward.unsqueeze_dim::<3>(2) + log_transitions.clone();
                math::logsumexp(paths, 1).squeeze_dim::<2>(1) + emission(y)
            });
            m.factor("y", math::logsumexp(forward, 1));
        })
    }
}
