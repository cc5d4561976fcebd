//! The Gaussian that stands in for the likelihood: the rows' expected curvatures and slopes under
//! the current approximation, found in turn with the mode of the log sds.

use vi_core::{InputError, Rng, Share};
use vi_stats::internal::Units;
use vi_stats::simd::vectorized;

use super::conditional::{Blocks, Conditional, Factored};
use super::lanes::{LANES, Lanes};
use super::row_terms::{NEARLY_FLAT, PAIRS, RowTerms};
use super::{Family, Glmm, RegressionData};

/// Each density evaluation factors a dense matrix over the terms outside the largest group.
const LARGEST_REST: usize = 150;
const ROUNDS: usize = 12;
/// How far each round moves the terms; a full step can oscillate on sparse counts.
const DAMPING: f64 = 0.7;

/// The conditional Gaussian of a model with groups, unless it would be too costly or is not finite.
/// `data` has the names and levels of the `rows`.
pub(super) fn conditional(
    settings: &Glmm,
    rows: &Share<RegressionData>,
    data: &RegressionData,
    units: &Units,
) -> Result<Option<Conditional>, InputError> {
    let mut end = data.columns().len();
    let ranges = data.groups().iter().map(|group| {
        end += group.levels.len();
        end - group.levels.len()..end
    });
    let groups: Vec<_> = ranges.collect();
    let Some(largest) = (0..groups.len()).max_by_key(|&group| groups[group].len()) else {
        return Ok(None);
    };
    let blocks = Blocks { columns: data.columns().len(), groups, largest };
    if blocks.rest() > LARGEST_REST {
        return Ok(None);
    }
    let rows = RowTerms::new(rows, units, settings.family, blocks)?;
    let (mut sums, prior) =
        (rows.sums(None)?, units.quadratic(settings.coefficient_prior, NEARLY_FLAT));
    let mut conditional = rows.conditional(&sums, &prior);
    if settings.family == Family::Gaussian {
        return Ok(Some(conditional));
    }

    let width = rows.blocks.width();
    let noise = Rng::new(0).normals(PAIRS * width);
    let paired =
        noise.chunks(width).flat_map(|row| row.iter().copied().chain(row.iter().map(|z| -z)));
    let noise: Vec<f64> = paired.collect();
    let mut log_sds = vec![settings.scale_prior.plausible(1.0).ln(); data.groups().len()];
    let (mut draws, mut x) = (vec![[0.0; 2 * PAIRS]; width], vec![Lanes::ZERO; width]);
    for round in 0..ROUNDS {
        for axis in 0..log_sds.len() {
            let step = 0.7_f64.powi(round as i32);
            log_sds[axis] = climb(log_sds[axis], step, |trials| {
                let priors =
                    Lanes(settings.scale_prior.log_densities_of_logs(trials.0, units.response));
                log_marginal(&conditional, &log_sds, axis, trials) + priors
            });
        }
        let factored = factor(&conditional, log_sds.iter().copied().map(Lanes::from));
        for (block, noise) in noise.chunks(LANES * width).enumerate() {
            let noise = Lanes::from_rows(noise, width);
            vectorized(
                #[inline(always)]
                || conditional.transport(&factored, &noise, &mut x),
            );
            for (term, x) in draws.iter_mut().zip(&x) {
                term[block * LANES..][..LANES].copy_from_slice(&x.0);
            }
        }
        let moves = sums.iter_mut().zip(rows.sums(Some(&draws))?);
        moves.for_each(|(sum, next)| *sum += DAMPING * (next - *sum));
        conditional = rows.conditional(&sums, &prior);
    }
    let factored = factor(&conditional, log_sds.into_iter().map(Lanes::from));
    let is_finite = conditional.explained(&factored).0[0].is_finite();
    Ok(is_finite.then_some(conditional))
}

fn factor(conditional: &Conditional, log_sds: impl Iterator<Item = Lanes>) -> Factored {
    let precisions = Vec::from_iter(log_sds.map(|log_sd| (log_sd * -2.0).map(f64::exp)));
    vectorized(
        #[inline(always)]
        || conditional.factor(&precisions),
    )
}

/// The log likelihood with x integrated out, up to a constant, at `trials` of one of the log sds.
fn log_marginal(conditional: &Conditional, log_sds: &[f64], axis: usize, trials: Lanes) -> Lanes {
    let moved = |(at, &log_sd): (usize, &f64)| if at == axis { trials } else { log_sd.into() };
    let factored = factor(conditional, log_sds.iter().enumerate().map(moved));
    let integral = vectorized(
        #[inline(always)]
        || conditional.explained(&factored) * 0.5 + factored.log_jacobian(),
    );
    integral - trials * conditional.blocks.groups[axis].len() as f64
}

/// Takes up to a few steps from `point` in one direction, for as long as they gain.
fn climb(point: f64, step: f64, objective: impl Fn(Lanes) -> Lanes) -> f64 {
    const REACH: usize = (LANES - 1) / 2;
    let trials = Lanes(std::array::from_fn(|lane| point + step * (lane as f64 - REACH as f64)));
    let values = objective(trials).map(|x| if x.is_nan() { f64::NEG_INFINITY } else { x }).0;
    let mut best = REACH;
    while best < 2 * REACH && values[best + 1] > values[best] {
        best += 1;
    }
    while best > 0 && values[best - 1] > values[best] {
        best -= 1;
    }
    trials.0[best]
}
