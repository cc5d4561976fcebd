//! One table, from `scripts/scipy_table.py`, drives the checks of every distribution.

use serde::Deserialize;
use serde_json::Value;
use vi_core::bijectors::{self, Bijector};
use vi_core::prelude::*;
use vi_core::{Batch, Problem, Rng, Support};

use crate::common::*;
use crate::own_distributions::{BetaBinomial as OwnBetaBinomial, Gumbel as OwnGumbel};

#[derive(Deserialize)]
struct Case {
    name: String,
    parameters: Vec<Value>,
    values: Value,
    log_densities: Vec<f64>,
    means: Vec<f64>,
    variances: Vec<f64>,
    cdf: Vec<f64>,
    ccdf: Vec<f64>,
}

fn table() -> Vec<Case> {
    serde_json::from_str(include_str!("../fixtures/scipy.json")).unwrap()
}

fn data(json: &Value) -> Data {
    let Some(rows) = json.as_array() else {
        return json.as_f64().unwrap().into();
    };
    let rows: Vec<Data> = rows.iter().map(data).collect();
    Data::new(
        rows.iter().flat_map(Data::to_vec).collect(),
        &[&[rows.len()], rows[0].shape()].concat(),
    )
    .unwrap()
}

/// A distribution with its event type erased.
trait Any {
    fn density(&self, value: &Batch, summed: bool) -> Tensor<2>;
    fn tail(&self, value: &Batch, is_upper: bool) -> Result<Tensor<2>, Problem>;
    fn draws(&self, count: usize) -> Result<Vec<f64>, Problem>;
    fn set(&self) -> Support;
    fn check(&self) -> Result<(), Problem>;
}

impl<D: Distribution> Any for D {
    fn density(&self, value: &Batch, summed: bool) -> Tensor<2> {
        if summed { self.log_prob_sum(value) } else { self.log_prob(value) }.unwrap()
    }
    fn tail(&self, value: &Batch, is_upper: bool) -> Result<Tensor<2>, Problem> {
        if is_upper { self.log_ccdf(value) } else { self.log_cdf(value) }
    }
    fn draws(&self, count: usize) -> Result<Vec<f64>, Problem> {
        self.sample(1, count, &mut Rng::new(3))
    }
    fn set(&self) -> Support {
        self.support()
    }
    fn check(&self) -> Result<(), Problem> {
        self.validate()
    }
}

