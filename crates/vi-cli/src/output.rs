//! The files that commands write. Each is replaced whole or not at all.

use std::io::{self, Write};
use std::path::Path;

use vi_data::Source;
use vi_report::{Report, write_draws, write_elbo};
use vi_stats::internal::Replacement;

use crate::error::{Error, Result};
use crate::input::{is_stream, require_distinct};
use crate::saved::Saved;
use crate::{args, console};

pub const FILES: [&str; 3] = ["fit.json", "draws.csv", "elbo.csv"];

type Writer<'a> = &'a dyn Fn(&mut dyn Write) -> io::Result<()>;

/// No file is replaced until all three are on the disk, so a full one leaves the earlier set.
pub fn save(folder: &Path, saved: &Saved) -> Result<()> {
    let writers: [Writer; 3] = [
        &|file| {
            serde_json::to_writer(&mut *file, saved)
                .map_err(io::Error::from)
                .and_then(|()| writeln!(file))
        },
        &|file| write_draws(&saved.fit, file),
        &|file| write_elbo(&saved.fit, file),
    ];
    let mut prepared = Vec::new();
    for (name, writer) in FILES.into_iter().zip(writers) {
        let path = folder.join(name);
        let file = Replacement::prepare(&path, writer);
        prepared.push((file.map_err(|cause| Error::unwritable(&path, &cause))?, path));
    }
    let commit = |(file, path): (Replacement, std::path::PathBuf)| {
        file.commit().map_err(|cause| Error::unwritable(&path, &cause))
    };
    prepared.into_iter().try_for_each(commit)
}

pub fn report(args: &args::Report) -> Result<()> {
    let path = Saved::locate(&args.fit);
    require_distinct(&path, &args.output)?;
    let Saved { fit, about, parts } = Saved::read(&Source::open(path)?)?;
    let mut report = Report::new(&fit);
    if !about.model.is_empty() {
        let (first, rest) = about.model.split_at_checked(1).unwrap_or(("", &about.model));
        report = report.title(&(first.to_uppercase() + rest)).fact("Data", &about.data);
        report = about.priors.iter().fold(report, |report, prior| report.fact("Priors", prior));
    }
    let report = about.warnings.iter().fold(report, |report, warning| report.warning(warning));
    let report = parts.checks.iter().fold(report, Report::check);
    let page = parts.picture.iter().fold(report, Report::picture).html();

    let write = |file: &mut dyn Write| file.write_all(page.as_bytes());
    if is_stream(&args.output) {
        return console::print(write);
    }
    match Replacement::prepare(&args.output, write).and_then(Replacement::commit) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::unwritable(&args.output, &cause))
        }
        _ => Ok(()),
    }
}
