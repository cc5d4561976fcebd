//! Why a model has no density at some point.

use super::LogJoint;
use super::task::{Latents, Task};
use crate::{Error, Problem};

/// Points that are run with every check, at most.
const MOST_TRIED: usize = 8;

impl LogJoint<'_> {
    /// A reason that names the site whose parameter leaves its range at one of `points`. One that only
    /// overflows or underflows is not to blame. Every rank must make the call.
    pub(crate) fn violation_among(&self, points: &[f64]) -> Result<Option<String>, Error> {
        if points.is_empty() {
            return Ok(None);
        }
        let values = self.values(points)?;
        let impossible = points.chunks_exact(self.dimension()).zip(values);
        let impossible = impossible.filter(|(_, value)| !value.is_finite()).take(MOST_TRIED);
        let own = impossible.into_iter().find_map(|(point, _)| self.violation_at(point));
        Ok(self.team().gather(own)?.into_iter().flatten().next())
    }

    fn violation_at(&self, point: &[f64]) -> Option<String> {
        let latents = Latents::Points { values: point, used: 0, recentrings: &self.recentrings };
        let Error::Site { site, problem } = self.model.run(1, latents, Task::Check).error? else {
            return None;
        };
        let Problem::InvalidParameter { parameter, index, value, requirement } = problem else {
            return None;
        };
        let fault = match value.parse::<f64>() {
            Ok(number) if number == 0.0 || number == 1.0 || !number.is_finite() => return None,
            Ok(number) if number < 0.0 => format!("goes negative ({number:.1e} at index {index})"),
            _ => format!("is {value} at index {index}"),
        };
        Some(format!(
            "In some draws the `{parameter}` of `{site}` {fault}, but must be {requirement}, so the \
             posterior is cut off there. Compute it through a function that keeps it in range, such \
             as `exp` or `sigmoid`."
        ))
    }
}
