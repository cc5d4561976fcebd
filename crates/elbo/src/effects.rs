//! Average slopes and contrasts of a regression's expected value.

use std::fmt;
use std::io::{self, Write};

use vi_data::{Cells, Scenario};
use vi_design::Responses;
use vi_models::Glmm;
use vi_report::csv_text;
use vi_stats::{Draws, Summary, Team, Variable};

use crate::error::{Error, Result};
use crate::fitted::Fitted;
use crate::input::Input;
use crate::monitor::{Monitor, Silent};
use crate::predictions::number;
use crate::predictor::Predictor;
use crate::predictor::averages::weighted_sums;
use crate::reader::Reader;

/// The half-width of a slope's central difference: in the column's sds, and at most as a share of a value
/// that must stay positive.
const STEP: f64 = 1e-5;
const LARGEST_SHARE: f64 = 1e-3;

/// What [`Fitted::effects`] is asked.
#[derive(Clone, Debug)]
#[must_use]
pub struct Effect {
    column: String,
    by: Option<String>,
    weights: Option<String>,
    population: bool,
}

impl Effect {
    /// The slope of the expected value in this column, or for a factor each level's contrast with the
    /// baseline, averaged over the rows.
    pub fn of(column: &str) -> Self {
        Self { column: column.to_owned(), by: None, weights: None, population: false }
    }

    /// Averages apart over the rows of each value of this column.
    pub fn by(self, column: &str) -> Self {
        Self { by: Some(column.to_owned()), ..self }
    }

    /// Has each row count as many times as this column says.
    pub fn weights(self, column: &str) -> Self {
        Self { weights: Some(column.to_owned()), ..self }
    }

    /// Whether to leave the group effects out (no).
    pub fn population(self, population: bool) -> Self {
        Self { population, ..self }
    }
}

/// The posterior of some average slopes or contrasts, which prints as a table.
///
/// A slope has its column's name, and a contrast that of its coefficient, such as `urbanY`. Any category
/// follows in brackets, and then the value of [`by`](Effect::by): `age[parttime][region=north]`.
#[derive(Clone, Debug)]
pub struct Effects {
    draws: Draws,
    warnings: Vec<String>,
}

impl Effects {
    /// One for each term.
    pub fn summaries(&self) -> Vec<Summary> {
        self.draws.summaries()
    }

    /// The draws of each term, which belong with those of the fit.
    pub fn draws(&self) -> &Draws {
        &self.draws
    }

    /// What bears on the numbers, such as the fit's verdict or missing values.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Writes CSV: `term,mean,sd,q2.5,q97.5`.
    pub fn write_csv(&self, mut out: impl Write) -> io::Result<()> {
        let mut table = csv::Writer::from_writer(Vec::new());
        table.write_record(["term", "mean", "sd", "q2.5", "q97.5"])?;
        for Summary { name, mean, sd, lower, upper, .. } in self.summaries() {
            let numbers = [mean, sd, lower, upper].map(|value| number(&value));
            table.write_record([csv_text(&name).into_owned()].into_iter().chain(numbers))?;
        }
        out.write_all(&table.into_inner().map_err(|error| error.into_error())?)
    }
}

impl fmt::Display for Effects {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#}", self.draws)
    }
}

