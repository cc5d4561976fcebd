//! `vi-bench accuracy`: one row a model.

use std::collections::BTreeMap;

use vi_bench::{Case, Failure, formulas, hard, hidden, large, posteriors, regressions};
use vi_core::Method;
use vi_core::prelude::*;

use crate::recovery;

/// What each fit of a section must do, beyond never being wrong and called reliable.
#[derive(Clone, Copy, PartialEq)]
enum Demand {
    Nothing,
    Match,
    MatchReliably,
    MatchOrWarn,
}

type Loader = fn() -> Result<Vec<Case>, Failure>;

struct Section {
    title: &'static str,
    cases: &'static [Loader],
    method: fn(u64) -> Box<dyn Method>,
    seeds: u64,
    demand: Demand,
}

fn default_fit(seed: u64) -> Box<dyn Method> {
    Box::new(Auto::new().seed(seed))
}

const SECTIONS: [Section; 9] = [
    Section {
        title: "posteriors, repair off",
        cases: &[posteriors::cases],
        method: |seed| Box::new(Auto::new().seed(seed).repair(false)),
        seeds: 10,
        demand: Demand::Match,
    },
    Section {
        title: "posteriors, default fit",
        cases: &[posteriors::cases],
        method: default_fit,
        seeds: 3,
        demand: Demand::MatchReliably,
    },
    Section {
        title: "regressions through vi-models",
        cases: &[regressions::cases],
        method: default_fit,
        seeds: 5,
        demand: Demand::MatchReliably,
    },
    Section {
        title: "closures of the same",
        cases: &[regressions::closures],
        method: default_fit,
        seeds: 3,
        demand: Demand::MatchReliably,
    },
    Section {
        title: "slopes and families",
        cases: &[formulas::cases],
        method: default_fit,
        seeds: 5,
        demand: Demand::MatchReliably,
    },
    Section {
        title: "large posteriors",
        cases: &[large::cases],
        method: default_fit,
        seeds: 5,
        demand: Demand::MatchReliably,
    },
    Section {
        title: "the paper's ADVI",
        cases: &[posteriors::cases, regressions::cases],
        method: |seed| Box::new(Advi::paper().seed(seed)),
        seeds: 3,
        demand: Demand::Nothing,
    },
    Section {
        title: "the ascent in stages",
        cases: &[posteriors::cases],
        method: |seed| Box::new(Advi::new(FullRank).in_stages().max_iterations(20_000).seed(seed)),
        seeds: 1,
        demand: Demand::Nothing,
    },
    Section {
        title: "hard targets",
        cases: &[|| Ok(hard::cases())],
        method: default_fit,
        seeds: 10,
        demand: Demand::MatchOrWarn,
    },
];

/// Each distinct word with its count, the commonest first.
fn tally(words: impl Iterator<Item = String>) -> Vec<(String, usize)> {
    let mut counts = BTreeMap::new();
    words.for_each(|word| *counts.entry(word).or_insert(0) += 1);
    let mut counts: Vec<_> = counts.into_iter().collect();
    counts.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    counts
}

impl Section {
    /// Prints a row of the worst errors over the seeds, and returns how many fits fell short.
    fn report(&self, case: &Case) -> Result<usize, Failure> {
        let seeds = vi_bench::seeds(self.seeds)?;
        let runs = (0..seeds)
            .map(|seed| case.run(&*(self.method)(seed)))
            .collect::<Result<Vec<_>, _>>()?;
        let short = runs.iter().filter(|(fit, score)| {
            let reliable = fit.verdict() == Verdict::Reliable;
            let met = match self.demand {
                Demand::Nothing => true,
                Demand::Match => score.matches(),
                Demand::MatchReliably => score.matches() && reliable,
                Demand::MatchOrWarn => score.matches() || !reliable,
            };
            !met || (reliable && score.is_wrong())
        });
        let short = short.count();
        let worst = |error: fn(&vi_bench::Score) -> f64| match runs
            .iter()
            .map(|(_, score)| error(score))
            .fold(0.0, f64::max)
        {
            f64::INFINITY => "-".to_owned(),
            large if large >= 1000.0 => format!("{large:.0e}"),
            error => format!("{error:.2}"),
        };
        let verdicts = tally(runs.iter().map(|(fit, _)| fit.verdict().to_string()));
        let verdicts: Vec<String> =
            verdicts.iter().map(|(verdict, count)| format!("{count} {verdict}")).collect();
        let mut seconds: Vec<f64> = runs.iter().map(|(fit, _)| fit.seconds()).collect();
        println!(
            "{:<31}{:>7}{:>7}{:>6}/{:<2}{:>8.3}  {:<27}{}{}",
            case.name,
            worst(|score| score.mean_error),
            worst(|score| score.sd_error),
            runs.iter().filter(|(_, score)| score.matches()).count(),
            seeds,
            vi_stats::quantile(&mut seconds, 0.5),
            verdicts.join(", "),
            tally(runs.iter().map(|(fit, _)| fit.method().to_owned()))[0].0,
            if short > 0 { "  <- FAILED" } else { "" }
        );
        Ok(short)
    }
}

pub fn run(filter: &str) -> Result<(), Failure> {
    println!(
        "Errors are the worst over the seeds, seconds the median, and the method the commonest."
    );
    let (mut rows, mut failures) = (0, 0);
    for section in &SECTIONS {
        let cases = section.cases.iter().map(|load| load()).collect::<Result<Vec<_>, _>>()?;
        let cases = cases
            .iter()
            .flatten()
            .filter(|case| section.title.contains(filter) || case.name.contains(filter));
        for (position, case) in cases.enumerate() {
            if position == 0 {
                println!(
                    "\n{:<31}{:>7}{:>7}{:>9}{:>8}  {:<27}method",
                    section.title, "mean", "sd", "matches", "seconds", "verdicts"
                );
            }
            failures += section.report(case)?;
            rows += 1;
        }
    }
    let recovered = recovery::run(filter)?;
    failures += recovered.iter().filter(|&&met| !met).count();
    if rows + recovered.len() == 0 {
        return Err(format!("no section or model has `{filter}` in its name").into());
    }
    if failures > 0 {
        return Err(format!("{failures} results missed their target").into());
    }
    println!("\nEvery target was met.");
    Ok(())
}

/// `vi-bench hidden`: how often the checks miss mass that is hidden from them. It has no target.
pub fn hidden_mass() -> Result<(), Failure> {
    let count = vi_bench::seeds(100)?;
    println!("| Shape | Fits | `reliable` | Of those, matching | Wrong |\n|---|---|---|---|---|");
    for shape in hidden::Shape::ALL {
        let hidden::Tally { reliable, matching, wrong } = hidden::run(shape, count, &Auto::new())?;
        println!("| {shape:?} | {count} | {reliable} | {matching} | {wrong} |");
    }
    Ok(())
}
