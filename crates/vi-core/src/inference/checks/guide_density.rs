//! Whether the density that a researcher's guide states is that of its draws. If not, its importance
//! weights are wrong, however even they look.

use vi_math::special::sigmoid;
use vi_math::{dense, mean_and_sd};
use vi_runtime::Rng;

use crate::guides::{Gaussian, Transport};
use crate::inference::sampling::Proposal;
use crate::inference::tuning::{DRAWS, MAX_BATCHES, MAX_CHECKED};

/// In nats. An error of this size moves a weight by 5%; finite differences do far better.
const MAX_LOG_ERROR: f64 = 0.05;
/// In standard errors. Among the 10,001 moments of the largest model, chance passes it once in 170.
const MAX_DIFFERENCE: f64 = 5.0;
/// With less of their mass in common, two samples say too little of each other: 800 of their draws.
const MIN_OVERLAP: f64 = 0.05;

pub(crate) fn fault(proposal: &Proposal, rng: &mut Rng) -> Option<String> {
    let (guide, gaussian) = (proposal.guide.as_deref()?, &proposal.gaussian);
    let findings = [fits_jacobian(guide, gaussian, rng), fits_draws(guide, gaussian, rng)];
    let seen = match findings {
        [Some(false), _] | [_, Some(false)] => {
            "The guide's stated density is not that of its draws: look for a missing Jacobian or \
             constant."
        }
        [None, None] => {
            "The guide's stated density could not be verified: give it standard normal noise."
        }
        _ => return None,
    };
    Some(seen.into())
}

/// Compares the log determinant with that of finite differences, if there is one.
fn fits_jacobian(guide: &dyn Transport, gaussian: &Gaussian, rng: &mut Rng) -> Option<bool> {
    const STEP: f64 = 1e-4;
    let order = guide.dimension();
    let noise = rng.normals((MAX_CHECKED / order).clamp(1, 32) * order);
    guide.log_determinants(&noise)?;
    let normal = Gaussian::standard(order).whitened_log_densities(&noise);
    let stated = normal.into_iter().zip(guide.log_densities(&guide.apply(&noise)));
    Some(noise.chunks_exact(order).zip(stated).all(|(row, (normal, density))| {
        let [mut rises, below] = [STEP, -STEP].map(|step| {
            let mut rows = row.repeat(order);
            rows.iter_mut().step_by(order + 1).for_each(|x| *x += step);
            gaussian.whiten(&guide.apply(&rows))
        });
        rises.iter_mut().zip(below).for_each(|(x, below)| *x = (*x - below) / (2.0 * STEP));
        let jacobian = dense::matrix(&rises, order);
        dense::cholesky(&dense::product(jacobian, jacobian.transpose()), order).is_some_and(
            |root| {
                let measured = dense::log_determinant(&root, order) + gaussian.log_determinant();
                (normal - density - measured).abs() < MAX_LOG_ERROR
            },
        )
    }))
}

/// The guide's draws times g / (q + g), and the Gaussian's times q / (q + g), have the same mass,
/// means and squares if the guide's density is q. None if they overlap too little to tell.
fn fits_draws(guide: &dyn Transport, gaussian: &Gaussian, rng: &mut Rng) -> Option<bool> {
    let (count, order) = (MAX_BATCHES * DRAWS, guide.dimension());
    let own = guide.apply(&guide.noise(count, rng));
    let stated = guide.log_densities(&own);
    if !own.iter().chain(&stated).all(|x| x.is_finite()) {
        return Some(false);
    }
    let moments = |points: &[f64], stated: Vec<f64>, sign: f64| {
        let whitened = gaussian.whiten(points);
        let odds = stated.iter().zip(gaussian.whitened_log_densities(&whitened));
        let weights = Vec::from_iter(odds.map(|(q, g)| sigmoid(sign * (q.max(-1e300) - g))));
        let moment = |(j, power): (usize, i32)| {
            let terms = whitened[j..].iter().step_by(order).zip(&weights);
            mean_and_sd(&Vec::from_iter(terms.map(|(x, weight)| x.powi(power) * weight)))
        };
        let powers = (0..order).flat_map(|j| [(j, 1), (j, 2)]);
        Vec::from_iter([(0, 0)].into_iter().chain(powers).map(moment))
    };
    let other = gaussian.apply(&rng.normals(count * order));
    let (own, other) =
        (moments(&own, stated, -1.0), moments(&other, guide.log_densities(&other), 1.0));
    let margin = MAX_DIFFERENCE / (count as f64).sqrt();
    let mut pairs = own.iter().zip(&other);
    (own[0].0.max(other[0].0) > MIN_OVERLAP)
        .then(|| pairs.all(|(a, b)| (a.0 - b.0).abs() <= margin * a.1.hypot(b.1) + 1e-9))
}
