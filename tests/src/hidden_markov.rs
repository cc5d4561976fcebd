//! A forward pass in logs, which a trace turns into one call of the scaled algorithm.

use vi_core::Rng;
use vi_core::prelude::*;

use crate::common::*;

/// `is_inside` adds each emission before the sum over the earlier states, and not after it.
fn model(states: usize, y: &[f64], is_inside: bool) -> Model<'_> {
    Model::new(move |m| {
        let logs = m.sample_n("transitions", states, Flat::simplex(states)).log();
        let mu = m.sample_n("mu", states, Normal::new(0.0, 3.0));
        let emission = |y: f64| m.log_prob("y", Normal::new(&mu, 1.0), y);
        let forward = y[1..].iter().fold(emission(y[0]), |forward, &y| {
            let paths = forward.unsqueeze_dim::<3>(2) + logs.clone();
            match is_inside {
                true => math::logsumexp(paths + emission(y).unsqueeze_dim(1), 1).squeeze_dim(1),
                false => math::logsumexp(paths, 1).squeeze_dim::<2>(1) + emission(y),
            }
        });
        m.factor("likelihood", math::logsumexp(forward, 1) * 0.5);
    })
}

/// At the larger scales, transitions and emissions underflow as chances.
#[test]
fn the_trace_gives_what_the_closure_does_near_and_far() {
    let mut rng = Rng::new(0);
    let y = Vec::from_iter(rng.normals(40).iter().map(|z| 4.0 * z));
    for (states, is_inside) in [(2, false), (3, true), (5, false)] {
        let model = model(states, &y, is_inside);
        let [traced, plain] =
            [model.clone(), model.with_tracing(false)].map(|model| model.log_joint().unwrap());
        assert_eq!(traced.tracing(), Ok(()));
        for scale in [1.0, 20.0, 150.0] {
            let points = rng.normals(21 * traced.dimension());
            let points = Vec::from_iter(points.iter().map(|z| scale * z));
            let [found, expected] =
                [&traced, &plain].map(|density| density.values_and_gradients(&points).unwrap());
            assert_all_close(&found.0, &expected.0, 1e-10, "values");
            assert_all_close(&found.1, &expected.1, 1e-7, "gradients");
            assert_all_close(&traced.values(&points).unwrap(), &expected.0, 1e-10, "alone");
        }
    }
}
