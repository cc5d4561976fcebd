//! The eleven regressions with slopes and further families on one thread, beside NUTS and a point estimate.

use serde_json::{Value, json};
use vi_core::{Auto, Draws, Variable, Verdict};
use vi_models::{AnyFamily, Prior, RegressionData};

use super::contest::contest;
use super::posteriors::{HEADER, as_fit, report};
use super::python::Python;
use super::session::Session;
use super::stan::{Clock, Stan};
use super::timing::{Bounded, Trial};
use super::{command, cpu};
use crate::formulas::Flags;
use crate::{Failure, Score};

const TIMES_NUTS: f64 = 50.0;
const TIMES_POINT_ESTIMATE: f64 = 3.0;
const LIMIT: f64 = 120.0;
/// In the order of `scripts/stan/formula.stan`, each with whether lme4 or glmmTMB has it.
const FAMILIES: [(&str, bool); 11] = [
    ("gaussian", true),
    ("student", true),
    ("logit", true),
    ("binomial", true),
    ("negative-binomial", true),
    ("zero-inflated-poisson", true),
    ("gamma", true),
    ("beta", true),
    ("weibull", false),
    ("ordinal", false),
    ("categorical", false),
];
const METHODS: [&str; 4] = ["elbo", "Stan NUTS", "NumPyro NUTS", "point estimate"];

/// The data of the peers' programs, which take an intercept and at most one group term.
fn peer_data(
    flags: &Flags,
    number: usize,
    family: &AnyFamily,
    data: &RegressionData,
) -> Result<Value, Failure> {
    let ([coefficient_sd, scale], groups, mut further) = (flags.widths()?, data.groups(), [1.0; 2]);
    for own in flags.named()? {
        further = match own.prior {
            Prior::Gamma(a, b) | Prior::Beta(a, b) => [a, b],
            Prior::Lkj(concentration) => [concentration; 2],
            other => return Err(format!("the peers' model has no {other:?}").into()),
        };
    }
    let of_rows = |of: &dyn Fn(usize) -> Vec<f64>| Vec::from_iter((0..data.rows()).map(of));
    Ok(json!({
        "family": number,
        "N": data.rows(),
        "columns": data.columns().len() - 1,
        "categories": family.levels().len(),
        "width": groups.len(),
        "levels": groups.first().map_or(0, |group| group.levels.len()),
        "x": of_rows(&|row| data.columns()[1..].iter().map(|column| column.values[row]).collect()),
        "z": Vec::from_iter(groups.iter().map(|group| Vec::from_iter((0..data.rows()).map(|row| group.entry(row))))),
        "level_of_row": Vec::from_iter((0..data.rows()).map(|row| groups.first().map_or(0, |group| group.codes[row] + 1))),
        "y": data.response().values,
        "companions": data.companions(),
        "coefficient_sd": coefficient_sd,
        "scale": scale,
        "further_prior": further,
    }))
}

/// Those of the elements of the peers' `reported`.
fn names(family: &AnyFamily, data: &RegressionData) -> Vec<String> {
    let (columns, groups) = (&data.columns()[usize::from(family.has_cuts())..], data.groups());
    let coefficients =
        |suffix: String| columns.iter().map(move |column| format!("{}{suffix}", column.name));
    let mut names = Vec::from_iter(family.suffixes().into_iter().flat_map(coefficients));
    names.extend(family.parameters().into_iter().map(|own| own.name));
    names.extend(groups.iter().map(|group| group.sd_name()));
    names.extend(groups.iter().skip(1).map(|slope| groups[0].correlation_name(slope)));
    names.extend(groups.iter().flat_map(|group| group.effect_names()));
    names
}

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("Slopes and families, in CPU seconds on one thread", HEADER);
    let (mut over_nuts, mut all_right) = (Vec::new(), true);
    for (name, flags) in Flags::all()? {
        if !session.wants(&name) {
            continue;
        }
        let (case, (family, rows), mut right) = (flags.case(&name)?, flags.rows()?, 0);
        let at = FAMILIES
            .iter()
            .position(|own| own.0 == family.name())
            .ok_or("the peers lack this family")?;
        let mut data = peer_data(&flags, at + 1, &family, &rows)?;
        let stan =
            Stan::timed_by(Clock::Cpu, "formula", &serde_json::to_vec(&data)?, &session.folder)?;
        // Stan's data may hold no text.
        data["name"] = family.name().into();
        let score = |draws: Draws| {
            let (all, names) =
                (draws.variable("reported")?.values().to_vec(), names(&family, &rows));
            let named = Variable::new("reported", vec![names.len()], all).with_labels(names);
            Ok(case.truth.score(&as_fit(Draws::new(draws.count(), vec![named])?))?)
        };
        let mut numpyro = None;
        let (ours, peers) = contest(
            session,
            &name,
            &mut |seed| {
                let (seconds, fit) = cpu::on_one_thread(|| (case.fitter)(&Auto::new().seed(seed)))?;
                let score = case.truth.score(&fit)?;
                right += usize::from(score.matches() && fit.verdict() == Verdict::Reliable);
                Ok(Trial::Done(seconds, score))
            },
            [
                (METHODS[1], &mut |seed| stan.nuts(seed, LIMIT)?.scored(score)),
                (METHODS[2], &mut |seed| {
                    let start = || {
                        Python::start(
                            ["one_core_peers", "NumPyro"],
                            json!({"program": "formula", "data": data}),
                        )
                    };
                    let peer = numpyro.take().map_or_else(start, Ok)?;
                    match numpyro.insert(peer).call_within_cpu(
                        LIMIT,
                        "run",
                        json!({"seed": seed}),
                    )? {
                        Some(reply) => {
                            Trial::Done(reply.seconds, reply.into_draws()?).scored(score)
                        }
                        None => Ok(Trial::Stopped(LIMIT)),
                    }
                }),
                (METHODS[3], &mut |_| {
                    let mut program =
                        command::point_estimate(&flags.formula, &flags.family, &flags.file()?)?;
                    let unscored = Score { mean_error: f64::NAN, sd_error: f64::NAN };
                    Ok(match FAMILIES[at].1.then(|| cpu::run(&mut program, LIMIT)).transpose()? {
                        Some(Trial::Done(_, (_, alone))) => {
                            Trial::Done(serde_json::from_slice(&alone)?, unscored)
                        }
                        _ => Trial::Failed,
                    })
                }),
            ],
        )?;
        for (method, runs) in METHODS.into_iter().zip([&ours].into_iter().chain(&peers)) {
            report(&mut table, [&name, method], runs, &ours, f64::NAN)?;
        }
        let ([by_stan, by_numpyro, by_point], is_right) =
            (peers.map(|runs| runs.over(&ours)), right == ours.accuracies.len());
        if FAMILIES[at].1 {
            let target = format!(
                "{name}: at most {TIMES_POINT_ESTIMATE} times the point estimate's fit alone"
            );
            let times = 1.0 / by_point.value;
            session.target(
                &target,
                format!("{times:.2}"),
                is_right && times <= TIMES_POINT_ESTIMATE,
            );
        }
        all_right &= is_right;
        over_nuts.push(Bounded::least(&[by_stan, by_numpyro]));
    }
    if !over_nuts.is_empty() {
        let (mean, target) = (
            Bounded::geometric_mean(&over_nuts),
            format!("{TIMES_NUTS} times the faster NUTS (geometric mean)"),
        );
        session.overall_target(&target, mean.to_string(), all_right && mean.value >= TIMES_NUTS);
    }
    Ok(())
}
