//! Sixteen chains in the guide's coordinates, warmed up and then run until they can be trusted.

use std::f64::consts::FRAC_PI_2;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use vi_math::lanes::{LANES, Lanes};
use vi_runtime::Rng;
use vi_stats::Draws;

use super::guide::Guide;
use super::mixture::Mixture;
use super::moves::{Block, Position, Tally, Tuning};
use super::posterior::Posterior;
use super::screening::worst_columns;
use crate::Error;
use crate::guides::{Gaussian, Transport};
use crate::inference::Budget;
use crate::inference::checks::mixing::{Chains, MAX_DIVERGENT};
use crate::inference::sampling::{Run, wanted_of};
use crate::inference::tuning::{CHAINS, DRAWS, MIN_EFFECTIVE, SLOW_AUTOCORRELATION};

/// The stretches of the warm-up, in transitions. The scores' proposal is refitted after the second. All
/// of these constants were chosen on the benchmark posteriors.
const WARM_UP: [usize; 3] = [10, 20, 8];
/// The first is repeated, at most this often, while the scores lie this many sds from the proposal.
const MAX_REPEATS: usize = 8;
const DRIFT: f64 = 0.7;
/// Below this chance, a second proposal is cheaper than the paths that it saves.
const POOR_ACCEPTANCE: f64 = 0.65;
/// The chances of acceptance that the paths' step and the scores' novelty are tuned to.
const PATH_ACCEPTANCE: f64 = 0.8;
const SCORE_ACCEPTANCE: f64 = 0.35;
/// The scores get a mixture as their proposal if they hold the chains this many times short of their length,
/// though proposals of this novelty are accepted.
const LONG_WAY: f64 = 1.5;
const BOLD: f64 = 0.6;
/// Where the density is not concave it tends to have curved ridges, which want longer paths and finer steps.
const RIDGE_PATH: f64 = 2.4;
const RIDGE_ACCEPTANCE: f64 = 0.9;
const RIDGE_FINE_SHARE: f64 = 0.1;
/// The median or the interquartile range of the chains' noise, in the guide's sds, beyond which they
/// have run away. Along a level direction they diffuse four times as far in a round.
const RUNAWAY: f64 = 6.0;
/// What the step is multiplied by after divergences. A round that has had too many for its length begins
/// again at once, at most this often.
const CAUTION: f64 = 0.6;
const MAX_FALSE_STARTS: usize = 3;
/// Evaluations of all the chains, at an effort of 1: about 20 times what a good guide takes.
const MAX_CALLS: f64 = 24_000.0;
/// Beyond this many numbers (1 GB), only every second state is kept, and so on.
const MAX_NUMBERS: usize = 1 << 27;
/// A checkpoint holds no more than this many (256 MB); a resumed fit makes the later ones again.
const MAX_SAVED_NUMBERS: usize = 1 << 25;

/// How many draws a fit of this `dimension` summarises, when it is to keep `kept`. The checks want
/// twice the effective size that they ask for.
pub(crate) fn draws_to_check(kept: usize, dimension: usize) -> usize {
    kept.max((MAX_NUMBERS / dimension).clamp(2 * MIN_EFFECTIVE as usize, DRAWS))
}

/// What the chains gave.
pub(super) struct Sampled {
    /// Equally weighted.
    pub points: Vec<f64>,
    /// Those of the points, if they have been made.
    pub draws: Option<Draws>,
    /// The mixing of the `columns` that mixed worst.
    pub chains: Chains,
    pub columns: Vec<usize>,
    /// A coordinate along which the chains have left the guide far behind.
    pub runaway: Option<usize>,
    /// Whether the effort that was allowed ran out.
    pub is_cut_short: bool,
}

pub(super) enum Ended {
    Sampled(Box<Sampled>),
    /// The warm-up found the governing coordinates here, away from the guide's.
    Drifted(Vec<f64>),
    /// The guide's draws have no density, or the caller stopped the fit.
    Empty,
}

