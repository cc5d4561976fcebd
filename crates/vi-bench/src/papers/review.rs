//! The figures of Blei, Kucukelbir and McAuliffe (2017).

use std::path::Path;

use serde_json::json;
use vi_cavi::factors::{Gamma, Normal, NormalGamma};
use vi_cavi::{Cavi, GaussianMixture, Lda, Matrix, Svi};
use vi_core::prelude::{Advi, Data, DiagonalMixture, MeanField, Model, MultivariateNormal};
use vi_core::{Draws, Rng};
use vi_examples::studies;

use super::clock::{compare, ladder, nuts, on_one_thread};
use super::study::{Curve, Study};
use crate::Failure;
use crate::speed::paper_models::{nested, standardised};

const COMPONENTS: usize = 30;

/// Figure 1. The best factors of a Gaussian have its means, and its conditional sds.
pub fn mean_field(study: &mut Study, _: &Path) -> Result<(), Failure> {
    const CORRELATION: f64 = 0.9;
    let model = Model::new(|m| {
        m.sample(
            "x",
            MultivariateNormal::new([1.0, -1.0], [[1.0, CORRELATION], [CORRELATION, 1.0]]),
        );
    });
    let (fit, best) = (model.fit_with(Advi::new(MeanField))?, (1.0 - CORRELATION.powi(2)).sqrt());
    for (name, mean) in [("x[1]", 1.0), ("x[2]", -1.0)] {
        let found = fit.summary(name)?;
        study.target(
            (found.mean - mean).abs() < 0.05 && (found.sd / best - 1.0).abs() < 0.05,
            format!(
                "{name} is {:.3} ± {:.3}; it is truly {mean} ± 1, and at best ± {best:.3}",
                found.mean, found.sd
            ),
        );
    }
    Ok(())
}

/// The Corel histograms to fit and to score, standardised, and what that adds to a log density.
fn images() -> Result<([Matrix; 2], f64), Failure> {
    let images = studies::corel()?;
    let (train, test) = studies::split(images.rows(), 5);
    let (train, test) = (images.select(train)?, images.select(test)?);
    Ok((standardised(&train, &test)?, train.moments().iter().map(|(_, sd)| sd.ln()).sum()))
}

/// With the priors of Appendix B.
fn mixture() -> GaussianMixture<NormalGamma> {
    GaussianMixture::diagonal(COMPONENTS).prior(NormalGamma::new(0.0, 1.0, Gamma::new(1.0, 1.0)))
}

/// One sweep an iteration, as in the review.
fn plain() -> Cavi {
    Cavi::new().accelerate(false).draws(1)
}

fn never_falls(trace: &[f64]) -> bool {
    trace.windows(2).all(|pair| pair[1] >= pair[0] - 1e-9 * pair[0].abs())
}

/// Figure 2.
pub fn starts(study: &mut Study, _: &Path) -> Result<(), Failure> {
    let ([train, _], _) = images()?;
    let (mut ends, mut rises) = (Vec::new(), true);
    for seed in 0..10 {
        let fit = mixture().fit_with(&train, plain().seed(seed))?;
        let trace = fit.elbo_trace();
        let points = (1..).zip(trace).map(|(step, &elbo)| (step, step as f64, elbo)).collect();
        study.curves.push(Curve { name: format!("Seed {seed}"), points });
        rises &= never_falls(trace);
        ends.push(fit.elbo());
    }
    study.axes = ["iterations", "ELBO"];
    ends.sort_by(f64::total_cmp);
    let distinct = 1 + ends.windows(2).filter(|pair| pair[1] - pair[0] > 1.0).count();
    study.note(format!("ten starts end at {distinct} ELBOs more than 1 apart: {ends:.0?}"));
    study.target(rises, "no sweep lowers the ELBO".into());
    Ok(())
}

