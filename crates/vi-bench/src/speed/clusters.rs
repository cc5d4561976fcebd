//! The closed-form mixture, beside scikit-learn's.

use serde_json::json;
use vi_cavi::{Cavi, GaussianMixture, Matrix};
use vi_core::Rng;
use vi_core::prelude::{Data, DiagonalMixture, Distribution};
use vi_examples::simulated::PlantedClusters;
use vi_examples::studies;

use super::paper_models::nested;
use super::python::Python;
use super::session::Session;
use super::table::figure;
use super::timing::{Runs, Trial, alternate, median, timed};
use super::workloads::per_iteration;
use crate::Failure;

const COMPONENTS: usize = 30;
const HEADER: &[&str] = &[
    "data",
    "method",
    "ms an iteration",
    "runs",
    "seconds to converge",
    "held-out score",
    "times elbo's iteration",
];

type Loader = fn() -> Result<[Matrix; 2], Failure>;

fn planted() -> Result<[Matrix; 2], Failure> {
    let mut rng = Rng::new(0);
    let truth = PlantedClusters::new(COMPONENTS, 576, 0.3, &mut rng);
    Ok([truth.rows(10_000, &mut rng)?.0, truth.rows(2000, &mut rng)?.0])
}

fn corel() -> Result<[Matrix; 2], Failure> {
    let images = studies::corel()?;
    let (train, test) = studies::split(images.rows(), 5);
    Ok([images.select(train)?, images.select(test)?])
}

/// A fit run to convergence.
struct Ending {
    seconds: f64,
    score: f64,
}

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("The closed-form mixture", HEADER);
    for (name, load) in [("planted", planted as Loader), ("corel", corel)] {
        if !session.wants(name) {
            continue;
        }
        let [train, test] = load()?;
        let arguments =
            json!({"points": nested(train.values(), train.columns()), "components": COMPONENTS});
        let mut python = Python::start(["mixture_peer", "Mixture"], arguments)?;
        let model = GaussianMixture::diagonal(COMPONENTS);
        let [ours, peer] = alternate([
            &mut |seed| {
                let fit = |cavi| model.fit_with(&train, cavi);
                let (seconds, (iteration, fit)) =
                    timed(|| per_iteration(Cavi::new().seed(seed), fit))?;
                let cells = || fit.posterior().components().flatten();
                let means = Vec::from_iter(cells().map(|cell| cell.mean));
                let sds = Vec::from_iter(cells().map(|cell| cell.precision.mean().sqrt().recip()));
                let score = score([&fit.posterior().mean_weights(), &means, &sds], &test)?;
                Ok(Trial::Done(iteration, Ending { seconds, score }))
            },
            &mut |seed| {
                let reply = python.call("run", json!({"seed": seed}))?;
                let score = score(
                    [reply.array("weights")?, reply.array("means")?, reply.array("sds")?],
                    &test,
                )?;
                Ok(Trial::Done(reply.seconds, Ending { seconds: reply.array("whole")?[0], score }))
            },
        ])?;
        let typical = |runs: &Runs<Ending>, of: fn(&Ending) -> f64| {
            median(runs.accuracies.iter().map(of).collect())
        };
        for (method, runs) in [("elbo CAVI", &ours), ("scikit-learn", &peer)] {
            table.row(&[
                name.into(),
                method.into(),
                runs.time_in(1e-3),
                runs.count(),
                figure(typical(runs, |ending| ending.seconds)),
                format!("{:.2}", typical(runs, |ending| ending.score)),
                runs.over(&ours).to_string(),
            ])?;
        }
        let [our, their] = [&ours, &peer].map(|runs| typical(runs, |ending| ending.score));
        let found = format!("{our:.2} against {their:.2}");
        session.target(&format!("held-out score no worse on {name}"), found, our >= their);
        let ratio = peer.over(&ours);
        let target = format!("3 times scikit-learn an iteration on {name}");
        session.target(&target, ratio.to_string(), our >= their && ratio.value >= 3.0);
    }
    Ok(())
}

/// The mean log density of `rows` at the fitted weights, means and sds, which both sides have.
fn score([weights, means, sds]: [&[f64]; 3], rows: &Matrix) -> Result<f64, Failure> {
    let table = |values: &[f64]| Data::new(values.to_vec(), &[weights.len(), rows.columns()]);
    let mixture = DiagonalMixture::new(weights.to_vec(), table(means)?, table(sds)?);
    Ok(mixture.log_prob_sum(&Data::from(rows).into())?.into_scalar::<f64>() / rows.rows() as f64)
}
