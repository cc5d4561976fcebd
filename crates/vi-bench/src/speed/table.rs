//! Rows printed as Markdown and written as CSV, each as soon as it is known.

use std::fs::File;
use std::path::PathBuf;

use crate::Failure;

pub struct Table {
    path: PathBuf,
    title: &'static str,
    header: &'static [&'static str],
    /// Opened by the first row, so that a section that is skipped keeps its earlier file.
    file: Option<csv::Writer<File>>,
}

impl Table {
    pub fn new(path: PathBuf, title: &'static str, header: &'static [&'static str]) -> Self {
        Self { path, title, header, file: None }
    }

    pub fn row(&mut self, cells: &[String]) -> Result<(), Failure> {
        let file = match &mut self.file {
            Some(file) => file,
            None => {
                let rule = "---|".repeat(self.header.len());
                println!("\n## {}\n\n| {} |\n|{rule}", self.title, self.header.join(" | "));
                let mut file = csv::Writer::from_path(&self.path)?;
                file.write_record(self.header)?;
                self.file.insert(file)
            }
        };
        println!("| {} |", cells.join(" | "));
        file.write_record(cells)?;
        Ok(file.flush()?)
    }
}

/// To three significant figures, or as a whole number if it is larger.
pub fn figure(value: f64) -> String {
    if value.is_nan() {
        return "-".into();
    }
    let decimals = if value == 0.0 { 0.0 } else { 2.0 - value.abs().log10().floor() };
    format!("{value:.*}", decimals.clamp(0.0, 9.0) as usize)
}
