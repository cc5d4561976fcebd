//! A fitted model, and its files. Each is replaced whole or not at all.

use std::io::{self, Write};
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::{fmt, fs};

use vi_data::Source;
use vi_report::{Check, Report, write_draws, write_elbo};
use vi_stats::Fit;
use vi_stats::internal::{Replacement, printable};

use crate::error::{Error, Result};
use crate::input::require_distinct;
use crate::layout::{Layout, Theme};
use crate::loo::Loo;
use crate::saved::Saved;
use crate::scores::KScore;
use crate::summary;
use crate::wording::capitalised;

pub const FILES: [&str; 3] = ["fit.json", "draws.csv", "elbo.csv"];

type Writer<'a> = &'a dyn Fn(&mut dyn Write) -> io::Result<()>;

/// A model with its posterior, which can predict, be saved and be reported. It has the methods of
/// the [`Fit`] that it holds, such as `verdict`, `summary` and `draws`.
///
/// `{fit}` prints the model, its priors, the verdict, the main parameters and any warnings;
/// `{fit:#}` prints every parameter.
pub struct Fitted {
    pub(crate) saved: Saved,
    pub(crate) layout: OnceLock<Layout>,
    pub(crate) notes: Vec<String>,
    /// What it was opened from.
    pub(crate) origin: Option<PathBuf>,
    /// That of a fit which ran to its end.
    pub(crate) spent_checkpoint: Option<PathBuf>,
}

impl Fitted {
    /// Opens a `fit.json`, or the one in a folder, from [`save`](Self::save) or the command's `--out`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let saved = Saved::read(&Source::open(locate(path.as_ref()))?)?;
        let (layout, origin) = (OnceLock::new(), Some(path.as_ref().to_owned()));
        Ok(Self { saved, layout, notes: Vec::new(), origin, spent_checkpoint: None })
    }

    /// Writes `fit.json`, `draws.csv` and `elbo.csv` in `folder`, which is made if need be. None is
    /// replaced until all three are on the disk, so a full one leaves the earlier set.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        let folder = folder.as_ref();
        fs::create_dir_all(folder).map_err(|cause| Error::unwritable(folder, &cause))?;
        let writers: [Writer; 3] = [
            &|file| {
                serde_json::to_writer(&mut *file, &self.saved)?;
                writeln!(file)
            },
            &|file| write_draws(self, file),
            &|file| write_elbo(self, file),
        ];
        let mut prepared = Vec::new();
        for (name, writer) in FILES.into_iter().zip(writers) {
            let path = folder.join(name);
            let file = Replacement::prepare(&path, writer);
            prepared.push((file.map_err(|cause| Error::unwritable(&path, &cause))?, path));
        }
        for (file, path) in prepared {
            file.commit().map_err(|cause| Error::unwritable(&path, &cause))?;
        }
        // One that stays leads to the same result again.
        let _ = self.spent_checkpoint.as_ref().map(fs::remove_file);
        Ok(())
    }

    /// One self-contained HTML page, with the checks and the model's own picture.
    pub fn report(&self) -> Report<'_> {
        let Saved { fit, about, parts } = &self.saved;
        let mut report = Report::new(fit);
        if !about.model.is_empty() {
            report = report.title(&capitalised(&about.model)).fact("Data", &about.data);
            report = about.priors.iter().fold(report, |report, prior| report.fact("Priors", prior));
        }
        let choice = summary::choice_lines(about);
        let report = choice.iter().fold(report, |report, line| report.fact("Choice of K", line));
        let report = fit.notes().iter().fold(report, |report, note| report.fact("Note", note));
        let report = about.warnings.iter().fold(report, |report, warning| report.warning(warning));
        let report = self
            .loo()
            .iter()
            .fold(report, |report, loo| report.fact("Leave-one-out", &loo.to_string()));
        parts
            .curves
            .iter()
            .chain(&parts.picture)
            .fold(parts.checks.iter().fold(report, Report::check), Report::picture)
    }

    /// Writes the [`report`](Self::report) to `path`.
    pub fn save_report(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        self.origin.iter().try_for_each(|origin| require_distinct(&locate(origin), path))?;
        let page = self.report().html();
        let file = Replacement::prepare(path, |file| file.write_all(page.as_bytes()));
        match file.and_then(Replacement::commit) {
            Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
                Err(Error::unwritable(path, &cause))
            }
            _ => Ok(()),
        }
    }

    /// Writes the summary as one line of JSON, as the command's `--json` does.
    pub fn write_json(&self, mut out: impl Write) -> io::Result<()> {
        summary::json(&mut out, &self.saved, self.layout())
    }

    /// Each prior, in words.
    pub fn priors(&self) -> &[String] {
        &self.saved.about.priors
    }

    /// The number of rows that were fitted, after any with missing values were dropped.
    pub fn rows_used(&self) -> usize {
        self.saved.about.rows_used
    }

    /// The number of components, factors or topics.
    pub fn k(&self) -> Option<usize> {
        self.saved.about.k
    }

    /// How each such number fared, if there was a range to choose from.
    pub fn k_scores(&self) -> &[KScore] {
        &self.saved.about.k_scores
    }

    /// The variables of a mixture, a factorisation or topics whose intervals are mean-field ones, and
    /// so too narrow.
    pub fn mean_field_intervals(&self) -> &[String] {
        &self.saved.about.mean_field_intervals
    }

    /// What bears on the result whatever the verdict, such as a prior that conflicts with the data.
    pub fn warnings(&self) -> &[String] {
        &self.saved.about.warnings
    }

    /// What else happened, such as a checkpoint that was resumed. Notes are not saved.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The data beside replicates from the fit.
    pub fn checks(&self) -> &[Check] {
        &self.saved.parts.checks
    }

    /// A regression's leave-one-out score, if it was [asked for](crate::Regression::loo).
    pub fn loo(&self) -> Option<&Loo> {
        self.saved.parts.loo.as_ref().map(|saved| &saved.loo)
    }

    /// The topics or factors. Other models have none.
    pub fn themes(&self) -> &[Theme] {
        &self.layout().themes
    }

    /// The mean of every element of β in a closed-form factorisation, by column and then by factor.
    /// A large fit summarises only the heaviest.
    pub fn loadings(&self) -> Option<&[f64]> {
        match &self.saved.parts.predictor {
            Some(crate::predictor::Predictor::Poisson(own)) => Some(own.posterior.means()),
            _ => None,
        }
    }

    /// The command's table; `switch` is what would show `all`. Not part of the stable API.
    #[doc(hidden)]
    pub fn table(&self, all: bool, switch: &str) -> impl fmt::Display {
        fmt::from_fn(move |f| summary::table(f, &self.saved, self.layout(), all, switch))
    }

    fn layout(&self) -> &Layout {
        let predictor = self.saved.parts.predictor.as_ref();
        self.layout.get_or_init(|| match predictor {
            Some(own) => own.layout(self).unwrap_or_default(),
            None => Layout::folding_long_arrays(self),
        })
    }
}

/// The file at `path`, or in that folder.
fn locate(path: &Path) -> PathBuf {
    if path.is_dir() { path.join(FILES[0]) } else { path.to_owned() }
}

impl Deref for Fitted {
    type Target = Fit;

    fn deref(&self) -> &Fit {
        &self.saved.fit
    }
}

impl fmt::Display for Fitted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.table(f.alternate(), "`{:#}`"))?;
        self.warnings().iter().try_for_each(|text| writeln!(f, "warning: {}", printable(text)))
    }
}

impl fmt::Debug for Fitted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Fitted({}, {})", self.saved.about.model, self.verdict())
    }
}
