//! The words in which every model says that its prior, or it itself, does not suit the data.

use vi_report::{Check, Miss};

pub const EARLIER_PRIORS: &str = "the checkpoint was made under the default priors of an earlier \
    release, which this fit keeps for what it had begun; leave out `--resume` for today's";
pub const WITHOUT_PAPER: &str = "leave out `--paper-priors`";

/// `names` are quoted already.
pub fn conflict(names: &str, seen: &str, remedy: &str) -> String {
    format!("the prior and the data conflict about {names}: {seen}; {remedy}")
}

/// What power-scaling saw.
pub fn pull(parameter: &str, shift: f64) -> String {
    let (way, size) = (if shift > 0.0 { "up" } else { "down" }, shift.abs());
    format!("by power-scaling, the prior pulls `{parameter}` {way} by {size:.1} sds or more")
}

/// None unless the model plainly misses the data. `remedy` is given the kinds of thing that it misses.
pub fn misfit(check: &Check, remedy: impl FnOnce(&[Miss]) -> String) -> Option<String> {
    let misfits = check.misfits();
    let misses = Vec::from_iter(misfits.iter().map(|misfit| misfit.miss));
    let seen = Vec::from_iter(misfits.iter().map(ToString::to_string)).join("; ");
    let name = check.name();
    (!misses.is_empty()).then(|| format!("the model misses `{name}`: {seen}; {}", remedy(&misses)))
}
