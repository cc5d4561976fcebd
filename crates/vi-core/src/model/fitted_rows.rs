//! Whether a model's rows are the ones that a fit has latents for.

use vi_stats::internal::{FittedItems, FittedRows};
use vi_stats::{Draws, Rng};

use super::site::{Site, totals};
use super::task::{Latents, RowLatents, Task};
use super::{Model, Portion};

/// A site's sample has an item for each row, so that it is no larger than a draw, or this many.
const FEWEST_KEPT: usize = 4096;
/// Another processor, or JSON read without `float_roundtrip`, changes the last digits.
const IN_DATA: f64 = 1e-14;
const IN_DENSITIES: f64 = 1e-7;

fn are_near(a: f64, b: f64, tolerance: f64) -> bool {
    a == b || (a - b).abs() <= tolerance * a.abs().min(b.abs())
}

fn are_same_density(a: f64, b: f64) -> bool {
    (a - b).abs() <= IN_DENSITIES || are_near(a, b, IN_DENSITIES)
}

/// An observed site at one draw.
struct Items {
    /// One number for each item, masked or not.
    data: Vec<f64>,
    /// The positions of those that count, ascending.
    counted: Vec<usize>,
    /// Of those that count.
    log_densities: Vec<f64>,
}

impl Items {
    fn of(site: &Site) -> Option<Self> {
        let observations = site.observations.as_ref()?;
        let values = observations.data.values();
        // Unequal weights tell apart vectors that have one sum.
        let number =
            |item: &[f64]| item.iter().zip(1..).map(|(x, k)| x * f64::from(k).sqrt()).sum();
        Some(Self {
            data: values
                .chunks((values.len() / observations.items.max(1)).max(1))
                .map(number)
                .collect(),
            counted: observations.kept.clone().unwrap_or_else(|| (0..observations.items).collect()),
            log_densities: site.values(1),
        })
    }

    fn sample(&self, name: &str, rows: usize) -> FittedItems {
        let count = self.counted.len();
        let size = count.min(rows.max(FEWEST_KEPT));
        let mut chosen = rand::seq::index::sample(&mut Rng::new(0), count, size).into_vec();
        chosen.sort_unstable();
        FittedItems {
            name: name.to_owned(),
            positions: chosen.iter().map(|&at| self.counted[at]).collect(),
            data: chosen.iter().map(|&at| self.data[self.counted[at]]).collect(),
            log_densities: chosen.iter().map(|&at| self.log_densities[at]).collect(),
        }
    }

    /// Whether they belong to the `fitted` rows, or None if they hold only placeholders.
    fn belong_with(&self, fitted: &FittedItems) -> Option<bool> {
        let (mut masked, mut is_mask_fitted) = (Vec::new(), true);
        let recorded = fitted.data.iter().zip(&fitted.log_densities);
        for (position, (&datum, &density)) in fitted.positions.iter().zip(recorded) {
            let Some(&found) = self.data.get(*position) else { return Some(false) };
            let is_same = are_near(found, datum, IN_DATA);
            match self.counted.binary_search(position) {
                Ok(at) if is_same && are_same_density(self.log_densities[at], density) => {}
                Ok(_) => return Some(false),
                Err(_) if found.is_nan() => {}
                Err(_) => {
                    masked.push(found);
                    is_mask_fitted &= is_same;
                }
            }
        }
        if masked.iter().any(|&found| found != masked[0]) {
            return Some(is_mask_fitted);
        }
        // What counts is what the fit saw, or was held out from it.
        (!self.counted.is_empty()).then_some(true)
    }
}

impl Model<'_> {
    /// The rows' log prior and their sites, at the first draw of `posterior`.
    fn rows_at_first_draw(&self, posterior: &Draws) -> Option<(f64, Vec<Site>)> {
        let latents = Latents::Saved { draws: posterior, picks: &[0], rows: RowLatents::Saved };
        let task = Task::Rows { with_observations: true, with_gradient: false };
        let portion = Portion { counts_shared: false, ..Portion::ALL };
        let sites = self.run_on(portion, 1, latents, task).into_sites().ok()?;
        Some((totals(&sites, 1)[0], sites))
    }

    /// The record of this model's `rows`, for the `posterior` that was fitted to them.
    pub(super) fn record_of_rows(&self, posterior: &Draws, rows: usize) -> Option<FittedRows> {
        let (log_prior, sites) = self.rows_at_first_draw(posterior)?;
        let sample = |site: &Site| Some(Items::of(site)?.sample(&site.signature.name, rows));
        Some(FittedRows { log_prior, sites: sites.iter().filter_map(sample).collect() })
    }

    /// Whether something shows that this model has the `fitted` rows, and nothing that it has not.
    pub(super) fn has_rows(&self, fitted: &FittedRows, posterior: &Draws) -> bool {
        let Some((log_prior, sites)) = self.rows_at_first_draw(posterior) else { return false };
        let signs = Vec::from_iter(fitted.sites.iter().filter_map(|fitted| {
            let site = sites.iter().find(|site| site.signature.name == fitted.name)?;
            Items::of(site)?.belong_with(fitted)
        }));
        are_same_density(log_prior, fitted.log_prior)
            && !signs.contains(&false)
            && (signs.contains(&true) || fitted.sites.is_empty())
    }
}
