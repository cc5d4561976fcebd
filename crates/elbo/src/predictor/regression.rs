//! A fitted regression on rows, new or its own.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use vi_cavi::RegressionPosterior;
use vi_data::{Design, Table};
use vi_design::internal::SavedFamily;
use vi_design::{AnyFamily, Responses};
use vi_math::mean_and_sd;
use vi_models::{Glmm, RowDraws};
use vi_report::{Check, Picture};
use vi_stats::{Family, Fit, Marginal, RegressionData, Rng, Summary};

use crate::error::Result;
use crate::layout::Layout;
use crate::memory;
use crate::options::{PredictOptions, Quantity};
use crate::predictions::Predictions;
use crate::sampling::replicates;

const SUMMARIES: [&str; 4] = ["mean", "sd", "q2.5", "q97.5"];

#[derive(Serialize, Deserialize)]
pub struct Predictor {
    pub design: Design,
    /// For readers of the file; the design has it too.
    pub family: SavedFamily,
    /// If present, it predicts exactly, in place of the draws.
    pub closed_form: Option<RegressionPosterior>,
}

impl Predictor {
    /// What a reader must know if the response is computed.
    pub fn scale_note(&self) -> Option<String> {
        let [response, column] = self.design.computed_response()?;
        Some(format!("the predictions are on the scale of `{response}`, not of `{column}`"))
    }

    /// And if the rows lack their trials.
    pub fn trials_note(&self, table: &Table) -> Option<String> {
        let trials = self.design.lacking_trials(table)?;
        Some(format!("{} lacks the trials, `{trials}`, so each row has one", table.name()))
    }

    /// `above` rows of the file came before those of `table`.
    pub fn predict(
        &self,
        fit: &Fit,
        table: &Table,
        options: PredictOptions,
        above: usize,
    ) -> Result<Predictions> {
        let (rows, family) =
            (self.design.new_rows(table, options.population)?, self.design.family()?);
        let (data, columns) = (&rows.data, column_names(&family, options, fit.draws().count()));
        let values = match &self.closed_form {
            _ if rows.kept.is_empty() => Vec::new(),
            Some(posterior) if options == PredictOptions::default() => {
                posterior.predict(data)?.iter().flat_map(numbers).collect()
            }
            _ => {
                memory::predictions::regression(fit, data, false, columns.len())?;
                let model = Glmm::new(family.clone());
                let draws = match options.all_draws {
                    true => model.joint_row_draws(fit, data, options.population)?,
                    false => model.row_draws(fit, data, options.population)?,
                };
                let of_row =
                    |row: usize| cells(&family, &draws, row, options, above + rows.kept[row]);
                // Collected first, so that the error is that of the first bad row.
                let all: Vec<_> = (0..data.rows()).into_par_iter().map(of_row).collect();
                all.into_iter().collect::<Result<Vec<_>, _>>()?.concat()
            }
        };
        Ok(Predictions::new(columns, table.rows(), rows.kept, values))
    }

    pub fn score(&self, fit: &Fit, data: &RegressionData) -> Result<f64> {
        Ok(match &self.closed_form {
            Some(posterior) => posterior.score(data)?,
            None => {
                memory::predictions::regression(fit, data, true, 0)?;
                Glmm::new(self.design.family()?).score(fit, data)?
            }
        })
    }

    /// The values of responses drawn from the fit, as whole data sets.
    pub fn replicates(&self, fit: &Fit, data: &RegressionData, seed: u64) -> Result<Vec<Vec<f64>>> {
        let (family, mut rng) = (self.design.family()?, Rng::new(seed));
        if let Some(posterior) = &self.closed_form {
            return (0..replicates(data.rows()))
                .map(|_| Ok(posterior.replicate(data, &mut rng)?))
                .collect();
        }
        let draws = Glmm::new(family.clone()).posterior_predictive(&few(fit, data), data, seed)?;
        let sets = draws.variables().iter().flat_map(|site| site.values().chunks(data.rows()));
        Ok(sets.map(|set| set.iter().map(|&y| family.value(y)).collect()).collect())
    }

    /// Those beside the real ones. None where some are censored, and so cannot be set beside whole ones.
    pub fn check(&self, data: &RegressionData, replicated: &[Vec<f64>]) -> Result<Option<Check>> {
        let (family, name) = (self.design.family()?, &data.response().name);
        let observed = Vec::from_iter(data.response().values.iter().map(|&y| family.value(y)));
        Ok(Some(match family.responses() {
            Responses::Times if data.companions().contains(&0.0) => return Ok(None),
            Responses::Ordered | Responses::Categories => {
                let values = (0..family.levels().len()).map(|at| family.value(at as f64));
                Check::of_levels(
                    name,
                    &Vec::from_iter(family.levels().iter().cloned().zip(values)),
                    &observed,
                    replicated,
                )
            }
            _ if family.kernel() == Some(Family::Poisson) => {
                Check::of_counts(name, &observed, replicated)
            }
            _ => Check::new(name, &observed, replicated),
        }))
    }

