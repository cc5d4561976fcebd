//! Where a model plainly misses its data: beyond chance, and by enough to matter.

use std::fmt;

use super::statistic::{self, Statistic};
use crate::text;

/// In sds of the simulations. An extreme has a longer tail outwards than the other statistics, and
/// a shorter one inwards.
const BEYOND_CHANCE: f64 = 4.0;
const OUTWARDS: f64 = 5.0;
const INWARDS: f64 = 3.0;
/// A spread matters when it is this many times beyond the edge of the simulations, so that
/// intervals are a fifth off.
const SD_RATIO: f64 = 1.2;
const VARIANCE_RATIO: f64 = SD_RATIO * SD_RATIO;
/// A difference in the share of zeros that matters.
const ZEROS: f64 = 0.05;
/// A normal puts over a tenth of its mass beyond a limit that is within this many sds of its mean.
const NEAR_LIMIT: f64 = 1.25;

/// What kind of thing a model misses. Not part of the stable API.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Miss {
    /// The data vary more than the simulations.
    MoreSpread,
    /// They vary less.
    LessSpread,
    /// They have more zeros.
    MoreZeros,
    /// They have fewer.
    FewerZeros,
    /// They go further out.
    Extreme,
    /// They stop at a limit that many simulated values pass.
    Limit,
}

/// A statistic that the model plainly misses, which prints as a phrase. Not part of the stable API.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct Misfit<'a> {
    /// Its kind.
    pub miss: Miss,
    statistic: &'a Statistic,
}

impl fmt::Display for Misfit<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Statistic { name, observed, replicated: [low, _, high], .. } = self.statistic;
        let [observed, from, to] =
            [observed, low, high].map(|&x| text::to_spread(x, 10.0 * (high - low)));
        write!(f, "the {name} is {observed}, against {from} to {to} in simulations")
    }
}

pub(super) fn among(statistics: &[Statistic]) -> Vec<Misfit<'_>> {
    let observed =
        |name: &str| statistics.iter().find(|own| own.name == name).map(|own| own.observed);
    let [mean, sd] = [statistic::MEAN.0, statistic::SD.0].map(|name| observed(name).unwrap_or(0.0));
    let are_counts = observed(statistic::ZEROS.0).is_some();
    let miss = |Statistic { name, observed, replicated: [low, usual, high], .. }: &Statistic| {
        let (gap, noise) = (observed - usual, (high - low) / 3.92);
        let by_ratio = |ratio: f64| match gap.abs() > BEYOND_CHANCE * noise {
            true if *observed > high * ratio => Some(Miss::MoreSpread),
            true if *observed < low / ratio => Some(Miss::LessSpread),
            _ => None,
        };
        match name.as_str() {
            name if name == statistic::SD.0 => by_ratio(SD_RATIO),
            // Where the fit is itself uncertain, the data that it has followed must look tight.
            statistic::DISPERSION => by_ratio(VARIANCE_RATIO)
                .filter(|&miss| miss == Miss::MoreSpread || *usual < SD_RATIO),
            name if name == statistic::ZEROS.0 => (gap.abs() > ZEROS.max(BEYOND_CHANCE * noise))
                .then_some(if gap > 0.0 { Miss::MoreZeros } else { Miss::FewerZeros }),
            name if name == statistic::MINIMUM.0 || name == statistic::MAXIMUM.0 => {
                let noise = if are_counts { noise.max(1.0) } else { noise };
                let is_outward = (gap > 0.0) == (name == statistic::MAXIMUM.0);
                match gap.abs() > sd.max(noise * if is_outward { OUTWARDS } else { INWARDS }) {
                    true if is_outward => Some(Miss::Extreme),
                    true if (observed - mean).abs() < NEAR_LIMIT * sd => Some(Miss::Limit),
                    _ => None,
                }
            }
            _ => None,
        }
    };
    let misfit = |statistic| Some(Misfit { miss: miss(statistic)?, statistic });
    statistics.iter().filter_map(misfit).collect()
}
