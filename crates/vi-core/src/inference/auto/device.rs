//! The default fit with its densities on a device, and on the CPU after all if f32 is too coarse.

use std::ops::ControlFlow;
use std::time::Instant;

use vi_stats::simd::{dot, squared_distance};
use vi_stats::{Fit, Verdict};

use super::{Approximation, Auto};
use crate::guides::Transport;
use crate::inference::ascent::FixedDraws;
use crate::inference::{LogDensity, Settings, Target, in_pool};
use crate::model::Reference;
use crate::{Adapter, Device, Error, LogJoint};

/// The sd of the device's error in the log density that is allowed. The means then move by less than
/// their Monte Carlo error, which at 1,000 effective draws is 0.03 sds.
const LARGEST_ERROR: f64 = 0.02;
/// Of the length of its gradients, in the guide's coordinates. They only steer, and bias nothing.
const LARGEST_SLOPE_ERROR: f64 = 0.1;
/// The steps of the rough fit that shows where the posterior lies, and its draws at which the device is tried.
const TRIAL_STEPS: usize = 200;
const TRIAL_DRAWS: usize = 32;

/// What a trial of the device showed.
enum Trial {
    Passed(Option<Reference>),
    Failed(String),
    Interrupted,
}

fn too_coarse(error: f64) -> Option<String> {
    (error > LARGEST_ERROR).then(|| match error.is_finite() {
        true => format!(
            "its log densities were off by {error:.2}, and the weights allow {LARGEST_ERROR}"
        ),
        false => "it gave a density where the CPU gives none".into(),
    })
}

impl Auto {
    pub(super) fn approximate_on_device<'a>(
        &self,
        density: &'a dyn LogDensity,
    ) -> Result<Approximation<'a>, Error> {
        let cause = "needs a model, and this is a `LogDensity`, which evaluates itself; drop it";
        let model = density.as_model().ok_or_else(|| Error::argument("device", cause))?;
        let (fit, (transport, recentred)) = self.on_device(model, |auto, placed| {
            let Approximation { fit, transport, recentred, .. } = auto.approximate(placed)?;
            Ok((fit, (transport, recentred.map(|other| model.recentred_as(&other)))))
        })?;
        Ok(Approximation { fit, transport, density, recentred })
    }

    /// What `run` gives for these settings without their device, and `model` on it. Whether the CPU takes
    /// over depends on the seed alone, and its fit owes nothing to the device's.
    pub(super) fn on_device<T>(
        &self,
        model: &LogJoint,
        run: impl Fn(&Self, &LogJoint) -> Result<(Fit, T), Error>,
    ) -> Result<(Fit, T), Error> {
        let (device, clock) = (self.device, Instant::now());
        let within = |part: &str| {
            self.clone().device(Device::Cpu).checkpoint(self.settings.checkpoint.part(part))
        };
        let noted = |(fit, rest): (Fit, T), place: String, note: String| {
            let method = format!("{}, {place}", fit.method());
            let fit = fit.into_builder().method(method).notes([note]);
            (fit.seconds(clock.elapsed().as_secs_f64()).build(), rest)
        };
        device.scope(|| ())?;
        let adapter = (device == Device::Wgpu).then(Adapter::in_use).flatten();
        let name =
            adapter.map_or(format!("`{device}`"), |adapter| format!("`{device}`, {adapter}"));

        let fault = match in_pool(|| self.trial(model))? {
            Trial::Interrupted => {
                return run(&within("cpu").on_progress(|_| ControlFlow::Break(())), model);
            }
            Trial::Failed(fault) => fault,
            Trial::Passed(reference) => {
                let (placed, placement) = model.on(device, reference);
                let result = run(&within("device"), &placed)?;
                let (error, [on_device, on_cpu]) = (placement.largest_error(), placement.counts());
                let Some(fault) = too_coarse(error) else {
                    let mut note = format!(
                        "{on_device} densities were evaluated on {name}, and {on_cpu} on the CPU."
                    );
                    if reference.is_some() && result.0.verdict() != Verdict::NotConverged {
                        note += &format!(
                            " The device's are in f32, as differences from a reference in f64; at the draws they \
                             are within {error:.0e} of the CPU's."
                        );
                    }
                    return Ok(noted(result, format!("on {device}"), note));
                };
                fault
            }
        };
        let note = format!(
            "The fit was finished in f64 on the CPU, because {name}, was too coarse: {fault}. Centring and scaling \
             the data may let it stay on the device."
        );
        Ok(noted(
            run(&within("cpu"), model)?,
            format!("begun on {device} and finished in f64 on cpu"),
            note,
        ))
    }

    /// Compares an f32 device with the CPU at draws of a rough Gaussian, which the device fits.
    fn trial(&self, model: &LogJoint) -> Result<Trial, Error> {
        if self.device.dtype() == Device::Cpu.dtype() {
            return Ok(Trial::Passed(None));
        }
        let (placed, _) = model.on(self.device, None);
        let (max_iterations, checkpoint) = (Some(TRIAL_STEPS), Default::default());
        let settings = Settings { max_iterations, checkpoint, ..self.settings.clone() };
        let (target, (budget, rng)) =
            (settings.warmed(Target::new(&placed)?)?, &mut settings.begin(Some(model))?);
        budget.announce("trying the device", None);
        let gaussian = FixedDraws::rough(&target, false, budget, rng)?.gaussian;
        if budget.is_interrupted() {
            return Ok(Trial::Interrupted);
        }
        let points = gaussian.apply(&gaussian.noise(TRIAL_DRAWS, rng));
        let (found, exact) =
            (placed.values_and_gradients(&points)?, model.values_and_gradients(&points)?);
        let reference = Reference::between(&found.0, &exact.0);
        let [found, exact] = [found.1, exact.1].map(|slopes| gaussian.whiten_gradients(&slopes));
        let share =
            (squared_distance(&found, &exact) / (TRIAL_DRAWS as f64 + dot(&exact, &exact))).sqrt();
        let astray = (share > LARGEST_SLOPE_ERROR)
            .then(|| format!("its gradients were off by {:.0}%", 100.0 * share));
        Ok(too_coarse(reference.error)
            .or(astray)
            .map_or(Trial::Passed(Some(reference)), Trial::Failed))
    }
}
