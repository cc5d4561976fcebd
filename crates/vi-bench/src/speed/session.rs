//! One run: which rows it wants, where its files go, and how its targets fared.

use std::path::{Path, PathBuf};

use super::table::Table;
use crate::Failure;

pub struct Session {
    sections: Vec<&'static str>,
    /// Each is a section and a model, either of which may be empty to mean all.
    choices: Vec<(String, String)>,
    pub folder: PathBuf,
    section: &'static str,
    skipped_some: bool,
    ran_some: bool,
    targets: Vec<[String; 4]>,
    missed: usize,
}

impl Session {
    pub fn new(sections: &[&'static str], filter: &str, folder: &Path) -> Self {
        let choice = |text: &str| match text.split_once('/') {
            Some((section, model)) => (section.into(), model.into()),
            None if sections.contains(&text) => (text.into(), String::new()),
            None => (String::new(), text.into()),
        };
        Self {
            sections: sections.to_vec(),
            choices: filter.split(',').map(choice).collect(),
            folder: folder.into(),
            section: "",
            skipped_some: false,
            ran_some: false,
            targets: Vec::new(),
            missed: 0,
        }
    }

    fn chosen_models(&self) -> impl Iterator<Item = &str> {
        let here = |(section, _): &&(String, String)| section.is_empty() || section == self.section;
        self.choices.iter().filter(here).map(|(_, model)| model.as_str())
    }

    /// Whether any row of `section` might be wanted.
    pub fn enter(&mut self, section: &'static str) -> bool {
        (self.section, self.skipped_some) = (section, false);
        self.chosen_models().next().is_some()
    }

    pub fn wants(&mut self, model: &str) -> bool {
        let wanted = self.chosen_models().any(|chosen| chosen.is_empty() || chosen == model);
        self.skipped_some |= !wanted;
        self.ran_some |= wanted;
        wanted
    }

    pub fn table(&self, title: &'static str, header: &'static [&'static str]) -> Table {
        Table::new(self.folder.join(format!("{}.csv", self.section)), title, header)
    }

    /// Where the runs of `peer` on `model` in this section are kept.
    pub fn record_of(&self, model: &str, peer: &str) -> PathBuf {
        self.folder.join(format!("peers/{}-{model}-{}.cbor", self.section, peer.replace(' ', "-")))
    }

    pub fn target(&mut self, target: &str, found: String, met: bool) {
        if is_set("ELBO_ONLY_PEERS") && !met {
            return self.record(target, found, "not judged: only the peers ran");
        }
        self.missed += usize::from(!met);
        self.record(target, found, if met { "met" } else { "MISSED" });
    }

    pub fn broke(&mut self, error: Failure) {
        self.missed += 1;
        self.record("the section runs", error.to_string(), "MISSED");
    }

    /// A target for all the section's rows together, which some of them cannot settle.
    pub fn overall_target(&mut self, target: &str, found: String, met: bool) {
        if self.skipped_some {
            self.record(target, found, "not judged: rows were left out");
        } else {
            self.target(target, found, met);
        }
    }

    fn record(&mut self, target: &str, found: String, result: &str) {
        self.targets.push([self.section.into(), target.into(), found, result.into()]);
    }

    pub fn finish(self, seconds: f64) -> Result<(), Failure> {
        if !self.ran_some && self.missed == 0 {
            let names = self.sections.join(", ");
            return Err(
                format!("the filter names no section or model; the sections are {names}").into()
            );
        }
        let header = &["section", "target", "found", "result"];
        let mut table = Table::new(self.folder.join("targets.csv"), "Targets", header);
        self.targets.iter().try_for_each(|row| table.row(row))?;
        println!("\nThis took {seconds:.0} s. The files are in {}.", self.folder.display());
        match self.missed {
            0 => Ok(()),
            missed => Err(format!("{missed} results missed their target").into()),
        }
    }
}

/// Whether an environment variable is 1.
pub fn is_set(variable: &str) -> bool {
    std::env::var_os(variable).is_some_and(|value| value == "1")
}

/// A file in the folder named by `ELBO_DATA`.
pub fn data_file(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("ELBO_DATA").unwrap_or_default()).join(name)
}

/// The folder of the peers' models.
pub fn scripts() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../scripts")
}

/// A file that `scripts/install_peers.sh` makes.
pub fn installed(file: &str) -> Result<PathBuf, Failure> {
    let folder = std::env::var_os("ELBO_PEERS");
    let path = folder.map_or_else(|| scripts().join("../target/peers"), PathBuf::from).join(file);
    if !path.exists() {
        return Err(format!("{} is missing; run scripts/install_peers.sh", path.display()).into());
    }
    Ok(path)
}

/// A peer's command, free of the settings that would hold OpenBLAS to an older processor.
pub fn peer_command(program: &Path) -> std::process::Command {
    let mut command = std::process::Command::new(program);
    command.env_remove("OPENBLAS_CORETYPE").env_remove("OPENBLAS_L2_SIZE");
    command
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
