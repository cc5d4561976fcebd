//! Whether a mixture's priors pull against its data.

use vi_core::prelude::{Error, Fit};
use vi_stats::internal::{ColumnScale, PowerScaling};

use super::priors::Priors;
use super::{LogNormalMixture, MEAN, SD, WEIGHT};

impl LogNormalMixture {
    /// The parameter that its own prior moves furthest against the data, if any does, and by how many
    /// sds under power-scaling.
    #[doc(hidden)]
    pub fn prior_conflict(
        &self,
        fit: &Fit,
        columns: &[ColumnScale],
    ) -> Result<Option<(String, f64)>, Error> {
        let (priors, mut found) = (Priors::new(&self.settings, columns), Vec::new());
        let of_mean = |j: usize, x: f64| {
            -0.5 * ((x - priors.centres[j]) / (priors.mean_sds[j] * priors.scales[j])).powi(2)
        };
        let of_sd =
            |j: usize, x: f64| -0.5 * ((x / priors.scales[j]).ln() / priors.log_sd_sds[j]).powi(2);
        for (site, density) in [(MEAN, &of_mean as &dyn Fn(usize, f64) -> f64), (SD, &of_sd)] {
            let variable = fit.draws().variable(site)?;
            for (at, name) in variable.element_names().into_iter().enumerate() {
                let draws = variable.column(at);
                let prior = Vec::from_iter(draws.iter().map(|&x| density(at % columns.len(), x)));
                found.push((name, PowerScaling::of(&draws, &prior)));
            }
        }
        let weights = fit.draws().variable(WEIGHT)?;
        let of_weights = |set: &[f64]| {
            (self.settings.concentration - 1.0) * set.iter().map(|w| w.ln()).sum::<f64>()
        };
        let prior = Vec::from_iter(weights.values().chunks(weights.size()).map(of_weights));
        for (at, name) in weights.element_names().into_iter().enumerate() {
            found.push((name, PowerScaling::of(&weights.column(at), &prior)));
        }
        let conflicts = found.into_iter().filter(|(_, scaling)| scaling.is_conflict());
        let shifts = conflicts.map(|(name, scaling)| (name, scaling.shift));
        Ok(shifts.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())))
    }
}