fn build(name: &str, p: &[Batch]) -> Box<dyn Any> {
    macro_rules! by_name {
        ($($distribution:ident($($index:literal),*))*) => {
            match name {
                $(stringify!($distribution) => Box::new($distribution::new($(&p[$index]),*)),)*
                "MultivariateNormalCholesky" => Box::new(MultivariateNormal::with_cholesky(&p[0], &p[1])),
                "MultivariateStudentTCholesky" => Box::new(MultivariateStudentT::with_cholesky(&p[0], &p[1], &p[2])),
                "MultiGpCholesky" => Box::new(MultiGp::with_cholesky(&p[0], &p[1])),
                "VaryingWiener" => Box::new(Wiener::new(&p[0], &p[1], &p[2], &p[3]).varying(&p[4], &p[5], &p[6])),
                "TruncatedNormal" => Box::new(Normal::new(&p[0], &p[1]).truncated(&p[2], &p[3])),
                "PositivePoisson" => Box::new(Poisson::new(&p[0]).truncated(1.0, f64::INFINITY)),
                "Tobit" => Box::new(Normal::new(&p[0], &p[1]).censored(-1.0, 2.0)),
                "Lkj" => Box::new(Lkj::new(3, &p[0])),
                "LkjCholesky" => Box::new(LkjCholesky::new(3, &p[0])),
                "Mixture" => Box::new(Mixture::new(&p[0], (1..4).map(|k| Normal::new(&p[k], &p[k + 3])))),
                _ => panic!("{name} is in the table but not here"),
            }
        };
    }
    by_name! {
        Normal(0, 1) StudentT(0, 1, 2) Cauchy(0, 1) Laplace(0, 1) LogNormal(0, 1) HalfNormal(0)
        HalfCauchy(0) HalfStudentT(0, 1) Exponential(0) Gamma(0, 1) InverseGamma(0, 1) Weibull(0, 1)
        Uniform(0, 1) Beta(0, 1) Bernoulli(0) BernoulliLogit(0) BernoulliProbit(0) Binomial(0, 1)
        BinomialLogit(0, 1) Poisson(0) PoissonLog(0) NegativeBinomial(0, 1) Categorical(0)
        CategoricalLogit(0) Dirichlet(0) Multinomial(0, 1) MultivariateNormal(0, 1) Wishart(0, 1)
        InverseWishart(0, 1) OwnGumbel(0, 1) OwnBetaBinomial(0, 1, 2) Logistic(0, 1) Gumbel(0, 1)
        SkewNormal(0, 1, 2) ExpModNormal(0, 1, 2) SkewLaplace(0, 1, 2) ChiSquare(0) InverseChiSquare(0)
        ScaledInverseChiSquare(0, 1) Frechet(0, 1) Rayleigh(0) LogLogistic(0, 1) Pareto(0, 1)
        ParetoType2(0, 1, 2) BetaProportion(0, 1) BetaBinomial(0, 1, 2) BetaNegativeBinomial(0, 1, 2)
        YuleSimon(0) Hypergeometric(0, 1, 2) DiscreteUniform(0, 1) NegativeBinomialLog(0, 1)
        GammaPoisson(0, 1) OrderedLogistic(0, 1) OrderedProbit(0, 1) MultinomialLogit(0, 1)
        DirichletMultinomial(0, 1) MultivariateStudentT(0, 1, 2) MultiGp(0, 1)
        MultivariateNormalPrecision(0, 1) WishartCholesky(0, 1) InverseWishartCholesky(0, 1)
        VonMises(0, 1) Wiener(0, 1, 2, 3) GaussianDlm(0, 1, 2, 3, 4, 5)
    }
}

impl Case {
    fn parameters(&self) -> Vec<Batch> {
        self.parameters.iter().map(|parameter| data(parameter).into()).collect()
    }

    fn distribution(&self) -> Box<dyn Any> {
        build(&self.name, &self.parameters())
    }
}

#[test]
fn log_densities_match_scipy() {
    for case in table() {
        let (distribution, value) = (case.distribution(), data(&case.values).into());
        assert_all_close(
            &values(&distribution.density(&value, false)),
            &case.log_densities,
            1e-12,
            &case.name,
        );
        let total = case.log_densities.iter().sum();
        assert_all_close(&values(&distribution.density(&value, true)), &[total], 1e-12, &case.name);
    }
}

#[test]
fn log_densities_match_scipy_on_every_device() {
    for (device, tolerance) in OTHER_DEVICES.iter().zip([1e-11, 1e-11, 1e-4]) {
        for case in table() {
            let density =
                || values(&case.distribution().density(&data(&case.values).into(), false));
            let what = format!("{} on {device}", case.name);
            assert_all_close(
                &device.scope(density).unwrap(),
                &case.log_densities,
                tolerance,
                &what,
            );
        }
    }
}

#[test]
fn gradients_and_supports_are_the_same_on_every_device() {
    for case in smooth_cases() {
        let arguments: Vec<Data> =
            [&case.values].into_iter().chain(&case.parameters).map(data).collect();
        let event = |a: usize| &arguments[a].shape()[usize::from(a == 0)..];
        let rows = |a: usize| {
            let (entries, size) = (arguments[a].to_vec(), event(a).iter().product());
            tensor(entries.clone(), [entries.len() / size, size])
        };
        let freedoms: Vec<_> = (0..arguments.len()).map(|a| freedom(&case, a)).collect();
        assert_same_on_devices(&format!("{}, gradient", case.name), || {
            let free = |a: usize| {
                freedoms[a].as_ref().map_or(rows(a), |map| map.inverse(rows(a)).unwrap())
            };
            let density = |moved: &[Tensor<2>]| {
                let argument = |a: usize| {
                    freedoms[a]
                        .as_ref()
                        .map_or(rows(a), |map| map.forward(moved[a].clone()).unwrap())
                };
                let batches = Vec::from_iter(
                    (0..moved.len()).map(|a| argument_of(&case, a, argument(a), 1, event(a))),
                );
                build(&case.name, &batches[1..]).density(&batches[0], true)
            };
            value_and_gradients(&Vec::from_iter((0..arguments.len()).map(free)), &density)
                .1
                .concat()
        });
        for stray in [-0.5, 1.5] {
            let mut entries = arguments[0].to_vec();
            entries[0] = stray;
            let value = Batch::from(Data::new(entries, arguments[0].shape()).unwrap());
            assert_same_on_devices(&format!("{} at {stray}", case.name), || {
                values(&case.distribution().density(&value, false))
            });
        }
    }
}

