//! A Stan program as a log density.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use rayon::prelude::*;
use vi_core::LogDensity;
use vi_stan::{Blocks, Program};
use vi_stats::{Draws, Rng, Variable};
use xxhash_rust::xxh3::xxh3_128;

use super::variables::{Placement, parse, placements};
use crate::error::{Error, Result};
use crate::wording::counted;

/// Stan's own search for a start: this many points, uniform within this of 0.
const START_TRIES: usize = 100;
const START_RADIUS: f64 = 2.0;
/// Less work than this is not worth handing to another thread.
const SMALLEST_TASK: Duration = Duration::from_micros(200);
/// The checks constrain fewer points than this at a time, and a fit more.
const BULK: usize = 50;
/// The generated quantities draw from this many random streams, whatever the number of threads.
const STREAMS: usize = 16;
/// A factor of 55 in a rate. An explicit solver's steps grow in proportion, up to a million of them.
const SOLVER_REACH: f64 = 4.0;

/// A Stan program with its data, from [`StanModel::density`](crate::StanModel::density).
///
/// A point that the program rejects has density zero. It reports the parameters, and those
/// transformed parameters that are no larger than a point.
pub struct StanDensity {
    program: Program,
    coordinates: Vec<String>,
    /// Of the parameters, the transformed parameters and the generated quantities.
    variables: Vec<Placement>,
    /// Those of them that the checks see.
    checked: Vec<Placement>,
    start: Vec<f64>,
    has_solver: bool,
    /// The fewest points that a thread is given. It never changes a result.
    task: usize,
    rejection: OnceLock<String>,
    latest: Mutex<Latest>,
}

/// The points that were last constrained in bulk, and their rows. A fit resamples the same points more
/// than once, and finding a draw here is far quicker than undoing its constraints.
#[derive(Default)]
struct Latest {
    points: Vec<f64>,
    rows: Vec<f64>,
}

/// The position of each row of this `width`, by the [`hash`] of its first `length` numbers.
fn positions(rows: &[f64], width: usize, length: usize) -> HashMap<u128, usize> {
    rows.chunks_exact(width).map(|row| hash(&row[..length])).zip(0..).collect()
}

fn hash(numbers: &[f64]) -> u128 {
    xxh3_128(bytemuck::cast_slice(numbers))
}

impl StanDensity {
    pub(super) fn new(program: Program, start: Option<Vec<f64>>, has_solver: bool) -> Result<Self> {
        let coordinates = Vec::from_iter(program.coordinates().iter().map(|name| parse(name).0));
        let names = program.names(Blocks::Generated);
        if program.dimension() == 0 {
            return Err(Error::usage("the program has no parameters, so there is nothing to fit"));
        }
        if (coordinates.len(), names.len())
            != (program.dimension(), program.width(Blocks::Generated))
        {
            return Err(Error::usage(
                "the program's names do not match its sizes; compile it again",
            ));
        }
        let (variables, (checked, rejection, latest)) = (placements(&names), Default::default());
        let mut density = Self {
            program,
            coordinates,
            variables,
            checked,
            start: Vec::new(),
            has_solver,
            task: 1,
            rejection,
            latest,
        };
        density.start = start.unwrap_or_else(|| density.finite_start());
        let clock = Instant::now();
        density.has_density(&density.start);
        density.task = match density.program.is_threaded() {
            true => SMALLEST_TASK.div_duration_f64(clock.elapsed()).clamp(1.0, 1e6) as usize,
            false => usize::MAX / 2,
        };
        density.checked = density.worth_checking();
        Ok(density)
    }

    /// The origin, unless only another point has a density.
    fn finite_start(&self) -> Vec<f64> {
        let (origin, mut rng) = (vec![0.0; self.dimension()], Rng::new(0));
        let random = || origin.iter().map(|_| START_RADIUS * (2.0 * rng.uniform() - 1.0)).collect();
        let tried = std::iter::repeat_with(random).take(START_TRIES);
        let found = [origin.clone()].into_iter().chain(tried).find(|point| self.has_density(point));
        found.unwrap_or(origin)
    }

