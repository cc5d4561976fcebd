//! Hidden Markov models of 3 to 5 states on one thread, beside Stan's NUTS, which is also their
//! reference.

use serde_json::json;
use vi_core::{Auto, Rng, Verdict};

use super::contest::contest;
use super::cpu;
use super::posteriors::LIMIT;
use super::session::Session;
use super::stan::{Clock, Stan};
use super::table::figure;
use super::timing::{Runs, Trial};
use crate::estimate::{Estimate, estimates};
use crate::simulated::{DATA_SEED, HiddenMarkov};
use crate::{Failure, Score, Truth};

const TARGET: f64 = 10.0;
const HEADER: &[&str] = &[
    "model",
    "elbo",
    "reliable",
    "mean error",
    "sd error",
    "traced",
    "Stan NUTS",
    "its runs",
    "times elbo's",
];

/// The worst errors of our runs against Stan's first; infinite if it has none.
fn worst_score(ours: &Runs<Vec<Estimate>>, stan: &Runs<Vec<Estimate>>) -> Result<Score, Failure> {
    let reference = stan.accuracies.first().into_iter().flatten();
    // The sampler's own columns end so.
    let truth = Truth::from_summaries(reference.filter(|own| !own.name.ends_with("__")));
    let scores = ours.accuracies.iter().map(|summaries| truth.score_summaries(summaries));
    Ok(Score::worst(&scores.collect::<Result<Vec<_>, _>>()?))
}

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("Hidden Markov models, in CPU seconds on one thread", HEADER);
    for states in 3..=5 {
        let name = format!("hmm{states}");
        if !session.wants(&name) {
            continue;
        }
        let chain = HiddenMarkov::draw(states, &mut Rng::new(DATA_SEED));
        let data =
            json!({"states": states, "N": chain.y.len(), "y": chain.y, "centres": chain.centres});
        let (data, mut reliable) = (serde_json::to_vec(&data)?, 0);
        let (ours, [stan]) = contest(
            session,
            &name,
            &mut |seed| {
                let (seconds, fit) =
                    cpu::on_one_thread(|| chain.model().fit_with(Auto::new().seed(seed)))?;
                reliable += usize::from(fit.verdict() == Verdict::Reliable);
                Ok(Trial::Done(seconds, estimates(fit.draws())))
            },
            [("Stan NUTS", &mut |seed| {
                let stan = Stan::timed_by(Clock::Cpu, "hidden_markov", &data, &session.folder)?;
                stan.nuts(seed, LIMIT)?.scored(|draws| Ok(estimates(&draws)))
            })],
        )?;
        let (score, ratio) = (worst_score(&ours, &stan)?, stan.over(&ours));
        let traced = chain.model().log_joint()?.tracing().is_ok();
        table.row(&[
            name.clone(),
            ours.time_in(1.0),
            format!("{reliable} of {}", ours.count()),
            figure(score.mean_error),
            figure(score.sd_error),
            if traced { "yes" } else { "no" }.into(),
            stan.time_in(1.0),
            stan.count(),
            ratio.to_string(),
        ])?;
        let right = traced && score.matches() && reliable == ours.accuracies.len();
        let target = format!("{name}: traced, reliable and {TARGET} times Stan NUTS");
        session.target(&target, ratio.to_string(), right && ratio.value >= TARGET);
    }
    Ok(())
}
