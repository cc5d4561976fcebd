//! A logistic regression of ten million rows, streamed and checked, beside the fit in memory.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use serde::Deserialize;
use vi_core::{Rng, Verdict};
use vi_models::Family;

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
const HEADER: &[&str] = &["model", "rows", "verdict", "method", "CPU s", "wall s", "peak MB"];

#[derive(Deserialize)]
struct Printed {
    verdict: Verdict,
    method: String,
    parameters: Vec<Moments>,
}

#[derive(Deserialize)]
struct Moments {
    mean: f64,
    sd: f64,
}

fn write_rows(file: &Path) -> Result<(), Failure> {
    let (mut out, mut rng) = (BufWriter::new(File::create(file)?), Rng::new(0));
    let (slopes, effects) = (rng.normals(COLUMNS), rng.normals(GROUPS));
    writeln!(out, "{}g,y", String::from_iter((1..=COLUMNS).map(|at| format!("x{at},"))))?;
    for _ in 0..ROWS {
        let group = (rng.uniform() * GROUPS as f64) as usize;
        let mut predictor = 0.5 * effects[group] - 0.7;
        for slope in &slopes {
            let thousandths = (1000.0 * rng.normal()) as i32;
            predictor += 0.0004 * slope * f64::from(thousandths);
            write!(out, "{thousandths},")?;
        }
        writeln!(out, "g{group},{}", u8::from(rng.uniform() * (1.0 + (-predictor).exp()) < 1.0))?;
    }
    Ok(out.flush()?)
}

fn fit(formula: &str, file: &Path, flags: &[&str]) -> Result<(f64, Usage, Printed), Failure> {
    match cpu::run(command::elbo_regress(formula, Family::Logit, file, 0)?.args(flags), LIMIT)? {
        Trial::Done(seconds, (usage, output)) => {
            Ok((seconds, usage, serde_json::from_slice(&output)?))
        }
        _ => Err(format!("`{formula}` failed, or took over {LIMIT} s").into()),
    }
}

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let (file, mut table) =
        (session.folder.join("streamed.rows.csv"), session.table("Ten million rows", HEADER));
    for (name, formula) in [("flat", "y ~ . - g"), ("grouped", "y ~ . - g + (1|g)")] {
        if !session.wants(name) {
            continue;
        }
        write_rows(&file)?;
        let runs = [fit(formula, &file, &["--batch-size", "4096"])?, fit(formula, &file, &[])?];
        std::fs::remove_file(&file)?;
        for (rows, (seconds, usage, fit)) in ["streamed", "in memory"].into_iter().zip(&runs) {
            let words = [name.into(), rows.into(), fit.verdict.to_string(), fit.method.clone()];
            table.row(
                &[&words[..], &[*seconds, usage.wall_seconds, usage.peak_bytes / 1e6].map(figure)]
                    .concat(),
            )?;
        }
        let [(_, usage, streamed), (_, _, whole)] = &runs;
        let worst = |error: fn(&Moments, &Moments) -> f64| {
            streamed
                .parameters
                .iter()
                .zip(&whole.parameters)
                .map(|(a, b)| error(a, b).abs())
                .fold(0.0, f64::max)
        };
        let (mean, sd) = (worst(|a, b| (a.mean - b.mean) / b.sd), worst(|a, b| (a.sd / b.sd).ln()));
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
