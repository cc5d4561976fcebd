//! The two moves of eight chains in the guide's coordinates. Each leaves the exact posterior as it is.
//!
//! The governing scores take a Metropolis step that carries the latent coordinates along, by keeping
//! their noise (Knorr-Held and Rue, 2002). The noise takes a Hamiltonian path whose Gaussian part is a
//! rotation, so that steps are spent only on what the guide misses (Shahbaba, Lan, Johnson and Neal, 2014).
//! Neither needs the gradient of a factorisation.

use std::f64::consts::FRAC_PI_2;

use serde::{Deserialize, Serialize};
use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::{add_scaled, dot, vectorized};
use vi_runtime::Rng;

use super::bend::{self, Slopes};
use super::conditional::{Draw, fill_with_normals, half_square};
use super::guide::{Guide, mean};
use super::mixture::Mixture;
use super::posterior::Posterior;
use crate::Error;
use crate::guides::Gaussian;
use crate::inference::tuning::{DIVERGENT_ENERGY, MAX_LEAPFROGS};

/// The degrees of freedom of the scores' proposal, whose tails must outlast the posterior's. Chosen.
const PROPOSAL_DF: usize = 12;
/// Each chain's step is the common one times a fresh factor within this of 1.
const JITTER: f64 = 0.3;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Tuning {
    /// Where the chains have found the scores to lie.
    pub scores: Gaussian,
    /// If they have shown that it is needed, it proposes in place of the Student-t about `scores`.
    pub mixture: Option<Mixture>,
    /// The share of a proposal's scores that is new; at 1 it does not depend on the last.
    pub novelty: f64,
    /// Proposals of scores in a transition. Every second is a random walk's.
    pub proposals: usize,
    /// Whether the noise is proposed afresh with the scores, in place of any path.
    pub is_fresh: bool,
    /// The angles of a step and of the longest path. The shortest is a right angle, which forgets its start.
    pub step: f64,
    pub path: f64,
    /// The share of paths that take steps of half the size, which gets a chain out of a narrow ridge.
    pub fine_share: f64,
}

impl Tuning {
    /// About how many a path takes on average.
    pub fn steps(&self) -> usize {
        let path = 0.5 * (FRAC_PI_2 + self.path) * (1.0 + self.fine_share);
        if self.is_fresh { 0 } else { steps_in(path, self.step) }
    }

    /// The step of one path, and their number.
    fn draw_path(&self, rng: &mut Rng) -> (f64, usize) {
        let step = if rng.uniform() < self.fine_share { 0.5 * self.step } else { self.step };
        (step, steps_in(FRAC_PI_2 + rng.uniform() * (self.path - FRAC_PI_2), step))
    }
}

fn steps_in(path: f64, step: f64) -> usize {
    ((path / step).round() as usize).clamp(1, MAX_LEAPFROGS)
}

/// What a transition did.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    /// The mean chances of acceptance.
    pub of_scores: f64,
    pub of_paths: f64,
    pub divergences: usize,
}

/// All that is needed to go on.
#[derive(Serialize, Deserialize)]
pub(super) struct Position {
    rng: Rng,
    scores: Vec<f64>,
    noise: Vec<f64>,
}

impl Position {
    /// Draws of the guide, a little narrowed.
    pub fn new(guide: &Guide, width: f64, mut rng: Rng) -> Self {
        let sizes = [guide.governing.mode.len(), guide.conditional.pattern().size()];
        let [scores, noise] =
            sizes.map(|size| (0..LANES * size).map(|_| width * rng.normal()).collect());
        Self { rng, scores, noise }
    }
}

struct State {
    draw: Draw,
    gradient: Vec<Lanes>,
    value: Lanes,
    slopes: Vec<[Slopes; LANES]>,
}

impl State {
    fn evaluate(
        &mut self,
        posterior: Posterior,
        guide: &Guide,
        tuning: &Tuning,
    ) -> Result<(), Error> {
        self.draw.place(&guide.conditional);
        let gradient = if tuning.is_fresh { &mut [] } else { &mut self.gradient[..] };
        let log_jacobian = bend::apply(&guide.bends, &mut self.draw.point, &mut self.slopes);
        self.value = posterior.density(&self.draw.point, gradient)? + log_jacobian;
        bend::pull_back(&guide.bends, &self.slopes, gradient);
        Ok(())
    }
}

