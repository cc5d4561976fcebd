//! Quantities whose tails are too heavy for the draws to give a mean or an sd.

use vi_math::simd::{dot, sum, vectorized};
use vi_math::{mean_and_sd, quantile};
use vi_stats::{Draws, HeavyTail};

use crate::Error;
use crate::arrays::pick;
use crate::inference::Target;

/// The sd is unstable when one draw in this many makes half of the variance. Chosen on the benchmark
/// posteriors.
const DOMINANT_ONE_IN: usize = 400;
/// Hill's estimate above which there may be no mean. It is 1 for a Cauchy tail, with a standard error
/// of 1 / √200 from 4,000 draws; this is three of those lower.
const MAX_TAIL_INDEX: f64 = 0.78;
/// A bound is looked for beyond this many of a quantity's extreme draws, at these multiples of their
/// distance from the centre.
const EXTREMES: usize = 8;
const STRETCHES: [f64; 2] = [16.0, 32.0];

/// `draws`, which are those of `points`, with each heavy tail marked, and notes that name them.
pub(crate) fn marked(
    target: &Target,
    points: &[f64],
    draws: Draws,
) -> Result<(Draws, Vec<String>), Error> {
    let (count, mut variables) = (draws.count(), Vec::new());
    let (mut meanless, mut unstable, mut centre) = (Vec::new(), Vec::new(), None);
    for (position, variable) in draws.into_variables().into_iter().enumerate() {
        let tails = variable.map_columns(tail_of).into_iter().enumerate();
        let mut tails = Vec::from_iter(tails.filter_map(|(at, tail)| Some((at, tail?))));
        let names = if tails.is_empty() { Vec::new() } else { variable.element_names() };
        for (element, tail) in &mut tails {
            if *tail == HeavyTail::NoMean {
                let centre = centre.get_or_insert_with(|| mean_point(points, target.dimension()));
                let quantity = Quantity { target, position, element: *element };
                if quantity.is_bounded(points, centre, &variable.column(*element))? {
                    *tail = HeavyTail::UnstableSd;
                }
            }
            let list = if *tail == HeavyTail::NoMean { &mut meanless } else { &mut unstable };
            list.push(names[*element].clone());
        }
        variables.push(variable.with_heavy_tails(tails));
    }
    let mut notes = Vec::new();
    if !meanless.is_empty() {
        notes.push(format!(
            "The tail of {} is so heavy that the mean and sd, marked *, may not exist: use the \
             median and the interval.",
            listed(&meanless)
        ));
    }
    if !unstable.is_empty() {
        let names = listed(&unstable);
        notes.push(format!(
            "A heavy tail makes the sd of {names}, marked *, unstable: use the interval."
        ));
    }
    Ok((Draws::new(count, variables)?, notes))
}

fn listed(names: &[String]) -> String {
    const SHOWN: usize = 12;
    let shown = format!("`{}`", names[..names.len().min(SHOWN)].join("`, `"));
    if names.len() > SHOWN { format!("{shown} and {} more", names.len() - SHOWN) } else { shown }
}

/// Whether no draws could decide the variance, which most quantities show with no sorting. The median
/// is within an sd of the mean.
fn is_plainly_light(draws: &[f64]) -> bool {
    vectorized(
        #[inline(always)]
        || {
            let mean = sum(draws) / draws.len() as f64;
            let distances = Vec::from_iter(draws.iter().map(|x| (x - mean).abs()));
            let sd = (dot(&distances, &distances) / draws.len() as f64).sqrt();
            let reach = ((0.5 * DOMINANT_ONE_IN as f64).sqrt() - 1.0) * sd;
            distances.iter().fold(true, |is_within, &distance| is_within & (distance <= reach))
        },
    )
}

fn tail_of(mut draws: Vec<f64>) -> Option<HeavyTail> {
    if is_plainly_light(&draws) {
        return None;
    }
    let (median, count) = (quantile(&mut draws, 0.5), draws.len());
    draws.iter_mut().for_each(|x| *x = (*x - median).abs());
    let squares = |distances: &[f64]| dot(distances, distances);
    let total = squares(&draws);
    // Distances are in the order of their bits.
    let (tail, &mut edge, _) =
        draws.select_nth_unstable_by(count / 20, |a, b| b.to_bits().cmp(&a.to_bits()));
    let hill = tail.iter().map(|x| (x / edge).ln()).sum::<f64>() / tail.len() as f64;
    let (extremes, ..) =
        tail.select_nth_unstable_by(count / DOMINANT_ONE_IN, |a, b| b.total_cmp(a));
    match squares(extremes) > 0.5 * total {
        true if edge > 0.0 && hill > MAX_TAIL_INDEX => Some(HeavyTail::NoMean),
        true => Some(HeavyTail::UnstableSd),
        false => None,
    }
}

fn mean_point(points: &[f64], dimension: usize) -> Vec<f64> {
    let column = |j: usize| Vec::from_iter(points[j..].iter().step_by(dimension).copied());
    (0..dimension).map(|j| mean_and_sd(&column(j)).0).collect()
}

/// One element of the variable at `position` among those that the model reports.
struct Quantity<'a> {
    target: &'a Target<'a>,
    position: usize,
    element: usize,
}

impl Quantity<'_> {
    /// Whether it levels off beyond its extreme `draws`. A probability that is mostly near 0 does,
    /// and so has a mean, although within the draws its tail looks like a power law.
    fn is_bounded(&self, points: &[f64], centre: &[f64], draws: &[f64]) -> Result<bool, Error> {
        let median = quantile(&mut draws.to_vec(), 0.5);
        let size = |value: f64| (value - median).abs();
        let mut order = Vec::from_iter(0..draws.len());
        order.sort_by(|&a, &b| size(draws[b]).total_cmp(&size(draws[a])));
        order.truncate(EXTREMES);
        let mut beyond = Vec::new();
        for point in pick(points, centre.len(), &order).chunks_exact(centre.len()) {
            for stretch in STRETCHES {
                beyond.extend(point.iter().zip(centre).map(|(x, mid)| mid + stretch * (x - mid)));
            }
        }
        let values =
            self.target.constrain(&beyond)?.variables()[self.position].column(self.element);
        let (largest, mut is_reached) = (size(draws[order[0]]), false);
        for pair in values.chunks_exact(STRETCHES.len()) {
            let (near, far) = (size(pair[0]), size(pair[1]));
            if !far.le(&(1.01 * near.max(largest))) {
                return Ok(false);
            }
            is_reached |= far >= largest;
        }
        Ok(is_reached)
    }
}
