//! `vi-bench speed`: elbo beside its peers, each time with its accuracy. See `docs/benchmarks.md`.

mod clusters;
mod command;
mod contest;
mod convergence;
pub(crate) mod cpu;
mod devices;
mod formulas;
mod gradients;
mod growth;
mod kernels;
mod large;
mod latent;
mod lme4;
mod markov;
mod methods;
mod million;
mod mixed;
pub(crate) mod paper_models;
mod peak;
mod plot;
mod posteriors;
mod programs;
pub(crate) mod python;
mod race;
mod regressions;
mod scaling;
mod session;
mod size_plot;
mod sizes;
mod stan;
mod streamed;
mod table;
mod timing;
mod toolkit;
mod topics;
mod warm;
mod workloads;

use std::path::Path;
use std::time::Instant;

pub use devices::devices;
pub use growth::{GROWTH_PROBE, growth_probe};
pub use programs::{PROGRAM_PROBE, program_probe, programs};
pub use scaling::{PROBE, probe};
use session::Session;

use crate::Failure;

type Section = fn(&mut Session) -> Result<(), Failure>;

const SECTIONS: [(&str, Section); 25] = [
    ("posteriors", posteriors::section),
    ("regressions", regressions::section),
    ("formulas", formulas::section),
    ("large", large::section),
    ("lme4", lme4::section),
    ("million", million::section),
    ("streamed", streamed::section),
    ("growth", growth::section),
    ("sizes", sizes::section),
    ("markov", markov::section),
    ("methods", methods::section),
    ("warm", warm::section),
    ("discrete", toolkit::discrete),
    ("toolkit", toolkit::section),
    ("gradients", gradients::section),
    ("convergence", convergence::section),
    ("clusters", clusters::section),
    ("topics", topics::section),
    ("full", latent::mixtures::section),
    ("factors", latent::factors::section),
    ("sparse", latent::sparse::section),
    ("collapsed", latent::topics::section),
    ("choice", latent::choice::section),
    ("kernels", kernels::section),
    ("scaling", scaling::section),
];

/// Runs the rows that `filter` names, prints them as Markdown, and writes CSV files in `folder`.
/// The filter is a list of sections, models and `section/model` pairs, parted by commas.
pub fn run(filter: &str, folder: &Path) -> Result<(), Failure> {
    std::fs::create_dir_all(folder).map_err(|error| format!("{}: {error}", folder.display()))?;
    let (mut session, began) =
        (Session::new(&SECTIONS.map(|(name, _)| name), filter, folder), Instant::now());
    for (name, section) in SECTIONS {
        if session.enter(name) {
            // A broken peer should not cost the figures of the sections after it.
            if let Err(error) = section(&mut session) {
                session.broke(error);
            }
        }
    }
    session.finish(began.elapsed().as_secs_f64())
}