pub(super) struct Block {
    rng: Rng,
    /// A row for each chain.
    pub scores: Vec<f64>,
    log_jacobian: Lanes,
    now: State,
    next: State,
    momentum: Vec<Lanes>,
    force: Vec<Lanes>,
}

impl Block {
    pub fn new(
        posterior: Posterior,
        guide: &Guide,
        tuning: &Tuning,
        at: Position,
    ) -> Result<Self, Error> {
        let (Position { rng, scores, noise }, mut draw) = (at, Draw::new(&guide.conditional));
        let log_jacobian = guide.govern(&scores, &mut draw);
        draw.noise = Lanes::from_rows(&noise, noise.len() / LANES);
        let state = || State {
            draw: draw.clone(),
            gradient: draw.point.clone(),
            value: Lanes::ZERO,
            slopes: Vec::new(),
        };
        let (mut now, momentum, force) = (state(), draw.noise.clone(), draw.noise.clone());
        now.evaluate(posterior, guide, tuning)?;
        Ok(Self { rng, scores, log_jacobian, now, next: state(), momentum, force })
    }

    pub fn position(&self) -> Position {
        let mut noise = vec![0.0; LANES * self.force.len()];
        Lanes::to_rows(&self.now.draw.noise, &mut noise);
        Position { rng: self.rng.clone(), scores: self.scores.clone(), noise }
    }

    pub fn noise(&self) -> &[Lanes] {
        &self.now.draw.noise
    }

    pub fn points(&self) -> &[Lanes] {
        &self.now.draw.point
    }

    pub fn values(&self) -> Lanes {
        self.now.value
    }

    pub fn transition(
        &mut self,
        posterior: Posterior,
        guide: &Guide,
        tuning: &Tuning,
    ) -> Result<Tally, Error> {
        let mut tally = Tally { of_scores: 1.0, ..Tally::default() };
        if tuning.is_fresh || !self.scores.is_empty() {
            for number in (0..tuning.proposals).rev() {
                let proposal =
                    if number % 2 == 0 { self.propose(tuning) } else { self.walk(tuning) };
                tally.of_scores = self.move_scores(posterior, guide, tuning, proposal)?;
            }
        }
        if !tuning.is_fresh {
            (tally.of_paths, tally.divergences) = self.move_noise(posterior, guide, tuning)?;
        }
        Ok(tally)
    }

    fn move_scores(
        &mut self,
        posterior: Posterior,
        guide: &Guide,
        tuning: &Tuning,
        (scores, correction): (Vec<f64>, Lanes),
    ) -> Result<f64, Error> {
        let Self { now, next, rng, .. } = self;
        let log_jacobian = guide.govern(&scores, &mut next.draw);
        let mut gain = log_jacobian - self.log_jacobian + correction;
        if tuning.is_fresh {
            fill_with_normals(&mut next.draw.noise, rng);
            gain += half_square(&next.draw.noise) - half_square(&now.draw.noise);
        } else {
            next.draw.noise.copy_from_slice(&now.draw.noise);
        }
        next.evaluate(posterior, guide, tuning)?;
        let (chance, is_taken) = decide(gain + next.value - now.value, rng);
        Lanes::take_lanes(&mut now.draw.governing, &next.draw.governing, is_taken);
        if !tuning.is_fresh {
            now.draw.factor.take_lanes(&next.draw.factor, is_taken);
        }
        let order = scores.len() / LANES;
        for lane in (0..LANES).filter(|&lane| is_taken[lane]) {
            self.scores[lane * order..][..order].copy_from_slice(&scores[lane * order..][..order]);
            self.log_jacobian.0[lane] = log_jacobian.0[lane];
        }
        self.take(is_taken, tuning);
        Ok(chance)
    }

