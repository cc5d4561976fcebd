//! The ascent for minibatches and devices: it needs no exact gradient, and keeps its state in
//! tensors. `docs/minibatches.md` describes it.

mod block;
mod climber;
mod objective;

use std::panic::{AssertUnwindSafe, catch_unwind};

use burn::tensor::Tensor;
use vi_stats::Rng;
use vi_stats::internal::Epoch;

use climber::{Climber, finite_mean};
use objective::{Member, Objective};

use super::approximation::Approximation;
use super::{Advi, GRADIENT_DRAWS, MAX_ITERATIONS, Summit, mean_field_frame};
use crate::arrays::stored::Stored;
use crate::arrays::{pick, to_vec};
use crate::error::panic_message;
use crate::estimators::StickingTheLanding;
use crate::guides::MeanField;
use crate::inference::frame::{Frame, Scale};
use crate::inference::outcome::Ending;
use crate::inference::sample::{Sample, draws_to_make, draws_within};
use crate::inference::{Budget, Method};
use crate::model::Split;
use crate::{Device, Error, LogJoint};

/// Narrow, so that the first draws stay near a start that was chosen with care.
const FIRST_SD: f64 = 0.01;
/// By default a step has as many draws as fit in this many numbers, and a fit in that many.
const STEP_SIZE: f64 = 131_072.0;
const FIT_SIZE: usize = 4_000_000;
/// The default limit on steps allows at least this many epochs.
const EPOCHS: usize = 5000;
/// Batches behind the reported ELBO, or else one epoch.
const LAST_SURVEY: usize = 100;
/// With fewer, steps of a small part of an sd are rounded away.
const FLOATS_PER_SD: f64 = 32.0;

/// The end of the ascent, on the host.
struct Found {
    frame: Option<Vec<f64>>,
    shared: Vec<f64>,
    local: Option<Vec<f64>>,
    elbo: f64,
    trace: Vec<f64>,
    ending: Ending,
}

