//! A Python peer in a process of its own; `scripts/speed/worker.py` has the protocol.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdout, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

use serde_json::{Value, json};
use vi_core::Variable;

use super::cpu;
use super::session::{installed, peer_command, scripts};
use crate::Failure;

const ENDED: &str = "a Python peer ended without an answer; its own message is above";
/// The CPU seconds allowed for sending the draws, which are no part of a peer's time.
const REPLYING: f64 = 2.0;

pub struct Reply {
    pub seconds: f64,
    arrays: Vec<(String, Vec<usize>, Vec<f64>)>,
}

impl Reply {
    fn read(output: &mut BufReader<ChildStdout>) -> Option<Self> {
        let mut line = String::new();
        output.read_line(&mut line).ok()?;
        let (seconds, shapes): (f64, Vec<(String, Vec<usize>)>) =
            serde_json::from_str(&line).ok()?;
        let array = |(name, shape): (String, Vec<usize>)| {
            let mut bytes = vec![0; size_of::<f64>() * shape.iter().product::<usize>()];
            output.read_exact(&mut bytes).ok()?;
            let values = bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect();
            Some((name, shape, values))
        };
        Some(Self { seconds, arrays: shapes.into_iter().map(array).collect::<Option<_>>()? })
    }

    pub fn array(&self, name: &str) -> Result<&[f64], Failure> {
        let found = self.arrays.iter().find(|array| array.0 == name);
        Ok(&found.ok_or_else(|| format!("a Python peer gave no `{name}`"))?.2)
    }

    /// The arrays as variables, whose first axis is the draw.
    pub fn into_draws(self) -> Result<vi_core::Draws, Failure> {
        let count = self.arrays.first().and_then(|array| array.1.first().copied()).unwrap_or(0);
        let variables = self.arrays.into_iter().map(|(name, shape, values)| {
            Variable::new(name, shape.into_iter().skip(1).collect(), values)
        });
        Ok(vi_core::Draws::new(count, variables.collect())?)
    }
}

pub struct Python {
    process: Child,
    replies: Receiver<Reply>,
    /// The time that construction took, which for JAX is that of compiling.
    pub compile_seconds: f64,
}

impl Python {
    /// Constructs `class`, given with its module.
    pub fn start(class: [&str; 2], arguments: Value) -> Result<Self, Failure> {
        let mut process = peer_command(&installed("python/bin/python")?)
            .arg(scripts().join("speed/worker.py"))
            .env("PYTHONPATH", scripts())
            .env("PYTHONDONTWRITEBYTECODE", "1")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let (sender, replies) = channel();
        if let Some(mut output) = process.stdout.take().map(BufReader::new) {
            std::thread::spawn(move || {
                std::iter::from_fn(|| Reply::read(&mut output))
                    .all(|reply| sender.send(reply).is_ok())
            });
        }
        let mut peer = Self { process, replies, compile_seconds: 0.0 };
        peer.send(json!(class), arguments)?;
        peer.compile_seconds = peer.replies.recv().or(Err(ENDED))?.seconds;
        Ok(peer)
    }

    fn send(&mut self, name: Value, arguments: Value) -> Result<(), Failure> {
        let mut line = serde_json::to_vec(&[name, arguments])?;
        line.push(b'\n');
        Ok(self.process.stdin.as_mut().ok_or(ENDED)?.write_all(&line).or(Err(ENDED))?)
    }

    pub fn call(&mut self, method: &str, arguments: Value) -> Result<Reply, Failure> {
        self.send(json!(method), arguments)?;
        Ok(self.replies.recv().or(Err(ENDED))?)
    }

    /// Ends the peer for good if it has not answered in `seconds`.
    pub fn call_within(
        &mut self,
        seconds: f64,
        method: &str,
        arguments: Value,
    ) -> Result<Option<Reply>, Failure> {
        self.send(json!(method), arguments)?;
        match self.replies.recv_timeout(Duration::try_from_secs_f64(seconds)?) {
            Ok(reply) => Ok(Some(reply)),
            Err(RecvTimeoutError::Timeout) => Ok(self.process.kill().map(|()| None)?),
            Err(RecvTimeoutError::Disconnected) => Err(ENDED.into()),
        }
    }

    /// As [`call_within`](Self::call_within), by the CPU seconds that the peer uses.
    pub fn call_within_cpu(
        &mut self,
        seconds: f64,
        method: &str,
        arguments: Value,
    ) -> Result<Option<Reply>, Failure> {
        let limit = cpu::seconds_of(self.process.id())? + seconds;
        self.send(json!(method), arguments)?;
        while cpu::seconds_of(self.process.id())? <= limit + REPLYING {
            match self.replies.recv_timeout(cpu::POLL) {
                Ok(reply) => return Ok(Some(reply)),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(ENDED.into()),
            }
        }
        Ok(self.process.kill().map(|()| None)?)
    }
}

impl Drop for Python {
    /// Waiting closes its input, on which it leaves and takes its own workers with it.
    fn drop(&mut self) {
        self.process.wait().ok();
    }
}
