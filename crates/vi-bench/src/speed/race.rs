//! The time that each side needs to reach one held-out score.

use super::table::{Table, figure};
use super::timing::{Bounded, Trial, alternate};
use crate::Failure;

pub const HEADER: &[&str] = &[
    "model",
    "level",
    "method",
    "steps",
    "seconds",
    "runs",
    "score",
    "best score seen",
    "times elbo's",
    "compile seconds",
];
/// Once a peer has arrived, the others get this multiple of its time, or `SHORTEST_LIMIT` seconds.
const MARGIN: f64 = 2.0;
const SHORTEST_LIMIT: f64 = 3.0;
const BISECTIONS: usize = 2;
/// elbo's whole fit is wrong if a peer's score beats it by this many tolerances.
const WRONG: f64 = 5.0;

/// What a contender is asked to run.
#[derive(Clone, Copy)]
pub struct Leg {
    pub steps: usize,
    /// Whether it may go on from a shorter run, and add that one's time.
    pub resume: bool,
    /// The seconds after which it may give up.
    pub limit: f64,
}

#[derive(Clone, Copy)]
struct Point {
    steps: usize,
    seconds: f64,
    score: f64,
}

type Runner<'a> = Box<dyn FnMut(Leg) -> Result<Trial<f64>, Failure> + 'a>;

pub struct Contender<'a> {
    name: String,
    first_steps: usize,
    compile_seconds: f64,
    run: Runner<'a>,
    points: Vec<Point>,
    /// The longest that it ran.
    tried: f64,
}

impl<'a> Contender<'a> {
    pub fn new(
        name: &str,
        first_steps: usize,
        compile_seconds: f64,
        run: impl FnMut(Leg) -> Result<Trial<f64>, Failure> + 'a,
    ) -> Self {
        let (name, run) = (name.into(), Box::new(run));
        Self { name, first_steps, compile_seconds, run, points: Vec::new(), tried: 0.0 }
    }

    fn visit(&mut self, steps: usize, limit: f64) -> Result<Option<Point>, Failure> {
        let (seconds, point) = match (self.run)(Leg { steps, resume: true, limit })? {
            Trial::Done(seconds, score) => (seconds, Some(Point { steps, seconds, score })),
            Trial::Stopped(seconds) => (seconds, None),
            Trial::Failed => (0.0, None),
        };
        self.tried = self.tried.max(seconds);
        self.points.extend(point);
        Ok(point)
    }

    /// Doubles the steps until the score is `level` or the time is `limit`.
    fn climb(&mut self, level: f64, limit: f64) -> Result<(), Failure> {
        let mut steps = self.first_steps;
        while let Some(point) = self.visit(steps, 2.0 * limit)? {
            // A fit that stops by itself takes no longer with more steps.
            let is_still =
                self.points.iter().rev().nth(1).is_some_and(|last| last.score == point.score);
            if point.score >= level || point.seconds >= limit || is_still {
                break;
            }
            let growth = (1.1 * limit / point.seconds).clamp(1.25, 2.0);
            steps = (steps as f64 * growth).ceil() as usize;
        }
        Ok(())
    }

    fn arrival(&self, level: f64) -> Option<Point> {
        self.points
            .iter()
            .filter(|point| point.score >= level)
            .min_by_key(|point| point.steps)
            .copied()
    }

    /// Takes back most of what the last doubling overshot.
    fn refine(&mut self, level: f64) -> Result<(), Failure> {
        for _ in 0..BISECTIONS {
            let Some(Point { steps, seconds, .. }) = self.arrival(level) else { break };
            let fewer = self.points.iter().map(|point| point.steps).filter(|&fewer| fewer < steps);
            let middle = (fewer.max().unwrap_or(0) + steps).div_ceil(2);
            if middle < steps {
                self.visit(middle, 2.0 * seconds + 1.0)?;
            }
        }
        Ok(())
    }

    fn best(&self) -> f64 {
        self.points.iter().map(|point| point.score).fold(f64::NEG_INFINITY, f64::max)
    }
}