/// Figure 3, whose ELBO and held-out score are both for a row here.
pub fn simulation(study: &mut Study, _: &Path) -> Result<(), Failure> {
    const CLUSTERS: usize = 5;
    const ROWS: usize = 1000;
    const PRIOR_SD: f64 = 3.0;
    let mut rng = Rng::new(0);
    let centres = [(); CLUSTERS].map(|()| [(); 2].map(|()| PRIOR_SD * rng.normal()));
    let mut simulate = || {
        Matrix::from_rows((0..ROWS).map(|row| centres[row % CLUSTERS].map(|x| x + rng.normal())))
    };
    let (train, test) = (simulate()?, simulate()?);
    let model = GaussianMixture::unit(CLUSTERS).prior(Normal::new(0.0, PRIOR_SD));
    let whole = model.fit_with(&train, plain())?;
    let (mut elbos, mut scores) = (Vec::new(), Vec::new());
    for steps in 1..=whole.iterations() {
        let fit = model.fit_with(&train, plain().max_iterations(steps))?;
        elbos.push((steps, steps as f64, fit.elbo() / ROWS as f64));
        scores.push((steps, steps as f64, fit.posterior().score(&test)?));
    }
    let truth = [vec![1.0 / CLUSTERS as f64; CLUSTERS], centres.concat(), vec![1.0; 2 * CLUSTERS]];
    let (best, score) = (
        mixture_score([&truth[0], &truth[1], &truth[2]], CLUSTERS, &test)?,
        whole.posterior().score(&test)?,
    );
    study.curves.push(Curve { name: "ELBO".into(), points: elbos });
    study.curves.push(Curve { name: "Held-out score".into(), points: scores });
    study.levels.push(("The true mixture's score", best));
    study.axes = ["iterations", "log density of a row"];
    study.target(
        never_falls(whole.elbo_trace()),
        format!("the ELBO rises for {} sweeps", whole.iterations()),
    );
    study.note(format!("the held-out score is {score:.4}, and the true mixture's {best:.4}"));
    Ok(())
}

/// The mean log density of `rows`, each averaged over the draws of the weights, means and sds.
fn mixture_score(
    [weights, means, sds]: [&[f64]; 3],
    components: usize,
    rows: &Matrix,
) -> Result<f64, Failure> {
    use vi_core::prelude::Distribution;
    let (draws, columns) = (weights.len() / components, rows.columns());
    let table = |values: &[f64]| {
        Data::new(values.to_vec(), &[draws, components, columns])?.to_tensor::<3>()
    };
    let weights = Data::new(weights.to_vec(), &[draws, components])?.to_tensor::<2>()?;
    let densities = DiagonalMixture::new(weights, table(means)?, table(sds)?)
        .log_prob(&Data::from(rows).into())?;
    let by_row = Data::from(&densities.transpose()).to_vec();
    Ok(by_row.chunks_exact(draws).map(vi_stats::log_mean_exp).sum::<f64>() / rows.rows() as f64)
}

/// Figure 6.
pub fn beside_nuts(study: &mut Study, _: &Path) -> Result<(), Failure> {
    /// In the score of an image.
    const TOLERANCE: f64 = 0.5;
    on_one_thread(|| {
        let ([train, test], log_unit) = images()?;
        let cavi = ladder(
            "CAVI",
            |limit| Ok(mixture().fit_with(&train, plain().max_iterations(limit))?),
            |fit| Ok((fit.iterations(), fit.posterior().score(&test)? - log_unit)),
        )?;
        let data =
            json!({"components": COMPONENTS, "points": nested(train.values(), train.columns())});
        let score = |draws: Draws| {
            let [weights, means, sds] =
                ["weights", "means", "sds"].map(|name| draws.variable(name));
            Ok(mixture_score(
                [weights?.values(), means?.values(), sds?.values()],
                COMPONENTS,
                &test,
            )? - log_unit)
        };
        compare(study, vec![cavi, nuts("conjugate_mixture", &data, score)?], TOLERANCE);
        Ok(())
    })
}

/// Figure 7, on a corpus of a thousandth of the size.
pub fn topics(study: &mut Study, _: &Path) -> Result<(), Failure> {
    let fit = Lda::new(20).fit_with(&studies::associated_press()?, Svi::new())?;
    for terms in fit.posterior().top_terms(8) {
        study.note(Vec::from_iter(terms.iter().map(|term| term.0)).join(" "));
    }
    Ok(())
}
