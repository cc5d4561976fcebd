use vi_core::math::{Ode, Real};

use super::*;
use crate::common::*;

#[test]
fn indexing_and_products_act_within_each_draw() {
    let a = tensor((0..12).map(f64::from).collect(), [2, 2, 3]);
    let group = vec![1, 1, 0];
    assert_eq!(values(&a.at((1, 0))), [3.0, 9.0]);
    assert_eq!(values(&a.at((&group, 2))), [5.0, 5.0, 2.0, 11.0, 11.0, 8.0]);
    assert_eq!(values(&a.at(1).at(1..)), [4.0, 5.0, 10.0, 11.0]);
    assert_eq!(values(&a.at((0, ..2)).total()), [1.0, 13.0]);
    assert_eq!(a.at(&group).dims(), [2, 3, 3]);
    assert_eq!(values(&a.times(&a.at(0))), [5.0, 14.0, 149.0, 212.0]);
    assert_eq!(
        values(&Data::from([[1.0, 10.0]]).times(&a)),
        [30.0, 41.0, 52.0, 96.0, 107.0, 118.0]
    );
    assert_eq!(values(&a.at((.., 0)).as_columns(2)), [0.0, 0.0, 3.0, 3.0, 6.0, 6.0, 9.0, 9.0]);
    assert_eq!(values(&a.at((.., 0)).as_rows(2)), [0.0, 3.0, 0.0, 3.0, 6.0, 9.0, 6.0, 9.0]);
    let from_one = Model::new(|m| drop(m.sample_n("x", 2, Normal::new(0.0, 1.0)).at(&[1, 2])));
    assert_names(from_one.fit(), "x", "count from 0");
}

#[test]
fn a_scan_carries_several_states_and_is_traced() {
    let model = Model::new(|m| {
        let ratio = m.sample("ratio", Normal::new(0.0, 1.0));
        let [_, later] = math::scan([m.constant(0.0), m.constant(1.0)], 0..4, |[a, b], _| {
            [b.clone(), a + ratio.clone() * b]
        });
        m.derived("path", later);
    });
    let density = model.log_joint().unwrap();
    assert_eq!(density.tracing(), Ok(()));
    assert_eq!(
        density.constrain(&[1.0]).unwrap().variable("path").unwrap().values(),
        [1.0, 1.0, 2.0, 3.0, 5.0]
    );
}

#[test]
fn an_ode_meets_its_tolerance_and_has_the_gradients_of_its_solution() {
    let times = [0.0, 0.4, 7.0, 30.0];
    let solve = |tolerance: f64, all: &Tensor<2>| {
        let spring = Ode::new(|_, [x, speed], [pitch]| [speed, -pitch.square() * x])
            .tolerances(tolerance, tolerance)
            .max_steps(10_000);
        let [positions, _] = spring.solve([all.at(0), all.at(1)], [all.at(2)], &times);
        positions
    };
    let exact = |all: &Tensor<2>| {
        let angles = all.at(2) * Data::from(times).to_tensor::<2>().unwrap();
        all.at(0) * angles.clone().cos() + all.at(1) / all.at(2) * angles.sin()
    };
    let inputs = [tensor(vec![1.0, 0.5, 2.0, -0.3, 0.0, 0.1], [2, 3])];
    for tolerance in [1e-5, 1e-10] {
        assert_all_close(
            &values(&solve(tolerance, &inputs[0])),
            &values(&exact(&inputs[0])),
            50.0 * tolerance,
            "positions",
        );
    }
    let slopes = |of: &dyn Fn(&Tensor<2>) -> Tensor<2>| {
        value_and_gradients(&inputs, &|all| of(&all[0])).1.concat()
    };
    assert_all_close(&slopes(&|all| solve(1e-10, all)), &slopes(&exact), 1e-6, "gradient");
}

#[test]
fn an_ode_of_many_parameters_is_traced_and_one_that_explodes_has_no_density() {
    let growth = Ode::new(|time, [x], rates: [_; 9]| {
        [rates.into_iter().fold(x * 0.0, |all, rate| all + rate) * x * x * time]
    });
    let model = Model::new(|m| {
        let rates = m.sample_n("rates", 9, Normal::new(0.0, 1.0));
        let [path] = growth.solve([m.constant(1.0)], std::array::from_fn(|k| rates.at(k)), &[1.0]);
        m.factor("end", path);
    });
    let density = model.log_joint().unwrap();
    assert_eq!(density.tracing(), Ok(()));
    // x = 1 / (1 - Σ rates t² / 2)
    assert_all_close(
        &density.values_and_gradients(&[0.1; 9]).unwrap().1,
        &[0.5 / 0.55_f64.powi(2) - 0.1; 9],
        1e-4,
        "gradient",
    );
    assert!(density.values(&[1.0; 9]).unwrap()[0].is_nan());
}
