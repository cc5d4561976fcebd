//! Recommendations from Poisson factors, beside scikit-learn's NMF and hpfrec.

use std::collections::BTreeSet;
use std::path::Path;

use vi_cavi::factors::Gamma;
use vi_cavi::{Cells, FactorPosterior, Rng};
use vi_examples::studies;
use vi_stats::simd::{add_scaled, dot};

use super::{HEADER, Run, planted, printed, written};
use crate::Failure;
use crate::speed::session::Session;

const RANK: usize = 20;
const TOP: usize = 20;
/// The share of the cells above 0 that is held out.
const HELD_OUT: f64 = 0.2;
/// One split decides a difference in recall only to about 0.004, so the smaller data set gets several.
const SPLITS_OF_RATINGS: u64 = 5;
const PEERS: [&str; 3] = ["nmf-kl", "nmf-squares", "hpfrec"];

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("Factorisations, by held-out recall at 20", HEADER);
    for (name, splits) in [("movielens", SPLITS_OF_RATINGS), ("ap", 1)] {
        if !session.wants(name) {
            continue;
        }
        let (rows, columns) = if name == "ap" { words()? } else { ratings()? };
        // The mean recall and seconds of elbo, and then of each peer.
        let mut means = [[0.0; 2]; 1 + PEERS.len()];
        for seed in 0..splits {
            let (name, mut rng) = (&format!("{name}-{}", seed + 1), Rng::new(seed));
            let split = |cells: &Cells| -> (Cells, Cells) {
                cells.iter().partition(|_| rng.uniform() > HELD_OUT)
            };
            let (train, test): (Vec<Cells>, Vec<Cells>) = rows.iter().map(split).unzip();
            let file = written(
                session,
                &format!("{name}.mtx"),
                &planted::matrix_market(&train, columns)?,
            )?;
            for (method, mean) in ["elbo"].into_iter().chain(PEERS).zip(&mut means) {
                let (run, score) = scored(session, method, &file, [&train, &test])?;
                run.show(&mut table, [name, method, &format!("{score:.4}")])?;
                add_scaled(mean, 1.0 / splits as f64, &[score, run.seconds]);
            }
        }
        let ([score, seconds], best) =
            (means[0], means[1..].iter().fold(0.0, |best, own| own[0].max(best)));
        let ratio = means[1][1] / seconds;
        let found = format!("{score:.4} against {best:.4}, {ratio:.1} times as fast");
        let target = format!("{name}: recall no worse, 5 times as fast as {}", PEERS[0]);
        session.target(&target, found, score >= best && ratio >= 5.0);
    }
    Ok(())
}

fn scored(
    session: &Session,
    method: &str,
    file: &Path,
    [train, test]: [&[Cells]; 2],
) -> Result<(Run, f64), Failure> {
    if method != "elbo" {
        let run = Run::peer(session, method, file, RANK)?;
        let score = recall(&run.numbers("rows")?, &run.numbers("columns")?, train, test);
        return Ok((run, score));
    }
    let run = Run::elbo(&format!("factor -k {RANK}"), file, 1)?;
    let posterior = posterior(&run)?;
    let weights = Vec::from_iter(posterior.predict(train)?.iter().flatten().map(Gamma::mean));
    Ok((run, recall(&weights, posterior.means(), train, test)))
}

pub(super) fn posterior(run: &Run) -> Result<FactorPosterior, Failure> {
    Ok(serde_json::from_value(run.fitted["predictor"]["poisson"]["posterior"].clone())?)
}

fn words() -> Result<(Vec<Cells>, usize), Failure> {
    let corpus = studies::associated_press()?;
    let rows = (0..corpus.documents()).map(|row| corpus.document(row).entries().collect());
    Ok((rows.collect(), corpus.vocabulary().len()))
}

fn ratings() -> Result<(Vec<Cells>, usize), Failure> {
    let lines = printed("ratings")?;
    let [users, films] =
        [0, 1].map(|at| Vec::from_iter(BTreeSet::from_iter(lines.iter().map(|line| &line[at]))));
    let mut rows = vec![Cells::new(); users.len()];
    for line in &lines {
        let place = |names: &[&String], at: usize| names.partition_point(|name| **name < line[at]);
        rows[place(&users, 0)].push((place(&films, 1), line[2].parse()?));
    }
    rows.iter_mut().for_each(|cells| cells.sort_by_key(|cell| cell.0));
    Ok((rows, films.len()))
}

/// The held-out cells among a row's top unseen columns, over as many as there could be; the mean
/// over the rows that have any.
fn recall(rows: &[f64], columns: &[f64], train: &[Cells], test: &[Cells]) -> f64 {
    let of_row = |(weights, (train, test)): (&[f64], (&Cells, &Cells))| {
        let mut scores =
            Vec::from_iter(columns.chunks(RANK).map(|column| dot(column, weights)).enumerate());
        train.iter().for_each(|cell| scores[cell.0].1 = -1.0);
        let top = scores.select_nth_unstable_by(TOP, |a, b| b.1.total_cmp(&a.1)).0;
        let hits = top.iter().filter(|own| test.iter().any(|cell| cell.0 == own.0)).count();
        (!test.is_empty()).then(|| hits as f64 / test.len().min(TOP) as f64)
    };
    vi_stats::mean_and_sd(&Vec::from_iter(
        rows.chunks(RANK).zip(train.iter().zip(test)).filter_map(of_row),
    ))
    .0
}
