//! A Stan program and its settings.

use std::path::PathBuf;
use std::sync::Arc;

use vi_core::LogDensity;
use vi_stats::Team;
use xxhash_rust::xxh3::xxh3_64;

use super::data;
use super::density::StanDensity;
use crate::density_model::{Choices, density_setters, finish};
use crate::error::{Error, Result};
use crate::fitted::Fitted;
use crate::input::Input;
use crate::job::Job;
use crate::reader::Reader;
use crate::saved::About;
use crate::settings::{Settings, common_setters, setters};
use crate::wording::counted;

/// Of what the program printed.
const LINES_SHOWN: usize = 10;
/// Each of Stan's ODE solvers has one of these in its name.
const SOLVERS: [&str; 6] =
    ["ode_rk45", "ode_ckrk", "ode_adams", "ode_bdf", "ode_adjoint", "integrate_ode"];

/// Fits a Stan program, and gives its parameters, transformed parameters and generated quantities.
///
/// A `.stan` file needs the Python package `stanli` or a checkout of BridgeStan; see the manual. A
/// library that BridgeStan has compiled needs neither. Loading one runs its code.
///
/// ```no_run
/// println!("{}", elbo::StanModel::new("schools.stan").seed(1).fit("schools.json")?);
/// # Ok::<(), elbo::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct StanModel {
    program: PathBuf,
    init: Option<Input<'static>>,
    stanli: Option<PathBuf>,
    choices: Choices,
    settings: Settings,
}

impl StanModel {
    /// The program in this `.stan` file or compiled library.
    pub fn new(program: impl Into<PathBuf>) -> Self {
        let (init, stanli, choices, settings) = Default::default();
        Self { program: program.into(), init, stanli, choices, settings }
    }

    setters! {
        /// Starts from these values of every parameter, which are written as the data are.
        init(values: impl Into<Input<'static>>) => init = Some(values.into());
        /// Runs a `.stan` file with the `stanli` package in this folder, unless the environment names a compiler.
        stanli(package: impl Into<PathBuf>) => stanli = Some(package.into());
    }

    density_setters!();

    /// Fits the program to `data`: a file or a [`Source`](vi_data::Source), in Stan's JSON or as an R dump.
    pub fn fit<'a>(&self, data: impl Into<Input<'a>>) -> Result<Fitted> {
        let (data, settings) = (data.into(), &self.settings);
        self.choices.validate(settings)?;
        let mut reader = Reader::new(settings.monitor(), &Team::default());
        let density = Arc::new(self.load(&data, &mut reader)?);
        if settings.checkpoint.is_some() {
            // The gradient also stands for the files that the program includes.
            let sample = format!("{:?}", density.values_and_gradients(&density.start())?);
            reader
                .hashes
                .extend([xxh3_64(&std::fs::read(&self.program)?), xxh3_64(sample.as_bytes())]);
        }
        let mut job = Job::start(settings, reader, &(self.choices, settings))?;
        let fit =
            self.choices.run(&mut job, density.clone()).map_err(|error| explained(error, &density));
        let completed =
            fit.and_then(|fit| Ok((density.completed(fit.draws(), settings.seed)?, fit)));
        for line in
            vi_stan::take_printed().lines().filter(|line| !line.is_empty()).take(LINES_SHOWN)
        {
            job.log.note(&format!("the program printed: {line}"));
        }
        let ((draws, warnings), fit) = completed?;
        job.log.warn_of(&warnings);
        let (file, size) = (self.program.display(), counted(density.dimension(), "parameter"));
        let constants = if density.drops_constants() {
            "; the ELBO leaves out the constants of `~`"
        } else {
            ""
        };
        let about = About {
            model: format!("Stan program {file}, with {size}"),
            data: data.name(),
            priors: vec![format!("the program's own{constants}")],
            ..About::default()
        };
        finish(job, fit.into_builder().draws(draws).build(), about)
    }

    /// The program with `data` as a [`LogDensity`], for any method's `fit_density`.
    pub fn density<'a>(&self, data: impl Into<Input<'a>>) -> Result<StanDensity> {
        self.load(&data.into(), &mut Reader::new(self.settings.monitor(), &Team::default()))
    }

    fn load(&self, data: &Input, reader: &mut Reader) -> Result<StanDensity> {
        let (json, seed) = (data::json(data, reader)?, self.settings.seed as u32);
        let loaded = vi_stan::load(&self.program, &json, seed, self.stanli.as_deref());
        let program = loaded.map_err(|error| match error {
            vi_stan::Error::MissingVariable(_) | vi_stan::Error::Data(_) => {
                Error::usage(format!("{} {error}", data.name()))
            }
            _ => Error::usage(error.to_string()),
        })?;
        let has_solver = names_a_solver(&std::fs::read(&self.program)?);
        let Some(init) = &self.init else { return StanDensity::new(program, None, has_solver) };
        let refused = |cause: &str| {
            let (name, cause) = (init.name(), cause.trim());
            Error::usage(format!(
                "cannot start from {name}: {cause}; give each parameter a possible value"
            ))
        };
        let start = program.unconstrain_json(&data::json(init, reader)?);
        let start = start.map_err(|cause| refused(&cause))?;
        let density = StanDensity::new(program, Some(start), has_solver)?;
        match density.has_density(&density.start()) {
            true => Ok(density),
            false => Err(refused(density.rejection().unwrap_or("the density is zero there"))),
        }
    }
}

/// In its source, or in the messages of a compiled library.
fn names_a_solver(file: &[u8]) -> bool {
    let text = String::from_utf8_lossy(file);
    SOLVERS.iter().any(|name| text.contains(name))
}

/// A fit that found no start says why in the program's own words.
fn explained(error: Error, density: &StanDensity) -> Error {
    if density.has_density(&density.start()) || !error.in_flags().contains("LogDensity::start") {
        return error;
    }
    let cause = density.rejection().unwrap_or("its log density or gradient is not finite");
    Error::failure(format!(
        "the program rejects every point that was tried: {cause}; correct it or its data, declare \
         each parameter's bounds, or give a start with `--init`"
    ))
}
