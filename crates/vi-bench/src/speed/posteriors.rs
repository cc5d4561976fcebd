//! The twelve posteriors, beside Stan's NUTS, Pathfinder and ADVI.

use vi_core::{Auto, Draws, Fit};

use super::contest::contest;
use super::plot::{self, Series};
use super::session::{Session, data_file};
use super::stan::Stan;
use super::table::{Table, figure};
use super::timing::{Bounded, Runs, Trial, median, timed};
use crate::{Case, Failure, Score};

/// A sampler is stopped after this many seconds.
pub const LIMIT: f64 = 200.0;
pub const HEADER: &[&str] = &[
    "model",
    "method",
    "seconds",
    "runs",
    "mean error",
    "sd error",
    "matches",
    "times elbo's",
    "compile seconds",
];
const METHODS: [&str; 4] = ["elbo", "Stan NUTS", "Stan Pathfinder", "Stan ADVI"];
/// Those on which Stan is quick, and a Gaussian is not enough.
const HELD_SINGLY: [&str; 2] = ["eight_schools", "garch"];

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("The twelve posteriors", HEADER);
    let mut series = METHODS.map(|name| Series { name, points: Vec::new() });
    let (mut over_nuts, mut over_pathfinder, mut matching) = (Vec::new(), Vec::new(), 0);
    for case in crate::posteriors::cases()? {
        if !session.wants(&case.name) {
            continue;
        }
        let data = std::fs::read(data_file(&format!("posteriors/{}.data.json", case.name)))?;
        let stan = Stan::new(&case.name, &data, &session.folder)?;
        let score = |draws| Ok(case.truth.score(&as_fit(draws))?);
        let (ours, [nuts, pathfinder, advi]) = contest(
            session,
            &case.name,
            &mut |seed| default_fit(&case, seed),
            [
                (METHODS[1], &mut |seed| stan.nuts(seed, LIMIT)?.scored(score)),
                (METHODS[2], &mut |seed| stan.pathfinder(seed, LIMIT)?.scored(score)),
                (METHODS[3], &mut |seed| stan.advi("", seed, LIMIT)?.scored(score)),
            ],
        )?;
        let all @ [ours, nuts, pathfinder, _] = [&ours, &nuts, &pathfinder, &advi];
        for (position, (runs, series)) in all.into_iter().zip(&mut series).enumerate() {
            let compile = if position == 0 { f64::NAN } else { stan.compile_seconds };
            report(&mut table, [&case.name, series.name], runs, ours, compile)?;
            series.points.extend(typical(runs).map(|score| (runs.seconds(), score)));
        }
        matching += usize::from(always_matches(ours));
        if HELD_SINGLY.contains(&case.name.as_str()) {
            let (target, ratio) = (format!("25 times Stan NUTS on {}", case.name), nuts.over(ours));
            session.target(&target, ratio.to_string(), always_matches(ours) && ratio.value >= 25.0);
        }
        over_nuts.push(nuts.over(ours));
        // Where every run of Pathfinder fails, it has no time to compare.
        over_pathfinder.extend(Some(pathfinder.over(ours)).filter(|ratio| !ratio.value.is_nan()));
    }
    if over_nuts.is_empty() {
        return Ok(());
    }
    plot::accuracy_against_time(&session.folder.join("accuracy-against-time.svg"), &series)?;
    let right = matching == over_nuts.len();
    session.target("every fit matches", format!("{matching} of {}", over_nuts.len()), right);
    let (mean, least) = (Bounded::geometric_mean(&over_nuts), Bounded::least(&over_nuts));
    let met = right && mean.value >= 200.0;
    session.overall_target("200 times Stan NUTS (geometric mean)", mean.to_string(), met);
    session.target("faster than Stan NUTS on each", least.to_string(), right && least.value > 1.0);
    let mean = Bounded::geometric_mean(&over_pathfinder);
    let met = right && mean.value >= 1.0;
    let found = format!("{mean}, over the {} that it fits", over_pathfinder.len());
    session.overall_target("as fast as Stan Pathfinder (geometric mean)", found, met);
    Ok(())
}

/// A peer's draws, in the form that elbo's scoring takes.
pub fn as_fit(draws: Draws) -> Fit {
    Fit::builder("a peer", draws, f64::NAN).build()
}

pub fn default_fit(case: &Case, seed: u64) -> Result<Trial<Score>, Failure> {
    let (seconds, fit) = timed(|| (case.fitter)(&Auto::new().seed(seed)))?;
    Ok(Trial::Done(seconds, case.truth.score(&fit)?))
}

pub fn always_matches(runs: &Runs<Score>) -> bool {
    runs.accuracies.iter().all(|score| score.matches())
}

/// The median of each error.
fn typical(runs: &Runs<Score>) -> Option<Score> {
    let of = |error: fn(&Score) -> f64| median(runs.accuracies.iter().map(error).collect());
    let score =
        Score { mean_error: of(|each| each.mean_error), sd_error: of(|each| each.sd_error) };
    (!runs.accuracies.is_empty()).then_some(score)
}

pub fn report(
    table: &mut Table,
    [model, method]: [&str; 2],
    runs: &Runs<Score>,
    ours: &Runs<Score>,
    compile_seconds: f64,
) -> Result<(), Failure> {
    let error =
        |error: f64| if error < 1e3 { format!("{error:.2}") } else { format!("{error:.0e}") };
    let errors = typical(runs).map(|score| [score.mean_error, score.sd_error].map(error));
    let [mean_error, sd_error] = errors.unwrap_or_else(|| ["-"; 2].map(String::from));
    let matches = runs.accuracies.iter().filter(|score| score.matches()).count();
    table.row(&[
        model.into(),
        method.into(),
        runs.time_in(1.0),
        runs.count(),
        mean_error,
        sd_error,
        format!("{matches} of {}", runs.accuracies.len()),
        runs.over(ours).to_string(),
        figure(compile_seconds),
    ])
}
