//! A traced closure against the same closure run by Burn.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use proptest::prelude::*;
use vi_core::bijectors::{Ordered, Softplus};
use vi_core::burn::tensor::{DType, activation, s};
use vi_core::prelude::*;
use vi_core::{Obstacle, Rng};
use vi_models::{ArdRegression, Family, Glmm, LogNormalMixture, Matrix, RegressionData};

use crate::common::*;

/// Two blocks and part of a third.
const DRAWS: usize = 19;

/// Both forms give the same densities, gradients and sites, far from where they were compared.
#[track_caller]
fn assert_traced_like_burn(what: &str, model: &Model) {
    let (traced, plain) =
        (model.log_joint().unwrap(), model.clone().with_tracing(false).log_joint().unwrap());
    assert!(traced.is_traced() && !plain.is_traced(), "{what} is not traced");
    let noise = Rng::new(7).normals(DRAWS * plain.dimension());
    let points = Vec::from_iter(noise.iter().zip(plain.start().iter().cycle()).map(|(e, x)| x + e));
    let [found, expected] = [&traced, &plain].map(|target| {
        let (values, gradients) = target.values_and_gradients(&points).unwrap();
        assert_eq!(values, target.values(&points).unwrap(), "{what}");
        let draws = target.constrain(&points).unwrap();
        let sites = draws.variables().iter().flat_map(|variable| variable.values());
        [values, gradients, sites.copied().collect()]
    });
    // Burn rounds a scalar divisor to f32 in its gradients.
    for ((found, expected), tolerance) in found.iter().zip(&expected).zip([1e-9, 1e-6, 1e-9]) {
        assert_all_close(found, expected, tolerance, what);
    }
}

#[test]
fn every_operation_is_traced() {
    type Operation = fn(&Context, Tensor<3>) -> Tensor<3>;
    let operations: &[(&str, Operation)] = &[
        ("arithmetic", |_, x| (x.clone() * 2.0 - 1.0) / (x.clone().square() + 3.0) + x / 7.0),
        ("powers", |_, x| {
            x.clone().powi_scalar(3) + x.clone().exp().powf_scalar(-1.5) + x.clone().abs().powf(x)
        }),
        ("roots", |_, x| {
            x.clone().exp().sqrt() + x.clone().exp().log1p() + (x.exp() + 1.0).log().recip()
        }),
        ("waves", |_, x| x.clone().sin() * x.clone().cos() - x.tanh()),
        ("steps", |_, x| x.clone().floor() + x.clone().ceil() * x.clone().trunc() + x),
        ("clamps", |_, x| x.clone().clamp(-0.5, 0.7) + x.clone().clamp_min(0.3) * x.clamp_max(0.9)),
        ("pairs", |_, x| {
            x.clone().max_pair(x.clone().square() - 1.0) + x.clone().min_pair(-x + 1.0)
        }),
        ("masks", |_, x| {
            let inside = x.clone().greater_elem(-1.0).bool_and(x.clone().lower_equal_elem(0.5));
            let far =
                x.clone().lower_elem(-1.2).bool_or(x.clone().greater_equal(x.clone().square()));
            x.clone().mask_where(inside, x.square()).mask_fill(far.bool_not(), 0.25)
        }),
        ("activations", |_, x| {
            activation::relu(x.clone())
                + activation::sigmoid(x.clone()) * activation::log_sigmoid(x)
        }),
        ("softmax", |_, x| activation::softmax(x.clone(), 1) + activation::log_softmax(x, 2)),
        ("special", |_, x| math::lgamma(math::softplus(x.clone())) + math::log_phi(x)),
        ("logsumexp", |_, x| math::logsumexp(x.clone(), 1) + math::logsumexp(x, 2)),
        ("sums", |_, x| x.clone().sum_dim(1).square() + x.clone().mean_dim(2) + x.cumsum(2)),
        ("extremes", |_, x| x.clone().max_dim(1) * x.min_dim(2)),
        ("products", |_, x| x.clone().matmul(x.transpose())),
        ("axes", |_, x| x.permute([0, 2, 1]).flip([1]).repeat_dim(2, 2)),
        ("slices", |_, x| x.clone().slice(s![.., 1.., ..;-2]) * x.slice(s![.., ..2, 1..;2])),
        ("assignment", |_, x| x.clone().slice_assign(s![.., 1..2, ..], x.narrow(1, 2, 1).exp())),
        ("joins", |_, x| Tensor::cat(vec![x.clone().exp(), x.narrow(2, 1, 2)], 2)),
        ("selection", |m, x| x.select(2, m.indices(&[3, 0, 3])).select(1, m.indices(&[2, 1]))),
        ("gathering", |m, x| {
            let places = m.indices(&[3, 0, 1, 1, 2, 0]).reshape([1, 3, 2]);
            x.gather(2, places.expand([m.draws(), 3, 2]))
        }),
        ("factors", |m, x| {
            let ridge = m.constant([[2.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 3.0]]).unsqueeze();
            let lower = math::cholesky(x.clone().matmul(x.clone().transpose()) + ridge);
            math::solve_lower_transposed(lower.clone(), math::solve_lower(lower, x))
        }),
    ];
    for (name, operation) in operations {
        let model = Model::new(|m| {
            let x = m.sample_n("x", [3, 4], Normal::new(0.0, 1.0));
            m.factor("f", m.derived("y", operation(m, x)).sin());
        });
        assert_traced_like_burn(name, &model.with_start("x", Rng::new(1).normals(12)));
    }
}