#[derive(Serialize, Deserialize)]
struct Course {
    tuning: Tuning,
    /// The stretch of the warm-up, or after that the number of stretches.
    stretch: usize,
    /// Transitions, of the stretch or since the warm-up.
    done: usize,
    length: usize,
    /// What the step is multiplied by after a warm-up, once paths have diverged.
    caution: f64,
    rounds: usize,
    repeats: usize,
    false_starts: usize,
    /// The sum over this stretch of the scores' chance of acceptance.
    accepted: f64,
    calls: usize,
    /// Since the last refit.
    scores: Vec<f64>,
    /// One transition in this many is kept.
    stride: usize,
    run: Run,
}

pub(super) struct Sampler<'a> {
    pub posterior: Posterior<'a>,
    pub guide: &'a Guide,
    /// The draws that are wanted.
    pub count: usize,
    /// Whether more rounds could change the verdict.
    pub persists: bool,
    /// Whether the guide would be fitted again, if the chains drifted from it.
    pub may_move: bool,
}

impl Sampler<'_> {
    pub fn run(&self, budget: &mut Budget, rng: &mut Rng) -> Result<Ended, Error> {
        let (stage, saved) = budget.stage();
        let Some((mut course, positions)) = saved.or(self.begin(rng)?) else {
            return Ok(Ended::Empty);
        };
        let mut blocks = self.blocks(&course.tuning, positions)?;
        let (limit, began) =
            ((MAX_CALLS * budget.effort()) as usize, (budget.seconds(), course.calls));
        loop {
            self.transition(&mut course, &mut blocks)?;
            let (calls, is_warm) = (course.calls_in_transition(), course.stretch == WARM_UP.len());
            let warming: usize = WARM_UP[course.stretch..].iter().skip(1).sum();
            let ahead = if is_warm { 0 } else { warming + self.transitions() };
            let left = ((course.length - course.done + ahead) * calls)
                .min(limit.saturating_sub(course.calls));
            let pace = (budget.seconds() - began.0) / (course.calls - began.1) as f64;
            budget.announce(
                if is_warm { "sampling" } else { "warming up" },
                Some(left as f64 * pace),
            );
            budget.count_transition();
            if budget.is_interrupted() {
                return Ok(Ended::Empty);
            }
            // Even a capped fit has enough states to be judged.
            let is_cut_short = course.calls >= limit && course.run.values.len() >= 16 * CHAINS;
            if !is_warm && course.done == course.length {
                course.end_stretch(self.transitions(), self.guide.dimension());
                if course.stretch == 1 && self.may_move && course.repeats == 0 {
                    course.tuning.proposals = 1;
                } else if course.stretch == 1 && self.may_move {
                    return Ok(Ended::Drifted(
                        self.guide.governing.point(&course.tuning.scores.shift).0,
                    ));
                }
            } else if is_warm && self.persists && course.is_false_start(limit) {
                (course.done, course.false_starts) = (0, course.false_starts + 1);
                (course.caution, course.tuning.step) =
                    (CAUTION * course.caution, CAUTION * course.tuning.step);
                course.run.clear();
            } else if is_warm && (course.done == course.length || is_cut_short) {
                let was_fresh = course.tuning.is_fresh;
                if let Some(sampled) = self.judge(&mut course, &blocks, is_cut_short, limit)? {
                    return Ok(Ended::Sampled(Box::new(sampled)));
                } else if was_fresh != course.tuning.is_fresh {
                    blocks =
                        self.blocks(&course.tuning, blocks.iter().map(Block::position).collect())?;
                }
            }
            if course.run.points.len() <= MAX_SAVED_NUMBERS {
                budget.offer_lazily(&stage, || {
                    (&course, Vec::from_iter(blocks.iter().map(Block::position)))
                });
            }
        }
    }

    /// Those of a first round, of which a large model keeps only some.
    fn transitions(&self) -> usize {
        let kept = self.count.div_ceil(CHAINS);
        kept * self.stride()
    }

    fn stride(&self) -> usize {
        DRAWS.div_ceil(self.count)
    }

    fn begin(&self, rng: &mut Rng) -> Result<Option<(Course, Vec<Position>)>, Error> {
        let (guide, order) = (self.guide, self.guide.governing.mode.len());
        let tuning = Tuning {
            scores: Gaussian::standard(order).into_lower(),
            mixture: None,
            novelty: 1.0,
            proposals: if guide.conditional.responses.is_empty() { 1 } else { 3 },
            is_fresh: guide.is_exact,
            // The error of a path grows with the misfit, and with the square of the step.
            step: (1.2 / guide.misfit.sqrt()).clamp(0.05, FRAC_PI_2),
            path: if guide.is_concave { FRAC_PI_2 } else { RIDGE_PATH },
            fine_share: if guide.is_concave { 0.0 } else { RIDGE_FINE_SHARE },
        };
        for width in [1.0, 0.3, 0.01] {
            let positions = (0..CHAINS / LANES).map(|_| Position::new(guide, width, rng.fork()));
            let blocks = self.blocks(&tuning, positions.collect())?;
            if blocks.iter().flat_map(|block| block.values().0).all(f64::is_finite) {
                let (scores, run) = Default::default();
                let (length, stride) = (WARM_UP[0], self.stride());
                let course = Course {
                    tuning,
                    stretch: 0,
                    done: 0,
                    length,
                    caution: 1.0,
                    rounds: 0,
                    repeats: 0,
                    false_starts: 0,
                    accepted: 0.0,
                    calls: 0,
                    scores,
                    stride,
                    run,
                };
                return Ok(Some((course, blocks.iter().map(Block::position).collect())));
            }
        }
        Ok(None)
    }

    fn blocks(&self, tuning: &Tuning, positions: Vec<Position>) -> Result<Vec<Block>, Error> {
        positions.into_iter().map(|at| Block::new(self.posterior, self.guide, tuning, at)).collect()
    }

    fn transition(&self, course: &mut Course, blocks: &mut [Block]) -> Result<(), Error> {
        let moved = blocks
            .par_iter_mut()
            .map(|block| block.transition(self.posterior, self.guide, &course.tuning));
        let tallies = moved.collect::<Vec<_>>().into_iter().collect::<Result<Vec<Tally>, _>>()?;
        course.calls += course.calls_in_transition();
        course.done += 1;
        blocks.iter().for_each(|block| course.scores.extend(&block.scores));
        if course.stretch < WARM_UP.len() {
            course.adapt(
                &tallies,
                if self.guide.is_concave { PATH_ACCEPTANCE } else { RIDGE_ACCEPTANCE },
            );
            return Ok(());
        }
        let run = &mut course.run;
        run.divergences += tallies.iter().map(|tally| tally.divergences).sum::<usize>();
        if course.done.is_multiple_of(course.stride) {
            let (first, size) = (run.points.len(), LANES * self.guide.dimension());
            run.points.resize(first + blocks.len() * size, 0.0);
            let pairs = run.points[first..].par_chunks_mut(size).zip(&*blocks);
            pairs.for_each(|(rows, block)| Lanes::to_rows(block.points(), rows));
            run.values.extend(blocks.iter().flat_map(|block| block.values().0));
        }
        Ok(())
    }

    /// The states alone can hide one: where the mean moves far with the governing coordinates, it swamps a
    /// noise that is wandering off along a level direction.
    fn runaway(&self, blocks: &[Block]) -> Option<usize> {
        let is_far = |&(position, _): &(usize, &u32)| {
            let mut noises =
                Vec::from_iter(blocks.iter().flat_map(|block| block.noise()[position].0));
            let [lower, median, upper] = vi_math::quantiles(&mut noises, [0.25, 0.5, 0.75]);
            (upper - lower).max(median.abs()) > RUNAWAY
        };
        let mut coordinates = self.guide.conditional.pattern().coordinates().iter().enumerate();
        coordinates.find(is_far).map(|(_, &at)| at as usize)
    }

    /// The result, or None if the `course` is now set to go on.
    fn judge(
        &self,
        course: &mut Course,
        blocks: &[Block],
        is_cut_short: bool,
        limit: usize,
    ) -> Result<Option<Sampled>, Error> {
        let (dimension, run) = (self.guide.dimension(), &course.run);
        let columns = worst_columns(&run.points, dimension, self.posterior.structure.governing());
        let chosen = run.points.chunks(dimension).flat_map(|row| columns.iter().map(|&at| row[at]));
        let divergences = run.divergences.div_ceil(course.stride);
        let mut chains = Chains::new(
            Run {
                points: chosen.collect(),
                values: run.values.clone(),
                divergences,
                beyond_limits: 0,
            },
            columns.len(),
        );
        if chains.lack_only_sds() {
            // A tail that a governing scale gives is no excursion of the chains, as it is none once recentred.
            chains.judge_sds_by(self.guide.standardised(&run.points, &columns));
        }
        let time = chains.autocorrelation_time() * course.stride as f64;
        let (mut growth, mut draws) = (chains.length_needed(MIN_EFFECTIVE), None);
        if growth <= 1.0 {
            let all = self.posterior.target.constrain(&run.points)?;
            growth = chains.length_needed(wanted_of(&all));
            draws = Some(all).filter(|all| all.count() == self.count);
        }

        let is_sound = chains.mixed() && !chains.diverged();
        let is_hopeless = !self.persists || (course.rounds > 0 && chains.r_hat.0 > 1.5);
        if (is_sound && growth <= 1.0) || is_cut_short || is_hopeless || course.rounds == 6 {
            let points =
                spread_evenly(std::mem::take(&mut course.run.points), dimension, self.count);
            return Ok(Some(Sampled {
                points,
                draws,
                chains,
                columns,
                runaway: self.runaway(blocks),
                is_cut_short,
            }));
        }
        let are_scores_slowest =
            self.posterior.structure.governing().contains(&columns[chains.slowest()]);
        if are_scores_slowest && growth > LONG_WAY && course.tuning.novelty > BOLD {
            course.refit(time.min(20.0));
            let Course { tuning, scores, .. } = course;
            let effective = (scores.len() / tuning.scores.dimension()) as f64 / time.min(4.0);
            tuning.mixture = Some(Mixture::fitted(&tuning.scores, scores, effective));
        }
        if !chains.diverged() && (time <= 1.5 * SLOW_AUTOCORRELATION || course.rounds >= 2) {
            course.lengthen((1.1 * growth).clamp(1.2, 2.0), dimension, self.count);
        } else if course.calls + course.calls_in_transition() * self.transitions() > limit {
            // Too little effort is left for a new round to be judged.
            course.lengthen(2.0, dimension, self.count);
        } else {
            course.retune(&chains, are_scores_slowest, time);
        }
        Ok(None)
    }
}

