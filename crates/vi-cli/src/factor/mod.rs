//! `elbo factor`.

mod picture;
mod predictor;

use vi_core::guides::MeanField;
use vi_data::Table;
use vi_report::{Check, Misfit, Miss};
use vi_stats::{Matrix, Verdict};

pub use predictor::Predictor;
use predictor::{Holdout, Prior};

use crate::args::{Factor, FactorModel, spelling};
use crate::console::counted;
use crate::error::{Error, Result};
use crate::input::{Inputs, chosen_columns, fitted_columns, name_of};
use crate::job::Job;
use crate::memory;
use crate::saved::{self, About, Parts, Saved};
use crate::summary::Layout;
use crate::warnings;

pub fn run(args: &Factor) -> Result<()> {
    let (mut inputs, file) =
        (Inputs::new(&args.reading, &vi_stats::Team::default()), name_of(&args.data));
    let table = inputs.counts(&args.data, &args.format, &args.columns)?;
    let counts = require_counts(chosen_columns(&table, &args.columns)?, &table)?;
    drop(table);
    let missing = counts.values().iter().filter(|x| x.is_nan()).count();
    if !counts.values().iter().any(|&x| x > 0.0) {
        return Err(Error::usage(format!(
            "{file} has no count above 0, so there is nothing to factorise"
        )));
    }
    if missing > 0 {
        inputs.warn(format!("left out {} of {file}", counted(missing, "missing cell")));
    }
    if let Some(width) = args.image_width.filter(|&width| !counts.columns().is_multiple_of(width)) {
        let columns = counts.columns();
        return Err(Error::usage(format!(
            "`--image-width` is {width}; give a divisor of the {columns} columns"
        )));
    }
    let mut holdout = None;
    if let Some(path) = &args.fitting.holdout {
        let table = inputs.held_out_counts(path, &args.format, counts.names())?;
        let cells = require_counts(fitted_columns(&table, counts.names())?, &table)?;
        holdout = Some(
            Holdout::new(cells, &counts, args.fitting.seed)
                .map_err(|e| e.in_file(&name_of(path)))?,
        );
    }
    let mut job = Job::start("factor", args, &args.fitting, inputs)?;
    memory::fits::factors(args, &counts)?;
    job.summarising(args.k * (counts.rows() + counts.columns()));
    let is_earlier = !args.paper_priors && job.keeps_earlier_priors();
    let prior = if is_earlier { earlier_prior(args, &counts) } else { prior(args) };
    let predictor = Predictor { columns: counts.names().to_vec(), rank: args.k, prior };

    let fit =
        job.advi(MeanField, |advi, seed| predictor.model().seed(seed).fit_with(&counts, advi))?;
    let score = job.or_warn(holdout.map(|holdout| predictor.score(&fit, &holdout)).transpose());
    let check = job.or_warn(picture::check(&fit, &counts, args.fitting.seed).map(Some));
    let misfit = check.iter().filter(|_| fit.verdict() != Verdict::NotConverged);
    if let Some(warning) = misfit.into_iter().find_map(|check| misfit_of(check, args)) {
        job.warn(warning);
    }
    let mut parts = Parts { checks: Vec::from_iter(check), ..Parts::default() };
    if job.saves() {
        parts.picture = job.or_warn(picture::picture(&fit, &counts, args.image_width).map(Some));
    }
    parts.predictor = Some(saved::Predictor::Factorisation(predictor));
    let (rows, columns) = (counted(counts.rows(), "row"), counted(counts.columns(), "column"));
    let about = About {
        model: format!("{} factorisation of rank {}", spelling(&args.model), args.k),
        data: format!("{rows} and {columns} of {file}"),
        rows_used: counts.rows(),
        priors: describe(prior, args.k),
        ..About::default()
    };
    let themes = picture::themes(&fit, counts.names())?;
    let arrays = fit.draws().variables().iter().map(|variable| variable.name().into());
    let layout = Layout { folded: arrays.collect(), noun: "factor", themes };
    job.finish(Saved::new(fit, score, about, parts), &layout)
}

fn prior(args: &Factor) -> Prior {
    match (args.model, args.paper_priors) {
        (FactorModel::GammaPoisson, true) => Prior::GammaPoisson { rate: 1.0 },
        (FactorModel::GammaPoisson, false) => Prior::ScaledGammaPoisson,
        (FactorModel::DirichletExponential, true) => {
            Prior::DirichletExponential { concentration: 1000.0, rate: 0.1 }
        }
        (FactorModel::DirichletExponential, false) => Prior::ScaledDirichletExponential,
    }
}

/// The default of a checkpoint of format version 1: a cell's expected rate is the mean count.
fn earlier_prior(args: &Factor, counts: &Matrix) -> Prior {
    let present = || counts.values().iter().filter(|x| !x.is_nan());
    let mean = present().sum::<f64>() / present().count() as f64;
    match args.model {
        FactorModel::GammaPoisson => Prior::GammaPoisson { rate: (args.k as f64 / mean).sqrt() },
        FactorModel::DirichletExponential => {
            Prior::DirichletExponential { concentration: 1.0, rate: 1.0 / mean }
        }
    }
}

/// Counts that vary less than the simulations do are fitted well, and no other model here suits them.
fn misfit_of(check: &Check, args: &Factor) -> Option<String> {
    let is_missed =
        |misfit: &Misfit| matches!(misfit.miss, Miss::MoreSpread | Miss::MoreZeros | Miss::Extreme);
    let remedy = if args.paper_priors { warnings::WITHOUT_PAPER } else { "try a larger `-k`" };
    check.misfits().iter().any(is_missed).then(|| warnings::misfit(check, |_| remedy.into()))?
}

fn describe(prior: Prior, k: usize) -> Vec<String> {
    const ROW_SIZED: &str =
        "gamma of shape 0.5, whose mean is its row's total over the average row's";
    let [theta, beta] = match prior {
        Prior::ScaledGammaPoisson => [
            ROW_SIZED.into(),
            format!("gamma of shape 0.5, whose mean is 1/{k} of its column's mean"),
        ],
        Prior::ScaledDirichletExponential => [
            format!("dirichlet(0.5) in each row, times size ~ {ROW_SIZED}"),
            "exponential, whose mean is its column's mean".into(),
        ],
        Prior::GammaPoisson { rate } => {
            [format!("gamma(1, {rate}), increasing along each row"), format!("exponential({rate})")]
        }
        Prior::DirichletExponential { concentration, rate } => {
            [format!("dirichlet({concentration}) in each row"), format!("exponential({rate})")]
        }
    };
    vec![format!("theta ~ {theta}"), format!("beta ~ {beta}")]
}

/// The library would name a bad cell by its index, where a reader needs its line.
fn require_counts(cells: Matrix, table: &Table) -> Result<Matrix> {
    let is_bad = |x: &f64| !x.is_nan() && (*x < 0.0 || x.fract() != 0.0);
    let Some(at) = cells.values().iter().position(is_bad) else { return Ok(cells) };
    let (place, column) = (table.place(at / cells.columns()), &cells.names()[at % cells.columns()]);
    Err(Error::usage(format!(
        "{place}: `{column}` is {}, but `factor` needs counts: whole numbers, not negative; correct \
         it, leave the column out with `--columns`, or use `elbo mixture`",
        cells.values()[at]
    )))
}
