//! Each ELBO rises, equals E[ln p - ln q] over draws of its factors, and lies below the evidence.

use proptest::prelude::*;
use vi_cavi::factors::*;
use vi_cavi::{Rng, *};
use vi_stats::special::{ln_gamma, ln_phi, softplus};
use vi_stats::{Family, log_sum_exp};

use super::simulated::*;
use crate::common::{assert_near, seeded};

/// Short runs too, so that the ELBO is seen to be right away from the optimum.
fn drivers() -> impl Strategy<Value = Cavi> {
    let iterations = prop_oneof![Just(1), Just(2), Just(2000)];
    (iterations, any::<bool>())
        .prop_map(|(n, fast)| Cavi::new().max_iterations(n).accelerate(fast).draws(1))
}

#[track_caller]
fn assert_rises(fit: &Fit) {
    assert!(fit.elbo_trace().is_sorted_by(|a, b| *a <= b + 1e-9), "{:?}", fit.elbo_trace());
    assert_eq!(fit.elbo_trace().last(), Some(&fit.elbo()));
    assert!(fit.iterations() <= 2 || fit.verdict() == Verdict::Unchecked, "{fit}");
}

#[track_caller]
fn assert_elbo(fit: &Fit, log_ratio: impl FnMut(&mut Rng) -> f64) {
    assert_rises(fit);
    let (mean, error) = monte_carlo(4000, log_ratio);
    assert!(error < 0.2, "an error of {error} would hide a wrong constant");
    assert_near(fit.elbo(), mean, 4.5 * error + 1e-8);
}

/// A draw of `factor`, whose log ratio to `prior` is added to `total`.
fn drawn<F: Factor>(factor: &F, prior: &F, total: &mut f64, rng: &mut Rng) -> F::Value {
    let value = factor.draw(rng);
    *total += prior.ln_density(&value) - factor.ln_density(&value);
    value
}

fn check_mixture<C: Cell>(
    model: GaussianMixture<C>,
    (prior, weights): (C, Result<Dirichlet, Vec<f64>>),
    data: &Matrix,
    cavi: Cavi,
    mean_and_precision: fn(C::Value) -> (f64, f64),
) {
    let fit = model.prior(prior).fit_with(data, cavi).unwrap();
    let responsibilities = fit.posterior().responsibilities(data).unwrap();
    assert_elbo(&fit, |rng| {
        let mut total = 0.0;
        let weights = match &weights {
            Ok(prior) => drawn(fit.posterior().weights().unwrap(), prior, &mut total, rng),
            Err(known) => known.clone(),
        };
        let cells = fit.posterior().components().flatten();
        let cells: Vec<_> =
            cells.map(|cell| mean_and_precision(drawn(cell, &prior, &mut total, rng))).collect();
        for row in 0..data.rows() {
            let own = Categorical::new(responsibilities.row(row).iter().copied());
            let k = drawn(&own, &Categorical::new(weights.clone()), &mut total, rng);
            let pairs = data.row(row).iter().zip(&cells[k * data.columns()..]);
            total +=
                pairs.map(|(&x, &(mean, precision))| ln_normal(x, mean, precision)).sum::<f64>();
        }
        total
    });
}

fn independent(order: usize, mean: f64, sd: f64) -> MultivariateNormal {
    let covariance = (0..order * order).map(|at| if at % (order + 1) == 0 { sd * sd } else { 0.0 });
    MultivariateNormal::new(vec![mean; order], &covariance.collect::<Vec<_>>()).unwrap()
}

