//! What a start from an earlier fit saves, after 5% more rows.

use vi_core::guides::Flow;
use vi_core::prelude::*;
use vi_core::stepwise::{BatchAndMatch, NaturalGradient, Steps};
use vi_core::{LaplaceApproximation, Method};
use vi_examples::contraception;

use super::session::Session;
use crate::Failure;

const HEADER: &[&str] = &["Method", "Cold gradients", "Warm", "Share", "Difference, in sds"];

/// The contraception survey's logistic regression in raw units, on all but every `skipped`th row.
fn survey(skipped: usize) -> Result<Model<'static>, Failure> {
    let table = contraception()?;
    let mut columns = vec![table.numbers("age")?, table.indicator("urban", "Y")?];
    for children in ["1", "2", "3+"] {
        columns.push(table.indicator("livch", children)?);
    }
    let used = table.indicator("use", "Y")?;
    let rows = Vec::from_iter((0..used.len()).filter(|row| (row + 1) % skipped != 0));
    let x = |&row: &usize| {
        Vec::from_iter([1.0].into_iter().chain(columns.iter().map(|column| column[row])))
    };
    let (x, y) = (
        Data::from(Vec::from_iter(rows.iter().map(x))),
        Data::from(Vec::from_iter(rows.iter().map(|&row| used[row]))),
    );
    Ok(Model::new(move |m| {
        let beta = m.sample_n("beta", 6, Normal::new(0.0, 10.0));
        m.rows(rows.len(), |rows| {
            m.observe("y", BernoulliLogit::new(rows.select(&x).times(&beta)), rows.select(&y))
        });
    }))
}

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("Warm starts after 5% more rows", HEADER);
    let (before, after) = (survey(21)?, survey(usize::MAX)?);
    let guide = CustomGuide::new(|g| {
        g.sample(
            "beta",
            Normal::new(g.param("mean", [0.0; 6]), g.param_in("sd", [0.1; 6], Support::Positive)),
        );
    });
    macro_rules! both_ways {
        ($($name:literal: $method:expr,)+) => {[$(
            ($name, &(|fit: Option<&Fit>| -> Box<dyn Method> {
                Box::new(fit.into_iter().fold($method, |method, fit| method.start_from(fit)))
            }) as &dyn Fn(Option<&Fit>) -> Box<dyn Method>),
        )+]};
    }
    let methods = both_ways! {
        "Default": Auto::new(),
        "Laplace": LaplaceApproximation::new(),
        "ADVI, mean-field": Advi::new(MeanField),
        "ADVI, full-rank": Advi::new(FullRank),
        "ADVI, flow": Advi::new(Flow::new()),
        "ADVI, minibatches": Advi::new(MeanField).batch_size(200),
        "A closure": Train::new(&guide),
        "Natural gradient": Steps::new(NaturalGradient::full_rank()),
        "Batch and match": Steps::new(BatchAndMatch::new()),
    };
    for (name, make) in methods {
        if !session.wants(name.rsplit(' ').next().unwrap_or(name)) {
            continue;
        }
        let counted = |earlier: Option<&Fit>| {
            let taken = after.gradients_taken();
            after.fit_with(&*make(earlier)).map(|fit| (after.gradients_taken() - taken, fit))
        };
        let earlier = before.fit_with(&*make(None))?;
        let ((cold, first), (warm, second)) = (counted(None)?, counted(Some(&earlier))?);
        let pairs = first.summaries().into_iter().zip(second.summaries());
        let gap = pairs
            .map(|(a, b)| ((a.mean - b.mean) / a.sd).abs().max((a.sd / b.sd).ln().abs()))
            .fold(0.0, f64::max);
        let share = warm as f64 / cold as f64;
        table.row(&[
            name.into(),
            cold.to_string(),
            warm.to_string(),
            format!("{share:.2}"),
            format!("{gap:.2}"),
        ])?;
        session.target(
            &format!("{name}: a third of the gradients"),
            format!("{share:.2}"),
            share <= 1.0 / 3.0 && gap < 0.25,
        );
    }
    Ok(())
}