#[test]
fn every_support_is_traced() {
    let model = Model::new(|m| {
        let low = m.sample("low", Flat::below(1.0));
        m.sample("between", Uniform::new(&low, 2.0));
        m.sample("above", Flat::above(low));
        let concentration = m.sample_via("concentration", 3, Gamma::new(2.0, 1.0), Softplus);
        let weights = m.sample("weights", Dirichlet::new(concentration));
        let means = m.sample_via("means", 3, StudentT::new(4.0, 0.0, 1.0), Ordered);
        let components = means.clone().iter_dim(1).map(|mean| Normal::new(mean, 0.7));
        m.observe("y", Mixture::new(&weights, components), [0.3, -1.0, 2.0, 0.3]);
        m.observe("category", Categorical::new(weights), [0, 2, 2]);
        let correlation = m.sample("correlation", LkjCholesky::new(3, 2.0));
        m.observe("v", MultivariateNormal::with_cholesky(means, correlation), [0.5, 0.1, -0.4]);
        let rate = m.sample("rate", LogNormal::new(0.0, 1.0));
        m.observe_present("counts", Poisson::new(rate), [2.0, f64::NAN, 0.0]);
    });
    assert_traced_like_burn("supports", &model);
}

#[test]
fn a_normal_mixture_is_summed_over_distinct_and_repeated_rows() {
    let distinct = Rng::new(5).normals(700);
    // Rows that occur once, twice, and too seldom as often as each other to share a call.
    let y = [&distinct[..], &distinct[..90], &[0.5; 7], &[1e4]].concat();
    for (components, unused) in [(1, 0), (2, 0), (5, 0), (3, 1)] {
        let model = Model::new(|m| {
            let weights = match components - unused {
                1 => m.constant([1.0]),
                used => m.sample("weights", Flat::simplex(used)),
            };
            let none = weights.clone().narrow(1, 0, 1).zeros_like();
            let weights = Tensor::cat([vec![none; unused], vec![weights]].concat(), 1);
            let means = m.sample_n("means", components, Normal::new(0.0, 3.0)) + 0.25;
            let sds = m.sample_n("sds", components, LogNormal::new(0.0, 1.0));
            let normals = means.iter_dim(1).zip(sds.iter_dim(1));
            m.observe("y", Mixture::new(weights, normals.map(|(m, s)| Normal::new(m, s))), &y);
        });
        assert_traced_like_burn(&format!("{components} components"), &model);
    }
}

#[test]
fn a_mixture_of_regressions_keeps_each_rows_means() {
    let (x, y) = (Rng::new(5).normals(50), Rng::new(6).normals(50));
    let model = Model::new(|m| {
        let slopes = m.sample_n("slopes", 2, Normal::new(0.0, 1.0));
        let lines = slopes.iter_dim(1).map(|slope| Normal::new(slope * m.constant(&x), 0.8));
        m.observe("y", Mixture::new([0.4, 0.6], lines), &y);
    });
    assert_traced_like_burn("regressions", &model);
}

