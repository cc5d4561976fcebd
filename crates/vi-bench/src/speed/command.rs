//! Whole commands: `elbo regress`, and the peers that are programs.

use std::path::Path;
use std::process::Command;

use serde::Deserialize;
use vi_core::Verdict;
use vi_models::Family;

use super::session::{installed, peer_command, scripts};
use crate::Failure;

/// The fields of `elbo regress --json` that are scored.
#[derive(Deserialize)]
pub struct Printed<P> {
    /// A peer gives none.
    pub verdict: Option<Verdict>,
    pub parameters: Vec<P>,
}

fn family_name(family: Family) -> &'static str {
    if family == Family::Gaussian { "gaussian" } else { "bernoulli" }
}

/// The `elbo` that lies beside this program, for a Gaussian or a logistic regression.
pub fn elbo_regress(
    formula: &str,
    family: Family,
    file: &Path,
    seed: u64,
) -> Result<Command, Failure> {
    let program = std::env::current_exe()?.with_file_name("elbo");
    if !program.exists() {
        return Err(format!("{} is missing; build it with `--bin elbo`", program.display()).into());
    }
    let mut command = Command::new(program);
    command.args(["regress", formula]).arg(file).args(["--family", family_name(family), "--json"]);
    command.args(["--seed", &seed.to_string()]);
    Ok(command)
}

/// On one thread. It prints the CPU seconds of the fit alone.
pub fn lme4(formula: &str, family: Family, file: &Path) -> Result<Command, Failure> {
    point_estimate(formula, family_name(family), file)
}

/// The same for a `family` by the command's name for it, which may take glmmTMB.
pub fn point_estimate(formula: &str, family: &str, file: &Path) -> Result<Command, Failure> {
    let mut command = peer_command(&installed("r/bin/Rscript")?);
    command.arg(scripts().join("speed/lme4_peer.R")).args([formula, family]).arg(file);
    command.env("OMP_NUM_THREADS", "1").env("OPENBLAS_NUM_THREADS", "1");
    Ok(command)
}

pub fn gpboost(file: &Path) -> Result<Command, Failure> {
    let mut command = peer_command(&installed("python/bin/python")?);
    command.arg(scripts().join("speed/gpboost_peer.py")).arg(file);
    Ok(command)
}
