//! The fit of the conditional Gaussian, and of the governing coordinates' mode.
//!
//! Each round expands the density with its expected slopes and curvatures under the last Gaussian,
//! which is a natural-gradient step on the ELBO, and then takes a Newton step in the governing coordinates.

use std::sync::Arc;

use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::{dot, sum};
use vi_math::sparse::Factor;
use vi_math::special::LN_SQRT_2PI;
use vi_runtime::Rng;

use super::conditional::{Conditional, fill_with_normals, half_square};
use super::corrections::Subspace;
use super::newton::Newton;
use super::posterior::Posterior;
use super::responses;
use crate::Error;
use crate::inference::Budget;
use crate::inference::tuning::{FIRST_SD, NEGLIGIBLE_LOG_MASS};

/// Blocks of the draws from which each predictor's sd is taken; 32 draws give it to an eighth.
const SPREAD_BLOCKS: usize = 4;
/// The rounds at most, or a third as many from a start near a peak; and those after which the governing coordinates no longer wait for the others.
const MAX_ROUNDS: usize = 100;
const PATIENCE: usize = 8;
/// How far a round moves the draws towards its own; a whole step can oscillate on sparse counts.
const SPREAD_STEP: f64 = 0.75;
/// Gains, in nats, below which the fit has settled: the mean is then within half an sd in all
/// directions together, and the mode within a third. The chains do the rest.
const MEAN_TOLERANCE: f64 = 0.15;
const MODE_TOLERANCE: f64 = 0.05;
/// The shares of a step in the mean that are tried, and the multiples of the Gaussian's sds.
const SHARES: [f64; LANES] = [0.0, 1.0, 0.5, 0.25, 0.1, 0.01, 1e-3, 1e-5];
const WIDTHS: [f64; LANES] = [1.0, 0.5, 0.25, 0.1, 0.03, 0.01, 1e-3, 1e-5];

pub(super) struct Fitted {
    pub conditional: Conditional,
    /// The mode of the governing coordinates, and the curvature there.
    pub mode: Vec<f64>,
    pub newton: Newton,
    pub has_settled: bool,
    pub is_concave: bool,
    /// Opposite noises, over which the marginal density is averaged.
    pub noises: Vec<Vec<f64>>,
    /// The ELBO given the governing values, from those two draws, after each round.
    pub trace: Vec<f64>,
}