#[test]
fn a_normal_with_the_roots_of_variances_is_traced() {
    let (x, y) = ([0.5, 1.0, 2.0, 4.0], [0.3, -1.0, 2.0, 0.3]);
    let model = Model::new(|m| {
        let (mean, rate) = (m.sample("mean", Flat::real()), m.sample("rate", Flat::positive()));
        let sds = (rate * m.constant(x) + 0.1).sqrt();
        m.observe("y", Normal::new(&mean, &sds), y);
        m.sample_n("z", 4, Normal::new(mean, sds));
    });
    assert_traced_like_burn("variances", &model);
}

#[test]
fn a_long_regression_is_one_call() {
    const ROWS: usize = 600;
    let mut rng = Rng::new(3);
    let x = Vec::from_iter((0..ROWS).map(|row| [1.0, (row % 7) as f64 / 7.0]));
    let plain = Design::new(x).unwrap();
    let grouped =
        plain.clone().with_group(&Vec::from_iter((0..ROWS).map(|row| row % 3)), 3).unwrap();
    let y = Data::from(Vec::from_iter((0..ROWS).map(|_| f64::from(rng.uniform() < 0.4))));
    let counts = Data::from(Vec::from_iter((0..ROWS).map(|row| 1.0 + (row % 4) as f64)));
    type Likelihood = fn(&Design, Tensor<2>, Tensor<2>) -> Glm;
    let families: [(&str, Likelihood); 5] = [
        ("gaussian", |design, beta, sd| Glm::gaussian(design, beta, sd)),
        ("a known sd", |design, beta, _| Glm::gaussian(design, beta, 0.7)),
        ("logit", |design, beta, _| Glm::logit(design, beta)),
        ("probit", |design, beta, _| Glm::probit(design, beta)),
        ("poisson", |design, beta, _| Glm::poisson(design, beta)),
    ];
    for (name, family) in families {
        for (design, counts) in [(&plain, None), (&grouped, None), (&grouped, Some(&counts))] {
            let model = Model::new(|m| {
                let sd = m.sample("sd", HalfNormal::new(1.0));
                let beta = m.sample_n("beta", design.width(), Normal::new(0.0, &sd));
                let likelihood =
                    counts.into_iter().fold(family(design, beta, sd), Glm::with_counts);
                m.observe("y", likelihood, &y);
            });
            assert_traced_like_burn(name, &model);
        }
    }
}

/// The product and the sum of a row of two. It panics on a first number above 100.
struct ProductAndSum;

impl math::RowFunction for ProductAndSum {
    type Saved = ();

    fn output_size(&self) -> usize {
        2
    }

    fn forward(&self, input: &[f64], output: &mut [f64]) {
        assert!(input[0] <= 100.0, "out of range");
        output.copy_from_slice(&[input[0] * input[1], input[0] + input[1]]);
    }

    fn backward(&self, input: &[f64], (): (), upstream: &[f64], gradient: &mut [f64]) {
        gradient[0] = upstream[0] * input[1] + upstream[1];
        gradient[1] = upstream[0] * input[0] + upstream[1];
    }
}

#[test]
fn a_row_function_is_called_from_the_program() {
    let function = Arc::new(ProductAndSum);
    let model = Model::new(|m| {
        let x = m.sample_n("x", 4, Normal::new(0.0, 1.0));
        // Two rows for each draw, and then a row of which one element is a constant.
        let pairs = math::map_rows(&function, x.reshape([-1, 2])).reshape([-1, 4]);
        let first = pairs.clone().narrow(1, 0, 1);
        let last = math::map_rows(&function, Tensor::cat(vec![first.ones_like(), first], 1));
        m.factor("f", m.derived("y", Tensor::cat(vec![pairs, last], 1)).sin());
    });
    assert_traced_like_burn("a row function", &model);
    let target = model.log_joint().unwrap();
    let point = [0.5, 1.0, -1.0, 2.0];
    let before = target.values_and_gradients(&point).unwrap();
    let failure = target.values_and_gradients(&[101.0, 0.0, 0.0, 0.0]).unwrap_err();
    assert!(matches!(&failure, Error::Closure { message, .. } if message.contains("out of range")));
    assert_eq!(target.values_and_gradients(&point).unwrap(), before);
}

