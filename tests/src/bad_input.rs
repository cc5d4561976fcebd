//! Each kind of bad input gives a typed error that names its site.

use vi_core::Problem;
use vi_core::bijectors::Lower;
use vi_core::optimizers::Adam;
use vi_core::prelude::*;

/// Runs `body` after a site `mu`, and checks that the error is at `site` and says `words`.
#[track_caller]
fn problem(site: &str, words: &str, body: impl Fn(&Context, Tensor<2>) + Send + Sync) -> Problem {
    let error = Model::new(|m| body(m, m.sample("mu", Normal::new(0.0, 1.0)))).fit().unwrap_err();
    assert!(error.site() == Some(site) && error.to_string().contains(words), "{error}");
    match error {
        Error::Site { problem, .. } => problem,
        other => panic!("{other}"),
    }
}

macro_rules! rejects {
    ($pattern:pat, $site:literal, $words:literal, $body:expr) => {
        let found = problem($site, $words, $body);
        assert!(matches!(found, $pattern), "{found:?}");
    };
}

#[test]
fn data_outside_a_support() {
    use Problem::OutsideSupport as Outside;
    rejects!(Outside { index: 1, .. }, "y", "is -2", |m, mu| m.observe(
        "y",
        PoissonLog::new(mu),
        [1, -2]
    ));
    rejects!(Outside { index: 0, .. }, "y", "whole number", |m, mu| m.observe(
        "y",
        PoissonLog::new(mu),
        0.5
    ));
    rejects!(Outside { index: 2, .. }, "y", "0 to 1", |m, mu| m.observe(
        "y",
        BernoulliLogit::new(mu),
        [0, 1, 2]
    ));
    rejects!(Outside { index: 1, .. }, "y", "0 to 3", |m, mu| m.observe(
        "y",
        BinomialLogit::new([9, 3], mu),
        [4, 4]
    ));
    rejects!(Outside { .. }, "y", "above 0", |m, mu| m.observe("y", LogNormal::new(mu, 1.0), 0.0));
    rejects!(Outside { .. }, "y", "0 to 1", |m, _| m.observe("y", Categorical::new([0.5, 0.5]), 2));
    rejects!(Outside { .. }, "y", "sum to 1", |m, _| m.observe(
        "y",
        Dirichlet::new([1, 1]),
        [0.5, 0.6]
    ));
    rejects!(Outside { .. }, "y", "sum to 5", |m, _| m.observe(
        "y",
        Multinomial::new(5, [0.5, 0.5]),
        [1, 1]
    ));
}

#[test]
fn values_that_are_not_finite() {
    rejects!(Problem::NotFinite { index: 1, .. }, "y", "inf", |m, mu| m.observe(
        "y",
        Normal::new(mu, 1.0),
        [0.0, f64::INFINITY]
    ));
    rejects!(Problem::InvalidParameter { index: 1, .. }, "y", "`mean` is NaN", |m, mu| {
        m.observe("y", Normal::new(mu * m.constant([1.0, f64::NAN]), 1.0), [0.0, 0.0]);
    });
    rejects!(Problem::NoFiniteStart(_), "mu", "gradient", |m, mu| {
        m.observe_masked(
            "y",
            Normal::new(mu * m.constant([1.0, f64::NAN]), 1.0),
            [0.0, 0.0],
            &[true, false],
        );
    });
    rejects!(Problem::NoFiniteStart(_), "d", "NaN at index 1", |m, mu| drop(
        m.derived("d", mu + m.constant([0.0, f64::NAN]))
    ));
}

#[test]
fn parameters_out_of_range() {
    use Problem::InvalidParameter as Invalid;
    rejects!(Invalid { .. }, "x", "`sd` is -1", |m, _| drop(m.sample("x", Normal::new(0.0, -1.0))));
    rejects!(Invalid { .. }, "x", "above the lower bound", |m, _| drop(
        m.sample("x", Uniform::new(2.0, 1.0))
    ));
    rejects!(Invalid { .. }, "x", "`upper` is inf", |m, _| drop(
        m.sample("x", Flat::between(0.0, f64::INFINITY))
    ));
    rejects!(Invalid { .. }, "x", "`df` is 1", |m, _| drop(
        m.sample("x", Wishart::new(1.0, [[1, 0], [0, 1]]))
    ));
    rejects!(Invalid { .. }, "x", "positive definite", |m, _| drop(
        m.sample("x", MultivariateNormal::new([0, 0], [[1, 2], [2, 1]]))
    ));
    rejects!(Invalid { .. }, "y", "`weights`", |m, mu| {
        m.observe(
            "y",
            Mixture::new([0.5, 0.6], [Normal::new(&mu, 1.0), Normal::new(&mu, 2.0)]),
            0.0,
        );
    });
    rejects!(Invalid { .. }, "part", "`rate` is -1", |m, mu| m
        .factor("f", m.log_prob("part", Exponential::new(-1.0), mu.exp())));
}

