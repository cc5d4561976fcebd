//! The density far beyond the draws: along each coordinate, for heavy tails and for other modes.
//!
//! A ray for each of thousands of coordinates would cost the square of their number. But coordinates
//! that share no term can all walk at once, and the gradient then gives each one's own slope. Those
//! that look wrong get the rays that a small posterior's have.

use vi_math::lanes::{LANES, Lanes};

use super::guide::Guide;
use super::newton::Values;
use super::posterior::{Posterior, Section};
use crate::Error;
use crate::guides::Gaussian;
use crate::inference::checks::{far_tails, slices};
use crate::inference::search::{Ray, distances, rises, scan};
use crate::inference::tuning::NEGLIGIBLE_LOG_MASS;

/// Latent coordinates that get rays.
const MOST_SUSPECTS: usize = 16;
/// From this many sds, a density must fall faster than the cube of the distance, as in `far_tails`.
const FAR: f64 = 10.0;
const LEAST_POWER: f64 = 3.0;

/// The governing coordinates' guide follows a tail for this many sds of the curvature at the mode, as it
/// must where an sd may be near 0. Mass out there is a fault only if it lies beyond the draws.
const WITHIN_REACH: f64 = 100.0;

/// Some coordinates, with the density along each.
struct View {
    coordinates: Vec<usize>,
    gaussian: Gaussian,
    rays: Vec<Ray>,
}

pub(super) struct Reach {
    has_rivals: bool,
    views: Vec<View>,
    /// A reason for distrust that no draws could mend.
    pub far_tail: Option<String>,
    /// Points at which the density rises again.
    pub rises: Vec<Vec<f64>>,
}

impl Reach {
    /// If the guide `has_rivals`, a ray ends where the density begins to rise towards one.
    pub fn new(posterior: Posterior, guide: &Guide, has_rivals: bool) -> Result<Self, Error> {
        let (conditional, centre) = (&guide.conditional, guide.conditional.centre());
        let mut reach = Self { has_rivals, views: Vec::new(), far_tail: None, rises: Vec::new() };
        let (governing, means) =
            (posterior.structure.governing(), [vec![0.0; conditional.pattern().size()]]);
        if !governing.is_empty() {
            // Far out, the value at the mean is too high if the Gaussian is poor, and that at a draw is if
            // the draw is rounded to the mean.
            let at = |rows: &[f64]| {
                [&means[..], &guide.noises[..1]]
                    .map(|noises| conditional.marginal(posterior, rows, noises))
            };
            let [at_mean, at_draw] = at(&guide.governing.mode);
            let gap = at_mean?[0] - at_draw?[0];
            let marginal = |rows: &[f64]| {
                let mut values = conditional.marginal(posterior, rows, &means)?;
                if !guide.is_exact {
                    let drawn = conditional.marginal(posterior, rows, &guide.noises[..1])?;
                    values
                        .iter_mut()
                        .zip(drawn)
                        .for_each(|(value, drawn)| *value = value.min(drawn + gap));
                }
                Ok(values)
            };
            for values in reach.add(
                posterior,
                governing,
                guide.governing.gaussian(),
                &marginal,
                WITHIN_REACH,
            )? {
                reach.rises.push(Lanes::row(&conditional.at(Lanes::repeated(&values)).point, 0));
            }
        }

        let (coordinates, sds): (Vec<usize>, Vec<f64>) =
            suspects(posterior, guide)?.into_iter().unzip();
        let point = |values: &[f64]| {
            let mut point = centre.to_vec();
            coordinates.iter().zip(values).for_each(|(&at, &x)| point[at] = x);
            point
        };
        let slice = |rows: &[f64]| {
            let (mut point, mut values) = (Lanes::repeated(centre), Vec::new());
            for rows in rows.chunks(LANES * coordinates.len()) {
                let moved = Lanes::from_rows(rows, coordinates.len());
                coordinates.iter().zip(moved).for_each(|(&at, x)| point[at] = x);
                values.extend(
                    &posterior.density(&point, &mut [])?.0[..rows.len() / coordinates.len()],
                );
            }
            Ok(values)
        };
        if !coordinates.is_empty() {
            let gaussian =
                Gaussian::diagonal(coordinates.iter().map(|&at| centre[at]).collect(), sds);
            let found = reach.add(posterior, &coordinates, gaussian, &slice, 0.0)?;
            reach.rises.extend(found.iter().map(|values| point(values)));
        }
        Ok(reach)
    }

