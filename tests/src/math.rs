use vi_core::Rng;
use vi_core::math::*;
use vi_core::prelude::*;

use crate::common::*;

#[test]
fn special_functions_match_scipy() {
    let at = |x: [f64; 3]| tensor(x.to_vec(), [3]);
    let expected = [9.210282658633963, -0.12078223763524526, 5905.220423209181];
    assert_all_close(&values(&lgamma(at([1e-4, 1.5, 1000.0]))), &expected, 1e-13, "lgamma");
    let expected = [-5005.524208694205, -std::f64::consts::LN_2, -0.0013508099647481925];
    assert_all_close(&values(&log_phi(at([-100.0, 0.0, 3.0]))), &expected, 1e-14, "log Phi");
    let expected = [0.0, 20.000000002061153, 800.0];
    assert_all_close(&values(&softplus(at([-800.0, 20.0, 800.0]))), &expected, 1e-16, "softplus");
}

#[test]
fn special_functions_have_the_right_gradients() {
    let x = [random([3, 4], &mut Rng::new(1)) * 3.0];
    assert_gradients(&x, "lgamma", |x| lgamma(x[0].clone().square() + 0.1));
    assert_gradients(&x, "log Phi", |x| log_phi(x[0].clone().transpose()));
    assert_gradients(&x, "softplus", |x| softplus(x[0].clone()));
}

#[test]
fn logsumexp_matches_its_definition_on_every_axis() {
    let x = random([2, 12], &mut Rng::new(2));
    let cube = |x: &Tensor<2>| x.clone().reshape([2, 3, 4]);
    for axis in 0..3 {
        let expected = values(&cube(&x).exp().sum_dim(axis).log());
        assert_all_close(&values(&logsumexp(cube(&x), axis)), &expected, 1e-14, "logsumexp");
        assert_gradients(std::slice::from_ref(&x), "logsumexp", |x| {
            logsumexp(cube(&x[0]), axis).flatten(1, 2)
        });
    }
    let impossible = [tensor(vec![f64::NEG_INFINITY, 2.0], [1, 2])];
    let (_, gradients) = value_and_gradients(&impossible, &|x| logsumexp(x[0].clone(), 1));
    assert!(gradients[0][0] == 0.0 && gradients[0][1].is_normal());
}

fn covariances(roots: &Tensor<2>, order: usize) -> Tensor<3> {
    let roots = roots.clone().reshape([roots.dims()[0], order, order + 2]);
    roots.clone().matmul(roots.transpose())
}

#[test]
fn cholesky_and_solves_invert_their_products() {
    let mut rng = Rng::new(3);
    for order in [1, 3, 70] {
        let matrices = covariances(&random([2, order * (order + 2)], &mut rng), order);
        let lower = cholesky(matrices.clone());
        assert_all_close(
            &values(&lower.clone().matmul(lower.clone().transpose())),
            &values(&matrices),
            1e-12,
            "LLᵀ",
        );
        let right = random([2, order, 2], &mut rng);
        let back = lower.clone().matmul(solve_lower(lower.clone(), right.clone()));
        assert_all_close(&values(&back), &values(&right), 1e-10, "solve");
        let back = lower.clone().transpose().matmul(solve_lower_transposed(lower, right.clone()));
        assert_all_close(&values(&back), &values(&right), 1e-10, "transposed solve");
    }
}

#[test]
fn cholesky_and_solves_have_the_right_gradients() {
    let mut rng = Rng::new(4);
    for (factors, sides) in [(2, 2), (1, 2), (2, 1)] {
        let inputs = [random([factors, 15], &mut rng), random([sides, 6], &mut rng)];
        for solve in [solve_lower::<3>, solve_lower_transposed] {
            assert_gradients(&inputs, "solve", |x| {
                solve(cholesky(covariances(&x[0], 3)), x[1].clone().reshape([sides, 3, 2]))
                    .flatten(1, 2)
            });
        }
    }
}

#[test]
fn a_matrix_with_no_factor_spoils_only_its_own_draw() {
    let matrices = [[4.0, 0.0, 0.0, 9.0], [1.0, 2.0, 2.0, 1.0], [1.0, 0.5, 0.0, 1.0]];
    let factors = values(&cholesky(tensor(matrices.concat(), [3, 2, 2])));
    assert_eq!(factors[..4], [2.0, 0.0, 0.0, 3.0]);
    assert!(factors[4..].iter().all(|x| x.is_nan()));
    assert_same_on_devices("factors", || values(&cholesky(tensor(matrices.concat(), [3, 2, 2]))));
}
