//! Every guide and method on the same targets.

use vi_core::guides::{Blocks, Flow, GaussianMixture, LowRank, MultivariateT};
use vi_core::prelude::*;
use vi_core::stepwise::{BatchAndMatch, ExpectationPropagation, NaturalGradient, Stein, Steps};
use vi_core::{LaplaceApproximation, Method, Rng};
use vi_stats::special::{sigmoid, softplus};

use super::cpu::on_one_thread;
use super::session::Session;
use super::table::figure;
use crate::{Case, Failure, Truth, hard, posteriors};

const HEADER: &[&str] =
    &["Method", "logistic", "kidiq", "eight_schools", "banana", "funnel", "two modes"];

/// A small, skewed logistic regression. Its answer is by rejection from the prior.
pub(super) fn logistic() -> (Case, ExpectationPropagation) {
    const PRIOR_SD: f64 = 2.0;
    let mut rng = Rng::new(3);
    let x = Vec::from_iter((0..20).map(|_| rng.normal()).map(|x| [1.0, x + 0.5]));
    let y = Vec::from_iter(x.iter().map(|row| rng.uniform() < sigmoid(2.0 * row[1] - 0.5)));
    let log_likelihood = |beta: &[f64]| {
        let logit = |(row, &y): (&[f64; 2], &bool)| {
            (beta[0] + beta[1] * row[1]) * if y { -1.0 } else { 1.0 }
        };
        -x.iter().zip(&y).map(logit).map(softplus).sum::<f64>()
    };
    let prior = |rng: &mut Rng| [rng.normal(), rng.normal()].map(|z| PRIOR_SD * z);
    let top =
        (0..100_000).map(|_| log_likelihood(&prior(&mut rng))).fold(f64::MIN, f64::max) + 0.01;
    let truth = Truth::from_sampler(&["beta[1]", "beta[2]"], false, |rng| {
        loop {
            let beta = prior(rng);
            if rng.uniform().ln() < log_likelihood(&beta) - top {
                return beta.to_vec();
            }
        }
    });
    let method = ExpectationPropagation::logit(&x, &y).prior_sd(PRIOR_SD);
    (Case::new("logistic", truth, method.model()), method)
}

pub(super) fn named(all: &mut Vec<Case>, name: &str) -> Result<Case, Failure> {
    Ok(all.swap_remove(
        all.iter().position(|case| case.name == name).ok_or(format!("no target `{name}`"))?,
    ))
}

/// A guide that its author has shaped for the target.
fn by_hand(target: &str) -> Option<CustomGuide<'static>> {
    let scale = |g: &vi_core::GuideContext, name: &str| g.param_in(name, 1.0, Support::Positive);
    match target {
        "banana" => Some(CustomGuide::new(move |g| {
            let x = g.sample("x", Normal::new(g.param("mean", 0.0), scale(g, "sd")));
            g.sample(
                "y",
                Normal::new(
                    g.param("bend", 0.0) * x.square() + g.param("level", 0.0),
                    scale(g, "width"),
                ),
            );
        })),
        "logistic" => Some(CustomGuide::new(|g| {
            let factor =
                g.matrix_param("factor", [[1.0, 0.0], [0.0, 1.0]], Support::CholeskyCovariance(2));
            g.sample("beta", MultivariateNormal::with_cholesky(g.param("mean", [0.0; 2]), factor));
        })),
        _ => None,
    }
}

/// The error as a share of what a match allows, thousands of gradients, milliseconds, and R if the
/// guide then passes the checks.
fn cell(
    case: &Case,
    method: &(dyn Method + Sync),
    own: Option<&CustomGuide>,
) -> Result<String, Failure> {
    let model = case.model.as_ref().ok_or("the target is no closure")?;
    let (seconds, (fit, gradients)) = on_one_thread(|| {
        let before = model.gradients_taken();
        model.fit_with(method).map(|fit| (fit, model.gradients_taken() - before))
    })?;
    let score = case.truth.score(&fit)?;
    let checked = match own {
        _ if fit.verdict() == Verdict::Reliable => fit.clone(),
        Some(guide) => model.custom_guide(guide, &fit)?.check()?,
        None => model.guide(&fit)?.check()?,
    };
    let is_reliable = checked.verdict() == Verdict::Reliable;
    if is_reliable && case.truth.score(&checked)?.is_wrong() {
        return Err(
            format!("{} is wrong on {}, and called reliable", fit.method(), case.name).into()
        );
    }
    let (ended, passed) = (
        if fit.verdict() == Verdict::NotConverged { "*" } else { "" },
        if is_reliable { " R" } else { "" },
    );
    let (error, thousands) = (score.share_of_allowed(), gradients as f64 / 1e3);
    Ok(format!("{error:.1}, {thousands:.1}k{ended}, {} ms{passed}", figure(1e3 * seconds)))
}

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("Every guide and method: error, gradients, time", HEADER);
    let ((first, propagation), mut all) = (logistic(), hard::cases());
    all.extend(posteriors::cases()?);
    let mut cases = vec![first];
    for name in ["kidiq", "eight_schools", "banana", "Neal's funnel, in a factor", "two modes"] {
        cases.push(named(&mut all, name)?);
    }
    type Maker<'a> = &'a dyn Fn(&Case) -> Option<Box<dyn Method + Sync>>;
    fn any(method: impl Method + Sync + 'static) -> Option<Box<dyn Method + Sync>> {
        Some(Box::new(method))
    }
    let blocks = |case: &Case| {
        let site = cases
            .iter()
            .zip(["beta", "beta", "z", "x", "x", "x"])
            .find(|pair| pair.0.name == case.name)?
            .1;
        any(Advi::new(Blocks::new(MeanField).block([site], FullRank)))
    };
    let methods: [(&str, Maker); 15] = [
        ("Default", &|_| any(Auto::new())),
        ("Laplace", &|_| any(LaplaceApproximation::new())),
        ("ADVI, mean-field", &|_| any(Advi::new(MeanField))),
        ("ADVI, low-rank", &|_| any(Advi::new(LowRank::new(1)))),
        ("ADVI, full-rank", &|_| any(Advi::new(FullRank))),
        ("ADVI, Student-t", &|_| any(Advi::new(MultivariateT::new(8.0)))),
        ("ADVI, blocks", &blocks),
        ("ADVI, mixture of 2", &|_| any(Advi::new(GaussianMixture::new(2)))),
        ("ADVI, flow", &|_| any(Advi::new(Flow::new()))),
        ("A closure", &|case| any(Train::new(&by_hand(&case.name)?))),
        ("Natural gradient, mean-field", &|_| any(Steps::new(NaturalGradient::mean_field()))),
        ("Natural gradient, full-rank", &|_| any(Steps::new(NaturalGradient::full_rank()))),
        ("Batch and match", &|_| any(Steps::new(BatchAndMatch::new()))),
        ("Stein", &|_| any(Steps::new(Stein::new()))),
        ("Expectation propagation", &|case| {
            any((case.name == "logistic").then(|| Steps::new(propagation.clone()))?)
        }),
    ];
    for (name, make) in methods {
        if !session.wants(name.rsplit(' ').next().unwrap_or(name)) {
            continue;
        }
        let mut row = vec![name.to_owned()];
        for case in &cases {
            let own = by_hand(&case.name).filter(|_| name == "A closure");
            row.push(
                make(case).map_or(Ok("-".into()), |method| cell(case, &*method, own.as_ref()))?,
            );
        }
        table.row(&row)?;
    }
    Ok(())
}
