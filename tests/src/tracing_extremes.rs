//! A traced closure against Burn, where numbers are NaN, infinite, zero or huge.

use vi_core::burn::tensor::activation;
use vi_core::prelude::*;
use vi_core::{LogJoint, Rng};

type Formula = fn(Tensor<2>, Tensor<2>) -> Tensor<2>;

/// Its density is `formula` of two free numbers, and so is its derived site.
fn model_of<'a>(
    formula: impl Fn(Tensor<2>, Tensor<2>) -> Tensor<2> + Send + Sync + 'a,
) -> Model<'a> {
    let model = Model::new(move |m| {
        let (x, y) = (m.sample("x", Flat::real()), m.sample("y", Flat::real()));
        m.factor("f", m.derived("value", formula(x, y)));
    });
    model.with_start("x", 0.7).with_start("y", 1.3)
}

/// At each point: the derived site, the density without and with its gradient, and that gradient.
/// A density that is not finite is only a rejection, whose gradient means nothing.
fn results(target: &LogJoint, points: &[f64]) -> Vec<[f64; 5]> {
    let derived = target.constrain(points).unwrap().column("value").unwrap();
    let alone = target.values(points).unwrap();
    let (values, slopes) = target.values_and_gradients(points).unwrap();
    let rejected = |x: f64| if x == f64::NEG_INFINITY { f64::NAN } else { x };
    let at = |i: usize| {
        let slope = |k: usize| if values[i].is_finite() { slopes[2 * i + k] } else { 0.0 };
        [rejected(derived[i]), rejected(alone[i]), rejected(values[i]), slope(0), slope(1)]
    };
    (0..values.len()).map(at).collect()
}

fn are_near(found: &[f64; 5], expected: &[f64; 5], tolerance: f64) -> bool {
    found.iter().zip(expected).all(|(a, b)| {
        a == b
            || (a.is_nan() && b.is_nan())
            || (a - b).abs() <= tolerance * (1.0 + a.abs().min(b.abs()))
    })
}

/// Every pair of these.
fn grid(numbers: &[f64]) -> Vec<f64> {
    numbers.iter().flat_map(|&x| numbers.iter().flat_map(move |&y| [x, y])).collect()
}

/// The formulas that differ between the two forms of their model, each with the first such point.
fn differences(formulas: &[(&str, Formula)], points: &[f64], must_trace: bool) -> Vec<String> {
    let difference = |(name, formula): &(&str, Formula)| {
        let [traced, plain] =
            [true, false].map(|on| model_of(formula).with_tracing(on).log_joint().unwrap());
        assert!(traced.is_traced() || !must_trace, "{name} is not traced");
        let (found, expected) = (results(&traced, points), results(&plain, points));
        let at = (0..found.len()).find(|&i| !are_near(&found[i], &expected[i], 1e-10))?;
        Some(format!(
            "{name} at {:?}: {:?}, not {:?}",
            &points[2 * at..][..2],
            found[at],
            expected[at]
        ))
    };
    formulas.iter().filter_map(difference).collect()
}

