//! Any log density, fitted as the ready-made models are.

use std::sync::{Arc, OnceLock};

use vi_core::LogDensity;
use vi_core::guides::{FullRank, LowRank, MeanField};
use vi_stats::{Fit, Team};

use crate::error::{Error, Result};
use crate::fitted::Fitted;
use crate::job::Job;
use crate::limits::Limited;
use crate::probing::Probed;
use crate::reader::Reader;
use crate::saved::{About, Parts};
use crate::settings::{Algorithm, GuideKind, Settings, common_setters, setters};

const DRAWS: usize = 4000;
const LOW_RANK: usize = 10;

/// Fits a [`LogDensity`] to a [`Fitted`], which prints, saves and reports as a regression does.
///
/// It first probes the gradients for a sparse structure, as a hierarchical model has.
///
/// A density has no rows and runs on the CPU, so a batch size, a holdout and a device are refused.
#[derive(Clone, Debug)]
#[must_use]
pub struct DensityModel {
    name: String,
    choices: Choices,
    settings: Settings,
}

/// How a density is fitted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Choices {
    pub method: Algorithm,
    pub guide: Option<GuideKind>,
}

/// Those of a builder's fields `choices` and `settings`.
macro_rules! density_setters {
    () => {
        setters! {
            /// Sets the algorithm: the default fit, or ADVI.
            method(method: crate::settings::Algorithm) => choices.method = method;
            /// Sets the approximating family of ADVI, which is mean-field by default.
            guide(guide: impl Into<Option<crate::settings::GuideKind>>) => choices.guide = guide.into();
            /// Multiplies the time that the default fit may spend on its chains.
            effort(effort: impl Into<Option<f64>>) => settings.effort = effort.into();
        }

        common_setters!();
    };
}
pub(crate) use density_setters;

impl DensityModel {
    /// One that tables and reports call `name`.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), choices: Choices::default(), settings: Settings::default() }
    }

    density_setters!();

    /// Fits `density`. A checkpoint knows it by its name, and by its value and gradient at the start.
    pub fn fit(&self, density: Arc<dyn LogDensity + Send>) -> Result<Fitted> {
        let Self { name, choices, settings } = self;
        choices.validate(settings)?;
        let sample =
            settings.checkpoint.as_ref().map(|_| density.values_and_gradients(&density.start()));
        let reader = Reader::new(settings.monitor(), &Team::default());
        let mut job = Job::start(settings, reader, &(self, sample.transpose()?))?;
        let fit = choices.run(&mut job, density)?;
        finish(job, fit, About { model: name.clone(), data: "its own".into(), ..About::default() })
    }
}

impl Choices {
    fn is_advi(self) -> bool {
        self.method == Algorithm::Advi
    }

    /// Refuses the settings that would have no effect.
    pub fn validate(self, settings: &Settings) -> Result<()> {
        const NO_ROWS: &str = "needs rows, which a log density does not show; leave it out";
        const ONLY_ADVI: &str = "is for `--method advi`; give that too, or leave it out";
        let is_closed_form = !self.is_advi() && self.method != Algorithm::Auto;
        let faults = [
            (
                is_closed_form,
                "`--method`",
                "has no closed form here; use `--method auto` or `--method advi`",
            ),
            (settings.batch_size.is_some(), "`--batch-size`", NO_ROWS),
            (settings.holdout.is_some(), "`--holdout`", NO_ROWS),
            (!self.is_advi() && self.guide.is_some(), "`--guide`", ONLY_ADVI),
            (
                !self.is_advi() && settings.restarts.is_some_and(|starts| starts > 1),
                "`--restarts`",
                ONLY_ADVI,
            ),
            (
                self.is_advi() && settings.effort.is_some(),
                "`--effort`",
                "is for `--method auto`; leave it out",
            ),
        ];
        match faults.into_iter().find(|fault| fault.0) {
            Some((_, flag, cause)) => Err(Error::usage(format!("{flag} {cause}"))),
            None => settings.require_cpu("a log density", "leave out `--device`"),
        }
    }

    pub fn run(self, job: &mut Job, density: Arc<dyn LogDensity + Send>) -> Result<Fit> {
        job.summarising(density.dimension().max(1));
        let fit = |advi: vi_core::Advi, _| advi.fit_density(&*density);
        match self.guide {
            _ if !self.is_advi() => {
                let limited = Limited::find(&density)?;
                let near = density.reach().map(|reach| {
                    format!("The program solves an ODE, so the search for other modes started within {reach} of the fit on the unconstrained scale.")
                });
                let notes = limited.as_ref().map(Limited::note).into_iter().chain(near);
                let probed = Probed::new(limited.map_or(Arc::clone(&density), |own| Arc::new(own)));
                let fit = job.auto(DRAWS).fit_density(&probed);
                Ok(probed.density().and(fit)?.into_builder().notes(notes).build())
            }
            None | Some(GuideKind::MeanField) => job.advi(MeanField, fit),
            Some(GuideKind::LowRank) => job.advi(LowRank::new(LOW_RANK), fit),
            Some(GuideKind::FullRank) => job.advi(FullRank, fit),
        }
    }
}

pub fn finish(job: Job, fit: Fit, about: About) -> Result<Fitted> {
    Ok(Fitted { layout: OnceLock::new(), ..job.finish(fit, None, about, Parts::default())? })
}