impl Fitted {
    /// How a regression's expected value changes with one column, on average over the rows of `data`.
    pub fn effects<'a>(&self, data: impl Into<Input<'a>>, effect: &Effect) -> Result<Effects> {
        self.effects_heard(data.into(), effect, &Silent)
    }

    /// The same, with warnings and notes to `monitor`. Not part of the stable API.
    #[doc(hidden)]
    pub fn effects_heard(
        &self,
        data: Input,
        effect: &Effect,
        monitor: &dyn Monitor,
    ) -> Result<Effects> {
        let predictor @ Predictor::Regression(model) = self.predictor()? else {
            return Err(Error::usage("only a regression has effects; give the fit of one"));
        };
        let mut reader = Reader::new(monitor, &Team::default());
        self.origin.iter().try_for_each(|path| reader.claim(path))?;
        self.warn_of_limits(predictor, &mut reader.log);
        let (table, family) = (reader.table(&data)?, model.design.family()?);
        model.trials_note(&table).iter().for_each(|note| reader.log.note(note));
        let Effect { column, by, weights, population } = effect;
        let scenario =
            model.design.scenario(&table, *population, by.as_deref(), weights.as_deref())?;
        reader.log.warn_of(&scenario.warnings);
        let (bins, shares) = bins(&scenario, table.name())?;
        let rows = Vec::from_iter(0..bins.len());
        crate::memory::predictions::effects(
            self,
            scenario.levels.len() * family.levels().len().max(1),
        )?;

        let sums = |cells: Cells, factors: &dyn Fn(usize) -> f64| {
            let data = scenario.with(&rows, column, &cells)?;
            let draws = Glmm::new(family.clone()).row_draws(self, &data, *population)?;
            let parts =
                Vec::from_iter(rows.iter().map(|&row| (bins[row], shares[row] * factors(row))));
            weighted_sums(&draws, &parts, scenario.levels.len().max(1))
                .map_err(|error| error.in_file(table.name()))
        };
        let (base, others) = match scenario.predictor(column)? {
            (Cells::Numbers(values), None) => {
                let steps = steps(values);
                let [below, above] = [-1.0, 1.0].map(|side| {
                    Vec::from_iter(values.iter().zip(&steps).map(|(x, step)| x + side * step))
                });
                let factors = |row: usize| 1.0 / (above[row] - below[row]);
                let [below, above] =
                    [&below, &above].map(|values| sums(Cells::Numbers(values.clone()), &factors));
                (below?, vec![(column.clone(), above?)])
            }
            (_, levels) => {
                let at = |level: &String| {
                    Ok((
                        format!("{column}{level}"),
                        sums(Cells::Labels(vec![level.clone(); rows.len()]), &|_| 1.0)?,
                    ))
                };
                let mut all =
                    levels.unwrap_or_default().iter().map(at).collect::<Result<Vec<_>>>()?;
                (all.remove(0).1, all)
            }
        };

        let categories =
            if family.responses() == Responses::Categories { family.levels() } else { &[] };
        let mut variables = Vec::new();
        for (term, bins) in others {
            for (bin, outcomes) in bins.into_iter().enumerate() {
                for (outcome, mut draws) in outcomes.into_iter().enumerate() {
                    vi_math::simd::add_scaled(&mut draws, -1.0, &base[bin][outcome]);
                    let category = String::from_iter(
                        categories.get(outcome).map(|level| format!("[{level}]")),
                    );
                    let among = String::from_iter(
                        by.iter().map(|by| format!("[{by}={}]", scenario.levels[bin])),
                    );
                    variables.push(Variable::new(
                        format!("{term}{category}{among}"),
                        Vec::new(),
                        draws,
                    ));
                }
            }
        }
        Ok(Effects {
            draws: Draws::new(self.draws().count(), variables)?,
            warnings: reader.log.warnings,
        })
    }
}

/// Each row's bin, and its share of that bin's weight.
fn bins(
    Scenario { labels, levels, weights, .. }: &Scenario,
    file: &str,
) -> Result<(Vec<usize>, Vec<f64>)> {
    let positions = std::collections::HashMap::<_, _>::from_iter(levels.iter().zip(0..));
    let bins = Vec::from_iter(
        (0..weights.len()).map(|row| labels.get(row).map_or(0, |label| positions[label])),
    );
    let mut totals = vec![0.0; levels.len().max(1)];
    bins.iter().zip(weights).for_each(|(&bin, weight)| totals[bin] += weight);
    if let Some(empty) = totals.iter().position(|&total| total == 0.0) {
        let among = String::from_iter(levels.get(empty).map(|level| format!(" for `{level}`")));
        return Err(Error::usage(format!(
            "the weights of {file} are all 0{among}; give some row a weight"
        )));
    }
    let shares = bins.iter().zip(weights).map(|(&bin, weight)| weight / totals[bin]).collect();
    Ok((bins, shares))
}

fn steps(values: &[f64]) -> Vec<f64> {
    let (mean, sd) = vi_math::mean_and_sd(values);
    // Rows that share one value have no spread to go by.
    let step = STEP
        * [sd, mean.abs(), 1.0].into_iter().find(|&size| size > 1e-9 * mean.abs()).unwrap_or(1.0);
    let are_positive = values.iter().all(|&x| x > 0.0);
    values.iter().map(|x| if are_positive { step.min(LARGEST_SHARE * x) } else { step }).collect()
}
