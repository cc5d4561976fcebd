//! What a fit or a prediction says while it runs.

use std::ops::ControlFlow;

use vi_stats::Progress;

use crate::error::Result;
use crate::wording::in_methods;

/// Follows a fit or a prediction. The library prints nothing: without a monitor, warnings and notes
/// are only kept in the result.
pub trait Monitor: Send + Sync {
    /// Hears of something that bears on the result, such as dropped rows.
    fn warning(&self, _message: &str) {}

    /// Hears of something that does not, such as a checkpoint that is resumed.
    fn note(&self, _message: &str) {}

    /// Is called once the data are read, before the fit begins. An error ends it.
    fn starting(&self) -> Result<()> {
        Ok(())
    }

    /// Is called as the fit goes on, from any thread. A break ends it with the best state so far.
    fn progress(&self, _progress: &Progress) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    /// Words a message that names options as the command's flags. By default they become methods.
    fn respell(&self, in_flags: &str) -> String {
        in_methods(in_flags)
    }
}

pub struct Silent;

impl Monitor for Silent {}

/// The warnings and notes so far, each of which its monitor has heard.
pub struct Log<'a> {
    pub monitor: &'a dyn Monitor,
    pub warnings: Vec<String>,
    pub notes: Vec<String>,
}

impl<'a> Log<'a> {
    pub fn new(monitor: &'a dyn Monitor) -> Self {
        Self { monitor, warnings: Vec::new(), notes: Vec::new() }
    }

    pub fn warn(&mut self, warning: impl AsRef<str>) {
        let warning = self.monitor.respell(warning.as_ref());
        if !self.warnings.contains(&warning) {
            self.monitor.warning(&warning);
            self.warnings.push(warning);
        }
    }

    pub fn warn_of(&mut self, warnings: &[String]) {
        warnings.iter().for_each(|warning| self.warn(warning));
    }

    pub fn note(&mut self, note: &str) {
        let note = self.monitor.respell(note);
        self.monitor.note(&note);
        self.notes.push(note);
    }
}