#[derive(Clone, Copy)]
pub(super) enum Aim<'a> {
    Mode,
    /// A mode that this function does not know, beside one whose trace ended at this height.
    NewMode(&'a dyn Fn(&[f64]) -> bool, f64),
    /// The governing coordinates stay where they are. These are their sds.
    Held(&'a [f64]),
}

/// From the point `centre`. None if the precision is never finite, or a search for a new mode is futile.
pub(super) fn fit(
    posterior: Posterior,
    mut centre: Vec<f64>,
    aim: Aim,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Option<Fitted>, Error> {
    let (structure, size) = (posterior.structure, posterior.structure.pattern().size());
    let mut noise = vec![vec![Lanes::ZERO; size]; SPREAD_BLOCKS];
    noise.iter_mut().for_each(|block| fill_with_normals(block, rng));
    let (mut deviations, probe) = (noise.clone(), Lanes::row(&noise[0], 0));
    let first_sd = gentle(posterior, &centre, &probe, FIRST_SD)?;
    deviations.iter_mut().flatten().for_each(|x| *x = *x * first_sd);
    let (mut newton, mut subspace) =
        (Newton::new(structure.governing().len()), Subspace::default());
    let (mut trace, mut was_settled) = (Vec::new(), false);
    let (mut last_direction, mut longest) = (vec![0.0; size], 1.0);
    let (is_held, most) = (
        matches!(aim, Aim::Held(_)),
        if let Aim::Mode = aim { MAX_ROUNDS } else { MAX_ROUNDS / 3 },
    );
    if let Aim::Held(sds) = aim {
        newton.differences = sds.iter().map(|sd| 0.5 * sd).collect();
    }
    for round in 1.. {
        let (expansion, corrections, responses) =
            (structure.expand(&centre, &deviations, false), Vec::new(), Vec::new());
        let mut conditional = Conditional {
            structure: Arc::clone(structure),
            expansion,
            damping: 0.0,
            corrections,
            responses,
        };
        let Some((factor, is_altered)) =
            definite(&mut conditional, &deviations, &mut subspace, rng)
        else {
            break;
        };
        let mut governing = conditional.governing_of(&centre);
        let noises = |shift: f64, width: f64| {
            let side = |side: f64| {
                let pairs = probe.iter().zip(&factor.slopes);
                pairs.map(|(u, mean)| side * width * u + shift * mean.0[0]).collect()
            };
            vec![side(1.0), side(-1.0)]
        };
        if round > 1 && (was_settled || round > most || budget.is_exhausted()) {
            let (noises, is_concave) =
                (noises(0.0, 1.0), structure.is_concave(&centre, &deviations));
            if was_settled && !is_altered {
                let sds = Vec::from_iter(newton.differences.iter().map(|half| 2.0 * half));
                let found = responses::of(&conditional, &sds, &noise);
                conditional.responses = match is_concave {
                    true => found,
                    false => responses::helpful(posterior, &conditional, found, &noise[0])?,
                };
            }
            if !conditional.responses.is_empty() && !is_held {
                newton
                    .step(&mut governing, &|rows| conditional.marginal(posterior, rows, &noises))?;
            }
            let has_settled = was_settled;
            return Ok(Some(Fitted {
                conditional,
                mode: governing,
                newton,
                has_settled,
                is_concave,
                noises,
                trace,
            }));
        }

        let (mut step, gain) = (factor.slopes.clone(), half_square(&factor.slopes).0[0]);
        factor.colour(conditional.pattern(), &mut step);
        let spread = Vec::from_iter(deviations[0].iter().map(|x| Lanes::from(x.0[0])));
        let moves = Vec::from_iter(step.iter().map(|&x| x * Lanes(SHARES)));
        let rises = either_side(posterior, &centre, &moves, &spread)?;
        // The two draws put an error of about its length in a step's rise.
        let is_whole = rises.0[1] - rises.0[0] >= 0.25 * gain - 1.0 - (2.0 * gain).sqrt();
        let direction = Lanes::row(&factor.slopes, 0);
        if round > PATIENCE
            && dot(&direction, &last_direction)
                < -0.5 * (2.0 * gain * dot(&last_direction, &last_direction)).sqrt()
        {
            // The steps go to and fro.
            longest = 0.5;
        }
        let share = if is_whole { longest } else { SHARES[highest(rises)] };
        last_direction = direction;

        let mut spread = Lanes::repeated(&probe);
        factor.colour(conditional.pattern(), &mut spread);
        spread.iter_mut().for_each(|x| *x = *x * Lanes(WIDTHS));
        let moves = Vec::from_iter(step.iter().map(|&x| x * share));
        let elbos = either_side(posterior, &centre, &moves, &spread)?
            + Lanes(WIDTHS).map(f64::ln) * dot(&probe, &probe);
        let (width, mut rise) = (WIDTHS[highest(elbos)], f64::INFINITY);
        let entropy =
            factor.log_determinant.0[0] + size as f64 * LN_SQRT_2PI + 0.5 * dot(&probe, &probe);
        trace.extend(Some(elbos.0[highest(elbos)] + entropy).filter(|elbo| elbo.is_finite()));
        if is_held {
            rise = 0.0;
        } else if (share >= 0.5 && !is_altered) || round > PATIENCE {
            let noises = noises(share - 1.0, width);
            rise = newton
                .step(&mut governing, &|rows| conditional.marginal(posterior, rows, &noises))?;
        }

        let mut moved = conditional.at(Lanes::repeated(&governing));
        moved.noise = factor.slopes.iter().map(|&mean| mean * (share - 1.0)).collect();
        moved.place(&conditional);
        let (mut change, mut total) = (0.0, 0.0);
        for (old, noise) in deviations.iter_mut().zip(&noise) {
            let mut new = noise.clone();
            moved.factor.colour(conditional.pattern(), &mut new);
            for (old, new) in old.iter_mut().zip(new) {
                let (gap, whole) = (new * width - *old, new * width);
                (change, total) =
                    (change + sum(&(gap * gap).0) / sum(&(whole * whole).0), total + 1.0);
                *old += gap * SPREAD_STEP;
            }
        }
        centre = Lanes::row(&moved.point, 0);
        // An altered precision may be that of a saddle, which takes some rounds to leave.
        was_settled = (!is_altered || round > 3 * PATIENCE)
            && width == 1.0
            && gain < MEAN_TOLERANCE
            && rise < MODE_TOLERANCE
            && change < 0.01 * total;
        budget.spend(trace.last().copied());
        let is_futile = matches!(aim, Aim::NewMode(is_known, height)
            if is_known(&centre) || (!was_settled && is_stuck_below(height, &trace, size)));
        if is_futile || !centre.iter().all(|x| x.is_finite()) {
            break;
        }
    }
    Ok(None)
}

/// Whether the last rounds of a `trace` have gone to and fro, so far below `height` that neither their gains
/// nor the misfit of `size` coordinates could make it up.
fn is_stuck_below(height: f64, trace: &[f64], size: usize) -> bool {
    let Some((earlier, last)) = trace.split_last_chunk::<PATIENCE>() else { return false };
    let best = |rounds: &[f64]| rounds.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let (gain, gap) = ((best(last) - best(earlier)).max(0.0), height - best(trace));
    let falls = last.windows(2).filter(|pair| pair[1] < pair[0]).count();
    let stretches_left = (MAX_ROUNDS / 3).saturating_sub(trace.len()) as f64 / PATIENCE as f64;
    falls > 1 && gap > 2.0 * gain * stretches_left + NEGLIGIBLE_LOG_MASS + 0.25 * size as f64
}

/// `sd`, or less if the density collapses within that multiple of `noise` in the latent coordinates, as it
/// does where one multiplies a column of large numbers inside an exponential.
pub(super) fn gentle(
    posterior: Posterior,
    centre: &[f64],
    noise: &[f64],
    sd: f64,
) -> Result<f64, Error> {
    const MULTIPLES: [f64; LANES] = [1.0, 0.1, 0.01, 1e-3, 1e-5, 1e-7, 1e-10, 0.0];
    let spread = Vec::from_iter(noise.iter().map(|&x| Lanes(MULTIPLES) * (sd * x)));
    let Lanes(values) = either_side(posterior, centre, &vec![Lanes::ZERO; noise.len()], &spread)?;
    let level = values[LANES - 1];
    let floor = level - 10.0 * (level.abs() + noise.len() as f64);
    Ok(sd * (0..LANES - 1).find(|&at| values[at] >= floor).map_or(1.0, |at| MULTIPLES[at]))
}

/// The factor at the centre, with its corrections, and whether the precision had to be altered to be
/// positive definite: first towards that of concave terms, and then by damping.
fn definite(
    conditional: &mut Conditional,
    deviations: &[Vec<Lanes>],
    subspace: &mut Subspace,
    rng: &mut Rng,
) -> Option<(Factor, bool)> {
    let governing = Lanes::repeated(&conditional.governing_of(conditional.centre()));
    let mut factor = Factor::default();
    let is_altered = !conditional.factor(&governing, &mut factor)[0];
    if is_altered {
        let plain = conditional.expansion.clone();
        let concave = conditional.structure.expand(&plain.centre, deviations, true);
        let mut alter = |amount: f64| {
            conditional.expansion = plain.towards(&concave, amount.min(1.0));
            conditional.damping = if amount > 1.0 { 1e-3 * amount } else { 0.0 };
            conditional.factor(&governing, &mut factor)[0]
        };
        let least = (-3..16).map(|power| 4_f64.powi(power)).find(|&amount| alter(amount))?;
        // The least that serves can leave a direction with next to no curvature.
        alter(if least == 1.0 { least } else { 2.0 * least });
    }
    if conditional.damping == 0.0
        && conditional.pattern().first_inexact() < conditional.pattern().size()
    {
        conditional.corrections =
            subspace.corrections(conditional, &conditional.quadratic(), &factor, rng);
        conditional.factor(&governing, &mut factor);
    }
    Some((factor, is_altered))
}

/// The mean log density of the points `centre` + `moves` ± `spread`; the last two are by position.
fn either_side(
    posterior: Posterior,
    centre: &[f64],
    moves: &[Lanes],
    spread: &[Lanes],
) -> Result<Lanes, Error> {
    let side = |side: f64| {
        let (mut point, coordinates) =
            (Lanes::repeated(centre), posterior.structure.pattern().coordinates());
        for ((&at, &step), &spread) in coordinates.iter().zip(moves).zip(spread) {
            point[at as usize] += step + spread * side;
        }
        posterior.density(&point, &mut [])
    };
    let (above, below) = rayon::join(|| side(1.0), || side(-1.0));
    Ok((above? + below?) * 0.5)
}

/// The last lane, if none is finite.
fn highest(Lanes(values): Lanes) -> usize {
    (0..LANES).rfold(LANES - 1, |best, at| if values[at] > values[best] { at } else { best })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_fit_that_swings_far_below_is_stuck() {
        let trace = |rise: f64, swing: f64| {
            Vec::from_iter((0..12).map(|at| -900.0 + rise * at as f64 + swing * (at % 2) as f64))
        };
        assert!(is_stuck_below(0.0, &trace(1.0, 50.0), 500));
        // It is near, or gaining fast, or still climbing steadily, or has barely begun.
        assert!(!is_stuck_below(-750.0, &trace(1.0, 50.0), 500));
        assert!(!is_stuck_below(0.0, &trace(20.0, 50.0), 500));
        assert!(!is_stuck_below(0.0, &trace(1.0, 0.0), 500));
        assert!(!is_stuck_below(0.0, &trace(1.0, 50.0)[..PATIENCE], 500));
    }
}
