//! Response families and group terms from outside the crates.

use elbo::{Algorithm, Fitted, Regression, Table};
use vi_core::Rng;
use vi_core::prelude::*;
use vi_models::{
    AnyFamily, CoefficientPrior, Family, Given, Glmm, GroupTerm, Link, Parameter, RegressionData,
    ResponseFamily, Responses, ScalePrior,
};

use crate::common::*;

#[path = "../../examples/custom_family.rs"]
#[expect(dead_code, reason = "its `main`")]
mod example;

/// A built-in family without its fused kernel, and with its slope times a factor.
#[derive(Clone)]
struct Unfused(AnyFamily, f64);

impl ResponseFamily for Unfused {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn responses(&self) -> Responses {
        self.0.responses()
    }

    fn link(&self) -> Link {
        self.0.link()
    }

    fn parameters(&self) -> Vec<Parameter> {
        self.0.parameters()
    }

    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        let [value, slope, curvature] = self.0.log_likelihood(y, given);
        [value, self.1 * slope, curvature]
    }

    fn log_normaliser(&self, y: f64, companion: f64) -> f64 {
        self.0.log_normaliser(y, companion)
    }

    fn parameter_slopes(&self, y: f64, given: Given, slopes: &mut [f64]) {
        self.0.parameter_slopes(y, given, slopes);
    }

    fn variance(&self, given: Given) -> f64 {
        self.0.variance(given)
    }

    fn sample(&self, given: Given, rng: &mut Rng) -> f64 {
        self.0.sample(given, rng)
    }
}

const LEVELS: usize = 15;

/// The responses, a column with ties, and each row's level, whose intercept and slope vary.
fn simulated(family: &AnyFamily, rows: usize) -> (Vec<f64>, Vec<f64>, Vec<usize>) {
    let mut rng = Rng::new(3);
    let (intercepts, slopes) = (rng.normals(LEVELS), rng.normals(LEVELS));
    let x = Vec::from_iter(rng.normals(rows).iter().map(|x| (2.0 * x).round() / 2.0));
    let levels = Vec::from_iter((0..rows).map(|row| row % LEVELS));
    let response = |(x, &level): (&f64, &usize)| {
        let predictor = 0.3 + 0.6 * intercepts[level] + (0.5 + 0.4 * slopes[level]) * x;
        family.sample(Given::new(predictor, &[0.8]), &mut rng)
    };
    (x.iter().zip(&levels).map(response).collect(), x, levels)
}

#[test]
fn each_built_in_family_has_its_kernels_density_and_gradient() {
    // The longer data are past the size at which a trace gives way to Burn.
    let families =
        ["gaussian", "logit", "probit", "poisson"].map(|name| AnyFamily::named(name).unwrap());
    for (family, rows) in families.iter().flat_map(|own| [(own, 90), (own, 3000)]) {
        let (y, x, levels) = simulated(family, rows);
        let term = GroupTerm::new("g", &levels).slope("x", x);
        let data = RegressionData::new("y", y).term(term).group("h", (0..rows).map(|row| row % 4));
        let models = [family.clone(), Unfused(family.clone(), 1.0).into()]
            .map(|family| Glmm::new(family).model(&data).unwrap());
        let targets = models.map(|model| model.log_joint().unwrap());
        let mut points = Rng::new(0).normals(3 * targets[0].dimension());
        points.iter_mut().for_each(|x| *x *= 0.3);
        let [fused, own] = targets.map(|target| target.values_and_gradients(&points).unwrap());
        assert_all_close(&own.0, &fused.0, 1e-9, family.name());
        assert_all_close(&own.1, &fused.1, 1e-8, family.name());
    }
}

#[test]
fn a_family_of_ones_own_fits_in_minibatches_and_on_ranks() {
    let (y, x, levels) = simulated(&Family::Poisson.into(), 600);
    let rows = |at: std::ops::Range<usize>| {
        let data = RegressionData::new("y", y[at.clone()].to_vec());
        data.column("x", x[at.clone()].to_vec()).group("g", &levels[at])
    };
    let exact = Glmm::new(Family::Poisson).fit(&rows(0..600)).unwrap().summary("x").unwrap();
    let own = || Glmm::new(Unfused(Family::Poisson.into(), 1.0));
    let in_batches = own().fit_with(&rows(0..600), Advi::new(MeanField).batch_size(200)).unwrap();
    let on_ranks = vi_stats::internal::on_threads(2, |team| {
        let part = rows(team.part_of(600));
        own().fit_share(&vi_core::Share::among(&part, &team).unwrap(), Auto::new()).unwrap()
    });
    assert_moments(&in_batches, "x", (exact.mean, exact.sd), 0.3);
    assert_moments(&on_ranks[0], "x", (exact.mean, exact.sd), 0.15);
}

#[test]
fn a_wrong_slope_is_refused() {
    let data = RegressionData::new("y", [4, 0, 2]);
    let error = Glmm::new(Unfused(Family::Poisson.into(), 2.0)).fit(&data).unwrap_err().to_string();
    assert!(
        error.contains("`poisson` gives a slope") && error.contains("the predictor"),
        "{error}"
    );
}

