use vi_core::Rng;
use vi_core::prelude::*;
use vi_examples::{Table, election88};
use vi_models::{CoefficientPrior, Family, Glmm, RegressionData, ScalePrior};
use vi_stats::dense;

use crate::common::*;

struct Simulated {
    y: Vec<f64>,
    x: Vec<f64>,
    groups: [Vec<usize>; 2],
}

impl Simulated {
    /// The predictor is 0.3 + 0.5 x, with two crossed effects whose sds are 0.6 and 0.3.
    fn new(family: Family, rows: usize) -> Self {
        let mut rng = Rng::new(8);
        let effects = [(20, 0.6), (12, 0.3)]
            .map(|(levels, sd)| rng.normals(levels).iter().map(|z| sd * z).collect::<Vec<_>>());
        let groups = [20.0, 12.0]
            .map(|levels| (0..rows).map(|_| (rng.uniform() * levels) as usize).collect::<Vec<_>>());
        let x: Vec<f64> = rng.normals(rows).iter().map(|x| (2.0 * x).round() / 2.0).collect();
        let predictor: Vec<f64> = (0..rows)
            .map(|i| 0.3 + 0.5 * x[i] + effects[0][groups[0][i]] + effects[1][groups[1][i]])
            .collect();
        let y = response(family, predictor.into(), 0.8.into()).sample(1, rows, &mut rng).unwrap();
        Self { y, x, groups }
    }

    fn data(&self) -> RegressionData {
        RegressionData::new("y", self.y.clone())
            .column("x", self.x.clone())
            .group("a", &self.groups[0])
            .group("b", &self.groups[1])
    }
}

fn response(
    family: Family,
    predictor: vi_core::Batch,
    sd: vi_core::Batch,
) -> Box<dyn Distribution<Event = Scalar>> {
    match family {
        Family::Gaussian => Box::new(Normal::new(predictor, sd)),
        Family::Logit => Box::new(BernoulliLogit::new(predictor)),
        Family::Probit => Box::new(BernoulliProbit::new(predictor)),
        _ => Box::new(PoissonLog::new(predictor)),
    }
}

#[test]
fn each_family_agrees_with_a_plain_closure_and_finds_the_truth() {
    for family in [Family::Gaussian, Family::Logit, Family::Probit, Family::Poisson] {
        let simulated = Simulated::new(family, 700);
        let plain = Model::new(|m| {
            let [intercept, slope] =
                ["(Intercept)", "x"].map(|name| m.sample(name, Normal::new(0.1, 3.0)));
            let sigma = if family == Family::Gaussian {
                m.sample("sigma", HalfNormal::new(1.0)).into()
            } else {
                1.0.into()
            };
            let mut predictor = intercept + slope * m.constant(&simulated.x);
            for (name, levels, codes) in
                [("a", 20, &simulated.groups[0]), ("b", 12, &simulated.groups[1])]
            {
                let sd = m.sample(&format!("sd({name})"), HalfNormal::new(1.0));
                predictor = predictor
                    + (sd * m.sample_n(name, levels, Normal::new(0.0, 1.0)))
                        .select(1, m.indices(codes));
            }
            m.observe("y", response(family, predictor.into(), sigma), &simulated.y);
        });
        let glmm = Glmm::new(family)
            .coefficient_prior(CoefficientPrior::Normal(0.1, 3.0))
            .scale_prior(ScalePrior::HalfNormal(1.0));
        let (fused, plain) = (glmm.fit(&simulated.data()).unwrap(), plain.fit().unwrap());
        assert_eq!((fused.verdict(), plain.verdict()), (Verdict::Reliable, Verdict::Reliable));
        for name in ["(Intercept)", "x", "sd(a)", "sd(b)"] {
            let expected = plain.summary(name).unwrap();
            assert_moments(&fused, name, (expected.mean, expected.sd), 0.15);
        }
        let slope = fused.summary("x").unwrap();
        assert_near(slope.mean, 0.5, 3.0 * slope.sd);
    }
}