#[test]
fn no_rewrite_hides_or_makes_a_number_that_is_not_finite() {
    let formulas: &[(&str, Formula)] = &[
        ("a masked root", |x, y| x.clone().sqrt().mask_fill(x.lower_elem(0.0), 0.0) + y),
        ("a masked product", |x, y| (x.clone().log() * y).mask_fill(x.lower_elem(0.0), 0.0)),
        ("a root of a clamp", |x, y| x.clamp_min(0.0).sqrt() + y),
        ("a log times 0", |x, y| x.log() * 0.0 + y),
        ("a root times 0", |x, y| x.sqrt() * 0.0 + y),
        ("an overflow times 0", |x, y| (x.clone() * x) * 0.0 + y),
        ("a column left out", |x, y| Tensor::cat(vec![x, y], 1).sqrt().narrow(1, 1, 1)),
        ("a square of a root", |x, y| x.sqrt().square() + y),
        ("a logistic curve", |x, _| ((-x).exp() + 1.0).recip()),
        ("a quotient", |x, y| x / y),
        ("a quotient by a reciprocal", |x, y| x / y.recip()),
        ("a whole quotient", |x, y| (x.clone() / x).floor() + (y / 49.0).floor()),
        ("a reciprocal of -0", |x, _| -(-x).recip()),
        ("there and back", |x, y| x * 1e200 * 1e-200 + y.exp() * 1e10 * 1e-10),
        ("the power 0", |x, y| x.powf(y.zeros_like())),
        ("a power that is 0", |x, y| x.powf(y * 0.0)),
        ("softmax", |x, y| activation::softmax(Tensor::cat(vec![x, y], 1), 1).narrow(1, 0, 1)),
        ("a saturated sigmoid", |x, _| (-activation::sigmoid(x) + 1.0).log()),
        ("a narrow normal", |x, y| Normal::new(0.0, y).log_prob_sum(&x.into()).unwrap()),
        ("a mixture", |x, y| {
            let components = [Normal::new(0.0, y.exp()), Normal::new(1.0, 1.0)];
            Mixture::new([0.5, 0.5], components).log_prob_sum(&x.into()).unwrap()
        }),
    ];
    let numbers = [-1e300, -800.0, -2.0, 0.0, 1e-310, 1e-160, 0.5, 30.0, 49.0, 700.0, 1e17, 1e200];
    let found = differences(formulas, &grid(&numbers), true);
    assert!(found.is_empty(), "{found:#?}");
}

#[test]
fn a_stopped_gradient_stays_stopped() {
    // A copy, since Burn goes on tracking a leaf that is detached.
    fn stopped(x: &Tensor<2>) -> Tensor<2> {
        (x.clone() + 0.0).detach()
    }
    let formulas: &[(&str, Formula)] = &[
        ("beside a steep coordinate", |x, y| stopped(&x) * x + y * 1e9),
        ("beside a steep term", |x, y| stopped(&x) * x.clone() + x * 1e7 + y / 3.0),
        ("in a branch far from the start", |x, y| stopped(&x).clamp_min(6.0) + x * y),
        ("behind a mask", |x, y| y.clone().mask_where(x.lower_elem(-40.0), stopped(&y))),
    ];
    let found = differences(formulas, &grid(&[-50.0, 0.5, 8.0]), false);
    assert!(found.is_empty(), "{found:#?}");

    // At the start the likelihood's gradient is 1e12, and at its mode 0.
    let model = Model::new(|m| {
        let x = m.sample("x", Flat::real());
        m.observe("y", Normal::new(&x, 1e-3), 1e6);
        m.factor("f", stopped(&x));
    });
    assert_eq!(model.log_joint().unwrap().values_and_gradients(&[1e6]).unwrap().1, [0.0]);
}

#[derive(Debug)]
enum Expression {
    X,
    Y,
    Unary(usize, f64, Box<Self>),
    Binary(usize, Box<[Self; 2]>),
}

/// Of a tensor and a constant.
const UNARY: [fn(Tensor<2>, f64) -> Tensor<2>; 22] = [
    |x, c| x + c,
    |x, c| x * c,
    |x, _| x * 0.0,
    |x, c| x / c,
    |x, c| x.full_like(c) / x,
    |x, c| x.powf_scalar(c),
    |x, c| x.clamp_min(c),
    |x, c| x.clamp_max(c),
    |x, c| x.clone().mask_fill(x.lower_elem(c), 0.25),
    |x, _| -x,
    |x, _| x.exp(),
    |x, _| x.log(),
    |x, _| x.log1p(),
    |x, _| x.sqrt(),
    |x, _| x.recip(),
    |x, _| x.abs(),
    |x, _| x.tanh(),
    |x, _| x.floor(),
    |x, _| activation::relu(x),
    |x, _| activation::sigmoid(x),
    |x, _| activation::log_sigmoid(x),
    |x, _| math::softplus(x),
];
const CONSTANTS: [f64; 8] = [-3.0, -1.0, -0.3, 0.5, 1.0, 2.0, 2.5, 7.0];