    pub(super) fn has_density(&self, point: &[f64]) -> bool {
        let mut gradient = vec![0.0; point.len()];
        self.value(point, Some(&mut gradient)).is_finite() && gradient.iter().all(|x| x.is_finite())
    }

    /// Larger transformed parameters are mostly one for each datum, and those that are not finite
    /// are scratch space.
    fn worth_checking(&self) -> Vec<Placement> {
        let (row, parameters) = (
            self.rows(&self.start, Blocks::Transformed, &Latest::default()),
            self.program.width(Blocks::Parameters),
        );
        let is_finite = |&column: &usize| row.get(column).is_some_and(|x| x.is_finite());
        let is_checked = |Placement { columns, .. }: &&Placement| {
            columns[0] < parameters
                || (columns.len() <= parameters && columns.iter().all(is_finite))
        };
        self.variables.iter().filter(is_checked).cloned().collect()
    }

    /// What the program said of the first point that it rejected.
    pub(super) fn rejection(&self) -> Option<&str> {
        self.rejection.get().map(|message| message.trim())
    }

    pub(super) fn drops_constants(&self) -> bool {
        self.program.drops_constants()
    }

    fn value(&self, point: &[f64], gradient: Option<&mut [f64]>) -> f64 {
        // An ODE solver, for one, may not return from such a point.
        if !point.iter().all(|x| x.is_finite()) {
            return f64::NEG_INFINITY;
        }
        self.program.log_density(point, gradient).unwrap_or_else(|message| {
            self.rejection.get_or_init(|| message);
            f64::NEG_INFINITY
        })
    }

    /// Calls `work` on the position of each row of this `width`, and on that row.
    fn each_row<T: Send>(
        &self,
        rows: &mut [f64],
        width: usize,
        work: impl Fn(usize, &mut [f64]) -> T + Sync,
    ) -> Vec<T> {
        let work = |(at, row)| work(at, row);
        // Before a fit, asking about the pool would start one with the default number of threads.
        match rows.len() / width < 2 * self.task || rayon::current_num_threads() == 1 {
            true => rows.chunks_exact_mut(width).enumerate().map(work).collect(),
            false => rows
                .par_chunks_exact_mut(width)
                .with_min_len(self.task)
                .enumerate()
                .map(work)
                .collect(),
        }
    }