#[test]
fn samplers_match_scipys_moments_and_distribution_functions() {
    const COUNT: usize = 40_000;
    let assert_mean = |terms: Vec<f64>, expected: f64, what: String| {
        let (mean, sd) = vi_stats::mean_and_sd(&terms);
        let allowed = 4.5 * sd / (COUNT as f64).sqrt() + 1e-4 * expected.abs().min(1.0) + 1e-9;
        assert!((mean - expected).abs() <= allowed, "{what}: {mean} is not {expected}");
    };
    for case in table() {
        let (distribution, name) = (case.distribution(), &case.name);
        let draws = match &case.parameters()[..] {
            // Its items are one series, so each draw is a whole one.
            [a, b, c, d, e, f] if name == "GaussianDlm" => {
                GaussianDlm::new(a, b, c, d, e, f).sample(COUNT, 3, &mut Rng::new(3))
            }
            _ => distribution.draws(COUNT),
        };
        let draws = draws.unwrap();
        let items = draws.len() / distribution.set().event_shape().iter().product::<usize>();
        let shape = [vec![items], distribution.set().event_shape()].concat();
        distribution.set().require(&Data::new(draws.clone(), &shape).unwrap().into()).unwrap();
        assert!(!case.means.is_empty() || !case.cdf.is_empty(), "{name}");
        for (element, (&mean, &variance)) in case.means.iter().zip(&case.variances).enumerate() {
            let column = || draws[element..].iter().step_by(case.means.len());
            assert_mean(column().copied().collect(), mean, format!("{name}, mean {element}"));
            assert_mean(
                column().map(|x| (x - mean).powi(2)).collect(),
                variance,
                format!("{name}, variance {element}"),
            );
        }
        for (point, &share) in data(&case.values).to_vec().into_iter().zip(&case.cdf) {
            let below = draws.iter().filter(|&&x| x <= point).count() as f64 / COUNT as f64;
            let allowed = 4.5 * (share * (1.0 - share) / COUNT as f64).sqrt() + 1e-4;
            assert!((below - share).abs() <= allowed, "{name}: {below} below {point}, not {share}");
        }
    }
}

/// How an argument may be moved without leaving its domain; not at all if it is a count.
fn freedom(case: &Case, argument: usize) -> Option<Box<dyn Bijector>> {
    let discrete = argument == 0 && case.distribution().set().is_discrete();
    Some(match (case.name.as_str(), argument) {
        ("Binomial" | "BinomialLogit" | "BetaBinomial" | "OwnBetaBinomial", 1)
        | ("Multinomial" | "MultinomialLogit" | "DirichletMultinomial", 1)
        | ("Hypergeometric" | "DiscreteUniform", _)
        | ("Tobit", 0) => return None,
        ("MultivariateStudentT", 3)
        | ("MultiGp", 1)
        | ("MultivariateNormalPrecision", 2)
        | ("GaussianDlm", 3 | 4 | 6) => Box::new(bijectors::Covariance),
        ("MultivariateStudentTCholesky", 3)
        | ("MultiGpCholesky", 1)
        | ("WishartCholesky" | "InverseWishartCholesky", 0 | 2) => {
            Box::new(bijectors::CholeskyCovariance)
        }
        _ if discrete => return None,
        ("Dirichlet", 0) | ("Categorical" | "Mixture", 1) | ("Multinomial", 2) => {
            Box::new(bijectors::Simplex)
        }
        ("MultivariateNormal", 2) | ("Wishart" | "InverseWishart", 0 | 2) => {
            Box::new(bijectors::Covariance)
        }
        ("MultivariateNormalCholesky", 2) => Box::new(bijectors::CholeskyCovariance),
        ("Lkj", 0) => Box::new(bijectors::Correlation),
        ("LkjCholesky", 0) => Box::new(bijectors::CholeskyCorrelation),
        _ => Box::new(bijectors::Affine::new(0.0, 1.0)),
    })
}

