//! The search for other modes, in the coordinates of the first one's guide.

use vi_math::lanes::{LANES, Lanes};
use vi_runtime::Rng;

use super::conditional::Draw;
use super::fitting::{Aim, fit};
use super::guide::Guide;
use super::posterior::{Posterior, Section};
use crate::Error;
use crate::guides::Gaussian;
use crate::inference::Budget;
use crate::inference::ascent::Lbfgs;
use crate::inference::search::{Surface, scattered_starts};
use crate::inference::tuning::*;

/// The guides of other modes than those `known`, of which the first is searched from. `starts` are
/// points that are worth a look.
pub(super) fn search(
    posterior: Posterior,
    known: &[&Guide],
    mut starts: Vec<Vec<f64>>,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Vec<Guide>, Error> {
    let (home, conditional) = (known[0], &known[0].conditional);
    let mirror = posterior.target.mirrored(conditional.centre())?;
    let (mut ends, is_home) = (with_other_signs(posterior, home, &mirror)?, |point: &Vec<f64>| {
        conditional.governing_of(point) == conditional.governing_of(conditional.centre())
    });
    ends.extend(starts.extract_if(.., |point| !is_home(point)));
    let most = ends.len().min(MAX_OTHER_MODES) + MAX_OTHER_MODES;
    ends.truncate(MAX_OTHER_MODES);
    if !home.is_concave {
        starts.push(mirror);
        ends.extend(peaks(posterior, home, starts, budget, rng)?);
    }
    let (mut found, mut tried) = (Vec::<Guide>::new(), 0);
    // The last entry is the whole ELBO, and a rival's are given its governing values.
    let height = home.trace.iter().copied().nth_back(1).unwrap_or(f64::NEG_INFINITY);
    for end in ends {
        let all = known.iter().copied().chain(&found);
        let homes = Vec::from_iter(all.map(|guide| Home::new(guide, rng)));
        let is_known = |point: &[f64]| homes.iter().any(|home| home.gap(point).0 < RETURN_RADIUS);
        if tried < most && found.len() < MAX_OTHER_MODES && !is_known(&end) {
            tried += 1;
            let fitted = fit(posterior, end, Aim::NewMode(&is_known, height), budget, rng)?;
            let guide = fitted.map(|fitted| Guide::new(posterior, fitted, rng)).transpose()?;
            // One that is still wandering is no mode, but it may show that the first is not the best.
            found.extend(guide.filter(|guide| guide.has_settled || guide.elbo > home.elbo));
        }
    }
    Ok(found)
}

/// A guide's centre and sds.
pub(super) struct Home {
    pub centre: Vec<f64>,
    pub sds: Vec<f64>,
}

impl Home {
    pub fn new(guide: &Guide, rng: &mut Rng) -> Self {
        use crate::guides::Transport;
        const COUNT: usize = 8 * LANES;
        let centre = guide.conditional.centre().to_vec();
        let mut squares = vec![0.0; centre.len()];
        for point in guide.apply(&guide.noise(COUNT, rng)).chunks(centre.len()) {
            squares
                .iter_mut()
                .zip(point)
                .zip(&centre)
                .for_each(|((sum, x), mid)| *sum += (x - mid).powi(2));
        }
        Self { centre, sds: squares.iter().map(|sum| (sum / COUNT as f64).sqrt()).collect() }
    }

    /// How many sds `point` is from the centre, in the coordinate in which it is furthest.
    pub fn gap(&self, point: &[f64]) -> (f64, usize) {
        let gaps = point
            .iter()
            .zip(&self.centre)
            .zip(&self.sds)
            .map(|((x, mid), sd)| (x - mid).abs() / sd);
        gaps.zip(0..).max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
    }
}

/// The conditional means at which governing coordinates have the opposite sign, one at a time or as in
/// the `mirror`, where the density is not negligible.
fn with_other_signs(
    posterior: Posterior,
    home: &Guide,
    mirror: &[f64],
) -> Result<Vec<Vec<f64>>, Error> {
    let (conditional, mode) = (&home.conditional, &home.governing.mode);
    if mode.is_empty() {
        return Ok(Vec::new());
    }
    let mirror = conditional.governing_of(mirror);
    let mut rows = vec![mode.clone(), mirror.clone()];
    for at in 0..mode.len() {
        rows.push(mode.clone());
        rows[at + 2][at] = mirror[at];
    }
    let values = conditional.marginal(
        posterior,
        &rows.concat(),
        &[vec![0.0; conditional.pattern().size()]],
    )?;
    let likely = rows
        .iter()
        .zip(&values)
        .filter(|(row, value)| *row != mode && **value > values[0] - NEGLIGIBLE_LOG_MASS);
    Ok(likely.map(|(row, _)| Lanes::row(&conditional.at(Lanes::repeated(row)).point, 0)).collect())
}

/// Where climbs in the latent coordinates end away from the guide, highest first. With the governing
/// ones held, the density has no spikes. They start at `starts`, about the model's own start, and far out.
fn peaks(
    posterior: Posterior,
    home: &Guide,
    mut starts: Vec<Vec<f64>>,
    budget: &mut Budget,
    rng: &mut Rng,
) -> Result<Vec<Vec<f64>>, Error> {
    let (conditional, size) = (&home.conditional, home.conditional.pattern().size());
    let idle = std::sync::Mutex::new(conditional.at(Lanes::repeated(&home.governing.mode)));
    let draw = || idle.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
    let place = |draw: &mut Draw, rows: &[f64]| {
        draw.noise = Lanes::from_rows(rows, size);
        draw.place(conditional);
    };
    let evaluate = |rows: &[f64], with_gradient: bool| {
        let (mut values, mut slopes, draw) = (Vec::new(), rows.to_vec(), &mut *draw());
        let (mut gradient, mut in_noise) = (draw.point.clone(), draw.noise.clone());
        for rows in slopes.chunks_mut(LANES * size) {
            place(draw, rows);
            let found = posterior
                .density(&draw.point, if with_gradient { &mut gradient } else { &mut [] })?;
            values.extend(&found.0[..rows.len() / size]);
            if with_gradient {
                draw.pull_back(conditional, &gradient, &mut in_noise);
                Lanes::to_rows(&in_noise, rows);
            }
        }
        Ok((values, slopes))
    };
    let coordinates =
        Vec::from_iter(conditional.pattern().coordinates().iter().map(|&at| at as usize));
    let section =
        Section { posterior: posterior.target, coordinates: &coordinates, evaluate: &evaluate };
    let (target, standard) = (section.target(), Gaussian::standard(size));
    let (surface, is_level) = (Surface::new(&target, &standard), |search: &Lbfgs| {
        search.expected_gain() < PEAK_TOLERANCE
    });
    let Some(top) = surface.climb(&standard.shift, SEARCH_CALLS, is_level, budget)?.pop() else {
        return Ok(Vec::new());
    };

    let scattered = scattered_starts(posterior.target, &NEAR_RADII, rng);
    starts.extend(scattered.chunks(posterior.target.dimension()).map(<[f64]>::to_vec));
    let mut rows = Vec::new();
    for points in starts.chunks(LANES) {
        let (draw, first) = (&mut *draw(), rows.len());
        draw.point = Lanes::from_rows(&points.concat(), posterior.target.dimension());
        draw.recover_noise(conditional);
        rows.resize(first + points.len() * size, 0.0);
        Lanes::to_rows(&draw.noise, &mut rows[first..]);
    }
    FAR_RADII.iter().for_each(|radius| rows.extend(rng.normals(size).iter().map(|z| radius * z)));
    // A start high on an exponential wall would take up a whole search, so it is drawn in.
    for _ in 0..MAX_TRIALS {
        let values = target.values(&rows)?;
        let is_steep = |(row, value): &(&mut [f64], f64)| {
            !(top.value - value).le(&(MAX_FALL + 10.0 * vi_math::simd::dot(row, row)))
        };
        let steep = rows.chunks_mut(size).zip(values).filter(is_steep);
        if steep.map(|(row, _)| row.iter_mut().for_each(|x| *x *= 0.5)).count() == 0 {
            break;
        }
    }

    let has_returned = |noise: &[f64]| {
        noise.iter().zip(&top.point).all(|(x, top)| (x - top).abs() < RETURN_RADIUS)
    };
    let is_finished = |search: &Lbfgs| is_level(search) || has_returned(&search.current().point);
    let mut found = Vec::new();
    for end in surface.climb(&rows, SEARCH_CALLS, is_finished, budget)? {
        let along =
            |share: f64| top.point.iter().zip(&end.point).map(move |(a, b)| a + share * (b - a));
        let way =
            (1..=VALLEY_POINTS).flat_map(|step| along(step as f64 / (VALLEY_POINTS + 1) as f64));
        let floor = top.value.min(end.value) - VALLEY_DEPTH;
        // To matter, a lower peak would have to be 1.6 times as wide in every coordinate. A search that
        // is still climbing, far below, shows nothing.
        let is_peak = vi_math::simd::dot(&end.gradient, &end.gradient) < 1.0;
        let is_high =
            end.value > top.value - NEGLIGIBLE_LOG_MASS - f64::from(is_peak) * 0.5 * size as f64;
        if is_high
            && !has_returned(&end.point)
            && target.values(&Vec::from_iter(way))?.iter().any(|&x| x < floor)
        {
            let draw = &mut *draw();
            place(draw, &end.point);
            found.push(Lanes::row(&draw.point, 0));
        }
    }
    Ok(found)
}