    fn point<'p>(&self, points: &'p [f64], at: usize) -> &'p [f64] {
        &points[at * self.dimension()..][..self.dimension()]
    }

    /// Those that hold the checked variables.
    fn checked_blocks(&self) -> Blocks {
        let parameters = self.program.width(Blocks::Parameters);
        let is_plain = self.checked.iter().all(|own| own.columns[0] < parameters);
        if is_plain { Blocks::Parameters } else { Blocks::Transformed }
    }

    /// The row of a point that is rejected is NaN.
    fn rows(&self, points: &[f64], blocks: Blocks, known: &Latest) -> Vec<f64> {
        let (width, dimension) = (self.program.width(blocks), self.dimension());
        let (mut rows, positions) = (
            vec![0.0; points.len() / dimension * width],
            positions(&known.points, dimension, dimension),
        );
        self.each_row(&mut rows, width, |at, row| {
            let point = self.point(points, at);
            if let Some(&earlier) = positions.get(&hash(point)) {
                row.copy_from_slice(&known.rows[earlier * width..][..width]);
            } else if self.program.constrain(point, blocks == Blocks::Transformed, row).is_err() {
                row.fill(f64::NAN);
            }
        });
        rows
    }

    /// The `draws` of a fit with the program's other quantities, and warnings about those. Not part of
    /// the stable API.
    #[doc(hidden)]
    pub fn completed(&self, draws: &Draws, seed: u64) -> Result<(Draws, Vec<String>)> {
        if self.checked.len() == self.variables.len() {
            return Ok((draws.clone(), Vec::new()));
        }
        let (count, width) = (draws.count(), self.program.width(Blocks::Generated));
        let (mut rows, mut rng) = (vec![0.0; count * width], Rng::new(seed).fork());
        let seeds = [(); STREAMS].map(|()| (rng.uniform() * f64::from(u32::MAX)) as u32);
        let (known, length) = (std::mem::take(&mut *self.latest()), count.div_ceil(STREAMS));
        let positions = positions(
            &known.rows,
            self.program.width(self.checked_blocks()),
            self.program.width(Blocks::Parameters),
        );
        let generate = |(part, rows): (usize, &mut [f64])| {
            let (mut stream, mut failures) = (self.program.stream(seeds[part])?, Vec::new());
            for (draw, row) in (part * length..).zip(rows.chunks_exact_mut(width)) {
                let parameters = self.parameters_of(draws, draw);
                let made = match positions.get(&hash(&parameters)) {
                    Some(&at) => stream.generate(self.point(&known.points, at), row),
                    None => self
                        .program
                        .unconstrain(&parameters)
                        .and_then(|point| stream.generate(&point, row)),
                };
                failures.extend(made.err().inspect(|_| row.fill(f64::NAN)));
            }
            Ok(failures)
        };
        let failures = rows.par_chunks_mut(length * width).enumerate().map(generate);
        let failures =
            failures.collect::<Result<Vec<_>, String>>().map_err(Error::failure)?.concat();
        let variable = |own: &Placement| {
            draws.variable(&own.name).cloned().unwrap_or_else(|_| own.variable(&rows, width))
        };
        let variables: Vec<Variable> = self.variables.iter().map(variable).collect();
        let warning = failures.first().map(|message| {
            let failed = counted(failures.len(), "draw");
            format!(
                "the generated quantities failed in {failed} of {count}, and are NaN there: {}",
                message.trim()
            )
        });
        Ok((Draws::new(count, variables)?, Vec::from_iter(warning)))
    }

    /// Drops the draws that it has kept. Not part of the stable API.
    #[doc(hidden)]
    pub fn forget(&self) {
        *self.latest() = Latest::default();
    }

    fn latest(&self) -> MutexGuard<'_, Latest> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// In Stan's order.
    fn parameters_of(&self, draws: &Draws, draw: usize) -> Vec<f64> {
        let mut parameters = vec![0.0; self.program.width(Blocks::Parameters)];
        for (Placement { columns, .. }, variable) in self.checked.iter().zip(draws.variables()) {
            if columns[0] < parameters.len() {
                let values = &variable.values()[draw * columns.len()..];
                columns.iter().zip(values).for_each(|(&column, &value)| parameters[column] = value);
            }
        }
        parameters
    }
}

impl LogDensity for StanDensity {
    fn dimension(&self) -> usize {
        self.coordinates.len()
    }

    fn name(&self, coordinate: usize) -> String {
        self.coordinates[coordinate].clone()
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), vi_core::Error> {
        let mut gradients = vec![0.0; points.len()];
        let evaluate =
            |at, gradient: &mut [f64]| self.value(self.point(points, at), Some(gradient));
        Ok((self.each_row(&mut gradients, self.dimension(), evaluate), gradients))
    }

    fn values(&self, points: &[f64]) -> Result<Vec<f64>, vi_core::Error> {
        let mut values = vec![0.0; points.len() / self.dimension()];
        self.each_row(&mut values, 1, |at, value| {
            value[0] = self.value(self.point(points, at), None)
        });
        Ok(values)
    }

    fn start(&self) -> Vec<f64> {
        self.start.clone()
    }

    fn reach(&self) -> Option<f64> {
        self.has_solver.then_some(SOLVER_REACH)
    }

    fn constrain(&self, points: &[f64]) -> Result<Draws, vi_core::Error> {
        let (blocks, count) = (self.checked_blocks(), points.len() / self.dimension());
        let known =
            if count < BULK { Latest::default() } else { std::mem::take(&mut *self.latest()) };
        let (rows, width) = (self.rows(points, blocks, &known), self.program.width(blocks));
        drop(known);
        let variables = self.checked.iter().map(|own| own.variable(&rows, width)).collect();
        if count >= BULK {
            *self.latest() = Latest { points: points.to_vec(), rows };
        }
        Ok(Draws::new(count, variables)?)
    }
}

impl std::fmt::Debug for StanDensity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "StanDensity({})", counted(self.dimension(), "parameter"))
    }
}
