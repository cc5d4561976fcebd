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
    fn summed_likelihoods_match_their_formulas(
        (draws, items) in select(vec![(1, 64), (3, 261), (5, 8200)]),
        family in 0..3,
        shares_sd: bool,
        seed: u64,
    ) {
        let mut rng = Rng::new(seed);
        let inputs = [random([draws, items], &mut rng) * 3.0, random([if shares_sd { 1 } else { draws }, 1], &mut rng).exp()];
        let y = Batch::from(Vec::from_iter((0..items).map(|_| (rng.uniform() * if family == 1 { 2.0 } else { 9.0 }).floor())));
        let of = |x: &[Tensor<2>]| -> Box<dyn Distribution<Event = Scalar>> {
            match family {
                0 => Box::new(Normal::new(&x[0], &x[1])),
                1 => Box::new(BernoulliLogit::new(x[0].clone() * x[1].clone())),
                _ => Box::new(PoissonLog::new(x[0].clone() - x[1].clone())),
            }
        };
        assert_same(&inputs, &|x| of(x).log_prob_sum(&y).unwrap(), &|x| of(x).log_prob(&y).unwrap().sum_dim(1));
    }

    #[test]
    fn poisson_products_with_missing_cells(
        (draws, rows, columns, rank) in select(vec![(1, 1, 1, 1), (3, 7, 9, 2), (2, 530, 41, 5), (1, 27, 801, 3), (17, 50, 5, 13), (16, 83, 130, 7)]),
        shares_right: bool,
        largest in select(vec![6.0, 200.0, f64::INFINITY]),
        seed: u64,
    ) {
        let (mut rng, right_draws) = (Rng::new(seed), if shares_right { 1 } else { draws });
        let inputs = [random([draws, rows * rank], &mut rng).exp(), random([right_draws, columns * rank], &mut rng).exp()];
        let counts = Vec::from_iter((0..rows * columns).map(|_| ((1.0 / rng.uniform()).floor() - 1.0).min(largest)));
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
        (draws, rows, components, length) in select(vec![(1, 1, 1, 1), (3, 7, 2, 8), (2, 1030, 5, 27), (3, 67, 3, 37), (11, 300, 7, 4)]),
        seed: u64,
    ) {
        let mut rng = Rng::new(seed);
        let inputs = [components, components * length, components * length].map(|size| random([draws, size], &mut rng) * 0.3);
        let points = Data::new(rng.normals(rows * length), &[rows, length]).unwrap();
        let weights = |x: &[Tensor<2>]| x[0].clone().exp() / x[0].clone().exp().sum_dim(1);
        let mixture = |x: &[Tensor<2>]| {
            let [means, log_sds] = [1, 2].map(|a| x[a].clone().reshape([draws, components, length]));
            DiagonalMixture::new(weights(x), means, log_sds.exp())
        };
        let fused = |x: &[Tensor<2>]| mixture(x).log_prob(&Batch::from(&points)).unwrap();
        assert_same(&inputs, &|x| mixture(x).log_prob_sum(&Batch::from(&points)).unwrap(), &|x| fused(x).sum_dim(1));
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
        columns in select(vec![0, 1, 2, 3, 19]),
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

/// The summed density against the sum of each row's, which shares no summary with it.
#[track_caller]
fn assert_sums_its_rows(inputs: &[Tensor<2>], y: &[f64], glm: impl Fn(&[Tensor<2>]) -> Glm + Sync) {
    let y = Batch::from(y);
    let by_row = |x: &[Tensor<2>]| glm(x).log_prob(&y).unwrap().sum_dim(1);
    assert_same(inputs, &|x| glm(x).log_prob_sum(&y).unwrap(), &by_row);
}

#[test]
fn equal_rows_are_merged_for_each_response() {
    let mut rng = Rng::new(0);
    // Repeated rows, and then a run of distinct ones too long for one product.
    for (rows, values) in [(1301, 7.0), (17_001, 1e9)] {
        let x = Vec::from_iter((0..rows).map(|_| [(rng.uniform() * values).floor() / values]));
        let levels = Vec::from_iter((0..rows).map(|row| row * row % 11));
        let design = Design::new(x).unwrap().with_group(&levels, 11).unwrap();
        let counts = Vec::from_iter((0..rows).map(|row| 0.5 + (row % 3) as f64));
        for (draws, scale) in [(1, 1.0), (7, 1e-3), (19, 1.0)] {
            let inputs = [random([draws, 12], &mut rng) * scale];
            let y = Vec::from_iter((0..rows).map(|_| f64::from(rng.uniform() < 0.3)));
            assert_sums_its_rows(&inputs, &y, |x| Glm::logit(&design, &x[0]));
            assert_sums_its_rows(&inputs, &y, |x| Glm::poisson(&design, &x[0]));
            assert_sums_its_rows(&inputs, &y, |x| Glm::logit(&design, &x[0]).with_counts(&counts));
            let shifted = design.clone().with_offset(&counts).unwrap();
            assert_sums_its_rows(&inputs, &y, |x| Glm::logit(&shifted, &x[0]));
        }
    }
}

#[test]
fn merged_rows_keep_their_tails_and_their_guards() {
    let design = Design::new([[1.0]; 3]).unwrap();
    let total = |glm: Glm, y: [f64; 3]| values(&glm.log_prob_sum(&y.into()).unwrap())[0];
    assert_near(total(Glm::logit(&design, [50.0]), [1.0; 3]) / (-50f64).exp(), -3.0, 1e-12);
    assert_eq!(total(Glm::logit(&design, [-1e300]), [0.0, 1.0, 0.0]), -1e300);
    assert_eq!(total(Glm::logit(&design, [0.0]), [0.0, 2.0, 1.0]), f64::NEG_INFINITY);
    assert_eq!(total(Glm::poisson(&design, [0.0]), [0.0, 0.5, 1.0]), f64::NEG_INFINITY);
    for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        assert!(total(Glm::logit(&design, [bad]), [0.0, 1.0, 1.0]).is_nan());
        assert!(total(Glm::poisson(&design, [bad]), [0.0, 1.0, 1.0]).is_nan());
        assert!(total(Glm::gaussian(&design, [bad], 1.0), [0.0, 1.0, 1.0]).is_nan());
        assert!(total(Glm::gaussian(&design, [0.0], bad), [0.0, 1.0, 1.0]).is_nan());
    }
}