    /// An autoregressive step that leaves a Student-t as it is, and the log ratio of its densities, old
    /// over new.
    fn propose(&mut self, Tuning { scores, novelty, mixture, .. }: &Tuning) -> (Vec<f64>, Lanes) {
        let (order, df, mut correction) = (scores.dimension(), PROPOSAL_DF as f64, Lanes::ZERO);
        if order == 0 {
            return (Vec::new(), correction);
        } else if let Some(mixture) = mixture {
            let fresh = Vec::from_iter((0..LANES).flat_map(|_| mixture.draw(&mut self.rng)));
            let both = mixture.log_densities(&[&self.scores[..], &fresh].concat());
            return (fresh, Lanes(std::array::from_fn(|lane| both[lane] - both[LANES + lane])));
        }
        let (mut rows, memory) = (scores.whiten(&self.scores), (1.0 - novelty * novelty).sqrt());
        for (row, correction) in rows.chunks_mut(order).zip(&mut correction.0) {
            let (before, normals) = (df + dot(row, row), self.rng.normals(PROPOSAL_DF + order));
            let sd = novelty * (before / dot(&normals, &normals)).sqrt();
            row.iter_mut().for_each(|x| *x = memory * *x + sd * self.rng.normal());
            *correction = 0.5 * (df + order as f64) * ((df + dot(row, row)) / before).ln();
        }
        (scores.apply(&rows), correction)
    }

    /// A random walk's step, which gets a chain out of a tail that the Student-t seldom reaches. Its size
    /// is the best for a normal (Roberts, Gelman and Gilks, 1997).
    fn walk(&mut self, Tuning { scores, novelty, .. }: &Tuning) -> (Vec<f64>, Lanes) {
        let (mut moved, steps) =
            (self.scores.clone(), scores.push_forward(&self.rng.normals(self.scores.len())));
        add_scaled(&mut moved, 2.38 * novelty / (scores.dimension() as f64).sqrt(), &steps);
        (moved, Lanes::ZERO)
    }

    /// Returns the mean chance of acceptance, and how many paths diverged.
    fn move_noise(
        &mut self,
        posterior: Posterior,
        guide: &Guide,
        tuning: &Tuning,
    ) -> Result<(f64, usize), Error> {
        let Self { now, next, momentum, force, rng, .. } = self;
        let (step, steps) = tuning.draw_path(rng);
        let step =
            Lanes(std::array::from_fn(|_| 1.0 + JITTER * (2.0 * rng.uniform() - 1.0))) * step;
        let (sine, cosine) = (step.map(f64::sin), step.map(f64::cos));
        fill_with_normals(momentum, rng);
        let before = half_square(momentum) - now.value;
        now.draw.pull_back(&guide.conditional, &now.gradient, force);
        // The path borrows the factor of the present governing values.
        std::mem::swap(&mut now.draw.factor, &mut next.draw.factor);
        next.draw.governing.clone_from(&now.draw.governing);
        next.draw.noise.copy_from_slice(&now.draw.noise);
        for done in 0..=steps {
            let is_last = done == steps;
            let kick = if done == 0 || is_last { step * 0.5 } else { step };
            vectorized(
                #[inline(always)]
                || {
                    for ((u, p), &slope) in
                        next.draw.noise.iter_mut().zip(&mut *momentum).zip(&*force)
                    {
                        *p = p.plus_product(kick, slope + *u);
                        if !is_last {
                            (*u, *p) = (
                                (*u * cosine).plus_product(*p, sine),
                                (*p * cosine).minus_product(*u, sine),
                            );
                        }
                    }
                },
            );
            if !is_last {
                next.evaluate(posterior, guide, tuning)?;
                next.draw.pull_back(&guide.conditional, &next.gradient, force);
            }
        }
        std::mem::swap(&mut now.draw.factor, &mut next.draw.factor);
        let error = half_square(momentum) - next.value - before;
        let (chance, is_taken) = decide(Lanes::ZERO - error, rng);
        self.take(is_taken, tuning);
        Ok((chance, error.0.iter().filter(|error| !(**error).lt(&DIVERGENT_ENERGY)).count()))
    }

    fn take(&mut self, is_taken: [bool; LANES], tuning: &Tuning) {
        let Self { now, next, .. } = self;
        Lanes::take_lanes(&mut now.draw.noise, &next.draw.noise, is_taken);
        Lanes::take_lanes(&mut now.draw.point, &next.draw.point, is_taken);
        Lanes::take_lanes(std::slice::from_mut(&mut now.value), &[next.value], is_taken);
        if !tuning.is_fresh {
            Lanes::take_lanes(&mut now.gradient, &next.gradient, is_taken);
        }
    }
}

/// The mean chance of these log ratios, and which lanes move.
fn decide(log_ratios: Lanes, rng: &mut Rng) -> (f64, [bool; LANES]) {
    let chances = log_ratios.map(|x| if x.is_nan() { 0.0 } else { x.min(0.0).exp() });
    (mean(chances), chances.0.map(|chance| rng.uniform() < chance))
}