#[test]
fn the_structured_density_has_the_right_gradient() {
    let priors = [
        CoefficientPrior::WeaklyInformative,
        CoefficientPrior::Flat,
        CoefficientPrior::Normal(0.4, 0.3),
    ];
    for (family, rows, prior) in [
        (Family::Gaussian, 60),
        (Family::Poisson, 60),
        (Family::Gaussian, 301),
        (Family::Logit, 301),
    ]
    .into_iter()
    .flat_map(|(family, rows)| priors.map(|prior| (family, rows, prior)))
    {
        let Simulated { y, x, groups: [a, b] } = Simulated::new(family, rows);
        // The largest factor comes in the middle, so that the terms around it are rearranged.
        let data = RegressionData::new("y", y)
            .column("x", x.iter().map(|x| x + 3.0))
            .group("b", &b)
            .group("a", &a)
            .group("c", b.iter().map(|b| b % 3));
        let target =
            Glmm::new(family).coefficient_prior(prior).model(&data).unwrap().log_joint().unwrap();
        let point: Vec<f64> =
            Rng::new(1).normals(target.dimension()).iter().map(|x| 0.5 * x).collect();
        let slope = |axis: usize| {
            let moved = [1e-5, -1e-5].map(|step| {
                point
                    .iter()
                    .enumerate()
                    .map(|(j, x)| x + if j == axis { step } else { 0.0 })
                    .collect::<Vec<_>>()
            });
            let values = target.values(&moved.concat()).unwrap();
            (values[0] - values[1]) / 2e-5
        };
        let numerical: Vec<f64> = (0..point.len()).map(slope).collect();
        assert_all_close(
            &target.values_and_gradients(&point).unwrap().1,
            &numerical,
            1e-6,
            &format!("{family:?} {prior:?}"),
        );
    }
}

/// The density must be the plain model's at the reported terms, times their numerical Jacobian.
#[test]
fn the_structured_density_is_a_change_of_variables() {
    // With many rows the levels share their partners, and with few they do not.
    [61, 601].into_iter().for_each(assert_change_of_variables);
}

fn assert_change_of_variables(rows: usize) {
    let Simulated { y, x, groups: [a, b] } = Simulated::new(Family::Gaussian, rows);
    let data =
        RegressionData::new("y", y.clone()).column("x", x.clone()).group("a", &a).group("b", &b);
    let glmm = Glmm::new(Family::Gaussian)
        .coefficient_prior(CoefficientPrior::Normal(0.4, 0.3))
        .scale_prior(ScalePrior::Flat);
    let target = glmm.model(&data).unwrap().log_joint().unwrap();
    let (dimension, normal) = (target.dimension(), |x: f64, sd: f64| {
        -0.5 * (x / sd).powi(2) - (sd * std::f64::consts::TAU.sqrt()).ln()
    });
    let points = Rng::new(2).normals(11 * dimension);
    for (point, found) in points.chunks(dimension).zip(target.values(&points).unwrap()) {
        // The three sds come first. Given them, the terms are linear in the noise.
        let mut moved = point.repeat(dimension - 2);
        (3..dimension).for_each(|axis| moved[(axis - 2) * dimension + axis] += 1.0);
        let draws = target.constrain(&moved).unwrap();
        let at = |name: &str| draws.column(name).unwrap()[0];
        let (mut expected, mut jacobian) = (point[..3].iter().sum::<f64>(), Vec::new());
        for (site, mean, sd) in
            [("coefficients", 0.4, 0.3), ("a", 0.0, at("sd(a)")), ("b", 0.0, at("sd(b)"))]
        {
            let variable = draws.variable(site).unwrap();
            for term in (0..variable.size()).map(|element| variable.column(element)) {
                expected += normal(term[0] - mean, sd);
                jacobian.extend(term[1..].iter().map(|moved| moved - term[0]));
            }
        }
        for row in 0..y.len() {
            let effects = at(&format!("a[{}]", a[row])) + at(&format!("b[{}]", b[row]));
            expected +=
                normal(y[row] - at("(Intercept)") - at("x") * x[row] - effects, at("sigma"));
        }
        let (order, jacobian) = (dimension - 3, dense::matrix(&jacobian, dimension - 3));
        let factor =
            dense::cholesky(&dense::product(jacobian, jacobian.transpose()), order).unwrap();
        assert_all_close(
            &[found],
            &[expected + dense::log_determinant(&factor, order)],
            1e-8,
            "density",
        );
    }
}

#[test]
fn the_elbo_has_every_constant() {
    // With both sds pinned at 1, y is normal with covariance 4 + [same group] + I.
    let data = RegressionData::new("y", [1.0, -1.0]).group("g", [1, 2]);
    let glmm = Glmm::new(Family::Gaussian)
        .coefficient_prior(CoefficientPrior::Normal(0.0, 2.0))
        .scale_prior(ScalePrior::InverseGamma(1e6, 1e6));
    let evidence = -std::f64::consts::TAU.ln() - 0.5 * 20_f64.ln() - 0.5;
    assert_near(glmm.fit(&data).unwrap().elbo(), evidence, 0.01);
}