#[test]
fn shapes_that_disagree() {
    use Problem::Shape;
    rejects!(Shape(_), "y", "[3]", |m, mu| m.observe("y", Normal::new(mu, [1.0, 2.0]), [0.0; 3]));
    rejects!(Shape(_), "y", "one item", |m, mu| m.observe("y", Normal::new(mu, [1.0, 2.0]), [0.0]));
    rejects!(Shape(_), "y", "[2, 3]", |m, mu| m.observe(
        "y",
        Normal::new(mu, [[1.0; 3]; 2]),
        [[0.0; 2]; 3]
    ));
    rejects!(Shape(_), "y", "mask has 1", |m, mu| m.observe_masked(
        "y",
        Normal::new(mu, 1.0),
        [0.0; 2],
        &[true]
    ));
    rejects!(Shape(_), "y", "differ in length", |m, mu| m.observe(
        "y",
        Normal::new(mu, 1.0),
        vec![vec![0.0], vec![]]
    ));
    rejects!(Shape(_), "y", "items of shape [2]", |m, _| m.observe(
        "y",
        Dirichlet::new([1, 1]),
        [0.2, 0.3, 0.5]
    ));
    rejects!(Shape(_), "y", "axis 0", |m, mu| m.observe(
        "y",
        Normal::new(mu + m.constant([[1.0], [2.0]]), 1.0),
        0.0
    ));
    rejects!(Shape(_), "y", "2 weights for 1", |m, mu| m.observe(
        "y",
        Mixture::new([0.5, 0.5], [Normal::new(mu, 1.0)]),
        0.0
    ));
    rejects!(Shape(_), "x", "[4]", |m, _| drop(m.sample_n("x", 4, Normal::new([0.0; 3], 1.0))));
    rejects!(Shape(_), "x", "no elements", |m, _| drop(m.sample_n("x", 0, Normal::new(0.0, 1.0))));
    rejects!(Shape(_), "x", "square matrix", |m, _| drop(
        m.sample("x", MultivariateNormal::new([0, 0], [1, 1]))
    ));
    rejects!(Shape(_), "x", "a vector", |m, _| drop(m.sample("x", Dirichlet::new(1.0))));
    rejects!(Shape(_), "x", "does not fit", |m, _| drop(m.sample_via(
        "x",
        2,
        Flat::real(),
        Lower::new([0.0; 3])
    )));
    let design = Design::new([[1.0, 2.0]]).unwrap();
    rejects!(Shape(_), "y", "1 coefficients", |m, mu| m.observe("y", Glm::logit(&design, mu), [1]));
}

#[test]
fn a_shape_mismatch_in_the_users_own_arithmetic() {
    let model = Model::new(|m| {
        let x = m.sample_n("x", 3, Normal::new(0.0, 1.0));
        m.observe("y", Normal::new(x + m.constant([1.0, 2.0]), 1.0), [0.0; 3]);
    });
    let error = model.fit().unwrap_err();
    assert!(
        matches!(error, Error::Closure { .. }) && error.to_string().contains("after site `x`"),
        "{error}"
    );
}

#[test]
fn repeated_names_and_discrete_latents() {
    rejects!(Problem::RepeatedName, "mu", "twice", |m, _| drop(
        m.sample("mu", Normal::new(0.0, 1.0))
    ));
    rejects!(Problem::RepeatedName, "mu", "twice", |m, mu| m.factor("mu", mu));
    rejects!(Problem::DiscreteLatent, "k", "sum it out", |m, mu| drop(
        m.sample("k", PoissonLog::new(mu))
    ));
    rejects!(Problem::DiscreteLatent, "k", "sum it out", |m, _| drop(
        m.sample("k", Multinomial::new(2, [0.5, 0.5]))
    ));
}