const PRIOR: CoefficientPrior = CoefficientPrior::Normal(0.3, 2.0);

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn mixtures(seed: u64, k in 1..5_usize, columns in prop_oneof![1..4_usize, 8..10_usize], cavi in drivers()) {
        let data = points(21, columns, 3, 1.5, &mut Rng::new(seed));
        let (mean, precision) = (Normal::new(0.5, 3.0), Gamma::new(2.0, 1.5));
        let known: Vec<f64> = (1..=k).map(|w| w as f64).collect();
        let unknown = || Ok(Dirichlet::symmetric(k, 0.8));
        check_mixture(GaussianMixture::unit(k).weights(known.clone()), (mean, Err(known)), &data, cavi.clone(), |m| (m, 1.0));
        let joint = NormalGamma::new(0.5, 0.2, precision);
        check_mixture(GaussianMixture::diagonal(k).concentration(0.8), (joint, unknown()), &data, cavi.clone(), |v| v);
        check_mixture(GaussianMixture::normal(k).concentration(0.8), ((mean, precision), unknown()), &data, cavi, |v| v);
    }

    #[test]
    fn topics(seed: u64, k in 1..4_usize, eta in 0.2..2.0, cavi in drivers()) {
        let corpus = corpus(5, 6, 2, 7, &mut Rng::new(seed));
        let alpha = Dirichlet::new(Vec::from_iter((0..k).map(|j| 0.3 + (seed % 2 * j as u64) as f64)));
        let fit = Lda::new(k).document_prior(alpha.clone()).topic_concentration(eta).fit_with(&corpus, cavi).unwrap();
        let (topics, documents) = (fit.posterior().topics().to_vec(), fit.posterior().documents());
        let logs: Vec<_> = topics.iter().map(Dirichlet::mean_lns).collect();
        assert_elbo(&fit, |rng| {
            let mut total = 0.0;
            let beta = drawn(&topics, &vec![Dirichlet::symmetric(6, eta); k], &mut total, rng);
            for (d, gamma) in documents.iter().enumerate() {
                let theta = Categorical::new(drawn(gamma, &alpha, &mut total, rng));
                for (term, count) in corpus.document(d).entries() {
                    let phi = Categorical::from_logits(gamma.mean_lns().iter().zip(&logs).map(|(a, b)| a + b[term]));
                    for _ in 0..count as usize {
                        let topic = drawn(&phi, &theta, &mut total, rng);
                        total += beta[topic][term].ln();
                    }
                }
            }
            total
        });
    }

    #[test]
    fn normal_sample(seed: u64, rows in 1..30_usize, cavi in drivers()) {
        let (sample, prior) = (Rng::new(seed).normals(rows), (Normal::new(1.0, 2.0), Gamma::new(2.0, 3.0)));
        let fit = NormalSample::new().mean_prior(prior.0).precision_prior(prior.1).fit_with(&sample, cavi).unwrap();
        assert_elbo(&fit, |rng| {
            let mut total = 0.0;
            let (mu, tau) = drawn(&(fit.posterior().mean, fit.posterior().precision), &prior, &mut total, rng);
            total + sample.iter().map(|&x| ln_normal(x, mu, tau)).sum::<f64>()
        });
    }

    #[test]
    fn ard(seed: u64, rows in 3..40_usize, columns in 0..6_usize, paper: bool, cavi in drivers()) {
        let data = regression(Family::Gaussian, rows, columns, &[], &mut Rng::new(seed));
        if !paper {
            assert_rises(&Ard::new().fit_with(&data, cavi).unwrap());
            return Ok(());
        }
        let (noise, alpha) = (Gamma::new(1.5, 0.7), Gamma::new(0.8, 2.0));
        let fit = Ard::new().priors(noise, alpha).fit_with(&data, cavi).unwrap();
        let (q, at_unit) = (fit.posterior(), fit.posterior().coefficients().unwrap());
        assert_elbo(&fit, |rng| {
            let mut total = 0.0;
            let (tau, unit) = (drawn(&q.noise_precision().unwrap(), &noise, &mut total, rng), at_unit.draw(rng));
            let beta: Vec<f64> = unit.iter().zip(at_unit.mean()).map(|(b, m)| m + (b - m) / tau.sqrt()).collect();
            total -= at_unit.ln_density(&unit) + 0.5 * beta.len() as f64 * tau.ln();
            for (column, &b) in data.columns().iter().zip(&beta) {
                let alpha = drawn(&q.coefficient_precision(&column.name).unwrap(), &alpha, &mut total, rng);
                total += ln_normal(b, 0.0, tau * alpha);
            }
            total + over_rows(&data, &beta, |y, x| ln_normal(y, x, tau))
        });
    }

    #[test]
    fn linear_mixed(seed: u64, columns in 0..3_usize, levels in prop::collection::vec(1..7_usize, 0..4), flat: bool, cavi in drivers()) {
        let data = regression(Family::Gaussian, 30, columns, &levels, &mut Rng::new(seed));
        let (noise, shared, first) = (Gamma::new(1.5, 0.7), Gamma::new(2.0, 1.0), Gamma::new(3.0, 0.5));
        let prior = if flat { CoefficientPrior::Flat } else { PRIOR };
        let model = LinearMixed::new().coefficient_prior(prior).noise_prior(noise).group_prior(shared);
        let model = if levels.is_empty() { model } else { model.prior_of_group("g1", first) };
        let fit = model.fit_with(&data, cavi).unwrap();
        let (q, joint) = (fit.posterior(), fit.posterior().joint().unwrap());
        assert_elbo(&fit, |rng| {
            let terms = joint.draw(rng);
            let (beta, mut effects) = terms.split_at(columns + 1);
            let mut total = beta.iter().map(|&b| if flat { 0.0 } else { ln_normal(b, 0.3, 0.25) }).sum::<f64>() - joint.ln_density(&terms);
            for (group, prior) in data.groups().iter().zip([first, shared, shared]) {
                let precision = drawn(&q.group_precision(&group.name).unwrap(), &prior, &mut total, rng);
                total += effects.split_off(..group.levels.len()).unwrap().iter().map(|&u| ln_normal(u, 0.0, precision)).sum::<f64>();
            }
            let tau = drawn(&q.noise_precision().unwrap(), &noise, &mut total, rng);
            total + over_rows(&data, &terms, |y, x| ln_normal(y, x, tau))
        });
    }

    #[test]
    fn probit(seed: u64, columns in 0..4_usize, cavi in drivers()) {
        let data = regression(Family::Probit, 25, columns, &[], &mut Rng::new(seed));
        let prior = independent(columns + 1, -0.2, 1.5);
        let fit = Regression::probit().joint_prior(prior.clone()).fit_with(&data, cavi).unwrap();
        let q = fit.posterior().coefficients().unwrap();
        let centres = predictors(&data, q.mean());
        assert_elbo(&fit, |rng| {
            let mut total = 0.0;
            let means = predictors(&data, &drawn(&q, &prior, &mut total, rng));
            for ((y, &centre), mean) in data.response().values.iter().zip(&centres).zip(means) {
                let sign = 2.0 * y - 1.0;
                let latent = std::iter::repeat_with(|| centre + rng.normal()).find(|a| sign * a > 0.0).unwrap();
                total += ln_normal(latent, mean, 1.0) - ln_normal(latent, centre, 1.0) + ln_phi(sign * centre).0;
            }
            total
        });
    }

    #[test]
    fn logistic(seed: u64, columns in 0..4_usize, cavi in drivers()) {
        let data = regression(Family::Logit, 40, columns, &[], &mut Rng::new(seed));
        let fit = Regression::logistic().coefficient_prior(PRIOR).fit_with(&data, cavi).unwrap();
        let (q, prior) = (fit.posterior().coefficients().unwrap(), independent(columns + 1, 0.3, 2.0));
        assert_rises(&fit);
        // The same draws give the ELBO proper, and the bound with each ξ² at the predictor's mean square.
        let mut rng = Rng::new(1);
        let draws: Vec<_> = (0..4000).map(|_| predictors(&data, &q.draw(&mut rng))).collect();
        let (mut proper, mut bound) = (-q.divergence(&prior), -q.divergence(&prior));
        for (row, y) in data.response().values.iter().enumerate() {
            let mean = |of: &dyn Fn(f64) -> f64| draws.iter().map(|x| of(x[row])).sum::<f64>() / 4000.0;
            let xi = mean(&|x| x * x).sqrt();
            proper += mean(&|x| y * x - softplus(x));
            bound += (y - 0.5) * mean(&|x| x) - 0.5 * xi - softplus(-xi);
        }
        assert_near(fit.elbo(), bound, 0.1);
        assert!(bound < proper && fit.elbo() < proper + 0.1 && proper - fit.elbo() < 2.0);
    }

    #[test]
    fn poisson(seed: u64, columns in 0..4_usize, cavi in drivers()) {
        let data = regression(Family::Poisson, 25, columns, &[], &mut Rng::new(seed));
        let fit = Regression::poisson().coefficient_prior(PRIOR).fit_with(&data, cavi).unwrap();
        let (q, prior) = (fit.posterior().coefficients().unwrap(), independent(columns + 1, 0.3, 2.0));
        assert_elbo(&fit, |rng| {
            let mut total = 0.0;
            over_rows(&data, &drawn(&q, &prior, &mut total, rng), ln_poisson) + total
        });
    }

    #[test]
    fn poisson_mixed(seed: u64, columns in 0..3_usize, levels in 2..9_usize, cavi in drivers()) {
        let data = regression(Family::Poisson, 40, columns, &[levels], &mut Rng::new(seed));
        let fit = PoissonMixed::new().fit_with(&data, cavi).unwrap();
        let (beta, effects) = (fit.posterior().coefficients().unwrap(), fit.posterior().effects("g1").unwrap());
        let prior = Normal::new(0.0, fit.summary("sd(g1)").unwrap().mean);
        assert_elbo(&fit, |rng| {
            let mut total = 0.0;
            let effects = drawn(&effects, &vec![prior; levels], &mut total, rng);
            total + over_rows(&data, &[beta.mean(), &effects].concat(), ln_poisson)
        });

        // The likelihood at the estimates, by quadrature over each level's effect.
        let (fixed, y) = (predictors(&data, beta.mean()), &data.response().values);
        let level = |level: usize| {
            let rows = || (0..40).filter(|&row| data.groups()[0].codes[row] == level);
            integral(-9.0, 9.0, |z| ln_normal(z, 0.0, 1.0) + rows().map(|row| ln_poisson(y[row], fixed[row] + prior.sd * z)).sum::<f64>())
        };
        assert_below(&fit, (0..levels).map(level).sum(), 0.3);
    }
}