    /// The responses against their predictions; or for times, the share that outlasts each.
    pub fn picture(
        &self,
        fit: &Fit,
        data: &RegressionData,
        replicated: &[Vec<f64>],
    ) -> Result<Picture> {
        let (family, response, few) = (self.design.family()?, data.response(), few(fit, data));
        let (name, y) = (&response.name, &response.values);
        if family.responses() == Responses::Times {
            return Ok(Picture::survival(name, y, &data.companions(), replicated));
        } else if let Some(posterior) = &self.closed_form {
            return Ok(Picture::fitted(
                name,
                &Vec::from_iter(posterior.predict(data)?.iter().map(|row| row.mean)),
                y,
            ));
        }
        let (draws, mut predicted, mut observed) =
            (Glmm::new(family.clone()).row_draws(&few, data, false)?, Vec::new(), Vec::new());
        for (row, &y) in y.iter().enumerate() {
            let outcomes = draws.expected(row)?;
            predicted.extend(outcomes.iter().map(|draws| mean_and_sd(draws).0));
            match outcomes.len() {
                1 => observed.push(family.value(y)),
                levels => observed.extend((0..levels).map(|level| f64::from(y == level as f64))),
            }
        }
        Ok(Picture::fitted(name, &predicted, &observed))
    }
}

fn numbers(marginal: &Marginal) -> [f64; 4] {
    [marginal.mean, marginal.sd, marginal.lower, marginal.upper]
}

/// Those of [`cells`], for a fit of this many `draws`.
fn column_names(family: &AnyFamily, options: PredictOptions, draws: usize) -> Vec<String> {
    let (is_of_categories, levels) =
        (family.responses() == Responses::Categories, family.levels().iter());
    let each = match options.all_draws {
        true => Vec::from_iter((1..=draws).map(|draw| format!("draw{draw}"))),
        false => SUMMARIES.map(String::from).into(),
    };
    let suffixes = match options.quantity {
        Quantity::Link => family.suffixes(),
        Quantity::Mean if is_of_categories => levels.map(|level| format!("[{level}]")).collect(),
        Quantity::Response if !options.all_draws => {
            let summaries = each.into_iter().filter(|_| !is_of_categories);
            return summaries.chain(levels.map(|level| format!("P[{level}]"))).collect();
        }
        Quantity::Mean | Quantity::Response => vec![String::new()],
    };
    suffixes
        .iter()
        .flat_map(|suffix| each.iter().map(move |name| format!("{name}{suffix}")))
        .collect()
}

/// One row's numbers. Its `place` in the file seeds its noise.
fn cells(
    family: &AnyFamily,
    draws: &RowDraws,
    row: usize,
    options: PredictOptions,
    place: usize,
) -> Result<Vec<f64>, vi_core::Error> {
    let outcomes = match options.quantity {
        Quantity::Link => draws.predictors(row)?,
        Quantity::Mean => draws.expected(row)?,
        Quantity::Response if options.all_draws => {
            vec![draws.responses(row, &mut Rng::new(place as u64))?]
        }
        Quantity::Response => {
            let mut cells = Vec::new();
            if family.responses() != Responses::Categories {
                cells.extend(numbers(&draws.marginal(row)?));
            }
            if family.responses().has_levels() {
                cells
                    .extend(draws.probabilities(row)?.iter().map(|chances| mean_and_sd(chances).0));
            }
            return Ok(cells);
        }
    };
    let summary = |draws: Vec<f64>| {
        let Summary { mean, sd, lower, upper, .. } = Summary::of("", draws);
        [mean, sd, lower, upper]
    };
    Ok(if options.all_draws {
        outcomes.concat()
    } else {
        outcomes.into_iter().flat_map(summary).collect()
    })
}

/// As many of the draws as a check of `data` can afford.
fn few(fit: &Fit, data: &RegressionData) -> Fit {
    Fit::builder("", fit.draws().thinned(replicates(data.rows())), 0.0).build()
}

/// It leaves out the effects of groups and the weights of smooths, which are the variables that have an sd.
pub fn layout(fit: &Fit) -> Layout {
    let names = fit.draws().variables().iter().map(|variable| variable.name().to_owned());
    let folded =
        names.filter(|name| fit.draws().variable(&format!("sd({name})")).is_ok()).collect();
    Layout { folded, ..Layout::default() }
}