/// One item of a parameter that cannot differ between the items.
fn argument_of(case: &Case, a: usize, rows: Tensor<2>, draws: usize, event: &[usize]) -> Batch {
    match *event {
        [k] if case.name == "GaussianDlm" && a > 0 => rows.reshape([draws, k]).into(),
        [k, l] if case.name == "GaussianDlm" => rows.reshape([draws, k, l]).into(),
        _ => shaped(rows, draws, event),
    }
}

/// Those that have some argument to differentiate in.
fn smooth_cases() -> impl Iterator<Item = Case> {
    table()
        .into_iter()
        .filter(|case| (0..=case.parameters.len()).any(|a| freedom(case, a).is_some()))
}

#[test]
fn both_tails_match_scipy_and_have_their_gradients() {
    let lacking = [
        "Categorical",
        "CategoricalLogit",
        "OrderedLogistic",
        "OrderedProbit",
        "OwnGumbel",
        "OwnBetaBinomial",
    ];
    for case in table().into_iter().filter(|case| !case.ccdf.is_empty()) {
        let (distribution, value) = (case.distribution(), Batch::from(data(&case.values)));
        if lacking.contains(&case.name.as_str()) {
            assert_eq!(distribution.tail(&value, false).unwrap_err(), Problem::NoCdf);
            continue;
        }
        for (is_upper, expected) in [(false, &case.cdf), (true, &case.ccdf)] {
            let what = format!("{}, upper tail {is_upper}", case.name);
            let logs = Vec::from_iter(expected.iter().map(|share| share.ln()));
            assert_all_close(
                &values(&distribution.tail(&value, is_upper).unwrap()),
                &logs,
                1e-8,
                &what,
            );
            let ends = values(
                &distribution
                    .tail(&[f64::NEG_INFINITY, f64::INFINITY].into(), is_upper)
                    .unwrap()
                    .exp(),
            );
            assert_all_close(&ends, &[f64::from(is_upper), f64::from(!is_upper)], 1e-9, &what);
            let inner = Vec::from_iter(
                value
                    .to_vec()
                    .into_iter()
                    .zip(&logs)
                    .filter(|pair| pair.1.is_finite())
                    .map(|pair| pair.0),
            );
            let mut all = vec![tensor(inner.clone(), [1, inner.len()])];
            all.extend(case.parameters().iter().map(|own| own.scalars().unwrap()));
            if (0..all.len()).any(|a| freedom(&case, a).is_some()) {
                assert_gradients(&all, &what, |moved| {
                    let own = |a: usize| {
                        Batch::from(if freedom(&case, a).is_some() { &moved[a] } else { &all[a] })
                    };
                    build(&case.name, &Vec::from_iter((1..all.len()).map(own)))
                        .tail(&own(0), is_upper)
                        .unwrap()
                });
            }
        }
    }
}

fn shaped(rows: Tensor<2>, draws: usize, event: &[usize]) -> Batch {
    let items = rows.dims()[0] / draws;
    match *event {
        [] => rows.reshape([draws, items]).into(),
        [k] => rows.reshape([draws, items, k]).into(),
        [k, l, ..] => rows.reshape([draws, items, k, l]).into(),
    }
}