/// ln ∫ exp(f).
fn integral(from: f64, to: f64, f: impl Fn(f64) -> f64) -> f64 {
    let step = (to - from) / 600.0;
    log_sum_exp(&Vec::from_iter((0..=600).map(|at| f(from + step * f64::from(at))))) + step.ln()
}

#[track_caller]
fn assert_below(fit: &Fit, evidence: f64, within: f64) {
    assert!(
        (-1e-8..within).contains(&(evidence - fit.elbo())),
        "the evidence is {evidence}\n{fit}"
    );
}

#[test]
fn regressions_lie_just_below_the_evidence() {
    type Likelihood = fn(f64, f64) -> f64;
    let cases: [(_, _, Likelihood, _); 3] = [
        (Family::Probit, Regression::probit(), |y, x| ln_phi((2.0 * y - 1.0) * x).0, 1.0),
        (Family::Logit, Regression::logistic(), |y, x| y * x - softplus(x), 0.5),
        (Family::Poisson, Regression::poisson(), ln_poisson, 0.05),
    ];
    for (family, model, likelihood, gap) in cases {
        let data = regression(family, 20, 1, &[], &mut Rng::new(4));
        let joint = |a, b| {
            ln_normal(a, 0.3, 0.25)
                + ln_normal(b, 0.3, 0.25)
                + over_rows(&data, &[a, b], likelihood)
        };
        let evidence = integral(-8.0, 8.0, |a| integral(-8.0, 8.0, |b| joint(a, b)));
        assert_below(&model.coefficient_prior(PRIOR).fit(&data).unwrap(), evidence, gap);
    }
}