impl Course {
    fn calls_in_transition(&self) -> usize {
        self.tuning.proposals + self.tuning.steps()
    }

    /// Whether the round is sure to fail for its divergences, and there is effort left for a finer one.
    fn is_false_start(&self, limit: usize) -> bool {
        self.run.divergences as f64 > MAX_DIVERGENT * (self.length * CHAINS) as f64
            && self.false_starts < MAX_FALSE_STARTS
            && self.calls + 2 * self.length * self.calls_in_transition() <= limit
    }

    /// `wanted` is the paths' chance of acceptance.
    fn adapt(&mut self, tallies: &[Tally], wanted: f64) {
        let mean =
            |of: fn(&Tally) -> f64| tallies.iter().map(of).sum::<f64>() / tallies.len() as f64;
        let rate = 1.5 / (1.0 + self.stretch as f64 + 0.2 * self.done as f64).sqrt();
        self.accepted += mean(|tally| tally.of_scores);
        let Tuning { step, novelty, is_fresh, mixture, .. } = &mut self.tuning;
        if mixture.is_none() {
            *novelty = (*novelty
                * (rate * (mean(|tally| tally.of_scores) - SCORE_ACCEPTANCE)).exp())
            .min(1.0);
        }
        if !*is_fresh {
            *step = (*step
                * (rate * (mean(|tally| tally.of_paths) - wanted) * (1.0 - PATH_ACCEPTANCE)
                    / (1.0 - wanted))
                    .max(-1.0)
                    .exp())
            .min(FRAC_PI_2);
        }
    }