/// The position of the one that takes the log of a sum near 1, and so has an absolute error.
const LOG_SUM_EXP: usize = 11;
const BINARY: [Formula; 13] = [
    |a, b| a + b,
    |a, b| a - b,
    |a, b| a * b,
    |a, b| a / b,
    |a, b| a.powf(b),
    |a, b| a.max_pair(b),
    |a, b| a.mask_fill(b.lower_elem(0.0), 0.0),
    |a, b| a.clone().mask_where(a.is_nan(), b),
    |a, b| Tensor::cat(vec![a, b], 1).min_dim(1),
    |a, b| Tensor::cat(vec![a, b], 1).narrow(1, 0, 1),
    |a, b| activation::log_softmax(Tensor::cat(vec![a, b], 1), 1).narrow(1, 0, 1),
    |a, b| math::logsumexp(Tensor::cat(vec![a, b], 1), 1),
    |a, b| Normal::new(a, b).log_prob_sum(&0.5.into()).unwrap(),
];

impl Expression {
    fn random(depth: usize, rng: &mut Rng) -> Self {
        let mut below = |count: usize| (rng.uniform() * count as f64) as usize;
        match below(if depth == 0 { 2 } else { 12 }) {
            0 => Self::X,
            1 => Self::Y,
            2..7 => {
                let (function, constant) = (below(UNARY.len()), CONSTANTS[below(CONSTANTS.len())]);
                Self::Unary(function, constant, Box::new(Self::random(depth - 1, rng)))
            }
            _ => {
                let function = below(BINARY.len());
                Self::Binary(function, Box::new([0, 1].map(|_| Self::random(depth - 1, rng))))
            }
        }
    }

    /// Each step is off by a random relative error of about `noise`.
    fn at(&self, point: &[Tensor<2>; 2], noise: f64, rng: &mut Rng) -> Tensor<2> {
        let value = match self {
            Self::X => point[0].clone(),
            Self::Y => point[1].clone(),
            Self::Unary(function, c, inner) => UNARY[*function](inner.at(point, noise, rng), *c),
            Self::Binary(function, both) => {
                BINARY[*function](both[0].at(point, noise, rng), both[1].at(point, noise, rng))
            }
        };
        match self {
            _ if noise == 0.0 => value,
            Self::Binary(LOG_SUM_EXP, _) => {
                value * (1.0 + noise * rng.normal()) + noise * rng.normal()
            }
            _ => value * (1.0 + noise * rng.normal()),
        }
    }
}

#[test]
fn random_expressions_have_the_same_values_and_gradients() {
    const EXPRESSIONS: usize = 600;
    let points =
        grid(&[-1e200, -750.0, -30.0, -1.0, -0.4, 0.0, 1e-310, 1e-90, 0.6, 2.0, 400.0, 1e9, 1e40]);
    let (mut rng, mut compared, mut found) = (Rng::new(30), 0, Vec::new());
    for _ in 0..EXPRESSIONS {
        let expression = Expression::random(4, &mut rng);
        let target = |is_traced: bool, noise: f64, seed: u64| {
            let expression = &expression;
            let model = model_of(move |x, y| expression.at(&[x, y], noise, &mut Rng::new(seed)));
            model.with_tracing(is_traced).log_joint()
        };
        // Some are not finite at the start, and so are no model.
        let Some(traced) = target(true, 0.0, 0).ok().filter(LogJoint::is_traced) else { continue };
        let expected = results(&target(false, 0.0, 0).unwrap(), &points);
        // Where rounding alone changes Burn's answer, there is no answer to agree with.
        let noisy = (0..6).filter_map(|seed| target(false, 1e-15, seed).ok());
        let noisy = Vec::from_iter(noisy.map(|target| results(&target, &points)));
        for (at, result) in results(&traced, &points).iter().enumerate() {
            if noisy.iter().all(|noisy| are_near(&noisy[at], &expected[at], 1e-10)) {
                compared += 1;
                if !are_near(result, &expected[at], 1e-8) {
                    let (point, expected) = (&points[2 * at..][..2], expected[at]);
                    found
                        .push(format!("{expression:?} at {point:?}: {result:?}, not {expected:?}"));
                    break;
                }
            }
        }
    }
    assert!(found.is_empty(), "{} differ: {found:#?}", found.len());
    assert!(compared > EXPRESSIONS * points.len() / 4, "only {compared} were compared");
}
