//! The Gaussian that stands in for the likelihood: the rows' expected curvatures and slopes under
//! the current approximation, found in turn with the mode of the log sds.

use vi_core::{InputError, Rng, Share};
use vi_design::internal::Units;
use vi_design::{Link, RegressionData};
use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::vectorized;

use super::conditional::{Blocks, Conditional, Factored};
use super::row_terms::{PAIRS, RowTerms, prior_terms};
use crate::regression::glmm::Settings;

/// Each density evaluation factors a dense matrix over the terms outside the largest group.
const LARGEST_REST: usize = 150;
const ROUNDS: usize = 12;
/// How far each round moves the terms; a full step can oscillate on sparse counts.
const DAMPING: f64 = 0.7;

/// The conditional Gaussian of a model with groups, unless it would be too costly or is not finite.
/// `data` has the names and levels of the `rows`.
pub(crate) fn conditional(
    settings: &Settings,
    rows: &Share<RegressionData>,
    data: &RegressionData,
    units: &Units,
    sd_units: &[f64],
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
    let rows = RowTerms::new(rows, units, &settings.family, blocks)?;
    let (mut sums, prior) = (rows.sums(None)?, prior_terms(settings.coefficient_prior, units));
    let mut conditional = rows.conditional(&sums, &prior);
    if settings.family.noise_scale().is_some() {
        return Ok(Some(conditional));
    }

    let width = rows.blocks.width();
    let noise = Rng::new(0).normals(PAIRS * width);
    let paired =
        noise.chunks(width).flat_map(|row| row.iter().copied().chain(row.iter().map(|z| -z)));
    let noise: Vec<f64> = paired.collect();
    // On a link's scale the effects start at an sd of 1, however wide the priors are.
    let widening = if settings.family.link() == Link::Identity { 1.0 } else { units.response };
    let start = |unit: &f64| settings.scale_prior.plausible(unit / widening).ln();
    let mut log_sds = Vec::from_iter(sd_units.iter().map(start));
    let (mut draws, mut x) = (vec![[0.0; 2 * PAIRS]; width], vec![Lanes::ZERO; width]);
    for round in 0..ROUNDS {
        for axis in 0..log_sds.len() {
            let step = 0.7_f64.powi(round as i32);
            log_sds[axis] = line_search(log_sds[axis], step, |trials| {
                let priors = settings.scale_prior.log_densities_of_logs(trials, sd_units[axis]);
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
fn line_search(point: f64, step: f64, objective: impl Fn(Lanes) -> Lanes) -> f64 {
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