#[test]
fn two_large_crossed_factors_are_integrated_out() {
    let mut rng = Rng::new(2);
    let effects = [rng.normals(160), rng.normals(160)];
    let codes = [
        (0..960).map(|row| row / 6).collect::<Vec<usize>>(),
        (0..960).map(|row| row * 7 % 160).collect(),
    ];
    let y = (0..960)
        .map(|row| effects[0][codes[0][row]] + 0.5 * effects[1][codes[1][row]] + rng.normal());
    let data = RegressionData::new("y", y).group("a", &codes[0]).group("b", &codes[1]);
    let fit = Glmm::new(Family::Gaussian).fit(&data).unwrap();
    assert!(fit.method().contains("integrated out") && fit.verdict() == Verdict::Reliable, "{fit}");
    for (name, truth) in [("sigma", 1.0), ("sd(a)", 1.0), ("sd(b)", 0.5)] {
        let summary = fit.summary(name).unwrap();
        assert_near(summary.mean, truth, 3.0 * summary.sd);
    }
}

#[test]
fn an_inverse_gamma_prior_is_on_the_square() {
    let y = Rng::new(1).normals(40);
    let (mean, sd) = vi_stats::mean_and_sd(&y);
    let glmm = Glmm::new(Family::Gaussian)
        .coefficient_prior(CoefficientPrior::Flat)
        .scale_prior(ScalePrior::InverseGamma(6.0, 30.0));
    let fit = glmm.fit(&RegressionData::new("y", y)).unwrap();
    let variance = (30.0 + 19.5 * sd * sd) / (6.0 + 19.5 - 1.0);
    let sigma = fit.summary("sigma").unwrap();
    assert_near(sigma.mean.powi(2) + sigma.sd.powi(2), variance, 0.015 * variance);
    assert_moments(&fit, "(Intercept)", (mean, (variance / 40.0).sqrt()), 0.06);
}

#[test]
fn units_and_the_order_of_rows_change_nothing_else() {
    let original = Simulated::new(Family::Gaussian, 150);
    let changed = Simulated {
        y: original.y.iter().rev().map(|y| 1e4 * y + 7.0).collect(),
        x: original.x.iter().rev().map(|x| 1e-3 * x + 5.0).collect(),
        groups: original.groups.clone().map(|codes| codes.into_iter().rev().collect()),
    };
    let [original, changed] =
        [original, changed].map(|rows| Glmm::new(Family::Gaussian).fit(&rows.data()).unwrap());
    for (name, factor) in [("x", 1e7), ("sigma", 1e4), ("sd(a)", 1e4), ("b[3]", 1e4)] {
        let expected = original.summary(name).unwrap();
        assert_moments(&changed, name, (factor * expected.mean, factor * expected.sd), 0.05);
    }
}

#[test]
fn an_offset_gives_rates_per_exposure() {
    let data = RegressionData::new("events", [30, 70]).offset([10_f64.ln(), 30_f64.ln()]);
    let fit =
        Glmm::new(Family::Poisson).coefficient_prior(CoefficientPrior::Flat).fit(&data).unwrap();
    assert_moments(&fit, "(Intercept)", ((99.5_f64 / 40.0).ln(), 0.10025), 0.05);
}

#[test]
fn new_rows_are_matched_by_name_and_new_levels_are_wider() {
    let glmm = Glmm::new(Family::Gaussian);
    let fit = glmm.fit(&Simulated::new(Family::Gaussian, 600).data()).unwrap();
    let rows = RegressionData::new("y", [0.0; 2])
        .group("b", [3, 3])
        .group("a", ["7", "unseen"])
        .column("x", [2.0; 2]);
    let draws = glmm.posterior_predictive(&fit, &rows, 1).unwrap();
    let (seen, unseen) = (draws.summary("y[1]").unwrap(), draws.summary("y[2]").unwrap());
    let mean = |name: &str| fit.summary(name).unwrap().mean;
    assert_near(
        seen.mean,
        mean("(Intercept)") + 2.0 * mean("x") + mean("a[7]") + mean("b[3]"),
        0.05,
    );
    assert_near(unseen.sd, seen.sd.hypot(mean("sd(a)")), 0.06);
    let score = glmm.log_predictive(&fit, &rows).unwrap();
    let normal = Normal::new(seen.mean, seen.sd).log_prob(&0.into()).unwrap().into_scalar();
    assert_near(score.pointwise("y").unwrap()[0], normal, 0.15);

    let error = glmm
        .log_predictive(&fit, &RegressionData::new("y", [0.0]).column("x", [1.0]).group("a", [1]))
        .unwrap_err();
    assert!(error.to_string().contains("`(1|b)` is in the fit but not"), "{error}");
}

