//! CPU seconds, user and system together, from Linux's `/proc`.

use std::io::Read;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::timing::Trial;
use crate::Failure;

/// The unit of `/proc/PID/stat`.
const TICK: f64 = 0.01;
/// How often a running process is looked at.
pub const POLL: Duration = Duration::from_millis(20);
/// Quicker work is repeated, so that a tick is a small part of what is measured.
const SHORTEST: f64 = 0.3;

/// The seconds of a process, and those of the children that it has waited for.
fn used(process: &str) -> Result<[f64; 2], Failure> {
    let stat = std::fs::read_to_string(format!("/proc/{process}/stat"))?;
    // The program's name, in brackets, may hold spaces.
    let fields = stat.rsplit(')').next().unwrap_or_default().split_whitespace().skip(11).take(4);
    match fields.map(str::parse).collect::<Result<Vec<f64>, _>>()?[..] {
        [user, system, waited_user, waited_system] => {
            Ok([TICK * (user + system), TICK * (waited_user + waited_system)])
        }
        _ => Err("this system does not report CPU times".into()),
    }
}

pub fn seconds_of(process: u32) -> Result<f64, Failure> {
    Ok(used(&process.to_string())?[0])
}

/// The CPU seconds of `work` in a pool of one thread, and its result.
pub fn on_one_thread<T: Send, E: Send + Into<Failure>>(
    work: impl Fn() -> Result<T, E> + Sync,
) -> Result<(f64, T), Failure> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    let (start, mut calls) = (used("self")?[0], 0.0);
    loop {
        let result = pool.install(&work).map_err(Into::into)?;
        let seconds = used("self")?[0] - start;
        calls += 1.0;
        if seconds >= SHORTEST {
            return Ok((seconds / calls, result));
        }
    }
}

/// What a command took, beside its CPU seconds.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Usage {
    pub wall_seconds: f64,
    /// As last seen while it ran.
    pub peak_bytes: f64,
}

fn peak_bytes(process: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(1024.0 * line.split_whitespace().next()?.parse::<f64>().ok()?)
}

/// Runs `command` for at most `limit` CPU seconds, and gives its standard output.
pub fn run(command: &mut Command, limit: f64) -> Result<Trial<(Usage, Vec<u8>)>, Failure> {
    let (before, clock, mut peak) = (used("self")?[1], Instant::now(), 0.0_f64);
    let mut process = command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn()?;
    let mut pipe = process.stdout.take().ok_or("a command has no output")?;
    let reader = std::thread::spawn(move || {
        let mut output = Vec::new();
        pipe.read_to_end(&mut output).map(|_| output)
    });
    let status = loop {
        if let Some(status) = process.try_wait()? {
            break status;
        }
        peak = peak.max(peak_bytes(process.id()).unwrap_or(0.0));
        if seconds_of(process.id())? > limit {
            process.kill()?;
            process.wait()?;
            return Ok(Trial::Stopped(limit));
        }
        std::thread::sleep(POLL);
    };
    if !status.success() {
        return Ok(Trial::Failed);
    }
    let usage = Usage { wall_seconds: clock.elapsed().as_secs_f64(), peak_bytes: peak };
    let output = reader.join().or(Err("a command's output was lost"))??;
    Ok(Trial::Done(used("self")?[1] - before, (usage, output)))
}
