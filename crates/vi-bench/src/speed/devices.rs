//! `vi-bench devices`: the speed and accuracy of each device that this build and machine have.

use std::ops::ControlFlow;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use vi_core::prelude::*;
use vi_core::{Adapter, LogJoint, Rng};
use vi_stats::simd::{dot, squared_distance};

use super::paper_models;
use super::table::{Table, figure};
use super::timing::seconds_per_call;
use crate::{Failure, posteriors, regressions};

const DEVICES: [Device; 3] = [Device::Cpu, Device::NdArray, Device::Wgpu];
const SECTIONS: [&str; 3] = ["launches", "gradients", "fits"];
/// The most that a step of ADVI takes by default.
const DRAWS: usize = 16;
/// The fewest, which are enough to count launches.
#[cfg(feature = "wgpu")]
const FEW_DRAWS: usize = 2;
/// Each timing is the mean of the calls that fill this many seconds.
const WINDOW: f64 = 1.0;
/// The sd of the points about the model's start.
const SCATTER: f64 = 0.1;
/// The largest relative difference from the CPU's answer, in f32 and in f64.
const AGREEMENT: [f64; 2] = [1e-4, 1e-9];
/// A fit is stopped after this many seconds, unless `ELBO_SECONDS` gives others.
const SECONDS: f64 = 600.0;

#[cfg(feature = "wgpu")]
const LAUNCHES: &[&str] = &[
    "model",
    "composed launches",
    "fused launches",
    "times fewer",
    "composed kB moved",
    "fused kB moved",
    "difference in value",
    "difference in gradient",
];
const GRADIENTS: &[&str] = &[
    "model",
    "device",
    "ms",
    "times as fast as cpu",
    "difference in value",
    "difference in gradient",
];
const FITS: &[&str] = &[
    "model",
    "device",
    "seconds",
    "verdict",
    "mean error",
    "sd error",
    "matches",
    "method",
    "notes",
];

type Evaluated = (Vec<f64>, Vec<f64>);

struct Run<'a> {
    words: Vec<&'a str>,
    devices: Vec<Device>,
    folder: &'a Path,
    /// The targets that were not met.
    missed: Vec<String>,
}

/// Runs the rows that `filter` names: a list of devices, sections and models, parted by commas. Of a kind
/// that it leaves out, all are run. Without an `adapter`, `wgpu` runs on every one that is hardware.
pub fn devices(filter: &str, adapter: Option<&str>, folder: &Path) -> Result<(), Failure> {
    adapter.map(Adapter::find).transpose()?.as_ref().map(Adapter::choose).transpose()?;
    let words = Vec::from_iter(filter.split(',').filter(|word| !word.is_empty()));
    let named = Vec::from_iter(words.iter().filter_map(|word| word.parse::<Device>().ok()));
    let mut run = Run { words, devices: Vec::new(), folder, missed: Vec::new() };
    for device in DEVICES.into_iter().filter(|device| named.is_empty() || named.contains(device)) {
        match device.scope(|| ()) {
            Ok(()) => run.devices.push(device),
            Err(error) if named.is_empty() => println!("Left out: {error}"),
            Err(error) => return Err(error.into()),
        }
    }
    let used = Adapter::in_use();
    if let Some(used) = &used {
        let caveat = if used.is_software() { " Its times say nothing of a GPU's." } else { "" };
        println!("`wgpu` is {used}.{caveat}");
    }
    println!("`cpu` has {} threads.", rayon::current_num_threads());
    let cases = [posteriors::cases()?, regressions::cases()?];
    let models = cases
        .iter()
        .flatten()
        .map(|case| case.name.as_str())
        .chain(paper_models::ALL.map(|model| model.0));
    let models = Vec::from_iter(models);
    if let Some(word) = run.models().into_iter().find(|word| !models.contains(word)) {
        return Err(format!(
            "`{word}` is no device, section ({}) or model ({})",
            SECTIONS.join(", "),
            models.join(", ")
        )
        .into());
    }

    std::fs::create_dir_all(folder).map_err(|error| format!("{}: {error}", folder.display()))?;
    #[cfg(feature = "wgpu")]
    if run.wants_section("launches") && run.devices.contains(&Device::Wgpu) {
        run.launches()?;
    }
    if run.wants_section("gradients") {
        run.gradients()?;
    }
    if run.wants_section("fits") {
        run.fits(cases.iter().flatten())?;
    }
    if let Some(used) = used.filter(|_| adapter.is_none()) {
        run.on_other_adapters(&used)?;
    }
    if run.missed.is_empty() {
        Ok(())
    } else {
        Err(format!("missed: {}", run.missed.join("; ")).into())
    }
}

