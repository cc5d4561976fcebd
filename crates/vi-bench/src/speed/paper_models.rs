//! The five models of Kucukelbir et al. (2015), at the sizes of `vi-bench papers`.

use serde_json::{Value, json};
use vi_core::prelude::*;
use vi_core::{Draws, Rng, Variable};
use vi_examples::simulated::SparseRegression;
use vi_examples::{Table, election88, faces, studies};
use vi_models::{ArdRegression, Factorisation, LogNormalMixture, Matrix, RegressionData};

use super::mixed;
use super::posteriors::as_fit;
use crate::Failure;

const FACTORS: usize = 10;
const COMPONENTS: usize = 10;

type Fitter = Box<dyn Fn(Advi) -> Result<Fit, Error>>;
type Renaming = Box<dyn Fn(Draws) -> Result<Draws, Failure>>;
type Scorer = Box<dyn Fn(&Fit) -> Result<f64, Error>>;

pub struct PaperModel {
    /// The name of the peers' model, and its data.
    pub program: &'static str,
    pub data: Value,
    /// The density, in the peers' coordinates.
    pub model: Model<'static>,
    /// Mean-field ADVI as the model's own `fit` or its study sets it.
    pub advi: Advi,
    pub fit: Fitter,
    /// The held-out log predictive.
    pub score: Scorer,
    /// Scores this close count as the same.
    pub tolerance: f64,
    renamed: Renaming,
}

impl PaperModel {
    pub fn score_peer(&self, draws: Draws) -> Result<f64, Failure> {
        // Draws that have overflowed are refused, which for a peer is only a bad score.
        Ok((self.score)(&as_fit((self.renamed)(draws)?)).unwrap_or(f64::NEG_INFINITY))
    }
}

type Loader = fn() -> Result<PaperModel, Failure>;

pub const ALL: [(&str, Loader); 5] = [
    ("ard", ard),
    ("election88", hierarchical_logistic),
    ("gamma_poisson", || {
        factorisation("gamma_poisson", Factorisation::gamma_poisson(FACTORS).paper_priors())
    }),
    ("dirichlet_exponential", || {
        factorisation(
            "dirichlet_exponential",
            Factorisation::dirichlet_exponential(FACTORS).paper_priors(),
        )
    }),
    ("log_normal_mixture", mixture),
];

pub fn nested(values: &[f64], columns: usize) -> Value {
    json!(Vec::from_iter(values.chunks_exact(columns)))
}

/// Both in the units of `train`, so that elbo's own standardising changes nothing.
pub fn standardised(train: &Matrix, test: &Matrix) -> Result<[Matrix; 2], Failure> {
    let moments = train.moments();
    let scaled = |rows: &Matrix| {
        let cells = rows.values().iter().zip(moments.iter().cycle());
        Matrix::new(cells.map(|(x, (mean, sd))| (x - mean) / sd).collect(), rows.columns())
    };
    Ok([scaled(train)?, scaled(test)?])
}

fn ard() -> Result<PaperModel, Failure> {
    const COLUMNS: usize = 250;
    let mut rng = Rng::new(0);
    let truth = SparseRegression::new(COLUMNS, &mut rng);
    // The response takes the place of the intercept's column.
    let mut table = |rows: usize| {
        let data = truth.rows(rows, &mut rng);
        let mut cells = data.matrix();
        cells
            .iter_mut()
            .step_by(COLUMNS + 1)
            .zip(&data.response().values)
            .for_each(|(cell, y)| *cell = *y);
        Matrix::new(cells, COLUMNS + 1)
    };
    let (raw_train, raw_test) = (table(10_000)?, table(1000)?);
    let (tables, log_unit) = (standardised(&raw_train, &raw_test)?, raw_train.moments()[0].1.ln());
    let x = Vec::from_iter(tables[0].values().chunks_exact(COLUMNS + 1).map(|row| &row[1..]));
    let [train, test] = tables.each_ref().map(|table| {
        let column = |at: usize| table.values()[at..].iter().step_by(COLUMNS + 1).copied();
        let data = RegressionData::new("y", column(0));
        (1..=COLUMNS).fold(data, |data, at| data.column(&format!("x{at}"), column(at)))
    });
    let names = Vec::from_iter(train.columns().iter().map(|column| column.name.clone()));
    let model = ArdRegression::new();
    Ok(PaperModel {
        program: "ard",
        data: json!({"rows": x.len(), "columns": COLUMNS, "x": x, "y": train.response().values}),
        model: model.model(&train)?,
        advi: Advi::new(MeanField),
        fit: Box::new(move |advi| model.fit_with(&train, advi)),
        score: Box::new(move |fit| Ok(model.log_predictive(fit, &test)?.mean() - log_unit)),
        tolerance: 0.01,
        renamed: Box::new(move |draws| {
            let (levels, weights) = (draws.column("level")?, draws.variable("weights")?);
            let each = levels.iter().zip(weights.values().chunks_exact(COLUMNS));
            let values = each.flat_map(|(level, weights)| [level].into_iter().chain(weights));
            let coefficients =
                Variable::new("coefficients", vec![COLUMNS + 1], values.copied().collect());
            let sigmas = draws.column("noise")?.into_iter().map(f64::sqrt).collect();
            let sigma = Variable::new("sigma", Vec::new(), sigmas);
            Ok(Draws::new(draws.count(), vec![coefficients.with_labels(names.clone()), sigma])?)
        }),
    })
}