/// The position of the first to reach `level`, with its steps refined.
fn winner(side: &mut [Contender], level: f64) -> Result<Option<(usize, Point)>, Failure> {
    let first = |side: &[Contender]| {
        let arrivals =
            side.iter().enumerate().filter_map(|(at, each)| Some((at, each.arrival(level)?)));
        arrivals.min_by(|a, b| a.1.seconds.total_cmp(&b.1.seconds))
    };
    let Some((_, Point { seconds, .. })) = first(side) else { return Ok(None) };
    for contender in &mut *side {
        if contender.arrival(level).is_some_and(|point| point.seconds < MARGIN * seconds) {
            contender.refine(level)?;
        }
    }
    Ok(first(side))
}

pub struct Race<'a> {
    pub model: &'a str,
    /// The score of elbo's whole fit.
    pub converged: f64,
    /// Scores this close count as the same.
    pub tolerance: f64,
    /// The seconds that a contender gets.
    pub limit: f64,
}

impl Race<'_> {
    /// How many times as fast elbo is as the fastest peer, and whether its whole fit is right.
    ///
    /// The level is a tolerance below elbo's whole fit. If no peer gets there, it is a tolerance
    /// below the best that one did, so that both sides are still timed to one score.
    pub fn run(
        &self,
        table: &mut Table,
        ours: &mut [Contender],
        peers: &mut [Contender],
    ) -> Result<(Bounded, bool), Failure> {
        let (mut level, mut limit) = (self.converged - self.tolerance, self.limit);
        for peer in &mut *peers {
            peer.climb(level, limit)?;
            if let Some(point) = peer.arrival(level) {
                limit = limit.min((MARGIN * point.seconds).max(SHORTEST_LIMIT));
            }
        }
        let best = peers.iter().map(Contender::best).fold(f64::NEG_INFINITY, f64::max);
        if best < level {
            level = best - self.tolerance;
        }
        ours.iter_mut().try_for_each(|contender| contender.climb(level, self.limit))?;
        let (Some(our), Some(their)) = (winner(ours, level)?, winner(peers, level)?) else {
            return Err(format!("on {}, one side never scored {level}", self.model).into());
        };

        let leg = |point: Point| Leg { steps: point.steps, resume: false, limit: 4.0 * self.limit };
        let (our_run, their_run) = (&mut ours[our.0].run, &mut peers[their.0].run);
        let runs = alternate([&mut |_| our_run(leg(our.1)), &mut |_| their_run(leg(their.1))])?;
        let ratio = runs[1].over(&runs[0]);
        let sides =
            [(&*ours, our.0, &runs[0], self.converged), (&*peers, their.0, &runs[1], f64::MIN)];
        for (side, winner, repeats, whole) in sides {
            for (position, contender) in side.iter().enumerate() {
                let (arrival, won) = (contender.arrival(level), position == winner);
                let seconds = if won {
                    repeats.seconds()
                } else {
                    arrival.map_or(contender.tried, |point| point.seconds)
                };
                let shown =
                    |value: f64| Bounded { value, is_lower_bound: arrival.is_none() }.to_string();
                let score =
                    |score: f64| if score > f64::MIN { format!("{score:.4}") } else { "-".into() };
                table.row(&[
                    self.model.into(),
                    score(level),
                    contender.name.clone(),
                    arrival.map_or("-".into(), |point| point.steps.to_string()),
                    if seconds > 0.0 { shown(seconds) } else { "failed".into() },
                    if won { repeats.count() } else { "1".into() },
                    score(arrival.map_or(f64::MIN, |point| point.score)),
                    score(contender.best().max(if position == 0 { whole } else { f64::MIN })),
                    if seconds > 0.0 { shown(seconds / runs[0].seconds()) } else { "-".into() },
                    figure(contender.compile_seconds),
                ])?;
            }
        }
        Ok((ratio, self.converged >= best - WRONG * self.tolerance))
    }
}
