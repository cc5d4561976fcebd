//! A logistic regression of ten million rows, streamed and checked.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use serde::Deserialize;
use vi_core::{Rng, Verdict};
use vi_models::Family;
use vi_stats::dense;

use super::command;
use super::cpu::{self, Usage};
use super::session::Session;
use super::table::figure;
use super::timing::Trial;
use crate::Failure;

const ROWS: usize = 10_000_000;
const COLUMNS: usize = 10;
const GROUPS: usize = 200;
/// In CPU seconds.
const LIMIT: f64 = 3600.0;
/// Before its own passes, a fit makes two for the columns' units.
const FIRST_PASSES: usize = 2;
const HEADER: &[&str] = &["model", "verdict", "method", "CPU s", "wall s", "peak MB"];

#[derive(Deserialize)]
struct Printed {
    verdict: Verdict,
    method: String,
    parameters: Vec<Moments>,
}

#[derive(Deserialize)]
struct Moments {
    name: String,
    mean: f64,
    sd: f64,
}

/// Writes rows whose groups have effects of this `sd`, and gives their posterior by name. With so many
/// rows, one step of Newton's method from the truth gives that to a hundredth of an sd.
fn simulate(file: &Path, sd: f64) -> Result<HashMap<String, (f64, f64)>, Failure> {
    let (mut out, mut rng) = (BufWriter::new(File::create(file)?), Rng::new(0));
    let (fixed, groups) = (1 + COLUMNS, if sd > 0.0 { GROUPS } else { 0 });
    let (order, mut truth) = (fixed + groups, vec![-0.7]);
    truth.extend(rng.normals(COLUMNS).iter().map(|slope| 0.0004 * slope));
    truth.extend(rng.normals(groups).iter().map(|effect| sd * effect));
    let (mut score, mut information) = (vec![0.0; order], vec![0.0; order * order]);
    writeln!(out, "{}g,y", String::from_iter((1..=COLUMNS).map(|at| format!("x{at},"))))?;
    for _ in 0..ROWS {
        let (group, mut terms) = ((rng.uniform() * GROUPS as f64) as usize, vec![(0, 1.0)]);
        for column in 1..fixed {
            let thousandths = (1000.0 * rng.normal()) as i32;
            terms.push((column, f64::from(thousandths)));
            write!(out, "{thousandths},")?;
        }
        terms.extend((groups > 0).then_some((fixed + group, 1.0)));
        let predictor: f64 = terms.iter().map(|&(at, x)| truth[at] * x).sum();
        let chance = 1.0 / (1.0 + (-predictor).exp());
        let y = u8::from(rng.uniform() < chance);
        writeln!(out, "g{group},{y}")?;
        for &(at, x) in &terms {
            score[at] += (f64::from(y) - chance) * x;
            let (row, weight) = (&mut information[at * order..], chance * (1.0 - chance) * x);
            terms.iter().for_each(|&(other, z)| row[other] += weight * z);
        }
    }
    out.flush()?;
    let precision = vi_stats::mean_and_sd(&truth[fixed..]).1.powi(-2);
    for at in fixed..order {
        score[at] -= precision * truth[at];
        information[at * order + at] += precision;
    }
    let lower = dense::cholesky(&information, order).ok_or("the information is singular")?;
    let (step, covariance) =
        (dense::solve_factored(&lower, score), dense::invert_factored(&lower, order));
    let name = |at: usize| match at {
        0 => "(Intercept)".into(),
        _ if at < fixed => format!("x{at}"),
        _ => format!("g[g{}]", at - fixed),
    };
    Ok((0..order)
        .map(|at| (name(at), (truth[at] + step[at], covariance[at * order + at].sqrt())))
        .collect())
}

fn fit(formula: &str, file: &Path) -> Result<(f64, Usage, Printed), Failure> {
    match cpu::run(
        command::elbo_regress(formula, Family::Logit, file, 0)?.args(["--batch-size", "4096"]),
        LIMIT,
    )? {
        Trial::Done(seconds, (usage, output)) => {
            Ok((seconds, usage, serde_json::from_slice(&output)?))
        }
        _ => Err(format!("`{formula}` failed, or took over {LIMIT} s").into()),
    }
}

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let (file, mut table) =
        (session.folder.join("streamed.rows.csv"), session.table("Ten million rows", HEADER));
    for (name, formula, sd) in [("flat", "y ~ . - g", 0.0), ("grouped", "y ~ . - g + (1|g)", 0.5)] {
        if !session.wants(name) {
            continue;
        }
        let exact = simulate(&file, sd)?;
        let (seconds, usage, streamed) = fit(formula, &file)?;
        std::fs::remove_file(&file)?;
        let words = [name.into(), streamed.verdict.to_string(), streamed.method.clone()];
        table.row(
            &[&words[..], &[seconds, usage.wall_seconds, usage.peak_bytes / 1e6].map(figure)]
                .concat(),
        )?;
        let pairs = Vec::from_iter(
            streamed.parameters.iter().filter_map(|own| Some((own, *exact.get(&own.name)?))),
        );
        if pairs.len() < exact.len() {
            return Err("the fit lacks some parameters".into());
        }
        let mean =
            pairs.iter().map(|(own, (mean, sd))| (own.mean - mean).abs() / sd).fold(0.0, f64::max);
        let sd = pairs.iter().map(|(own, (_, sd))| (own.sd / sd).ln().abs()).fold(0.0, f64::max);
        let own = streamed
            .method
            .rsplit_once('(')
            .and_then(|(_, end)| end.strip_suffix(" passes)")?.parse().ok());
        let passes = FIRST_PASSES + own.unwrap_or(usize::MAX - FIRST_PASSES);
        let is_right = streamed.verdict == Verdict::Reliable && mean <= 0.25 && sd <= 1.25_f64.ln();
        session.target(
            &format!("{name}: reliable and matching, in 5 passes and 300 MB"),
            format!(
                "errors {mean:.2} and {sd:.2}, {passes} passes, {:.0} MB",
                usage.peak_bytes / 1e6
            ),
            is_right && passes <= 5 && usage.peak_bytes <= 3e8,
        );
    }
    Ok(())
}
