//! The time and the error of the default fit against its size, in search of cliffs.

use vi_core::{Auto, Rng, Verdict};

use super::cpu;
use super::session::Session;
use super::size_plot::{self, Curve, Point};
use super::table::figure;
use super::timing::{Trial, alternate};
use crate::simulated::{BalancedNest, DATA_SEED};
use crate::{Failure, Score};

/// With a pair close about each of 200 parameters, 150 outer levels and 5,000 parameters.
const OUTER_LEVELS: [usize; 9] = [20, 60, 70, 140, 160, 500, 1600, 1750, 5000];
/// From one size to the next, the time for each parameter may grow this many times.
const STEEPEST: f64 = 2.0;
const HEADER: &[&str] =
    &["form", "outer levels", "parameters", "seconds", "mean error", "sd error", "reliable"];

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table = session.table("Against size, in CPU seconds on one thread", HEADER);
    let mut curves = Vec::new();
    for (position, name) in ["formula", "closure"].into_iter().enumerate() {
        if !session.wants(name) {
            continue;
        }
        let (mut points, mut right) = (Vec::new(), true);
        for levels in OUTER_LEVELS {
            let nest = BalancedNest::draw(levels, &mut Rng::new(DATA_SEED))?;
            let (case, mut reliable) = (&nest.cases()[position], 0);
            let [runs] = alternate([&mut |seed| {
                let (seconds, fit) = cpu::on_one_thread(|| (case.fitter)(&Auto::new().seed(seed)))?;
                reliable += usize::from(fit.verdict() == Verdict::Reliable);
                Ok(Trial::Done(seconds, case.truth.score(&fit)?))
            }])?;
            let score = Score::worst(&runs.accuracies);
            table.row(&[
                name.into(),
                levels.to_string(),
                nest.parameters().to_string(),
                runs.time_in(1.0),
                format!("{:.2}", score.mean_error),
                format!("{:.2}", score.sd_error),
                format!("{reliable} of {}", runs.count()),
            ])?;
            right &= score.matches() && reliable == runs.accuracies.len();
            points.push(Point { size: nest.parameters() as f64, seconds: runs.seconds(), score });
        }
        let each = |point: &Point| point.seconds / point.size;
        let steepest =
            points.windows(2).map(|two| each(&two[1]) / each(&two[0])).fold(0.0, f64::max);
        let target = format!(
            "{name}: matches reliably, and the time for a parameter rises at most {STEEPEST} times a step"
        );
        session.target(&target, figure(steepest), right && steepest <= STEEPEST);
        curves.push(Curve { name, points });
    }
    if curves.is_empty() {
        return Ok(());
    }
    size_plot::draw(&session.folder.join("time-and-error-against-size.svg"), &curves)
}