fn points_near(target: &LogJoint, draws: usize) -> Vec<f64> {
    let mut rng = Rng::new(0);
    target.start().repeat(draws).iter().map(|x| x + SCATTER * rng.normal()).collect()
}

impl Run<'_> {
    fn models(&self) -> Vec<&str> {
        let is_model = |word: &&str| !SECTIONS.contains(word) && word.parse::<Device>().is_err();
        self.words.iter().copied().filter(is_model).collect()
    }

    fn wants(&self, model: &str) -> bool {
        self.models().is_empty() || self.models().contains(&model)
    }

    fn wants_section(&self, section: &str) -> bool {
        self.words.contains(&section) || !SECTIONS.iter().any(|other| self.words.contains(other))
    }

    fn require(&mut self, is_met: bool, target: String) {
        self.missed.extend((!is_met).then_some(target));
    }

    /// The relative differences of the values and of the gradients, as cells.
    fn compared(
        &mut self,
        model: &str,
        device: Device,
        found: &Evaluated,
        exact: &Evaluated,
    ) -> [String; 2] {
        let pairs = [(&found.0, &exact.0), (&found.1, &exact.1)];
        let gaps =
            pairs.map(|(found, exact)| (squared_distance(found, exact) / dot(exact, exact)).sqrt());
        let allowed = AGREEMENT[usize::from(device.dtype() == Device::Cpu.dtype())];
        self.require(
            gaps.iter().all(|&gap| gap <= allowed),
            format!("{model} on {device} within {allowed:e} of cpu"),
        );
        gaps.map(|gap| format!("{gap:.0e}"))
    }

    /// One gradient on all the rows, once the data are on the device.
    #[cfg(feature = "wgpu")]
    fn launches(&mut self) -> Result<(), Failure> {
        let mut table =
            Table::new(self.folder.join("launches.csv"), "Kernel launches in a gradient", LAUNCHES);
        for (name, load) in paper_models::ALL {
            if !self.wants(name) {
                continue;
            }
            let target = load()?.model.log_joint()?;
            let points = points_near(&target, FEW_DRAWS);
            let measured = || {
                target.on_current_device(&points)?;
                let before = Device::bytes_transferred();
                let (found, launches) = Device::launches_in(|| target.on_current_device(&points));
                Ok::<_, Error>((
                    found?,
                    launches as f64,
                    (Device::bytes_transferred() - before) as f64,
                ))
            };
            let composed = Device::Wgpu.scope(|| Device::with_pieces(None, measured))??;
            let fused = Device::Wgpu.scope(measured)??;
            let [value, gradient] =
                self.compared(name, Device::Wgpu, &fused.0, &target.values_and_gradients(&points)?);
            let (ratio, kb) = (composed.1 / fused.1, |bytes: f64| figure(bytes / 1e3));
            self.require(ratio >= 5.0, format!("5 times fewer launches for {name}"));
            let counts = [composed.1.to_string(), fused.1.to_string(), format!("{ratio:.1}")];
            table.row(
                &[&[name.into()], &counts[..], &[kb(composed.2), kb(fused.2), value, gradient]]
                    .concat(),
            )?;
        }
        Ok(())
    }

    fn gradients(&mut self) -> Result<(), Failure> {
        let mut table = Table::new(
            self.folder.join("gradients.csv"),
            "Value and gradient of 16 draws",
            GRADIENTS,
        );
        for (name, load) in paper_models::ALL {
            if !self.wants(name) {
                continue;
            }
            let target = load()?.model.log_joint()?;
            let points = points_near(&target, DRAWS);
            let timed = |device: Device| {
                let call = || match device {
                    Device::Cpu => target.values_and_gradients(&points),
                    _ => device.scope(|| target.on_current_device(&points))?,
                };
                // On a thread of the pool, as in a fit. The first call compiles and uploads.
                rayon::scope(|_| Ok::<_, Error>((call()?, seconds_per_call(WINDOW, call)?)))
            };
            let on_cpu = timed(Device::Cpu)?;
            for device in self.devices.clone() {
                let (found, seconds) =
                    if device == Device::Cpu { on_cpu.clone() } else { timed(device)? };
                let [value, gradient] = self.compared(name, device, &found, &on_cpu.0);
                let times = [figure(1e3 * seconds), figure(on_cpu.1 / seconds)];
                table
                    .row(&[[name.into(), device.to_string()], times, [value, gradient]].concat())?;
            }
        }
        Ok(())
    }

    fn fits<'c>(&mut self, cases: impl Iterator<Item = &'c crate::Case>) -> Result<(), Failure> {
        let mut table = Table::new(self.folder.join("fits.csv"), "The default fit", FITS);
        let limit = std::env::var("ELBO_SECONDS").map_or(Ok(SECONDS), |text| text.parse());
        let limit = limit.or(Err("ELBO_SECONDS must be a number"))?;
        let cases = Vec::from_iter(cases.filter(|case| self.wants(&case.name)));
        let mut tallies = Vec::new();
        for device in self.devices.clone() {
            let mut matches = 0;
            for case in &cases {
                let began = Instant::now();
                let auto = Auto::new().device(device).on_progress(move |_| {
                    match began.elapsed().as_secs_f64() > limit {
                        true => ControlFlow::Break(()),
                        false => ControlFlow::Continue(()),
                    }
                });
                let (fit, score) = case.run(&auto)?;
                let is_reliable = fit.verdict() == Verdict::Reliable;
                matches += usize::from(score.matches() && is_reliable);
                self.require(
                    !(is_reliable && score.is_wrong()),
                    format!("{} on {device} not wrongly reliable", case.name),
                );
                table.row(&[
                    case.name.clone(),
                    device.to_string(),
                    figure(began.elapsed().as_secs_f64()),
                    fit.verdict().to_string(),
                    format!("{:.2}", score.mean_error),
                    format!("{:.2}", score.sd_error),
                    if score.matches() { "yes" } else { "no" }.into(),
                    fit.method().into(),
                    fit.notes().join(" "),
                ])?;
            }
            let wanted = if device == Device::Wgpu { 3 * cases.len() / 4 } else { cases.len() };
            self.require(matches >= wanted, format!("{wanted} matches on {device}"));
            tallies.push(format!("{matches} of {} on {device}", cases.len()));
        }
        println!("\nReliable and matching: {}.", tallies.join(", "));
        Ok(())
    }

    /// Each in a process of its own, since a process has one adapter.
    fn on_other_adapters(&mut self, used: &Adapter) -> Result<(), Failure> {
        let words = self.words.iter().copied().filter(|word| word.parse::<Device>().is_err());
        let filter = Vec::from_iter(words.chain(["wgpu"])).join(",");
        for (adapter, number) in Adapter::all()?.iter().zip(1..) {
            if adapter != used && !adapter.is_software() {
                let (number, folder) =
                    (format!("{number}"), self.folder.join(format!("adapter-{number}")));
                let status = Command::new(std::env::current_exe()?)
                    .args(["devices", &filter, &number])
                    .arg(folder)
                    .status()?;
                self.require(status.success(), format!("the targets on {adapter}"));
            }
        }
        Ok(())
    }
}
