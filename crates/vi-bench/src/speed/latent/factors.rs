//! Recommendations from Poisson factors, beside scikit-learn's NMF and hpfrec.

use std::collections::BTreeSet;

use vi_cavi::factors::Gamma;
use vi_cavi::{Cells, FactorPosterior, Rng};
use vi_examples::studies;
use vi_stats::simd::dot;

use super::{HEADER, Run, planted, printed, written};
use crate::Failure;
use crate::speed::session::Session;

const RANK: usize = 20;
const TOP: usize = 20;
/// The share of the cells above 0 that is held out.
const HELD_OUT: f64 = 0.2;
const PEERS: [&str; 3] = ["nmf-kl", "nmf-squares", "hpfrec"];

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("Factorisations, by held-out recall at 20", HEADER);
    for name in ["movielens", "ap"] {
        if !session.wants(name) {
            continue;
        }
        let ((rows, columns), mut rng) =
            (if name == "ap" { words()? } else { ratings()? }, Rng::new(0));
        let split = |cells: &Cells| -> (Cells, Cells) {
            cells.iter().partition(|_| rng.uniform() > HELD_OUT)
        };
        let (train, test): (Vec<Cells>, Vec<Cells>) = rows.iter().map(split).unzip();
        let file =
            written(session, &format!("{name}.mtx"), &planted::matrix_market(&train, columns)?)?;

        let ours = Run::elbo(&format!("factor -k {RANK}"), &file, 1)?;
        let posterior = posterior(&ours)?;
        let weights = Vec::from_iter(posterior.predict(&train)?.iter().flatten().map(Gamma::mean));
        let score = recall(&weights, posterior.means(), &train, &test);
        ours.show(&mut table, [name, "elbo", &format!("{score:.4}")])?;
        let (mut best, mut times) = (0.0_f64, Vec::new());
        for peer in PEERS {
            let run = Run::peer(session, peer, &file, RANK)?;
            let score = recall(&run.numbers("rows")?, &run.numbers("columns")?, &train, &test);
            run.show(&mut table, [name, peer, &format!("{score:.4}")])?;
            best = best.max(score);
            times.push(run.seconds / ours.seconds);
        }
        let found = format!("{score:.4} against {best:.4}, {:.1} times as fast", times[0]);
        let target = format!("{name}: recall no worse, 5 times as fast as {}", PEERS[0]);
        session.target(&target, found, score >= best && times[0] >= 5.0);
    }
    Ok(())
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
