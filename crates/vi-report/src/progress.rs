//! The progress of a fit, drawn on a terminal.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use indicatif::ProgressStyle;
use vi_runtime::Progress;

use crate::text;

const SPINNER: &str = "{spinner} {prefix}  {elapsed}  {wide_msg}";
// No estimate of the time left: most fits converge well before their limit.
const BAR: &str = "{prefix} [{bar:20}] {elapsed}  {wide_msg}";
const TICK: Duration = Duration::from_millis(100);
/// A start that has not reported for this many seconds is taken to have ended.
const SILENCE: f64 = 1.0;

/// A line on standard error that follows a fit. It draws nothing unless that is a terminal.
///
/// Clones share one line, which is erased by [`finish`](Self::finish) or when the last is dropped.
///
/// ```
/// use vi_report::ProgressBar;
/// use vi_stats::Progress;
///
/// let bar = ProgressBar::new("fitting").limit(1000);
/// bar.update(&Progress::new(0, 120, -1211.4, 0.2)); // from the method's `on_progress`
/// bar.note("saving");
/// bar.finish();
/// ```
#[derive(Clone, Debug)]
pub struct ProgressBar {
    line: indicatif::ProgressBar,
    status: Arc<Mutex<Status>>,
}

impl ProgressBar {
    /// A spinner with this label.
    pub fn new(label: &str) -> Self {
        let line = indicatif::ProgressBar::no_length()
            .with_style(style(SPINNER))
            .with_prefix(text::printable(label));
        if !line.is_hidden() {
            line.enable_steady_tick(TICK);
        }
        Self { line, status: Arc::default() }
    }

    /// Turns the spinner into a bar that is full after this many iterations.
    #[must_use]
    pub fn limit(self, iterations: usize) -> Self {
        self.line.set_length(iterations as u64);
        self.line.set_style(style(BAR));
        self
    }

    /// Shows the iteration and, if it is finite, the ELBO. Of starts that run side by side, one is
    /// followed at a time.
    pub fn update(&self, progress: &Progress) {
        self.change(|status| status.follow(progress));
    }

    /// Shows `note` on the line until the next note replaces it. An empty one removes it.
    pub fn note(&self, note: &str) {
        self.change(|status| status.note = text::printable(note));
    }

    /// Erases the line, so that results can be printed. Later calls draw nothing.
    pub fn finish(&self) {
        self.line.disable_steady_tick();
        self.line.finish_and_clear();
    }

    fn change(&self, change: impl FnOnce(&mut Status)) {
        if self.line.is_hidden() || self.line.is_finished() {
            return;
        }
        let mut status = self.status.lock().unwrap_or_else(PoisonError::into_inner);
        change(&mut status);
        self.line.set_position(status.followed.map_or(0, |at| at.iteration as u64));
        self.line.set_message(status.message());
    }
}

fn style(template: &str) -> ProgressStyle {
    let style = ProgressStyle::with_template(template).expect("the templates are well formed");
    style.progress_chars("=> ").tick_chars("|/-\\ ")
}

/// With a hyphen for its sign, as not every terminal has a minus.
fn plain(elbo: f64) -> String {
    text::to_unit(elbo, 0.1).replace('−', "-")
}

/// To a precision that an estimate deserves.
fn time_left(seconds: f64) -> Option<String> {
    let (count, unit) = match seconds {
        1.0..90.0 => (seconds, "s"),
        90.0..5400.0 => (seconds / 60.0, "min"),
        5400.0..f64::INFINITY => (seconds / 3600.0, "h"),
        _ => return None,
    };
    Some(format!("about {count:.0} {unit} left"))
}

#[derive(Debug, Default)]
struct Status {
    followed: Option<Progress>,
    note: String,
}

impl Status {
    /// Keeps to one start until it falls silent, or the line would flicker between them.
    fn follow(&mut self, progress: &Progress) {
        let wanted = |last: Progress| {
            last.restart == progress.restart || (progress.seconds - last.seconds).abs() > SILENCE
        };
        if self.followed.is_none_or(wanted) {
            self.followed = Some(*progress);
        }
    }

    fn message(&self) -> String {
        // The note leads, because a narrow terminal cuts the end of the line.
        let mut parts = Vec::from_iter((!self.note.is_empty()).then(|| self.note.clone()));
        if let Some(Progress { restart, iteration, elbo, activity, remaining, .. }) = self.followed
        {
            parts.extend((!activity.is_empty()).then(|| activity.to_owned()));
            parts.extend(remaining.and_then(time_left));
            parts.extend((restart > 0).then(|| format!("start {}", restart.saturating_add(1))));
            parts.push(format!("iteration {}", text::count(iteration)));
            parts.extend(elbo.is_finite().then(|| format!("ELBO {}", plain(elbo))));
        }
        parts.join("  ")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_start_is_followed_until_it_falls_silent() {
        let mut status = Status::default();
        status.follow(&Progress::new(0, 1200, 12.34, 0.1));
        status.follow(&Progress::new(1, 7, 5.0, 0.2));
        assert_eq!(status.message(), "iteration 1,200  ELBO 12.3");
        status.follow(&Progress::new(1, 90, f64::NAN, 1.5));
        status.note = "stopping".into();
        assert_eq!(status.message(), "stopping  start 2  iteration 90");
        status.follow(&Progress::new(1, 91, f64::NAN, 1.6).doing("sampling", Some(170.0)));
        assert_eq!(status.message(), "stopping  sampling  about 3 min left  start 2  iteration 91");
    }

    #[test]
    fn the_bar_can_be_shared_between_threads() {
        fn shareable<T: Clone + Send + Sync + 'static>() {}
        shareable::<ProgressBar>();
    }
}
