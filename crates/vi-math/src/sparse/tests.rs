use proptest::prelude::*;

use super::elimination::Elimination;
use super::*;
use crate::dense;
use crate::lanes::Lanes;

const SIZE: usize = 24;

/// The precision of rows that each see two coordinates and the last, and its dense form by position.
fn precision(pattern: &Pattern, rows: &[([usize; 2], f64)]) -> (Factor, Vec<f64>) {
    let (mut sheet, mut square) = (Sheet::zeros(pattern), dense::identity(SIZE));
    for &([a, b], weight) in rows.iter().filter(|([a, b], _)| a != b) {
        let positions = [a, b, SIZE - 1].map(|coordinate| pattern.position(coordinate));
        positions
            .iter()
            .for_each(|i| positions.iter().for_each(|j| square[i * SIZE + j] += weight));
    }
    for (i, j) in (0..SIZE).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        if square[i * SIZE + j] != 0.0 {
            sheet.entries[pattern.entry(i, j)] = square[i * SIZE + j];
        }
    }
    let mut factor = Factor::default();
    factor.fill(&[(Lanes::ONE, &sheet)]);
    (factor, square)
}

fn edges(rows: &[([usize; 2], f64)]) -> Vec<[usize; 2]> {
    rows.iter().flat_map(|&([a, b], _)| [[a, b], [a, SIZE - 1], [b, SIZE - 1]]).collect()
}

/// The matrix of a linear map, transposed.
fn matrix_of(map: impl Fn(&mut [Lanes])) -> Vec<f64> {
    let image = |unit: &[f64]| {
        let mut vector = Lanes::repeated(unit);
        map(&mut vector);
        Lanes::row(&vector, 3)
    };
    dense::identity(SIZE).chunks(SIZE).flat_map(image).collect()
}

fn rows() -> impl Strategy<Value = Vec<([usize; 2], f64)>> {
    prop::collection::vec(([0..SIZE - 1, 0..SIZE - 1], 0.1..5.0), 0..40)
}

fn is_near(found: &[f64], expected: &[f64]) -> bool {
    found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-9)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: prop::test_runner::RngSeed::Fixed(0),
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_complete_factor_with_dense_terms_is_the_dense_one(rows in rows(), short in 1..SIZE) {
        let pattern = Pattern::new(&Vec::from_iter(0..SIZE), edges(&rows));
        let (mut factor, mut square) = precision(&pattern, &rows);
        for (length, curvature) in [(SIZE, 40.0), (short, -0.03)] {
            let a = Vec::from_iter((0..SIZE).map(|i| f64::from(i + length >= SIZE) * (i as f64).cos()));
            (0..SIZE * SIZE).for_each(|at| square[at] += curvature * a[at / SIZE] * a[at % SIZE]);
            factor.terms.push(RankOne::new(Lanes::repeated(&a[SIZE - length..]), curvature.into()));
        }
        prop_assert!(is_near(&matrix_of(|x| x.copy_from_slice(&factor.times(&pattern, x))), &square));
        prop_assert!(factor.factorise(&pattern, 0.0)[0]);

        let lower = dense::cholesky(&square, SIZE).unwrap();
        let covariance = matrix_of(|x| { factor.whiten(&pattern, x); factor.colour(&pattern, x) });
        prop_assert!(is_near(&covariance, &dense::invert_factored(&lower, SIZE)));
        prop_assert!((factor.log_determinant.0[0] + dense::log_determinant(&lower, SIZE)).abs() < 1e-9);
        let back = matrix_of(|x| { factor.uncolour(&pattern, x); factor.unwhiten(&pattern, x) });
        prop_assert!(is_near(&back, &square));
    }

    #[test]
    fn an_incomplete_factor_is_nowhere_too_wide(rows in rows()) {
        let all = Vec::from_iter(0..SIZE);
        let pattern = Pattern::eliminated_by(Elimination::incomplete, &all, edges(&rows));
        let (exact, _) = precision(&pattern, &rows);
        let mut factor = exact.clone();
        prop_assert!(factor.factorise(&pattern, 0.0)[0]);
        let whitened = matrix_of(|x| {
            factor.colour(&pattern, x);
            x.copy_from_slice(&exact.times(&pattern, x));
            factor.whiten(&pattern, x);
        });
        let exact_rows = pattern.first_inexact() * SIZE;
        prop_assert!(is_near(&whitened[..exact_rows], &dense::identity(SIZE)));
        let (values, _) = dense::eigen(&whitened, SIZE).unwrap();
        prop_assert!(values[0] > 0.0 && values[SIZE - 1] < 1.0 + 1e-9);
        for [a, b] in edges(&rows).into_iter().filter(|[a, b]| a != b) {
            prop_assert_ne!(pattern.colours()[pattern.position(a)], pattern.colours()[pattern.position(b)]);
        }
    }
}

#[test]
fn an_indefinite_matrix_is_told_and_damping_mends_it() {
    let pattern = Pattern::new(&[0, 1], [[0, 1]]);
    let sheet = Sheet { entries: vec![1.0, 2.0, 1.0], slopes: vec![0.0; 2] };
    for (damping, is_definite) in [(0.0, false), (0.9, false), (1.1, true)] {
        let mut factor = Factor::default();
        factor.fill(&[(Lanes::ONE, &sheet)]);
        assert_eq!(factor.factorise(&pattern, damping)[0], is_definite);
    }
}