#[test]
fn closures_that_mix_draws() {
    use Problem::MixesDraws as Mixes;
    rejects!(Mixes, "y", "Axis 0", |m, mu| m.observe("y", Normal::new(mu.sum_dim(0), 1.0), 0.0));
    rejects!(Mixes, "f", "Axis 0", |m, mu| m.factor("f", -mu.square().sum()));
    rejects!(Mixes, "f", "Axis 0", |m, mu| m.factor("f", -mu.flip([0]).square()));
    rejects!(Mixes, "centred", "Axis 0", |m, mu| {
        let centred = m.derived("centred", mu.clone() - mu.mean_dim(0));
        m.observe("y", Normal::new(centred, 1.0), 0.0);
    });
    rejects!(Problem::ChangedStructure, "extra", "changed", |m, mu| {
        if m.draws() > 1 {
            m.factor("extra", mu);
        }
    });
}

#[test]
fn starts_with_no_finite_density() {
    use Problem::NoFiniteStart as NoStart;
    rejects!(NoStart(_), "f", "NaN", |m, mu| m.factor("f", (-mu.exp()).log()));
    rejects!(NoStart(_), "y", "of 0, at index 1, is -inf", |m, mu| m.observe(
        "y",
        Gamma::new(2.0, mu.exp()),
        [1.0, 0.0]
    ));
    // At zero `w` fails, but `y` is what no point can mend.
    rejects!(NoStart(_), "y", "-inf", |m, mu| {
        m.observe("w", Normal::new(0.0, mu), 1.0);
        m.observe("y", Bernoulli::new(0.0), 1);
    });
}

#[test]
fn a_start_is_sought_away_from_zero() {
    let model = Model::new(|m| {
        let top = m.sample("top", Exponential::new(0.01));
        m.observe("y", Uniform::new(0.0, top), 150.0);
    });
    assert!(model.log_joint().unwrap().start()[0] > 150_f64.ln());
}

#[test]
fn a_start_is_found_under_many_constraints_and_far_out() {
    let start = |body: &(dyn Fn(&Context) + Send + Sync)| {
        let density = Model::new(body).log_joint().unwrap();
        assert!(density.values(density.start()).unwrap()[0].is_finite());
    };
    let scattered = Vec::from_iter((1..=40).map(|at| 300.0 * f64::from(at).sin()));
    start(&|m| {
        let rates = m.sample_n("rates", 200, Normal::new(5.0, 1.0));
        m.observe("y", Poisson::new(rates), vec![5; 200]);
    });
    start(&|m| {
        let [low, high] = ["low", "high"].map(|name| m.sample(name, Flat::real()));
        m.observe("y", Uniform::new(low, high), [-4000.0, 2e5]);
    });
    start(&|m| {
        let x = m.sample_n("x", 40, Flat::real());
        m.observe("y", Uniform::new(x.clone() - 0.5, x + 0.5), &scattered);
    });
    start(&|m| {
        m.factor("signs", (m.sample_n("x", 40, Flat::real()) * m.constant(&scattered) - 0.1).log());
    });
    start(&|m| {
        let x = m.sample_n("x", 30, Normal::new(0.0, 1.0));
        m.factor("order", (x.clone().narrow(1, 1, 29) - x.narrow(1, 0, 29)).log());
    });
}

#[test]
fn empty_models_wrong_labels_and_bad_settings() {
    assert!(matches!(Model::new(|_| {}).fit(), Err(Error::NoSites { .. })));
    let model = crate::advi::correlated_pair();
    assert_eq!(model.clone().with_labels("x", ["a"]).fit().unwrap_err().site(), Some("x"));
    assert_eq!(model.clone().with_labels("z", ["a"]).fit().unwrap_err().site(), Some("z"));
    assert!(model.log_joint().unwrap().values(&[0.0; 3]).is_err());
    let advi = || Advi::new(MeanField);
    for (advi, setting) in [
        (advi().draws(0), "draws"),
        (advi().gradient_draws(0), "gradient_draws"),
        (advi().tolerance(f64::NAN), "tolerance"),
        (advi().optimizer(Adam::new().step_size(-1.0)), "step_size"),
    ] {
        assert!(
            matches!(model.fit_with(advi), Err(Error::Input(vi_core::InputError::Argument { name, .. })) if name == setting)
        );
    }
}
