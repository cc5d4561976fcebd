//! The closed forms against the same models as closures, under the checked default fit.

use vi_cavi::{self as cavi, CoefficientPrior, factors};
use vi_core::Rng;
use vi_core::prelude::*;
use vi_models::{Family, Glmm, ScalePrior};

use super::simulated::{points, regression};

/// Every mean that both report, at least `shared` of them, is within `tolerance` of the closure's sds.
#[track_caller]
fn assert_same_means(closed: &Fit, closure: &Fit, shared: usize, tolerance: f64) {
    assert_eq!(closure.verdict(), Verdict::Reliable, "{closure}");
    let pairs: Vec<_> = closed
        .summaries()
        .into_iter()
        .filter_map(|ours| Some((closure.summary(&ours.name).ok()?, ours)))
        .collect();
    assert!(pairs.len() >= shared, "{closed}\n{closure}");
    for (theirs, ours) in pairs {
        assert!((ours.mean - theirs.mean).abs() < tolerance * theirs.sd, "{ours:?}\n{theirs:?}");
    }
}

const PRIOR: CoefficientPrior = CoefficientPrior::Normal(0.0, 3.0);

#[test]
fn regressions() {
    for (family, model) in [
        (Family::Probit, cavi::Regression::probit()),
        (Family::Logit, cavi::Regression::logistic()),
        (Family::Poisson, cavi::Regression::poisson()),
    ] {
        let data = regression(family, 400, 2, &[], &mut Rng::new(1));
        let closure = Glmm::new(family).coefficient_prior(PRIOR).fit(&data).unwrap();
        assert_same_means(&model.coefficient_prior(PRIOR).fit(&data).unwrap(), &closure, 3, 0.15);
    }
}

#[test]
fn mixed_models() {
    let data = regression(Family::Gaussian, 300, 2, &[25, 12], &mut Rng::new(2));
    let gamma = factors::Gamma::new(2.0, 1.0);
    let closed =
        cavi::LinearMixed::new().coefficient_prior(PRIOR).noise_prior(gamma).group_prior(gamma);
    let closure = Glmm::new(Family::Gaussian)
        .coefficient_prior(PRIOR)
        .scale_prior(ScalePrior::InverseGamma(2.0, 1.0));
    assert_same_means(&closed.fit(&data).unwrap(), &closure.fit(&data).unwrap(), 43, 0.15);

    // Estimates against posterior means: the sd's are about 1.5 / √(2 × levels) of an sd apart.
    let data = regression(Family::Poisson, 600, 2, &[60], &mut Rng::new(2));
    let closure = Glmm::new(Family::Poisson)
        .coefficient_prior(CoefficientPrior::Flat)
        .scale_prior(ScalePrior::Flat);
    assert_same_means(
        &cavi::PoissonMixed::new().fit(&data).unwrap(),
        &closure.fit(&data).unwrap(),
        64,
        0.35,
    );
}

#[test]
fn normal_sample() {
    let x = Rng::new(3).normals(20);
    let closure = Model::new(|m| {
        let mu = m.sample("mu", Normal::new(1.0, 2.0));
        let sigma = m.derived("sigma", m.sample("variance", InverseGamma::new(2.0, 3.0)).sqrt());
        m.observe("x", Normal::new(mu, sigma), &x);
    });
    let closed = cavi::NormalSample::new()
        .mean_prior(factors::Normal::new(1.0, 2.0))
        .precision_prior(factors::Gamma::new(2.0, 3.0));
    assert_same_means(&closed.fit(&x).unwrap(), &closure.fit().unwrap(), 2, 0.1);
}

#[test]
fn ard() {
    let data = regression(Family::Gaussian, 80, 3, &[], &mut Rng::new(4));
    let x = Data::from(Vec::from_iter(data.columns().iter().map(|column| column.values.clone())));
    let closure = Model::new(|m| {
        let tau = m.sample("tau", Gamma::new(1.0, 1.0));
        let sigma = m.derived("sigma", tau.sqrt().recip());
        let alpha = m.sample_n("precisions", 4, Gamma::new(1.0, 1.0));
        let beta = m.sample_n("beta", 4, Normal::new(0.0, sigma.clone() / alpha.sqrt()));
        let known: Tensor<2> = m.constant(data.offsets().unwrap());
        m.observe(
            "y",
            Normal::new(beta.matmul(m.constant(&x)) + known, sigma),
            &data.response().values,
        );
    });
    let closure = closure.with_labels("beta", data.columns().iter().map(|column| &column.name));
    let one = factors::Gamma::new(1.0, 1.0);
    assert_same_means(
        &cavi::Ard::new().priors(one, one).fit(&data).unwrap(),
        &closure.fit().unwrap(),
        5,
        0.1,
    );
}