#[test]
fn slopes_by_group_agree_with_a_plain_closure() {
    let (y, x, levels) = simulated(&Family::Gaussian.into(), 300);
    let plain = Model::new(|m| {
        let sigma = m.sample("sigma", HalfNormal::new(1.0));
        let [intercept, slope] = [("(Intercept)", "g"), ("x", "x|g")].map(|(fixed, varying)| {
            let sd = m.sample(&format!("sd({varying})"), HalfNormal::new(1.0));
            let effects = m.sample_n(varying, LEVELS, Normal::new(0.0, sd));
            m.sample(fixed, Normal::new(0.0, 3.0)) + effects.select(1, m.indices(&levels))
        });
        m.observe("y", Normal::new(intercept + slope * m.constant(&x), sigma), &y);
    });
    let plain = plain.fit().unwrap();
    assert_eq!(plain.verdict(), Verdict::Reliable);
    let rows = |y: &[f64], x: &[f64], levels: &[usize]| {
        let term = GroupTerm::new("g", levels.iter().map(|level| level + 1)).slope("x", x.to_vec());
        RegressionData::new("y", y.to_vec()).column("x", x.to_vec()).term(term)
    };
    for family in [Family::Gaussian.into(), AnyFamily::from(Unfused(Family::Gaussian.into(), 1.0))]
    {
        let glmm = Glmm::new(family)
            .coefficient_prior(CoefficientPrior::Normal(0.0, 3.0))
            .scale_prior(ScalePrior::HalfNormal(1.0));
        let fit = glmm.fit(&rows(&y, &x, &levels)).unwrap();
        assert_eq!(fit.verdict(), Verdict::Reliable);
        for name in ["(Intercept)", "x", "sigma", "sd(g)", "sd(x|g)", "g[3]", "x|g[3]"] {
            let expected = plain.summary(name).unwrap();
            assert_moments(&fit, name, (expected.mean, expected.sd), 0.15);
        }
        let mean = |name: &str| fit.summary(name).unwrap().mean;
        let expected = mean("(Intercept)") + mean("g[3]") + 2.0 * (mean("x") + mean("x|g[3]"));
        let new = rows(&[expected], &[2.0], &[2]);
        let predicted = glmm.predict(&fit, &new).unwrap()[0];
        assert_near(predicted.mean, expected, 1e-6);
        let peak = -(predicted.sd * std::f64::consts::TAU.sqrt()).ln();
        assert_near(glmm.log_predictive(&fit, &new).unwrap().mean(), peak, 0.02);
    }
    let error = vi_cavi::LinearMixed::new().fit(&rows(&y, &x, &levels)).unwrap_err().to_string();
    assert!(error.contains("`x|g` is a slope by group"), "{error}");
}

#[test]
fn the_examples_family_matches_quadrature_and_reopens_only_with_itself() {
    let y = [3.1, 4.0, 4.4, 4.6, 4.9, 5.0, 5.2, 5.3, 5.7, 6.0, 6.8, 11.0];
    // The posterior of the location and the scale on a grid, with the density as 1 / (4 s cosh²).
    let cells =
        (0..400 * 600).map(|at| (1.0 + 0.02 * (at % 400) as f64, 0.01 * (1 + at / 400) as f64));
    let weighted = Vec::from_iter(cells.map(|(centre, scale)| {
        let densities = y.map(|y: f64| 0.25 / scale / (0.5 * (y - centre) / scale).cosh().powi(2));
        let prior = (-0.5 * ((centre / 10.0).powi(2) + (scale / 2.0).powi(2))).exp();
        (prior * densities.iter().product::<f64>(), centre, scale)
    }));
    let expectation = |of: &dyn Fn(f64, f64) -> f64| {
        let total: f64 = weighted.iter().map(|cell| cell.0).sum();
        weighted.iter().map(|&(weight, centre, scale)| weight * of(centre, scale)).sum::<f64>()
            / total
    };
    let moments = |of: &dyn Fn(f64, f64) -> f64| {
        let mean = expectation(of);
        (mean, expectation(&|centre, scale| (of(centre, scale) - mean).powi(2)).sqrt())
    };
    let (centre, scale) = (moments(&|centre, _| centre), moments(&|_, scale| scale));

    let table = Table::builder("rows").numbers("y", y).build().unwrap();
    let model = Regression::new("y ~ 1")
        .family(example::Logistic)
        .coefficient_prior(CoefficientPrior::Normal(0.0, 10.0))
        .scale_prior(ScalePrior::HalfNormal(2.0));
    let fit = model.fit(&table).unwrap();
    assert_eq!(fit.verdict(), Verdict::Reliable);
    assert_moments(&fit, "(Intercept)", centre, 0.1);
    assert_moments(&fit, "scale", scale, 0.1);
    let predicted = fit.predict(&table).unwrap().row(0).unwrap().to_vec();
    let noise = expectation(&|_, scale| (std::f64::consts::PI * scale).powi(2) / 3.0);
    assert_near(predicted[0], centre.0, 0.05);
    assert_near(predicted[1], centre.1.hypot(noise.sqrt()), 0.06);
    let below = |y: f64| expectation(&|centre, scale| 1.0 / (1.0 + ((centre - y) / scale).exp()));
    assert_near(below(predicted[2]), 0.025, 0.01);
    assert_near(below(predicted[3]), 0.975, 0.01);

    let folder = tempfile::tempdir().unwrap();
    fit.save(&folder).unwrap();
    let reopened = || Fitted::open(&folder).unwrap();
    let again = reopened().with_family(example::Logistic).unwrap().predict(&table).unwrap();
    assert_all_close(again.row(0).unwrap(), &predicted, 1e-9, "predictions");
    for (error, words) in [
        (reopened().predict(&table).err(), "`custom:logistic-noise`, which is not built in"),
        (reopened().with_family(Family::Gaussian).err(), "the fit's is `custom:logistic-noise`"),
        (model.method(Algorithm::Cavi).fit(&table).err(), "cannot fit"),
    ] {
        let error = error.unwrap().to_string();
        assert!(error.contains(words), "{error}");
    }
}
