use proptest::prelude::*;
use vi_core::bijectors::*;
use vi_core::{Data, Problem, Rng, Support};

use crate::common::*;

/// A bijector, the support that it must reach, and which outputs its Jacobian is taken in.
struct Case {
    name: &'static str,
    bijector: Box<dyn Bijector>,
    support: Support,
    size: usize,
    coordinates: Vec<usize>,
}

fn cases(k: usize) -> Vec<Case> {
    let vector = |name, bijector, support| Case {
        name,
        bijector,
        support,
        size: k,
        coordinates: (0..k).collect(),
    };
    let matrix = |name, bijector, support, diagonal: usize| {
        let coordinates = (0..k).flat_map(|i| (0..i + diagonal).map(move |j| i * k + j)).collect();
        Case { name, bijector, support, size: k * k, coordinates }
    };
    let steps: Vec<f64> = (0..k).map(|i| i as f64 - 0.5).collect();
    vec![
        vector("lower", Box::new(Lower::new(&steps)), Support::Above(steps.clone().into())),
        vector("upper", Box::new(Upper::new(2.0)), Support::Below(2.0.into())),
        vector(
            "interval",
            Box::new(Interval::new(&steps, 9.0)),
            Support::Between(steps.clone().into(), 9.0.into()),
        ),
        vector("softplus", Box::new(Softplus), Support::Positive),
        vector("affine", Box::new(Affine::new(3.0, &steps)), Support::Real),
        vector("ordered", Box::new(Ordered), Support::Ordered(k)),
        vector("positive ordered", Box::new(PositiveOrdered), Support::PositiveOrdered(k)),
        vector(
            "composed",
            Box::new(Affine::new(0.5, -0.7).then(Ordered).then(Softplus)),
            Support::PositiveOrdered(k),
        ),
        Case {
            coordinates: (0..k - 1).collect(),
            ..vector("simplex", Box::new(Simplex), Support::Simplex(k))
        },
        matrix("covariance", Box::new(Covariance), Support::Covariance(k), 1),
        matrix("its factor", Box::new(CholeskyCovariance), Support::CholeskyCovariance(k), 1),
        matrix("correlation", Box::new(Correlation), Support::Correlation(k), 0),
        matrix(
            "its factor, with unit rows",
            Box::new(CholeskyCorrelation),
            Support::CholeskyCorrelation(k),
            0,
        ),
    ]
}

#[test]
fn bijectors_are_the_same_on_every_device() {
    for Case { name, bijector, size, .. } in cases(3) {
        assert_same_on_devices(name, || {
            let free = [random([2, bijector.free_size(size).unwrap()], &mut Rng::new(1))];
            let both = |x: &[vi_core::burn::Tensor<2>]| {
                vi_core::burn::Tensor::cat(
                    vec![
                        bijector.forward(x[0].clone()).unwrap(),
                        bijector.log_jacobian(x[0].clone()).unwrap(),
                    ],
                    1,
                )
            };
            [values(&both(&free)), value_and_gradients(&free, &both).1.concat()].concat()
        });
    }
}