#[test]
fn mixtures() {
    let mut data = points(200, 1, 1, 0.0, &mut Rng::new(5)).values().to_vec();
    data[..70].iter_mut().for_each(|x| *x += 5.0);
    let matrix = cavi::Matrix::column("x", data.clone()).unwrap();
    let closure = |kind: &str| {
        let model = Model::new(|m| {
            let mean = m.sample("mean", Flat::ordered(2));
            let (weight, sd) = if kind == "unit" {
                (m.constant([0.5, 0.5]), m.constant([1.0, 1.0]))
            } else {
                let variance = m.sample_n("variance", 2, InverseGamma::new(2.0, 2.0));
                (m.sample("weight", Dirichlet::new([0.5, 0.5])), m.derived("sd", variance.sqrt()))
            };
            let spread = if kind == "diagonal" { sd.clone() * 4.0 } else { m.constant([4.0, 4.0]) };
            m.factor("prior", m.log_prob("mean", Normal::new(0.0, spread), &mean));
            m.observe(
                "x",
                Mixture::new(
                    weight,
                    mean.iter_dim(1).zip(sd.iter_dim(1)).map(|(m, s)| Normal::new(m, s)),
                ),
                &data,
            );
        });
        let model = model.with_labels("mean", ["mean[1,x]", "mean[2,x]"]);
        if kind == "unit" {
            model.fit()
        } else {
            model.with_labels("sd", ["sd[1,x]", "sd[2,x]"]).fit()
        }
        .unwrap()
    };
    let (mean, gamma) = (factors::Normal::new(0.0, 4.0), factors::Gamma::new(2.0, 2.0));
    let joint = factors::NormalGamma::new(0.0, 1.0 / 16.0, gamma);
    assert_same_means(
        &cavi::GaussianMixture::unit(2).prior(mean).fit(&matrix).unwrap(),
        &closure("unit"),
        2,
        0.15,
    );
    assert_same_means(
        &cavi::GaussianMixture::diagonal(2).prior(joint).fit(&matrix).unwrap(),
        &closure("diagonal"),
        6,
        0.15,
    );
    assert_same_means(
        &cavi::GaussianMixture::normal(2).prior((mean, gamma)).fit(&matrix).unwrap(),
        &closure("normal"),
        6,
        0.15,
    );
}

#[test]
fn topics() {
    // Unequal document priors tell the two topics apart.
    let counts = [
        [30.0, 12.0, 0.0, 0.0],
        [25.0, 9.0, 0.0, 0.0],
        [20.0, 20.0, 0.0, 0.0],
        [0.0, 0.0, 10.0, 30.0],
    ];
    let corpus = cavi::Corpus::from_counts(&cavi::Matrix::from_rows(counts).unwrap()).unwrap();
    let closed = cavi::Lda::new(2)
        .topic_concentration(1.0)
        .document_prior(factors::Dirichlet::new([1.0, 1.0]));
    let closed = closed.fit(&corpus).unwrap();
    let closure = Model::new(|m| {
        let topics = m.sample_n("topic", 2, Dirichlet::new([1.0; 4]));
        let shares = m.sample_n("shares", 4, Dirichlet::new([1.0; 2]));
        let words = shares.matmul(topics).reshape([0, 16]).log() * m.constant(counts.concat());
        m.factor("words", words);
    });
    // The closure's two modes differ only in their labels, so each draw is relabelled.
    let closure = closure.fit().unwrap();
    let draws = closure.draws().variable("topic").unwrap().values().chunks(8);
    let sorted: Vec<Vec<f64>> =
        draws.map(|d| if d[0] > d[4] { d.to_vec() } else { [&d[4..], &d[..4]].concat() }).collect();
    for (at, ours) in
        closed.posterior().topics().iter().flat_map(factors::Dirichlet::means).enumerate()
    {
        let (mean, sd) = vi_stats::mean_and_sd(&Vec::from_iter(sorted.iter().map(|draw| draw[at])));
        assert!((ours - mean).abs() < 0.5 * sd, "{ours} is not {mean} ± {sd}");
    }
}
