//! Full covariances, beside scikit-learn's `BayesianGaussianMixture`.

use std::collections::HashMap;

use serde_json::{Value, json};
use vi_cavi::factors::{Dirichlet, NormalWishart};
use vi_cavi::{FullPosterior, Matrix, Rng};
use vi_examples::studies;

use super::{HEADER, Run, planted, printed, written};
use crate::Failure;
use crate::speed::session::{Session, data_file};

const PEER: &str = "scikit-learn";

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("Mixtures with full covariances", HEADER);
    for (name, k) in [("corel", 30), ("planted", 10)] {
        if !session.wants(name) {
            continue;
        }
        let points = match name {
            "corel" => elbo::Table::open(data_file("corel-histograms.csv"))?.matrix(None)?,
            _ => planted::clusters([50_000, 10, k], 1.0, &mut Rng::new(0))?,
        };
        let (train, test) = studies::split(points.rows(), 10);
        let file =
            written(session, &format!("{name}-points.csv"), &planted::csv(&points.select(train)?))?;
        let ours = Run::elbo(&format!("mixture -k {k} --model full"), &file, 1)?;
        let (theirs, test) = (Run::peer(session, "mixture", &file, k)?, points.select(test)?);
        let mut scores = Vec::new();
        for (method, run) in [("elbo", &ours), (PEER, &theirs)] {
            // A histogram's last bin follows from the others, so there the priors decide the density.
            let [all, but_last] = [0, 1].map(|fewer| {
                let columns = test.columns() - fewer;
                let rows =
                    Matrix::from_rows((0..test.rows()).map(|row| &test.row(row)[..columns]))?;
                Ok::<_, Failure>(posterior(run, columns)?.score(&rows)?)
            });
            let (all, but_last) = (all?, but_last?);
            run.show(
                &mut table,
                [name, method, &format!("{all:.3} ({but_last:.3} without the last column)")],
            )?;
            scores.push(all);
        }
        let (gain, ratio) = (scores[0] - scores[1], theirs.seconds / ours.seconds);
        let found = format!("{gain:+.4} a row, {ratio:.1} times as soon");
        session.target(
            &format!("{name}: no worse, 3 times as soon"),
            found,
            gain >= 0.0 && ratio >= 3.0,
        );
    }
    if session.wants("penguins") {
        let rows = printed("penguins")?;
        let points = rows
            .iter()
            .map(|row| row[1..].iter().map(|cell| cell.parse()).collect::<Result<Vec<f64>, _>>());
        let points = Matrix::from_rows(points.collect::<Result<Vec<_>, _>>()?)?;
        let named = points.clone().with_names(["length", "depth", "flipper", "mass"])?;
        let file = written(session, "penguins.csv", &planted::csv(&named))?;
        let runs = [
            Run::elbo("mixture -k 3 --model full", &file, 1)?,
            Run::peer(session, "mixture", &file, 3)?,
        ];
        for (method, run) in ["elbo", PEER].into_iter().zip(&runs) {
            let found = posterior(run, 4)?.predict(&points)?;
            let index = adjusted_rand(
                rows.iter().zip(found).map(|(row, own)| (&row[0][..], own.component)),
            );
            run.show(&mut table, ["penguins", method, &format!("adjusted Rand index {index:.3}")])?;
        }
    }
    Ok(())
}

/// The Gaussians of either side in their first `columns`, with no background.
fn posterior(run: &Run, columns: usize) -> Result<FullPosterior, Failure> {
    let (weights, components): (Dirichlet, Vec<NormalWishart>) =
        match &run.fitted["predictor"]["mixture"]["components"]["full"] {
            Value::Null => {
                let (weights, means, scatters) =
                    (run.numbers("weights")?, run.numbers("means")?, run.numbers("scatters")?);
                let (counts, freedoms, order) =
                    (run.numbers("counts")?, run.numbers("freedoms")?, means.len() / weights.len());
                let parts = means.chunks(order).zip(scatters.chunks(order * order)).enumerate();
                (
                    Dirichlet::new(weights),
                    parts
                        .map(|(k, (mean, scatter))| {
                            NormalWishart::new(mean, counts[k], freedoms[k], scatter)
                        })
                        .collect(),
                )
            }
            saved => serde_json::from_value(json!([saved["weights"], saved["components"]]))?,
        };
    let marginal = |own: &NormalWishart| {
        let rows = own.scatter.chunks(own.mean.len()).take(columns);
        let scatter = Vec::from_iter(rows.flat_map(|row| &row[..columns]).copied());
        NormalWishart::new(
            &own.mean[..columns],
            own.count,
            own.freedom - (own.mean.len() - columns) as f64,
            scatter,
        )
    };
    Ok(serde_json::from_value(json!({
        "format_version": 1,
        "columns": Vec::from_iter((1..=columns).map(|j| j.to_string())),
        "weights": weights,
        "components": Vec::from_iter(components.iter().map(marginal)),
        "background": {"weight": 0.0, "centre": vec![0.0; columns], "scales": vec![1.0; columns]},
        "noise": vec![0.0; columns],
    }))?)
}

fn adjusted_rand<'a>(labels: impl Iterator<Item = (&'a str, usize)>) -> f64 {
    let mut counts: [HashMap<_, f64>; 4] = Default::default();
    for (truth, found) in labels {
        let keys = [(truth, found), (truth, 0), ("", found), ("", 0)];
        counts
            .iter_mut()
            .zip(keys)
            .for_each(|(counts, key)| *counts.entry(key).or_default() += 1.0);
    }
    let [both, truth, found, all] =
        counts.map(|counts| counts.values().map(|n| n * (n - 1.0)).sum::<f64>());
    (both - truth * found / all) / (0.5 * (truth + found) - truth * found / all)
}