    /// Ends one of the warm-up. The first round has this many `transitions`.
    fn end_stretch(&mut self, transitions: usize, dimension: usize) {
        let acceptance = std::mem::take(&mut self.accepted) / self.done as f64;
        let is_repeated = self.stretch == 0 && self.repeats < MAX_REPEATS && self.follow_drift();
        if self.stretch == 1 {
            self.refit(4.0);
        } else if self.stretch == 2 && acceptance < POOR_ACCEPTANCE && !self.tuning.is_fresh {
            self.tuning.proposals = self.tuning.proposals.max(2);
        }
        self.scores.clear();
        self.repeats += usize::from(is_repeated);
        (self.stretch, self.done) = (self.stretch + usize::from(!is_repeated), 0);
        self.length = WARM_UP.get(self.stretch).copied().unwrap_or(transitions);
        if self.stretch == WARM_UP.len() {
            self.tuning.step *= self.caution;
            self.run.points.reserve_exact(transitions / self.stride * CHAINS * dimension);
        }
    }

    /// Moves the proposal to the later scores, and says so, if they lie far from it. The mode of a
    /// Gaussian's ELBO is too low in an sd whose levels have few binary rows.
    fn follow_drift(&mut self) -> bool {
        let (proposal, later) = (&mut self.tuning.scores, &self.scores[self.scores.len() / 2..]);
        let mean = |at: usize| {
            vi_math::mean_and_sd(&Vec::from_iter(
                later[at..].iter().step_by(proposal.dimension()).copied(),
            ))
            .0
        };
        let means = Vec::from_iter((0..proposal.dimension()).map(mean));
        let has_drifted =
            means.iter().zip(&proposal.shift).any(|(mean, shift)| (mean - shift).abs() > DRIFT);
        if has_drifted {
            proposal.shift = means;
        }
        has_drifted
    }