/// ln |det|, by elimination with pivoting.
fn log_determinant(mut rows: Vec<Vec<f64>>) -> f64 {
    let mut total = 0.0;
    for column in 0..rows.len() {
        rows.sort_by(|a, b| a[column].abs().total_cmp(&b[column].abs()));
        let pivot = rows.pop().unwrap();
        total += pivot[column].abs().ln();
        for row in &mut rows {
            let factor = row[column] / pivot[column];
            row.iter_mut().zip(&pivot).for_each(|(x, p)| *x -= factor * p);
        }
    }
    total
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn every_bijector_round_trips_and_matches_a_numerical_jacobian(k in 1..5_usize, seed: u64) {
        for Case { name, bijector, support, size, coordinates } in cases(k) {
            let free_size = bijector.free_size(size).unwrap();
            assert_eq!(free_size, coordinates.len(), "{name}");
            let free = random([2, free_size], &mut Rng::new(seed)) * 0.7;
            let image = bijector.forward(free.clone()).unwrap();
            let shape = if support.event_shape().len() == 2 { vec![2, k, k] } else { vec![2, k] };
            let first = Data::new(values(&image)[..size].to_vec(), &shape[1..]).unwrap();
            support.require(&first.into()).unwrap();
            assert_all_close(&values(&bijector.inverse(image).unwrap()), &values(&free), 1e-9, name);

            let log_jacobians = values(&bijector.log_jacobian(free.clone()).unwrap());
            for (row, log_jacobian) in log_jacobians.into_iter().enumerate() {
                let moved = |element: usize, step: f64| {
                    let mut point = values(&free)[row * free_size..][..free_size].to_vec();
                    point[element] += step;
                    values(&bijector.forward(tensor(point, [1, free_size])).unwrap())
                };
                let jacobian = (0..free_size).map(|element| {
                    let (up, down) = (moved(element, 1e-5), moved(element, -1e-5));
                    coordinates.iter().map(|&at| (up[at] - down[at]) / 2e-5).collect()
                });
                assert_all_close(&[log_jacobian], &[log_determinant(jacobian.collect())], 1e-6, name);
            }
            if free_size > 0 && name != "ordered" || k > 1 {
                assert_gradients(std::slice::from_ref(&free), name, |x| bijector.forward(x[0].clone()).unwrap());
                assert_gradients(&[free], name, |x| bijector.log_jacobian(x[0].clone()).unwrap());
            }
        }
    }
}

#[test]
fn gradients_flow_into_bounds() {
    let mut rng = Rng::new(1);
    let inputs =
        [random([2, 3], &mut rng), random([2, 1], &mut rng), random([2, 3], &mut rng) + 6.0];
    type Build = fn(&[vi_core::prelude::Tensor<2>]) -> Box<dyn Bijector>;
    let builders: [Build; 4] = [
        |x| Box::new(Lower::new(&x[1])),
        |x| Box::new(Upper::new(&x[2])),
        |x| Box::new(Interval::new(&x[1], &x[2])),
        |x| Box::new(Affine::new(&x[1], &x[2])),
    ];
    for build in builders {
        assert_gradients(&inputs, "forward", |x| build(x).forward(x[0].clone()).unwrap());
        assert_gradients(&inputs, "log Jacobian", |x| build(x).log_jacobian(x[0].clone()).unwrap());
    }
}

#[test]
fn inverses_refuse_values_outside_the_image() {
    for Case { name, bijector, size, .. } in
        cases(2).into_iter().filter(|case| case.name != "affine")
    {
        let stray = tensor([50.0, -60.0].repeat(size / 2), [1, size]);
        assert!(matches!(bijector.inverse(stray), Err(Problem::OutsideSupport { .. })), "{name}");
    }
    assert!(matches!(Covariance.free_size(5), Err(Problem::Shape(_))));
}

/// Trap 16, for each bijector whose image is bounded or grows slowly.
#[test]
fn far_tails_keep_a_finite_value_jacobian_and_gradient() {
    let tame = ["interval", "softplus", "simplex", "correlation", "its factor, with unit rows"];
    for Case { name, bijector, size, .. } in
        cases(3).into_iter().filter(|case| tame.contains(&case.name))
    {
        let free_size = bijector.free_size(size).unwrap();
        for signs in 0..8 {
            let far = (0..free_size).map(|i| if signs >> i & 1 == 0 { 800.0 } else { -800.0 });
            let far = [tensor(far.collect(), [1, free_size])];
            let forward = value_and_gradients(&far, &|x| bijector.forward(x[0].clone()).unwrap());
            let jacobian =
                value_and_gradients(&far, &|x| bijector.log_jacobian(x[0].clone()).unwrap());
            for (value, gradients) in [forward, jacobian] {
                assert!(
                    value.is_finite() && gradients[0].iter().all(|x| x.is_finite()),
                    "{name}: {value} {gradients:?}"
                );
            }
        }
    }
}
