//! The part of `vi-bench accuracy` that asks how often intervals hold the simulated truth.

use std::ops::RangeInclusive;

use vi_bench::simulated::{CLOSURES, DATA_SEED, FROM_THE_PRIOR, Recipe};
use vi_bench::{Failure, calibration, seeds};
use vi_core::Rng;
use vi_core::prelude::*;

const DATA_SETS: u64 = 200;
const CLOSURE_DATA_SETS: u64 = 3;
const COVERAGE: RangeInclusive<f64> = 0.85..=0.95;

/// The default fits of several data sets from one recipe.
#[derive(Default)]
struct Recovery {
    seconds: Vec<f64>,
    /// For each fit that is not reliable, its seed, verdict and reasons.
    complaints: Vec<String>,
    /// For each known variable, whether each interval held the truth, data set after data set.
    covered: Vec<(String, Vec<bool>)>,
}

impl Recovery {
    fn of(recipe: Recipe, data_sets: u64) -> Result<Self, Failure> {
        let (mut recovery, mut rng) = (Self::default(), Rng::new(DATA_SEED));
        for seed in 0..data_sets {
            let simulation = recipe(&mut rng.fork())?;
            let fit = simulation.fit(&Auto::new().seed(seed))?;
            recovery.seconds.push(fit.seconds());
            if fit.verdict() != Verdict::Reliable {
                let reasons = fit.reasons().join(" ");
                recovery.complaints.push(format!("seed {seed} is {}: {reasons}", fit.verdict()));
            }
            for (name, held) in simulation.covered(&fit)? {
                match recovery.covered.iter_mut().find(|(known, _)| *known == name) {
                    Some((_, all)) => all.extend(held),
                    None => recovery.covered.push((name, held)),
                }
            }
        }
        Ok(recovery)
    }

    fn reliable(&self) -> usize {
        self.seconds.len() - self.complaints.len()
    }

    fn median_seconds(&self) -> f64 {
        vi_stats::quantile(&mut self.seconds.clone(), 0.5)
    }

    fn print_complaints(&self) {
        self.complaints.iter().take(5).for_each(|complaint| println!("    {complaint}"));
    }
}

fn share(held: &[bool]) -> f64 {
    held.iter().filter(|&&held| held).count() as f64 / held.len() as f64
}

/// Ends a row, and returns `met`.
fn judge(row: String, met: bool) -> bool {
    println!("{row}{}", if met { "" } else { "  <- FAILED" });
    met
}

fn judge_coverage(name: &str, coverage: f64) -> bool {
    judge(format!("{name:<31}{:>6.1}%", 100.0 * coverage), COVERAGE.contains(&coverage))
}

fn small_calibration() -> Result<Vec<bool>, Failure> {
    let data_sets = seeds(DATA_SETS)?;
    let result = calibration::run(data_sets as usize)?;
    println!(
        "\nsmall calibration: {data_sets} data sets, {} fits reliable; coverage of 90% intervals",
        result.reliable
    );
    let rows = calibration::NAMES.iter().zip(result.coverage);
    Ok(rows.map(|(name, coverage)| judge_coverage(name, coverage)).collect())
}

fn large_calibration(name: &str, recipe: Recipe) -> Result<Vec<bool>, Failure> {
    let data_sets = seeds(DATA_SETS)?;
    let recovery = Recovery::of(recipe, data_sets)?;
    println!(
        "\nlarge calibration, {name}: {data_sets} data sets, {} fits reliable, {:.3} seconds \
         each; coverage of 90% intervals",
        recovery.reliable(),
        recovery.median_seconds()
    );
    recovery.print_complaints();
    Ok(recovery.covered.iter().map(|(name, held)| judge_coverage(name, share(held))).collect())
}

/// Pools all the effects. A scale has too few intervals here to be judged.
fn closure(name: &str, recipe: Recipe) -> Result<bool, Failure> {
    let data_sets = seeds(CLOSURE_DATA_SETS)?;
    let recovery = Recovery::of(recipe, data_sets)?;
    let effects = recovery.covered.iter().filter(|(_, held)| held.len() as u64 > data_sets);
    let coverage = share(&Vec::from_iter(effects.flat_map(|(_, held)| held).copied()));
    let row = format!(
        "{name:<31}{:>7.1}%{:>7}/{data_sets:<2}{:>8.3}",
        100.0 * coverage,
        recovery.reliable(),
        recovery.median_seconds()
    );
    let met = judge(row, recovery.complaints.is_empty() && COVERAGE.contains(&coverage));
    recovery.print_complaints();
    Ok(met)
}

/// Prints the rows that `filter` names, and returns whether each met its target.
pub fn run(filter: &str) -> Result<Vec<bool>, Failure> {
    let wanted = |title: &'static str| {
        move |(name, _): &(&str, Recipe)| title.contains(filter) || name.contains(filter)
    };
    let (mut results, title) = (Vec::new(), "other large models");
    for (position, (name, recipe)) in CLOSURES.into_iter().filter(wanted(title)).enumerate() {
        if position == 0 {
            println!("\n{title:<31}{:>8}{:>10}{:>8}", "covered", "reliable", "seconds");
        }
        results.push(closure(name, recipe)?);
    }
    if "small calibration".contains(filter) {
        results.extend(small_calibration()?);
    }
    for (name, recipe) in FROM_THE_PRIOR.into_iter().filter(wanted("large calibration")) {
        results.extend(large_calibration(name, recipe)?);
    }
    Ok(results)
}