pub(super) fn ascend(
    settings: &Advi,
    target: &LogJoint,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Summit, Error> {
    let (epoch, split) = plan(settings, target)?;
    if settings.max_iterations.is_none() {
        budget.limit = MAX_ITERATIONS.max(EPOCHS.saturating_mul(epoch.steps()));
    }
    let standard = Frame::isotropic(vec![0.0; split.shared.len()], 1.0);
    let mut approximation = Approximation::new(target, &*settings.guide, standard)?;
    let found =
        on_device(settings.runs_on(), || climb(settings, target, epoch, &split, budget, rng))?;

    if let Some(frame) = found.frame {
        approximation.frame = mean_field_frame(&vector(frame));
    }
    let kept = settings.draws.unwrap_or(draws_within(FIT_SIZE, target.dimension()));
    let count = draws_to_make(kept, target.dimension());
    let (shared, local) =
        (vector(found.shared), found.local.map(|own| mean_field_frame(&vector(own))));
    let mut drawn = |count: usize| {
        let (points, mut log_guide) = approximation.draws(&shared, approximation.noise(count, rng));
        let local_points = local.as_ref().map_or_else(Vec::new, |local| {
            let noise = rng.normals(count * local.dimension());
            log_guide
                .iter_mut()
                .zip(local.log_densities(&noise))
                .for_each(|(all, own)| *all += own);
            local.apply(&noise)
        });
        (split.join(&points, &local_points), log_guide)
    };
    // Those that are kept come first, and so do not depend on how many more are made.
    let (mut points, mut log_guide) = drawn(kept);
    if count > kept {
        let more = drawn(count - kept);
        points.extend(more.0);
        log_guide.extend(more.1);
    }
    // The exact density costs a pass over all the rows for each draw.
    let sample = if settings.importance_sampling {
        Sample::new(target, points, &log_guide)?
    } else {
        Sample { points, log_ratios: vec![0.0; count] }
    };
    let mean_field = settings.linear_response.then(|| {
        let shared = approximation.frame.after(&mean_field_frame(&shared));
        let (shifts, sds) =
            local.map(|local| (local.shift.clone(), local.sds())).unwrap_or_default();
        let scale = Scale::Diagonal(split.join(&shared.sds(), &sds));
        Frame { shift: split.join(&shared.shift, &shifts), scale }
    });
    Ok(Summit { sample, elbo: found.elbo, trace: found.trace, ending: found.ending, mean_field })
}

fn plan(settings: &Advi, target: &LogJoint) -> Result<(Epoch, Split), Error> {
    if let Some(size) = settings.batch_size {
        let (rows, split) = (target.require_rows()?, target.split(true));
        if !settings.estimator.is_linear() {
            let name = settings.estimator.name();
            let cause =
                format!("would bias the estimator ({name}); use the default one, or all the rows");
            return Err(Error::argument("batch_size", cause));
        }
        // With nothing shared, an epoch of batches is one step on all the rows.
        if size < rows && !split.shared.is_empty() {
            return Ok((target.share().epoch(size), split));
        }
    } else if target.is_streamed() {
        return Err(Error::argument(
            "device",
            "needs a `batch_size` for a streamed model; give one",
        ));
    } else if target.is_spread() && !settings.estimator.is_linear() {
        let cause = "cannot be summed over ranks on a `device`; use the default one, or no device";
        return Err(Error::argument("estimator", cause));
    }
    Ok((target.share().epoch(usize::MAX), target.split(false)))
}

/// Burn reports a device that is lost or out of memory by panicking.
fn on_device<T>(device: Device, work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    if device == Device::Cpu {
        return work();
    }
    catch_unwind(AssertUnwindSafe(|| device.scope(work)?)).unwrap_or_else(|panic| {
        let cause =
            format!("it failed ({}); try smaller batches, or `cpu`", panic_message(&*panic));
        Err(Error::Device { device, cause })
    })
}

/// Mean-field first, and then any other guide from there.
fn climb(
    settings: &Advi,
    target: &LogJoint,
    epoch: Epoch,
    split: &Split,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Found, Error> {
    target.require_agreement(settings.batch_size.filter(|_| epoch.steps() > 1))?;
    let pairs = (0.5 * STEP_SIZE / target.work(1.0 / epoch.steps() as f64)?) as usize;
    let mut objective = Objective {
        target,
        epoch,
        guide: &MeanField,
        estimator: &*settings.estimator,
        frame: None,
        dimension: split.shared.len(),
        width: split.width,
        draws: settings.gradient_draws.unwrap_or(2 * pairs.clamp(1, GRADIENT_DRAWS / 2)),
        in_pairs: !settings.as_published,
    };
    let start = |coordinates: &[usize]| {
        let mut parameters = pick(target.start(), 1, coordinates);
        parameters.resize(2 * coordinates.len(), FIRST_SD.ln());
        if settings.as_published {
            parameters.fill(0.0);
        }
        vector(parameters)
    };
    let start = Member {
        shared: start(&split.shared),
        local: (split.width > 0).then(|| start(&split.local)),
    };
    let (mut member, mut ending, mut trace) =
        Climber::new(settings, &objective, start, Vec::new(), rng).climb(budget, rng)?;
    if !settings.guide.is_mean_field() {
        let initial = vector(settings.guide.initial(objective.dimension));
        (objective.guide, objective.frame) =
            (&*settings.guide, Some(std::mem::replace(&mut member.shared, initial)));
        (member, ending, trace) =
            Climber::new(settings, &objective, member, trace, rng).climb(budget, rng)?;
    }

    objective.estimator = &StickingTheLanding;
    let shuffle = objective.shuffle(rng);
    let passes = (LAST_SURVEY * objective.draws / GRADIENT_DRAWS)
        .div_ceil(epoch.steps())
        .clamp(1, LAST_SURVEY);
    let estimates = objective.survey(&member, &shuffle, passes, rng.fork())?;
    let is_finite = estimates.iter().all(|estimate| estimate.is_finite());
    let elbo = if is_finite { finite_mean(estimates.into_iter()) } else { f64::NEG_INFINITY };
    if ending == Ending::Converged && !is_finite {
        ending = Ending::PastALimit;
    }
    let (frame, shared) = (objective.frame.as_ref().map(to_vec), to_vec(&member.shared));
    let local = member.local.as_ref().map(to_vec);
    if local.iter().chain([frame.as_ref().unwrap_or(&shared)]).any(|guide| is_too_narrow(guide)) {
        ending = Ending::TooCoarse;
    }
    Ok(Found { frame, shared, local, elbo, trace, ending })
}

/// Whether some sd of a mean-field guide spans only a few of the current device's floats.
fn is_too_narrow(parameters: &[f64]) -> bool {
    let (means, log_sds) = parameters.split_at(parameters.len() / 2);
    let spacing = |mean: &f64| Device::current().epsilon() * mean.abs();
    means.iter().zip(log_sds).any(|(mean, log_sd)| log_sd.exp() < FLOATS_PER_SD * spacing(mean))
}

fn vector(values: Vec<f64>) -> Tensor<1> {
    Stored::upload(values)
}