#[test]
fn gradients_match_finite_differences_under_any_broadcast() {
    let mut rng = Rng::new(4);
    for case in smooth_cases() {
        let items = case.log_densities.len();
        let arguments: Vec<Data> =
            [&case.values].into_iter().chain(&case.parameters).map(data).collect();
        let event = |a: usize| &arguments[a].shape()[usize::from(a == 0)..];
        let freedoms: Vec<_> = (0..arguments.len()).map(|a| freedom(&case, a)).collect();
        for round in 0..8 {
            // Each argument is shared or not by the draws, and each parameter by the items.
            let mut repeats =
                |most: usize| if round == 0 || rng.uniform() < 0.5 { 1 } else { most };
            let extents: Vec<_> = (0..arguments.len())
                .map(|a| {
                    (
                        repeats(2),
                        if a == 0 || case.name == "GaussianDlm" { 1 } else { repeats(items) },
                    )
                })
                .collect();
            let inputs = arguments.iter().enumerate().map(|(a, argument)| {
                let entries = argument.to_vec().repeat(extents[a].0 * extents[a].1);
                let size: usize = event(a).iter().product();
                let rows = tensor(entries.clone(), [entries.len() / size, size]);
                freedoms[a].as_ref().map_or(rows.clone(), |bijector| {
                    let free = bijector.inverse(rows).unwrap();
                    free.clone() + random(free.dims(), &mut rng) * 0.002
                })
            });
            let inputs: Vec<Tensor<2>> = inputs.collect();
            let density = |moved: &[Tensor<2>], summed: bool| {
                let batches = (0..inputs.len()).map(|a| {
                    let rows = freedoms[a]
                        .as_ref()
                        .map_or(inputs[a].clone(), |map| map.forward(moved[a].clone()).unwrap());
                    argument_of(&case, a, rows, extents[a].0, event(a))
                });
                let batches: Vec<Batch> = batches.collect();
                build(&case.name, &batches[1..]).density(&batches[0], summed)
            };
            let what = format!("{} with extents {extents:?}", case.name);
            assert_all_close(
                &values(&density(&inputs, true)),
                &values(&density(&inputs, false).sum_dim(1)),
                1e-12,
                &what,
            );
            assert_gradients(&inputs, &what, |moved| density(moved, false));
            assert_gradients(&inputs, &what, |moved| density(moved, true));
        }
    }
}

#[test]
fn a_nan_parameter_gives_nan_and_is_named() {
    for case in table() {
        for broken in 0..case.parameters.len() {
            let mut parameters = case.parameters();
            let good = data(&case.parameters[broken]);
            let mut entries = good.to_vec();
            entries[0] = f64::NAN;
            parameters[broken] = Data::new(entries, good.shape()).unwrap().into();
            let distribution = build(&case.name, &parameters);
            let densities = values(&distribution.density(&data(&case.values).into(), false));
            assert!(
                densities.iter().all(|x| !x.is_finite()),
                "{} {broken}: {densities:?}",
                case.name
            );
            assert!(
                matches!(distribution.check(), Err(Problem::InvalidParameter { .. })),
                "{} {broken}",
                case.name
            );
            assert!(distribution.draws(1).is_err(), "{} {broken}", case.name);
        }
    }
}

#[test]
fn the_density_is_zero_exactly_outside_the_support() {
    for case in table() {
        let (distribution, good) = (case.distribution(), data(&case.values));
        for stray in [-40.0, -0.5, 0.5, 1.5, 13.0, 1000.0] {
            let mut entries = good.to_vec();
            entries[0] = stray;
            let value = Batch::from(Data::new(entries, good.shape()).unwrap());
            let density = values(&distribution.density(&value, false))[0];
            let inside = distribution.set().require(&value).is_ok();
            assert!(
                if inside { density.is_finite() } else { density == f64::NEG_INFINITY },
                "{} at {stray}: {density}",
                case.name
            );
        }
    }
}

#[test]
fn huge_shapes_reach_their_limits_without_cancellation() {
    let at = |distribution: &dyn Any, x: f64| values(&distribution.density(&x.into(), false))[0];
    assert_near(at(&StudentT::new(1e15, 0.0, 1.0), 1.5), at(&Normal::new(0.0, 1.0), 1.5), 1e-12);
    assert_near(at(&NegativeBinomial::new(3.0, 1e17), 5.0), at(&Poisson::new(3.0), 5.0), 1e-12);
    assert_near(at(&Binomial::new(1e15, 3e-15), 5.0), at(&Poisson::new(3.0), 5.0), 1e-12);
}

