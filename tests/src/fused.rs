//! The fused kernels against composed Burn operations, at sizes that cross tiles and threads.

use proptest::prelude::*;
use proptest::sample::select;
use vi_core::burn::tensor::activation::log_sigmoid;
use vi_core::prelude::*;
use vi_core::{Batch, Rng};

use crate::common::*;

type Function<'a> = &'a (dyn Fn(&[Tensor<2>]) -> Tensor<2> + Sync);

#[track_caller]
fn assert_same(inputs: &[Tensor<2>], fused: Function, composed: Function) {
    let [one, three] =
        [1, 3].map(|threads| on_threads(threads, || value_and_gradients(inputs, fused)));
    assert_eq!(one, three, "the result depends on the number of threads");
    let expected = value_and_gradients(inputs, composed);
    assert_all_close(&values(&fused(inputs)), &values(&composed(inputs)), 1e-9, "value");
    assert_all_close(&[one.0], &[expected.0], 1e-9, "tracked value");
    assert_all_close(&one.1.concat(), &expected.1.concat(), 1e-8, "gradient");
}

fn composed_normal(x: Tensor<2>, mean: Tensor<2>, sd: Tensor<2>) -> Tensor<2> {
    ((x - mean) / sd.clone()).square() * -0.5 - (sd * std::f64::consts::TAU.sqrt()).log()
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn normal_on_any_grid(
        (draws, items) in select(vec![(1, 1), (300, 1), (9000, 5), (7, 100), (3, 256), (40, 1000), (1, 40_000), (5, 8193)]),
        shared: [[bool; 2]; 2],
        seed: u64,
    ) {
        let mut rng = Rng::new(seed);
        let shape = |[by_draws, by_items]: [bool; 2]| [if by_draws { 1 } else { draws }, if by_items { 1 } else { items }];
        let inputs = [random([draws, items], &mut rng), random(shape(shared[0]), &mut rng), random(shape(shared[1]), &mut rng).abs() + 0.5];
        let normal = |x: &[Tensor<2>]| Normal::new(&x[1], &x[2]);
        let composed = |x: &[Tensor<2>]| composed_normal(x[0].clone(), x[1].clone(), x[2].clone());
        assert_same(&inputs, &|x| normal(x).log_prob(&Batch::from(&x[0])).unwrap(), &composed);
        assert_same(&inputs, &|x| normal(x).log_prob_sum(&Batch::from(&x[0])).unwrap(), &|x| composed(x).sum_dim(1));
    }

    #[test]
    fn poisson_products_with_missing_cells(
        (draws, rows, columns, rank) in select(vec![(1, 1, 1, 1), (3, 7, 9, 2), (2, 530, 41, 5)]),
        shares_right: bool,
        seed: u64,
    ) {
        let (mut rng, right_draws) = (Rng::new(seed), if shares_right { 1 } else { draws });
        let inputs = [random([draws, rows * rank], &mut rng).exp(), random([right_draws, columns * rank], &mut rng).exp()];
        let counts = Vec::from_iter((0..rows * columns).map(|_| (1.0 / rng.uniform()).floor() - 1.0));
        let present = Vec::from_iter(counts.iter().map(|_| f64::from(rng.uniform() < 0.8)));
        let gappy = counts.iter().zip(&present).map(|(&count, &present)| if present == 0.0 { f64::NAN } else { count });
        let gappy = Batch::from(Data::new(gappy.collect(), &[rows, columns]).unwrap());
        let factors = |x: &[Tensor<2>]| (x[0].clone().reshape([draws, rows, rank]), x[1].clone().reshape([right_draws, columns, rank]));
        let fused = |x: &[Tensor<2>]| PoissonProduct::new(factors(x).0, factors(x).1).log_prob_sum_present(&gappy).unwrap().unwrap();
        assert_same(&inputs, &fused, &|x| {
            let rates = factors(x).0.matmul(factors(x).1.transpose()).reshape([draws, rows * columns]);
            (Poisson::new(rates).log_prob(&Batch::from(&counts)).unwrap() * tensor(present.clone(), [1, rows * columns])).sum_dim(1)
        });
    }

    #[test]
    fn diagonal_mixtures_of_any_size(
        (draws, rows, components, length) in select(vec![(1, 1, 1, 1), (3, 7, 2, 8), (2, 1030, 5, 27)]),
        seed: u64,
    ) {
        let mut rng = Rng::new(seed);
        let inputs = [components, components * length, components * length].map(|size| random([draws, size], &mut rng) * 0.3);
        let points = Data::new(rng.normals(rows * length), &[rows, length]).unwrap();
        let weights = |x: &[Tensor<2>]| x[0].clone().exp() / x[0].clone().exp().sum_dim(1);
        let fused = |x: &[Tensor<2>]| {
            let [means, log_sds] = [1, 2].map(|a| x[a].clone().reshape([draws, components, length]));
            DiagonalMixture::new(weights(x), means, log_sds.exp()).log_prob(&Batch::from(&points)).unwrap()
        };
        assert_same(&inputs, &fused, &|x| {
            let [means, log_sds] = [1, 2].map(|a| x[a].clone().reshape([draws, 1, components, length]));
            let z = (points.to_tensor::<2>().unwrap().reshape([1, rows, 1, length]) - means) / log_sds.clone().exp();
            let densities = (z.square() * -0.5 - log_sds - 0.5 * std::f64::consts::TAU.ln()).sum_dim(3).exp();
            (densities * weights(x).reshape([draws, 1, components, 1])).sum_dim(2).log().reshape([draws, rows])
        });
    }

    #[test]
    fn regressions_of_any_family_and_design(
        family in 0..4,
        draws in select(vec![1, 3, 16, 32, 41]),
        rows in select(vec![1, 9, 1300]),
        columns in 0..4_usize,
        levels in prop::collection::vec(1..30_usize, 0..4),
        counted: bool,
        seed: u64,
    ) {
        let width = columns + levels.iter().sum::<usize>();
        prop_assume!(width > 0);
        let mut rng = Rng::new(seed);
        let (dense, offsets) = (rng.normals(rows * columns), rng.normals(rows));
        let mut design = Design::new(Data::new(dense.clone(), &[rows, columns]).unwrap()).unwrap().with_offset(&offsets).unwrap();
        let mut full: Vec<Vec<f64>> = (0..rows).map(|row| dense[row * columns..][..columns].to_vec()).collect();
        for &count in &levels {
            let codes: Vec<usize> = (0..rows).map(|_| (rng.uniform() * count as f64) as usize).collect();
            design = design.with_group(&codes, count).unwrap();
            full.iter_mut().zip(codes).for_each(|(row, code)| row.extend((0..count).map(|level| f64::from(level == code))));
        }
        let most = if family == 3 { 9.0 } else { 2.0 };
        let y = tensor((0..rows).map(|_| (rng.uniform() * most).floor()).collect(), [1, rows]);
        let counts: Vec<f64> = (0..rows).map(|row| if counted { 1.0 + (row % 3) as f64 } else { 1.0 }).collect();
        let inputs = [random([draws, width], &mut rng) * 0.3, random([draws, 1], &mut rng).abs() + 0.5];

        let glm = |x: &[Tensor<2>]| {
            let glm = match family {
                0 => Glm::gaussian(&design, &x[0], &x[1]),
                1 => Glm::logit(&design, &x[0]),
                2 => Glm::probit(&design, &x[0]),
                _ => Glm::poisson(&design, &x[0]),
            };
            if counted { glm.with_counts(&counts) } else { glm }
        };
        let composed = |x: &[Tensor<2>]| {
            let predictor = x[0].clone().matmul(tensor(full.concat(), [rows, width]).transpose()) + tensor(offsets.clone(), [1, rows]);
            let signed = predictor.clone() * (y.clone() * 2.0 - 1.0);
            tensor(counts.clone(), [1, rows]) * match family {
                0 => composed_normal(y.clone(), predictor, x[1].clone()),
                1 => log_sigmoid(signed),
                2 => math::log_phi(signed),
                _ => y.clone() * predictor.clone() - predictor.exp() - math::lgamma(y.clone() + 1.0),
            }
        };
        assert_same(&inputs, &|x| glm(x).log_prob(&Batch::from(&y)).unwrap(), &composed);
        assert_same(&inputs, &|x| glm(x).log_prob_sum(&Batch::from(&y)).unwrap(), &|x| composed(x).sum_dim(1));
    }
}