fn hierarchical_logistic() -> Result<PaperModel, Failure> {
    let (polls, model) = (crate::regressions::polls()?, election88::model());
    let (train, data) = (polls.data()?, mixed::peer_data(&polls)?);
    let test = election88::data(&Table::shared("election88-test.csv")?)?;
    let named = train.clone();
    Ok(PaperModel {
        program: "mixed",
        model: mixed::peer_closure(&train, &data)?,
        data,
        advi: Advi::new(MeanField),
        fit: Box::new(move |advi| model.fit_with(&train, advi)),
        score: Box::new(move |fit| Ok(model.log_predictive(fit, &test)?.mean())),
        tolerance: 0.002,
        renamed: Box::new(move |draws| mixed::renamed(&draws, &named)),
    })
}

fn factorisation(program: &'static str, model: Factorisation) -> Result<PaperModel, Failure> {
    let (train, test) = Factorisation::hold_out(&faces::frey()?, 0.1, 0)?;
    let cells = |of: fn(f64) -> f64| {
        nested(&Vec::from_iter(train.values().iter().copied().map(of)), train.columns())
    };
    Ok(PaperModel {
        program,
        data: json!({
            "rows": train.rows(),
            "columns": train.columns(),
            "factors": FACTORS,
            "counts": cells(|count| if count.is_nan() { 0.0 } else { count }),
            "present": cells(|count| f64::from(!count.is_nan())),
        }),
        model: model.model(&train)?,
        advi: Advi::new(MeanField).in_stages(),
        fit: Box::new(move |advi| model.fit_with(&train, advi)),
        score: Box::new(move |fit| Ok(model.log_predictive(fit, &test)?.mean())),
        tolerance: 0.02,
        renamed: Box::new(Ok),
    })
}

fn mixture() -> Result<PaperModel, Failure> {
    let images = studies::corel()?;
    let every_tenth = |first: usize| images.select((first..images.rows()).step_by(10));
    let log_unit: f64 = every_tenth(0)?.moments().iter().map(|(_, sd)| sd.ln()).sum();
    let [train, test] = standardised(&every_tenth(0)?, &every_tenth(5)?)?;
    let model = LogNormalMixture::new(COMPONENTS).paper_priors();
    Ok(PaperModel {
        program: "log_normal_mixture",
        data: json!({
            "rows": train.rows(),
            "columns": train.columns(),
            "components": COMPONENTS,
            "points": nested(train.values(), train.columns()),
        }),
        model: model.model(&train)?,
        advi: Advi::new(MeanField).in_stages(),
        fit: Box::new(move |advi| model.fit_with(&train, advi)),
        score: Box::new(move |fit| Ok(model.log_predictive(fit, &test)?.mean() - log_unit)),
        tolerance: 0.25,
        renamed: Box::new(|draws| {
            let singular = |name: &str| {
                let variable = draws.variable(&format!("{name}s"))?;
                Ok(Variable::new(name, variable.shape().to_vec(), variable.values().to_vec()))
            };
            let variables = ["weight", "mean", "sd"].into_iter().map(singular);
            Ok(Draws::new(draws.count(), variables.collect::<Result<_, Failure>>()?)?)
        }),
    })
}