#[test]
fn the_ready_made_models_are_traced() {
    let mut rng = Rng::new(5);
    let points = Matrix::new(rng.normals(70 * 5), 5).unwrap();
    assert_traced_like_burn("a mixture", &LogNormalMixture::new(3).model(&points).unwrap());
    let counts = Vec::from_iter((0..300).map(|_| f64::from(rng.uniform() < 0.5)));
    let data = RegressionData::new("y", counts).column("x", rng.normals(300));
    assert_traced_like_burn("ARD", &ArdRegression::new().model(&data).unwrap());
    let data = data.group("g", (0..300).map(|row| (row % 9).to_string()));
    for family in [Family::Gaussian, Family::Logit, Family::Poisson] {
        assert_traced_like_burn("a mixed model", &Glmm::new(family).model(&data).unwrap());
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    /// Regressions are shortened by a factorisation, which must survive any design.
    #[test]
    fn a_regression_keeps_its_digits(seed: u64, rows in 1..90_usize, level in -3..4_i32) {
        let (mut rng, level) = (Rng::new(seed), 10_f64.powi(level));
        let x = Vec::from_iter(rng.normals(rows).iter().map(|x| level + x));
        let y = Vec::from_iter(x.iter().map(|x| 2.0 * x + 1e-3 * rng.normal()));
        let columns = Data::from(vec![vec![1.0; rows], x.clone(), vec![0.0; rows], x]);
        let model = Model::new(|m| {
            let beta = m.sample_n("beta", 4, Normal::new(0.0, 10.0));
            let sigma = m.sample("sigma", HalfNormal::new(1.0));
            m.observe("y", Normal::new(beta.matmul(m.constant(&columns)), sigma), &y);
        });
        let model = model.with_start("beta", [0.0, 1.0, 0.0, 1.0]);
        assert_traced_like_burn("a regression", &model);
        // At the truth only the small residuals are left, and the normal equations would lose them.
        let at_truth = |model: Model| model.log_joint().unwrap().values(&[0.0, 1.0, 0.0, 1.0, -7.0]).unwrap();
        assert_all_close(&at_truth(model.clone()), &at_truth(model.with_tracing(false)), 1e-7, "the truth");
    }
}

#[test]
fn a_failed_draw_is_rejected_alone() {
    let model = Model::new(|m| {
        let x = m.sample("x", Normal::new(0.0, 1.0)) + 1.0;
        m.observe("y", Normal::new(0.0, &x), [0.5, 1.0]);
    });
    let covariance = Model::new(|m| {
        let x = m.sample("x", Normal::new(0.0, 1.0));
        let matrix = (x * m.constant([0.0, 0.0, 0.0, 1.0]) + m.constant([1.0, 0.0, 0.0, 1.0]))
            .reshape([-1, 2, 2]);
        m.factor("first", math::cholesky(matrix).narrow(1, 0, 1));
    });
    for target in [model, covariance].map(|model| model.log_joint().unwrap()) {
        let (values, gradients) =
            target.values_and_gradients(&[-2.0, 0.5, -1.0, f64::NAN]).unwrap();
        assert!(target.is_traced());
        assert_eq!(
            Vec::from_iter(values.iter().map(|x| x.is_finite())),
            [false, true, false, false]
        );
        // Nothing of the failures stays behind for the next call.
        assert_eq!(
            target.values_and_gradients(&[0.5]).unwrap(),
            (vec![values[1]], vec![gradients[1]])
        );
    }
}

#[test]
fn what_cannot_be_traced_runs_in_burn_and_says_why() {
    let held = tensor(vec![2.0], [1, 1]);
    type Doubling<'a> = &'a (dyn Fn(Tensor<2>) -> Tensor<2> + Sync);
    let cases: [(Doubling, f64, Obstacle, &str); 7] = [
        (&|x| x * held.clone(), 2.0, Obstacle::OutsideTensor, "x"),
        (&|x| x.matmul(held.clone()), 2.0, Obstacle::OutsideTensor, "x"),
        (
            &|x| x.clone() * (2.0 + 0.0 * x.sum().into_scalar::<f64>()),
            2.0,
            Obstacle::ReadsValues,
            "x",
        ),
        (&|x| x.clone() * (2.0 + 0.0 * values(&x)[0]), 2.0, Obstacle::ReadsValues, "x"),
        (&|x| x.clone() * 2.0 + x.erf() * 0.0, 2.0, Obstacle::Operation("erf".into()), "f"),
        (
            &|x| x.clone() * 2.0 + x.without_autodiff().cast(DType::F32).cast(DType::F64) * 0.0,
            2.0,
            Obstacle::NarrowFloats,
            "f",
        ),
        (&|x| x.clone() * 2.0 + (x.clone() - x.detach()), 3.0, Obstacle::Disagreement, "x"),
    ];
    for (doubled, slope, obstacle, site) in cases {
        let model = Model::new(|m| m.factor("f", doubled(m.sample("x", Flat::real()))));
        let target = model.log_joint().unwrap();
        assert_eq!(target.values_and_gradients(&[1.5]).unwrap(), (vec![3.0], vec![slope]));
        assert!(!target.is_traced());
        let why = target.tracing().unwrap_err();
        assert_eq!((why.obstacle, why.site.as_deref()), (obstacle, Some(site)));
    }
}

#[test]
fn a_fit_notes_a_lost_trace_unless_it_was_given_up_or_would_gain_nothing() {
    let model = |length: usize, step: fn(Tensor<2>) -> Tensor<2>| {
        Model::new(move |m| m.factor("bump", step(m.sample_n("x", length, Normal::new(0.0, 1.0)))))
    };
    let fit = model(1, Tensor::erf).fit().unwrap();
    let [note] = fit.notes() else { panic!("{fit}") };
    for part in ["site `bump`", "`erf`", "math::map_rows", "slower"] {
        assert!(note.contains(part), "{note}");
    }
    assert!(fit.to_string().contains(note) && fit.verdict() == Verdict::Reliable, "{fit}");
    let saved = serde_json::to_string(&fit).unwrap();
    assert_eq!(serde_json::from_str::<Fit>(&saved).unwrap().notes(), fit.notes());

    let quick = || Advi::new(MeanField).max_iterations(2).draws(10);
    for (model, obstacle) in [
        (model(1, Tensor::tanh), None),
        (model(1, Tensor::erf).with_tracing(false), Some(Obstacle::TurnedOff)),
        (model(4097, Tensor::tanh), Some(Obstacle::TooLarge)),
    ] {
        assert_eq!(model.log_joint().unwrap().tracing().err().map(|why| why.obstacle), obstacle);
        assert!(model.fit_with(quick()).unwrap().notes().is_empty());
    }
}

#[test]
fn a_traced_closure_runs_only_a_few_times() {
    let runs = AtomicUsize::new(0);
    let model = Model::new(|m| {
        runs.fetch_add(1, Ordering::Relaxed);
        m.sample("rate", Gamma::new(3.0, 1.0));
    });
    assert_moments(&model.fit().unwrap(), "rate", (3.0, 3f64.sqrt()), 0.06);
    assert!(runs.load(Ordering::Relaxed) < 10);
}

#[test]
fn draws_that_overflow_in_a_search_do_not_run_the_closure() {
    let runs = AtomicUsize::new(0);
    let model = Model::new(|m| {
        runs.fetch_add(1, Ordering::Relaxed);
        let tau = m.sample("tau", HalfCauchy::new(5.0));
        let z = m.sample_n("z", 3, Normal::new(0.0, 1.0));
        m.observe("y", Normal::new(tau * z, [15.0, 10.0, 16.0]), [28.0, 8.0, -3.0]);
    });
    model.fit().unwrap();
    assert!(runs.load(Ordering::Relaxed) < 20, "{runs:?}");
}
