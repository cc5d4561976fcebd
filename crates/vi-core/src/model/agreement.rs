//! Whether a device computes what the CPU does.

use vi_stats::Rng;
use vi_stats::simd::{dot, squared_distance};

use super::LogJoint;
use crate::{Device, Error};

/// Of the length of a site's gradient. Rounding in f32 is thousands of times smaller.
const LARGEST_ERROR: f64 = 0.02;
/// Relative to the whole gradient's length, this much may be lost to cancellation.
const ROUNDING: f64 = 1e-5;

impl LogJoint<'_> {
    /// An error, naming the site, unless the current device gives the CPU's gradient near the start.
    ///
    /// Data may need more digits than f32 has, and drivers have faults: Mesa's software one ends
    /// any loop after 65,535 rounds, without a word.
    pub(crate) fn require_agreement(&self, batch_size: Option<usize>) -> Result<(), Error> {
        let device = Device::current();
        if device == Device::Cpu {
            return Ok(());
        }
        let rows = batch_size.zip(self.rows).map(|(size, all)| Vec::from_iter(0..size.min(all)));
        let rows = rows.as_deref().filter(|rows| !rows.is_empty());
        let point = self.beside_start(&mut Rng::new(3));
        let (_, found) = self.estimate_at(&point, rows)?;
        let (_, exact) = Device::Cpu.enter(|| self.estimate_at(&point, rows))?;
        let (mut first, floor) = (0, ROUNDING * (1.0 + dot(&exact, &exact).sqrt()));
        for site in &self.signatures {
            let [found, exact] = [&found, &exact].map(|all| &all[first..first + site.free_size]);
            let (error, length) = (squared_distance(found, exact).sqrt(), dot(exact, exact).sqrt());
            if floor.is_finite() && (error.is_nan() || error > LARGEST_ERROR * length + floor) {
                let cause = format!(
                    "its gradient in site `{}` is not the CPU's (off by {:.0}%); centre and scale \
                     the data, take smaller batches, or use `cpu`",
                    site.name,
                    100.0 * error / length
                );
                return Err(Error::Device { device, cause });
            }
            first += site.free_size;
        }
        Ok(())
    }
}