#[test]
fn sums_of_squares_stay_precise_when_the_fit_is_close_or_the_columns_are_collinear() {
    let (rows, mut rng) = (403, Rng::new(0));
    for (columns, spread, noise) in
        [(1, 1.0, 1.0), (53, 1.0, 1e-3), (5, 1e-2, 1e-3), (5, 1e-7, 1.0), (5, 0.0, 1.0)]
    {
        let x = Vec::from_iter((0..rows).map(|_| {
            let shared = rng.normal();
            Vec::from_iter((0..columns).map(|_| shared + spread * rng.normal()))
        }));
        let offsets = rng.normals(rows);
        let design = Design::new(&x).unwrap().with_offset(&offsets).unwrap();
        for draws in [1, 19] {
            let y = Vec::from_iter(
                x.iter()
                    .zip(&offsets)
                    .map(|(x, offset)| x.iter().sum::<f64>() + offset + noise * rng.normal()),
            );
            let inputs = [
                random([draws, columns], &mut rng) * noise + 1.0,
                random([draws, 1], &mut rng).exp() * noise,
            ];
            assert_sums_its_rows(&inputs, &y, |x| Glm::gaussian(&design, &x[0], &x[1]));
        }
    }
}

#[test]
fn long_sums_keep_the_guards_of_their_formulas() {
    const ODD: [f64; 9] = [0.0, 1.0, -1.0, 0.5, 800.0, -800.0, 1e-70, f64::INFINITY, f64::NAN];
    let ending = |usual: f64, last: f64| [vec![usual; 99], vec![last]].concat();
    let check = |each: Tensor<2>, total: Tensor<2>| {
        let (each, total) = (values(&each).iter().sum::<f64>(), values(&total)[0]);
        let is_close = each == total || (each - total).abs() < 1e-12 * each.abs().min(total.abs());
        assert!(is_close || (each.is_nan() && total.is_nan()), "{each} and {total}");
    };
    for (x, y) in ODD.into_iter().flat_map(|x| ODD.map(|y| (x, y))) {
        let (predictors, observed) = (ending(0.3, x), Batch::from(ending(1.0, y)));
        let all: [&dyn Distribution<Event = Scalar>; 4] = [
            &Normal::new(&predictors, 2.0),
            &Normal::new(vec![0.3; 100], x),
            &BernoulliLogit::new(&predictors),
            &PoissonLog::new(&predictors),
        ];
        for own in all {
            check(own.log_prob(&observed).unwrap(), own.log_prob_sum(&observed).unwrap());
        }
        let column = |values: Vec<f64>| Data::new(values, &[100, 1]).unwrap();
        let (product, counts) =
            (PoissonProduct::new(column(predictors), [[1.0]]), column(ending(1.0, y)).into());
        if x.is_finite() && (x >= 0.0 || y.fract() == 0.0) {
            check(product.log_prob(&counts).unwrap(), product.log_prob_sum(&counts).unwrap());
        }
    }
}

#[test]
fn a_poisson_product_keeps_its_guards_and_its_large_counts() {
    let total = |rate: f64, count: f64| {
        let product = PoissonProduct::new([[rate], [2.0]], [[1.0]]);
        values(&product.log_prob_sum(&[[count], [0.0]].into()).unwrap())[0] + 2.0
    };
    assert_eq!(
        [total(0.0, 0.0), total(0.0, 3.0), total(1.0, 0.5)],
        [0.0, f64::NEG_INFINITY, f64::NEG_INFINITY]
    );
    assert!(
        total(-1.0, 0.0).is_nan() && total(-1.0, 2.0).is_nan() && total(f64::NAN, 0.0).is_nan()
    );
    for count in [1023.0, 1024.0, 70_001.0] {
        let expected = values(&Poisson::new(1000.0).log_prob(&count.into()).unwrap());
        assert_all_close(&[total(1000.0, count)], &expected, 1e-10, "a large count");
    }
}

#[test]
fn the_mean_field_guide_matches_its_formulas() {
    use vi_core::guides::Guide;
    let mut rng = Rng::new(0);
    for (draws, dimension) in [(1, 1), (3, 37)] {
        let inputs = [random([2, dimension], &mut rng), random([draws, dimension], &mut rng)];
        let flat = |x: &[Tensor<2>]| x[0].clone().reshape([2 * dimension]);
        let mean = |x: &[Tensor<2>]| x[0].clone().narrow(0, 0, 1);
        let sd = |x: &[Tensor<2>]| x[0].clone().narrow(0, 1, 1).exp();
        assert_same(&inputs, &|x| MeanField.draw(dimension, flat(x), x[1].clone()), &|x| {
            mean(x) + sd(x) * x[1].clone()
        });
        assert_same(&inputs, &|x| MeanField.log_prob(dimension, flat(x), x[1].clone()), &|x| {
            composed_normal(x[1].clone(), mean(x), sd(x)).sum_dim(1)
        });
    }
}