#[test]
fn bad_rows_and_priors_are_named() {
    let (data, logit) = (|| RegressionData::new("y", [0, 1, 1]), Glmm::new(Family::Logit));
    for (glmm, data, words) in [
        (logit, RegressionData::new("y", [1, 1, 2]), "`y` is 2 at index 2, but must be 0 or 1"),
        (logit, RegressionData::new("y", [f64::NAN]), "`y` is NaN at index 0"),
        (logit, RegressionData::new("y", [0.0; 0]), "no rows"),
        (logit, data().without_intercept(), "no predictors"),
        (logit, data().column("x", [1.0, f64::NAN, 0.0]), "`x` is NaN at index 1"),
        (logit, data().column("x", [1.0]), "`x` has 1 values"),
        (logit, data().group("g", ["a"]), "`g` has 1 values"),
        (logit, data().column("x", [1, 2, 3]).column("x", [3, 1, 2]), "`x` is used twice"),
        (logit, data().group("g", [1, 2, 3]).group("g", [1, 1, 2]), "used twice"),
        (Glmm::new(Family::Gaussian), data().column("sigma", [1, 2, 3]), "another name"),
        (logit.scale_prior(ScalePrior::HalfNormal(0.0)), data(), "`scale_prior`"),
        (logit.scale_prior(ScalePrior::Uniform(-1.0, 1.0)), data(), "`scale_prior`"),
        (
            logit.coefficient_prior(CoefficientPrior::Normal(0.0, -1.0)),
            data(),
            "`coefficient_prior`",
        ),
    ] {
        let message = glmm.fit(&data).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn contraception_matches_nuts() {
    let survey = vi_examples::contraception().unwrap();
    let mut data = RegressionData::new("use", survey.indicator("use", "Y").unwrap())
        .column("age", survey.numbers("age").unwrap());
    for (column, level) in [("urban", "Y"), ("livch", "1"), ("livch", "2"), ("livch", "3+")] {
        data = data.column(&format!("{column}{level}"), survey.indicator(column, level).unwrap());
    }
    let glmm = Glmm::new(Family::Logit)
        .coefficient_prior(CoefficientPrior::Normal(0.0, 10.0))
        .scale_prior(ScalePrior::HalfNormal(2.5));
    let fit = glmm.fit(&data.group("district", survey.text("district").unwrap())).unwrap();
    // From 16,000 NUTS draws (NumPyro 0.22).
    assert_moments(&fit, "(Intercept)", (-1.70135, 0.150995), 0.15);
    assert_moments(&fit, "age", (-0.0267665, 0.00794726), 0.15);
    assert_moments(&fit, "urbanY", (0.732869, 0.118706), 0.15);
    assert_moments(&fit, "district[1]", (-0.731834, 0.215433), 0.2);
}

#[test]
#[ignore = "needs ELBO_DATA"]
fn election88_scores_as_nuts_does_on_held_out_polls() {
    let [train, test] = ["election88-train.csv", "election88-test.csv"]
        .map(|file| election88::data(&Table::shared(file).unwrap()).unwrap());
    let fit = election88::model().fit(&train).unwrap();
    assert_near(election88::model().log_predictive(&fit, &test).unwrap().mean(), -0.6553, 0.002);
}

/// With every draw the same, the predictive is the family's own distribution.
#[test]
fn predictions_are_those_of_the_family() {
    use vi_core::{Draws, Variable};

    let fixed = |name: &str, value: f64| Variable::new(name, vec![], vec![value; 4000]);
    let labelled = |name: &str, label: &str, value: f64| {
        Variable::new(name, vec![1], vec![value; 4000]).with_labels(vec![label.to_owned()])
    };
    let variables = vec![
        labelled("coefficients", "(Intercept)", 1.0),
        labelled("g", "g[seen]", 2.0),
        fixed("sd(g)", 0.6),
        fixed("sigma", 0.8),
    ];
    let fit = Fit::builder("", Draws::new(4000, variables).unwrap(), 0.0).build();
    let rows = RegressionData::new("y", [0, 0]).group("g", ["seen", "new"]);
    let predict = |family| Glmm::new(family).predict(&fit, &rows).unwrap();
    let parts = |m: vi_stats::Marginal| [m.mean, m.sd, m.lower, m.upper];

    let gaussian = predict(Family::Gaussian);
    assert_all_close(&parts(gaussian[0]), &[3.0, 0.8, 1.43203, 4.56797], 1e-3, "seen");
    assert_all_close(&parts(gaussian[1]), &[1.0, 1.0, -0.95996, 2.95996], 0.04, "new");
    // SciPy: poisson(exp(3)).ppf gives 12 and 29.
    let poisson = predict(Family::Poisson);
    assert_all_close(&parts(poisson[0]), &[20.0855, 4.48169, 12.0, 29.0], 0.035, "counts");
    assert_near(poisson[1].mean, 1.18f64.exp(), 0.005);
    assert_all_close(
        &parts(predict(Family::Logit)[0]),
        &[0.952574, 0.212548, 0.0, 1.0],
        1e-5,
        "logit",
    );
    // Φ(1 / √1.36).
    assert_near(predict(Family::Probit)[1].mean, 0.804414, 1e-4);
}
