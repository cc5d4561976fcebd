//! Mixtures, factorisations and topics as whole commands, beside those of their usual libraries.
//! Both sides read one file and write what they fitted, and one function scores both.

pub mod choice;
pub mod factors;
pub mod mixtures;
mod planted;
pub mod sparse;
pub mod topics;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::SystemTime;

use serde_json::Value;

use super::cpu::{self, Usage};
use super::session::{Session, installed, is_set, peer_command, scripts};
use super::table::{Table, figure};
use super::timing::Trial;
use crate::Failure;

const HEADER: &[&str] = &["data", "method", "score", "CPU s", "after the fit"];
/// In CPU seconds.
const LIMIT: f64 = 1200.0;

/// A command that ended, and what it fitted.
struct Run {
    seconds: f64,
    usage: Usage,
    fitted: Value,
    /// The share of the wall time that went to checking, summarising and writing; NaN for a peer.
    after: f64,
}

impl Run {
    fn of(command: &mut Command) -> Result<(f64, Usage, Vec<u8>), Failure> {
        match cpu::run(command, LIMIT)? {
            Trial::Done(seconds, (usage, output)) => Ok((seconds, usage, output)),
            _ => Err(format!("{command:?} failed, or took over {LIMIT} s").into()),
        }
    }

    /// `arguments` are parted by spaces. What it fitted is its `fit.json`.
    fn elbo(arguments: &str, file: &Path, threads: usize) -> Result<Self, Failure> {
        let (mut command, folder) = (
            Command::new(std::env::current_exe()?.with_file_name("elbo")),
            file.with_extension("fit"),
        );
        command
            .args(arguments.split(' '))
            .arg(file)
            .args(["--threads", &threads.to_string(), "--out"])
            .arg(&folder);
        if folder.exists() {
            std::fs::remove_dir_all(&folder)?;
        }
        let launched = SystemTime::now();
        let (seconds, usage, _) = Self::of(&mut command)?;
        let saved = folder.join("fit.json");
        let fitted: Value = serde_json::from_slice(&std::fs::read(saved)?)?;
        // The command makes its folder once it has read the file.
        let reading =
            folder.metadata()?.created().ok().and_then(|made| made.duration_since(launched).ok());
        let before = reading.map_or(f64::NAN, |time| time.as_secs_f64())
            + fitted["seconds"].as_f64().unwrap_or(f64::NAN);
        Ok(Self { seconds, usage, fitted, after: 1.0 - before / usage.wall_seconds })
    }

    /// On one thread. With `ELBO_REUSE_PEERS`, the last such run is read back.
    fn peer(session: &Session, method: &str, file: &Path, k: usize) -> Result<Self, Failure> {
        let record = session
            .record_of(&format!("{}-{k}", file.file_stem().unwrap_or_default().display()), method);
        if !(is_set("ELBO_REUSE_PEERS") && record.exists()) {
            let (seconds, usage, output) =
                Self::of(script()?.arg(method).arg(file).arg(k.to_string()))?;
            std::fs::create_dir_all(record.parent().unwrap_or(&record))?;
            let mut bytes = Vec::new();
            ciborium::into_writer(&(seconds, usage, String::from_utf8(output)?), &mut bytes)?;
            std::fs::write(&record, bytes)?;
        }
        let (seconds, usage, output): (f64, Usage, String) =
            ciborium::from_reader(&std::fs::read(record)?[..])?;
        Ok(Self { seconds, usage, fitted: serde_json::from_str(&output)?, after: f64::NAN })
    }

    fn numbers(&self, name: &str) -> Result<Vec<f64>, Failure> {
        Ok(serde_json::from_value(self.fitted[name].clone())?)
    }

    fn show(&self, table: &mut Table, [data, method, score]: [&str; 3]) -> Result<(), Failure> {
        table.row(&[
            data.into(),
            method.into(),
            score.into(),
            figure(self.seconds),
            figure(self.after),
        ])
    }
}

fn script() -> Result<Command, Failure> {
    let mut command = peer_command(&installed("python/bin/python")?);
    command
        .arg(scripts().join("speed/latent_peers.py"))
        .env("OMP_NUM_THREADS", "1")
        .env("OPENBLAS_NUM_THREADS", "1");
    Ok(command)
}

/// The cells of a table that the peers' script prints, below its header.
fn printed(name: &str) -> Result<Vec<Vec<String>>, Failure> {
    let text = String::from_utf8(Run::of(script()?.arg(name))?.2)?;
    Ok(text.lines().skip(1).map(|line| line.split(',').map(String::from).collect()).collect())
}

fn written(session: &Session, name: &str, text: &str) -> Result<PathBuf, Failure> {
    let path = session.folder.join(name);
    std::fs::write(&path, text)?;
    Ok(path)
}