    /// Gives the proposal the moments of the scores, of which one in `time` counts as independent.
    fn refit(&mut self, time: f64) {
        let Some(count) = self.scores.len().checked_div(self.tuning.scores.dimension()) else {
            return;
        };
        let weights = vec![1.0 / count as f64; count];
        if let Some(gaussian) =
            self.tuning.scores.refitted(&self.scores, &weights, count as f64 / time)
        {
            self.tuning.scores = gaussian;
        }
    }

    /// Has the round run on, and thins it if it would hold too many numbers.
    fn lengthen(&mut self, growth: f64, dimension: usize, count: usize) {
        self.length = ((self.length as f64 * growth) as usize).next_multiple_of(2 * self.stride);
        let mut states = self.length / self.stride * CHAINS;
        if states * dimension > MAX_NUMBERS && states > count + count / 2 {
            self.length = self.length.max(2 * self.stride * count.div_ceil(CHAINS));
            for (all, width) in
                [(&mut self.run.points, CHAINS * dimension), (&mut self.run.values, CHAINS)]
            {
                let kept = all.len() / width / 2;
                (0..kept).for_each(|at| {
                    all.copy_within((2 * at + 1) * width..(2 * at + 2) * width, at * width)
                });
                all.truncate(kept * width);
            }
            self.stride *= 2;
            states = self.length / self.stride * CHAINS;
        }
        self.run.points.reserve_exact(states * dimension - self.run.points.len());
    }

    /// Begins a new round, with a remedy for what the last one showed.
    fn retune(&mut self, chains: &Chains, are_scores_slowest: bool, time: f64) {
        self.refit(time.min(20.0));
        if chains.diverged() {
            self.caution *= CAUTION;
        } else if are_scores_slowest {
            self.tuning.proposals = 2 * self.tuning.proposals + 1;
        } else {
            (self.tuning.path, self.caution) = (1.5 * self.tuning.path, 0.8 * self.caution);
        }
        self.tuning.is_fresh &= are_scores_slowest && self.rounds == 0;
        self.scores.clear();
        (self.rounds, self.stretch, self.done, self.length) = (self.rounds + 1, 1, 0, WARM_UP[1]);
        self.run = Run::default();
    }
}

/// At most `count` of the states, spread evenly over the transitions, in place.
fn spread_evenly(mut points: Vec<f64>, dimension: usize, count: usize) -> Vec<f64> {
    let (width, wanted) = (CHAINS * dimension, count.div_ceil(CHAINS));
    let transitions = points.len() / width;
    if transitions > wanted {
        for (to, from) in (0..wanted).map(|at| (at * width, at * transitions / wanted * width)) {
            points.copy_within(from..from + width, to);
        }
    }
    points.truncate(count * dimension);
    points.shrink_to_fit();
    points
}
