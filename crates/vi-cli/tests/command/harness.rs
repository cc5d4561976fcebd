use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;
use vi_stats::Rng;

pub const GROWTH: &str = "distance~age+Sex+(1|Subject)";

/// A folder to work in, with the example data in it.
pub struct Desk(TempDir);

impl Desk {
    pub fn new() -> Self {
        Self::with("../../examples/data")
    }

    /// With the inputs that once gave wrong answers.
    pub fn with_faults() -> Self {
        Self::with("fixtures/faults")
    }

    fn with(folder: &str) -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        for file in fs::read_dir(in_crate(folder)).unwrap() {
            let file = file.unwrap();
            fs::copy(file.path(), desk.0.path().join(file.file_name())).unwrap();
        }
        desk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// `line` is split at spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_elbo"));
        command.args(line.split(' ')).current_dir(&self.0);
        command
    }

    /// Standard output and standard error of a run that must succeed.
    #[track_caller]
    pub fn run(&self, line: &str) -> (String, String) {
        expect(0, self.command(line).output().unwrap())
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --json")).0).unwrap()
    }

    /// The header and the numbers that `predict` prints, with NaN for NA.
    #[track_caller]
    pub fn predict(&self, arguments: &str) -> (String, Vec<Vec<f64>>) {
        let out = self.run(&format!("predict {arguments}")).0;
        let (header, rows) = out.split_once('\n').unwrap();
        let cell = |cell: &str| if cell == "NA" { f64::NAN } else { cell.parse().unwrap() };
        (header.into(), rows.lines().map(|row| row.split(',').map(cell).collect()).collect())
    }

    /// The run must end with code 2, print nothing, and say each of `words`.
    #[track_caller]
    pub fn refuses(&self, line: &str, words: &[&str]) {
        let (out, message) = expect(2, self.command(line).output().unwrap());
        assert!(
            out.is_empty() && words.iter().all(|word| message.contains(word)),
            "{line}: {message}"
        );
    }

    /// Two clusters of 200 rows, with sds of 1, about (0, 0) and (8, 4).
    pub fn write_clusters(&self, name: &str, seed: u64) {
        let mut rng = Rng::new(seed);
        let row = |i: u32| {
            let far = f64::from(i % 2);
            format!("{},{}\n", 8.0 * far + rng.normal(), 4.0 * far + rng.normal())
        };
        self.write(name, "x,y\n".to_owned() + &(0..400).map(row).collect::<String>());
    }

    /// Sorted by kind and by site, with three clusters in `x` and `y`, and one missing value. Its
    /// 6,000 rows have a long note, so that it is read in several pieces.
    pub fn write_sorted(&self, name: &str) {
        let (rows, note, mut rng) = (6000, "note".repeat(100), Rng::new(0));
        let row = |row: usize| {
            let (kind, site) = (3 * row / rows, 24 * row / rows);
            let x = 10.0 * kind as f64 + rng.normal();
            let y = 0.5 * x + [0.0, 3.0, -2.0][kind] + (site as f64).sin() + rng.normal();
            let x = if row == rows - 9 { "NA".into() } else { x.to_string() };
            format!("{y},{x},{},s{site},{note}\n", ["b", "c", "a"][kind])
        };
        self.write(
            name,
            "y,x,kind,site,note\n".to_owned() + &(0..rows).map(row).collect::<String>(),
        );
    }

    /// Documents on pets and on money, by turns.
    pub fn write_documents(&self, name: &str) {
        let lines = ["The cat and the dog chase a cat.\n", "Tax law: a bank pays the tax!\n"];
        self.write(name, lines.concat().repeat(20));
    }

    /// Counts that are exactly (row + 1) x (column + 2) x 3, where `keep` says so.
    pub fn write_products(&self, name: &str, keep: fn(usize, usize) -> bool) {
        let cell = |i: usize, j: usize| match keep(i, j) {
            true => (3 * (i + 1) * (j + 2)).to_string(),
            false => "NA".into(),
        };
        let row = |i| Vec::from_iter((0..5).map(|j| cell(i, j))).join(",") + "\n";
        self.write(name, "a,b,c,d,e\n".to_owned() + &(0..12).map(row).collect::<String>());
    }
}

pub fn in_crate(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

#[track_caller]
pub fn expect(code: i32, output: Output) -> (String, String) {
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(code), "{err}");
    (out, err)
}

/// One figure of one parameter.
#[track_caller]
pub fn figure(fit: &Value, name: &str, field: &str) -> f64 {
    let parameters = fit["parameters"].as_array().unwrap();
    let found = parameters.iter().find(|parameter| parameter["name"] == name);
    found.unwrap_or_else(|| panic!("no {name}"))[field].as_f64().unwrap()
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance, "{actual} is not {expected} ± {tolerance}");
}

/// The two fits say the same of their data and their priors.
#[track_caller]
pub fn assert_same_account(found: &Value, expected: &Value) {
    for field in ["data", "rows_used", "priors", "warnings"] {
        assert_eq!(found[field], expected[field]);
    }
}

/// Every parameter's mean is within `tolerance` of its sds.
#[track_caller]
pub fn assert_means_agree(found: &Value, expected: &Value, tolerance: f64) {
    for parameter in expected["parameters"].as_array().unwrap() {
        let name = parameter["name"].as_str().unwrap();
        let error = figure(found, name, "mean") - figure(expected, name, "mean");
        let sds = error.abs() / figure(expected, name, "sd");
        assert!(sds <= tolerance, "{name} of {} is off by {sds} sds", expected["data"]);
    }
}