#[test]
fn gradients_keep_their_digits_far_in_the_tails() {
    // The value, the two parameters, and the exact slope in the last.
    let cases = [
        ("Normal", [1e200, 0.0, 5e199], 3.0 / 5e199),
        ("Normal", [1e-200, 0.0, 5e-201], 3.0 / 5e-201),
        ("Cauchy", [1.0, 0.0, 1e-120], 1e120),
        ("HalfStudentT", [1.0, 3.0, 1e-120], 3e120),
        ("Weibull", [0.0, 1.0, 2.0], -0.5),
        ("Weibull", [3e-200, 2.0, 1e-200], 16e200),
        ("BinomialLogit", [5.0, 5.0, 200.0], 5.0 * (-200_f64).exp()),
        ("Binomial", [5.0, 5.0, 1.0], 5.0),
    ];
    for (name, [x, first, last], exact) in cases {
        let last = tensor(vec![last], [1, 1]).autodiff().require_grad();
        let density = build(name, &[first.into(), (&last).into()]).density(&x.into(), true);
        let slope = values(&last.grad(&density.sum().backward()).unwrap())[0];
        assert!((slope / exact - 1.0).abs() < 1e-12, "{name}: {slope:e} is not {exact:e}");
    }
}

#[test]
fn flat_is_one_on_its_support() {
    let densities = Flat::between(1.0, 3.0).log_prob(&[0.5, 2.0].into()).unwrap();
    assert_eq!(values(&densities), [f64::NEG_INFINITY, 0.0]);
    assert_eq!(Flat::real().draws(1), Err(Problem::Improper));
    assert_near(
        vi_stats::mean_and_sd(&Flat::between(1.0, 3.0).draws(10_000).unwrap()).0,
        2.0,
        0.02,
    );
}

#[test]
fn mixtures_join_components_of_different_types_and_supports() {
    type Component = Box<dyn Distribution<Event = Scalar>>;
    let inflated = Mixture::new(
        [0.25, 0.75],
        [Box::new(Bernoulli::new(0.0)) as Component, Box::new(Poisson::new(2.0))],
    );
    let chances = values(&inflated.log_prob(&[0, 3].into()).unwrap().exp());
    let decay = (-2.0_f64).exp();
    assert_all_close(&chances, &[0.25 + 0.75 * decay, decay], 1e-14, "zero-inflated Poisson");
    let slabs = Mixture::new([0.5, 0.5], [Uniform::new(0.0, 1.0), Uniform::new(0.5, 4.5)]);
    assert!(
        slabs.support().require(&[0.1, 4.4].into()).is_ok()
            && slabs.support().require(&4.6.into()).is_err()
    );
    assert_near(values(&slabs.log_prob(&0.7.into()).unwrap().exp())[0], 0.625, 1e-14);
}

#[test]
fn traced_log_densities_match_scipy() {
    for case in table() {
        // The parameters depend on the point, so that nothing folds into a constant.
        let model = Model::new(|m| {
            let zero = m.sample("x", Normal::new(0.0, 1.0)).clamp(0.0, 0.0);
            let moved = |parameter: &Batch| {
                let row = m.constant(parameter.to_vec()) + zero.clone();
                let shape = |axis: usize| parameter.shape()[axis];
                match parameter.shape().len() {
                    1 | 2 => Batch::from(row),
                    3 => row.reshape([m.draws(), shape(1), shape(2)]).into(),
                    _ => row.reshape([m.draws(), shape(1), shape(2), shape(3)]).into(),
                }
            };
            let parameters = Vec::from_iter(case.parameters().iter().map(moved));
            let densities =
                build(&case.name, &parameters).density(&data(&case.values).into(), false);
            m.derived("densities", densities);
        });
        let target = model.log_joint().unwrap();
        assert!(target.is_traced(), "{}", case.name);
        let draws = target.constrain(&[0.3]).unwrap();
        let found = draws.variable("densities").unwrap().values();
        assert_all_close(found, &case.log_densities, 1e-11, &case.name);
    }
}