#[test]
fn gaussian_models_lie_just_below_the_evidence() {
    let (y, prior) = ([0.3, 1.9, 1.1, 2.5, 0.8, 1.4], Gamma::new(2.0, 1.5));
    let over_precision = |f: &dyn Fn(f64) -> f64| {
        integral(-9.0, 5.0, |t| t + prior.ln_density(&t.exp()) + f(t.exp()))
    };
    // Values that share a normal effect of variance `between`.
    let block = |y: &[f64], between: f64, tau: f64| {
        let (n, sum) = (y.len() as f64, y.iter().sum::<f64>());
        let pooled = 1.0 / between + n * tau;
        y.iter().map(|&y| ln_normal(y, 0.0, tau)).sum::<f64>()
            + 0.5 * ((tau * sum).powi(2) / pooled - (between * pooled).ln())
    };

    let sample = NormalSample::new().mean_prior(Normal::new(0.0, 2.0)).precision_prior(prior);
    assert_below(&sample.fit(&y).unwrap(), over_precision(&|tau| block(&y, 4.0, tau)), 0.1);

    let evidence =
        over_precision(&|alpha| over_precision(&|tau| block(&y, 1.0 / (alpha * tau), tau)));
    assert_below(
        &Ard::new().priors(prior, prior).fit(&RegressionData::new("y", y)).unwrap(),
        evidence,
        0.1,
    );

    let grouped = RegressionData::new("y", y).without_intercept().group("g", [1, 1, 2, 2, 3, 3]);
    let evidence = over_precision(&|group| {
        over_precision(&|tau| y.chunks(2).map(|y| block(y, 1.0 / group, tau)).sum())
    });
    assert_below(
        &LinearMixed::new().noise_prior(prior).group_prior(prior).fit(&grouped).unwrap(),
        evidence,
        0.5,
    );
}

