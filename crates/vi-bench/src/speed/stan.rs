//! A compiled Stan program with its data.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use vi_core::{Draws, Variable};

use super::cpu;
use super::session::{cores, installed, peer_command, scripts};
use super::timing::Trial;
use crate::Failure;

const CHAINS: usize = 4;
const START_UPS: usize = 3;
/// Loads the program and the data, and draws nothing.
const ONLY_START: &str = "sample num_warmup=0 num_samples=0 algorithm=fixed_param";

#[derive(Clone, Copy)]
pub enum Clock {
    /// On all the cores.
    Wall,
    /// On one thread.
    Cpu,
}

pub struct Stan {
    clock: Clock,
    program: PathBuf,
    /// Holds the data and the last run's output, and goes when this does.
    scratch: PathBuf,
    /// The time to start and to read the data, which is taken off every run.
    start_up: f64,
    pub compile_seconds: f64,
}

impl Stan {
    pub fn new(name: &str, data: &[u8], folder: &Path) -> Result<Self, Failure> {
        Self::timed_by(Clock::Wall, name, data, folder)
    }

    pub fn timed_by(clock: Clock, name: &str, data: &[u8], folder: &Path) -> Result<Self, Failure> {
        let read = |suffix: &str| {
            Ok::<_, Failure>(std::fs::read_to_string(installed(&format!(
                "models/{name}.{suffix}"
            ))?)?)
        };
        if read("stan")? != std::fs::read_to_string(scripts().join(format!("stan/{name}.stan")))? {
            return Err(format!("{name}.stan has changed; run scripts/install_peers.sh").into());
        }
        let mut stan = Self {
            clock,
            program: installed(&format!("models/{name}"))?,
            scratch: folder.join(format!("stan-{}", std::process::id())),
            start_up: 0.0,
            compile_seconds: read("seconds")?.trim().parse()?,
        };
        std::fs::create_dir_all(&stan.scratch)?;
        std::fs::write(stan.scratch.join("data.json"), data)?;
        let start = |_| match stan.execute(ONLY_START, 0, 60.0)? {
            Trial::Done(seconds, ()) => Ok(seconds),
            _ => {
                let log = std::fs::read_to_string(stan.scratch.join("errors.txt"))?;
                Err(format!("Stan's {name} did not start: {}", log.trim()).into())
            }
        };
        let times = (0..START_UPS).map(start).collect::<Result<Vec<_>, Failure>>()?;
        stan.start_up = times.into_iter().fold(f64::INFINITY, f64::min);
        Ok(stan)
    }

    /// Four chains with the default settings.
    pub fn nuts(&self, seed: u64, limit: f64) -> Result<Trial<Draws>, Failure> {
        let files = Vec::from_iter((1..=CHAINS).map(|chain| format!("draws_{chain}.csv")));
        self.run(&format!("sample num_chains={CHAINS}"), seed, limit, &files, 0)
    }

    /// `settings` follow the method's name on CmdStan's command line.
    pub fn advi(&self, settings: &str, seed: u64, limit: f64) -> Result<Trial<Draws>, Failure> {
        // The first row is the guide's mean.
        self.run(&format!("variational {settings}"), seed, limit, &["draws.csv".into()], 1)
    }

    pub fn pathfinder(&self, seed: u64, limit: f64) -> Result<Trial<Draws>, Failure> {
        self.run("pathfinder", seed, limit, &["draws.csv".into()], 0)
    }

    fn run(
        &self,
        method: &str,
        seed: u64,
        limit: f64,
        files: &[String],
        skipped: usize,
    ) -> Result<Trial<Draws>, Failure> {
        let seconds = match self.execute(method, seed, limit)? {
            Trial::Done(seconds, ()) => seconds,
            Trial::Stopped(seconds) => return Ok(Trial::Stopped(seconds)),
            Trial::Failed => return Ok(Trial::Failed),
        };
        let (mut header, mut rows) = (csv::StringRecord::new(), Vec::new());
        for file in files {
            let path = self.scratch.join(file);
            let mut reader = csv::ReaderBuilder::new().comment(Some(b'#')).from_path(path)?;
            header = reader.headers()?.clone();
            for record in reader.records().skip(skipped) {
                rows.push(
                    record?.iter().map(|cell| cell.trim().parse()).collect::<Result<_, _>>()?,
                );
            }
        }
        if rows.is_empty() {
            return Ok(Trial::Failed);
        }
        Ok(Trial::Done(seconds, draws(&header, &rows)?))
    }

    fn execute(&self, method: &str, seed: u64, limit: f64) -> Result<Trial<()>, Failure> {
        let shared = format!(
            "data file=data.json output file=draws.csv sig_figs=9 refresh=0 random seed={} num_threads={}",
            seed + 1,
            match self.clock {
                Clock::Wall => cores(),
                Clock::Cpu => 1,
            }
        );
        let mut command = peer_command(&self.program.canonicalize()?);
        command.args(method.split_whitespace()).args(shared.split(' ')).current_dir(&self.scratch);
        command.stderr(File::create(self.scratch.join("errors.txt"))?);
        let trial = match self.clock {
            Clock::Wall => by_wall_clock(&mut command, limit + self.start_up)?,
            Clock::Cpu => cpu::run(&mut command, limit + self.start_up)?.scored(|_| Ok(()))?,
        };
        Ok(match trial {
            Trial::Done(seconds, ()) => Trial::Done((seconds - self.start_up).max(0.0), ()),
            Trial::Stopped(_) => Trial::Stopped(limit),
            Trial::Failed => Trial::Failed,
        })
    }
}

fn by_wall_clock(command: &mut Command, limit: f64) -> Result<Trial<()>, Failure> {
    let clock = Instant::now();
    let mut process = command.stdout(Stdio::piped()).spawn()?;
    // Its output closes when it ends, which gives a wait with a time limit and no polling.
    let (sender, ended) = std::sync::mpsc::channel();
    if let Some(mut output) = process.stdout.take() {
        std::thread::spawn(move || {
            output.read_to_end(&mut Vec::new()).ok();
            sender.send(clock.elapsed().as_secs_f64()).ok();
        });
    }
    let Ok(seconds) = ended.recv_timeout(Duration::try_from_secs_f64(limit)?) else {
        process.kill()?;
        process.wait()?;
        return Ok(Trial::Stopped(limit));
    };
    Ok(if process.wait()?.success() { Trial::Done(seconds, ()) } else { Trial::Failed })
}

impl Drop for Stan {
    fn drop(&mut self) {
        std::fs::remove_dir_all(&self.scratch).ok();
    }
}

/// Stan names a column `beta.2.1`, and lists a variable's columns with the first index fastest.
fn draws(header: &csv::StringRecord, rows: &[Vec<f64>]) -> Result<Draws, Failure> {
    let column = |(position, label): (usize, &str)| {
        let mut parts = label.split('.');
        let name = parts.next().unwrap_or_default().to_owned();
        Ok((name, parts.map(str::parse).collect::<Result<Vec<usize>, _>>()?, position))
    };
    let mut columns = header.iter().enumerate().map(column).collect::<Result<Vec<_>, Failure>>()?;
    columns.sort();
    let variables = columns.chunk_by(|a, b| a.0 == b.0).filter_map(|elements| {
        let (name, shape, _) = elements.last()?;
        let values = rows.iter().flat_map(|row| elements.iter().map(|element| row[element.2]));
        Some(Variable::new(name, shape.clone(), values.collect()))
    });
    Ok(Draws::new(rows.len(), variables.collect())?)
}