    /// Returns the values of the `coordinates` at which the density rises. Far tails begin beyond `nearest` sds.
    fn add(
        &mut self,
        posterior: Posterior,
        coordinates: &[usize],
        gaussian: Gaussian,
        values: Values,
        nearest: f64,
    ) -> Result<Vec<Vec<f64>>, Error> {
        let evaluate = |rows: &[f64], _| Ok((values(rows)?, Vec::new()));
        let section = Section { posterior: posterior.target, coordinates, evaluate: &evaluate };
        let mut rays = scan(&section.target(), &gaussian)?;
        if self.far_tail.is_none() {
            let nearest = distances().last().filter(|_| self.has_rivals).unwrap_or(nearest);
            self.far_tail = far_tails::fault_beyond(&section.target(), &gaussian, nearest)?;
        }
        let found = rises(&Vec::from_iter(rays.iter().map(without_ripples)), &gaussian);
        let found = found.chunks(coordinates.len()).map(|row| gaussian.apply(row)).collect();
        for Ray { values, .. } in rays.iter_mut().filter(|_| self.has_rivals) {
            let is_valley = |at: &usize| values[*at] > values[at - 1] && values[at - 1] < values[0];
            if let Some(rise) = (1..values.len()).find(is_valley) {
                values[rise..].fill(f64::NEG_INFINITY);
            }
        }
        self.views.push(View { coordinates: coordinates.to_vec(), gaussian, rays });
        Ok(found)
    }

    /// A reason to distrust `points`, if there is mass along a ray beyond all of them.
    pub fn fault(&self, posterior: Posterior, points: &[f64]) -> Option<String> {
        self.views.iter().find_map(|View { coordinates, gaussian, rays }| {
            let rows = points.chunks(posterior.target.dimension());
            let rows = Vec::from_iter(rows.flat_map(|row| coordinates.iter().map(|&at| row[at])));
            let evaluate = &|_: &[f64], _| Ok(Default::default());
            let section = Section { posterior: posterior.target, coordinates, evaluate };
            slices::fault(&section.target(), gaussian, rays, &rows)
        })
    }
}

/// The ray with no rises but those that could be the side of a mode. Far out, a marginal density is
/// mostly rounding.
fn without_ripples(ray: &Ray) -> Ray {
    // The points are a fifth of their distance from a mode at most, where one as wide as the guide has
    // fallen by a fiftieth of that distance's square. Five times as much is allowed.
    let (top, mut values) = (ray.values[0], ray.values.clone());
    for (at, distance) in distances().enumerate().skip(1) {
        let allowed = (0.1 * distance * distance).min(0.25 * (top - values[at - 1]));
        if top - values[at] > NEGLIGIBLE_LOG_MASS + allowed || !values[at].is_finite() {
            values[at] = values[at].min(values[at - 1]);
        }
    }
    Ray { values, ..*ray }
}

/// The latent coordinates along which the density falls too slowly, or rises, with their conditional sds.
fn suspects(posterior: Posterior, guide: &Guide) -> Result<Vec<(usize, f64)>, Error> {
    let (conditional, pattern) = (&guide.conditional, guide.conditional.pattern());
    let (quadratic, centre) = (conditional.quadratic(), conditional.centre());
    let sd = |at: usize| quadratic.entries[pattern.column(at).start].0[0].abs().powf(-0.5);
    let sds =
        Vec::from_iter((0..pattern.size()).map(|at| if sd(at).is_normal() { sd(at) } else { 1.0 }));
    // A concave density's slope never turns back, so that nearer points can show nothing.
    let all = Vec::from_iter(distances().filter(|&x| x > 2.0).chain([1e4, 1e6]));
    let first = if guide.is_concave { all.partition_point(|&x| x < FAR) } else { 0 };
    let all = &all[first..if first > 0 { first + LANES / 2 } else { all.len() }];
    let steps = Vec::from_iter(all.iter().flat_map(|&x| [x, -x]));

    let mut order = Vec::from_iter(0..pattern.size());
    order.sort_by_key(|&at| pattern.colours()[at]);
    let (mut point, mut gradient) = (Lanes::repeated(centre), Lanes::repeated(centre));
    let (coordinate, mut powers) = (|at: usize| pattern.coordinates()[at] as usize, Vec::new());
    for together in order.chunk_by(|&a, &b| pattern.colours()[a] == pattern.colours()[b]) {
        let mut least = vec![f64::INFINITY; together.len()];
        for steps in steps.chunks(LANES).map(|steps| Lanes::from_rows(steps, 1)[0]) {
            // Opposite ways in turn, so that a term in their sum stays as it is.
            let offset = |turn: usize, at: usize| {
                steps * if turn.is_multiple_of(2) { sds[at] } else { -sds[at] }
            };
            for (turn, &at) in together.iter().enumerate() {
                point[coordinate(at)] = offset(turn, at) + centre[coordinate(at)];
            }
            posterior.density(&point, &mut gradient)?;
            for ((turn, &at), least) in together.iter().enumerate().zip(&mut least) {
                let rise = gradient[coordinate(at)] * offset(turn, at);
                let margin = rise
                    .zip(steps, |rise, step| -rise - LEAST_POWER * f64::from(step.abs() >= FAR));
                *least = margin.0.into_iter().fold(*least, f64::min);
            }
        }
        together.iter().for_each(|&at| point[coordinate(at)] = centre[coordinate(at)].into());
        powers.extend(least.into_iter().zip(together).filter(|pair| pair.0 < 0.0));
    }
    powers.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok(powers.into_iter().take(MOST_SUSPECTS).map(|(_, &at)| (coordinate(at), sds[at])).collect())
}
