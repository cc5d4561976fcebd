//! How the expansion itself changes with each governing coordinate.
//!
//! A level with one or two binary rows is far from Gaussian, and the Gaussian term that best stands for
//! its rows depends on the sd of its prior. With one term for all sds, thousands of such levels would hold
//! that sd in place. So the terms are fitted again to either side, and the difference is kept.

use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::sum;
use vi_math::sparse::{Factor, Sheet};

use super::conditional::{Conditional, Response, half_square};
use super::posterior::Posterior;
use crate::Error;

/// Times that the terms are fitted at each side.
const ROUNDS: usize = 3;
/// A response is dropped if it would add less than this to the variance of the log weights, over one sd.
const NEGLIGIBLE: f64 = 0.1;
/// It levels off at this many sds, or this far on the unconstrained scale, before any curvature vanishes.
const REACH_IN_SDS: f64 = 8.0;
const LONGEST_REACH: f64 = 0.8;

/// `sds` are those of the governing coordinates, and `noise` that of the draws behind an expansion.
pub(super) fn of(base: &Conditional, sds: &[f64], noise: &[Vec<Lanes>]) -> Vec<Response> {
    let (pattern, mode) = (base.pattern(), base.governing_of(base.centre()));
    let at_mode = base.at(Lanes::repeated(&mode)).factor;
    let mut offsets = noise[0].clone();
    at_mode.colour(pattern, &mut offsets);
    let response = |(which, &sd): (usize, &f64)| {
        let step = sd.min(0.5 * LONGEST_REACH);
        let sides = [step, -step].map(|step| {
            let mut moved = mode.clone();
            moved[which] += step;
            Lanes::repeated(&moved)
        });
        let (mut fitted, mut change) = ([base.clone(), base.clone()], None);
        for _ in 0..ROUNDS {
            let [above, below] =
                [0, 1].map(|side| refit(base, &mut fitted[side], &sides[side], noise));
            let halved =
                |a: Vec<f64>, b: Vec<f64>| a.iter().zip(b).map(|(a, b)| 0.5 * (a - b)).collect();
            let sheet = Sheet {
                entries: halved(above.entries, below.entries),
                slopes: halved(above.slopes, below.slopes),
            };
            let mut factor = Factor::default();
            factor.fill(&[(Lanes::ONE, &sheet)]);
            let [mut bends, mut slopes] = [factor.times(pattern, &offsets), factor.slopes];
            [&mut bends, &mut slopes]
                .into_iter()
                .for_each(|vector| at_mode.whiten(pattern, vector));
            let variance = (half_square(&bends) + half_square(&slopes) * 2.0).0[0];
            change = Some(sheet).filter(|_| variance > NEGLIGIBLE && variance.is_finite());
            change.as_ref()?;
        }
        Some(Response {
            which,
            step,
            reach: (REACH_IN_SDS * sd).min(LONGEST_REACH),
            change: change?,
        })
    };
    sds.iter().enumerate().filter_map(response).collect()
}

/// Those that raise the ELBO to either side of the mode, on the lanes of `noise` and their opposites. Where
/// the density is not concave, a refit may have only been on its way somewhere.
pub(super) fn helpful(
    posterior: Posterior,
    base: &Conditional,
    responses: Vec<Response>,
    noise: &[Lanes],
) -> Result<Vec<Response>, Error> {
    let side = |lane: usize, side: f64| Vec::from_iter(noise.iter().map(|x| side * x.0[lane]));
    let noises =
        Vec::from_iter((0..LANES / 2).flat_map(|lane| [side(lane, 1.0), side(lane, -1.0)]));
    let (mode, mut kept) = (base.governing_of(base.centre()), Vec::new());
    for response in responses {
        let moved = |steps: f64| {
            let mut moved = mode.clone();
            moved[response.which] += steps * response.step;
            moved
        };
        let (rows, with) = (
            [-2.0, -1.0, 1.0, 2.0].map(moved).concat(),
            Conditional { responses: vec![response], ..base.clone() },
        );
        if sum(&with.marginal(posterior, &rows, &noises)?)
            > sum(&base.marginal(posterior, &rows, &noises)?)
        {
            kept.extend(with.responses);
        }
    }
    Ok(kept)
}

/// Expands `own` again at these `governing` values, and returns its quadratic there less that of `base`,
/// about the latter's centre.
fn refit(
    base: &Conditional,
    own: &mut Conditional,
    governing: &[Lanes],
    noise: &[Vec<Lanes>],
) -> Sheet {
    let (pattern, draw) = (base.pattern(), own.at(governing.to_vec()));
    let mut deviations = noise.to_vec();
    deviations.iter_mut().for_each(|block| draw.factor.colour(pattern, block));
    own.expansion = own.structure.expand(&Lanes::row(&draw.point, 0), &deviations, false);
    let (new, mut old) = (own.quadratic(), Factor::default());
    base.structure.assemble(&base.expansion, governing, &mut old);
    let moved = |&at: &u32| Lanes::from(own.centre()[at as usize] - base.centre()[at as usize]);
    let pulls = new.times(pattern, &Vec::from_iter(pattern.coordinates().iter().map(moved)));
    let slopes = new.slopes.iter().zip(pulls).zip(&old.slopes);
    Sheet {
        entries: new
            .entries
            .iter()
            .zip(&old.entries)
            .map(|(new, old)| new.0[0] - old.0[0])
            .collect(),
        slopes: slopes.map(|((new, pull), old)| new.0[0] + pull.0[0] - old.0[0]).collect(),
    }
}