/// Every assignment of `items` items to two classes.
fn assignments(items: usize) -> impl Iterator<Item = Vec<usize>> {
    (0..1_usize << items).map(move |bits| (0..items).map(|item| bits >> item & 1).collect())
}

fn ln_polya(counts: &[f64], concentration: f64) -> f64 {
    let whole = concentration * counts.len() as f64;
    ln_gamma(whole) - ln_gamma(whole + counts.iter().sum::<f64>())
        + counts.iter().map(|n| ln_gamma(concentration + n) - ln_gamma(concentration)).sum::<f64>()
}

#[test]
fn mixtures_lie_below_the_evidence_by_their_label_switching() {
    let x = [-6.0, -5.0, -4.5, -5.5, 5.0, 6.0, 4.0, 5.2];
    let data = Matrix::column("x", x).unwrap();
    let evidence = |weights: &dyn Fn(&[f64]) -> f64, component: &dyn Fn(&[f64]) -> f64| {
        let terms = assignments(x.len()).map(|labels| {
            let parts = [0, 1].map(|k| {
                Vec::from_iter(
                    x.iter().zip(&labels).filter(|pair| *pair.1 == k).map(|pair| *pair.0),
                )
            });
            weights(&parts.each_ref().map(|part| part.len() as f64))
                + component(&parts[0])
                + component(&parts[1])
        });
        log_sum_exp(&terms.collect::<Vec<_>>())
    };
    // The chain rule, with the mean's precision starting at `prior`.
    let given = |x: &[f64], mut prior: f64, tau: f64| {
        let mut mean = 0.0;
        x.iter().fold(0.0, |total, &x| {
            let term = ln_normal(x, mean, 1.0 / (1.0 / prior + 1.0 / tau));
            (mean, prior) = ((prior * mean + tau * x) / (prior + tau), prior + tau);
            total + term
        })
    };
    let (gamma, switching) = (Gamma::new(3.0, 2.0), 2_f64.ln());
    let over_precision = |f: &dyn Fn(f64) -> f64| {
        integral(-9.0, 5.0, |t| t + gamma.ln_density(&t.exp()) + f(t.exp()))
    };

    let fit = GaussianMixture::unit(2).prior(Normal::new(0.0, 5.0)).fit(&data).unwrap();
    assert_below(&fit, evidence(&|_| -8.0 * switching, &|x| given(x, 0.04, 1.0)) - switching, 1e-6);
    let fit =
        GaussianMixture::diagonal(2).prior(NormalGamma::new(0.0, 0.04, gamma)).fit(&data).unwrap();
    assert_below(
        &fit,
        evidence(&|n| ln_polya(n, 0.5), &|x| over_precision(&|tau| given(x, 0.04 * tau, tau)))
            - switching,
        0.01,
    );
    let fit = GaussianMixture::normal(2).prior((Normal::new(0.0, 5.0), gamma)).fit(&data).unwrap();
    assert_below(
        &fit,
        evidence(&|n| ln_polya(n, 0.5), &|x| over_precision(&|tau| given(x, 0.04, tau)))
            - switching,
        0.2,
    );
}

#[test]
fn topics_lie_below_the_evidence() {
    let words = [(0, 0), (0, 0), (0, 1), (0, 0), (1, 2), (1, 2), (1, 2), (1, 1)];
    let documents =
        [0, 1].map(|d| words.iter().filter(move |word| word.0 == d).map(|word| (word.1, 1.0)));
    let corpus = Corpus::new(0..3, documents).unwrap();
    let joint = |labels: Vec<usize>| {
        let (mut by_document, mut by_topic) = ([[0.0; 2]; 2], [[0.0; 3]; 2]);
        for (&(document, term), topic) in words.iter().zip(labels) {
            by_document[document][topic] += 1.0;
            by_topic[topic][term] += 1.0;
        }
        (0..2).map(|at| ln_polya(&by_document[at], 0.5) + ln_polya(&by_topic[at], 0.3)).sum()
    };
    let fit = |k| Lda::new(k).topic_concentration(0.3).fit(&corpus).unwrap();
    assert_below(&fit(2), log_sum_exp(&assignments(8).map(joint).collect::<Vec<_>>()), 3.0);
    assert_below(&fit(1), ln_polya(&[3.0, 2.0, 3.0], 0.3), 1e-8);
}
